"""What the atom really sees: a sequence after its imperfections have acted on it.

This is the one description that all engines read. An imperfection rewrites a schedule,
so no engine knows about any particular one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..support import limits
from ..support.checks import Array
from ..support.errors import InputError
from .points import Points
from .sequence import Pulse, PulseSequence

Profile = Callable[[Any], Any]
"""A hashable, picklable function of the time since a pulse began."""


@dataclass(frozen=True, eq=False)
class Step:
    """One segment, as the atom sees it.

    Attributes
    ----------
    start, duration
        Seconds.
    lit
        Whether the light is on.
    arm
        How many times the light has gone off before this step.
    rabi, phase, offset_hz
        As programmed, with ``rabi`` in rad/s.
    rabi_exponent
        p in Ω ∝ intensity**p.
    field, coupling
        Factors on Ω. The light shift follows ``field`` and not ``coupling``. Either may be
        an array over the schedule's ensemble, with a last axis of length 1.
    envelopes, chirps
        Factors on ``field`` and additions to ``phase`` that vary in time.
    knots
        Times within the step between which the envelopes and chirps are smooth.
    """

    start: float
    duration: float
    lit: bool
    arm: int
    rabi: float
    phase: float
    offset_hz: float
    rabi_exponent: float
    field: Any = 1.0
    coupling: Any = 1.0
    envelopes: tuple[Profile, ...] = ()
    chirps: tuple[Profile, ...] = ()
    knots: tuple[float, ...] = ()

    @property
    def shaped(self) -> bool:
        """Whether the drive varies within the step."""
        return bool(self.envelopes or self.chirps)

    @property
    def edges(self) -> Array:
        """The ends of the smooth stretches, from 0 to ``duration``."""
        return np.unique([0.0, *(t for t in self.knots if 0 < t < self.duration), self.duration])

    @cached_property
    def drive_key(self) -> Hashable:
        """Equal for steps that differ only in phase, start and duration."""
        factors = tuple((np.shape(a), np.asarray(a).tobytes()) for a in (self.field, self.coupling))
        return self.lit, self.rabi, self.offset_hz, factors, self.envelopes, self.chirps

    def relative_field(self, time: Any = 0.0) -> Any:
        """Return the field, relative to that of an ideal square pulse."""
        field = self.field
        for envelope in self.envelopes:
            field = field * envelope(time)
        return field

    def chirp(self, time: Any) -> Any:
        """Return the laser phase's excursion from ``laser_phase``."""
        return sum(chirp(time) for chirp in self.chirps)

    def laser_phase(self, points: Points) -> Any:
        """Return the constant part of the laser phase φ."""
        return self.phase + points.phase_step if self.arm else self.phase

    def drive(self, points: Points, time: Any = 0.0) -> tuple[Array, Array]:
        """Return the Rabi frequency and the detuning from the shifted line, in rad/s."""
        if not self.lit:
            return np.zeros(1), math.tau * (points.detuning_hz + self.offset_hz)
        field = self.relative_field(time)
        # The compensating step stays put while the full shift follows the intensity.
        excess_hz = points.full_light_shift_hz * (abs(field) ** (1 / self.rabi_exponent) - 1)
        detuning_hz = points.detuning_hz + (self.offset_hz - excess_hz) - points.light_shift_hz
        return points.area_scale * (self.rabi * self.coupling * field), math.tau * detuning_hz

    def rotation(self, points: Points) -> float:
        """Return about how many radians the state turns by, going by the step's midpoint."""
        return self.duration * float(np.hypot(*self.drive(points, self.duration / 2)).max())


@dataclass(frozen=True, eq=False)
class Schedule:
    """Steps, and the weights of the ensemble that signals are averaged over.

    ``weights`` has one axis for each random variable, and a last axis of length 1 that
    broadcasts against the points. ``reach`` is the largest area scale and full light shift
    (rad/s) of the calculation, times 2J: with ``tolerance``, it tells a quadrature how many
    nodes it needs.
    """

    steps: tuple[Step, ...]
    weights: Array
    reach: tuple[float, float]
    tolerance: float

    def with_pulses(self, change: Callable[[Step], Step]) -> "Schedule":
        """Return the schedule with ``change`` applied to every pulse."""
        steps = tuple(change(s) if s.lit and s.duration else s for s in self.steps)
        return replace(self, steps=steps)

    def with_variables(self, weights: Array) -> "Schedule":
        """Return the schedule with new, independent random variables on its leading axes."""
        members = weights.size * self.weights.size
        if members > limits.ENSEMBLE_MEMBERS:
            raise InputError(
                f"imperfections need an average over {members} cases, past the limit of "
                f"{limits.ENSEMBLE_MEMBERS}. Use weaker noise or fewer dark times."
            )
        return replace(self, weights=np.multiply.outer(weights, self.weights))

    def average(self, values: Array) -> Array:
        """Average an array over the ensemble axes, which come just before its last axis."""
        if self.weights.ndim == 1:
            return values
        return np.asarray((values * self.weights).sum(axis=tuple(range(-self.weights.ndim, -1))))

    def member(self, index: tuple[int, ...]) -> "Schedule":
        """Return one member of the ensemble, as a schedule with nothing random in it."""

        def pick(factor: Any) -> float:
            return float(np.broadcast_to(factor, self.weights.shape)[index])

        picked = self.with_pulses(
            lambda s: replace(s, field=pick(s.field), coupling=pick(s.coupling))
        )
        return replace(picked, weights=np.ones(1))

    def members(self) -> Iterator[tuple[float, "Schedule"]]:
        """Yield each member of the ensemble with its weight."""
        if self.weights.ndim == 1:
            yield 1.0, self
            return
        for index in np.ndindex(self.weights.shape):
            yield float(self.weights[index]), self.member(index)


class Imperfection(ABC):
    """Something that makes the atom see other than what was programmed."""

    # Averages come last, since their number of nodes depends on the pulses' final form.
    _random = False

    @abstractmethod
    def _apply(self, schedule: Schedule) -> Schedule:
        """Return the schedule with this imperfection in it."""


def build_schedule(
    sequence: PulseSequence,
    imperfections: Sequence[Imperfection],
    points: Points,
    rabi_exponent: float,
    spin: float,
    tolerance: float,
) -> Schedule:
    """Turn a sequence into steps, and apply the imperfections."""
    steps: list[Step] = []
    arm, last_rabi = 0, 0.0
    for segment, start in zip(sequence, sequence.edges, strict=False):
        lit, rabi, phase = isinstance(segment, Pulse), 0.0, 0.0
        if isinstance(segment, Pulse):
            rabi, phase = segment.area and segment.area / segment.duration, segment.phase
            # Rates that differ by rounding alone are made equal, so that engines share work.
            rabi = last_rabi = last_rabi if math.isclose(rabi, last_rabi, rel_tol=4e-16) else rabi
        elif steps and steps[-1].lit:
            arm += 1
        steps.append(
            Step(start, segment.duration, lit, arm, rabi, phase, segment.offset_hz, rabi_exponent)
        )
    scale, shift_hz = points.largest("area_scale"), points.largest("full_light_shift_hz")
    reach = 2 * spin * scale, 2 * spin * math.tau * shift_hz
    schedule = Schedule(tuple(steps), np.ones(1), reach, tolerance)
    for imperfection in sorted(imperfections, key=lambda item: item._random):
        schedule = imperfection._apply(schedule)
    return schedule
