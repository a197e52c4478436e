"""Pulse areas that must be whole multiples of a step."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np

from ..support.types import Array
from .fringe import Candidate, alternating_phases
from .minimax import BY_RANK, Problem, Scored, optimise

# The most sequences that are tried one by one, and how many of them make one task.
_EXHAUSTIVE = 12_000_000
_CHUNK = 20_000
# ``sift`` measures this many over the whole box at once, and keeps the best few.
_AT_ONCE = 100
_KEPT = 3
# Areas make up for one another, so a neighbour on the grid may differ in up to this many.
_AREAS_MOVED = 4
# ``snap`` moves to a better neighbour at most so often.
_MOST_MOVES = 50


def whole_steps(area: float, step: float) -> int:
    """Return the number of steps nearest to an area, and one at least."""
    return max(round(area / step), 1)


def exhaustive_plan(
    problem: Problem, step: float, max_pulses: int, before: int
) -> tuple[Iterator[Candidate], int, bool]:
    """Return batches of all alternating sequences on a grid, their number, and whether that is all.

    Sequences of more pulses are left out once there are too many of them. The ends of n pulses
    are n different steps out of those available, so the sequences are the combinations of them.
    """
    fixed = [whole_steps(np.pi / 2, step)] if before == 1 else []
    # The small term keeps the last step, where the limit is a whole number of them.
    available = max(math.floor(problem.max_area / step + 1e-9) - sum(fixed), 0)
    wanted = range(before + 1 - len(fixed), max_pulses + 1 - len(fixed))
    sizes, total = [], 0
    for size in wanted:
        total += math.comb(available, size)
        if total > _EXHAUSTIVE:
            break
        sizes.append(size)

    def batches() -> Iterator[Candidate]:
        for size in sizes:
            ends = combinations(range(1, available + 1), size)
            while chunk := list(islice(ends, _CHUNK)):
                counts = np.diff(chunk, prepend=0)
                areas = step * np.hstack([np.tile(fixed, (len(chunk), 1)), counts])
                yield Candidate(areas, alternating_phases(areas.shape[1]), before)

    count = sum(math.ceil(math.comb(available, size) / _CHUNK) for size in sizes)
    return batches(), count, len(sizes) == len(wanted)


def sift(problem: Problem, batch: Candidate) -> list[Scored]:
    """Return the best few of a batch, after weeding it out at one corner of the box."""
    excess, worst = problem.measure(batch, slice(-1, None))
    order = np.lexsort((worst, excess))
    best: list[Scored] = []
    for chosen in np.array_split(order, math.ceil(len(order) / _AT_ONCE)):
        # The corner bounds both figures from below, so the rest cannot do better.
        if best and best[-1].rank <= (excess[chosen[0]], worst[chosen[0]]):
            break
        best += problem.best_of(replace(batch, areas=batch.areas[chosen]), _KEPT)
        best = sorted(best, key=BY_RANK)[:_KEPT]
    return best


def snap(problem: Problem, step: float, start: Candidate) -> Scored:
    """Return a good grid point near a free optimum.

    Areas are rounded one at a time, and the others make up for each. The best neighbour on the
    grid is then taken, for as long as it is better.
    """
    candidate = start
    free = problem.free(start)
    movable = free[: len(start.areas)].copy()
    for index in range(len(start.areas)):
        areas = candidate.areas.copy()
        areas[index] = step * whole_steps(areas[index], step)
        free[index] = False
        candidate = optimise(problem, replace(candidate, areas=areas), free).candidate
    moves = _moves(movable)
    best = problem.score(candidate)
    for _ in range(_MOST_MOVES):
        counts = np.maximum(np.rint(best.candidate.areas / step) + moves, 1)
        neighbour = sift(problem, replace(best.candidate, areas=step * counts))[0]
        if neighbour.rank >= best.rank:
            break
        best = neighbour
    return best


def _moves(movable: Array) -> Array:
    """Return every change by one step in a few of the ``movable`` areas: (move, pulse)."""
    moves = []
    for size in range(_AREAS_MOVED + 1):
        for chosen in combinations(np.flatnonzero(movable), size):
            for signs in product((-1, 1), repeat=size):
                move = np.zeros(len(movable))
                move[list(chosen)] = signs
                moves.append(move)
    return np.array(moves)
