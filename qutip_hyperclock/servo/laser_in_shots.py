"""A free-running laser's frequency, as each shot of a servo cycle weighs it.

Shot i of a cycle sees the mean y_i = ∫w_i(t)·y(t) dt of the laser's fractional frequency y, where
w_i = g_i / ∫g_i is its sensitivity function with unit area. One more mean, the last, is the plain
one over the whole cycle, which is what the clock puts out. An axis of means thus has one entry
more than there are shots.

These means are a stationary series with one term a cycle, so no finer time step is needed. White
noise of the one-sided density h₀ gives them the covariance (h₀/2)·∫w_i·w_j dt. Any other density
S(f) gives them the cross spectra

    S_ij(f) = Σ_m S(|f_m|)·H_i(f_m)·H_j(f_m)*,    f_m = f + m/cycle,

below half the cycle rate, with H_i(f) = ∫w_i(t)·exp(2πift) dt. The term m = 0 is called direct,
and the others are aliased.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import coloured_density, covariance_root
from ..support.types import Array
from .legendre_panels import PanelSeries

# A shot at the top of its fringe has ∫g near 0, so that g/∫g means nothing. Where the mean of g is
# below this part of its rms, the shot weighs the laser evenly.
_LEAST_MEAN = 0.1
# The phase of H at a frequency this far below the cycle rate is 2πf times the centre of w.
_SLOW = 1e-4
# Aliases matter up to one over the briefest feature of w, which is an interrogation or the gap
# after it. A gap below this part of the interrogation lets too little through to be followed.
_BRIEFEST_GAP = 1 / 16
_MOST_ALIASES = 4096  # on either side, which bounds the memory
# For drawing noise: the frequencies at which H and the aliases are worked out, both being smooth,
# and the reach of the aliases.
_DRAW_NODES = 17
_DRAW_REACH = 32


class LaserInShots:
    """The means of the laser's frequency that the shots of a cycle see, and the cycle's own.

    Attributes
    ----------
    cycle
        The length of a cycle, in seconds.
    centres
        The time within a cycle about which each mean is taken, ∫t·w dt, in seconds: (mean,).
    white
        The covariance that white noise gives, in fractional frequency: (mean, mean).
    """

    def __init__(
        self, responses: Sequence[PanelSeries], starts: Array, cycle: float, clock: Clock
    ) -> None:
        """Take each shot's sensitivity function, and the time in the cycle at which it starts."""
        self._clock = clock
        self.cycle = cycle
        shots = [_weighting(g) for g in responses]
        self._weightings = [*shots, PanelSeries.flat(cycle)]
        self._starts = [*starts, 0.0]

        slow_hz = _SLOW / cycle
        self.centres = np.angle(self.transfer(np.array([slow_hz]))[0]) / (math.tau * slow_hz)
        # Shots do not overlap one another, and each lies within the cycle.
        overlaps = np.full((len(self._starts), len(self._starts)), 1 / cycle)
        overlaps[:-1, :-1] = np.diag([g.square_integral / g.integral**2 for g in shots])
        self.white = overlaps * clock.laser.white / 2

    @property
    def coloured(self) -> bool:
        """Whether the laser has any noise but white."""
        noise = self._clock.laser
        return bool(noise.flicker or noise.random_walk or noise.spectrum)

    def transfer(self, frequency_hz: Array) -> Array:
        """Return H(f), with the axes of the frequencies and then the mean."""
        columns = []
        for g, start in zip(self._weightings, self._starts, strict=True):
            delay = np.exp(1j * math.tau * frequency_hz * start)
            columns.append(delay * g.transform(-frequency_hz) / g.integral)
        return np.stack(columns, axis=-1)

    def aliased(self, frequency_hz: Array, reach: float) -> Array:
        """Return the aliased terms of S_ij(f), in 1/Hz: (frequency, mean, mean).

        The sum goes up to the frequency that is ``reach`` over the briefest feature of w.
        """
        lit = max(g.duration for g in self._weightings[:-1])
        feature = max(min(lit, self._clock.dead_time), lit * _BRIEFEST_GAP)
        m = np.arange(1, min(math.ceil(reach * self.cycle / feature), _MOST_ALIASES) + 1)
        aliases_hz = frequency_hz[:, None] + np.concatenate([m, -m]) / self.cycle
        transfer = self.transfer(aliases_hz)
        density = coloured_density(self._clock.laser, np.abs(aliases_hz))
        return np.asarray(np.einsum("fm,fmi,fmj->fij", density, transfer, transfer.conj()))

    def draw(self, rng: np.random.Generator, cycles: int, clocks: int) -> Array:
        """Return random means in Hz, with the drift added: (cycle, mean, clock).

        White noise is drawn cycle by cycle. Coloured noise is drawn as Fourier coefficients.
        """
        from scipy import fft

        noise = self._clock.laser
        means = len(self._starts)
        size = fft.next_fast_len(cycles, real=True)
        white_root = covariance_root(self.white)
        colouring = self._colouring(size) if self.coloured else None
        drawn = np.zeros((clocks, cycles, means))
        for series in drawn:
            if noise.white:
                series += rng.standard_normal(series.shape) @ white_root
            if colouring is not None:
                # Two real numbers make each complex source.
                sources = rng.standard_normal((len(colouring), 2 * (means + 1))).view(complex)
                coefficients = np.einsum("fij,fj->fi", colouring, sources)
                series += fft.irfft(coefficients, size, axis=0)[:cycles]
        times = self.cycle * np.arange(cycles)[:, None] + self.centres
        drawn *= self._clock.frequency_hz
        drawn += noise.drift_hz_per_s * times
        return drawn.transpose(1, 2, 0)

    def _colouring(self, size: int) -> Array:
        """Return the matrices M that turn random sources into Fourier coefficients of the means.

        The axes are (frequency, mean, source). The first source feeds the direct term, and one
        for each mean feeds the aliases. A series of ``size`` terms needs coefficients with the
        covariance size·S_ij/(2·cycle), and a source has the variance 2, so M·M† is half of that.
        """
        from scipy.interpolate import CubicSpline, make_interp_spline

        rate_hz = 1 / self.cycle
        frequencies_hz = np.fft.rfftfreq(size, self.cycle)
        nodes_hz = np.linspace(0, rate_hz / 2, _DRAW_NODES)
        # The direct term may diverge at 0 Hz, where it is only a constant offset.
        density = np.append(0, coloured_density(self._clock.laser, frequencies_hz[1:]))
        direct = CubicSpline(nodes_hz, self.transfer(nodes_hz))(frequencies_hz)
        direct *= np.sqrt(density)[:, None]
        roots = covariance_root(self.aliased(nodes_hz, _DRAW_REACH))
        colouring = np.dstack([direct, make_interp_spline(nodes_hz, roots, k=1)(frequencies_hz)])
        colouring[0] *= math.sqrt(2)  # at 0 Hz only the real part counts
        return np.asarray(colouring * math.sqrt(size * rate_hz / 4))


def _weighting(g: PanelSeries) -> PanelSeries:
    """Return the function by which a shot with the sensitivity function g weighs the laser."""
    if g.integral**2 > _LEAST_MEAN**2 * g.square_integral * g.duration:
        return g
    return PanelSeries.flat(g.duration)
