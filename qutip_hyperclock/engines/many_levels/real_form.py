"""Any system's equation of motion as a real linear one, dx/dt = G·x.

A ket is held as its real parts and then its imaginary parts. A density matrix is held as the real
matrix Re ρ + Im ρ, row by row. Either way, an energy on the diagonal only turns each component
towards a partner, and real products take a quarter of the time of complex ones.

The operators are built here from the model, and share nothing with those of ``mesolve``.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.conditions import Conditions
from ...support.types import Array, Values


class RealForm:
    """The generators of a system, beside ``labels`` copies of it that differ in momentum.

    Attributes
    ----------
    drives
        For the clock and then each line, the generators of a unit Ω·cos φ and Ω·sin φ.
    others
        Those of the system's Hamiltonian and its light's; and for a density matrix, those of
        decay, excitation, dephasing, the constant jumps and the light's jumps.
    """

    IN_LIGHT = (1, 6)
    """The positions in ``others`` of what acts only during pulses."""

    def __init__(
        self, conditions: Conditions, own: Sequence[Array], labels: int, *, mixed: bool
    ) -> None:
        self.mixed, self.labels, self._conditions = mixed, labels, conditions
        self.levels = math.prod(conditions.dims)
        states, system = self.levels * labels, conditions.system
        self.size = states**2 if mixed else 2 * states
        index = np.arange(self.size)
        self.partner = index.reshape(states, -1).T.ravel() if mixed else np.roll(index, states)
        lowering = self._lowering()
        self.drives = np.array(
            [[self._turn(-(a + a.T) / 2), self._turn(-(a - a.T) / 2j)] for a in lowering]
        )
        terms = [system.hamiltonian, system.light_hamiltonian] if system else [None, None]
        others = [self._turn(0 * lowering[0] if term is None else term.full()) for term in terms]
        if mixed:
            decay = lowering[0]
            groups = [[decay], [decay.T], [decay @ decay.T - decay.T @ decay]]
            groups += [
                [c.full() for c in getattr(system, name, ())] for name in ("c_ops", "light_c_ops")
            ]
            empty = np.zeros((self.levels**2,) * 2)
            supers = [sum(map(_dissipator, group), empty) for group in groups]
            supers[3] = sum(own, supers[3])
            others += map(self._from_super, supers)
        self.others = np.array(others)

    def _lowering(self) -> list[Array]:
        """Return |lower><upper| for the clock and each line, or J₊ for a spin."""
        conditions, system = self._conditions, self._conditions.system
        if system is None:
            k = np.arange(1, self.levels)
            return [np.diag(np.sqrt(k * (self.levels - k)), 1)]
        pairs = [(system.ground, system.excited), *((x.lower, x.upper) for x in system.lines)]
        unit, rest = np.eye(conditions.dims[0]), np.eye(math.prod(conditions.dims[1:]))
        return [np.kron(np.outer(unit[lower], unit[upper]), rest) for lower, upper in pairs]

    def _turn(self, hamiltonian: Array) -> Array:
        if self.mixed:
            one = np.eye(self.levels)
            return self._from_super(-1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T)))
        g = np.kron(-1j * hamiltonian, np.eye(self.labels))
        return np.block([[g.real, -g.imag], [g.imag, g.real]])

    def _from_super(self, rows: Array) -> Array:
        """Return the real form of a superoperator on the row-stacked density matrix."""
        one = np.eye(self.labels)
        lifted = np.einsum("abcd,km,ln->akblcmdn", rows.reshape([self.levels] * 4), one, one)
        lifted = lifted.reshape(self.size, -1)
        return np.asarray(lifted.real + lifted.imag[:, self.partner])

    def projections(self) -> Array:
        """Return m for each state, such that the detuning adds -δ·m to its energy."""
        conditions, system = self._conditions, self._conditions.system
        m = conditions.spin - conditions.photons
        if system:  # a level with no rung lies midway between g and e
            reached = list(system._rungs)
            m = m * np.repeat(
                np.isin(range(conditions.dims[0]), reached), self.levels // conditions.dims[0]
            )
        return np.repeat(m, self.labels)

    def offsets(self, system: Any) -> Values:
        """Return the energy that the lines' offsets give each state, on a last axis."""
        if not (system and system.lines):
            return 0.0
        known = system._rungs
        hz = (known[level].offset_hz if level in known else 0.0 for level in range(system.dims[0]))
        copies = self.labels * self.levels // system.dims[0]
        return -math.tau * np.repeat(np.stack(np.broadcast_arrays(*hz), axis=-1), copies, axis=-1)

    def rates(self, energies: Array) -> Array:
        """Return w in dx/dt = -w·x[partner], for energies on the diagonal."""
        if not self.mixed:
            return np.concatenate([-energies, energies], axis=-1)
        gaps = energies[..., :, None] - energies[..., None, :]
        return np.asarray(gaps.reshape(*energies.shape[:-1], -1))

    def commutes(self, generators: Array, rates: Array) -> bool:
        """Return whether generators commute with the turn at these rates, at every point."""
        linked = np.abs(generators).sum(axis=0) > 0
        rows, columns = np.nonzero(linked)
        flat = rates.reshape(-1, self.size)
        if not np.allclose(np.abs(flat[:, rows]), np.abs(flat[:, columns]), 1e-14, 0):
            return False
        # What links components of one speed may still join opposite senses of turning.
        w = flat[np.abs(flat).sum(axis=1).argmax()]
        left, right = w[:, None] * generators[:, self.partner], generators[:, :, self.partner] * -w
        return np.allclose(left, right, 1e-13, 0)

    def kets(self, columns: Array) -> Array:
        """Return kets of the system, with the label 0, as columns of x."""
        whole = np.kron(columns, np.eye(self.labels, 1))
        return np.vstack([whole.real, whole.imag])

    def density(self, matrix: Array) -> Array:
        """Return a Hermitian matrix on the system, with the label 0, as one column of x."""
        first = np.eye(self.labels, 1)
        return np.kron(matrix.real + matrix.imag, first @ first.T).reshape(-1, 1)

    def amplitudes(self, x: Array) -> Array:
        """Return columns of x as complex kets, with the last axes (level, label, column)."""
        real, imaginary = np.split(x, 2, axis=-2)
        return np.asarray(
            (real + 1j * imaginary).reshape(*x.shape[:-2], self.levels, self.labels, -1)
        )

    def matrices(self, x: Array) -> Array:
        """Return columns of x as density matrices summed over the labels: (row, column, which)."""
        shape = *x.shape[:-2], self.levels, self.labels, self.levels, self.labels, -1
        traced = np.einsum("...akbkc->...abc", x.reshape(shape))
        return np.asarray(((1 + 1j) * traced + (1 - 1j) * traced.swapaxes(-2, -3)) / 2)

    def members(self, level: int) -> Array:
        """Return 1 for each component that counts towards a level of the atom."""
        dims = self._conditions.dims
        states = np.repeat(np.arange(dims[0]) == level, self.levels * self.labels // dims[0]) * 1.0
        return np.diag(states).ravel() if self.mixed else np.tile(states, 2)

    def permutation(self, moves: Array) -> Array:
        """Return the map of x under a real map of the states."""
        return np.kron(moves if self.mixed else np.eye(2), moves)


def _dissipator(jump: Array) -> Array:
    one, loss = np.eye(len(jump)), jump.conj().T @ jump
    return np.asarray(np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)
