"""What the user has given as QuTiP objects, as plain arrays."""

import math

import numpy as np

from ...model.conditions import Conditions
from ...support.errors import InputError
from ...support.types import Array

# A superoperator keeps ρ Hermitian if it equals its mirror image to this part of its largest entry.
_HERMITIAN = 1e-13
# A state of the environment with a smaller chance is rounding error.
_NO_CHANCE = 1e-17


def superoperators(conditions: Conditions) -> list[Array] | None:
    """Return the ``c_ops`` as row-stacked superoperators, or None if they cannot be used."""
    if not conditions.c_ops:
        return []
    from ...model.own_terms import dissipators, is_sampled  # these import QuTiP

    if any(map(is_sampled, conditions.c_ops)):
        return None
    count = math.prod(conditions.dims)
    found = []
    for term in dissipators(conditions.c_ops, conditions.args, conditions.dims, None):
        rows = term(0.0).full().reshape([count] * 4).transpose(1, 0, 3, 2)
        mirrored = rows.transpose(1, 0, 3, 2).conj()
        asymmetry = np.abs(rows - mirrored).max()
        if not term.isconstant or asymmetry > _HERMITIAN * np.abs(rows).max():
            return None
        found.append(rows.reshape(count**2, -1))
    return found


def energies(conditions: Conditions) -> Array:
    """Return the diagonal of the system's Hamiltonian, which must have nothing else."""
    system = conditions.system
    if system is None or system.hamiltonian is None:
        return np.zeros(1)
    hamiltonian = system.hamiltonian.full()
    if np.any(hamiltonian - np.diag(hamiltonian.diagonal())):
        raise InputError(
            "system.hamiltonian mixes the levels in the dark, so no path stays in one of them. "
            "Write the system in the basis in which that term is diagonal."
        )
    return np.asarray(hamiltonian.diagonal().real)


def kets(conditions: Conditions, level: int) -> Array:
    """Return the atom in one level, beside its environment: (level, column).

    A mixed environment Σ p·|v><v| takes a ket √p·|v> for each of its states.
    """
    dims, system = conditions.dims, conditions.system
    environment: Array = np.eye(math.prod(dims[1:]), 1)
    if system and system.environment is not None:
        environment = system.environment.full()
        if not system.environment.isket:
            chances, vectors = np.linalg.eigh(environment)
            occupied = chances > _NO_CHANCE
            environment = vectors[:, occupied] * np.sqrt(chances[occupied])
    return np.kron(np.eye(dims[0])[:, [level]], environment)
