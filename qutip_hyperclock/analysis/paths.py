"""The paper's Eq. 5 for any number of levels: one path through the dark time for each."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.points import Points
from ..model.sequence import PulseSequence
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Array, Values
from .experiment import Experiment, values
from .signals import folded_phase


def _gell_mann() -> Array:
    """Return λ₁ to λ₈ as (8, 3, 3): a σx and a σy for each pair of levels, and two diagonals."""
    matrices = np.zeros((8, 3, 3), complex)
    for k, (i, j) in ((0, (0, 1)), (3, (0, 2)), (5, (1, 2))):
        matrices[k, i, j] = matrices[k, j, i] = 1
        matrices[k + 1, i, j], matrices[k + 1, j, i] = -1j, 1j
    matrices[2] = np.diag([1, -1, 0])
    matrices[7] = np.diag([1, 1, -2]) / math.sqrt(3)
    return matrices


@dataclass(frozen=True, repr=False)
class Arm(text.Readable):
    """What the pulses on one side of the dark time do to any number of levels.

    Attributes
    ----------
    matrix
        Their unitary, on the last two axes.
    """

    matrix: Array

    @property
    def gell_mann(self) -> Array:
        """The eight real v in exp(i·(``global_phase`` + v·λ)), for three levels, on a last axis.

        The λ are the Gell-Mann matrices in their usual order. Of the many such vectors, this is
        the one of the principal logarithm. It is the qutrit's counterpart of θ·n in Eq. 3.
        """
        if self.matrix.shape[-1] != 3:
            raise InputError(f"A Gell-Mann vector needs 3 levels, not {self.matrix.shape[-1]}.")
        # Tr(λ_a·λ_b) = 2δ_ab, so v_a = Tr(λ_a·A)/2.
        return np.asarray(np.einsum("aij,...ji->...a", _gell_mann(), self._angles()).real / 2)

    @property
    def global_phase(self) -> Values:
        """The phase that all the levels share, in radians."""
        return values(np.asarray(np.einsum("...ii", self._angles()).real / self.matrix.shape[-1]))

    def _angles(self) -> Array:
        """Return the Hermitian A in exp(iA). Schur's vectors stay orthogonal where phases tie."""
        from scipy.linalg import schur

        angles = np.empty_like(self.matrix)
        for index in np.ndindex(self.matrix.shape[:-2]):
            triangle, vectors = schur(self.matrix[index], "complex")
            angles[index] = vectors * np.angle(triangle.diagonal()) @ vectors.conj().T
        return angles

    def __str__(self) -> str:
        if self.matrix.shape[-1] != 3:
            return f"a unitary on {self.matrix.shape[-1]} levels"
        parts = np.moveaxis(without_rounding_error(self.gell_mann), -1, 0)
        return f"the Gell-Mann vector ({', '.join(text.number(part, 4) for part in parts)})"


@dataclass(frozen=True, repr=False)
class Paths(text.Readable):
    """The propagator as a sum over the levels k of C̃ᵏ·exp(iΦᵏ)·exp(iθ_k).

    Each term is the path on which the atom spends the dark time in level k. For two levels they
    are the two terms of Eq. 5.

    Attributes
    ----------
    before, after
        The ``Arm`` on either side of the dark time.
    free_angles
        θ_k, the phase that each level gains in the dark, on a last axis.
    envelopes, phases
        C̃ᵏ and Φᵏ, with the last axes (k, final level, initial level). Phases lie in
        (-π/2, π/2], and the real envelopes carry the sign.
    """

    before: Arm
    after: Arm
    free_angles: Array
    envelopes: Array
    phases: Array

    @property
    def propagator(self) -> Array:
        """The matrix that the paths rebuild."""
        free = np.exp(1j * self.free_angles)[..., None, None]
        return np.asarray((self.envelopes * np.exp(1j * self.phases) * free).sum(axis=-3))

    def __str__(self) -> str:
        rows = [["from 0 to 0, through", "C̃", "Φ (rad)", "θ (rad)"]]
        for k in range(self.free_angles.shape[-1]):
            envelope, phase = self.envelopes[..., k, 0, 0], self.phases[..., k, 0, 0]
            rows.append(
                [f"level {k}", *map(text.number, (envelope, phase, self.free_angles[..., k]))]
            )
        return f"before the dark time: {self.before}\nafter it: {self.after}\n{text.table(rows)}"


def without_rounding_error(components: Array) -> Array:
    """Return a vector for printing, in which what is zero but for rounding reads 0."""
    return components.round(12) + 0.0  # the sum turns -0.0 into 0.0


def arm_elements(sequence: PulseSequence, experiment: Experiment, points: Points) -> list[Array]:
    """Return the elements of both arms' unitaries, and then the levels' free angles."""
    schedule = experiment.ensembles[sequence].at(points)
    refuse_average(experiment, schedule.random)
    before, angles, after = experiment.engine.arms(schedule, points)
    flat_before = before.reshape(*before.shape[:-2], -1)
    flat_after = after.reshape(*after.shape[:-2], -1)
    parts = (flat_before, flat_after, angles)
    return [element for part in parts for element in np.moveaxis(part, -1, 0)]


def refuse_average(experiment: Experiment, random: bool) -> None:
    """Refuse to decompose what is a mean over many propagators."""
    if random:
        raise InputError(
            f"imperfections={checks.shown(experiment.conditions.imperfections)} averages over "
            "many rotations, so there is no single one to decompose."
        )


def paths_from(elements: list[Array], levels: int) -> Paths:
    """Return the paths, given the grids of ``arm_elements``.

    The path from level v through k to u has the amplitude after[u, k]·before[k, v].
    """
    stacked = np.stack(elements, axis=-1)
    shape = (*elements[0].shape, levels, levels)
    before, after, angles = np.split(stacked, [levels**2, 2 * levels**2], axis=-1)
    before, after = before.reshape(shape), after.reshape(shape)
    terms = np.einsum("...uk,...kv->...kuv", after, before)
    return Paths(Arm(before), Arm(after), angles.real, *envelopes_and_phases(terms))


def envelopes_and_phases(terms: Array) -> tuple[Array, Array]:
    """Write terms as C̃·exp(iΦ), with a real C̃ of either sign and Φ within (-π/2, π/2]."""
    phases = folded_phase(terms)
    return (terms * np.exp(-1j * phases)).real, phases
