"""Sequences with the least worst shift over a box of light shifts and area errors."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from ..model.keywords import takes_keywords
from ..support import checks, limits
from ..support.errors import InputError
from .explore import EXPLORE_STAGES, distinct, explore, make_problem, shortfall
from .fringe import Candidate
from .grid import exhaustive_plan, sift, snap, whole_steps
from .minimax import optimise
from .result import Box, Design, to_protocol, verify
from .search import Search, SearchKeywords


@takes_keywords
def robust(
    *,
    tau: float,
    dark_time: float,
    light_shift_ratio: float = 0.1,
    area_error: float = 0.05,
    max_pulse_time: float | None = None,
    max_pulses: int = 6,
    min_amplitude: float = 0.99,
    area_step: float | None = None,
    time_step: float | None = None,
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
        The number of pulses before the dark time. A single one stays at 90°.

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
    tau, dark_time = checks.seconds("tau", tau), checks.seconds("dark_time", dark_time)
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
        with Search(1, 1, search) as run:
            for best in run.stage(partial(sift, problem), batches, count):
                found += best
    else:
        free = [] if step else found
        with Search(60, EXPLORE_STAGES + 1, search) as run:
            explore(run, problem, max_pulses, before, free)
            if step:
                trials = [scored.candidate for scored in distinct(free, 8)]
                found += run.stage(partial(snap, problem, step), trials, len(trials))
            else:  # the error ripples between the points of the coarse grid
                fine = partial(optimise, replace(problem, samples=(33, 33)))
                found = list(run.stage(fine, [distinct(found, 1)[0].candidate], 1))
        if step and run.stopped:  # the best so far may not be on the grid yet
            found += (snap(problem, step, scored.candidate) for scored in distinct(free, 1))
    winner = distinct(found, 1)[0]
    protocol = to_protocol(winner.candidate, tau, dark_time, "designed")
    return verify(winner.candidate, protocol, problem.box, run.stopped, shortfall(problem, winner))


def _plainest(before: int, step: float | None) -> Candidate:
    """Return Ramsey's sequence, to fall back on if the search is stopped at once."""
    quarter = step * whole_steps(np.pi / 2, step) if step else np.pi / 2
    return Candidate(np.array([0.0] * (before - 1) + [quarter] * 2), np.zeros(before + 1), before)


def _grid_step(area_step: float | None, time_step: float | None, tau: float) -> float | None:
    if area_step is not None and time_step is not None:
        raise InputError(f"area_step={area_step} and time_step={time_step}: give only one.")
    if time_step is not None:
        return np.pi / 2 * checks.real("time_step", time_step, 1e-9 * tau, tau, unit="s") / tau
    return (
        None
        if area_step is None
        else checks.real("area_step", area_step, 1e-9, np.pi / 2, unit="rad")
    )
