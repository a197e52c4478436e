"""The search for one protocol's best timing and gain.

Grids of timings, each finer than the last, go through ``timing_screen``. The best timing is then
assessed in full. If that shows the screen's loads to be off where it matters, they are scaled to
match, and the search runs again. The grids are even in the logarithms of the two times.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..clock.description import Clock
from ..clock.timing import retimed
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
from .running_shifts import noise_polynomial, noise_uncertainty_hz
from .timing_screen import DRIFT, UNCERTAINTY, Goal, Timing, TimingScreen, rank_of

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
# A load above this holds the timing back. If the true one is below this part of it, the screen
# was too cautious. Only the first attempts act on that, so that the later ones converge.
_NEAR = 0.9
_BOLD_ATTEMPTS = 2
# A scale changes by no more than this factor at once, and a load counts as no less than this.
_MOST_RESCALING = 10
_LEAST_LOAD = 1e-3
# A load that was too low is scaled past its true value by this margin, which triples with each
# attempt, so that the search does not creep up to the limit from the wrong side.
_FIRST_MARGIN = 0.005

# A budget's standard error, over its uncertainty. It is finer where the screen's load is within
# _CLOSE of 1, so that the budget decides whether the timing is allowed.
_GOAL = 0.015
_CLOSE_GOAL = 0.005
_CLOSE = 0.2
# Its lock points are solved to this part of the uncertainty, and shifts below this part of the
# target count as zero.
_ACCURACY = 0.02
_NEGLIGIBLE = 1e-4
# A margin of this many standard errors keeps a budget with another seed within the target.
_STANDARD_ERRORS = 2


class Assessment(NamedTuple):
    """A timing assessed in full.

    Attributes
    ----------
    protocol, clock, loop
        What runs at that timing and at its best gain.
    shift_hz, uncertainty_hz
        The budget's mean and standard uncertainty.
    time
        The seconds to the target.
    loads
        Those of ``LIMITS``.
    held_by
        The limit that keeps the timing from being better, or "range" at the end of one, or "".
    main_input
        The input that contributes most, if the uncertainty is what limits, and otherwise "".
    budgeted
        False if the budget was skipped, so that the uncertainty is still the screen's.
    """

    protocol: Protocol
    clock: Clock
    loop: ClosedLoop
    shift_hz: float
    uncertainty_hz: float
    time: float
    loads: Array
    held_by: str
    main_input: str
    budgeted: bool


class TimingSearch:
    """The search for one protocol, within ``ranges`` in seconds: (tau or dark time, either end)."""

    def __init__(self, protocol: Protocol, clock: Clock, goal: Goal, ranges: Array) -> None:
        self._clock = clock
        self._target_hz = goal.target * clock.frequency_hz
        self._log_ranges = np.log(ranges)
        self._widths = self._log_ranges[:, 1] - self._log_ranges[:, 0]
        self._screen = TimingScreen(protocol, clock, goal, ranges[_DARK_TIME, 1])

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
            # If the search insists on a timing, nothing better is to be had.
            last = timing in assessed or attempt == _ATTEMPTS - 1
            if timing not in assessed or not assessed[timing].budgeted:
                with model_warnings.held() as warnings[timing]:
                    assessed[timing] = self._in_full(timing, last=last)
            if last or not self._rescale(timing, assessed[timing].loads, attempt):
                break

        budgeted = [timing for timing in assessed if assessed[timing].budgeted]
        best = min(budgeted, key=lambda t: rank_of(assessed[t].time, assessed[t].loads))
        if assessed[best].loads.max() <= 1:
            model_warnings.release(warnings[best])
        return assessed[best]

    def _rescale(self, timing: Timing, loads: Array, attempt: int) -> bool:
        """Match the screen to a timing's true loads. Return whether to search again."""
        _, screened = self._screen.time_and_loads(timing)
        too_low = (screened <= 1) & (loads > 1)
        too_high = (screened > _NEAR) & (loads < _NEAR * screened) & (loads < 1)
        if not too_low.any() and (not too_high.any() or attempt >= _BOLD_ATTEMPTS):
            return False
        ratios = loads / np.maximum(screened, _LEAST_LOAD)
        ratios = np.clip(ratios, 1 / _MOST_RESCALING, _MOST_RESCALING)
        self._screen.scales[too_low] *= ratios[too_low] * (1 + _FIRST_MARGIN * 3**attempt)
        self._screen.scales[too_high] *= ratios[too_high]
        return True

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
            taus, dark_times = (np.exp(axis).tolist() for axis in axes)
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

        The budget is the slow part. It is skipped where the servo breaks a limit that the screen
        saw kept, since the search will then run again, unless this timing is the ``last``.
        """
        screen = self._screen
        model, intensity = screen.model([timing], tolerance=screen.tolerance)
        protocol = model.protocol
        clock = retimed(self._clock, *timing)
        linear = linearise(protocol, model.conditions)
        equations = loop_equations(clock, linear)
        by_gain = screen.by_gain(equations)
        shift_load = screen.shift_load(timing)
        by_gain.set_shift_load(shift_load)
        k = by_gain.best()
        running = RunningClock(linear, equations, screen.servos[k], by_gain.solution.of(k))
        running.warn_if_inaccurate()

        _, screened = screen.time_and_loads(timing)
        loads = by_gain.loads[k]
        shift_hz = linear.shift_hz + running.noise_shift_hz
        sigma_hz = shift_load * self._target_hz
        held_by = self._held_by(timing)
        main_input = ""
        servo_fails = ((loads > 1) & (screened <= 1)).any()
        budgeted = last or not servo_fails
        if budgeted:
            shift_hz, sigma_hz, error = self._budget(running, model, intensity, shift_load)
            by_gain.set_shift_load(sigma_hz * (1 + _STANDARD_ERRORS * error) / self._target_hz)
            if loads[UNCERTAINTY] > 1 or held_by == "uncertainty":
                main_input = screen.main_input(timing)

        return Assessment(
            protocol=protocol,
            clock=replace(clock, servo=running.servo),
            loop=predict_loop(running, predict_instability(protocol, clock, linear)),
            shift_hz=shift_hz,
            uncertainty_hz=math.hypot(sigma_hz, loads[DRIFT] * self._target_hz),
            time=float(by_gain.times[k]),
            loads=loads,
            held_by=held_by,
            main_input=main_input,
            budgeted=budgeted,
        )

    def _budget(
        self, running: RunningClock, model: Model, intensity: Values, screened_load: float
    ) -> tuple[float, float, float]:
        """Return the mean shift and its uncertainty in Hz, and the relative error of the latter.

        They are found as finely as the screen's load says is needed. The drifts are left out.
        """
        inputs, target_hz, linear = self._screen.inputs, self._target_hz, running.linear
        floor_hz = _NEGLIGIBLE * target_hz
        accuracy_hz = min(_ACCURACY * screened_load, 1) * target_hz + floor_hz
        noise = noise_polynomial(
            running, inputs, model, accuracy_hz=accuracy_hz, intensity=intensity
        )
        if not inputs:
            return linear.shift_hz + noise.mean, noise_uncertainty_hz(noise), 0.0

        def shifts_at(deviates: Array) -> Array:
            varied = inputs.varied(deviates, model, intensity)
            locks = nearby_shifts(varied, [linear.settled], deviates.shape[1], accuracy_hz)
            return np.asarray(locks.ravel() + noise(deviates))

        goal = _CLOSE_GOAL if abs(screened_load - 1) < _CLOSE else _GOAL
        shifts = propagate(inputs, shifts_at, seed=0, goal=goal, floor_hz=floor_hz, interval=False)
        sigma_hz = shifts.deviation if shifts.lost_probability < LOST else math.inf
        return shifts.mean, math.hypot(sigma_hz, noise_uncertainty_hz(noise)), shifts.error

    def _held_by(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "range" at its end."""
        limit = self._screen.limit_beside(timing)
        if limit:
            return limit
        free = _DARK_TIME if self._widths[_DARK_TIME] else _TAU
        at_end = np.isclose(np.log(timing[free]), self._log_ranges[free, 1])
        return "range" if self._widths[free] and at_end else ""
