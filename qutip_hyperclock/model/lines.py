"""Further lines that the probe drives, beside the clock's own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Values
from .quantities import (
    Scanned,
    declared,
    field_for,
    frequency,
    number,
)
from .scans import Scannable


@declared()
class Line(Scannable):
    """A transition that the probe also drives, which joins one new level to a known one.

    It follows the laser's detuning, phase and field, and has the clock's light shift. Give
    frequencies as they are in the laboratory: no sign of the rotating frame enters. Its
    offset and its strength may be arrays.

    Parameters
    ----------
    lower, upper
        The indices of its two levels. The atom absorbs a photon from ``lower`` to ``upper``.

    Examples
    --------
    >>> zeeman = hc.System(3, lines=[hc.Line(lower=0, upper=2, offset_hz=10, strength=0.5)])
    >>> ramsey = hc.protocols.ramsey(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.clock_shift(ramsey, system=zeeman):.7f} Hz")
    0.0013566 Hz
    """

    lower: int
    upper: int
    offset_hz: Scanned = field_for(
        frequency("Line's offset", "Its frequency less that of the clock transition."), default=0.0
    )
    strength: Scanned = number(
        "Line's strength",
        "",
        "Its Rabi frequency over that of the clock transition.",
        low=-limits.AREA_SCALE,
        high=limits.AREA_SCALE,
        default=1.0,
    )

    def __post_init__(self) -> None:
        top = limits.SYSTEM_LEVELS - 1
        super().__post_init__()
        checks.settle(
            self,
            lower=checks.integer("lower", self.lower, 0, top),
            upper=checks.integer("upper", self.upper, 0, top),
        )
        if self.lower == self.upper:
            raise InputError(f"upper={self.upper} must differ from lower={self.lower}.")


class Rung(NamedTuple):
    """How a level is reached from g: the photons absorbed, and the sum of the lines' offsets."""

    photons: int
    offset_hz: Values


class Neighbour(NamedTuple):
    """A line as an atom meets it, coming from the level that is nearer to the clock's own.

    ``defect_hz`` is the energy that the atom lacks to cross it, with the laser on the clock's
    line: ``offset_hz`` where it would absorb a photon, and minus that where it would emit one.
    """

    defect_hz: Values
    strength: Values


def neighbours(lines: Sequence[Line], known: Mapping[int, Rung]) -> tuple[Neighbour, ...]:
    """Return each line as a ``Neighbour``, given the rungs in the order that ``rungs`` finds."""
    order = list(known)
    found = []
    for line in lines:
        absorbs = order.index(line.lower) < order.index(line.upper)
        found.append(Neighbour(line.offset_hz if absorbs else -line.offset_hz, line.strength))
    return tuple(found)


def rungs(lines: Sequence[Line], anchors: Mapping[int, int]) -> dict[int, Rung]:
    """Return the rung of each level whose place in the rotating frame is known.

    ``anchors`` holds the photons of g, of e, and of the levels that belong with either. The lines
    may be in any order.
    """
    known = {level: Rung(photons, 0.0) for level, photons in anchors.items()}
    waiting = list(lines)
    while waiting:
        line = next((x for x in waiting if x.lower in known or x.upper in known), waiting[0])
        if (line.lower in known) == (line.upper in known):
            fault = (
                "two levels that are joined already"
                if line.lower in known
                else "no level that the probe reaches"
            )
            raise InputError(
                f"The line with lower={line.lower} and upper={line.upper} joins {fault}. Each "
                f"line must join one new level to one of the levels {list(anchors)} or to another "
                "line."
            )
        waiting.remove(line)
        if line.lower in known:
            old, new, sign = line.lower, line.upper, 1
        else:
            old, new, sign = line.upper, line.lower, -1
        known[new] = Rung(known[old].photons + sign, known[old].offset_hz + sign * line.offset_hz)
    return known
