"""Quick estimates of how a protocol does at many timings.

Those of the noise use flat sensitivity functions and a simplified clock. Those of the uncertainty
use a few draws at a loose tolerance, and are made only for timings that could win.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.settled_loops import SettledLoops, find_locks, reversed_slopes
from ..clock.description import LIGHT_SHIFTS, Clock
from ..clock.servo_settings import Servo
from ..clock.timing import intensity_for
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..model.schedule import Imperfection
from ..servo import allan
from ..servo.fringe_slopes import slopes_at
from ..servo.laser_checks import LINEAR_PHASE
from ..servo.laser_in_shots import Disturbance
from ..servo.loop_equations import Loop, Solution
from ..servo.sensitivity import flat_weighting
from ..support.types import Array
from .monte_carlo import deviation, few_draws
from .uncertain_inputs import Inputs

Timing = tuple[float, float]

LIMITS = ("uncertainty", "drift", "lock")
"""What must hold. Each is measured by a load, which must not exceed 1."""

GAINS = np.array([0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5, 0.7, 1.0])
_COARSE, _DRAWS, _BATCH = 4, 16, 4


@dataclass
class _Trial:
    """One timing. ``times`` and the loads of drift and lock have a value for each gain."""

    lock: SettledLoops
    times: Array
    drift: Array
    phase: Array
    uncertainty: float | None = None


class TimingScreen:
    """The timings of one protocol that have been tried, for dark times up to ``longest``.

    ``scales`` multiplies the estimated loads, so that a search can match them to the true ones.
    """

    def __init__(self, protocol: Protocol, clock: Clock, target: float, longest: float) -> None:
        self._protocol, self._clock, self._target = protocol, clock, target
        self._target_hz = target * clock.frequency_hz
        self.inputs = Inputs(protocol, clock)
        self._draws = few_draws(self.inputs, _DRAWS)
        self.servos = [_at_gain(clock.servo, gain) for gain in GAINS]
        self._trials: dict[Timing, _Trial | None] = {}
        self.scales = np.ones(len(LIMITS))
        # An error in the signal matters as the shift that it makes, beside the target.
        self.tolerance = float(np.clip(2e-2 * self._target_hz * longest, 1e-11, 1e-4))

    def best(self) -> Timing | None:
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
        return rank_of(*self.loads(timing))

    def loads(self, timing: Timing) -> tuple[float, Array]:
        """Return the time to the target at a timing's best gain, and the loads there."""
        trial = self._trial(timing)
        uncertainty = (trial.uncertainty or 0) / self._target_hz
        loads = (
            np.array([np.full(len(GAINS), uncertainty), trial.drift, trial.phase]).T * self.scales
        )
        k = best_gain(trial.times, loads)
        return float(trial.times[k]), loads[k]

    def model(self, timings: Sequence[Timing], **conditions: Any) -> tuple[Model, Array]:
        """Return the model at some timings, on a first axis, and the intensity of each."""
        taus, darks = np.array(timings).T[..., None] if len(timings) > 1 else timings[0]
        intensity = intensity_for(self._clock, taus)
        values = {name: intensity * getattr(self._clock, name) for name in LIGHT_SHIFTS}
        if self._protocol._recipe:
            values |= {"tau": taus, "dark_time": darks}
        model = Model(self._protocol, self._clock.conditions | conditions)
        return model.with_parameters(values), intensity

    def assess(self, timings: list[Timing]) -> None:
        """Estimate the noise at those timings that are new."""
        if not (timings := [timing for timing in timings if timing not in self._trials]):
            return
        clock = self._clock
        model = self.model(timings, imperfections=_slow_left_out(clock), tolerance=1e-3)[0]
        scan = model.protocol
        experiment, points, lock = find_locks(scan, model.conditions)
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
                    self.servos, rounds=2
                )
                own = SettledLoops(*(array[..., k : k + 1] for array in lock))
                self._trials[timing] = _Trial(own, *self.servo_loads(solved, cycle, _COARSE))

    def servo_loads(
        self, solved: Solution, cycle: float, per_decade: int
    ) -> tuple[Array, Array, Array]:
        """Return for each gain the time to the target, and the loads of drift and lock."""
        cycles = allan.cycles_to_reach(solved.spectra, self._target**2, per_decade)
        # A loop whose lasting phase error has the variance v slips about 2·gain/π·exp(-2/v)
        # times a cycle. It may do so in one run out of twenty.
        chances = np.maximum(20 * cycles * np.maximum(GAINS, 0.1) * 2 / np.pi, 10)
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
        rough = self.model(timings, tolerance=min(100 * self.tolerance, 1e-3))
        locks = [self._trial(timing).lock for timing in timings]
        model = self.inputs.varied(deviates, *rough)
        return nearby_shifts(model, locks, deviates.shape[1], 0.3 * self._target_hz)

    def cause(self, timing: Timing) -> str:
        """Return the input whose absence would lower the uncertainty most."""
        deviates, weights = self._draws
        without = np.hstack([deviates * kept[:, None] for kept in 1 - np.eye(len(deviates))])
        sigmas = deviation(
            self._rough_shifts([timing], without).reshape(len(deviates), -1), weights
        )
        return self.inputs[int(sigmas.argmin())].name

    def limit_beside(self, timing: Timing) -> str:
        """Return the limit that rules out the nearest faster timing, or "" if none is faster."""
        time = 0.999 * self.loads(timing)[0]
        faster = [t for t, trial in self._trials.items() if trial and self.loads(t)[0] < time]
        if not faster:
            return ""
        nearest = min(faster, key=lambda other: np.abs(np.log(np.divide(other, timing))).sum())
        return LIMITS[int(self.loads(nearest)[1].argmax())]


def rank_of(time: float, loads: Array) -> tuple[float, float, float]:
    """Return the key that puts first what stays locked, then what keeps all limits, then speed."""
    return max(loads[-1], 1), max(loads.max(), 1), time


def _slow_left_out(clock: Clock) -> list[Imperfection]:
    """Return the imperfections that set a fringe's height and scatter, in their quick forms."""
    forms = (item._roughly() for item in clock.imperfections)
    return [form for form in forms if form is not None]


def best_gain(times: Array, loads: Array) -> int:
    """Return the fastest gain that keeps the lock, and then the drift, within its limit."""
    return int(np.lexsort((times, *np.maximum(loads.T[1:], 1)))[0])


def _at_gain(servo: Servo, gain: float) -> Servo:
    """Return the servo at another gain, with the same damping and the same ratio to the step's."""
    ratio = gain / (servo.gain or gain)
    step = None if servo.step_gain is None else min(servo.step_gain * ratio, 1.0)
    return Servo(gain=gain, drift_gain=min(servo.drift_gain * ratio**2, gain), step_gain=step)
