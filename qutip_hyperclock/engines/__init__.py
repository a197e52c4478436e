"""Independent ways to solve a schedule, and the one place that chooses among them.

The layers above use ``choose`` and the ``Engine`` interface, and no module of this package.
"""

from ..model.conditions import Conditions
from ..support import checks
from ..support.errors import InputError
from .interface import Engine
from .many_levels import matrix
from .reference import mesolve
from .two_levels import bloch, erg

__all__ = ["REFERENCE", "Engine", "choose"]

ENGINES: tuple[type[Engine], ...] = (erg.Erg, bloch.Bloch, matrix.Matrix, mesolve.Mesolve)

REFERENCE = next(engine.name for engine in ENGINES if engine.reference)
"""The name of the engine that the others are checked against."""


def choose(conditions: Conditions, task: str = "probabilities", *, fast: bool = False) -> Engine:
    """Return the engine that ``conditions`` name, or else the cheapest that can do ``task``.

    ``task`` is the name of a method of ``Engine``. With ``fast``, the reference is left out of an
    automatic choice, so that the result can be held against it.
    """
    light = conditions.without_grid()
    engines = {engine.name: engine(light) for engine in ENGINES}
    automatic = checks.choice("method", conditions.method, ["auto", *engines]) == "auto"
    offering = [engine for engine in engines.values() if engine.offers(task)]
    if automatic and fast:
        offering = [engine for engine in offering if not engine.reference]
    able = [engine for engine in offering if not engine.refusal()]
    if automatic:
        if not able:
            reasons = "; ".join(f"{engine.name} {engine.refusal()}" for engine in offering)
            if fast:
                raise InputError(
                    f"There is no second path to check {REFERENCE} against: {reasons}."
                )
            raise InputError(f"No engine can give the {task}: {reasons}.")
        return min(able, key=lambda engine: engine.cost())
    named = engines[conditions.method]
    if named not in able:
        others = " or ".join(repr(engine.name) for engine in able)
        reason = named.refusal() or f"does not offer {task}"
        raise InputError(f"method={named.name!r} {reason}. Use method={others}.")
    return named
