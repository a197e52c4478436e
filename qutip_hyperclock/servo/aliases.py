"""The frequencies at which a laser's noise reaches a clock that looks at it once a cycle.

Such a clock cannot tell the frequency u from u + m, in cycles⁻¹, for any whole number m. The terms
with m ≠ 0 are called aliases, and come in pairs ±m about the harmonics of the cycle. This module
chooses the harmonics that matter, and a grid of u that resolves the lines among them.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..clock.laser_noise import LaserNoise, falling_density, has_features
from ..clock.tabulated_density import HIGHEST_HZ
from ..support.types import Array
from . import allan


class Accuracy(NamedTuple):
    """How finely a loop is solved.

    Attributes
    ----------
    per_decade
        The frequencies in each decade of ``allan.frequencies``.
    halvings
        How often that grid may be halved about a line.
    rounds
        How often the loop is averaged over its own noise, the first time for a straight fringe.
    nodes
        The values of u at which what is smooth in u is worked out. A spline joins them.
    reach
        Power laws are summed up to this over the briefest feature of a cycle.
    harmonics
        About the most harmonics that any other spectrum is summed over.
    thinning
        As for ``allan.frequencies``.
    """

    per_decade: int
    halvings: int
    rounds: int
    nodes: int
    reach: float
    harmonics: int
    thinning: int = 1


FINE = Accuracy(per_decade=48, halvings=24, rounds=8, nodes=9, reach=4, harmonics=4096)
"""For a prediction that is reported."""
MEDIUM = FINE._replace(per_decade=16, nodes=5, thinning=4)
"""For a recommended timing. It gives the time to a target within 1% of that."""
COARSE = Accuracy(per_decade=4, halvings=0, rounds=3, nodes=4, reach=1, harmonics=256, thinning=4)
"""For screening many timings."""
DRAWN = FINE._replace(halvings=0, nodes=17, reach=32)
"""For drawing noise at random."""

_MOST_POWER_LAW_HARMONICS = 4096
# Up to here, every harmonic is a candidate. Beyond, those are that lie at the spectrum's knots.
_EVERY_HARMONIC = 8192
# Shots pass no noise far above the Rabi frequency, but the clock's output does. It counts for this
# much when harmonics are chosen, since it averages down faster than what the shots pass.
_OUTPUT_SHARE = 1e-3
# A harmonic has a line if the density about it varies by this part of its highest value.
_LINE_CONTRAST = 0.1
_MOST_LINES = 64
# The grid is halved where the noise changes by this part of itself between neighbours.
_STEEP = 0.12
_MOST_FREQUENCIES = 3000
_NARROWEST = 1e-9  # interval of u


class Aliases:
    """A laser's noise other than white, sorted by how it depends on u.

    Attributes
    ----------
    nodes
        A few even values of u, from 0 to 1/2.
    smooth, smooth_densities
        The m whose density is smooth in u, and that density in 1/Hz: (node, alias). Where one
        harmonic stands for several, it has the density of them all.
    sharp
        The other m. The first is 0, whose density may diverge, and the rest hold lines.
    frequencies
        The grid of u, in cycles⁻¹.
    """

    def __init__(
        self, noise: LaserNoise, cycle: float, briefest: float, rabi_hz: float, accuracy: Accuracy
    ) -> None:
        """Take the seconds of a cycle and of its briefest interrogation or gap."""
        self._noise = noise
        self._cycle = cycle
        self._rabi_hz = rabi_hz
        self._table = None
        lined = np.zeros(0)
        if has_features(noise):
            self._table = noise._features.including(np.arange(1, _EVERY_HARMONIC) / cycle)
            harmonics, stands_for, lined = self._important_harmonics(accuracy.harmonics)
        else:
            count = min(math.ceil(accuracy.reach * cycle / briefest), _MOST_POWER_LAW_HARMONICS)
            harmonics = np.arange(1.0, count + 1 if noise.flicker or noise.random_walk else 1)
            stands_for = np.ones(len(harmonics))

        self.nodes = np.linspace(0, 0.5, accuracy.nodes)
        self.smooth = np.concatenate([harmonics, -harmonics])
        at_nodes = self._density(np.abs(self.nodes[:, None] + self.smooth) / cycle)
        self.smooth_densities = at_nodes * np.tile(stands_for, 2)
        self.sharp = np.concatenate([[0], lined, -lined])
        self.frequencies = allan.frequencies(accuracy.per_decade, accuracy.thinning)
        if self._table:
            self._resolve_lines(accuracy.halvings)

    def spline(self, u: Array) -> Array:
        """Return the matrix (frequency, node) that takes values at the ``nodes`` to those at u."""
        return np.asarray(_through_nodes(len(self.nodes))(u))

    def sharp_densities(self, u: Array) -> Array:
        """Return the density of each ``sharp`` term in 1/Hz: (frequency, alias).

        It is the mean over the cell about each of the rising u, so no line is stepped over. The
        direct term is left at 0 for u = 0, where it is only a constant offset.
        """
        frequency_hz = np.abs(u[:, None] + self.sharp) / self._cycle
        density = falling_density(self._noise, np.where(frequency_hz > 0, frequency_hz, np.inf))
        if self._table:
            edges = np.concatenate([u[:1], (u[:-1] + u[1:]) / 2, [0.5]])
            ends_hz = np.abs(edges[:, None] + self.sharp) / self._cycle
            low_hz, high_hz = np.sort([ends_hz[:-1], ends_hz[1:]], axis=0)
            density += np.where(frequency_hz > 0, self._table.mean_between(low_hz, high_hz), 0)
        return density

    def _density(self, frequency_hz: Array) -> Array:
        density = falling_density(self._noise, frequency_hz)
        return density + self._table(frequency_hz) if self._table else density

    def _passed(self, harmonics: Array) -> Array:
        """Return roughly the part of the noise at these harmonics that reaches the clock."""
        by_shots = 1 / (1 + (harmonics / (self._cycle * self._rabi_hz)) ** 2)
        return np.asarray((by_shots + _OUTPUT_SHARE) / harmonics**2)

    def _important_harmonics(self, most: int) -> tuple[Array, Array, Array]:
        """Return the smooth harmonics, how many each stands for, and the harmonics with lines."""
        assert self._table
        knots_hz, cycle = self._table.knots_hz, self._cycle
        knots_hz = knots_hz[knots_hz * cycle > 0.5]
        nearest = np.maximum(np.rint(knots_hz * cycle), 1)
        every = np.arange(1.0, min(_EVERY_HARMONIC, HIGHEST_HZ * cycle + 2))
        harmonics = np.union1d(every, nearest)
        # One that lies beside a gap stands for half of it.
        spans = np.gradient(harmonics)

        # The least and the greatest density within half a harmonic of each.
        samples = self._table((harmonics[:, None] + [-0.5, 0, 0.5]) / cycle)
        least, greatest = samples.min(axis=1), samples.max(axis=1)
        owners, at_knots = np.searchsorted(harmonics, nearest), self._table(knots_hz)
        np.minimum.at(least, owners, at_knots)
        np.maximum.at(greatest, owners, at_knots)
        floor = falling_density(self._noise, harmonics / cycle)
        passed = self._passed(harmonics)

        has_line = greatest - least > _LINE_CONTRAST * (greatest + floor + self._noise.white)
        strongest = np.argsort(-(greatest - least) * passed * has_line)[:_MOST_LINES]
        lined = strongest[has_line[strongest]]
        importance = (greatest + floor) * passed * spans
        importance[lined] = 0
        kept, chances = _sampled(importance, most)
        return harmonics[kept], spans[kept] / chances, harmonics[lined]

    def _resolve_lines(self, halvings: int) -> None:
        """Halve the grid's intervals wherever the direct term or the aliases change steeply."""
        passed = self._passed(np.abs(self.sharp[1:]))
        floors = self.smooth_densities.mean(axis=0) @ self._passed(np.abs(self.smooth))
        for _ in range(halvings):
            u = self.frequencies
            densities = self.sharp_densities(u)
            direct, aliased = densities[:, 0], densities[:, 1:] @ passed + floors
            levels = np.array([direct, aliased]) + self._noise.white
            steep = np.abs(np.diff(levels)) > _STEEP * np.maximum(levels[:, :-1], levels[:, 1:])
            halved = steep.any(axis=0) & (np.diff(u) > _NARROWEST)
            if not halved.any() or len(u) + halved.sum() > _MOST_FREQUENCIES:
                break
            self.frequencies = np.union1d(u, (u[:-1] + u[1:])[halved] / 2)


@cache  # the screen of ``recommend`` asks at every timing
def _through_nodes(count: int) -> Callable[[Array], Array]:
    from scipy.interpolate import CubicSpline

    spline: Callable[[Array], Array] = CubicSpline(np.linspace(0, 0.5, count), np.eye(count))
    return spline


def _sampled(importance: Array, most: int) -> tuple[Array, Array]:
    """Return the places of about ``most`` terms of a sum, and the chance that each had to be kept.

    The most important are all kept, and the others by lot, in proportion to their importance. An
    even stride would not do, since it could meet only the harmonics that a cycle cancels.
    """
    candidates = np.flatnonzero(importance)
    if len(candidates) <= most:
        return candidates, np.ones(len(candidates))
    falling = np.sort(importance[candidates])[::-1]
    # With the first k kept for certain, the rest share the other places at this importance each.
    bars = np.cumsum(falling[::-1])[::-1][:most] / (most - np.arange(most))
    chances = np.minimum(importance / bars[np.argmax(falling[:most] <= bars)], 1)
    uncertain = np.flatnonzero((chances > 0) & (chances < 1))
    ends = np.cumsum(chances[uncertain])
    places = np.arange(round(chances[uncertain].sum()))
    lots = places + np.random.default_rng(0).random(len(places))
    drawn = uncertain[np.searchsorted(ends, lots).clip(max=len(ends) - 1)]
    kept = np.concatenate([np.flatnonzero(chances == 1), drawn])
    return kept, chances[kept]
