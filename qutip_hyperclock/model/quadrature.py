"""Rules for the mean over a standard normal variable."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.checks import Array

# A signal is a sum of terms exp(if·θ) with |f| ≤ 1. The fastest are the hardest to average.
_FREQUENCIES = np.array([0.5, 0.8, 1])
_GAUSS_COUNTS = range(1, 20)
_SLOPE_GRID = np.linspace(-5, 5, 21)


class Rule(NamedTuple):
    """Values of the variable, and weights that add up to 1."""

    nodes: Array
    weights: Array


def choose_rule(
    angle: Callable[[Array], Array], tolerance: float, *, finer: bool = False
) -> tuple[Rule | None, float]:
    """Return the shortest rule that averages exp(i·angle(x)) to ``tolerance``, and its error.

    If no rule within the limit can follow the angle, return None and the angle's spread.
    With ``finer``, return a longer rule, whose nodes are others.
    """
    slope = float(np.abs(np.diff(angle(_SLOPE_GRID)) / np.diff(_SLOPE_GRID)).max())
    # The mean of exp(ikx) is exp(-k²/2), and evenly spaced nodes alias k to k - 2π/spacing.
    spacing = math.tau / (slope + math.sqrt(2 * math.log(2000 / tolerance)))
    if 18 / spacing > limits.ENSEMBLE_MEMBERS:
        return None, slope
    gauss = [_gauss(count) for count in _GAUSS_COUNTS if count > slope]
    even = [_even(spacing / 1.5**k, tolerance) for k in range(3)]
    rules = [*gauss, *even, _even(spacing / 5, tolerance / 1000)]
    angles = np.split(
        angle(np.concatenate([rule.nodes for rule in rules])),
        np.cumsum([len(rule.nodes) for rule in rules[:-1]]),
    )
    *means, exact = (
        (np.exp(1j * np.outer(_FREQUENCIES, theta)) * rule.weights).sum(axis=1)
        for rule, theta in zip(rules, angles, strict=True)
    )
    errors = np.abs(np.array(means) - exact).max(axis=1)
    # A margin costs a long rule little.
    met = errors < [tolerance / (100 if len(rule.nodes) > 6 else 1) for rule in rules[:-1]]
    best = int(met.argmax() if met.any() else errors.argmin())
    if finer and len(rules[best].nodes) > 1:
        best = min(best + 2, len(rules) - 1)
    return rules[best], float(np.append(errors, errors[-1])[best])


@cache
def _gauss(count: int) -> Rule:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return Rule(nodes, weights / weights.sum())


def _even(spacing: float, tolerance: float) -> Rule:
    half = math.ceil(math.sqrt(2 * math.log(100 / tolerance)) / spacing)
    nodes = spacing * np.arange(-half, half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return Rule(nodes, weights / weights.sum())
