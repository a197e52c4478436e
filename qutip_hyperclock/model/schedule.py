"""What the atom really sees: a sequence after its imperfections have acted on it.

This is the one description that all engines read. An imperfection rewrites a schedule,
so no engine knows about any particular one.

Any number in a schedule may be an array. Its last axis runs over the points of a batch, and
the axes before it over the values of the random variables.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.types import Array, Values
from .lines import Neighbour
from .momentum import Momentum
from .points import Points
from .scans import Scannable, fingerprint, magnitude, shape_of

SAMPLES = 32
"""The times that stand for a shaped pulse, where only the size of its angle matters."""

# The fractions of an interval at which its drive is read. They are uneven, so that a symmetric or
# a periodic drive does not look constant.
_PROBES = np.array([0.03, 0.29, 0.5, 0.83, 0.97])

Profile = Callable[[Values], Any]
"""A function of the time since a pulse began, which gives an array for an array.

It is a dataclass, so that equal ones are found.
"""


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
        How many dark times have come between pulses before this step.
    after_dark
        Whether there has been one, at each point. In a scan, a gap that is zero at some points
        parts the arms only at the others.
    is_dark_time
        False for a pulse, and for a ``Dark(0)`` that only marks where one ends.
    rabi, phase
        The Rabi frequency in rad/s, and the laser phase.
    offset_hz
        Added to the detuning. On the lit steps alone, it is minus an extra light shift.
    rabi_exponent
        p in Ω ∝ intensity**p.
    field, coupling
        Factors on Ω. The light shift follows ``field`` and not ``coupling``.
    line_couplings
        What takes the place of ``coupling`` on each of a system's further lines.
    envelopes, chirps
        Factors on ``field`` and additions to ``phase`` that vary in time.
    knots
        Times within the step between which the envelopes and chirps are smooth.
    rank
        The number of axes that its arrays may have.
    direction
        That of the beam, which in the dark is the latest pulse's.
    """

    start: Values
    duration: Values
    lit: bool
    arm: int
    rabi: Values
    phase: Values
    offset_hz: Values
    rabi_exponent: float
    field: Values = 1.0
    coupling: Values = 1.0
    line_couplings: tuple[Values, ...] = ()
    envelopes: tuple[Profile, ...] = ()
    chirps: tuple[Profile, ...] = ()
    knots: tuple[Values, ...] = ()
    rank: int = 1
    direction: int = 1
    after_dark: Values = False
    is_dark_time: bool = False

    @property
    def shaped(self) -> bool:
        """Whether the drive varies within the step."""
        return bool(self.envelopes or self.chirps)

    @property
    def lasts(self) -> bool:
        """Whether the step takes any time, at any point."""
        return bool(np.count_nonzero(self.duration))

    @cached_property  # saves about 5% of a lock point with shaped pulses
    def edges(self) -> Array:
        """The ends of the smooth stretches, from 0 to ``duration``, with the axes (edge, point)."""
        times: list[Values] = [0.0, *self.knots, self.duration]
        if not any(map(shape_of, times)):
            inside = {time for time in times if 0 <= time <= self.duration}
            return np.array(sorted(inside))[:, None]
        table = np.array(np.broadcast_arrays(*times)).reshape(len(times), -1)
        edges = np.sort(np.clip(table, 0, self.duration), axis=0)
        is_new = np.append(True, np.diff(edges, axis=0).any(axis=1))
        return np.asarray(edges[is_new])

    @cached_property  # saves a tenth of a lock point with a rise time
    def varying(self) -> Array:
        """What ``varies`` gives for the step's own ``edges``."""
        return self.varies(self.edges)

    def varies(self, edges: Array) -> Array:
        """Return whether the drive changes between neighbouring edges, at any point."""
        varying = np.zeros(len(edges) - 1, dtype=bool)
        for profile in self.envelopes + self.chirps:
            values = profile(self.probe_times(edges)).reshape(len(varying), len(_PROBES), -1)
            varying |= (values != values[:, :1]).any(axis=(1, 2))
        return varying

    def probe_times(self, edges: Array) -> Array:
        """Return a ``column`` of a few times within each interval in turn."""
        times = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _PROBES[:, None]
        return self.column(times.reshape(-1, edges.shape[1]))

    # Engines look up their work by these two keys. Without the caches, a lock point of two levels
    # takes 1.1 to 1.2 times as long for each.
    @cached_property
    def drive_key(self) -> Hashable:
        """Equal for steps that differ only in phase, start and duration."""
        parts = self.rabi, self.offset_hz, self.field, self.coupling, self.envelopes, self.chirps
        return self.lit, fingerprint((*parts, self.line_couplings))

    @cached_property
    def key(self) -> Hashable:
        """Equal for steps that differ only in phase and start."""
        return self.drive_key, fingerprint(self.duration)

    def column(self, times: Array) -> Array:
        """Return times with the axes (time, point), so that they broadcast with the step."""
        return times.reshape(len(times), *[1] * (self.rank - 1), -1)

    def relative_field(self, time: Values = 0.0) -> Values:
        """Return the field, relative to that of an ideal square pulse."""
        field = self.field
        for envelope in self.envelopes:
            field = field * envelope(time)
        return field

    def chirp(self, time: Values) -> Values:
        """Return the laser phase's excursion from ``laser_phase``."""
        return sum(chirp(time) for chirp in self.chirps)

    def laser_phase(self, points: Points) -> Any:
        """Return the constant part of the laser phase φ, with a servo's step after the dark."""
        if not self.arm:
            return self.phase
        return self.phase + points.phase_step * self.after_dark

    def drive(self, points: Points, time: Values = 0.0) -> tuple[Array, Array]:
        """Return the Rabi frequency and the detuning from the shifted line, in rad/s.

        With F the relative field and p the ``rabi_exponent``, the intensity is |F|^(1/p), and

            Ω = α·rabi·coupling·F,      detuning = δ + offset - Δ - Δ_full·(|F|^(1/p) - 1).

        The full shift follows the intensity, while the step that compensates it stays put. Both
        arrays broadcast to the axes (time, variables..., point), given a ``column`` of times.
        """
        if not self.lit:
            return np.zeros(1), math.tau * (points.detuning_hz + self.offset_hz)
        field = self.relative_field(time)
        intensity = magnitude(field) ** (1 / self.rabi_exponent)
        excess_hz = points.full_light_shift_hz * (intensity - 1)
        detuning_hz = points.detuning_hz + (self.offset_hz - excess_hz) - points.light_shift_hz
        return points.area_scale * (self.rabi * self.coupling * field), math.tau * detuning_hz

    def line_drives(self, points: Points, time: Values = 0.0) -> list[Array]:
        """Return the Rabi frequency of each further line over its strength, in rad/s."""
        bare = points.area_scale * self.rabi * self.relative_field(time)
        return [bare * coupling for coupling in self.line_couplings]

    def rotation(self, points: Points) -> float:
        """Return about how many radians the state turns by, going by the step's midpoint."""
        rabi, detuning = self.drive(points, self.duration / 2)
        return float((self.duration * np.hypot(rabi, detuning)).max())

    def sample_times(self) -> Array:
        """Return a ``column`` of the midpoints of equal slices, which stand for the whole step."""
        count = SAMPLES if self.shaped else 1
        return self.column((np.arange(count)[:, None] + 0.5) / count * self.duration)


@dataclass(frozen=True, eq=False)
class PhononNumber:
    """A random whole number n that multiplies Ω by ``coupling(n)``, and jumps as time passes.

    It starts with a thermal (geometric) distribution of this ``mean``. It rises by one at
    ``rate·(n + 1)`` and falls by one at ``rate·n``, so it stays thermal while its mean grows.
    ``coupling`` must be smooth, and defined between the whole numbers too. ``line_couplings``
    take its place on each of a system's further lines.
    """

    coupling: Callable[[Array], Array]
    mean: Values
    rate: Values
    line_couplings: tuple[Callable[[Array], Array], ...] = ()

    @property
    def jumps(self) -> bool:
        """Whether it changes during a sequence."""
        return bool(np.any(self.rate))

    def picked(self, pick: Callable[[Values], float]) -> "PhononNumber":
        """Return the phonon number at one point, with the coupling of the clock's line alone."""
        function: Any = self.coupling  # a dataclass, whose fields are all numbers
        coupling = replace(function, **{name: pick(v) for name, v in vars(function).items()})
        return PhononNumber(coupling, pick(self.mean), pick(self.rate))

    def mean_at(self, time: Values) -> Values:
        """Return the mean of n at a time of the sequence."""
        return self.mean + self.rate * time


def thermal_levels(mean: float, tail: float) -> int:
    """Return how many values of n hold all of a thermal distribution but ``tail``.

    The chance of N phonons or more is (mean/(mean + 1))^N. One value is added as a margin.
    """
    if not mean:
        return 1
    return math.ceil(math.log(tail) / math.log(mean / (mean + 1))) + 1


def thermal_distribution(mean: Values, n: Array) -> Array:
    """Return the probability of n in a thermal distribution, mean^n/(mean + 1)^(n + 1)."""
    return np.asarray((mean / (mean + 1)) ** n / (mean + 1))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Steps, and the random quantities that signals are averaged over.

    ``weights`` has one axis for each variable that is constant during a shot, and a last
    axis for the points. How to average over the ``phonons`` is left to each engine. With a
    ``momentum``, the atom's motion is quantised, and is summed over at the end. ``lines`` are the
    further lines of a system. Each step of ``refinement`` asks every average for more values.
    """

    steps: tuple[Step, ...]
    weights: Array
    phonons: tuple[PhononNumber, ...] = ()
    momentum: Momentum | None = None
    lines: tuple[Neighbour, ...] = ()
    refinement: int = 0

    @property
    def random(self) -> bool:
        """Whether there is anything to average over."""
        return self.weights.ndim > 1 or bool(self.phonons or self.momentum)

    @property
    def light_ends(self) -> Values:
        """The time at which the last pulse ends."""
        return next((s.start + s.duration for s in reversed(self.steps) if s.lit), 0.0)

    def split(self) -> tuple[tuple[Step, ...], Step, tuple[Step, ...]]:
        """Return the steps before the first dark time, that step, and the steps after it."""
        dark = next(k for k, step in enumerate(self.steps) if step.is_dark_time)
        return self.steps[:dark], self.steps[dark], self.steps[dark + 1 :]

    @cached_property  # halves the time of a lock point of a hot ion
    def memo(self) -> dict[Hashable, Any]:
        """What engines have worked out from this schedule."""
        return {}

    def with_pulses(self, change: Callable[[Step], Step]) -> "Schedule":
        """Return the schedule with ``change`` applied to every pulse."""
        return replace(self, steps=tuple(change(s) if s.lit and s.lasts else s for s in self.steps))

    def at_rest(self) -> "Schedule":
        """Return the schedule of two levels in one beam, whose motion only moves their line.

        The level e has one recoil more than g, so the line rises by direction·doppler + recoil.
        """
        if self.momentum is None:
            return self
        doppler_hz, recoil_hz = self.momentum.doppler_hz, self.momentum.recoil_hz
        steps = (
            replace(s, offset_hz=s.offset_hz - s.direction * doppler_hz - recoil_hz)
            for s in self.steps
        )
        return replace(self, steps=tuple(steps), momentum=None)

    def with_variable(self, weights: Array) -> "Schedule":
        """Return the schedule with an independent variable on a new first axis.

        ``weights`` has the axes (value, point).
        """
        members = len(weights) * math.prod(self.weights.shape[:-1])
        if members > limits.ENSEMBLE_MEMBERS:
            raise InputError(
                f"imperfections need an average over {members} cases, past the limit of "
                f"{limits.ENSEMBLE_MEMBERS}. Use weaker noise, or raise tolerance."
            )
        steps = tuple(replace(step, rank=step.rank + 1) for step in self.steps)
        return replace(self, steps=steps, weights=self.leading(weights) * self.weights)

    def leading(self, values: Array) -> Array:
        """Put values with the axes (value, point) on the axis that a new variable would get."""
        return values.reshape(len(values), *[1] * (self.weights.ndim - 1), -1)

    def average(self, values: Array) -> Array:
        """Average an array over the variables' axes, which come just before its last axis."""
        if self.weights.ndim == 1:
            return values
        axes = tuple(range(-self.weights.ndim, -1))
        return np.asarray((values * self.weights).sum(axis=axes))


class Imperfection(Scannable):
    """Something that makes the atom see, or the clock read, other than what was programmed."""

    # Whether it has a Gaussian variable: one that all atoms of a shot share, or each atom's own.
    _variable: ClassVar[Literal["shot", "atom"] | None] = None
    # Whether it gives the schedule a momentum, which is then all that its variable moves.
    _moves: ClassVar[bool] = False
    # The numbers that, all at 0, leave nothing of it. There are none if no numbers do that.
    _sizes: ClassVar[tuple[str, ...]] = ()

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        """Return the schedule with this imperfection in it, at these values of its variable."""
        return schedule

    def _check(self, schedule: Schedule, points: Points) -> None:
        """Warn if the whole schedule breaks one of its assumptions, at any of a scan's points."""

    def _is_plain(self) -> bool:
        """Return whether ``Step.sample_times`` shows all that it does to a pulse's angle."""
        return True

    def _jumps(self) -> bool:
        """Return whether it adds a phonon number that jumps."""
        return False

    def _recoils(self) -> bool:
        """Return whether it gives the atom a recoil energy."""
        return False

    def _longest_useful_time(self) -> float:
        """Return the seconds after which it has left too little of a fringe to gain from."""
        return math.inf

    def _roughly(self) -> "Imperfection | None":
        """Return a quicker form with about the same effect on a fringe's height and scatter.

        That is None if it has next to no such effect, although it may well shift the fringe.
        """
        return self

    def _for_reference(
        self, duration: float, kept: "Sequence[Imperfection]"
    ) -> "Imperfection | None":
        """Return a form that the reference engine solves quickly, or None to be left out.

        The sequence lasts for ``duration``, and the earlier imperfections have become ``kept``.
        """
        return self

    def _swaps(self, stage: Literal["preparation", "detection"]) -> tuple[Values, Values]:
        """Return the chances that g is taken for e at this stage of a shot, and e for g."""
        return 0.0, 0.0
