"""The search against one clock's true lock point, with its decoherence and imperfections."""

import math
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from ..choice.budget import budget
from ..choice.budget_result import Budget
from ..choice.comparison import compare
from ..clock.description import Clock, resolution_hz
from ..clock.timing import resolve
from ..model.keywords import takes_keywords
from ..support import checks, limits, model_warnings, text
from ..support.errors import InputError
from ..support.types import Number
from .explore import EXPLORE_STAGES, best_candidates, explore, make_problem, shortfall
from .fringe import Candidate
from .minimax import BY_RANK, Problem, Scored
from .objectives import NAME, OBJECTIVES, Objective
from .result import Box, Design, verify
from .search import Search, SearchKeywords

_DEFAULT_STARTS = 30
# The candidates in each round of refinement. Rounds are short, so that a stop loses little.
_ROUNDS = (6, 3, 2, 2)
# Noise that raises the uncertainty by this factor may well change which protocol is best.
_NOISE_DECIDES = 1.5


@takes_keywords
def for_clock(
    clock: Clock,
    *,
    objective: str = "worst",
    max_pulse_time: Number | None = None,
    max_pulses: int = 6,
    min_amplitude: Number = 0.95,
    **search: Unpack[SearchKeywords],
) -> Design:
    """Find the sequence that suits a clock best, and rank it in the catalogue.

    With ``objective="worst"`` it minimises the worst true shift within the clock's two bounds.
    With ``"budget"`` it minimises the standard uncertainty of that shift. Both are for a perfect
    laser, and the second warns if ``stability.budget`` finds that noise adds much. The search does
    not round to the clock's sequencer, although the result's ``comparison`` and ``budget`` do.

    The sequences are those of ``robust`` with alternating phases, and the limits mean the
    same; ``min_amplitude`` applies to the ideal fringe. The catalogue also holds protocols
    of other kinds, which often win: the result's ``note`` and ``catalogue_wins`` say so.

    Parameters
    ----------
    clock
        The clock whose timing, conditions and uncertainties the sequence is for.
    objective
        ``"worst"`` or ``"budget"``.
    max_pulse_time
        The longest that the light may be on in all, in seconds. Default ``16*tau``.
    max_pulses
        The most pulses, counting the first.
    min_amplitude
        The least height of the ideal fringe.

    Returns
    -------
    Design
        The sequence that was found, with its rank in the catalogue.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> found = hc.design.for_clock(clock, max_pulses=2, starts=1, progress_bar=False)
    >>> len(found.protocol.sequence.pulses)
    2
    """
    checks.instance("clock", clock, Clock)
    max_pulses = checks.integer("max_pulses", max_pulses, 2, limits.DESIGN_PULSES)
    aim = OBJECTIVES[checks.choice("objective", objective, OBJECTIVES)](clock)
    shifts, scales = aim.span()
    if not scales.min() > 0:
        raise InputError(f"area_scale_uncertainty={clock.area_scale_uncertainty} reaches no field.")
    ratios = shifts * 4 * clock.tau / scales  # the Rabi frequency is α/(4τ) in hertz
    box = Box((ratios.min(), ratios.max()), (scales.min(), scales.max()))
    problem = make_problem(box, clock.tau, max_pulse_time, min_amplitude)
    score = partial(_score, aim, problem)
    ramsey = Candidate.alternating(np.array([np.pi / 2]))
    found = [score(ramsey)]
    ideal: list[Scored] = []
    with Search(_DEFAULT_STARTS, EXPLORE_STAGES + 1 + len(_ROUNDS), search) as run:
        explore(run, problem, max_pulses, 1, ideal)
        trials = best_candidates(ideal, run.starts)
        # Damping favours short sequences such as HR3, which the ideal search passes over.
        if max_pulses > 2:
            trials.append(Candidate.alternating(np.array([np.pi, np.pi / 2])))
        found += run.stage(score, trials, len(trials))
        for count in _ROUNDS:
            trials = best_candidates(found, min(count, run.starts))
            found += run.stage(partial(_refine, aim, problem), trials, len(trials))
    if run.stopped:  # the best so far may not have met the clock yet
        found += [score(best) for best in best_candidates(ideal, 1)]
    winner = min(found, key=BY_RANK)
    protocol = aim.protocol(winner.candidate)
    design = verify(winner.candidate, protocol, box, run.stopped, shortfall(problem, winner))
    rivals = [rival for rival in resolve(clock, None) if rival.name != NAME]
    # After Ctrl-C a user's process pool is broken, as its workers were interrupted too.
    executor = None if run.stopped else search["executor"]
    comparison = compare(clock, [*rivals, protocol], executor=executor)
    catalogue_wins, verdict = aim.verdict(comparison)
    note = f"{design.note} {verdict}".lstrip()
    table = None
    if objective == "budget":
        table = budget(protocol, clock, executor=executor)
        _warn_of_noise(table, aim.figure(protocol))
    return replace(
        design, note=note, comparison=comparison, catalogue_wins=catalogue_wins, budget=table
    )


def _warn_of_noise(table: Budget, searched_hz: float) -> None:
    """Warn if the running clock is far more uncertain than the lock point that was searched on."""
    _, running_hz = table._probe_hz()
    if running_hz > _NOISE_DECIDES * max(searched_hz, resolution_hz(table.clock)):
        model_warnings.warn(
            "The search and its ranking are for a perfect laser's lock point, which is uncertain "
            f"by {text.si(searched_hz, 'Hz', 2)}. Noise and drift raise that to "
            f"{text.si(running_hz, 'Hz', 2)} in the running clock. Give the sequence to "
            "recommend, beside the catalogue."
        )


def _score(aim: Objective, problem: Problem, candidate: Candidate) -> Scored:
    """Return a candidate with the clock's figure in place of its worst ideal phase shift."""
    ideal = problem.score(candidate)
    try:
        with model_warnings.held():  # the winner's warnings are given when it is ranked
            figure = aim.figure(aim.protocol(candidate))
    except ValueError:  # the clock cannot play it: a pulse is shorter than its rise time, say
        return ideal._replace(violation=math.inf)
    return ideal._replace(worst=float(np.nan_to_num(figure, nan=np.inf)))


def _refine(aim: Objective, problem: Problem, start: Candidate) -> Scored:
    """Return what one round of the objective's optimiser makes of a start."""
    try:
        with model_warnings.held():
            better = aim.improve(problem, start)
    except ValueError:  # the optimiser left the region in which the clock locks
        better = start
    return _score(aim, problem, better)
