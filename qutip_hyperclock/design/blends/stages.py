"""The stages of a design: the bound and its cycles, and then those cycles' timings.

The whole dictionary takes seconds at each timing. So the walk to the bound's timing is made with
the few shots that have been of use, and the whole is solved again where that ends. A short cycle
cancels less than the bound's blend, and often wants longer pulses. So the whole is solved once more
at the best cycle's timing, for a run as long as that cycle's, which may bring out other cycles.
"""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ...choice.recommendation_result import Choice
from ...choice.servo_choice import Rank
from ...choice.timed_models import Timing
from ...model.protocol import Protocol
from ...support import tasks
from .cycles import Cycle, best_cycles
from .timings import Solved, Task, Tuned, gains, retuned, solved, tuned, walk

# The factors by which the walks change tau and the dark time. Near the best timing, a step of the
# bound's changes the time to the target by about 1%.
_BOUND_STEPS = 1.4, 1.1
_COARSE_STEPS, _FINE_STEPS = (1.4, 1.2), (1.18, 1.07)
# The whole dictionary is solved again if the walk gains this factor, and at most so many times.
_WORTH_SOLVING, _MOST_SOLVINGS = 1.01, 3
# Cycles are first chosen for a run of this many times the bound, which is about what they take. No
# run counts as longer than this many times what the statistics alone would take.
_OVER_BOUND, _OVER_STATISTICS = 1.2, 100
# So many cycles take the coarse walk, and so many the fine one, after which they are assessed.
_SEMIFINALISTS, _FINALISTS = 3, 2


class Stages:
    """One design. Call ``find_bound``, and then ``finalists``."""

    def __init__(self, task: Task, executor: Executor | None) -> None:
        self._task, self._executor = task, executor
        self._wholes: dict[Timing, Solved] = {}
        self._untried: list[tuple[Cycle, Timing]] = []

    @property
    def timings(self) -> list[Timing]:
        """Those at which the whole dictionary was solved."""
        return list(self._wholes)

    @property
    def bound(self) -> float:
        """The least proven time. It is NaN if no timing locks."""
        times = [whole.best.time for whole in self._wholes.values()]
        return min(times, default=math.nan) if self._task.room_hz else math.inf

    def find_bound(self, rival: Choice) -> None:
        """Search for the timing with the least bound, from that of a rival."""
        task = self._task
        if not task.room_hz:
            return
        own = task.within((task.clock.tau, task.clock.dark_time))
        start = task.within((rival.tau, rival.dark_time)) if rival.dark_time > 0 else own
        whole = solved(task, start) or solved(task, own)
        useful: set[int] = set()
        while whole:
            useful |= self._take(whole, _OVER_BOUND * whole.best.time)
            if len(self._wholes) == _MOST_SOLVINGS:
                break
            best = walk(task, whole, _BOUND_STEPS, partial(_with_few, task, sorted(useful)))
            again = best.timing not in self._wholes and gains(best.rank, whole.rank, _WORTH_SOLVING)
            whole = solved(task, best.timing) if again else None

    def finalists(self) -> list[Protocol]:
        """Return the best few cycles, each at its best timing, with the best first."""
        leaders = self._retimed(self._with_untried([])[:_SEMIFINALISTS], _COARSE_STEPS)
        if leaders:
            timing, outcome = leaders[0].timing, leaders[0].loop.outcome
            whole = self._wholes.get(timing) or solved(self._task, timing)
            if whole:
                self._take(whole, outcome.time if outcome.reached else math.inf)
        leaders = self._retimed(self._with_untried(leaders)[:_FINALISTS], _FINE_STEPS)
        return [each.loop.protocol for each in leaders]

    def _take(self, whole: Solved, time: float) -> set[int]:
        """Keep a timing and its best cycles for a run of ``time``. Return the shots of use."""
        task = self._task
        self._wholes[whole.timing] = whole
        time = min(time, _OVER_STATISTICS * whole.loop.outcome.time)
        cycles = best_cycles(task.dictionary, whole.table, whole.loop, time, task.max_shots)
        self._untried += [(cycle, whole.timing) for cycle in cycles]
        used = [np.flatnonzero(whole.best.weights), *(cycle.places for cycle in cycles)]
        return set(np.concatenate(used).tolist())

    def _with_untried(self, known: list[Tuned]) -> list[Tuned]:
        """Tune the new cycles, and return the best of each length among all, by rank."""
        starts, self._untried = self._untried, []
        tried = tasks.run(partial(_first_tuned, self._task), starts, len(starts), self._executor)
        by_length: dict[int, Tuned] = {}
        for each in sorted([*known, *filter(None, tried)], key=_rank):
            by_length.setdefault(len(each.cycle.places), each)
        return list(by_length.values())

    def _retimed(self, starts: list[Tuned], steps: Timing) -> list[Tuned]:
        """Return each cycle at the end of its walk, by rank."""
        retime = partial(retuned, self._task, steps)
        return sorted(tasks.run(retime, starts, len(starts), self._executor), key=_rank)


def _rank(each: Tuned) -> Rank:
    return each.rank


def _with_few(task: Task, places: list[int], _: Solved, timing: Timing) -> Solved | None:
    return solved(task, timing, places)


def _first_tuned(task: Task, start: tuple[Cycle, Timing]) -> Tuned | None:
    return tuned(task, *start)
