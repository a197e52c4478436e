"""A schedule as a chain of linear maps on a state in real form.

A state has the axes of the schedule, and then (polynomial, component, column). The polynomials
are those of ``meixner``, and there is a single one where nothing jumps.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from ...model.conditions import Conditions
from ...model.decoherence import jump_rates
from ...model.momentum import momenta
from ...model.points import Points
from ...model.scans import by_case, fingerprint
from ...model.schedule import Schedule, Step
from ...model.slicing import varies
from ...support import limits
from ...support.errors import InputError
from ...support.types import Array, Values
from ..phonons.meixner import Basis, basis_of, even_stirring
from . import exponentials
from .real_form import RealForm

_KEPT = 32


class Link(NamedTuple):
    """One map of the chain, or a mark at which the state is wanted.

    A "turn" holds angles towards each component's partner. The others hold a matrix, which acts on
    the atom, on the counters, or on both.
    """

    kind: Literal["turn", "atom", "counters", "both", "mark"]
    values: Any = None

    def apply(self, x: Array, partner: Array, *, backwards: bool = False) -> Array:
        """Return the state after the map, or ``backwards`` after its transpose."""
        if self.kind == "mark":
            return x
        if self.kind == "turn":
            angles = self.values[..., None, :, None] * (-1 if backwards else 1)
            return np.asarray(np.cos(angles) * x - np.sin(angles) * x[..., partner, :])
        matrix = self.values.swapaxes(-1, -2) if backwards else self.values
        if self.kind == "atom":
            return np.asarray(matrix[..., None, :, :] @ x)
        flat = matrix @ x.reshape(*x.shape[:-3], matrix.shape[-1], -1)
        return np.asarray(flat.reshape(*flat.shape[:-2], *x.shape[-3:]))


class LinearMaps:
    """Makes the chains of schedules at a batch of points. Equal steps share their exponentials."""

    def __init__(
        self, form: RealForm, labels: Array, conditions: Conditions, points: Points
    ) -> None:
        self._form, self._labels, self._conditions, self._points = form, labels, conditions, points
        system = conditions.system and conditions.system._picked(
            by_case(conditions.cases, points.case)
        )
        self._strengths = [1.0, *(line.strength for line in system.lines)] if system else [1.0]
        self._m, self._offsets = form.projections(), form.offsets(system)
        self.turning = form.rates(-self._m)
        """The rates of a unit of detuning, which are also the angles of a unit of phase."""
        # If only the drive knows the laser's phase, one exponential serves all phases.
        self._covariant = form.commutes(form.others, self.turning)
        self._known: dict[Hashable, Array] = {}

    def links(
        self, schedule: Schedule, orders: Sequence[int], times: Sequence[Array] | None = None
    ) -> Iterator[Link]:
        """Yield the maps in time order. With ``times``, there is a mark at each of them.

        In the dark all the marks come last, which suits what commutes with a turn about z.
        """
        if (rows := self._form.size * math.prod(orders)) > limits.MATRIX_ROWS:
            raise InputError(
                f"method='matrix' needs {rows} rows for these levels and phonons, past the limit "
                f"of {limits.MATRIX_ROWS}. Leave out a mode, raise tolerance, or use 'mesolve'."
            )
        last: Values = 0.0
        for k, step in enumerate(schedule.steps):
            if schedule.momentum and k and step.direction != schedule.steps[k - 1].direction:
                yield Link("atom", self._relabelling(step.direction))
            wanted = np.empty(0) if times is None else times[k]
            if not (step.lit and step.lasts):
                yield from self._dark(schedule, step) if step.lasts else ()
                yield from [Link("mark")] * len(wanted)
                continue
            turn = step.laser_phase(self._points) * np.ones(1) if self._covariant else np.zeros(1)
            if turn.any():
                yield Link("turn", turn[..., None] * self.turning)
            yield from self._pulse(schedule, orders, step, last, wanted)
            if turn.any():
                yield Link("turn", -turn[..., None] * self.turning)
            last = step.start + step.duration

    def energies(self, schedule: Schedule, step: Step, detuning: Array) -> Array:
        """Return what the detuning, the lines and the motion put on the diagonal."""
        energies = self._offsets - detuning[..., None] * self._m
        if schedule.momentum:  # the frame is the conjugate one, where energies change sign
            n = momenta(self._labels, self._conditions.photons, step.direction).ravel()
            energies = energies - schedule.momentum.energies(n)
        return np.asarray(energies)

    def _relabelling(self, direction: int) -> Array:
        old, new = (
            momenta(self._labels, self._conditions.photons, s) for s in (-direction, direction)
        )
        same = (new[:, :, None, None] == old) & np.eye(len(old), dtype=bool)[:, None, :, None]
        return self._form.permutation(same.reshape(old.size, -1) * 1.0)

    def _rates(self, field: Values, step: Step) -> list[Values]:
        """Return the coefficients of ``RealForm.others``."""
        p = self._points
        damping = jump_rates(p.t1, p.t2, p.excited_fraction)
        rates = [1.0, field, *damping, 1.0, abs(field) ** (1 / step.rabi_exponent)]
        return rates[: len(self._form.others)]

    def _dark(self, schedule: Schedule, step: Step) -> Iterator[Link]:
        form, span = self._form, np.asarray(step.duration)[..., None]
        turns = form.rates(self.energies(schedule, step, step.drive(self._points)[1]))
        rates = self._rates(0.0, step)
        acting = form.others[[bool(np.any(rate)) for rate in rates]]
        apart = form.commutes(acting, turns)
        if apart:
            yield Link("turn", turns * span)
        if acting.any():
            key = (
                (step.key, step.direction, _motion(schedule))
                if not apart
                else fingerprint(step.duration)
            )
            if key not in self._known:
                generator = _combined(rates, form.others)
                generator = generator if apart else self._with_turns(generator, turns)
                self._keep(key, exponentials.constant(generator * span[..., None]))
            yield Link("atom", self._known[key])

    def _pulse(
        self, schedule: Schedule, orders: Sequence[int], step: Step, last: Values, wanted: Array
    ) -> Iterator[Link]:
        counters, ends = list(zip(schedule.phonons, orders, strict=True)), step.edges[[0, -1]]
        cuts = [cut for counter in counters for cut in even_stirring(*counter, step.start, *ends)]
        pieces = list(pairwise(np.sort(np.broadcast_arrays(*ends, *cuts), axis=0)))
        marks = np.split(wanted, np.searchsorted(wanted, [begin[0] for begin, _ in pieces[1:]]))
        phase = () if self._covariant else fingerprint((step.after_dark, step.phase))
        for (begin, end), within in zip(pieces, marks, strict=True):
            span = last, step.start + begin, step.start + end
            bases = [basis_of(*counter, span) for counter in counters]
            place = fingerprint((schedule.phonons, *orders, *span)) if bases else ()
            key = step.key, step.direction, _motion(schedule), phase, place
            if bases:
                yield Link("counters", reduce(_kron, (b.enter for b in bases)))
            stops = [begin, *np.clip(within[:, None], begin[0], end[0]), end]
            for k, (left, right) in enumerate(pairwise(stops)):
                if k:
                    yield Link("mark")
                yield from self._across(
                    schedule, step, bases, np.clip(step.edges, left, right), key
                )
            if bases:
                yield Link("counters", reduce(_kron, (b.leave for b in bases)))
            last = span[-1]

    def _across(
        self, schedule: Schedule, step: Step, bases: list[Basis], edges: Array, key: Hashable
    ) -> Iterator[Link]:
        """Yield the exponential of each stretch between neighbouring edges."""
        edges = edges[np.append(True, np.diff(edges, axis=0).any(axis=1))]
        if len(edges) < 2:
            return
        shaped = varies(step, edges) if step.shaped else [False]
        for (left, right), varying in zip(pairwise(edges), shaped, strict=True):

            def generator(s: Array, left: Array = left, span: Array = right - left) -> Array:
                times = step.column(left + s[:, None] * span)
                return np.asarray(
                    self._generator(schedule, step, bases, times) * span[:, None, None]
                )

            # Under a square pulse only the length counts, and that to within its rounding.
            share = np.round((right - left) / np.where(step.duration, step.duration, 1), 15)
            own = key, fingerprint((left, right) if step.shaped else share)
            if own not in self._known and varying:
                tolerance = self._conditions.tolerance / (
                    10 * len(schedule.steps) * len(step.edges)
                )
                self._keep(own, exponentials.varying(generator, tolerance))
            elif own not in self._known:
                self._keep(own, exponentials.constant(generator(np.array([0.5]))[0]))
            yield Link("both", self._known[own])

    def _generator(self, schedule: Schedule, step: Step, bases: list[Basis], times: Array) -> Array:
        form = self._form
        rabi, detuning = step.drive(self._points, times)
        phase = (
            step.chirp(times)
            + 0 * times
            + (0 if self._covariant else step.laser_phase(self._points))
        )
        rabis = [rabi, *step.line_drives(self._points, times)]
        amounts = [
            [strength * own * np.cos(phase), strength * own * np.sin(phase)]
            for strength, own in zip(self._strengths, rabis, strict=True)
        ]
        rest = _combined(self._rates(step.relative_field(times), step), form.others)
        turns = form.rates(self.energies(schedule, step, detuning))
        if not bases:
            flat = [amount for pair in amounts for amount in pair]
            drive = _combined(flat, form.drives.reshape(-1, form.size, form.size))
            return self._with_turns(drive + rest, turns)
        # Each line has a diagonal matrix of couplings on the counters' eigenvectors.
        couplings = [
            reduce(_kron, (c.T[:, :, None] * np.eye(len(c)) for c in by_counter))
            for by_counter in zip(*((b.coupling, *b.line_couplings) for b in bases), strict=True)
        ]
        driven = sum(
            _kron(coupling, _combined(pair, generators))
            for coupling, pair, generators in zip(couplings, amounts, form.drives, strict=True)
        )
        ones = [np.eye(len(b.coupling)) for b in bases]
        jumps = sum(
            reduce(_kron, [*ones[:k], b.jumps, *ones[k + 1 :]]) for k, b in enumerate(bases)
        )
        atom = _kron(np.eye(couplings[0].shape[-1]), self._with_turns(rest, turns))
        return np.asarray(atom + driven + _kron(np.asarray(jumps), np.eye(form.size)))

    def _with_turns(self, generator: Array, turns: Array) -> Array:
        total = np.broadcast_to(
            generator, np.broadcast_shapes(generator.shape, (*turns.shape, 1))
        ).copy()
        total[..., np.arange(self._form.size), self._form.partner] -= turns
        return total

    def _keep(self, key: Hashable, matrix: Array) -> None:
        if len(self._known) >= _KEPT:
            self._known.clear()
        self._known[key] = matrix


def _motion(schedule: Schedule) -> Hashable:
    return fingerprint(schedule.momentum), schedule.weights.shape


def _combined(amounts: Sequence[Values], generators: Array) -> Array:
    """Return Σ amount·generator. Terms that vanish do not widen the result."""
    used = [
        k for k, amount in enumerate(amounts) if not k or (generators[k].any() and np.any(amount))
    ]
    stacked = np.stack(np.broadcast_arrays(*(amounts[k] for k in used)), axis=-1)
    return np.tensordot(stacked, generators[used], 1)


def _kron(a: Array, b: Array) -> Array:
    """Return the Kronecker products of two stacks of matrices."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    return np.asarray(product.reshape(*product.shape[:-4], a.shape[-2] * b.shape[-2], -1))
