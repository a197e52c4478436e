"""A closed-loop simulation of many independent clocks."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import DRIFT
from ..clock.servo_settings import Servo, overridden
from ..clock.timing import warn_of_other_intensity
from ..model.protocol import Protocol, loops_of, steered_by
from ..support import checks, limits, model_warnings, tasks
from ..support.errors import InputError
from ..support.types import Array
from .closed_loop import predict_loop
from .fringe_table import Fringes
from .instability import predict
from .laser_checks import effective_time, warn_if_servo_outruns_spectrum
from .laser_in_shots import Disturbance
from .linearisation import Linearisation, linearise, shot_starts
from .loop_equations import loop_of
from .servo_run import ServoRun
from .steering import loop_gains, steering

# Clocks in one task. It is fixed, so that results do not depend on the number of workers.
_BATCH = 32
_CYCLES_PER_TICK = 1000


@model_warnings.once
def simulate(
    protocol: Protocol,
    clock: Clock,
    *,
    cycles: int = 10_000,
    clocks: int = 32,
    gain: float | None = None,
    drift_gain: float | None = None,
    step_gain: float | None = None,
    light_shift_drift_hz_per_s: float = 0,
    seed: int = 0,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> ServoRun:
    """Run servos that start at the lock point, against laser, intensity and projection noise.

    Each shot sees the laser's frequency as its sensitivity function weighs it, and its
    atoms are detected binomially on the full fringe. After each cycle of all the shots,
    the servo corrects the laser by ``gain`` times the error that the signal implies.

    Parameters
    ----------
    protocol, clock
        What is run, and on what.
    cycles, clocks
        The number of servo cycles, and of independent clocks.
    gain, drift_gain, step_gain
        As for ``Servo``. Those left out are the clock's own, whose gain is 0.2 by default.
    light_shift_drift_hz_per_s
        A steady drift of the residual light shift.
    seed
        The same seed gives the same run, with any ``executor``.
    executor
        Shares out the clocks, 32 to a task.
    progress_bar
        As in QuTiP. By default, runs of 50,000 cycles or more show one.

    Returns
    -------
    ServoRun
        Each clock's frequency error in Hz, cycle by cycle.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> hc.stability.simulate(hr3, clock, cycles=64, progress_bar=False).offset_hz.shape
    (32, 64)
    """
    conditions = checks.instance("clock", clock, Clock).conditions
    cycles = checks.integer("cycles", cycles, 4, limits.SERVO_SHOTS)
    clocks = checks.integer("clocks", clocks, 1, limits.SERVO_SHOTS)
    shots = len(checks.instance("protocol", protocol, Protocol).shots)
    # The second product is the size of the matrices that correlate the shots' laser noise.
    if cycles * max(clocks * shots, (shots + 1) ** 2) > limits.SERVO_SHOTS:
        raise InputError(
            f"cycles={cycles} and clocks={clocks}, with {shots} shots a cycle, are past the "
            f"limit of {limits.SERVO_SHOTS}. Split the run over several seeds."
        )
    settings = overridden(clock.servo, gain=gain, drift_gain=drift_gain, step_gain=step_gain)
    drift = DRIFT.single("light_shift_drift_hz_per_s", light_shift_drift_hz_per_s)
    sizes = [min(_BATCH, clocks - first) for first in range(0, clocks, _BATCH)]
    seeds = np.random.SeedSequence(checks.integer("seed", seed, 0, 2**128)).spawn(len(sizes))
    locked = linearise(protocol, conditions)
    warn_of_other_intensity(clock, protocol)
    predicted = predict(protocol, clock, locked)
    loop = predict_loop(loop_of(protocol, clock, locked), settings, predicted)
    bandwidth = max(settings.gain / math.tau, 1 / cycles) / predicted.cycle_time
    warn_if_servo_outruns_spectrum(clock, bandwidth)
    servo = _Simulation(protocol, clock, locked, cycles, settings, drift)
    if progress_bar is None:
        progress_bar = cycles * len(sizes) >= 50_000
    batches = list(zip(sizes, seeds, strict=True))
    if executor is None:
        progress = tasks.Progress(progress_bar, len(sizes) * -(-cycles // _CYCLES_PER_TICK))
        results = list(map(partial(servo.run, tick=progress.update), batches))
        progress.finish()
    else:
        results = list(tasks.run(servo.run, batches, len(batches), executor, progress_bar))
    offsets, hops = (np.concatenate(part) for part in zip(*results, strict=True))
    return ServoRun(offsets, hops, predicted, clock.frequency_hz, loop)


class _Simulation:
    """Everything that a batch of clocks needs, in a form that can be sent to a worker."""

    def __init__(
        self,
        protocol: Protocol,
        clock: Clock,
        locked: Linearisation,
        cycles: int,
        servo: Servo,
        drift: float,
    ) -> None:
        starts, shots = shot_starts(protocol, clock.dead_time), protocol.shots
        self.protocol, self.clock, self.cycles, self.drift = protocol, clock, cycles, drift
        self.disturbance = Disturbance(locked.responses, starts[:-1].tolist(), starts[-1], clock)
        self.fringes = Fringes(protocol, locked, clock.atoms, abs(drift) * cycles * starts[-1])
        self.cycle, self.middles = starts[-1], (starts[:-1] + starts[1:] - clock.dead_time) / 2
        self.start = locked.lock.unknowns
        loops = np.array([shot.loop for shot in shots])
        self.steering = steering(protocol)
        signals = (loops == np.arange(len(self.start))[:, None]) * [s.weight for s in shots]
        to_errors = np.linalg.solve(locked.lock.jacobian[..., 0], signals)
        self.feedback = loop_gains(servo, protocol)[:, :, None] / clock.atoms * to_errors
        self.periods_hz = [
            1 / effective_time(loop[0].sequence)
            for loop in loops_of(protocol)[: steered_by(protocol).count("detuning")]
        ]

    def run(
        self, batch: tuple[int, np.random.SeedSequence], tick: Callable[[], None] | None = None
    ) -> tuple[Array, Array]:
        """Return the offsets (clock, cycle) and the hop counts of one batch."""
        size, rng = batch[0], np.random.default_rng(batch[1])
        laser = self.disturbance.draw(rng, self.cycles, size)
        laser -= laser[0, -1].copy()  # each clock starts on its fringe
        unknowns = np.repeat(self.start, size, axis=1)
        history = np.empty((len(laser), *unknowns.shape))
        fringes, atoms = self.fringes.for_clocks(size), self.clock.atoms
        moves, (feedback, learning) = self.steering.reshape(-1, len(unknowns)), self.feedback
        pace = np.zeros_like(unknowns) if learning.any() else None
        for first in range(0, len(laser), _CYCLES_PER_TICK):
            seen = laser[first : first + _CYCLES_PER_TICK, :-1]
            times = self.cycle * (first + np.arange(len(seen)))[:, None] + self.middles
            free = np.zeros((len(seen), 3, *seen.shape[1:]))
            free[:, 0] = seen
            free[:, 1] = (self.clock.light_shift_hz + self.drift * times)[..., None]
            met = self.fringes.draw(rng, len(seen), size)
            for number, settings in enumerate(free.reshape(len(seen), -1, size), first):
                history[number] = unknowns
                p = fringes((settings + moves.dot(unknowns)).reshape(3, -1), met[number - first])
                if atoms == 1:  # the same distribution, at a fifth of the cost
                    counts: Array = rng.random(len(p)) < p
                else:
                    counts = rng.binomial(atoms, np.minimum(np.abs(p), 1))
                unknowns -= feedback.dot(counts.reshape(-1, size))
                if pace is not None:
                    pace += learning.dot(counts.reshape(-1, size))
                    unknowns -= pace
            if tick:
                tick()
        offsets = np.einsum("k,nkc->cn", self.protocol.readout, history) + laser[:, -1].T
        hops = sum(
            _count_hops((history[:, k] + laser[:, -1] - self.start[k]) / period)
            for k, period in enumerate(self.periods_hz)
        )
        return offsets, np.asarray(hops)


def _count_hops(fringes: Array) -> Array:
    """Count the moves between fringes, given each clock's distance from the first in periods.

    A clock belongs to a fringe once it has come within a quarter period of it, so that
    noise about the midpoint between two is not counted again and again.
    """
    nearest = np.rint(fringes)
    settled = np.abs(fringes - nearest) < 0.25
    latest = np.maximum.accumulate(settled * np.arange(len(fringes))[:, None], axis=0)
    return np.asarray(np.abs(np.diff(np.take_along_axis(nearest, latest, 0), axis=0)).sum(0), int)
