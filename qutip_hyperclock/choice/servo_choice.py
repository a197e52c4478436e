"""Which servo suits one timing, and how soon the total uncertainty then reaches a target.

The statistics must reach what the systematic uncertainty u leaves of the target,

    σ(t)² = target² - u²,    u² = u_shift² + u_drifts² + u_other².

Each servo has two loads, neither of which may exceed 1:

    uncertainty     u over the target
    lock            the servo's noise, over that at which the run is too likely to hop, or is no
                    longer predicted well
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clock.description import other_systematics_hz
from ..clock.servo_settings import Servo
from ..servo import allan
from ..servo.loop_equations import LoopEquations
from ..servo.running_clock import TRUSTED_PHASE
from ..support.types import Array
from .running_shifts import drift_uncertainties

GAINS = 0.005, 0.015, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5, 0.7, 1.0
"""The gains that are tried. A single ion needs the low ones, and 1 corrects a whole error."""
# The second integrator's gains over gain², each with the gains that it is tried at. The first does
# not overshoot. The other is quicker still, which counts only where a high gain is wanted too.
_SECOND_INTEGRATORS = {0.25: GAINS[1:], 1.0: GAINS[-2:]}
# Another second integrator than the clock's own must save this factor in time.
_WORTH_A_CHANGE = 1.02
# A loop that hops in most cycles counts as one that hops in this part of them.
_MOST_HOPS = 0.5


Rank = tuple[float, bool, float, float]
"""The key of ``Outcome.rank``."""


class Goal(NamedTuple):
    """The total fractional uncertainty to reach, and what is allowed on the way."""

    target: float
    hop_chance: float
    second_integrator: bool = True


class Outcome(NamedTuple):
    """One timing under one servo.

    Attributes
    ----------
    servo
        Its place among the ``servos``.
    time
        The seconds to the target. If the uncertainty is past that, it is the statistics' own time.
    uncertainty, lock
        The loads.
    drift
        u_drifts over the target.
    hops
        Whether the chance of a hop is past its limit, or else is what sets the load on the lock.
    """

    servo: int
    time: float
    uncertainty: float
    lock: float
    drift: float
    hops: bool

    @property
    def reached(self) -> bool:
        """Whether the clock stays locked until it reaches the target."""
        return self.uncertainty < 1 and self.lock <= 1

    @property
    def rank(self) -> Rank:
        """The key that puts first what stays locked, then what reaches the target, then speed."""
        return max(self.lock, 1), self.uncertainty >= 1, max(self.uncertainty, 1), self.time


def servos_to_try(own: Servo, goal: Goal) -> list[Servo]:
    """Return the clock's servo at each of ``GAINS``, and then with other second integrators.

    The step's gain keeps its ratio to the gain, and the clock's own second integrator its damping.
    The caps keep each servo well short of oscillating.
    """
    families: dict[float, tuple[float, ...]] = {_tidy(_drift_ratio(own)): GAINS}
    families |= {r: gains for r, gains in _SECOND_INTEGRATORS.items() if r not in families}
    servos = []
    for ratio, gains in (families if goal.second_integrator else {0.0: GAINS}).items():
        for gain in gains:
            step_gain = own.step_gain
            if step_gain is not None and own.gain:
                step_gain = _tidy(min(step_gain * gain / own.gain, 1.0))
            drift_gain = _tidy(min(ratio * gain**2, gain))
            servos.append(replace(own, gain=gain, drift_gain=drift_gain, step_gain=step_gain))
    return servos


def _drift_ratio(servo: Servo) -> float:
    return servo.drift_gain / servo.gain**2 if servo.gain else 0.0


def _tidy(gain: float) -> float:
    """Return a gain with no more digits than a verdict shows."""
    return float(f"{gain:g}")


class ByServo:
    """One timing under each of some ``servos_to_try``.

    Attributes
    ----------
    solution
        The loop under each servo.
    bare_times
        The seconds in which the statistics alone would reach the target: (servo,).
    """

    def __init__(self, equations: LoopEquations, servos: list[Servo], goal: Goal) -> None:
        clock = equations.clock
        target_hz = goal.target * clock.frequency_hz
        self._cycle = equations.cycle
        self._goal = goal
        self.solution = equations.solve(servos)
        self._averaging = allan.Averaging(self.solution.spectra, equations.frequencies)
        self.bare_times = self._cycles(np.ones(len(servos))) * equations.cycle
        drifts_hz = self.solution.lags * drift_uncertainties(clock)
        self._drifts = np.linalg.norm(drifts_hz, axis=1) / target_hz
        self._other = other_systematics_hz(clock)[1] / target_hz
        ratios = np.array([_drift_ratio(servo) for servo in servos])
        is_own = np.isclose(ratios, _drift_ratio(clock.servo))
        self._handicaps = np.where(is_own, 1, _WORTH_A_CHANGE)

    def outcomes(self, shift_load: float, lock_scale: float = 1.0) -> list[Outcome]:
        """Return that of each servo, given u_shift over the target and a factor on the lock."""
        columns = (column.tolist() for column in self._columns(shift_load, lock_scale))
        return [Outcome(k, *row) for k, row in enumerate(zip(*columns, strict=True))]

    def best(self, shift_load: float, lock_scale: float = 1.0) -> Outcome:
        """Return the first of the ``outcomes`` by rank, with a leaning to the clock's own servo."""
        times, loads, locks, *_ = columns = self._columns(shift_load, lock_scale)
        shortfalls = np.where(loads >= 1, loads * self._handicaps, 0)
        k = int(np.lexsort([times * self._handicaps, shortfalls, np.maximum(locks, 1)])[0])
        return Outcome(k, *(column[k].item() for column in columns))

    def _columns(self, shift_load: float, lock_scale: float) -> list[Array]:
        """Return the fields of an ``Outcome`` after the first, each with the axis (servo,)."""
        loads = np.hypot(math.hypot(shift_load, self._other), self._drifts)
        cycles = self._cycles(np.where(loads < 1, 1 - np.minimum(loads, 1) ** 2, 1))
        hopping = hop_load(self.solution.log_hop_rates, cycles, self._goal.hop_chance)
        straying = self.solution.phases / TRUSTED_PHASE
        locks = np.where(self.solution.stable, np.maximum(hopping, straying) * lock_scale, np.inf)
        return [cycles * self._cycle, loads, locks, self._drifts, hopping > np.minimum(straying, 1)]

    def _cycles(self, shares: Array) -> Array:
        """Return the cycles in which each servo's Allan variance reaches a share of target²."""
        return self._averaging.cycles_to(shares * self._goal.target**2)


def hop_load(log_rates: Array, cycles: Array, chance: float) -> Array:
    """Return a load that is 1 where a run of ``cycles`` has this chance of a hop.

    Hops come at random, so that run may expect -ln(1 - chance) of them. The logarithm of their rate
    goes as -1/φ², so the root of a ratio of logarithms grows as the phase error φ does.
    """
    log_most = math.log(_MOST_HOPS)
    allowed = np.minimum(math.log(-math.log1p(-chance)) - np.log(cycles), log_most)
    return np.asarray(np.sqrt(allowed / np.minimum(log_rates, log_most)))
