"""A few polynomials that stand for the many values of a counter which jumps.

The model has a state y_n of the atom for each value n of a counter. We expand it as

    y_n = w_n Σ_k b_k P_k(n),

where w is a thermal distribution of mean m and variance σ² = m(m + 1), and the P_k are the
Meixner polynomials, which are orthonormal on it. The mean state is b_0. In this basis:

- the jumps only feed the next degree: db_k/dt = rate·k·b_(k-1)/σ;
- if m follows the counter's true mean, they do no more than scale b_k by 1/σ^k, so a dark
  time is exact at any order;
- n is a tridiagonal matrix, on whose eigenvectors the coupling is diagonal.

A pulse is cut into pieces, each with the basis of the distribution at its end.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...model.scans import Keyed
from ...model.schedule import PhononNumber
from ...support.types import Array, Values

# On one piece the jumps stir the highest degree by at most this much. More would lose digits.
_STIRRING = 3.0


@dataclass(frozen=True, eq=False)
class Basis:
    """One counter's polynomials on one piece. Matrices have the points on a first axis."""

    enter: Array
    """From the b_k at the end of the last piece to the eigenvectors of n."""
    leave: Array
    """From those eigenvectors back to the b_k."""
    jumps: Array
    """The generator of the jumps on those eigenvectors."""
    coupling: Array
    """The coupling on each of them, with the axes (eigenvector, point)."""
    line_couplings: tuple[Array, ...]
    """The same for each of a system's further lines."""
    stirring: Array
    """The norm of ``jumps`` at each point."""


def _basis(counter: PhononNumber, order: int, last: Values, begin: Values, end: Values) -> Basis:
    """Return the basis from ``begin`` to ``end``, where the last piece ended at ``last``."""
    from scipy.special import binom

    times = np.broadcast_arrays(*map(np.atleast_1d, (last, begin, end, counter.mean, counter.rate)))
    before, mean = ((times[3] + times[4] * times[k])[:, None, None] for k in (0, 2))
    sigma = np.sqrt(mean * (mean + 1))
    safe = np.where(sigma > 0, sigma, 1)
    j, k = np.ogrid[:order, :order]
    n, vectors = np.linalg.eigh((j == k) * (j * (2 * mean + 1) + mean) + (j == k + 1) * j * sigma)
    rate = times[4][:, None, None] / safe
    gain = rate * (times[2] - times[1])[:, None, None]
    # The state is rescaled to its mean at the start, and written on the basis of the end.
    change = binom(j, k) * (j >= k) * (-gain) ** np.maximum(j - k, 0)
    change = change * (np.sqrt(before * (before + 1)) / safe) ** k
    back = vectors.swapaxes(1, 2)
    jumps = back @ (rate * (j == k + 1) * j) @ vectors
    on_lines = tuple(coupling(n.T) for coupling in counter.line_couplings)
    return Basis(
        back @ change, vectors, jumps, counter.coupling(n.T), on_lines, order * rate.ravel()
    )


def basis_of(counter: PhononNumber, order: int, times: tuple[Values, Values, Values]) -> Basis:
    """Return ``_basis``. Small ones are kept, since all shots and searches need the same few."""
    if order <= 32 and np.broadcast(*times, counter.mean, counter.rate).size == 1:
        return _kept_basis(Keyed((counter, order, *times)))
    return _basis(counter, order, *times)


@lru_cache(maxsize=2048)
def _kept_basis(arguments: Keyed[Any]) -> Basis:
    return _basis(*arguments.value)


def even_stirring(
    counter: PhononNumber, order: int, start: Values, left: Array, right: Array
) -> list[Array]:
    """Return times between two edges that share out ∫rate·dt/σ = 2·arsinh(√m) evenly."""
    low, high = (np.arcsinh(np.sqrt(counter.mean_at(start + time))) for time in (left, right))
    count = math.ceil(2 * order * float(np.max(high - low)) / _STIRRING)
    rate = np.where(counter.rate > 0, counter.rate, np.inf)
    gains = (
        np.sinh(low + (high - low) * k / count) ** 2 - np.sinh(low) ** 2 for k in range(1, count)
    )
    return [np.clip(left + gain / rate, left, right) for gain in gains]
