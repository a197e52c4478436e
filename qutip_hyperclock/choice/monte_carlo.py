"""The distribution of a shift that follows from uncertain inputs, by Monte Carlo as in JCGM 101.

The draws are scrambled Sobol points, each with its mirror image. Several replicates are scrambled
independently, and their scatter gives the standard errors. The draws double until those suffice.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.types import Array
from .uncertain_inputs import Inputs, fixed_points

LOST = 1e-3
"""A clock whose inputs lose the lock with a higher probability has no uncertainty to speak of."""

_REPLICATES = 8
# The Sobol points that each replicate begins with. An interval needs more, to reach its tails.
_FIRST_POINTS = 16
_FIRST_POINTS_FOR_INTERVAL = 32
# Where a polynomial gives the shifts, a round costs about as much for this many times as many.
_CHEAP_DRAWS = 4
_INTERVAL = 0.025, 0.975
_COVERAGE = 1.96  # the standard deviations from the mean to either end, for a Gaussian
# An end of the interval is held against its width, which is about this many deviations.
_INTERVAL_WIDTH = 4


class Distribution(NamedTuple):
    """The shift over the draws that lock, in Hz, and what became of the other draws.

    ``error`` is the largest standard error of the figures, over the standard deviation. ``lost``
    counts the draws that do not lock. Those that are refused have values that the model does not
    allow, and are not among the ``draws``.
    """

    mean: float
    deviation: float
    interval: tuple[float, float]
    error: float
    draws: int
    lost: int
    lost_probability: float
    refused_probability: float

    def interval_with(self, sigma_hz: float) -> tuple[float, float]:
        """Return the interval with a further Gaussian error, added in quadrature on either side."""
        if not sigma_hz:
            return self.interval
        below, above = (math.hypot(end - self.mean, _COVERAGE * sigma_hz) for end in self.interval)
        return self.mean - below, self.mean + above


def propagate(
    inputs: Inputs,
    shifts_at: Callable[[Array], Array],
    *,
    seed: int,
    goal: float,
    floor_hz: float,
    only: int | None = None,
    interval: bool = True,
    cheap: bool = False,
) -> Distribution:
    """Draw until the standard errors are below ``goal`` times the deviation, or below ``floor_hz``.

    ``shifts_at`` takes deviates (input, draw), and gives shifts in Hz (draw,), with NaN where the
    clock does not lock. With ``interval``, the ends of the 95% interval must settle too. If the
    shifts are ``cheap``, it begins with more draws.
    """
    from scipy.stats import qmc

    dimensions = len(inputs) if only is None else 1
    generators = np.random.default_rng(seed).spawn(_REPLICATES)
    samplers = [qmc.Sobol(dimensions, seed=generator) for generator in generators]
    end_importance = 1 / _INTERVAL_WIDTH if interval else 0.0
    importance = np.array([1, 1, end_importance, end_importance])  # of each of ``_figures``

    # These have the axes (replicate, draw).
    shifts = np.empty((_REPLICATES, 0))
    weights = np.empty((_REPLICATES, 0))
    allowed = np.empty((_REPLICATES, 0), bool)
    points = _FIRST_POINTS_FOR_INTERVAL if interval else _FIRST_POINTS
    points *= _CHEAP_DRAWS if cheap else 1
    while True:
        batch = [inputs.draws(sampler.random(points), only) for sampler in samplers]
        deviates = np.stack([draws.deviates for draws in batch], axis=1)
        new_allowed = np.array([draws.allowed for draws in batch])
        new_shifts = np.full(new_allowed.shape, np.nan)
        new_shifts[new_allowed] = shifts_at(deviates[:, new_allowed])
        shifts = np.hstack([shifts, new_shifts])
        weights = np.hstack([weights, [draws.weights for draws in batch]])
        allowed = np.hstack([allowed, new_allowed])

        mean, sigma, low, high = _figures(shifts, weights).tolist()
        replicates = np.array([_figures(*each) for each in zip(shifts, weights, strict=True)])
        error_hz = (replicates.std(axis=0, ddof=1) / math.sqrt(_REPLICATES) * importance).max()
        # It is NaN if no draw of some replicate locks, and then there is nothing to refine.
        settled = math.isnan(error_hz) or error_hz <= max(goal * sigma, floor_hz)
        if settled or shifts.size >= limits.BUDGET_DRAWS:
            break
        points = shifts.shape[1] // 2  # as many again, since each point gives two draws

    lost = allowed & np.isnan(shifts)
    return Distribution(
        mean=mean,
        deviation=sigma,
        interval=(low, high),
        error=float(error_hz / sigma) if error_hz > floor_hz else 0.0,
        draws=int(allowed.sum()),
        lost=int(lost.sum()),
        lost_probability=float(weights[lost].sum() / weights[allowed].sum()),
        refused_probability=float(weights[~allowed].sum() / weights.sum()),
    )


def _figures(shifts: Array, weights: Array) -> Array:
    """Return the weighted mean, the standard deviation, and the ends of the 95% interval."""
    locked = ~np.isnan(shifts)
    if not locked.any():
        return np.full(4, np.nan)
    order = np.argsort(shifts[locked])
    x = shifts[locked][order]
    w = weights[locked][order] / weights[locked].sum()
    mean = (w * x).sum()
    # Each draw stands at the middle of its own step of the cumulative distribution.
    ends = np.interp(_INTERVAL, np.cumsum(w) - w / 2, x)
    return np.array([mean, math.sqrt((w * (x - mean) ** 2).sum()), *ends])


def few_draws(inputs: Inputs, count: int) -> tuple[Array, Array]:
    """Return at most ``count`` fixed deviates (input, draw), and weights that add up to 1.

    So few tell a deviation best if they are neither widened nor mirrored, to about 2% for a linear
    shift and 20% for a cubic one. With no inputs, or no draw that is allowed, it is the one draw
    at the expected values.
    """
    if not inputs:
        return np.zeros((0, 1)), np.ones(1)
    mirrored = inputs.draws(fixed_points(len(inputs), count), wide=False)
    deviates, weights, allowed = (field[..., :count] for field in mirrored)
    if not allowed.any():
        return np.zeros((len(inputs), 1)), np.ones(1)
    return deviates[:, allowed], weights[allowed] / weights[allowed].sum()


def deviation(shifts: Array, weights: Array) -> Array:
    """Return the standard deviation of shifts (..., draw), for ``weights`` that add up to 1.

    A shift is NaN where the clock does not lock. If that is likelier than ``LOST``, the deviation
    is infinite.
    """
    locked_weights = np.where(np.isnan(shifts), 0, weights)
    known = np.nan_to_num(shifts)
    locked = locked_weights.sum(axis=-1)
    mean = (locked_weights * known).sum(axis=-1) / np.where(locked > 0, locked, 1)
    variance = (locked_weights * (known - mean[..., None]) ** 2).sum(axis=-1)
    return np.where(locked > 1 - LOST, np.sqrt(variance), np.inf)
