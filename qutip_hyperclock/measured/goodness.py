"""The goodness of a fit: its χ², and whether its residuals are the noise that the errors assume."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support import model_warnings
from ..support.types import Array
from .curves import Curve
from .likelihood import Likelihood
from .pooling import at_each_x, pooled

# A χ² is excessive if chance gives one so large less often than this.
_CHANCE = 1e-3
# Many points show even a harmless excess. Below this reduced χ², the errors are right to 5%.
_HARMLESS_CHI2 = 1.1
# An unlikely count has a long tail, which would raise false alarms, so it counts as so many errors.
_MOST_SIGMAS = 4
# Neighbouring residuals follow a pattern if they are alike by so many standard deviations.
_PATTERN_SIGMAS = 4.5
# Residuals with a mean square far below this are too small for their pattern to matter.
_LEAST_MEAN_SQUARE = 0.25


class Goodness(NamedTuple):
    """How the data lie about a fit. Each list has an array for each scan.

    Attributes
    ----------
    residuals, point_errors
        (y - signal)/σ and σ, in the shape (point,).
    terms
        The residuals that χ² is made of, in which trials are pooled.
    freedom
        The degrees of freedom of χ².
    reduced_chi2
        The sum of the squares of the terms and of the priors' terms, over ``freedom``.
    """

    residuals: list[Array]
    point_errors: list[Array]
    terms: list[Array]
    freedom: int
    reduced_chi2: float


def goodness_of(problem: Likelihood, at: Array, freedom: int) -> Goodness:
    """Return Pearson's χ² of a fit that has ``freedom`` before any trials are pooled."""
    errors = problem.errors(at)
    scans = zip(problem.curves, problem.signals_at(at), errors, strict=True)
    residuals = [(curve.scan.y - signal) / error for curve, signal, error in scans]
    terms = list(map(pooled, problem.curves, residuals, errors))
    merged = sum(map(len, residuals)) - sum(map(len, terms))
    if merged < freedom:
        freedom -= merged
    else:  # the parameters can meet every group, so only the points are left to judge
        terms = residuals
    chi2 = sum((r**2).sum() for r in [*terms, problem.penalties(at[None])])
    return Goodness(residuals, errors, terms, freedom, float(chi2 / freedom))


def warn_of_misfit(curves: Sequence[Curve], goodness: Goodness) -> None:
    """Warn if the residuals are too large, or else if they follow a pattern."""
    terms = goodness.terms
    fitted = sum(map(len, terms)) - goodness.freedom
    means = list(map(at_each_x, curves, goodness.residuals, goodness.point_errors))
    # Repeats hide a miss of the model in their noise, and pooling hides the scatter of counts.
    averaged, unpooled = list(terms), list(terms)
    for k, curve in enumerate(curves):
        if curve.scan.trials is None:
            averaged[k] = means[k]
        elif curve.scan.trials.max() > 1:
            unpooled[k] = goodness.residuals[k]
    tests = {
        "The reduced χ²": terms,
        "The reduced χ² of the means at each x": averaged,
        "The reduced χ² of the counts before they are pooled": unpooled,
    }
    for name, tested in tests.items():
        reduced = _excessive_chi2(curves, tested, fitted)
        if reduced is not None:
            model_warnings.warn(
                f"{name} is {reduced:.3g}: the model misses something, or the data scatter more "
                "than their errors say. The fit's errors assume neither, and are too small by a "
                f"factor of {math.sqrt(reduced):.2g} or more."
            )
            return
    for k, mean in enumerate(means):
        if _follow_a_pattern(mean):
            model_warnings.warn(
                f"The residuals of scan {k} follow a pattern, so the model misses something, or "
                "the signal drifted. The errors assume independent noise, and are too small."
            )


def _excessive_chi2(curves: Sequence[Curve], terms: Sequence[Array], fitted: int) -> float | None:
    """Return the reduced χ² of some terms if it is too large for chance, and otherwise None."""
    from scipy.stats import chi2

    freedom = sum(map(len, terms)) - fitted
    if freedom <= 0:
        return None
    clipped = 0.0
    for curve, residuals in zip(curves, terms, strict=True):
        most = np.inf if curve.scan.trials is None else _MOST_SIGMAS**2
        clipped += np.minimum(residuals**2, most).sum()
    if chi2.sf(clipped, freedom) < _CHANCE and clipped > _HARMLESS_CHI2 * freedom:
        return float(sum((r**2).sum() for r in terms)) / freedom
    return None


def _follow_a_pattern(residuals: Array) -> bool:
    """Return whether residuals, in the order of x, are more like their neighbours than noise is.

    For N independent ones, Σ r_i r_(i+1) is 0, with a standard deviation of √N·⟨r²⟩.
    """
    r = np.clip(residuals, -_MOST_SIGMAS, _MOST_SIGMAS)
    deviation = math.sqrt(len(r)) * max(float(np.mean(r**2)), _LEAST_MEAN_SQUARE)
    return bool((r[1:] * r[:-1]).sum() > _PATTERN_SIGMAS * deviation)
