"""A free-running laser's frequency, as each shot of a servo cycle weighs it."""

import math
from collections.abc import Sequence

import numpy as np

from ..support import limits
from ..support.checks import Array
from ._clock import Clock
from ._noise import coloured_density
from ._sensitivity import Sensitivity, running_integral, square_integral


class Disturbance:
    """Draws the laser's offset in Hz: its weighted mean in each shot, and its mean in the cycle.

    White noise is drawn with its exact covariance. For other noise the cycle is cut into
    bins, and a time series is synthesised up to their Nyquist frequency.
    """

    def __init__(
        self, responses: Sequence[Sensitivity], starts: Array, clock: Clock, cycles: int
    ) -> None:
        self._clock, self._cycles, self._cycle = clock, cycles, float(starts[-1])
        noise = clock.laser
        self._coloured = bool(noise.flicker or noise.random_walk or noise.spectrum)
        # The bins must resolve the shorter of the interrogation and the gap after it.
        lit = max(g.duration for g in responses)
        feature = max(min(lit, clock.dead_time), lit / 16)
        per_shot = 2 ** math.ceil(math.log2(6 * self._cycle / len(responses) / feature))
        self._bins = len(responses) * (min(max(per_shot, 16), 4096) if self._coloured else 1)
        if self._bins * cycles > limits.SERVO_NOISE_SAMPLES:
            raise ValueError(
                f"cycles={cycles} needs {self._bins * cycles} samples of laser noise for each "
                f"clock, past the limit of {limits.SERVO_NOISE_SAMPLES}."
            )
        edges = np.linspace(0, self._cycle, self._bins + 1)
        rows, squares, centres = [], [], []
        for g, start in zip(responses, starts, strict=False):
            if abs(g.integral) <= 0.1 * math.sqrt(square_integral(g) * g.duration):
                # A shot at the top of its fringe has no weighting to speak of.
                g = Sensitivity(np.array([0, g.duration]), np.eye(1, g._series.shape[1]))
            rows.append(np.diff(running_integral(g, edges - start)) / g.integral)
            squares.append(square_integral(g) / g.integral**2)
            lag = np.mean(running_integral(g, g.duration * (np.arange(1000) + 0.5) / 1000))
            centres.append(start + g.duration * (1 - lag / g.integral))
        self._weights = np.array([*rows, np.full(self._bins, 1 / self._bins)])
        self._centres = np.array([*centres, self._cycle / 2])
        # The covariance of these means under white noise of unit two-sided density.
        covariance = np.full((len(rows) + 1,) * 2, 1 / self._cycle)
        covariance[:-1, :-1] = np.diag(squares)
        variances, axes = np.linalg.eigh(covariance)
        self._white = axes * np.sqrt(np.maximum(variances, 0) * noise.white / 2)

    def draw(self, rng: np.random.Generator, clocks: int) -> Array:
        """Return offsets with the axes (cycle, shots and then the whole cycle, clock)."""
        from scipy import fft

        clock, shape = self._clock, (self._cycles, len(self._weights))
        times = self._cycle * np.arange(self._cycles)[:, None] + self._centres
        offsets = np.repeat((clock.laser.drift_hz_per_s * times)[..., None], clocks, axis=2)
        if self._coloured:
            size = fft.next_fast_len(self._cycles * self._bins, real=True)
            step = self._cycle / self._bins
            density = coloured_density(clock.laser, fft.rfftfreq(size, step)[1:])
            amplitudes = np.append(0, np.sqrt(density * size / (4 * step))) * clock.frequency_hz
        for index in range(clocks):
            if clock.laser.white:
                white = rng.standard_normal(shape) @ self._white.T
                offsets[..., index] += clock.frequency_hz * white
            if self._coloured:
                spectrum = rng.standard_normal(2 * len(amplitudes)).view(complex)
                spectrum *= amplitudes
                samples = fft.irfft(spectrum, size, overwrite_x=True)[: self._cycles * self._bins]
                offsets[..., index] += samples.reshape(-1, self._bins) @ self._weights.T
        return offsets
