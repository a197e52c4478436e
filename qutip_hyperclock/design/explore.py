"""The global search over a box, which ``robust`` and ``for_clock`` both begin with."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..support import checks
from .fringe import Candidate, alternating_phases, quadratures
from .grid import exhaustive_plan, sift
from .minimax import Problem, Scored, optimise
from .result import Box
from .search import Search

EXPLORE_STAGES = 2


def make_problem(
    box: Box, tau: float, max_pulse_time: float | None, min_amplitude: float
) -> Problem:
    """Check the limits that every search over a box takes."""
    time = 16 * tau if max_pulse_time is None else max_pulse_time
    area = np.pi / 2 * checks.real("max_pulse_time", time, 2 * tau, 200 * tau, unit="s") / tau
    return Problem(box, area, checks.real("min_amplitude", min_amplitude, 0.01, 1))


def explore(
    run: Search, problem: Problem, max_pulses: int, before: int, found: list[Scored]
) -> None:
    """Add to ``found`` the optima near good multiples of 90°, and near random starts.

    If the search is stopped on the way, ``found`` holds the best that it had seen.
    """
    batches, count, _ = exhaustive_plan(problem, np.pi / 2, max_pulses, before)
    given = len(found)
    for best in run.stage(partial(sift, problem), batches, count):
        found += best
    seeds = slice(given, len(found))
    starts = [scored.candidate for scored in distinct(found[seeds], -(-run.starts // 3))]
    while len(starts) < run.starts:
        size = max(max_pulses - int(run.rng.integers(3)), before + 1)
        fixed = [np.pi / 2] if before == 1 else []
        room = (problem.max_area - sum(fixed)) * run.rng.uniform(0.5, 1)
        areas = np.append(fixed, room * run.rng.dirichlet(np.full(size - len(fixed), 3.0)))
        starts.append(Candidate(areas, alternating_phases(size), before))
    if problem.free_phases:
        # Alternating phases are a stationary point, which a start must be pushed away from.
        for k, start in enumerate(starts[1:], 1):
            kicks = run.rng.normal(0, run.rng.choice([0.03, 0.3, 1]), len(start.areas))
            starts[k] = replace(start, phases=start.phases + kicks - kicks[0])
    # Extending from a generator keeps what it gave before an interruption.
    found.extend(run.stage(partial(optimise, problem), starts, len(starts)))
    del found[seeds]  # their optima have taken their place


def distinct(found: list[Scored], count: int) -> list[Scored]:
    """Return the best few that differ in their areas."""
    best: dict[bytes, Scored] = {}
    for scored in sorted(found, key=lambda scored: scored.rank):
        best.setdefault(scored.candidate.areas.round(1).tobytes(), scored)
    return list(best.values())[:count]


def shortfall(problem: Problem, scored: Scored) -> str:
    """Return how a result fails the limits, or "" if it meets them."""
    if not scored.violation:
        return ""
    amplitude = np.hypot(*quadratures(scored.candidate, *problem.points)).min()
    return (
        f"No sequence met the limits. The nearest has an amplitude of {amplitude:.4f} "
        f"(min_amplitude={problem.min_amplitude:g}) and a total area of "
        f"{math.degrees(scored.candidate.areas.sum()):.1f}° "
        f"({math.degrees(problem.max_area):.1f}° allowed)."
    )
