"""The search against one clock's true lock point, with its decoherence and imperfections."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.locking import lock_experiment
from ..model.conditions import Conditions
from ..stability.choice.comparison import Comparison
from ..stability.choice.ranking import compare, resolve
from ..stability.choice.worst_case import locks, uncertainty_grid
from ..stability.clock import Clock
from ..support import checks, limits, text
from ..support.checks import Array
from ..support.errors import InputError
from ..support.keywords import described_by
from ..support.tasks import ProgressBar
from .explore import EXPLORE_STAGES, distinct, explore, make_problem, shortfall
from .fringe import Candidate
from .minimax import Problem, Scored, equalise
from .result import Box, Design, to_protocol, verify
from .search import SEARCH_HELP, Search, Settings

_NAME = "designed"
# Refinement runs in short rounds, so that a time budget or Ctrl-C loses little.
_ROUNDS = (6, 3, 2, 2)


@described_by(SEARCH_HELP)
def for_clock(
    clock: Clock,
    *,
    max_pulse_time: float | None = None,
    max_pulses: int = 6,
    min_amplitude: float = 0.95,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float = math.inf,
    executor: Executor | None = None,
    progress_bar: ProgressBar = True,
) -> Design:
    """Minimise a clock's worst true shift over its uncertainties, and rank it in the catalogue.

    The sequences are those of ``robust`` with alternating phases, and the limits mean the
    same; ``min_amplitude`` applies to the ideal fringe. The catalogue also holds protocols
    of other kinds, which often win: the result's ``note`` and ``catalogue_wins`` say so.
    """
    search = Settings(seed, starts, time_budget, executor, progress_bar)
    checks.instance("clock", clock, Clock)
    max_pulses = checks.integer("max_pulses", max_pulses, 2, limits.DESIGN_PULSES)
    shifts, scales = uncertainty_grid(clock, 2, 2)
    if not scales.min() > 0:
        raise InputError(f"area_scale_uncertainty={clock.area_scale_uncertainty} reaches no field.")
    ratios = shifts * 4 * clock.tau / scales
    box = Box((ratios.min(), ratios.max()), (scales.min(), scales.max()))
    problem = make_problem(box, clock.tau, max_pulse_time, min_amplitude)
    score = partial(_score, clock, problem)
    found = [score(Candidate.alternating(np.array([np.pi / 2])))]
    ideal: list[Scored] = []
    with Search(30, EXPLORE_STAGES + 1 + len(_ROUNDS), search) as run:
        explore(run, problem, max_pulses, 1, ideal)
        trials = [scored.candidate for scored in distinct(ideal, run.starts)]
        # Damping favours short sequences, which the ideal search passes over.
        if max_pulses > 2:
            trials.append(Candidate.alternating(np.array([np.pi, np.pi / 2])))
        found += run.stage(score, trials, len(trials))
        for count in _ROUNDS:
            trials = [scored.candidate for scored in distinct(found, min(count, run.starts))]
            found += run.stage(partial(_refine, clock, problem), trials, len(trials))
    if run.stopped:  # the best so far may not have met the clock yet
        found += (score(scored.candidate) for scored in distinct(ideal, 1))
    winner = distinct(found, 1)[0]
    protocol = to_protocol(winner.candidate, clock.tau, clock.dark_time, _NAME)
    design = verify(winner.candidate, protocol, box, run.stopped, shortfall(problem, winner))
    rivals = [rival for rival in resolve(clock, None) if rival.name != _NAME]
    # After Ctrl-C a process pool is broken, as its workers were interrupted too.
    executor = None if run.stopped else executor
    comparison = compare(clock, [*rivals, protocol], executor=executor)
    catalogue_wins = comparison.rows[0].name != _NAME
    note = " ".join(filter(None, [design.note, _verdict(comparison)]))
    return replace(design, note=note, comparison=comparison, catalogue_wins=catalogue_wins)


def _verdict(comparison: Comparison) -> str:
    own = comparison[_NAME]
    rival = next(row for row in comparison.rows if row is not own)

    def figures(name: str) -> str:
        row = comparison[name]
        worst = 0.0 if row.worst_shift_hz < comparison.resolution_hz else row.worst_shift_hz
        return f"a worst shift of {text.si(worst, 'Hz', 3)} and {row.instability:.2e} at 1 s"

    if comparison.rows[0] is own:
        return (
            f"This sequence wins on this clock, with {figures(_NAME)}. "
            f"The catalogue's best, {rival.name}, has {figures(rival.name)}."
        )
    return (
        f"The catalogue wins on this clock: {rival.name} has {figures(rival.name)}. "
        f"This sequence has {figures(_NAME)}."
    )


def _score(clock: Clock, problem: Problem, candidate: Candidate) -> Scored:
    ideal = problem.score(candidate)
    try:
        protocol = to_protocol(candidate, clock.tau, clock.dark_time, _NAME)
        worst = np.abs(locks(protocol, clock, *uncertainty_grid(clock, 5, 3)).shift_hz).max()
    except ValueError:  # the clock cannot play it: a pulse is shorter than its rise time, say
        return ideal._replace(violation=math.inf)
    return ideal._replace(worst=float(np.nan_to_num(worst, nan=np.inf)))


def _refine(clock: Clock, problem: Problem, start: Candidate) -> Scored:
    try:
        better = equalise(problem, start, problem.free(start), partial(_errors, clock), steps=10)
    except ValueError:  # the optimiser left the region in which the clock locks
        better = start
    return _score(clock, problem, better)


def _errors(clock: Clock, candidate: Candidate) -> tuple[Array, Array]:
    """Return the lock points and their Jacobian, which is -(∂signal/∂area)/slope at each."""
    shifts, scales = uncertainty_grid(clock, 5, 3)
    protocol = to_protocol(candidate, clock.tau, clock.dark_time, _NAME)
    found, slopes, outcome = locks(protocol, clock, shifts, scales)
    if outcome.any():
        raise InputError("The clock has no lock point.")
    conditions = Conditions.read(
        {**clock.conditions, "detuning_hz": found, "light_shift_hz": shifts, "area_scale": scales}
    )
    points, step = next(conditions.blocks(len(found))), 1e-6
    jacobian = np.zeros((len(found), 2 * len(candidate.areas)))
    for index, nudge in enumerate(step * np.eye(len(candidate.areas))[1:], 1):
        nudged = replace(candidate, areas=candidate.areas + nudge)
        protocol = to_protocol(nudged, clock.tau, clock.dark_time, _NAME)
        signal = lock_experiment(protocol, conditions).signal(protocol.shots, points)
        jacobian[:, index] = -signal / step / slopes[:, 0]
    return found, jacobian
