"""The Taylor series that takes a heated atom across a short stretch of a pulse.

With s from 0 to 1 across the stretch, the drive is fitted by a polynomial in s. Then

    dy/ds = (J + Σ_j s^j·G_j) y,

where J holds the jumps of the phonon numbers and the G_j act on the atom. In y = Σ_k y_k s^k,

    k·y_k = J y_(k-1) + Σ_j G_j y_(k-1-j).

Only the state is ever multiplied. Exponentials of the whole generator, which the matrix engine
takes, need 2 to 25 times as long for two levels.
"""

import math
from functools import cache
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ...model.points import Points
from ...model.schedule import Step
from ...support.types import Array
from .dynamics import LinearMap

# A shaped drive is sampled at this many Chebyshev nodes: a few for a ramp, and more for a curve.
# Trying the few first saves 5 to 20% of the time of an ion with a rise time.
_SAMPLES = (5, 13)
# A fit is trusted if this many of its last Chebyshev terms are negligible: an even and an odd one.
_SPARE_TERMS = 2
# Terms that are this much smaller than the largest are the rounding error of the samples.
_ROUNDING = 1e-14
_MIDDLE = np.array([0.5])


class Generator(NamedTuple):
    """J + Σ_j s^j·G_j, which includes the stretch's length as a factor."""

    jumps: list[LinearMap]
    """The part of J that belongs to each phonon number."""
    atom: LinearMap
    """Takes y_(k-1), y_(k-2), ... on a first axis to Σ_j G_j y_(k-1-j)."""
    norms: list[float]
    """A bound on the norm of each G_j, where the first includes that of J."""


def solve(
    generator: Generator, state: Array, fractions: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return y at s = 1, and on a first axis at the ``fractions``, given the ``state`` at s = 0."""
    depth = len(generator.norms)
    total = state.copy()
    kept = [state]  # every y_k, if there are fractions
    term = state
    earlier = state[None]  # y_(k-1), y_(k-2), ..., as far back as the recursion reaches
    for k in range(1, _last_power(generator.norms, tolerance) + 1):
        change = generator.atom(earlier)
        for jumps in generator.jumps:
            change += jumps(term)
        change *= 1 / k
        term = change
        total += term
        if fractions.size:
            kept.append(term)
        earlier = np.concatenate([term[None], earlier[: depth - 1]]) if depth > 1 else term[None]
    if not fractions.size:
        return total, np.empty((0, *state.shape))
    inside = np.vander(fractions, len(kept), increasing=True) @ np.reshape(kept, (len(kept), -1))
    return total, inside.reshape(-1, *state.shape)


def _last_power(norms: list[float], tolerance: float) -> int:
    """Return the last k at which y_k may exceed the tolerance, for a state of norm 1.

    The recursion on the norms bounds each term. It ends once all that it reads are negligible.
    """
    if not math.isfinite(sum(norms)):
        raise FloatingPointError("The drive of a heated atom is not finite.")
    bounds = [1.0]  # on y_(k-1), y_(k-2), ...
    k = last = 0
    while k - last < len(norms):
        k += 1
        bounds.insert(0, sum(map(mul, norms, bounds)) / k)
        if bounds[0] > tolerance:
            last = k
    return last


def along(axis: int, matrices: Array, shape: tuple[int, ...]) -> LinearMap:
    """Return the map that applies a matrix along one axis, counted from the end, of a state.

    ``matrices`` has the axes (point, row, column), with one matrix for all points or one for each.
    The state has this ``shape``, with the points on its last axis.
    """
    order, count = shape[axis], len(matrices)
    inner = math.prod(shape[axis + 1 :])

    def at_all_points(state: Array) -> Array:
        moved: Array = matrices @ state.reshape(-1, order, inner)
        return moved.reshape(shape)

    def at_each_point(state: Array) -> Array:
        # (outer, order, inner, point) -> (point, order, outer, inner), and back
        stacked = state.reshape(-1, order, inner // count, count).transpose(3, 1, 0, 2)
        product = (matrices @ stacked.reshape(count, order, -1)).reshape(stacked.shape)
        return np.ascontiguousarray(product.transpose(2, 1, 3, 0)).reshape(shape)

    return at_all_points if count == 1 else at_each_point


def constant_drive(step: Step, points: Points, start: Array, lapse: Array) -> Array:
    """Return what ``fitted_drive`` would, on a stretch in which the drive does not change."""
    return _angles(step, points, start, lapse, _MIDDLE)


def fitted_drive(
    step: Step, points: Points, start: Array, lapse: Array, tolerance: float
) -> Array | None:
    """Return the angles (Ωx, Ωy, δ)·|lapse| as polynomials in s, at the time start + s·lapse.

    The axes are (power of s, angle, *random variables, point), and x is along the pulse's constant
    phase. Return None if the stretch is too long for a polynomial to follow the drive.
    """
    for samples in _SAMPLES:
        nodes, to_chebyshev, to_powers = _fitting(samples)
        angles = _angles(step, points, start, lapse, nodes)
        series = to_chebyshev @ angles.reshape(samples, -1)
        sizes = np.abs(series).max(axis=1).tolist()
        negligible = max(tolerance, _ROUNDING * max(sizes))
        count = 1 + max((k for k, size in enumerate(sizes) if size > negligible), default=0)
        if count <= samples - _SPARE_TERMS:
            powers: Array = to_powers[:count, :count] @ series[:count]
            return powers.reshape(count, *angles.shape[1:])
    return None


def largest_angles(drive: Array) -> list[float]:
    """Return the largest angle of rotation in each power of a drive."""
    angles = drive.reshape(len(drive), 3, -1)
    return list(map(math.sqrt, np.einsum("pan,pan->pn", angles, angles).max(axis=1).tolist()))


def _angles(step: Step, points: Points, start: Array, lapse: Array, nodes: Array) -> Array:
    """Return (Ωx, Ωy, δ)·|lapse| at some values of s: (node, angle, *random variables, point)."""
    times = step.column(start + lapse * nodes[:, None])
    rabi, detuning = step.drive(points, times)
    x, y = rabi, np.zeros(1)
    if step.chirps:
        chirp = step.chirp(times)
        x, y = rabi * np.cos(chirp), rabi * np.sin(chirp)
    _, *shape = np.broadcast(x, detuning, times).shape
    angles = np.empty((len(nodes), 3, *shape))
    angles[:, 0], angles[:, 1], angles[:, 2] = x, y, detuning
    angles *= np.abs(lapse)
    return angles


@cache  # building these every time would double the time of a lock point with a rise time
def _fitting(samples: int) -> tuple[Array, Array, Array]:
    """Return nodes between 0 and 1, and the maps from samples to Chebyshev terms to powers."""
    nodes = chebyshev.chebpts1(samples)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, samples - 1))
    to_powers = np.zeros((samples, samples))
    for k in range(samples):
        to_powers[: k + 1, k] = Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef
    return (nodes + 1) / 2, to_chebyshev, to_powers
