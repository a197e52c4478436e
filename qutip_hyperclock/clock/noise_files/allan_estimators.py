"""Two estimates of the Allan variance at m steps, which gaps do not bias for any noise.

Both take for granted that a reading's value has no bearing on whether it is missing. Each gives
its scatter, or its degrees of freedom ν = 2·mean²/variance, for Gaussian noise of a ``spectrum``.
That is the two-sided density of y, with the shape (fft_size // 2 + 1,) of a real transform.
"""

import math

import numpy as np

from ...support.types import Array
from .readings import Grid, lagged_products

# The draws that give ν must together span this many averaging times, and this many readings. That
# leaves the standard error uncertain by about 5%.
_DRAWN_AVERAGES = 64
_DRAWN_READINGS = 2**15
_MOST_DRAWS = 32
# A window that reaches far into a long gap needs a large correction, and adds little. Each half
# must hold this share of the readings that the windows at this quantile have.
_FULL_ENOUGH = 0.75
_FULL_QUANTILE = 0.75
# The pairs' weights change over an averaging time, so are nearly the same this share of it apart.
_NEAR_IN_AVERAGE = 16
# The share of the allowance for unsteady noise that counts as an error, since it is not exact.
_UNEVEN_DOUBT = 0.25
_BATCH = 2**15  # of the steps in the windows that are transformed at once, so as to fit the cache


def half_angles(size: int) -> Array:
    """Return πf at the frequencies f of a real transform, in cycles for each step."""
    angles = np.pi * np.fft.rfftfreq(size)
    angles[0] = angles[1] / 100  # a spectrum may diverge at 0, where a filter times it has a limit
    return np.asarray(angles)


def change_gain(m: int, angles: Array) -> Array:
    """Return 4·sin⁴(πfm) / (m·sin πf)², by which ``Grid.changes`` multiplies the spectrum of y."""
    return np.asarray((2 * np.sin(m * angles) ** 2 / (m * np.sin(angles))) ** 2)


class Windows:
    """Half the mean square of the changes that are known. With no gaps it is the usual estimate."""

    def __init__(self, grid: Grid, m: int) -> None:
        self.m = m
        self._size = grid.fft_size
        changes, self._known = grid.changes(m)
        self.count = int(self._known.sum())
        self.variance = float(changes @ changes) / (2 * max(self.count, 1))

    def rough_freedom(self) -> int:
        """Return how many stretches of m steps hold a known change."""
        return int(np.count_nonzero(np.bincount(np.flatnonzero(self._known) // self.m)))

    def expectation(self, spectrum: Array) -> tuple[float, float, float]:
        """Return the estimate's mean, its ν = n² / Σₖ pₖ·ρₖ², and ν for a log with no gaps.

        Of the n known changes, pₖ pairs lie k steps apart, where their correlation is ρₖ.
        """
        from scipy.fft import irfft

        places = len(self._known)
        reach = min(places, self._size // 2)
        gain = change_gain(self.m, half_angles(self._size))
        covariances = irfft(spectrum * gain, self._size)[:reach]
        squares = (covariances / covariances[0]) ** 2
        squares[1:] *= 2  # for the negative lags
        whole = places**2 / float((places - np.arange(reach)) @ squares)
        mean = float(covariances[0] / 2)
        if self.count in (0, places):
            return mean, whole * self.count / places, whole
        pairs = lagged_products(self._known, self._size)[:reach]
        return mean, self.count**2 / float(pairs @ squares), whole


class Pairs:
    """The number nₖ of pairs of frequencies k steps apart, and Dₖ, the mean of (yᵢ₊ₖ - yᵢ)².

    ``counts`` and ``squares`` hold them from k = 0. ``presence`` is the transform of the grid's.
    """

    def __init__(self, grid: Grid) -> None:
        from scipy.fft import irfft, rfft

        self.grid = grid
        size, reach = grid.fft_size, 2 * int(grid.counts[-1])
        self.presence = rfft(grid.present.astype(float), size)
        self.counts = np.rint(irfft(np.abs(self.presence) ** 2, size)[:reach])
        ends = irfft((rfft(grid.values**2, size) * self.presence.conj()).real, size)
        sums = 2 * (ends - lagged_products(grid.values, size))[:reach]
        self.squares = sums / np.maximum(self.counts, 1)


class Means:
    """The Allan variance from the means of whichever frequencies are present, less its bias.

    For weights hᵢ that add up to zero, (Σ hᵢyᵢ)²/2 has the mean Σₖ bₖDₖ, with bₖ = -Σ hᵢhᵢ₊ₖ/2.
    The weights of an unbroken window give

        σ²(m) = Σₖ cₖDₖ,    cₖ = min(3k - 2m, 2m - k)/(2m²) for 0 < k < 2m.

    The estimate is that of windows with gaps, which begin every m/2 steps, plus Σₖ (cₖ - bₖ)Dₖ.
    The sum with cₖ alone is unbiased too, but its terms cancel so nearly that it scatters far more.

    Near the ends of long runs, the pairs weigh the squares yᵢ² unevenly. That would bias a log
    whose noise is stronger in one part. The same uneven weights, less their mean, are therefore put
    on the squares of near differences, and that sum is subtracted. For steady noise its mean is 0.
    """

    def __init__(self, pairs: Pairs, m: int) -> None:
        """Make the estimate for an even m. ``variance`` is NaN if the readings give none."""
        self.m = m
        self._pairs, self._grid = pairs, pairs.grid
        self._tallies = self._halves(self._grid.present)
        self._weights = _window_weights(self._tallies)
        self.variance = math.nan
        if not (self._weights.any() and pairs.counts[: 2 * m].all()):
            return
        k = np.arange(2 * m)
        lacking = np.minimum(3 * k - 2 * m, 2 * m - k) / (2 * m**2) - self._lag_weights()
        lacking[0] = 0
        self._of_a_pair = lacking / pairs.counts[: 2 * m]
        self._correction = float(lacking @ pairs.squares[: 2 * m])
        self.variance = float(self._weights @ self._changes(self._grid.values) ** 2 / 2)
        _, diagonal = self._pair_form()
        self._white_variance = 2 * diagonal @ diagonal
        self._white_variance += 4 * pairs.counts[: 2 * m] @ self._of_a_pair**2
        self._near = max(m // _NEAR_IN_AVERAGE, 1)
        y = self._grid.values
        differences = y[self._near :] - y[: -self._near]
        self._unevenness = float(self._uneven_weights(diagonal) @ differences**2)
        self.variance += self._correction - self._unevenness

    def rough_freedom(self) -> float:
        """Return how many stretches of m steps the windows are worth."""
        return float(1 / (2 * self._weights @ self._weights))

    def rough_error(self, fastest: float) -> float:
        """Return the error from the gaps, were the noise white with the variance ``fastest``."""
        return math.hypot(
            fastest * math.sqrt(self._white_variance),
            self._correction * math.sqrt(2 / self.rough_freedom()),
            _UNEVEN_DOUBT * self._unevenness,
        )

    def scatter(self, spectrum: Array) -> float:
        """Return the estimate's standard deviation, from seeded draws of the noise.

        The estimate is a quadratic form yᵀAy. If y has the covariance C, the form's variance is
        2·tr(ACAC), which is the mean of 2·(Ay)ᵀC(Ay) over draws of y.
        """
        from scipy.fft import irfft, rfft

        present, size = self._grid.present, self._grid.fft_size
        places = len(present)
        spectrum = np.append(0, spectrum[1:])  # a constant changes no difference
        kernel, diagonal = self._pair_form()
        uneven, near = self._uneven_weights(diagonal), self._near
        wanted = max(_DRAWN_AVERAGES * self.m, _DRAWN_READINGS) / present.sum()
        draws = min(math.ceil(wanted), _MOST_DRAWS)
        generator = np.random.default_rng(self.m)
        total = 0.0
        for _ in range(draws):
            # Random phases alone scatter less than Gaussian amplitudes would.
            phases = generator.choice([1, 1j, -1, -1j], len(spectrum))
            y = present * irfft(np.sqrt(size * spectrum) * phases, size)[:places]
            image = diagonal * y - irfft(kernel * rfft(y, size), size)[:places] + self._spread(y)
            pulls = uneven * (y[near:] - y[:-near])
            image += np.pad(pulls, (0, near)) - np.pad(pulls, (near, 0))
            total += 4 * spectrum @ np.abs(rfft(present * image, size)) ** 2 / size
        return math.hypot(math.sqrt(total / draws), _UNEVEN_DOUBT * self._unevenness)

    def _uneven_weights(self, diagonal: Array) -> Array:
        """Return the weight of each squared near difference. They add up to zero."""
        present, near = self._grid.present, self._near
        both = present[near:] & present[:-near]
        own = (diagonal[near:] + diagonal[:-near]) / 2
        return np.asarray(both * (own - own[both].mean()) * present.sum() / (2 * both.sum()))

    def _quarters(self, series: Array) -> Array:
        """Return a series in rows of m/2 steps, of which a window spans four."""
        stride = self.m // 2
        return np.pad(series, (0, -len(series) % stride)).reshape(-1, stride)

    def _halves(self, series: Array) -> Array:
        """Return the sums over the two halves of each window, with the axes (half, window)."""
        sums = self._quarters(series).sum(axis=1)
        halves = sums[:-1] + sums[1:]
        return np.array([halves[:-2], halves[2:]])

    def _changes(self, y: Array) -> Array:
        """Return each window's second mean less its first."""
        first, second = self._halves(y) / np.maximum(self._tallies, 1)
        return np.asarray(second - first)

    def _spread(self, y: Array) -> Array:
        """Return the windows' part of Ay, at the places that have a reading."""
        first, second = self._weights * self._changes(y) / (2 * np.maximum(self._tallies, 1))
        shares = (-first, -first, second, second)
        quarters = sum(np.pad(share, (k, 3 - k)) for k, share in enumerate(shares))
        return np.repeat(quarters, self.m // 2)[: len(y)]

    def _lag_weights(self) -> Array:
        """Return bₖ from k = 0, as the weighted mean over the windows."""
        from scipy.fft import irfft, rfft

        m = self.m
        rows = self._quarters(self._grid.present).ravel()
        windows = np.lib.stride_tricks.sliding_window_view(rows, 2 * m)[:: m // 2]
        used = np.flatnonzero(self._weights)
        power = np.zeros(2 * m + 1)
        for batch in np.array_split(used, min(len(used), math.ceil(len(used) * m / _BATCH))):
            signed = np.repeat([-1, 1] / self._tallies[:, batch].T, m, axis=1)
            transforms = rfft(windows[batch] * signed, 4 * m)
            power += self._weights[batch] @ (transforms.real**2 + transforms.imag**2)
        return np.asarray(-irfft(power, 4 * m)[: 2 * m] / 2)

    def _pair_form(self) -> tuple[Array, Array]:
        """Return the pairs' part of A: the transform of a pair's weight, and the diagonal."""
        from scipy.fft import irfft, rfft

        present, size = self._grid.present, self._grid.fft_size
        kernel = 2 * rfft(self._of_a_pair, size).real
        return kernel, present * irfft(kernel * self._pairs.presence, size)[: len(present)]


def _window_weights(tallies: Array) -> Array:
    """Return weights that add up to 1 or to 0, from the readings in each half of each window."""
    fewer = tallies.min(axis=0)
    if not fewer.any():
        return np.zeros(len(fewer))
    enough = max(math.floor(_FULL_ENOUGH * np.quantile(fewer[fewer > 0], _FULL_QUANTILE)), 1)
    weights = (fewer >= enough) * tallies.prod(axis=0) / np.maximum(tallies.sum(axis=0), 1)
    return np.asarray(weights / weights.sum())
