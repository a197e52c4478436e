"""The minima of χ² that lie nearest to some guesses, by Gauss and Newton's method.

With the residuals r and their slopes J, a step p minimises |r + J·p|² within the bounds and within
a trusted distance. That distance grows while χ² falls as this predicts, and shrinks if it does not.
Steps are in scales, in which each unknown has about the same effect.

A call of the model costs far more than a further row in it. All the fits therefore take each step
together, which SciPy's ``least_squares`` cannot do.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .likelihood import Likelihood, Minimum, wrapped

# χ² is often level on a bound, such as a spread of 0, so a fit starts this many scales inside.
_MARGIN = 1e-2
# For the same reason, a step goes at most this share of the way to a bound.
_TOWARDS_BOUND = 0.999
# The trusted distance shrinks if χ² falls by less than the first share of what was predicted, and
# grows if it falls by more than the second.
_POOR, _GOOD = 0.25, 0.75
_SHRINKING, _GROWTH = 0.25, 2
# A last step of less than this many scales is as good as linear, and is taken without a trial.
_LINEAR_STEP = 1e-3
# A fit is a contender if its χ² is below twice the least so far, plus this.
_CONTENDER = 100
# Any other gives up once a step promises less than this share of the way to becoming one.
_LEAST_PACE = 0.05
# The residuals of one call, which keeps each array to a few megabytes.
_TERMS_AT_ONCE = 500_000


class Effort(NamedTuple):
    """When a local fit stops: after so many evaluations, or when χ² promises to fall by less.

    Where χ² is above 1 for each term, that ``fall`` is so many times larger.
    """

    evaluations: int
    fall: float


def local_fits(
    problem: Likelihood, starts: Array, effort: Effort, least: float = math.inf
) -> list[Minimum]:
    """Return the minimum near each of the ``starts``, which have the shape (row, unknown).

    χ² is infinite where the model refuses the start. A fit that lags far behind another, or behind
    the ``least`` χ² that is known already, may end short of its minimum.
    """
    low, high = problem.bounds
    margin = np.minimum(_MARGIN * problem.scales, (high - low) / 4)
    descents = [_Descent(problem, np.clip(at, low + margin, high - margin)) for at in starts]
    terms = sum(len(curve.scan) for curve in problem.curves) * (len(low) + 1)
    together = max(_TERMS_AT_ONCE // terms, 1)
    for first in range(0, len(descents), together):
        going = descents[first : first + together]
        for _ in range(effort.evaluations):
            residuals, slopes = problem.linearised(np.array([each.trial for each in going]))
            for descent, *found in zip(going, residuals, slopes, strict=True):
                descent.judge(*found)
                least = min(least, descent.chi2)
            going = [descent for descent in going if descent.propose(effort.fall, least)]
            if not going:
                break
    return [Minimum(each.chi2, _in_expected_turn(problem, each.at)) for each in descents]


class _Descent:
    """One local fit, which has got to ``at`` with ``chi2``, and wants to hear of its ``trial``."""

    def __init__(self, problem: Likelihood, start: Array) -> None:
        self.at = self.trial = start
        self.chi2 = math.inf
        self._scales = problem.scales
        self._bounds = problem.bounds
        self._trusted = 1.0
        self._promised = math.inf
        self._residuals = self._slopes = np.empty(0)

    def judge(self, residuals: Array, slopes: Array) -> None:
        """Move to the trial if it is better, given its r of shape (term,) and J (term, unknown)."""
        chi2 = float(residuals @ residuals)
        if math.isnan(chi2):
            chi2 = math.inf
        if math.isfinite(self.chi2):
            length = float(np.abs((self.trial - self.at) / self._scales).max())
            if self.chi2 - chi2 < _POOR * self._promised:
                self._trusted = _SHRINKING * length
            elif self.chi2 - chi2 > _GOOD * self._promised:
                self._trusted = max(self._trusted, _GROWTH * length)
        if chi2 < self.chi2:
            self.at, self.chi2 = self.trial, chi2
            self._residuals, self._slopes = residuals, slopes

    def propose(self, least_fall: float, least_chi2: float) -> bool:
        """Choose the next trial, and return whether it promises enough to be evaluated."""
        if not math.isfinite(self.chi2) or not self._trusted:
            return False
        step = self._step()
        predicted = float(np.sum((self._residuals + self._slopes @ step) ** 2))
        self._promised = self.chi2 - predicted
        self.trial = np.clip(self.at + step * self._scales, *self._bounds)
        misfit = max(self.chi2 / len(self._residuals), 1)
        behind = self.chi2 - (2 * least_chi2 + _CONTENDER)
        if self._promised > max(least_fall * misfit, _LEAST_PACE * behind):
            return True
        if self._promised > 0 and np.abs(step).max() < _LINEAR_STEP:
            self.at, self.chi2 = self.trial, predicted
        return False

    def _step(self) -> Array:
        """Return the p that minimises |r + J·p|², within the bounds and the trusted distance."""
        from scipy.optimize import lsq_linear

        to_bounds = _TOWARDS_BOUND * (self._bounds - self.at) / self._scales
        least, most = np.clip(to_bounds, -self._trusted, self._trusted)
        step = np.linalg.lstsq(self._slopes, -self._residuals, rcond=-1)[0]
        if ((least <= step) & (step <= most)).all():  # as is usual, and several times as quick
            return np.asarray(step)
        return np.asarray(lsq_linear(self._slopes, -self._residuals, (least, most), "bvls").x)


def _in_expected_turn(problem: Likelihood, at: Array) -> Array:
    """Put a phase within half a turn of the expected one, unless bounds or a prior choose."""
    at = at.copy()
    for j, unknown in enumerate(problem.unknowns):
        low, high = unknown.bounds
        if unknown.name == "phase" and math.isinf(high - low) and not unknown.prior:
            at[j] = np.clip(unknown.start + wrapped(at[j] - unknown.start), low, high)
    return at
