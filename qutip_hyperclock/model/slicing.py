"""A shaped pulse as the limit of many square ones.

Holding the drive at its midpoint value on each of n slices is symmetric in time, so the
error is a series in 1/n². Extrapolating to n = ∞ gains two orders at each level, and the
change between levels measures the error. The caller supplies the algebra; the mesolve
engine does not use this module. A ramp that hardly turns the atom needs only its mean drive.

On two levels this is 2 times quicker than the Taylor series of a heated atom, and 2 to 4 times
quicker than the matrix engine.

Edges are times since a step began, with the axes (edge, point).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.types import Array
from .points import Points
from .schedule import Step

# The numbers of slices that are tried in turn.
_SLICES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# The first two may agree by chance, so a result is trusted from this level on.
_FIRST_TRUSTED = 2
# Extrapolating over more levels than this would amplify their rounding errors.
_DEPTH = 6
_ROUNDING = 5e-14
# The series in 1/n² converges quickly if the state turns by no more than this on an interval.
_RADIANS = 1.0
# Intervals are solved together, in arrays of up to this many numbers, which stay in the cache.
_BATCH = 16_384
# For up to this many numbers, slicing a plateau with its ramps is quicker than a further call.
_FEW = 100
# An interval that turns the state by θ differs from a square pulse with its mean drive by at most
# θ²/4, which is the next term of Magnus's series. The mean itself gets this share of the tolerance.
_MEAN_SHARE = 0.1
# Up to this many intervals are taken so, which serves two ramps and bounds the memory.
_MOST_BRIEF = 3
# The nodes of Gauss's rules of three and of two points, from 0 to 1, and the weights of each rule.
_NODES = (1 + np.array([-(0.6**0.5), 0, 0.6**0.5, -(3**-0.5), 3**-0.5])) / 2
_WEIGHTS = np.array([[5, 8, 5, 0, 0], [0, 0, 0, 9, 9]]) / 18


@dataclass(frozen=True)
class Algebra:
    """How an engine solves a square pulse and chains two solutions.

    ``square(rabi_x, rabi_y, detuning, duration)`` returns an array with the axes (*a solution's
    components, interval, *random variables, point). ``compose(later, earlier)`` takes two of them.
    """

    square: Callable[[Array, Array, Array, Array], Array]
    compose: Callable[[Array, Array], Array]


def solve_shaped(step: Step, points: Points, algebra: Algebra, tolerance: float) -> Array:
    """Return the solution across a shaped step, at zero ``laser_phase``."""
    angles = interval_angles(step, points, flat_too=False)
    solutions: Iterable[Array] | None = None
    if len(angles) <= _MOST_BRIEF and angles @ angles / 4 <= (1 - _MEAN_SHARE) * tolerance:
        solutions = _at_mean_drives(step, points, algebra, _MEAN_SHARE * tolerance)
    if solutions is None:
        edges = subdivide(step.edges, np.ceil(angles / _RADIANS))
        solutions = solve_intervals(step, points, edges, algebra, tolerance)
    return reduce(lambda total, later: algebra.compose(later, total), solutions)


def _at_mean_drives(step: Step, points: Points, algebra: Algebra, tolerance: float) -> Array | None:
    """Return each interval's solution, on a first axis, as a square pulse with its mean drive.

    Return None if two rules differ on the angles by more than ``tolerance``. Brief ramps are solved
    twice as quickly in this way as by slices.
    """
    edges = step.edges
    spans = edges[1:] - edges[:-1]
    times = step.column(np.concatenate(edges[:-1] + _NODES[:, None, None] * spans))
    rabi, detuning = step.drive(points, times)
    chirp = step.chirp(times)
    *rates, _ = np.broadcast_arrays(rabi * np.cos(chirp), rabi * np.sin(chirp), detuning, times)
    # (Ωx or Ωy or δ, node, interval, *random variables, point)
    drive = np.reshape(rates, (3, len(_NODES), len(spans), *rates[0].shape[1:]))
    mean, rougher = np.einsum("rn,an...->ra...", _WEIGHTS, drive)
    spans = step.column(spans)
    if (np.abs(mean - rougher) * spans).sum(axis=(0, 1)).max() > tolerance:
        return None
    rabi_x, rabi_y, detuning = mean
    return np.moveaxis(algebra.square(rabi_x, rabi_y, detuning, spans), -1 - step.rank, 0)


def refine(step: Step, points: Points, radians: float, *, flat_too: bool) -> Array:
    """Return the step's edges, subdivided until the state turns by ``radians`` at most.

    Intervals with a constant drive are cut only with ``flat_too``.
    """
    return subdivide(step.edges, np.ceil(interval_angles(step, points, flat_too) / radians))


def interval_angles(step: Step, points: Points, flat_too: bool = True) -> Array:
    """Return the radians between the step's edges, which are 0 where they need no cutting.

    The angle is (√(Ω² + δ²) + the fastest damping)·time, at its largest over the interval, the
    random variables and the points.
    """
    edges = step.edges
    times = step.probe_times(edges) if step.shaped else np.zeros(1)
    rabi, detuning = step.drive(points, times)
    squares = rabi * rabi + detuning * detuning + 0 * times  # with the times on its first axis
    intervals = len(edges) - 1 if step.shaped else 1
    speed = np.sqrt(squares.reshape(intervals, -1, squares.shape[-1]).max(axis=1))
    speed = speed + 1 / np.minimum(points.t1, points.t2)
    angles: Array = (speed * (edges[1:] - edges[:-1])).max(axis=1)
    if not flat_too:
        angles = np.where(step.varying, angles, 0.0)
    if angles.sum() > limits.SHAPED_RADIANS:
        raise InputError(
            f"A pulse of duration={np.max(step.duration):g} s turns or damps the state by "
            f"{angles.sum():.3g} rad, past the limit of {limits.SHAPED_RADIANS:g} rad for one "
            "that is resolved in time. Lower the detuning, light shift or damping."
        )
    return angles


def subdivide(edges: Array, counts: Array) -> Array:
    """Return edges with each interval cut evenly into its count of parts, and one at least."""
    if counts.max(initial=0) <= 1:
        return edges
    counts = np.maximum(counts, 1).astype(int)
    # For each new edge but the last: the interval that it lies in, and which part of it it begins.
    interval = np.repeat(np.arange(len(counts)), counts)
    part = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[interval]
    inner = edges[interval] + (part / counts[interval])[:, None] * np.diff(edges, axis=0)[interval]
    return np.concatenate([inner, edges[-1:]])


def solve_intervals(
    step: Step, points: Points, edges: Array, algebra: Algebra, tolerance: float
) -> Iterator[Array]:
    """Yield the solution between each pair of neighbouring ``edges``, in time order."""
    numbers = np.broadcast(*step.drive(points, edges[0]), step.chirp(edges[0]), points.t2).size
    room = max(_BATCH // max(numbers, points.size), 1)  # for slices of intervals
    varying = varies(step, edges)
    # Each interval gets an equal share of the tolerance, down to rounding error.
    share = max(tolerance / max(varying.sum(), 1), _ROUNDING)
    if varying.any() and max(numbers, points.size) * (~varying).sum() <= _FEW:
        varying = np.ones_like(varying)
    for first in range(0, len(varying), room):
        chosen = np.arange(first, min(first + room, len(varying)))
        solved: dict[int, Array] = {}
        for changes in (True, False):
            group = chosen[varying[chosen] == changes]
            if not group.size:
                continue
            start, stop = step.column(edges[group]), step.column(edges[group + 1])
            sliced = partial(_sliced, step, points, start, stop, algebra, room // group.size)
            if changes:
                solution = _extrapolate(step, sliced, share)
            else:
                (solution,) = sliced([1])
            solved.update(zip(group, np.moveaxis(solution, -1 - step.rank, 0), strict=True))
        yield from (solved[index] for index in chosen.tolist())


def _extrapolate(
    step: Step, sliced: Callable[[Sequence[int]], list[Array]], tolerance: float
) -> Array:
    """Return the limit of ``_sliced`` for infinitely many slices, by Richardson's extrapolation.

    With T(i, 0) the solution on n_i slices, each row of Neville's table follows from the last:

        T(i, k) = T(i, k-1) + (T(i, k-1) - T(i-1, k-1)) / ((n_i/n_(i-k))² - 1).
    """
    previous: list[Array] = []
    # The first levels are always needed, so they are solved together.
    firsts = sliced(_SLICES[: _FIRST_TRUSTED + 1])
    for level, count in enumerate(_SLICES):
        row = firsts[level : level + 1] or sliced([count])
        for depth, coarser in enumerate(previous[:_DEPTH], 1):
            row.append(row[-1] + (row[-1] - coarser) / ((count / _SLICES[level - depth]) ** 2 - 1))
        if level >= _FIRST_TRUSTED and np.abs(row[-1] - previous[-1]).max() <= tolerance:
            return row[-1]
        previous = row
    raise InputError(
        f"tolerance is out of reach on a shaped pulse of duration={np.max(step.duration):g} s. "
        "Raise it, or use method='mesolve'."
    )


def _sliced(
    step: Step,
    points: Points,
    start: Array,
    stop: Array,
    algebra: Algebra,
    batch: int,
    counts: Sequence[int],
) -> list[Array]:
    """Return for each count the product of so many square slices, with the drive at their middles.

    The times have the axes (interval, *random variables, point). A ``batch`` of slices is solved at
    once.
    """
    middles = np.array([(index + 0.5) / count for count in counts for index in range(count)])
    shares = np.repeat(np.divide(1, counts), counts)
    span, column = stop - start, (-1, *[1] * start.ndim)

    def squares() -> Iterator[Array]:
        for first in range(0, len(middles), batch):
            part = slice(first, first + batch)
            # The slices and the intervals share one axis.
            time = np.concatenate(start + middles[part].reshape(column) * span)
            width = np.concatenate(shares[part].reshape(column) * span)
            rabi, detuning = step.drive(points, time)
            chirp = step.chirp(time)
            solved = algebra.square(rabi * np.cos(chirp), rabi * np.sin(chirp), detuning, width)
            yield from np.split(solved, len(time) // len(start), axis=-1 - step.rank)

    slices = squares()
    return [
        reduce(lambda total, later: algebra.compose(later, total), islice(slices, count))
        for count in counts
    ]


def varies(step: Step, edges: Array) -> Array:
    """Return whether the drive changes within each interval, at any point: (interval,)."""
    return step.varying if edges is step.edges else step.varies(edges)
