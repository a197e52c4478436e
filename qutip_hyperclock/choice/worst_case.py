"""A protocol's worst shift over a clock's uncertainties, and what causes it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.settled_loops import find_locks
from ..clock.description import Clock, simplified
from ..model.protocol import Protocol, compensation_hz, loops_of
from ..support.text import snake_case
from ..support.types import Array


def uncertainty_grid(clock: Clock, light_shifts: int, area_scales: int) -> tuple[Array, Array]:
    """Return light shifts and area scales that cover the clock's uncertainties, as flat arrays."""
    shifts = clock.light_shift_uncertainty_hz * np.linspace(-1, 1, light_shifts)
    scales = clock.area_scale_uncertainty * np.linspace(-1, 1, area_scales)
    grid = np.meshgrid(
        np.unique(clock.light_shift_hz + shifts), np.unique(clock.area_scale + scales)
    )
    return grid[0].ravel(), grid[1].ravel()


class Locks(NamedTuple):
    """At each point: the lock point, each loop's slope, and how the search ended."""

    shift_hz: Array
    slopes: Array
    outcome: Array


def locks(protocol: Protocol, clock: Clock, shifts: Array, scales: Array) -> Locks:
    """Return how a clock locks at some light shifts and area scales."""
    conditions = clock.conditions | {"light_shift_hz": shifts, "area_scale": scales}
    *_, lock = find_locks(protocol, conditions)
    return Locks(lock.shift_hz(protocol), lock.jacobian.diagonal(), lock.outcome)


def worst_case(protocol: Protocol, clock: Clock) -> tuple[float, Array, Array, bool, int]:
    """Return the worst signed shift, where it is, whether a slope reverses, and the outcome.

    The search is a grid of 9 by 5, and then a finer one around its worst point.
    """
    shifts, scales = uncertainty_grid(clock, 9, 5)
    found, slopes, outcome = locks(protocol, clock, shifts, scales)
    ideal = simplified(clock, decoherence=None, imperfections=(), lines=())
    wanted = locks(protocol, ideal, np.full(1, compensation_hz(protocol.shots)), np.ones(1)).slopes
    reverses = bool((slopes * np.where(np.isnan(wanted), slopes[:1], wanted) < 0).any())
    if not outcome.any():
        k = np.abs(found).argmax()
        steps = np.array([-2, -1, 0, 1, 2]) / 3
        near = [
            np.unique(np.clip(axis[k] + steps * np.ptp(axis) / cells, axis.min(), axis.max()))
            for axis, cells in ((shifts, 8), (scales, 4))
        ]
        shifts, scales = (axis.ravel() for axis in np.meshgrid(*near))
        found, _, outcome = locks(protocol, clock, shifts, scales)
    k = np.abs(found).argmax()  # the first NaN, if there is one
    return float(found[k]), shifts[k : k + 1], scales[k : k + 1], reverses, int(outcome[k])


def main_cause(protocol: Protocol, clock: Clock, worst: float, shift: Array, scale: Array) -> str:
    """Return what contributes most to the shift ``worst``, found at ``shift`` and ``scale``."""

    def shift_with(**changes: Any) -> float:
        # A protocol that is tuned to the decay would be tuned anew, were the decay gone.
        forms = {protocol, _without_decay(protocol)} if "decoherence" in changes else {protocol}
        found = [
            locks(form, simplified(clock, **changes), shift, scale).shift_hz[0] for form in forms
        ]
        return float(min(found, key=lambda hz: np.nan_to_num(abs(hz), nan=np.inf)))

    effects = {"light_shift": shift_with(decoherence=None, imperfections=(), lines=())}
    if clock.lines:
        effects["lines"] = worst - shift_with(lines=())
    if clock.decoherence:
        effects["decoherence"] = worst - shift_with(decoherence=None)
    for item in clock.imperfections:
        others = [other for other in clock.imperfections if other is not item]
        effects[snake_case(type(item).__name__)] = worst - shift_with(imperfections=others)
    return max(effects, key=lambda cause: np.nan_to_num(abs(effects[cause])))


def _without_decay(protocol: Protocol) -> Protocol:
    """Return the protocol with equal weight on each dark time within an error signal.

    Unequal weights, as in ``combined``, make up for the fringe's decay over the longer time.
    """
    shots = []
    for loop in loops_of(protocol):
        totals: dict[float, float] = defaultdict(float)
        for shot in loop:
            totals[sum(shot.sequence.dark_times)] += abs(shot.weight)
        for shot in loop:
            factor = max(totals.values()) / (totals[sum(shot.sequence.dark_times)] or 1)
            shots.append(replace(shot, weight=shot.weight * factor))
    return replace(protocol, shots=shots)
