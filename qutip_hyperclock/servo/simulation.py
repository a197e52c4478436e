"""A closed-loop simulation of many independent clocks, and the record that it leaves."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from ..clock.description import Clock
from ..clock.servo_settings import Wiring, overridden
from ..clock.timing import named
from ..clock.uncertain_numbers import LIGHT_SHIFT_DRIFT
from ..model.protocol import Protocol
from ..support import checks, extras, limits, model_warnings, tasks, text
from ..support.errors import InputError
from ..support.types import Array, Number, Numbers
from .closed_loop import ClosedLoop, predict_loop, start_clock
from .instability import Instability
from .laser_checks import warn_if_servo_outruns_spectrum
from .simulated_clocks import SimulatedClocks


@dataclass(frozen=True, repr=False)
class AllanDeviation(text.Readable):
    """The overlapping Allan deviation at ``times`` (s), with its standard error over the clocks."""

    times: Array
    deviation: Array
    error: Array

    def __str__(self) -> str:
        rows = zip(self.times, self.deviation, self.error, strict=True)
        cells = [
            [text.si(time, "s"), f"{value:.3g}", f"{error:.2g}"] for time, value, error in rows
        ]
        return text.table([["time", "deviation", "error"], *cells])


@dataclass(frozen=True, eq=False, repr=False)
class ServoRun(text.Readable):
    """The record of simulated clocks.

    Attributes
    ----------
    offset_hz
        The clock's frequency minus the atom's, averaged over each cycle: (clock, cycle).
    hops
        How often each clock moved to another fringe.
    predicted
        What ``instability`` gives for the same protocol and clock.
    frequency_hz
        The transition frequency.
    closed_loop
        What ``closed_loop`` predicts for this run.
    paired
        Whether the clocks ran in pairs, 0 with 1 and so on, on mirrored random numbers.
    """

    offset_hz: Array
    hops: Array
    predicted: Instability
    frequency_hz: float
    closed_loop: ClosedLoop
    paired: bool = False
    _luck_hz: Array | float = field(default=0.0, repr=False)  # what counting did to each mean

    @property
    def mean_hz(self) -> float:
        """The mean offset of all clocks, those that hopped included.

        In a paired run, what the luck of the counts is known to have added is taken off.
        """
        return float(self._means_hz.mean())

    @property
    def mean_error_hz(self) -> float:
        """The standard error of ``mean_hz``, from the scatter of the clocks; NaN for one clock."""
        return float(_standard_error(self._means_hz))

    @property
    def _means_hz(self) -> Array:
        return self._independent(self.offset_hz.mean(axis=1) - self._luck_hz)

    def _independent(self, samples: Array) -> Array:
        """Return a sample for each clock as it is, or in a paired run the mean of each pair."""
        return (samples[::2] + samples[1::2]) / 2 if self.paired else samples

    def allan_deviation(self, times: Numbers | None = None) -> AllanDeviation:
        """Return the fractional Allan deviation from ``allantools``, as the rms over the clocks.

        Parameters
        ----------
        times
            Averaging times in seconds, which are rounded to whole cycles. By default they are
            octaves up to a quarter of the run.

        Returns
        -------
        AllanDeviation
            The deviation and its standard error, at each of the rounded times.
        """
        allantools = extras.require("allantools", "Allan deviations")
        cycle = float(self.predicted.cycle_time)
        most = self.offset_hz.shape[1] // 4
        counts = 2 ** np.arange(most.bit_length())
        if times is not None:
            # These are the times that round to between one cycle and the most.
            wanted = checks.reals("times", times, 0.51 * cycle, (most + 0.49) * cycle, unit="s")
            if not wanted.size:
                raise InputError(f"times={checks.shown(times)} must hold at least one time.")
            counts = np.unique(np.rint(wanted / cycle))
        variances = np.empty((len(self.offset_hz), len(counts)))
        for k, fractions in enumerate(self.offset_hz / self.frequency_hz):
            _, deviations, *_ = allantools.oadev(fractions, 1.0, "freq", counts.astype(float))
            variances[k] = deviations**2
        deviation = np.sqrt(variances.mean(axis=0))
        # An error in σ² is 2σ times that in σ. Where σ is 0, so is the error.
        error = _standard_error(self._independent(variances))
        error /= 2 * np.where(deviation > 0, deviation, 1)
        return AllanDeviation(counts * cycle, deviation, error)

    def __str__(self) -> str:
        clocks, cycles = self.offset_hz.shape
        mean = f"{text.si(self.mean_hz, 'Hz')} ± {text.si(self.mean_error_hz, 'Hz', 2)}"
        return (
            f"{clocks} clocks for {cycles} cycles: mean offset {mean}; "
            f"{self.hops.sum()} fringe hops, in {np.count_nonzero(self.hops)} of the clocks"
        )


@model_warnings.once
def simulate(
    protocol: Protocol | str,
    clock: Clock,
    *,
    cycles: int = 10_000,
    clocks: int = 32,
    gain: Number | None = None,
    drift_gain: Number | None = None,
    step_gain: Number | None = None,
    wiring: Wiring | None = None,
    light_shift_drift_hz_per_s: Number | None = None,
    paired: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> ServoRun:
    """Run servos that start at the lock point, against laser, intensity and projection noise.

    The laser's phase is followed through each shot, and the atoms are detected binomially on the
    full fringe. After each cycle of all the shots, the servo corrects the laser by ``gain`` times
    the error that the signal implies.

    Parameters
    ----------
    protocol, clock
        What is run, and on what. A protocol's name gets the clock's timing.
    cycles, clocks
        The number of servo cycles, and of independent clocks.
    gain, drift_gain, step_gain, wiring
        As for ``Servo``. Those left out are the clock's own, whose gain is 0.2 by default.
    light_shift_drift_hz_per_s
        A steady drift of the residual light shift, in place of the clock's own.
    paired
        Run the clocks in pairs on mirrored random numbers, so that most of the noise cancels in
        ``mean_hz``. ``clocks`` must then be even.
    seed
        The same seed gives the same run, with any ``executor``.
    executor
        Shares out the clocks, up to 32 to a task.
    progress_bar
        By default, long work shows its progress. False is silent; the rest is as in QuTiP.

    Returns
    -------
    ServoRun
        Each clock's frequency error in Hz, cycle by cycle.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> hc.stability.simulate(hr3, clock, cycles=64).offset_hz.shape
    (32, 64)
    """
    protocol = named(protocol, clock)
    checks.instance("clock", clock, Clock)
    cycles = checks.integer("cycles", cycles, 4, limits.SERVO_SHOTS)
    clocks = checks.integer("clocks", clocks, 1, limits.SERVO_SHOTS)
    shots = len(checks.instance("protocol", protocol, Protocol).shots)
    # The second product is the size of the matrices that correlate the shots' laser noise.
    if cycles * max(clocks * shots, (shots + 1) ** 2) > limits.SERVO_SHOTS:
        raise InputError(
            f"cycles={cycles} and clocks={clocks}, with {shots} shots a cycle, are past the "
            f"limit of {limits.SERVO_SHOTS}. Split the run over several seeds."
        )
    if checks.flag("paired", paired) and clocks % 2:
        raise InputError(f"clocks={clocks} must be even for paired=True.")
    gains = {"gain": gain, "drift_gain": drift_gain, "step_gain": step_gain}
    clock = replace(clock, servo=overridden(clock.servo, wiring=wiring, **gains))
    if light_shift_drift_hz_per_s is not None:
        drift = LIGHT_SHIFT_DRIFT.single("light_shift_drift_hz_per_s", light_shift_drift_hz_per_s)
        clock = replace(clock, light_shift_drift_hz_per_s=drift)
    seeds = np.random.SeedSequence(checks.integer("seed", seed, 0, 2**128))

    running, instability = start_clock(protocol, clock)
    # The servo removes noise below its bandwidth, and the run sees none below one over its length.
    slowest_hz = max(clock.servo.gain / math.tau, 1 / cycles) / float(instability.cycle_time)
    warn_if_servo_outruns_spectrum(clock, slowest_hz)

    simulated = SimulatedClocks(running, cycles, paired=bool(paired))
    sizes = [min(simulated.batch, clocks - first) for first in range(0, clocks, simulated.batch)]
    batches = list(zip(sizes, seeds.spawn(len(sizes)), strict=True))
    if executor is None:
        with tasks.Progress(progress_bar, len(batches) * simulated.ticks) as progress:
            results = [simulated.run(batch, progress.update) for batch in batches]
    else:
        results = list(tasks.run(simulated.run, batches, len(batches), executor, progress_bar))
    offset_hz, hops, luck_hz = map(np.concatenate, zip(*results, strict=True))
    return ServoRun(
        offset_hz=offset_hz,
        hops=hops,
        predicted=instability,
        frequency_hz=clock.frequency_hz,
        closed_loop=predict_loop(running, instability, running.noise_shift_hz),
        paired=bool(paired),
        _luck_hz=luck_hz,
    )


def _standard_error(samples: Array) -> Array:
    """Return the standard error of the mean over the first axis; NaN for a single sample."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return np.asarray(samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))
