"""An atom whose coupling to the light depends on counters that jump, as phonon numbers do.

On each piece of a pulse, in the basis of ``meixner``, the generator is constant if the pulse is
square, and a polynomial in time if it is shaped. Either way the state is summed as a Taylor series.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ...model.points import Points
from ...model.scans import fingerprint
from ...model.schedule import Schedule, Step
from ...model.slicing import refine, varies
from ...support.types import Array, Values
from .meixner import Basis, basis_of, even_stirring

Entry = tuple[Any, Any, Any]
"""(i, j, c): the derivative of ``state[i]`` has the term ``c * state[j]``."""

# On one piece the state turns by at most this much.
# More would save few terms of the series, and lose digits among them.
_RADIANS = 6.5
_LARGEST_NORM, _KNOWN = 10.0, 16
# A shaped drive is fitted on this many Chebyshev nodes: few for a ramp, and more for a curve.
_SAMPLES = (5, 13)


class Dynamics(ABC):
    """The equation of motion of the atom alone. Its state lies along an array's first axes."""

    speed: float = 1.0
    """How many times faster than a spin 1/2 its fastest part turns."""

    @abstractmethod
    def entries(
        self, rabi_x: Array | None, rabi_y: Array | None, detuning: Array | None
    ) -> list[Entry]:
        """Return the part of the generator that is linear in the drive. None stands for zero."""

    def damping(self) -> list[Entry]:
        """Return the rest of the generator."""
        return []

    @abstractmethod
    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        """Return the state after a dark time, or ``backwards`` apply the transposed map."""


@dataclass(frozen=True, eq=False)
class _Piece:
    begin: Array
    end: Array
    varies: bool
    bases: list[Basis]
    opens: bool = True
    closes: bool = True
    """Whether it is the first, and the last, of the pieces that share its bases."""


class HeatedAtom:
    """A schedule with jumping counters, at a batch of points.

    A state has the axes of the atom, then one for each counter, then those of the schedule.
    Walks at the same points may share ``known``, the states after steps that they have in common.
    """

    def __init__(
        self,
        schedule: Schedule,
        orders: Sequence[int],
        points: Points,
        dynamics: Dynamics,
        tolerance: float,
        known: dict[Hashable, Array] | None = None,
    ) -> None:
        self._schedule, self._orders, self._points = schedule, tuple(orders), points
        self._dynamics, self._known = dynamics, {} if known is None else known
        # A root search needs signals that are smooth to far below a tight tolerance.
        margin = 1e-3 if tolerance < 1e-7 else 0.3
        self._tolerance = max(margin * tolerance / max(len(schedule.steps), 1), 1e-16)
        self._shape = (*orders, *schedule.weights.shape[:-1], points.size)

    def run(self, atom: Array) -> Array:
        """Return the mean state at the end, at each point, given the atom's at the start."""
        state, key = self._start(atom), fingerprint((atom, self._schedule.phonons, self._shape))
        for step, pieces in self._course():
            key = key, step.key, fingerprint((step.after_dark, step.phase))
            if key in self._known:
                state = self._known[key]
                continue
            if not step.lit:
                state = self._dynamics.dark(step, state)
            for piece in pieces:
                state = self._across(step, piece, state, np.empty(0))[0]
            if len(self._known) < _KNOWN:
                self._known[key] = state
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
        for (step, course), wanted in zip(self._course(), times, strict=True):
            pieces = list(course)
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

    def _course(self) -> Iterator[tuple[Step, Iterable[_Piece]]]:
        """Yield each step with its pieces, of which a dark time has none."""
        last: Values = 0.0
        for step in self._schedule.steps:
            if not (step.lit and step.lasts):
                yield step, []
                continue
            yield step, self._pieces(step, last)
            last = step.start + step.duration

    def _pieces(self, step: Step, last: Values) -> Iterator[_Piece]:
        edges = refine(step, self._points, _RADIANS / self._dynamics.speed, flat_too=True)
        counters = list(zip(self._schedule.phonons, self._orders, strict=True))
        intervals = list(zip(pairwise(edges), varies(step, edges), strict=True))
        if not any(
            even_stirring(*counter, step.start, edges[0], edges[-1]) for counter in counters
        ):
            times = last, step.start, step.start + step.duration
            bases = [basis_of(*counter, times) for counter in counters]
            for k, (ends, varying) in enumerate(intervals):
                yield _Piece(*ends, varying, bases, k == 0, k == len(intervals) - 1)
            return
        for (left, right), varying in intervals:
            cuts = [left, right]
            for counter, order in counters:
                cuts += even_stirring(counter, order, step.start, left, right)
            for begin, end in pairwise(np.sort(np.broadcast_arrays(*cuts), axis=0)):
                times = last, step.start + begin, step.start + end
                yield _Piece(
                    begin, end, varying, [basis_of(*counter, times) for counter in counters]
                )
                last = times[-1]

    def _across(
        self, step: Step, piece: _Piece, state: Array, fractions: Array, *, backwards: bool = False
    ) -> tuple[Array, list[Array]]:
        """Return the state after a piece, and on the eigenvectors of n at fractions of it."""
        enter, leave, jumps = (
            [getattr(basis, name) for basis in piece.bases] for name in ("enter", "leave", "jumps")
        )
        enter, leave = enter * piece.opens, leave * piece.closes
        if backwards:
            enter, leave, jumps = (
                [m.swapaxes(1, 2) for m in part] for part in (leave, enter, jumps)
            )
        coupling = math.prod(
            basis.coupling.reshape(self._orders[k], *[1] * (len(self._shape) - k - 2), -1)
            for k, basis in enumerate(piece.bases)
        )
        stirring = sum(basis.stirring for basis in piece.bases)
        origin, end = (piece.end, piece.begin) if backwards else (piece.begin, piece.end)
        for k, matrix in enumerate(enter):
            state = self._mixed(k, matrix, state)
        inside: list[Array] = []
        waiting = [(0.0, 1.0)]
        while waiting:
            low, high = waiting.pop()
            start, lapse = origin + low * (end - origin), (high - low) * (end - origin)
            drive = self._drive(step, start, lapse, _SAMPLES if piece.varies else (1,))
            if drive is None:
                waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
                continue
            span = np.abs(lapse)
            powers = [self._entries(part, coupling, backwards) for part in drive]
            damping = [(i, j, rate * span) for i, j, rate in self._dynamics.damping() if rate.any()]
            powers[0] += [(j, i, c) for i, j, c in damping] if backwards else damping
            norms = [self._dynamics.speed * _length(part) for part in drive]
            norms[0] += np.max(stirring * span) + max(
                (np.abs(c).max() for *_, c in damping), default=0
            )
            within = fractions[len(inside) : np.searchsorted(fractions, high, "right")]
            generator = [matrix * span[:, None, None] for matrix in jumps], powers, norms
            state, reached = self._series(*generator, state, (within - low) / (high - low))
            inside += reached
        for k, matrix in enumerate(leave):
            state = self._mixed(k, matrix, state)
        return state, inside

    def _drive(self, step: Step, start: Array, lapse: Array, counts: Sequence[int]) -> Array | None:
        """Return the angles Ωx·h, Ωy·h and δ·h, as polynomials in the fraction of a stretch h.

        The axes are (power, angle, ...). Return None if the stretch is too long for that.
        """
        for count in counts:
            nodes, to_chebyshev, to_powers = _fitting(count)
            times = step.column(start + lapse * nodes[:, None])
            rabi, detuning = step.drive(self._points, times)
            phase = step.laser_phase(self._points) + step.chirp(times)
            parts = np.broadcast_arrays(rabi * np.cos(phase), rabi * np.sin(phase), detuning, times)
            angles = np.stack(parts[:3], axis=1) * np.abs(lapse)
            if count == 1:
                return np.asarray(angles)
            series = np.einsum("ij,j...->i...", to_chebyshev, angles)
            sizes = np.abs(series).reshape(count, -1).max(axis=1)
            noise = max(self._tolerance, 1e-14 * sizes.max())
            degree = int(np.flatnonzero(sizes > noise).max(initial=0))
            if degree < count - 2:
                kept = slice(degree + 1)
                powers: Array = np.einsum("ij,j...->i...", to_powers[kept, kept], series[kept])
                if self._dynamics.speed * sum(map(_length, powers)) <= _LARGEST_NORM:
                    return powers
        return None

    def _entries(self, angles: Array, coupling: Any, backwards: bool) -> list[Entry]:
        """Return the generator of one power of the drive, without the terms that vanish."""
        x, y, z = (part if np.abs(part).max() > 1e-15 else None for part in angles)
        x, y = (None if part is None else part * coupling for part in (x, y))
        entries = self._dynamics.entries(x, y, z)
        return [(j, i, c) for i, j, c in entries] if backwards else entries

    def _series(
        self,
        jumps: list[Array],
        powers: list[list[Entry]],
        norms: list[float],
        state: Array,
        fractions: Array,
    ) -> tuple[Array, list[Array]]:
        """Solve dy/ds = (jumps + Σ s^j·powers[j]) y, and return y at s = 1 and at ``fractions``.

        The same recursion on the ``norms`` bounds each term, and so says when to stop.
        """
        total, terms, bounds, degree = state.copy(), [state], [1.0], 0
        inside = np.multiply.outer(np.ones_like(fractions), state)
        while True:
            degree += 1
            bounds = [sum(map(mul, norms, bounds)) / degree, *bounds][: len(norms)]
            if max(bounds) <= self._tolerance:
                return total, list(inside)
            term = self._mixed(0, jumps[0], terms[0])
            for k, matrix in enumerate(jumps[1:], 1):
                term += self._mixed(k, matrix, terms[0])
            for entries, earlier in zip(powers, terms, strict=False):
                for target, source, rate in entries:
                    term[target] += rate * earlier[source]
            term *= 1 / degree
            total += term
            if fractions.size:
                inside += np.multiply.outer(fractions**degree, term)
            terms = [term, *terms][: len(norms)]

    def _mixed(self, counter: int, matrix: Array, state: Array) -> Array:
        """Apply a matrix, or one for each point, along a counter's axis."""
        order, inner = self._orders[counter], math.prod(self._shape[counter + 1 :])
        if len(matrix) == 1:
            return np.asarray(matrix[0] @ state.reshape(-1, order, inner)).reshape(state.shape)
        stacked = state.reshape(-1, order, inner // len(matrix), len(matrix)).transpose(3, 1, 0, 2)
        mixed = (matrix @ stacked.reshape(len(matrix), order, -1)).reshape(stacked.shape)
        return np.ascontiguousarray(mixed.transpose(2, 1, 3, 0)).reshape(state.shape)


def _length(angles: Array) -> float:
    """Return the largest angle of rotation, given its three components."""
    return math.sqrt((angles * angles).sum(axis=0).max())


@cache
def _fitting(count: int) -> tuple[Array, Array, Array]:
    """Return nodes between 0 and 1, and the maps from samples to Chebyshev terms to powers."""
    nodes, to_powers = chebyshev.chebpts1(count), np.zeros((count, count))
    for k in range(count):
        to_powers[: k + 1, k] = Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef
    return (nodes + 1) / 2, np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), to_powers
