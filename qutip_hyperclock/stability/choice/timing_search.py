"""The search for one protocol's best timing and gain.

Grids of timings, each finer than the last, are assessed by quick estimates. Those of the noise
use flat sensitivity functions and a simplified clock, and those of the uncertainty use a few
draws at a loose tolerance. The best timing is then assessed in full. If that shows the estimates
to be off where it matters, they are scaled to match, and the search runs again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...analysis.locking import Lock, lock_experiment, reversed_slopes, solve_lock
from ...imperfections import PhaseTransient, RiseTime, ThermalMotion
from ...model.conditions import Conditions
from ...model.parameters import Model
from ...model.protocol import Protocol
from ...model.schedule import Imperfection
from ...support import doubts
from ...support.checks import Array
from .. import allan
from ..assumptions import LINEAR_PHASE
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
_COARSE, _DRAWS, _BATCH, _ATTEMPTS = 4, 16, 4, 5
# The last grid is this fine, in the logarithms of tau and of the dark time.
_FINEST = np.array([0.1, 0.025])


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
        self._protocol, self._clock, self._target = protocol, clock, target
        self._target_hz, self._ranges = target * clock.frequency_hz, np.log(ranges)
        self._inputs = Inputs(protocol, clock)
        self._draws = few_draws(self._inputs, _DRAWS)
        self._servos = [_at_gain(clock.servo, gain) for gain in _GAINS]
        self._trials: dict[Timing, _Trial | None] = {}
        self._scales = np.ones(len(LIMITS))
        # An error in the signal matters as the shift that it makes, beside the target.
        self._tolerance = float(np.clip(2e-2 * self._target_hz * ranges[1, 1], 1e-11, 1e-4))

    def run(self) -> Found | None:
        """Return the best timing, or the one nearest to the limits; None if none locks."""
        assessed: dict[Timing, tuple[Found, list[doubts.Doubt]]] = {}
        for attempt in range(_ATTEMPTS):
            with doubts.held():  # most timings are poor, and only the best one's warnings count
                timing = self._search()
            if timing is None:
                return None
            # If the search insists on a timing, nothing better is to be had.
            last = timing in assessed or attempt == _ATTEMPTS - 1
            if timing not in assessed or not assessed[timing][0].budgeted:
                with doubts.held() as raised:
                    assessed[timing] = self._in_full(timing, last=last), raised
            loads, estimated = assessed[timing][0].loads, self._loads(timing)[1]
            broken = (estimated <= 1) & (loads > 1)
            slack = (estimated > 0.9) & (loads < 0.9 * estimated) & (loads < 1)
            if last or not (broken.any() or (slack.any() and attempt < 2)):
                break
            ratios = np.clip(loads / np.maximum(estimated, 1e-3), 0.1, 10)
            self._scales *= np.where(
                broken, ratios * (1 + 0.005 * 3**attempt), np.where(slack, ratios, 1)
            )
        complete = (entry for entry in assessed.values() if entry[0].budgeted)
        best, raised = min(complete, key=lambda entry: _order(entry[0].time, entry[0].loads))
        doubts.release(raised if best.loads.max() <= 1 else [])
        return best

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
        return _order(*self._loads(timing))

    def _loads(self, timing: Timing) -> tuple[float, Array]:
        """Return the time to the target at a timing's best gain, and the loads there."""
        trial = self._trial(timing)
        uncertainty = (trial.uncertainty or 0) / self._target_hz
        loads = (
            np.array([np.full(len(_GAINS), uncertainty), trial.drift, trial.phase]).T * self._scales
        )
        k = _best_gain(trial.times, loads)
        return float(trial.times[k]), loads[k]

    def _model(self, timings: Sequence[Timing], **conditions: Any) -> tuple[Model, Array]:
        """Return the model at some timings, on a first axis, and the intensity of each."""
        taus, darks = np.array(timings).T[..., None] if len(timings) > 1 else timings[0]
        intensity = intensity_for(self._clock, taus)
        values = {name: intensity * getattr(self._clock, name) for name in LIGHT_SHIFTS}
        if self._protocol._recipe:
            values |= {"tau": taus, "dark_time": darks}
        model = Model(self._protocol, self._clock.conditions | conditions)
        return model.with_parameters(values), intensity

    def _assess(self, timings: list[Timing]) -> None:
        if not timings:
            return
        clock = self._clock
        model = self._model(timings, imperfections=_simplified(clock), tolerance=1e-3)[0]
        conditions = Conditions.read(model.conditions, model.protocol.shape)
        scan, points = model.protocol, next(conditions.blocks(len(timings)))
        experiment = lock_experiment(scan, conditions)
        lock = solve_lock(scan, experiment, points)
        held = (lock.outcome == 0) & ~reversed_slopes(scan, experiment, points, lock)
        slopes = slopes_at(scan, experiment, points, np.nan_to_num(lock.unknowns), clock.atoms)
        lengths = np.array(
            [np.ravel(s.sequence.duration) * np.ones(len(timings)) for s in scan.shots]
        ).T
        for k, timing in enumerate(timings):
            self._trials[timing] = None
            if held[k]:
                *starts, cycle = np.cumsum([0, *(lengths[k] + clock.dead_time)])
                window = np.minimum(slopes.rates[:, k] / math.tau, cycle)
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
        sigmas = deviation(self._rough_shifts(timings, deviates), weights)
        for timing, sigma in zip(timings, sigmas, strict=True):
            self._trial(timing).uncertainty = float(sigma)

    def _rough_shifts(self, timings: Sequence[Timing], deviates: Array) -> Array:
        """Return the lock points with the axes (timing, draw), to a tenth of the target."""
        rough = self._model(timings, tolerance=min(100 * self._tolerance, 1e-3))
        locks = [self._trial(timing).lock for timing in timings]
        model = self._inputs.varied(deviates, *rough)
        return followed_shifts(model, locks, deviates.shape[1], 0.3 * self._target_hz)

    def _in_full(self, timing: Timing, *, last: bool) -> Found:
        """Assess a timing. Unless it is the ``last``, one that the servo fails gets no budget."""
        model, intensity = self._model([timing], tolerance=self._tolerance)
        protocol, clock = model.protocol, retimed(self._clock, *timing)
        locked = linearise(protocol, Conditions.read(model.conditions))
        loop, noise = loop_of(protocol, clock, locked), predict(protocol, clock, locked)
        times, drift, phase = self._servo_loads(loop.solve(self._servos), noise.cycle_time, FINE)
        estimated, held_by = self._loads(timing)[1], self._held_by(timing)
        loads = np.array([np.full(len(_GAINS), estimated[0]), drift, phase]).T
        k = _best_gain(times, loads)
        shift, sigma, cause = locked.shift_hz, estimated[0] * self._target_hz, ""
        accuracy_hz = min(0.02 * sigma, self._target_hz) + 1e-4 * self._target_hz

        def shifts_at(deviates: Array) -> Array:
            varied, count = self._inputs.varied(deviates, model, intensity), deviates.shape[1]
            return followed_shifts(varied, [locked.lock], count, accuracy_hz).ravel()

        budgeted = last or not self._inputs or not ((loads[k] > 1) & (estimated <= 1)).any()
        if self._inputs and budgeted:
            goal = 0.005 if 0.8 < estimated[0] < 1.2 else 0.015
            spread = propagate(
                self._inputs,
                shifts_at,
                seed=0,
                goal=goal,
                floor_hz=1e-4 * self._target_hz,
                interval=False,
            )
            shift, sigma = (
                spread.mean,
                spread.deviation if spread.lost_probability < LOST else math.inf,
            )
            # A margin of two standard errors keeps a budget with another seed within the target.
            loads[:, 0] = sigma * (1 + 2 * spread.error) / self._target_hz
            if loads[k, 0] > 1 or held_by == "uncertainty":
                cause = self._cause(timing)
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
            held_by,
            cause,
            budgeted,
        )

    def _cause(self, timing: Timing) -> str:
        """Return the input whose absence would lower the uncertainty most."""
        deviates, weights = self._draws
        without = np.hstack([deviates * kept[:, None] for kept in 1 - np.eye(len(deviates))])
        sigmas = deviation(
            self._rough_shifts([timing], without).reshape(len(deviates), -1), weights
        )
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


def _order(time: float, loads: Array) -> tuple[float, float, float]:
    """Return the key that puts first what stays locked, then what keeps all limits, then speed."""
    return max(loads[-1], 1), max(loads.max(), 1), time


def _simplified(clock: Clock) -> list[Imperfection]:
    """Return the imperfections that set a fringe's height and scatter, with heating left out."""
    return [
        replace(item, heating_rate=0) if isinstance(item, ThermalMotion) else item
        for item in clock.imperfections
        if not isinstance(item, RiseTime | PhaseTransient)
    ]


def _best_gain(times: Array, loads: Array) -> int:
    """Return the fastest gain that keeps the lock, and then the drift, within its limit."""
    return int(np.lexsort((times, *np.maximum(loads.T[1:], 1)))[0])


def _at_gain(servo: Servo, gain: float) -> Servo:
    """Return the servo at another gain, with the same damping and the same ratio to the step's."""
    ratio = gain / (servo.gain or gain)
    step = None if servo.step_gain is None else min(servo.step_gain * ratio, 1.0)
    return Servo(gain=gain, drift_gain=min(servo.drift_gain * ratio**2, gain), step_gain=step)
