"""The predicted instability: the noise of counting, of the intensity and of the laser."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import LaserNoise, coloured_density, has_features
from ..clock.played import as_run
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol
from ..support import checks, model_warnings, text
from ..support.types import Array, Values
from .laser_checks import check_coverage, warn_if_extrapolated, warn_if_unlockable
from .legendre_panels import PanelSeries, weighted_sum
from .linearisation import Linearisation, linearise, shot_starts

# The Dick sum begins with this many harmonics, and doubles them until what is left could add no
# more than a share of the total. A user's spectrum may hide a peak, so it begins with more.
_POWER_LAW_HARMONICS = 128
_SPECTRUM_HARMONICS = 4096
_MOST_HARMONICS = 2**17
_DICK_TOLERANCE = 1e-5
# Where the density beyond the last harmonic is sampled, in multiples of it: twelve octaves.
_STEPS_PER_OCTAVE = 8
_BEYOND = 2.0 ** np.arange(0, 12, 1 / _STEPS_PER_OCTAVE)


@dataclass(frozen=True, repr=False)
class Instability(text.Readable):
    """Fractional Allan deviations at 1 s. At an averaging time t they are 1/√t as large.

    They hold at times well beyond the servo's response, which ``closed_loop`` includes.

    Attributes
    ----------
    projection_noise
        From counting a finite number of atoms, errors of preparation and detection included.
    dick
        From the laser's noise, which the gaps between interrogations alias.
    cycle_time
        The seconds that all of a protocol's shots take, dead times included.
    intensity_noise
        From what changes between shots and is common to all atoms, as the intensity does.
    detection_noise
        From the detector's own noise.
    """

    projection_noise: Values
    dick: Values
    cycle_time: Values
    intensity_noise: Values = 0.0
    detection_noise: Values = 0.0

    @property
    def total(self) -> Values:
        """The contributions, added in quadrature."""
        variance = self.projection_noise**2 + self.dick**2
        deviation: Values = (variance + self.intensity_noise**2 + self.detection_noise**2) ** 0.5
        return deviation

    def __str__(self) -> str:
        parts = {"projection noise": self.projection_noise, "Dick effect": self.dick}
        if np.any(self.intensity_noise):
            parts["intensity noise"] = self.intensity_noise
        if np.any(self.detection_noise):
            parts["detection noise"] = self.detection_noise
        listed = ", ".join(f"{name} {text.number(value, 3)}" for name, value in parts.items())
        cycle = text.number(self.cycle_time, 4)
        return f"{text.number(self.total, 3)} at 1 s ({listed}), with a cycle of {cycle} s"


@model_warnings.once
def instability(protocol: Protocol | str, clock: Clock) -> Instability:
    """Predict a protocol's instability on a clock, at the expected conditions.

    Projection noise and intensity noise come from the scatter of each shot's count, and the
    slope at the true lock point. The Dick effect aliases the laser's noise at all harmonics
    of the whole cycle. The protocol keeps its own timing, whatever the clock's ``tau`` and
    ``dark_time``. The clock's light shifts are not rescaled for another ``tau``, and a warning says
    so. A scanned protocol gives arrays, which are worked out one member at a time.

    Parameters
    ----------
    protocol
        What is run, which may be a scan, or a name at the clock's timing. It needs a lock point.
    clock
        Its conditions, atoms, dead time and laser are used, but not its servo.

    Returns
    -------
    Instability
        Fractional Allan deviations at 1 s.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> print(f"{hc.stability.instability(hr3, clock).total:.2e}")
    3.26e-16
    """
    protocol = named(protocol, clock)
    conditions = checks.instance("clock", clock, Clock).conditions
    warn_of_other_intensity(clock, checks.instance("protocol", protocol, Protocol))

    def predict(member: Protocol) -> Instability:
        linear = linearise(as_run(member, clock), conditions)
        warn_if_unlockable(member, clock)
        return predict_instability(clock, linear)

    return over_members(protocol, predict)


def over_members(protocol: Protocol, predict: Callable[[Protocol], Instability]) -> Instability:
    """Return a prediction for one protocol, or its fields as arrays over the members of a scan."""
    if not protocol.shape:
        return predict(protocol)
    members = [astuple(predict(protocol[k])) for k in np.ndindex(protocol.shape)]
    fields = np.transpose(members)  # (field, member)
    return Instability(*fields.reshape(-1, *protocol.shape))


def predict_instability(clock: Clock, linear: Linearisation) -> Instability:
    """Return the instability of a protocol that is already linearised."""
    starts, cycle = shot_starts(linear.protocol, clock.dead_time)
    warn_if_extrapolated(clock, cycle / len(starts))
    g = weighted_sum(linear.responses, linear.gains_hz, starts)
    dick = math.sqrt(dick_variance(g, g.integral, cycle, clock.laser))
    return replace(counting_noise(clock, linear, cycle), dick=dick)


def counting_noise(clock: Clock, linear: Linearisation, cycle: float) -> Instability:
    """Return the instability under a perfect laser, if all shots are run once in ``cycle`` seconds.

    The fraction that is counted of N atoms, whose common P_g has the mean p and the variance s,
    has the variance p(1 - p)/N + s(1 - 1/N). These are the projection noise and the intensity
    noise, and the detector adds its own. Shots are independent, so each gives
    t·σ² = cycle·Σ gain²·variance/ν², where a shot's gain is the hertz that a unit of its P_g
    stands for.
    """
    p, atoms = linear.probabilities, clock.atoms
    shared = linear.scatter if atoms > 1 else np.zeros(len(p))

    def deviation(variances: Array) -> float:
        return math.sqrt(linear.gains_hz**2 @ variances * cycle) / clock.frequency_hz

    return Instability(
        projection_noise=deviation(p * (1 - p) / atoms),
        dick=0.0,
        cycle_time=cycle,
        intensity_noise=deviation(shared * (1 - 1 / atoms)),
        detection_noise=deviation(np.full(len(p), clock.detection_noise**2)),
    )


def dick_weights(protocol: Protocol, clock: Clock, count: int) -> tuple[Array, Array]:
    """Return the first harmonics of the cycle in Hz, and |G(f)/G(0)|² at each."""
    linear = linearise(protocol, clock.conditions)
    starts, cycle = shot_starts(protocol, clock.dead_time)
    g = weighted_sum(linear.responses, linear.gains_hz, starts)
    harmonics_hz = np.arange(1, count + 1) / cycle
    return harmonics_hz, _alias_weights(g, g.integral, harmonics_hz)


def _alias_weights(g: PanelSeries, area: float, frequency_hz: Array) -> Array:
    """Return |G(f)/area|², where G is the Fourier transform of a whole cycle's g."""
    return np.abs(g.transform(frequency_hz) / area) ** 2


def dick_variance(g: PanelSeries, area: float, cycle: float, noise: LaserNoise) -> float:
    """Return t·σ², the sum over m ≥ 1 of |G(m/cycle)/area|² · S_y(m/cycle).

    ``area`` is ∫g dt of one clock, whereas ``g`` may be the difference between two clocks'. By
    Parseval's theorem the weights of all harmonics add up to (cycle·∫g² - (∫g)²)/(2·area²). That
    settles white noise, and tells how much weight the harmonics not yet summed still hold.
    """
    remaining = max((cycle * g.square_integral - g.integral**2) / (2 * area**2), 0.0)
    total = noise.white * remaining
    if not (noise.flicker or noise.random_walk or has_features(noise)):
        return total

    weights = np.empty(0)
    last = _SPECTRUM_HARMONICS if has_features(noise) else _POWER_LAW_HARMONICS
    while True:
        harmonics_hz = np.arange(len(weights) + 1, last + 1) / cycle
        added = _alias_weights(g, area, harmonics_hz)
        weights = np.append(weights, added)
        total += float(added @ coloured_density(noise, harmonics_hz))
        remaining = max(remaining - added.sum(), 0.0)
        beyond = coloured_density(noise, harmonics_hz[-1] * _BEYOND)
        highest = beyond.max()
        if has_features(noise):  # a line may lie between those samples
            table = noise._features
            highest = table.values[table.knots_hz > harmonics_hz[-1]].max(initial=highest)
        if remaining * highest <= _DICK_TOLERANCE * total or last >= _MOST_HARMONICS:
            break
        last *= 2

    # Weights that fall as 1/f² have half of what remains below twice the last harmonic.
    total = float(total + remaining * beyond[_STEPS_PER_OCTAVE])
    if isinstance(noise.spectrum, tuple):
        harmonics_hz = np.append(np.arange(1, last + 1), 2 * last) / cycle
        check_coverage(noise.spectrum, harmonics_hz, np.append(weights, remaining), total)
    return total
