"""The propagators of many generators that are nearly equal, from those of a few of them.

On a ramp of microseconds, all the points of a scan and all the values of the noise have nearly the
same generator, and differ in only a few ways:

    A_i(s) = mean(s) + Σ_p a_ip·B_p(s),        ∫|B_p| ds ≤ 1.

Dyson's series makes the propagator a sum of the products Π_p a_ip^k_p/k_p!, each times a matrix
whose norm is at most 1. So if some weights give all the products that matter from those of a few
members j, they also give

    U_i = Σ_j weights_ij·U_j.

The error of this is bounded before any propagator is solved.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.types import Array

# It would save no time on fewer members, on ones that lie further from their mean, or with more
# directions B_p or more products.
_FEWEST_MEMBERS = 64
_WIDEST_SPREAD = 0.5
_MOST_DIRECTIONS = 10
_MOST_PRODUCTS = 400
# The weights magnify what is left out, so that must be this many times below the tolerance. Many
# products are left out, so each must be smaller again by the second factor.
_MARGIN = 50
_PRODUCT_MARGIN = 10


class Representatives(NamedTuple):
    """The positions of a few members, and the weights that give them all: (member, chosen)."""

    chosen: Array
    weights: Array


def representatives(samples: Array, tolerance: float) -> Representatives | None:
    """Return members that stand for a whole stack to ``tolerance``, or None if too many would.

    ``samples`` holds the generators throughout the interval: (time, member, row, column).
    """
    times, members, *_ = samples.shape
    if members < _FEWEST_MEMBERS:
        return None
    floor = tolerance / _MARGIN
    differences = (samples - samples[:, :1]).reshape(times, members, -1)
    varying = differences.any(axis=(0, 1))
    # The length of a row is then the root mean square over time, of a norm that bounds |A|.
    rows = differences[..., varying].swapaxes(0, 1).reshape(members, -1) / math.sqrt(times)
    rows -= rows.mean(axis=0)
    if np.einsum("ij,ij->i", rows, rows).max() > _WIDEST_SPREAD**2:
        return None
    if (directions := _spanning(rows, floor, _MOST_DIRECTIONS)) is None:
        return None
    _, amounts = directions
    if (series := _products(amounts, floor / _PRODUCT_MARGIN)) is None:
        return None
    products, left_out = series
    if (spanning := _spanning(products, floor, members // 2)) is None:
        return None
    chosen, coordinates = spanning
    weights = np.linalg.solve(coordinates[chosen].T, coordinates.T).T
    missed = np.abs(weights @ products[chosen] - products).sum(axis=1)
    magnified = (1 + np.abs(weights).sum(axis=1)) * (floor + left_out)
    return Representatives(chosen, weights) if (missed + magnified <= tolerance).all() else None


def _products(amounts: Array, floor: float) -> tuple[Array, float] | None:
    """Return the products above ``floor``, (member, product), and a bound on the sum of the rest.

    Each product is an earlier one times a further factor, taken in the order of p. Those that
    would follow from a product add up to at most exp(Σ|a_p|) times it.
    """
    largest = np.abs(amounts).max(axis=0).tolist()
    kept = [np.ones(len(amounts))]
    waiting = [(kept[0], 1.0, 0, 0)]  # a product, its largest size, its last p, and k_p
    left_out = 0.0
    while waiting:
        product, size, last, power = waiting.pop()
        for p in range(last, len(largest)):
            k = power + 1 if p == last else 1
            new_size = size * largest[p] / k
            if new_size <= floor:
                left_out += new_size
                continue
            kept.append(product * amounts[:, p] / k)
            waiting.append((kept[-1], new_size, p, k))
        if len(kept) > _MOST_PRODUCTS:
            return None
    return np.column_stack(kept), left_out * math.exp(sum(largest))


def _spanning(rows: Array, floor: float, most: int) -> tuple[Array, Array] | None:
    """Return the rows that span all to within ``floor``, and each row's orthonormal coordinates.

    This is Gram and Schmidt's method, which takes the longest remainder next. The result is None if
    more than ``most`` rows are needed.
    """
    rest = rows.copy()
    chosen: list[int] = []
    coordinates = np.empty((len(rows), most))
    while True:
        squares = np.einsum("ij,ij->i", rest, rest)
        longest = int(squares.argmax())
        if squares[longest] <= floor**2:
            return np.array(chosen, int), coordinates[:, : len(chosen)]
        if len(chosen) == most:
            return None
        direction = rest[longest] / math.sqrt(squares[longest])
        along = rest @ direction
        rest -= along[:, None] * direction
        coordinates[:, len(chosen)] = along
        chosen.append(longest)
