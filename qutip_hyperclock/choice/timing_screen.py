"""A quick, rough assessment of one protocol at many timings.

A timing and a gain are judged by the time that they take to reach the target, and by three loads,
none of which may exceed 1:

    uncertainty     the budget's standard uncertainty, over the target
    drift           the part of that which is the offsets of the drifts
    lock            the servo's noise, over that at which the run is too likely to hop

The screen solves the loop coarsely, with flat sensitivity functions and a simplified clock. It
takes the uncertainty from a few draws at a loose tolerance, and only for timings that could win.
The noise's shift is that of the timing's best gain, on a clock with no imperfections.
``timing_search`` assesses the winner in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.roots import Outcome
from ..analysis.settled_loops import SettledLoops, find_locks, lock_experiment, reversed_slopes
from ..clock.description import LIGHT_SHIFTS, Clock
from ..clock.servo_settings import Servo
from ..clock.timing import intensity_for, retimed
from ..model.conditions import Conditions
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..servo import allan
from ..servo.aliases import COARSE
from ..servo.fringe_slopes import slopes_at
from ..servo.laser_in_shots import laser_in_flat_windows
from ..servo.linearisation import rabi_hz
from ..servo.loop_equations import LoopEquations, Solution
from ..servo.noise_shift import RELATIVE_ERROR, shot_noises
from ..servo.sliced_shots import ROUGH
from ..support.types import Array, Values
from .monte_carlo import deviation, few_draws
from .running_shifts import noise_shifts_at
from .uncertain_inputs import Inputs

Timing = tuple[float, float]
"""``tau`` and the dark time, in seconds."""

LIMITS = ("uncertainty", "drift", "lock")
"""What the loads measure, in the order of an axis of limits."""
UNCERTAINTY, DRIFT, LOCK = range(len(LIMITS))

GAINS = np.array([0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5, 0.7, 1.0])
"""The gains that are tried. A single ion needs the low ones, and 1 corrects a whole error."""

# The noise's shift is not sought where the rest of the uncertainty is this many times the target.
_HOPELESS = 3
# A loop that hops in most cycles counts as one that hops in this part of them.
_MOST_HOPS = 0.5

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


class Goal(NamedTuple):
    """The fractional error to reach, and the greatest chance of a hop on the way."""

    target: float
    hop_chance: float


class ByGain(NamedTuple):
    """One timing at each of ``GAINS``.

    Attributes
    ----------
    times, loads
        The seconds to the target, and the loads (gain, limit).
    solution
        The loop that they come from.
    """

    times: Array
    loads: Array
    solution: Solution

    def best(self, scales: Values = 1.0) -> int:
        """Return the index of the fastest gain that holds the lock, and then the uncertainty."""
        excess = np.maximum(self.loads * scales, 1)
        # The last key decides first.
        return int(np.lexsort((self.times, excess[:, UNCERTAINTY], excess[:, LOCK]))[0])

    def set_shift_load(self, load: float) -> None:
        """Add the uncertainty of the shift, over the target, to that from each gain's drift."""
        self.loads[:, UNCERTAINTY] = np.hypot(load, self.loads[:, DRIFT])


@dataclass
class _Trial:
    """A timing with a lock point. The uncertainty of its shift counts as 0 until it is known."""

    settled: SettledLoops
    equations: LoopEquations
    by_gain: ByGain
    sigma_hz: float | None = None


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

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, longest: float) -> None:
        self._protocol = protocol
        self._clock = clock
        self._goal = goal
        self._target_hz = goal.target * clock.frequency_hz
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
        slopes = slopes_at(scan, experiment, points, np.nan_to_num(settled.unknowns), clock)
        durations = np.array(  # (shot, timing)
            [np.ravel(shot.sequence.duration) * np.ones(len(timings)) for shot in scan.shots]
        )
        rabis_hz = np.ravel(rabi_hz(scan)) * np.ones(len(timings))
        for k in np.flatnonzero((settled.outcome == Outcome.LOCKED) & ~runs_away).tolist():
            shot_slopes = slopes.at(k)
            # Of what changes with the timing, the loop reads only the light shift's drift.
            at_intensity = (
                retimed(clock, *timings[k]) if clock.light_shift_drift_hz_per_s else clock
            )
            laser = laser_in_flat_windows(
                clock, durations[:, k], shot_slopes.rates, rabis_hz[k], COARSE
            )
            equations = LoopEquations(scan, at_intensity, shot_slopes, laser)
            own = SettledLoops(*(array[..., k : k + 1] for array in settled))
            self._trials[timings[k]] = _Trial(own, equations, self.by_gain(equations))

    def by_gain(self, equations: LoopEquations) -> ByGain:
        """Solve a loop at each gain. The uncertainty is left at that from the drifts."""
        solution = equations.solve(self.servos)
        cycles = allan.cycles_to_reach(
            solution.spectra, self._goal.target**2, equations.frequencies
        )
        loads = np.zeros((len(GAINS), len(LIMITS)))
        drifts_hz = np.linalg.norm(solution.drift_offsets_hz, axis=1)
        loads[:, DRIFT] = loads[:, UNCERTAINTY] = drifts_hz / self._target_hz
        hopping = hop_load(solution.log_hop_rates, cycles, self._goal.hop_chance)
        # Past half a fringe rms there is no lock to hop from, and the hops no longer rank timings.
        loads[:, LOCK] = np.where(
            solution.stable, np.maximum(hopping, solution.phases / np.pi), np.inf
        )
        return ByGain(cycles * equations.cycle, loads, solution)

    def best(self) -> Timing | None:
        """Return the first timing by ``rank_of``, or None if none has a lock point."""
        timings = list(self._trials)
        if not timings:
            return None
        # An uncertainty not yet known counts as zero, so only those that could win are found.
        while True:
            timings.sort(key=lambda timing: rank_of(*self.time_and_loads(timing)))
            if self._trials[timings[0]].sigma_hz is not None:
                return timings[0]
            unknown = [timing for timing in timings if self._trials[timing].sigma_hz is None]
            # The batches grow with the number already found, so that there are few of them.
            known = len(timings) - len(unknown)
            self._add_uncertainties(unknown[: max(_BATCH, known // 2)])

    def time_and_loads(self, timing: Timing) -> tuple[float, Array]:
        """Return the seconds to the target at a timing's best gain, and the scaled loads there."""
        by_gain = self._trials[timing].by_gain
        k = by_gain.best(self.scales)
        return float(by_gain.times[k]), by_gain.loads[k] * self.scales

    def shift_load(self, timing: Timing) -> float:
        """Return the scaled uncertainty of a timing's shift, over the target, drifts aside."""
        sigma_hz = self._trials[timing].sigma_hz or 0.0
        return float(sigma_hz * self.scales[UNCERTAINTY] / self._target_hz)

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
        for timing, shifts in zip(
            timings, self._rough_shifts(timings, self._deviates), strict=True
        ):
            trial = self._trials[timing]
            trial.sigma_hz = float(deviation(shifts, self._weights))
            trial.by_gain.set_shift_load(trial.sigma_hz / self._target_hz)
            if self.shift_load(timing) < _HOPELESS:
                noise = self._noise_shifts(timing, self._deviates)
                error_hz = RELATIVE_ERROR * math.sqrt(self._weights @ noise**2)
                trial.sigma_hz = math.hypot(deviation(shifts + noise, self._weights), error_hz)
                trial.by_gain.set_shift_load(trial.sigma_hz / self._target_hz)

    def _noise_shifts(self, timing: Timing, deviates: Array) -> Array:
        """Return the noise's shift in Hz at some deviates (input, draw), or 0 where none locks."""
        trial = self._trials[timing]
        model, intensity = self.model([timing], imperfections=())
        conditions = Conditions.read(model.conditions)
        experiment = lock_experiment(model.protocol, conditions)
        solution = trial.by_gain.solution.of(trial.by_gain.best(self.scales))
        place = model.protocol, experiment, conditions.all_points()
        noises = shot_noises(trial.equations, solution, *place, ROUGH)
        varied = self.inputs.varied(deviates, model, intensity)
        return np.nan_to_num(noise_shifts_at(varied, trial.settled, noises, deviates.shape[1]))

    def _rough_shifts(self, timings: Sequence[Timing], deviates: Array) -> Array:
        """Return the lock points in Hz at some deviates (input, draw): (timing, draw)."""
        tolerance = min(_SCREEN_LOOSENING * self.tolerance, _LOOSEST_TOLERANCE)
        model = self.inputs.varied(deviates, *self.model(timings, tolerance=tolerance))
        settled = [self._trials[timing].settled for timing in timings]
        return nearby_shifts(model, settled, deviates.shape[1], _SCREEN_ACCURACY * self._target_hz)

    def main_input(self, timing: Timing) -> str:
        """Return the name of the input whose absence would lower the uncertainty most."""
        count = len(self.inputs)
        if not count:
            return "the noise's shift"
        without_each = np.hstack([self._deviates * kept[:, None] for kept in 1 - np.eye(count)])
        shifts = self._rough_shifts([timing], without_each)[0]
        shifts += self._noise_shifts(timing, without_each)
        sigmas_hz = deviation(shifts.reshape(count, -1), self._weights)
        return self.inputs[int(sigmas_hz.argmin())].name

    def limit_beside(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster setting, or "" if none is faster."""
        time, _ = self.time_and_loads(timing)
        trials = self._trials
        faster = [other for other in trials if trials[other].by_gain.times.min() < _FASTER * time]
        if not faster:
            return ""
        nearest = min(faster, key=lambda other: np.abs(np.log(np.divide(other, timing))).sum())
        by_gain = trials[nearest].by_gain
        return LIMITS[tightest(by_gain.loads[by_gain.times.argmin()] * self.scales)]


def hop_load(log_rates: Array, cycles: Array, chance: float) -> Array:
    """Return a load that is 1 where a run of ``cycles`` has this chance of a hop.

    Hops come at random, so that run may expect -ln(1 - chance) of them. The logarithm of their rate
    goes as -1/φ², so the root of a ratio of logarithms grows as the phase error φ does.
    """
    log_most = math.log(_MOST_HOPS)
    allowed = np.minimum(math.log(-math.log1p(-chance)) - np.log(cycles), log_most)
    return np.asarray(np.sqrt(allowed / np.minimum(log_rates, log_most)))


def tightest(loads: Array) -> int:
    """Return the limit with the highest load: the drift, if that is most of the uncertainty."""
    if loads[LOCK] >= loads[UNCERTAINTY]:
        return LOCK
    return DRIFT if 2 * loads[DRIFT] ** 2 > loads[UNCERTAINTY] ** 2 else UNCERTAINTY


def rank_of(time: float, loads: Array) -> tuple[float, float, float]:
    """Return the key that puts first what stays locked, then what keeps all limits, then speed."""
    return max(loads[LOCK], 1), max(loads.max(), 1), time


def _at_gain(servo: Servo, gain: float) -> Servo:
    """Return the servo at another gain, with the same damping and the same ratio to the step's.

    The damping goes as gain/√drift_gain. The caps keep the servo well short of oscillating.
    """
    ratio = gain / servo.gain if servo.gain else 1.0
    step_gain = None if servo.step_gain is None else min(servo.step_gain * ratio, 1.0)
    drift_gain = min(servo.drift_gain * ratio**2, gain)
    return replace(servo, gain=gain, drift_gain=drift_gain, step_gain=step_gain)
