"""The search for the best of a fit's many minima, and for those that rival it.

1. A sweep tries many values of all the unknowns, and local fits descend from the best guesses.
2. Scans with no errors get their scatter about the best minimum.
3. The best minimum is challenged by its images under the model's symmetries, and by sweeps of a
   few unknowns at a time, until it stays the best.
4. All that runs on a sketch of the model, with Gaussian errors. The best minima of the sketch are
   then solved on the whole model.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..support.errors import InputError
from ..support.types import Array
from . import projection, proposals
from .likelihood import Likelihood, Minimum
from .local_fit import Effort, local_fit
from .projection import Guesses
from .sketch import sketched

# The first sweep evaluates about this many points of an ideal sequence, which takes a second.
_POINTS = 4e6
# The sweeps of one round of challenges together get this share of that.
_CHALLENGE_SHARE = 0.5
_MOST_ROUNDS = 5
# However slow or quick the model, a sweep has from so few to so many rows.
_FEWEST_ROWS, _MOST_ROWS = 32, 8192
# It needs no more than so many rows in each cell of a radian's width, and each of its unknowns
# counts for some spare cells, since a scale is only an estimate.
_ROWS_PER_CELL, _SPARE_CELLS = 32, 4
# A sweep of the line alone keeps its best fringe, and about eight on either side.
_LINES_OF_ONE_ROW = 17
# The best quarter of the rows by their rough χ² get an exact one, and at least so many.
_FEWEST_PROJECTED = 64

# The first local fits share another _POINTS, and each solves the scans about so many times.
_SOLUTIONS_PER_START = 50
_FEWEST_STARTS, _MOST_STARTS = 6, 24
# The local fits from a minimum's images, from a sweep of some unknowns, and from one of the lines.
_IMAGE_STARTS, _GROUP_STARTS, _LINE_STARTS = 8, 2, 4
# A brief fit shows whether a guess promises, a full one ranks minima, and a final one gives values.
_BRIEF, _FULL, _FINAL = Effort(8, 1e-3), Effort(40, 1e-8), Effort(100, 1e-9)
# A brief fit promises if its χ² is below twice the least so far, plus this.
_PROMISE = 100
# So many minima are solved again once the scatter is known.
_LEADERS = 8

# The sketch's χ² is rough, so its finalists lie within about three times the χ² of a rival.
_SLACK = 30
# A model that costs this many ideal sequences is slow, and gets fewer finalists.
_SLOW_COST = 100
_FINALISTS, _SLOW_FINALISTS = 5, 3
# The scatter and the values that it weighs settle within so many rounds.
_REWEIGHTINGS = 3

# Guesses within so many radians lead to the same minimum, and minima within so many are one.
_SAME_FRINGE, _SAME_MINIMUM = 1.0, 0.3
# Minima within this χ² of the best tie with it. It is a tenth of a standard deviation.
_TIE = 0.01
# What counts against a minimum in a tie. An inverted contrast outweighs all else. The line and
# the phase have no expected value to speak of, so they decide only what nothing else does.
_INVERTED = 100
_WEIGHTS = {"line_hz": 1e-2, "phase": 1e-6}
# Of two values that are equally far from the expected one, the higher wins by this share.
_UPWARDS = 0.01


def find_minima(problem: Likelihood) -> tuple[Likelihood, list[Minimum]]:
    """Return the likelihood with its scatter settled, and its minima with the chosen one first."""
    sketches = [sketched(curve, problem.unknowns) for curve in problem.curves]
    search = _Search(replace(problem, curves=sketches, binomial=False))
    search.run()
    slow = max(curve.cost for curve in problem.curves) >= _SLOW_COST
    finalists = search.finalists(_SLOW_FINALISTS if slow else _FINALISTS)

    problem = replace(problem, sigmas=search.problem.sigmas)
    # With several scans, or priors, the scatter changes the weights, and so the best values.
    weighed = len(problem.curves) > 1 or any(unknown.prior for unknown in problem.unknowns)
    rounds = _REWEIGHTINGS if weighed and _lacks_errors(problem) else 1
    for _ in range(rounds):
        finalists = _ranked(problem, [local_fit(problem, m.at, _FINAL) for m in finalists])
        if not math.isfinite(finalists[0].chi2):
            raise InputError("the model refuses every set of values that fits the scan.")
        problem = problem.rescaled(finalists[0].at)
    rows = np.array([minimum.at for minimum in finalists])
    chi2 = np.nan_to_num(problem.chi2(rows), nan=np.inf)  # with the last scatter
    return problem, _ranked(problem, list(map(Minimum, chi2.tolist(), rows)))


def _lacks_errors(problem: Likelihood) -> bool:
    return any(curve.has_no_errors for curve in problem.curves)


class _Search:
    """The first three stages, and the minima that they have found so far, in the order of χ².

    The contrast, the offset and the ``lines`` are projected out of each guess, so only the
    columns in ``swept`` take many values.
    """

    def __init__(self, problem: Likelihood) -> None:
        self.problem = problem
        self.minima: list[Minimum] = []
        self.lines = projection.line_columns(problem)
        self.swept = tuple(
            j for j, u in enumerate(problem.unknowns) if not u.is_linear and j not in self.lines
        )
        costs = [curve.cost for curve in problem.curves]
        points = [len(curve.distinct[0]) for curve in problem.curves]
        solution = float(np.dot(costs, points))
        # To slide a curve along all the lines takes it on a grid of up to twice as many points.
        grids = sum(2 * len(projection.line_grid(problem, j)) for j in self.lines)
        self.affordable_rows = _POINTS / (solution + grids * sum(costs))
        starts = _POINTS / solution / _SOLUTIONS_PER_START
        self.starts = int(np.clip(starts, _FEWEST_STARTS, _MOST_STARTS))

    def run(self) -> None:
        """Find the minima."""
        expected = np.array([np.clip(u.start, *u.reach) for u in self.problem.unknowns])
        self.descend(self.sweep(expected, self.swept, 1), self.starts)
        if not self.minima:
            raise InputError("the model refuses every set of values that was tried.")
        if _lacks_errors(self.problem):
            self.rescale()
        self.challenge()

    def rescale(self) -> None:
        """Take the scatter about the best minimum as the errors, and find the best ones again."""
        self.problem = self.problem.rescaled(self.minima[0].at)
        leaders = self.minima[:_LEADERS]
        self.minima = []
        self.add([local_fit(self.problem, leader.at, _FULL) for leader in leaders])

    def challenge(self) -> None:
        """Look for better minima and for rivals from the best one, until it stays the best."""
        problem = self.problem
        groups = self.groups()
        for _ in range(_MOST_ROUNDS):
            best = _ranked(problem, self.minima)[0]
            images = proposals.images(problem, best.at)
            self.descend(projection.projected(problem, images), _IMAGE_STARTS)
            for group in groups:
                guesses = self.sweep(self.minima[0].at, group, _CHALLENGE_SHARE / len(groups))
                self.descend(guesses, _GROUP_STARTS if group else _LINE_STARTS)
            winner = _ranked(problem, self.minima)[0]
            if not _apart(problem, best.at, winner.at[None])[0]:
                break

    def groups(self) -> list[tuple[int, ...]]:
        """Return the sets of columns to sweep while the others stay at their best.

        They are each column alone, those that belong to one scan, and none, which tries the
        lines. Such a sweep is much denser than one of all the columns.
        """
        groups: set[tuple[int, ...]] = {(j,) for j in self.swept}
        for k in range(len(self.problem.curves)):
            groups.add(tuple(j for j in self.swept if self.problem.unknowns[j].scans == (k,)))
        groups.discard(self.swept)  # the first sweep has done that
        groups.add(())
        return sorted(groups)

    def sweep(self, base: Array, columns: Sequence[int], share: float) -> Guesses:
        """Return guesses in which some columns take all their values, for a share of _POINTS."""
        unknowns = [self.problem.unknowns[j] for j in columns]
        cells = math.prod(_SPARE_CELLS + unknown.width / unknown.scale for unknown in unknowns)
        count = min(share * self.affordable_rows, _ROWS_PER_CELL * cells, _MOST_ROWS)
        rows = proposals.scattered(self.problem, base, columns, int(max(count, _FEWEST_ROWS)))
        keep = 1 if columns else _LINES_OF_ONE_ROW
        for j in self.lines:
            rough, rows = projection.with_best_lines(self.problem, rows, j, keep)
            rows = rows[np.argsort(rough)[: max(len(rows) // 4, _FEWEST_PROJECTED)]]
            keep = 1  # or the rows would multiply with each further line
        return projection.projected(self.problem, rows)

    def descend(self, guesses: Guesses, count: int) -> None:
        """Fit briefly from the best guesses on new fringes, and go on with those that promise."""
        chi2, rows = guesses
        untried = np.isfinite(chi2)
        for minimum in self.minima:
            untried &= _apart(self.problem, minimum.at, rows)
        brief: list[Minimum] = []
        while untried.any() and len(brief) < count:
            start = rows[np.where(untried, chi2, np.inf).argmin()]
            untried &= _apart(self.problem, start, rows)
            brief.append(local_fit(self.problem, start, _BRIEF))
        brief.sort(key=lambda minimum: minimum.chi2)
        # The best always goes on, and the rest of the best third may, with two to spare.
        for rank, minimum in enumerate(brief[: 2 + count // 3]):
            least = self.minima[0].chi2 if self.minima else math.inf
            if rank == 0 or minimum.chi2 < 2 * least + _PROMISE:
                self.add([local_fit(self.problem, minimum.at, _FULL)])
        self.add(brief)

    def add(self, found: list[Minimum]) -> None:
        """Add minima, and keep only the lowest of those that are one."""
        kept: list[Minimum] = []
        for minimum in sorted(self.minima + found, key=lambda m: m.chi2):
            lower = np.reshape([other.at for other in kept], (-1, len(minimum.at)))
            is_new = _apart(self.problem, minimum.at, lower, _SAME_MINIMUM).all()
            if is_new and math.isfinite(minimum.chi2):
                kept.append(minimum)
        self.minima = kept

    def finalists(self, count: int) -> list[Minimum]:
        """Return up to ``count`` minima that may be the best of the whole model, or rival it."""
        points = sum(len(curve.scan) for curve in self.problem.curves)
        freedom = max(points - len(self.problem.unknowns), 1)
        least = self.minima[0].chi2
        slack = _SLACK * max(least / freedom, 1)
        near = [minimum for minimum in self.minima if minimum.chi2 <= least + slack]
        return _ranked(self.problem, near)[:count]


def _apart(problem: Likelihood, at: Array, rows: Array, radians: float = _SAME_FRINGE) -> Array:
    """Return which rows differ from ``at`` by more than some radians of the atom's rotation."""
    turning = problem.where(lambda unknown: not unknown.is_linear)
    angles = problem.gaps(rows, at) / problem.scales
    return np.asarray((angles[:, turning] > radians).any(axis=1))


def _ranked(problem: Likelihood, minima: Sequence[Minimum]) -> list[Minimum]:
    """Order minima by χ². Of those that tie with the best, the most expected comes first."""
    least = min(minimum.chi2 for minimum in minima)
    return sorted(minima, key=lambda m: (max(m.chi2, least + _TIE), _surprise(problem, m.at)))


def _surprise(problem: Likelihood, at: Array) -> float:
    """Return a weighted sum of the distances from the expected values, each over its reach."""
    total = 0.0
    for unknown, coordinate in zip(problem.unknowns, at, strict=True):
        if not unknown.is_linear:
            distance = (coordinate - unknown.start) / unknown.width
            total += _WEIGHTS.get(unknown.name, 1.0) * (abs(distance) - _UPWARDS * distance)
        elif unknown.name == "contrast" and coordinate * unknown.start < 0:
            total += _INVERTED
    return total
