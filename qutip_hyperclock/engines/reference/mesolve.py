"""The reference engine: QuTiP's integrator on the model as it is stated.

QuTiP is imported on first use, so that the fast engines never wait for it to load.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.scans import by_case
from ...model.schedule import Schedule
from ...support.types import Array
from ..interface import Engine, Run

if TYPE_CHECKING:
    import qutip

    from .integrator import Solver

# The cost of a point on two levels, in units of erg's square pulse. It doubles at this many
# elements of ρ, and again at this many radians of a system's own terms.
_COST = 1e4
_ELEMENTS_TO_DOUBLE = 100
_RADIANS_TO_DOUBLE = 50
# Under heating there is a density matrix for each of about this many phonon numbers.
_PHONON_NUMBERS = 100


class Mesolve(Engine):
    """Numerical integration, for any system and any collapse operators."""

    name = "mesolve"
    reference = True

    def refusal(self) -> str:
        return ""

    def cost(self) -> float:
        conditions = self.conditions
        radians = conditions.duration * conditions.system._fastest if conditions.system else 0.0
        elements = math.prod(conditions.dims) ** 2
        cost = _COST * (1 + elements / _ELEMENTS_TO_DOUBLE) * (1 + radians / _RADIANS_TO_DOUBLE)
        return cost * _PHONON_NUMBERS if conditions.heated else cost

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        conditions, system = self.conditions, self.conditions.system
        results = np.empty((len(runs), points.size))
        solver = None
        for k in range(points.size):
            point = points.take(slice(k, k + 1))
            if system and system._shape:  # a scan of the lines has other operators at each point
                own = system._picked(by_case(conditions.cases, point.case))
                solver = Mesolve(replace(conditions, system=own))._solver()
            elif solver is None:
                solver = self._solver()
            results[:, k] = [solver.population(e, point, initial, final) for e, initial in runs]
        return list(results)

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        return np.asarray(self.channel(ensemble, point).full())

    def generator(self, schedule: Schedule, point: Points) -> "qutip.QobjEvo":
        return self._solver().generator(schedule, point)

    def channel(self, ensemble: Ensemble, point: Points) -> "qutip.Qobj":
        return self._solver().propagator(ensemble, point)

    def states(
        self,
        ensemble: Ensemble,
        point: Points,
        start: "qutip.Qobj | dict[int, float]",
        times: Array,
        *,
        own_times: bool,
    ) -> "Iterator[qutip.Qobj]":
        solver = self._solver(times if own_times else None)
        state = solver.space.mixture(start) if isinstance(start, dict) else start
        return solver.states(ensemble, point, state, times)

    def _solver(self, times: Array | None = None) -> "Solver":
        from .integrator import Solver

        return Solver(self.conditions, times)
