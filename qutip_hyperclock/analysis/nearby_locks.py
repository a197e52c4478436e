"""Lock points near known ones, followed as a servo would follow them and not searched for.

A budget needs the lock point of many thousand draws, each close to the nominal one. The known
slopes serve for all of them, so that a correction takes one signal for each loop, and the first
takes two. For the Yb+ example, that makes a budget 1.5 to 2 times faster than Newton's method on
fresh slopes (``settled_loops._newton``). For HR3 it is 3 times faster than a search.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..model.conditions import Conditions
from ..model.keywords import TOLERANCE
from ..model.parameters import Model
from ..model.points import Points
from ..model.protocol import Protocol, steered_by
from ..support import tasks
from ..support.types import Array
from .experiment import Experiment
from .roots import Outcome
from .settled_loops import (
    SettledLoops,
    clock_hz,
    error_signals,
    half_width_of,
    lock_experiment,
    reversed_slopes,
    solve_lock,
)

# The points in one task of an executor.
_BLOCK = 2048
# After this many corrections, a search would have been no slower.
_CORRECTIONS = 12
# The step of the difference that measures a slope, in half widths of a window.
_NUDGE = 1e-4
# A point is followed if its slope is within a factor of about 2 of the known one.
_SLOPE_FACTOR = math.exp(0.7)
# Over u half widths, a fringe's slope changes by less than the share (π/2)·u of the steepest.
# This factor in place of π/2 allows for a lock point at which the slope is less than that.
_SLOPE_DRIFT = 10
# No accuracy in hertz loosens the error of a probability past this.
_LOOSEST_TOLERANCE = 1e-6

Shift = Callable[[Protocol, Experiment, Points, Array], Array]
"""Gives a shift in Hz (point,) at points that lock with these unknowns (loop, point)."""


def tolerance_for(accuracy_hz: float, protocol: Protocol, settled: SettledLoops) -> float:
    """Return the error in every signal that moves a known lock point by ``accuracy_hz``."""
    error = np.nan_to_num(accuracy_hz / np.abs(settled.gains_hz(protocol)).sum())
    return float(np.clip(error, TOLERANCE.default, _LOOSEST_TOLERANCE))


def nearby_shifts(
    model: Model,
    locks: Sequence[SettledLoops],
    draws: int,
    accuracy_hz: float,
    executor: Executor | None = None,
    shift: Shift | None = None,
) -> Array:
    """Return a model's lock points in Hz, followed from each of ``locks``: (lock, draw).

    Each of ``locks`` holds one point, and the model's numbers broadcast to (lock, draw). The
    result is NaN where a servo that is wired for the known lock point holds none. The error
    is judged from the last correction, so at a rare far draw it is a few times ``accuracy_hz``.
    With ``shift``, the result is what that gives at each lock point.
    """
    shape = (len(locks), draws)
    total = math.prod(shape)
    # This gives the grid its shape, whichever numbers vary.
    conditions = Conditions.read(
        model.conditions | {"detuning_hz": np.zeros(shape)}, model.protocol.shape
    )
    experiment = lock_experiment(model.protocol, conditions)
    # It is sent to a worker with every block.
    experiment.conditions = experiment.conditions.without_grid()
    known = SettledLoops(*(np.concatenate(field, axis=-1) for field in zip(*locks, strict=True)))
    firsts = range(0, total, _BLOCK)
    blocks = (
        (points, known.take(np.arange(first, min(first + _BLOCK, total)) // draws))
        for first, points in zip(firsts, conditions.blocks(_BLOCK), strict=True)
    )
    solve = partial(_block_shifts, model.protocol, experiment, accuracy_hz, shift)
    return np.concatenate(list(tasks.run(solve, blocks, len(firsts), executor))).reshape(shape)


def _block_shifts(
    protocol: Protocol,
    experiment: Experiment,
    accuracy_hz: float,
    shift: Shift | None,
    block: tuple[Points, SettledLoops],
) -> Array:
    """Return the clock shift at each point. Search wherever following fails, or leads far away."""
    points, start = block
    half_width = _half_widths(protocol, experiment, points)
    unknowns, settled = _follow(protocol, experiment, points, start, half_width, accuracy_hz)
    near = np.abs(clock_hz(protocol, unknowns) - start.shift_hz(protocol)) < half_width
    lost = np.flatnonzero(~(settled & near))
    if lost.size:
        others = points.take(lost)
        searched = solve_lock(protocol, experiment, others)
        flipped = (searched.jacobian.diagonal() * start.jacobian.diagonal()[lost] < 0).any(axis=1)
        flipped |= reversed_slopes(protocol, experiment, others, searched)
        unknowns[:, lost] = np.where(flipped, np.nan, searched.unknowns)
    shifts = clock_hz(protocol, unknowns)
    locked = np.flatnonzero(~np.isnan(shifts))
    if shift and locked.size:
        shifts[locked] = shift(protocol, experiment, points.take(locked), unknowns[:, locked])
    return shifts


def locks_near(
    protocol: Protocol,
    experiment: Experiment,
    points: Points,
    known: SettledLoops,
    accuracy_hz: float,
    of_moves: float = 0.0,
) -> SettledLoops:
    """Return what ``solve_lock`` would, but follow one ``known`` lock point where that will do.

    A point that is followed is good to ``accuracy_hz``, or to the part ``of_moves`` of the largest
    move. It keeps the known Jacobian, whose slopes have the signs of its own.
    """
    start = known.take(np.zeros(points.size, int))
    half_width = _half_widths(protocol, experiment, points)
    unknowns, settled = _follow(
        protocol, experiment, points, start, half_width, accuracy_hz, of_moves
    )
    # Farther from resonance, another zero may be the nearest.
    steers_detuning = np.array(steered_by(protocol)) == "detuning"
    central = (np.abs(unknowns[steers_detuning]) < half_width).all(axis=0)
    found = start._replace(unknowns=unknowns)
    if (others := np.flatnonzero(~(settled & central))).size:
        searched = solve_lock(protocol, experiment, points.take(others))
        for field, part in zip(found, searched, strict=True):
            field[..., others] = part
    return found


def _half_widths(protocol: Protocol, experiment: Experiment, points: Points) -> Array:
    half_width = half_width_of(protocol.shots, experiment, points, "detuning_hz")
    return np.broadcast_to(half_width, points.size)


def _follow(
    protocol: Protocol,
    experiment: Experiment,
    points: Points,
    start: SettledLoops,
    half_width: Array,
    accuracy_hz: float,
    of_moves: float = 0.0,
) -> tuple[Array, Array]:
    """Return the unknowns (loop, point) by the chord method, and which points have settled.

    Each correction is u → u - H·E(u), for the error signals E. H is J⁻¹/r, where J is the Jacobian
    of ``start``, and r is the point's own slope over that of ``start``, which is measured once. A
    loop that steers a step takes the r of loop 0, so there each correction improves H.
    """
    unknowns = start.unknowns.copy()
    kinds = np.array(steered_by(protocol))[:, None]
    steers_detuning = kinds == "detuning"
    widths = np.where(kinds == "phase", math.pi / 2, half_width)  # (loop, point)
    readout = np.abs(protocol.readout)[:, None]
    settled = np.zeros(points.size, bool)
    active = np.flatnonzero(start.outcome == Outcome.LOCKED)
    inverses = np.zeros((points.size, len(kinds), len(kinds)))  # H: (point, unknown, signal)
    inverses[active] = np.linalg.inv(np.moveaxis(start.jacobian, -1, 0)[active])
    moves = np.zeros(unknowns.shape)  # the latest of each point

    def signals(some: Array, trials: Array) -> Array:
        """Return E at the points ``some``, for the unknowns ``trials``: (loop, point)."""
        return error_signals(protocol, experiment, points.take(some), trials)

    for count in range(_CORRECTIONS):
        if not active.size:
            break
        now = unknowns[:, active]
        if count == 0:
            nudge = _NUDGE * half_width[active]
            trials = np.hstack([now, now + np.where(steers_detuning, nudge, 0)])
            errors, nudged = np.hsplit(signals(np.tile(active, 2), trials), 2)
            ratios = _times(inverses[active], nudged - errors) / nudge
            ratios = np.where(steers_detuning, ratios, ratios[0])
            similar = ((ratios > 1 / _SLOPE_FACTOR) & (ratios < _SLOPE_FACTOR)).all(axis=0)
            active, errors = active[similar], errors[:, similar]
            inverses[active] /= ratios.T[similar, :, None]
        else:
            errors = signals(active, now)
            if protocol.balance:
                last = moves[:, active], widths[:, active]
                inverses[active] = _improved(inverses[active], errors, *last)
        moves[:, active] = move = _times(inverses[active], errors)
        unknowns[:, active] -= move
        moved_hz = clock_hz(protocol, unknowns - start.unknowns)[active]
        allowed_hz = max(accuracy_hz, of_moves * np.abs(moved_hz).max(initial=0))
        if protocol.balance and count == 0:
            continue  # a step's first move has yet to reach the clock
        error_hz = (readout * np.abs(move)).sum(axis=0)
        if not protocol.balance:
            # A move falls short by the share by which the slope has changed since it was measured.
            travelled = np.abs(unknowns - start.unknowns).max(axis=0) / half_width
            error_hz *= np.minimum(_SLOPE_DRIFT * travelled[active], 1)
        settled[active[error_hz <= allowed_hz]] = True
        active = active[error_hz > allowed_hz]
    return unknowns, settled


def _improved(inverses: Array, errors: Array, move: Array, widths: Array) -> Array:
    """Return H after Broyden's update, given the ``errors`` E that the last ``move`` s has left.

    With the unknowns in their ``widths``, it is H + H·E·(sᵀH)/(sᵀs - sᵀH·E). It spares a
    balanced protocol up to half of its corrections. A slope that seems far off is taken for noise.
    """
    left = _times(inverses, errors)
    along = move / widths**2
    expected, achieved = (along * move).sum(axis=0), (along * (move - left)).sum(axis=0)
    similar = (achieved > expected / _SLOPE_FACTOR) & (achieved < expected * _SLOPE_FACTOR)
    row = np.einsum("up,pus->ps", along / np.where(similar, achieved, np.inf), inverses)
    return np.asarray(inverses + left.T[:, :, None] * row[:, None])


def _times(inverses: Array, errors: Array) -> Array:
    """Return H·E (unknown, point), from H (point, unknown, signal) and E (signal, point)."""
    return np.asarray(np.einsum("pus,sp->up", inverses, errors))
