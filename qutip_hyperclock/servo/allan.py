"""The Allan variance of a series with one term a cycle, from its spectrum.

Frequencies u are in cycles⁻¹, from 0 to 1/2. A spectrum is one-sided, and is given on a grid.
"""

from functools import cache

import numpy as np

from ..support.types import Array

_LOWEST = 1e-10
# Past this many cycles, the noise is taken to average down as white noise does.
_COUNTS = np.geomspace(1, 1e8, 65)


@cache
def frequencies(per_decade: int) -> Array:
    """Return a grid that is logarithmic at low frequencies, and even at high ones."""
    low = np.geomspace(_LOWEST, 0.1, 9 * per_decade + 1)
    return np.append(low[:-1], np.linspace(0.1, 0.5, 2 * per_decade + 1))


@cache
def integration_weights(per_decade: int) -> Array:
    """Return the weights that sum a spectrum on the grid to a variance."""
    u = frequencies(per_decade)
    return np.asarray(u * _trapezium(np.log(u)))


def variance_weights(counts: Array, per_decade: int) -> Array:
    """Return rows that turn a spectrum on the grid into the Allan variance at ``counts`` cycles."""
    grid = np.log(frequencies(per_decade))
    rows = []
    for count in counts:
        m = min(count, _COUNTS[-1])
        # Past 32 of its periods the filter is replaced by its mean.
        turn = min(32 / m, 0.5)
        near = np.append(np.geomspace(_LOWEST, 0.1 / m, 400)[:-1], np.linspace(0.1 / m, turn, 1500))
        far = np.geomspace(turn, 0.5, 1000)
        u = np.append(near, far)
        ripple = np.append(np.sin(np.pi * near * m) ** 4, np.full(1000, 3 / 8))
        weights = _trapezium(u) * 2 * ripple / (m * np.sin(np.pi * u)) ** 2
        # The spectrum is interpolated linearly in log u.
        place = np.interp(np.log(u), grid, np.arange(len(grid)))
        left = np.minimum(place.astype(int), len(grid) - 2)
        row = np.bincount(left, weights * (left + 1 - place), len(grid))
        rows.append((row + np.bincount(left + 1, weights * (place - left), len(grid))) * m / count)
    return np.reshape(rows, (len(counts), len(grid)))


def cycles_to_reach(spectra: Array, variance: float, per_decade: int) -> Array:
    """Return after how many cycles the Allan variance stays below ``variance``, for each row.

    It is never sooner than the long-term white noise allows: a slow servo hides the atoms' noise
    behind a quiet laser, but does not tell the atoms' frequency any sooner.
    """
    curves = np.log(np.maximum(spectra @ _tabulated(per_decade).T, 1e-300))
    # From the long end, the running maximum is what the variance will yet rise to.
    ceilings = np.maximum.accumulate(curves[:, ::-1], axis=1)
    crossings = [np.interp(np.log(variance), row, np.log(_COUNTS[::-1])) for row in ceilings]
    return np.asarray(np.maximum(np.exp(crossings), spectra[:, 0] / (2 * variance)))


@cache
def _tabulated(per_decade: int) -> Array:
    return variance_weights(_COUNTS, per_decade)


def _trapezium(x: Array) -> Array:
    widths = np.diff(x)
    return np.asarray((np.append(widths, 0) + np.append(0, widths)) / 2)
