"""A smooth spectrum that has a log's Allan variances, and so tells their degrees of freedom."""

from typing import NamedTuple

import numpy as np

from ...support.types import Array
from .allan_estimators import change_gain, half_angles

# A servo or a filter bends a spectrum. Such corners are tried at this ratio from one another, up to
# a time that fits into the log this often. Beyond that, scatter would pass for a corner.
_CORNER_RATIO = 4
_CORNER_AVERAGES = 128
_ALIASES = 3  # on each side; the next would add less than 1% to flicker noise
_REWEIGHTINGS = 4


class Estimate(NamedTuple):
    """An Allan variance at m steps, with rough degrees of freedom and any further error."""

    m: int
    variance: float
    freedom: float
    error: float = 0.0


def fitted_spectrum(estimates: list[Estimate], size: int) -> Array:
    """Return the two-sided density of y at the frequencies of a real transform of that size.

    It is the sum of ``_shapes``, with levels that are not negative. They are fitted by least
    squares, with errors that come from the fit before, so that a low estimate weighs no more than
    a high one.
    """
    from scipy.optimize import nnls

    counts, variances, freedoms, errors = np.array(estimates).T
    angles = half_angles(size)
    shapes = _shapes(angles, size)
    widths = np.append(1 / 2, np.ones(len(angles) - 1)) / size  # of the frequencies' bands
    by_count = {m: shapes @ (widths * change_gain(int(m), angles)) for m in set(counts)}
    terms = np.array([by_count[m] for m in counts])  # (estimate, shape)
    expected = np.abs(variances)
    for _ in range(_REWEIGHTINGS):
        scatter = np.hypot(expected * np.sqrt(2 / freedoms), errors)
        weighted = terms / scatter[:, None]
        sizes = weighted.max(axis=0)
        levels = nnls(weighted / sizes, variances / scatter, maxiter=100 * len(sizes))[0] / sizes
        expected = terms @ levels
    return np.asarray(levels @ shapes)


def _shapes(angles: Array, size: int) -> Array:
    """Return spectra of y with the axes (shape, frequency).

    They are white and flicker noise of the phase, then white, flicker and random-walk noise of the
    frequency as a counter averages it, and then white noise below and above each corner.
    """
    slope = (2 * np.sin(angles)) ** 2
    images = np.abs(angles + np.pi * np.arange(-_ALIASES, _ALIASES + 1)[:, None])
    flicker = slope * (1 / (images * images * images)).sum(axis=0)
    shapes = [slope, np.sqrt(slope), np.ones(len(angles)), flicker, 1 / slope - 1 / 6]
    corner = 1
    while corner * _CORNER_AVERAGES <= size:
        low = 1 / (1 + slope * corner**2)
        shapes += [low, slope * low]
        corner *= _CORNER_RATIO
    return np.array(shapes)
