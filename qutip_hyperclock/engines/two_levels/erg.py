"""The paper's Euler-Rodrigues-Gibbs composition of rotations, in closed form.

A rotation exp(iθ n·σ) = cos θ + i sin θ n·σ (Eq. 3) is the matrix [[a, b], [-b*, a*]], with

    a = cos θ + i n_z sin θ,        b = (n_y + i n_x) sin θ.

This Cayley-Klein pair is the paper's Gibbs vector n tan θ in homogeneous form: it obeys the
same law of composition, and stays finite at θ = π/2, the 180° pulse.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...model.ensemble import Ensemble
from ...model.points import Points
from ...model.schedule import Schedule, Step
from ...model.sequence import Pulse, PulseSequence, arms_of
from ...model.slicing import Algebra, solve_shaped
from ...support import checks
from ...support.types import Array
from ..interface import Engine, Run, refuse_own_terms
from ..phonons import averaging
from ..phonons.heated_atom import HeatedAtom
from .majorana import Turning, spin_element
from .power_series import Series, pulse_series

Pair = tuple[Array, Array]

_IDENTITY: Pair = (np.ones(1, complex), np.zeros(1, complex))


def compose(later: tuple[Any, Any], earlier: tuple[Any, Any]) -> tuple[Any, Any]:
    """Return one rotation after another: Eq. 13, multiplied through by cos θ.

    With G = n tan θ, this is G = (G₁ + G₂ + G₁ × G₂) / (1 - G₁·G₂), where 1 is the earlier.
    """
    (a2, b2), (a1, b1) = later, earlier
    a, b = a2 * a1, a2 * b1
    a -= b2 * b1.conj()
    b += b2 * a1.conj()
    return a, b


def _axis(rabi: Array, detuning: Array) -> tuple[Array, Array, Array]:
    """Return the generalised Rabi frequency ω, with Ω/ω and δ/ω."""
    # The floor keeps the axis finite when there is no rotation at all.
    omega = rabi * rabi + detuning * detuning
    omega += 1e-300
    np.sqrt(omega, out=omega)
    return omega, rabi / omega, detuning / omega


def _rotation(axis: tuple[Array, Array, Array], duration: Any) -> Pair:
    """Return the rotation by θ = ω·duration/2 about an axis in the xz plane (Eq. 3)."""
    omega, n_x, n_z = axis
    # One tangent of θ/2 gives both cos θ and sin θ, and is the cheapest of the three.
    # Updating in place keeps the work in the processor's cache.
    sin = omega * (duration / 4)
    np.tan(sin, out=sin)
    cos = sin * sin
    cos += 1
    np.divide(2, cos, out=cos)  # 1 + cos θ
    sin *= cos
    a, b = np.empty(sin.shape, complex), np.zeros(sin.shape, complex)
    np.subtract(cos, 1, out=a.real)
    np.multiply(n_z, sin, out=a.imag)
    np.multiply(n_x, sin, out=b.imag)
    return a, b


def _square(rabi_x: Array, rabi_y: Array, detuning: Array, duration: Array) -> Array:
    a, b = _rotation(_axis(np.hypot(rabi_x, rabi_y), detuning), duration)
    return np.stack([a, b * np.exp(-1j * np.arctan2(rabi_y, rabi_x))])


_ALGEBRA = Algebra(_square, lambda p, q: np.stack(compose((p[0], p[1]), (q[0], q[1]))))


class Rotations:
    """The rotations of steps at a batch of points. Equal pulses share their trigonometry."""

    _KEPT = 64

    def __init__(self, points: Points, tolerance: float) -> None:
        self._points, self._tolerance = points, tolerance
        self._stepped = bool(np.count_nonzero(points.phase_step))
        self._axes: dict[Hashable, tuple[Array, Array, Array]] = {}
        self._pairs: dict[Hashable, Pair] = {}

    def arm(self, steps: Sequence[Step]) -> Pair:
        """Return the composite rotation of steps in time order (Eq. 12)."""
        total = None
        for step in steps:
            a, b = self._at_zero_phase(step, self._tolerance / len(steps))
            if step.lit and (np.count_nonzero(step.phase) or (step.arm and self._stepped)):
                phase = step.laser_phase(self._points)
                b = b * np.exp(-1j * phase)
                a = a if a.shape == b.shape else np.broadcast_to(a, b.shape)
            total = (a, b) if total is None else compose((a, b), total)
        return total or _IDENTITY

    def _at_zero_phase(self, step: Step, tolerance: float) -> Pair:
        key = step.key
        if key not in self._pairs:
            if len(self._pairs) >= self._KEPT:
                self._axes.clear()
                self._pairs.clear()
            if step.shaped:
                a, b = solve_shaped(step, self._points, _ALGEBRA, tolerance)
                self._pairs[key] = a, b
            else:
                if step.drive_key not in self._axes:
                    self._axes[step.drive_key] = _axis(*step.drive(self._points))
                self._pairs[key] = _rotation(self._axes[step.drive_key], step.duration)
        return self._pairs[key]


def arms(schedule: Schedule, points: Points, tolerance: float) -> tuple[Pair, Step, Pair]:
    """Return the rotation p before the single dark time, that step, and the rotation q after."""
    before, dark, after = schedule.split()
    rotations = Rotations(points, tolerance / 2)
    return rotations.arm(before), dark, rotations.arm(after)


def _fringe(schedule: Schedule, points: Points, tolerance: float) -> Array:
    """Return Z in P_gg = constant + Re[Z exp(iδT)], whose argument is Φ = Φ⁺ - Φ⁻ (Eq. 6).

    For m = z, the two terms of Eq. 5 are C̃⁺exp(iΦ⁺) = a_q a_p and C̃⁻exp(iΦ⁻) = -b_q b_p*.
    The tangents of their arguments are those of Eq. 15.
    """
    (a_p, b_p), dark, (a_q, b_q) = arms(schedule, points, tolerance)
    stepped = np.exp(2j * np.pi * dark.offset_hz * dark.duration)
    z = a_q * a_p
    z *= b_q.conj()
    z *= b_p
    return schedule.average(np.multiply(z, -2 * stepped, out=None if np.ndim(stepped) else z))


def matrix(pair: Pair) -> Array:
    """Return the 2×2 matrices of Eq. 2, on the last two axes."""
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
    """The composition of rotations, for any spin with no damping."""

    name = "erg"

    def refusal(self) -> str:
        if self.conditions.damped:
            return "is unitary and cannot include decoherence"
        return refuse_own_terms(self.conditions)

    def cost(self) -> float:
        return 100 if self.conditions.heated else 1

    def width(self, schedule: Schedule) -> int:
        levels = self._levels**2 if self.conditions.heated else 1
        return levels * averaging.width(schedule, self.conditions)

    def probabilities(self, runs: Sequence[Run], final: int, points: Points) -> list[Array]:
        rotations, results = self._rotations(points), []
        for ensemble, initial in runs:
            schedule, orders = averaging.reduced(ensemble.at(points), self.conditions)
            if orders:
                start = np.diag(np.eye(self._levels, dtype=complex)[initial])
                results.append(self._walk(schedule, orders, points).run(start)[final, final].real)
                continue
            pair = rotations.arm(schedule.steps)
            element = spin_element(*pair, self.conditions.spin, final, initial)
            results.append(schedule.average(element.real**2 + element.imag**2))
        return results

    def propagator(self, ensemble: Ensemble, point: Points) -> Array:
        schedule, orders = averaging.reduced(ensemble.at(point), self.conditions)
        count, spin = self._levels, self.conditions.spin
        if schedule.random:
            checks.superoperator_size(count)
        if orders:
            walk, units = self._walk(schedule, orders, point), np.eye(count**2, dtype=complex)
            return np.transpose([walk.run(u.reshape(count, -1).T).ravel("F") for u in units])
        pair = self._rotations(point).arm(schedule.steps)
        a, b, weights = (array.ravel() for array in np.broadcast_arrays(*pair, schedule.weights))
        u = np.array([[spin_element(a, b, spin, i, j) for j in range(count)] for i in range(count)])
        if not schedule.random:
            return u[..., 0]
        return np.asarray(np.einsum("ijm,klm,m->ikjl", u.conj(), u, weights).reshape(count**2, -1))

    def fringe(self, schedule: Schedule, points: Points) -> Array | None:
        schedule, orders = averaging.reduced(schedule, self.conditions)
        return None if orders else _fringe(schedule, points, self.conditions.tolerance)

    def decomposition(self, schedule: Schedule, points: Points, axis: Array) -> list[Array]:
        before, dark, after = arms(schedule, points, self.conditions.tolerance)
        elements = [
            term[..., i, j] for term in split(before, axis, after) for i, j in np.ndindex(2, 2)
        ]
        return [*before, *after, dark.drive(points)[1] * dark.duration / 2, *elements]

    def fringe_series(self, sequence: PulseSequence, order: int, scales: Array) -> Array:
        def arm(pulses: Sequence[Pulse]) -> tuple[Series, Series]:
            total = pulse_series(Pulse(0, 0), order, scales)
            for pulse in pulses:
                total = compose(pulse_series(pulse, order, scales), total)
            return total

        before, _, after = arms_of(sequence)
        (a_p, b_p), (a_q, b_q) = arm(before), arm(after)
        return -2 * (a_q * a_p * b_q.conj() * b_p).terms  # as in _fringe

    @property
    def _levels(self) -> int:
        return self.conditions.dims[0]

    def _rotations(self, points: Points) -> Rotations:
        return Rotations(points, self.conditions.tolerance / (4 * self.conditions.spin))

    def _walk(self, schedule: Schedule, orders: tuple[int, ...], points: Points) -> HeatedAtom:
        """Between jumps the atom only turns, but the mean over them needs its density matrix."""
        turning = Turning(self.conditions.spin, points, len(orders) + schedule.weights.ndim)
        return HeatedAtom(schedule, orders, points, turning, self.conditions.tolerance)
