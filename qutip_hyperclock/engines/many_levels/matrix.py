"""Exact exponentials of the generator, for any number of levels and any constant damping.

``real_form`` writes the state as a real vector x, ``linear_maps`` turns a schedule into a chain of
maps on it, and ``links`` gives the axes of x. ``batches`` keeps the memory bounded.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from ...model.conditions import Conditions
from ...model.ensemble import Ensemble
from ...model.momentum import all_labels
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...support import checks, limits, model_warnings
from ...support.errors import InputError
from ...support.types import Array
from ..interface import Ends, Engine, Run
from ..phonons import averaging
from . import batches, given_terms, trajectories
from .linear_maps import LinearMaps
from .links import Link, beside_phonons, mark
from .real_form import RealForm

if TYPE_CHECKING:
    import qutip

# A point costs the overhead and the products of matrices, in units of erg's square pulse.
_OVERHEAD = 30
_CUBED_ROWS_PER_UNIT = 50
# Heating multiplies the rows by about this.
_USUAL_ORDER = 5

# Seconds on one core, good to about a factor of three: for the Python around one exponential, and
# for a product of matrices, by itself and for each of its rows cubed.
_EXPONENTIAL_SECONDS = 3e-4
_PRODUCT_SECONDS = 3e-7
_CUBED_ROW_SECONDS = 8e-11
# An exponential takes about this many products, and that of a shaped pulse is this much dearer.
_PRODUCTS = 20
_SHAPED_FACTOR = 20


class Matrix(Engine):
    """Batched matrix exponentials, on a ket where nothing damps it."""

    name = "matrix"

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        # Building these for every batch would make a lock point take 1.6 times as long.
        self._forms: dict[tuple[int, bool], RealForm] = {}

    def refusal(self) -> str:
        if self.conditions.options:
            return "cannot use options="
        if self._rows > limits.MATRIX_ROWS:
            return f"needs matrices of {self._rows} rows, past the limit of {limits.MATRIX_ROWS}"
        if self._own is None:
            return "needs c_ops that are constant, and keep ρ Hermitian"
        return ""

    def cost(self) -> float:
        rows = self._rows * _USUAL_ORDER if self.conditions.heated else self._rows
        return _OVERHEAD + rows**3 / _CUBED_ROWS_PER_UNIT

    def width(self, schedule: Schedule) -> int:
        return averaging.width(schedule, self.conditions)

    def _refuse_schedule(self, schedule: Schedule, point: Points) -> None:
        self._size(*averaging.reduced(schedule, self.conditions))

    def seconds(self, ensemble: Ensemble, point: Points, outputs: int = 1) -> float:
        with model_warnings.held():  # solving gives them
            schedule, orders = averaging.reduced(ensemble.at(point), self.conditions)
        product = _PRODUCT_SECONDS + _CUBED_ROW_SECONDS * self._size(schedule, orders) ** 3
        exponential = _EXPONENTIAL_SECONDS + schedule.weights.size * _PRODUCTS * product
        # Outputs that are evenly spaced share their exponentials, but others do not.
        count = 0.0
        for step in schedule.steps:
            stretches = len(step.edges) - 1 + outputs / len(schedule.steps)
            count += _SHAPED_FACTOR * stretches if step.shaped else stretches
        return count * exponential

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        first = points.take(slice(1))
        counts = []
        for ensemble, _ in runs:
            schedule, orders = averaging.reduced(ensemble.at(first), self.conditions)
            counts.append(batches.points_at_once(schedule, self._size(schedule, orders)))
        results = [np.zeros(points.size) for _ in runs]
        for where, some in batches.of_points(points, counts):
            maps: dict[tuple[int, ...], LinearMaps] = {}  # runs with equal labels share theirs
            # The runs go through the parts of their averages side by side, for the same reason.
            for parts in zip_longest(*(self._parts(ensemble.at(some)) for ensemble, _ in runs)):
                for part, (_, initial), result in zip(parts, runs, results, strict=True):
                    if part is None:
                        continue
                    schedule, orders = part
                    form, labels = self._form(schedule, mixed=self._mixed)
                    key = tuple(labels)
                    if key not in maps:
                        maps[key] = LinearMaps(form, labels, self.conditions, some)
                    start = self._start(form, initial)
                    x = _run(form, maps[key].links(schedule, orders), start, orders)
                    held = x[..., 0] if form.mixed else self._squared(x, start)
                    population = np.einsum("...i,i->...", held, form.members(final))
                    result[where] += schedule.average(population)
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        parts = self._parts(ensemble.at(point))
        return np.asarray(sum(self._propagator(*part, point) for part in parts))

    def _propagator(self, schedule: Schedule, orders: Sequence[int], point: Points) -> Array:
        """Return what one part of an average adds to ``propagator``."""
        form, labels = self._form(schedule, mixed=self._mixed)
        links = LinearMaps(form, labels, self.conditions, point).links(schedule, orders)
        count = form.levels
        if form.mixed or schedule.random:
            checks.superoperator_size(count)
        # images[a, b, c, d] is the element (a, b) of what becomes of |c><d|.
        if form.mixed:
            # Column (c, d) starts from ((1 + i)|c><d| + (1 - i)|d><c|)/2, whose x is a unit vector.
            units = np.eye(count**2).reshape(-1, count, count)
            x = _run(form, links, np.hstack([form.density(unit) for unit in units]), orders)
            ends = _mean(schedule, form.matrices(x), 3).reshape([count] * 4)
            images = ((1 - 1j) * ends + (1 + 1j) * ends.swapaxes(2, 3)) / 2
        else:
            u = form.amplitudes(_run(form, links, form.kets(np.eye(count)), orders))
            if not schedule.random:
                return np.asarray(u.reshape(count, count))
            # U ρ U†, traced over the label k of momentum.
            images = _mean(schedule, np.einsum("...akc,...bkd->...abcd", u, u.conj()), 4)
        return np.asarray(images.transpose(1, 0, 3, 2).reshape(count**2, -1))

    def channel(self, ensemble: Ensemble, point: Points) -> "qutip.Qobj":
        import qutip

        solved, dims = self.propagator(ensemble, point), [self.conditions.dims] * 2
        is_unitary = len(solved) == math.prod(self.conditions.dims)
        return qutip.Qobj(solved, dims if is_unitary else [dims] * 2)

    def states(
        self,
        ensemble: Ensemble,
        point: Points,
        start: "qutip.Qobj | dict[int, float]",
        times: Array,
        *,
        own_times: bool,
    ) -> "Iterator[qutip.Qobj]":
        import qutip

        dims, whole = self.conditions.dims, ensemble.at(point)
        first = trajectories.start_of(start, self.conditions)
        is_ket = first.is_ket and not (self._damped or whole.random)
        *earlier, last = (
            self._trajectory(*part, point, first, times, is_ket=is_ket)
            for part in self._parts(whole)
        )
        # The parts of an average take turns, so that only one holds its matrices at a time.
        totals = sum(
            (np.array(list(part)) for part in earlier), np.zeros(len(times))[:, None, None]
        )
        for total, state in zip(totals, last, strict=True):
            yield qutip.Qobj(total + state, [dims, [1] * len(dims) if is_ket else dims])

    def _trajectory(
        self,
        schedule: Schedule,
        orders: Sequence[int],
        point: Points,
        start: trajectories.Start,
        times: Array,
        *,
        is_ket: bool,
    ) -> Iterator[Array]:
        """Yield the ket at each time, or what one part of an average adds to ρ."""
        form, labels = self._form(schedule, mixed=self._damped or bool(orders))
        maps = LinearMaps(form, labels, self.conditions, point, exact_times=True)
        links = maps.links(schedule, orders, trajectories.by_step(schedule, times))
        if not schedule.steps:
            links = (mark() for _ in times)
        first, trace = start.x(form), start.trace
        for x in trajectories.at_marks(form, links, first, orders):
            if is_ket:
                self._squared(x, first)
                yield form.amplitudes(x).reshape(-1, 1)
            else:
                matrices = trajectories.density_matrices(form, x, start)
                if not form.mixed:  # they come from kets
                    self._warn_of_rounding(np.einsum("...ii", matrices).real - trace)
                yield _mean(schedule, matrices, 2)

    def arms(self, schedule: Schedule, points: Points) -> tuple[Array, Array, Array]:
        if self._mixed:
            raise InputError("system has collapse operators, so it has no amplitudes to decompose.")
        form, labels = self._form(schedule, mixed=False)
        maps = LinearMaps(form, labels, self.conditions, points)

        def unitary(steps: tuple[Step, ...]) -> Array:
            links = maps.links(Schedule(steps, schedule.weights), ())
            x = _run(form, links, form.kets(np.eye(form.levels)), ())
            return form.amplitudes(x)[..., 0, :]

        before, dark, after = schedule.split()
        _, detuning = dark.drive(points)
        energies = maps.generators.energies(schedule.momentum, dark, detuning)
        energies = energies + given_terms.energies(self.conditions)
        angles = -energies * np.asarray(dark.duration)[..., None]
        return unitary(before), angles, unitary(after)

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        """Run the state x forwards and the measurement m backwards, and pair them at each time.

        P is m·x at every time. A brief detuning adds -w·x[partner]·δ dt to x, where w is
        ``Generators.turning``, so the response is -m·(w·x[partner]).
        """
        initial, counted = ends
        schedule, orders = averaging.reduced(schedule, self.conditions)
        form, labels = self._form(schedule, mixed=True)
        _checked_rows(form, orders)
        maps = LinearMaps(form, labels, self.conditions, point)
        turning = maps.generators.turning
        if not form.commutes(np.delete(form.others, form.IN_LIGHT, axis=0), turning):
            raise InputError(
                "system mixes the clock's levels in the dark, where a sensitivity function is "
                "taken to be constant. Use lines, or terms that leave the levels apart."
            )
        links = list(maps.links(schedule, orders, times))
        x = beside_phonons(self._start(form, initial), orders)
        changes = []
        for link in links:
            x = link.apply(x, form.partner)
            if link.kind == "mark":
                changes.append(-turning[:, None] * x[..., form.partner, :])
        measured = sum(chance * form.members(level) for level, chance in counted.items())
        m = beside_phonons(np.reshape(measured, (-1, 1)), orders)
        values = []
        for link in reversed(links):
            m = link.apply(m, form.partner, backwards=True)
            if link.kind == "mark":
                values.append(_mean(schedule, (m * changes.pop()).sum(axis=(-1, -2, -3)), 0))
        firsts = np.cumsum([len(some) for some in times[:-1]], dtype=int)
        return np.split(np.array(values[::-1]), firsts)

    @cached_property
    def _damped(self) -> bool:
        """Whether any collapse operator acts on the system."""
        conditions, system = self.conditions, self.conditions.system
        if system and any(jump.full().any() for jump in (*system.c_ops, *system.light_c_ops)):
            return True
        return conditions.damped or bool(conditions.c_ops)

    @property
    def _mixed(self) -> bool:
        """Whether the state must be a density matrix."""
        return self._damped or self.conditions.heated

    @property
    def _rows(self) -> int:
        """The size of x for the levels alone, without momenta or phonons."""
        levels = math.prod(self.conditions.dims)
        return levels**2 if self._mixed else 2 * levels

    @cached_property
    def _own(self) -> list[Array] | None:
        """The user's ``c_ops`` as superoperators, or None if they cannot be used."""
        return given_terms.superoperators(self.conditions)

    def _form(self, schedule: Schedule, *, mixed: bool) -> tuple[RealForm, Array]:
        """Return the generators that a schedule needs, and its labels of momentum."""
        conditions = self.conditions
        radians = conditions.system_radians
        if radians > limits.MATRIX_RADIANS:
            raise InputError(
                f"system turns or damps a level by {radians:.3g} rad, past the limit of "
                f"{limits.MATRIX_RADIANS:g}. Replace that level by its light shift."
            )
        directions = [step.direction for step in schedule.steps] if schedule.momentum else []
        labels = all_labels(directions, conditions.photons)
        states = len(conditions.photons) * len(labels)
        if mixed and states**2 > limits.MATRIX_ROWS:
            raise InputError(
                f"method='matrix' needs {states**2} rows for these levels and momenta, past the "
                f"limit of {limits.MATRIX_ROWS}. Use method='mesolve'."
            )
        key = len(labels), mixed
        if key not in self._forms:
            self._forms[key] = RealForm(conditions, self._own or [], len(labels), mixed=mixed)
        return self._forms[key], labels

    def _start(self, form: RealForm, level: int) -> Array:
        """Return the atom in one level: (component, column)."""
        return trajectories.start_of({level: 1.0}, self.conditions).x(form)

    def _squared(self, x: Array, start: Array) -> Array:
        """Return the square of each component, summed over the kets: (..., component)."""
        squares: Array = np.einsum("...ij,...ij->...i", x, x)
        self._warn_of_rounding(squares.sum(axis=-1) - (start**2).sum())
        return squares

    def _warn_of_rounding(self, changes: Array) -> None:
        """Warn if any of these changes of the total probability exceeds the tolerance."""
        lost = np.abs(changes).max()
        if lost > self.conditions.tolerance:
            model_warnings.warn(
                f"Rounding has changed the total probability by {lost:.0e}, since a populated "
                "level turns too fast. The probabilities are no more accurate than that.",
                topic="norm",
            )

    def _size(self, schedule: Schedule, orders: Sequence[int]) -> int:
        """Return the rows of a reduced schedule's matrices."""
        form, _ = self._form(schedule, mixed=self._mixed)
        return _checked_rows(form, orders)

    def _parts(self, schedule: Schedule) -> Iterator[tuple[Schedule, tuple[int, ...]]]:
        """Yield reduced schedules that fit in memory and whose averages add, with the orders."""
        schedule, orders = averaging.reduced(schedule, self.conditions)
        for part in batches.of_average(schedule, self._size(schedule, orders)):
            yield part, orders


def _checked_rows(form: RealForm, orders: Sequence[int]) -> int:
    """Return the size of x with the phonon numbers, if that is within the limit."""
    rows = form.size * math.prod(orders)
    if rows > limits.MATRIX_ROWS:
        raise InputError(
            f"method='matrix' needs {rows} rows for these levels and phonons, past the limit "
            f"of {limits.MATRIX_ROWS}. Leave out a mode, raise tolerance, or use 'mesolve'."
        )
    return rows


def _run(form: RealForm, links: Iterator[Link], start: Array, orders: Sequence[int]) -> Array:
    """Return the mean over any phonon numbers after a chain: (..., point, component, column)."""
    x = beside_phonons(start, orders)
    for link in links:
        x = link.apply(x, form.partner)
    return x[..., 0, :, :]


def _mean(schedule: Schedule, values: Array, axes: int) -> Array:
    """Average over the random variables at one point. The last ``axes`` are the atom's."""
    weights = schedule.weights.reshape(*schedule.weights.shape, *[1] * axes)
    weighted = values * weights
    return np.asarray(weighted.sum(axis=tuple(range(weighted.ndim - axes))))
