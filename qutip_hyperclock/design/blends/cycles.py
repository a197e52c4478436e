"""Short cycles of whole shots: which shots, with what weights, and in which order.

A cycle is made of pairs, whose two shots have one shape and opposite weights. Most pairs are a shot
and its mirror image. Whatever is even in δ and Δ then cancels, even if the clock's file omits it.

With M = AᵀA + Q/t, for the noise Q of counting and of the Dick effect, the total variance after the
time t is wᵀMw. Given the slope w·s = 1, it is least at w = M⁻¹s/(sᵀM⁻¹s), where it is 1/(sᵀM⁻¹s).
A beam search over the pairs uses the Q of ``convex``, which knows no order. The best of its finds
are then ordered, with the true Dick effect, the drifts, and the straying within a cycle.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...choice.running_shifts import drift_uncertainties
from ...choice.timed_models import Timing
from ...model.protocol import Protocol, Shot
from ...model.sequence import Pulse, PulseSequence
from ...support.types import Array
from .convex import blending
from .dictionary import Dictionary, by_shape, starts_excited, stretched
from .responses import dick_matrices
from .shot_table import ShotTable
from .straying import Loop

NAME = "blend"

# Beside the mirror images, so many other pairs are tried: those that do best on their own.
_OTHER_PAIRS = 60
# The cycles that the search keeps at each length. Of those with n pairs, 1/n² are then ordered.
_BEAM = 320
# A shot from e needs a further pulse to prepare it, so it is chosen only if it gains this factor.
_EXCITED_HANDICAP = 1.02
# Variances that agree to this many decimals of their logarithm are those of equivalent cycles.
_SAME_DECIMALS = 6
# An order replaces another only if it lowers the variance by more than rounding does.
_BETTER = 1 - 1e-9
# The time for which the weights are chosen settles in a few rounds. While the target is out of
# reach, each round allows this many times as long.
_ROUNDS, _PATIENCE = 8, 4
# Weights have so many decimals, with the largest at 1. The rounding moves a shift by 1e-5 of what
# one pair alone would have.
_WEIGHT_DECIMALS = 5


class Cycle(NamedTuple):
    """Pairs of shots, and when each is run.

    Attributes
    ----------
    places
        Those in the dictionary of each pair's two shots in turn: (shot,).
    order
        Which of those shots is run first, second and so on: (shot,).
    weights
        That of each pair's first shot, for a slope of 1 in a hertz: (pair,).
    """

    places: Array
    order: Array
    weights: Array

    def protocol(self, dictionary: Dictionary, timing: Timing) -> Protocol:
        """Return the cycle at a timing, with a slope of the same sign as Ramsey's."""
        shots = stretched([dictionary.shots[k] for k in self.places], timing)
        weights = np.round(-self.weights / np.abs(self.weights).max(), _WEIGHT_DECIMALS)
        signed = (_pairing(len(weights)) @ weights).tolist()
        # The heaviest pair among those with the longest dark time gives the ``sequence``.
        firsts = range(0, len(shots), 2)
        main = max(firsts, key=lambda k: (sum(shots[k].sequence.dark_times), abs(signed[k])))
        run = [replace(shots[k], weight=signed[k]) for k in self.order if signed[k]]
        return Protocol(run, _unstepped(shots[main], shots[main + 1]), NAME)


def _unstepped(one: Shot, other: Shot) -> PulseSequence:
    """Return a pair's sequence without the phases in which its two shots differ."""
    return PulseSequence(
        replace(a, phase=0.0, offset_hz=(a.offset_hz + b.offset_hz) / 2)
        if isinstance(a, Pulse) and a != b
        else a
        for a, b in zip(one.sequence, other.sequence, strict=True)
    )


def _nested(pairs: int) -> Array:
    """Return the order in which each pair encloses the next. It cancels what grows in a cycle."""
    return np.append(np.arange(0, 2 * pairs, 2), np.arange(2 * pairs - 1, 0, -2))


def _pairing(pairs: int) -> Array:
    """Return the matrix (shot, pair) that gives the shots' weights from the pairs'."""
    return np.kron(np.eye(pairs), [[1.0], [-1.0]])


def best_cycles(
    dictionary: Dictionary, table: ShotTable, loop: Loop, time: float, max_shots: int
) -> list[Cycle]:
    """Return for each length the cycle with the least total variance after ``time``.

    The ``table`` is that of the whole dictionary.
    """
    spread, slopes, costs, _ = blending(table, loop.noise_error)
    excited = np.array([starts_excited(shot) for shot in dictionary.shots])
    variances = costs**2 / table.slots * np.where(excited, _EXCITED_HANDICAP, 1) / time
    covariance = spread.T @ spread
    pairs = _pairs(dictionary, covariance + np.diag(2 * table.slots * variances), slopes)
    plus, minus = pairs.T
    differences = spread[:, plus] - spread[:, minus]
    covariance, slopes = differences.T @ differences, slopes[plus] - slopes[minus]
    variances, slots = variances[pairs].sum(axis=1), table.slots[pairs].sum(axis=1)

    found = []
    beam = np.zeros((1, 0), int)  # (cycle, pair)
    for count in range(1, max_shots // 2 + 1):
        added = np.tile(np.arange(len(pairs)), len(beam))
        sets = np.unique(np.sort(np.c_[beam.repeat(len(pairs), axis=0), added]), axis=0)
        noise = variances[sets] * slots[sets].sum(axis=1, keepdims=True)
        matrices = covariance[sets[:, :, None], sets[:, None]] + noise[:, None] * np.eye(count)
        weights, totals = _best_weights(matrices, slopes[sets])
        _, firsts = np.unique(np.log(totals).round(_SAME_DECIMALS), return_index=True)
        beam = sets[firsts[:_BEAM]]
        trials = []
        for k in firsts[: _BEAM // count**2]:
            if totals[k] == math.inf:
                break
            guess = Cycle(pairs[sets[k]].ravel(), _nested(count), weights[k])
            cycle, total = Arranging(table.take(guess.places), loop, guess).ordered(time)
            trials.append((total * _EXCITED_HANDICAP ** excited[cycle.places].mean(), cycle))
        found.append(min(trials, key=lambda trial: trial[0])[1])
    return found


def _pairs(dictionary: Dictionary, matrix: Array, slopes: Array) -> Array:
    """Return the pairs (pair, 2) that are tried, given M (shot, shot) for a cycle of two."""
    mirrored = [(k, mirror) for k, mirror in enumerate(dictionary.mirrors) if k < mirror]
    alike = [pair for group in by_shape(dictionary.shots) for pair in combinations(group, 2)]
    others = np.array([(i, j) for i, j in alike if dictionary.mirrors[i] != j])
    i, j = others.T
    merits = (slopes[i] - slopes[j]) ** 2 / (matrix[i, i] + matrix[j, j] - 2 * matrix[i, j])
    return np.vstack([mirrored, others[np.argsort(-merits, kind="stable")[:_OTHER_PAIRS]]])


def _best_weights(matrices: Array, slopes: Array) -> tuple[Array, Array]:
    """Return w (trial, pair) and wᵀMw (trial,), which is infinite for pairs with no slope."""
    directions = np.linalg.solve(matrices, slopes[..., None])[..., 0]
    merits = (directions * slopes).sum(axis=-1)
    totals = np.divide(1, merits, out=np.full(merits.shape, np.inf), where=merits > 0)
    return directions * np.where(merits > 0, totals, 0)[:, None], totals


def arranged(table: ShotTable, loop: Loop, cycle: Cycle, room_hz: float) -> tuple[Cycle, float]:
    """Return a loop's cycle with its best order and weights, and its shift's uncertainty in Hz.

    The weights move the lock point and the time to the target, which in turn move the weights.
    """
    time = loop.outcome.time
    better, _ = Arranging(table, loop, cycle).ordered(time)
    for _ in range(_ROUNDS):
        cycle = better
        better, time, sigma_hz = Arranging(table, loop, cycle).reweighted(time, room_hz)
    return cycle, sigma_hz


class Arranging:
    """Improves the weights and the order of a cycle, whose shots are those of a table."""

    def __init__(self, table: ShotTable, loop: Loop, cycle: Cycle) -> None:
        self._cycle = cycle
        self._noise_error = loop.noise_error
        self._pairing = _pairing(len(cycle.weights))
        self._table = table.at_lock_of(self._pairing @ cycle.weights)
        self._slopes = table.slopes @ self._pairing
        # A lone integrator lags behind a drift by this many seconds, as in ``drift_lag``.
        self._lag = 0.0 if loop.servo.drift_gain else loop.cycle / loop.servo.gain

    def ordered(self, time: float) -> tuple[Cycle, float]:
        """Return the cycle with the least total variance after ``time``, and that variance.

        The search swaps two shots or reverses a run of them, for as long as that gains.
        """
        places, order, _ = self._cycle
        moves = _moves(len(order))
        while True:
            orders = order[moves]
            shifts, drifts, noise = self._matrices(orders)
            slopes = np.broadcast_to(self._slopes, shifts.shape[:2])
            weights, totals = _best_weights(shifts + drifts + noise / time, slopes)
            best = int(totals.argmin())
            if not totals[best] < _BETTER * totals[0]:
                return Cycle(places, order, weights[0]), float(totals[0])
            order = orders[best]

    def reweighted(self, time: float, room_hz: float) -> tuple[Cycle, float, float]:
        """Return a cycle with better weights, and the time and uncertainty of the present ones.

        The time is that to ``room_hz``, or if they never reach that, longer than the ``time`` that
        was last tried. The uncertainty is that of the shift in Hz, without the drifts.
        """
        (shifts,), (drifts,), (noise,) = self._matrices(self._cycle.order[None])
        w = self._cycle.weights / (self._cycle.weights @ self._slopes)
        left = room_hz**2 - w @ (shifts + drifts) @ w
        time = w @ noise @ w / left if left > 0 else _PATIENCE * time
        (better,), _ = _best_weights((shifts + drifts + noise / time)[None], self._slopes[None])
        return self._cycle._replace(weights=better), time, math.sqrt(max(w @ shifts @ w, 0))

    def _matrices(self, orders: Array) -> Sequence[Array]:
        """Return AᵀA, the drifts' covariance and Q, each (order, pair, pair)."""
        table, clock = self._table, self._table.clock
        cycle = float(table.slots.sum())
        in_turn = table.slots[orders]
        starts = np.take_along_axis(in_turn.cumsum(axis=1) - in_turn, orders.argsort(), axis=1)
        ages = starts + (table.slots - cycle) / 2
        spread = table.spread(self._noise_error, ages) @ self._pairing

        moments = np.array([response.moment for response in table.responses])
        by_laser = table.slopes * (self._lag + cycle / 2 - starts) - moments
        by_light_shift = table.light_slopes * (self._lag + clock.dead_time / 2 - ages)
        lags = np.stack([by_laser, by_light_shift], axis=1) @ self._pairing
        offsets = drift_uncertainties(clock)[:, None] * lags

        noise = dick_matrices(table.responses, starts, cycle, clock)
        noise += cycle * np.diag(table.variances)
        covariances = [rows.swapaxes(1, 2) @ rows for rows in (spread, offsets)]
        return *covariances, self._pairing.T @ noise @ self._pairing


def _moves(count: int) -> Array:
    """Return the permutations (move, shot) that do nothing, swap two, or reverse a run."""
    same = list(range(count))
    moves = {tuple(same): None}
    for i, j in combinations(same, 2):
        moves[(*same[:i], j, *same[i + 1 : j], i, *same[j + 1 :])] = None
        moves[(*same[:i], *reversed(same[i : j + 1]), *same[j + 1 :])] = None
    return np.array(list(moves))
