"""What contributes most to a protocol's worst shift.

The light shift contributes the shift of an otherwise ideal atom. Anything else contributes the
change that its removal makes.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.nearby_locks import locks_near, tolerance_for
from ..analysis.settled_loops import lock_experiment
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.protocol import Protocol, loops_of
from ..support.text import snake_case
from ..support.types import Array, Values
from .worst_case import ROUGH, WorstCase

_IDEAL: dict[str, Any] = {"decoherence": None, "imperfections": (), "system": None}


def main_cause(protocol: Protocol, clock: Clock, worst: WorstCase) -> str:
    """Return the name of the largest contribution."""
    effects = contributions_hz(protocol, clock, worst)
    return max(effects, key=lambda cause: np.nan_to_num(abs(effects[cause])))


def contributions_hz(protocol: Protocol, clock: Clock, worst: WorstCase) -> dict[str, float]:
    """Return each cause's contribution. Of several of one class, the last stands for them."""
    accuracy_hz = ROUGH * abs(worst.shift_hz)
    place = {
        "light_shift_hz": worst.light_shift_hz,
        "area_scale": worst.area_scale,
        "tolerance": tolerance_for(accuracy_hz, protocol, worst.settled),
    }

    def shifts_hz(form: Protocol, changes: dict[str, Any]) -> list[float]:
        conditions = Conditions.read(clock.conditions | place | changes)
        at = lock_experiment(form, conditions), conditions.all_points()
        return list(locks_near(form, *at, worst.settled, accuracy_hz).shift_hz(form))

    retuned = _without_decay(protocol)

    def or_retuned(shift_hz: float, changes: dict[str, Any]) -> float:
        """A protocol that is tuned to the decay would be tuned anew, were the decay gone."""
        if retuned == protocol:
            return shift_hz
        found = shift_hz, *shifts_hz(retuned, changes)
        return min(found, key=lambda hz: np.nan_to_num(abs(hz), nan=np.inf))

    effects = {"light_shift": or_retuned(shifts_hz(protocol, _IDEAL)[0], _IDEAL)}
    if clock.lines:
        effects["lines"] = worst.shift_hz - shifts_hz(protocol, {"system": None})[0]
    scan = _each_taken_out(clock)
    without = iter(shifts_hz(protocol, scan) if scan else [])
    if clock.decoherence:
        effects["decoherence"] = worst.shift_hz - or_retuned(next(without), {"decoherence": None})
    for item in clock.imperfections:
        if item._sizes:
            rest_hz = next(without)
        else:
            others = [other for other in clock.imperfections if other is not item]
            (rest_hz,) = shifts_hz(protocol, {"imperfections": others})
        effects[snake_case(type(item).__name__)] = worst.shift_hz - rest_hz
    return effects


def _each_taken_out(clock: Clock) -> dict[str, Any]:
    """Return the conditions of a scan whose points each lack one cause, or none if it is empty.

    The causes are any decoherence, and then each imperfection that has ``_sizes``. One scan takes
    a third less time than a calculation for each.
    """
    causes: list[object] = [clock.decoherence] if clock.decoherence else []
    causes += [item for item in clock.imperfections if item._sizes]
    if not causes:
        return {}

    def scanned(cause: object, value: Values, gone: float) -> Array:
        return np.where([each is cause for each in causes], gone, value)

    imperfections: list[Any] = list(clock.imperfections)
    for k, item in enumerate(imperfections):
        sizes = {name: scanned(item, getattr(item, name), 0) for name in item._sizes}
        imperfections[k] = replace(item, **sizes) if sizes else item
    scan: dict[str, Any] = {"imperfections": imperfections}
    if damping := clock.decoherence:
        t1, t2 = (scanned(damping, time, np.inf) for time in (damping.t1, damping.t2))
        scan["decoherence"] = replace(damping, t1=t1, t2=t2)
    return scan


def _without_decay(protocol: Protocol) -> Protocol:
    """Return the protocol with equal weight on each dark time within an error signal.

    Unequal weights, as in ``combined``, make up for the fringe's decay over the longer time.
    """
    shots = []
    for loop in loops_of(protocol):
        dark_times = [float(sum(shot.sequence.dark_times)) for shot in loop]
        totals: dict[float, float] = defaultdict(float)
        for shot, dark_time in zip(loop, dark_times, strict=True):
            totals[dark_time] += abs(float(shot.weight))
        for shot, dark_time in zip(loop, dark_times, strict=True):
            factor = max(totals.values()) / totals[dark_time] if shot.weight else 1.0
            shots.append(replace(shot, weight=shot.weight * factor))
    return replace(protocol, shots=shots)
