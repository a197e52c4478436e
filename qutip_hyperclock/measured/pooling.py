"""Residuals of pooled points, which show a bad model where those of single shots cannot.

A shot gives 0 or 1, so its squared residual is about 1 on average under any model. A miss of the
model only stands out from the projection noise in the sum of many shots.
"""

import math

import numpy as np

from ..support.types import Array
from .curves import Curve

# With this many trials at one x, its χ² responds to the model, and it needs no neighbours.
_ENOUGH_TRIALS = 5
# Each stretch of x is split into the shots near the fringes' tops, slopes and bottoms.
_GROUPS_PER_STRETCH = 3


def at_each_x(curve: Curve, residuals: Array, errors: Array) -> Array:
    """Return the residual of the weighted mean at each distinct x, in units of its error.

    For residuals r in units of their errors σ, that is Σ(r/σ) / √Σ(1/σ²) over the repeats. The
    arguments have the shape (point,), and the result has (distinct x,).
    """
    places = curve.distinct[1]
    return np.asarray(
        np.bincount(places, residuals / errors) / np.sqrt(np.bincount(places, errors**-2.0))
    )


def pooled(curve: Curve, residuals: Array, errors: Array) -> Array:
    """Return residuals that are the same whether trials came as shots or as counts.

    Each is a group's count less the expected one, over its standard deviation:
    Σ n(y - q) / √Σ(nσ)², for points with n trials and the fitted signal q. The arguments have the
    shape (point,), and the result has (group,). A scan with no trials keeps its own residuals.
    """
    scan = curve.scan
    places = curve.distinct[1]
    if scan.trials is None:
        return residuals
    # A free offset may carry the signal past 0 or 1, where the likelihood clips it too.
    signal = np.clip(scan.y - residuals * errors, 0, 1)
    trials = np.bincount(places, scan.trials)
    expected = np.bincount(places, scan.trials * signal)
    groups = _groups(trials, expected / trials)[places]
    excess = np.bincount(groups, scan.trials * (scan.y - signal))
    return np.asarray(excess / np.sqrt(np.bincount(groups, (scan.trials * errors) ** 2)))


def _groups(trials: Array, expected: Array) -> Array:
    """Return the group of each distinct x.

    Points with few trials are pooled with neighbours that have a like expected signal, as in the
    test of Hosmer and Lemeshow. Neighbours alone might span a fringe, and their misses cancel.
    """
    groups = np.arange(len(trials))
    sparse = np.flatnonzero(trials < _ENOUGH_TRIALS)
    if not sparse.size:
        return groups
    # N trials make about √N groups of √N, so that more data both resolve and average more.
    size = max(math.sqrt(trials[sparse].sum()), _ENOUGH_TRIALS)
    count = max(round(trials[sparse].sum() / size / _GROUPS_PER_STRETCH), 1)
    for stretch in np.array_split(sparse, count):
        # Rounding keeps the order of equal signals from depending on how the trials were summed.
        ranked = stretch[np.argsort(expected[stretch].round(6), kind="stable")]
        for members in np.array_split(ranked, min(_GROUPS_PER_STRETCH, len(ranked))):
            groups[members] = members[0]
    return np.unique(groups, return_inverse=True)[1]
