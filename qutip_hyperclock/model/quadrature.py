"""Rules for the mean over a standard normal variable."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.types import Array

# A signal is a sum of terms exp(if·θ) with |f| ≤ 1. The fastest are the hardest to average.
_FREQUENCIES = np.array([0.5, 0.8, 1])
_GAUSS_COUNTS, _SHORT = range(1, 20), 6
_SLOPE_GRID = np.linspace(-5, 5, 21)
# A rule that is this much longer has so much smaller an error that the change to it is the error
# of the shorter one. Doubling would waste more work, and make even nodes alias alike.
_GROWTH = 1.5


class Rule(NamedTuple):
    """Values of the variable, and weights that add up to 1."""

    nodes: Array
    weights: Array


def choose_rule(angle: Callable[[Array], Array], tolerance: float) -> tuple[Rule | None, float]:
    """Return the shortest rule that averages exp(i·angle(x)) to ``tolerance``, and its error.

    If no rule within the limit can follow the angle, return None and the angle's spread.
    """
    # Weak noise is settled by a few short rules, held against one that is far longer.
    rules = [*map(_gauss, range(1, _SHORT + 3)), _gauss(_GAUSS_COUNTS[-1])]
    errors, slope = _errors(angle, rules)
    if slope > 1 or errors[:_SHORT].min() >= tolerance:
        # The mean of exp(ikx) is exp(-k²/2), and even nodes alias k to k - 2π/spacing.
        spacing = math.tau / (slope + math.sqrt(2 * math.log(2000 / tolerance)))
        if 18 / spacing > limits.ENSEMBLE_MEMBERS:
            return None, slope
        rules = [_gauss(count) for count in _GAUSS_COUNTS if count > slope]
        rules += [_even(spacing / 1.5**k, tolerance) for k in range(3)]
        rules.append(_even(spacing / 5, tolerance / 1000))
        errors, _ = _errors(angle, rules)
    # A margin costs a long rule little.
    met = errors < [tolerance / (100 if len(rule.nodes) > _SHORT else 1) for rule in rules[:-1]]
    best = int(met.argmax() if met.any() else errors.argmin())
    return rules[best], float(errors[best])


def lengthened(count: int, refinement: int) -> int:
    """Return how many values an average takes after some steps of refinement."""
    for _ in range(refinement):
        count = math.ceil(_GROWTH * count) + 1
    return count


def refined_rule(rule: Rule, refinement: int, tolerance: float) -> Rule:
    """Return a longer rule than ``rule``, whose nodes are others."""
    if not refinement:
        return rule
    count = lengthened(len(rule.nodes), refinement)
    if count in _GAUSS_COUNTS:
        return _gauss(count)
    return _even(2 * _reach(tolerance) / count, tolerance)


def _errors(angle: Callable[[Array], Array], rules: list[Rule]) -> tuple[Array, float]:
    """Return how far each rule is from the last one, and the steepest slope of the angle."""
    nodes = [_SLOPE_GRID, *(rule.nodes for rule in rules)]
    steps, *angles = np.split(angle(np.concatenate(nodes)), np.cumsum([len(n) for n in nodes[:-1]]))
    *means, exact = (
        (np.exp(1j * np.outer(_FREQUENCIES, theta)) * rule.weights).sum(axis=1)
        for rule, theta in zip(rules, angles, strict=True)
    )
    slope = np.abs(np.diff(steps) / np.diff(_SLOPE_GRID)).max()
    return np.abs(np.array(means) - exact).max(axis=1), float(slope)


@cache
def _gauss(count: int) -> Rule:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return Rule(nodes, weights / weights.sum())


def _reach(tolerance: float) -> float:
    """Return the x at which the normal density has fallen to a hundredth of the tolerance."""
    return math.sqrt(2 * math.log(100 / tolerance))


def _even(spacing: float, tolerance: float) -> Rule:
    half = math.ceil(_reach(tolerance) / spacing)
    nodes = spacing * np.arange(-half, half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return Rule(nodes, weights / weights.sum())
