"""Exact exponentials of the generator, for any number of levels and any constant damping.

``real_form`` writes the state as a real vector x, ``linear_maps`` turns a schedule into a chain of
maps on it, and ``links`` gives the axes of x.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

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
from .linear_maps import LinearMaps
from .links import Link
from .real_form import RealForm

# A batch of matrices with this many elements stays in the processor's cache.
_ELEMENTS = 60_000
# A batch of fewer points would spend its time in Python, so larger matrices still come this many
# at a time, for as long as they fit in about 20 MB.
_FEWEST_POINTS = 16
_MOST_ELEMENTS = 2_400_000

# A point costs the overhead and the products of matrices, in units of erg's square pulse.
_OVERHEAD = 30
_CUBED_ROWS_PER_UNIT = 50
# Heating multiplies the rows by about this.
_USUAL_ORDER = 5

# A superoperator keeps ρ Hermitian if it equals its mirror image to this part of its largest entry.
_HERMITIAN = 1e-13
# A state of the environment with a smaller chance is rounding error.
_NO_CHANCE = 1e-17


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

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        results = [np.empty(points.size) for _ in runs]
        for part, some in self._batches([ensemble for ensemble, _ in runs], points):
            maps: dict[tuple[int, ...], LinearMaps] = {}  # runs with equal labels share theirs
            for (ensemble, initial), result in zip(runs, results, strict=True):
                schedule, orders = averaging.reduced(ensemble.at(some), self.conditions)
                form, labels = self._form(schedule, mixed=self._mixed)
                key = tuple(labels)
                if key not in maps:
                    maps[key] = LinearMaps(form, labels, self.conditions, some)
                start = self._start(form, initial)
                x = _run(form, maps[key].links(schedule, orders), start, orders)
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
        energies = maps.energies(schedule, dark, detuning) + self._own_energies()
        angles = -energies * np.asarray(dark.duration)[..., None]
        return unitary(before), angles, unitary(after)

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        """Run the state x forwards and the measurement m backwards, and pair them at each time.

        P is m·x at every time. A brief detuning adds -w·x[partner]·δ dt to x, where w is
        ``LinearMaps.turning``, so the response is -m·(w·x[partner]).
        """
        initial, counted = ends
        schedule, orders = averaging.reduced(schedule, self.conditions)
        form, labels = self._form(schedule, mixed=True)
        maps = LinearMaps(form, labels, self.conditions, point)
        if not form.commutes(np.delete(form.others, form.IN_LIGHT, axis=0), maps.turning):
            raise InputError(
                "system mixes the clock's levels in the dark, where a sensitivity function is "
                "taken to be constant. Use lines, or terms that leave the levels apart."
            )
        links = list(maps.links(schedule, orders, times))
        x = _beside_phonons(self._start(form, initial), orders)
        changes = []
        for link in links:
            x = link.apply(x, form.partner)
            if link.kind == "mark":
                changes.append(-maps.turning[:, None] * x[..., form.partner, :])
        measured = sum(chance * form.members(level) for level, chance in counted.items())
        m = _beside_phonons(np.reshape(measured, (-1, 1)), orders)
        values = []
        for link in reversed(links):
            m = link.apply(m, form.partner, backwards=True)
            if link.kind == "mark":
                values.append(_mean(schedule, (m * changes.pop()).sum(axis=(-1, -2, -3)), 0))
        firsts = np.cumsum([len(some) for some in times[:-1]], dtype=int)
        return np.split(np.array(values[::-1]), firsts)

    @property
    def _mixed(self) -> bool:
        """Whether the state must be a density matrix."""
        conditions, system = self.conditions, self.conditions.system
        if system and (system.c_ops or system.light_c_ops):
            return True
        return conditions.damped or conditions.heated or bool(conditions.c_ops)

    @property
    def _rows(self) -> int:
        """The size of x for the levels alone, without momenta or phonons."""
        levels = math.prod(self.conditions.dims)
        return levels**2 if self._mixed else 2 * levels

    @cached_property
    def _own(self) -> list[Array] | None:
        """The user's ``c_ops`` as row-stacked superoperators, or None if they cannot be used."""
        conditions = self.conditions
        if not conditions.c_ops:
            return []
        from ...model.own_terms import dissipators, is_sampled  # these import QuTiP

        if any(map(is_sampled, conditions.c_ops)):
            return None
        count = math.prod(conditions.dims)
        found = []
        for term in dissipators(conditions.c_ops, conditions.args, conditions.dims, None):
            rows = term(0.0).full().reshape([count] * 4).transpose(1, 0, 3, 2)
            mirrored = rows.transpose(1, 0, 3, 2).conj()
            asymmetry = np.abs(rows - mirrored).max()
            if not term.isconstant or asymmetry > _HERMITIAN * np.abs(rows).max():
                return None
            found.append(rows.reshape(count**2, -1))
        return found

    def _own_energies(self) -> Array:
        """Return the diagonal of the system's Hamiltonian, which must have nothing else."""
        system = self.conditions.system
        if system is None or system.hamiltonian is None:
            return np.zeros(1)
        hamiltonian = system.hamiltonian.full()
        if np.any(hamiltonian - np.diag(hamiltonian.diagonal())):
            raise InputError(
                "system.hamiltonian mixes the levels in the dark, so no path stays in one of them. "
                "Write the system in the basis in which that term is diagonal."
            )
        return np.asarray(hamiltonian.diagonal().real)

    def _form(self, schedule: Schedule, *, mixed: bool) -> tuple[RealForm, Array]:
        """Return the generators that a schedule needs, and its labels of momentum."""
        conditions, system = self.conditions, self.conditions.system
        radians = system._fastest * conditions.duration if system else 0.0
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
        """Return the atom in one level: (component, column).

        A mixed environment Σ p·|v><v| takes a ket √p·|v> for each of its states.
        """
        dims, system = self.conditions.dims, self.conditions.system
        environment: Array = np.eye(math.prod(dims[1:]), 1)
        if system and system.environment is not None:
            environment = system.environment.full()
            if not system.environment.isket:
                chances, vectors = np.linalg.eigh(environment)
                occupied = chances > _NO_CHANCE
                environment = vectors[:, occupied] * np.sqrt(chances[occupied])
        kets = np.kron(np.eye(dims[0])[:, [level]], environment)
        return form.density(kets @ kets.conj().T) if form.mixed else form.kets(kets)

    def _squared(self, x: Array, start: Array) -> Array:
        """Return the square of each component, summed over the kets: (..., component)."""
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
        """Yield the points a few at a time, going by the size of the first one's matrices."""
        elements = 1
        for ensemble in ensembles:
            first_point = ensemble.at(points.take(slice(1)))
            schedule, orders = averaging.reduced(first_point, self.conditions)
            form, _ = self._form(schedule, mixed=self._mixed)
            rows = form.size * math.prod(orders)
            elements = max(elements, rows**2 * schedule.weights.size)
        fewest = min(_FEWEST_POINTS, _MOST_ELEMENTS // elements)
        count = max(_ELEMENTS // elements, fewest, 1)
        for first in range(0, points.size, count):
            part = slice(first, first + count)
            yield part, points.take(part)


def _beside_phonons(x: Array, orders: Sequence[int]) -> Array:
    """Return the atom's x as b_0 of thermal phonon numbers: (1, polynomial, component, column)."""
    return np.asarray(np.eye(math.prod(orders), 1)[None, :, :, None] * x)


def _run(form: RealForm, links: Iterator[Link], start: Array, orders: Sequence[int]) -> Array:
    """Return the mean over any phonon numbers after a chain: (..., point, component, column)."""
    x = _beside_phonons(start, orders)
    for link in links:
        x = link.apply(x, form.partner)
    return x[..., 0, :, :]


def _mean(schedule: Schedule, values: Array, axes: int) -> Array:
    """Average over the random variables at one point. The last ``axes`` are the atom's."""
    weights = schedule.weights.reshape(*schedule.weights.shape, *[1] * axes)
    weighted = values * weights
    return np.asarray(weighted.sum(axis=tuple(range(weighted.ndim - axes))))
