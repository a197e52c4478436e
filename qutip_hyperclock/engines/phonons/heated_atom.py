"""An atom whose coupling to the light depends on phonon numbers that jump.

The model has a state y_n of the atom for each phonon number n, which obeys

    dy_n/dt = G(coupling(n)·Ω, δ) y_n + (the jumps to and from n ± 1),

where G is the generator of the atom alone. ``meixner`` replaces the many values of n by a few
polynomials, in which a dark time is exact. A pulse is cut into ``pieces``, and ``taylor_series``
takes the state across each. The state is held in the frame of the latest pulse's phase.

A state has the axes (*the atom's, *one for each phonon number, *random variables, point).
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import EllipsisType

import numpy as np

from ...model.points import Points
from ...model.scans import fingerprint
from ...model.schedule import Schedule, Step
from ...support.types import Array, Values
from . import pulse_matrices, taylor_series
from .dynamics import Dynamics
from .pieces import Piece, Stage, pieces_of, stages_of
from .taylor_series import Generator, along, largest_angles

# The terms of a series grow to about exp(norm), so a fitted drive with a larger norm is halved.
_LARGEST_NORM = 10.0
# Shots share this many states, and as many matrices. None of those is larger than a state.
_MOST_SHARED = 16

_NO_FRACTIONS = np.empty(0)

_Crossing = tuple[Piece, Array, Array]
"""A piece, some fractions of it, and the state at each, on a further first axis."""


@dataclass(frozen=True)
class Shared:
    """The work that shots at the same points have in common."""

    # Where shots begin or end alike, these nearly halve the work of a pair.
    states: dict[Hashable, Array] = field(default_factory=dict)
    # These make the noise's shift of HR3 three times quicker.
    matrices: dict[Hashable, Array] = field(default_factory=dict)


class HeatedAtom:
    """A schedule whose phonon numbers jump, at a batch of points.

    ``orders`` holds the number of polynomials for each phonon number.
    """

    def __init__(
        self,
        schedule: Schedule,
        orders: Sequence[int],
        points: Points,
        dynamics: Dynamics,
        tolerance: float,
    ) -> None:
        self._schedule = schedule
        self._orders = tuple(orders)
        self._points = points
        self._dynamics = dynamics
        self._stages = stages_of(schedule, orders, tolerance)
        self._pieces = partial(
            pieces_of,
            schedule=schedule,
            orders=orders,
            points=points,
            speed=dynamics.speed,
            tolerance=tolerance,
        )
        # The axes of a state after the atom's, and which of them belongs to each phonon number.
        self._shape = (*orders, *schedule.weights.shape[:-1], points.size)
        self._axes = [k - len(self._shape) for k in range(len(orders))]
        # The index of b_0, which is the mean over the phonon numbers.
        rest = [slice(None)] * schedule.weights.ndim
        self._lowest: tuple[EllipsisType | int | slice, ...] = (..., *[0] * len(orders), *rest)

    def run(self, atom: Array) -> Array:
        """Return the mean state at the end, (*the atom's axes, point), given that at the start."""
        state = self._start(atom)
        frame: Values = 0.0
        for stage in self._stages:
            frame = frame + self._angle(stage)
            state = self._cross(stage, self._turned(state, self._angle(stage)))
        return self._schedule.average(self._turned(state[self._lowest], -frame))

    def measure(self, atom: Array, measured: Array, shared: Shared) -> Array:
        """Return the mean of measured·y at the end (point,), where y starts as ``atom``.

        Both are vectors that a turn about z leaves alone. The state runs forwards to the end of
        the last dark time, and the measurement backwards to there, under the transposed maps.
        Shots that differ in the phase of a whole arm thus have all their work in common.
        """
        stages = self._stages
        middle = max((k + 1 for k, stage in enumerate(stages) if not stage.step.lit), default=0)
        y = self._shared_run(atom, stages[:middle], shared, backwards=False)
        m = self._shared_run(measured, stages[middle:][::-1], shared, backwards=True)
        if stages[middle:]:
            y = self._turned(y, self._angle(stages[middle]))
        return self._mean(np.einsum("i...,i...->...", m, y))

    def _shared_run(
        self, atom: Array, stages: list[Stage], shared: Shared, *, backwards: bool
    ) -> Array:
        """Return the state after some stages, without a turn before the first pulse it meets."""
        state = self._start(atom)
        known, rank = shared.states, self._schedule.weights.ndim
        components = math.prod(state.shape[:-rank])
        axis = pulse_matrices.axis_of_phases(self._schedule, self._points, components)
        ion = fingerprint((self._schedule.phonons, self._orders))
        history: Hashable = backwards, ion, fingerprint((atom, self._shape))
        previous: Stage | None = None  # the pulse that the state has crossed last
        for stage in stages:
            # Between two pulses lies the turn of the later one.
            turning = previous if backwards or not previous else stage
            turns = fingerprint((turning.turn, turning.stepped)) if turning else None
            history = history, stage.key, turns
            if history in known:
                state = known[history]
            else:
                if turning:
                    angle = self._angle(turning)
                    state = self._turned(state, -angle if backwards else angle)
                cross = partial(self._cross, stage, backwards=backwards)
                if axis is None or not stage.step.lit:
                    state = cross(state)
                else:
                    key = backwards, ion, stage.key, self._shape[:axis], self._shape[axis + 1 :]
                    matrix = shared.matrices.get(key)
                    if matrix is None:
                        matrix = pulse_matrices.matrix_of(cross, state, rank, axis)
                        if len(shared.matrices) < _MOST_SHARED:
                            shared.matrices[key] = matrix
                    state = pulse_matrices.applied(matrix, state, rank, axis)
                if len(known) < _MOST_SHARED:
                    known[history] = state
            previous = stage if stage.step.lit else previous
        return state

    def overlaps(
        self,
        atom: Array,
        measured: Array,
        times: Sequence[Array],
        pairing: Callable[[Array, Array], Array],
    ) -> list[Array]:
        """Return the mean of ``pairing(y(t), m(t))`` at each step's ``times``, at one point.

        The state y and the measurement m are as for ``measure``, so that the signal is m(t)·y(t) at
        every time. The pairing is bilinear, and gives the effect of a small turn about z between
        the two. Every step must last. The matrix engine takes 3 to 10 times as long over this.
        """
        state = self._start(atom)
        history: list[tuple[Stage, Array, list[_Crossing]]] = []
        for stage, wanted in zip(self._stages, times, strict=True):
            state = self._turned(state, self._angle(stage))
            crossings = []
            if stage.step.lit:
                for piece, fractions in _fractions(self._pieces(stage), wanted):
                    state, inside = self._across(stage.step, piece, state, fractions)
                    crossings.append((piece, fractions, inside))
            else:
                state = self._cross(stage, state)
            history.append((stage, state, crossings))

        back = self._start(measured)
        results = []
        for (stage, after, crossings), wanted in zip(history[::-1], times[::-1], strict=True):
            values = []  # from the step's end to its start
            if not stage.step.lit:  # a turn about z commutes with all that happens in the dark
                values.append(np.repeat(self._mean(pairing(after, back)), len(wanted)))
                back = self._cross(stage, back, backwards=True)
            for piece, fractions, states in reversed(crossings):
                back, inside = self._across(stage.step, piece, back, 1 - fractions[::-1], True)
                # The pairing wants the atom's components first, and then the times.
                y, m = states[::-1].swapaxes(0, 1), inside.swapaxes(0, 1)
                values.append(self._mean(pairing(y, m)).ravel())
            back = self._turned(back, -self._angle(stage))
            results.append(np.concatenate(values)[::-1])
        return results[::-1]

    def _start(self, atom: Array) -> Array:
        """Return the atom's state beside thermal phonon numbers, for which only b_0 is not zero."""
        state = np.zeros((*atom.shape, *self._shape), atom.dtype)
        state[self._lowest] = atom.reshape(*atom.shape, *[1] * self._schedule.weights.ndim)
        return state

    def _mean(self, products: Array) -> Array:
        """Sum over the axes of the phonon numbers, and average over the random variables."""
        return self._schedule.average(products.sum(axis=tuple(self._axes)))

    def _angle(self, stage: Stage) -> Values:
        """Return the turn into a stage's frame."""
        if not np.count_nonzero(stage.stepped):
            return stage.turn
        return stage.turn + stage.stepped * self._points.phase_step

    def _turned(self, state: Array, angle: Values) -> Array:
        return self._dynamics.turn(state, angle) if np.count_nonzero(angle) else state

    def _cross(self, stage: Stage, state: Array, *, backwards: bool = False) -> Array:
        """Return the state after a stage, in its frame, or ``backwards`` apply the transpose."""
        if not stage.step.lit:
            return self._dynamics.dark(stage.step, state, backwards=backwards)
        for piece in self._pieces(stage)[:: -1 if backwards else 1]:
            state, _ = self._across(stage.step, piece, state, _NO_FRACTIONS, backwards)
        return state

    def _across(
        self, step: Step, piece: Piece, state: Array, fractions: Array, backwards: bool = False
    ) -> tuple[Array, Array]:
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
            state = along(axis, matrices, state.shape)(state)
        state, inside = self._evolve(step, piece, state, fractions, backwards)
        for axis, matrices in zip(self._axes, after, strict=False):
            state = along(axis, matrices, state.shape)(state)
        return state, inside

    def _evolve(
        self, step: Step, piece: Piece, state: Array, fractions: Array, backwards: bool
    ) -> tuple[Array, Array]:
        """Apply the U of ``_across``, halving the piece until a polynomial follows its drive."""
        origin, end = (piece.end, piece.begin) if backwards else (piece.begin, piece.end)
        inside = np.empty((len(fractions), *state.shape), state.dtype)
        done = 0  # of the fractions
        waiting = [(0.0, 1.0)]  # stretches as fractions of the piece, with the next one last
        while waiting:
            low, high = waiting.pop()
            start = origin + low * (end - origin)
            lapse = (high - low) * (end - origin)
            generator = self._generator(step, piece, start, lapse, state.shape, backwards)
            if generator is None:
                middle = (low + high) / 2
                waiting += [(middle, high), (low, middle)]
                continue
            reached = int(fractions.searchsorted(high, "right"))
            within = (fractions[done:reached] - low) / (high - low)
            state, inside[done:reached] = taylor_series.solve(
                generator, state, within, piece.tolerance
            )
            done = reached
        return state, inside

    def _generator(
        self,
        step: Step,
        piece: Piece,
        start: Array,
        lapse: Array,
        shape: tuple[int, ...],
        backwards: bool,
    ) -> Generator | None:
        """Return the generator on a stretch, or ``backwards`` its transpose, for this ``shape``.

        Return None if the stretch is too long for one series.
        """
        drive: Array | None
        if piece.varies:
            drive = taylor_series.fitted_drive(step, self._points, start, lapse, piece.tolerance)
        else:
            drive = taylor_series.constant_drive(step, self._points, start, lapse)
        if drive is None:
            return None
        norms = [self._dynamics.speed * angle for angle in largest_angles(drive)]
        if piece.varies and sum(norms) > _LARGEST_NORM:
            return None

        span = np.abs(lapse)
        # Each angle has the axes (power, *one for each phonon number, *random variables, point).
        x, y, z = drive.swapaxes(0, 1)[:, :, *[None] * len(self._axes)]
        rate = self._dynamics.damping()
        jumps = []
        for axis, basis in zip(self._axes, piece.bases, strict=True):
            coupling = basis.coupling.reshape(len(basis.coupling), *[1] * (-axis - 2), -1)
            x, y = x * coupling, y * coupling
            matrices = basis.jumps * span[:, None, None]
            jumps.append(along(axis, matrices.swapaxes(1, 2) if backwards else matrices, shape))
            rate = rate + basis.stirring
        norms[0] += float((rate * span).max())
        atom = self._dynamics.generator(x, y, z, span, backwards=backwards)
        return Generator(jumps, atom, norms)


def _fractions(pieces: list[Piece], times: Array) -> Iterator[tuple[Piece, Array]]:
    """Share out rising times among the pieces of a pulse at one point, as fractions of each."""
    cuts = np.searchsorted(times, [piece.begin[0] for piece in pieces[1:]])
    for piece, within in zip(pieces, np.split(times, cuts), strict=False):
        yield piece, np.clip((within - piece.begin) / (piece.end - piece.begin), 0, 1)


def _transposed(stacks: list[Array]) -> list[Array]:
    return [matrices.swapaxes(1, 2) for matrices in stacks]
