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


class Mesolve(Engine):
    """Numerical integration, for any system and any collapse operators."""

    name, reference = "mesolve", True

    def refusal(self) -> str:
        return ""

    def cost(self) -> float:
        conditions = self.conditions
        radians = conditions.duration * conditions.system._fastest if conditions.system else 0.0
        work = (1 + math.prod(conditions.dims) ** 2 / 100) * (1 + radians / 50)
        return 1e4 * work * (100 if conditions.heated else 1)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        conditions, results = self.conditions, np.empty((len(runs), points.size))
        system, solver = conditions.system, None
        for k in range(points.size):
            point = points.take(slice(k, k + 1))
            if system and system._shape:
                own = system._picked(by_case(conditions.cases, point.case))
                solver = Mesolve(replace(conditions, system=own))._solver()
            solver = solver or self._solver()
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
