"""A few polynomials that stand for the many values of a phonon number which jumps.

The model has a state y_n of the atom for each phonon number n. We expand it as

    y_n = w_n Σ_k b_k P_k(n),

where w is a thermal distribution of mean m and variance σ² = m(m + 1), and the P_k are the
Meixner polynomials, which are orthonormal on it. The mean state is b_0. In this basis:

- the jumps only feed the next degree: db_k/dt = rate·k·b_(k-1)/σ;
- if m follows the true mean of n, they do no more than scale b_k by 1/σ^k, so a dark
  time is exact at any order;
- n is a tridiagonal matrix, on whose eigenvectors the coupling is diagonal.

A pulse is cut into pieces, each with the basis of the distribution at its end. The **order** is
the number of polynomials that are kept. **Stirring** is order·∫rate·dt/σ, which bounds what the
jumps do to the b_k.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.scans import Keyed
from ...model.schedule import PhononNumber
from ...support.types import Array, Values

# The most stirring on one piece. More would lose digits.
_STIRRING = 3.0
# Bases up to this order are kept, which takes 50 MB at most.
_LARGEST_KEPT = 32
_MOST_KEPT = 2048


@dataclass(frozen=True, eq=False)
class Basis:
    """One phonon number's polynomials on one piece. Matrices have the axes (point, row, column)."""

    enter: Array
    """From the b_k at the end of the last piece to the eigenvectors of n."""
    leave: Array
    """From those eigenvectors back to the b_k."""
    jumps: Array
    """The generator of the jumps on those eigenvectors, in 1/s."""
    coupling: Array
    """The coupling on each of them, with the axes (eigenvector, point)."""
    line_couplings: tuple[Array, ...]
    """The same for each of a system's further lines."""
    stirring: Array
    """A bound on the norm of ``jumps``, at each point."""


def basis_of(phonon: PhononNumber, order: int, last: Values, begin: Values, end: Values) -> Basis:
    """Return the basis from ``begin`` to ``end``, where the last piece ended at ``last``."""
    is_scan = np.broadcast(last, begin, end, phonon.mean, phonon.rate).size > 1
    if is_scan or order > _LARGEST_KEPT:
        return _basis(phonon, order, last, begin, end)
    return _kept_basis(Keyed((phonon, order, last, begin, end)))


# All shots and searches need the same few, so this saves an eighth of a lock point's time.
@lru_cache(maxsize=_MOST_KEPT)
def _kept_basis(arguments: Keyed[tuple[PhononNumber, int, Values, Values, Values]]) -> Basis:
    return _basis(*arguments.value)


def _basis(phonon: PhononNumber, order: int, last: Values, begin: Values, end: Values) -> Basis:
    """Build the basis whose m and σ are those at ``end``.

    The recurrence of the polynomials makes n a symmetric matrix, with

        n_kk = k(2m + 1) + m,        n_(k, k-1) = kσ.

    The b_k arrive on the basis of ``last``, whose width is σ'. Until ``begin`` they only scale, and
    from then to ``end`` the mean gains Δm. So on this basis they are

        b_j = Σ_k binom(j, k)·(-Δm/σ)^(j-k)·(σ'/σ)^k·b'_k.
    """
    from scipy.special import binom

    # Each has the axes (point, 1, 1), to broadcast with a row j and a column k.
    numbers = np.broadcast_arrays(last, begin, end, phonon.mean, phonon.rate)
    at_last, at_begin, at_end, first_mean, rate = np.reshape(numbers, (5, -1, 1, 1))
    j, k = np.ogrid[:order, :order]
    diagonal = j == k
    below = j == k + 1

    mean = first_mean + rate * at_end
    sigma = np.sqrt(mean * (mean + 1))
    # eigh reads the lower triangle alone.
    n, vectors = np.linalg.eigh(diagonal * (j * (2 * mean + 1) + mean) + below * j * sigma)
    to_eigenvectors = vectors.swapaxes(1, 2)

    # Where the ion stays in its ground state, σ is zero and so is all that it divides.
    divisor = np.where(sigma > 0, sigma, 1)
    feeding = rate / divisor
    gain = feeding * (at_end - at_begin)  # Δm/σ
    last_mean = first_mean + rate * at_last
    narrowing = np.sqrt(last_mean * (last_mean + 1)) / divisor  # σ'/σ
    change = np.tril(binom(j, k) * (-gain) ** np.maximum(j - k, 0)) * narrowing**k
    return Basis(
        enter=to_eigenvectors @ change,
        leave=vectors,
        jumps=to_eigenvectors @ (feeding * below * j) @ vectors,
        coupling=phonon.coupling(n.T),
        line_couplings=tuple(coupling(n.T) for coupling in phonon.line_couplings),
        stirring=order * feeding.ravel(),
    )


def even_stirring(
    phonon: PhononNumber, order: int, start: Values, left: Array, right: Array
) -> list[Array]:
    """Return the fewest cuts between two edges of a pulse that leave ``_STIRRING`` to each piece.

    Since ∫rate·dt/σ = 2·arsinh(√m), they are evenly spaced in arsinh(√m). The edges and the cuts
    are times since the pulse's ``start``, with the axis (point,).
    """
    low = np.arcsinh(np.sqrt(phonon.mean_at(start + left)))
    high = np.arcsinh(np.sqrt(phonon.mean_at(start + right)))
    count = math.ceil(2 * order * float(np.max(high - low)) / _STIRRING)
    # Points of a scan that have no heating get all their cuts at the left edge.
    rate = np.where(phonon.rate > 0, phonon.rate, np.inf)
    cuts = []
    for k in range(1, count):
        gain = np.sinh(low + (high - low) * k / count) ** 2 - np.sinh(low) ** 2
        cuts.append(np.clip(left + gain / rate, left, right))
    return cuts
