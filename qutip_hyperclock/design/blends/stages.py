"""The stages of a design: the bound and its cycles, and then those cycles' timings.

The whole dictionary takes seconds at each timing. So the walk to the bound's timing is made with
the few shots that have been of use, and the whole is solved again where that ends. A short cycle
cancels less than the bound's blend, and often wants longer pulses. So the whole is solved once more
at the best cycle's timing, which may bring out other cycles.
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
# Cycles are chosen for a run of this many times the bound, which is about what they take. If the
# target is out of reach, it is this many times what the statistics alone would take.
_OVER_BOUND, _OVER_STATISTICS = 1.2, 100
# So many cycles take the coarse walk, and so many the fine one, after which they are assessed.
_SEMIFINALISTS, _FINALISTS = 3, 2


class Stages:
    """One design. Call ``find_bound``, and then ``finalists``.

    Attributes
    ----------
    proven
        The bound in seconds at each timing at which the whole dictionary was solved.
    """

    def __init__(self, task: Task, executor: Executor | None) -> None:
        self._task, self._executor = task, executor
        self.proven: dict[Timing, float] = {}
        self._untried: list[tuple[Cycle, Timing]] = []

    @property
    def bound(self) -> float:
        """The least proven time. It is NaN if no timing locks."""
        return min(self.proven.values(), default=math.nan) if self._task.room_hz else math.inf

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
            useful |= self._take(whole)
            if len(self.proven) == _MOST_SOLVINGS:
                break
            best = walk(task, whole, _BOUND_STEPS, partial(_with_few, task, sorted(useful)))
            again = best.timing not in self.proven and gains(best.rank, whole.rank, _WORTH_SOLVING)
            whole = solved(task, best.timing) if again else None

    def finalists(self) -> list[Protocol]:
        """Return the best few cycles, each at its best timing, with the best first."""
        leaders = self._retimed(self._with_untried([])[:_SEMIFINALISTS], _COARSE_STEPS)
        is_new = leaders and leaders[0].timing not in self.proven
        if is_new and (whole := solved(self._task, leaders[0].timing)):
            self._take(whole)
        leaders = self._retimed(self._with_untried(leaders)[:_FINALISTS], _FINE_STEPS)
        return [each.loop.protocol for each in leaders]

    def _take(self, whole: Solved) -> set[int]:
        """Keep the bound and the cycles of a timing, and return the shots that they use."""
        task = self._task
        self.proven[whole.timing] = whole.best.time
        time = min(_OVER_BOUND * whole.best.time, _OVER_STATISTICS * whole.loop.outcome.time)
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
