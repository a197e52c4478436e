"""How a fit gets from quick models to the whole one.

1. The search of ``search.py`` runs on a sketch, and its best minima are solved on the close model,
   through ``expansion.py``. If the result shows that the sketch may have misled, a better sketch
   takes its place, and then the close model itself.
2. The finalists are solved on the whole model: through ``anchors.py`` where that is sound, and
   otherwise directly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..support.errors import InputError
from ..support.types import Array
from .anchors import anchored
from .expansion import expanded
from .likelihood import Likelihood, Minimum, rows_of
from .local_fit import Effort, local_fits
from .search import Search, ranked
from .sketch import Simplifier

P = TypeVar("P", bound=Likelihood)

STAGES = 2
"""How often ``find_minima`` reports that it has ended a stage."""

# So many minima go from the sketch to the close model, and from there to the whole one.
_LEADERS, _FINALISTS = 10, 5
# A sketch has not misled if it misses the close fit by less than the first share of the variance
# that this fit explains, and if that leaves less than the second share beside the known noise.
_MOST_MISSED, _MOST_UNEXPLAINED = 0.1, 0.5
_FINAL = Effort(100, 1e-7)
# The scatter and the values that it weighs settle within so many rounds.
_REWEIGHTINGS = 3
# Each new set of anchors squares the error that is left, so more than this many would not help.
_ANCHORINGS = 4


def find_minima(
    problem: Likelihood, stage_ended: Callable[[], None]
) -> tuple[Likelihood, list[Minimum]]:
    """Return the likelihood with its scatter settled, and its minima with the chosen one first."""
    expected = np.array([np.clip(u.start, *u.reach) for u in problem.unknowns])
    simplifier = Simplifier(problem, expected)
    search = _searched(simplifier, expected)
    stage_ended()
    problem = replace(problem, sigmas=search.problem.sigmas)
    found = _on_whole_model(problem, simplifier.close, search.finalists(_FINALISTS))
    stage_ended()
    return found


def _searched(simplifier: Simplifier, expected: Array) -> Search:
    """Return a search that has found the minima of the close model."""
    close = simplifier.close
    best = expected
    found = np.empty((0, len(expected)))
    for careful in (False, True):
        rough = Search(simplifier.sketch(best, careful=careful))
        rough.run(best)
        if not simplifier.held and _imperfections(rough.problem) == _imperfections(close):
            return rough  # the sketch is the close model, but for its tolerance
        weighed = replace(close, sigmas=rough.problem.sigmas)
        leaders = np.vstack([rows_of(rough.finalists(_LEADERS, rough=True)), found])
        search = Search(expanded(weighed, leaders) or weighed)
        search.adopt(leaders, simplifier.held)
        if not search.minima:
            continue
        if not _may_mislead(rough, search):
            return search
        found = rows_of(search.finalists(_FINALISTS))
        best = found[0]
    search = Search(replace(close, binomial=False))
    search.run(expected, found)
    return search


def _imperfections(problem: Likelihood) -> list[list[object]]:
    return [list(curve.model.conditions["imperfections"]) for curve in problem.curves]


def _may_mislead(rough: Search, search: Search) -> bool:
    """Return whether the best fit of a sketch is unlike that of the close model, or both are poor.

    Each variance is a sum over the points, in units of their errors.
    """
    close, at = search.problem, search.minima[0].at
    sketched = rough.problem.signals_at(rough.minima[0].at)
    explained = missed = unexplained = 0.0
    scans = zip(close.curves, close.signals_at(at), close.errors(at), sketched, strict=True)
    for curve, signal, errors, sketch in scans:
        explained += np.sum(((signal - signal.mean()) / errors) ** 2)
        missed += np.sum(((signal - sketch) / errors) ** 2)
        unexplained += np.sum(((signal - curve.scan.y) / errors) ** 2)
        if not curve.has_no_errors:
            unexplained -= len(signal)
    return bool(missed > _MOST_MISSED * explained or unexplained > _MOST_UNEXPLAINED * explained)


def _on_whole_model(
    whole: Likelihood, close: Likelihood, minima: Sequence[Minimum]
) -> tuple[Likelihood, list[Minimum]]:
    """Return what ``find_minima`` does, given the minima of the close model."""
    if list(close.curves) != list(whole.curves):
        for attempt in range(_ANCHORINGS):
            stand_in = anchored(whole, close, rows_of(minima), complete=attempt > 0)
            if stand_in is None:
                break
            stand_in, minima = _settled(stand_in, minima)
            whole = replace(whole, sigmas=stand_in.sigmas)
            if not stand_in.is_sound(minima[0].at):
                break
            if stand_in.is_near(rows_of(minima)):
                return stand_in, minima
    return _settled(whole, minima)


def _settled(problem: P, minima: Sequence[Minimum]) -> tuple[P, list[Minimum]]:
    """Solve some minima to the end, together with the scatter of any scan that has no errors."""
    # With several scans, or priors, the scatter changes the weights, and so the best values.
    weighed = len(problem.curves) > 1 or any(unknown.prior for unknown in problem.unknowns)
    for _ in range(_REWEIGHTINGS if weighed and problem.lacks_errors else 1):
        minima = ranked(problem, local_fits(problem, rows_of(minima), _FINAL))
        if not math.isfinite(minima[0].chi2):
            problem.give_model_warnings(minima[0].at)  # which raises the model's own reason
            raise InputError("the model refuses every set of values that fits the scan.")
        if not problem.lacks_errors:
            return problem, minima
        problem = problem.rescaled(minima[0].at)
    rows = rows_of(minima)
    chi2 = np.nan_to_num(problem.chi2(rows), nan=np.inf)  # with the last scatter
    return problem, ranked(problem, list(map(Minimum, chi2.tolist(), rows)))
