"""Local optimisation of the worst error over a set of points, under the user's limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from ..support.types import Array
from .fringe import Candidate, phase_and_power, quadratures
from .result import Box

Errors = Callable[[Candidate], tuple[Array, Array]]
"""Errors at some points, and their Jacobian in all areas and then all phases."""


class Scored(NamedTuple):
    """A candidate, how far it is outside the limits, and its worst error. Lower is better."""

    violation: float
    worst: float
    candidate: Candidate

    @property
    def rank(self) -> tuple[float, float]:
        """The key to sort by."""
        return self.violation, self.worst


@dataclass(frozen=True)
class Problem:
    """The box and the limits of a search."""

    box: Box
    max_area: float
    min_amplitude: float
    free_phases: bool = False
    samples: tuple[int, int] = (13, 9)

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The search's x and α, crowded towards the edges, where the error peaks."""
        sides = (np.sin(np.pi / (n - 1) * (np.arange(n) - n // 2)) for n in self.samples)
        x, scale = self.box.grid(*sides)
        # With phases of 0 and 180° only, Φ is odd in x.
        half = not self.free_phases and self.box.ratios[0] == -self.box.ratios[1]
        return (x[x >= 0], scale[x >= 0]) if half else (x, scale)

    def free(self, candidate: Candidate) -> Array:
        """Return which areas and phases may vary. A lone first pulse stays as it is."""
        later = np.arange(len(candidate.areas)) > 0
        return np.concatenate([later | (candidate.before > 1), later & self.free_phases])

    def measure(self, batch: Candidate, some: slice = slice(None)) -> tuple[Array, Array]:
        """Return how far each of a batch is outside the limits, and its worst |Φ|."""
        sin, cos = quadratures(batch, self.points[0][some], self.points[1][some])
        excess = (
            np.maximum(self.min_amplitude - np.hypot(sin, cos).min(axis=-1), 0)
            + np.maximum(batch.areas.sum(axis=-1) - self.max_area * (1 + 1e-12), 0)
            + np.maximum(-batch.areas, 0).sum(axis=-1)
        )
        return excess, np.arctan2(np.abs(sin), np.abs(cos)).max(axis=-1)

    def best_of(self, batch: Candidate, count: int = 1) -> list[Scored]:
        """Return the best few of a batch."""
        excess, worst = self.measure(batch)
        return [
            Scored(float(excess[k]), float(worst[k]), replace(batch, areas=batch.areas[k]))
            for k in np.lexsort((worst, excess))[:count]
        ]

    def score(self, candidate: Candidate) -> Scored:
        """Return one candidate with its figures."""
        return self.best_of(replace(candidate, areas=candidate.areas[None]))[0]


# Optimisers aim this far inside the limits, so that their result is truly within them.
_MARGIN = 1e-5


class _Local:
    """A problem as functions of the vector of free parameters."""

    def __init__(
        self, problem: Problem, start: Candidate, free: Array, errors: Errors | None = None
    ) -> None:
        self._problem, self._start, self._free, self._errors = problem, start, free, errors
        self._all = np.concatenate([start.areas, start.phases])
        self.initial = self._all[free]
        self._cached = lru_cache(maxsize=2)(self._evaluate)

    def candidate(self, vector: Array) -> Candidate:
        values = self._all.copy()
        values[self._free] = vector
        areas, phases = np.split(values, 2)
        return Candidate(areas, phases, self._start.before)

    def __call__(self, vector: Array) -> tuple[Array, ...]:
        """Return the errors, their Jacobian, the slack in each limit, and its Jacobian."""
        return self._cached(vector.tobytes())

    def _evaluate(self, key: bytes) -> tuple[Array, ...]:
        problem, candidate = self._problem, self.candidate(np.frombuffer(key))
        error, d_error, power, d_power = phase_and_power(candidate, *problem.points)
        if self._errors:
            error, d_error = self._errors(candidate)
        areas = candidate.areas
        slack: list[Any] = [
            power - problem.min_amplitude**2,
            [problem.max_area - areas.sum()],
            areas,
        ]
        d_areas = np.eye(len(areas), 2 * len(areas))
        d_slack = np.vstack([d_power, -d_areas.sum(axis=0), d_areas])
        return (
            error,
            d_error[:, self._free],
            np.concatenate(slack) - _MARGIN,
            d_slack[:, self._free],
        )


def descend(
    problem: Problem, start: Candidate, free: Array, errors: Errors | None = None, steps: int = 100
) -> Candidate:
    """Return a nearby least-squares optimum, with the limits as penalties."""
    local = _Local(problem, start, free, errors)

    def residuals(vector: Array) -> Array:
        error, _, slack, _ = local(vector)
        return np.concatenate([error, np.minimum(slack, 0) / 3])

    def jacobian(vector: Array) -> Array:
        _, d_error, slack, d_slack = local(vector)
        return np.vstack([d_error, d_slack * (slack < 0)[:, None] / 3])

    if len(residuals(local.initial)) < len(local.initial):
        return start
    fit = least_squares(
        residuals, local.initial, jacobian, method="lm", x_scale=1.0, ftol=1e-4, max_nfev=steps
    )
    return local.candidate(fit.x)


def equalise(
    problem: Problem, start: Candidate, free: Array, errors: Errors | None = None, steps: int = 60
) -> Candidate:
    """Return a nearby minimum of the worst error: the least t with -t ≤ every error ≤ t."""
    local = _Local(problem, start, free, errors)
    error, d_error, _, _ = local(local.initial)
    scale = max(np.abs(error).max(), 1e-300)
    # The valleys are a million times longer than wide; these coordinates make them round.
    _, widths, axes = np.linalg.svd(d_error / scale, full_matrices=False)
    basis = axes.T / np.hypot(widths, 10)
    last = np.eye(len(widths) + 1)[-1]

    def bounds(z: Array) -> Array:
        error, _, slack, _ = local(local.initial + basis @ z[:-1])
        return np.concatenate([z[-1] - error / scale, z[-1] + error / scale, 100 * slack])

    def jacobian(z: Array) -> Array:
        _, d_error, _, d_slack = local(local.initial + basis @ z[:-1])
        rows = np.vstack([-d_error / scale, d_error / scale, 100 * d_slack]) @ basis
        return np.column_stack([rows, np.arange(len(rows)) < 2 * len(d_error)])

    fit = minimize(
        lambda z: z[-1],
        last,
        jac=lambda z: last,
        method="SLSQP",
        constraints={"type": "ineq", "fun": bounds, "jac": jacobian},
        options={"maxiter": steps, "ftol": 1e-5},
    )
    return local.candidate(local.initial + basis @ np.nan_to_num(fit.x[:-1]))


def optimise(problem: Problem, start: Candidate, free: Array | None = None) -> Scored:
    """Return the best that least squares, and then minimax, make of a start."""
    free = problem.free(start) if free is None else free
    best = problem.score(start)
    if not free.any():
        return best
    latest = problem.score(descend(problem, start, free))
    for _ in range(3):
        best = min(best, latest, key=lambda scored: scored.rank)
        previous, latest = latest, problem.score(equalise(problem, latest.candidate, free))
        if not (latest.violation < previous.violation or latest.worst < 0.9 * previous.worst):
            break
    return min(best, latest, key=lambda scored: scored.rank)
