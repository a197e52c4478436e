"""The true lock point of a protocol."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from ..model.conditions import Conditions, Keywords
from ..model.points import Points
from ..model.protocol import Protocol, Shot, loops_of
from ..support import checks, doubts, text
from ..support.checks import Array
from ..support.errors import InputError
from .experiment import FRINGE_FLOOR, Experiment, Values, takes_conditions, values
from .roots import Outcome, nearest_zero

_REASONS = {
    Outcome.NO_FRINGE: "there is no fringe above 1e-8: the pulses leave none, or it has decayed",
    Outcome.FLAT: (
        "the error signal is flat at its nearest zero, with no fringe or no zero crossing there, "
        "as at an even area_scale"
    ),
    Outcome.NO_ZERO: "the error signal has no zero crossing within reach",
    Outcome.UNSTABLE: "the two loops have a common zero, but their servos would run away from it",
}


@dataclass(frozen=True)
class LockPoint:
    """Where a protocol's servo settles.

    Attributes
    ----------
    shift_hz
        The clock shift.
    slope_per_hz
        The derivative of the error signal (of loop 0) in the detuning, at its zero.
    phase_step, frequency_step_hz
        The second variable of an auto-balanced protocol, in radians or Hz; otherwise None.
    """

    shift_hz: Values
    slope_per_hz: Values
    phase_step: Values = None
    frequency_step_hz: Values = None

    def __str__(self) -> str:
        if np.ndim(self.shift_hz):
            return repr(self)
        words = f"shift {text.si(self.shift_hz, 'Hz')}, slope {self.slope_per_hz:.5g} per Hz"
        if self.phase_step is not None:
            words += f", phase step {text.si(self.phase_step, 'rad')}"
        if self.frequency_step_hz is not None:
            words += f", frequency step {text.si(self.frequency_step_hz, 'Hz')}"
        return words


@takes_conditions()
def clock_shift(protocol: Protocol, **conditions: Unpack[Keywords]) -> Values:
    """Return the true lock point in Hz: the error signal's zero crossing nearest δ = 0.

    For a synthetic protocol it is the combination of its loops' lock points, and for an
    auto-balanced one the detuning at which both its servos come to rest. Where there is no
    fringe the result is NaN, with one ``NoFringeWarning`` that says why. ``detuning_hz`` must be 0.
    """
    return _scan(protocol, 1, conditions)[0]


@takes_conditions()
def lock_point(protocol: Protocol, **conditions: Unpack[Keywords]) -> LockPoint:
    """Return the clock shift with its slope, and an auto-balanced protocol's second variable."""
    shift, slope, step = _scan(protocol, 3, conditions)
    return LockPoint(
        shift,
        slope,
        step if protocol.balance == "phase" else None,
        step if protocol.balance == "frequency" else None,
    )


class Lock(NamedTuple):
    """The settled servo at each point of a batch.

    ``unknowns`` holds each loop's detuning in Hz, or for an auto-balanced protocol the
    detuning and the step. ``jacobian[i, j]`` is the derivative of signal i in unknown j.
    """

    unknowns: Array
    jacobian: Array
    outcome: Array

    def shift_hz(self, protocol: Protocol) -> Array:
        """Return the clock's frequency offset."""
        return np.asarray((np.array(protocol.readout)[:, None] * self.unknowns).sum(axis=0))

    def gains_hz(self, protocol: Protocol) -> Array:
        """Return the frequency error that a unit of each loop's signal means, at one point."""
        if self.outcome[0]:
            return np.full(len(protocol.readout), np.nan)
        return np.linalg.solve(self.jacobian[..., 0].T, protocol.readout)


def lock_experiment(protocol: Protocol, conditions: Conditions) -> Experiment:
    """Return the experiment that holds all of a protocol's shots."""
    return Experiment(conditions, [s.sequence for loop in loops_of(protocol) for s in loop])


def operating_points(protocol: Protocol, points: Points, unknowns: Array) -> list[Points]:
    """Return the conditions that each loop's shots meet, for given values of the unknowns."""
    if protocol.balance is None:
        return [points.moved("detuning_hz", detuning) for detuning in unknowns]
    variable, sign = _BALANCED_BY[protocol.balance]
    return [points.moved("detuning_hz", unknowns[0]).moved(variable, sign * unknowns[1])] * 2


# Stepping the laser up during the pulses is the same as lowering the light shift.
_BALANCED_BY = {"phase": ("phase_step", 1), "frequency": ("light_shift_hz", -1)}


def solve_lock(protocol: Protocol, experiment: Experiment, points: Points) -> Lock:
    """Null all of a protocol's error signals at a batch of points."""
    loops = loops_of(protocol)
    if protocol.balance:
        return _balance(protocol, experiment, points)
    roots, slopes, outcomes = zip(
        *(_null(shots, experiment, points, "detuning_hz") for shots in loops), strict=True
    )
    jacobian = np.eye(len(loops))[:, :, None] * np.array(slopes)
    return Lock(np.array(roots), jacobian, np.max(outcomes, axis=0))


def no_lock_reason(outcome: int) -> str:
    """Return why a search found no lock point."""
    return _REASONS[Outcome(outcome)]


def _half_width(shots: Sequence[Shot], experiment: Experiment, variable: str) -> float:
    """Return a quarter of the shortest period that the signal can have in ``variable``."""
    if variable == "phase_step":
        time = 1 / math.tau
    elif variable == "light_shift_hz":
        time = max(sum(pulse.duration for pulse in s.sequence.pulses) for s in shots)
    else:
        time = max(shot.sequence.duration for shot in shots)
    return 1 / (8 * experiment.conditions.spin * time) if time else 1.0


def _floor(shots: Sequence[Shot]) -> float:
    return FRINGE_FLOOR * (max(abs(shot.weight) for shot in shots) or 1.0)


def wired_sign(
    shots: Sequence[Shot], experiment: Experiment, points: Points, variable: str
) -> Array:
    """Return the sign of the slope that a servo is wired for: that with no light shift.

    It is 0 where the signal then has no slope to speak of.
    """
    unshifted = replace(points, light_shift_hz=np.zeros(1), full_light_shift_hz=np.zeros(1))
    distinct, copies = unshifted.distinct()
    h = 1e-5
    probes = distinct.spread(variable, _half_width(shots, experiment, variable) * np.array([h, -h]))
    above, below = experiment.unshifted().signal(shots, probes).reshape(2, -1)
    slope = (above - below) / (2 * h)
    return np.broadcast_to((np.sign(slope) * (np.abs(slope) > _floor(shots)))[copies], points.size)


def reversed_slopes(
    protocol: Protocol, experiment: Experiment, points: Points, lock: Lock
) -> Array:
    """Return where a loop's slope is opposite to the one that its servo is wired for."""
    opposite = np.zeros(points.size, bool)
    if not protocol.balance:
        for k, shots in enumerate(loops_of(protocol)):
            wired = wired_sign(shots, experiment, points, "detuning_hz")
            opposite |= wired * lock.jacobian[k, k] < 0
    return opposite


def warn_of_reversed_slopes(opposite: Array) -> None:
    """Warn if some lock points are zeros that a servo would run away from."""
    if count := np.count_nonzero(opposite):
        doubts.warn(
            f"At {count} of {opposite.size} points the zero nearest δ = 0 has a slope opposite to "
            "the one with no light shift, so a servo would leave it for a neighbouring zero. "
            "Compensate more of the light shift, or look at lock_point's slope_per_hz.",
            topic="reversed slope",
        )


def _null(
    shots: Sequence[Shot],
    experiment: Experiment,
    points: Points,
    variable: str,
    side: Array | None = None,
) -> tuple[Array, Array, Array]:
    half_width = _half_width(shots, experiment, variable)
    # A line with no side lobes has its only zero as far out as the light shift.
    windows = np.minimum(64 + np.abs(points.light_shift_hz) / (2 * half_width), 1000)
    signal = partial(experiment.signal, shots)
    return nearest_zero(signal, points, variable, half_width, _floor(shots), windows, side)


def _balance(protocol: Protocol, experiment: Experiment, points: Points) -> Lock:
    """Null loop 1 in the step at δ = 0, as its servo would, and then both loops by Newton."""
    loops = loops_of(protocol)
    variable, sign = _BALANCED_BY[str(protocol.balance)]
    wired = np.array(
        [
            wired_sign(shots, experiment, points, name)
            for shots, name in zip(loops, ("detuning_hz", variable), strict=True)
        ]
    )
    # An integrator moves against its error, and so stops at the first zero on that side.
    error = experiment.signal(loops[1], points)
    side = -wired[1] * np.sign(error) * (np.abs(error) > _floor(loops[1]))
    step, _, outcome = _null(loops[1], experiment, points, variable, side)
    scales = np.array(
        [_half_width(protocol.shots, experiment, name) for name in ("detuning_hz", variable)]
    )
    unknowns = np.array([np.zeros_like(step), sign * step])
    jacobian = np.full((2, 2, points.size), np.nan)
    floors = [_floor(loop) for loop in loops]
    h = 1e-4
    probes = scales[:, None, None] * h * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
    active = np.flatnonzero(outcome == Outcome.LOCKED)
    outcome[active] = Outcome.NO_ZERO
    for _ in range(30):
        if not active.size:
            break
        trials = (unknowns[:, None, active] + probes).reshape(2, -1)
        at = operating_points(protocol, points.take(np.tile(active, 5)), trials)[0]
        e = np.array([experiment.signal(shots, at).reshape(5, -1) for shots in loops])
        slopes = (e[:, 1::2] - e[:, 2::2]) / (2 * h)  # per window, so that they compare
        (a, b), (c, d) = slopes
        determinant = a * d - b * c
        flat = np.abs(determinant) <= floors[0] * np.hypot(c, d) + floors[1] * np.hypot(a, b)
        outcome[active[flat]] = Outcome.NO_FRINGE
        move = np.array([d * e[0, 0] - b * e[1, 0], a * e[1, 0] - c * e[0, 0]])
        move /= np.where(flat, np.inf, determinant)
        length = np.abs(move).max(axis=0)
        unknowns[:, active] -= scales[:, None] * move / np.maximum(2 * length, 1)
        jacobian[..., active] = slopes / scales[:, None]
        outcome[active[~flat & (length < 1e-7)]] = Outcome.LOCKED
        active = active[length >= 1e-7]
    runaway = (wired * jacobian.diagonal().T * [[1], [sign]] < 0).any(axis=0)
    outcome[runaway & (outcome == Outcome.LOCKED)] = Outcome.UNSTABLE
    unknowns[:, outcome != Outcome.LOCKED] = jacobian[..., outcome != Outcome.LOCKED] = np.nan
    return Lock(unknowns, jacobian, outcome)


def _block(protocol: Protocol, fields: int, experiment: Experiment, points: Points) -> list[Array]:
    lock = solve_lock(protocol, experiment, points)
    return [
        lock.outcome,
        reversed_slopes(protocol, experiment, points, lock),
        *[lock.shift_hz(protocol), lock.jacobian[0, 0], lock.unknowns[-1]][:fields],
    ]


def _scan(protocol: Protocol, fields: int, keywords: Keywords) -> list[Values]:
    conditions = Conditions.read(keywords)
    if conditions.points.detuning_hz.any():
        raise InputError(
            f"detuning_hz={checks.shown(keywords['detuning_hz'])} cannot be set: "
            "the lock point is the detuning that is solved for."
        )
    outcome, opposite, *results = lock_experiment(protocol, conditions).scan(
        partial(_block, protocol, fields), [np.int8, bool] + [float] * fields, keywords
    )
    if outcome.any():
        counts = {reason: np.count_nonzero(outcome == kind) for kind, reason in _REASONS.items()}
        causes = (f"at {n} of {outcome.size} points {why}" for why, n in counts.items() if n)
        doubts.warn(f"The clock shift is NaN: {'; '.join(causes)}.", doubts.NoFringeWarning)
    warn_of_reversed_slopes(opposite)
    return [values(result) for result in results]
