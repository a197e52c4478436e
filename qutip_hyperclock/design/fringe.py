"""The ideal fringe at δ = 0, with its exact derivatives in pulse areas and phases.

This is a propagator of its own, because the searches need what the engines do not offer: exact
gradients, and complex x = Δ/Ω. A gradient for six pulses is also 3 times faster than differences
of an engine's fringe. Every result is measured again by the engines, so this module is never the
last word.

The first arm turns the pole of the Bloch sphere into r, and the second, run backwards, turns it
into m. The fringe's amplitude is the product of their transverse lengths, and Φ is the angle
between. A point is a pair (x, α) from the 1-D arrays ``x`` and ``scale``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..analysis.signals import folded_phase
from ..support.types import Array

_POLE = np.array([0.0, 0, 1])
# The generator Z of turns about z.
_ABOUT_Z = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])
# A squared amplitude is kept above this, so that Φ has a finite gradient with no fringe.
_LEAST_POWER = 1e-30


@dataclass(frozen=True, eq=False)
class Candidate:
    """Areas and phases in radians, in time order, with ``before`` pulses ahead of the dark time.

    ``areas`` may have the axes (sequence, pulse), for a batch that shares its phases.
    """

    areas: Array
    phases: Array
    before: int = 1

    @classmethod
    def alternating(cls, after: Array) -> "Candidate":
        """Return a 90° pulse, the dark time, and ``after`` at phases 180°, 0, 180° and so on."""
        areas = np.concatenate([np.full((*after.shape[:-1], 1), np.pi / 2), after], axis=-1)
        return cls(areas, alternating_phases(areas.shape[-1]))


def alternating_phases(count: int) -> Array:
    """Return the phases 0, 180°, 0 and so on."""
    return np.pi * (np.arange(count) % 2)


def quadratures(candidate: Candidate, x: Array, scale: Array) -> tuple[Array, Array]:
    """Return amplitude·sin Φ and amplitude·cos Φ, as (point) or for a batch (sequence, point)."""
    first, second = _arms(candidate, x, scale)
    return _products(first.states[-1], second.states[-1])


def quadratures_and_gradients(
    candidate: Candidate, x: Array, scale: Array
) -> tuple[Array, Array, Array, Array]:
    """Return ``quadratures``, and their gradients in each area, then phase: (parameter, point).

    Both are bilinear in r and m, and a pulse moves only one of those.
    """
    first, second = _arms(candidate, x, scale)
    r, m = first.states[-1], second.states[-1]
    r_by_area, r_by_phase = _gradients(first, scale)
    m_by_area, m_by_phase = _gradients(second, scale)
    rows = [
        _products(r_by_area, m),
        _products(r, m_by_area[::-1]),  # back into time order
        _products(r_by_phase, m),
        _products(r, m_by_phase[::-1]),
    ]
    d_sin, d_cos = np.concatenate(rows, axis=1)
    return (*_products(r, m), d_sin, d_cos)


class PhaseAndPower(NamedTuple):
    """Φ and the squared amplitude at each point, each with its Jacobian (point, parameter)."""

    phase: Array
    d_phase: Array
    power: Array
    d_power: Array


def phase_and_power(candidate: Candidate, x: Array, scale: Array) -> PhaseAndPower:
    """Return Φ = arctan(s/c) and the power s² + c², from the quadratures s and c."""
    sin, cos, d_sin, d_cos = quadratures_and_gradients(candidate, x, scale)
    power = sin * sin + cos * cos
    d_phase = (d_sin * cos - d_cos * sin) / np.maximum(power, _LEAST_POWER)
    d_power = 2 * (sin * d_sin + cos * d_cos)
    return PhaseAndPower(folded_phase(cos + 1j * sin), d_phase.T, power, d_power.T)


def _products(r: Array, m: Array) -> tuple[Array, Array]:
    """Return the cross product and the dot product of the transverse parts of two vectors."""
    return (
        r[..., 0] * m[..., 1] - r[..., 1] * m[..., 0],
        r[..., 0] * m[..., 0] + r[..., 1] * m[..., 1],
    )


class _Arm(NamedTuple):
    """The pulses on one side, in their order from the pole to the dark time.

    ``generators`` and ``rotations`` have the axes (pulse, ..., point, 3, 3). ``states`` holds the
    pole and the Bloch vector after each pulse, as (..., point, 3).
    """

    generators: Array
    rotations: Array
    states: list[Array]


def _arms(candidate: Candidate, x: Array, scale: Array) -> tuple[_Arm, _Arm]:
    """Return the first arm, and the second run backwards.

    With θ the area that has passed, a pulse obeys dr/dθ = K·r = r × (cos φ, sin φ, -x). Rodrigues'
    formula solves it: exp(θK) = 1 + K·sin(ρθ)/ρ + K²·(1 - cos ρθ)/ρ², where ρ = √(1 + x²).
    """
    areas = np.moveaxis(candidate.areas, -1, 0)
    before = candidate.before
    k = np.zeros((len(areas), len(x), 3, 3), x.dtype)
    k[..., 1, 0] = x
    k[..., 2, 0] = np.sin(candidate.phases)[:, None]
    k[..., 1, 2] = np.cos(candidate.phases)[:, None]
    k = k - k.swapaxes(-1, -2)
    k[before:] *= -1
    if areas.ndim == 2:
        k = k[:, None]  # the sequences of a batch share their generators
    rate = np.sqrt(1 + x * x)
    angle = areas[..., None] * (scale * rate)
    linear = np.sin(angle) / rate
    quadratic = (1 - np.cos(angle)) / rate**2
    rotations = np.eye(3) + linear[..., None, None] * k + quadratic[..., None, None] * (k @ k)
    return _arm(k[:before], rotations[:before]), _arm(k[before:][::-1], rotations[before:][::-1])


def _arm(generators: Array, rotations: Array) -> _Arm:
    states = [np.broadcast_to(_POLE, rotations.shape[1:-1])]
    for rotation in rotations:
        states.append(np.einsum("...ij,...j->...i", rotation, states[-1]))
    return _Arm(generators, rotations, states)


def _gradients(arm: _Arm, scale: Array) -> tuple[Array, Array]:
    """Return the derivatives of an arm's last state in each area, and phase: (pulse, point, 3).

    Let r_j be the state after pulse j, and S_j the rotation by all later pulses. The derivative in
    area j is α·S_j·K_j·r_j. A pulse at another phase is the same pulse between two opposite turns
    about z, so the derivative in phase j is S_j·Z·r_j - S_{j-1}·Z·r_{j-1}.
    """
    products = [np.broadcast_to(np.eye(3), arm.rotations[0].shape)]
    for rotation in arm.rotations[::-1]:
        products.append(products[-1] @ rotation)
    onward = np.array(products[::-1])
    states = np.array(arm.states)[..., None]
    by_area = scale[:, None] * (onward[1:] @ (arm.generators @ states[1:]))[..., 0]
    by_phase = np.diff((onward @ (_ABOUT_Z @ states))[..., 0], axis=0)
    return by_area, by_phase
