"""Independent ways to solve a schedule, and the one place that chooses among them.

The layers above use ``choose`` and the ``Engine`` interface, and no module of this package.
"""

import math
from dataclasses import replace

from ..model.conditions import Conditions
from ..model.ensemble import Ensemble
from ..model.points import Points
from ..support import checks
from ..support.errors import InputError
from .interface import Engine
from .many_levels import matrix
from .reference import mesolve
from .two_levels import bloch, erg

__all__ = ["REFERENCE", "Engine", "choose", "quickest", "second_path"]

ENGINES: tuple[type[Engine], ...] = (erg.Erg, bloch.Bloch, matrix.Matrix, mesolve.Mesolve)

REFERENCE = next(engine.name for engine in ENGINES if engine.reference)
"""The name of the engine that the others are checked against."""

# QuTiP's objects come from QuTiP's integrator, unless it would take longer than this many seconds.
_QUTIP_TASKS = ("states", "channel")
_PATIENCE = 0.2
# A cross-check runs the integrator some 40 times, so it looks for a quicker way from this many
# seconds a run, and takes it if that is quicker by the factor.
_CHECK_PATIENCE = 0.02
_CHECK_GAIN = 1.5


def choose(conditions: Conditions, task: str = "probabilities", *, fast: bool = False) -> Engine:
    """Return the engine that ``conditions`` name, or else the cheapest that can do ``task``.

    ``task`` is the name of a method of ``Engine``. With ``fast``, the reference is left out of an
    automatic choice, so that the result can be held against it. For a QuTiP object the automatic
    choice is the reference, which ``quickest`` may overrule once the sequence is known.
    """
    chosen = _cheapest(conditions, task, fast=fast)
    if chosen.reference:
        plain = replace(chosen.conditions, options={})
        others = (engine(plain) for engine in ENGINES if not engine.reference)
        able = [other for other in others if other.offers(task) and not other.refusal()]
        chosen.alternatives = sorted(able, key=lambda other: other.cost())
    return chosen


def quickest(engine: Engine, ensemble: Ensemble, point: Points, outputs: int = 1) -> Engine:
    """Return the engine that ``choose`` gave for a QuTiP object, or a quicker one if it is slow."""
    if engine.conditions.method != "auto" or engine.conditions.options:
        return engine
    seconds = _seconds(engine, ensemble, point, outputs) if engine.alternatives else 0.0
    if seconds > _PATIENCE:
        for other in engine.alternatives:
            if _seconds(other, ensemble, point, outputs) < seconds:
                return other
    return engine


def second_path(conditions: Conditions, ensemble: Ensemble, point: Points) -> tuple[Engine, float]:
    """Return the reference for a cross-check, and the radians that it integrates in one run.

    That is ``mesolve``, in a dressed frame if a system's far levels would slow it down.
    """
    path = mesolve.Mesolve(conditions)
    seconds = _seconds(path, ensemble, point)
    if conditions.system and seconds > _CHECK_PATIENCE:
        dressed = mesolve.DressedMesolve(conditions)
        if _CHECK_GAIN * _seconds(dressed, ensemble, point) < seconds:
            path = dressed
    workloads, _ = path.workloads(ensemble, point)
    return path, sum(workload.radians for workload in workloads)


def _seconds(engine: Engine, ensemble: Ensemble, point: Points, outputs: int = 1) -> float:
    """Return about how long a run takes, which is for ever if the engine refuses it."""
    try:
        return engine.seconds(ensemble, point, outputs)
    except InputError:
        return math.inf


def _cheapest(conditions: Conditions, task: str, *, fast: bool) -> Engine:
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
        if task in _QUTIP_TASKS:
            return engines[REFERENCE]
        return min(able, key=lambda engine: engine.cost())
    named = engines[conditions.method]
    if named not in able:
        others = " or ".join(repr(engine.name) for engine in able)
        reason = named.refusal() or f"does not offer {task}"
        raise InputError(f"method={named.name!r} {reason}. Use method={others}.")
    return named
