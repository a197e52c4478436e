"""A polynomial that stands for a smooth function of the uncertain inputs, and its error.

It is fitted by least squares to exact values at Sobol draws. Most inputs act only weakly, so the
terms are chosen one by one, each time the one that explains most of what is left. The error is that
on as many draws again, which the fit has not seen. The draws double until that error suffices.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .uncertain_inputs import Inputs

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

    The rms error suffices if it is below ``absolute``, or below the part ``of_rms`` of the values.
    """

    fewest_draws: int
    most_draws: int
    absolute: float
    of_rms: float = 0.0

    def error(self, fit: "Polynomial") -> float:
        """Return the rms error that suffices for a fit's values."""
        return max(self.absolute, self.of_rms * fit.rms)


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

    def __call__(self, deviates: Array) -> Array:
        """Return the values (draw,) at deviates (input, draw)."""
        total = np.zeros(deviates.shape[1])
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            total += coefficient * _product(deviates, term)
        return total.clip(-_MOST_GROWTH * self.largest, _MOST_GROWTH * self.largest)


class _Sample(NamedTuple):
    """Deviates (input, draw), with weights and exact values (draw,)."""

    deviates: Array
    weights: Array
    values: Array


def fit_polynomial(
    inputs: Inputs, exact: Callable[[Array], Array], demand: Demand, only: int | None = None
) -> Polynomial:
    """Fit until the error suffices, or the draws run out. All inputs vary, or ``only`` one.

    ``exact`` takes deviates (input, draw), and gives values (draw,), with NaN where there is none.
    """
    from scipy.stats import qmc

    varying = list(range(len(inputs))) if only is None else [only]
    sampler = qmc.Sobol(len(varying), seed=np.random.default_rng(0))
    points = demand.fewest_draws // 4  # each gives two draws, and half of all are for the check
    # One call of ``exact`` serves both halves, since much of its cost is the same for any number.
    (fitted, unseen), complete = _samples(inputs, exact, only, sampler.random(2 * points), 2)
    trials = []
    while True:
        both = _Sample(*(np.hstack(pair) for pair in zip(fitted, unseen, strict=True)))
        if not (fitted.values.size and unseen.values.size):
            return replace(Polynomial.constant(0.0), complete=False)
        trial = _fit(fitted, varying, demand)
        misses = trial(unseen.deviates) - unseen.values
        error = math.sqrt(np.average(misses**2, weights=unseen.weights))
        trials.append(replace(trial, error=error))
        if error <= demand.error(trial) or 2 * sampler.num_generated >= demand.most_draws:
            best = min(trials, key=lambda each: each.error)
            # With the same terms, more draws improve the fit.
            return replace(_with_terms(best.terms, both), error=best.error, complete=complete)
        fitted = both
        (unseen,), whole = _samples(inputs, exact, only, sampler.random(sampler.num_generated), 1)
        complete = complete and whole


def _samples(
    inputs: Inputs, exact: Callable[[Array], Array], only: int | None, uniform: Array, parts: int
) -> tuple[list[_Sample], bool]:
    """Return a sample for each part of some Sobol points, and whether each draw had a value."""
    draws = inputs.draws(uniform, only)
    values = np.full(len(draws.weights), np.nan)
    if draws.allowed.any():
        values[draws.allowed] = exact(draws.deviates[:, draws.allowed])
    known = ~np.isnan(values)
    part_of = np.tile(np.arange(len(uniform)) * parts // len(uniform), 2)  # as is its mirror image
    chosen = [known & (part_of == part) for part in range(parts)]
    samples = [_Sample(draws.deviates[:, at], draws.weights[at], values[at]) for at in chosen]
    return samples, bool(known[draws.allowed].all())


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
