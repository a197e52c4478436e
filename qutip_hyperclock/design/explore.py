"""The global search over a box, which ``robust`` and ``for_clock`` both begin with."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..support import checks
from ..support.types import Number
from .fringe import Candidate, alternating_phases, quadratures
from .grid import exhaustive_plan, sift
from .minimax import BY_RANK, Problem, Scored, optimise
from .result import Box
from .search import Search

EXPLORE_STAGES = 2
"""The stages of a ``Search`` that ``explore`` takes."""

# The light's total time, in 90° pulses: by default, at least (Ramsey's), and at most.
_USUAL_TIME = 16
_LEAST_TIME = 2
_MOST_TIME = 200
# One start in this many is a good sequence of multiples of 90°, and the rest are random.
_SEEDED_ONE_IN = 3
# A random start shares out its area by a Dirichlet distribution, in which this makes slivers rare.
_EVENNESS = 3.0
# The standard deviations in radians by which a start's phases may be moved.
_KICKS = (0.03, 0.3, 1)


def make_problem(
    box: Box, tau: float, max_pulse_time: Number | None, min_amplitude: Number
) -> Problem:
    """Check the limits that every search over a box takes."""
    if max_pulse_time is None:
        max_pulse_time = _USUAL_TIME * tau
    time = checks.real(
        "max_pulse_time", max_pulse_time, _LEAST_TIME * tau, _MOST_TIME * tau, unit="s"
    )
    amplitude = checks.real("min_amplitude", min_amplitude, 0.01, 1)
    return Problem(box, np.pi / 2 * time / tau, amplitude)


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
    starts = best_candidates(found[seeds], math.ceil(run.starts / _SEEDED_ONE_IN))
    while len(starts) < run.starts:
        starts.append(_random_start(run.rng, problem, max_pulses, before))
    if problem.free_phases:
        # Alternating phases are a stationary point, which a start must be pushed away from.
        for k, start in enumerate(starts[1:], 1):
            kicks = run.rng.normal(0, run.rng.choice(_KICKS), len(start.areas))
            starts[k] = replace(start, phases=start.phases + kicks - kicks[0])
    # Extending from a generator keeps what it gave before an interruption.
    found.extend(run.stage(partial(optimise, problem), starts, len(starts)))
    del found[seeds]  # their optima have taken their place


def _random_start(
    rng: np.random.Generator, problem: Problem, max_pulses: int, before: int
) -> Candidate:
    """Return up to two pulses fewer than allowed, with half to all of the area that is allowed."""
    size = max(max_pulses - int(rng.integers(3)), before + 1)
    fixed = [np.pi / 2] if before == 1 else []
    room = (problem.max_area - sum(fixed)) * rng.uniform(0.5, 1)
    areas = np.append(fixed, room * rng.dirichlet(np.full(size - len(fixed), _EVENNESS)))
    return Candidate(areas, alternating_phases(size), before)


def best_candidates(found: list[Scored], count: int) -> list[Candidate]:
    """Return the best few whose areas differ, when rounded to 0.1 rad."""
    best: dict[bytes, Candidate] = {}
    for scored in sorted(found, key=BY_RANK):
        best.setdefault(scored.candidate.areas.round(1).tobytes(), scored.candidate)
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
