"""An engine bound to checked conditions, and scans of it over a grid of points."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Literal

import numpy as np

from .. import engines
from ..model.conditions import Conditions
from ..model.ensemble import Ensemble
from ..model.points import Points
from ..model.protocol import Level, Shot
from ..model.scans import by_case
from ..model.sequence import PulseSequence
from ..support import limits, model_warnings, tasks
from ..support.errors import InputError
from ..support.types import Array, Values
from . import validity

FRINGE_FLOOR = 1e-8
"""A signal smaller than this is not told from the numerical error of every engine."""

# Temporaries of this many points stay in the processor's cache.
_BLOCK = 8000
# An average that must be refined is tried on this many points, before all of a batch.
_SCOUTS = 4


class Experiment:
    """Sequences under checked conditions, with the engine that does a task on them."""

    def __init__(
        self,
        conditions: Conditions,
        sequences: Iterable[PulseSequence],
        task: str = "probabilities",
    ) -> None:
        distinct = list(dict.fromkeys(sequences))
        conditions = conditions.solving(distinct)
        self.conditions, self.engine = conditions, engines.choose(conditions, task)
        self.ensembles: dict[PulseSequence, Ensemble] = {}
        for sequence in distinct:
            validity.refuse_lost_phase(sequence, conditions)
            self.ensembles[sequence] = Ensemble(sequence, conditions)
            validity.refuse_lost_phase_in(self.ensembles[sequence], conditions)
        validity.warn_of_emission(conditions)
        validity.warn_of_unplaced_levels(distinct, conditions)
        self._finer: Experiment | None = None
        self._width, self._has_counters = 1, False
        self._measure_width()

    def _measure_width(self) -> None:
        """Find how many copies of the atom the engine follows for each point."""
        conditions = self.conditions
        if conditions.imperfections and (count := math.prod(conditions.cases)):
            some = np.unique(np.linspace(0, count - 1, 5).astype(int))
            schedules = [
                e.at(replace(conditions.extremes, case=some)) for e in self.ensembles.values()
            ]
            self._width = max(map(self.engine.width, schedules))
            self._has_counters = any(schedule.phonons for schedule in schedules)

    def refined(self) -> "Experiment":
        """Return the experiment in which every average takes more values, and other ones."""
        if self._finer is None:
            finer = self._with({sequence: e.refined() for sequence, e in self.ensembles.items()})
            finer._measure_width()
            self._finer = finer
        return self._finer

    @property
    def _needs_refining(self) -> bool:
        """Whether the error of its averages is known only from refining them."""
        ensembles = self.ensembles.values()
        if not self.conditions.imperfections or self.conditions.averages_are_bounded:
            return False
        if any(ensemble.rough for ensemble in ensembles):
            return False
        reduces_counters = self._has_counters and not self.engine.reference
        return reduces_counters or any(ensemble.has_variables for ensemble in ensembles)

    def converged(self, solve: Callable[["Experiment"], Array]) -> "Experiment":
        """Return the experiment with averages that are long enough for what ``solve`` gives."""
        return self._refine(solve)[0] if self._needs_refining else self

    def converged_for(self, shot: Shot, points: Points) -> "Experiment":
        """Return the experiment with averages that suit a shot's P_g, its slope and its square."""
        if not self._needs_refining:
            return self
        return self.converged(lambda trial: trial._averaged([shot], points, "g")).refined()

    def _refine(self, solve: Callable[["Experiment"], Array]) -> tuple["Experiment", Array]:
        """Refine the averages until the result stops changing.

        Return the last experiment but one, which that change shows to be good, and the last result.
        """
        experiment, result, change = self, solve(self), math.inf
        for _ in range(limits.REFINEMENTS):
            try:
                better = solve(experiment.refined())
            except InputError:  # a longer average would be past a limit
                break
            change, result = float(np.abs(better - result).max(initial=0)), better
            if change <= self.conditions.tolerance:
                return experiment, result
            experiment = experiment.refined()
        error = f"about {change:.0e}" if math.isfinite(change) else "an unknown error"
        model_warnings.warn(
            f"The average over the imperfections reached its limit before it converged, so it is "
            f"good to {error}, and not to tolerance={self.conditions.tolerance:g}. Use weaker "
            "noise or fewer kinds of it, or raise tolerance.",
            topic="average not converged",
        )
        return experiment, result

    def central(self) -> "Experiment":
        """Return the experiment with every Gaussian variable at its mean."""
        return self._with({sequence: e.central() for sequence, e in self.ensembles.items()})

    def shots(self, shot: Shot, points: Points) -> "list[tuple[float, Experiment]]":
        """Return what single runs of a shot meet near some points, with the chance of each."""
        ensemble = self.converged_for(shot, points).ensembles[shot.sequence]
        return [(weight, self._with({shot.sequence: met})) for weight, met in ensemble.shots()]

    def _with(self, ensembles: dict[PulseSequence, Ensemble]) -> "Experiment":
        other = copy(self)
        other.ensembles, other._finer = ensembles, None
        return other

    def at(self, value: Values, points: Points) -> Values:
        """Return a number of the protocol, which may be scanned, at each point."""
        return by_case(self.conditions.cases, points.case)(value)

    def probabilities(self, shots: Sequence[Shot], points: Points, final: Level = "g") -> Array:
        """Return the population of ``final`` that the detector reports: (shot, point)."""
        if not self._needs_refining:
            return self._averaged(shots, points, final)
        start = self
        if points.size > 4 * _SCOUTS:
            scouts = points.take(np.linspace(0, points.size - 1, _SCOUTS).astype(int))
            with model_warnings.held():  # the whole batch gives them again
                start = self.converged(lambda trial: trial._averaged(shots, scouts, final))
        return start._refine(lambda trial: trial._averaged(shots, points, final))[1]

    def _averaged(self, shots: Sequence[Shot], points: Points, final: Level) -> Array:
        """Return ``probabilities``, on the rules as they stand."""
        result = np.zeros((len(shots), points.size))
        size = max(min(_BLOCK, 8 * _BLOCK // self._width), 16)
        for start in range(0, points.size, size):
            part = slice(start, start + size)
            some = points.take(part)
            origins = [
                (row, (self.ensembles[shot.sequence], level), chance)
                for row, shot in zip(result, shots, strict=True)
                for level, chance in self.prepared(shot.initial, some).items()
            ]
            for level, counted in self.counted(final, some).items():
                solved = self.engine.probabilities([run for _, run, _ in origins], level, some)
                for (row, _, chance), values in zip(origins, solved, strict=True):
                    row[part] += (chance * counted) * values
        return result

    def prepared(self, level: Level, points: Points) -> dict[int, Values]:
        """Return the chance of starting in each level, for an atom that is meant for ``level``."""
        meant = self.conditions.index("initial", level)
        swaps = self._swaps("preparation", points)
        return {to: p for (source, to), p in swaps.items() if source == meant} or {meant: 1.0}

    def counted(self, level: Level, points: Points) -> dict[int, Values]:
        """Return the chance that an atom in each level is counted as being in ``level``."""
        read = self.conditions.index("final", level)
        swaps = self._swaps("detection", points)
        return {source: p for (source, to), p in swaps.items() if to == read} or {read: 1.0}

    def _swaps(
        self, stage: Literal["preparation", "detection"], points: Points
    ) -> dict[tuple[int, int], Values]:
        """Return the chance that each clock level is taken for each, or nothing if none ever is."""
        up, down = 0.0, 0.0
        for item in self.conditions.imperfections:
            a, b = (self.at(chance, points) for chance in item._swaps(stage))
            up, down = up * (1 - b) + (1 - up) * a, down * (1 - a) + (1 - down) * b
        if not (np.count_nonzero(up) or np.count_nonzero(down)):
            return {}
        g, e = (self.conditions.index("level", name) for name in "ge")
        return {(g, g): 1 - up, (g, e): up, (e, g): down, (e, e): 1 - down}

    def signal(self, shots: Sequence[Shot], points: Points) -> Array:
        """Return the error signal Σ weight · P_g."""
        rows = zip(shots, self.probabilities(shots, points), strict=True)
        return np.asarray(sum(self.at(shot.weight, points) * row for shot, row in rows))

    def fringe(self, sequence: PulseSequence, points: Points) -> Array:
        """Return Z in P_g = constant + Re[Z exp(iδT)], for a sequence with one dark time."""
        swapped = self._swaps("preparation", points) or self._swaps("detection", points)
        if self.engine.offers("fringe") and not (swapped or self._needs_refining):
            exact = self.engine.fringe(self.ensembles[sequence].at(points), points)
            if exact is not None:
                return exact
        # A phase step after the dark time moves the fringe as δT does, so four of them
        # measure Z from populations alone. A long ladder's higher harmonics take more.
        steps = np.linspace(0, math.tau, max(self.conditions.harmonics + 2, 4), endpoint=False)
        p = self.probabilities([Shot(sequence, 1)], points.spread("phase_step", steps))
        z = 2 * (np.exp(-1j * steps).round(15)[:, None] * p.reshape(len(steps), -1)).mean(axis=0)
        free = np.exp(-2j * np.pi * points.detuning_hz * self.at(sum(sequence.dark_times), points))
        return np.asarray(z * free)

    def scan(
        self,
        function: Callable[["Experiment", Points], Sequence[Array]],
        outputs: Sequence[type],
        keywords: Mapping[str, Any],
    ) -> list[Array]:
        """Evaluate ``function`` on the whole grid, and return an array of each type in ``outputs``.

        The blocks do not depend on the executor, so neither do the results.
        """
        shape = self.conditions.shape
        total = math.prod(shape)
        size = 1 if self.engine.reference else max(_BLOCK // self._width, 16)
        if self.engine.reference and total * self._width > limits.SOLVER_RUNS:
            raise InputError(
                f"method={self.engine.name!r} on {total * self._width} cases exceeds the limit of "
                f"{limits.SOLVER_RUNS}. Use fewer points, or a fast engine."
            )
        results: list[Array] = [np.empty(total, kind) for kind in outputs]
        light = self._with(self.ensembles)  # it is sent to a worker with every block
        light.conditions = self.conditions.without_grid()
        blocks = tasks.run(
            partial(function, light),
            self.conditions.blocks(size),
            -(-total // size),
            keywords.get("executor"),
            keywords.get("progress_bar"),
        )
        for number, block in enumerate(blocks):
            for result, values in zip(results, block, strict=True):
                result[number * size : (number + 1) * size] = values
        return [result.reshape(shape) for result in results]

    def unshifted(self) -> "Experiment":
        """Return the experiment without the terms by which a ``System`` shifts the line.

        Those are its light's Hamiltonian, and the lines that the pulses are too weak to reach.
        """
        system = self.conditions.system
        if system is None:
            return self
        rates = (pulse.rabi_hz for sequence in self.ensembles for pulse in sequence.pulses)
        rabi_hz = reduce(np.maximum, rates, 0.0)
        lines = [
            replace(line, strength=np.where(np.abs(line.offset_hz) > rabi_hz, 0, line.strength))
            for line in system.lines
        ]
        bare = replace(system, light_hamiltonian=None, lines=lines)
        plain = self._with(self.ensembles)
        plain.conditions = replace(self.conditions, system=bare)
        plain.engine = type(self.engine)(plain.conditions)
        return plain


def values(array: Array) -> Values:
    """Return a float for a result with no axes."""
    return array if array.ndim else float(array)
