"""The search for one protocol's best timing and gain.

Grids of timings, each finer than the last, are assessed by quick estimates. The best timing is then
assessed in full. If that shows the estimates to be off where it matters, they are scaled to match,
and the search runs again.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..clock.description import Clock
from ..clock.timing import retimed
from ..model.protocol import Protocol
from ..servo.closed_loop import ClosedLoop, predict_loop
from ..servo.instability import predict
from ..servo.linearisation import linearise
from ..servo.loop_equations import FINE, loop_of
from ..support import model_warnings
from ..support.types import Array
from .monte_carlo import LOST, propagate
from .timing_screen import GAINS, Timing, TimingScreen, best_gain, rank_of

_ATTEMPTS = 5
# The last grid is this fine, in the logarithms of tau and of the dark time.
_FINEST = np.array([0.1, 0.025])


class Found(NamedTuple):
    """A timing assessed in full.

    ``loads`` are those of ``LIMITS``. ``held_by`` is the limit, or the end of a range, that keeps
    the timing from being better, and ``cause`` the input that contributes most. Unless it is
    ``budgeted``, the shift and its uncertainty are still estimates.
    """

    protocol: Protocol
    clock: Clock
    loop: ClosedLoop
    shift_hz: float
    uncertainty_hz: float
    time: float
    loads: Array
    held_by: str
    cause: str
    budgeted: bool


class TimingSearch:
    """The search for one protocol, within ranges of ``tau`` and the dark time."""

    def __init__(self, protocol: Protocol, clock: Clock, target: float, ranges: Array) -> None:
        self._clock, self._ranges = clock, np.log(ranges)
        self._target_hz = target * clock.frequency_hz
        self._estimates = TimingScreen(protocol, clock, target, ranges[1, 1])

    def run(self) -> Found | None:
        """Return the best timing, or the one nearest to the limits; None if none locks."""
        assessed: dict[Timing, tuple[Found, list[model_warnings.HeldWarning]]] = {}
        for attempt in range(_ATTEMPTS):
            with (
                model_warnings.held()
            ):  # most timings are poor, and only the best one's warnings count
                timing = self._search()
            if timing is None:
                return None
            # If the search insists on a timing, nothing better is to be had.
            last = timing in assessed or attempt == _ATTEMPTS - 1
            if timing not in assessed or not assessed[timing][0].budgeted:
                with model_warnings.held() as raised:
                    assessed[timing] = self._in_full(timing, last=last), raised
            loads, estimated = assessed[timing][0].loads, self._estimates.loads(timing)[1]
            broken = (estimated <= 1) & (loads > 1)
            slack = (estimated > 0.9) & (loads < 0.9 * estimated) & (loads < 1)
            if last or not (broken.any() or (slack.any() and attempt < 2)):
                break
            ratios = np.clip(loads / np.maximum(estimated, 1e-3), 0.1, 10)
            self._estimates.scales *= np.where(
                broken, ratios * (1 + 0.005 * 3**attempt), np.where(slack, ratios, 1)
            )
        complete = (entry for entry in assessed.values() if entry[0].budgeted)
        best, raised = min(complete, key=lambda entry: rank_of(entry[0].time, entry[0].loads))
        model_warnings.release(raised if best.loads.max() <= 1 else [])
        return best

    def _search(self) -> Timing | None:
        widths = np.diff(self._ranges)[:, 0]
        most = [5, 8] if widths[1] else [12, 0]
        counts = np.minimum(np.ceil(widths / [0.8, 0.7]), most).astype(int)
        axes = [
            np.linspace(low, high, count + 1)
            for (low, high), count in zip(self._ranges, counts, strict=True)
        ]
        spacing = widths / np.maximum(counts, 1)
        finest = _FINEST if widths[1] else _FINEST[::-1]
        while True:
            timings = [
                (tau, dark) for tau, dark in product(*(np.exp(axis).tolist() for axis in axes))
            ]
            self._estimates.assess(timings)
            if (best := self._estimates.best()) is None or (spacing <= finest).all():
                return best
            steps = [
                np.arange(-2, 3) if h > f else np.zeros(1)
                for h, f in zip(spacing, finest, strict=True)
            ]
            spacing = np.where(spacing > finest, spacing / 3, spacing)
            axes = [
                np.unique(np.clip(centre + h * step, *ends))
                for centre, h, step, ends in zip(
                    np.log(best), spacing, steps, self._ranges, strict=True
                )
            ]

    def _in_full(self, timing: Timing, *, last: bool) -> Found:
        """Assess a timing. Unless it is the ``last``, one that the servo fails gets no budget."""
        quick, target_hz = self._estimates, self._target_hz
        model, intensity = quick.model([timing], tolerance=quick.tolerance)
        protocol, clock = model.protocol, retimed(self._clock, *timing)
        locked = linearise(protocol, model.conditions)
        loop, noise = loop_of(protocol, clock, locked), predict(protocol, clock, locked)
        times, drift, phase = quick.servo_loads(loop.solve(quick.servos), noise.cycle_time, FINE)
        estimated, held_by = quick.loads(timing)[1], self._held_by(timing)
        loads = np.array([np.full(len(GAINS), estimated[0]), drift, phase]).T
        k = best_gain(times, loads)
        shift, sigma, cause = locked.shift_hz, estimated[0] * target_hz, ""
        floor_hz = 1e-4 * target_hz
        accuracy_hz = min(0.02 * sigma, target_hz) + floor_hz

        def shifts_at(deviates: Array) -> Array:
            varied = quick.inputs.varied(deviates, model, intensity)
            return nearby_shifts(varied, [locked.lock], deviates.shape[1], accuracy_hz).ravel()

        budgeted = last or not quick.inputs or not ((loads[k] > 1) & (estimated <= 1)).any()
        if quick.inputs and budgeted:
            goal = 0.005 if 0.8 < estimated[0] < 1.2 else 0.015
            spread = propagate(
                quick.inputs, shifts_at, seed=0, goal=goal, floor_hz=floor_hz, interval=False
            )
            shift = spread.mean
            sigma = spread.deviation if spread.lost_probability < LOST else math.inf
            # A margin of two standard errors keeps a budget with another seed within the target.
            loads[:, 0] = sigma * (1 + 2 * spread.error) / target_hz
            if loads[k, 0] > 1 or held_by == "uncertainty":
                cause = quick.cause(timing)
        closed = predict_loop(loop, quick.servos[k], noise)
        clock, time = replace(clock, servo=closed.servo), float(times[k])
        return Found(
            protocol, clock, closed, shift, sigma, time, loads[k], held_by, cause, budgeted
        )

    def _held_by(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "range" at its end."""
        if limit := self._estimates.limit_beside(timing):
            return limit
        free = int(np.ptp(self._ranges[1]) > 0)
        at_end = np.isclose(np.log(timing[free]), self._ranges[free, 1])
        return "range" if np.ptp(self._ranges[free]) and at_end else ""
