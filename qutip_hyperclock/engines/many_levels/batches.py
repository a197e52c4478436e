"""Cutting the work into batches whose matrices fit in a fixed amount of memory.

A stretch of time takes one matrix for each point and each value of the random variables. The points
are cut first. If a single point is still too large, so are the values of its variables, and the
parts of the average are added.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...model.points import Points
from ...model.schedule import Profile, Schedule, Step
from ...support.types import Values

# A batch of matrices with this many elements stays in the processor's cache.
_CACHED_ELEMENTS = 60_000
# A batch of fewer points would spend its time in Python, so larger matrices still come this many
# at a time, for as long as they fit in the memory.
_FEWEST_POINTS = 64
# An exponential holds about 10 copies of a batch at once, and that of a shaped pulse about 130.
# These many elements keep both within 150 MB.
_MOST_SQUARE_ELEMENTS = 1_800_000
_MOST_SHAPED_ELEMENTS = 140_000


def points_at_once(schedule: Schedule, rows: int) -> int:
    """Return how many points to solve together, given the schedule at one and its size."""
    elements = rows**2 * schedule.weights.size
    fewest = min(_FEWEST_POINTS, _most_elements(schedule) // elements)
    return max(_CACHED_ELEMENTS // elements, fewest, 1)


def of_points(points: Points, counts: Sequence[int]) -> Iterator[tuple[slice, Points]]:
    """Yield the points with their positions, no more at a time than the least of ``counts``."""
    count = min(counts, default=1)
    for first in range(0, points.size, count):
        part = slice(first, first + count)
        yield part, points.take(part)


def of_average(schedule: Schedule, rows: int) -> Iterator[Schedule]:
    """Yield schedules that share out the values of the variables, so that their averages add up."""
    *sizes, _ = schedule.weights.shape
    members = math.prod(sizes)
    room = max(_most_elements(schedule) // rows**2, 1)
    if members <= room:
        yield schedule
        return
    longest = max(sizes)
    axis = sizes.index(longest) - schedule.weights.ndim  # counted from the end
    length = math.ceil(longest / math.ceil(members / room))
    for first in range(0, longest, length):
        yield from of_average(_Range(axis, first, first + length).of_schedule(schedule), rows)


def _most_elements(schedule: Schedule) -> int:
    if any(step.shaped for step in schedule.steps):
        return _MOST_SHAPED_ELEMENTS
    return _MOST_SQUARE_ELEMENTS


@dataclass(frozen=True)
class _Range:
    """Some values of the variable that lies along ``axis``, which is negative."""

    axis: int
    first: int
    stop: int

    def of(self, value: Any) -> Any:
        """Return that part of an array. What does not follow the variable stays as it is."""
        if not isinstance(value, np.ndarray) or value.ndim < -self.axis:
            return value
        if value.shape[self.axis] == 1:
            return value
        return value.swapaxes(0, self.axis)[self.first : self.stop].swapaxes(0, self.axis)

    def of_schedule(self, schedule: Schedule) -> Schedule:
        momentum = schedule.momentum
        if momentum:
            momentum = replace(momentum, doppler_hz=self.of(momentum.doppler_hz))
        steps = tuple(map(self._of_step, schedule.steps))
        return replace(schedule, steps=steps, weights=self.of(schedule.weights), momentum=momentum)

    def _of_step(self, step: Step) -> Step:
        parts = {field.name: self.of(getattr(step, field.name)) for field in fields(step)}
        parts["line_couplings"] = tuple(map(self.of, step.line_couplings))
        parts["envelopes"] = tuple(_PartOf(envelope, self) for envelope in step.envelopes)
        parts["chirps"] = tuple(_PartOf(chirp, self) for chirp in step.chirps)
        return Step(**parts)


@dataclass(frozen=True, eq=False)
class _PartOf:
    """A profile, at some values of a variable."""

    profile: Profile
    values: _Range

    def __call__(self, time: Values) -> Any:
        return self.values.of(self.profile(time))
