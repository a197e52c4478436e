"""Pulse areas that must be whole multiples of a step."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np

from ..support.types import Array
from .fringe import Candidate, alternating_phases
from .minimax import Problem, Scored, optimise

# Sequences that are tried one by one at most, and in one task.
_EXHAUSTIVE, _CHUNK = 12_000_000, 20_000


def whole_steps(area: float, step: float) -> int:
    """Return the number of steps nearest to an area, and one at least."""
    return max(round(area / step), 1)


def exhaustive_plan(
    problem: Problem, step: float, max_pulses: int, before: int
) -> tuple[Iterator[Candidate], int, bool]:
    """Return batches of all alternating sequences on a grid, their number, and whether that is all.

    Sequences of more pulses are left out once there are too many of them.
    """
    first = [whole_steps(np.pi / 2, step)] if before == 1 else []
    units = math.floor(problem.max_area / step + 1e-9) - sum(first)
    wanted = range(before + 1 - len(first), max_pulses + 1 - len(first))
    sizes, total = [], 0
    for size in wanted:
        if (total := total + math.comb(max(units, 0), size)) > _EXHAUSTIVE:
            break
        sizes.append(size)

    def batches() -> Iterator[Candidate]:
        for size in sizes:
            ends = combinations(range(1, units + 1), size)
            while chunk := list(islice(ends, _CHUNK)):
                counts = np.diff(chunk, prepend=0)
                areas = step * np.hstack([np.tile(first, (len(chunk), 1)), counts])
                yield Candidate(areas, alternating_phases(areas.shape[1]), before)

    count = sum(-(-math.comb(max(units, 0), size) // _CHUNK) for size in sizes)
    return batches(), count, len(sizes) == len(wanted)


def sift(problem: Problem, batch: Candidate) -> list[Scored]:
    """Return the best few of a batch, after weeding it out at one corner of the box."""
    excess, worst = problem.measure(batch, slice(-1, None))
    order = np.lexsort((worst, excess))
    best: list[Scored] = []
    for chosen in np.array_split(order, -(-len(order) // 100)):
        # The corner bounds both figures from below, so the rest cannot do better.
        if best and best[-1].rank <= (excess[chosen[0]], worst[chosen[0]]):
            break
        best += problem.best_of(replace(batch, areas=batch.areas[chosen]), 3)
        best = sorted(best, key=lambda scored: scored.rank)[:3]
    return best


def snap(problem: Problem, step: float, start: Candidate) -> Scored:
    """Return a good grid point near a free optimum.

    Areas are rounded one at a time, and the others make up for each. A walk among the
    neighbouring grid points follows.
    """
    free, candidate = problem.free(start), start
    movable = free[: len(start.areas)].copy()
    for index in range(len(start.areas)):
        areas = candidate.areas.copy()
        areas[index] = step * whole_steps(areas[index], step)
        free[index] = False
        candidate = optimise(problem, replace(candidate, areas=areas), free).candidate
    moves = _moves(movable)
    best = problem.score(candidate)
    for _ in range(50):
        counts = np.maximum(np.rint(best.candidate.areas / step) + moves, 1)
        neighbour = sift(problem, replace(best.candidate, areas=step * counts))[0]
        if neighbour.rank >= best.rank:
            break
        best = neighbour
    return best


def _moves(movable: Array) -> Array:
    """Return the changes of one step in up to four areas."""
    places, rows = np.flatnonzero(movable), []
    for chosen in (c for size in range(5) for c in combinations(places, size)):
        for signs in product((-1, 1), repeat=len(chosen)):
            rows.append(np.zeros(len(movable)))
            rows[-1][list(chosen)] = signs
    return np.array(rows)
