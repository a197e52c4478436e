"""A polynomial that stands for a smooth function of the uncertain inputs, and its error.

It is fitted by least squares to exact values at Sobol draws. Most inputs act only weakly, so the
terms are chosen one by one, each time the one that explains most of what is left. The error is that
on as many draws again, which the fit has not seen. The draws double until that error suffices.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .uncertain_inputs import Inputs, fixed_points

Term = tuple[int, ...]
"""The inputs that a term multiplies together, in rising order."""

_HIGHEST_DEGREE = 11
# A fit has at least this many draws for each term.
_DRAWS_PER_TERM = 2
_MOST_TERMS = 160
# Beyond the draws that it was fitted to, a polynomial may grow to this many times their values.
_MOST_GROWTH = 10
# No more terms are added once the fit is this much better than asked for, or once this many in a
# row have not improved it.
_SPARE_ACCURACY = 5
_PATIENCE = 6
# A term adds nothing new if the others leave less than this part of its square.
_LEAST_NEW = 1e-14


class Demand(NamedTuple):
    """What a fit must reach, and the fewest and the most draws that it may take.

    The rms error suffices if it is below ``absolute``, below the part ``of_rms`` of the values, or
    below the part ``of_deviation`` of their standard deviation.
    """

    fewest_draws: int
    most_draws: int
    absolute: float
    of_rms: float = 0.0
    of_deviation: float = 0.0

    def error(self, fit: "Polynomial") -> float:
        """Return the rms error that suffices for a fit's values."""
        return max(self.absolute, self.of_rms * fit.rms, self.of_deviation * fit.deviation)


@dataclass(frozen=True)
class Polynomial:
    """A sum of products of deviates.

    Attributes
    ----------
    terms, coefficients
        The inputs that each term multiplies together, and its coefficient.
    mean, deviation, largest
        Those of the exact values, and their greatest magnitude.
    error
        The rms error over the inputs' distribution.
    reach
        The greatest length of the deviates that it was fitted to.
    complete
        False if some draws had no exact value.
    """

    terms: list[Term]
    coefficients: Array
    mean: float
    deviation: float
    largest: float
    error: float = math.inf
    reach: float = math.inf
    complete: bool = True

    @classmethod
    def constant(cls, value: float) -> "Polynomial":
        """Return the polynomial that is exactly this value."""
        return cls([()], np.array([value]), value, 0.0, abs(value), error=0.0)

    @property
    def rms(self) -> float:
        """That of the exact values."""
        return math.hypot(self.mean, self.deviation)

    def items(self) -> list[tuple[Term, float]]:
        """Return each term with its coefficient."""
        return list(zip(self.terms, self.coefficients.tolist(), strict=True))

    def __call__(self, deviates: Array) -> Array:
        """Return the values (draw,) at deviates (input, draw)."""
        total = np.zeros(deviates.shape[1])
        for term, coefficient in self.items():
            total += coefficient * _product(deviates, term)
        return total.clip(-_MOST_GROWTH * self.largest, _MOST_GROWTH * self.largest)


class _Sample(NamedTuple):
    """Deviates (input, draw), with weights and exact values (draw,)."""

    deviates: Array
    weights: Array
    values: Array


def fit_polynomial(inputs: Inputs, exact: Callable[[Array], Array], demand: Demand) -> Polynomial:
    """Fit until the error suffices, or the draws run out.

    ``exact`` takes deviates (input, draw), and gives values (draw,), with NaN where there is none.
    """
    return _fitted_together([_Fitting(inputs, demand, None)], exact)[0]


def fit_each_alone(
    inputs: Inputs, exact: Callable[[Array], Array], demands: Sequence[Demand]
) -> list[Polynomial]:
    """Return what ``fit_polynomial`` would, as each input in turn varies alone."""
    return _fitted_together([_Fitting(inputs, each, k) for k, each in enumerate(demands)], exact)


def _fitted_together(
    fittings: "Sequence[_Fitting]", exact: Callable[[Array], Array]
) -> list[Polynomial]:
    """Serve all the fits with each call of ``exact``, much of whose cost is the same for any."""
    waiting = list(fittings)
    while waiting:
        wanted = [each.draws.deviates[:, each.draws.allowed] for each in waiting]
        ends = np.cumsum([deviates.shape[1] for deviates in wanted])
        values = exact(np.hstack(wanted)) if ends[-1] else np.empty(0)
        parts = zip(waiting, np.split(values, ends[:-1]), strict=True)
        waiting = [each for each, part in parts if not each.finished_by(part)]
    return [each.result for each in fittings]


class _Fitting:
    """One fit in progress, in which all inputs vary or ``only`` one.

    Attributes
    ----------
    draws
        Those whose exact values it needs next.
    result
        The polynomial, once it is finished.
    """

    def __init__(self, inputs: Inputs, demand: Demand, only: int | None) -> None:
        self._inputs, self._demand, self._only = inputs, demand, only
        self._varying = list(range(len(inputs))) if only is None else [only]
        self._samples: list[_Sample] = []  # all but the last are fitted to
        self._trials: list[Polynomial] = []
        self._complete = True
        self._points = 0
        self._draw_up_to(demand.fewest_draws // 2)  # each point gives two draws
        self.result = replace(Polynomial.constant(0.0), complete=False)

    def _draw_up_to(self, points: int) -> None:
        uniform = fixed_points(len(self._varying), points)[self._points :]
        self.draws, self._points = self._inputs.draws(uniform, self._only), points

    def finished_by(self, exact: Array) -> bool:
        """Take the values of the allowed ``draws``, and return whether no more are needed."""
        deviates, weights, allowed = self.draws
        values = np.full(len(weights), np.nan)
        values[allowed] = exact
        self._complete = self._complete and not np.isnan(exact).any()
        # Half of the first points are for the check. A mirror image goes with its point.
        parts, points = 1 if self._samples else 2, len(weights) // 2
        part_of = np.tile(np.arange(points) * parts // points, 2)
        for part in range(parts):
            at = ~np.isnan(values) & (part_of == part)
            self._samples.append(_Sample(deviates[:, at], weights[at], values[at]))

        fitted, unseen = _joined(self._samples[:-1]), self._samples[-1]
        if not (fitted.values.size and unseen.values.size):
            return True
        trial = _fit(fitted, self._varying, self._demand)
        misses = trial(unseen.deviates) - unseen.values
        error = math.sqrt(np.average(misses**2, weights=unseen.weights))
        self._trials.append(replace(trial, error=error))
        if error > self._demand.error(trial) and 2 * self._points < self._demand.most_draws:
            self._draw_up_to(2 * self._points)
            return False
        best = min(self._trials, key=lambda each: each.error)
        # With the same terms, more draws improve the fit.
        final = _with_terms(best.terms, _joined(self._samples))
        self.result = replace(final, error=best.error, complete=self._complete)
        return True


def _joined(samples: Sequence[_Sample]) -> _Sample:
    return _Sample(*(np.hstack(field) for field in zip(*samples, strict=True)))


def variance_shares(terms: Iterable[tuple[Term, float]], deviates: Array, weights: Array) -> Array:
    """Return each input's share (input,) of the variance of a sum of terms with coefficients.

    A term's covariance with the sum is shared among its inputs, in proportion to their powers. The
    shares thus add up to 1. They are taken over some weighted ``deviates`` (input, draw).
    """
    parts = np.zeros(deviates.shape)
    for term, coefficient in terms:
        values = coefficient * _product(deviates, term)
        for k in term:
            parts[k] += values / len(term)
    parts -= np.average(parts, axis=1, weights=weights)[:, None]
    covariances = parts @ (weights * parts.sum(axis=0))
    return np.asarray(covariances / (covariances.sum() or 1))


def _fit(sample: _Sample, varying: Sequence[int], demand: Demand) -> Polynomial:
    """Choose terms by forward selection, and keep as many as best predict a draw that is left out.

    Each column, and the values, are kept orthogonal to the terms chosen so far. A draw with the
    leverage h and the residual r misses the fit to the other draws by r/(1 - h).
    """
    roots = np.sqrt(sample.weights / sample.weights.sum())
    enough = demand.error(_with_terms([()], sample)) / _SPARE_ACCURACY
    residuals, leverages = roots * sample.values, np.zeros(len(roots))
    basis = np.empty((0, len(roots)))  # (term, draw), orthonormal
    offered: list[Term] = [()]
    columns = roots[None].copy()  # (offered, draw), of unit length before they were made orthogonal
    terms: list[Term] = []
    errors: list[float] = []
    while len(terms) < np.clip(len(roots) // _DRAWS_PER_TERM, 1, _MOST_TERMS):
        squares = np.einsum("td,td->t", columns, columns)
        gains = np.where(squares > _LEAST_NEW, (columns @ residuals) ** 2, -1)
        best = int(np.argmax(gains / np.maximum(squares, _LEAST_NEW)))
        if gains[best] < 0:
            break
        direction = columns[best] / math.sqrt(squares[best])
        terms.append(offered[best])
        basis = np.vstack([basis, direction])
        residuals = residuals - (direction @ residuals) * direction
        leverages += direction**2
        errors.append(float(np.linalg.norm(residuals / np.maximum(1 - leverages, np.spacing(1)))))
        if errors[-1] <= enough or len(errors) - np.argmin(errors) > _PATIENCE:
            break

        columns -= np.outer(columns @ direction, direction)
        if new := sorted(_successors(terms[-1], varying) - set(offered)):
            fresh = roots * np.array([_product(sample.deviates, term) for term in new])
            fresh /= np.maximum(np.linalg.norm(fresh, axis=1, keepdims=True), _LEAST_NEW)
            offered += new
            columns = np.vstack([columns, fresh - fresh @ basis.T @ basis])
    return _with_terms(terms[: np.argmin(errors) + 1], sample)


def _successors(term: Term, varying: Sequence[int]) -> set[Term]:
    """Return the terms that are worth trying once this one is in use.

    They have one input more or less, or a square more, since symmetry may skip a power. Two inputs
    may also act together where neither does alone.
    """
    added = [(k,) * power for k in varying for power in (1, 2)]
    if not term:
        added += combinations(varying, 2)
    higher = {tuple(sorted(term + more)) for more in added if len(term + more) <= _HIGHEST_DEGREE}
    return higher | {term[:k] + term[k + 1 :] for k in range(len(term))}


def _with_terms(terms: list[Term], sample: _Sample) -> Polynomial:
    """Return the weighted least-squares fit of some terms."""
    deviates, weights, values = sample
    roots = np.sqrt(weights)
    design = roots[:, None] * np.transpose([_product(deviates, term) for term in terms])
    lengths = np.linalg.norm(design, axis=0)
    coefficients = np.linalg.lstsq(design / lengths, roots * values, rcond=None)[0] / lengths
    mean = float(np.average(values, weights=weights))
    return Polynomial(
        terms=terms,
        coefficients=coefficients,
        mean=mean,
        deviation=math.sqrt(np.average((values - mean) ** 2, weights=weights)),
        largest=float(np.abs(values).max()),
        reach=float(np.linalg.norm(deviates, axis=0).max()),
    )


def _product(deviates: Array, term: Term) -> Array:
    product = np.ones(deviates.shape[1])
    for k in term:
        product *= deviates[k]
    return product
