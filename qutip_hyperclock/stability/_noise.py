"""The frequency noise of the free-running laser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks
from ..support.checks import Array


@dataclass(frozen=True, kw_only=True)
class LaserNoise:
    """The one-sided spectrum of fractional frequency, h₀ + h₋₁/f + h₋₂/f² + ``spectrum``.

    Parameters
    ----------
    white, flicker, random_walk
        h₀ in 1/Hz, h₋₁, and h₋₂ in Hz.
    spectrum
        A function of an array of frequencies in Hz, or rows of (frequency, density) that
        are joined by straight lines on a log-log plot and held level beyond their ends.
    drift_hz_per_s
        A steady drift of the laser's frequency. Only the simulated servo feels it.
    """

    white: float = 0.0
    flicker: float = 0.0
    random_walk: float = 0.0
    spectrum: Callable[[Array], Array] | Any = None
    drift_hz_per_s: float = 0.0

    def __post_init__(self) -> None:
        for name in ("white", "flicker", "random_walk"):
            checks.settle(self, **{name: checks.real(name, getattr(self, name), 0, 1)})
        checks.settle(self, drift_hz_per_s=checks.hertz("drift_hz_per_s", self.drift_hz_per_s))
        if self.spectrum is None or callable(self.spectrum):
            return
        rows = checks.reals("spectrum", self.spectrum, 1e-300, 1e100)
        if rows.shape[1:] != (2,) or len(rows) < 2 or (np.diff(rows[:, 0]) <= 0).any():
            raise ValueError(
                f"spectrum={checks.shown(self.spectrum)} must be two or more rows of "
                "(frequency in Hz, density), with rising frequencies."
            )
        checks.settle(self, spectrum=tuple(map(tuple, rows.tolist())))


def coloured_density(noise: LaserNoise, frequency_hz: Array) -> Array:
    """Return the spectrum without its white term, at positive frequencies."""
    density: Array = (noise.flicker + noise.random_walk / frequency_hz) / frequency_hz
    if callable(noise.spectrum):
        own = checks.reals("spectrum(f)", noise.spectrum(frequency_hz.copy()), 0)
        if own.shape not in ((), frequency_hz.shape):
            raise ValueError(f"spectrum(f) has shape {own.shape}, but f has {frequency_hz.shape}.")
        density += own
    elif noise.spectrum is not None:
        density += np.exp(np.interp(np.log(frequency_hz), *np.log(noise.spectrum).T))
    return density
