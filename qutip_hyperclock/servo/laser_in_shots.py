"""A free-running laser's frequency, as each shot of a servo cycle weighs it."""

import math
from collections.abc import Sequence

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import coloured_density, covariance_root
from ..support.types import Array
from .sensitivity import Sensitivity, flat_weighting, square_integral


class Disturbance:
    """The laser's weighted mean in each shot, and then its plain mean over the whole cycle.

    These means are a stationary series with one term a cycle, so no finer time step is needed.
    White noise gives them a covariance in closed form. Other noise gives them a spectrum: the
    laser's own below half the cycle rate, and all that the sampling aliases down from above.

    Attributes
    ----------
    centres
        The time within a cycle about which each mean is taken, in seconds.
    white
        The covariance of the means that white noise gives, in fractional frequency.
    """

    def __init__(
        self, responses: Sequence[Sensitivity], starts: Sequence[float], cycle: float, clock: Clock
    ) -> None:
        self._clock, self.cycle = clock, cycle
        # A shot at the top of its fringe has no weighting to speak of.
        self._weightings = [
            g
            if g.integral**2 > 0.01 * square_integral(g) * g.duration
            else flat_weighting(g.duration)
            for g in responses
        ] + [flat_weighting(cycle)]
        self._starts = [*starts, 0.0]
        slow = 1e-4 / cycle
        self.centres = np.angle(self.gains(np.array([slow]))[0]) / (math.tau * slow)
        covariance = np.full((len(self._starts),) * 2, 1 / cycle)
        covariance[:-1, :-1] = np.diag(
            [square_integral(g) / g.integral**2 for g in self._weightings[:-1]]
        )
        self.white = covariance * clock.laser.white / 2

    @property
    def coloured(self) -> bool:
        """Whether the laser has any noise but white."""
        noise = self._clock.laser
        return bool(noise.flicker or noise.random_walk or noise.spectrum)

    def gains(self, frequency_hz: Array) -> Array:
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

    def aliased(self, frequency_hz: Array, reach: float) -> Array:
        """Return the cross spectra that coloured noise above half the cycle rate is aliased to.

        The sum reaches ``reach`` over the shorter of an interrogation and the gap after it.
        """
        lit = max(g.duration for g in self._weightings[:-1])
        feature = max(min(lit, self._clock.dead_time), lit / 16)
        harmonics = np.arange(1, min(math.ceil(reach * self.cycle / feature), 4096) + 1)
        aliases = frequency_hz[:, None] + np.concatenate([harmonics, -harmonics]) / self.cycle
        gains, density = self.gains(aliases), coloured_density(self._clock.laser, np.abs(aliases))
        return np.asarray(np.einsum("fm,fmi,fmj->fij", density, gains, gains.conj()))

    def draw(self, rng: np.random.Generator, cycles: int, clocks: int) -> Array:
        """Return offsets in Hz, with the axes (cycle, shots and then the whole cycle, clock)."""
        from scipy import fft

        noise, channels = self._clock.laser, len(self._starts)
        fractions = np.zeros((clocks, cycles, channels))
        size = fft.next_fast_len(cycles, real=True)
        white, mixing = covariance_root(self.white), self._mixing(size) if self.coloured else None
        for series in fractions:
            if noise.white:
                series += rng.standard_normal(series.shape) @ white
            if mixing is not None:
                sources = rng.standard_normal((len(mixing), 2 * channels + 2)).view(complex)
                series += fft.irfft(np.einsum("fij,fj->fi", mixing, sources), size, axis=0)[:cycles]
        times = self.cycle * np.arange(cycles)[:, None] + self.centres
        fractions *= self._clock.frequency_hz
        fractions += noise.drift_hz_per_s * times
        return fractions.transpose(1, 2, 0)

    def _mixing(self, size: int) -> Array:
        """Return, for each Fourier frequency of the series, the matrix that colours unit noise."""
        from scipy.interpolate import CubicSpline, make_interp_spline

        noise, rate = self._clock.laser, 1 / self.cycle
        fine, coarse = np.fft.rfftfreq(size, self.cycle), np.linspace(0, rate / 2, 17)
        folded = covariance_root(self.aliased(coarse, 32))
        direct = CubicSpline(coarse, self.gains(coarse))(fine)
        direct *= np.sqrt(np.append(0, coloured_density(noise, fine[1:])))[:, None]
        mixing = np.dstack([direct, make_interp_spline(coarse, folded, k=1)(fine)])
        mixing[0] *= math.sqrt(2)  # only its real part counts
        return np.asarray(mixing * math.sqrt(size * rate / 4))
