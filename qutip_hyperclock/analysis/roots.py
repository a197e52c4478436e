"""The zero crossing nearest the origin, for a batch of band-limited signals.

A sequence of duration D gives a signal that oscillates no faster in δ than cos(2πδD).
On a window of ±1/(4D), thirteen Chebyshev samples therefore fix it to 1e-11, and the
polynomial through them shows every zero in the window, however close to another.
Windows are searched outwards, and one Newton step on the signal itself polishes the root.

Rounding turns a multiple zero into several, or into none. So wherever the polynomial comes
within its own error of zero counts as a zero, and one that is not plainly simple is flat.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..model.points import Points
from ..support.types import Array, Values

_COUNT = 13
_NODES = np.sin(np.pi * np.arange(-6, 7) / _COUNT)
# The Chebyshev polynomials are orthogonal on these nodes.
_TO_CHEBYSHEV = chebyshev.chebvander(_NODES, _COUNT - 1).T * 2 / _COUNT
_TO_CHEBYSHEV[0] /= 2
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, _COUNT - 1 - k)) for k, row in enumerate(np.eye(_COUNT))]
).T
_EDGE = 1 + 1e-6  # windows overlap, so that none loses a root on its edge
# Of two zeros that are equally near but for rounding, the positive one is taken.
_TIE = 1e-6


class Outcome(IntEnum):
    """How the search for a lock point ended."""

    LOCKED = 0
    NO_FRINGE = 1
    FLAT = 2
    NO_ZERO = 3
    UNSTABLE = 4


def nearest_zero(
    signal: Callable[[Points], Array],
    points: Points,
    variable: str,
    half_width: Values,
    floor: Values,
    windows: Array,
    side: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Return the change in ``variable`` that nulls the signal, the slope there, and an ``Outcome``.

    A signal below ``floor`` counts as none. Each point is searched to ``windows`` windows
    on either side, or on one side alone where ``side`` is 1 or -1.
    """
    root, slope = np.full((2, points.size), np.nan)
    outcome = np.full(points.size, Outcome.NO_ZERO, dtype=np.int8)
    windows, width, floor = (np.broadcast_to(a, root.shape) for a in (windows, half_width, floor))
    side = np.zeros(points.size) if side is None else side
    active, ring = np.arange(points.size), 0
    while active.size:
        for centre in {2 * ring, -2 * ring}:
            if not (some := active[side[active] * centre >= 0]).size:
                continue
            spread = points.take(some).spread(variable, np.outer(centre + _NODES, width[some]))
            samples = signal(spread).reshape(_COUNT, -1)
            faint = np.abs(samples).max(axis=0) < floor[some]
            x, gradient, sound = _zero(samples, centre, side[some], faint, floor[some])
            nearer = ~np.isnan(x) & ~(_distance(root[some]) <= _distance(x + centre))
            found = some[nearer]
            root[found], slope[found] = x[nearer] + centre, gradient[nearer]
            outcome[found] = np.where(sound[nearer], Outcome.LOCKED, Outcome.FLAT)
            if ring == 0:
                outcome[faint] = Outcome.NO_FRINGE
        ring += 1
        active = active[(outcome[active] == Outcome.NO_ZERO) & (windows[active] >= ring)]
    root, slope = root * half_width, slope / half_width
    if (locked := np.flatnonzero(outcome == Outcome.LOCKED)).size:
        root[locked] -= signal(points.take(locked).moved(variable, root[locked])) / slope[locked]
    root[outcome != Outcome.LOCKED] = slope[outcome != Outcome.LOCKED] = np.nan
    return root, slope, outcome


def _distance(x: Array) -> Array:
    return np.asarray(np.abs(x) * (1 - _TIE * np.sign(x)))


def _zero(
    samples: Array, centre: int, side: Array, faint: Array, floor: Array
) -> tuple[Array, Array, Array]:
    """Return each column's zero nearest ``-centre``, its slope, and whether it is simple."""
    error = floor / 100  # above that of the polynomial, and that of every engine
    series = _times(_TO_CHEBYSHEV, samples)
    powers = _times(_TO_POWERS, series)
    first = polynomial.polyder(powers)
    x = np.full(series.shape[1], np.nan)
    open_ = ~faint & (np.abs(series[0]) <= 1.001 * np.abs(series[1:]).sum(axis=0) + error)
    if centre == 0:
        # Usually the root is so near that the slope provably keeps its sign up to it.
        guess = _newton(powers, first, np.zeros_like(x), 5)
        change = np.abs(guess) * _at(np.abs(first[1:]), np.abs(guess))
        settled = np.abs(_at(powers, guess)) < 1e-12 * np.abs(first[0])
        easy = open_ & settled & (change < 0.9 * np.abs(first[0])) & (np.abs(guess) < 1)
        easy &= side * guess >= 0
        x[easy] = guess[easy]
        open_ &= ~easy
    if open_.any():
        hard = powers[:, open_]
        rough = np.clip(_eigenvalue_roots(series[:, open_]).real, -2, 2)
        polished = _newton(hard, first[:, open_], rough, 2)
        # Newton's method leaps away from a flat zero, or from the real part of a complex one.
        near = np.where(np.abs(polished - rough) < 1e-3, polished, rough)
        zero = (np.abs(_at(hard, near)) <= error[open_]) & (np.abs(near) < _EDGE)
        zero &= side[open_] * (near + centre) >= -_TIE
        near = np.where(zero, near, np.nan)
        distance = np.where(zero, _distance(near + centre), np.inf)
        x[open_] = np.take_along_axis(near, distance.argmin(axis=0)[None], axis=0)[0]
    slope, curvature = _at(first, x), _at(polynomial.polyder(first), x)
    # The signal must leave the band of its error before it turns back.
    return x, slope, (np.abs(slope) > floor) & (slope**2 > 2 * error * np.abs(curvature))


def _times(matrix: Array, columns: Array) -> Array:
    """Multiply without BLAS, whose rounding depends on its number of threads."""
    return np.asarray(np.einsum("ij,jk->ik", matrix, columns))


def _at(powers: Array, x: Array) -> Array:
    return np.asarray(polynomial.polyval(x, powers, tensor=False))


def _newton(powers: Array, first: Array, x: Array, steps: int) -> Array:
    for _ in range(steps):
        slope = _at(first, x)
        x = np.clip(x - _at(powers, x) / np.where(np.abs(slope) > 1e-100, slope, np.inf), -2, 2)
    return x


def _eigenvalue_roots(series: Array) -> Array:
    """Return all roots of each column's Chebyshev series, from its colleague matrix."""
    degree = _COUNT - 1
    smallest = 1e-15 * np.abs(series).max(axis=0)
    leading = np.where(np.abs(series[-1]) < smallest, smallest, series[-1])
    base = (np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2
    base[0, 1] = 1
    matrices = np.repeat(base[None], series.shape[1], axis=0)
    matrices[:, -1] -= (series[:-1] / (2 * leading)).T
    return np.linalg.eigvals(matrices).T
