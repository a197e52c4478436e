"""What the layers above may ask of an engine."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..model.conditions import Conditions
from ..model.ensemble import Ensemble
from ..model.points import Points
from ..model.schedule import Schedule
from ..model.sequence import PulseSequence
from ..support import limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array

if TYPE_CHECKING:
    import qutip

Run = tuple[Ensemble, int]
"""A sequence, and the level that it starts from."""

Ends = tuple[int, dict[int, float]]
"""The level that the atom starts from, and the chance that each level is counted in P."""


class Engine(ABC):
    """A way to solve schedules under one set of conditions.

    Every engine gives probabilities and propagators. It offers any of the later tasks by
    overriding that method. All results are averaged over whatever is random.
    """

    name: ClassVar[str]
    reference: ClassVar[bool] = False
    """Whether it integrates the model as it is stated, one point at a time."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions.without_grid()
        self.alternatives: Sequence[Engine] = ()
        """For the reference, the fast engines that offer its task, with the cheapest first."""

    def offers(self, task: str) -> bool:
        """Return whether the engine has a method of its own for a task."""
        return getattr(type(self), task) is not getattr(Engine, task)

    @abstractmethod
    def refusal(self) -> str:
        """Return why the engine cannot solve its conditions, as in "cannot use c_ops=", or ""."""

    @abstractmethod
    def cost(self) -> float:
        """Return about how long a point takes, relative to a square pulse with no damping."""

    def width(self, schedule: Schedule) -> int:
        """Return how many copies of the atom the engine follows for each point."""
        return math.prod(schedule.weights.shape[:-1])

    def reaches(self, ensemble: Ensemble, point: Points) -> bool:
        """Return whether a sequence is within the engine's limits, at one point."""
        schedule = ensemble.at(point)
        try:
            with model_warnings.held():  # they are for whoever goes on to solve it
                self._refuse_schedule(schedule, point)
        except InputError:
            return False
        return True

    def _refuse_schedule(self, schedule: Schedule, point: Points) -> None:
        """Raise if ``reaches`` does not hold. Most engines resolve a pulse that varies in time."""
        self.width(schedule)
        pulses = [s for s in schedule.steps if s.lit and (s.shaped or self.conditions.heated)]
        damping = float(np.max(1 / np.minimum(point.t1, point.t2)))
        for step in pulses:
            if step.rotation(point) + damping * np.max(step.duration) > limits.SHAPED_RADIANS:
                raise InputError("A pulse turns or damps the state too far to be resolved in time.")

    def advice(self, ensemble: Ensemble, point: Points) -> str:
        """Return a sentence to end a refusal with, if one of the ``alternatives`` applies."""
        for other in self.alternatives:
            if other.reaches(ensemble, point):
                proviso = ", if you leave out options=" if self.conditions.options else ""
                return f" The engine {other.name!r} can solve this{proviso}."
        return ""

    @abstractmethod
    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        """Return the population of level ``final`` after each run, at each point."""

    @abstractmethod
    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        """Return the unitary, or the column-stacked superoperator if there is none."""

    def fringe(self, schedule: Schedule, points: Points) -> Array | None:
        """Return Z in P_gg = constant + Re[Z exp(iδT)], or None where it has no closed form."""
        return None

    def decomposition(self, schedule: Schedule, points: Points, axis: Array) -> list[Array]:
        """Return a and b of both arms, θ_m, and the elements of Eq. 5's two terms, by point."""
        raise NotImplementedError

    def arms(self, schedule: Schedule, points: Points) -> tuple[Array, Array, Array]:
        """Return the unitary before the dark time, each level's angle in it, and the one after.

        The unitaries have the axes (point, row, column), and the angles (point, level).
        """
        raise NotImplementedError

    def fringe_series(self, sequence: PulseSequence, order: int, scales: Array) -> Array:
        """Return the Taylor coefficients of Z at δ = 0 in Δ/Ω: (power, area scale)."""
        raise NotImplementedError

    def response(
        self, schedule: Schedule, ends: Ends, times: Sequence[Array], point: Points
    ) -> list[Array]:
        """Return ∂P/∂(δ dt), the effect of a brief extra detuning, at ``times`` in each step.

        Each step's ``times`` rise from 0 to its end, and include its edges.
        """
        raise NotImplementedError

    def seconds(self, ensemble: Ensemble, point: Points, outputs: int = 1) -> float:
        """Return about how long it takes to follow one state, and give it out ``outputs`` times.

        What is past a limit is refused here, before any of the work.
        """
        raise NotImplementedError

    def generator(self, schedule: Schedule, point: Points) -> "qutip.QobjEvo":
        """Return the Hamiltonian, or with dissipation the Liouvillian, in seconds."""
        raise NotImplementedError

    def channel(self, ensemble: Ensemble, point: Points) -> "qutip.Qobj":
        """Return ``propagator`` as a QuTiP object."""
        raise NotImplementedError

    def states(
        self,
        ensemble: Ensemble,
        point: Points,
        start: "qutip.Qobj | dict[int, float]",
        times: Array,
        *,
        own_times: bool,
    ) -> "Iterator[qutip.Qobj]":
        """Yield the state at each of the rising ``times``, from a state or a mixture of levels.

        With ``own_times``, the user chose them, and an array coefficient holds values at them.
        """
        raise NotImplementedError


def refuse_own_terms(conditions: Conditions) -> str:
    """Return the refusal of an engine that knows nothing of further states, or ""."""
    if conditions.quantised:
        return "cannot follow the momentum that Doppler gives this atom"
    for name in ("system", "c_ops", "options"):
        if getattr(conditions, name):
            return f"cannot use {name}="
    return ""
