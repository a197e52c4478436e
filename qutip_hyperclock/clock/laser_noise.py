"""The frequency noise of the free-running laser."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..model.quantities import Quantity, Single, declared, field_for, settle_singles
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array
from .tabulated_density import HIGHEST_HZ, TabulatedDensity, lines_of

DRIFT = Quantity(
    "Drift of the laser",
    "Hz/s",
    "A steady drift of the laser's frequency. The servo lags behind it.",
    low=-limits.FREQUENCY_HZ,
    high=limits.FREQUENCY_HZ,
)

LEAST_DENSITY = 1e-300
"""The rows of a spectrum are joined on a log-log plot, so each needs a logarithm."""
_GREATEST_ENTRY = 1e100  # whose square is still a float
_MOST_RESONANCES = 100


def _level(label: str, meaning: str) -> Quantity:
    advice = (
        "It is the noise of the fractional frequency: divide a density in Hz²/Hz by the "
        "transition frequency squared."
    )
    return Quantity(label, "", meaning, low=0, high=1, advice=advice)


def _noise_frequency(label: str, meaning: str) -> Quantity:
    return Quantity(label, "Hz", meaning, low=1e-6, high=HIGHEST_HZ)


@declared(eq=True, kw_only=True)
class Resonance:
    """A peak in a laser's noise, such as a mains line, a vibration or a servo bump.

    Its density is the Lorentzian height / (1 + (2·(f - frequency_hz)/width_hz)²), which holds the
    variance (π/2)·height·width_hz.

    Examples
    --------
    >>> mains = hc.stability.Resonance(frequency_hz=50, width_hz="20 mHz", height=1e-29)
    >>> hc.stability.LaserNoise(flicker=1e-33, resonances=[mains]).resonances[0].width_hz
    0.02
    """

    frequency_hz: Single = field_for(_noise_frequency("Resonance frequency", "The peak's centre."))
    width_hz: Single = field_for(
        _noise_frequency("Resonance width", "The full width at half of the height.")
    )
    height: Single = field_for(
        _level("Resonance height", "The density of fractional frequency at the centre, in 1/Hz.")
    )

    def __post_init__(self) -> None:
        settle_singles(self)


@declared(eq=True, kw_only=True)
class LaserNoise:
    """The one-sided spectrum of the laser's fractional frequency.

    It is h₂·f² + h₀ + h₋₁/f + h₋₂/f², plus the ``resonances`` and the ``spectrum``.

    Parameters
    ----------
    spectrum
        A function of an array of frequencies in Hz, or rows of (frequency, density) that
        are joined by straight lines on a log-log plot and held level beyond their ends.
        A row at 0 Hz, which ``scipy.signal.welch`` gives, is skipped.
    resonances
        Peaks, each a ``Resonance``.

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
    white_phase: Single = field_for(_level("White phase noise", "h₂, in 1/Hz³."), default=0.0)
    phase_bandwidth_hz: Single = field_for(
        _noise_frequency("Bandwidth of the phase noise", "Where the white phase noise ends."),
        default=1e5,
    )
    resonances: Sequence[Resonance] = ()

    def __post_init__(self) -> None:
        settle_singles(self)
        peaks = checks.items("resonances", self.resonances, (Resonance,), _MOST_RESONANCES)
        checks.settle(self, resonances=peaks)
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

    @cached_property  # a function takes a tenth of a second to search, and every timing needs it
    def _features(self) -> TabulatedDensity:
        """The table of ``feature_density``."""
        density = partial(feature_density, self)
        lines_hz = np.array([peak.frequency_hz for peak in self.resonances])
        if callable(self.spectrum):
            lines_hz = np.append(lines_hz, lines_of(density))
        elif self.spectrum:
            lines_hz = np.append(lines_hz, [row[0] for row in self.spectrum])
        return TabulatedDensity(density, lines_hz)


def has_features(noise: LaserNoise) -> bool:
    """Return whether a laser has noise that need not fall smoothly with the frequency."""
    return bool(noise.spectrum or noise.white_phase or noise.resonances)


def is_noisy(noise: LaserNoise) -> bool:
    """Return whether a laser has any noise. A drift is none."""
    return bool(noise.white or noise.flicker or noise.random_walk or has_features(noise))


def coloured_density(noise: LaserNoise, frequency_hz: Array) -> Array:
    """Return all of the density but h₀ in 1/Hz, at positive frequencies of any shape."""
    return falling_density(noise, frequency_hz) + feature_density(noise, frequency_hz)


def falling_density(noise: LaserNoise, frequency_hz: Array) -> Array:
    """Return h₋₁/f + h₋₂/f²."""
    return (noise.flicker + noise.random_walk / frequency_hz) / frequency_hz


def feature_density(noise: LaserNoise, frequency_hz: Array) -> Array:
    """Return the sum of h₂·f², the resonances and the ``spectrum``."""
    within = frequency_hz <= noise.phase_bandwidth_hz
    density = np.where(within, noise.white_phase * frequency_hz**2, 0.0)
    for peak in noise.resonances:
        density += peak.height / (1 + (2 * (frequency_hz - peak.frequency_hz) / peak.width_hz) ** 2)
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
    if matrices.shape[-1] == 1:  # as for most servos, which this makes a tenth quicker to solve
        return np.asarray(np.sqrt(np.maximum(matrices.real, 0)))
    variances, axes = np.linalg.eigh(matrices)
    scaled = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
    return np.asarray(scaled @ axes.conj().swapaxes(-1, -2))
