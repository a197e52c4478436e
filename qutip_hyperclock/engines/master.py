"""The master equation of an atom and its counters: a density matrix for each of their values.

The values are cut off only where their probability is far below the tolerance. The state is
one long vector, with the atom's column-stacked density matrix as the outer factor.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from ..model.scans import Keyed
from ..model.schedule import Counter, Schedule, thermal_distribution, thermal_levels
from ..support import doubts, limits
from ..support.checks import Array
from ..support.errors import InputError
from .operators import Space


class Master:
    """Lifts the atom's superoperators and states to the space that includes the counters."""

    def __init__(self, space: Space, counters: Sequence[Counter], end: float, tail: float) -> None:
        means, size = [float(counter.mean_at(end)) for counter in counters], math.prod(space.dims)
        values, self.lost = _likeliest(means, tail, limits.MASTER_NUMBERS // size**2)
        start, coupling = np.ones((2, len(values)))
        for counter, n in zip(counters, values.T, strict=True):
            start *= thermal_distribution(counter.mean, n)
            coupling *= counter.coupling(np.arange(n.max() + 1))[n]
        self._start, self._coupling = start / start.sum(), sparse.diags(coupling)
        self._one = sparse.identity(len(values))
        jumps = _jumps([counter.rate for counter in counters], values)
        self.rate = float(np.abs(jumps.diagonal()).max())
        """The fastest rate at which a value is left."""
        self.jumps = _operator(sparse.kron(sparse.identity(size**2), jumps / (self.rate or 1)))
        """The generator of the jumps, divided by that rate."""
        terms = enumerate(space.liouvillians)
        self.liouvillians = [self.lift(term, coupled=k < space.DRIVES) for k, term in terms]

    def lift(self, superoperator: qutip.Qobj, *, coupled: bool = False) -> qutip.Qobj:
        """Return a term that acts alike at each value, or if ``coupled`` follows the coupling."""
        matrix = superoperator.to("csr").data_as("csr_matrix")
        return _operator(sparse.kron(matrix, self._coupling if coupled else self._one))

    def start(self, stacked: Array) -> qutip.Qobj:
        """Return the atom's stacked density matrix beside thermal counters."""
        return qutip.Qobj(np.kron(stacked, self._start)[:, None])

    def atom(self, state: qutip.Qobj) -> Array:
        """Return the atom's stacked density matrix, summed over the counters."""
        return np.asarray(state.full().reshape(-1, len(self._start)).sum(axis=1))


def master_of(space: Space, schedule: Schedule, tolerance: float) -> Master:
    """Return the master equation's space for a schedule at one point."""
    master = _kept(Keyed((space, schedule.counters, schedule.light_ends, tolerance / 100)))
    if master.lost > tolerance:
        doubts.warn(
            "mesolve has room for the likeliest phonon states only, and leaves out a probability "
            f"of {master.lost:.0e}. Leave out the weakest mode, or use a fast engine.",
            topic="phonon states",
        )
    return master


@lru_cache(maxsize=4)
def _kept(arguments: Keyed[Any]) -> Master:
    return Master(*arguments.value)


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
