"""The errors of a fit, and the reasons not to trust them."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..support import model_warnings, text
from ..support.types import Array
from .likelihood import Likelihood, Minimum

RIVAL_CHI2 = 9.0
"""Another minimum within this much χ², or three standard deviations, fits about as well."""
LIFETIME_SIGMAS = 3
"""A lifetime is determined if its rate is at least this many errors above zero."""

# A slope below this share of the signal is within the model's tolerance of none.
_IDLE = 1e-9
# A singular value below this is the error of the numerical derivatives.
_FLAT = 1e-6
# An unknown is undetermined if its component along the flat directions is above this.
_LOST = 1e-3
# At this correlation, each error is ten times what it would be if the other value were known.
_ALIKE = 0.995
# A step of one error raises χ² by 1. Outside this range, the error is off by a factor of two.
_LEAST_RISE, _MOST_RISE = 0.25, 4
# A rival lies this many errors further away than its χ² would allow within the best minimum.
_RIVAL_SIGMAS = 2


class Rival(NamedTuple):
    """Another minimum that fits about as well, and the columns in which it differs."""

    minimum: Minimum
    differing: list[int]


def covariance_of(problem: Likelihood, at: Array) -> Array:
    """Return the covariance (JᵀJ)⁻¹ of the coordinates, in the shape (unknown, unknown).

    With the columns of J normalised, J = U S Vᵀ, and the inverse is V S⁻² Vᵀ over the directions
    that are not flat. An unknown with a part in a flat one gets an infinite error, and a warning.
    """
    jacobian = problem.jacobian(at)
    norms = np.linalg.norm(jacobian, axis=0)
    pairs = zip(problem.curves, problem.errors(at), strict=True)
    signal = math.hypot(*(np.linalg.norm(curve.scan.y / errors) for curve, errors in pairs))
    idle = norms <= _IDLE * signal
    normalised = jacobian / np.where(idle, np.inf, norms)
    _, singular, directions = np.linalg.svd(normalised, full_matrices=False)
    flat = singular < _FLAT
    lost = np.linalg.norm(directions[flat], axis=0) > _LOST
    root = directions[~flat] / singular[~flat, None] * (problem.scales / np.where(idle, 1, norms))
    covariance: Array = root.T @ root
    _warn_of_undetermined(problem, idle, lost & ~idle)
    _warn_of_correlations(problem, covariance, np.flatnonzero(~lost).tolist())
    return without(covariance, lost)


def without(covariance: Array, lost: Array) -> Array:
    """Return a covariance in which some values have infinite errors, and no correlations."""
    return np.where(lost | lost[:, None], np.diag(np.where(lost, np.inf, 0)), covariance)


def _warn_of_undetermined(problem: Likelihood, idle: Array, tangled: Array) -> None:
    """Name the unknowns that change nothing, and those whose changes undo one another."""
    labels = np.array([unknown.label for unknown in problem.unknowns])
    if idle.any():
        model_warnings.warn(
            f"The signal does not depend on {_listed(labels[idle])} at the best fit, so the data "
            "do not determine it. Leave it out of free=, or give it a prior."
        )
    if tangled.any():
        model_warnings.warn(
            f"The data cannot tell {_listed(labels[tangled])} apart: a change in one is undone "
            "by the others, so their errors are infinite. Fix one, give it a prior, or add a "
            "scan of another kind."
        )


def _warn_of_correlations(problem: Likelihood, covariance: Array, columns: Sequence[int]) -> None:
    """Name the pairs that are nearly one unknown. That of contrast and offset does no harm."""
    errors = np.sqrt(np.diag(covariance))
    for a, b in combinations(columns, 2):
        first, second = problem.unknowns[a], problem.unknowns[b]
        correlation = covariance[a, b] / (errors[a] * errors[b])
        if abs(correlation) > _ALIKE and not (first.is_linear and second.is_linear):
            model_warnings.warn(
                f"The data can hardly tell {first.label} and {second.label} apart: their "
                f"correlation is {correlation:.4f}. Keep it in any budget, or add a scan of "
                "another kind."
            )


def warn_of_lopsided_errors(problem: Likelihood, best: Minimum, covariance: Array) -> None:
    """Warn where a value ± its error does not describe the likelihood."""
    errors = np.sqrt(np.diag(covariance))
    columns = np.flatnonzero(np.isfinite(errors)).tolist()
    if not columns:
        return
    lopsided = []
    for j, rises in zip(columns, _rises(problem, best, covariance, columns).T, strict=True):
        unknown = problem.unknowns[j]
        coordinate, error = best.at[j], errors[j]
        low, high = unknown.bounds
        parabolic = rises.min() > _LEAST_RISE and rises.max() < _MOST_RISE
        if unknown.is_lifetime and error > coordinate / LIFETIME_SIGMAS:
            model_warnings.warn(
                f"The scan shows too little decay to determine {unknown.label}. It is above "
                f"{1 / (coordinate + 2 * error):.3g} s, at two standard deviations."
            )
        elif min(coordinate - low, high - coordinate) < error:
            model_warnings.warn(
                f"{unknown.label} lies within its error of a bound, so the error is only a guide. "
                "Widen the bound if it is yours, or fix the value."
            )
        elif not parabolic and not unknown.is_linear:
            lopsided.append(unknown.label)
    if lopsided:
        model_warnings.warn(
            f"χ² is far from a parabola in {_listed(lopsided)}, so the errors are only a guide. "
            "Take more data, or free fewer parameters."
        )


def _rises(problem: Likelihood, best: Minimum, covariance: Array, columns: list[int]) -> Array:
    """Return how χ² rises one error up and one down each column, in the shape (2, column).

    The other unknowns follow, so the step is C_j/√C_jj, which raises a parabola by 1. A step that
    would cross a bound counts as doing so.
    """
    errors = np.sqrt(np.diag(covariance))
    steps = covariance[columns] / errors[columns, None]
    wanted = best.at + np.vstack([steps, -steps])
    rows = np.clip(wanted, *problem.bounds)
    crossed = (rows != wanted).any(axis=1)
    return np.where(crossed, 1, problem.chi2(rows) - best.chi2).reshape(2, -1)


def rivals_of(
    problem: Likelihood, minima: Sequence[Minimum], covariance: Array, reduced_chi2: float
) -> list[Rival]:
    """Return the other minima that fit about as well as the first, and lie beyond its errors.

    A reduced χ² above 1 says that the points' errors are too small, and widens "about as well".
    """
    best = minima[0]
    errors = np.sqrt(np.diag(covariance))
    rivals = []
    for other in minima[1:]:
        excess = max(other.chi2 - best.chi2, 0)
        counted = problem.where(lambda unknown: not unknown.is_linear)
        # Half a turn of the phase with the opposite contrast is the same fringe in other words.
        if ((other.at * best.at)[problem.named("contrast")] < 0).any():
            counted &= ~problem.named("phase")
        beyond = problem.gaps(other.at, best.at) > (_RIVAL_SIGMAS + math.sqrt(excess)) * errors
        differing = np.flatnonzero(counted & beyond).tolist()
        if differing and excess < RIVAL_CHI2 * max(reduced_chi2, 1):
            rivals.append(Rival(other, differing))
    return rivals


def warn_of_rival(
    problem: Likelihood, rival: Rival, best: Minimum, covariance: Array, reference_hz: int
) -> None:
    """Name the values in which a rival differs, rounded to the errors of the best fit."""
    values = []
    for j in rival.differing:
        unknown = problem.unknowns[j]
        value = unknown.exact_value(rival.minimum.at[j], reference_hz)
        error = np.sqrt(covariance[j, j]) * abs(unknown.slope(best.at[j]))
        values.append(f"{unknown.label} = {text.with_error(value, error)[0]}")
    model_warnings.warn(
        f"Another fringe fits about as well, with {_listed(values)}: its χ² differs by "
        f"{abs(rival.minimum.chi2 - best.chi2):.2f}. The errors hold only within the fringe that "
        "was chosen. Settle it with bounds, a prior, or a scan at another timing."
    )


def _listed(names: Sequence[str] | Array) -> str:
    """Return names as "a, b and c"."""
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
