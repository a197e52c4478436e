"""The units in which a counter or a phase meter gives a phase."""

from decimal import Decimal
from typing import NamedTuple

from ...support import units

# These are not among the units at large, since "cycle" more often names a column that counts.
_TURNS = ("cyc", "cycle", "cycles", "turn", "turns")
_RADIANS_IN_A_TURN = units.EXACT.multiply(units.size("pi", "rad"), 2)


class PhaseUnit(NamedTuple):
    """The size of a unit: in cycles of the carrier if it ``is_angle``, and otherwise in seconds."""

    size: Decimal
    is_angle: bool


def phase_unit(unit: str) -> PhaseUnit | None:
    """Return what a unit such as ns, cycles or rad stands for, or None if it is none of a phase."""
    if units.plain(unit).lower() in _TURNS:
        return PhaseUnit(Decimal(1), is_angle=True)
    meanings = units.meanings(unit)
    if len(meanings) != 1:
        return None
    base, size = meanings.pop()
    if base == "rad":
        return PhaseUnit(units.EXACT.divide(size, _RADIANS_IN_A_TURN), is_angle=True)
    if base == "s" and size <= 1:  # "min" after a name is more likely a minimum
        return PhaseUnit(size, is_angle=False)
    return None
