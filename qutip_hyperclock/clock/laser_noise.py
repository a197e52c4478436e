"""The frequency noise of the free-running laser."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.quantities import Quantity, Single, declared, field_for, settle_singles
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array

DRIFT = Quantity(
    "Drift",
    "Hz/s",
    "A steady drift of the laser's frequency. The servo lags behind it.",
    low=-limits.FREQUENCY_HZ,
    high=limits.FREQUENCY_HZ,
)

LEAST_DENSITY = 1e-300
"""The rows of a spectrum are joined on a log-log plot, so each needs a logarithm."""
_GREATEST_ENTRY = 1e100  # whose square is still a float


def _level(label: str, meaning: str) -> Quantity:
    advice = (
        "It is the noise of the fractional frequency: divide a density in Hz²/Hz by the "
        "transition frequency squared."
    )
    return Quantity(label, "", meaning, low=0, high=1, advice=advice)


@declared(eq=True, kw_only=True)
class LaserNoise:
    """The one-sided spectrum of fractional frequency, h₀ + h₋₁/f + h₋₂/f² + ``spectrum``.

    Parameters
    ----------
    spectrum
        A function of an array of frequencies in Hz, or rows of (frequency, density) that
        are joined by straight lines on a log-log plot and held level beyond their ends.
        A row at 0 Hz, which ``scipy.signal.welch`` gives, is skipped.

    Examples
    --------
    >>> floor = 1e-16  # a flat Allan deviation
    >>> print(f"{hc.stability.LaserNoise(flicker=floor**2 / (2 * np.log(2))).flicker:.2e}")
    7.21e-33
    """

    white: Single = field_for(_level("White frequency noise", "h₀, in 1/Hz."), default=0.0)
    flicker: Single = field_for(_level("Flicker frequency noise", "h₋₁."), default=0.0)
    random_walk: Single = field_for(_level("Random walk of frequency", "h₋₂, in Hz."), default=0.0)
    spectrum: Callable[[Array], Array] | Any = None
    drift_hz_per_s: Single = field_for(DRIFT, default=0.0)

    def __post_init__(self) -> None:
        settle_singles(self)
        if self.spectrum is None or callable(self.spectrum):
            return
        rows = checks.reals("spectrum", self.spectrum)
        if rows.shape[1:] == (2,) and len(rows) and rows[0, 0] == 0:
            rows = rows[1:]
        rows = checks.reals("spectrum", rows, LEAST_DENSITY, _GREATEST_ENTRY)
        if rows.shape[1:] != (2,) or len(rows) < 2 or (np.diff(rows[:, 0]) <= 0).any():
            raise InputError(
                f"spectrum={checks.shown(self.spectrum)} must be two or more rows of "
                "(frequency in Hz, density), with rising frequencies above 0 Hz."
            )
        checks.settle(self, spectrum=tuple(map(tuple, rows.tolist())))


def coloured_density(noise: LaserNoise, frequency_hz: Array) -> Array:
    """Return h₋₁/f + h₋₂/f² + ``spectrum`` in 1/Hz, at positive frequencies of any shape."""
    density: Array = (noise.flicker + noise.random_walk / frequency_hz) / frequency_hz
    if callable(noise.spectrum):
        own = checks.reals("spectrum(f)", noise.spectrum(frequency_hz.copy()), 0)
        if own.shape not in ((), frequency_hz.shape):
            raise InputError(f"spectrum(f) has shape {own.shape}, but f has {frequency_hz.shape}.")
        density += own
    elif noise.spectrum is not None:
        log_frequencies, log_densities = np.log(noise.spectrum).T
        density += np.exp(np.interp(np.log(frequency_hz), log_frequencies, log_densities))
    return density


def covariance_root(matrices: Array) -> Array:
    """Return the Hermitian square root V √Λ V† of matrices with the axes (..., n, n).

    Unlike Cholesky's, it exists for a singular matrix, and varies smoothly with the matrix.
    Eigenvalues that rounding has made negative count as zero.
    """
    variances, axes = np.linalg.eigh(matrices)
    scaled = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
    return np.asarray(scaled @ axes.conj().swapaxes(-1, -2))
