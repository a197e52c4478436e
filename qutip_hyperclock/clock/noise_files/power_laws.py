"""The three power laws of ``LaserNoise``, fitted to an Allan deviation."""

import math
from typing import NamedTuple

import numpy as np

from ...support.types import Array

LAWS = ("white", "flicker", "random_walk")

# Errors below this fraction would let the shortest times decide alone, and hide a miss elsewhere.
_LEAST_ERROR = 0.02


class PowerLaws(NamedTuple):
    """The levels h₀, h₋₁ and h₋₂, and how well they fit.

    ``misses`` is the model's deviation over the data's, less 1, at each time. ``poor`` says that
    it misses by more than 25% somewhere, beyond three errors.
    """

    levels: tuple[float, ...]
    misses: Array
    reduced_chi2: float
    poor: bool


def allan_terms(times: Array) -> Array:
    """Return the Allan variance of a unit level of each law, with the axes (time, law)."""
    flicker = np.full(len(times), 2 * math.log(2))
    return np.column_stack([1 / (2 * times), flicker, 2 * math.pi**2 / 3 * times])


def fit_power_laws(times: Array, deviations: Array, errors: Array | None) -> PowerLaws:
    """Fit levels that are not negative, to the logarithm of the deviation."""
    from scipy.optimize import least_squares, nnls

    relative = np.full(len(times), 0.1) if errors is None else errors / deviations
    weights = 1 / np.maximum(relative, _LEAST_ERROR)
    terms = allan_terms(times) / deviations[:, None] ** 2
    sizes = terms.max(axis=0)
    terms = terms / sizes
    first = nnls(terms * weights[:, None], weights)[0]
    found = least_squares(
        lambda h: weights * np.log(terms @ h) / 2,
        np.maximum(first, 1e-6),
        lambda h: (weights / (terms @ h) / 2)[:, None] * terms,
        (0, np.inf),
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
    ).x
    shares = (terms * found / (terms @ found)[:, None]).max(axis=0)
    found = np.where(shares > 1e-4, found, 0)  # the optimiser stops just short of zero
    logs = np.log(terms @ found) / 2
    freedom = len(times) - np.count_nonzero(found)
    known = errors is not None and freedom > 0
    return PowerLaws(
        tuple((found / sizes).tolist()),
        np.expm1(logs),
        float(((logs / relative) ** 2).sum() / freedom) if known else math.nan,
        bool((np.abs(logs) > np.maximum(math.log(1.25), 3 * relative * known)).any()),
    )
