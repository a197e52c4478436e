"""Servos run cycle by cycle, on the full fringe and with counted atoms.

In each cycle the loops hold the unknowns x. The shots meet the laser's means (``laser_in_shots``)
moved by x, and count a binomial fraction P of their atoms in g. The errors e = J⁻¹·(signals of P),
with the Jacobian J of the lock point, then correct x through two integrators:

    pace ← pace + g₂·e,    x ← x - g₁·e - pace.
"""

import math
from collections.abc import Callable

import numpy as np

from ..clock.description import Clock
from ..clock.servo_settings import Servo
from ..model.protocol import Protocol, loops_of, steered_by
from ..support.types import Array
from .fringe_table import FringeTable
from .laser_checks import effective_time
from .laser_in_shots import LaserInShots
from .linearisation import Linearisation, shot_starts
from .steering import DETUNING, LIGHT_SHIFT, SETTINGS, loop_gains, signal_matrix, steering

# The cycles whose settings are laid out at once, and that make one tick of a progress bar. The
# order of the random numbers depends on it.
_BLOCK = 1000
# A clock belongs to a fringe once it has come within this part of a period of it, so that noise
# about the midpoint between two is not counted as hop after hop.
_CAPTURE = 0.25


class SimulatedClocks:
    """Everything that a batch of clocks needs, in a form that can be sent to a worker."""

    def __init__(
        self,
        protocol: Protocol,
        clock: Clock,
        linear: Linearisation,
        cycles: int,
        servo: Servo,
        light_shift_drift_hz_per_s: float,
    ) -> None:
        self._clock = clock
        self._cycles = cycles
        self._light_shift_drift = light_shift_drift_hz_per_s
        self._readout = protocol.readout
        self._lock_point = linear.settled.unknowns  # (loop, 1)

        starts, self._cycle = shot_starts(protocol, clock.dead_time)
        next_starts = np.append(starts[1:], self._cycle)
        self._middles = (starts + next_starts - clock.dead_time) / 2
        self._laser = LaserInShots(linear.responses, starts, self._cycle, clock)
        drift_range_hz = abs(light_shift_drift_hz_per_s) * cycles * self._cycle
        self._fringes = FringeTable(protocol, linear, clock.atoms, drift_range_hz)

        self._moves = steering(protocol).reshape(-1, len(self._readout))  # (setting and shot, loop)
        signals = signal_matrix(protocol, np.array([shot.weight for shot in protocol.shots]))
        to_errors = np.linalg.solve(linear.settled.jacobian[..., 0], signals)
        # g₁·e and g₂·e for each atom that is counted: (integrator, loop, shot).
        self._feedback = loop_gains(servo, protocol)[:, :, None] / clock.atoms * to_errors

        # The loops that steer the detuning come first, and only they can hop.
        tuning_loops = loops_of(protocol)[: steered_by(protocol).count("detuning")]
        self._periods_hz = [1 / effective_time(loop[0].sequence) for loop in tuning_loops]

    @property
    def ticks(self) -> int:
        """How often ``run`` calls its ``tick``."""
        return math.ceil(self._cycles / _BLOCK)

    def run(
        self, batch: tuple[int, np.random.SeedSequence], tick: Callable[[], None] | None = None
    ) -> tuple[Array, Array]:
        """Run a number of clocks from a seed. Return offsets in Hz (clock, cycle), and hops."""
        clocks, seed = batch
        rng = np.random.default_rng(seed)
        laser = self._laser.draw(rng, self._cycles, clocks)
        laser -= laser[0, -1].copy()  # each clock starts on its fringe
        history = self._steer(laser[:, :-1], rng, tick)

        cycle_means = laser[:, -1]
        offsets = np.einsum("k,nkc->cn", self._readout, history) + cycle_means.T
        hops = np.zeros(clocks, int)
        for k, period_hz in enumerate(self._periods_hz):
            hops += _count_hops((history[:, k] + cycle_means - self._lock_point[k]) / period_hz)
        return offsets, hops

    def _steer(
        self, laser: Array, rng: np.random.Generator, tick: Callable[[], None] | None
    ) -> Array:
        """Return x (cycle, loop, clock), for the means that the shots see (cycle, shot, clock)."""
        clocks = laser.shape[-1]
        atoms, moves = self._clock.atoms, self._moves
        probabilities = self._fringes.for_clocks(clocks)
        first_gain, second_gain = self._feedback
        has_second_integrator = second_gain.any()

        unknowns = np.repeat(self._lock_point, clocks, axis=1)
        pace = np.zeros_like(unknowns)
        history = np.empty((self._cycles, *unknowns.shape))
        for first in range(0, self._cycles, _BLOCK):
            unsteered = self._unsteered_settings(laser[first : first + _BLOCK], first)
            fringes = self._fringes.draw(rng, len(unsteered), clocks)
            for n, settings in enumerate(unsteered):
                history[first + n] = unknowns
                steered = (settings + moves.dot(unknowns)).reshape(len(SETTINGS), -1)
                counts = _count(probabilities(steered, fringes[n]), atoms, rng).reshape(-1, clocks)
                unknowns -= first_gain.dot(counts)
                if has_second_integrator:
                    pace += second_gain.dot(counts)
                    unknowns -= pace
            if tick:
                tick()
        return history

    def _unsteered_settings(self, laser: Array, first: int) -> Array:
        """Return the settings at x = 0 from cycle ``first``: (cycle, setting and shot, clock)."""
        cycles, shots, clocks = laser.shape
        times = self._cycle * (first + np.arange(cycles))[:, None] + self._middles
        light_shifts_hz = self._clock.light_shift_hz + self._light_shift_drift * times
        settings = np.zeros((cycles, len(SETTINGS), shots, clocks))
        settings[:, DETUNING] = laser
        settings[:, LIGHT_SHIFT] = light_shifts_hz[..., None]
        return settings.reshape(cycles, -1, clocks)


def _count(probabilities: Array, atoms: int, rng: np.random.Generator) -> Array:
    """Return how many of the atoms are found in g, in each shot."""
    if atoms == 1:  # the same distribution, at a fifth of the cost
        return rng.random(len(probabilities)) < probabilities
    # The table's error can take a probability just past 0 or 1. This is quicker than np.clip.
    return rng.binomial(atoms, np.minimum(np.abs(probabilities), 1))


def _count_hops(distances: Array) -> Array:
    """Return each clock's hops, given its offset in periods of the fringe: (cycle, clock)."""
    nearest = np.rint(distances)
    captured = np.abs(distances - nearest) < _CAPTURE
    cycles = np.arange(len(distances))[:, None]
    last_captured = np.maximum.accumulate(np.where(captured, cycles, 0), axis=0)
    fringes = np.take_along_axis(nearest, last_captured, axis=0)
    return np.asarray(np.abs(np.diff(fringes, axis=0)).sum(axis=0), int)
