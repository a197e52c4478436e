"""A protocol's worst shift over a clock's uncertainties, and what causes it."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.roots import Outcome
from ..analysis.settled_loops import SettledLoops, find_locks
from ..clock.description import Clock, simplified
from ..model.protocol import Protocol, compensation_hz, loops_of
from ..support.text import snake_case
from ..support.types import Array, Values

# The points of the first grid. A shift may have several extrema in the light shift, but changes
# slowly with the area.
_LIGHT_SHIFTS = 9
_AREA_SCALES = 5
# The second grid, in cells of the first, about its worst point.
_CLOSER = np.array([-2, -1, 0, 1, 2]) / 3


class WorstCase(NamedTuple):
    """The largest shift within a clock's two bounds, or a place where there is no lock point.

    Attributes
    ----------
    shift_hz
        The shift with its sign, or NaN.
    light_shift_hz, area_scale, outcome
        Where it is, and how the search for a lock point ended there.
    slope_reverses
        Whether anywhere within the bounds a loop's slope is opposite to the ideal atom's.
    """

    shift_hz: float
    light_shift_hz: float
    area_scale: float
    outcome: Outcome
    slope_reverses: bool


def uncertainty_grid(clock: Clock, light_shifts: int, area_scales: int) -> tuple[Array, Array]:
    """Return light shifts and area scales that cover the clock's uncertainties, as flat arrays."""
    shifts = clock.light_shift_uncertainty_hz * np.linspace(-1, 1, light_shifts)
    scales = clock.area_scale_uncertainty * np.linspace(-1, 1, area_scales)
    grid = np.meshgrid(
        np.unique(clock.light_shift_hz + shifts), np.unique(clock.area_scale + scales)
    )
    return grid[0].ravel(), grid[1].ravel()


def worst_case(protocol: Protocol, clock: Clock) -> WorstCase:
    """Search a grid over the clock's two bounds, and then a finer one about its worst point."""
    shifts, scales = uncertainty_grid(clock, _LIGHT_SHIFTS, _AREA_SCALES)
    settled = _settle(protocol, clock, shifts, scales)
    reverses = _slope_reverses(protocol, clock, settled)
    if (settled.outcome == Outcome.LOCKED).all():
        k = int(np.abs(settled.shift_hz(protocol)).argmax())
        grid = np.meshgrid(_about(shifts, k, _LIGHT_SHIFTS), _about(scales, k, _AREA_SCALES))
        shifts, scales = grid[0].ravel(), grid[1].ravel()
        settled = _settle(protocol, clock, shifts, scales)
    found = settled.shift_hz(protocol)
    k = int(np.abs(found).argmax())  # the first NaN, if there is one
    outcome = Outcome(settled.outcome[k])
    return WorstCase(float(found[k]), float(shifts[k]), float(scales[k]), outcome, reverses)


def _settle(protocol: Protocol, clock: Clock, shifts_hz: Values, scales: Values) -> SettledLoops:
    """Return where a clock's loops come to rest, at other light shifts and area scales."""
    conditions = clock.conditions | {"light_shift_hz": shifts_hz, "area_scale": scales}
    *_, settled = find_locks(protocol, conditions)
    return settled


def _about(axis: Array, k: int, points: int) -> Array:
    """Return values about entry ``k`` of a flat grid that has this many ``points`` on this axis."""
    values = axis[k] + _CLOSER * np.ptp(axis) / (points - 1)
    return np.unique(np.clip(values, axis.min(), axis.max()))


def _slope_reverses(protocol: Protocol, clock: Clock, settled: SettledLoops) -> bool:
    """Return whether any slope is opposite to that of an ideal atom under resonant pulses."""
    slopes = settled.jacobian.diagonal()  # (point, loop)
    ideal = simplified(clock, decoherence=None, imperfections=(), lines=())
    wired = _settle(protocol, ideal, compensation_hz(protocol.shots), 1.0).jacobian.diagonal()
    # Where the ideal atom gives no lock point, the slopes must at least agree with one another.
    wired = np.where(np.isnan(wired), slopes[:1], wired)
    return bool((slopes * wired < 0).any())


def main_cause(protocol: Protocol, clock: Clock, worst: WorstCase) -> str:
    """Return what contributes most to the worst shift.

    The light shift contributes the shift of an otherwise ideal atom. Anything else contributes
    the change that its removal makes.
    """

    def shift_with(**changes: object) -> float:
        forms = [protocol]
        # A protocol that is tuned to the decay would be tuned anew, were the decay gone.
        if "decoherence" in changes:
            retuned = _without_decay(protocol)
            if retuned != protocol:
                forms.append(retuned)
        simpler = simplified(clock, **changes)
        found = [
            _settle(form, simpler, worst.light_shift_hz, worst.area_scale).shift_hz(form)[0]
            for form in forms
        ]
        return float(min(found, key=lambda hz: np.nan_to_num(abs(hz), nan=np.inf)))

    effects = {"light_shift": shift_with(decoherence=None, imperfections=(), lines=())}
    if clock.lines:
        effects["lines"] = worst.shift_hz - shift_with(lines=())
    if clock.decoherence:
        effects["decoherence"] = worst.shift_hz - shift_with(decoherence=None)
    for item in clock.imperfections:
        others = [other for other in clock.imperfections if other is not item]
        effects[snake_case(type(item).__name__)] = worst.shift_hz - shift_with(imperfections=others)
    return max(effects, key=lambda cause: np.nan_to_num(abs(effects[cause])))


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
