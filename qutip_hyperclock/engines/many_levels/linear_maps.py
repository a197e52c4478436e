"""A schedule as a chain of linear maps on a state in real form.

Each link is the exponential of one of the ``generators`` over a stretch of time. Under ``heating``
a pulse acts on the eigenvectors of the phonon numbers too, and under a Doppler shift it is solved
at a few ``velocities``.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from ...model.conditions import Conditions
from ...model.points import Points
from ...model.scans import fingerprint
from ...model.schedule import Schedule, Step
from ...model.slicing import varies
from ...support.types import Array, Values
from ..phonons.meixner import Basis, basis_of, even_stirring
from . import exponentials, heating, velocities
from .generators import Generators
from .links import Link, mark
from .real_form import RealForm

# A train of pulses that all differ must not fill the memory: at most this many stretches are kept,
# with at most this many elements, which is 64 MB.
_MOST_KEPT = 32
_MOST_KEPT_ELEMENTS = 8_000_000
# The error of a shaped stretch is only estimated, so it gets a tenth of its share of the tolerance.
_MARGIN = 10
# Stretches of a square pulse count as equally long if their fractions of it agree to this decimal.
_DECIMALS = 15
# The middles of equal slices of a stretch, on which a bound is integrated.
_MIDDLES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True)
class _Piece:
    """A part of a pulse that has one basis for each phonon number that jumps."""

    schedule: Schedule
    step: Step
    bases: list[Basis]
    key: Hashable
    """Equal for pieces whose generators are."""
    marks: int
    """How many marks there are in the whole pulse."""


class LinearMaps:
    """Makes the chains of schedules at a batch of points.

    Equal steps share their exponentials, which saves a third of the time of HR5 on three levels.
    So do stretches between marks that are equally long but for rounding. That error adds up over
    the marks, and ``exact_times`` avoids it.
    """

    def __init__(
        self,
        form: RealForm,
        labels: Array,
        conditions: Conditions,
        points: Points,
        *,
        exact_times: bool = False,
    ) -> None:
        self.generators = Generators(form, labels, conditions, points)
        self._form = form
        self._conditions = conditions
        self._points = points
        self._exact_times = exact_times
        self._known: dict[Hashable, list[Link]] = {}

    def links(
        self, schedule: Schedule, orders: Sequence[int], times: Sequence[Array] | None = None
    ) -> Iterator[Link]:
        """Yield the maps in time order. With ``times`` for each step, there is a mark at each."""
        generators = self.generators
        light_ended: Values = 0.0
        for k, step in enumerate(schedule.steps):
            if schedule.momentum and k and step.direction != schedule.steps[k - 1].direction:
                yield Link("atom", generators.relabelling(step.direction))
            wanted = np.empty(0) if times is None else times[k]
            if not (step.lit and step.lasts):
                yield from self._dark(schedule, step, wanted)
                continue
            phase = np.atleast_1d(step.laser_phase(self._points))
            back = []
            if generators.covariant and phase.any():
                yield Link("turn", phase[..., None] * generators.turning)
                back.append(Link("turn", -phase[..., None] * generators.turning))
            yield from self._pulse(schedule, orders, step, light_ended, wanted, back)
            yield from back
            if schedule.momentum:
                turns = self._form.rates(generators.shared_kinetic(schedule.momentum, step))
                yield Link("turn", turns * np.asarray(step.duration)[..., None])
            light_ended = step.start + step.duration

    def _dark(self, schedule: Schedule, step: Step, wanted: Array) -> Iterator[Link]:
        """Yield a dark time, with marks at the times ``wanted``."""
        acting = self.generators.acting_in_dark(step)
        apart, within = self._dark_turns(schedule, step, acting)
        stops: list[Values] = [0.0, *wanted, step.duration]
        for k, (left, right) in enumerate(pairwise(stops)):
            if k:
                yield mark()
            span = np.asarray(right - left)[..., None]
            if not span.any():
                continue
            yield Link("turn", apart * span)
            if acting.any():
                key = "dark", fingerprint((span, within))
                if key not in self._known:
                    generator = self.generators.in_dark(step, within) * span[..., None]
                    self._keep(key, [Link("atom", exponentials.constant(generator))])
                yield from self._known[key]

    def _dark_turns(self, schedule: Schedule, step: Step, acting: Array) -> tuple[Array, Array]:
        """Return the energies' rates w in two parts, of which the first commutes with ``acting``.

        That part is taken in closed form. The exponential of the rest then depends neither on the
        detuning nor on the Doppler shift, so one serves for all. Decay does feel the recoil.
        """
        form, generators, momentum = self._form, self.generators, schedule.momentum
        _, detuning = step.drive(self._points)
        turns = form.rates(generators.energies(momentum, step, detuning))
        nothing = np.zeros(form.size)
        if form.commutes(acting, turns):
            return turns, nothing
        if momentum:
            doppler = generators.kinetic(replace(momentum, recoil_hz=0.0), step)
            recoil = generators.kinetic(replace(momentum, doppler_hz=0.0), step)
            parts = form.rates(doppler), form.rates(generators.energies(None, step, detuning))
            if all(form.commutes(acting, part) for part in parts):
                return parts[0] + parts[1], form.rates(recoil)
        return nothing, turns

    def _pulse(
        self,
        schedule: Schedule,
        orders: Sequence[int],
        step: Step,
        last: Values,
        wanted: Array,
        back: list[Link],
    ) -> Iterator[Link]:
        """Yield a pulse, with marks at the times ``wanted``. The previous one ended at ``last``.

        Under heating it is cut into pieces. Each enters the eigenvectors of its own basis, evolves
        there, and leaves them. ``back`` is what undoes the laser's phase after that.
        """
        modes = list(zip(schedule.phonons, orders, strict=True))
        cuts = [step.edges[0], step.edges[-1]]
        for phonon, order in modes:
            cuts += even_stirring(phonon, order, step.start, step.edges[0], step.edges[-1])
        pieces = list(pairwise(np.sort(np.broadcast_arrays(*cuts), axis=0)))
        marks = np.split(wanted, np.searchsorted(wanted, [begin[0] for begin, _ in pieces[1:]]))
        phase = () if self.generators.covariant else fingerprint((step.after_dark, step.phase))
        for (begin, end), within in zip(pieces, marks, strict=True):
            span = last, step.start + begin, step.start + end
            bases = [basis_of(phonon, order, *span) for phonon, order in modes]
            place = fingerprint((schedule.phonons, *orders, *span)) if bases else ()
            key = _step_key(schedule, step), phase, place
            piece = _Piece(schedule, step, bases, key, len(wanted))
            leave = []
            if bases:
                yield Link("phonons", reduce(heating.kron, (basis.enter for basis in bases)))
                leave.append(Link("phonons", reduce(heating.kron, (b.leave for b in bases))))
            stops = [begin, *np.clip(within[:, None], begin[0], end[0]), end]
            for k, (left, right) in enumerate(pairwise(stops)):
                if k:
                    yield mark(*leave, *back)
                yield from self._stretches(piece, np.clip(step.edges, left, right))
            yield from leave
            last = step.start + end

    def _stretches(self, piece: _Piece, edges: Array) -> Iterator[Link]:
        """Yield the links of each stretch between neighbouring ``edges``: (edge, point)."""
        step = piece.step
        edges = edges[np.append(True, np.diff(edges, axis=0).any(axis=1))]  # without repeats
        if len(edges) < 2:
            return
        varying = varies(step, edges) if step.shaped else [False]
        for (left, right), changes in zip(pairwise(edges), varying, strict=True):
            if step.shaped:
                key = piece.key, fingerprint((left, right))
            elif self._exact_times:  # only the length counts
                key = piece.key, fingerprint(right - left)
            else:  # a scan may hold pulses of no duration
                fraction = (right - left) / np.where(step.duration, step.duration, 1)
                key = piece.key, fingerprint(np.round(fraction, _DECIMALS))
            if key not in self._known:
                self._keep(key, self._stretch(piece, left, right, changes=changes))
            yield from self._known[key]

    def _stretch(self, piece: _Piece, left: Array, right: Array, *, changes: bool) -> list[Link]:
        """Return the links of one smooth stretch, on which the drive ``changes`` or is constant."""
        solve = partial(self._exponential, piece, changes=changes)
        if not piece.bases:
            return [Link("blocks", solve(left, right, None))]
        jumps = heating.jumps(piece.bases)
        blocks = jumps.shape[-1]
        # The error of holding n falls as 1/parts. Past this count, the large matrix costs less.
        parts = self._parts_to_hold(piece, left, right) if changes else math.inf
        if parts > blocks / 2:
            return [Link("both", solve(left, right, jumps))]
        span = (right - left) / parts
        half = Link("phonons", exponentials.constant(jumps * span[:, None, None] / 2))
        links = []
        for begin, end in pairwise(np.linspace(left, right, int(parts) + 1)):
            links += [half, Link("blocks", solve(begin, end, None)), half]
        return links

    def _parts_to_hold(self, piece: _Piece, left: Array, right: Array) -> int:
        """Return into how many parts to cut a stretch, so that each may hold the phonon numbers."""
        schedule, step = piece.schedule, piece.step
        span = right - left
        times = step.column(left + _MIDDLES[:, None] * span)
        distances = np.abs(times - (left + right) / 2)
        # The Hamiltonian of a line has the norm Ω/2, or Ω·J for a spin.
        moments = [
            self._conditions.spin * span * (np.abs(rabi) * distances).mean(axis=0)
            for rabi in self.generators.rabis(step, times)
        ]
        error = heating.error_if_held(schedule.phonons, piece.bases, step.start + right, moments)
        stretches = sum(len(s.edges) - 1 for s in schedule.steps if s.shaped) * (1 + piece.marks)
        return max(math.ceil(error * stretches / self._conditions.tolerance), 1)

    def _exponential(
        self, piece: _Piece, left: Array, right: Array, jumps: Array | None, *, changes: bool
    ) -> Array:
        """Return the map of each block over a stretch, or with ``jumps`` that of them all."""
        step, span = piece.step, right - left
        couplings = heating.couplings(piece.bases) if piece.bases else []
        stretches = len(step.edges) + piece.marks * self._exact_times
        share = self._conditions.tolerance / (_MARGIN * len(piece.schedule.steps) * stretches)

        def solve(schedule: Schedule) -> Array:
            def generator(s: Array) -> Array:
                times = step.column(left + s[:, None] * span)
                blocks = self.generators.in_pulse(schedule.momentum, step, couplings, times, span)
                if jumps is None:
                    return blocks
                return heating.whole(blocks, jumps * span[:, None, None])

            if changes:
                return exponentials.varying(generator, share)
            return exponentials.constant(generator(np.array([0.5]))[0])

        radians_per_hz = self.generators.doppler_rate * float(span.max())
        return velocities.at_all(piece.schedule, radians_per_hz, solve)

    def _keep(self, key: Hashable, links: list[Link]) -> None:
        elements = sum(link.values.size for kept in self._known.values() for link in kept)
        if len(self._known) >= _MOST_KEPT or elements >= _MOST_KEPT_ELEMENTS:
            self._known.clear()
        self._known[key] = links


def _step_key(schedule: Schedule, step: Step) -> Hashable:
    """Return a key that is equal for steps whose generators differ in the laser's phase alone."""
    return step.key, step.direction, fingerprint(schedule.momentum), schedule.weights.shape
