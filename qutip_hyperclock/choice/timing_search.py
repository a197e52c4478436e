"""The search for one protocol's best timing and servo.

Grids of timings, each finer than the last, go through ``timing_screen``. The best timing is then
assessed in full. If that shows the screen to be off where it matters, it is scaled to match, and
the search runs again. The grids are even in the logarithms of the two times.
"""

import math
from dataclasses import replace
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
from .running_shifts import AddedShift, lock_points_at, uncorrected_drifts_hz
from .servo_choice import ByServo, Goal, Outcome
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
# The times that are tried have this many digits, so that those of a verdict are exact.
_DIGITS = 3

_ATTEMPTS = 5
# The screen is matched to a budget whose uncertainty changes the time by this part. A timing that
# has been assessed is kept if the screen then finds none that is faster by as much.
_NOTABLE = 0.015
# A lock with a load above this holds the timing back. If the true one is below this part of it, the
# screen was too cautious. Only the first attempts act on that, so that the later ones converge.
_NEAR = 0.9
_BOLD_ATTEMPTS = 2
# A scale changes by no more than this factor at once, and a load counts as no less than this.
_MOST_RESCALING = 10
_LEAST_LOAD = 1e-3
# A lock's load that was too low is scaled past its true value by this margin, which triples with
# each attempt, so that the search does not creep up to the limit from the wrong side.
_FIRST_MARGIN = 0.005

# A budget's standard error, over its uncertainty. It is finer where the uncertainty is within
# _CLOSE of the target, since the time then changes faster than the uncertainty does.
_GOAL = 0.015
_CLOSE_GOAL = 0.005
_CLOSE = 0.3
# Its lock points are solved to this part of the uncertainty, and shifts below this part of the
# target count as zero.
_ACCURACY = 0.02
_NEGLIGIBLE = 1e-4
# A level of the laser's noise that adds this part of the uncertainty raises it by 1%.
_NEGLIGIBLE_LEVEL = 0.14


class Assessment(NamedTuple):
    """A timing assessed in full.

    Attributes
    ----------
    model, clock, running, loop, outcome
        What runs at that timing and under its best servo, and how it fares.
    probe_hz, shift_load
        The probe's mean shift, and its uncertainty over the target, without the drifts.
    held_by
        As from ``TimingScreen.limit_beside``, or "range" at the end of one.
    budgeted
        False if the budget was skipped, so that the uncertainty is still the screen's.
    main_input
        The input that contributes most, if the uncertainty is what limits, and otherwise "".
    """

    model: Model
    clock: Clock
    running: RunningClock
    loop: ClosedLoop
    outcome: Outcome
    probe_hz: float
    shift_load: float
    held_by: str
    budgeted: bool
    main_input: str = ""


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
        if best.outcome.reached:
            model_warnings.release(warnings[timing])
        if best.outcome.uncertainty >= 1 or best.held_by == "uncertainty":
            with model_warnings.held():
                return best._replace(main_input=self._screen.main_input(timing))
        return best

    def _as_good(self, timing: Timing, known: Assessment, rival: Timing) -> bool:
        """Return whether an assessed timing reaches the target about as soon as a rival would."""
        screened = self._screen.outcome(timing)
        soon = screened.time <= (1 + _NOTABLE) * self._screen.outcome(rival).time
        return known.budgeted and known.outcome.reached and screened.reached and soon

    def _rescale(self, timing: Timing, true: Assessment, attempt: int) -> bool:
        """Match the screen to a timing's assessment. Return whether to search again."""
        screen, outcome = self._screen, true.outcome
        before = screen.outcome(timing)
        screen.rescale(shift=_ratio(true.shift_load, screen.shift_load(timing)))
        after = screen.outcome(timing)
        again = after.reached != before.reached or abs(after.time / before.time - 1) > _NOTABLE

        lock = screen.lock_load(timing, outcome.servo, true.shift_load)
        if lock <= 1 < outcome.lock:
            screen.rescale(lock=_ratio(outcome.lock, lock) * (1 + _FIRST_MARGIN * 3**attempt))
            return True
        if lock > _NEAR and outcome.lock < min(_NEAR * lock, 1) and attempt < _BOLD_ATTEMPTS:
            screen.rescale(lock=_ratio(outcome.lock, lock))
            return True
        return again or not true.budgeted

    def _times(self, which: int, logarithms: Array) -> list[float]:
        """Return the times of one axis of a grid. The ends of its range keep all their digits."""
        low, high = self._ranges[which].tolist()
        times = []
        for time in np.exp(logarithms).tolist():
            ends = [end for end in (low, high) if math.isclose(time, end)]
            times.append(ends[0] if ends else min(max(float(f"{time:.{_DIGITS}g}"), low), high))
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
        shift_load = screen.shift_load(timing)
        outcome = by_servo.best(shift_load)
        k = outcome.servo
        running = RunningClock(linear, equations, screen.servos[k], by_servo.solution.of(k))
        running.warn_if_inaccurate()

        probe_hz = linear.shift_hz + running.noise_shift_hz
        budgeted = last or not screen.outcome(timing).lock <= 1 < outcome.lock
        if budgeted:
            probe_hz, sigma_hz = self._budget(running, model, intensity, shift_load, outcome)
            # The outcome adds the drifts again.
            shift_load = math.sqrt(max((sigma_hz / self._target_hz) ** 2 - outcome.drift**2, 0))
            outcome = by_servo.outcomes(shift_load)[k]
        return Assessment(
            model=model,
            clock=replace(clock, servo=running.servo),
            running=running,
            loop=predict_loop(running, predict_instability(model.protocol, clock, linear)),
            outcome=outcome,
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

        def shifts_at(deviates: Array) -> Array:
            locks = lock_points_at(
                inputs, model, settled, deviates, accuracy_hz, intensity=intensity
            )
            return np.asarray(locks + added(deviates))

        if not inputs:
            return float(shifts_at(np.zeros((0, 1)))[0]), further_hz
        goal = _CLOSE_GOAL if abs(screened.uncertainty - 1) < _CLOSE else _GOAL
        shifts = propagate(inputs, shifts_at, seed=0, goal=goal, floor_hz=floor_hz, interval=False)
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


def _ratio(true: float, screened: float) -> float:
    """Return the factor that takes a screened load towards the true one."""
    if math.isinf(screened):
        return 1.0
    ratio = max(true, _LEAST_LOAD) / max(screened, _LEAST_LOAD)
    return min(max(ratio, 1 / _MOST_RESCALING), _MOST_RESCALING)
