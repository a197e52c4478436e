"""The zero crossing nearest the origin, for a batch of band-limited signals.

A sequence of duration D gives a signal that oscillates no faster in δ than cos(2πδD).
On a window of ±1/(4D), thirteen Chebyshev samples therefore fix it to 1e-11, and the
polynomial through them shows every zero in the window, however close to another.
Windows are searched outwards, and one Newton step on the signal itself polishes the root.

Rounding turns a multiple zero into several, or into none. So wherever the polynomial comes
within its own error of zero counts as a zero, and one that is not plainly simple is flat.

Within a window, x runs from -1 to 1. Samples and coefficients have the axes (term, point).
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..model.points import Points
from ..support.types import Array, Values

_COUNT = 13
# Chebyshev's nodes, written as sines so that the middle one is exactly 0.
_NODES = np.sin(np.pi * (np.arange(_COUNT) - _COUNT // 2) / _COUNT)
# The Chebyshev polynomials are orthogonal on these nodes.
_TO_CHEBYSHEV = chebyshev.chebvander(_NODES, _COUNT - 1).T * 2 / _COUNT
_TO_CHEBYSHEV[0] /= 2
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, _COUNT - 1 - k)) for k, row in enumerate(np.eye(_COUNT))]
).T

# Windows overlap, so that none loses a root on its edge.
_EDGE = 1 + 1e-6
# Of two zeros that are equally near but for rounding, the positive one is taken.
_TIE = 1e-6
# The floor over the error of a signal. That error exceeds the polynomial's, and every engine's.
_FLOOR_OVER_ERROR = 100
# A trial root is held within this |x|, well outside the window, so that no power overflows.
_FARTHEST = 2
# Newton's method polishes an eigenvalue by less than this. A longer step has left the root.
_LONGEST_POLISH = 1e-3
# Within the overlap of the windows, no T_k exceeds this.
_LARGEST_TERM = 1.001
# A zero counts as the nearest if x is this good, and the slope changes by less than this part.
_SETTLED = 1e-12
_MONOTONIC = 0.9
# A slope below the first counts as none, and the second is the rounding error of a coefficient.
_NO_SLOPE = 1e-100
_ROUNDING = 1e-15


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
    on either side, or on one side alone where ``side`` is 1 or -1. Every array has one element
    for each point, or one for all. The change and the slope are NaN unless the outcome is LOCKED.
    """
    size = points.size
    root, slope = np.full((2, size), np.nan)  # in half widths, until the search is over
    outcome = np.full(size, Outcome.NO_ZERO, dtype=np.int8)
    windows = np.broadcast_to(windows, size)
    widths = np.broadcast_to(half_width, size)
    floors = np.broadcast_to(floor, size)
    if side is None:
        side = np.zeros(size)
    active = np.arange(size)
    ring = 0  # ring n is the pair of windows whose centres lie at ±2n half widths
    while active.size:
        for centre in {2 * ring, -2 * ring}:
            some = active[side[active] * centre >= 0]
            if not some.size:
                continue
            spread = points.take(some).spread(variable, np.outer(centre + _NODES, widths[some]))
            samples = signal(spread).reshape(_COUNT, -1)
            faint = np.abs(samples).max(axis=0) < floors[some]
            x, gradient, simple = _zero_in_window(samples, centre, side[some], faint, floors[some])
            # The negation also holds where there is no root so far, which is NaN.
            nearer = ~np.isnan(x) & ~(_distance(root[some]) <= _distance(x + centre))
            found = some[nearer]
            root[found] = x[nearer] + centre
            slope[found] = gradient[nearer]
            outcome[found] = np.where(simple[nearer], Outcome.LOCKED, Outcome.FLAT)
            if ring == 0:
                outcome[faint] = Outcome.NO_FRINGE
        ring += 1
        active = active[(outcome[active] == Outcome.NO_ZERO) & (windows[active] >= ring)]
    root = root * half_width
    slope = slope / half_width
    locked = np.flatnonzero(outcome == Outcome.LOCKED)
    if locked.size:
        root[locked] -= signal(points.take(locked).moved(variable, root[locked])) / slope[locked]
    root[outcome != Outcome.LOCKED] = slope[outcome != Outcome.LOCKED] = np.nan
    return root, slope, outcome


def _distance(x: Array) -> Array:
    """Return |x|, made slightly smaller on the positive side so as to break ties."""
    return np.asarray(np.abs(x) * (1 - _TIE * np.sign(x)))


def _zero_in_window(
    samples: Array, centre: int, side: Array, faint: Array, floor: Array
) -> tuple[Array, Array, Array]:
    """Return each point's zero nearest x = ``-centre`` or NaN, its slope, and if it is simple."""
    error = floor / _FLOOR_OVER_ERROR
    series = _times(_TO_CHEBYSHEV, samples)
    powers = _times(_TO_POWERS, series)
    derivative = polynomial.polyder(powers)
    x = np.full(series.shape[1], np.nan)
    # As |T_k| ≤ 1, a zero needs |c_0| ≤ Σ|c_k|. The factor allows for the overlap of the windows.
    pending = ~faint & (np.abs(series[0]) <= _LARGEST_TERM * np.abs(series[1:]).sum(axis=0) + error)
    if centre == 0:
        guess, proven = _central_zero(powers, derivative)
        easy = pending & proven & (side * guess >= 0)
        x[easy] = guess[easy]
        pending &= ~easy
    if pending.any():
        hard = powers[:, pending]
        rough = np.clip(_eigenvalue_roots(series[:, pending]).real, -_FARTHEST, _FARTHEST)
        polished = _newton(hard, derivative[:, pending], rough, steps=2)
        # Newton's method leaps away from a flat zero, or from the real part of a complex one.
        roots = np.where(np.abs(polished - rough) < _LONGEST_POLISH, polished, rough)
        valid = (np.abs(_at(hard, roots)) <= error[pending]) & (np.abs(roots) < _EDGE)
        valid &= side[pending] * (roots + centre) >= -_TIE
        roots = np.where(valid, roots, np.nan)
        distance = np.where(valid, _distance(roots + centre), np.inf)
        x[pending] = np.take_along_axis(roots, distance.argmin(axis=0)[None], axis=0)[0]
    slope = _at(derivative, x)
    curvature = _at(polynomial.polyder(derivative), x)
    # A parabola turns back at a depth of slope²/(2·curvature), which must exceed the error.
    simple = (np.abs(slope) > floor) & (slope**2 > 2 * error * np.abs(curvature))
    return x, slope, simple


def _central_zero(powers: Array, derivative: Array) -> tuple[Array, Array]:
    """Return the zero that Newton's method finds from x = 0, and whether none can be nearer.

    Out to |x|, the slope Σ d_k·x^k differs from d_0 by at most Σ_{k≥1} |d_k|·|x|^k. If that is
    safely below |d_0|, the polynomial is monotonic there, and has no other zero. This usual case
    spares the eigenvalues, which would make a scan of clock shifts 6 times slower.
    """
    x = _newton(powers, derivative, np.zeros(powers.shape[1]), steps=5)
    central_slope = np.abs(derivative[0])
    settled = np.abs(_at(powers, x)) < _SETTLED * central_slope
    slope_change = np.abs(x) * _at(np.abs(derivative[1:]), np.abs(x))
    return x, settled & (slope_change < _MONOTONIC * central_slope) & (np.abs(x) < 1)


def _times(matrix: Array, columns: Array) -> Array:
    """Multiply without BLAS, whose rounding depends on its number of threads."""
    return np.asarray(np.einsum("ij,jk->ik", matrix, columns))


def _at(powers: Array, x: Array) -> Array:
    """Return each point's polynomial at its own x, which has the axes (..., point)."""
    return np.asarray(polynomial.polyval(x, powers, tensor=False))


def _newton(powers: Array, derivative: Array, x: Array, steps: int) -> Array:
    """Repeat x → x - p(x)/p'(x). Where there is no slope, x stays."""
    for _ in range(steps):
        slope = _at(derivative, x)
        step = _at(powers, x) / np.where(np.abs(slope) > _NO_SLOPE, slope, np.inf)
        x = np.clip(x - step, -_FARTHEST, _FARTHEST)
    return x


def _eigenvalue_roots(series: Array) -> Array:
    """Return all complex roots of each point's Chebyshev series: (root, point).

    They are the eigenvalues of its colleague matrix, which states x·T_0 = T_1 and
    x·T_k = (T_{k-1} + T_{k+1})/2, with the highest T eliminated by Σ c_k·T_k = 0.
    """
    degree = _COUNT - 1
    # The highest coefficient divides the others, so it is kept at rounding error or above.
    smallest = _ROUNDING * np.abs(series).max(axis=0)
    leading = np.where(np.abs(series[-1]) < smallest, smallest, series[-1])
    recurrence = (np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2
    recurrence[0, 1] = 1
    matrices = np.repeat(recurrence[None], series.shape[1], axis=0)
    matrices[:, -1] -= (series[:-1] / (2 * leading)).T
    return np.linalg.eigvals(matrices).T
