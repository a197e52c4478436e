"""Thermal motion and heating of a trapped ion."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from ..model.schedule import Imperfection, Schedule, Step
from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError


@dataclass(frozen=True)
class ThermalMotion(Imperfection):
    """One mode of motion, in which n phonons give Ω_n = Ω·exp(-η²/2)·L_n(η²).

    Only the carrier is driven, so the trap frequency must far exceed Ω. The phonon number
    is thermal, and does its exact random walk from the middle of one group of pulses to
    the middle of the next. Within a group only the mean drift of Ω_n is kept, which needs
    few jumps there: ``heating_rate·(2n + 1)`` times the group's length should be small.
    The light shift does not depend on n. Use ``area_scale`` to recalibrate the pulses.

    Parameters
    ----------
    lamb_dicke
        η.
    mean_phonons
        The mean phonon number when the sequence begins.
    heating_rate
        Phonons gained per second.
    """

    lamb_dicke: float
    mean_phonons: float = 0.0
    heating_rate: float = 0.0

    _random = True

    def __post_init__(self) -> None:
        checks.settle(
            self,
            lamb_dicke=checks.real("lamb_dicke", self.lamb_dicke, 0, 1),
            mean_phonons=checks.real("mean_phonons", self.mean_phonons, 0, limits.PHONONS),
            heating_rate=checks.real("heating_rate", self.heating_rate, 0, 1e12),
        )

    def _apply(self, schedule: Schedule) -> Schedule:
        def group_of(step: Step) -> int:
            return step.arm if self.heating_rate else 0

        pulses = (step for step in schedule.steps if step.lit)
        groups = [list(group) for _, group in groupby(pulses, group_of)]
        if not (self.lamb_dicke and groups):
            return schedule
        middles = [(g[0].start + g[-1].start + g[-1].duration) / 2 for g in groups]
        means = tuple(self.mean_phonons + self.heating_rate * time for time in middles)
        if means[-1] > limits.PHONONS:
            raise InputError(
                f"heating_rate={self.heating_rate} brings the mean phonon number to "
                f"{means[-1]:.4g}, past the limit of {limits.PHONONS}."
            )
        areas = tuple(
            schedule.reach[0] * sum(s.rabi * s.duration * float(np.max(s.field)) for s in group)
            for group in groups
        )
        couplings, weights = _quadrature(self.lamb_dicke, means, areas, schedule.tolerance)

        def couple(step: Step) -> Step:
            k = group_of(step)
            nodes = couplings[k].reshape(-1, *[1] * (len(groups) - 1 - k + schedule.weights.ndim))
            # Heating lowers the expected Ω_n by exactly this factor, whatever n is.
            phonons_gained = self.heating_rate * (step.start + step.duration / 2 - middles[k])
            drift = math.exp(-(self.lamb_dicke**2) * phonons_gained)
            return replace(step, coupling=step.coupling * nodes * drift)

        return schedule.with_variables(weights).with_pulses(couple)


@lru_cache(maxsize=256)
def _quadrature(
    lamb_dicke: float, means: tuple[float, ...], areas: tuple[float, ...], tolerance: float
) -> tuple[list[Array], Array]:
    """Return nodes of Ω_n/Ω for each group of pulses, and their joint weights.

    A few Gauss nodes stand in for hundreds of phonon numbers. Their count grows until
    they average the fastest oscillation that a signal can hold.
    """
    from scipy.special import eval_laguerre

    ratio = means[-1] / (means[-1] + 1)
    n = np.arange(math.ceil(math.log(tolerance / 100) / math.log(ratio)) + 1 if ratio else 1)
    coupling = math.exp(-(lamb_dicke**2) / 2) * eval_laguerre(n, lamb_dicke**2)
    walks = [_heating(len(n), after - before) for before, after in pairwise(means)]
    thermal = [(mean / (mean + 1)) ** n / (mean + 1) for mean in means]

    def joint(functions: list[Array]) -> Array:
        """Return the mean of each product of one function of n from each group."""
        total = functions[0] * thermal[0]
        for walk, function in zip(walks, functions[1:], strict=True):
            total = (total @ walk)[..., None, :] * function
        return np.asarray(total.sum(axis=-1))

    # Neighbouring groups may add their rotations or cancel them.
    tests = [[f * a * sign**k for k, a in enumerate(areas)] for f in (0.6, 1) for sign in (1, -1)]
    exact = [joint([np.exp(1j * a * coupling)[None] for a in test]).item() for test in tests]
    count = 0
    while (count := count + 1) <= 100 and count ** len(means) <= limits.ENSEMBLE_MEMBERS:
        rules = [_gauss_rule(coupling, probability, count) for probability in thermal]
        nodes, weights = [rule[0] for rule in rules], joint([rule[1] for rule in rules])
        errors = [
            np.sum(weights * np.exp(1j * sum(map(np.multiply, test, np.ix_(*nodes))))) - mean
            for test, mean in zip(tests, exact, strict=True)
        ]
        if np.abs(errors).max() < tolerance:
            return nodes, weights / weights.sum()
    raise InputError(
        f"ThermalMotion(lamb_dicke={lamb_dicke}) with up to {means[-1]:.3g} phonons over "
        f"{len(means)} groups of pulses cannot be averaged to tolerance={tolerance:g} within "
        f"the limit of {limits.ENSEMBLE_MEMBERS} cases. Raise tolerance."
    )


def _gauss_rule(values: Array, probability: Array, count: int) -> tuple[Array, Array]:
    """Return a discrete distribution's Gauss nodes, and their Lagrange polynomials on it."""
    root = np.sqrt(probability / probability.sum())
    basis = root[None]
    while len(basis) < count:  # Lanczos, orthogonalised twice
        vector = values * basis[-1]
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if (norm := np.linalg.norm(vector)) < 1e-14:
            break
        basis = np.vstack([basis, vector / norm])
    nodes, vectors = np.linalg.eigh((basis * values) @ basis.T)
    return nodes, vectors[0][:, None] * (vectors.T @ basis) / np.where(root > 0, root, 1)


@lru_cache(maxsize=4)
def _heating(levels: int, gained: float) -> Array:
    """Return the chance [n, m] of going from n to m phonons while the mean rises by ``gained``.

    Heating is a loss of 1/G followed by an amplification by G = 1 + gained, which makes
    this a binomial distribution followed by a negative binomial one.
    """
    from scipy.special import gammaln, xlogy

    n, k = np.ogrid[:levels, :levels]
    lost, kept = np.maximum(n - k, 0), 1 / (1 + gained)
    log = gammaln(n + 1) - gammaln(k + 1) - gammaln(lost + 1) + xlogy(k, kept)
    loss = np.exp(np.where(k <= n, log + xlogy(lost, gained * kept), -np.inf))
    return np.asarray(loss @ loss.T * kept)
