"""The search for one protocol's best timing and servo.

Grids of timings, each finer than the last, go through ``timing_screen``. The best timing is then
assessed in full. If that shows the screen to be off where it matters, it is scaled to match, and
the search runs again. The grids are even in the logarithms of the two times.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..clock.description import Clock
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..servo.closed_loop import ClosedLoop, predict_loop
from ..servo.instability import predict_instability
from ..servo.linearisation import linearise
from ..servo.loop_equations import loop_equations
from ..servo.running_clock import RunningClock
from ..support import model_warnings
from ..support.types import Array, Values
from .monte_carlo import LOST, propagate
from .running_shifts import AddedShift, LockPoints, lock_points_at, uncorrected_drifts_hz
from .servo_choice import ByServo, Goal, Outcome
from .timing_ranges import rounded_time
from .timing_screen import Timing, TimingScreen
from .uncertain_inputs import Inputs

_TAU, _DARK_TIME = range(2)


class _Grids(NamedTuple):
    """The first grid's most cells, and the last grid's spacing, for tau and for the dark time."""

    most_cells: tuple[int, int]
    finest: tuple[float, float]


# The time that sets the length of an interrogation is found to 2.5%, and the other one to 10%.
_FREE_DARK_TIME = _Grids(most_cells=(5, 8), finest=(0.1, 0.025))
_FIXED_DARK_TIME = _Grids(most_cells=(12, 0), finest=(0.025, 0.1))
# The first grid steps by factors of about two, if its cells suffice.
_FIRST_SPACING = 0.8, 0.7
# Each further grid is this much finer, and covers what lies between the best point's neighbours.
_REFINEMENT = 3

_ATTEMPTS = 5
_SERVO_ROUNDS = 2
# The screen is matched to a budget whose uncertainty changes the time by this part. A timing that
# has been assessed is kept if the screen then finds none that is faster by as much.
_NOTABLE = 0.015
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


@dataclass(frozen=True)
class Assessment:
    """A timing assessed in full.

    Attributes
    ----------
    model, clock, running, outcome
        What runs at that timing and under its best servo, and how it fares.
    lock_error
        The true load on the lock over the screen's, under the servo that the screen chose.
    probe_hz, shift_load
        The probe's mean shift, and its uncertainty over the target, without the drifts.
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
    shift_load: float
    held_by: str
    budgeted: bool
    main_input: str = ""

    @cached_property  # only the winner needs it
    def loop(self) -> ClosedLoop:
        """What a user is told of the running clock."""
        linear = self.running.linear
        return predict_loop(self.running, predict_instability(linear.protocol, self.clock, linear))


class TimingSearch:
    """The search for one protocol, within ``ranges`` in seconds: (tau or dark time, either end)."""

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, ranges: Array) -> None:
        self._clock = replace(clock, protocols=())
        self._goal = goal
        self._target_hz = goal.target * clock.frequency_hz
        self._inputs = Inputs(protocol, clock, running=True)
        self._ranges = ranges
        self._log_ranges = np.log(ranges)
        self._widths = self._log_ranges[:, 1] - self._log_ranges[:, 0]
        self._screen = TimingScreen(protocol, self._clock, goal, ranges[_DARK_TIME, 1])

    def run(self) -> Assessment | None:
        """Return the best timing, or the one nearest to the limits; None if none locks."""
        assessed: dict[Timing, Assessment] = {}
        warnings: dict[Timing, list[model_warnings.HeldWarning]] = {}
        for attempt in range(_ATTEMPTS):
            # Most timings are poor, and only the best one's warnings count.
            with model_warnings.held():
                timing = self._best_on_grids()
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
        screen.rescale(shift=_ratio(true.shift_load, screen.shift_load(timing)))
        after = screen.outcome(timing)
        changed = after.reached != before.reached or abs(after.time / before.time - 1) > _NOTABLE
        return too_low or too_high or changed

    def _times(self, which: int, logarithms: Array) -> list[float]:
        """Return the times of one axis of a grid. The ends of its range keep all their digits."""
        low, high = self._ranges[which].tolist()
        times = []
        for time in np.exp(logarithms).tolist():
            ends = [end for end in (low, high) if math.isclose(time, end)]
            times.append(ends[0] if ends else min(max(rounded_time(time), low), high))
        return sorted(set(times))

    def _best_on_grids(self) -> Timing | None:
        """Screen a grid over the whole ranges, and then finer ones about the best timing so far."""
        grids = _FREE_DARK_TIME if self._widths[_DARK_TIME] else _FIXED_DARK_TIME
        cells = np.minimum(np.ceil(self._widths / _FIRST_SPACING), grids.most_cells).astype(int)
        spacing = self._widths / np.maximum(cells, 1)
        axes = [
            np.linspace(low, high, count + 1)
            for (low, high), count in zip(self._log_ranges, cells, strict=True)
        ]
        while True:
            taus, dark_times = (self._times(k, axis) for k, axis in enumerate(axes))
            self._screen.assess(list(product(taus, dark_times)))
            best = self._screen.best()
            too_coarse = spacing > grids.finest
            if best is None or not too_coarse.any():
                return best
            for k, centre in enumerate(np.log(best)):
                offsets = np.zeros(1)
                if too_coarse[k]:
                    spacing[k] /= _REFINEMENT
                    offsets = spacing[k] * np.arange(1 - _REFINEMENT, _REFINEMENT)
                axes[k] = np.unique(np.clip(centre + offsets, *self._log_ranges[k]))

    def _in_full(self, timing: Timing, *, last: bool) -> Assessment:
        """Assess a timing with the true sensitivity functions, every imperfection and a budget.

        The budget is the slow part. It is skipped where the servo loses a lock that the screen saw
        kept, since the search will then run again, unless this timing is the ``last``.
        """
        screen = self._screen
        model, intensity = screen.model([timing], tolerance=screen.tolerance)
        clock = self._clock.retimed(*timing)
        linear = linearise(model.protocol, model.conditions)
        equations = loop_equations(clock, linear)
        by_servo = ByServo(equations, screen.servos, self._goal)
        screened, shift_load = screen.outcome(timing), screen.shift_load(timing)
        true_lock = by_servo.outcomes(shift_load)[screened.servo].lock
        outcome = by_servo.best(shift_load)
        budgeted = last or not screened.lock <= 1 < true_lock
        # The noise's shift depends on the servo, and the best servo on the budget.
        for _ in range(_SERVO_ROUNDS):
            k = outcome.servo
            running = RunningClock(linear, equations, screen.servos[k], by_servo.solution.of(k))
            probe_hz = math.nan
            if not budgeted:
                break
            probe_hz, sigma_hz = self._budget(running, model, intensity, shift_load, outcome)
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
            shift_load=shift_load,
            held_by=self._held_by(timing),
            budgeted=budgeted,
        )

    def _budget(
        self,
        running: RunningClock,
        model: Model,
        intensity: Values,
        shift_load: float,
        screened: Outcome,
    ) -> tuple[float, float]:
        """Return the probe's mean shift and uncertainty in Hz, as finely as the screen suggests."""
        inputs, target_hz, settled = self._inputs, self._target_hz, running.linear.settled
        floor_hz = _NEGLIGIBLE * target_hz
        accuracy_hz = min(_ACCURACY * shift_load, 1) * target_hz + floor_hz
        added = AddedShift(
            running,
            inputs,
            model,
            accuracy_hz=accuracy_hz,
            intensity=intensity,
            negligible_hz=_NEGLIGIBLE_LEVEL * screened.uncertainty * target_hz,
        )
        further_hz = math.hypot(added.error_hz, *uncorrected_drifts_hz(running).values())
        exact = partial(lock_points_at, inputs, model, settled, accuracy_hz, intensity=intensity)
        locks = LockPoints(inputs, exact, accuracy_hz, tails=False)

        def shifts_at(deviates: Array) -> Array:
            return np.asarray(locks(deviates) + added(deviates))

        if not inputs:
            return float(shifts_at(np.zeros((0, 1)))[0]), further_hz
        shifts = propagate(inputs, shifts_at, seed=0, goal=_GOAL, floor_hz=floor_hz, interval=False)
        sigma_hz = shifts.deviation if shifts.lost_probability < LOST else math.inf
        return shifts.mean, math.hypot(sigma_hz, further_hz)

    def _held_by(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "range" at its end."""
        limit = self._screen.limit_beside(timing)
        if limit:
            return limit
        free = _DARK_TIME if self._widths[_DARK_TIME] else _TAU
        at_end = np.isclose(np.log(timing[free]), self._log_ranges[free, 1])
        return "range" if self._widths[free] and at_end else ""


def _ratio(true: float, screened: float, most: float = _MOST_RESCALING) -> float:
    """Return the factor that takes a screened load towards the true one."""
    if math.isinf(screened):
        return 1.0
    ratio = max(true, _LEAST_LOAD) / max(screened, _LEAST_LOAD)
    return min(max(ratio, 1 / most), most)
