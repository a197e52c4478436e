"""The paper's general decomposition of the propagator (Eqs. 5 to 11 and Appendix A)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import UnitaryKeywords, takes_keywords
from ..model.points import Points
from ..model.protocol import Protocol, as_sequence
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Array, Values
from .experiment import Experiment, values
from .paths import (
    Paths,
    arm_elements,
    envelopes_and_phases,
    paths_from,
    refuse_average,
    without_rounding_error,
)
from .validity import warn_of_rounded_phase

# The components of a direction stay within this and its inverse, so that their squares are floats.
_LARGEST_COMPONENT = 1e100


@dataclass(frozen=True, repr=False)
class Rotation(text.Readable):
    """An arm's composite rotation exp(iθ n·σ), as its Cayley-Klein pair.

    The matrix is [[a, b], [-b*, a*]]. Vectors have x, y and z on their last axis.
    """

    a: complex | Array
    b: complex | Array

    def __str__(self) -> str:
        parts = np.moveaxis(without_rounding_error(self.axis), -1, 0)
        axis = ", ".join(text.number(part) for part in parts)
        return f"a turn by 2θ = {text.degrees(2 * self.angle)} about n = ({axis})"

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
        """The vector n sin θ."""
        a, b = np.asarray(self.a), np.asarray(self.b)
        return np.stack([b.imag, b.real, a.imag], axis=-1)


@dataclass(frozen=True, repr=False)
class Decomposition(text.Readable):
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

    def __str__(self) -> str:
        parts = self.envelope_plus, self.phase_plus, self.envelope_minus, self.phase_minus
        rows = [["element", "C̃⁺", "Φ⁺ (rad)", "C̃⁻", "Φ⁻ (rad)"]]
        for i, j in np.ndindex(2, 2):
            rows.append(["ge"[i] + "ge"[j], *(text.number(part[..., i, j]) for part in parts)])
        return (
            f"before the dark time: {self.before}\nafter it: {self.after}\n"
            f"θ_m = {text.quantity(self.free_angle, 'rad')}\n{text.table(rows)}"
        )

    @property
    def propagator(self) -> Array:
        """The matrix that the parts rebuild."""
        free = np.asarray(self.free_angle)[..., None, None]
        plus = self.envelope_plus * np.exp(1j * (self.phase_plus + free))
        return np.asarray(plus + self.envelope_minus * np.exp(1j * (self.phase_minus - free)))


@takes_clock()
@takes_keywords
def decompose(
    sequence: PulseSequence | Protocol | str,
    axis: Sequence[float] | Array = (0, 0, 1),
    *,
    clock: Clock | None = None,
    **keywords: Unpack[UnitaryKeywords],
) -> Decomposition | Paths:
    """Split a sequence with one dark time into its arms, envelopes and phases.

    ``axis`` is the direction m of the free evolution exp(iδT m·σ/2); its length is ignored.
    With a ``system``, the result is ``Paths``, which has one term for each level.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    axis
        The direction m, as three numbers.

    Returns
    -------
    Decomposition or Paths
        The arms, and the envelope and the phase of each term.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(hc.decompose(hr3).before)
    a turn by 2θ = 90° about n = (1, 0, 0)
    """
    sequence = named(sequence, clock, "sequence")
    segments = as_sequence(sequence)
    single_dark_time(segments, "decompose")
    direction = checks.reals("axis", axis, -_LARGEST_COMPONENT, _LARGEST_COMPONENT)
    if direction.shape != (3,) or np.abs(direction).max() < 1 / _LARGEST_COMPONENT:
        raise InputError(f"axis={checks.shown(axis)} must be three numbers, not all zero.")
    checked = Conditions.read(keywords, sequence.shape)
    if checked.system is not None:
        if direction[:2].any() or direction[2] < 0:
            raise InputError(f"axis={checks.shown(axis)} is for two levels, and not for a system.")
        levels = math.prod(checked.dims)
        checks.grid_size("the paths of system", math.prod(checked.shape) * levels**3)
        outputs: list[type] = [complex] * (2 * levels**2 + levels)
        arms = Experiment(checked, [segments], "arms")
        warn_of_rounded_phase(arms.conditions)
        return paths_from(arms.scan(partial(arm_elements, segments), outputs, keywords), levels)
    experiment = Experiment(checked, [segments], "decomposition")
    function = partial(_parts, segments, direction / np.linalg.norm(direction))
    # These are both arms' Cayley-Klein pairs, θ_m, and the 2 × 2 elements of either term.
    kinds = [complex] * 4 + [float] + [complex] * 8
    a_p, b_p, a_q, b_q, free, *elements = experiment.scan(function, kinds, keywords)
    terms = np.stack(elements, axis=-1).reshape(*free.shape, 2, 2, 2)
    terms = np.moveaxis(terms, -3, 0)  # (+ or -, ..., final level, initial level)
    envelopes, phases = envelopes_and_phases(terms)
    # An empty index turns an array with no axes into a number.
    before, after = Rotation(a_p[()], b_p[()]), Rotation(a_q[()], b_q[()])
    return Decomposition(before, after, values(free), *envelopes, *phases)


def _parts(
    sequence: PulseSequence, axis: Array, experiment: Experiment, points: Points
) -> list[Array]:
    schedule = experiment.ensembles[sequence].at(points)
    refuse_average(experiment, schedule.random)
    return experiment.engine.decomposition(schedule, points, axis)
