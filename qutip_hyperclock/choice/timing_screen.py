"""A quick, rough assessment of one protocol at many timings.

The screen solves the loop coarsely, with flat sensitivity functions and a simplified clock, and
only at the timings that are asked for. It guesses the uncertainty by the ``uncertainty_trend``, and
takes it from a few draws at a loose tolerance where a guess is not good enough. The noise's shift
is that of the timing's best servo, on a clock with no imperfections. ``timing_search`` assesses the
winner in full.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis import roots
from ..analysis.settled_loops import SettledLoops, find_locks, lock_experiment, reversed_slopes
from ..clock.description import LIGHT_SHIFTS, Clock, intensity_for, light_shift_may_drift
from ..clock.servo_settings import Servo
from ..model.conditions import Conditions
from ..model.parameters import Model, labelled
from ..model.protocol import Protocol
from ..servo.aliases import COARSE
from ..servo.fringe_slopes import Slopes, slopes_at
from ..servo.laser_in_shots import laser_in_flat_windows
from ..servo.linearisation import rabi_hz
from ..servo.loop_equations import LoopEquations, Solution
from ..servo.noise_shift import relative_error, shot_noises
from ..servo.sliced_shots import ROUGH
from ..support.types import Array, Values
from .monte_carlo import deviation, few_draws
from .running_shifts import lock_points_at, noise_shifts_at
from .servo_choice import ByServo, Goal, Outcome, servos_to_try
from .timing_ranges import longest_area
from .uncertain_inputs import Inputs
from .uncertainty_trend import guessed

Timing = tuple[float, float]
"""``tau`` and the dark time, in seconds."""

# The noise's shift is not sought where the rest of the uncertainty is this many times the target.
_HOPELESS = 3

# A guess at an uncertainty will do this close to a timing that was drawn, in logarithms. It also
# does where that distance, as a part of it, changes the time by less than the second.
_CLOSE = 0.045
_HARMLESS = 0.004
# Nor is a guess tested unless it beats every drawn timing by this factor in time, or by the second
# in an uncertainty that is past the target.
_TIME_TO_GAIN, _LOAD_TO_GAIN = 1.01, 1.02
# The noise's shift is not drawn within this distance of a timing at which it was this small a part
# of the uncertainty.
_NEARBY = 0.5
_SLIGHT_NOISE = 0.15
# A full assessment tries so many of the best servos, and so many of those that would be the best if
# the loads on the lock were lower by this factor.
_LIKELY_SERVOS, _BOLD_SERVOS = 5, 2
_BOLDER = 1.15

# True loads on the lock are up to about this many times those of flat sensitivity functions.
_LOCK_MARGIN = 1.01

# The draws for an uncertainty.
_DRAWS = 32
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
_FASTER = 0.98


class _Located(NamedTuple):
    """A timing with a lock point, as a member of the ``scan`` in which that was found."""

    scan: Protocol
    settled: SettledLoops
    slopes: Slopes
    durations: Array
    rabi_hz: float


@dataclass
class _Trial:
    """A timing whose loop has been solved.

    Attributes
    ----------
    at_best, outcome
        Its outcome if the shift had no uncertainty, and that by all that is known so far.
    sigma_hz, noise_hz
        That uncertainty, and the rms of the noise's shift, once they have been drawn.
    """

    settled: SettledLoops
    equations: LoopEquations
    by_servo: ByServo
    at_best: Outcome
    outcome: Outcome | None = None
    sigma_hz: float | None = None
    noise_hz: float = 0.0


class TimingScreen:
    """The timings of one protocol that have been tried, for dark times up to ``longest``.

    Attributes
    ----------
    inputs
        The model's uncertain inputs, at the clock's own timing.
    servos
        Those that are tried at each timing.
    tolerance
        The error in a probability that a full assessment may have.
    """

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, longest: float) -> None:
        self._protocol = protocol
        self._clock = clock
        self._goal = goal
        self._target_hz = goal.target * clock.frequency_hz
        self._located: dict[Timing, _Located | None] = {}
        self._trials: dict[Timing, _Trial] = {}
        self.inputs = Inputs(protocol, clock)
        self._deviates, self._weights = few_draws(self.inputs, _DRAWS)
        # What leaves a fringe as it is, and has no uncertain number, hardly widens the shift.
        owners = {item.name.partition(".")[0] for item in self.inputs}
        kinds = {
            type(item) for name, item in labelled(clock.imperfections).items() if name in owners
        }
        self._drawn_with = [x for x in clock.imperfections if x._roughly() or type(x) in kinds]
        self.servos = servos_to_try(clock.servo, goal)
        self._shift_scale, self._lock_scale = 1.0, _LOCK_MARGIN
        self._slowing = 0.0
        self._taus = longest_area(protocol) / (math.pi / 2)  # the light's time over tau
        tolerance = _FULL_TOLERANCE * self._target_hz * longest
        self.tolerance = float(np.clip(tolerance, *_FULL_TOLERANCE_RANGE))

    def locate(self, timings: list[Timing]) -> list[Timing]:
        """Find the lock points of those timings that are new, and return all that have one."""
        if new := [timing for timing in timings if timing not in self._located]:
            self._located |= dict(zip(new, self._lock_points(new), strict=True))
        return [timing for timing in timings if self._located[timing]]

    def _lock_points(self, timings: list[Timing]) -> Iterator[_Located | None]:
        rough_forms = [item._roughly() for item in self._clock.imperfections]
        imperfections = [form for form in rough_forms if form is not None]
        model, _ = self.model(timings, imperfections=imperfections, tolerance=_LOOSEST_TOLERANCE)
        scan = model.protocol
        experiment, points, settled = find_locks(scan, model.conditions)
        runs_away = reversed_slopes(scan, experiment, points, settled)
        slopes = slopes_at(scan, experiment, points, np.nan_to_num(settled.unknowns), self._clock)
        durations = np.array(  # (shot, timing)
            [np.ravel(shot.sequence.duration) * np.ones(len(timings)) for shot in scan.shots]
        )
        rabis_hz = np.ravel(rabi_hz(scan)) * np.ones(len(timings))
        for k, locks in enumerate((settled.outcome == roots.Outcome.LOCKED) & ~runs_away):
            own = settled.take(np.array([k]))
            yield _Located(scan, own, slopes.at(k), durations[:, k], rabis_hz[k]) if locks else None

    def _trial(self, timing: Timing) -> _Trial:
        """Solve the loop at a timing that has been located, unless that has been done."""
        if timing not in self._trials:
            clock, located = self._clock, self._located[timing]
            assert located
            scan, settled, slopes, durations, rabi = located
            # Of what changes with the timing, the loop reads only the light shift's drift.
            at_intensity = clock.retimed(*timing) if light_shift_may_drift(clock) else clock
            laser = laser_in_flat_windows(clock, durations, slopes.rates, rabi, COARSE)
            equations = LoopEquations(scan, at_intensity, slopes, laser)
            by_servo = ByServo(equations, self.servos, self._goal)
            at_best = self._best_servo(timing, by_servo, 0)
            self._trials[timing] = _Trial(settled, equations, by_servo, at_best)
        return self._trials[timing]

    def best(self) -> Timing | None:
        """Return the first by rank of the timings whose loops are solved, or None for none."""
        trials = self._trials
        if not trials:
            return None
        leader, *others = sorted(trials, key=lambda timing: trials[timing].at_best.rank)
        for timing in others:
            if trials[timing].at_best.rank >= self.outcome(leader).rank:
                break
            leader = min(leader, timing, key=lambda each: self.outcome(each).rank)
        return leader

    def confirmed(self, leader: Timing) -> Timing | None:
        """Return the leader if its uncertainty is known well enough, or a drawn timing as good.

        Otherwise draw that uncertainty and return None, since another timing may then lead.
        """
        trial, outcome = self._trials[leader], self.outcome(leader)
        if trial.sigma_hz is not None:
            return leader
        if nearest := self._nearest_drawn(leader):
            distance = _distance(leader, nearest)
            left = 1 - outcome.uncertainty**2  # for the statistics
            load = max(self.shift_load(leader), self.shift_load(nearest))
            if math.isfinite(load) and (distance < _CLOSE or distance * load**2 < _HARMLESS * left):
                return leader
            rival = min(self._drawn(), key=lambda timing: self.outcome(timing).rank)
            gained = outcome._replace(time=outcome.time * _TIME_TO_GAIN)
            if outcome.uncertainty >= 1:
                gained = gained._replace(uncertainty=outcome.uncertainty * _LOAD_TO_GAIN)
            if self.outcome(rival).rank <= gained.rank:
                return rival
        trial.sigma_hz, trial.noise_hz = self._uncertainty_hz(leader)
        self._forget_outcomes()
        return None

    def _drawn(self) -> list[Timing]:
        return [timing for timing, trial in self._trials.items() if trial.sigma_hz is not None]

    def _nearest_drawn(self, timing: Timing) -> Timing | None:
        return min(self._drawn(), key=partial(_distance, timing), default=None)

    def outcome(self, timing: Timing) -> Outcome:
        """Return a timing that has been located, under its best servo."""
        trial = self._trial(timing)
        if trial.outcome is None:
            trial.outcome = self._best_servo(timing, trial.by_servo, self.shift_load(timing))
        return trial.outcome

    def _best_servo(self, timing: Timing, by_servo: ByServo, shift_load: float) -> Outcome:
        outcome = by_servo.best(shift_load, self._lock_scale)
        return outcome._replace(time=outcome.time * self._slower(timing))

    def _slower(self, timing: Timing) -> float:
        return math.exp(self._slowing * self._lit_part(timing))

    def _lit_part(self, timing: Timing) -> float:
        tau, dark_time = timing
        return tau * self._taus / (tau * self._taus + dark_time)

    def least_time(self, timing: Timing) -> float:
        """Return the seconds that a timing would take if its shift had no uncertainty."""
        return self._trial(timing).at_best.time

    def shift_load(self, timing: Timing) -> float:
        """Return the uncertainty of a timing's shift over the target, or a guess at it."""
        sigma_hz = self._trials[timing].sigma_hz
        if sigma_hz is None:
            sigmas = {other: trial.sigma_hz or 0.0 for other, trial in self._trials.items()}
            known = {other: hz for other, hz in sigmas.items() if 0 < hz < math.inf}
            places, values = np.array(list(known)), np.array(list(known.values()))
            sigma_hz = guessed(np.array(timing), places, values) if known else 0.0
        return sigma_hz * self._shift_scale / self._target_hz

    def likely_servos(self, timing: Timing) -> list[Servo]:
        """Return a timing's best servo, and then those that a finer solution might prefer."""
        first = self.outcome(timing).servo
        outcomes = self._trials[timing].by_servo.outcomes(self.shift_load(timing), self._lock_scale)
        by_rank = sorted(outcomes, key=lambda outcome: outcome.rank)[:_LIKELY_SERVOS]
        # The screen may be too cautious of the lock, too.
        bold = sorted(outcomes, key=lambda each: each._replace(lock=each.lock / _BOLDER).rank)
        chosen = dict.fromkeys([first, *(each.servo for each in by_rank + bold[:_BOLD_SERVOS])])
        return [self.servos[k] for k in chosen]

    def noise_load(self, timing: Timing) -> float:
        """Return about the rms of the noise's shift over the target, by the nearest draws."""
        return self._trials[self._nearest_drawn(timing) or timing].noise_hz / self._target_hz

    def rescale(self, *, shift: float = 1.0, lock: float = 1.0) -> None:
        """Multiply all uncertainties of the shift and all loads on the lock, to match true ones."""
        self._shift_scale *= shift
        self._lock_scale *= lock
        self._forget_outcomes(at_best_too=lock != 1)

    def slow_down(self, timing: Timing, factor: float) -> None:
        """Multiply a timing's time by a factor, and others' by a power of it, to match true ones.

        A flat sensitivity function errs in the pulses, so the power follows the part that is lit.
        """
        self._slowing += math.log(factor) / self._lit_part(timing)
        self._forget_outcomes(at_best_too=True)

    def _forget_outcomes(self, *, at_best_too: bool = False) -> None:
        for timing, trial in self._trials.items():
            trial.outcome = None
            if at_best_too:
                trial.at_best = self._best_servo(timing, trial.by_servo, 0)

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

    def _uncertainty_hz(self, timing: Timing) -> tuple[float, float]:
        """Return that of a timing's shift without the drifts, and the rms of the noise's shift."""
        shifts = self._rough_shifts(timing, self._deviates)
        sigma_hz = float(deviation(shifts, self._weights))
        if sigma_hz * self._shift_scale > _HOPELESS * self._target_hz:
            return sigma_hz, 0.0
        nearest = self._nearest_drawn(timing)
        if nearest and _distance(timing, nearest) < _NEARBY:
            noise_hz = self._trials[nearest].noise_hz
            if 0 < noise_hz < _SLIGHT_NOISE * sigma_hz:
                return sigma_hz, noise_hz
        noise = self._noise_shifts(timing, self._deviates)
        rms_hz = math.sqrt(self._weights @ noise**2)
        error_hz = relative_error(self._solution(timing)) * rms_hz
        return math.hypot(deviation(shifts + noise, self._weights), error_hz), rms_hz

    def _solution(self, timing: Timing) -> Solution:
        return self._trials[timing].by_servo.solution.of(self.outcome(timing).servo)

    def _noise_shifts(self, timing: Timing, deviates: Array) -> Array:
        """Return the noise's shift in Hz at some deviates (input, draw), or 0 where none locks."""
        trial = self._trials[timing]
        model, intensity = self.model([timing], imperfections=())
        conditions = Conditions.read(model.conditions)
        experiment = lock_experiment(model.protocol, conditions)
        place = model.protocol, experiment, conditions.all_points()
        noises = shot_noises(trial.equations, self._solution(timing), *place, ROUGH)
        varied = self.inputs.varied(deviates, model, intensity)
        return np.nan_to_num(noise_shifts_at(varied, trial.settled, noises, deviates.shape[1]))

    def _rough_shifts(self, timing: Timing, deviates: Array) -> Array:
        """Return the lock points in Hz (draw,) at some deviates (input, draw)."""
        tolerance = min(_SCREEN_LOOSENING * self.tolerance, _LOOSEST_TOLERANCE)
        model, intensity = self.model([timing], tolerance=tolerance, imperfections=self._drawn_with)
        settled, accuracy_hz = self._trials[timing].settled, _SCREEN_ACCURACY * self._target_hz
        return lock_points_at(
            self.inputs, model, settled, accuracy_hz, deviates, intensity=intensity
        )

    def main_input(self, timing: Timing) -> str:
        """Return the name of the input whose absence would lower the uncertainty most."""
        count = len(self.inputs)
        if not count:
            return "the noise's shift"
        without_each = np.hstack([self._deviates * kept[:, None] for kept in 1 - np.eye(count)])
        shifts = self._rough_shifts(timing, without_each)
        shifts += self._noise_shifts(timing, without_each)
        sigmas_hz = deviation(shifts.reshape(count, -1), self._weights)
        return self.inputs[int(sigmas_hz.argmin())].name

    def limit_beside(self, timing: Timing) -> str:
        """Return why the nearest setting with faster statistics is no better, or "" if none is.

        The reason is "lock", "straying", "drift" or "uncertainty".
        """
        trials, chosen = self._trials, self.outcome(timing)
        bar = _FASTER * trials[timing].by_servo.bare_times[chosen.servo] * self._slower(timing)
        for other in sorted(trials, key=partial(_distance, timing)):
            by_servo = trials[other].by_servo
            outcomes = by_servo.outcomes(self.shift_load(other), self._lock_scale)
            for k in np.argsort(by_servo.bare_times).tolist():
                rival = outcomes[k]
                if by_servo.bare_times[k] * self._slower(other) >= bar:
                    break
                if rival.lock > 1:
                    return "lock" if rival.hops else "straying"
                if rival.uncertainty >= 1 or rival.time * self._slower(other) >= chosen.time:
                    gained = rival.uncertainty**2 - chosen.uncertainty**2
                    by_drift = 2 * (rival.drift**2 - chosen.drift**2) > gained
                    return "drift" if by_drift else "uncertainty"
        return ""


def _distance(one: Timing, other: Timing) -> float:
    return math.hypot(math.log(one[0] / other[0]), math.log(one[1] / other[1]))
