"""The predicted instability: quantum projection noise and the Dick effect."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.conditions import Conditions
from ..model.protocol import Protocol
from ..support import checks
from .assumptions import check_coverage, warn_if_unlockable
from .clock import Clock
from .noise import LaserNoise, coloured_density
from .response import Locked, Sensitivity, linearise, shot_starts, square_integral, weighted_sum


@dataclass(frozen=True)
class Instability:
    """Fractional Allan deviations at 1 s. At an averaging time t they are 1/√t as large.

    They hold at times well beyond the servo's response, which takes several ``cycle_time``:
    the seconds that all of a protocol's shots take, dead times included.
    """

    projection_noise: float
    dick: float
    cycle_time: float

    @property
    def total(self) -> float:
        """The two contributions, added in quadrature."""
        return math.hypot(self.projection_noise, self.dick)

    def __str__(self) -> str:
        return (
            f"{self.total:.3g} at 1 s (projection noise {self.projection_noise:.3g}, "
            f"Dick effect {self.dick:.3g}), with a cycle of {self.cycle_time:.4g} s"
        )


def instability(protocol: Protocol, clock: Clock) -> Instability:
    """Predict a protocol's instability on a clock, at the expected conditions.

    Projection noise comes from each shot's probability and the slope at the true lock
    point. The Dick effect aliases the laser's noise at all harmonics of the whole cycle.
    The protocol keeps its own timing, whatever the clock's ``tau`` and ``dark_time``.
    """
    conditions = Conditions.read(checks.instance("clock", clock, Clock).conditions)
    return predict(protocol, clock, linearise(protocol, conditions))


def predict(protocol: Protocol, clock: Clock, locked: Locked) -> Instability:
    """Return the instability of a protocol that is already linearised."""
    *starts, cycle = shot_starts(protocol, clock.dead_time).tolist()
    warn_if_unlockable(protocol, clock, cycle)
    p = locked.probabilities
    variance_hz2 = locked.gains_hz**2 @ (p * (1 - p)) / clock.atoms
    weighting = weighted_sum(locked.responses, locked.gains_hz, np.array(starts))
    return Instability(
        math.sqrt(variance_hz2 * cycle) / clock.frequency_hz,
        math.sqrt(_dick_variance(weighting, cycle, clock.laser)),
        cycle,
    )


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
