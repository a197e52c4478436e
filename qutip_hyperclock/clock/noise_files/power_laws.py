"""The three power laws of ``LaserNoise``, fitted to an Allan deviation."""

import math
from typing import NamedTuple

import numpy as np

from ...support.types import Array

LAWS = ("white", "flicker", "random_walk")

# Errors below this fraction would let the shortest times decide alone, and hide a miss elsewhere.
_LEAST_ERROR = 0.02
# Where a table has no errors, all rows weigh alike. The size of their weight moves no minimum.
_EQUAL_ERROR = 0.1

# A fit is poor where it misses by this factor, and also by this many errors.
_POOR_FACTOR = 1.25
_POOR_ERRORS = 3

# The optimiser stops just short of its bound of zero. A law that gives less than this share of the
# variance at every time is therefore absent.
_LEAST_SHARE = 1e-4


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
    """Return the Allan variance of a unit level of each law, with the axes (time, law).

    σ²(τ) = h₀/(2τ) + 2 ln 2 · h₋₁ + (2π²/3) τ h₋₂.
    """
    flicker = np.full(len(times), 2 * math.log(2))
    return np.column_stack([1 / (2 * times), flicker, 2 * math.pi**2 / 3 * times])


def fit_power_laws(times: Array, deviations: Array, errors: Array) -> PowerLaws:
    """Fit levels that are not negative, to the logarithm of the deviation.

    It minimises Σ (ln(σ_model/σ) / r)², where r is the relative error of σ. All three arrays have
    the shape (times,). An error that is NaN becomes the largest relative error of the others.
    """
    has_errors = not np.isnan(errors).all()
    if has_errors:
        relative = np.where(np.isnan(errors), np.nanmax(errors / deviations), errors / deviations)
    else:
        relative = np.full(len(times), _EQUAL_ERROR)
    # With the axes (time, law), and each law scaled so that a level of order one fits.
    terms = allan_terms(times) / deviations[:, None] ** 2
    sizes = terms.max(axis=0)
    terms = terms / sizes
    levels = _best_levels(terms, 1 / np.maximum(relative, _LEAST_ERROR))
    logs = np.log(terms @ levels) / 2

    freedom = len(times) - np.count_nonzero(levels)
    reduced_chi2 = math.nan
    allowed = np.full(len(times), math.log(_POOR_FACTOR))
    if has_errors and freedom > 0:
        reduced_chi2 = float(((logs / relative) ** 2).sum() / freedom)
        allowed = np.maximum(allowed, _POOR_ERRORS * relative)
    poor = bool((np.abs(logs) > allowed).any())
    return PowerLaws(tuple((levels / sizes).tolist()), np.expm1(logs), reduced_chi2, poor)


def _best_levels(terms: Array, weights: Array) -> Array:
    """Return the levels h ≥ 0 that minimise Σ (weights · ln(terms @ h) / 2)².

    ``terms @ h`` is the model's variance over the data's. The search starts from the linear fit
    of that ratio to 1.
    """
    from scipy.optimize import least_squares, nnls

    linear, _ = nnls(terms * weights[:, None], weights)
    levels = least_squares(
        lambda h: weights * np.log(terms @ h) / 2,
        linear,
        jac=lambda h: (weights / (terms @ h) / 2)[:, None] * terms,
        bounds=(0, np.inf),
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
    ).x
    shares = (terms * levels / (terms @ levels)[:, None]).max(axis=0)
    return np.where(shares > _LEAST_SHARE, levels, 0)
