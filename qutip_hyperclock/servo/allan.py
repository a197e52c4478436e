"""The Allan variance of a series with one term a cycle, from its spectrum.

Frequencies u are in cycles⁻¹, from 0 to 1/2. A one-sided spectrum S(u) gives, for means over m
cycles, the Allan variance

    σ²(m) = ∫S(u) · 2·sin⁴(πmu) / (m·sin πu)² du,

which for white noise is S/(2m). A spectrum is given on a grid of u, and is taken to be linear in
log u between its points. The integral is then a weighted sum over the grid.
"""

from functools import lru_cache

import numpy as np

from ..support.types import Array, Values

# Past this many cycles, the noise is taken to average down as white noise does.
_LONGEST = 1e8
# The grid begins two decades below the frequencies that the longest average passes.
_LOWEST = 1e-10
# It is logarithmic for nine decades up to here, and even above, where a servo's bump may lie.
_KNEE = 0.1
_DECADES = 9
_FLAT_DECADES = 5  # the lowest, in which a closed loop has a flat spectrum
# The averages at which ``Averaging`` looks, eight to a decade.
_COUNTS = np.geomspace(1, _LONGEST, 65)
_FALLING_LOG_COUNTS = np.log(_COUNTS[::-1])
_LOG_STEP = np.log(_COUNTS[1])
_TINY = 1e-300  # a clock with no noise has no logarithm

# The filter is integrated on a finer grid of its own, in three parts: logarithmic up to a tenth of
# its period 1/m, even over its first ripples, and logarithmic again. The spectrum's own points are
# added. Where a step is more than this part of a period, sin⁴ is averaged over it.
_RESOLVED_RIPPLE = 0.1
_RIPPLES = 32
_RISE_POINTS = 400
_RIPPLE_POINTS = 1500
_TAIL_POINTS = 1000


@lru_cache  # the screen of ``recommend`` asks at every timing
def frequencies(per_decade: int, thinning: int = 1) -> Array:
    """Return the grid of u, which is logarithmic at low frequencies and even at high ones.

    Far below any servo's corner, one point in ``thinning`` is kept.
    """
    low = np.geomspace(_LOWEST, _KNEE, _DECADES * per_decade + 1)
    flat = _FLAT_DECADES * per_decade
    even = np.linspace(_KNEE, 0.5, 2 * per_decade + 1)
    grid = np.concatenate([low[:flat:thinning], low[flat:-1], even])
    grid.flags.writeable = False
    return grid


def integration_weights(u: Array) -> Array:
    """Return the weights that sum a spectrum on the grid u to its variance, ∫S·u d(log u)."""
    return np.asarray(u * _trapezium(np.log(u)))


def variance_weights(counts: Array, spectrum_u: Array) -> Array:
    """Return the matrix (count, frequency) that turns a spectrum into σ² at ``counts`` cycles."""
    grid = np.log(spectrum_u)
    rows = np.empty((len(counts), len(grid)))
    for k, count in enumerate(counts):
        m = min(count, _LONGEST)
        u, weights = _allan_filter(m, spectrum_u)
        # Each weight is shared between the two points of the grid on either side of it.
        place = np.interp(np.log(u), grid, np.arange(len(grid)))
        left = np.minimum(place.astype(int), len(grid) - 2)
        to_left = np.bincount(left, weights * (left + 1 - place), len(grid))
        to_right = np.bincount(left + 1, weights * (place - left), len(grid))
        rows[k] = (to_left + to_right) * m / count
    return rows


class Averaging:
    """How the Allan variance of each row of ``spectra`` falls as the cycles pass."""

    def __init__(self, spectra: Array, u: Array) -> None:
        variances = spectra @ _weights_at_counts(u.tobytes()).T  # (row, count)
        curves = np.log(np.maximum(variances, _TINY))
        # From the long end, the running maximum is what the variance will yet rise to.
        self._ceilings = np.maximum.accumulate(curves[:, ::-1], axis=1)
        self._white = spectra[:, 0]

    def cycles_to(self, variance: Values) -> Array:
        """Return after how many cycles σ² stays below a ``variance``, which each row may have.

        It is never sooner than the long-term white noise allows, S(0)/(2·variance): a slow servo
        hides the atoms' noise behind a quiet laser, but does not tell their frequency any sooner.
        """
        wanted, rows = np.log(variance), np.arange(len(self._white))
        # Interpolate between the last ceiling that is low enough and the next.
        low = (self._ceilings <= np.reshape(wanted, (-1, 1))).sum(axis=1)
        last = np.minimum(np.maximum(low, 1), len(_COUNTS) - 1) - 1
        below, above = self._ceilings[rows, last], self._ceilings[rows, last + 1]
        part = np.where(low == len(_COUNTS), 1, (wanted - below) / np.maximum(above - below, _TINY))
        crossings = _FALLING_LOG_COUNTS[last] - _LOG_STEP * np.maximum(part, 0)
        return np.asarray(np.maximum(np.exp(crossings), self._white / (2 * variance)))


# The cache makes ``recommend``, which asks at every timing, five times as fast.
@lru_cache(maxsize=4)
def _weights_at_counts(u: bytes) -> Array:
    return variance_weights(_COUNTS, np.frombuffer(u))


def _allan_filter(m: float, spectrum_u: Array) -> tuple[Array, Array]:
    """Return frequencies u that resolve the filter for m cycles, and the filter times du."""
    first_ripple = 0.1 / m
    last_ripple = min(_RIPPLES / m, 0.5)
    rise = np.geomspace(_LOWEST, first_ripple, _RISE_POINTS)
    ripples = np.linspace(first_ripple, last_ripple, _RIPPLE_POINTS)
    tail = np.geomspace(last_ripple, 0.5, _TAIL_POINTS)
    u = np.unique(np.concatenate([rise, ripples, tail, spectrum_u]))
    du = _trapezium(u)
    ripple = np.square(np.sin(np.pi * u * m) ** 2)
    # The mean of sin⁴x = 3/8 - cos(2x)/2 + cos(4x)/8 over each cell that is too wide for that.
    wide = m * du >= _RESOLVED_RIPPLE
    x, h = np.pi * m * (u[0] + np.cumsum(du) - du / 2)[wide], m * du[wide]
    ripple[wide] = 3 / 8 - np.cos(2 * x) * np.sinc(h) / 2 + np.cos(4 * x) * np.sinc(2 * h) / 8
    return u, du * 2 * ripple / (m * np.sin(np.pi * u)) ** 2


def _trapezium(x: Array) -> Array:
    """Return the weights of the trapezium rule on the points x."""
    widths = np.diff(x)
    return np.asarray((np.append(widths, 0) + np.append(0, widths)) / 2)
