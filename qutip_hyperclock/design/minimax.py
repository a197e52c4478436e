"""Local optimisation of the worst error over a set of points, under the user's limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from ..support.types import Array
from .fringe import Candidate, phase_and_power, quadratures
from .result import Box

Errors = Callable[[Candidate], tuple[Array, Array]]
"""Errors at some points, and their Jacobian in all areas and then all phases."""

# Optimisers aim this far inside the limits, so that their result is truly within them.
_MARGIN = 1e-5
# A total area that passes its limit by this share is a sum of steps that meets it exactly.
_AREA_ROUNDING = 1e-12
# In least squares, a limit that is passed by this much costs as much as an error of 1 rad.
_SLACK_PER_RADIAN = 3
# In minimax the errors are scaled to about 1, and the limits by this, which tightens the
# optimiser's tolerance on them to well within the margin.
_SLACK_WEIGHT = 100
# Along a direction in which the scaled errors hardly change, a unit step is 1 rad over this.
_LEAST_STEEPNESS = 10
# Minimax starts again in fresh coordinates, while a round leaves less than this share of the error.
_ROUNDS = 3
_PROGRESS = 0.9


class Scored(NamedTuple):
    """A candidate, how far it is outside the limits, and its worst error. Lower is better."""

    violation: float
    worst: float
    candidate: Candidate

    @property
    def rank(self) -> tuple[float, float]:
        """The key to sort by."""
        return self.violation, self.worst


BY_RANK = attrgetter("rank")
"""The key that sorts ``Scored`` candidates with the best first."""


@dataclass(frozen=True)
class Problem:
    """The box and the limits of a search. ``samples`` counts its points along x and along α."""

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
        if not self.free_phases and self.box.ratios[0] == -self.box.ratios[1]:
            return x[x >= 0], scale[x >= 0]
        return x, scale

    def free(self, candidate: Candidate) -> Array:
        """Return which areas, and then which phases, may vary.

        A lone first pulse stays as it is, and the first phase is what the others are counted from.
        """
        areas = np.ones(len(candidate.areas), bool)
        areas[0] = candidate.before > 1
        phases = np.full(len(candidate.areas), self.free_phases)
        phases[0] = False
        return np.concatenate([areas, phases])

    def measure(self, batch: Candidate, some: slice = slice(None)) -> tuple[Array, Array]:
        """Return how far each of a batch is outside the limits, and its worst |Φ|.

        The first is the sum of what the amplitude lacks, the area in excess, and any negative
        areas. ``some`` picks the points.
        """
        sin, cos = quadratures(batch, self.points[0][some], self.points[1][some])
        excess = (
            np.maximum(self.min_amplitude - np.hypot(sin, cos).min(axis=-1), 0)
            + np.maximum(batch.areas.sum(axis=-1) - self.max_area * (1 + _AREA_ROUNDING), 0)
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


class _Evaluation(NamedTuple):
    """The errors, and the slack in each limit, which is positive within it.

    Their Jacobians have a column for each free parameter.
    """

    error: Array
    d_error: Array
    slack: Array
    d_slack: Array


class _Local:
    """A problem as functions of the vector of free parameters. Its errors are by default Φ."""

    def __init__(
        self, problem: Problem, start: Candidate, free: Array, errors: Errors | None = None
    ) -> None:
        self._problem = problem
        self._before = start.before
        self._free = free
        self._errors = errors
        self._all = np.concatenate([start.areas, start.phases])
        self.initial = self._all[free]
        # SciPy asks for the values and their Jacobian in two calls, so this halves the work.
        self._cached = lru_cache(maxsize=2)(self._evaluate)

    def candidate(self, vector: Array) -> Candidate:
        values = self._all.copy()
        values[self._free] = vector
        areas, phases = np.split(values, 2)
        return Candidate(areas, phases, self._before)

    def __call__(self, vector: Array) -> _Evaluation:
        return self._cached(vector.tobytes())

    def _evaluate(self, key: bytes) -> _Evaluation:
        problem = self._problem
        candidate = self.candidate(np.frombuffer(key))
        error, d_error, power, d_power = phase_and_power(candidate, *problem.points)
        if self._errors:
            error, d_error = self._errors(candidate)
        areas = candidate.areas
        # The limits are the amplitude at each point, the total area, and that no area is negative.
        slack = np.hstack([power - problem.min_amplitude**2, problem.max_area - areas.sum(), areas])
        d_areas = np.eye(len(areas), 2 * len(areas))
        d_slack = np.vstack([d_power, -d_areas.sum(axis=0), d_areas])
        return _Evaluation(error, d_error[:, self._free], slack - _MARGIN, d_slack[:, self._free])


def descend(
    problem: Problem, start: Candidate, free: Array, errors: Errors | None = None, steps: int = 100
) -> Candidate:
    """Return a nearby minimum of Σ error² by Levenberg-Marquardt, with the limits as penalties."""
    local = _Local(problem, start, free, errors)

    def residuals(vector: Array) -> Array:
        at = local(vector)
        return np.concatenate([at.error, np.minimum(at.slack, 0) / _SLACK_PER_RADIAN])

    def jacobian(vector: Array) -> Array:
        at = local(vector)
        d_penalty = np.where(at.slack[:, None] < 0, at.d_slack, 0) / _SLACK_PER_RADIAN
        return np.vstack([at.d_error, d_penalty])

    if len(residuals(local.initial)) < len(local.initial):
        return start  # the method needs at least as many residuals as parameters
    fit = least_squares(
        residuals, local.initial, jacobian, method="lm", x_scale=1.0, ftol=1e-4, max_nfev=steps
    )
    return local.candidate(fit.x)


def equalise(
    problem: Problem, start: Candidate, free: Array, errors: Errors | None = None, steps: int = 60
) -> Candidate:
    """Return a nearby minimum of the worst error: the least t with -t ≤ every error ≤ t.

    SLSQP varies z = (y, t). The free parameters are initial + basis·y, and the errors and t are in
    units of the worst error at the start.
    """
    local = _Local(problem, start, free, errors)
    first = local(local.initial)
    unit = max(np.abs(first.error).max(), 1e-300)  # the errors may all be zero
    # The valleys are a million times longer than wide; these coordinates make them round.
    _, steepness, axes = np.linalg.svd(first.d_error / unit, full_matrices=False)
    basis = axes.T / np.hypot(steepness, _LEAST_STEEPNESS)
    along_t = np.eye(len(steepness) + 1)[-1]

    def bounds(z: Array) -> Array:
        at, t = local(local.initial + basis @ z[:-1]), z[-1]
        return np.concatenate([t - at.error / unit, t + at.error / unit, _SLACK_WEIGHT * at.slack])

    def jacobian(z: Array) -> Array:
        at = local(local.initial + basis @ z[:-1])
        by_y = (
            np.vstack([-at.d_error / unit, at.d_error / unit, _SLACK_WEIGHT * at.d_slack]) @ basis
        )
        by_t = np.concatenate([np.ones(2 * len(at.error)), np.zeros(len(at.slack))])
        return np.column_stack([by_y, by_t])

    fit = minimize(
        lambda z: z[-1],
        along_t,  # the start has y = 0 and t = 1
        jac=lambda z: along_t,
        method="SLSQP",
        constraints={"type": "ineq", "fun": bounds, "jac": jacobian},
        options={"maxiter": steps, "ftol": 1e-5},
    )
    return local.candidate(local.initial + basis @ np.nan_to_num(fit.x[:-1]))


def optimise(problem: Problem, start: Candidate, free: Array | None = None) -> Scored:
    """Return the best that least squares, and then minimax, make of a start."""
    if free is None:
        free = problem.free(start)
    if not free.any():
        return problem.score(start)
    tried = [problem.score(start), problem.score(descend(problem, start, free))]
    for _ in range(_ROUNDS):
        previous = tried[-1]
        latest = problem.score(equalise(problem, previous.candidate, free))
        tried.append(latest)
        if not (latest.violation < previous.violation or latest.worst < _PROGRESS * previous.worst):
            break
    return min(tried, key=BY_RANK)
