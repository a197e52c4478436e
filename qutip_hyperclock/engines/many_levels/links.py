"""The kinds of linear map that a schedule becomes, and how each acts on a state.

A state x has the axes (*random variables, point, polynomial, component, column). The polynomials
are those of ``meixner``, and there is a single one where nothing jumps. The components are those of
a ``RealForm``. Each column is a state of its own.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...support.types import Array


class Link(NamedTuple):
    """One map of a chain, or a mark at which the state is wanted.

    The ``values`` have the axes (*random variables, point), and then these:

    - "turn": (component,), angles θ in x -> cos θ·x - sin θ·x[partner];
    - "atom": a matrix on the components;
    - "blocks": one such matrix for each eigenvector of the phonon numbers;
    - "phonons": a matrix on the polynomials;
    - "both": a matrix on the two together, with the component running fastest.

    A mark within a pulse finds the state in that pulse's basis, which the links in ``back`` undo.
    """

    kind: Literal["turn", "atom", "blocks", "phonons", "both", "mark"]
    values: Array
    back: tuple["Link", ...] = ()

    def apply(self, x: Array, partner: Array, *, backwards: bool = False) -> Array:
        """Return the state after the map, or ``backwards`` after its transpose."""
        if self.kind == "mark":
            return x
        if self.kind == "turn":
            angles = self.values[..., None, :, None]
            if backwards:
                angles = -angles
            return np.asarray(np.cos(angles) * x - np.sin(angles) * x[..., partner, :])
        matrix = self.values.swapaxes(-1, -2) if backwards else self.values
        if self.kind == "atom":
            return np.asarray(matrix[..., None, :, :] @ x)
        if self.kind == "blocks":
            return np.asarray(matrix @ x)
        # The matrix's size says whether it takes the polynomials alone, or the components too.
        flat = matrix @ x.reshape(*x.shape[:-3], matrix.shape[-1], -1)
        return np.asarray(flat.reshape(*flat.shape[:-2], *x.shape[-3:]))


def beside_phonons(x: Array, orders: Sequence[int]) -> Array:
    """Return the atom's x as b_0 of thermal phonon numbers: (1, polynomial, component, column)."""
    return np.asarray(np.eye(math.prod(orders), 1)[None, :, :, None] * x)


def mark(*back: Link) -> Link:
    """Return a mark, with the links that lead from there back to the usual basis."""
    return Link("mark", np.empty(0), back)
