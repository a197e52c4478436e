"""The errors of a fit, and the reasons not to trust them."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ..support import model_warnings
from ..support.types import Array
from .curves import Curve, wrapped
from .likelihood import Likelihood, Minimum
from .pooling import at_each_x
from .unknowns import LIFETIMES, LINEAR

RIVAL_CHI2 = 9.0
"""Another minimum within this much χ², or three standard deviations, fits about as well."""

_ALIKE = 0.995


def covariance_of(problem: Likelihood, at: Array) -> Array:
    """Return the covariance of the coordinates, which is infinite where the data say nothing."""
    jacobian, labels = problem.jacobian(at), np.array([u.label for u in problem.unknowns])
    norms = np.linalg.norm(jacobian, axis=0)
    signal = math.hypot(
        *(
            np.linalg.norm(c.scan.y / e)
            for c, e in zip(problem.curves, problem.errors(at), strict=True)
        )
    )
    idle = norms <= 1e-9 * signal
    _, values, axes = np.linalg.svd(jacobian / np.where(idle, np.inf, norms), full_matrices=False)
    flat = values < 1e-6
    lost = np.linalg.norm(axes[flat], axis=0) > 1e-3
    if idle.any():
        model_warnings.warn(
            f"The signal does not depend on {_listed(labels[idle])} at the best fit, so the data "
            "do not determine it. Leave it out of free=, or give it a prior."
        )
    if (tangled := lost & ~idle).any():
        model_warnings.warn(
            f"The data cannot tell {_listed(labels[tangled])} apart: a change in one is undone "
            "by the others, so their errors are infinite. Fix one, give it a prior, or add a "
            "scan of another kind."
        )
    root = axes[~flat] / values[~flat, None] * (problem.scales / np.where(idle, 1, norms))
    covariance: Array = root.T @ root
    errors = np.sqrt(np.diag(covariance))
    for a, b in combinations(np.flatnonzero(~lost).tolist(), 2):
        alike = covariance[a, b] / (errors[a] * errors[b])
        if abs(alike) > _ALIKE and not {problem.unknowns[j].name for j in (a, b)} <= set(LINEAR):
            model_warnings.warn(
                f"The data can hardly tell {labels[a]} and {labels[b]} apart: their correlation "
                f"is {alike:.4f}. Keep it in any budget, or add a scan of another kind."
            )
    return without(covariance, lost)


def without(covariance: Array, lost: Array) -> Array:
    """Return a covariance in which some values have infinite errors, and no correlations."""
    return np.where(lost | lost[:, None], np.diag(np.where(lost, np.inf, 0)), covariance)


def warn_of_lopsided_errors(problem: Likelihood, best: Minimum, covariance: Array) -> None:
    """Warn where a value ± its error does not describe the likelihood."""
    errors, (low, high) = np.sqrt(np.diag(covariance)), problem.bounds
    chosen = [j for j, error in enumerate(errors) if math.isfinite(error)]
    if not chosen:
        return
    # One error along each value, with the others following, should raise χ² by 1.
    moves = covariance[chosen] / errors[chosen, None]
    wanted = best.at + np.vstack([moves, -moves])
    rows = np.clip(wanted, low, high)
    rises = np.reshape((problem.residuals(rows) ** 2).sum(axis=1) - best.chi2, (2, -1))
    rises[np.reshape((rows != wanted).any(axis=1), (2, -1))] = 1
    lopsided = []
    for j, rise in zip(chosen, rises.T, strict=True):
        unknown, room = problem.unknowns[j], min(best.at[j] - low[j], high[j] - best.at[j])
        if unknown.name in LIFETIMES and errors[j] > best.at[j] / 3:
            model_warnings.warn(
                f"The scan shows too little decay to determine {unknown.label}. It is above "
                f"{1 / (best.at[j] + 2 * errors[j]):.3g} s, at two standard deviations."
            )
        elif room < errors[j]:
            model_warnings.warn(
                f"{unknown.label} lies within its error of a bound, so the error is only a guide. "
                "Widen the bound if it is yours, or fix the value."
            )
        elif unknown.name not in LINEAR and not (rise.min() > 0.25 and rise.max() < 4):
            lopsided.append(unknown.label)
    if lopsided:
        model_warnings.warn(
            f"χ² is far from a parabola in {_listed(lopsided)}, so the errors are only a guide. "
            "Take more data, or free fewer parameters."
        )


def rivals_of(
    problem: Likelihood, minima: Sequence[Minimum], covariance: Array, reduced_chi2: float
) -> list[tuple[Minimum, list[int]]]:
    """Return the other minima that fit about as well, with the unknowns in which each differs."""
    best, names = minima[0], np.array([unknown.name for unknown in problem.unknowns])
    errors, found = np.sqrt(np.diag(covariance)), []
    for other in minima[1:]:
        excess = max(other.chi2 - best.chi2, 0)
        gaps = np.abs(np.where(names == "phase", wrapped(other.at - best.at), other.at - best.at))
        # Half a turn of the phase with the opposite contrast is the same fringe in other words.
        inverted = (other.at * best.at)[names == "contrast"].min(initial=0) < 0
        counted = ~np.isin(names, [*LINEAR, *["phase"] * bool(inverted)])
        differing = np.flatnonzero(counted & (gaps > (2 + math.sqrt(excess)) * errors))
        if excess < RIVAL_CHI2 * max(reduced_chi2, 1) and differing.size:
            found.append((other, differing.tolist()))
    return found


def warn_of_rivals(
    rivals: Sequence[tuple[Minimum, list[int]]], best: Minimum, show: Callable[[int, float], str]
) -> None:
    """Name the nearest rival."""
    if rivals:
        other, differing = rivals[0]
        values = _listed([show(j, other.at[j]) for j in differing])
        model_warnings.warn(
            f"Another fringe fits about as well, with {values}: its χ² differs by "
            f"{abs(other.chi2 - best.chi2):.2f}. The errors hold only within the fringe that was "
            "chosen. Settle it with bounds, a prior, or a scan at another timing."
        )


def warn_of_misfit(
    curves: Sequence[Curve],
    residuals: Sequence[Array],
    errors: Sequence[Array],
    terms: Sequence[Array],
    freedom: int,
) -> None:
    """Warn if the residuals are not the noise that the errors assume.

    ``terms`` are those of the fit's χ², in which trials are pooled, and ``freedom`` is theirs.
    """
    fitted = sum(map(len, terms)) - freedom
    means = list(map(at_each_x, curves, residuals, errors))
    # Repeats hide a miss of the model in their noise, and pooling hides the scatter of counts.
    averaged, unpooled = list(terms), list(terms)
    for k, curve in enumerate(curves):
        if curve.scan.trials is None:
            averaged[k] = means[k]
        elif curve.scan.trials.max() > 1:
            unpooled[k] = residuals[k]
    tests = {
        "The reduced χ²": terms,
        "The reduced χ² of the means at each x": averaged,
        "The reduced χ² of the counts before they are pooled": unpooled,
    }
    for name, tested in tests.items():
        if reduced := _excessive_chi2(curves, tested, fitted):
            model_warnings.warn(
                f"{name} is {reduced:.3g}: the model misses something, or the data scatter more "
                "than their errors say. The fit's errors assume neither, and are too small by a "
                f"factor of {math.sqrt(reduced):.2g} or more."
            )
            return
    for k, mean in enumerate(means):
        r = np.clip(mean, -4, 4)
        # Neighbours of independent noise have a product of 0, to within this.
        if (r[1:] * r[:-1]).sum() > 4.5 * math.sqrt(len(r)) * max(float(np.mean(r**2)), 0.25):
            model_warnings.warn(
                f"The residuals of scan {k} follow a pattern, so the model misses something, or "
                "the signal drifted. The errors assume independent noise, and are too small."
            )


def _excessive_chi2(curves: Sequence[Curve], terms: Sequence[Array], fitted: int) -> float | None:
    """Return the reduced χ², if chance gives one so large in fewer than one fit of a thousand."""
    from scipy.stats import chi2

    freedom = sum(map(len, terms)) - fitted
    # An unlikely count has a long tail, which would raise false alarms.
    clipped = sum(
        np.minimum(r**2, np.inf if curve.scan.trials is None else 16).sum()
        for curve, r in zip(curves, terms, strict=True)
    )
    if freedom > 0 and chi2.sf(clipped, freedom) < 1e-3 and clipped > 1.1 * freedom:
        return float(sum((r**2).sum() for r in terms)) / freedom
    return None


def _listed(names: Sequence[str] | Array) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
