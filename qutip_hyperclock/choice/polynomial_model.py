"""A polynomial that stands for a smooth function of the uncertain inputs, and its error.

It is fitted by least squares to exact values at Sobol draws. Its error is that of leaving one out:
each value is held against the fit to all the others. The draws double until that error suffices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..support.types import Array
from .uncertain_inputs import Inputs

_FIRST_POINTS = 4  # of the Sobol sequence, each of which gives two draws
_MOST_DRAWS = 512
_HIGHEST_DEGREE = 9
# A fit has at least this many draws for each term.
_DRAWS_PER_TERM = 2
# Beyond the draws that it was fitted to, a polynomial may grow to this many times their values.
_MOST_GROWTH = 3


@dataclass(frozen=True)
class Polynomial:
    """A sum of products of deviates.

    Attributes
    ----------
    terms, coefficients
        The inputs that each term multiplies together, and its coefficient.
    error
        The rms error over the inputs' distribution.
    mean, rms, largest
        Those of the exact values, and their greatest magnitude.
    """

    terms: list[tuple[int, ...]]
    coefficients: Array
    error: float
    mean: float
    rms: float
    largest: float

    @classmethod
    def constant(cls, value: float) -> "Polynomial":
        """Return the polynomial that is exactly this value."""
        return cls([()], np.array([value]), 0.0, value, abs(value), abs(value))

    def __call__(self, deviates: Array) -> Array:
        """Return the values (draw,) at deviates (input, draw)."""
        total = np.zeros(deviates.shape[1])
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            total += coefficient * deviates[list(term)].prod(axis=0)
        return total.clip(-_MOST_GROWTH * self.largest, _MOST_GROWTH * self.largest)


def fit_polynomial(
    inputs: Inputs,
    exact: Callable[[Array], Array],
    *,
    rtol: float,
    atol: float,
    only: int | None = None,
) -> Polynomial:
    """Fit until the error is below ``rtol`` times the rms or below ``atol``, or the draws run out.

    ``exact`` takes deviates (input, draw), and gives values (draw,), with NaN where there is none.
    All inputs vary, or ``only`` one.
    """
    from scipy.stats import qmc

    varying = range(len(inputs)) if only is None else [only]
    sampler = qmc.Sobol(len(varying), seed=np.random.default_rng(0))
    deviates, weights, values = np.empty((len(inputs), 0)), np.empty(0), np.empty(0)
    best = Polynomial.constant(0.0)
    while 2 * sampler.num_generated < _MOST_DRAWS:
        draws = inputs.draws(sampler.random(sampler.num_generated or _FIRST_POINTS), only)
        new = np.full(len(draws.weights), np.nan)
        if draws.allowed.any():
            new[draws.allowed] = exact(draws.deviates[:, draws.allowed])
        known = ~np.isnan(new)
        deviates = np.hstack([deviates, draws.deviates[:, known]])
        weights, values = np.append(weights, draws.weights[known]), np.append(values, new[known])

        fits = []
        for degree in range(_HIGHEST_DEGREE + 1):
            if math.comb(len(varying) + degree, degree) * _DRAWS_PER_TERM <= len(values):
                products = (combinations_with_replacement(varying, n) for n in range(degree + 1))
                terms = [term for each in products for term in each]
                fits.append(_least_squares(terms, deviates, weights / weights.sum(), values))
        if fits:
            best = min(fits, key=lambda fit: fit.error)
            if best.error <= max(rtol * best.rms, atol):
                break
    return best


def _least_squares(
    terms: list[tuple[int, ...]], deviates: Array, weights: Array, values: Array
) -> Polynomial:
    """Return the fit of some terms, for ``weights`` that add up to 1.

    A draw with the leverage h and the residual r misses the fit to the others by r/(1 - h).
    """
    roots = np.sqrt(weights)
    design = roots[:, None] * np.transpose([deviates[list(term)].prod(axis=0) for term in terms])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (roots * values)
    leverages = np.einsum("dt,td->d", design, inverse)
    misses = (roots * values - design @ coefficients) / np.maximum(1 - leverages, np.spacing(1))
    return Polynomial(
        terms=terms,
        coefficients=coefficients,
        error=float(np.linalg.norm(misses)),
        mean=float(weights @ values),
        rms=math.sqrt(weights @ values**2),
        largest=float(np.abs(values).max()),
    )
