"""A spin above 1/2 under heating. Between jumps it only turns, but their mean needs its ρ.

The matrix engine can solve the same model. But it exponentiates the whole generator, which for
one warm mode takes 15 times as long at J = 5/2, and is past its limit on rows at J = 9/2.
"""

from collections.abc import Sequence
from functools import reduce
from operator import call

import numpy as np

from ...model.conditions import Conditions
from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...support.types import Array, Values
from ..interface import Run
from ..phonons import averaging
from ..phonons.dynamics import Dynamics, LinearMap
from ..phonons.heated_atom import HeatedAtom


class HeatedSpin:
    """Three tasks of an ``Engine``, for schedules in which some phonon number jumps."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._levels = conditions.dims[0]

    def width(self, schedule: Schedule) -> int:
        """Return the copies of the atom for each point, where each element of ρ counts as one."""
        return self._levels**2 * averaging.width(schedule, self._conditions)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        """Return the population of level ``final`` after each run, at each point."""
        results = []
        for ensemble, initial in runs:
            start = np.zeros((self._levels, self._levels), complex)
            start[initial, initial] = 1
            results.append(self._atom(ensemble, points).run(start)[final, final].real)
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        """Return the column-stacked superoperator, whose columns are the fates of each |i><j|."""
        atom = self._atom(ensemble, point)
        columns = []
        for unit in np.eye(self._levels**2, dtype=complex):
            start = unit.reshape(self._levels, self._levels, order="F")
            columns.append(atom.run(start).ravel("F"))
        return np.transpose(columns)

    def _atom(self, ensemble: Ensemble, points: Points) -> HeatedAtom:
        schedule, orders = averaging.reduced(ensemble.at(points), self._conditions)
        dynamics = _VonNeumann(self._conditions.spin, points, len(orders) + schedule.weights.ndim)
        return HeatedAtom(schedule, orders, points, dynamics, self._conditions.tolerance)


class _VonNeumann(Dynamics):
    """dρ/dt = i[Ωx·Jx + Ωy·Jy + δ·Jz, ρ], for ρ with the axes (row, column) and ``rank`` more."""

    def __init__(self, spin: float, points: Points, rank: int) -> None:
        self.speed = 2 * spin
        self._points = points
        m = (spin - np.arange(round(2 * spin) + 1)).reshape(-1, *[1] * rank)
        self._raising = np.sqrt(spin * (spin + 1) - m[1:] * m[:-1])  # <m + 1|J₊|m>
        self._splitting = m[:, None] - m  # the row's m less the column's

    def generator(
        self, x: Array, y: Array, z: Array, span: Array, *, backwards: bool = False
    ) -> LinearMap:
        commutators = list(map(self._commutator, x, y, z))

        def total(states: Array) -> Array:
            return reduce(np.add, map(call, commutators, states))

        return total

    def _commutator(self, x: Array, y: Array, z: Array) -> LinearMap:
        """Return the map ρ → i[x·Jx + y·Jy + z·Jz, ρ]."""
        # The diagonals of K = i(Ωx·Jx + Ωy·Jy) above and below the main one.
        up = 0.5j * (x - 1j * y) * self._raising
        down = 0.5j * (x + 1j * y) * self._raising
        beats = 1j * z * self._splitting

        def commutator(rho: Array) -> Array:
            change: Array = beats * rho
            change[:-1] += up[:, None] * rho[1:]  # K ρ
            change[1:] += down[:, None] * rho[:-1]
            change[:, 1:] -= up * rho[:, :-1]  # -ρ K
            change[:, :-1] -= down * rho[:, 1:]
            return change

        return commutator

    def turn(self, state: Array, angle: Values) -> Array:
        splitting = self._splitting.reshape(*state.shape[:2], *[1] * (state.ndim - 2))
        return np.asarray(state * np.exp(1j * angle * splitting))

    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        _, detuning = step.drive(self._points)
        return self.turn(state, detuning * step.duration)
