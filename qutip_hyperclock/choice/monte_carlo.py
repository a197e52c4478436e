"""The distribution of a shift that follows from uncertain inputs, by Monte Carlo as in JCGM 101.

The draws are scrambled Sobol points, each with its mirror image.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.types import Array
from .uncertain_inputs import Inputs

LOST = 1e-3
"""A clock whose inputs lose the lock with a higher probability has no uncertainty to speak of."""

_REPLICATES = 8


class Distribution(NamedTuple):
    """The shift over the draws that lock, in Hz, and what became of the other draws.

    ``error`` is the largest standard error of the figures, over the standard deviation.
    """

    mean: float
    deviation: float
    interval: tuple[float, float]
    error: float
    draws: int
    lost: int
    lost_probability: float
    refused_probability: float


def propagate(
    inputs: Inputs,
    shifts_at: Callable[[Array], Array],
    *,
    seed: int,
    goal: float,
    floor_hz: float,
    only: int | None = None,
    interval: bool = True,
) -> Distribution:
    """Draw until the standard errors are below ``goal`` times the deviation, or below ``floor_hz``.

    ``shifts_at`` takes deviates, and gives NaN where the clock does not lock. With ``interval``,
    the ends of the 95% interval must settle too.
    """
    from scipy.stats import qmc

    dimensions = len(inputs) if only is None else 1
    generators = np.random.default_rng(seed).spawn(_REPLICATES)
    engines = [qmc.Sobol(dimensions, seed=generator) for generator in generators]
    shifts, weights = np.empty((2, _REPLICATES, 0))
    allowed, count = np.empty((_REPLICATES, 0), bool), 32 if interval else 16
    while True:
        drawn, weight, fits = (
            np.stack(part, axis=-2)
            for part in zip(*(inputs.deviates(e.random(count), only) for e in engines), strict=True)
        )
        found = np.full(fits.shape, np.nan)
        found[fits] = shifts_at(drawn[:, fits])
        shifts, weights, allowed = (
            np.hstack(pair) for pair in ((shifts, found), (weights, weight), (allowed, fits))
        )
        count = shifts.shape[1] // 2
        whole = _figures(shifts, weights)
        parts = np.array([_figures(*replicate) for replicate in zip(shifts, weights, strict=True)])
        # An end of the interval is held against its width, which is about four deviations.
        errors = parts.std(axis=0, ddof=1) / math.sqrt(_REPLICATES) * [1, 1, *[interval / 4] * 2]
        if not errors.max() > max(goal * whole[1], floor_hz) or shifts.size >= limits.BUDGET_DRAWS:
            break
    lost = allowed & np.isnan(shifts)
    return Distribution(
        float(whole[0]),
        float(whole[1]),
        (float(whole[2]), float(whole[3])),
        float(errors.max() / whole[1]) if errors.max() > floor_hz else 0.0,
        int(allowed.sum()),
        int(lost.sum()),
        float(weights[lost].sum() / weights[allowed].sum()),
        float(weights[~allowed].sum() / weights.sum()),
    )


def _figures(shifts: Array, weights: Array) -> Array:
    """Return the weighted mean, the standard deviation, and the ends of the 95% interval."""
    locked = ~np.isnan(shifts)
    if not locked.any():
        return np.full(4, np.nan)
    order = np.argsort(shifts[locked])
    x, w = shifts[locked][order], weights[locked][order] / weights[locked].sum()
    mean = (w * x).sum()
    ends = np.interp([0.025, 0.975], np.cumsum(w) - w / 2, x)
    return np.array([mean, math.sqrt((w * (x - mean) ** 2).sum()), *ends])


def few_draws(inputs: Inputs, count: int, only: int | None = None) -> tuple[Array, Array]:
    """Return a fixed set of at most ``count`` deviates, and weights that add up to 1."""
    from scipy.stats import qmc

    if not inputs:
        return np.zeros((0, 1)), np.ones(1)
    engine = qmc.Sobol(len(inputs) if only is None else 1, seed=np.random.default_rng(0))
    deviates, weights, allowed = inputs.deviates(engine.random(count // 2), only)
    if not allowed.any():
        return np.zeros((len(inputs), 1)), np.ones(1)
    return deviates[:, allowed], weights[allowed] / weights[allowed].sum()


def deviation(shifts: Array, weights: Array) -> Array:
    """Return the weighted standard deviation on a last axis; infinite if the lock is lost."""
    locked = ~np.isnan(shifts)
    share, known = np.where(locked, weights, 0), np.nan_to_num(shifts)
    total = share.sum(axis=-1, keepdims=True)
    mean = (share * known).sum(axis=-1, keepdims=True) / np.maximum(total, 1e-300)
    return np.where(
        total[..., 0] > 1 - LOST, np.sqrt((share * (known - mean) ** 2).sum(axis=-1)), np.inf
    )
