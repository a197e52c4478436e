"""Two estimates of the Allan variance at m steps, which gaps do not bias for any noise.

Both take for granted that a reading's value has no bearing on whether it is missing. Each gives
its degrees of freedom ν = 2·mean²/variance, for Gaussian noise of a given ``spectrum``. That has
the shape (fft_size // 2 + 1,), and is the two-sided density of y at the frequencies of the grid.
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


def half_angles(size: int) -> Array:
    """Return πf at the frequencies f of a real transform, in cycles for each step."""
    angles = np.pi * np.fft.rfftfreq(size)
    angles[0] = angles[1] / 100  # a spectrum may diverge at 0, where a filter times it has a limit
    return np.asarray(angles)


def change_gain(m: int, angles: Array) -> Array:
    """Return 4·sin⁴(πfm) / (m·sin πf)², by which ``Grid.changes`` multiplies the spectrum of y."""
    return np.asarray((2 * np.sin(m * angles) ** 2 / (m * np.sin(angles))) ** 2)


def allan_variance(spectra: Array, m: int, size: int) -> Array:
    """Return σ²(m) of each spectrum. Their last axis holds the frequencies of a real transform."""
    gain = change_gain(m, half_angles(size))
    gain[0] /= 2  # the others stand for a negative frequency too
    return np.asarray(spectra @ gain / size)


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

    def freedoms(self, spectrum: Array) -> tuple[float, float]:
        """Return ν = n² / Σₖ pₖ·ρₖ², and the same for a log with no gaps.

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
        if self.count == places:
            return whole, whole
        if not self.count:
            return 0.0, whole
        pairs = lagged_products(self._known, self._size)[:reach]
        return self.count**2 / float(pairs @ squares), whole


class Lags:
    """The Allan variance of frequencies from all pairs of them, however short the runs are.

    With Dₖ the mean of (yᵢ₊ₖ - yᵢ)² over the nₖ pairs that are present,

        σ²(m) = Σₖ cₖ·Dₖ,    cₖ = (3k - 2m)/(2m²) up to k = m, and (2m - k)/(2m²) up to 2m.

    For phase noise that is a small difference of large terms, which the degrees of freedom show.
    """

    def __init__(self, grid: Grid) -> None:
        from scipy.fft import irfft, rfft

        self._grid = grid
        self._size = size = grid.fft_size
        self._presence = rfft(grid.present.astype(float), size)
        reach = 2 * int(grid.counts[-1])
        self._pairs = np.rint(irfft(np.abs(self._presence) ** 2, size)[:reach])
        squares = irfft((rfft(grid.values**2, size) * self._presence.conj()).real, size)
        self._sums = 2 * (squares - lagged_products(grid.values, size))[:reach]

    def reaches(self, m: int) -> bool:
        """Return whether there is a pair of readings at each lag that m steps need."""
        return bool(self._pairs[: 2 * m].all())

    def variance(self, m: int) -> float:
        """Return the estimate, which may be negative by chance."""
        return float(self._weights(m) @ self._sums[: 2 * m])

    def white_scatter(self, m: int) -> float:
        """Return the estimate's standard deviation, for white noise of unit variance."""
        _, diagonal = self._matrix(m)
        return math.sqrt(2 * diagonal @ diagonal + 4 * self._pairs[: 2 * m] @ self._weights(m) ** 2)

    def freedom(self, m: int, spectrum: Array) -> float:
        """Return ν, from seeded draws of the noise.

        The estimate is a quadratic form yᵀAy. If y has the covariance C, the form's variance is
        2·tr(ACAC), which is the mean of 2·(Ay)ᵀC(Ay) over draws of y.
        """
        from scipy.fft import irfft, rfft

        present, size = self._grid.present, self._size
        places = len(present)
        spectrum = np.append(0, spectrum[1:])  # a constant changes no difference
        kernel, diagonal = self._matrix(m)
        wanted = max(_DRAWN_AVERAGES * m, _DRAWN_READINGS) / present.sum()
        draws = min(math.ceil(wanted), _MOST_DRAWS)
        generator = np.random.default_rng(m)
        total = 0.0
        for _ in range(draws):
            # Random phases alone scatter less than Gaussian amplitudes would.
            phases = generator.choice([1, 1j, -1, -1j], len(spectrum))
            y = present * irfft(np.sqrt(size * spectrum) * phases, size)[:places]
            image = diagonal * y - present * irfft(kernel * rfft(y, size), size)[:places]
            total += 2 * spectrum @ np.abs(rfft(image, size)) ** 2 / size
        return float(allan_variance(spectrum, m, size) ** 2 * draws / total)

    def _weights(self, m: int) -> Array:
        """Return cₖ/nₖ from k = 0, which has no weight."""
        k = np.arange(2 * m)
        weights = np.minimum(3 * k - 2 * m, 2 * m - k) / (2 * m**2) / self._pairs[: 2 * m]
        weights[0] = 0
        return np.asarray(weights)

    def _matrix(self, m: int) -> tuple[Array, Array]:
        """Return the transform of the weights at both signs of the lag, and the diagonal of A."""
        from scipy.fft import irfft, rfft

        kernel = 2 * rfft(self._weights(m), self._size).real
        present = self._grid.present
        return kernel, present * irfft(kernel * self._presence, self._size)[: len(present)]
