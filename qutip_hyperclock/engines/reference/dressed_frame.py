"""An exact change of basis that frees the integrator from following a far level's turns.

Over a stretch, dx/ds = (C + V(s))·x for s from 0 to 1. C is diagonal and constant. It holds the
fast frequencies, and is the same for all the components of a **group**. V is the slow rest. We put

    x = (1 + X(s))·exp(C·s)·z,        dz/ds = B(s)·z,

where X only joins different groups, and B only joins components of one. That is Bloch's wave
operator, and B is the generator of the dressed states. The two equations agree if

    B = the part of R within the groups,        R = V + V·X,
    (C_i - C_j)·X_ij = (X·B + dX/ds - R)_ij between them.

Repeating these from X = 0 sums the perturbation series in V/C, to all the orders that rounding
leaves. No term is dropped and no level is eliminated. QuTiP then integrates z, which is slow.

Functions of s are held at Chebyshev nodes, as sparse matrices that stand one below another:
(node·row, column). A constant generator has one node.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...support.types import Array

# Groups lie at least this many times further apart than V is large, so the series converges.
_SEPARATION = 8
# A gap of fewer radians is quicker to integrate than to remove.
_LEAST_GAP = 100.0
# The numbers of nodes that are tried in turn. On n of them, the repeated derivative magnifies
# rounding errors by exp(n²/gap), and the exponent must stay below the second number.
_NODES = (9, 17, 33, 65)
_MAGNIFICATION = 4
# The series ends when X changes by less than this, and smaller elements of X are not kept.
_CONVERGED = 1e-15
_NEGLIGIBLE = 1e-22
_MOST_ORDERS = 60
# The last Chebyshev terms must be below this share of V, and this share of their group's C.
_SLOW_ERROR = 1e-13
_FAST_ERROR = 1e-15


class DressedFrame(NamedTuple):
    """The diagonal of C, and the Chebyshev coefficients of X and B in 2s - 1."""

    fast: Array
    dressing: list[sparse.csr_matrix]
    slow: list[sparse.csr_matrix]

    @property
    def radians(self) -> float:
        """About how far z turns or decays."""
        return sum(map(_norm, self.slow))

    def entered(self, x: Array) -> Array:
        """Return z at s = 0, from x with the axes (component, column)."""
        first = sum((-1) ** k * term for k, term in enumerate(self.dressing))
        z = spsolve(sparse.csc_matrix(sparse.identity(len(x)) + first, dtype=complex), x)
        return np.reshape(z, x.shape)

    def left(self, z: Array) -> Array:
        """Return x at s = 1."""
        turned = np.exp(self.fast)[:, None] * z
        return np.asarray(turned + sum(self.dressing) @ turned)


def dressed_frame(
    generator: Callable[[float], sparse.csr_matrix], *, constant: bool
) -> DressedFrame | None:
    """Return the frame of a generator C + V(s), or None if its fast part is not far enough away."""
    for count in (1,) if constant else _NODES:
        nodes = chebyshev.chebpts1(count)
        samples = [generator((node + 1) / 2) for node in nodes.tolist()]
        grouped = _groups(samples)
        if grouped is None or count**2 > _MAGNIFICATION * grouped[1]:
            return None
        fast, _ = grouped
        rest = sparse.vstack([sample - sparse.diags(fast) for sample in samples], format="csr")
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        # The slope in s of the polynomial through the nodes: (node, node).
        slopes = chebyshev.chebval(nodes, chebyshev.chebder(to_series, scl=2)).T
        summed = _perturbation_series(fast, rest, slopes)
        if summed is None:
            return None
        dressing, slow = (_sums(to_series, stack) for stack in summed)
        allowed = _SLOW_ERROR * max(_norm(rest), 1) + _FAST_ERROR * np.abs(fast)
        last_terms = (abs(term).max(axis=1).toarray().ravel() for term in dressing[-2:] + slow[-2:])
        if constant or all((term <= allowed).all() for term in last_terms):
            return DressedFrame(fast, dressing, slow)
    return None


def _groups(samples: list[sparse.csr_matrix]) -> tuple[Array, float] | None:
    """Return the diagonal of C and the least gap in it, for the finest groups that are apart.

    The frequencies on the diagonal are sorted, and cut wherever they leave a wide gap. A group's C
    is the middle of its range, or zero for the slowest, whose small numbers then stay exact.
    """
    frequencies = samples[len(samples) // 2].diagonal().imag
    ranked = np.unique(np.append(frequencies, 0.0))
    wide = _LEAST_GAP
    while (cuts := np.flatnonzero(np.diff(ranked) >= wide)).size:
        lows, highs = ranked[np.append(0, cuts + 1)], ranked[np.append(cuts, -1)]
        middles = np.where((lows <= 0) & (highs >= 0), 0.0, (lows + highs) / 2)
        fast = 1j * middles[np.searchsorted(highs, frequencies)]
        gap = float(np.diff(middles).min())
        if gap >= _SEPARATION * max(_norm(sample - sparse.diags(fast)) for sample in samples):
            return fast, gap
        wide = 2 * float(np.diff(ranked)[cuts].min())
    return None


def _perturbation_series(
    fast: Array, rest: sparse.csr_matrix, slopes: Array
) -> tuple[sparse.csr_matrix, sparse.csr_matrix] | None:
    """Return X and B at the nodes, from C, V and the map to a slope; or None if they diverge."""
    size = len(fast)
    derivative = sparse.kron(slopes, sparse.identity(size), format="csr")

    def gaps(stack: sparse.csr_matrix) -> Array:
        """Return C_i - C_j for each stored element."""
        rows = np.repeat(np.arange(stack.shape[0]) % size, np.diff(stack.indptr))
        return np.asarray(fast[rows] - fast[stack.indices])

    dressing = sparse.csr_matrix(rest.shape, dtype=complex)
    rest_at_nodes = _at_each_node(rest)
    change = math.inf
    for _ in range(_MOST_ORDERS):
        driven = rest + rest_at_nodes @ dressing
        slow = _with_values(driven, np.where(gaps(driven) == 0, driven.data, 0))
        if change <= _CONVERGED:
            return dressing, slow
        source = _at_each_node(dressing) @ slow + derivative @ dressing - driven
        between = gaps(source)
        values = source.data / np.where(between == 0, np.inf, between)
        better = _with_values(source, np.where(np.abs(values) > _NEGLIGIBLE, values, 0))
        change = np.abs((better - dressing).data).max(initial=0)
        dressing = better
    return None


def _with_values(stack: sparse.csr_matrix, values: Array) -> sparse.csr_matrix:
    """Return a matrix with new values in the places of the stored ones."""
    changed = sparse.csr_matrix((values, stack.indices, stack.indptr), stack.shape, copy=True)
    changed.eliminate_zeros()
    return changed


def _at_each_node(stack: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the block-diagonal matrix that multiplies another stack by this one, node by node."""
    height, size = stack.shape
    first_columns = np.repeat(np.arange(height) // size * size, np.diff(stack.indptr))
    return sparse.csr_matrix(
        (stack.data, stack.indices + first_columns, stack.indptr), (height, height)
    )


def _sums(weights: Array, stack: sparse.csr_matrix) -> list[sparse.csr_matrix]:
    """Return Σ_node weights[k, node]·matrix[node] for each k."""
    size = stack.shape[1]
    summed = sparse.kron(weights, sparse.identity(size), format="csr") @ stack
    return [summed[k * size : (k + 1) * size] for k in range(len(weights))]


def _norm(matrix: sparse.csr_matrix) -> float:
    """Return the largest sum of magnitudes along a row."""
    return float(abs(matrix).sum(axis=1).max())
