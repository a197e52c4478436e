"""The Taylor series that takes a heated atom across a short stretch of a pulse.

With s from 0 to 1 across the stretch, the drive is fitted by a polynomial in s. Then

    dy/ds = (J + Σ_j s^j·G_j) y,

where J holds the jumps of the phonon numbers and the G_j act on the atom. In y = Σ_k y_k s^k,

    k·y_k = J y_(k-1) + Σ_j G_j y_(k-1-j).

Only the state is ever multiplied. Exponentials of the whole generator, which the matrix engine
takes, need 3 to 30 times as long for two levels.
"""

import math
from dataclasses import dataclass
from functools import cache
from operator import mul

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


@dataclass(frozen=True, eq=False)
class Generator:
    """J + Σ_j s^j·G_j, which includes the stretch's length as a factor."""

    jumps: dict[int, Array]
    """By the axis of the state, the matrix of that phonon number's jumps: (point, row, column)."""
    powers: list[LinearMap]
    """Each G_j."""
    norms: list[float]
    """A bound on the norm of each G_j, where the first includes that of J."""


def solve(
    generator: Generator, state: Array, fractions: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return y at s = 1, and on a first axis at the ``fractions``, given the ``state`` at s = 0.

    The same recursion on the norms bounds each term, and so says when to stop.
    """
    (first_axis, first_jumps), *other_jumps = generator.jumps.items()
    depth = len(generator.powers)
    total = state.copy()
    kept = [state]  # every y_k, if there are fractions
    terms = [state]  # y_(k-1), y_(k-2), ..., as far back as the recursion reaches
    bounds = [1.0]  # on their norms
    k = 0
    while True:
        k += 1
        bound = sum(map(mul, generator.norms, bounds)) / k
        bounds = [bound, *bounds][:depth]
        if max(bounds) <= tolerance:
            break
        term = along(first_axis, first_jumps, terms[0])
        for axis, jumps in other_jumps:
            term += along(axis, jumps, terms[0])
        for power, earlier in zip(generator.powers, terms, strict=False):
            term += power(earlier)
        term *= 1 / k
        total += term
        if fractions.size:
            kept.append(term)
        terms = [term, *terms][:depth]
    if not fractions.size:
        return total, np.empty((0, *state.shape))
    return total, np.tensordot(np.vander(fractions, k, increasing=True), kept, 1)


def along(axis: int, matrices: Array, state: Array) -> Array:
    """Return a state with a matrix applied along one axis, which is counted from the end.

    ``matrices`` has the axes (point, row, column), with one matrix for all points or one for each.
    The points are on the state's last axis.
    """
    order, count = state.shape[axis], len(matrices)
    inner = math.prod(state.shape[axis + 1 :])
    if count == 1:
        moved: Array = matrices @ state.reshape(-1, order, inner)
        return moved.reshape(state.shape)
    # (outer, order, inner, point) -> (point, order, outer, inner), and back
    stacked = state.reshape(-1, order, inner // count, count).transpose(3, 1, 0, 2)
    product = (matrices @ stacked.reshape(count, order, -1)).reshape(stacked.shape)
    return np.ascontiguousarray(product.transpose(2, 1, 3, 0)).reshape(state.shape)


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
        sizes = np.abs(series).max(axis=1)
        negligible = max(tolerance, _ROUNDING * sizes.max())
        count = 1 + int(np.flatnonzero(sizes > negligible).max(initial=0))
        if count <= samples - _SPARE_TERMS:
            powers: Array = to_powers[:count, :count] @ series[:count]
            return powers.reshape(count, *angles.shape[1:])
    return None


def largest_angles(drive: Array) -> Array:
    """Return the largest angle of rotation in each power of a drive: (power,)."""
    return np.asarray(np.sqrt((drive * drive).sum(axis=1).reshape(len(drive), -1).max(axis=1)))


def _angles(step: Step, points: Points, start: Array, lapse: Array, nodes: Array) -> Array:
    """Return (Ωx, Ωy, δ)·|lapse| at some values of s: (node, angle, *random variables, point)."""
    times = step.column(start + lapse * nodes[:, None])
    rabi, detuning = step.drive(points, times)
    chirp = step.chirp(times)
    _, *shape = np.broadcast(rabi, detuning, chirp, times).shape
    angles = np.empty((len(nodes), 3, *shape))
    angles[:, 0], angles[:, 1], angles[:, 2] = rabi * np.cos(chirp), rabi * np.sin(chirp), detuning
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
