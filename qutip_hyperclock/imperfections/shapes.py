"""Pulses that are not square."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.schedule import Imperfection, Profile, Schedule, Step
from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError

_GAUSSIAN_MEAN = math.sqrt(math.tau) / 6 * math.erf(3 / math.sqrt(2))

# Functions of the fraction of the pulse that has passed, each with a mean of 1.
_SHAPES: dict[str, Callable[[Any], Any]] = {
    "sine": lambda s: np.pi / 2 * np.sin(np.pi * s),
    "hann": lambda s: 1 - np.cos(math.tau * s),
    "blackman": lambda s: 1 + (0.08 * np.cos(2 * math.tau * s) - 0.5 * np.cos(math.tau * s)) / 0.42,
    "gaussian": lambda s: np.exp(-18 * (s - 0.5) ** 2) / _GAUSSIAN_MEAN,
}


@dataclass(frozen=True)
class _Named:
    name: str
    duration: float

    def __call__(self, time: Any) -> Any:
        return _SHAPES[self.name](time / self.duration)


@dataclass(frozen=True)
class _Constant:
    value: float

    def __call__(self, time: Any) -> Any:
        return np.full(np.shape(time), self.value)


@dataclass(frozen=True)
class _Polyline:
    """Straight lines through ``values`` at ``times``, scaled to a mean of 1."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        times, values = np.array(self.times), np.array(self.values)
        area = np.diff(times) @ (values[1:] + values[:-1]) / 2
        return times, values * (times[-1] / area)

    def __call__(self, time: Any) -> Any:
        return np.interp(time, *self._table)


def _with_envelope(step: Step, envelope: Profile, knots: Sequence[float] = ()) -> Step:
    """Return the step with one more envelope, and still its own area."""
    step = replace(step, envelopes=(*step.envelopes, envelope), knots=(*step.knots, *knots))
    if len(step.envelopes) == 1:
        return step
    # Each envelope has a mean of 1, but their product does not.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    widths = np.diff(step.edges)
    times = step.edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
    mean = widths @ step.relative_field(times) @ weights / (2 * step.duration)
    if mean <= 0:
        raise InputError("imperfections holds envelopes whose product has no positive area.")
    return replace(step, envelopes=(*step.envelopes, _Constant(float(step.field / mean))))


@dataclass(frozen=True)
class PulseShape(Imperfection):
    """An envelope on the field of every pulse, which keeps its duration and its area.

    The full light shift follows the intensity, and the compensating frequency step does
    not. ``full_light_shift_hz`` is the shift under the square pulse of the same area.

    Parameters
    ----------
    envelope
        ``"sine"``, ``"hann"`` (sine squared), ``"blackman"`` or ``"gaussian"`` (cut at ±3σ);
        or samples of the field, evenly spaced from the pulse's start to its end and joined
        by straight lines. A negative sample is a field whose phase is turned by π.
    """

    envelope: str | Sequence[float]

    def __post_init__(self) -> None:
        if isinstance(self.envelope, str):
            checks.choice("envelope", self.envelope, _SHAPES)
            return
        samples = checks.reals("envelope", self.envelope, -1e100, 1e100)
        most = limits.ENVELOPE_SAMPLES
        if samples.ndim != 1 or not 2 <= samples.size <= most or np.abs(samples).max() < 1e-100:
            raise InputError(
                f"envelope={checks.shown(self.envelope)} must be a shape's name, "
                f"or a list of 2 to {most} samples that are not all zero."
            )
        if (samples[1:] + samples[:-1]).sum() <= 1e-9 * np.abs(samples).sum():
            raise InputError(
                f"envelope={checks.shown(self.envelope)} must have a positive area, "
                "since it is scaled to the area of each pulse."
            )
        checks.settle(self, envelope=tuple(samples.tolist()))

    def _apply(self, schedule: Schedule) -> Schedule:
        return schedule.with_pulses(self._shape)

    def _shape(self, step: Step) -> Step:
        if isinstance(self.envelope, str):
            return _with_envelope(step, _Named(self.envelope, step.duration))
        times, samples = np.linspace(0, step.duration, len(self.envelope)), np.array(self.envelope)
        # The intensity has a kink where the field changes sign.
        k = np.flatnonzero(np.sign(samples[:-1]) * np.sign(samples[1:]) < 0)
        zeros = times[k] + times[1] * samples[k] / (samples[k] - samples[k + 1])
        line = _Polyline(tuple(times.tolist()), tuple(self.envelope))
        return _with_envelope(step, line, [*line.times, *zeros.tolist()])


@dataclass(frozen=True)
class RiseTime(Imperfection):
    """The field of every pulse ramps linearly up, and down again, within its duration.

    The plateau is raised to keep the area. The light shift behaves as for ``PulseShape``.

    Parameters
    ----------
    duration
        Seconds from zero to the plateau; at most half of the shortest pulse.
    """

    duration: float

    def __post_init__(self) -> None:
        checks.settle(self, duration=checks.seconds("duration", self.duration, zero=True))

    def _apply(self, schedule: Schedule) -> Schedule:
        return schedule.with_pulses(self._ramp) if self.duration else schedule

    def _ramp(self, step: Step) -> Step:
        if 2 * self.duration > step.duration * (1 + checks.ROUNDING):
            raise InputError(
                f"RiseTime(duration={self.duration}) does not fit twice in a pulse of "
                f"{step.duration:g} s."
            )
        rise = min(self.duration, step.duration / 2)
        times = 0.0, rise, step.duration - rise, step.duration
        return _with_envelope(step, _Polyline(times, (0.0, 1.0, 1.0, 0.0)), times)
