"""An atom whose coupling to the light depends on counters that jump, as phonon numbers do.

The model has a state y_n of the atom for each value n of a counter. We expand it as

    y_n = w_n Σ_k b_k P_k(n),

where w is a thermal distribution of mean m and variance σ² = m(m + 1), and the P_k are the
Meixner polynomials, which are orthonormal on it. The mean state is b_0. In this basis:

- the jumps only feed the next degree: db_k/dt = rate·k·b_(k-1)/σ;
- if m follows the counter's true mean, they do no more than scale b_k by 1/σ^k, so a dark
  time is exact at any order;
- n is a tridiagonal matrix, on whose eigenvectors the coupling is diagonal.

A pulse is cut into pieces, each with the basis of the distribution at its end. The generator is
then constant on a square piece, and its exponential is summed as a Taylor series.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..model.points import Points
from ..model.schedule import Counter, Schedule, Step
from ..model.slicing import refine, varies
from ..support.checks import Array, Numbers

Entry = tuple[Any, Any, Any]
"""(i, j, c): the derivative of ``state[i]`` has the term ``c * state[j]``."""

# On one piece the state turns, and the jumps stir its highest degree, by at most this much.
# More would save few terms of the series, and lose digits among them.
_RADIANS, _STIRRING = 6.5, 3.0


class Dynamics(ABC):
    """The equation of motion of the atom alone. Its state lies along an array's first axes."""

    speed: float = 1.0
    """How many times faster than a spin 1/2 its fastest part turns."""

    @abstractmethod
    def entries(self, rabi_x: Array, rabi_y: Array, detuning: Array) -> list[Entry]:
        """Return the generator under a drive."""

    @abstractmethod
    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        """Return the state after a dark time, or ``backwards`` apply the transposed map."""


@dataclass(frozen=True, eq=False)
class _Basis:
    """One counter's polynomials on one piece. Matrices have the points on a first axis."""

    enter: Array
    """From the b_k at the end of the last piece to the eigenvectors of n."""
    leave: Array
    """From those eigenvectors back to the b_k."""
    jumps: Array
    """The generator of the jumps on those eigenvectors."""
    coupling: Array
    """The coupling on each of them, with the axes (eigenvector, point)."""
    stirring: float
    """The norm of ``jumps``, times the piece's duration."""


def _basis(counter: Counter, order: int, last: Numbers, begin: Numbers, end: Numbers) -> _Basis:
    """Return the basis from ``begin`` to ``end``, where the last piece ended at ``last``."""
    from scipy.special import binom

    times = np.broadcast_arrays(*map(np.atleast_1d, (last, begin, end, counter.mean, counter.rate)))
    before, mean = ((times[3] + times[4] * times[k])[:, None, None] for k in (0, 2))
    sigma = np.sqrt(mean * (mean + 1))
    safe = np.where(sigma > 0, sigma, 1)
    j, k = np.ogrid[:order, :order]
    n, vectors = np.linalg.eigh((j == k) * (j * (2 * mean + 1) + mean) + (j == k + 1) * j * sigma)
    rate = times[4][:, None, None] / safe
    gain = rate * (times[2] - times[1])[:, None, None]
    # The state is rescaled to its mean at the start, and written on the basis of the end.
    change = binom(j, k) * (j >= k) * (-gain) ** np.maximum(j - k, 0)
    change = change * (np.sqrt(before * (before + 1)) / safe) ** k
    back = vectors.swapaxes(1, 2)
    jumps = back @ (rate * (j == k + 1) * j) @ vectors
    return _Basis(back @ change, vectors, jumps, counter.coupling(n.T), order * float(gain.max()))


@dataclass(frozen=True, eq=False)
class _Piece:
    begin: Array
    end: Array
    varies: bool
    bases: list[_Basis]


class Walk:
    """A schedule with jumping counters, at a batch of points.

    A state has the axes of the atom, then one for each counter, then those of the schedule.
    """

    def __init__(
        self,
        schedule: Schedule,
        orders: Sequence[int],
        points: Points,
        dynamics: Dynamics,
        tolerance: float,
    ) -> None:
        self._schedule, self._orders, self._points = schedule, tuple(orders), points
        self._dynamics = dynamics
        self._tolerance = max(tolerance * 1e-3 / max(len(schedule.steps), 1), 1e-16)
        self._shape = (*orders, *schedule.weights.shape[:-1], points.size)

    def run(self, atom: Array) -> Array:
        """Return the mean state at the end, at each point, given the atom's at the start."""
        state = self._start(atom)
        for step, pieces in self._course():
            if not step.lit:
                state = self._dynamics.dark(step, state)
            for piece in pieces:
                state = self._across(step, piece, state, np.empty(0))[0]
        return self._schedule.average(state[self._lowest])

    def overlaps(
        self,
        atom: Array,
        measured: Array,
        times: Sequence[Array],
        pairing: Callable[[Array, Array], Array],
    ) -> list[Array]:
        """Pair the state, run forwards, with a measurement, run backwards, at one point.

        The result holds the mean of ``pairing(state, measurement)`` at each step's ``times``.
        """
        state, history = self._start(atom), []
        for (step, pieces), wanted in zip(self._course(), times, strict=True):
            parts: list[tuple[_Piece | None, Array, list[Array]]] = []
            if not step.lit:
                state = self._dynamics.dark(step, state)
                parts.append((None, wanted, [state]))
            cuts = np.searchsorted(wanted, [piece.begin[0] for piece in pieces[1:]])
            for piece, within in zip(pieces, np.split(wanted, cuts), strict=False):
                fractions = np.clip((within - piece.begin) / (piece.end - piece.begin), 0, 1)
                state, inside = self._across(step, piece, state, fractions)
                parts.append((piece, fractions, inside))
            history.append((step, parts))
        back, results = self._start(measured), []
        for step, parts in reversed(history):
            values: list[float] = []
            for crossed, fractions, states in reversed(parts):
                if crossed is None:  # a turn about z commutes with all that happens in the dark
                    values = [self._mean(pairing(states[0], back))] * len(fractions)
                    back = self._dynamics.dark(step, back, backwards=True)
                    continue
                back, inside = self._across(
                    step, crossed, back, 1 - fractions[::-1], backwards=True
                )
                values += map(self._mean, map(pairing, states[::-1], inside))
            results.append(np.array(values[::-1]))
        return results[::-1]

    @property
    def _lowest(self) -> Any:
        """The index of b_0, the mean over the counters."""
        return ..., *[0] * len(self._orders), *[slice(None)] * self._schedule.weights.ndim

    def _start(self, atom: Array) -> Array:
        state = np.zeros((*atom.shape, *self._shape), atom.dtype)
        state[self._lowest] = atom.reshape(*atom.shape, *[1] * self._schedule.weights.ndim)
        return state

    def _mean(self, products: Array) -> float:
        return float(self._schedule.average(products.sum(tuple(range(len(self._orders)))))[0])

    def _course(self) -> Iterator[tuple[Step, list[_Piece]]]:
        """Yield each step with its pieces, of which a dark time has none."""
        last: Numbers = 0.0
        for number, step in enumerate(self._schedule.steps):
            if not (step.lit and step.lasts):
                yield step, []
                continue
            edges = refine(step, self._points, _RADIANS / self._dynamics.speed, flat_too=True)
            key = "pieces", self._orders, number, edges.tobytes()
            if (pieces := self._schedule.memo.get(key)) is None:
                pieces = list(self._pieces(step, edges, last))
                if len(pieces) * max(self._orders) ** 2 < 10**5 and len(self._schedule.memo) < 1000:
                    self._schedule.memo[key] = pieces
            yield step, pieces
            last = step.start + step.duration

    def _pieces(self, step: Step, edges: Array, last: Numbers) -> Iterator[_Piece]:
        counters = list(zip(self._schedule.counters, self._orders, strict=True))
        for (left, right), varying in zip(pairwise(edges), varies(step, edges), strict=True):
            cuts = [left, right]
            for counter, order in counters:
                cuts += _even_stirring(counter, order, step.start, left, right)
            for begin, end in pairwise(np.sort(np.broadcast_arrays(*cuts), axis=0)):
                times = last, step.start + begin, step.start + end
                yield _Piece(
                    begin, end, varying, [_basis(*counter, *times) for counter in counters]
                )
                last = times[-1]

    def _across(
        self, step: Step, piece: _Piece, state: Array, fractions: Array, *, backwards: bool = False
    ) -> tuple[Array, list[Array]]:
        """Return the state after a piece, and on the eigenvectors of n at fractions of it."""
        enter, leave, jumps = (
            [getattr(basis, name) for basis in piece.bases] for name in ("enter", "leave", "jumps")
        )
        if backwards:
            enter, leave, jumps = (
                [m.swapaxes(1, 2) for m in part] for part in (leave, enter, jumps)
            )
        span = piece.end - piece.begin
        jumps = [matrix * span[:, None, None] for matrix in jumps]
        coupling = math.prod(
            basis.coupling.reshape(self._orders[k], *[1] * (len(self._shape) - k - 2), -1)
            for k, basis in enumerate(piece.bases)
        )

        def generator(fraction: float) -> tuple[list[Entry], float]:
            time = piece.begin + span * (1 - fraction if backwards else fraction)
            rabi, detuning = step.drive(self._points, time)
            phase = step.laser_phase(self._points) + step.chirp(time)
            rabi = rabi * coupling
            entries = self._dynamics.entries(rabi * np.cos(phase), rabi * np.sin(phase), detuning)
            scaled = [((j, i) if backwards else (i, j), c * span) for i, j, c in entries]
            damping = 1 / np.minimum(self._points.t1, self._points.t2)
            turn = np.max((self._dynamics.speed * np.hypot(rabi, detuning) + damping) * span)
            return [(*at, c) for at, c in scaled if np.abs(c).max() > 1e-15], float(turn)

        for k, matrix in enumerate(enter):
            state = self._mixed(k, matrix, state)
        if piece.varies:
            state, inside = _integrated(
                lambda fraction, y: self._slope(jumps, generator(fraction)[0], y),
                state,
                fractions,
                self._tolerance,
            )
        else:
            entries, turn = generator(0.5)
            norm = turn + sum(basis.stirring for basis in piece.bases)
            slope = partial(self._slope, jumps, entries)
            state, inside = _exponential(slope, state, fractions, norm, self._tolerance)
        for k, matrix in enumerate(leave):
            state = self._mixed(k, matrix, state)
        return state, inside

    def _slope(self, jumps: list[Array], entries: list[Entry], state: Array) -> Array:
        change = self._mixed(0, jumps[0], state)
        for k, matrix in enumerate(jumps[1:], 1):
            change += self._mixed(k, matrix, state)
        for target, source, rate in entries:
            change[target] += rate * state[source]
        return change

    def _mixed(self, counter: int, matrix: Array, state: Array) -> Array:
        """Apply a matrix, or one for each point, along a counter's axis."""
        order, inner = self._orders[counter], math.prod(self._shape[counter + 1 :])
        if len(matrix) == 1:
            return np.asarray(matrix[0] @ state.reshape(-1, order, inner)).reshape(state.shape)
        stacked = state.reshape(-1, order, inner // len(matrix), len(matrix)).transpose(3, 1, 0, 2)
        mixed = (matrix @ stacked.reshape(len(matrix), order, -1)).reshape(stacked.shape)
        return np.ascontiguousarray(mixed.transpose(2, 1, 3, 0)).reshape(state.shape)


def _even_stirring(
    counter: Counter, order: int, start: Numbers, left: Array, right: Array
) -> list[Array]:
    """Return times between two edges that share out ∫rate·dt/σ = 2·arsinh(√m) evenly."""
    low, high = (np.arcsinh(np.sqrt(counter.mean_at(start + time))) for time in (left, right))
    count = math.ceil(2 * order * float(np.max(high - low)) / _STIRRING)
    rate = np.where(counter.rate > 0, counter.rate, np.inf)
    gains = (
        np.sinh(low + (high - low) * k / count) ** 2 - np.sinh(low) ** 2 for k in range(1, count)
    )
    return [np.clip(left + gain / rate, left, right) for gain in gains]


def _exponential(
    slope: Callable[[Array], Array], state: Array, fractions: Array, norm: float, tolerance: float
) -> tuple[Array, list[Array]]:
    """Return exp(G)·state and each exp(fraction·G)·state, for a generator G of this norm."""
    total, term, bound, power = state.copy(), state, norm, 0
    inside = np.multiply.outer(np.ones_like(fractions), state)
    while bound > tolerance:
        power += 1
        term = slope(term)
        term *= 1 / power
        total += term
        if fractions.size:
            inside += np.multiply.outer(fractions**power, term)
        bound *= norm / (power + 1)
    return total, list(inside)


def _integrated(
    slope: Callable[[float, Array], Array], state: Array, fractions: Array, tolerance: float
) -> tuple[Array, list[Array]]:
    """Return the state at the end of a shaped piece, and at fractions of it."""
    from scipy.integrate import DOP853

    def flat(fraction: float, y: Array) -> Array:
        return slope(fraction, y.reshape(state.shape)).ravel()

    # The integrator bounds the rms of the errors, and each point's must be bounded.
    bound = max(100 * tolerance / math.sqrt(state.shape[-1]), 3e-14)
    solver = DOP853(flat, 0.0, state.ravel(), 1.0, rtol=bound, atol=bound, first_step=1.0)
    inside: list[Array] = []
    while solver.status == "running":
        if complaint := solver.step():
            raise ArithmeticError(complaint)
        if (reached := fractions[len(inside) : np.searchsorted(fractions, solver.t, "right")]).size:
            inside += list(solver.dense_output()(reached).T.reshape(-1, *state.shape))
    return solver.y.reshape(state.shape), inside
