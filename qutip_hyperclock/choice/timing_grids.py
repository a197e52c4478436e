"""Grids of timings, each finer than the last, on which the screen's best timing is sought.

The grids are even in the logarithms of the two times. For one ``tau``, the rank improves towards a
single best dark time, so the search walks there and leaves the rest of that column unsolved. Where
the shortest pulses are best and no limit is near, a parabola takes the place of the last grid.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .servo_choice import Rank
from .timed_models import Timing
from .timing_ranges import rounded_time
from .timing_screen import TimingScreen

TAU, DARK_TIME = range(2)


class _Grids(NamedTuple):
    """The first grid's most cells, and the last grid's spacing, for tau and for the dark time."""

    most_cells: tuple[int, int]
    finest: tuple[float, float]


# A time is found to half of the last spacing, which is finer for the time that sets the length of
# an interrogation.
_FREE_DARK_TIME = _Grids(most_cells=(5, 8), finest=(0.1, 0.045))
_FIXED_DARK_TIME = _Grids(most_cells=(12, 0), finest=(0.025, 0.1))
# The first grid steps by factors of about two, if its cells suffice.
_FIRST_SPACING = 0.8, 0.7
# Each further grid is this much finer, and covers what lies between the best point's neighbours.
_REFINEMENT = 4
# On the first grid, longer pulses are given up once they take this many times as long as the
# leader, even with no uncertainty.
_BEHIND = 1.2
# Between dark times this close, a parabola finds a smooth optimum to about 1%.
_PARABOLA_SPACING = 0.2


def best_on_grids(screen: TimingScreen, ranges: Array) -> Timing | None:
    """Return the best timing within ``ranges`` (tau or dark time, end), or None if none locks."""
    limits = np.log(ranges)
    widths = limits[:, 1] - limits[:, 0]
    grids = _FREE_DARK_TIME if widths[DARK_TIME] else _FIXED_DARK_TIME
    cells = np.minimum(np.ceil(widths / _FIRST_SPACING), grids.most_cells).astype(int)
    spacing = widths / np.maximum(cells, 1)
    axes = [np.linspace(limits[k, 0], limits[k, 1], cells[k] + 1) for k in (TAU, DARK_TIME)]
    best = None
    while True:
        taus, dark_times = map(_times, ranges, axes)
        grid = screen.locate(list(product(taus, dark_times)), best)
        best = _best_on_grid(screen, grid, best)
        too_coarse = spacing > grids.finest
        if best is None or not too_coarse.any():
            return best
        # Where the shortest pulses beat those 20% longer, a parabola can replace the last grid.
        if best[TAU] == ranges[TAU, 0] and (spacing <= _PARABOLA_SPACING).all():
            column = [timing for timing in grid if timing[TAU] == best[TAU]]
            if vertex := _vertex(screen, column, best):
                return _best_on_grid(screen, screen.locate([vertex], best), best)
        for k, centre in enumerate(np.log(best)):
            offsets = np.zeros(1)
            if too_coarse[k]:
                spacing[k] /= _REFINEMENT
                offsets = spacing[k] * np.arange(1 - _REFINEMENT, _REFINEMENT)
            axes[k] = np.unique(np.clip(centre + offsets, *limits[k]))


def _vertex(screen: TimingScreen, column: list[Timing], best: Timing) -> Timing | None:
    """Return the lowest point of a parabola through a column's best timing and its neighbours.

    Return None unless all three reach the target, since a limit cuts the parabola off.
    """
    if best not in column[1:-1]:
        return None
    k = column.index(best)
    three = column[k - 1 : k + 2]
    outcomes = [screen.outcome(timing) for timing in three]
    if not all(each.reached for each in outcomes):
        return None
    x = np.log([dark_time / best[DARK_TIME] for _, dark_time in three])
    bend, slope, _ = np.polyfit(x, np.log([each.time for each in outcomes]), 2)
    if bend <= 0:
        return None
    return best[TAU], rounded_time(best[DARK_TIME] * math.exp(-slope / (2 * bend)))


def _times(ends: Array, logarithms: Array) -> list[float]:
    """Return the times of one axis of a grid. The ends of its range keep all their digits."""
    low, high = ends.tolist()
    times = []
    for time in np.exp(logarithms).tolist():
        near = [end for end in (low, high) if math.isclose(time, end)]
        times.append(near[0] if near else min(max(rounded_time(time), low), high))
    return sorted(set(times))


def _best_on_grid(screen: TimingScreen, grid: list[Timing], centre: Timing | None) -> Timing | None:
    """Return the best timing so far, once it no longer rests on a doubtful guess.

    The first grid has no ``centre``, and its columns are searched from the shortest pulses on.
    """
    taus = sorted({tau for tau, _ in grid})
    columns = [[timing for timing in grid if timing[TAU] == tau] for tau in taus]
    # Each column's walk begins where the last one ended, and the first at a long dark time.
    dark_time = centre[DARK_TIME] if centre else math.inf

    def rank_of_column(k: int) -> Rank:
        nonlocal dark_time
        column = columns[k]
        start = _nearest([timing[DARK_TIME] for timing in column], dark_time)
        found = column[_descend(lambda j: screen.outcome(column[j]).rank, start, len(column))]
        if screen.outcome(found).lock > 1:  # far from a lock, the loads may point anywhere
            found = min(column, key=lambda timing: screen.outcome(timing).rank)
        dark_time = found[DARK_TIME]
        return screen.outcome(found).rank

    while True:
        if centre and columns:
            _descend(rank_of_column, _nearest(taus, centre[TAU]), len(columns))
        else:
            for k in range(len(columns)):
                rank_of_column(k)
                if len(columns[k]) > 1 and _far_behind(screen, (taus[k], dark_time)):
                    break
        best = screen.best()
        if best is None or not screen.confirm(best):
            return best


def _far_behind(screen: TimingScreen, timing: Timing) -> bool:
    leader = screen.outcome(screen.best() or timing)
    return leader.reached and screen.least_time(timing) > _BEHIND * leader.time


def _nearest(times: Sequence[float], time: float) -> int:
    return int(np.abs(np.log(times) - math.log(min(time, max(times)))).argmin())


def _descend(rank: Callable[[int], Rank], start: int, count: int) -> int:
    """Walk from ``start`` among so many places, and return one that neither neighbour beats."""
    here, best = start, rank(start)
    for way in (-1, 1):
        while 0 <= here + way < count and (next_rank := rank(here + way)) < best:
            here, best = here + way, next_rank
        if here != start:
            break
    return here
