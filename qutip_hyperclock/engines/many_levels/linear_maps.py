"""A schedule as a chain of linear maps on a state in real form.

In the terms of ``RealForm``, the generator of the atom is

    G = Σ_lines strength·Ω·(cos φ·drive_x + sin φ·drive_y) + Σ rate·other + (the energies' turn).

Under heating it acts beside the eigenvectors of n from ``meixner``, and becomes

    Σ_lines diag(coupling) ⊗ (that line's drive) + 1 ⊗ (the rest of G) + jumps ⊗ 1.

Each link is its exponential over a stretch of time. Matrices have the axes (*random variables,
point, row, column), with a length of 1 wherever they do not vary.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise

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
from .links import MARK, Link
from .real_form import RealForm

# A train of pulses that all differ must not fill the memory.
_MOST_KEPT = 32
# The error of a shaped stretch is only estimated, so it gets a tenth of its share of the tolerance.
_MARGIN = 10
# Stretches of a square pulse count as equally long if their fractions of it agree to this decimal.
_DECIMALS = 15


class LinearMaps:
    """Makes the chains of schedules at a batch of points.

    Equal steps share their exponentials, which saves a third of the time of HR5 on three levels.

    Attributes
    ----------
    turning
        The rates w of a unit of detuning, which are also the angles of a unit of phase: (size,).
    """

    def __init__(
        self, form: RealForm, labels: Array, conditions: Conditions, points: Points
    ) -> None:
        self._form = form
        self._labels = labels
        self._conditions = conditions
        self._points = points
        system = conditions.system
        self._strengths: list[Values] = [1.0]  # of the clock's line, and then of each other
        if system:
            system = system._picked(by_case(conditions.cases, points.case))
            self._strengths += [line.strength for line in system.lines]
        self._m = form.projections()
        self._offsets = form.offsets(system)
        self.turning = form.rates(-self._m)
        # If only the drive knows the laser's phase, a pulse is the one at zero phase between two
        # turns, and one exponential serves all phases.
        self._covariant = form.commutes(form.others, self.turning)
        self._known: dict[Hashable, Array] = {}

    def links(
        self, schedule: Schedule, orders: Sequence[int], times: Sequence[Array] | None = None
    ) -> Iterator[Link]:
        """Yield the maps in time order. With ``times`` for each step, there is a mark at each.

        In the dark all the marks come last, which suits what commutes with a turn about z.
        """
        rows = self._form.size * math.prod(orders)
        if rows > limits.MATRIX_ROWS:
            raise InputError(
                f"method='matrix' needs {rows} rows for these levels and phonons, past the limit "
                f"of {limits.MATRIX_ROWS}. Leave out a mode, raise tolerance, or use 'mesolve'."
            )
        light_ended: Values = 0.0
        for k, step in enumerate(schedule.steps):
            if schedule.momentum and k and step.direction != schedule.steps[k - 1].direction:
                yield Link("atom", self._relabelling(step.direction))
            wanted = np.empty(0) if times is None else times[k]
            if not (step.lit and step.lasts):
                if step.lasts:
                    yield from self._dark(schedule, step)
                yield from (MARK for _ in wanted)
                continue
            phase = np.atleast_1d(step.laser_phase(self._points))
            turned = self._covariant and phase.any()
            if turned:
                yield Link("turn", phase[..., None] * self.turning)
            yield from self._pulse(schedule, orders, step, light_ended, wanted)
            if turned:
                yield Link("turn", -phase[..., None] * self.turning)
            light_ended = step.start + step.duration

    def energies(self, schedule: Schedule, step: Step, detuning: Array) -> Array:
        """Return what the detuning, the lines and the motion put on the diagonal: (..., state)."""
        energies = self._offsets - detuning[..., None] * self._m
        if schedule.momentum:  # the frame is the conjugate one, where energies change sign
            n = momenta(self._labels, self._conditions.photons, step.direction).ravel()
            energies = energies - schedule.momentum.energies(n)
        return np.asarray(energies)

    def _relabelling(self, direction: int) -> Array:
        """Return the map that keeps each level and momentum as the beam turns to ``direction``."""
        old = momenta(self._labels, self._conditions.photons, -direction)  # (level, label)
        new = momenta(self._labels, self._conditions.photons, direction)
        same_momentum = new[:, :, None, None] == old
        same_level = np.eye(len(old), dtype=bool)[:, None, :, None]
        moves = (same_momentum & same_level).reshape(old.size, old.size)
        return self._form.permutation(moves.astype(float))

    def _rates(self, field: Values, step: Step) -> list[Values]:
        """Return the coefficients of ``RealForm.others``, under a relative field."""
        if not self._form.mixed:
            return [1.0, field]
        points = self._points
        damping = jump_rates(points.t1, points.t2, points.excited_fraction)
        intensity = np.abs(field) ** (1 / step.rabi_exponent)
        return [1.0, field, *damping, 1.0, intensity]

    def _dark(self, schedule: Schedule, step: Step) -> Iterator[Link]:
        """Yield a dark time.

        If the turn by the energies commutes with the rest, it is taken in closed form. The rest
        then does not depend on the detuning, so a scan of that needs a single exponential.
        """
        form = self._form
        span = np.asarray(step.duration)[..., None]
        _, detuning = step.drive(self._points)
        turns = form.rates(self.energies(schedule, step, detuning))
        rates = self._rates(0.0, step)
        acting = form.others[[bool(np.any(rate)) for rate in rates]]
        apart = form.commutes(acting, turns)
        if apart:
            yield Link("turn", turns * span)
        if not acting.any():
            return
        key = fingerprint(step.duration) if apart else _step_key(schedule, step)
        if key not in self._known:
            generator = _combined(rates, form.others)
            if not apart:
                generator = self._with_turns(generator, turns)
            self._keep(key, exponentials.constant(generator * span[..., None]))
        yield Link("atom", self._known[key])

    def _pulse(
        self, schedule: Schedule, orders: Sequence[int], step: Step, last: Values, wanted: Array
    ) -> Iterator[Link]:
        """Yield a pulse, with marks at the times ``wanted``. The previous one ended at ``last``.

        Under heating it is cut into pieces. Each enters the eigenvectors of its own basis, evolves
        there, and leaves them.
        """
        modes = list(zip(schedule.phonons, orders, strict=True))
        cuts = [step.edges[0], step.edges[-1]]
        for phonon, order in modes:
            cuts += even_stirring(phonon, order, step.start, step.edges[0], step.edges[-1])
        pieces = list(pairwise(np.sort(np.broadcast_arrays(*cuts), axis=0)))
        marks = np.split(wanted, np.searchsorted(wanted, [begin[0] for begin, _ in pieces[1:]]))
        phase = () if self._covariant else fingerprint((step.after_dark, step.phase))
        for (begin, end), within in zip(pieces, marks, strict=True):
            span = last, step.start + begin, step.start + end
            bases = [basis_of(phonon, order, *span) for phonon, order in modes]
            place = fingerprint((schedule.phonons, *orders, *span)) if bases else ()
            key = _step_key(schedule, step), phase, place
            if bases:
                yield Link("phonons", reduce(_kron, (basis.enter for basis in bases)))
            stops = [begin, *np.clip(within[:, None], begin[0], end[0]), end]
            for k, (left, right) in enumerate(pairwise(stops)):
                if k:
                    yield MARK
                edges = np.clip(step.edges, left, right)
                yield from self._stretches(schedule, step, bases, edges, key)
            if bases:
                yield Link("phonons", reduce(_kron, (basis.leave for basis in bases)))
            last = step.start + end

    def _stretches(
        self, schedule: Schedule, step: Step, bases: list[Basis], edges: Array, key: Hashable
    ) -> Iterator[Link]:
        """Yield the exponential of each stretch between neighbouring ``edges``: (edge, point)."""
        edges = edges[np.append(True, np.diff(edges, axis=0).any(axis=1))]  # without repeats
        if len(edges) < 2:
            return
        varying = varies(step, edges) if step.shaped else [False]
        for (left, right), changes in zip(pairwise(edges), varying, strict=True):
            if step.shaped:
                stretch = key, fingerprint((left, right))
            else:  # only the length counts, and a scan may hold pulses of no duration
                fraction = (right - left) / np.where(step.duration, step.duration, 1)
                stretch = key, fingerprint(np.round(fraction, _DECIMALS))
            if stretch not in self._known:
                generator = partial(self._scaled_generator, schedule, step, bases, left, right)
                if changes:
                    shares = _MARGIN * len(schedule.steps) * len(step.edges)
                    solved = exponentials.varying(generator, self._conditions.tolerance / shares)
                else:
                    solved = exponentials.constant(generator(np.array([0.5]))[0])
                self._keep(stretch, solved)
            yield Link("both", self._known[stretch])

    def _scaled_generator(
        self,
        schedule: Schedule,
        step: Step,
        bases: list[Basis],
        left: Array,
        right: Array,
        s: Array,
    ) -> Array:
        """Return the generator times a stretch's length, at its fractions s on a new first axis."""
        span = right - left
        times = step.column(left + s[:, None] * span)
        return np.asarray(self._generator(schedule, step, bases, times) * span[:, None, None])

    def _generator(self, schedule: Schedule, step: Step, bases: list[Basis], times: Array) -> Array:
        """Return the generator in 1/s, as the module's docstring gives it, at times in a pulse."""
        form = self._form
        rabi, detuning = step.drive(self._points, times)
        phase = step.chirp(times) + np.zeros_like(times)  # every term then has the axis of time
        if not self._covariant:
            phase = phase + step.laser_phase(self._points)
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
        jumps = _jumps(bases)
        driven = sum(
            _kron(coupling, _combined(pair, drives))
            for coupling, pair, drives in zip(_couplings(bases), amounts, form.drives, strict=True)
        )
        atom = _kron(np.eye(jumps.shape[-1]), self._with_turns(rest, turns))
        return np.asarray(atom + driven + _kron(jumps, np.eye(form.size)))

    def _with_turns(self, generator: Array, turns: Array) -> Array:
        """Return a generator with the term -w·x[partner] added, for the rates w in ``turns``."""
        shape = np.broadcast_shapes(generator.shape, (*turns.shape, 1))
        total = np.broadcast_to(generator, shape).copy()
        total[..., np.arange(self._form.size), self._form.partner] -= turns
        return total

    def _keep(self, key: Hashable, matrix: Array) -> None:
        if len(self._known) >= _MOST_KEPT:
            self._known.clear()
        self._known[key] = matrix


def _step_key(schedule: Schedule, step: Step) -> Hashable:
    """Return a key that is equal for steps whose generators differ in the laser's phase alone."""
    return step.key, step.direction, fingerprint(schedule.momentum), schedule.weights.shape


def _couplings(bases: list[Basis]) -> list[Array]:
    """Return each line's diagonal matrix of couplings, on all the phonon numbers' eigenvectors."""
    by_line = zip(*((basis.coupling, *basis.line_couplings) for basis in bases), strict=True)
    return [
        reduce(_kron, (coupling.T[:, :, None] * np.eye(len(coupling)) for coupling in by_mode))
        for by_mode in by_line
    ]


def _jumps(bases: list[Basis]) -> Array:
    """Return J₁ ⊗ 1 + 1 ⊗ J₂ + ..., the generator of independent jumps of all phonon numbers."""
    ones = [np.eye(len(basis.coupling)) for basis in bases]
    terms = [[*ones[:k], basis.jumps, *ones[k + 1 :]] for k, basis in enumerate(bases)]
    return np.asarray(sum(reduce(_kron, factors) for factors in terms))


def _combined(amounts: Sequence[Values], generators: Array) -> Array:
    """Return Σ amount·generator. After the first, terms that vanish do not widen the result."""
    used = [0] + [k for k in range(1, len(amounts)) if generators[k].any() and np.any(amounts[k])]
    stacked = np.stack(np.broadcast_arrays(*(amounts[k] for k in used)), axis=-1)
    return np.tensordot(stacked, generators[used], 1)


def _kron(a: Array, b: Array) -> Array:
    """Return the Kronecker products of two stacks of matrices."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    return np.asarray(product.reshape(*product.shape[:-4], a.shape[-2] * b.shape[-2], -1))
