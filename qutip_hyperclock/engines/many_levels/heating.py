"""The jumps of phonon numbers during a pulse, on the eigenvectors of n from ``meixner``.

On each eigenvector the couplings are plain numbers, so the atom has a generator G_j of its own
there, which is a **block**. Only the jumps J lead from one block to another:

    G = diag(G_1, G_2, ...) + J ⊗ 1.

A ramp of microseconds is so brief that the jumps may as well happen just before it and just after,

    U = exp(J·h/2) · diag(U_1, U_2, ...) · exp(J·h/2),

which takes small matrices in place of a large one. ``error_if_held`` bounds what that changes.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...model.scans import divisor
from ...model.schedule import PhononNumber
from ...support.types import Array, Values
from ..phonons.meixner import Basis


def couplings(bases: Sequence[Basis]) -> list[Array]:
    """Return the coupling of the clock and of each line in each block: (point, block)."""
    by_line = zip(*((basis.coupling, *basis.line_couplings) for basis in bases), strict=True)
    return [reduce(kron, (c.T[:, :, None] for c in by_mode))[..., 0] for by_mode in by_line]


def jumps(bases: Sequence[Basis]) -> Array:
    """Return J₁ ⊗ 1 + 1 ⊗ J₂ + ..., the generator of independent jumps of all phonon numbers."""
    ones = [np.eye(len(basis.coupling)) for basis in bases]
    terms = [[*ones[:k], basis.jumps, *ones[k + 1 :]] for k, basis in enumerate(bases)]
    return np.asarray(sum(reduce(kron, factors) for factors in terms))


def whole(blocks: Array, between: Array) -> Array:
    """Return diag(blocks) + between ⊗ 1, from blocks with the axes (..., block, row, column)."""
    *_, count, size, _ = blocks.shape
    stack = np.broadcast_shapes(blocks.shape[:-3], between.shape[:-2])
    total = np.zeros((*stack, count, size, count, size))
    np.einsum("...jakb->...jkab", total)[..., np.arange(count), np.arange(count), :, :] = blocks
    np.einsum("...jaka->...jka", total)[...] += between[..., None]
    return total.reshape(*stack, count * size, count * size)


def error_if_held(
    phonons: Sequence[PhononNumber], bases: Sequence[Basis], end: Values, moments: Sequence[Values]
) -> float:
    """Bound the error in a probability, if n keeps its value at the middle of a stretch throughout.

    Jumps come at the rate R = rate·(2m + 1), for a mean of m at the stretch's ``end``. Each changes
    a line's coupling c by about c', so the state is off by at most

        Σ_modes Σ_lines R·c'·∫|H(t)|·|t - middle| dt,

    where H is the line's Hamiltonian at c = 1. ``moments`` holds that integral for each line. With
    c = Σ c_k·P_k(n), the root mean square of c' over the jumps is √(Σ k·c_k²)/σ.
    """
    error: Values = 0.0
    for phonon, basis in zip(phonons, bases, strict=True):
        mean = phonon.mean_at(end)
        rate = phonon.rate * (2 * mean + 1)
        sigma = np.sqrt(mean * (mean + 1))
        for coupling, moment in zip((basis.coupling, *basis.line_couplings), moments, strict=True):
            series = (basis.leave * basis.leave[:, :1] * coupling.T[:, None]).sum(axis=-1)
            slope = np.sqrt(series**2 @ np.arange(len(coupling))) / divisor(sigma)
            error = error + rate * slope * moment
    return float(np.max(error))


def kron(a: Array, b: Array) -> Array:
    """Return the Kronecker products of two stacks of matrices."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    return np.asarray(product.reshape(*product.shape[:-4], a.shape[-2] * b.shape[-2], -1))
