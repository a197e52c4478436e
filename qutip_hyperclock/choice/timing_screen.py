"""A quick, rough assessment of one protocol at many timings.

A timing and a gain are judged by the time that they take to reach the target, and by three loads,
none of which may exceed 1:

    uncertainty     the budget's standard uncertainty, over the target
    drift           the offset that the laser's drift leaves, over the target
    lock            the shots' phase error, over the most that the servo can be trusted to hold

The screen solves the loop coarsely, with flat sensitivity functions and a simplified clock. It
takes the uncertainty from a few draws at a loose tolerance, and only for timings that could win.
``timing_search`` assesses the winner in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.roots import Outcome
from ..analysis.settled_loops import SettledLoops, find_locks, reversed_slopes
from ..clock.description import LIGHT_SHIFTS, Clock
from ..clock.servo_settings import Servo
from ..clock.timing import intensity_for
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..servo import allan
from ..servo.fringe_slopes import Slopes, slopes_at
from ..servo.laser_checks import LINEAR_PHASE
from ..servo.laser_in_shots import LaserInShots
from ..servo.legendre_panels import PanelSeries
from ..servo.loop_equations import COARSE, LoopEquations
from ..support.types import Array, Values
from .monte_carlo import deviation, few_draws
from .uncertain_inputs import Inputs

Timing = tuple[float, float]
"""``tau`` and the dark time, in seconds."""

LIMITS = ("uncertainty", "drift", "lock")
"""What the loads measure, in the order of an axis of limits."""
UNCERTAINTY, DRIFT, LOCK = range(len(LIMITS))

GAINS = np.array([0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5, 0.7, 1.0])
"""The gains that are tried. A single ion needs the low ones, and 1 corrects a whole error."""

# The servo may hop to another fringe in one run out of this many.
_RUNS_PER_HOP = 20
# Under a slower servo than this, the laser's own noise sets how often the phase is renewed.
_SLOWEST_RENEWAL = 0.1

# The draws for an uncertainty, and the fewest timings that are worth one call of the engine.
_DRAWS = 16
_BATCH = 4
# The error allowed in a probability where only a fringe's height and slope are wanted.
_LOOSEST_TOLERANCE = 1e-3
# An error ε in a probability is a shift of about ε/(2πT). This ε, in units of the target in Hz
# times T, keeps it to 0.3% of the target in a full assessment. The screen allows a hundred times
# as much, and solves its lock points to match.
_FULL_TOLERANCE = 2e-2
_FULL_TOLERANCE_RANGE = 1e-11, 1e-4
_SCREEN_LOOSENING = 100
_SCREEN_ACCURACY = 0.3
# A timing counts as faster only if it takes less than this part of the time.
_FASTER = 0.999


class ByGain(NamedTuple):
    """One timing at each of ``GAINS``: the seconds to the target, and the loads (gain, limit)."""

    times: Array
    loads: Array

    def best(self) -> int:
        """Return the index of the fastest gain that holds the lock, and then the drift."""
        excess = np.maximum(self.loads, 1)
        # The last key decides first.
        return int(np.lexsort((self.times, excess[:, DRIFT], excess[:, LOCK]))[0])


@dataclass
class _Trial:
    """A timing that has a lock point. Its load of uncertainty is 0 until it ``has_uncertainty``."""

    settled: SettledLoops
    by_gain: ByGain
    has_uncertainty: bool = False


class TimingScreen:
    """The timings of one protocol that have been tried, for dark times up to ``longest``.

    Attributes
    ----------
    inputs
        The uncertain inputs, at the clock's own timing.
    servos
        The clock's servo at each of ``GAINS``.
    scales
        Factors on the screen's loads, which a search adjusts to match the true ones: (limit,).
    tolerance
        The error in a probability that a full assessment may have.
    """

    def __init__(self, protocol: Protocol, clock: Clock, target: float, longest: float) -> None:
        self._protocol = protocol
        self._clock = clock
        self._target = target
        self._target_hz = target * clock.frequency_hz
        self._tried: set[Timing] = set()
        self._trials: dict[Timing, _Trial] = {}
        self.inputs = Inputs(protocol, clock)
        self._deviates, self._weights = few_draws(self.inputs, _DRAWS)
        self.servos = [_at_gain(clock.servo, gain) for gain in GAINS]
        self.scales = np.ones(len(LIMITS))
        tolerance = _FULL_TOLERANCE * self._target_hz * longest
        self.tolerance = float(np.clip(tolerance, *_FULL_TOLERANCE_RANGE))

    def assess(self, timings: list[Timing]) -> None:
        """Find the lock points and solve the loops, at those timings that are new."""
        timings = [timing for timing in timings if timing not in self._tried]
        if not timings:
            return
        self._tried.update(timings)
        clock = self._clock
        rough_forms = [item._roughly() for item in clock.imperfections]
        imperfections = [form for form in rough_forms if form is not None]
        model, _ = self.model(timings, imperfections=imperfections, tolerance=_LOOSEST_TOLERANCE)
        scan = model.protocol
        experiment, points, settled = find_locks(scan, model.conditions)
        runs_away = reversed_slopes(scan, experiment, points, settled)
        slopes = slopes_at(scan, experiment, points, np.nan_to_num(settled.unknowns), clock.atoms)
        durations = np.array(  # (shot, timing)
            [np.ravel(shot.sequence.duration) * np.ones(len(timings)) for shot in scan.shots]
        )
        for k in np.flatnonzero((settled.outcome == Outcome.LOCKED) & ~runs_away).tolist():
            shot_slopes = slopes.at(k)
            laser = self._evenly_weighted_laser(shot_slopes, durations[:, k])
            equations = LoopEquations(scan, clock, shot_slopes, laser, COARSE)
            own = SettledLoops(*(array[..., k : k + 1] for array in settled))
            self._trials[timings[k]] = _Trial(own, self.by_gain(equations))

    def _evenly_weighted_laser(self, slopes: Slopes, durations: Array) -> LaserInShots:
        """Return the laser as shots see it whose g is flat, over a window about their middle.

        A fringe with k radians to the hertz is that of a window of k/2π seconds.
        """
        times = np.cumsum([0, *(durations + self._clock.dead_time)])
        starts, cycle = times[:-1], times[-1]
        windows = np.minimum(slopes.rates / math.tau, cycle)
        responses = [PanelSeries.flat(window) for window in windows]
        return LaserInShots(responses, starts + (durations - windows) / 2, cycle, self._clock)

    def by_gain(self, equations: LoopEquations) -> ByGain:
        """Solve a loop at each gain. The load of uncertainty, which no gain changes, is left 0."""
        solution = equations.solve(self.servos)
        per_decade = equations.accuracy.per_decade
        cycles = allan.cycles_to_reach(solution.spectra, self._target**2, per_decade)
        loads = np.zeros((len(GAINS), len(LIMITS)))
        loads[:, DRIFT] = np.abs(solution.drift_offsets_hz) / self._target_hz
        loads[:, LOCK] = np.maximum(
            hop_load(solution.lasting_phases, GAINS, cycles), solution.phases / LINEAR_PHASE
        )
        return ByGain(cycles * equations.cycle, loads)

    def best(self) -> Timing | None:
        """Return the first timing by ``rank_of``, or None if none has a lock point."""
        timings = list(self._trials)
        if not timings:
            return None
        # An uncertainty not yet known counts as zero, so only those that could win are found.
        while True:
            timings.sort(key=lambda timing: rank_of(*self.time_and_loads(timing)))
            if self._trials[timings[0]].has_uncertainty:
                return timings[0]
            unknown = [timing for timing in timings if not self._trials[timing].has_uncertainty]
            # The batches grow with the number already found, so that there are few of them.
            known = len(timings) - len(unknown)
            self._add_uncertainties(unknown[: max(_BATCH, known // 2)])

    def time_and_loads(self, timing: Timing) -> tuple[float, Array]:
        """Return the seconds to the target at a timing's best gain, and the scaled loads there."""
        times, loads = self._trials[timing].by_gain
        scaled = ByGain(times, loads * self.scales)
        k = scaled.best()
        return float(times[k]), scaled.loads[k]

    def model(self, timings: Sequence[Timing], **conditions: object) -> tuple[Model, Values]:
        """Return the model at some timings, and the intensity of each over the clock's own.

        Several timings make a scan with the axes (timing, 1), which leaves room for draws. A
        single one makes a protocol that is no scan.
        """
        if len(timings) == 1:
            taus, dark_times = timings[0]
        else:
            taus, dark_times = np.array(timings).T[..., None]
        intensity = intensity_for(self._clock, taus)
        values = {name: intensity * getattr(self._clock, name) for name in LIGHT_SHIFTS}
        if self._protocol._recipe:
            values |= {"tau": taus, "dark_time": dark_times}
        model = Model(self._protocol, self._clock.conditions | conditions)
        return model.with_parameters(values), intensity

    def _add_uncertainties(self, timings: list[Timing]) -> None:
        sigmas_hz = deviation(self._rough_shifts(timings, self._deviates), self._weights)
        for timing, sigma_hz in zip(timings, sigmas_hz, strict=True):
            trial = self._trials[timing]
            trial.by_gain.loads[:, UNCERTAINTY] = sigma_hz / self._target_hz
            trial.has_uncertainty = True

    def _rough_shifts(self, timings: Sequence[Timing], deviates: Array) -> Array:
        """Return the lock points in Hz at some deviates (input, draw): (timing, draw)."""
        tolerance = min(_SCREEN_LOOSENING * self.tolerance, _LOOSEST_TOLERANCE)
        model = self.inputs.varied(deviates, *self.model(timings, tolerance=tolerance))
        settled = [self._trials[timing].settled for timing in timings]
        return nearby_shifts(model, settled, deviates.shape[1], _SCREEN_ACCURACY * self._target_hz)

    def main_input(self, timing: Timing) -> str:
        """Return the name of the input whose absence would lower the uncertainty most."""
        count = len(self.inputs)
        without_each = np.hstack([self._deviates * kept[:, None] for kept in 1 - np.eye(count)])
        shifts = self._rough_shifts([timing], without_each).reshape(count, -1)  # (input, draw)
        return self.inputs[int(deviation(shifts, self._weights).argmin())].name

    def limit_beside(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "" if none is faster."""
        time, _ = self.time_and_loads(timing)
        faster = [other for other in self._trials if self.time_and_loads(other)[0] < _FASTER * time]
        if not faster:
            return ""
        nearest = min(faster, key=lambda other: np.abs(np.log(np.divide(other, timing))).sum())
        _, loads = self.time_and_loads(nearest)
        return LIMITS[int(loads.argmax())]


def hop_load(lasting_phases: Array, gains: Array, cycles: Array) -> Array:
    """Return the lasting phase error, over the one at which a run of ``cycles`` hops too often.

    A servo holds the phase in the potential -cos φ, whose barriers are 2 high. If φ has the
    variance v, Kramers' rate of escape over either of them is (gain/π)·exp(-2/v) a cycle. We take
    twice that, for a margin. The runs in which one hop is allowed hold A = runs·cycles·2·gain/π
    attempts, so v may be as large as 2/ln A.
    """
    attempts = _RUNS_PER_HOP * cycles * np.maximum(gains, _SLOWEST_RENEWAL) * 2 / np.pi
    return np.asarray(lasting_phases * np.sqrt(np.log(np.maximum(attempts, 1)) / 2))


def rank_of(time: float, loads: Array) -> tuple[float, float, float]:
    """Return the key that puts first what stays locked, then what keeps all limits, then speed."""
    return max(loads[LOCK], 1), max(loads.max(), 1), time


def _at_gain(servo: Servo, gain: float) -> Servo:
    """Return the servo at another gain, with the same damping and the same ratio to the step's.

    The damping goes as gain/√drift_gain. The caps keep the servo well short of oscillating.
    """
    ratio = gain / servo.gain if servo.gain else 1.0
    step_gain = None if servo.step_gain is None else min(servo.step_gain * ratio, 1.0)
    return Servo(gain=gain, drift_gain=min(servo.drift_gain * ratio**2, gain), step_gain=step_gain)
