"""A noise density on frequencies that resolve its lines, so that its mean over any band is known.

Between its knots the density is taken to be a straight line. A mean over a band then comes from
the running integral, and holds all of a line's power, however narrow the line is.
"""

from collections.abc import Callable

import numpy as np

from ..support.types import Array

HIGHEST_HZ = 1e6
"""Noise above this frequency counts only in the Dick effect of ``instability``."""

_LOWEST_HZ = 1e-16
# The first knots lie this part of their frequency apart, from the lowest line to be expected.
_SPACING = 1e-3
_SLOW_HZ, _SLOW_SPACING = 1e-3, 2e-2
# A function does not say where its lines are. It is searched at this spacing, and at whole hertz.
_SEARCH_SPACING = 1e-5
_SEARCHED_HZ = 1e-3, 1e5
_WHOLE_HZ = np.arange(1.0, 1e4)
# An interval is halved while the straight line misses its middle by this part of the density.
_TOLERANCE = 1e-3
_MOST_HALVINGS = 32
_MOST_KNOTS = 2**21


class TabulatedDensity:
    """A density in 1/Hz, given as a function of an array of frequencies.

    Attributes
    ----------
    knots_hz, values
        Rising frequencies, and the density at each.
    """

    def __init__(self, density: Callable[[Array], Array], lines_hz: Array) -> None:
        """Tabulate a density whose narrow features all lie at ``lines_hz``."""
        self._density = density
        knots = np.union1d(_first_knots(), lines_hz.clip(_LOWEST_HZ, HIGHEST_HZ))
        self.knots_hz, self.values = _halved(density, knots)
        areas = np.diff(self.knots_hz) * (self.values[:-1] + self.values[1:]) / 2
        # A density may diverge towards either end, so the integral runs outwards from 1 Hz.
        origin = np.searchsorted(self.knots_hz, 1.0)
        below = -np.cumsum(areas[:origin][::-1])[::-1]
        self._integrals = np.concatenate([below, [0], np.cumsum(areas[origin:])])

    def __call__(self, frequency_hz: Array) -> Array:
        """Return the density, which is 0 above ``HIGHEST_HZ``."""
        return np.asarray(np.interp(frequency_hz, self.knots_hz, self.values, right=0))

    def including(self, frequency_hz: Array) -> "TabulatedDensity":
        """Return the table with any lines at these frequencies that it has missed."""
        frequency_hz = frequency_hz[frequency_hz < HIGHEST_HZ]
        missed = frequency_hz[self._density(frequency_hz) > 2 * self(frequency_hz)]
        if not missed.size:
            return self
        return TabulatedDensity(self._density, np.append(self.knots_hz, missed))

    def mean_between(self, low_hz: Array, high_hz: Array) -> Array:
        """Return the mean density in each band, with the shape of the bands' ends."""
        low_knot, low_rest = self._integral_to(low_hz)
        high_knot, high_rest = self._integral_to(high_hz)
        power = (self._integrals[high_knot] - self._integrals[low_knot]) + (high_rest - low_rest)
        # Within one interval the mean is the value at the middle, which rounding cannot spoil.
        within = low_knot == high_knot
        mean = np.maximum(power, 0) / np.where(within, 1, high_hz - low_hz)
        return np.where(within, self((low_hz + high_hz) / 2), mean)

    def _integral_to(self, frequency_hz: Array) -> tuple[Array, Array]:
        """Return the last knot below each frequency, and the integral from that knot on."""
        f = frequency_hz.clip(_LOWEST_HZ, HIGHEST_HZ)
        knot = np.maximum(np.searchsorted(self.knots_hz, f) - 1, 0)
        return knot, (f - self.knots_hz[knot]) * (self.values[knot] + self(f)) / 2


def lines_of(density: Callable[[Array], Array]) -> Array:
    """Return frequencies at which a function differs from what the first knots show of it."""
    knots = _first_knots()
    searched = np.append(_geometric(*_SEARCHED_HZ, _SEARCH_SPACING), _WHOLE_HZ)
    return searched[_differ(density(searched), np.interp(searched, knots, density(knots)))]


def _first_knots() -> Array:
    slow = _geometric(_LOWEST_HZ, _SLOW_HZ, _SLOW_SPACING)[:-1]
    return np.append(slow, _geometric(_SLOW_HZ, HIGHEST_HZ, _SPACING))


def _geometric(low: float, high: float, spacing: float) -> Array:
    return np.geomspace(low, high, int(np.log(high / low) / spacing))


def _differ(true: Array, straight: Array) -> Array:
    return np.asarray(np.abs(true - straight) > _TOLERANCE * np.maximum(true, straight))


def _halved(density: Callable[[Array], Array], knots: Array) -> tuple[Array, Array]:
    """Return knots between which the density is straight, and its values there."""
    values = density(knots)
    doubtful = np.arange(len(knots) - 1)  # intervals, by their left ends
    for _ in range(_MOST_HALVINGS):
        middles = (knots[doubtful] + knots[doubtful + 1]) / 2
        at_middles = density(middles)
        bent = _differ(at_middles, (values[doubtful] + values[doubtful + 1]) / 2)
        if not bent.any() or len(knots) > _MOST_KNOTS:
            break
        places = doubtful[bent] + 1
        knots = np.insert(knots, places, middles[bent])
        values = np.insert(values, places, at_middles[bent])
        inserted = places + np.arange(len(places))
        doubtful = np.union1d(inserted - 1, inserted)
    return knots, values
