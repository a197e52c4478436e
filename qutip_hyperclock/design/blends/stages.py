"""The stages of a design: the bound and its cycles, and then those cycles' timings.

The whole dictionary takes seconds at each timing. So the walk to the bound's timing is made with
the few shots that have been of use, and the whole is solved again where that ends.
"""

import math
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from ...choice.recommendation_result import Choice
from ...choice.timed_models import Timing
from ...model.protocol import Protocol
from ...support import tasks
from .cycles import Cycle, best_cycles
from .timings import Solved, Task, Tuned, gains, retuned, solved, tuned, walk

# The factors by which the walks change tau and the dark time. Near the best timing, a step of the
# bound's changes the time to the target by about 1%.
_BOUND_STEPS = 1.3, 1.1
_COARSE_STEPS, _FINE_STEPS = (1.5, 1.2), (1.2, 1.07)
# The whole dictionary is solved again if the walk gains this factor, and at most so many times.
_WORTH_SOLVING, _MOST_SOLVINGS = 1.01, 3
# Cycles are chosen for a run of this many times the bound, which is about what they take. If the
# target is out of reach, it is this many times what the statistics alone would take.
_OVER_BOUND, _OVER_STATISTICS = 1.1, 100
# So many cycles are assessed in full.
_FINALISTS = 3


class Bound(NamedTuple):
    """The least of the proven times, and the timings at which the whole dictionary was solved."""

    time: float
    timings: tuple[Timing, ...] = ()

    def including(self, whole: Solved) -> "Bound":
        """Return the bound that holds at a further timing too."""
        timings = tuple(dict.fromkeys([*self.timings, whole.timing]))
        return Bound(float(np.fmin(self.time, whole.best.time)), timings)


def bound_and_cycles(task: Task, rival: Choice) -> tuple[Bound, list[tuple[Cycle, Timing]]]:
    """Return the bound and promising cycles, from a search that begins at a rival's timing."""
    if not task.room_hz:
        return Bound(math.inf), []
    own = task.within((task.clock.tau, task.clock.dark_time))
    start = task.within((rival.tau, rival.dark_time)) if rival.dark_time > 0 else own
    whole = solved(task, start) or solved(task, own)
    bound, cycles = Bound(math.nan), []
    useful: set[int] = set()
    while whole:
        bound = bound.including(whole)
        time = min(_OVER_BOUND * whole.best.time, _OVER_STATISTICS * whole.loop.outcome.time)
        found = best_cycles(task.dictionary, whole.table, whole.loop, time, task.max_shots)
        cycles += [(cycle, whole.timing) for cycle in found]
        if len(bound.timings) == _MOST_SOLVINGS:
            break
        useful.update(np.flatnonzero(whole.best.weights), *(cycle.places for cycle in found))
        best = walk(task, whole, _BOUND_STEPS, partial(_with_few, task, sorted(useful)))
        again = best.timing not in bound.timings and gains(best.rank, whole.rank, _WORTH_SOLVING)
        whole = solved(task, best.timing) if again else None
    return bound, cycles


def _with_few(task: Task, places: list[int], _: Solved, timing: Timing) -> Solved | None:
    return solved(task, timing, places)


def bound_at(task: Task, bound: Bound, blend: Choice) -> Bound:
    """Return the bound that holds at a blend's timing too."""
    timing = task.within((blend.tau, blend.dark_time))
    whole = None if timing in bound.timings else solved(task, timing)
    return bound.including(whole) if whole else bound


def finalists(
    task: Task, cycles: list[tuple[Cycle, Timing]], executor: Executor | None
) -> list[Protocol]:
    """Return the best few of some cycles, each at its best timing, with the best first."""
    tried = tasks.run(partial(_first_tuned, task), cycles, len(cycles), executor)
    by_length: dict[int, Tuned] = {}
    for each in sorted(filter(None, tried), key=lambda each: each.rank):
        by_length.setdefault(len(each.cycle.places), each)
    kept = list(by_length.values())
    for steps in (_COARSE_STEPS, _FINE_STEPS):
        walked = tasks.run(partial(retuned, task, steps), kept, len(kept), executor)
        kept = sorted(walked, key=lambda each: each.rank)[:_FINALISTS]
    return [each.loop.protocol for each in kept]


def _first_tuned(task: Task, start: tuple[Cycle, Timing]) -> Tuned | None:
    return tuned(task, *start, shift_load=0.0)
