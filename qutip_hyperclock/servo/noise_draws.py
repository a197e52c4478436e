"""Random courses of a laser's noise, with the cross spectra of ``laser_in_shots``.

A series of n cycles is drawn as its Fourier coefficients, which at each u need the covariance
n·S_ij(u)/2. For white noise and the smooth aliases, a root of that matrix mixes one random source
for each channel. The direct term and each alias with a line have a source of their own, which
reaches the channels through H(f).
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ..clock.laser_noise import covariance_root
from ..model.phase_slices import Slices
from ..support.types import Array
from .laser_in_shots import LaserInShots

# The frequencies that are worked on at once, which bounds the memory.
_CHUNK = 4096


class NoiseDraws:
    """What draws the channels of a laser, in a form that can be sent to a worker."""

    def __init__(self, laser: LaserInShots, slices: Mapping[int, Slices], cycles: int) -> None:
        from scipy import fft

        self._laser = laser
        self._cycles = cycles
        self._size = fft.next_fast_len(cycles, real=True)
        self._roots = covariance_root(laser.smooth_spectra(slices))  # (node, channel, source)
        self._transfers = laser.sharp_transfers(slices)  # (node, alias, channel)

    def draw(self, rng: np.random.Generator, clocks: int) -> tuple[Array, Array]:
        """Return the means in Hz (cycle, mean, clock) and the phases (cycle, slice, clock).

        The phases are small and many, and are kept in single precision.
        """
        from scipy import fft

        count, channels = len(self._laser.centres), self._roots.shape[1]
        means = np.empty((self._cycles, count, clocks))
        phases = np.empty((clocks, self._cycles, channels - count), np.float32)
        u = np.fft.rfftfreq(self._size)
        amplitudes = self._laser.sharp_amplitudes(u)
        coefficients = np.empty((len(u), channels), complex)
        for clock in range(clocks):
            for part in self._chunks(u):
                coefficients[part] = self._coefficients(rng, u[part], amplitudes[part])
            # At u = 0, and at u = 1/2 if that is there, only the real part counts.
            coefficients[(u == 0) | (u == 0.5)] *= math.sqrt(2)
            series = fft.irfft(coefficients, self._size, axis=0)[: self._cycles]
            means[..., clock] = series[:, :count]
            phases[clock] = series[:, count:]
        return means, phases.transpose(1, 2, 0)

    def _chunks(self, u: Array) -> list[slice]:
        """Return stretches of the frequencies that each lie between two neighbouring nodes."""
        at_nodes = np.searchsorted(u, self._laser.aliases.nodes[:-1])
        ends = np.unique([*at_nodes, *range(0, len(u), _CHUNK), len(u)]).tolist()
        return [slice(first, last) for first, last in pairwise(ends)]

    def _coefficients(self, rng: np.random.Generator, u: Array, amplitudes: Array) -> Array:
        """Return random coefficients (frequency, channel), at u between two nodes."""
        aliases = self._laser.aliases
        left = min(np.searchsorted(aliases.nodes, u[0], "right"), len(aliases.nodes) - 1) - 1
        share = (u[:, None] - aliases.nodes[left]) / aliases.nodes[1]
        sources = _sources(rng, len(u), self._roots.shape[1])
        total = ((1 - share) * sources) @ self._roots[left].T
        total += (share * sources) @ self._roots[left + 1].T

        sharp = amplitudes * _sources(rng, *amplitudes.shape)
        by_node = aliases.spline(u)[:, :, None] * sharp[:, None, :]  # (frequency, node, alias)
        total += by_node.reshape(len(u), -1) @ self._transfers.reshape(-1, total.shape[1])
        return np.asarray(total * math.sqrt(self._size) / 2)


def _sources(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Return complex Gaussian numbers with the variance 2."""
    return rng.standard_normal((rows, 2 * columns)).view(complex)
