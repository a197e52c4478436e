"""The reference engine: QuTiP's integrator on the model as it is stated.

QuTiP is imported on first use, so that the fast engines never wait for it to load.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.scans import by_case
from ...model.schedule import Schedule
from ...support import model_warnings
from ...support.errors import InputError
from ...support.progress import Progress
from ...support.types import Array
from ..interface import Engine, Run
from .workload import OUTPUT_SECONDS, TooMuchWorkError, Workload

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
        radians = conditions.system_radians
        elements = math.prod(conditions.dims) ** 2
        cost = _COST * (1 + elements / _ELEMENTS_TO_DOUBLE) * (1 + radians / _RADIANS_TO_DOUBLE)
        return cost * _PHONON_NUMBERS if conditions.heated else cost

    def seconds(self, ensemble: Ensemble, point: Points, outputs: int = 1) -> float:
        workloads, members = self.workloads(ensemble, point)
        return members * (sum(work.seconds for work in workloads) + outputs * OUTPUT_SECONDS)

    def workloads(self, ensemble: Ensemble, point: Points) -> tuple[list[Workload], int]:
        """Return the work in each stretch of one member of an average, and how many there are."""
        schedule = ensemble.at(point)
        _, first = next(ensemble.members(point))
        with model_warnings.held():  # solving gives them
            workloads = self._solver().workloads(first, point)
        return workloads, schedule.weights.size // first.weights.size

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        conditions, system = self.conditions, self.conditions.system
        results = np.empty((len(runs), points.size))
        solver = None
        with Progress(None, results.size) as progress:
            for k in range(points.size):
                point = points.take(slice(k, k + 1))
                if system and system._shape:  # each point of a scan of the lines has its operators
                    own = system._picked(by_case(conditions.cases, point.case))
                    solver = type(self)(replace(conditions, system=own))._solver()
                elif solver is None:
                    solver = self._solver()
                for row, (ensemble, initial) in enumerate(runs):
                    with self._advising(ensemble, point):
                        results[row, k] = solver.population(ensemble, point, initial, final)
                    progress.update()
        return list(results)

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        return np.asarray(self.channel(ensemble, point).full())

    def generator(self, schedule: Schedule, point: Points) -> "qutip.QobjEvo":
        return self._solver().generator(schedule, point)

    def channel(self, ensemble: Ensemble, point: Points) -> "qutip.Qobj":
        solver = self._solver()
        with self._advising(ensemble, point):
            return solver.propagator(ensemble, point)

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
        with self._advising(ensemble, point):
            yield from solver.states(ensemble, point, state, times)

    @contextmanager
    def _advising(self, ensemble: Ensemble, point: Points) -> Iterator[None]:
        """Add to a refusal of too much work which other engine can do it, if one can."""
        try:
            yield
        except TooMuchWorkError as error:
            raise InputError(f"{error}{self.advice(ensemble, point)}") from None

    def _solver(self, times: Array | None = None) -> "Solver":
        from .integrator import Solver

        return Solver(self.conditions, times)


class DressedMesolve(Mesolve):
    """The same integration, once the turns of far levels are taken out by a change of basis.

    It is the second path of a cross-check where ``Mesolve`` is too slow, and no choice of a user's.
    """

    name = "dressed mesolve"

    def _solver(self, times: Array | None = None) -> "Solver":
        from .dressed_integrator import DressedSolver

        return DressedSolver(self.conditions, times)
