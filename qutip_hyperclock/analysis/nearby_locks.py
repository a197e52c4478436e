"""SettledLoops points near known ones, found as a servo would find them and not by a search."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..model.conditions import Conditions
from ..model.parameters import Model
from ..model.points import Points
from ..model.protocol import Protocol, loops_of, steered_by
from ..support import tasks
from ..support.types import Array
from .experiment import Experiment
from .roots import Outcome
from .settled_loops import (
    SettledLoops,
    clock_hz,
    half_width_of,
    lock_experiment,
    operating_points,
    reversed_slopes,
    solve_lock,
)

_BLOCK = 2048


def _follow_lock(
    protocol: Protocol,
    experiment: Experiment,
    points: Points,
    start: SettledLoops,
    accuracy_hz: float,
) -> Array:
    """Return the clock shift at points whose locks are near ``start``, as a servo would find it.

    It corrects by the slopes of ``start``, scaled to each point's own, which takes far fewer
    signals than a search. Where the slope has changed much or that does not settle, it searches.
    The result is NaN where a servo that is wired for ``start`` holds no lock.
    """
    loops, unknowns = loops_of(protocol), start.unknowns.copy()
    tuning = np.array(steered_by(protocol))[:, None] == "detuning"
    reach = half_width_of(protocol.shots, experiment, points, "detuning_hz") * np.ones(points.size)
    matrices, ratios = np.moveaxis(start.jacobian, -1, 0), np.ones(unknowns.shape)

    def errors(some: Array, trials: Array) -> Array:
        at = operating_points(protocol, points.take(some), trials)
        signals = np.array(list(map(experiment.signal, loops, at)))
        return np.asarray(np.linalg.solve(matrices[some], signals.T[..., None])[..., 0].T)

    active, settled = np.flatnonzero(start.outcome == Outcome.LOCKED), np.zeros(points.size, bool)
    for done in range(12):
        if not active.size:
            break
        if done:
            move = errors(active, unknowns[:, active]) / ratios[:, active]
        else:
            h, now = 1e-4 * reach[active], unknowns[:, active]
            move, nudged = np.hsplit(
                errors(np.tile(active, 2), np.hstack([now, now + h * tuning])), 2
            )
            measured = (nudged - move) / h
            ratios[:, active] = np.where(tuning, measured, measured[0])
            steady = (np.abs(np.log(np.maximum(ratios[:, active], 1e-9))) < 0.7).all(axis=0)
            active = active[steady]
            move = move[:, steady] / ratios[:, active]
        unknowns[:, active] -= move
        last = (np.abs(protocol.readout)[:, None] * np.abs(move)).sum(axis=0)
        if protocol.balance:  # a step's first move has yet to reach the clock
            left = last if done else np.inf * reach[active]
        else:
            moved = np.abs(unknowns - start.unknowns).max(axis=0) / reach
            left = last * np.minimum(10 * moved, 1)[active]
        settled[active[left <= accuracy_hz]] = True
        active = active[left > accuracy_hz]
    shifts = clock_hz(protocol, unknowns)
    near = settled & (np.abs(shifts - start.shift_hz(protocol)) < reach)
    if (again := np.flatnonzero(~near)).size:
        lock = solve_lock(protocol, experiment, points.take(again))
        flipped = (lock.jacobian.diagonal() * start.jacobian.diagonal()[again] < 0).any(axis=1)
        flipped |= reversed_slopes(protocol, experiment, points.take(again), lock)
        shifts[again] = np.where(flipped, np.nan, lock.shift_hz(protocol))
    return shifts


def nearby_shifts(
    model: Model,
    locks: Sequence[SettledLoops],
    draws: int,
    accuracy_hz: float,
    executor: Executor | None = None,
) -> Array:
    """Return a model's lock points, followed from each of ``locks``: (lock, draw)."""
    size = len(locks), draws
    # This gives the grid its shape, whichever numbers vary.
    conditions = Conditions.read(
        model.conditions | {"detuning_hz": np.zeros(size)}, model.protocol.shape
    )
    parts = (np.concatenate(part, axis=-1) for part in zip(*locks, strict=True))
    start = SettledLoops(*(np.repeat(part, draws, axis=-1) for part in parts))
    experiment, total = lock_experiment(model.protocol, conditions), math.prod(size)
    experiment.conditions = conditions.without_grid()
    blocks = (
        (points, SettledLoops(*(part[..., first : first + _BLOCK] for part in start)))
        for first, points in zip(range(0, total, _BLOCK), conditions.blocks(_BLOCK), strict=True)
    )
    follow = partial(_follow, model.protocol, experiment, accuracy_hz)
    shifts = tasks.run(follow, blocks, -(-total // _BLOCK), executor)
    return np.concatenate(list(shifts)).reshape(size)


def _follow(
    protocol: Protocol,
    experiment: Experiment,
    accuracy_hz: float,
    block: tuple[Points, SettledLoops],
) -> Array:
    return _follow_lock(protocol, experiment, *block, accuracy_hz)
