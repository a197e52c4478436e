"""The search for one protocol's best timing and gain.

Grids of timings, each finer than the last, are assessed by quick estimates: flat sensitivity
functions, and a few draws of the inputs. The best timing is then assessed in full. If that breaks
a limit, the estimates are scaled to match it, and the search runs again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...analysis.locking import Lock, lock_experiment, reversed_slopes, solve_lock
from ...model.conditions import Conditions
from ...model.parameters import Model
from ...model.protocol import Protocol
from ...support import doubts
from ...support.checks import Array
from .. import allan
from ..assumptions import LINEAR_PHASE, effective_time
from ..clock import LIGHT_SHIFTS, Clock, intensity_for, retimed
from ..controller import Servo
from ..disturbance import Disturbance
from ..loop import FINE, ClosedLoop, Loop, Solution, loop_of, predict_loop, slopes_at
from ..prediction import predict
from ..response import flat_weighting, linearise
from .inputs import LOST, Inputs, deviation, few_draws, followed_shifts, propagate

Timing = tuple[float, float]

LIMITS = ("uncertainty", "drift", "lock")
"""What must hold. Each is measured by a load, which must not exceed 1."""

_GAINS = np.array([0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5, 0.7, 1.0])
_COARSE, _DRAWS, _BATCH = 4, 32, 6
# The last grid is this fine, in the logarithms of tau and of the dark time.
_FINEST = np.array([0.06, 0.02])


@dataclass
class _Trial:
    """One timing. ``times`` and the loads of drift and lock have a value for each gain."""

    lock: Lock
    times: Array
    drift: Array
    phase: Array
    uncertainty: float | None = None


class Found(NamedTuple):
    """A timing assessed in full.

    ``loads`` are those of ``LIMITS``. ``held_by`` is the limit, or the end of a range, that keeps
    the timing from being better, and ``cause`` the input that contributes most.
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


class TimingSearch:
    """The search for one protocol, within ranges of ``tau`` and the dark time."""

    def __init__(self, protocol: Protocol, clock: Clock, target: float, ranges: Array) -> None:
        self._protocol, self._clock, self._target = protocol, clock, target
        self._target_hz, self._ranges = target * clock.frequency_hz, np.log(ranges)
        self._inputs = Inputs(protocol, clock)
        self._draws = few_draws(self._inputs, _DRAWS)
        self._servos = [_at_gain(clock.servo, gain) for gain in _GAINS]
        self._trials: dict[Timing, _Trial | None] = {}
        self._scales = np.ones(len(LIMITS))
        # An error in the signal matters as the shift that it makes, beside the target.
        self._tolerance = float(np.clip(2e-3 * self._target_hz * ranges[1, 1], 1e-11, 1e-5))

    def run(self) -> Found | None:
        """Return the best timing, or the one nearest to the limits; None if none locks."""
        for attempt in range(4):
            with doubts.held():  # most timings are poor, and only the best one's warnings count
                timing = self._search()
            if timing is None:
                return None
            with doubts.held() as raised:
                found = self._in_full(timing)
            quick = self._loads(timing)[1] / self._scales
            near = (np.minimum(found.loads, quick * self._scales) < 1.5) & (
                np.maximum(found.loads, quick * self._scales) > 0.9
            )
            scales = np.where(
                near & np.isfinite(found.loads), found.loads / np.maximum(quick, 1e-9), self._scales
            )
            promised = (quick * self._scales).max() <= 1
            broken = promised and found.loads.max() > 1
            if not broken and (attempt or np.abs(scales / self._scales - 1).max() < 0.05):
                break
            self._scales = scales * np.where(found.loads > 1, 1 + 0.01 * 3**attempt, 1)
        doubts.release(raised)
        return found

    def _search(self) -> Timing | None:
        widths = np.diff(self._ranges)[:, 0]
        counts = np.minimum(np.ceil(widths / [0.8, 0.7]), [5, 8] if widths[1] else [12, 0]).astype(
            int
        )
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
            self._assess([timing for timing in timings if timing not in self._trials])
            if (best := self._best()) is None or (spacing <= finest).all():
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

    def _best(self) -> Timing | None:
        """Return the fastest timing within the limits, or else the nearest that stays locked."""
        locking = [timing for timing, trial in self._trials.items() if trial]
        while locking:
            # An uncertainty not yet known counts as zero, so only those that could win are found.
            locking.sort(key=self._rank)
            if self._trial(locking[0]).uncertainty is not None:
                return locking[0]
            unknown = [timing for timing in locking if self._trial(timing).uncertainty is None]
            self._add_uncertainties(unknown[: max(_BATCH, (len(locking) - len(unknown)) // 2)])
        return None

    def _trial(self, timing: Timing) -> _Trial:
        trial = self._trials[timing]
        assert trial is not None
        return trial

    def _rank(self, timing: Timing) -> tuple[float, float, float]:
        time, loads = self._loads(timing)
        return max(loads[-1], 1), max(loads.max(), 1), time

    def _loads(self, timing: Timing) -> tuple[float, Array]:
        """Return the time to the target at a timing's best gain, and the loads there."""
        trial = self._trial(timing)
        uncertainty = (trial.uncertainty or 0) / self._target_hz
        loads = (
            np.array([np.full(len(_GAINS), uncertainty), trial.drift, trial.phase]).T * self._scales
        )
        k = _best_gain(trial.times, loads)
        return float(trial.times[k]), loads[k]

    def _model(self, timings: Sequence[Timing]) -> tuple[Model, Array]:
        """Return the model at some timings, on a first axis, and the intensity of each."""
        taus, darks = np.array(timings).T[..., None] if len(timings) > 1 else timings[0]
        intensity = intensity_for(self._clock, taus)
        values = {name: intensity * getattr(self._clock, name) for name in LIGHT_SHIFTS}
        if self._protocol._recipe:
            values |= {"tau": taus, "dark_time": darks}
        model = Model(self._protocol, self._clock.conditions | {"tolerance": self._tolerance})
        return model.with_parameters(values), intensity

    def _assess(self, timings: list[Timing]) -> None:
        if not timings:
            return
        model, clock = self._model(timings)[0], self._clock
        conditions = Conditions.read(model.conditions, model.protocol.shape)
        scan, points = model.protocol, next(conditions.blocks(len(timings)))
        experiment = lock_experiment(scan, conditions)
        lock = solve_lock(scan, experiment, points)
        held = (lock.outcome == 0) & ~reversed_slopes(scan, experiment, points, lock)
        slopes = slopes_at(scan, experiment, points, np.nan_to_num(lock.unknowns), clock.atoms)
        lengths, windows = (
            np.array(
                [np.broadcast_to(np.ravel(measure(s.sequence)), len(timings)) for s in scan.shots]
            ).T
            for measure in (lambda sequence: sequence.duration, effective_time)
        )
        for k, timing in enumerate(timings):
            self._trials[timing] = None
            if held[k]:
                *starts, cycle = np.cumsum([0, *(lengths[k] + clock.dead_time)])
                window = np.minimum(np.where(windows[k] > 0, windows[k], cycle), cycle)
                flat = [flat_weighting(time) for time in window]
                laser = Disturbance(flat, starts + (lengths[k] - window) / 2, cycle, clock)
                solved = Loop(scan, clock, slopes.at(k), laser, _COARSE).solve(
                    self._servos, rounds=2
                )
                own = Lock(*(array[..., k : k + 1] for array in lock))
                self._trials[timing] = _Trial(own, *self._servo_loads(solved, cycle, _COARSE))

    def _servo_loads(
        self, solved: Solution, cycle: float, per_decade: int
    ) -> tuple[Array, Array, Array]:
        """Return for each gain the time to the target, and the loads of drift and lock."""
        cycles = allan.cycles_to_reach(solved.spectra, self._target**2, per_decade)
        # A loop whose lasting phase error has the variance v slips about 2·gain/π·exp(-2/v)
        # times a cycle. It may do so in one run out of twenty.
        chances = np.maximum(20 * cycles * np.maximum(_GAINS, 0.1) * 2 / np.pi, 10)
        lock = np.maximum(
            solved.lasting * np.sqrt(np.log(chances) / 2), solved.phases / LINEAR_PHASE
        )
        return cycles * cycle, np.abs(solved.drift_offsets_hz) / self._target_hz, lock

    def _add_uncertainties(self, timings: list[Timing]) -> None:
        deviates, weights = self._draws
        sigmas = deviation(self._shifts(timings, deviates), weights)
        for timing, sigma in zip(timings, sigmas, strict=True):
            self._trial(timing).uncertainty = float(sigma)

    def _shifts(self, timings: Sequence[Timing], deviates: Array) -> Array:
        """Return the lock points with the axes (timing, draw), by following each timing's own."""
        model = self._inputs.varied(deviates, *self._model(timings))
        locks = [self._trial(timing).lock for timing in timings]
        return followed_shifts(model, locks, deviates.shape[1], 1e-3 * self._target_hz)

    def _in_full(self, timing: Timing) -> Found:
        protocol = self._model([timing])[0].protocol
        clock = retimed(self._clock, *timing)
        locked = linearise(
            protocol, Conditions.read(clock.conditions | {"tolerance": self._tolerance})
        )
        loop, noise = loop_of(protocol, clock, locked), predict(protocol, clock, locked)
        times, drift, phase = self._servo_loads(loop.solve(self._servos), noise.cycle_time, FINE)
        shift, sigma, cause = locked.shift_hz, 0.0, ""
        if self._inputs:
            spread = propagate(
                self._inputs,
                lambda deviates: self._shifts([timing], deviates)[0],
                seed=0,
                goal=0.005,
                floor_hz=1e-3 * self._target_hz,
                interval=False,
            )
            shift, sigma = (
                spread.mean,
                spread.deviation if spread.lost_probability < LOST else math.inf,
            )
            cause = self._cause(timing)
        loads = np.array([np.full(len(_GAINS), sigma / self._target_hz), drift, phase]).T
        k = _best_gain(times, loads)
        closed = predict_loop(loop, self._servos[k], noise)
        clock = replace(clock, servo=closed.servo)
        return Found(
            protocol,
            clock,
            closed,
            shift,
            sigma,
            float(times[k]),
            loads[k],
            self._held_by(timing),
            cause,
        )

    def _cause(self, timing: Timing) -> str:
        """Return the input whose absence would lower the uncertainty most."""
        deviates, weights = self._draws
        without = np.hstack(
            [deviates * (np.arange(len(deviates)) != k)[:, None] for k in range(len(deviates))]
        )
        sigmas = deviation(self._shifts([timing], without).reshape(len(deviates), -1), weights)
        return self._inputs[int(sigmas.argmin())].name

    def _held_by(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "range" at its end."""
        time = self._loads(timing)[0]
        faster = [
            t for t, trial in self._trials.items() if trial and self._loads(t)[0] < 0.999 * time
        ]
        if faster:
            nearest = min(faster, key=lambda other: np.abs(np.log(np.divide(other, timing))).sum())
            return LIMITS[int(self._loads(nearest)[1].argmax())]
        free = int(np.ptp(self._ranges[1]) > 0)
        return (
            "range"
            if np.ptp(self._ranges[free])
            and np.isclose(np.log(timing[free]), self._ranges[free, 1])
            else ""
        )


def _best_gain(times: Array, loads: Array) -> int:
    """Return the fastest gain that keeps the lock, and then the drift, within its limit."""
    return int(np.lexsort((times, *np.maximum(loads.T[1:], 1)))[0])


def _at_gain(servo: Servo, gain: float) -> Servo:
    """Return the servo at another gain, with the same damping and the same ratio to the step's."""
    ratio = gain / (servo.gain or gain)
    step = None if servo.step_gain is None else min(servo.step_gain * ratio, 1.0)
    return Servo(gain=gain, drift_gain=min(servo.drift_gain * ratio**2, gain), step_gain=step)
