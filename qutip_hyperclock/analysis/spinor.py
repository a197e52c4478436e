"""The paper's general decomposition of the propagator (Eqs. 5 to 11 and Appendix A)."""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engines import erg
from ..model.conditions import Conditions, Keywords
from ..model.points import Points
from ..model.protocol import Protocol, as_sequence
from ..model.schedule import Schedule
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks
from ..support.checks import Array
from ..support.errors import InputError
from .experiment import Experiment, Values, keywords_except, takes_conditions, values
from .signals import folded_phase

_KEYWORDS = keywords_except("decoherence", "spin", "system", "c_ops", "args", "options", "method")


@dataclass(frozen=True)
class Rotation:
    """An arm's composite rotation exp(iθ n·σ), as its Cayley-Klein pair.

    The matrix is [[a, b], [-b*, a*]]. Vectors have x, y and z on their last axis.
    """

    a: Values
    b: Values

    @property
    def angle(self) -> Values:
        """The paper's θ, from 0 to π: half the angle turned on the Bloch sphere."""
        return values(np.arctan2(np.linalg.norm(self._vector, axis=-1), np.real(self.a)))

    @property
    def axis(self) -> Array:
        """The unit vector n; z where there is no rotation."""
        length = np.linalg.norm(self._vector, axis=-1, keepdims=True)
        return np.where(length > 0, self._vector / np.where(length > 0, length, 1), [0.0, 0, 1])

    @property
    def gibbs(self) -> Array:
        """The Gibbs vector n tan θ of Eq. 13, which diverges at a 180° rotation."""
        return np.asarray(self.axis * np.tan(self.angle)[..., None])

    @property
    def _vector(self) -> Array:
        return np.stack([np.imag(self.b), np.real(self.b), np.imag(self.a)], axis=-1)


@dataclass(frozen=True)
class Decomposition:
    """The propagator C̃⁺exp(iΦ⁺)exp(iθ_m) + C̃⁻exp(iΦ⁻)exp(-iθ_m) of Eq. 5.

    Envelopes and phases have the matrix element on their last two axes, so that
    ``[..., 1, 0]`` is eg. Phases lie in (-π/2, π/2], and the real envelopes carry the sign.

    Attributes
    ----------
    before, after
        The composite rotations p and q on either side of the dark time.
    free_angle
        θ_m = δT/2.
    envelope_plus, envelope_minus
        C̃⁺ and C̃⁻.
    phase_plus, phase_minus
        Φ⁺ and Φ⁻, in radians. A phase means nothing where its envelope vanishes.
    """

    before: Rotation
    after: Rotation
    free_angle: Values
    envelope_plus: Array
    envelope_minus: Array
    phase_plus: Array
    phase_minus: Array

    @property
    def propagator(self) -> Array:
        """The matrix that the parts rebuild."""
        free = np.asarray(self.free_angle)[..., None, None]
        plus = self.envelope_plus * np.exp(1j * (self.phase_plus + free))
        return np.asarray(plus + self.envelope_minus * np.exp(1j * (self.phase_minus - free)))


@takes_conditions(_KEYWORDS)
def decompose(
    sequence: PulseSequence | Protocol, axis: ArrayLike = (0, 0, 1), **conditions: Unpack[Keywords]
) -> Decomposition:
    """Split a sequence with one dark time into its arms, envelopes and phases.

    ``axis`` is the direction m of the free evolution exp(iδT m·σ/2); its length is ignored.
    """
    sequence = as_sequence(sequence)
    single_dark_time(sequence, "decompose")
    direction = checks.reals("axis", axis, -1e100, 1e100)
    if direction.shape != (3,) or np.abs(direction).max() < 1e-100:
        raise InputError(f"axis={checks.shown(axis)} must be three numbers, not all zero.")
    experiment = Experiment(Conditions.read(conditions, _KEYWORDS), [sequence])
    schedule = experiment.schedules[sequence]
    if schedule.weights.ndim > 1:
        raise InputError(
            f"imperfections={checks.shown(conditions['imperfections'])} averages over many "
            "rotations, so there is no single one to decompose."
        )
    a_p, b_p, a_q, b_q, free = experiment.scan(
        partial(_arms, schedule), [complex] * 4 + [float], conditions
    )
    terms = erg.split((a_p, b_p), direction / np.linalg.norm(direction), (a_q, b_q))
    plus, minus = (folded_phase(term) for term in terms)
    return Decomposition(
        Rotation(a_p[()], b_p[()]),
        Rotation(a_q[()], b_q[()]),
        values(free),
        (terms[0] * np.exp(-1j * plus)).real,
        (terms[1] * np.exp(-1j * minus)).real,
        plus,
        minus,
    )


def _arms(schedule: Schedule, experiment: Experiment, points: Points) -> list[Array]:
    before, dark, after = erg.arms(schedule, points, experiment.conditions.tolerance)
    return [*before, *after, dark.drive(points)[1] * dark.duration / 2]
