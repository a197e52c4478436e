"""The optical Bloch equations, solved exactly on a square segment.

With r = (<σx>, <σy>, <σz>) and w = (Ω cos φ, Ω sin φ, δ - Δ),

    dr/dt = r × w - (x/t2, y/t2, (z - z_rest)/t1) = A r + constant,

where z_rest = 1 - 2·excited_fraction. A segment's solution is the affine map
r -> M[:, :3] r + M[:, 3]. M has the axes (3, 4, *random variables, point).
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.points import Points
from ...model.schedule import Step
from ...support.types import Array, Values

# Up to each norm of B, the Taylor series of exp(B) is exact to rounding at this degree. The lower
# one serves the thin slices of a rise time, and saves about a twentieth of their time.
_SMALL_NORM, _SMALL_DEGREE = 0.06, 9
_NORM, _DEGREE = 0.25, 12


def square(
    points: Points, rabi_x: Array, rabi_y: Values, detuning: Array, duration: Values
) -> Array:
    """Return the affine map of a square pulse, from rates in rad/s.

    Its linear part is exp(At) = exp(B)^(2^squarings), with the small matrix

        B = A t / 2^squarings = [[-g2, d, -v], [-d, -g2, u], [v, -u, -g1]].

    By the theorem of Cayley and Hamilton, exp(At) = 1 + c0 + c1 B + c2 B².
    """
    decay, dephasing = 1 / points.t1, 1 / points.t2
    fastest = np.sqrt(rabi_x**2 + rabi_y**2 + detuning**2) + np.maximum(decay, dephasing)
    norm = float(np.max(fastest * duration))
    squarings = math.ceil(math.log2(max(norm / _NORM, 1)))
    degree = _SMALL_DEGREE if norm <= _SMALL_NORM else _DEGREE
    h = duration / 2**squarings
    u, v, d = rabi_x * h, rabi_y * h, detuning * h
    g1, g2 = decay * h, dephasing * h

    # The characteristic polynomial of B gives B³ = k0 + k1 B + k2 B².
    uu, vv, dd = u * u, v * v, d * d
    drive = uu + vv
    transverse = g2 * g2 + dd
    minus_det = g1 * transverse + g2 * drive
    k1 = -(transverse + drive + 2 * g1 * g2)
    c0, c1, c2 = _expm1_coefficients(-minus_det, k1, -(g1 + 2 * g2), degree, squarings)

    # The elements of c0 + c1 B + c2 B², first for v = 0, which holds unless the phase is chirped.
    diagonal = c0 - c1 * g2 + c2 * (g2 * g2 - dd)
    twist = d * (c1 - 2 * g2 * c2)
    tilt = c1 - (g1 + g2) * c2
    ud, ut = c2 * u * d, u * tilt
    result = np.empty((3, 4, *np.broadcast_shapes(c0.shape, points.excited_fraction.shape)))
    result[0, 0], result[0, 1], result[0, 2] = diagonal, twist, ud
    result[1, 0], result[1, 1], result[1, 2] = -twist, diagonal - c2 * uu, ut
    result[2, 0], result[2, 1], result[2, 2] = ud, -ut, c0 - c1 * g1 + c2 * (g1 * g1 - drive)
    if np.any(v):
        uv, vd, vt = c2 * u * v, c2 * v * d, v * tilt
        result[0, 0] -= c2 * vv
        result[0, 1] += uv
        result[1, 0] += uv
        result[0, 2] -= vt
        result[2, 0] += vt
        result[1, 2] += vd
        result[2, 1] += vd

    result[:, 3] = 0
    if g1.any():
        # r relaxes to its steady state s, so the constant term is (1 - exp(At)) s.
        # The determinant vanishes only where g1 does, and there the term is zero.
        pull = g1 * (1 - 2 * points.excited_fraction) / np.where(minus_det > 0, minus_det, 1)
        steady = pull * (u * d - v * g2), pull * (v * d + u * g2), pull * transverse
        for row in result:
            row[3] = -(row[0] * steady[0] + row[1] * steady[1] + row[2] * steady[2])
    for index in range(3):
        result[index, index] += 1
    return result


def _expm1_coefficients(
    k0: Array, k1: Array, k2: Array, degree: int, squarings: int
) -> tuple[Array, Array, Array]:
    """Return c with E = exp(2^squarings · B) - 1 = c0 + c1 B + c2 B², given B³ = k0 + k1 B + k2 B².

    Scaling and squaring acts on these three numbers in place of a matrix. It needs no
    eigenvalues, so critical damping is no special case. Leaving out the 1 keeps a slow
    mode accurate beside very fast ones.

    Horner's rule sums the Taylor series, where a product with B is

        (c0, c1, c2) -> (c2 k0, c0 + c2 k1, c1 + c2 k2).

    A squaring is E -> E (E + 2). With f = c2² on B⁴ and t = 2 c1 c2 + f k2 on B³, that is

        c0 -> c0 (c0 + 2) + t k0,
        c1 -> 2 (c0 + 1) c1 + t k1 + f k0,
        c2 -> 2 (c0 + 1) c2 + c1² + t k2 + f k1.
    """
    # Updating in place saves 7% of the time of a long scan with dephasing.
    shape = np.broadcast(k0, k1, k2).shape
    c0 = np.full(shape, 1 / math.factorial(degree - 2))
    c1 = np.full(shape, 1 / math.factorial(degree - 1))
    c2 = np.full(shape, 1 / math.factorial(degree))
    for power in range(degree - 3, -1, -1):
        c0 += c2 * k1
        c1 += c2 * k2
        c2 *= k0
        c0, c1, c2 = c2, c0, c1
        if power:
            c0 += 1 / math.factorial(power)
    for _ in range(squarings):
        f = c2 * c2
        t = c2 * c1
        t += t
        t += f * k2
        factor = c0 + 1
        c0 *= factor + 1
        c0 += t * k0
        factor += factor  # 2 (c0 + 1), with c0 as it was
        c2 *= factor
        c2 += c1 * c1
        c2 += t * k2
        c2 += f * k1
        c1 *= factor
        t *= k1
        c1 += t
        f *= k0
        c1 += f
    return c0, c1, c2


def compose(later: Array, earlier: Array) -> Array:
    """Return one affine map after another."""
    result: Array = np.einsum("ij...,jk...->ik...", later[:, :3], earlier)
    result[:, 3] += later[:, 3]
    return result


class DarkMap(NamedTuple):
    """A dark time: (x, y, z) -> (cos·x + sin·y, cos·y - sin·x, kept·z + gained)."""

    cos: Array
    sin: Array
    kept: Array
    gained: Array


def dark(step: Step, points: Points) -> DarkMap:
    """Return a dark time T, which turns r by δT, shrinks x and y by exp(-T/t2), and relaxes z."""
    _, detuning = step.drive(points)
    angle = detuning * step.duration
    coherence = np.exp(-step.duration / points.t2)
    lost = -np.expm1(-step.duration / points.t1)
    gained = lost * (1 - 2 * points.excited_fraction)
    return DarkMap(coherence * np.cos(angle), coherence * np.sin(angle), 1 - lost, gained)
