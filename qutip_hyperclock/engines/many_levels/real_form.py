"""Any system's equation of motion as a real linear one, dx/dt = G·x.

A **state** is a level of the system together with a label of momentum, with the label running
fastest. Without Doppler there is one label. The vector x has ``size`` **components**:

- a ket ψ is held as Re ψ and then Im ψ, so that -iH = g becomes G = [[Re g, -Im g], [Im g, Re g]];
- a density matrix is held as the real matrix X = Re ρ + Im ρ, row by row. Since ρ is Hermitian,
  ρ = ((1 + i)·X + (1 - i)·Xᵀ)/2.

Each component has a **partner**: the other part of its amplitude, or the transposed element of X.
An energy on the diagonal only turns the two into each other, dx/dt = -w·x[partner]. Real products
take a quarter of the time of complex ones.

The operators are built here from the model, and share nothing with those of ``mesolve``.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...model.conditions import Conditions
from ...support.types import Array, Values

if TYPE_CHECKING:
    from ...model.system import System

# Relative differences that are rounding error: of two rates, and of two products with them.
_SAME_RATE = 1e-14
_SAME_PRODUCT = 1e-13


class RealForm:
    """The generators of a system, beside ``labels`` copies of it that differ in momentum.

    ``own`` holds the user's ``c_ops`` as row-stacked superoperators. With ``mixed``, x holds a
    density matrix, and otherwise a ket.

    Attributes
    ----------
    terms
        For the clock and then each line, the generators of a unit Ω·cos φ and Ω·sin φ; and after
        them the ``others``: (term, size, size).
    present
        Whether each of the terms is anything but zero.
    others
        Those of the system's Hamiltonian and its light's; and for a density matrix, those of
        decay, excitation, dephasing, the constant jumps and the light's jumps: (term, size, size).
    partner
        The position of each component's partner: (size,).
    """

    IN_LIGHT = (1, 6)
    """The positions in ``others`` of what acts only during pulses."""

    def __init__(
        self, conditions: Conditions, own: Sequence[Array], labels: int, *, mixed: bool
    ) -> None:
        self.mixed = mixed
        self.labels = labels
        self.levels = math.prod(conditions.dims)
        self._conditions = conditions
        states = self.levels * labels
        if mixed:
            self.size = states**2
            self.partner = np.arange(self.size).reshape(states, states).T.ravel()
        else:
            self.size = 2 * states
            self.partner = np.roll(np.arange(self.size), states)
        lowering = self._lowering()
        # H = -(Ω·cos φ·Jx + Ω·sin φ·Jy), with Jx = (a + a†)/2 and Jy = (a - a†)/2i.
        drives = [self._unitary(-h) for a in lowering for h in ((a + a.T) / 2, (a - a.T) / 2j)]
        others = [self._unitary(term) for term in self._hamiltonians()]
        if mixed:
            others += [self._from_super(term) for term in self._dissipators(lowering[0], own)]
        self.terms = np.array(drives + others)
        self.present = np.array([term.any() for term in self.terms])
        self.others = self.terms[len(drives) :]

    def _lowering(self) -> list[Array]:
        """Return a = |lower><upper| for the clock and each line, or J₊ for a spin."""
        dims, system = self._conditions.dims, self._conditions.system
        if system is None:
            k = np.arange(1, self.levels)
            return [np.diag(np.sqrt(k * (self.levels - k)), 1)]
        pairs = [(system.ground, system.excited), *((x.lower, x.upper) for x in system.lines)]
        unit = np.eye(dims[0])
        environment = np.eye(math.prod(dims[1:]))
        return [np.kron(np.outer(unit[lower], unit[upper]), environment) for lower, upper in pairs]

    def _hamiltonians(self) -> list[Array]:
        """Return the system's Hamiltonian and its light's, with zeros for one that it lacks."""
        system = self._conditions.system
        zeros = np.zeros((self.levels, self.levels))
        if system is None:
            return [zeros, zeros]
        terms = system.hamiltonian, system.light_hamiltonian
        return [zeros if term is None else term.full() for term in terms]

    def _dissipators(self, decay: Array, own: Sequence[Array]) -> list[Array]:
        """Return the five row-stacked superoperators of ``others``, given |g><e|."""
        system = self._conditions.system
        zeros = np.zeros((self.levels**2, self.levels**2))
        always, in_light = zeros, zeros
        if system:
            always = sum((_dissipator(jump.full()) for jump in system.c_ops), zeros)
            in_light = sum((_dissipator(jump.full()) for jump in system.light_c_ops), zeros)
        sigma_z = decay @ decay.T - decay.T @ decay
        return [*map(_dissipator, (decay, decay.T, sigma_z)), sum(own, always), in_light]

    def _unitary(self, hamiltonian: Array) -> Array:
        """Return the generator of dψ/dt = -iHψ, or of dρ/dt = -i[H, ρ]."""
        if self.mixed:
            one = np.eye(self.levels)
            return self._from_super(-1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T)))
        g = np.kron(-1j * hamiltonian, np.eye(self.labels))
        return np.block([[g.real, -g.imag], [g.imag, g.real]])

    def _from_super(self, rows: Array) -> Array:
        """Return G for a superoperator L on the levels' row-stacked ρ, which leaves labels alone.

        If L keeps ρ Hermitian, dX/dt = (Re L)·X + (Im L)·Xᵀ.
        """
        one = np.eye(self.labels)
        lifted = np.einsum("abcd,km,ln->akblcmdn", rows.reshape([self.levels] * 4), one, one)
        lifted = lifted.reshape(self.size, self.size)
        return np.asarray(lifted.real + lifted.imag[:, self.partner])

    def _by_state(self, by_level: Array) -> Array:
        """Repeat a last axis that runs over the atom's levels, so that it runs over the states."""
        copies = self.levels * self.labels // self._conditions.dims[0]
        return np.repeat(by_level, copies, axis=-1)

    def projections(self) -> Array:
        """Return m for each state, such that the detuning adds -δ·m to its energy."""
        conditions, system = self._conditions, self._conditions.system
        m = np.repeat(conditions.spin - conditions.photons, self.labels)
        if system is None:
            return m
        placed = np.isin(range(conditions.dims[0]), list(system._rungs))
        return np.where(self._by_state(placed), m, 0.0)  # any other lies midway between g and e

    def offsets(self, system: "System | None") -> Values:
        """Return the energy in rad/s that the lines' offsets give each state: ([point,] state)."""
        if system is None or not system.lines:
            return 0.0
        rungs = system._rungs
        hz = [rungs[level].offset_hz if level in rungs else 0.0 for level in range(system.dims[0])]
        return self._by_state(-math.tau * np.stack(np.broadcast_arrays(*hz), axis=-1))

    def rates(self, energies: Array) -> Array:
        """Return w in dx/dt = -w·x[partner]: (..., size), from the energies E: (..., state).

        It is -E for the real parts of a ket, +E for the imaginary parts, and E_a - E_b for X_ab.
        """
        if not self.mixed:
            return np.concatenate([-energies, energies], axis=-1)
        gaps = energies[..., :, None] - energies[..., None, :]
        return np.asarray(gaps.reshape(*energies.shape[:-1], -1))

    def commutes(self, generators: Array, rates: Array) -> bool:
        """Return whether generators, (term, size, size), commute with the turn at these ``rates``.

        At every point they must link only components of equal |w|. What does so may still join
        opposite senses of turning, so the commutator itself is tested at the fastest point.
        """
        rows, columns = np.nonzero(np.abs(generators).sum(axis=0))
        speeds = np.abs(rates).reshape(-1, self.size)
        if not np.allclose(speeds[:, rows], speeds[:, columns], rtol=_SAME_RATE, atol=0):
            return False
        w = rates.reshape(-1, self.size)[speeds.sum(axis=1).argmax()]
        turn_after = w[:, None] * generators[:, self.partner]
        turn_before = generators[:, :, self.partner] * -w  # since w[partner] = -w
        return np.allclose(turn_after, turn_before, rtol=_SAME_PRODUCT, atol=0)

    def kets(self, columns: Array) -> Array:
        """Return kets of the system, (level, column), as x with the label 0: (size, column)."""
        whole = np.kron(columns, np.eye(self.labels, 1))
        return np.vstack([whole.real, whole.imag])

    def density(self, matrix: Array) -> Array:
        """Return a Hermitian matrix on the system as x with the label 0: (size, 1)."""
        first = np.eye(self.labels, 1)
        return np.kron(matrix.real + matrix.imag, first @ first.T).reshape(-1, 1)

    def amplitudes(self, x: Array) -> Array:
        """Return x, (..., size, column), as complex kets: (..., level, label, column)."""
        real, imaginary = np.split(x, 2, axis=-2)
        shape = *x.shape[:-2], self.levels, self.labels, -1
        return np.asarray((real + 1j * imaginary).reshape(shape))

    def matrices(self, x: Array) -> Array:
        """Return x, (..., size, column), as ρ without the labels: (..., level, level, column)."""
        shape = *x.shape[:-2], self.levels, self.labels, self.levels, self.labels, -1
        traced = np.einsum("...akbkc->...abc", x.reshape(shape))
        return np.asarray(((1 + 1j) * traced + (1 - 1j) * traced.swapaxes(-2, -3)) / 2)

    def members(self, level: int) -> Array:
        """Return 1 for each component that counts towards a level of the atom, and else 0.

        The population is the sum of those components, or for a ket that of their squares.
        """
        states = self._by_state(np.eye(self._conditions.dims[0])[level])
        return np.diag(states).ravel() if self.mixed else np.tile(states, 2)

    def permutation(self, moves: Array) -> Array:
        """Return the map of x, (size, size), under a real map of the states, (state, state)."""
        return np.kron(moves if self.mixed else np.eye(2), moves)


def _dissipator(jump: Array) -> Array:
    """Return c ρ c† - (c†c ρ + ρ c†c)/2 on a row-stacked ρ, where A ρ B is A ⊗ Bᵀ."""
    one = np.eye(len(jump))
    loss = jump.conj().T @ jump
    return np.asarray(np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)
