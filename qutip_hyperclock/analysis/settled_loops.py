"""Where a protocol's servos come to rest, at a batch of points.

Each loop has one error signal, and steers one unknown to null it. Loops that steer only the
detuning are independent, so each is searched for its nearest zero. The loops of an auto-balanced
protocol are coupled, and Newton's method finishes what the search begins.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.conditions import Conditions
from ..model.keywords import Keywords
from ..model.points import Points
from ..model.protocol import Protocol, Shot, compensation_hz, loops_of, steered_by
from ..model.scans import divisor, greatest
from ..support import model_warnings
from ..support.types import Array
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


class _Control(NamedTuple):
    """The condition that a loop moves, and its change for a unit of the loop's unknown."""

    variable: str
    sign: int


# Stepping the laser up during the pulses is the same as lowering the light shift.
_CONTROLS = {
    "detuning": _Control("detuning_hz", 1),
    "phase": _Control("phase_step", 1),
    "frequency": _Control("light_shift_hz", -1),
}

# A search goes this many windows beyond the residual light shift, and never beyond the most.
_SPARE_WINDOWS = 64
_MOST_WINDOWS = 1000

# The steps of central differences, in half widths: for a slope's sign, and for Newton's method.
_SIGN_STEP = 1e-5
_JACOBIAN_STEP = 1e-4
# Newton's method moves by at most this many half widths at once, so that it keeps to its fringe.
_LONGEST_MOVE = 0.5
# It converges quadratically, so a move below this leaves an error of about 1e-14 half widths.
_LAST_MOVE = 1e-7
_NEWTON_MOVES = 30


class SettledLoops(NamedTuple):
    """The settled servos at each point of a batch.

    Attributes
    ----------
    unknowns
        What each loop steers, which is a detuning in Hz or a step in radians or Hz: (loop, point).
    jacobian
        The derivative of each error signal in each unknown: (signal, unknown, point).
    outcome
        The ``Outcome`` at each point.
    """

    unknowns: Array
    jacobian: Array
    outcome: Array

    def take(self, index: Array) -> "SettledLoops":
        """Return some of the points."""
        return SettledLoops(*(field[..., index] for field in self))

    def shift_hz(self, protocol: Protocol) -> Array:
        """Return the clock's frequency offset at each point."""
        return clock_hz(protocol, self.unknowns)

    def gains_hz(self, protocol: Protocol) -> Array:
        """Return the frequency error that a unit of each loop's signal means, at one point.

        A change ε in the signals moves the clock by -readout·J⁻¹·ε, so this is readout·J⁻¹.
        """
        if self.outcome[0] != Outcome.LOCKED:
            return np.full(len(protocol.readout), np.nan)
        return np.linalg.solve(self.jacobian[..., 0].T, protocol.readout)


def clock_hz(protocol: Protocol, unknowns: Array) -> Array:
    """Return the clock's frequency offset Σ readout·unknown, from ``unknowns`` (loop, point)."""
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
            control = _CONTROLS[kind]
            points = points.moved(control.variable, control.sign * unknown)
    return [
        points.moved("detuning_hz", unknown if kind == "detuning" else clock_hz(protocol, unknowns))
        for kind, unknown in zip(kinds, unknowns, strict=True)
    ]


def error_signals(
    protocol: Protocol, experiment: Experiment, points: Points, unknowns: Array
) -> Array:
    """Return each loop's error signal while the loops hold ``unknowns``. Both are (loop, point)."""
    each_loop = zip(loops_of(protocol), operating_points(protocol, points, unknowns), strict=True)
    return np.array([experiment.signal(shots, at) for shots, at in each_loop])


def find_locks(protocol: Protocol, keywords: Keywords) -> tuple[Experiment, Points, SettledLoops]:
    """Solve a small grid of conditions in one batch. Return what was solved, and the result."""
    conditions = Conditions.read(keywords, protocol.shape)
    experiment = lock_experiment(protocol, conditions)
    points = conditions.all_points()
    return experiment, points, solve_lock(protocol, experiment, points)


def solve_lock(protocol: Protocol, experiment: Experiment, points: Points) -> SettledLoops:
    """Null all of a protocol's error signals at a batch of points."""
    if protocol.balance:
        return _balance(protocol, experiment, points)
    found = [_null(shots, experiment, points, "detuning_hz") for shots in loops_of(protocol)]
    roots, slopes, outcomes = zip(*found, strict=True)
    diagonal = np.eye(len(found))[:, :, None] * np.array(slopes)
    return SettledLoops(np.array(roots), diagonal, np.max(outcomes, axis=0))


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
    count = np.count_nonzero(opposite)
    if count:
        model_warnings.warn(
            f"At {count} of {opposite.size} points the zero nearest δ = 0 has a slope opposite to "
            "the one with no light shift, so a servo would leave it for a neighbouring zero. "
            "Compensate more of the light shift, or look at lock_point's slope_per_hz.",
            topic="reversed slope",
        )


def half_width_of(
    shots: Sequence[Shot], experiment: Experiment, points: Points, variable: str
) -> Array:
    """Return a quarter of the shortest period that the signal can have in ``variable``.

    With n harmonics, that period is 2π/n in a phase, and 1/(n·D) in a frequency that acts for a
    time D. The result has one element for each point, or one for all.
    """
    harmonics = experiment.conditions.harmonics
    if variable == "phase_step":
        return np.full(1, math.tau / (4 * harmonics))
    longest = np.zeros(1)
    for shot in shots:
        acting = shot.sequence.pulses if variable == "light_shift_hz" else shot.sequence
        longest = np.maximum(longest, sum(experiment.at(part.duration, points) for part in acting))
    rate = 4 * harmonics * longest
    return np.asarray(1 / divisor(rate))  # any width serves for a constant signal


def _floor(shots: Sequence[Shot], experiment: Experiment, points: Points) -> Array:
    """Return the least error signal that counts as one, which follows the largest weight."""
    largest = greatest(np.abs(experiment.at(shot.weight, points)) for shot in shots)
    # Where every weight is zero, the signal of zero must still fall below the floor.
    return np.atleast_1d(FRINGE_FLOOR * divisor(largest))


def _wired_sign(
    shots: Sequence[Shot], experiment: Experiment, points: Points, variable: str
) -> Array:
    """Return the sign of the slope that a servo is wired for: that with resonant pulses.

    There the light shift is just what the pulses' own frequency step makes up for. The sign is 0
    where the signal then has no slope to speak of.
    """
    step_hz = np.atleast_1d(experiment.at(compensation_hz(shots), points))
    unshifted = replace(points, light_shift_hz=step_hz, full_light_shift_hz=np.zeros(1))
    distinct, copies = unshifted.distinct()  # a scan of the light shift has become one point
    half_width = half_width_of(shots, experiment, distinct, variable)
    either_side = distinct.spread(variable, np.outer([_SIGN_STEP, -_SIGN_STEP], half_width))
    above, below = experiment.unshifted().signal(shots, either_side).reshape(2, -1)
    signs = _sign_above((above - below) / (2 * _SIGN_STEP), _floor(shots, experiment, distinct))
    return np.broadcast_to(signs[copies], points.size)


def _sign_above(signal: Array, floor: Array) -> Array:
    """Return the sign of a signal, or 0 where it does not exceed the floor."""
    return np.where(np.abs(signal) > floor, np.sign(signal), 0.0)


def _null(
    shots: Sequence[Shot],
    experiment: Experiment,
    points: Points,
    variable: str,
    side: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Return ``nearest_zero`` of one loop's error signal."""
    half_width = half_width_of(shots, experiment, points, variable)
    # A line with no side lobes has its only zero as far out as the light shift.
    residual_hz = points.light_shift_hz - experiment.at(compensation_hz(shots), points)
    windows = np.minimum(_SPARE_WINDOWS + np.abs(residual_hz) / (2 * half_width), _MOST_WINDOWS)
    signal = partial(experiment.signal, shots)
    floor = _floor(shots, experiment, points)
    return nearest_zero(signal, points, variable, half_width, floor, windows, side)


def _balance(protocol: Protocol, experiment: Experiment, points: Points) -> SettledLoops:
    """Null each step's loop at δ = 0, as its servo would, and then all the loops together."""
    loops = loops_of(protocol)
    controls = [_CONTROLS[kind] for kind in steered_by(protocol)]
    unknowns = np.zeros((len(loops), points.size))
    outcome = np.full(points.size, Outcome.LOCKED, np.int8)
    wired_slopes = np.empty_like(unknowns)  # the sign of each loop's slope in its own unknown
    for k in reversed(range(len(loops))):
        variable, sign = controls[k]
        wired = _wired_sign(loops[k], experiment, points, variable)
        wired_slopes[k] = sign * wired
        if variable == "detuning_hz":
            continue
        at = operating_points(protocol, points, unknowns)[k]
        # An integrator moves against its error, and so stops at the first zero on that side.
        error = experiment.signal(loops[k], at)
        side = -wired * _sign_above(error, _floor(loops[k], experiment, at))
        change, _, ended = _null(loops[k], experiment, at, variable, side)
        unknowns[k] = sign * np.nan_to_num(change)
        outcome = np.maximum(outcome, ended)
    unknowns, jacobian, outcome = _newton(protocol, experiment, points, unknowns, outcome)
    runaway = (wired_slopes * jacobian.diagonal().T < 0).any(axis=0)
    outcome[runaway & (outcome == Outcome.LOCKED)] = Outcome.UNSTABLE
    lost = outcome != Outcome.LOCKED
    unknowns[:, lost] = jacobian[..., lost] = np.nan
    return SettledLoops(unknowns, jacobian, outcome)


def _newton(
    protocol: Protocol, experiment: Experiment, points: Points, start: Array, outcome: Array
) -> SettledLoops:
    """Null all the loops from ``start`` (loop, point), wherever ``outcome`` is LOCKED so far.

    Each move is u → u - J⁻¹·E(u), for the error signals E and their Jacobian J, which central
    differences give afresh. ``nearby_locks`` has a cheaper method, which needs J to be known.
    """
    loops = loops_of(protocol)
    count = len(loops)
    unknowns, outcome = start.copy(), outcome.copy()
    # Each unknown is measured in half widths, and each signal in its floor, so that they compare.
    widths, floors = np.empty((2, count, points.size))
    for k, kind in enumerate(steered_by(protocol)):
        widths[k] = half_width_of(protocol.shots, experiment, points, _CONTROLS[kind].variable)
        floors[k] = _floor(loops[k], experiment, points)
    # The probes are u itself, u with each unknown raised, and u with each lowered.
    probes = _JACOBIAN_STEP * np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
    jacobian = np.full((count, count, points.size), np.nan)
    active = np.flatnonzero(outcome == Outcome.LOCKED)
    outcome[active] = Outcome.NO_ZERO
    for _ in range(_NEWTON_MOVES):
        if not active.size:
            break
        # The trials and their errors have the axes (loop, probe, point).
        trials = unknowns[:, None, active] + probes[..., None] * widths[:, None, active]
        repeated = points.take(np.tile(active, probes.shape[1]))
        signals = error_signals(protocol, experiment, repeated, trials.reshape(count, -1))
        errors = signals.reshape(trials.shape) / floors[:, None, active]
        here, raised, lowered = errors[:, 0], errors[:, 1 : count + 1], errors[:, count + 1 :]
        slopes = (raised - lowered) / (2 * _JACOBIAN_STEP)
        matrices = np.moveaxis(slopes, -1, 0)
        # In some direction, a move of a half width changes the signals by less than their floors.
        flat = np.linalg.svd(matrices, compute_uv=False)[:, -1] <= 1
        outcome[active[flat]] = Outcome.NO_FRINGE
        move = np.zeros((count, active.size))
        move[:, ~flat] = np.linalg.solve(matrices[~flat], here.T[~flat, :, None])[..., 0].T
        length = np.abs(move).max(axis=0)
        unknowns[:, active] -= widths[:, active] * move / np.maximum(length / _LONGEST_MOVE, 1)
        jacobian[..., active] = slopes * floors[:, None, active] / widths[:, active]
        outcome[active[~flat & (length < _LAST_MOVE)]] = Outcome.LOCKED
        active = active[length >= _LAST_MOVE]
    return SettledLoops(unknowns, jacobian, outcome)
