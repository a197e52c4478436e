"""Exact exponentials of the generator, for any number of levels and any constant damping."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...model.ensemble import Ensemble
from ...model.momentum import all_labels
from ...model.points import Points
from ...model.schedule import Schedule
from ...support import checks, limits, model_warnings
from ...support.errors import InputError
from ...support.types import Array
from ..interface import Ends, Engine, Run
from ..phonons import averaging
from .linear_maps import LinearMaps, Link
from .real_form import RealForm

# A batch of matrices with this many elements stays in the processor's cache.
_ELEMENTS = 60_000


class Matrix(Engine):
    """Batched matrix exponentials, on a ket where nothing damps it."""

    name = "matrix"

    def refusal(self) -> str:
        if self.conditions.options:
            return "cannot use options="
        if self._rows > limits.MATRIX_ROWS:
            return f"needs matrices of {self._rows} rows, past the limit of {limits.MATRIX_ROWS}"
        return "needs c_ops that are constant, and keep ρ Hermitian" * (self._own is None)

    def cost(self) -> float:
        rows = self._rows * (5 if self.conditions.heated else 1)
        return max(30 + rows**3 / 50, 200 * self.conditions.heated)

    def width(self, schedule: Schedule) -> int:
        return averaging.width(schedule, self.conditions)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        results = [np.empty(points.size) for _ in runs]
        for part, some in self._batches([ensemble for ensemble, _ in runs], points):
            courses: dict[tuple[int, ...], LinearMaps] = {}
            for (ensemble, initial), result in zip(runs, results, strict=True):
                schedule, orders = averaging.reduced(ensemble.at(some), self.conditions)
                form, labels = self._form(schedule, mixed=self._mixed)
                if (key := tuple(labels)) not in courses:
                    courses[key] = LinearMaps(form, labels, self.conditions, some)
                start = self._start(form, initial)
                x = _run(form, courses[key].links(schedule, orders), start, orders)
                held = x[..., 0] if form.mixed else self._squared(x, start)
                result[part] = schedule.average(np.einsum("...i,i->...", held, form.members(final)))
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        schedule, orders = averaging.reduced(ensemble.at(point), self.conditions)
        form, labels = self._form(schedule, mixed=self._mixed)
        links = LinearMaps(form, labels, self.conditions, point).links(schedule, orders)
        count = form.levels
        if form.mixed or schedule.random:
            checks.superoperator_size(count)
        if form.mixed:
            # Column (a, b) starts from ((1 + i)|a><b| + (1 - i)|b><a|)/2, whose x is a unit vector.
            units = np.eye(count**2).reshape(-1, count, count)
            x = _run(form, links, np.hstack([form.density(unit) for unit in units]), orders)
            ends = _mean(schedule, form.matrices(x), 3).reshape([count] * 4)
            rows = ((1 - 1j) * ends + (1 + 1j) * ends.swapaxes(2, 3)) / 2
        else:
            u = form.amplitudes(_run(form, links, form.kets(np.eye(count)), orders))
            if not schedule.random:
                return np.asarray(u.reshape(count, count))
            rows = _mean(schedule, np.einsum("...akc,...bkd->...abcd", u, u.conj()), 4)
        return np.asarray(rows.transpose(1, 0, 3, 2).reshape(count**2, -1))

    def arms(self, schedule: Schedule, points: Points) -> tuple[Array, Array, Array]:
        if self._mixed:
            raise InputError("system has collapse operators, so it has no amplitudes to decompose.")
        form, labels = self._form(schedule, mixed=False)
        course = LinearMaps(form, labels, self.conditions, points)
        first, dark, last = schedule.split()
        system = self.conditions.system
        own = (
            system.hamiltonian.full()
            if system and system.hamiltonian is not None
            else np.zeros((1, 1))
        )
        if np.any(own - np.diag(own.diagonal())):
            raise InputError(
                "system.hamiltonian mixes the levels in the dark, so no path stays in one of them. "
                "Write the system in the basis in which that term is diagonal."
            )
        energies = course.energies(schedule, dark, dark.drive(points)[1])
        before, after = (
            _run(
                form,
                course.links(Schedule(side, schedule.weights), ()),
                form.kets(np.eye(form.levels)),
                (),
            )
            for side in (first, last)
        )
        angles = -(energies + own.diagonal().real) * np.asarray(dark.duration)[..., None]
        return form.amplitudes(before)[..., 0, :], angles, form.amplitudes(after)[..., 0, :]

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        """Run the state forwards and the measurement backwards, and pair them at each time."""
        schedule, orders = averaging.reduced(schedule, self.conditions)
        form, labels = self._form(schedule, mixed=True)
        course, (initial, counted) = LinearMaps(form, labels, self.conditions, point), ends
        if not form.commutes(np.delete(form.others, form.IN_LIGHT, axis=0), course.turning):
            raise InputError(
                "system mixes the clock's levels in the dark, where a sensitivity function is "
                "taken to be constant. Use lines, or terms that leave the levels apart."
            )
        links, changes = list(course.links(schedule, orders, times)), []
        x = _padded(self._start(form, initial), orders)
        for link in links:
            x = link.apply(x, form.partner)
            if link.kind == "mark":
                changes.append(-course.turning[:, None] * x[..., form.partner, :])
        measured = sum(chance * form.members(level) for level, chance in counted.items())
        m, values = _padded(np.reshape(measured, (-1, 1)), orders), []
        for link in reversed(links):
            m = link.apply(m, form.partner, backwards=True)
            if link.kind == "mark":
                values.append(_mean(schedule, (m * changes.pop()).sum(axis=(-1, -2, -3)), 0))
        return np.split(
            np.array(values[::-1]), np.cumsum([len(some) for some in times[:-1]], dtype=int)
        )

    @property
    def _mixed(self) -> bool:
        conditions, system = self.conditions, self.conditions.system
        jumps = conditions.c_ops or (system and (system.c_ops or system.light_c_ops))
        return bool(conditions.damped or conditions.heated or jumps)

    @property
    def _rows(self) -> int:
        levels = math.prod(self.conditions.dims)
        return levels**2 if self._mixed else 2 * levels

    @cached_property
    def _own(self) -> list[Array] | None:
        """The user's ``c_ops`` as row-stacked superoperators, or None if they cannot be used."""
        conditions, count = self.conditions, math.prod(self.conditions.dims)
        if not conditions.c_ops:
            return []
        from ...model.own_terms import dissipators, is_sampled  # these import QuTiP

        if any(map(is_sampled, conditions.c_ops)):
            return None
        found = []
        for term in dissipators(conditions.c_ops, conditions.args, conditions.dims, None):
            rows = term(0.0).full().reshape([count] * 4).transpose(1, 0, 3, 2)
            mirrored = rows.transpose(1, 0, 3, 2).conj()
            if not term.isconstant or np.abs(rows - mirrored).max() > 1e-13 * np.abs(rows).max():
                return None
            found.append(rows.reshape(count**2, -1))
        return found

    @cached_property
    def _forms(self) -> dict[tuple[int, bool], RealForm]:
        return {}

    def _form(self, schedule: Schedule, *, mixed: bool) -> tuple[RealForm, Array]:
        """Return the generators that a schedule needs, and its labels of momentum."""
        conditions, system = self.conditions, self.conditions.system
        if system and (radians := system._fastest * conditions.duration) > limits.MATRIX_RADIANS:
            raise InputError(
                f"system turns or damps a level by {radians:.3g} rad, past the limit of "
                f"{limits.MATRIX_RADIANS:g}. Replace that level by its light shift."
            )
        directions = [step.direction for step in schedule.steps if schedule.momentum]
        labels = all_labels(directions, conditions.photons)
        states = len(conditions.photons) * len(labels)
        if mixed and states**2 > limits.MATRIX_ROWS:
            raise InputError(
                f"method='matrix' needs {states**2} rows for these levels and momenta, past the "
                f"limit of {limits.MATRIX_ROWS}. Use method='mesolve'."
            )
        if (key := (len(labels), mixed)) not in self._forms:
            self._forms[key] = RealForm(conditions, self._own or [], len(labels), mixed=mixed)
        return self._forms[key], labels

    def _start(self, form: RealForm, level: int) -> Array:
        """Return the atom in one level. A mixed environment takes several kets."""
        dims, system = self.conditions.dims, self.conditions.system
        rest: Array = np.eye(math.prod(dims[1:]), 1)
        if system and system.environment is not None:
            rest = system.environment.full()
            if not system.environment.isket:
                chances, vectors = np.linalg.eigh(rest)
                rest = (vectors * np.sqrt(np.abs(chances)))[:, chances > 1e-17]
        kets = np.kron(np.eye(dims[0])[:, [level]], rest)
        return form.density(kets @ kets.conj().T) if form.mixed else form.kets(kets)

    def _squared(self, x: Array, start: Array) -> Array:
        """Return the squares of each component, summed over the kets."""
        squares: Array = np.einsum("...ij,...ij->...i", x, x)
        lost = np.abs(squares.sum(axis=-1) - (start**2).sum()).max()
        if lost > self.conditions.tolerance:
            model_warnings.warn(
                f"Rounding has changed the total probability by {lost:.0e}, since a populated "
                "level turns too fast. The probabilities are no more accurate than that.",
                topic="norm",
            )
        return squares

    def _batches(
        self, ensembles: Sequence[Ensemble], points: Points
    ) -> Iterator[tuple[slice, Points]]:
        sizes = [1]
        for ensemble in ensembles:
            schedule, orders = averaging.reduced(
                ensemble.at(points.take(slice(1))), self.conditions
            )
            rows = self._form(schedule, mixed=self._mixed)[0].size * math.prod(orders)
            sizes.append(rows**2 * schedule.weights.size)
        # Too small a batch would spend its time in Python, and not on arithmetic.
        count = max(_ELEMENTS // max(sizes), min(16, 40 * _ELEMENTS // max(sizes)), 1)
        for first in range(0, points.size, count):
            yield slice(first, first + count), points.take(slice(first, first + count))


def _padded(x: Array, orders: Sequence[int]) -> Array:
    """Return the atom's state beside thermal counters, with an axis for the points."""
    return np.asarray(np.eye(math.prod(orders), 1)[None, :, :, None] * x)


def _run(form: RealForm, links: Iterator[Link], start: Array, orders: Sequence[int]) -> Array:
    """Return the state after a chain, as the mean over any counters."""
    x = _padded(start, orders)
    for link in links:
        x = link.apply(x, form.partner)
    return x[..., 0, :, :]


def _mean(schedule: Schedule, values: Array, axes: int) -> Array:
    """Average over the random variables at one point. The last ``axes`` are the atom's."""
    weights = schedule.weights.reshape(*schedule.weights.shape, *[1] * axes)
    weighted = values * weights
    return np.asarray(weighted.sum(axis=tuple(range(weighted.ndim - axes))))
