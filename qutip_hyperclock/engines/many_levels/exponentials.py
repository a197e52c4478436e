"""Solutions of dU/ds = A(s)·U from s = 0 to 1, for stacks of matrices on the last two axes.

Both methods find U over a tiny step, and then double the step. They need no eigenvalues, so
degenerate and defective generators are no special case, and a rate that is a thousand times higher
costs ten more products. They carry U - 1, which keeps a slow mode accurate beside very fast ones.

That is why a shaped pulse has an integrator of its own here. The work of ``slicing`` and of a
Taylor series grows with the angle, and a level that is 1 GHz away turns by 1e8 rad in a pulse.
Where a stack holds ``close_generators``, that integrator solves only a few of them.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ...support.errors import InputError
from ...support.types import Array
from .close_generators import representatives

# Twelve terms of the Taylor series, in three groups of four, are exact to rounding at this norm.
_NORM = 0.3
_TAYLOR = np.reshape([1 / math.factorial(k) for k in range(1, 13)], (3, 4))

# The two Gauss-Legendre nodes of a Magnus step, as fractions of it.
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
# Over all steps of length h, Magnus's error stays below h⁴·|A|³·|change of A| divided by this.
_MAGNUS_DIVISOR = 10
# The values of s at which the size of A and its change are read: the middle, and near both ends.
_PROBES = np.array([0.03, 0.5, 0.97])

# A propagator is held on this many Chebyshev nodes. If A changes by less than the last number, as
# on a brief ramp, the fewer are tried first, which takes less than half of the time.
_NODES = 14
_FEWER_NODES = 8
_GENTLE_CHANGE = 0.05

_ROUNDING = 1e-14
# Halving ends here, so that a drive which is nowhere smooth gives an error in place of a hang.
_MOST_PIECES = 100_000

Generator = Callable[[Array], Array]
"""Takes a list of fractions s to the matrices A(s), on a new first axis."""


def constant(generator: Array) -> Array:
    """Return exp(A), in the shape of A."""
    return np.asarray(_less_one(generator) + np.eye(generator.shape[-1]))


def varying(generator: Generator, tolerance: float) -> Array:
    """Return U(1) for a generator that is smooth in s, halving the interval where it must."""
    total = None
    waiting = [(0.0, 1.0)]  # the next interval is the last
    for _ in range(_MOST_PIECES):
        low, high = waiting.pop()
        share = max(tolerance * (high - low), _ROUNDING)
        solved = _smooth(_between(generator, low, high), share)
        if solved is None:
            middle = (low + high) / 2
            waiting += [(middle, high), (low, middle)]
            continue
        total = solved if total is None else _after(solved, total)
        if not waiting:
            return np.asarray(total + np.eye(total.shape[-1]))
    raise InputError(
        "tolerance is out of reach on a shaped pulse, whose drive changes too much. Raise it, or "
        "lower the light shift."
    )


def _between(generator: Generator, low: float, high: float) -> Generator:
    """Return the generator of a part of the interval, in a time that again runs from 0 to 1."""
    if high - low == 1:
        return generator
    return lambda s: (high - low) * generator(low + (high - low) * s)


def _norm(matrices: Array) -> float:
    """Return the largest sum of magnitudes along a row, in the whole stack."""
    return float(np.einsum("...ij->...i", np.abs(matrices)).max(initial=0))


def _sums(weights: Array, terms: Array) -> Array:
    """Return Σ_k weights[i, k]·terms[k] for each i, with less overhead than ``tensordot`` has."""
    return np.asarray((weights @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:]))


def _after(later: Array, earlier: Array) -> Array:
    """Return (1 + later)(1 + earlier) - 1."""
    product: Array = later @ earlier
    product += later
    product += earlier
    return product


def _less_one(generator: Array) -> Array:
    """Return exp(A) - 1, by scaling and squaring.

    For the small matrix B = A/2^squarings, Paterson and Stockmeyer's scheme takes five products:

        exp(B) - 1 = low + B⁴·(middle + B⁴·high),

    where each of the three is a sum of B, B², B³ and B⁴.
    """
    squarings = math.ceil(math.log2(max(_norm(generator) / _NORM, 1)))
    powers = np.empty((4, *generator.shape))
    np.multiply(generator, 0.5**squarings, out=powers[0])
    for k in range(3):
        np.matmul(powers[k], powers[0], out=powers[k + 1])
    low, middle, high = _sums(_TAYLOR, powers)
    middle += powers[3] @ high
    low += powers[3] @ middle
    for _ in range(squarings):
        low = _after(low, low)
    return np.asarray(low)


def _smooth(generator: Generator, tolerance: float) -> Array | None:
    """Return U(1) - 1, or None if the interval is too long for the tolerance."""
    probes = generator(_PROBES)
    norm = _norm(probes)
    change = _norm(probes - probes[1])
    for_accuracy = (max(norm, 1) ** 3 * change / (_MAGNUS_DIVISOR * tolerance)) ** 0.25
    h = 0.5 ** math.ceil(math.log2(max(2, norm / _NORM, for_accuracy)))
    # Rounding blurs the elements of a fast level, but must not excuse those of the slow ones.
    speeds = np.abs(probes).sum(axis=-1).max(axis=0)  # (*stack, row)
    allowed = tolerance + _ROUNDING * np.maximum(speeds[..., :, None], speeds[..., None, :])
    solved = None
    if change < _GENTLE_CHANGE:
        solved = _on_nodes(generator, _FEWER_NODES, h, allowed)
    if solved is None:
        solved = _on_nodes(generator, _NODES, h, allowed)
    return solved


def _on_nodes(generator: Generator, count: int, h: float, allowed: Array) -> Array | None:
    """Return U(1) - 1 from steps of h, or None if ``count`` nodes miss the ``allowed`` errors."""
    shape = allowed.shape
    allowed = allowed.reshape(-1, *shape[-2:])
    at_gauss = generator(np.add.outer(h * _GAUSS, _nodes(count) * (1 - h)).ravel())
    at_gauss = at_gauss.reshape(2, count, *allowed.shape)
    few = representatives(at_gauss[0], float(allowed.min()))
    chosen = few.chosen if few else slice(None)
    solved = _doubled(h * at_gauss[:, :, chosen], h, allowed[chosen])
    if solved is None:
        return None
    return (_sums(few.weights, solved) if few else solved).reshape(shape)


def _doubled(at_gauss: Array, h: float, allowed: Array) -> Array | None:
    """Return what ``_on_nodes`` does, from h·A with the axes (2, node, member, row, column).

    The propagator U_h(s) from s to s + h is a smooth function of s, however fast the constant part
    of the generator turns. So it is held on Chebyshev nodes between s = 0 and 1 - h, with the axes
    (node, member, row, column), and the step is doubled by U_2h(s) = U_h(s + h)·U_h(s). The last
    two Chebyshev terms show the error.

    The first step is Magnus's of fourth order. With A₁ and A₂ at its two Gauss nodes,

        U_h = exp(h·(A₁ + A₂)/2 + h²·√3/12·[A₂, A₁]).
    """
    early, late = at_gauss
    held = _less_one((early + late) / 2 + math.sqrt(3) / 12 * (late @ early - early @ late))
    while h < 1:
        values = _sums(_halves(len(held), h), held)
        if not (np.abs(values[:2]) <= h * allowed).all():
            return None
        first, second = values[2:].reshape(2, -1, *held.shape[1:])
        held = _after(second, first)
        h *= 2
    return np.asarray(held[0])


def _nodes(count: int) -> Array:
    """Return Chebyshev's nodes from 0 to 1."""
    return np.asarray((chebyshev.chebpts2(count) + 1) / 2)


@lru_cache  # without it, a shaped pulse on a level 1 GHz away takes 1.5 times as long
def _halves(count: int, h: float) -> Array:
    """Return the map from the nodes of step h to what the next doubling needs.

    Its rows give the last two Chebyshev terms, the first half of each step of 2h, and then the
    second half of each. The last step of all starts at s = 0 alone.
    """
    to_series = np.linalg.inv(chebyshev.chebvander(2 * _nodes(count) - 1, count - 1))
    starts = _nodes(count) * (1 - 2 * h) if 2 * h < 1 else np.zeros(1)
    wanted = np.append(starts, starts + h) / (1 - h)
    weights = chebyshev.chebvander(2 * wanted - 1, count - 1) @ to_series
    # Each row sums to 1. What rounding adds to that sum would scale the angle of a fast level.
    weights /= np.array([[math.fsum(row)] for row in weights])
    return np.vstack([to_series[-2:], weights])
