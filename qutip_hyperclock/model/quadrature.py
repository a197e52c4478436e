"""Rules for the mean of a signal over a standard normal variable x.

The variable moves the angles through which the atom turns, and a signal is a sum of terms
exp(i·f·θ(x)) with |f| ≤ 1, where θ is the sum of those angles. A rule that averages such terms
averages the signal, and testing it on them needs no solution of the atom.

There are two families. The Gauss-Hermite rule of n nodes is exact for polynomials of degree
2n - 1, and suits weak noise. Evenly spaced nodes, weighted by the normal density, suit an angle
that turns many times. The mean of exp(ikx) is exp(-k²/2), and nodes a distance h apart take k for
k - 2π/h, so their error is about exp(-(2π/h - k)²/2).
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..support import limits
from ..support.types import Array

# The values of f on which a rule is tried. The fastest terms are the hardest to average, but the
# error on any single one may vanish by chance.
_TRIAL_FREQUENCIES = np.array([0.5, 0.8, 1])
# The values of x between which the slope of θ is measured.
_SLOPE_GRID = np.linspace(-5, 5, 21)

# The longest Gauss rule. Past it, even nodes are about as few.
_LONGEST_GAUSS = 19
# Rules of up to this many nodes are short: they are tried first, and only if θ is no steeper than
# this many radians for each standard deviation.
_SHORT = 6
_GENTLE_SLOPE = 1
# A longer rule must beat the tolerance by this factor, which costs it few more nodes.
_MARGIN = 100

# Even nodes are first spaced so that aliasing is this many times below the tolerance. That is the
# margin, and a factor of 20 for an angle that is not linear in x.
_ALIASING_MARGIN = 2000
# Closer nodes are tried too, by these factors. All are held against a reference, whose nodes are
# closer still, and reach out as they would for a tolerance that is this much smaller.
_CLOSER = (1, 1.5, 2.25)
_REFERENCE_CLOSER = 5
_REFERENCE_MARGIN = 1000
# No even rule spans more standard deviations than this, even at the least tolerance.
_WIDEST_SPAN = 18

# A rule that is this much longer has so much smaller an error that the change to it is the error
# of the shorter one. Doubling would waste more work, and make even nodes alias alike.
_GROWTH = 1.5

Angle = Callable[[Array], Array]
"""θ in radians at each of some values of x, in an array of the same shape, (value,)."""


class Rule(NamedTuple):
    """Values of the variable, and weights that add up to 1. Both have the shape (node,)."""

    nodes: Array
    weights: Array


def choose_rule(angle: Angle, tolerance: float) -> tuple[Rule | None, float]:
    """Return a short rule that averages exp(i·f·angle(x)) to ``tolerance``, and its error.

    The short Gauss rules are held against the longest. If none will do, longer Gauss rules and then
    even ones are held against a much finer even rule. The first that is good enough is taken, or
    else the best. If the angle is too steep for any rule within the limit, return None and its
    slope.
    """
    short = [_gauss(count) for count in range(1, _SHORT + 1)]
    errors, slope = _errors(angle, short, _gauss(_LONGEST_GAUSS))
    if slope <= _GENTLE_SLOPE and errors.min() < tolerance:
        return _first_good(short, errors, tolerance)

    # This h solves exp(-(2π/h - slope)²/2) = tolerance/margin.
    spacing = math.tau / (slope + math.sqrt(2 * math.log(_ALIASING_MARGIN / tolerance)))
    if _WIDEST_SPAN / spacing > limits.ENSEMBLE_MEMBERS:
        return None, slope
    # A Gauss rule with fewer nodes than the slope could agree with the reference only by chance.
    rules = [_gauss(count) for count in range(1, _LONGEST_GAUSS + 1) if count > slope]
    rules += [_even(spacing / factor, tolerance) for factor in _CLOSER]
    reference = _even(spacing / _REFERENCE_CLOSER, tolerance / _REFERENCE_MARGIN)
    errors, _ = _errors(angle, rules, reference)
    return _first_good(rules, errors, tolerance)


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
    if count <= _LONGEST_GAUSS:
        return _gauss(count)
    return _even(2 * _reach(tolerance) / count, tolerance)


def _first_good(rules: list[Rule], errors: Array, tolerance: float) -> tuple[Rule, float]:
    """Return the first rule that is good enough, or else the best one, with its error."""
    for rule, error in zip(rules, errors, strict=True):
        allowed = tolerance if len(rule.nodes) <= _SHORT else tolerance / _MARGIN
        if error < allowed:
            return rule, float(error)
    best = int(errors.argmin())
    return rules[best], float(errors[best])


def _errors(angle: Angle, rules: list[Rule], reference: Rule) -> tuple[Array, float]:
    """Return how far each rule is from the reference, (rule,), and the steepest slope of θ."""
    # Each call of ``angle`` builds a schedule, so one call serves all the nodes.
    grids = [_SLOPE_GRID, reference.nodes, *(rule.nodes for rule in rules)]
    ends = np.cumsum([len(grid) for grid in grids])
    on_grid, on_reference, *on_rules = np.split(angle(np.concatenate(grids)), ends[:-1])

    exact = _means(reference, on_reference)
    means = np.array([_means(rule, theta) for rule, theta in zip(rules, on_rules, strict=True)])
    slope = np.abs(np.diff(on_grid) / np.diff(_SLOPE_GRID)).max()
    return np.abs(means - exact).max(axis=1), float(slope)


def _means(rule: Rule, theta: Array) -> Array:
    """Return Σ weight·exp(i·f·θ) for each trial frequency f, given θ at the rule's nodes."""
    terms = np.exp(1j * np.outer(_TRIAL_FREQUENCIES, theta))  # (frequency, node)
    return np.asarray((terms * rule.weights).sum(axis=1))


@cache  # without it, a lock point under intensity noise takes more than twice as long
def _gauss(count: int) -> Rule:
    """Return the Gauss-Hermite rule for the weight exp(-x²/2)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return Rule(nodes, weights / weights.sum())


def _reach(tolerance: float) -> float:
    """Return the x at which exp(-x²/2) has fallen below the tolerance by the margin."""
    return math.sqrt(2 * math.log(_MARGIN / tolerance))


def _even(spacing: float, tolerance: float) -> Rule:
    """Return the rule whose nodes are the multiples of ``spacing``, out to the reach."""
    half = math.ceil(_reach(tolerance) / spacing)
    nodes = spacing * np.arange(-half, half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return Rule(nodes, weights / weights.sum())
