"""The minimum of χ² that lies nearest to a guess."""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .likelihood import STEP, Likelihood, Minimum, wrapped

# From a start on a bound, SciPy's first steps are tiny, so it starts this many scales inside.
_MARGIN = 1e-2
# Its test on the step is made this much stricter than that on χ², which should end the fit.
_STEP_ACCURACY = 1e-3


class Effort(NamedTuple):
    """When a local fit stops: after so many evaluations, or when χ² falls by less than a share."""

    evaluations: int
    accuracy: float


def local_fit(problem: Likelihood, start: Array, effort: Effort) -> Minimum:
    """Return the minimum near ``start``, from SciPy's trust-region reflective method.

    SciPy moves z = (at - centre)/scale, in which each unknown has about the same effect. χ² is
    infinite if the model refuses ``start``.
    """
    from scipy.optimize import least_squares

    low, high = problem.bounds
    scales = problem.scales
    room = (high - low) / 4  # keeps margins and steps within narrow bounds
    margin = np.minimum(_MARGIN * scales, room)
    steps = np.minimum(STEP * scales, room)
    centre = np.clip(start, low + margin, high - margin)
    latest: dict[bytes, tuple[Array, Array]] = {}

    def solved(z: Array) -> tuple[Array, Array]:
        """Return the residuals, (term,), and their forward differences in z, (term, unknown)."""
        # SciPy asks for the two in turn, and one batch of the model gives both. Keeping the
        # last batch saves about a third of a whole fit's time.
        if z.tobytes() not in latest:
            at = np.clip(centre + z * scales, low, high)
            inward = np.where(at + steps <= high, steps, -steps)
            residuals = problem.residuals(np.vstack([at, at + np.diag(inward)]))
            slopes = (residuals[1:] - residuals[0]).T * (scales / inward)
            latest.clear()
            latest[z.tobytes()] = residuals[0], np.nan_to_num(slopes)
        return latest[z.tobytes()]

    origin = np.zeros(len(centre))
    if not np.isfinite(solved(origin)[0]).all():
        return Minimum(math.inf, centre)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda z: solved(z)[0],
            origin,
            jac=lambda z: solved(z)[1],
            bounds=((low - centre) / scales, (high - centre) / scales),
            ftol=effort.accuracy,
            xtol=_STEP_ACCURACY * effort.accuracy,
            gtol=None,
            max_nfev=effort.evaluations,
        )
    at = np.clip(centre + found.x * scales, low, high)
    # Unless bounds or a prior choose the turn, a phase is within half a turn of the expected one.
    for j, unknown in enumerate(problem.unknowns):
        if unknown.name == "phase" and math.isinf(high[j] - low[j]) and not unknown.prior:
            at[j] = np.clip(unknown.start + wrapped(at[j] - unknown.start), low[j], high[j])
    return Minimum(2 * float(found.cost), at)
