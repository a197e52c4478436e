"""Where a protocol's servos come to rest, at a batch of points."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..model.conditions import Conditions
from ..model.keywords import Keywords
from ..model.points import Points
from ..model.protocol import Protocol, Shot, compensation_hz, loops_of, steered_by
from ..support import model_warnings
from ..support.types import Array, Values
from .experiment import FRINGE_FLOOR, Experiment
from .roots import Outcome, nearest_zero

REASONS = {
    Outcome.NO_FRINGE: "there is no fringe above 1e-8: the pulses leave none, or it has decayed",
    Outcome.FLAT: (
        "the error signal is flat at its nearest zero, with no fringe or no zero crossing there, "
        "as at an even area_scale"
    ),
    Outcome.NO_ZERO: "the error signal has no zero crossing within reach",
    Outcome.UNSTABLE: "the loops have a common zero, but their servos would run away from it",
}

# The condition that each kind of loop moves, and which way. Stepping the laser up during the
# pulses is the same as lowering the light shift.
_MOVES = {
    "detuning": ("detuning_hz", 1),
    "phase": ("phase_step", 1),
    "frequency": ("light_shift_hz", -1),
}


class SettledLoops(NamedTuple):
    """The settled servos at each point of a batch.

    ``unknowns`` holds what each loop steers: a detuning in Hz, or a step in radians or Hz.
    ``jacobian[i, j]`` is the derivative of signal i in unknown j.
    """

    unknowns: Array
    jacobian: Array
    outcome: Array

    def shift_hz(self, protocol: Protocol) -> Array:
        """Return the clock's frequency offset."""
        return clock_hz(protocol, self.unknowns)

    def gains_hz(self, protocol: Protocol) -> Array:
        """Return the frequency error that a unit of each loop's signal means, at one point."""
        if self.outcome[0]:
            return np.full(len(protocol.readout), np.nan)
        return np.linalg.solve(self.jacobian[..., 0].T, protocol.readout)


def clock_hz(protocol: Protocol, unknowns: Array) -> Array:
    """Return the clock's frequency offset, where its loops hold ``unknowns``."""
    return np.asarray((np.array(protocol.readout)[:, None] * unknowns).sum(axis=0))


def lock_experiment(protocol: Protocol, conditions: Conditions) -> Experiment:
    """Return the experiment that holds all of a protocol's shots."""
    return Experiment(conditions, [s.sequence for loop in loops_of(protocol) for s in loop])


def operating_points(protocol: Protocol, points: Points, unknowns: Array) -> list[Points]:
    """Return the conditions that each loop's shots meet, for given values of the unknowns.

    The steps apply to all shots. A loop that steers a step runs at the clock's frequency.
    """
    kinds = steered_by(protocol)
    for kind, unknown in zip(kinds, unknowns, strict=True):
        if kind != "detuning":
            points = points.moved(_MOVES[kind][0], _MOVES[kind][1] * unknown)
    return [
        points.moved("detuning_hz", unknown if kind == "detuning" else clock_hz(protocol, unknowns))
        for kind, unknown in zip(kinds, unknowns, strict=True)
    ]


def find_locks(protocol: Protocol, keywords: Keywords) -> tuple[Experiment, Points, SettledLoops]:
    """Solve a small grid of conditions in one batch. Return what was solved, and its locks."""
    conditions = Conditions.read(keywords, protocol.shape)
    experiment, points = lock_experiment(protocol, conditions), conditions.all_points()
    return experiment, points, solve_lock(protocol, experiment, points)


def solve_lock(protocol: Protocol, experiment: Experiment, points: Points) -> SettledLoops:
    """Null all of a protocol's error signals at a batch of points."""
    loops = loops_of(protocol)
    if protocol.balance:
        return _balance(protocol, experiment, points)
    roots, slopes, outcomes = zip(
        *(_null(shots, experiment, points, "detuning_hz") for shots in loops), strict=True
    )
    jacobian = np.eye(len(loops))[:, :, None] * np.array(slopes)
    return SettledLoops(np.array(roots), jacobian, np.max(outcomes, axis=0))


def reversed_slopes(
    protocol: Protocol, experiment: Experiment, points: Points, lock: SettledLoops
) -> Array:
    """Return where a loop's slope is opposite to the one that its servo is wired for."""
    opposite = np.zeros(points.size, bool)
    if not protocol.balance and _shifted(protocol, experiment, points):
        for k, shots in enumerate(loops_of(protocol)):
            wired = _wired_sign(shots, experiment, points, "detuning_hz")
            opposite |= wired * lock.jacobian[k, k] < 0
    return opposite


def _shifted(protocol: Protocol, experiment: Experiment, points: Points) -> bool:
    """Return whether anything may take the pulses off resonance."""
    stated = points.light_shift_hz.any() or points.full_light_shift_hz.any()
    stepped = any(np.any(compensation_hz(shots)) for shots in loops_of(protocol))
    return bool(stated or stepped or experiment.conditions.system)


def warn_of_reversed_slopes(opposite: Array) -> None:
    """Warn if some lock points are zeros that a servo would run away from."""
    if count := np.count_nonzero(opposite):
        model_warnings.warn(
            f"At {count} of {opposite.size} points the zero nearest δ = 0 has a slope opposite to "
            "the one with no light shift, so a servo would leave it for a neighbouring zero. "
            "Compensate more of the light shift, or look at lock_point's slope_per_hz.",
            topic="reversed slope",
        )


def half_width_of(
    shots: Sequence[Shot], experiment: Experiment, points: Points, variable: str
) -> Array:
    """Return a quarter of the shortest period that the signal can have in ``variable``."""
    if variable == "phase_step":
        return np.full(1, math.tau / (4 * experiment.conditions.harmonics))
    counted = (s.sequence.pulses if variable == "light_shift_hz" else s.sequence for s in shots)
    times = (sum(experiment.at(part.duration, points) for part in parts) for parts in counted)
    rate = 4 * experiment.conditions.harmonics * reduce(np.maximum, times, np.zeros(1))
    return np.asarray(1 / np.where(rate > 0, rate, 1))


def _floor(shots: Sequence[Shot], experiment: Experiment, points: Points) -> Values:
    weight = reduce(np.maximum, (abs(experiment.at(shot.weight, points)) for shot in shots))
    return FRINGE_FLOOR * (weight + (weight == 0))


def _wired_sign(
    shots: Sequence[Shot], experiment: Experiment, points: Points, variable: str
) -> Array:
    """Return the sign of the slope that a servo is wired for: that with resonant pulses.

    There the light shift is just what the pulses' own frequency step makes up for. The sign is 0
    where the signal then has no slope to speak of.
    """
    step_hz = np.atleast_1d(experiment.at(compensation_hz(shots), points))
    unshifted = replace(points, light_shift_hz=step_hz, full_light_shift_hz=np.zeros(1))
    distinct, copies = unshifted.distinct()
    h = 1e-5
    changes = np.outer([h, -h], half_width_of(shots, experiment, distinct, variable))
    above, below = (
        experiment.unshifted().signal(shots, distinct.spread(variable, changes)).reshape(2, -1)
    )
    slope = (above - below) / (2 * h)
    signs = np.sign(slope) * (np.abs(slope) > _floor(shots, experiment, distinct))
    return np.broadcast_to(signs[copies], points.size)


def _null(
    shots: Sequence[Shot],
    experiment: Experiment,
    points: Points,
    variable: str,
    side: Array | None = None,
) -> tuple[Array, Array, Array]:
    half_width = half_width_of(shots, experiment, points, variable)
    # A line with no side lobes has its only zero as far out as the light shift.
    residual_hz = points.light_shift_hz - experiment.at(compensation_hz(shots), points)
    windows = np.minimum(64 + np.abs(residual_hz) / (2 * half_width), 1000)
    signal, floor = partial(experiment.signal, shots), _floor(shots, experiment, points)
    return nearest_zero(signal, points, variable, half_width, floor, windows, side)


def _balance(protocol: Protocol, experiment: Experiment, points: Points) -> SettledLoops:
    """Null each step's loop at δ = 0, as its servo would, and then all the loops together."""
    loops, moves = loops_of(protocol), [_MOVES[kind] for kind in steered_by(protocol)]
    wired = np.array(
        [
            _wired_sign(shots, experiment, points, move[0])
            for shots, move in zip(loops, moves, strict=True)
        ]
    )
    unknowns, outcome = np.zeros(wired.shape), np.zeros(points.size, np.int8)
    for k, (variable, sign) in reversed(list(enumerate(moves))):
        if variable != "detuning_hz":
            at = operating_points(protocol, points, unknowns)[k]
            # An integrator moves against its error, and so stops at the first zero on that side.
            error = experiment.signal(loops[k], at)
            side = -wired[k] * np.sign(error) * (np.abs(error) > _floor(loops[k], experiment, at))
            step, _, ended = _null(loops[k], experiment, at, variable, side)
            unknowns[k], outcome = sign * np.nan_to_num(step), np.maximum(outcome, ended)
    lock = _newton(protocol, experiment, points, SettledLoops(unknowns, np.empty(0), outcome))
    signs = wired * [[sign] for _, sign in moves]
    runaway = (signs * lock.jacobian.diagonal().T < 0).any(axis=0)
    lock.outcome[runaway & (lock.outcome == Outcome.LOCKED)] = Outcome.UNSTABLE
    lost = lock.outcome != Outcome.LOCKED
    lock.unknowns[:, lost] = lock.jacobian[..., lost] = np.nan
    return lock


def _newton(
    protocol: Protocol, experiment: Experiment, points: Points, start: SettledLoops
) -> SettledLoops:
    """Null all the loops by Newton's method, wherever ``start`` is locked."""
    loops, unknowns, outcome = loops_of(protocol), start.unknowns.copy(), start.outcome.copy()
    count, h = len(loops), 1e-4
    # Each unknown is measured in windows, and each signal in its floor, so that they compare.
    scales, floors = np.empty((2, count, points.size))
    for k, kind in enumerate(steered_by(protocol)):
        scales[k] = half_width_of(protocol.shots, experiment, points, _MOVES[kind][0])
        floors[k] = _floor(loops[k], experiment, points)
    probes = h * np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])[..., None]
    jacobian = np.full((count, count, points.size), np.nan)
    active = np.flatnonzero(outcome == Outcome.LOCKED)
    outcome[active] = Outcome.NO_ZERO
    for _ in range(30):
        if not active.size:
            break
        trials = (unknowns[:, None, active] + probes * scales[:, None, active]).reshape(count, -1)
        at = operating_points(protocol, points.take(np.tile(active, 2 * count + 1)), trials)
        signals = np.array(list(map(experiment.signal, loops, at))).reshape(count, -1, active.size)
        e = signals / floors[:, None, active]
        slopes = (e[:, 1 : count + 1] - e[:, count + 1 :]) / (2 * h)
        matrices = np.moveaxis(slopes, -1, 0)
        flat = np.linalg.svd(matrices, compute_uv=False)[:, -1] <= 1
        outcome[active[flat]] = Outcome.NO_FRINGE
        move = np.zeros((count, active.size))
        move[:, ~flat] = np.linalg.solve(matrices[~flat], e[:, 0].T[~flat, :, None])[..., 0].T
        length = np.abs(move).max(axis=0)
        unknowns[:, active] -= scales[:, active] * move / np.maximum(2 * length, 1)
        jacobian[..., active] = slopes * floors[:, None, active] / scales[:, active]
        outcome[active[~flat & (length < 1e-7)]] = Outcome.LOCKED
        active = active[length >= 1e-7]
    return SettledLoops(unknowns, jacobian, outcome)
