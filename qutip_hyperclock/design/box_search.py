"""Sequences with the least worst shift over a box of light shifts and area errors."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from ..model.keywords import takes_keywords
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Number
from .explore import EXPLORE_STAGES, best_candidates, explore, make_problem, shortfall
from .fringe import Candidate
from .grid import exhaustive_plan, sift, snap, whole_steps
from .minimax import BY_RANK, Scored, optimise
from .result import Box, Design, check_timing, to_protocol, verify
from .search import Search, SearchKeywords

_DEFAULT_STARTS = 60
# Rounding may change the order of the free optima, so this many of them are put on the grid.
_SNAPPED = 8
# The error ripples between the points of the search, so the winner is optimised again on these.
_FINE_SAMPLES = (33, 33)
# A step is at most a 90° pulse, and at least about this share of one.
_FINEST_STEP = 1e-9


@takes_keywords
def robust(
    *,
    tau: Number,
    dark_time: Number,
    light_shift_ratio: Number = 0.1,
    area_error: Number = 0.05,
    max_pulse_time: Number | None = None,
    max_pulses: int = 6,
    min_amplitude: Number = 0.99,
    area_step: Number | None = None,
    time_step: Number | None = None,
    free_phases: bool = False,
    pulses_before: int = 1,
    **search: Unpack[SearchKeywords],
) -> Design:
    """Minimise the worst ideal phase shift over a box of light shifts and area errors.

    The box is ``|Δ/Ω| ≤ light_shift_ratio`` and ``|α - 1| ≤ area_error``.

    Parameters
    ----------
    tau, dark_time
        The duration of a 90° pulse and the dark time, in seconds.
    light_shift_ratio, area_error
        The half widths of the box. Ω is the actual Rabi frequency.
    max_pulse_time
        The longest that the light may be on in all, in seconds. Default ``16*tau``.
    max_pulses
        Counting both sides of the dark time.
    min_amplitude
        The least fringe amplitude anywhere in the box.
    area_step, time_step
        Keep every pulse a whole multiple of this many radians, or seconds. Give one at most.
    free_phases
        Let the phases vary. Otherwise they alternate between 0 and 180°.
    pulses_before
        The number of pulses before the dark time. A single one stays a π/2 pulse, or the nearest
        to one that the step allows.

    Returns
    -------
    Design
        The sequence that was found, with its checks.

    Examples
    --------
    >>> timing = {"tau": 0.1, "dark_time": 1, "progress_bar": False}
    >>> print(hc.design.robust(area_step=np.pi / 2, **timing).protocol)
    90±90 T 360_180 270 90_180 360 270_180
    """
    tau, dark_time = check_timing(tau, dark_time)
    ratio = checks.real("light_shift_ratio", light_shift_ratio, 0, 10)
    error = checks.real("area_error", area_error, 0, 0.9)
    before = checks.integer("pulses_before", pulses_before, 1, limits.DESIGN_PULSES - 1)
    max_pulses = checks.integer("max_pulses", max_pulses, before + 1, limits.DESIGN_PULSES)
    problem = make_problem(
        Box((-ratio, ratio), (1 - error, 1 + error)), tau, max_pulse_time, min_amplitude
    )
    problem = replace(problem, free_phases=checks.flag("free_phases", free_phases))
    step = _grid_step(area_step, time_step, tau)
    found = [problem.score(_plainest(before, step))]
    batches, count, complete = exhaustive_plan(problem, step or np.pi / 2, max_pulses, before)
    if step and complete and not free_phases:
        with Search(default_starts=1, stages=1, settings=search) as run:
            for best in run.stage(partial(sift, problem), batches, count):
                found += best
    elif step:
        off_grid: list[Scored] = []
        with Search(_DEFAULT_STARTS, EXPLORE_STAGES + 1, search) as run:
            explore(run, problem, max_pulses, before, off_grid)
            trials = best_candidates(off_grid, _SNAPPED)
            found += run.stage(partial(snap, problem, step), trials, len(trials))
        if run.stopped:  # the best so far may not be on the grid yet
            found += [snap(problem, step, best) for best in best_candidates(off_grid, 1)]
    else:
        with Search(_DEFAULT_STARTS, EXPLORE_STAGES + 1, search) as run:
            explore(run, problem, max_pulses, before, found)
            fine = partial(optimise, replace(problem, samples=_FINE_SAMPLES))
            for polished in run.stage(fine, best_candidates(found, 1), 1):
                found = [polished]  # it is kept even if the time ran out meanwhile
    winner = min(found, key=BY_RANK)
    protocol = to_protocol(winner.candidate, tau, dark_time, "designed")
    return verify(winner.candidate, protocol, problem.box, run.stopped, shortfall(problem, winner))


def _plainest(before: int, step: float | None) -> Candidate:
    """Return Ramsey's sequence, to fall back on if the search is stopped at once."""
    areas = np.zeros(before + 1)
    areas[-2:] = step * whole_steps(np.pi / 2, step) if step else np.pi / 2
    return Candidate(areas, np.zeros(before + 1), before)


def _grid_step(area_step: Number | None, time_step: Number | None, tau: float) -> float | None:
    """Return the step of the areas in radians, or None if they are free."""
    if area_step is not None and time_step is not None:
        raise InputError(f"area_step={area_step} and time_step={time_step}: give only one.")
    if time_step is not None:
        seconds = checks.real("time_step", time_step, _FINEST_STEP * tau, tau, unit="s")
        return np.pi / 2 * seconds / tau
    if area_step is not None:
        return checks.real("area_step", area_step, _FINEST_STEP, np.pi / 2, unit="rad")
    return None
