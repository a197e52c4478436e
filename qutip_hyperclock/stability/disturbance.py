"""A free-running laser's frequency, as each shot of a servo cycle weighs it."""

import math
from collections.abc import Sequence

import numpy as np

from ..support.checks import Array
from .clock import Clock
from .noise import coloured_density
from .response import Sensitivity, flat_weighting, square_integral


class Disturbance:
    """Draws the laser's offset in Hz: its weighted mean in each shot, and its mean in the cycle.

    These means are a stationary series with one term a cycle, so they are drawn directly,
    with no finer time step. White noise has a covariance in closed form. Other noise is
    synthesised from the spectrum, with the part that sampling aliases down summed in.
    """

    def __init__(
        self, responses: Sequence[Sensitivity], starts: Array, clock: Clock, cycles: int
    ) -> None:
        self._clock, self._cycles, self._cycle = clock, cycles, float(starts[-1])
        # A shot at the top of its fringe has no weighting to speak of.
        self._weightings = [
            g
            if g.integral**2 > 0.01 * square_integral(g) * g.duration
            else flat_weighting(g.duration)
            for g in responses
        ] + [flat_weighting(self._cycle)]
        self._starts = [*starts[:-1], 0.0]
        slow = 1e-4 / self._cycle
        self._centres = np.angle(self._gains(np.array([slow]))[0]) / (math.tau * slow)

        covariance = np.full((len(starts),) * 2, 1 / self._cycle)
        covariance[:-1, :-1] = np.diag(
            [square_integral(g) / g.integral**2 for g in self._weightings[:-1]]
        )
        self._white = _square_root(covariance * clock.laser.white / 2)

    def draw(self, rng: np.random.Generator, clocks: int) -> Array:
        """Return offsets with the axes (cycle, shots and then the whole cycle, clock)."""
        from scipy import fft

        noise, cycles, channels = self._clock.laser, self._cycles, len(self._starts)
        fractions = np.zeros((clocks, cycles, channels))
        size = fft.next_fast_len(cycles, real=True)
        coloured = noise.flicker or noise.random_walk or noise.spectrum
        mixing = self._mixing(size) if coloured else None
        for series in fractions:
            if noise.white:
                series += rng.standard_normal(series.shape) @ self._white
            if mixing is not None:
                sources = rng.standard_normal((len(mixing), 2 * channels + 2)).view(complex)
                series += fft.irfft(np.einsum("fij,fj->fi", mixing, sources), size, axis=0)[:cycles]
        times = self._cycle * np.arange(cycles)[:, None] + self._centres
        fractions *= self._clock.frequency_hz
        fractions += noise.drift_hz_per_s * times
        return fractions.transpose(1, 2, 0)

    def _gains(self, frequency_hz: Array) -> Array:
        """Return each mean's response to exp(2πift), on a last axis."""
        return np.stack(
            [
                np.exp(1j * math.tau * frequency_hz * start)
                * g.transform(-frequency_hz)
                / g.integral
                for g, start in zip(self._weightings, self._starts, strict=True)
            ],
            axis=-1,
        )

    def _mixing(self, size: int) -> Array:
        """Return, for each Fourier frequency of the series, the matrix that colours unit noise."""
        from scipy.interpolate import CubicSpline, make_interp_spline

        noise, rate = self._clock.laser, 1 / self._cycle
        fine, coarse = np.fft.rfftfreq(size, self._cycle), np.linspace(0, rate / 2, 17)
        # The harmonics must resolve the shorter of an interrogation and the gap after it.
        lit = max(g.duration for g in self._weightings[:-1])
        feature = max(min(lit, self._clock.dead_time), lit / 16)
        harmonics = np.arange(1, min(math.ceil(32 / (rate * feature)), 4096) + 1)
        aliases = coarse[:, None] + rate * np.concatenate([harmonics, -harmonics])
        gains, density = self._gains(aliases), coloured_density(noise, np.abs(aliases))
        folded = _square_root(np.einsum("fm,fmi,fmj->fij", density, gains, gains.conj()))
        direct = CubicSpline(coarse, self._gains(coarse))(fine)
        direct *= np.sqrt(np.append(0, coloured_density(noise, fine[1:])))[:, None]
        mixing = np.dstack([direct, make_interp_spline(coarse, folded, k=1)(fine)])
        mixing[0] *= math.sqrt(2)  # only its real part counts
        return np.asarray(mixing * math.sqrt(size * rate / 4))


def _square_root(matrices: Array) -> Array:
    """Return the Hermitian square root, which varies smoothly with the matrix."""
    variances, axes = np.linalg.eigh(matrices)
    scaled = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
    return np.asarray(scaled @ axes.conj().swapaxes(-1, -2))
