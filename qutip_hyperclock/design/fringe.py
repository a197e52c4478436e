"""The ideal fringe at δ = 0, with its exact derivatives in pulse areas and phases.

The searches need gradients, and complex x = Δ/Ω, which the engines do not offer. Every
result is measured again by the engines, so this module is never the last word.

The first arm turns the pole into r, and the second, run backwards, turns it into m. The
fringe's amplitude is the product of their transverse lengths, and Φ is the angle between.
"""

from dataclasses import dataclass

import numpy as np

from ..analysis.signals import folded_phase
from ..support.types import Array


@dataclass(frozen=True, eq=False)
class Candidate:
    """Areas and phases in radians, in time order, with ``before`` pulses ahead of the dark time."""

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
    """Return amplitude·sin Φ and amplitude·cos Φ at each point (x, α), for a batch of areas."""
    r, m = (states[-1] for _, _, states in _arms(candidate, x, scale))
    return _products(r, m)


def quadratures_and_gradients(
    candidate: Candidate, x: Array, scale: Array
) -> tuple[Array, Array, Array, Array]:
    """Return ``quadratures``, and their gradients with a row for each area, then each phase."""
    ends, changes = [], []
    for generators, rotations, states in _arms(candidate, x, scale):
        suffixes = [np.broadcast_to(np.eye(3), rotations[0].shape)]
        for rotation in rotations[::-1]:
            suffixes.append(suffixes[-1] @ rotation)
        onward, vectors = np.array(suffixes[::-1]), np.array(states)[..., None]
        by_area = scale[:, None] * (onward[1:] @ (generators @ vectors[1:]))[..., 0]
        # A pulse at another phase is the same pulse between two opposite turns about z.
        by_phase = np.diff((onward @ (_ABOUT_Z @ vectors))[..., 0], axis=0)
        ends.append(states[-1])
        changes.append((by_area, by_phase))
    (r, m), (first, second) = ends, changes
    rows = [
        products
        for dr, dm in zip(first, second, strict=True)
        for products in (_products(dr, m), _products(r, dm[::-1]))
    ]
    d_sin, d_cos = np.concatenate(rows, axis=1)
    return (*_products(r, m), d_sin, d_cos)


_ABOUT_Z = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])


def _products(r: Array, m: Array) -> tuple[Array, Array]:
    return (
        r[..., 0] * m[..., 1] - r[..., 1] * m[..., 0],
        r[..., 0] * m[..., 0] + r[..., 1] * m[..., 1],
    )


def _arms(candidate: Candidate, x: Array, scale: Array) -> list[tuple[Array, Array, list[Array]]]:
    """Return each arm's generators, rotations and states, from the pole to the dark time."""
    areas, before = np.moveaxis(candidate.areas, -1, 0), candidate.before
    cos, sin = np.cos(candidate.phases)[:, None], np.sin(candidate.phases)[:, None]
    k = np.zeros((len(areas), len(x), 3, 3), x.dtype)  # dr/dθ = r × (cos φ, sin φ, -x)
    k[..., 1, 0], k[..., 2, 0], k[..., 1, 2] = x, sin, cos
    k = k - k.swapaxes(-1, -2)
    k[before:] *= -1
    k = k.reshape(len(areas), *[1] * (areas.ndim - 1), len(x), 3, 3)
    rate = np.sqrt(1 + x * x)
    angle = areas[..., None] * (scale * rate)
    first, second = np.sin(angle) / rate, (1 - np.cos(angle)) / rate**2
    rotations = np.eye(3) + first[..., None, None] * k + second[..., None, None] * (k @ k)
    arms = []
    for part in (slice(before), slice(None, before - 1, -1)):
        states = [np.broadcast_to([0.0, 0, 1], rotations.shape[1:-1])]
        for rotation in rotations[part]:
            states.append(np.einsum("...ij,...j->...i", rotation, states[-1]))
        arms.append((k[part], rotations[part], states))
    return arms


def phase_and_power(candidate: Candidate, x: Array, scale: Array) -> tuple[Array, ...]:
    """Return Φ, its Jacobian, the squared amplitude and its Jacobian, with a row for each point."""
    sin, cos, d_sin, d_cos = quadratures_and_gradients(candidate, x, scale)
    power = sin * sin + cos * cos
    d_phase = (d_sin * cos - d_cos * sin) / np.maximum(power, 1e-30)
    return folded_phase(cos + 1j * sin), d_phase.T, power, 2 * (sin * d_sin + cos * d_cos).T
