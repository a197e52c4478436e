"""The search for one protocol's best timing and servo.

The ``timing_grids`` go through ``timing_screen``. The best timing is then assessed in full. If that
shows the screen to be off where it matters, it is scaled to match, and the search runs again.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..clock.description import Clock, other_systematics_hz
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..servo.aliases import MEDIUM
from ..servo.closed_loop import ClosedLoop, predict_loop
from ..servo.instability import predict_instability
from ..servo.linearisation import linearise
from ..servo.loop_equations import loop_equations
from ..servo.running_clock import RunningClock
from ..servo.sliced_shots import LEAN, PREDICTED
from ..support import model_warnings
from ..support.types import Array, Values
from .monte_carlo import LOST, propagate
from .running_shifts import AddedShift, LockPoints, lock_points_at, uncorrected_drifts_hz
from .servo_choice import ByServo, Goal, Outcome
from .timed_models import Timing
from .timing_grids import DARK_TIME, TAU, best_on_grids
from .timing_screen import TimingScreen
from .uncertain_inputs import Inputs

_ATTEMPTS = 5
_SERVO_ROUNDS = 2
# The screen is matched to a budget whose uncertainty changes the time by this part. A timing that
# has been assessed is kept if the screen then finds none that is faster by as much.
_NOTABLE = 0.015
# Its times are matched too, if they are off by this much in their logarithm.
_MISJUDGED = 0.1
# A lock with a load above this holds the timing back. If the true one is below this part of it, the
# screen was too cautious. Only the first attempts act on that, so that the later ones converge.
_NEAR = 0.9
_BOLD_ATTEMPTS = 2
# An uncertainty changes by at most this factor at once, and a load counts as at least this.
_MOST_RESCALING = 10
_LEAST_LOAD = 1e-3
# A lock's load that was too low is scaled past its true value by this margin, which triples with
# each attempt, so that the search does not creep up to the limit from the wrong side.
_FIRST_MARGIN = 0.005

# A budget's standard error, over its uncertainty.
_GOAL = 0.005
# Its lock points are solved to this part of the uncertainty, and shifts below this part of the
# target count as zero.
_ACCURACY = 0.02
_NEGLIGIBLE = 1e-4
# A level of the laser's noise that adds this part of the uncertainty raises it by 1%.
_NEGLIGIBLE_LEVEL = 0.14
# A noise's shift below this part of the uncertainty is sliced leanly, which moves that by about 1%.
_MINOR_NOISE = 0.4
# The first draws of such a shift, and of a larger one, which would need that many in the end.
_MINOR_DRAWS, _MAJOR_DRAWS = 32, 64


@dataclass(frozen=True)
class Assessment:
    """A timing assessed in full.

    Attributes
    ----------
    model, clock, running, outcome
        What runs at that timing and under its best servo, and how it fares.
    lock_error
        The true load on the lock over the screen's, under the servo that the screen chose.
    probe_hz, noise_hz, shift_load
        The probe's mean shift, the noise's shift at the expected values, and the uncertainty of the
        shift over the target, without the drifts.
    held_by
        As from ``TimingScreen.limit_beside``, or "range" at the end of one.
    budgeted
        False if the budget was skipped, which leaves the screen's uncertainty and no shift.
    main_input
        The input that contributes most, if the uncertainty is what limits, and otherwise "".
    """

    model: Model
    clock: Clock
    running: RunningClock
    outcome: Outcome
    lock_error: float
    probe_hz: float
    noise_hz: float
    shift_load: float
    held_by: str
    budgeted: bool
    main_input: str = ""

    @cached_property  # only a protocol's best timing needs it
    def loop(self) -> ClosedLoop:
        """What a user is told of the running clock."""
        linear = self.running.linear
        instability = predict_instability(self.clock, linear)
        return predict_loop(self.running, instability, self.noise_hz)


class TimingSearch:
    """The search for one protocol, within ``ranges`` in seconds: (tau or dark time, either end)."""

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, ranges: Array) -> None:
        self._clock = replace(clock, protocols=())
        self._goal = goal
        self._target_hz = goal.target * clock.frequency_hz
        # The time follows what the other systematics leave of the target, so an error in the
        # uncertainty counts for more where that is little. If it is nothing, there is no time.
        other = other_systematics_hz(clock)[1] / self._target_hz
        self._room = math.sqrt(1 - other**2) if other < 1 else 1.0
        self._inputs = Inputs(protocol, clock, running=True)
        self._ranges = ranges
        self._screen = TimingScreen(protocol, self._clock, goal, ranges[DARK_TIME, 1])

    def run(self) -> Assessment | None:
        """Return the best timing, or the one nearest to the limits; None if none locks."""
        assessed: dict[Timing, Assessment] = {}
        warnings: dict[Timing, list[model_warnings.HeldWarning]] = {}
        for attempt in range(_ATTEMPTS):
            # Most timings are poor, and only the best one's warnings count.
            with model_warnings.held():
                timing = best_on_grids(self._screen, self._ranges)
            if timing is None:
                return None
            if any(self._as_good(other, assessed[other], timing) for other in assessed):
                break
            # If the search insists on a timing, nothing better is to be had.
            last = timing in assessed or attempt == _ATTEMPTS - 1
            if timing not in assessed or not assessed[timing].budgeted:
                with model_warnings.held() as warnings[timing]:
                    assessed[timing] = self._in_full(timing, last=last)
            if last or not self._rescale(timing, assessed[timing], attempt):
                break

        budgeted = [timing for timing in assessed if assessed[timing].budgeted]
        timing = min(budgeted, key=lambda other: assessed[other].outcome.rank)
        best = assessed[timing]
        if best.outcome.uncertainty >= 1 or best.held_by == "uncertainty":
            with model_warnings.held():
                best = replace(best, main_input=self._screen.main_input(timing))
        if best.outcome.reached:
            model_warnings.release(warnings[timing])
        return best

    def _as_good(self, timing: Timing, known: Assessment, rival: Timing) -> bool:
        """Return whether an assessed timing reaches the target about as soon as a rival would."""
        screened = self._screen.outcome(timing)
        soon = screened.time <= (1 + _NOTABLE) * self._screen.outcome(rival).time
        return known.budgeted and known.outcome.reached and screened.reached and soon

    def _rescale(self, timing: Timing, true: Assessment, attempt: int) -> bool:
        """Match the screen to a timing's assessment. Return whether to search again."""
        screen = self._screen
        before = screen.outcome(timing)
        lock, true_lock = before.lock, before.lock * true.lock_error
        too_low = lock <= 1 < true_lock or not true.budgeted
        too_high = lock > _NEAR and true_lock < min(_NEAR * lock, 1) and attempt < _BOLD_ATTEMPTS
        if too_low or too_high:
            screen.rescale(lock=true.lock_error * (1 + too_low * _FIRST_MARGIN * 3**attempt))
        screen.rescale(shift=_ratio(true.shift_load, screen.shift_load(timing, doubts=0)))
        after = screen.outcome(timing)
        changed = after.reached != before.reached or abs(after.time / before.time - 1) > _NOTABLE
        slower = true.outcome.time / after.time
        misjudged = true.outcome.reached and after.reached and abs(math.log(slower)) > _MISJUDGED
        if misjudged:
            screen.slow_down(timing, slower)
        return too_low or too_high or changed or misjudged

    def _in_full(self, timing: Timing, *, last: bool) -> Assessment:
        """Assess a timing with the true sensitivity functions, every imperfection and a budget.

        The budget is the slow part. It is skipped where the servo loses a lock that the screen saw
        kept, since the search will then run again, unless this timing is the ``last``.
        """
        screen = self._screen
        model, intensity = screen.models.at([timing], tolerance=screen.models.tolerance)
        clock = self._clock.retimed(*timing)
        linear = linearise(model.protocol, model.conditions)
        equations = loop_equations(clock, linear, accuracy=MEDIUM)
        servos = screen.likely_servos(timing)
        by_servo = ByServo(equations, servos, self._goal)
        screened, shift_load = screen.outcome(timing), screen.shift_load(timing)
        true_lock = by_servo.outcomes(shift_load)[0].lock
        outcome = by_servo.best(shift_load)
        budgeted = last or not screened.lock <= 1 < true_lock
        minor = screen.noise_load(timing) < _MINOR_NOISE * self._room * screened.uncertainty
        # The noise's shift depends on the servo, and the best servo on the budget.
        for _ in range(_SERVO_ROUNDS):
            k = outcome.servo
            solved = equations, servos[k], by_servo.solution.of(k)
            running = RunningClock(linear, *solved, slicing=LEAN if minor else PREDICTED)
            probe_hz = noise_hz = math.nan
            if not budgeted:
                break
            probe_hz, noise_hz, sigma_hz = self._budget(running, model, intensity, outcome)
            # The outcome adds the drifts again.
            shift_load = math.sqrt(max((sigma_hz / self._target_hz) ** 2 - outcome.drift**2, 0))
            outcome = by_servo.best(shift_load)
            kept = by_servo.outcomes(shift_load)[k]
            if not outcome.reached or (kept.reached and kept.time <= (1 + _NOTABLE) * outcome.time):
                break
        return Assessment(
            model=model,
            clock=replace(clock, servo=running.servo),
            running=running,
            outcome=by_servo.outcomes(shift_load)[k],
            lock_error=_ratio(true_lock, screened.lock, 1 / _LEAST_LOAD),
            probe_hz=probe_hz,
            noise_hz=noise_hz,
            shift_load=shift_load,
            held_by=self._held_by(timing),
            budgeted=budgeted,
        )

    def _budget(
        self,
        running: RunningClock,
        model: Model,
        intensity: Values,
        screened: Outcome,
    ) -> tuple[float, float, float]:
        """Return ``probe_hz``, ``noise_hz`` and the uncertainty, as finely as the screen asks."""
        inputs, target_hz, settled = self._inputs, self._target_hz, running.linear.settled
        floor_hz = _NEGLIGIBLE * target_hz
        load = self._room * screened.uncertainty
        accuracy_hz = min(_ACCURACY * load, 1) * target_hz + floor_hz
        added = AddedShift(
            running,
            inputs,
            model,
            accuracy_hz=accuracy_hz,
            intensity=intensity,
            negligible_hz=_NEGLIGIBLE_LEVEL * load * target_hz,
            fewest_draws=_MINOR_DRAWS if running.slicing is LEAN else _MAJOR_DRAWS,
        )
        further_hz = math.hypot(added.error_hz, *uncorrected_drifts_hz(running).values())
        exact = partial(lock_points_at, inputs, model, settled, accuracy_hz, intensity=intensity)
        locks = LockPoints(inputs, exact, accuracy_hz, tails=False)

        def shifts_at(deviates: Array) -> Array:
            return np.asarray(locks(deviates) + added(deviates))

        noise_hz = float(added.noise(np.zeros((len(inputs.of_model), 1)))[0])
        if not inputs:
            return float(shifts_at(np.zeros((0, 1)))[0]), noise_hz, further_hz
        shifts = propagate(
            inputs,
            shifts_at,
            seed=0,
            goal=_GOAL,
            floor_hz=floor_hz,
            interval=False,
            cheap=locks.trusted,
        )
        sigma_hz = shifts.deviation if shifts.lost_probability < LOST else math.inf
        return shifts.mean, noise_hz, math.hypot(sigma_hz, further_hz)

    def _held_by(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "range" at its end."""
        limit = self._screen.limit_beside(timing)
        if limit:
            return limit
        free = DARK_TIME if np.ptp(self._ranges[DARK_TIME]) else TAU
        shortest, longest = self._ranges[free]
        return "range" if shortest < longest and math.isclose(timing[free], longest) else ""


def _ratio(true: float, screened: float, most: float = _MOST_RESCALING) -> float:
    """Return the factor that takes a screened load towards the true one."""
    if math.isinf(screened):
        return 1.0
    ratio = max(true, _LEAST_LOAD) / max(screened, _LEAST_LOAD)
    return min(max(ratio, 1 / most), most)
