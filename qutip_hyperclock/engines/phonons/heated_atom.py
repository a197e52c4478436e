"""An atom whose coupling to the light depends on phonon numbers that jump.

The model has a state y_n of the atom for each phonon number n, which obeys

    dy_n/dt = G(coupling(n)·Ω, δ) y_n + (the jumps to and from n ± 1),

where G is the generator of the atom alone. ``meixner`` replaces the many values of n by a few
polynomials, in which a dark time is exact. A pulse is cut into pieces, and ``taylor_series`` takes
the state across each.

A state has the axes (*the atom's, *one for each phonon number, *random variables, point).
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import EllipsisType

import numpy as np

from ...model.points import Points
from ...model.scans import fingerprint
from ...model.schedule import Schedule, Step
from ...model.slicing import refine, varies
from ...support.types import Array, Values
from . import taylor_series
from .dynamics import Dynamics, Entry
from .meixner import Basis, basis_of, even_stirring
from .taylor_series import Generator, along, largest_angle

# On one piece the state turns by at most this much.
# More would save few terms of the series, and lose digits among them.
_RADIANS = 6.5
# The terms of a series grow to about exp(norm), so a fitted drive with a larger norm is halved.
_LARGEST_NORM = 10.0
# An angle below this is rounding error, such as Ω·sin π, and is not worth a product.
_NO_ANGLE = 1e-15

# The most of a step's tolerance that the series on one piece may use. A root search needs signals
# that are smooth to far below a tight tolerance.
_TIGHT_TOLERANCE = 1e-7
_TIGHT_SHARE = 1e-3
_LOOSE_SHARE = 0.3
_ROUNDING = 1e-16

# Shots that begin alike share this many states, which saves a seventh of an ion's budget.
_MOST_SHARED = 16

_NO_FRACTIONS = np.empty(0)


@dataclass(frozen=True, eq=False)
class _Piece:
    """A part of a pulse, between two times since it began. Each has the axis (point,)."""

    begin: Array
    end: Array
    varies: bool
    """Whether the drive changes within it."""
    bases: list[Basis]
    """One for each phonon number."""
    tolerance: float
    """The error that its series may leave."""
    opens: bool = True
    """Whether it is the first of the pieces that share these bases."""
    closes: bool = True
    """Whether it is the last of them."""


_Crossing = tuple[_Piece, Array, list[Array]]
"""A piece, some fractions of it, and the state at each."""


class HeatedAtom:
    """A schedule whose phonon numbers jump, at a batch of points.

    ``orders`` holds the number of polynomials for each phonon number. Atoms at the same points may
    share the dictionary ``known``, of the states after the first steps that they have in common.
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
        self._schedule = schedule
        self._orders = tuple(orders)
        self._points = points
        self._dynamics = dynamics
        self._known = {} if known is None else known
        self._share = _TIGHT_SHARE if tolerance < _TIGHT_TOLERANCE else _LOOSE_SHARE
        self._step_tolerance = tolerance / max(len(schedule.steps), 1)
        # The axes of a state after the atom's, and which of them belongs to each phonon number.
        self._shape = (*orders, *schedule.weights.shape[:-1], points.size)
        self._axes = [k - len(self._shape) for k in range(len(orders))]
        # The index of b_0, which is the mean over the phonon numbers.
        rest = [slice(None)] * schedule.weights.ndim
        self._lowest: tuple[EllipsisType | int | slice, ...] = (..., *[0] * len(orders), *rest)

    def run(self, atom: Array) -> Array:
        """Return the mean state at the end, (*the atom's axes, point), given that at the start."""
        state = self._start(atom)
        history = fingerprint((atom, self._schedule.phonons, self._shape))
        for step, pieces in self._steps():
            history = history, step.key, fingerprint((step.after_dark, step.phase))
            if history in self._known:
                state = self._known[history]
                continue
            if not step.lit:
                state = self._dynamics.dark(step, state)
            for piece in pieces:
                state, _ = self._across(step, piece, state, _NO_FRACTIONS)
            if len(self._known) < _MOST_SHARED:
                self._known[history] = state
        return self._schedule.average(state[self._lowest])

    def overlaps(
        self,
        atom: Array,
        measured: Array,
        times: Sequence[Array],
        pairing: Callable[[Array, Array], Array],
    ) -> list[Array]:
        """Return the mean of ``pairing(y(t), m(t))`` at each step's ``times``, at one point.

        The state y runs forwards from ``atom``. The measurement m runs backwards from ``measured``
        under the transposed maps, so that the signal is m(t)·y(t) at every time. The pairing is
        bilinear, and gives the effect of a small turn about z between the two. The matrix engine
        takes 3 to 10 times as long over this.
        """
        state = self._start(atom)
        history: list[tuple[Step, Array, list[_Crossing]]] = []
        for (step, pieces), wanted in zip(self._steps(), times, strict=True):
            if not step.lit:
                state = self._dynamics.dark(step, state)
            crossings = []
            for piece, fractions in _fractions(list(pieces), wanted):
                state, inside = self._across(step, piece, state, fractions)
                crossings.append((piece, fractions, inside))
            history.append((step, state, crossings))

        back = self._start(measured)
        results = []
        for (step, after, crossings), wanted in zip(history[::-1], times[::-1], strict=True):
            values: list[float] = []  # from the step's end to its start
            if not step.lit:  # a turn about z commutes with all that happens in the dark
                values = [self._mean(pairing(after, back))] * len(wanted)
                back = self._dynamics.dark(step, back, backwards=True)
            for piece, fractions, states in reversed(crossings):
                back, inside = self._across(step, piece, back, 1 - fractions[::-1], backwards=True)
                pairs = zip(reversed(states), inside, strict=True)
                values += [self._mean(pairing(y, m)) for y, m in pairs]
            results.append(np.array(values[::-1]))
        return results[::-1]

    def _start(self, atom: Array) -> Array:
        """Return the atom's state beside thermal phonon numbers, for which only b_0 is not zero."""
        state = np.zeros((*atom.shape, *self._shape), atom.dtype)
        state[self._lowest] = atom.reshape(*atom.shape, *[1] * self._schedule.weights.ndim)
        return state

    def _mean(self, products: Array) -> float:
        """Sum over the axes of the phonon numbers, and average over the random variables."""
        summed = products.sum(axis=tuple(range(len(self._orders))))
        return float(self._schedule.average(summed)[0])

    def _steps(self) -> Iterator[tuple[Step, Iterable[_Piece]]]:
        """Yield each step with its pieces, of which a dark time has none."""
        light_ended: Values = 0.0
        for step in self._schedule.steps:
            if step.lit and step.lasts:
                yield step, self._pieces(step, light_ended)
                light_ended = step.start + step.duration
            else:
                yield step, []

    def _pieces(self, step: Step, last: Values) -> Iterator[_Piece]:
        """Cut a pulse so that neither the drive nor the jumps do too much on one piece.

        ``last`` is the time at which the previous piece ended.
        """
        edges = refine(step, self._points, _RADIANS / self._dynamics.speed, flat_too=True)
        intervals = list(zip(pairwise(edges), varies(step, edges), strict=True))
        further = len(self._cuts(step, edges[0], edges[-1]))
        # The errors of the pieces add up, so in a long pulse each gets less.
        share = min(self._share, 1 / (len(intervals) + further))
        tolerance = max(share * self._step_tolerance, _ROUNDING)
        if not further:  # one basis serves the whole pulse
            bases = self._bases(last, step.start, step.start + step.duration)
            for k, ((begin, end), varying) in enumerate(intervals):
                yield _Piece(begin, end, varying, bases, tolerance, k == 0, k == len(intervals) - 1)
            return
        for (left, right), varying in intervals:
            cuts = np.broadcast_arrays(left, right, *self._cuts(step, left, right))
            for begin, end in pairwise(np.sort(cuts, axis=0)):
                bases = self._bases(last, step.start + begin, step.start + end)
                yield _Piece(begin, end, varying, bases, tolerance)
                last = step.start + end

    def _cuts(self, step: Step, left: Array, right: Array) -> list[Array]:
        """Return the times between two edges at which some phonon number needs a new basis."""
        cuts = []
        for phonon, order in zip(self._schedule.phonons, self._orders, strict=True):
            cuts += even_stirring(phonon, order, step.start, left, right)
        return cuts

    def _bases(self, last: Values, begin: Values, end: Values) -> list[Basis]:
        modes = zip(self._schedule.phonons, self._orders, strict=True)
        return [basis_of(phonon, order, last, begin, end) for phonon, order in modes]

    def _across(
        self, step: Step, piece: _Piece, state: Array, fractions: Array, *, backwards: bool = False
    ) -> tuple[Array, list[Array]]:
        """Return the state after a piece, and at some rising ``fractions`` of it.

        The map is ``leave · U · enter``. The first factor to act takes the coefficients b_k of the
        polynomials to the eigenvectors of n, on which the coupling is diagonal. There U solves the
        equation of motion, and ``leave`` returns to the b_k. The states at the fractions stay on
        the eigenvectors, as does the state between two pieces that share their bases.

        ``backwards`` applies the transpose ``enterᵀ · Uᵀ · leaveᵀ``, and counts the fractions from
        the piece's end.
        """
        before: list[Array] = []
        after: list[Array] = []
        if piece.opens:
            before = [basis.enter for basis in piece.bases]
        if piece.closes:
            after = [basis.leave for basis in piece.bases]
        if backwards:
            before, after = _transposed(after), _transposed(before)
        for axis, matrices in zip(self._axes, before, strict=False):
            state = along(axis, matrices, state)
        state, inside = self._evolve(step, piece, state, fractions, backwards)
        for axis, matrices in zip(self._axes, after, strict=False):
            state = along(axis, matrices, state)
        return state, inside

    def _evolve(
        self, step: Step, piece: _Piece, state: Array, fractions: Array, backwards: bool
    ) -> tuple[Array, list[Array]]:
        """Apply the U of ``_across``, halving the piece until a polynomial follows its drive."""
        origin, end = (piece.end, piece.begin) if backwards else (piece.begin, piece.end)
        inside: list[Array] = []
        waiting = [(0.0, 1.0)]  # stretches as fractions of the piece, with the next one last
        while waiting:
            low, high = waiting.pop()
            start = origin + low * (end - origin)
            lapse = (high - low) * (end - origin)
            drive = self._drive(step, piece, start, lapse)
            if drive is None:
                middle = (low + high) / 2
                waiting += [(middle, high), (low, middle)]
                continue
            generator = self._generator(piece.bases, drive, np.abs(lapse), backwards)
            within = fractions[len(inside) : np.searchsorted(fractions, high, "right")]
            state, reached = taylor_series.solve(
                generator, state, (within - low) / (high - low), piece.tolerance
            )
            inside += reached
        return state, inside

    def _drive(self, step: Step, piece: _Piece, start: Array, lapse: Array) -> Array | None:
        """Return the drive on a stretch as a polynomial, or None if the stretch is too long."""
        if not piece.varies:
            return taylor_series.constant_drive(step, self._points, start, lapse)
        drive = taylor_series.fitted_drive(step, self._points, start, lapse, piece.tolerance)
        if drive is None or self._dynamics.speed * sum(map(largest_angle, drive)) > _LARGEST_NORM:
            return None
        return drive

    def _generator(
        self, bases: list[Basis], drive: Array, span: Array, backwards: bool
    ) -> Generator:
        """Return the generator on a stretch of ``span`` seconds, or ``backwards`` its transpose."""
        # The product of the phonon numbers' couplings, each on its own axis of the state.
        coupling: Values = 1.0
        for axis, basis in zip(self._axes, bases, strict=True):
            coupling = coupling * basis.coupling.reshape(
                len(basis.coupling), *[1] * (-axis - 2), -1
            )
        powers = [self._entries(angles, coupling) for angles in drive]
        damping = [(i, j, rate * span) for i, j, rate in self._dynamics.damping() if rate.any()]
        powers[0] += damping
        jumps = [basis.jumps * span[:, None, None] for basis in bases]
        if backwards:
            powers = [[(j, i, rate) for i, j, rate in entries] for entries in powers]
            jumps = _transposed(jumps)

        norms = [self._dynamics.speed * largest_angle(angles) for angles in drive]
        norms[0] += np.max(sum(basis.stirring for basis in bases) * span)
        norms[0] += max((np.abs(rate).max() for _, _, rate in damping), default=0)
        return Generator(dict(zip(self._axes, jumps, strict=True)), powers, norms)

    def _entries(self, angles: Array, coupling: Values) -> list[Entry]:
        """Return the generator of one power of the drive, without the terms that vanish."""
        x, y, z = angles
        has_x, has_y, has_z = np.abs(angles).reshape(3, -1).max(axis=1) > _NO_ANGLE
        return self._dynamics.entries(
            x * coupling if has_x else None,
            y * coupling if has_y else None,
            z if has_z else None,
        )


def _fractions(pieces: list[_Piece], times: Array) -> Iterator[tuple[_Piece, Array]]:
    """Share out rising times among the pieces of a pulse at one point, as fractions of each."""
    cuts = np.searchsorted(times, [piece.begin[0] for piece in pieces[1:]])
    for piece, within in zip(pieces, np.split(times, cuts), strict=False):
        yield piece, np.clip((within - piece.begin) / (piece.end - piece.begin), 0, 1)


def _transposed(stacks: list[Array]) -> list[Array]:
    return [matrices.swapaxes(1, 2) for matrices in stacks]
