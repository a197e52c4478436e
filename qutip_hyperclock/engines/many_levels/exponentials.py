"""Solutions of dU/ds = A(s)·U from s = 0 to 1, for stacks of matrices on the last two axes.

Both methods find U over a tiny step, and then double the step. They need no eigenvalues, so
degenerate and defective generators are no special case, and a rate that is a thousand times higher
costs ten more products. They carry U - 1, which keeps a slow mode accurate beside very fast ones.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ...support.errors import InputError
from ...support.types import Array

# Twelve terms of the Taylor series, in three groups of four, are exact to rounding at this norm.
_NORM = 0.3
_TAYLOR = np.reshape([1 / math.factorial(k) for k in range(1, 13)], (3, 4))
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_FEW, _MANY = 7, 14
_MOST_PIECES = 100_000

Generator = Callable[[Array], Array]
"""Takes a list of fractions s to the matrices A(s), on a new first axis."""


def constant(generator: Array) -> Array:
    """Return exp(A)."""
    return np.asarray(_less_one(generator) + np.eye(generator.shape[-1]))


def varying(generator: Generator, tolerance: float) -> Array:
    """Return U(1) for a generator that is smooth in s."""
    total, waiting = None, [(0.0, 1.0)]
    for _ in range(_MOST_PIECES):
        low, high = waiting.pop()

        def piece(s: Array, low: float = low, span: float = high - low) -> Array:
            return span * generator(low + span * s)

        solved = _smooth(piece, max(tolerance * (high - low), 1e-14))
        if solved is None:
            waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
            continue
        total = solved if total is None else _after(solved, total)
        if not waiting:
            return np.asarray(total + np.eye(total.shape[-1]))
    raise InputError(
        "tolerance is out of reach on a shaped pulse, whose drive changes too much. Raise it, or "
        "lower the light shift."
    )


def _norm(matrices: Array) -> float:
    return float(np.einsum("...ij->...i", np.abs(matrices)).max(initial=0))


def _after(later: Array, earlier: Array) -> Array:
    """Return the product of two matrices, where all three are held less the identity."""
    product: Array = later @ earlier
    product += later
    product += earlier
    return product


def _less_one(generator: Array) -> Array:
    """Return exp(A) - 1."""
    squarings = math.ceil(math.log2(max(_norm(generator) / _NORM, 1)))
    powers = np.empty((4, *generator.shape))
    np.multiply(generator, 0.5**squarings, out=powers[0])
    for k in range(3):
        np.matmul(powers[k], powers[0], out=powers[k + 1])
    low, middle, high = np.tensordot(_TAYLOR, powers, 1)
    middle += powers[3] @ high
    low += powers[3] @ middle
    for _ in range(squarings):
        low = _after(low, low)
    return np.asarray(low)


def _smooth(generator: Generator, tolerance: float) -> Array | None:
    """Return U(1) - 1, or None if the interval is too long for the tolerance.

    The propagator from s to s + h is a smooth function of s, however fast the constant part of
    the generator turns. So it is held on a few Chebyshev nodes in s, and the step is doubled by
    U_2h(s) = U_h(s + h)·U_h(s). The last Chebyshev terms show the error.
    """
    probes = generator(np.array([0.03, 0.5, 0.97]))
    norm, change = _norm(probes), _norm(probes - probes[1])
    # Rounding blurs the elements of a fast level, but must not excuse those of the slow ones.
    speeds = np.abs(probes).sum(axis=-1).max(axis=0)
    allowed = tolerance + 1e-14 * np.maximum(speeds[..., :, None], speeds[..., None, :])
    # The first step is Magnus's of fourth order, whose error over all steps is about this.
    steps = max(2, norm / _NORM, (max(norm, 1) ** 3 * change / (10 * tolerance)) ** 0.25)
    doublings = math.ceil(math.log2(steps))
    for count in (_FEW, _MANY) if change < 0.05 else (_MANY,):
        nodes, to_series = _chebyshev(count)
        h = 0.5**doublings
        early, late = (h * generator(nodes * (1 - h) + h * point) for point in _GAUSS)
        held = _less_one((early + late) / 2 + math.sqrt(3) / 12 * (late @ early - early @ late))
        while h < 1:
            if not (np.abs(np.tensordot(to_series[-2:], held, 1)) <= h * allowed).all():
                break
            first, second = np.tensordot(_halves(count, h), held, 1)
            held, h = _after(second, first), 2 * h
        else:
            return np.asarray(held[0])
    return None


@lru_cache
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Return nodes from 0 to 1, and the map from values on them to a Chebyshev series."""
    nodes = chebyshev.chebpts2(count)
    return (nodes + 1) / 2, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


@lru_cache(maxsize=256)
def _halves(count: int, h: float) -> Array:
    """Return the maps from the nodes of step h to both halves of each step of 2h."""
    nodes, to_series = _chebyshev(count)
    starts = nodes[: count if 2 * h < 1 else 1] * (1 - 2 * h)
    wanted = np.array([starts, starts + h]) / (1 - h)
    return np.asarray(chebyshev.chebvander(2 * wanted - 1, count - 1) @ to_series)
