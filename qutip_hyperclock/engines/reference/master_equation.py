"""The master equation of an atom and its counters: a density matrix for each of their values.

The values are cut off only where their probability is far below the tolerance. The state is
one long vector, with the atom's column-stacked density matrix as the outer factor. Where the motion
is quantised, the last factors are each Doppler shift, and the momenta of the bra and of the ket.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from ...model.momentum import Momentum, all_labels, momenta
from ...model.scans import Keyed
from ...model.schedule import PhononNumber, Schedule, thermal_distribution, thermal_levels
from ...support import limits, model_warnings
from ...support.errors import InputError
from ...support.types import Array
from .operators import Space


class Master:
    """Lifts the atom's superoperators and states to the space that includes the counters."""

    def __init__(
        self,
        space: Space,
        counters: Sequence[PhononNumber],
        end: float,
        tail: float,
        motion: "_Motion | None",
    ) -> None:
        means, size = [float(counter.mean_at(end)) for counter in counters], math.prod(space.dims)
        values, self.lost = _likeliest(
            means,
            tail,
            max(limits.MASTER_NUMBERS // size**2 // (len(motion.start) if motion else 1), 1),
        )
        drives = space.drives_by_line()
        start, couplings = np.ones(len(values)), np.ones((len(drives), len(values)))
        for counter, n in zip(counters, values.T, strict=True):
            start *= thermal_distribution(counter.mean, n)
            functions = counter.coupling, *counter.line_couplings
            couplings *= [function(np.arange(n.max() + 1))[n] for function in functions]
        self._motion = motion
        moving = motion.start if motion else np.ones(1)
        self._start = np.kron(start / start.sum(), moving)
        self._one, self._count = sparse.identity(len(self._start)), len(values)
        jumps = _jumps([counter.rate for counter in counters], values)
        self._rate = float(np.abs(jumps.diagonal()).max())
        jumps = sparse.kron(jumps / (self._rate or 1), sparse.identity(len(moving)))
        self._jumps = _operator(sparse.kron(sparse.identity(size**2), jumps))
        self.fastest = self._rate + (motion.fastest if motion else 0.0)
        """The highest rate among the terms that the counters and the motion add."""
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
        """Return the atom's stacked density matrix beside thermal counters."""
        return qutip.Qobj(np.kron(stacked, self._start)[:, None])

    def atom(self, state: qutip.Qobj) -> Array:
        """Return the atom's stacked density matrix, summed over the counters and the momenta."""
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
        """Return the ket's kinetic energy less the bra's, with the atom's elements first."""
        n = momenta(self.labels, self.photons, direction)
        shape = (*self.weights.shape, n.size)
        energies = np.broadcast_to(self.momentum.energies(n.ravel()), shape).reshape(-1, *n.shape)
        ket, bra = energies[:, None, :, None, :], energies[:, :, None, :, None]
        return np.asarray(np.moveaxis(ket - bra, 0, 2).reshape(len(n) ** 2, -1))

    def relabelled(self, vector: Array, direction: int) -> Array:
        """Move each element to the labels that give its momenta in the other beam."""
        old, new = (momenta(self.labels, self.photons, s) for s in (-direction, direction))
        moves, count = 1.0 * (new[:, :, None] == old[:, None, :]), len(self.labels)
        parts = vector.reshape(len(old), len(old), -1, count, count)
        return np.asarray(np.einsum("bpl,aqk,banlk->banpq", moves, moves, parts))


def master_of(space: Space, schedule: Schedule, photons: Array, tolerance: float) -> Master:
    """Return the master equation's space for a schedule at one point."""
    motion = None
    if schedule.momentum:
        labels = all_labels([step.direction for step in schedule.steps], photons)
        motion = _Motion(schedule.momentum, schedule.weights, labels, photons)
    master = _kept(Keyed((space, schedule.phonons, schedule.light_ends, tolerance / 100, motion)))
    if master.lost > tolerance:
        model_warnings.warn(
            "mesolve has room for the likeliest phonon states only, and leaves out a probability "
            f"of {master.lost:.0e}. Leave out the weakest mode, or use a fast engine.",
            topic="phonon states",
        )
    return master


@lru_cache(maxsize=4)
def _kept(arguments: Keyed[Any]) -> Master:
    return Master(*arguments.value)


def _lifted(superoperator: qutip.Qobj, factor: sparse.spmatrix) -> sparse.spmatrix:
    return sparse.kron(superoperator.to("csr").data_as("csr_matrix"), factor)


def _operator(matrix: sparse.spmatrix) -> qutip.Qobj:
    return qutip.Qobj(sparse.csr_matrix(matrix, dtype=complex))


def _likeliest(means: list[float], tail: float, most: int) -> tuple[Array, float]:
    """Return at most ``most`` rows of values, and the probability left out: ``tail`` or less."""
    # With several counters, many more rows are improbable to the same degree.
    floor = tail / 30 ** (len(means) - 1)
    values, chance = np.zeros((1, 0), int), np.ones(1)
    for mean in means:
        n = np.arange(thermal_levels(mean, floor))
        if len(chance) * len(n) > limits.SOLVER_OUTPUTS:
            raise InputError(
                f"method='mesolve' cannot hold {len(means)} modes with up to {max(means):.3g} "
                f"phonons: the limit is {limits.SOLVER_OUTPUTS} states. Use a fast engine."
            )
        joint = np.outer(chance, thermal_distribution(mean, n)).ravel()
        kept = np.flatnonzero(joint >= joint[0] * floor / 10)
        kept = np.sort(kept[np.argsort(-joint[kept], kind="stable")[:most]])
        values, chance = np.column_stack([values[kept // len(n)], kept % len(n)]), joint[kept]
    return values, float(1 - chance.sum())


def _jumps(rates: list[float], values: Array) -> sparse.spmatrix:
    """Return the generator of the jumps among rows of values, which are in rising order."""
    if not rates:
        return sparse.csr_matrix((1, 1))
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
