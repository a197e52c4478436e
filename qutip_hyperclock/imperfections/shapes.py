"""Pulses that are not square."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..model.quantities import declared
from ..model.scans import divisor
from ..model.schedule import SAMPLES, Imperfection, Profile, Schedule, Step
from ..support import checks, limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values

# The Gaussian is cut at ±3σ, so σ is 1/6 of the pulse and 1/(2σ²) is 18.
_GAUSSIAN_MEAN = math.sqrt(math.tau) / 6 * math.erf(3 / math.sqrt(2))

# Functions of the fraction of the pulse that has passed, each with a mean of 1.
_SHAPES: dict[str, Callable[[Values], Values]] = {
    "sine": lambda s: np.pi / 2 * np.sin(np.pi * s),
    "hann": lambda s: 1 - np.cos(math.tau * s),
    "blackman": lambda s: 1 + (0.08 * np.cos(2 * math.tau * s) - 0.5 * np.cos(math.tau * s)) / 0.42,
    "gaussian": lambda s: np.exp(-18 * (s - 0.5) ** 2) / _GAUSSIAN_MEAN,
}

# The Gauss-Legendre nodes that give the area of a product of envelopes, in each smooth stretch.
_AREA_NODES = 32
# Samples may have any scale within this factor of 1, where their sums and ratios stay floats.
_SAMPLE_SCALE = 1e100
# An area below this fraction of the samples' size is what rounding leaves of an area of zero.
_LEAST_AREA = 1e-9
# Two phases are the same if the sine of half their difference is below this.
_SAME_PHASE = 1e-12


@dataclass(frozen=True, eq=False)
class AreaKept:
    """An envelope that leaves its pulse's area as it is: a function of the fraction passed."""

    shape: Callable[[Values], Values]
    duration: Values
    scale: Values = 1.0

    def __call__(self, time: Values) -> Values:
        """Return the factor on the field."""
        return self.scale * self.shape(time / divisor(self.duration))


@dataclass(frozen=True)
class _Named:
    name: str

    def __call__(self, fraction: Values) -> Values:
        return _SHAPES[self.name](fraction)


@dataclass(frozen=True, eq=False)
class _Polyline:
    """Straight lines through evenly spaced samples."""

    samples: Array

    def __call__(self, fraction: Values) -> Values:
        return np.interp(fraction, np.linspace(0, 1, len(self.samples)), self.samples)


def with_envelope(step: Step, shape: Profile, knots: Sequence[Values] = ()) -> Step:
    """Return the step with one more envelope, whose mean is 1, and still its own area."""
    step = replace(step, knots=(*step.knots, *knots))
    envelope = AreaKept(shape, step.duration)
    if others := [other for other in step.envelopes if isinstance(other, AreaKept)]:
        # Each envelope has a mean of 1, but their product does not.
        area = _area(step, [*others, envelope])
        if np.any((area <= 0) & (step.duration > 0)):
            raise InputError("imperfections holds envelopes whose product has no positive area.")
        envelope = replace(envelope, scale=step.duration / np.where(area > 0, area, 1))
    return replace(step, envelopes=(*step.envelopes, envelope))


def _area(step: Step, envelopes: Sequence[Profile]) -> Array:
    """Return the integral of the envelopes' product over a step, in seconds: (point,)."""
    nodes, weights = np.polynomial.legendre.leggauss(_AREA_NODES)
    widths = np.diff(step.edges, axis=0)  # (stretch, point)
    area = np.zeros(1)
    for node, weight in zip(nodes, weights / 2, strict=True):
        times = step.edges[:-1] + widths * (node + 1) / 2
        product = math.prod(envelope(times) for envelope in envelopes)
        area = area + weight * (widths * product).sum(axis=0)
    return area


@declared()
class PulseShape(Imperfection):
    """An envelope on the field of every pulse, which keeps its duration and its area.

    The full light shift follows the intensity, and the compensating frequency step does
    not. ``full_light_shift_hz`` is the shift under the square pulse of the same area.

    Each pulse has an envelope of its own, so ``180 90`` is not the light of ``270``. Touching
    pulses of one phase therefore give a ``ModelWarning``.

    Parameters
    ----------
    envelope
        ``"sine"``, ``"hann"`` (sine squared), ``"blackman"`` or ``"gaussian"`` (cut at ±3σ);
        or samples of the field, evenly spaced from the pulse's start to its end and joined
        by straight lines. A negative sample is a field whose phase is turned by π.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.PulseShape("hann")
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")  # the area is kept
    1.0000
    """

    envelope: str | Sequence[float]

    def __post_init__(self) -> None:
        if isinstance(self.envelope, str):
            checks.settle(self, envelope=checks.word("envelope", self.envelope, _SHAPES))
            return
        samples = checks.reals("envelope", self.envelope, -_SAMPLE_SCALE, _SAMPLE_SCALE)
        most = limits.ENVELOPE_SAMPLES
        is_list = samples.ndim == 1 and 2 <= samples.size <= most
        if not is_list or np.abs(samples).max() < 1 / _SAMPLE_SCALE:
            raise InputError(
                f"envelope={checks.shown(self.envelope)} must be a shape's name, "
                f"or a list of 2 to {most} samples that are not all zero."
            )
        if (samples[1:] + samples[:-1]).sum() <= _LEAST_AREA * np.abs(samples).sum():
            raise InputError(
                f"envelope={checks.shown(self.envelope)} must have a positive area, "
                "since it is scaled to the area of each pulse."
            )
        checks.settle(self, envelope=tuple(samples.tolist()))

    def _is_plain(self) -> bool:
        # With two sample times or more on each straight line, no spike can hide between them.
        return isinstance(self.envelope, str) or len(self.envelope) <= SAMPLES // 2

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        for a, b in pairwise(step for step in schedule.steps if step.lasts or not step.lit):
            touching = a.lit and b.lit and a.direction == b.direction
            if touching and np.all(np.abs(np.sin((a.phase - b.phase) / 2)) < _SAME_PHASE):
                model_warnings.warn(
                    "PulseShape gives each pulse its own envelope, also where two of one phase "
                    "touch. If they are one pulse in your laboratory, write them as one. "
                    "If they are two, put Dark(0) between them."
                )
        if isinstance(self.envelope, str):
            named = _Named(self.envelope)
            return schedule.with_pulses(lambda step: with_envelope(step, named))
        samples = np.array(self.envelope)
        line = _Polyline(samples / np.mean((samples[1:] + samples[:-1]) / 2))
        fractions = _kinks(samples).tolist()
        return schedule.with_pulses(
            lambda step: with_envelope(step, line, [f * step.duration for f in fractions])
        )


def _kinks(samples: Array) -> Array:
    """Return the fractions of a pulse at which the drive has a kink.

    The field has one at each sample, and the intensity has another where the field changes sign.
    """
    k = np.flatnonzero(np.sign(samples[:-1]) * np.sign(samples[1:]) < 0)
    crossings = k + samples[k] / (samples[k] - samples[k + 1])
    return np.append(np.arange(len(samples)), crossings) / (len(samples) - 1)
