"""A quick, rough assessment of one protocol at many timings.

The screen solves the loop coarsely, with flat sensitivity functions and a simplified clock, and
only at the timings that are asked for. It takes the low end of the ``uncertainty_trend`` for the
uncertainty, so that whatever might win gets a look. Where that guess is not good enough, it makes
a few draws of the ``timed_models``. ``timing_search`` assesses the winner in full.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis import roots
from ..analysis.nearby_locks import locks_near
from ..analysis.settled_loops import SettledLoops, lock_experiment, reversed_slopes, solve_lock
from ..clock.description import Clock, light_shift_may_drift
from ..clock.servo_settings import Servo
from ..model.conditions import Conditions
from ..model.protocol import Protocol
from ..servo.aliases import COARSE
from ..servo.fringe_slopes import Slopes, slopes_at
from ..servo.laser_in_shots import laser_in_flat_windows
from ..servo.linearisation import rabi_hz
from ..servo.loop_equations import LoopEquations, Solution
from ..servo.noise_shift import relative_error
from ..support.types import Array
from .monte_carlo import deviation, few_draws
from .servo_choice import ByServo, Goal, Outcome, servos_to_try
from .timed_models import LOOSEST_TOLERANCE, TimedModels, Timing
from .timing_ranges import longest_area
from .uncertainty_trend import Trend

# A fringe's slopes need its lock point to this part of a shot's 1/duration.
_LOCK_ACCURACY = 1e-4
# The draws for an uncertainty.
_DRAWS = 32
# A guess will do if its doubt changes the time by less than the first part, or an uncertainty that
# is past the target by less than the second.
_TIME_DOUBT, _LOAD_DOUBT = 0.01, 0.03
# The noise's shift is not sought where the rest of the uncertainty is this many times the target.
_HOPELESS = 3
# Nor is it within this distance, in logarithms, of a timing at which it was this small a part.
_NEARBY = 0.5
_SLIGHT_NOISE = 0.08

# True loads on the lock are up to about this many times those of flat sensitivity functions.
_LOCK_MARGIN = 1.01
# A full assessment tries so many of the best servos, and so many of those that would be the best if
# the loads on the lock were lower by this factor.
_LIKELY_SERVOS, _BOLD_SERVOS = 5, 2
_BOLDER = 1.15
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
    models
        Its model at any timing.
    """

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, longest: float) -> None:
        self._clock = clock
        self._goal = goal
        self._target_hz = goal.target * clock.frequency_hz
        self.models = TimedModels(protocol, clock, self._target_hz, longest)
        self._servos = servos_to_try(clock.servo, goal)
        self._deviates, self._weights = few_draws(self.models.inputs, _DRAWS)
        self._taus = longest_area(protocol) / (math.pi / 2)  # the light's time over tau
        self._located: dict[Timing, _Located | None] = {}
        self._trials: dict[Timing, _Trial] = {}
        self._trend: Trend | None = None
        # What the full assessments have shown the screen to be off by.
        self._shift_scale, self._lock_scale, self._slowing = 1.0, _LOCK_MARGIN, 0.0

    def locate(self, timings: list[Timing], near: Timing | None = None) -> list[Timing]:
        """Find the lock points of those timings that are new, and return all that have one.

        They are followed from that of a timing which is ``near``, or else searched for.
        """
        if new := [timing for timing in timings if timing not in self._located]:
            known = self._located[near] if near else None
            self._located |= dict(zip(new, self._lock_points(new, known), strict=True))
        return [timing for timing in timings if self._located[timing]]

    def _lock_points(
        self, timings: list[Timing], known: _Located | None
    ) -> Iterator[_Located | None]:
        rough_forms = [item._roughly() for item in self._clock.imperfections]
        imperfections = [form for form in rough_forms if form is not None]
        model, _ = self.models.at(timings, imperfections=imperfections, tolerance=LOOSEST_TOLERANCE)
        scan = model.protocol
        conditions = Conditions.read(model.conditions, scan.shape)
        experiment, points = lock_experiment(scan, conditions), conditions.all_points()
        # A followed lock keeps the known Jacobian. A draw measures the detuning's slope anew, but
        # not that of a steered step, which changes with tau.
        if known and not scan.balance:
            accuracy_hz = _LOCK_ACCURACY / known.durations.max()
            settled = locks_near(scan, experiment, points, known.settled, accuracy_hz)
            runs_away = (settled.jacobian.diagonal() * known.settled.jacobian.diagonal() < 0).any(1)
        else:
            settled = solve_lock(scan, experiment, points)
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
            by_servo = ByServo(equations, self._servos, self._goal)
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

    def confirm(self, timing: Timing) -> bool:
        """Draw a timing's uncertainty unless its guess will do, and return whether it was drawn."""
        trial = self._trials[timing]
        if trial.sigma_hz is not None:
            return False
        nearest = self._nearest_drawn(timing)
        if nearest and self._trials[nearest].sigma_hz != math.inf:
            low = self.outcome(timing)
            high = self._best_servo(timing, trial.by_servo, self.shift_load(timing, doubts=1))
            if low.uncertainty >= 1 and high.uncertainty < (1 + 2 * _LOAD_DOUBT) * low.uncertainty:
                return False
            if high.uncertainty < 1 and high.time < (1 + 2 * _TIME_DOUBT) * low.time:
                return False
        trial.sigma_hz, trial.noise_hz = self._uncertainty_hz(timing, nearest)
        sigmas = {other: self._trials[other].sigma_hz or 0.0 for other in self._drawn()}
        if known := {other: hz for other, hz in sigmas.items() if 0 < hz < math.inf}:
            self._trend = Trend(known)
        self._forget_outcomes()
        return True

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

    def shift_load(self, timing: Timing, doubts: float = -1) -> float:
        """Return the uncertainty of a timing's shift over the target.

        If it has not been drawn, it is a guess that is so many standard deviations from the best.
        """
        sigma_hz = self._trials[timing].sigma_hz
        if sigma_hz is None:
            guess_hz, doubt = self._trend(timing) if self._trend else (0.0, 0.0)
            sigma_hz = guess_hz * math.exp(doubts * doubt)
        return sigma_hz * self._shift_scale / self._target_hz

    def likely_servos(self, timing: Timing) -> list[Servo]:
        """Return a timing's best servo, and then those that a finer solution might prefer."""
        first = self.outcome(timing).servo
        outcomes = self._trials[timing].by_servo.outcomes(self.shift_load(timing), self._lock_scale)
        by_rank = sorted(outcomes, key=lambda outcome: outcome.rank)[:_LIKELY_SERVOS]
        # The screen may be too cautious of the lock, too.
        bold = sorted(outcomes, key=lambda each: each._replace(lock=each.lock / _BOLDER).rank)
        chosen = dict.fromkeys([first, *(each.servo for each in by_rank + bold[:_BOLD_SERVOS])])
        return [self._servos[k] for k in chosen]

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

    def _uncertainty_hz(self, timing: Timing, nearest: Timing | None) -> tuple[float, float]:
        """Return that of a timing's shift without the drifts, and the rms of the noise's shift."""
        drawn = self.models.drawn(timing, self._trials[timing].settled, self._deviates)
        shifts = drawn.lock_points()
        sigma_hz = float(deviation(shifts, self._weights))
        if sigma_hz * self._shift_scale > _HOPELESS * self._target_hz:
            return sigma_hz, 0.0
        if nearest and _distance(timing, nearest) < _NEARBY:
            rms_hz = self._trials[nearest].noise_hz
            if 0 < rms_hz < _SLIGHT_NOISE * sigma_hz:
                return sigma_hz, rms_hz
        equations, solution = self._loop(timing)
        noise = drawn.noise_shifts(equations, solution)
        rms_hz = math.sqrt(self._weights @ noise**2)
        error_hz = relative_error(solution) * rms_hz
        return math.hypot(deviation(shifts + noise, self._weights), error_hz), rms_hz

    def _loop(self, timing: Timing) -> tuple[LoopEquations, Solution]:
        trial = self._trials[timing]
        return trial.equations, trial.by_servo.solution.of(self.outcome(timing).servo)

    def main_input(self, timing: Timing) -> str:
        """Return the name of the input whose absence would lower the uncertainty most."""
        inputs, settled = self.models.inputs, self._trials[timing].settled
        if not inputs:
            return "the noise's shift"
        each_off = 1 - np.eye(len(inputs))
        without_each = np.hstack([self._deviates * kept[:, None] for kept in each_off])
        drawn = self.models.drawn(timing, settled, without_each)
        shifts = drawn.lock_points() + drawn.noise_shifts(*self._loop(timing))
        sigmas_hz = deviation(shifts.reshape(len(inputs), -1), self._weights)
        return inputs[int(sigmas_hz.argmin())].name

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
