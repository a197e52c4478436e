"""An engine bound to checked conditions, and scans of it over a grid of points."""

import importlib
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..engines import erg
from ..model.conditions import KEYWORD_HELP, Conditions
from ..model.points import Points
from ..model.protocol import Level, Shot
from ..model.schedule import Schedule
from ..model.sequence import PulseSequence
from ..support import limits, tasks
from ..support.checks import Array
from ..support.errors import InputError

Values = Any
"""A float for scalar conditions, and otherwise an array of their broadcast shape."""

F = TypeVar("F", bound=Callable[..., Any])

FRINGE_FLOOR = 1e-8
"""A signal smaller than this is not told from the numerical error of every engine."""

# Temporaries of this many points stay in the processor's cache.
_BLOCK = 8000


def keywords_except(*names: str) -> tuple[str, ...]:
    """Return the names of all the conditions but some."""
    return tuple(name for name in KEYWORD_HELP if name not in names)


def takes_conditions(
    names: Collection[str] = tuple(KEYWORD_HELP), meanings: Mapping[str, str] = KEYWORD_HELP
) -> Callable[[F], F]:
    """Append the description of these keywords to a function's docstring."""

    def describe(function: F) -> F:
        lines = "\n".join(f"{name}\n    {meanings[name]}" for name in names)
        summary = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = f"{summary}\n\nOther Parameters\n----------------\n{lines}\n"
        return function

    return describe


def choose_method(conditions: Conditions) -> str:
    """Return the engine for these conditions, or say why the one asked for cannot serve."""
    method = conditions.method
    for name in ("system", "c_ops", "options"):
        if getattr(conditions, name):
            if method in ("erg", "bloch"):
                raise InputError(f"method={method!r} cannot use {name}=. Use method='mesolve'.")
            return "mesolve"
    if method == "erg" and conditions.damped:
        raise InputError(
            "method='erg' is unitary and cannot include decoherence. Use 'bloch' or 'mesolve'."
        )
    if method == "bloch" and conditions.spin != 0.5:
        raise InputError(f"method='bloch' is for two levels, not spin={conditions.spin:g}.")
    if method == "auto":
        return "bloch" if conditions.damped else "erg"
    return method


def _refuse_lost_phase(sequence: PulseSequence, points: Points) -> None:
    """Refuse a rotation so long that double precision no longer holds its angle."""
    detuning, shift, scale = map(points.largest, ("detuning_hz", "light_shift_hz", "area_scale"))
    turn = math.tau * sum((detuning + abs(s.offset_hz)) * s.duration for s in sequence)
    turn += sum(math.tau * shift * pulse.duration + scale * pulse.area for pulse in sequence.pulses)
    if turn > limits.ANGLE:
        raise InputError(
            f"detuning_hz={detuning:g}, light_shift_hz={shift:g} and area_scale={scale:g} turn the "
            f"state by {turn:.3g} rad, past the limit of {limits.ANGLE:g}."
        )


class Experiment:
    """Sequences under checked conditions, with the engine that solves them."""

    def __init__(self, conditions: Conditions, sequences: Iterable[PulseSequence]) -> None:
        self.conditions = conditions
        self.method = choose_method(conditions)
        self.schedules = {sequence: conditions.schedule(sequence) for sequence in sequences}
        for sequence in self.schedules:
            _refuse_lost_phase(sequence, conditions.points)
        self.members = max((s.weights.size for s in self.schedules.values()), default=1)

    @property
    def _engine(self) -> Any:
        # Imported on demand, so that the fast engines never wait for QuTiP to load.
        return importlib.import_module(f"..engines.{self.method}", __package__)

    def probabilities(self, shots: Sequence[Shot], points: Points, final: Level = "g") -> Array:
        """Return the population of ``final``, with the axes (shot, point)."""
        index = self.conditions.index
        runs = [(self.schedules[s.sequence], index("initial", s.initial)) for s in shots]
        level, engine = index("final", final), self._engine
        result = np.empty((len(shots), points.size))
        size = max(min(_BLOCK, 8 * _BLOCK // self.members), 16)
        for start in range(0, points.size, size):
            part = slice(start, start + size)
            rows = engine.probabilities(runs, level, points.take(part), self.conditions)
            for row, values in zip(result, rows, strict=True):
                row[part] = values
        return result

    def signal(self, shots: Sequence[Shot], points: Points) -> Array:
        """Return the error signal Σ weight · P_g."""
        weights = np.array([[shot.weight] for shot in shots])
        return np.asarray((weights * self.probabilities(shots, points)).sum(axis=0))

    def fringe(self, sequence: PulseSequence, points: Points) -> Array:
        """Return Z in P_g = constant + Re[Z exp(iδT)], for a sequence with one dark time."""
        if self.method == "erg":
            return erg.fringe(self.schedules[sequence], points, self.conditions.tolerance)
        # A phase step after the dark time moves the fringe as δT does, so four of them
        # measure Z from populations alone.
        stepped = points.spread("phase_step", np.pi / 2 * np.arange(4))
        p = self.probabilities([Shot(sequence, 1)], stepped).reshape(4, -1)
        free = np.exp(-2j * np.pi * points.detuning_hz * sequence.dark_times[0])
        return np.asarray((p[0] - p[2] + 1j * (p[3] - p[1])) / 2 * free)

    def propagator(self, sequence: PulseSequence, point: Points) -> Array:
        """Return the unitary or the superoperator, as the engine has it."""
        schedule: Schedule = self.schedules[sequence]
        return np.asarray(self._engine.propagator(schedule, point, self.conditions))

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
        size = 1 if self.method == "mesolve" else max(_BLOCK // self.members, 16)
        if self.method == "mesolve" and total * self.members > limits.SOLVER_RUNS:
            raise InputError(
                f"method='mesolve' on {total * self.members} cases exceeds the limit of "
                f"{limits.SOLVER_RUNS}. Use fewer points, or a fast engine."
            )
        results: list[Array] = [np.empty(total, kind) for kind in outputs]
        blocks = tasks.run(
            partial(function, self._without_grid()),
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
        """Return the experiment without the terms by which a ``System`` shifts the line."""
        system = self.conditions.system
        if system is None or system.light_hamiltonian is None:
            return self
        plain = copy(self)
        plain.conditions = replace(self.conditions, system=replace(system, light_hamiltonian=None))
        return plain

    def _without_grid(self) -> "Experiment":
        """Return a copy that is cheap to send to a worker with every block."""
        light = copy(self)
        empty = Points(*[np.empty(0)] * len(vars(self.conditions.points)))
        light.conditions = replace(self.conditions, points=empty)
        return light


def values(array: Array) -> Values:
    """Return a float for a result with no axes."""
    return array if array.ndim else float(array)
