"""The predicted instability: projection noise, the Dick effect and intensity noise."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from ..analysis.experiment import Experiment
from ..clock.description import Clock
from ..clock.laser_noise import LaserNoise, coloured_density
from ..clock.timing import warn_of_other_intensity
from ..model.points import Points
from ..model.protocol import Protocol, Shot
from ..support import checks, model_warnings, text
from ..support.types import Array, Values
from .laser_checks import check_coverage, warn_if_extrapolated, warn_if_unlockable
from .linearisation import Linearisation, linearise, shot_starts
from .sensitivity import Sensitivity, square_integral, weighted_sum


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
    """

    projection_noise: Values
    dick: Values
    cycle_time: Values
    intensity_noise: Values = 0.0

    @property
    def total(self) -> Values:
        """The three contributions, added in quadrature."""
        return (self.projection_noise**2 + self.dick**2 + self.intensity_noise**2) ** 0.5

    def __str__(self) -> str:
        parts = {"projection noise": self.projection_noise, "Dick effect": self.dick}
        if np.any(self.intensity_noise):
            parts["intensity noise"] = self.intensity_noise
        listed = ", ".join(f"{name} {text.number(value, 3)}" for name, value in parts.items())
        cycle = text.number(self.cycle_time, 4)
        return f"{text.number(self.total, 3)} at 1 s ({listed}), with a cycle of {cycle} s"


@model_warnings.once
def instability(protocol: Protocol, clock: Clock) -> Instability:
    """Predict a protocol's instability on a clock, at the expected conditions.

    Projection noise and intensity noise come from the scatter of each shot's count, and the
    slope at the true lock point. The Dick effect aliases the laser's noise at all harmonics
    of the whole cycle. The protocol keeps its own timing, whatever the clock's ``tau`` and
    ``dark_time``. The clock's light shifts are not rescaled for another ``tau``, and a warning says
    so. A scanned protocol gives arrays, which are worked out one member at a time.

    Parameters
    ----------
    protocol
        The protocol.
    clock
        The clock.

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
    conditions = checks.instance("clock", clock, Clock).conditions
    warn_of_other_intensity(clock, checks.instance("protocol", protocol, Protocol))
    if not protocol.shape:
        return predict(protocol, clock, linearise(protocol, conditions))
    members = [astuple(instability(protocol[k], clock)) for k in np.ndindex(protocol.shape)]
    return Instability(*np.moveaxis(np.reshape(members, (*protocol.shape, 4)), -1, 0))


def predict(protocol: Protocol, clock: Clock, locked: Linearisation) -> Instability:
    """Return the instability of a protocol that is already linearised."""
    *starts, cycle = shot_starts(protocol, clock.dead_time).tolist()
    warn_if_unlockable(protocol, clock, cycle)
    warn_if_extrapolated(clock, cycle / len(starts))
    p, atoms = locked.probabilities, clock.atoms
    # The count of N atoms whose common P scatters has the variance
    # mean(P)·(1 - mean(P))/N + variance(P)·(1 - 1/N).
    common = np.zeros(len(p))
    if atoms > 1:
        common = np.hstack(
            [scatter(s, locked.experiment, locked.at[s.loop]) for s in protocol.shots]
        )

    def deviation(variances: Array) -> float:
        return math.sqrt(locked.gains_hz**2 @ variances * cycle) / clock.frequency_hz

    weighting = weighted_sum(locked.responses, locked.gains_hz, np.array(starts))
    return Instability(
        deviation(p * (1 - p) / atoms),
        math.sqrt(_dick_variance(weighting, cycle, clock.laser)),
        cycle,
        deviation(common * (1 - 1 / atoms)),
    )


def dick_weights(protocol: Protocol, clock: Clock, count: int) -> tuple[Array, Array]:
    """Return the first harmonics of the cycle in Hz, and |G(f)/G(0)|² at each."""
    locked = linearise(protocol, clock.conditions)
    *starts, cycle = shot_starts(protocol, clock.dead_time).tolist()
    g = weighted_sum(locked.responses, locked.gains_hz, np.array(starts))
    frequencies = np.arange(1, count + 1) / cycle
    return frequencies, np.abs(g.transform(frequencies) / g.integral) ** 2


def scatter(shot: Shot, experiment: Experiment, points: Points) -> Array:
    """Return the variance of a shot's P_g from one cycle to the next, at each point."""
    weights, experiments = zip(*experiment.shots(shot, points), strict=True)
    if len(weights) == 1:
        return np.zeros(points.size)
    p = np.array([e.probabilities([shot], points)[0] for e in experiments])
    return np.asarray(np.dot(weights, (p - np.dot(weights, p)) ** 2))


def _dick_variance(g: Sensitivity, cycle: float, noise: LaserNoise) -> float:
    """Return t·σ², the sum over m ≥ 1 of |G(m/cycle)/G(0)|² · S_y(m/cycle)."""
    # Parseval's theorem sums all harmonics at once. That settles white noise, and tells
    # how much weight the harmonics not yet summed still hold.
    remaining = max((cycle * square_integral(g) / g.integral**2 - 1) / 2, 0.0)
    total = noise.white * remaining
    if not (noise.flicker or noise.random_walk or noise.spectrum):
        return total
    first, last = 1, 4096 if noise.spectrum else 128  # a user's spectrum may hide a peak
    weights = np.empty(0)
    while True:
        frequencies = np.arange(first, last + 1) / cycle
        weights = np.append(weights, np.abs(g.transform(frequencies) / g.integral) ** 2)
        total += float(weights[first - 1 :] @ coloured_density(noise, frequencies))
        remaining = max(remaining - weights[first - 1 :].sum(), 0.0)
        beyond = coloured_density(noise, frequencies[-1] * 2.0 ** np.arange(0, 12, 0.125))
        if remaining * beyond.max() <= 1e-5 * total or last >= 2**17:
            break
        first, last = last + 1, 2 * last
    total = float(total + remaining * beyond[8])  # its mean frequency is about double
    if isinstance(noise.spectrum, tuple):
        harmonics = np.append(np.arange(1, last + 1), 2 * last) / cycle
        check_coverage(noise.spectrum, harmonics, np.append(weights, remaining), total)
    return total
