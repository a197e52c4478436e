"""A laser's noise within a shot, as a staircase in the phase of the pulses.

A changing frequency is a changing phase, and the atom feels a phase only while the light is on. So
each pulse is cut into equal slices, and each slice gets the mean of the laser's phase over it. The
dark times need no slices.

Taking means and holding them both smooth the phase. In a response ∫k(t)·θ(t) dt, slices of the
width h thus lose (h²/12)·∫k'·θ' dt. Taking a twelfth of its second difference off the staircase,
within each pulse, puts that back. Noise that is faster than a slice only weakens the carrier, by
the factor exp(-v/2), where v is the variance of the phase that the staircase leaves out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..support.types import Array, Values
from .points import Points
from .schedule import Profile, Schedule, Step

SHARPENING = 1 / 12
"""The part of its second difference that is taken off the staircase."""

# A pulse that is further off resonance than this many Ω drives nothing that slices could resolve.
_FARTHEST_DETUNING = 3
# A slice may be too large by this part, so that a small error of the area adds no slice.
_SLACK = 0.05


class Slices(NamedTuple):
    """The slices of one shot. The arrays have the axis (slice,).

    Attributes
    ----------
    counts
        The number of slices in each step of the schedule, which is 0 in the dark.
    centres, widths
        Seconds, from the start of the shot.
    lit_times
        How long the light has been on in all, at each centre.
    after_dark
        1 where a servo's phase step applies, and otherwise 0.
    """

    counts: tuple[int, ...]
    centres: Array
    widths: Array
    lit_times: Array
    after_dark: Array

    def staircase(self, means: Array) -> Array:
        """Return the phases (..., slice) to give the slices, from the laser's mean phase in each.

        Their average is taken off, since a phase that is common to all does nothing.
        """
        pulses = np.repeat(np.arange(len(self.counts)), self.counts)
        rises = (means[..., 1:] - means[..., :-1]) * (SHARPENING * (pulses[1:] == pulses[:-1]))
        phases = means.copy()
        phases[..., :-1] -= rises
        phases[..., 1:] += rises
        return np.asarray(phases - phases.mean(axis=-1, keepdims=True))


def slices_of(schedules: Sequence[Schedule], point: Points, radians: float) -> list[Slices]:
    """Return slices in which the atom turns by about ``radians``, for schedules of one case.

    Pulses of one area get one count, whatever their detuning. The staircase then errs alike in
    shots that mirror each other, and its error cancels in their signal.
    """
    pulses = [step for schedule in schedules for step in schedule.steps if step.lit]
    rabis, detunings = np.transpose([_rates(step, point) for step in pulses])
    tilt = min(np.max(detunings[rabis > 0] / rabis[rabis > 0], initial=0), _FARTHEST_DETUNING)
    area = radians / math.hypot(1, tilt)
    return [
        _slices(schedule, tuple(_count(step, point, area) for step in schedule.steps))
        for schedule in schedules
    ]


def _slices(schedule: Schedule, counts: tuple[int, ...]) -> Slices:
    starts, durations, after_dark = (
        np.repeat([np.asarray(getattr(s, name), float).item() for s in schedule.steps], counts)
        for name in ("start", "duration", "after_dark")
    )
    widths = durations / np.repeat(counts, counts)
    starts += widths * np.concatenate([np.arange(count) for count in counts])
    return Slices(counts, starts + widths / 2, widths, np.cumsum(widths) - widths / 2, after_dark)


def _rates(step: Step, point: Points) -> list[float]:
    """Return a pulse's highest Rabi frequency, and its detuning at that time, in rad/s."""
    rabi, detuning = np.abs(np.broadcast_arrays(*step.drive(point, step.sample_times())))
    return [rabi.max(), detuning.flat[rabi.argmax()]]


def _count(step: Step, point: Points, area: float) -> int:
    if not step.lit:
        return 0
    rabi, _ = _rates(step, point)
    return max(math.ceil(rabi * np.max(step.duration) / area * (1 - _SLACK)), 1)


def with_phases(
    counts: tuple[int, ...], carriers: Array, phases: Array, weights: Array, schedule: Schedule
) -> Schedule:
    """Return the schedule, averaged over ``phases`` (course, slice) with ``weights`` (course,)."""
    columns = [schedule.leading(column) for column in phases.T]
    return _cut(schedule.with_variable(weights[:, None]), counts, carriers, columns)


def one_slice(counts: tuple[int, ...], carriers: Array, index: int, schedule: Schedule) -> Schedule:
    """Return one slice and the dark that follows it. The first also has the dark before it.

    An ion keeps the mean phonon number that it has by then.
    """
    steps = _cut(schedule, counts, carriers).steps
    lit = [k for k, step in enumerate(steps) if step.lit]
    bounds = [0, *lit[1:], len(steps)]
    time = steps[lit[index]].start
    phonons = tuple(replace(p, mean=p.mean_at(time), rate=0.0) for p in schedule.phonons)
    return replace(schedule, steps=steps[bounds[index] : bounds[index + 1]], phonons=phonons)


def _cut(
    schedule: Schedule, counts: tuple[int, ...], carriers: Array, phases: Sequence[Values] = ()
) -> Schedule:
    """Return the schedule with each pulse cut into its count of steps, and any phases added.

    Each slice's Ω is lowered by its carrier. The light shift stays, as the power does.
    """
    changes = zip_longest(carriers.tolist(), phases, fillvalue=0.0)
    steps = []
    for step, count in zip(schedule.steps, counts, strict=True):
        if count:
            steps += [_part(step, k, count, *next(changes)) for k in range(count)]
        else:
            steps.append(step)
    return replace(schedule, steps=tuple(steps))


def _part(step: Step, index: int, count: int, carrier: Values, phase: Values) -> Step:
    width = step.duration / count
    delay = index * width
    drive: dict[str, Any]
    if _is_flat(step, delay, delay + width):  # then it is solved far more quickly
        middle = delay + width / 2
        phase = phase + step.chirp(middle)
        drive = {"field": step.relative_field(middle), "envelopes": (), "chirps": (), "knots": ()}
    else:
        drive = {
            "envelopes": tuple(_Later(envelope, delay) for envelope in step.envelopes),
            "chirps": tuple(_Later(chirp, delay) for chirp in step.chirps),
            "knots": tuple(knot - delay for knot in step.knots),
        }
    drive |= {"coupling": step.coupling * carrier, "phase": step.phase + phase}
    return replace(step, start=step.start + delay, duration=width, **drive)


def _is_flat(step: Step, begin: Values, end: Values) -> bool:
    """Return whether the drive is constant between two times since a pulse began."""
    if not step.shaped:
        return True
    edges = step.edges
    reached = ((edges[:-1] < end) & (edges[1:] > begin)).any(axis=1)
    return not (reached & step.varying).any()


@dataclass(frozen=True, eq=False)
class _Later:
    """A pulse's profile, as a step sees it that begins ``delay`` seconds into the pulse."""

    profile: Profile
    delay: Values

    def __call__(self, time: Values) -> Any:
        return self.profile(time + self.delay)
