"""Independent ways to solve a schedule, and the one place that chooses among them.

The layers above use ``choose`` and the ``Engine`` interface, and no module of this package.
"""

from ..model.conditions import Conditions
from ..support import checks
from ..support.errors import InputError
from . import bloch, erg, mesolve
from .interface import Engine

__all__ = ["REFERENCE", "Engine", "choose"]

ENGINES: tuple[type[Engine], ...] = (erg.Erg, bloch.Bloch, mesolve.Mesolve)

REFERENCE = next(engine.name for engine in ENGINES if engine.reference)
"""The name of the engine that the others are checked against."""


def choose(conditions: Conditions, task: str = "probabilities") -> Engine:
    """Return the engine that ``conditions`` name, or else the cheapest that can do ``task``.

    ``task`` is the name of a method of ``Engine``.
    """
    engines = {engine.name: engine(conditions) for engine in ENGINES}
    able = [engine for engine in engines.values() if engine.offers(task) and not engine.refusal()]
    if checks.choice("method", conditions.method, ["auto", *engines]) == "auto":
        return min(able, key=lambda engine: engine.cost())
    if (named := engines[conditions.method]) not in able:
        others = " or ".join(repr(engine.name) for engine in able)
        reason = named.refusal() or f"does not offer {task}"
        raise InputError(f"method={named.name!r} {reason}. Use method={others}.")
    return named
