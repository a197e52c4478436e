"""The difference between two closed loops, at any averaging time of a cycle or more.

The notation is that of ``loop_equations``. On one laser, the difference between the two clocks is
that between their corrections, x_A - c·x_B. B's cycle lies the part p of a cycle after A's.

- A log that pairs each of A's corrections with B's of the same cycle has c = 1. The laser's
  change between the two stays in it, which for a random walk is as large as the Dick effect.
- A beat note has B at A's times, as has a log that is interpolated. Then c = 1 - p + p/z.

The laser reaches both loops, so its amplitudes subtract. Their counts scatter independently, but
what the straight line misses of the fringe is common to them as far as their phases are.
"""

from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import covariance_root
from ..support.types import Array
from . import allan
from .aliases import FINE
from .fringe_slopes import slopes_of
from .laser_in_shots import LaserInShots, Window
from .legendre_panels import edges_within, gauss_rule
from .linearisation import Linearisation, rabi_hz
from .loop_equations import LoopEquations
from .running_clock import RunningClock, under_own_servo
from .two_clocks import Timetable


class Difference(NamedTuple):
    """The spectra of a comparison's fractional frequency.

    Attributes
    ----------
    cycle, frequencies
        The seconds of a cycle, and the grid of u.
    aligned, paired
        The spectrum with B at A's times, and that with each cycle's two values as they are.
    """

    cycle: float
    frequencies: Array
    aligned: Array
    paired: Array

    def allan_deviation(self, times: Array, *, aligned: bool) -> Array:
        """Return the fractional Allan deviation at some seconds: (time,)."""
        weights = allan.variance_weights(times / self.cycle, self.frequencies)
        return np.asarray(np.sqrt(weights @ (self.aligned if aligned else self.paired)))


class _LaserInOverlappingShots(LaserInShots):
    """The laser in shots that may overlap one another, and reach into the next cycle."""

    def _overlaps(self, slices: object) -> Array:
        """Return ∫W_i·W_j* dt over a cycle: (node, mean, mean).

        W(t) = w(t) + z·w(t + cycle) brings what lies in the next cycle back into this one.
        """
        starts = np.array([window.start for window in self._windows])
        responses = [window.response for window in self._windows]
        times, weights = gauss_rule(edges_within(responses, starts, self.cycle))
        this, following = (
            np.array([g(t - start) / g.integral for start, g, _ in self._windows])
            for t in (times, times + self.cycle)
        )
        folded = this + np.exp(2j * np.pi * self.aliases.nodes)[:, None, None] * following
        return np.asarray(folded * weights @ folded.conj().swapaxes(1, 2))


def closed_difference(clock: Clock, linear: Linearisation, times: Timetable) -> Difference:
    """Solve both loops under the clock's servo, and warn of what puts the solution in doubt."""
    protocol = linear.protocol
    rabi = float(rabi_hz(protocol))
    first, second = (
        [Window(*each) for each in zip(starts, linear.responses, strict=True)]
        for starts in (times.first, times.second)
    )
    slopes = slopes_of(linear, clock)
    laser = LaserInShots(first, times.cycle, clock, rabi, FINE)
    running = under_own_servo(linear, LoopEquations(protocol, clock, slopes, laser))
    running.warn_if_hopping()
    running.warn_if_inaccurate()

    u = running.equations.frequencies
    if times.setup == "independent":
        return Difference(times.cycle, u, *[2 * running.solution.spectra] * 2)
    both = _LaserInOverlappingShots(first + second, times.cycle, clock, rabi, FINE)
    later = float(np.mean(times.second - times.first)) / times.cycle
    factors = np.array([1 - later + later * np.exp(-2j * np.pi * u), np.ones(len(u))])
    return Difference(times.cycle, u, *_spectra(running, both, factors) / clock.frequency_hz**2)


def _spectra(running: RunningClock, both: LaserInShots, factors: Array) -> Array:
    """Return the spectrum of x_A - c·x_B in Hz², for each c of ``factors``: (factor, frequency)."""
    equations, solution = running.equations, running.solution
    u = equations.frequencies
    _, (direct, folded) = next(both.spectra({}, len(u)))
    means = np.concatenate([direct[..., None], covariance_root(folded)], axis=-1)
    means_a, means_b = np.split(means[:, :-1], 2, axis=1)  # (frequency, shot, source)
    by_noise, by_means = equations.transfers(solution)
    a, b = by_means @ means_a, by_means @ means_b  # the shots' φ, and last the correction
    from_laser = (np.abs(a[:, -1] - factors[..., None] * b[:, -1]) ** 2).sum(axis=-1)

    def spectra_of(covariance: Array) -> Array:
        # A white series has a one-sided spectrum of twice its covariance.
        return np.asarray(by_noise @ (2 * covariance) @ by_noise.conj().swapaxes(1, 2))

    # What the two fringes miss in common moves both servos, which adds to their common φ.
    weights = allan.integration_weights(u)
    by_laser = a @ b.conj().swapaxes(1, 2)
    common = np.zeros(by_laser.shape)
    for _ in range(equations.accuracy.rounds):
        common_phases = np.tensordot(weights, by_laser + common, 1).real[:-1, :-1]
        common = spectra_of(equations.missed(solution.kept, common_phases))

    own = spectra_of(solution.noise)[:, -1, -1].real
    from_counts = (1 + np.abs(factors) ** 2) * own - 2 * (factors.conj() * common[:, -1, -1]).real
    return np.asarray(from_laser + np.maximum(from_counts, 0))
