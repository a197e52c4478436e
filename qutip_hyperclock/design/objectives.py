"""What ``for_clock`` minimises: a figure of a clock's lock points over its uncertain inputs."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..analysis.settled_loops import find_locks
from ..analysis.signals import error_signal
from ..choice.comparison import Comparison, Performance
from ..choice.monte_carlo import deviation, few_draws
from ..choice.uncertain_inputs import Inputs
from ..choice.worst_case import uncertainty_grid
from ..clock.description import Clock
from ..model.keywords import Keywords
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..protocols.paper import ramsey
from ..support import text
from ..support.errors import InputError
from ..support.types import Array
from .fringe import Candidate
from .minimax import Problem, descend, equalise
from .result import to_protocol

NAME = "designed"

# The step of a forward difference in an area, in radians.
_AREA_STEP = 1e-6


class Objective(ABC):
    """A figure in Hz, of the lock points at a fixed set of cases."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    def protocol(self, candidate: Candidate) -> Protocol:
        """Return a candidate at the clock's timing."""
        return to_protocol(candidate, self.clock.tau, self.clock.dark_time, NAME)

    @abstractmethod
    def cases(self, protocol: Protocol) -> Model:
        """Return the model of a protocol, scanned over the cases."""

    @abstractmethod
    def span(self) -> tuple[Array, Array]:
        """Return light shifts and area scales that span the likely cases."""

    @abstractmethod
    def figure(self, protocol: Protocol) -> float:
        """Return the figure, which is not finite if the clock loses its lock."""

    @abstractmethod
    def improve(self, problem: Problem, start: Candidate) -> Candidate:
        """Return a better candidate nearby."""

    @abstractmethod
    def standing(self, comparison: Comparison) -> dict[str, str]:
        """Return each protocol's figures in words, by name, with the best protocol first."""

    def verdict(self, comparison: Comparison) -> tuple[bool, str]:
        """Return whether a protocol of the catalogue does better, and a sentence that says so."""
        figures = self.standing(comparison)
        rival = next(name for name in figures if name != NAME)
        if next(iter(figures)) == NAME:
            return False, (
                f"This sequence wins on this clock, with {figures[NAME]}. "
                f"The catalogue's best, {rival}, has {figures[rival]}."
            )
        return True, (
            f"The catalogue wins on this clock: {rival} has {figures[rival]}. "
            f"This sequence has {figures[NAME]}."
        )

    def _locks(self, protocol: Protocol) -> tuple[Array, Array]:
        """Return the lock point in each case, and the slope there."""
        model = self.cases(protocol)
        *_, settled = find_locks(model.protocol, model.conditions)
        return settled.shift_hz(protocol), settled.jacobian[0, 0]

    def _shifts(self, candidate: Candidate) -> tuple[Array, Array]:
        """Return the lock points and their Jacobian, which is -(∂signal/∂area)/slope at each.

        It has the axes (case, parameter), and is left at 0 for the first area and the phases, which
        are fixed. The signal is zero at a lock point, so one more gives its forward difference.
        """
        found, slopes = self._locks(self.protocol(candidate))
        if np.isnan(found).any():
            raise InputError("The clock has no lock point.")
        jacobian = np.zeros((len(found), 2 * len(candidate.areas)))
        for index in range(1, len(candidate.areas)):
            areas = candidate.areas.copy()
            areas[index] += _AREA_STEP
            model = self.cases(self.protocol(replace(candidate, areas=areas)))
            at_locks: Keywords = model.conditions | {"detuning_hz": found}
            signal = error_signal(model.protocol, **at_locks)
            jacobian[:, index] = -signal / _AREA_STEP / slopes
        return found, jacobian


class WorstShift(Objective):
    """The largest shift within the bounds on the light shift and the area scale."""

    _GRID = (5, 3)  # light shifts, and area scales
    _STEPS = 10  # of the optimiser in one round

    def cases(self, protocol: Protocol) -> Model:
        shifts, scales = uncertainty_grid(self.clock, *self._GRID)
        return Model(
            protocol, self.clock.conditions | {"light_shift_hz": shifts, "area_scale": scales}
        )

    def span(self) -> tuple[Array, Array]:
        return uncertainty_grid(self.clock, 2, 2)

    def figure(self, protocol: Protocol) -> float:
        return float(np.abs(self._locks(protocol)[0]).max())

    def improve(self, problem: Problem, start: Candidate) -> Candidate:
        return equalise(problem, start, problem.free(start), self._shifts, steps=self._STEPS)

    def standing(self, comparison: Comparison) -> dict[str, str]:
        return {
            row.name: f"a worst shift of {_shown(row.worst_shift_hz, comparison)} "
            f"and {row.instability:.2e} at 1 s"
            for row in comparison.rows
        }


class Uncertainty(Objective):
    """The standard deviation of the shift, over a fixed set of draws of the budget's inputs."""

    _DRAWS = 64
    _STEPS = 12  # of the optimiser in one round

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._inputs = Inputs(ramsey(tau=clock.tau, dark_time=clock.dark_time), clock)
        if not self._inputs:
            raise InputError(
                "objective='budget' needs a clock with uncertainties, and this has none."
            )
        self._deviates, self._weights = few_draws(self._inputs, self._DRAWS)

    def cases(self, protocol: Protocol) -> Model:
        return self._inputs.varied(self._deviates, Model(protocol, self.clock.conditions))

    def span(self) -> tuple[Array, Array]:
        drawn = self._inputs.varied(self._deviates).parameters

        def ends(name: str, nominal: float) -> Array:
            values = np.broadcast_to(np.asarray(drawn[name]), self._weights.shape)
            # A rectangular distribution reaches √3 standard deviations.
            reach = math.sqrt(3) * float(deviation(values, self._weights))
            return np.array([nominal - reach, nominal + reach])

        shifts = ends("light_shift_hz", self.clock.light_shift_hz)
        scales = ends("area_scale", self.clock.area_scale)
        return np.tile(shifts, 2), np.repeat(scales, 2)

    def figure(self, protocol: Protocol) -> float:
        return float(deviation(self._locks(protocol)[0], self._weights))

    def improve(self, problem: Problem, start: Candidate) -> Candidate:
        # The variance is Σ (√weight · (shift - mean))². The factor 2πT turns those errors into
        # radians, as the penalties for the limits expect.
        scale = math.tau * self.clock.dark_time * np.sqrt(self._weights)

        def errors(candidate: Candidate) -> tuple[Array, Array]:
            shifts, jacobian = self._shifts(candidate)
            centred = shifts - self._weights @ shifts
            d_centred = jacobian - self._weights @ jacobian
            return scale * centred, scale[:, None] * d_centred

        return descend(problem, start, problem.free(start), errors, steps=self._STEPS)

    def standing(self, comparison: Comparison) -> dict[str, str]:
        sigmas = {row.name: self.figure(row.protocol) for row in comparison.rows}

        def rank(row: Performance) -> tuple[bool, bool, float]:
            """Put last what cannot be locked, as the comparison does, whose order breaks ties."""
            sigma = sigmas[row.name]
            return math.isnan(sigma), row.slope_reverses, max(comparison.resolution_hz, sigma)

        return {
            row.name: f"an uncertainty of about {_shown(sigmas[row.name], comparison, 2)}"
            + (", but a slope that reverses" if row.slope_reverses else "")
            for row in sorted(comparison.rows, key=rank)
        }


OBJECTIVES: dict[str, type[Objective]] = {"worst": WorstShift, "budget": Uncertainty}


def _shown(hz: float, comparison: Comparison, digits: int = 3) -> str:
    """Return a figure in words, as 0 if it is below what the comparison resolves."""
    return text.si(0.0 if hz < comparison.resolution_hz else hz, "Hz", digits)
