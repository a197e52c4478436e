"""What the course of the laser's phase within a shot adds to P_g, for a simulation.

The ``fringe_table`` gives P_g for a steady laser, with every imperfection. Here the atom's density
matrix is taken through the shot slice by slice, once with the laser's random phases and once
without, and the difference is added. Nothing is assumed about the size of the phases.

A slice with the laser phase θ acts as R(θ)·M·R(-θ), where M is the engine's map at no extra phase,
and R multiplies a coherence between levels that lie q photons apart by exp(iqθ). Each M is averaged
over the imperfections on its own, so the slices forget what they have in common.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..analysis.experiment import Experiment
from ..model.phase_slices import one_slice
from ..model.points import Points
from ..model.protocol import Protocol, Shot
from ..support import model_warnings
from ..support.types import Array
from .linearisation import Linearisation
from .sliced_shots import SlicedShot
from .steering import DETUNING, SETTINGS

# The slices must give each fringe's slope to this part of the steepest.
_SLOPE_ERROR = 0.1
_NUDGE = 1e-4  # radians


class ShotsInTime:
    """All shots of a cycle, padded with empty slices to one length.

    A state has the axes (noisy or steady, shot, element, clock), where the elements are those of
    the density matrix, stacked column by column.
    """

    def __init__(
        self, protocol: Protocol, linear: Linearisation, sliced: Sequence[SlicedShot]
    ) -> None:
        experiment, shots = linear.experiment, protocol.shots
        photons = experiment.conditions.photons
        levels, longest = len(photons), max(len(each.slices.centres) for each in sliced)
        self._orders = np.subtract.outer(photons, photons).ravel(order="F")  # q: (element,)
        self._maps = np.tile(np.eye(levels**2, dtype=complex), (longest, 2, len(shots), 1, 1))
        self._starts = np.zeros((len(shots), levels**2, 1))
        self._counted = np.zeros(levels**2)
        self._rates = np.zeros((len(shots), longest, len(SETTINGS)))
        self._origins = np.empty((len(SETTINGS), len(shots), 1))
        self._channels = np.zeros((longest, len(shots)), int)  # of each slice, among the phases

        for level, chance in experiment.counted("g", linear.point).items():
            self._counted[level * (levels + 1)] = np.asarray(chance).item()
        first = 0
        for k, (shot, each) in enumerate(zip(shots, sliced, strict=True)):
            at, count = linear.at[shot.loop], len(each.slices.centres)
            self._maps[:count, 0, k] = _slice_maps(experiment, shot, at, each)
            steady = each._replace(carriers=np.ones(count))
            self._maps[:count, 1, k] = _slice_maps(experiment, shot, at, steady)
            for level, chance in experiment.prepared(shot.initial, at).items():
                self._starts[k, level * (levels + 1)] = chance
            self._rates[k, :count] = each.phase_rates
            self._origins[:, k] = at.detuning_hz, at.light_shift_hz, at.phase_step
            self._channels[:count, k] = first + np.arange(count)
            first += count
        self._check_slopes(np.array([math.tau * g.integral for g in linear.responses]))

    def changes(self, settings: Array, noise: Array) -> Array:
        """Return what one cycle's noise (slice, clock) adds to P_g (shot and clock,).

        The settings have the axes (setting, shot and clock).
        """
        moved = settings.reshape(len(SETTINGS), len(self._starts), -1) - self._origins
        steady = (self._rates @ moved.swapaxes(0, 1)).swapaxes(0, 1)  # (slice, shot, clock)
        noisy, quiet = self._probabilities(np.stack([steady + noise[self._channels], steady], 1))
        return np.asarray(noisy - quiet).ravel()

    def _probabilities(self, phases: Array) -> Array:
        """Return P_g for phases (slice, noisy or steady, shot, clock), without the first axis.

        The first R and the last meet only populations, and the others combine in pairs.
        """
        turn = np.exp(1j * (phases[:-1] - phases[1:]))
        highest = self._orders.max()
        powers = np.ones((2 * highest + 1, *turn.shape), complex)  # q = 0, 1, ..., -2, -1
        for q in range(1, highest + 1):
            powers[q] = powers[q - 1] * turn
            powers[-q] = powers[q].conj()
        factors = np.moveaxis(powers[self._orders], 0, -2)  # (slice, *a state's axes)
        state = self._maps[0] @ self._starts
        for step, factor in zip(self._maps[1:], factors, strict=True):
            state = step @ (factor * state)
        return np.broadcast_to(self._counted @ state.real, phases.shape[1:])

    def _check_slopes(self, true_slopes: Array) -> None:
        """Warn if the slices, with a steady laser, miss the slopes per hertz of the full model."""
        rates = self._rates[..., DETUNING].T  # (slice, shot)
        nudge_hz = _NUDGE / max(np.abs(rates).max(), _NUDGE)
        phases = np.multiply.outer(np.stack([rates, rates], 1), [nudge_hz, -nudge_hz])
        above, below = self._probabilities(phases)[1].T
        slopes = (above - below) / (2 * nudge_hz)
        error = np.abs(slopes - true_slopes).max() / np.abs(true_slopes).max()
        if error > _SLOPE_ERROR:
            model_warnings.warn(
                "The simulation follows the laser within a shot on a simpler model of the "
                f"imperfections, which here misses a fringe's slope by {error:.0%}. The shift that "
                "the laser's noise causes may be off by as much.",
                topic="slices forget",
            )


def _slice_maps(experiment: Experiment, shot: Shot, at: Points, sliced: SlicedShot) -> Array:
    """Return the superoperator of each slice: (slice, element, element)."""
    levels = len(experiment.conditions.photons)
    maps = []
    for index in range(len(sliced.slices.centres)):
        change = partial(one_slice, sliced.slices.counts, sliced.carriers, index)
        ensemble = experiment.ensembles[shot.sequence].rewritten(change)
        solved = experiment.engine.propagator(ensemble, at)
        maps.append(np.kron(solved.conj(), solved) if len(solved) == levels else solved)
    return np.array(maps)
