"""A protocol's worst shift over a clock's uncertainties."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.nearby_locks import locks_near
from ..analysis.roots import Outcome
from ..analysis.settled_loops import SettledLoops, find_locks, lock_experiment, solve_lock
from ..clock.description import Clock, resolution_hz, simplified
from ..model.conditions import Conditions
from ..model.points import Points
from ..model.protocol import Protocol, compensation_hz
from ..support.types import Array

# The points of the first grid. A shift may have several extrema in the light shift, but changes
# slowly with the area.
_LIGHT_SHIFTS = 9
_AREA_SCALES = 5
# The second grid, in cells of the first, about its worst point.
_CLOSER = np.array([-2, -1, 0, 1, 2]) / 3
# Shifts that are only compared are solved to this part of their size, and the worst one to this
# part of the resolution.
ROUGH = 0.003
_FINE = 0.1


class WorstCase(NamedTuple):
    """The largest shift within a clock's two bounds, or a place where there is no lock point.

    Attributes
    ----------
    shift_hz
        The shift with its sign, or NaN.
    light_shift_hz, area_scale, settled
        Where it is, and how the loops come to rest there.
    slope_reverses
        Whether anywhere within the bounds a loop's slope is opposite to the ideal atom's.
    """

    shift_hz: float
    light_shift_hz: float
    area_scale: float
    settled: SettledLoops
    slope_reverses: bool

    @property
    def outcome(self) -> Outcome:
        """How the search for a lock point ended there."""
        return Outcome(self.settled.outcome[0])


def uncertainty_grid(clock: Clock, light_shifts: int, area_scales: int) -> tuple[Array, Array]:
    """Return light shifts and area scales that cover the clock's uncertainties, as flat arrays."""
    shifts = clock.light_shift_uncertainty_hz * np.linspace(-1, 1, light_shifts)
    scales = clock.area_scale_uncertainty * np.linspace(-1, 1, area_scales)
    grid = np.meshgrid(
        np.unique(clock.light_shift_hz + shifts), np.unique(clock.area_scale + scales)
    )
    return grid[0].ravel(), grid[1].ravel()


def expected_lock(protocol: Protocol, clock: Clock) -> tuple[Experiment, Points, SettledLoops]:
    """Return what ``find_locks`` would, with an experiment that serves all of the two bounds."""
    shifts, scales = uncertainty_grid(clock, 2, 2)
    corners = clock.conditions | {"light_shift_hz": shifts, "area_scale": scales}
    experiment = lock_experiment(protocol, Conditions.read(corners, protocol.shape))
    point = Conditions.read(clock.conditions, protocol.shape).all_points()
    return experiment, point, solve_lock(protocol, experiment, point)


def worst_case(
    protocol: Protocol, clock: Clock, lock: tuple[Experiment, Points, SettledLoops] | None = None
) -> WorstCase:
    """Search a grid over the clock's two bounds, and then a finer one about its worst point.

    ``lock`` is the ``expected_lock``, if that is known.
    """
    experiment, point, expected = lock or expected_lock(protocol, clock)

    def settle(shifts_hz: Array, scales: Array, known: SettledLoops, part: float) -> SettledLoops:
        points = replace(point, light_shift_hz=shifts_hz, area_scale=scales)
        return locks_near(protocol, experiment, points, known, _FINE * resolution_hz(clock), part)

    shifts, scales = uncertainty_grid(clock, _LIGHT_SHIFTS, _AREA_SCALES)
    settled = settle(shifts, scales, expected, ROUGH)
    reverses = _slope_reverses(protocol, clock, settled)
    if (settled.outcome == Outcome.LOCKED).all():
        k = int(np.abs(settled.shift_hz(protocol)).argmax())
        grid = np.meshgrid(_about(shifts, k, _LIGHT_SHIFTS), _about(scales, k, _AREA_SCALES))
        shifts, scales = grid[0].ravel(), grid[1].ravel()
        settled = settle(shifts, scales, settled.take(np.array([k])), 0.0)
    found = settled.shift_hz(protocol)
    k = int(np.abs(found).argmax())  # the first NaN, if there is one
    place = float(shifts[k]), float(scales[k])
    return WorstCase(float(found[k]), *place, settled.take(np.array([k])), reverses)


def _about(axis: Array, k: int, points: int) -> Array:
    """Return values about entry ``k`` of a flat grid that has this many ``points`` on this axis."""
    values = axis[k] + _CLOSER * np.ptp(axis) / (points - 1)
    return np.unique(np.clip(values, axis.min(), axis.max()))


def _slope_reverses(protocol: Protocol, clock: Clock, settled: SettledLoops) -> bool:
    """Return whether any slope is opposite to that of an ideal atom under resonant pulses."""
    slopes = settled.jacobian.diagonal()  # (point, loop)
    ideal = simplified(clock, decoherence=None, imperfections=(), lines=())
    resonant = {"light_shift_hz": compensation_hz(protocol.shots), "area_scale": 1.0}
    wired = find_locks(protocol, ideal.conditions | resonant)[-1].jacobian.diagonal()
    # Where the ideal atom gives no lock point, the slopes must at least agree with one another.
    wired = np.where(np.isnan(wired), slopes[:1], wired)
    return bool((slopes * wired < 0).any())
