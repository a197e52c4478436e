"""The walks over ``tau`` and the dark time: for the bound, and for each cycle."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...choice.servo_choice import Goal, Rank
from ...choice.timed_models import Timing
from ...choice.timing_ranges import rounded_time
from ...clock.description import Clock, other_systematics_hz
from ...model.protocol import Protocol
from ...protocols.paper import hr3
from ...support.types import Array
from .convex import Optimum, blending, optimum
from .cycles import Cycle, arranged
from .dictionary import Dictionary, stretched
from .shot_table import AWAY_PENALTY, Sampling, ShotTable, shot_table
from .straying import Loop, loop_of

DRAWS = 128
"""The draws of the whole dictionary. With other seeds, the example clocks' bounds move by 1%."""

# Those of a cycle's few shots, which cost little.
_CYCLE_DRAWS = 256
# A table is moved so many times to the best blend's lock point, which then stays put.
_RECENTRINGS = 3
# Two lock points are apart if the penalty between them is this part of the room, which costs 1%.
_APART = 0.1
# Within so many radians a fringe's slope changes by 0.1%. A table is not moved further, but remade.
_STRAIGHT = 0.05
# Timings within this part of each other differ by their rounding alone.
_SAME_TIMING = 0.012
# A step must shorten the time by this factor.
_WORTH_A_STEP = 1.003
# A cycle keeps this far within the limit on the lock, which its full assessment finds anew.
_MOST_LOCK = 0.99
# The load on the lock grows about as the dark time does. One that is too long is shortened by that
# rule, by at most this factor at once, and at most so many times.
_MOST_SHORTENING, _SHORTENINGS = 0.5, 6


class Task(NamedTuple):
    """What is to be designed. The ``ranges`` in seconds are (tau or dark time, either end)."""

    clock: Clock
    goal: Goal
    dictionary: Dictionary
    ranges: Array
    max_shots: int
    seed: int

    @property
    def target_hz(self) -> float:
        """The total uncertainty to reach."""
        return self.goal.target * self.clock.frequency_hz

    @property
    def room_hz(self) -> float:
        """What the other systematics leave of that, for the probe's shift and the statistics."""
        return math.sqrt(max(self.target_hz**2 - other_systematics_hz(self.clock)[1] ** 2, 0))

    def within(self, timing: Sequence[float]) -> Timing:
        """Return the nearest timing that has three digits and lies in the ranges."""
        tau, dark_time = np.clip([rounded_time(time) for time in timing], *self.ranges.T).tolist()
        return tau, dark_time


class Solved(NamedTuple):
    """The best blend of some shots at a timing, under the laser of a loop of HR3."""

    timing: Timing
    loop: Loop
    table: ShotTable
    best: Optimum

    @property
    def rank(self) -> Rank:
        """The key that puts first what reaches the target, and then speed."""
        return 1.0, self.best.load >= 1, max(self.best.load, 1), self.best.time


class Tuned(NamedTuple):
    """A cycle at a timing, with its loop and the uncertainty of its shift over the target."""

    timing: Timing
    loop: Loop
    cycle: Cycle
    shift_load: float

    @property
    def rank(self) -> Rank:
        """The key of its outcome."""
        return self.loop.outcome.rank


Trial = TypeVar("Trial", Solved, Tuned)


def solved(task: Task, timing: Timing, places: Sequence[int] | None = None) -> Solved | None:
    """Solve for some of the dictionary's shots or for all, at a timing or the nearest that locks.

    The laser is that of a cycle of two shots, since a longer cycle lets it stray further.
    """
    loop = _locked(task, lambda at: hr3(tau=at[0], dark_time=at[1]), timing, 0.0, most=1.0)
    if loop is None or loop.outcome.lock > 1:
        return None
    timing = loop.clock.tau, loop.clock.dark_time
    shots = task.dictionary.shots if places is None else [task.dictionary.shots[k] for k in places]
    shots, sampling = stretched(shots, timing), Sampling(task.seed, DRAWS, task.room_hz)
    table = shot_table(shots, loop, sampling)
    # The table holds near one lock point. A known shift sets the shots' locks apart, so the search
    # for the best one begins at HR3's, and also at that of the blend with the least noise.
    problem = blending(table)
    quietest = optimum(problem._replace(spread=0 * problem.spread), task.room_hz)
    moved = table.at_lock_of(quietest.weights)
    apart = AWAY_PENALTY * abs(moved.detuning_hz - table.detuning_hz) > _APART * task.room_hz
    tables = [table, moved] if apart else [table]
    found = [Solved(timing, loop, *_at_own_lock(each, task.room_hz)) for each in tables]
    best = min(found, key=lambda each: each.rank)
    if abs(best.table.detuning_hz - loop.lock_hz) * loop.rates.max() < _STRAIGHT:
        return best
    table = shot_table(shots, loop._replace(lock_hz=best.table.detuning_hz), sampling)
    return Solved(timing, loop, *_at_own_lock(table, task.room_hz))


def _at_own_lock(table: ShotTable, room_hz: float) -> tuple[ShotTable, Optimum]:
    """Return the table at the lock point of its best blend, and that blend."""
    best = optimum(blending(table), room_hz)
    for _ in range(_RECENTRINGS):
        table = table.at_lock_of(best.weights)
        best = optimum(blending(table), room_hz)
    return table, best


def tuned(task: Task, cycle: Cycle, timing: Timing, rival: Tuned | None = None) -> Tuned | None:
    """Order and weigh a cycle at a timing or the nearest that locks.

    A ``rival`` is the cycle at another timing. It gives a guess of the uncertainty, and nothing is
    returned if the statistics alone are slower than it is.
    """
    dictionary = task.dictionary
    shift_load = rival.shift_load if rival else 0.0
    loop = _locked(task, partial(cycle.protocol, dictionary), timing, shift_load, _MOST_LOCK)
    if loop is None:
        return None
    if rival and rival.loop.outcome.reached and loop.outcome.reached:
        left = (1 - loop.outcome.uncertainty**2) * (task.target_hz / task.room_hz) ** 2
        if loop.outcome.time * left > rival.loop.outcome.time:
            return None
    timing = loop.clock.tau, loop.clock.dark_time
    shots = stretched([dictionary.shots[k] for k in cycle.places], timing)
    table = shot_table(shots, loop, Sampling(task.seed, _CYCLE_DRAWS, task.room_hz))
    better, sigma_hz = arranged(table, loop, cycle, task.room_hz)
    shift_load = sigma_hz / task.target_hz
    loop = loop_of(better.protocol(dictionary, timing), loop.clock, task.goal, shift_load)
    return Tuned(timing, loop, better, shift_load) if loop else None


def retuned(task: Task, steps: Timing, start: Tuned) -> Tuned:
    """Return a cycle at the best timing that a walk with these ``steps`` finds."""
    return walk(task, start, steps, lambda last, at: tuned(task, last.cycle, at, last))


def walk(
    task: Task, start: Trial, steps: Timing, attempt: Callable[[Trial, Timing], Trial | None]
) -> Trial:
    """Step in the dark time and in ``tau`` for as long as that gains, and return the best trial."""
    best, tried = start, {start.timing}
    tau, dark = steps
    moves = [(1.0, dark), (1.0, 1 / dark), (tau, 1.0), (1 / tau, 1.0)]
    while True:
        for move in moves:
            timing = task.within(np.multiply(best.timing, move).tolist())
            if any(np.allclose(timing, other, rtol=_SAME_TIMING, atol=0) for other in tried):
                continue
            tried.add(timing)
            trial = attempt(best, timing)
            if trial and gains(trial.rank, best.rank, _WORTH_A_STEP):
                best = trial
                tried.add(trial.timing)
                moves.sort(key=move.__ne__)  # the same way is the likeliest to gain again
                break
        else:
            return best


def gains(new: Rank, old: Rank, factor: float) -> bool:
    """Return whether one rank beats another by a factor, in what first tells them apart."""
    for mine, theirs in zip(new, old, strict=True):
        if mine != theirs:
            return bool(mine * factor < theirs or mine == 1 < theirs)
    return False


def _locked(
    task: Task,
    protocol_at: Callable[[Timing], Protocol],
    timing: Timing,
    shift_load: float,
    most: float,
) -> Loop | None:
    """Return the loop at a timing, with a shorter dark time if the lock's load passes ``most``."""
    for _ in range(_SHORTENINGS):
        loop = loop_of(protocol_at(timing), task.clock.retimed(*timing), task.goal, shift_load)
        if loop is None or loop.outcome.lock <= most:
            break
        factor = max(_MOST_LOCK * most / loop.outcome.lock, _MOST_SHORTENING)
        shorter = task.within((timing[0], factor * timing[1]))
        if shorter == timing:
            break
        timing = shorter
    return loop
