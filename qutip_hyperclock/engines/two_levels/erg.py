"""The paper's Euler-Rodrigues-Gibbs composition of rotations, in closed form.

A rotation exp(iθ n·σ) = cos θ + i sin θ n·σ (Eq. 3) is the matrix [[a, b], [-b*, a*]], with

    a = cos θ + i n_z sin θ,        b = (n_y + i n_x) sin θ.

This Cayley-Klein pair is the paper's Gibbs vector n tan θ in homogeneous form: it obeys the
same law of composition, and stays finite at θ = π/2, the 180° pulse.

The equations are numbered as in the paper. Unless a function says otherwise, its arrays have the
axes of the schedule, (*random variables, point), with a length of 1 wherever they do not vary.

Each docstring gives the plain formula. Where the code reuses an array, with ``out=`` or ``*=``,
that keeps the work in the processor's cache, and saves about a tenth of a map's time in all.
"""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...model.sequence import Pulse, PulseSequence, arms_of
from ...model.slicing import Algebra, solve_shaped
from ...support import checks
from ...support.types import Array, Values
from ..interface import Engine, Run, refuse_own_terms
from ..phonons import averaging
from .bloch import Bloch
from .heated_spin import HeatedSpin
from .majorana import spin_element
from .power_series import Series, pulse_series

Pair = tuple[Array, Array]
"""The Cayley-Klein pair (a, b) of a rotation."""

Axis = tuple[Array, Array, Array]
"""The generalised Rabi frequency ω in rad/s, and n_x and n_z of a pulse whose phase is zero."""

Element = TypeVar("Element", Array, Series)

_IDENTITY: Pair = (np.ones(1, complex), np.zeros(1, complex))
# Added to ω², this keeps the axis finite where nothing turns, and changes no other number.
_TINY = 1e-300


def _axis(rabi: Array, detuning: Array) -> Axis:
    """Return ω = √(Ω² + δ²), n_x = Ω/ω and n_z = δ/ω."""
    omega = rabi * rabi + detuning * detuning
    omega += _TINY
    np.sqrt(omega, out=omega)
    return omega, rabi / omega, detuning / omega


def _rotation(axis: Axis, duration: Values) -> Pair:
    """Return a = cos θ + i n_z sin θ and b = i n_x sin θ, with θ = ω·duration/2 (Eq. 3).

    With t = tan(θ/2), 1 + cos θ = 2/(1 + t²) and sin θ = t·(1 + cos θ). A map of the phase shift
    takes 1.8 times as long with a sine and a cosine in place of the one tangent.
    """
    omega, n_x, n_z = axis
    t = omega * (duration / 4)
    np.tan(t, out=t)
    one_plus_cos = t * t
    one_plus_cos += 1
    np.divide(2, one_plus_cos, out=one_plus_cos)
    sin = np.multiply(t, one_plus_cos, out=t)
    a = np.empty(sin.shape, complex)
    b = np.zeros(sin.shape, complex)
    np.subtract(one_plus_cos, 1, out=a.real)
    np.multiply(n_z, sin, out=a.imag)
    np.multiply(n_x, sin, out=b.imag)
    return a, b


def _with_phase(pair: Pair, phase: Values) -> Pair:
    """Return a pulse with the laser phase φ, which turns its axis about z: b -> b·exp(-iφ)."""
    a, b = pair
    b = b * np.exp(-1j * phase)
    if a.shape != b.shape:  # a scan of the phase; ``compose`` needs the two in one shape
        a = np.broadcast_to(a, b.shape)
    return a, b


def compose(
    later: tuple[Element, Element], earlier: tuple[Element, Element]
) -> tuple[Element, Element]:
    """Return one rotation after another: Eq. 13, multiplied through by cos θ.

        a = a₂a₁ - b₂b₁*,        b = a₂b₁ + b₂a₁*,

    where 1 is the earlier. With G = n tan θ, this is G = (G₁ + G₂ + G₁ × G₂) / (1 - G₁·G₂).
    """
    a1, b1 = earlier
    a2, b2 = later
    a = a2 * a1
    b = a2 * b1
    a -= b2 * b1.conj()
    b += b2 * a1.conj()
    return a, b


def _slice(rabi_x: Array, rabi_y: Array, detuning: Array, duration: Array) -> Array:
    """Return one square slice of a shaped pulse, with a and b on a first axis."""
    pair = _rotation(_axis(np.hypot(rabi_x, rabi_y), detuning), duration)
    return np.stack(_with_phase(pair, np.arctan2(rabi_y, rabi_x)))


def _compose_slices(later: Array, earlier: Array) -> Array:
    return np.stack(compose((later[0], later[1]), (earlier[0], earlier[1])))


class Rotations:
    """The rotations of steps at a batch of points.

    Pulses that differ only in phase share their pair, and those that differ in duration too share
    their axis. Each of the two saves about a sixth of the time of a map of HR5's phase shift.
    """

    # A train of pulses that all differ must not fill the memory.
    _MOST_KEPT = 64

    def __init__(self, points: Points, tolerance: float) -> None:
        self._points = points
        self._tolerance = tolerance
        self._axes: dict[Hashable, Axis] = {}
        self._pairs: dict[Hashable, Pair] = {}
        self._has_phase_step = bool(np.count_nonzero(points.phase_step))

    def arm(self, steps: Sequence[Step]) -> Pair:
        """Return the composite rotation of steps in time order (Eq. 12)."""
        if not steps:
            return _IDENTITY
        tolerance = self._tolerance / len(steps)
        total = self._of(steps[0], tolerance)
        for step in steps[1:]:
            total = compose(self._of(step, tolerance), total)
        return total

    def _of(self, step: Step, tolerance: float) -> Pair:
        """Return the rotation of one step."""
        pair = self._pairs.get(step.key)
        if pair is None:
            pair = self._at_zero_phase(step, tolerance)
            if len(self._pairs) < self._MOST_KEPT:
                self._pairs[step.key] = pair
        has_phase = np.count_nonzero(step.phase) or (step.arm and self._has_phase_step)
        if step.lit and has_phase:
            return _with_phase(pair, step.laser_phase(self._points))
        return pair

    def _at_zero_phase(self, step: Step, tolerance: float) -> Pair:
        if step.shaped:
            a, b = solve_shaped(step, self._points, Algebra(_slice, _compose_slices), tolerance)
            return a, b
        axis = self._axes.get(step.drive_key)
        if axis is None:
            axis = _axis(*step.drive(self._points))
            if len(self._axes) < self._MOST_KEPT:
                self._axes[step.drive_key] = axis
        return _rotation(axis, step.duration)


def arms(schedule: Schedule, points: Points, tolerance: float) -> tuple[Pair, Step, Pair]:
    """Return the rotation p before the single dark time, that step, and the rotation q after."""
    before, dark, after = schedule.split()
    rotations = Rotations(points, tolerance / 2)
    return rotations.arm(before), dark, rotations.arm(after)


def interference(before: tuple[Element, Element], after: tuple[Element, Element]) -> Element:
    """Return a_q a_p b_q* b_p = -C̃⁺C̃⁻·exp(iΦ), where Φ = Φ⁺ - Φ⁻ is the phase shift (Eq. 6).

    For m = z, the terms of Eq. 5 for C_gg are C̃⁺exp(iΦ⁺) = a_q a_p and C̃⁻exp(iΦ⁻) = -b_q b_p*.
    The tangents of their arguments are those of Eq. 15. So Z in P_gg = constant + Re[Z exp(iδT)]
    is -2 times the result.
    """
    a_p, b_p = before
    a_q, b_q = after
    product: Element = a_q * a_p
    product *= b_q.conj()
    product *= b_p
    return product


def matrix(pair: Pair) -> Array:
    """Return the 2×2 matrices of Eq. 2, on two further axes."""
    a, b = np.broadcast_arrays(*pair)
    return np.stack([a, b, -b.conj(), a.conj()], axis=-1).reshape(*a.shape, 2, 2)


def split(before: Pair, axis: Array, after: Pair) -> tuple[Array, Array]:
    """Return the matrices C̃±exp(iΦ±) of Eq. 5, for free evolution about the unit vector m.

    exp(iθ m·σ) is the sum of exp(±iθ)(1 ± m·σ)/2, so each term is a projector between the
    arms. Multiplied out, it is cos θ_p cos θ_q (D + iN)/2, for the fraction N/D of Eq. 9.
    """
    x, y, z = axis
    m_sigma = np.array([[z, x - 1j * y], [x + 1j * y, -z]])
    p, q = matrix(before), matrix(after)
    return q @ (np.eye(2) + m_sigma) @ p / 2, q @ (np.eye(2) - m_sigma) @ p / 2


class Erg(Engine):
    """The composition of rotations, for any spin with no damping.

    The mean over the jumps of a phonon number is no rotation, so it hands a heated atom on.
    """

    name = "erg"

    def refusal(self) -> str:
        if self.conditions.damped:
            return "is unitary and cannot include decoherence"
        return refuse_own_terms(self.conditions)

    def cost(self) -> float:
        # Under heating this lies above bloch's cost and below that of matrix.
        return 100 if self.conditions.heated else 1

    def width(self, schedule: Schedule) -> int:
        if self.conditions.heated:
            return self._for_heating().width(schedule)
        return averaging.width(schedule, self.conditions)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        rotations = self._rotations(points)
        results = []
        for ensemble, initial in runs:
            schedule, orders = averaging.reduced(ensemble.at(points), self.conditions)
            if orders:
                results += self._for_heating().probabilities([(ensemble, initial)], final, points)
                continue
            a, b = rotations.arm(schedule.steps)
            amplitude = spin_element(a, b, self.conditions.spin, final, initial)
            results.append(schedule.average(amplitude.real**2 + amplitude.imag**2))
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        schedule, orders = averaging.reduced(ensemble.at(point), self.conditions)
        spin = self.conditions.spin
        count = self.conditions.dims[0]
        if schedule.random:
            checks.superoperator_size(count)
        if orders:
            return self._for_heating().propagator(ensemble, point)
        pair = self._rotations(point).arm(schedule.steps)
        a, b, weights = np.reshape(np.broadcast_arrays(*pair, schedule.weights), (3, -1))
        # (row, column, member of the ensemble)
        u = np.array([[spin_element(a, b, spin, i, j) for j in range(count)] for i in range(count)])
        if not schedule.random:
            return u[..., 0]
        # On a column-stacked ρ, the map U ρ U† is U* ⊗ U.
        return np.asarray(np.einsum("ijm,klm,m->ikjl", u.conj(), u, weights).reshape(count**2, -1))

    def fringe(self, schedule: Schedule, points: Points) -> Array | None:
        schedule, orders = averaging.reduced(schedule, self.conditions)
        if orders:
            return None
        before, dark, after = arms(schedule, points, self.conditions.tolerance)
        # An offset in the dark adds to δT, and so counts as a part of Φ.
        stepped = np.exp(2j * np.pi * dark.offset_hz * dark.duration)
        return schedule.average(interference(before, after) * (-2 * stepped))

    def decomposition(self, schedule: Schedule, points: Points, axis: Array) -> list[Array]:
        before, dark, after = arms(schedule, points, self.conditions.tolerance)
        _, detuning = dark.drive(points)
        theta_m = detuning * dark.duration / 2
        elements = [
            term[..., i, j] for term in split(before, axis, after) for i, j in np.ndindex(2, 2)
        ]
        return [*before, *after, theta_m, *elements]

    def fringe_series(self, sequence: PulseSequence, order: int, scales: Array) -> Array:
        def arm(pulses: Sequence[Pulse]) -> tuple[Series, Series]:
            total = pulse_series(Pulse(0, 0), order, scales)  # the identity
            for pulse in pulses:
                total = compose(pulse_series(pulse, order, scales), total)
            return total

        before, _, after = arms_of(sequence)
        return -2 * interference(arm(before), arm(after)).terms

    def _rotations(self, points: Points) -> Rotations:
        # An amplitude of a spin J has 2J factors of a or b, and squaring it doubles its error.
        return Rotations(points, self.conditions.tolerance / (4 * self.conditions.spin))

    def _for_heating(self) -> Bloch | HeatedSpin:
        """Return what follows the density matrix of a heated atom."""
        if self.conditions.spin == 0.5:  # three real numbers are 5 times quicker than four complex
            return Bloch(self.conditions)
        return HeatedSpin(self.conditions)
