"""An engine bound to checked conditions, and scans of it over a grid of points."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import engines
from ..model.conditions import Conditions
from ..model.ensemble import Ensemble, Siblings
from ..model.points import Points
from ..model.protocol import Level, Shot
from ..model.scans import by_case, greatest, shape_of
from ..model.schedule import Schedule
from ..model.sequence import Pulse, PulseSequence
from ..support import limits, model_warnings, tasks
from ..support.errors import InputError
from ..support.types import Array, Values
from . import validity
from .convergence import refine

FRINGE_FLOOR = 1e-8
"""A signal smaller than this is not told from the numerical error of every engine."""

# Temporaries of this many points stay in the processor's cache.
_BLOCK = 8000
# However many copies of the atom a point has, a block of fewer points spends its time in Python.
_LEAST_BLOCK = 16
# The copies of the atom in one call of an engine, which bounds the memory that it needs.
_COPIES = 8 * _BLOCK
# The evenly spaced cases of a scan at which the copies are counted.
_SAMPLED_CASES = 5
# An average that must be refined is tried on this many points, before all of a large batch.
_SCOUTS = 4
_LARGE_BATCH = 4 * _SCOUTS


class Experiment:
    """Sequences under checked conditions, with the engine that does a task on them.

    It feeds the engine with batches of points, adds the errors of preparation and detection, and
    refines the averages that need it. ``task`` names the method of ``Engine`` that is wanted.
    """

    def __init__(
        self,
        conditions: Conditions,
        sequences: Iterable[PulseSequence],
        task: str = "probabilities",
    ) -> None:
        distinct = list(dict.fromkeys(sequences))
        conditions = conditions.solving(distinct)
        self.conditions = conditions
        self.engine = engines.choose(conditions, task)
        self.ensembles: dict[PulseSequence, Ensemble] = {}
        siblings: Siblings = {}
        for sequence in distinct:
            validity.refuse_lost_phase(sequence, conditions)
            self.ensembles[sequence] = Ensemble(sequence, conditions, siblings)
            validity.refuse_lost_phase_in(self.ensembles[sequence], conditions)
        validity.warn_of_emission(conditions)
        validity.warn_of_unplaced_levels(distinct, conditions)
        validity.warn_of_fixed_drive(distinct, conditions)
        self._finer: Experiment | None = None
        self._width = 1
        self._has_phonons = False
        self._keeps_rules = False
        self._measure_width()

    def _measure_width(self) -> None:
        """Find how many copies of the atom the engine follows for each point."""
        conditions = self.conditions
        if conditions.imperfections and 0 not in conditions.cases:
            hardest = replace(conditions.extremes, case=_sampled_cases(conditions))
            schedules = [ensemble.at(hardest) for ensemble in self.ensembles.values()]
            self._width = max(map(self.engine.width, schedules))
            self._has_phonons = any(schedule.phonons for schedule in schedules)

    def refined(self) -> "Experiment":
        """Return the experiment in which every average takes more values, and other ones."""
        if self._finer is None:  # keeping it saves nearly a tenth of a lock point under heating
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
        if self._keeps_rules:
            return False
        # A fast engine follows only a few phonon numbers, which stand for the rest.
        reduces_phonons = self._has_phonons and not self.engine.reference
        return reduces_phonons or any(ensemble.has_variables for ensemble in ensembles)

    @property
    def _tolerance(self) -> float:
        """The error to refine to. A rough average stops at the one that the user was warned of."""
        return max(self.conditions.tolerance, *(e.roughness for e in self.ensembles.values()))

    def converged(self, solve: Callable[["Experiment"], Array]) -> "Experiment":
        """Return the experiment with averages that are long enough for what ``solve`` gives."""
        if not self._needs_refining:
            return self
        return refine(self, solve, self._tolerance)[0]

    def converged_for(self, shots: Sequence[Shot], points: Points) -> "Experiment":
        """Return the experiment with averages that suit the shots' P_g, slopes and squares."""
        if not self._needs_refining:
            return self
        # A slope and a square vary faster than P_g does, so they take one refinement more.
        return self.converged(lambda trial: trial._averaged(shots, points, "g")).refined()

    def central(self) -> "Experiment":
        """Return the experiment with every Gaussian variable at its mean."""
        return self._with({sequence: e.central() for sequence, e in self.ensembles.items()})

    def by_reference(self, options: Mapping[str, Any]) -> "Experiment":
        """Return the experiment on the reference engine, with the same ensembles if they serve."""
        conditions = replace(self.conditions, method=engines.REFERENCE, options=dict(options))
        if conditions.quantised != self.conditions.quantised:  # it follows each momentum
            return Experiment(conditions, self.ensembles)
        other = self._with(self.ensembles)
        other.conditions, other.engine = conditions, engines.choose(conditions)
        return other

    def shots(self, shot: Shot, points: Points) -> "list[tuple[float, Experiment]]":
        """Return what single runs of a shot meet near some points, with the chance of each."""
        ensemble = self.converged_for([shot], points).ensembles[shot.sequence]
        return [(weight, self._with({shot.sequence: met})) for weight, met in ensemble.shots()]

    def scatter(self, shots: Sequence[Shot], points: Points) -> Array:
        """Return the variance of P_g between runs, from what all atoms share: (shot, point)."""
        ensembles = self.converged_for(shots, points).ensembles
        runs = {shot.sequence: ensembles[shot.sequence].shots() for shot in shots}
        counts = {len(nodes) for nodes in runs.values()}
        if counts == {1}:
            return np.zeros((len(shots), points.size))
        if len(counts) > 1:
            return np.vstack([self.scatter([shot], points) for shot in shots])
        # Shots that are solved together share their pulses. These have the axes (node, shot, ·).
        chances = np.array([[chance for chance, _ in runs[s.sequence]] for s in shots]).T[..., None]
        each_node = ({s: nodes[k][1] for s, nodes in runs.items()} for k in range(len(chances)))
        p = np.array([self._with(met).probabilities(shots, points) for met in each_node])
        return np.asarray((chances * (p - (chances * p).sum(axis=0)) ** 2).sum(axis=0))

    def unrefined(self) -> "Experiment":
        """Return the experiment that keeps its averages, and shares their error with others."""
        kept = self._with(self.ensembles)
        kept._keeps_rules = True
        return kept

    def rewritten(
        self, changes: Mapping[PulseSequence, Callable[[Schedule], Schedule]], copies: int
    ) -> "Experiment":
        """Return the ``unrefined`` one on changed schedules of ``copies`` times the atoms."""
        ensembles = {s: self.ensembles[s].rewritten(change) for s, change in changes.items()}
        changed = self._with(ensembles).unrefined()
        changed._width = self._width * copies
        return changed

    def _with(self, ensembles: dict[PulseSequence, Ensemble]) -> "Experiment":
        """Return a copy that holds other ensembles."""
        other = copy(self)
        other.ensembles = ensembles
        other._finer = None
        return other

    def at(self, value: Values, points: Points) -> Values:
        """Return a number of the protocol, which may be scanned, at each point."""
        return by_case(self.conditions.cases, points.case)(value)

    def probabilities(self, shots: Sequence[Shot], points: Points, final: Level = "g") -> Array:
        """Return the population of ``final`` that the detector reports: (shot, point)."""
        if not self._needs_refining:
            return self._averaged(shots, points, final)
        start = self
        if points.size > _LARGE_BATCH:
            scouts = points.take(np.linspace(0, points.size - 1, _SCOUTS).astype(int))
            with model_warnings.held():  # the whole batch gives them again
                start = self.converged(lambda trial: trial._averaged(shots, scouts, final))
        solve = partial(Experiment._averaged, shots=shots, points=points, final=final)
        return refine(start, solve, self._tolerance)[1]

    def _averaged(self, shots: Sequence[Shot], points: Points, final: Level) -> Array:
        """Return ``probabilities``, on the rules as they stand.

        That is Σ prepared(i)·P(i → f)·counted(f), over the initial levels i and final levels f.
        """
        result = np.zeros((len(shots), points.size))
        size = max(min(_BLOCK, _COPIES // self._width), _LEAST_BLOCK)
        for start in range(0, points.size, size):
            part = slice(start, start + size)
            some = points.take(part)
            runs, rows_and_chances = [], []
            for row, shot in enumerate(shots):
                for level, chance in self.prepared(shot.initial, some).items():
                    runs.append((self.ensembles[shot.sequence], level))
                    rows_and_chances.append((row, chance))
            for level, counted in self.counted(final, some).items():
                solved = self.engine.probabilities(runs, level, some)
                for (row, chance), population in zip(rows_and_chances, solved, strict=True):
                    result[row, part] += (chance * counted) * population
        return result

    def prepared(self, level: Level, points: Points) -> dict[int, Values]:
        """Return the chance of starting in each level, for an atom that is meant for ``level``."""
        meant = self.conditions.index("initial", level)
        swaps = self._swaps("preparation", points)
        chances = {to: chance for (source, to), chance in swaps.items() if source == meant}
        return chances if chances else {meant: 1.0}

    def counted(self, level: Level, points: Points) -> dict[int, Values]:
        """Return the chance that an atom in each level is counted as being in ``level``."""
        read = self.conditions.index("final", level)
        swaps = self._swaps("detection", points)
        chances = {source: chance for (source, to), chance in swaps.items() if to == read}
        return chances if chances else {read: 1.0}

    def _swaps(
        self, stage: Literal["preparation", "detection"], points: Points
    ) -> dict[tuple[int, int], Values]:
        """Return the chance that each clock level is taken for each, or nothing if none ever is.

        ``up`` takes g for e, and ``down`` takes e for g. Errors act in turn, so two may cancel.
        """
        up: Values = 0.0
        down: Values = 0.0
        for item in self.conditions.imperfections:
            next_up, next_down = (self.at(chance, points) for chance in item._swaps(stage))
            up = up * (1 - next_down) + (1 - up) * next_up
            down = down * (1 - next_up) + (1 - down) * next_down
        if not (np.count_nonzero(up) or np.count_nonzero(down)):
            return {}
        g, e = (self.conditions.index("level", name) for name in "ge")
        return {(g, g): 1 - up, (g, e): up, (e, g): down, (e, e): 1 - down}

    def signal(self, shots: Sequence[Shot], points: Points) -> Array:
        """Return the error signal Σ weight · P_g at each point."""
        rows = zip(shots, self.probabilities(shots, points), strict=True)
        return np.asarray(sum(self.at(shot.weight, points) * row for shot, row in rows))

    def fringe(self, sequence: PulseSequence, points: Points) -> Array:
        """Return Z in P_g = constant + Re[Z exp(iδT)] at each point, given one dark time.

        Where the engine has no closed form, Z is measured. A phase step φ after the dark time
        moves the fringe as δT does, so Z·exp(iδT) = 2·mean[P_g(φ)·exp(-iφ)] over even steps.
        """
        swapped = any(self._swaps(stage, points) for stage in ("preparation", "detection"))
        if self.engine.offers("fringe") and not (swapped or self._needs_refining):
            exact = self.engine.fringe(self.ensembles[sequence].at(points), points)
            if exact is not None:
                return exact
        # With n harmonics, n + 2 steps keep the highest from being taken for the first.
        count = max(self.conditions.harmonics + 2, 4)
        steps = np.linspace(0, math.tau, count, endpoint=False)
        p = self.probabilities([Shot(sequence, 1)], points.spread("phase_step", steps))
        phasors = np.exp(-1j * steps).round(15)  # so that those of four steps are exact
        z = 2 * (phasors[:, None] * p.reshape(count, -1)).mean(axis=0)
        dark_time = self.at(sum(sequence.dark_times), points)
        return np.asarray(z * np.exp(-2j * np.pi * points.detuning_hz * dark_time))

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
        size = 1 if self.engine.reference else max(_BLOCK // self._width, _LEAST_BLOCK)
        if self.engine.reference and total * self._width > limits.SOLVER_RUNS:
            ensemble = next(iter(self.ensembles.values()))
            advice = self.engine.advice(ensemble, next(self.conditions.blocks(1)))
            raise InputError(
                f"method={self.engine.name!r} on {total * self._width} cases exceeds the limit of "
                f"{limits.SOLVER_RUNS}. Use fewer points.{advice}"
            )
        results: list[Array] = [np.empty(total, kind) for kind in outputs]
        portable = self._with(self.ensembles)  # it is sent to a worker with every block
        portable.conditions = self.conditions.without_grid()
        blocks = tasks.run(
            partial(function, portable),
            self.conditions.blocks(size),
            math.ceil(total / size),
            keywords.get("executor"),
            keywords.get("progress_bar"),
        )
        for number, block in enumerate(blocks):
            for result, part in zip(results, block, strict=True):
                result[number * size : (number + 1) * size] = part
        return [result.reshape(shape) for result in results]

    def unshifted(self) -> "Experiment":
        """Return the experiment without the terms by which a ``System`` shifts the line.

        Those are its light's Hamiltonian, and the lines that the pulses are too weak to reach.
        """
        system = self.conditions.system
        if system is None:
            return self
        rabi_hz = highest_rabi_hz(p for sequence in self.ensembles for p in sequence.pulses)
        lines = [
            replace(line, strength=np.where(np.abs(line.offset_hz) > rabi_hz, 0, line.strength))
            for line in system.lines
        ]
        bare = replace(system, light_hamiltonian=None, lines=lines)
        plain = self._with(self.ensembles)
        plain.conditions = replace(self.conditions, system=bare)
        plain.engine = type(self.engine)(plain.conditions)
        return plain


def _sampled_cases(conditions: Conditions) -> Array:
    """Return a few evenly spaced cases, and that in which each scanned imperfection is largest.

    The latter keep a phonon number from being missed, where most Lamb-Dicke parameters are 0.
    """
    shape = conditions.cases
    cases = np.linspace(0, math.prod(shape) - 1, _SAMPLED_CASES).astype(int)
    for item in conditions.imperfections:
        for value in item._numbers().values():
            if shape_of(value):
                cases = np.append(cases, np.broadcast_to(value, shape).argmax())
    return np.unique(cases)


def highest_rabi_hz(pulses: Iterable[Pulse]) -> Values:
    """Return the highest Rabi frequency of some pulses in each case of a scan, or 0 for none."""
    return greatest(pulse.rabi_hz for pulse in pulses)


def values(array: Array) -> Values:
    """Return a float for a result with no axes."""
    return array if array.ndim else float(array)
