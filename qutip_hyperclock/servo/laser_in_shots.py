"""A free-running laser's frequency, as each shot of a servo cycle weighs it.

Shot i of a cycle sees the mean y_i = ∫w_i(t)·y(t) dt of the laser's frequency y in Hz, where
w_i = g_i / ∫g_i is its sensitivity function with unit area. One more mean, the last, is the plain
one over the whole cycle, which is what the clock puts out. An axis of means thus has one entry
more than there are shots.

The rest of the noise's course is told by the phases of a shot's slices (``model.phase_slices``).
Slice a has the phase ψ_a, from the ``staircase`` of 2π·∫(y - y_i) dt.
Each is ∫w(t)·y(t) dt too, for a w of its own. An axis of channels holds
the means, and then the phases of any shots that were asked for.

The channels are a stationary series with one term a cycle, so no finer time step is needed. White
noise of the one-sided density h₀ gives them the covariance (h₀/2)·∫w_i·w_j dt. Any other density
S(f) gives them the cross spectra

    S_ij(u) = Σ_m S(|f_m|)·H_i(f_m)·H_j(f_m)* / cycle,    f_m = (u + m)/cycle,

for u from 0 to 1/2, with H_i(f) = ∫w_i(t)·exp(2πift) dt. The term m = 0 is called direct, and the
others are ``aliases``.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..model.phase_slices import Slices
from ..support.types import Array
from .aliases import Accuracy, Aliases
from .legendre_panels import PanelSeries, gauss_rule
from .linearisation import Linearisation, rabi_hz, shot_starts

# A shot at the top of its fringe has ∫g near 0, so that g/∫g means nothing. Where the mean of g is
# below this part of its rms, the shot weighs the laser evenly.
_LEAST_MEAN = 0.1
# At a frequency this far below the cycle rate, H is linear in f.
_SLOW = 1e-4
# Aliases matter up to one over the briefest feature of w, which is an interrogation or the gap
# after it. A gap below this part of the interrogation lets too little through to be followed.
_BRIEFEST_GAP = 1 / 16
# So many aliases are summed at once, which bounds the memory.
_ALIASES_AT_ONCE = 256


class Window(NamedTuple):
    """When a shot looks at the laser.

    Attributes
    ----------
    start
        The time within the cycle at which the shot begins, in seconds.
    response, delay
        Its sensitivity function g, which begins this many seconds later.
    """

    start: float
    response: PanelSeries
    delay: float = 0.0


class Spectra(NamedTuple):
    """The cross spectra of some channels in two parts, for each unit of u.

    Attributes
    ----------
    direct
        This part diverges at low frequencies, where a loop cancels it. So that rounding does not
        spoil that, it is kept as an amplitude H·√S: (frequency, channel).
    folded
        White noise and the aliases: (frequency, channel, channel).
    """

    direct: Array
    folded: Array


class LaserInShots:
    """The noise of the channels.

    Attributes
    ----------
    cycle
        The length of a cycle, in seconds.
    aliases, accuracy
        The frequencies that are summed over, and how finely they were chosen.
    centres
        The time within a cycle about which each mean is taken, ∫t·w dt, in seconds: (mean,).
    """

    def __init__(
        self,
        windows: Sequence[Window],
        cycle: float,
        clock: Clock,
        rabi_hz: float,
        accuracy: Accuracy,
    ) -> None:
        self._clock = clock
        self.cycle = cycle
        self.accuracy = accuracy
        shots = [window._replace(response=_weighting(window.response)) for window in windows]
        self._windows = [*shots, Window(0.0, PanelSeries.flat(cycle))]

        lit = max(window.response.duration for window in shots)
        briefest = max(min(lit, clock.dead_time), lit * _BRIEFEST_GAP)
        self.aliases = Aliases(clock.laser, cycle, briefest, rabi_hz, accuracy)
        slow_hz = _SLOW / cycle
        self.centres = np.angle(self._means(np.array([slow_hz]))[0]) / (math.tau * slow_hz)

    def spectra(self, slices: Mapping[int, Slices], block: int) -> Iterator[tuple[slice, Spectra]]:
        """Yield the spectra with the phases of some shots, ``block`` frequencies at a time.

        Each comes with its place on the grid of the ``aliases``.
        """
        u = self.aliases.frequencies
        smooth = self.smooth_spectra(slices)
        amplitudes = self.sharp_amplitudes(u)
        transfers = self.sharp_transfers(slices)[:, 1:] if amplitudes.shape[1] > 1 else None
        direct = self._channels(u / self.cycle, self._direct_means, slices) * amplitudes[:, :1]
        for first in range(0, len(u), block):
            part = slice(first, first + block)
            spline = self.aliases.spline(u[part])
            folded = np.tensordot(spline, smooth, 1)
            if transfers is not None:
                # (frequency, alias, channel)
                lines = np.tensordot(spline, transfers, 1) * amplitudes[part, 1:, None]
                folded += lines.swapaxes(1, 2) @ lines.conj()
            yield part, Spectra(direct[part], folded)

    def smooth_spectra(self, slices: Mapping[int, Slices]) -> Array:
        """Return the spectra of white noise and the smooth aliases: (node, channel, channel)."""
        aliases = self.aliases
        # A white series has a one-sided spectrum of twice its covariance.
        white = self._clock.laser.white * self._overlaps(slices)
        spectra = white * np.ones((len(aliases.nodes), 1, 1), complex)
        for first in range(0, len(aliases.smooth), _ALIASES_AT_ONCE):
            part = slice(first, first + _ALIASES_AT_ONCE)
            frequency_hz = (aliases.nodes[:, None] + aliases.smooth[part]) / self.cycle
            # (node, alias, channel)
            transfer = self._channels(frequency_hz, self._smooth_means[:, part], slices)
            weighted = transfer * (aliases.smooth_densities[:, part, None] / self.cycle)
            spectra += weighted.swapaxes(1, 2) @ transfer.conj()
        return np.asarray(spectra * self._clock.frequency_hz**2)

    def sharp_transfers(self, slices: Mapping[int, Slices]) -> Array:
        """Return H of the direct term and of the aliases with lines: (node, alias, channel)."""
        frequency_hz = (self.aliases.nodes[:, None] + self.aliases.sharp) / self.cycle
        return self._channels(frequency_hz, self._means(frequency_hz), slices)

    def sharp_amplitudes(self, u: Array) -> Array:
        """Return the roots of their densities, in Hz² for a unit of u: (frequency, alias)."""
        return np.asarray(
            self._clock.frequency_hz * np.sqrt(self.aliases.sharp_densities(u) / self.cycle)
        )

    @cached_property
    def _direct_means(self) -> Array:
        return self._means(self.aliases.frequencies / self.cycle)

    @cached_property  # the phases of each shot need it again, and it is most of the work
    def _smooth_means(self) -> Array:
        return self._means((self.aliases.nodes[:, None] + self.aliases.smooth) / self.cycle)

    def _means(self, frequency_hz: Array) -> Array:
        """Return H(f) of the means, with the axes of the frequencies and then the mean."""
        columns = []
        for start, g, delay in self._windows:
            turn = np.exp(1j * math.tau * frequency_hz * (start + delay))
            columns.append(turn * g.transform(-frequency_hz) / g.integral)
        return np.stack(columns, axis=-1)

    def _channels(self, frequency_hz: Array, means: Array, slices: Mapping[int, Slices]) -> Array:
        """Return H(f) of all channels, given that of the ``means``.

        The mean over a slice of ∫y dt, from the shot's start, has H = (exp(2πift)·sinc(fh) - 1) /
        (2πif), where t is the slice's centre and h its width.
        """
        f = frequency_hz[..., None]
        slow = np.abs(f) * self.cycle < _SLOW
        columns = [means]
        for shot, part in slices.items():
            t, h = part.centres, part.widths
            exact = np.exp(1j * math.tau * f * t) * np.sinc(f * h) - 1
            exact /= 1j * math.tau * np.where(slow, 1, f)
            integrals = np.where(slow, t + 1j * np.pi * f * (t**2 + h**2 / 12), exact)
            integrals *= np.exp(1j * math.tau * f * self._windows[shot].start)
            columns.append(part.staircase(math.tau * (integrals - t * means[..., shot, None])))
        return np.concatenate(columns, axis=-1)

    def _overlaps(self, slices: Mapping[int, Slices]) -> Array:
        """Return ∫w_i·w_j dt: (channel, channel).

        Shots do not overlap one another, and each lies within the cycle. A phase's w has no area.
        """
        means = len(self._windows)
        total = means + sum(len(part.centres) for part in slices.values())
        overlaps = np.zeros((total, total))
        overlaps[means - 1, :means] = overlaps[:means, means - 1] = 1 / self.cycle
        for shot, (_, g, _) in enumerate(self._windows[:-1]):
            overlaps[shot, shot] = g.square_integral / g.integral**2

        first = means
        for shot, part in slices.items():
            _, g, delay = self._windows[shot]
            ends = part.centres + part.widths / 2
            edges = np.unique(np.concatenate([g.edges + delay, ends, ends - part.widths]))
            times, weights = gauss_rule(edges)
            own = g(times - delay) / g.integral
            # The part of each slice that is still to come at each time: (slice, time).
            ahead = (ends[:, None] - times) / np.maximum(part.widths, np.spacing(ends))[:, None]
            phases = math.tau * (ahead.clip(0, 1) - part.centres[:, None] * own)
            rows = np.vstack([own, part.staircase(phases.T).T])
            channels = [shot, *range(first, first + len(phases))]
            overlaps[np.ix_(channels, channels)] = rows * weights @ rows.T
            first += len(phases)
        return overlaps


class _LaserInFlatWindows(LaserInShots):
    """The laser in windows that are flat, but pass as little above ``rabi_hz`` as pulses do."""

    def __init__(
        self,
        windows: Sequence[Window],
        cycle: float,
        clock: Clock,
        rabi_hz: float,
        accuracy: Accuracy,
    ) -> None:
        # Each has the axis (mean,), whose last entry is the whole cycle.
        self._lengths = np.array([*(g.duration for _, g, _ in windows), cycle])
        begins = np.array([*(start + delay for start, _, delay in windows), 0])
        self._middles = begins + self._lengths / 2
        self._corners_hz = np.array([*[rabi_hz] * len(windows), math.inf])
        super().__init__(windows, cycle, clock, rabi_hz, accuracy)

    def _means(self, frequency_hz: Array) -> Array:
        """Return H(f) = exp(2πif·middle)·sinc(f·length)/√(1 + (f/corner)²)."""
        f = frequency_hz[..., None]
        passed = np.sinc(f * self._lengths) / np.sqrt(1 + (f / self._corners_hz) ** 2)
        return np.asarray(np.exp(1j * math.tau * f * self._middles) * passed)


def laser_in_shots(clock: Clock, linear: Linearisation, accuracy: Accuracy) -> LaserInShots:
    """Return the laser as the shots of a linearised protocol see it."""
    starts, cycle = shot_starts(linear.protocol, clock.dead_time)
    windows = [Window(*each) for each in zip(starts, linear.responses, strict=True)]
    return LaserInShots(windows, cycle, clock, float(rabi_hz(linear.protocol)), accuracy)


def laser_in_flat_windows(
    clock: Clock, durations: Array, rates: Array, rabi_hz: float, accuracy: Accuracy
) -> LaserInShots:
    """Return the laser as shots see it whose g is flat, over a window about their middle.

    A shot lasts for its duration, and a fringe with the rate k in radians to the hertz is that of
    a window of k/2π seconds. Both have the axis (shot,).
    """
    times = np.cumsum([0, *(durations + clock.dead_time)])
    cycle = times[-1]
    lengths = np.minimum(rates / math.tau, cycle)
    windows = [
        Window(start, PanelSeries.flat(length), (duration - length) / 2)
        for start, duration, length in zip(times[:-1], durations, lengths, strict=True)
    ]
    return _LaserInFlatWindows(windows, cycle, clock, rabi_hz, accuracy)


def _weighting(g: PanelSeries) -> PanelSeries:
    """Return the function by which a shot with the sensitivity function g weighs the laser."""
    if g.integral**2 > _LEAST_MEAN**2 * g.square_integral * g.duration:
        return g
    return PanelSeries.flat(g.duration)
