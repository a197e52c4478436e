"""The master equation of an atom and its phonon numbers: a density matrix ρ_n for each n.

    dρ_n/dt = L(coupling(n)·Ω) ρ_n + rate·[n·ρ_(n-1) + (n + 1)·ρ_(n+1) - (2n + 1)·ρ_n]

With several modes n is a row of numbers, and each jumps in this way. The rows are cut off only
where their probability is far below the tolerance. The state is one long vector over

    (the atom's column, the atom's row, n, Doppler shift, the bra's label, the ket's label),

where the last three are there only if the motion is quantised.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import qutip
from scipy import sparse

from ...model.momentum import Momentum, all_labels, momenta
from ...model.scans import Keyed
from ...model.schedule import PhononNumber, Schedule, thermal_distribution, thermal_levels
from ...support import limits, model_warnings
from ...support.types import Array
from .operators import Space
from .workload import TooMuchWorkError

# The part of the tolerance that the phonon numbers which are left out may hold.
_TAIL_SHARE = 0.01
# A row is left out if it is less likely than the ground state by the tail, over this factor
# for each further mode, with which many more rows are improbable to the same degree.
_MARGIN_PER_MODE = 30


class Master:
    """Lifts the atom's superoperators and states to the space of the phonon numbers and momenta.

    It holds all but ``tail`` of the probability until the time ``end``, if it has room.

    Attributes
    ----------
    liouvillians
        Those of the ``Space``, on the long vector.
    fastest
        The highest rate among the terms that the jumps and the motion add.
    copies
        How many density matrices of the atom the long vector holds.
    lost
        The probability of the phonon numbers that are left out.
    """

    def __init__(
        self,
        space: Space,
        phonons: Sequence[PhononNumber],
        end: float,
        tail: float,
        motion: "_Motion | None",
    ) -> None:
        self._motion = motion
        moving = motion.start if motion else np.ones(1)
        elements = math.prod(space.dims) ** 2
        most = max(limits.MASTER_NUMBERS // elements // len(moving), 1)
        values, self.lost = _likeliest([float(p.mean_at(end)) for p in phonons], tail, most)
        self._count = len(values)

        drives = space.drives_by_line()
        start = np.ones(len(values))
        couplings = np.ones((len(drives), len(values)))  # (line, row of phonon numbers)
        for phonon, n in zip(phonons, values.T, strict=True):
            start *= thermal_distribution(phonon.mean, n)
            functions = phonon.coupling, *phonon.line_couplings
            couplings *= [function(np.arange(n.max() + 1))[n] for function in functions]
        self._start = np.kron(start / start.sum(), moving)
        self.copies = len(self._start)
        self._one = sparse.identity(self.copies)

        jumps = _jumps([float(phonon.rate) for phonon in phonons], values)
        self._rate = float(np.abs(jumps.diagonal()).max())
        if self._rate:
            jumps = jumps / self._rate  # of order one, as QuTiP needs
        jumps = sparse.kron(jumps, sparse.identity(len(moving)))
        self._jumps = _operator(sparse.kron(sparse.identity(elements), jumps))
        self.fastest = self._rate + (motion.fastest if motion else 0.0)

        factors = [sparse.diags(np.repeat(coupling, len(moving))) for coupling in couplings]
        self.liouvillians = [
            _operator(sum(map(_lifted, parts, factors))) for parts in zip(*drives, strict=True)
        ]
        self.liouvillians += map(self.lift, space.liouvillians[space.DRIVES :])

    def lift(self, superoperator: qutip.Qobj) -> qutip.Qobj:
        """Return a term that acts alike at each value."""
        return _operator(_lifted(superoperator, self._one))

    def terms(self, direction: int) -> list[tuple[float, qutip.Qobj]]:
        """Return the jumps and the kinetic energy, each as a rate and an operator of order one."""
        if not (self._motion and self._motion.fastest):
            return [(self._rate, self._jumps)]
        beats = self._motion.beats(direction)[:, None] / self._motion.fastest
        kinetic = sparse.diags(1j * np.repeat(beats, self._count, axis=1).ravel())
        return [(self._rate, self._jumps), (self._motion.fastest, _operator(kinetic))]

    def relabelled(self, state: qutip.Qobj, direction: int) -> qutip.Qobj:
        """Return the state as it is written once the beam has turned to ``direction``."""
        if self._motion is None:
            return state
        return qutip.Qobj(self._motion.relabelled(state.full(), direction).reshape(-1, 1))

    def start(self, stacked: Array) -> qutip.Qobj:
        """Return the atom's stacked density matrix beside thermal phonon numbers."""
        return qutip.Qobj(np.kron(stacked, self._start)[:, None])

    def atom(self, state: qutip.Qobj) -> Array:
        """Return the atom's stacked density matrix, summed over phonon numbers and momenta."""
        labels = len(self._motion.labels) if self._motion else 1
        parts = state.full().reshape(-1, len(self._start) // labels**2, labels, labels)
        return np.asarray(np.einsum("ankk->a", parts))


@dataclass(frozen=True, eq=False)
class _Motion:
    """The quantised motion: a density matrix in the labels of momentum for each Doppler shift."""

    momentum: Momentum
    weights: Array
    labels: Array
    photons: Array

    @cached_property
    def start(self) -> Array:
        """The state with the label 0, and the chance of each Doppler shift."""
        return np.kron(self.weights.ravel(), np.eye(len(self.labels) ** 2)[0])

    @cached_property
    def fastest(self) -> float:
        """The highest beat."""
        return float(max(np.abs(self.beats(direction)).max() for direction in (1, -1)))

    def beats(self, direction: int) -> Array:
        """Return the ket's kinetic energy less the bra's: (element of the atom, the rest)."""
        n = momenta(self.labels, self.photons, direction)
        shape = (*self.weights.shape, n.size)
        energies = np.broadcast_to(self.momentum.energies(n.ravel()), shape).reshape(-1, *n.shape)
        # (Doppler shift, the bra's level, the ket's level, the bra's label, the ket's label)
        ket = energies[:, None, :, None, :]
        bra = energies[:, :, None, :, None]
        return np.asarray(np.moveaxis(ket - bra, 0, 2).reshape(len(n) ** 2, -1))

    def relabelled(self, vector: Array, direction: int) -> Array:
        """Move each element to the labels that give its momenta in the other beam."""
        old = momenta(self.labels, self.photons, -direction)
        new = momenta(self.labels, self.photons, direction)
        moves = (new[:, :, None] == old[:, None, :]).astype(float)  # (level, new label, old label)
        count = len(self.labels)
        parts = vector.reshape(len(old), len(old), -1, count, count)
        return np.asarray(np.einsum("bpl,aqk,banlk->banpq", moves, moves, parts))


def master_of(space: Space, schedule: Schedule, photons: Array, tolerance: float) -> Master:
    """Return the master equation's space for a schedule at one point."""
    motion = None
    if schedule.momentum:
        labels = all_labels([step.direction for step in schedule.steps], photons)
        motion = _Motion(schedule.momentum, schedule.weights, labels, photons)
    end = float(schedule.light_ends)
    master = _kept(Keyed((space, schedule.phonons, end, _TAIL_SHARE * tolerance, motion)))
    if master.lost > tolerance:
        model_warnings.warn(
            "mesolve has room for the likeliest phonon states only, and leaves out a probability "
            f"of {master.lost:.0e}. Leave out the weakest mode.",
            topic="phonon states",
        )
    return master


@lru_cache(maxsize=4)  # building it for every point makes a cold ion 5 times slower
def _kept(
    arguments: Keyed[tuple[Space, Sequence[PhononNumber], float, float, _Motion | None]],
) -> Master:
    return Master(*arguments.value)


def _lifted(superoperator: qutip.Qobj, factor: sparse.spmatrix) -> sparse.spmatrix:
    """Return superoperator ⊗ factor, where the factor acts on all but the atom."""
    return sparse.kron(superoperator.to("csr").data_as("csr_matrix"), factor)


def _operator(matrix: sparse.spmatrix) -> qutip.Qobj:
    return qutip.Qobj(sparse.csr_matrix(matrix, dtype=complex))


def _likeliest(means: list[float], tail: float, most: int) -> tuple[Array, float]:
    """Return the likeliest phonon numbers, (row, mode), and the probability that they leave out.

    That is about ``tail`` or less, unless it would take more than ``most`` rows.
    """
    floor = tail / _MARGIN_PER_MODE ** (len(means) - 1)
    values = np.zeros((1, 0), int)
    chance = np.ones(1)
    for mean in means:
        n = np.arange(thermal_levels(mean, floor))
        if len(chance) * len(n) > limits.SOLVER_OUTPUTS:
            raise TooMuchWorkError(
                f"method='mesolve' cannot hold {len(means)} modes with up to {max(means):.3g} "
                f"phonons: the limit is {limits.SOLVER_OUTPUTS} states. Leave out the weakest mode."
            )
        joint = np.outer(chance, thermal_distribution(mean, n)).ravel()
        kept = np.flatnonzero(joint >= joint[0] * floor)
        kept = np.sort(kept[np.argsort(-joint[kept], kind="stable")[:most]])
        values = np.column_stack([values[kept // len(n)], kept % len(n)])
        chance = joint[kept]
    return values, float(1 - chance.sum())


def _jumps(rates: list[float], values: Array) -> sparse.spmatrix:
    """Return the generator of the jumps among rising rows of phonon numbers: (row, row).

    A jump to a row that is left out does not happen, so no probability is lost.
    """
    if not rates:
        return sparse.csr_matrix((1, 1))
    # Each row gets a place in a box that has room for one more phonon in every mode.
    bounds = tuple(values.max(axis=0) + 2)
    places = np.ravel_multi_index(tuple(values.T), bounds)
    total = sparse.csr_matrix((len(values),) * 2)
    for k, rate in enumerate(rates):
        above = np.ravel_multi_index(tuple((values + np.eye(len(rates), dtype=int)[k]).T), bounds)
        lower = np.flatnonzero(np.isin(above, places))
        upper = np.searchsorted(places, above[lower])
        # From n up to n + 1, and from there down again, both go at rate·(n + 1).
        up = sparse.csr_matrix((rate * (values[lower, k] + 1.0), (upper, lower)), total.shape)
        total = total + up + up.T
    return total - sparse.diags(np.ravel(total.sum(axis=0)))
