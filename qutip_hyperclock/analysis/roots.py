"""The zero crossing nearest the origin, for a batch of band-limited signals.

A sequence of duration D gives a signal that oscillates no faster in δ than cos(2πδD).
On a window of ±1/(4D), thirteen Chebyshev samples therefore fix it to 1e-11, and the
polynomial through them shows every zero in the window, however close to another.
Windows are searched outwards, and one Newton step on the signal itself polishes the root.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..model.points import Points
from ..support.checks import Array

_COUNT = 13
_NODES = np.sin(np.pi * np.arange(-6, 7) / _COUNT)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _COUNT - 1))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, _COUNT - 1 - k)) for k, row in enumerate(np.eye(_COUNT))]
).T
_EDGE = 1 + 1e-6  # windows overlap, so that none loses a root on its edge


class Outcome(IntEnum):
    """How the search for a lock point ended."""

    LOCKED = 0
    NO_FRINGE = 1
    FLAT = 2
    NO_ZERO = 3


def nearest_zero(
    signal: Callable[[Points], Array],
    points: Points,
    variable: str,
    half_width: float,
    floor: float,
    windows: Array,
) -> tuple[Array, Array, Array]:
    """Return the change in ``variable`` that nulls the signal, the slope there, and an ``Outcome``.

    A signal below ``floor`` counts as none. Each point is searched to ``windows`` windows
    on either side.
    """
    root, slope = np.full((2, points.size), np.nan)
    outcome = np.full(points.size, Outcome.NO_ZERO, dtype=np.int8)
    windows = np.broadcast_to(windows, root.shape)
    active, ring = np.arange(points.size), 0
    while active.size:
        for centre in {2 * ring, -2 * ring}:
            spread = points.take(active).spread(variable, half_width * (centre + _NODES))
            samples = signal(spread).reshape(_COUNT, -1)
            faint = np.abs(samples).max(axis=0) < floor
            x, gradient, sound = _crossing(_TO_CHEBYSHEV @ samples, centre, faint, floor)
            nearer = ~np.isnan(x) & ~(np.abs(root[active]) <= np.abs(x + centre))
            found = active[nearer]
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


def _crossing(series: Array, centre: int, faint: Array, floor: float) -> tuple[Array, Array, Array]:
    """Return each series' crossing nearest ``-centre``, its slope, and whether it is sound."""
    powers = _TO_POWERS @ series
    first = polynomial.polyder(powers)
    x = np.full(series.shape[1], np.nan)
    open_ = ~faint & (np.abs(series[0]) <= 1.001 * np.abs(series[1:]).sum(axis=0))
    if centre == 0:
        # Usually the root is so near that the slope provably keeps its sign up to it.
        guess = _newton(powers, first, np.zeros_like(x), 5)
        change = np.abs(guess) * _at(np.abs(first[1:]), np.abs(guess))
        settled = np.abs(_at(powers, guess)) < 1e-12 * np.abs(first[0])
        easy = open_ & settled & (change < 0.9 * np.abs(first[0])) & (np.abs(guess) < 1)
        x[easy] = guess[easy]
        open_ &= ~easy
    if open_.any():
        hard = powers[:, open_]
        roots = _eigenvalue_roots(series[:, open_])
        real = (np.abs(roots.imag) < 1e-7) & (np.abs(roots.real) < 1.01)
        near = _newton(hard, first[:, open_], np.where(real, roots.real, 0.0), 2)
        # A signal that only touches zero offers a servo nothing to hold.
        crosses = _at(hard, near - 1e-4) * _at(hard, near + 1e-4) < 0
        distance = np.where(real & crosses & (np.abs(near) < _EDGE), np.abs(near + centre), np.inf)
        best = np.take_along_axis(near, distance.argmin(axis=0)[None], axis=0)[0]
        x[open_] = np.where(np.isfinite(distance.min(axis=0)), best, np.nan)
    slope, curvature = _at(first, x), _at(polynomial.polyder(first), x)
    # Noise splits a multiple root into simple ones, whose slopes fail the second test.
    noise = np.abs(series[-1]) + np.abs(series[-2]) / 100 + floor * 1e-6
    sound = (np.abs(slope) > floor) & (slope**2 > 100 * noise * np.abs(curvature))
    return x, slope, sound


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
