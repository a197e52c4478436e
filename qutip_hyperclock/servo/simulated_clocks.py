"""Servos run cycle by cycle, on the full fringe and with counted atoms.

In each cycle the loops hold the unknowns x. The shots meet the laser's noise (``noise_draws``)
moved by x, and count a binomial fraction P of their atoms in g. The errors e = W·P, with the W of
``steering.error_matrix``, then correct x through two integrators:

    pace ← pace + g₂·e,    x ← x - g₁·e - pace.

In a paired run, every second clock has its neighbour's random numbers mirrored. Whatever is odd in
them then cancels in the pair's mean. Counts cannot be mirrored exactly, so their luck is summed:
that is the counted fraction less its probability, whose mean is zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..clock.laser_noise import is_noisy
from ..model.protocol import loops_of, steered_by
from ..support import model_warnings
from ..support.types import Array
from .aliases import DRAWN
from .fringe_table import FringeTable
from .laser_checks import effective_time
from .laser_in_shots import laser_in_flat_windows, laser_in_shots
from .linearisation import rabi_hz, shot_starts
from .noise_draws import NoiseDraws
from .running_clock import RunningClock
from .shots_in_time import ShotsInTime
from .sliced_shots import SIMULATED, sliced_shots
from .steering import (
    DETUNING,
    LIGHT_SHIFT,
    SETTINGS,
    error_matrix,
    loop_gains,
    signal_matrix,
    steering,
)

# The clocks in one task, and the most phases of slices that it may hold, which take 1 GB. Neither
# depends on the number of workers, so that the results do not.
_BATCH = 32
_MOST_PHASES = 2**28
# The cycles whose settings are laid out at once, and that make one tick of a progress bar. The
# order of the random numbers depends on it.
_BLOCK = 1000
# A clock belongs to a fringe once it has come within this part of a period of it, so that noise
# about the midpoint between two is not counted as hop after hop.
_CAPTURE = 0.25
# The slices follow a light shift that has drifted by this many radians over one of them.
_MOST_SLICE_DRIFT = 0.5


class Records(NamedTuple):
    """What a batch of clocks leaves.

    Attributes
    ----------
    offsets_hz
        The clock's frequency minus the atom's: (clock, cycle).
    hops, luck_hz
        Each clock's hops, and in a paired run what the luck of its counts added to its mean.
    """

    offsets_hz: Array
    hops: Array
    luck_hz: Array


class SimulatedClocks:
    """Everything that a batch of clocks needs, in a form that can be sent to a worker.

    Attributes
    ----------
    batch
        The most clocks to give to ``run``, which is an even number.
    """

    def __init__(self, running: RunningClock, cycles: int, *, paired: bool) -> None:
        protocol, clock, linear = (
            running.equations.protocol,
            running.equations.clock,
            running.linear,
        )
        self._clock = clock
        self._cycles = cycles
        self._paired = paired
        self._readout = protocol.readout
        self._lock_point = linear.settled.unknowns  # (loop, 1)

        starts, self._cycle = shot_starts(protocol, clock.dead_time)
        next_starts = np.append(starts[1:], self._cycle)
        self._middles = (starts + next_starts - clock.dead_time) / 2
        drift_range_hz = abs(clock.light_shift_drift_hz_per_s) * cycles * self._cycle
        self._fringes = FringeTable(protocol, linear, clock.atoms, drift_range_hz)

        self._centres = running.equations.centres
        sliced = []
        if is_noisy(clock.laser):
            sliced = sliced_shots(protocol, clock, linear.experiment, linear.point, SIMULATED)
        if sliced and clock.lines:
            # The slices make up for any weighting, and a far line's ripple on g is slow to follow.
            durations = next_starts - starts - clock.dead_time
            laser = laser_in_flat_windows(
                clock, durations, math.tau * durations, float(rabi_hz(protocol)), DRAWN
            )
        else:
            laser = laser_in_shots(clock, linear, DRAWN)
        slices = {k: each.slices for k, each in enumerate(sliced)}
        self._draws = NoiseDraws(laser, slices, cycles) if is_noisy(clock.laser) else None
        self._in_time = ShotsInTime(protocol, linear, sliced) if sliced else None
        widths = np.concatenate([[0.0], *(each.widths for each in slices.values())])
        self.batch = 2 * int(np.clip(_MOST_PHASES // (2 * cycles * len(widths)), 1, _BATCH // 2))
        if math.tau * drift_range_hz * widths.max() > _MOST_SLICE_DRIFT:
            model_warnings.warn(
                f"The light shift drifts by {drift_range_hz:.3g} Hz in this run, which is too far "
                "for the laser's noise to be followed within the pulses. Run fewer cycles."
            )

        self._moves = steering(protocol).reshape(-1, len(self._readout))  # (setting and shot, loop)
        signals = signal_matrix(protocol, np.array([shot.weight for shot in protocol.shots]))
        to_errors = error_matrix(signals, linear.settled.jacobian[..., 0], clock.servo.wiring)
        # g₁·e and g₂·e for each atom that is counted: (integrator, loop, shot).
        (gains,) = loop_gains([clock.servo], protocol)
        self._feedback = gains[:, :, None] / clock.atoms * to_errors
        # What a lasting error in each shot's count does to the clock. Any value here would leave
        # the mean unbiased, and the predicted one leaves the least scatter.
        from_noise = running.equations.from_noise(running.solution)[0].real
        self._luck_to_hz = self._readout @ from_noise / clock.atoms

        # The loops that steer the detuning come first, and only they can hop.
        tuning_loops = loops_of(protocol)[: steered_by(protocol).count("detuning")]
        # A loop's longest shot has its narrowest fringe.
        self._periods_hz = [
            1 / max(float(effective_time(shot.sequence)) for shot in loop) for loop in tuning_loops
        ]

    @property
    def ticks(self) -> int:
        """How often ``run`` calls its ``tick``."""
        return math.ceil(self._cycles / _BLOCK)

    def run(
        self, batch: tuple[int, np.random.SeedSequence], tick: Callable[[], None] | None = None
    ) -> Records:
        """Run a number of clocks from a seed."""
        clocks, seed = batch
        rng = np.random.default_rng(seed)
        means, phases = self._laser(rng, clocks)
        history, luck = self._steer(means[:, :-1], phases, rng, tick)

        cycle_means = means[:, -1]
        offsets = np.einsum("k,nkc->cn", self._readout, history) + cycle_means.T
        hops = np.zeros(clocks, int)
        for k, period_hz in enumerate(self._periods_hz):
            hops += _count_hops((history[:, k] + cycle_means - self._lock_point[k]) / period_hz)
        return Records(offsets, hops, self._luck_to_hz @ luck / self._cycles)

    def _laser(self, rng: np.random.Generator, clocks: int) -> tuple[Array, Array]:
        """Return the means in Hz (cycle, mean, clock), and the phases (cycle, slice, clock).

        A pair has one set of phases.
        """
        means = np.zeros((self._cycles, len(self._centres), clocks))
        phases = np.zeros((self._cycles, 0, self._independent(clocks)))
        if self._draws:
            drawn, phases = self._draws.draw(rng, self._independent(clocks))
            means = self._mirrored(drawn)
        times = self._cycle * np.arange(self._cycles)[:, None] + self._centres
        means += self._clock.laser.drift_hz_per_s * times[..., None]
        means -= means[0, -1].copy()  # each clock starts on its fringe
        return means, phases

    def _independent(self, clocks: int) -> int:
        return clocks // 2 if self._paired else clocks

    def _mirrored(self, numbers: Array, about: float = 0.0) -> Array:
        """Return random numbers (..., clock), which in a paired run each gain a mirror image."""
        if not self._paired:
            return numbers
        pairs = np.stack([numbers, 2 * about - numbers], axis=-1)
        return pairs.reshape(*numbers.shape[:-1], 2 * numbers.shape[-1])

    def _steer(
        self, means: Array, phases: Array, rng: np.random.Generator, tick: Callable[[], None] | None
    ) -> tuple[Array, Array]:
        """Return x (cycle, loop, clock), and the sum of the luck in atoms (shot, clock).

        The ``means`` are those that the shots see: (cycle, shot, clock).
        """
        _, shots, clocks = means.shape
        atoms, moves = self._clock.atoms, self._moves
        probabilities = self._fringes.for_clocks(clocks)
        first_gain, second_gain = self._feedback
        has_second_integrator = second_gain.any()

        unknowns = np.repeat(self._lock_point, clocks, axis=1)
        pace = np.zeros_like(unknowns)
        history = np.empty((self._cycles, *unknowns.shape))
        luck = np.zeros(shots * clocks)
        for first in range(0, self._cycles, _BLOCK):
            unsteered = self._unsteered_settings(means[first : first + _BLOCK], first)
            noise = self._mirrored(phases[first : first + _BLOCK])
            fringes, lots, misread = self._chances(rng, len(unsteered), shots, clocks)
            for n, settings in enumerate(unsteered):
                history[first + n] = unknowns
                steered = (settings + moves.dot(unknowns)).reshape(len(SETTINGS), -1)
                p = probabilities(steered, fringes[n])
                if self._in_time:
                    p += self._in_time.changes(steered, noise[n])
                counts = _count(p, atoms, lots[n], rng) + misread[n]
                if self._paired:
                    luck += counts - atoms * p.clip(0, 1)
                counts = counts.reshape(shots, clocks)
                unknowns -= first_gain.dot(counts)
                if has_second_integrator:
                    pace += second_gain.dot(counts)
                    unknowns -= pace
            if tick:
                tick()
        return history, luck.reshape(shots, clocks)

    def _chances(
        self, rng: np.random.Generator, cycles: int, shots: int, clocks: int
    ) -> tuple[Array, Array, Array]:
        """Return each shot's fringe, a lot for a lone atom, and the atoms that the detector adds.

        Each has the axes (cycle, shot and clock).
        """
        size = cycles, shots, self._independent(clocks)
        fringes = self._fringes.fringes_at(self._mirrored(rng.random(size), about=0.5))
        lots = self._mirrored(rng.random(size), about=0.5)
        misread = self._mirrored(rng.standard_normal(size))
        misread *= self._clock.detection_noise * self._clock.atoms
        return fringes, lots.reshape(cycles, -1), misread.reshape(cycles, -1)

    def _unsteered_settings(self, means: Array, first: int) -> Array:
        """Return the settings at x = 0 from cycle ``first``: (cycle, setting and shot, clock)."""
        cycles, shots, clocks = means.shape
        times = self._cycle * (first + np.arange(cycles))[:, None] + self._middles
        drifted_hz = self._clock.light_shift_drift_hz_per_s * times
        settings = np.zeros((cycles, len(SETTINGS), shots, clocks))
        settings[:, DETUNING] = means
        settings[:, LIGHT_SHIFT] = self._clock.light_shift_hz + drifted_hz[..., None]
        return settings.reshape(cycles, -1, clocks)


def _count(probabilities: Array, atoms: int, lots: Array, rng: np.random.Generator) -> Array:
    """Return how many of the atoms are found in g, in each shot."""
    if atoms == 1:  # the same distribution, at a fifth of the cost, and it can be mirrored
        return np.asarray(lots < probabilities)
    # The table's error can take a probability just past 0 or 1. This is quicker than np.clip.
    return rng.binomial(atoms, np.minimum(np.maximum(probabilities, 0), 1))


def _count_hops(distances: Array) -> Array:
    """Return each clock's hops, given its offset in periods of the fringe: (cycle, clock)."""
    nearest = np.rint(distances)
    captured = np.abs(distances - nearest) < _CAPTURE
    cycles = np.arange(len(distances))[:, None]
    last_captured = np.maximum.accumulate(np.where(captured, cycles, 0), axis=0)
    fringes = np.take_along_axis(nearest, last_captured, axis=0)
    return np.asarray(np.abs(np.diff(fringes, axis=0)).sum(axis=0), int)
