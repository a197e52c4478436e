"""The search for the best of a fit's many minima, and for those that rival it.

1. A sweep tries many values of all the unknowns, and local fits descend from the best guesses.
2. Scans with no errors get their scatter about the best minimum.
3. The best minimum is challenged by its images under the model's symmetries, and by sweeps of a
   few unknowns at a time, until it stays the best.

``stages.py`` chooses the model that this runs on.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..support.errors import InputError
from ..support.types import Array
from . import projection, proposals
from .likelihood import Likelihood, Minimum, rows_of
from .local_fit import Effort, local_fits
from .projection import Guesses

# The first sweep evaluates about this many points of an ideal sequence, which takes a second.
_POINTS = 3e6
# The sweeps of one round of challenges together get this share of that.
_CHALLENGE_SHARE = 0.5
_MOST_ROUNDS = 5
# However slow or quick the model, a sweep has from so few to so many rows.
_FEWEST_ROWS, _MOST_ROWS = 32, 8192
# It needs no more than so many values of each unknown in a radian, which is 30 to a fringe. Each
# counts for some spare radians, since a scale is only an estimate.
_VALUES_PER_RADIAN, _SPARE_RADIANS = 5, 4
# A sweep of the line alone keeps its best fringe, and about eight on either side.
_LINES_OF_ONE_ROW = 17
# The best quarter of the rows by their rough χ² get an exact one, and at least so many.
_FEWEST_PROJECTED = 64

# The first local fits share another _POINTS, and each solves the scans about so many times.
_SOLUTIONS_PER_START = 37
_FEWEST_STARTS, _MOST_STARTS = 6, 24
# The local fits from a minimum's images, from a sweep of some unknowns, and from one of the lines.
_IMAGE_STARTS, _GROUP_STARTS, _LINE_STARTS = 8, 2, 4
# A local fit may end in a tie, so it aims for a χ² that is good to well within _TIE.
_FULL = Effort(40, 1e-4)
# So many minima are solved again once the scatter is known.
_LEADERS = 8

# The sketch's χ² is rough, so its finalists lie within about three times the χ² of a rival.
_SLACK = 30
# A symmetry gives any number of minima that tie. So many go on, which leaves room for others.
_MOST_TIED = 5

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


class Search:
    """The search, and the minima that it has found so far, in the order of χ².

    The contrast, the offset and the ``lines`` are projected out of each guess, so only the
    columns in ``swept`` take many values.
    """

    def __init__(self, problem: Likelihood) -> None:
        self.problem = problem
        self.minima: list[Minimum] = []
        self.lines = projection.line_columns(problem)
        self.swept = tuple(
            j
            for j, u in enumerate(problem.unknowns)
            if u.scans and not u.is_linear and j not in self.lines
        )

    @property
    def solution_cost(self) -> float:
        """What it costs to solve every scan once, in points of an ideal sequence."""
        return sum(curve.cost * len(curve.distinct[0]) for curve in self.problem.curves)

    @property
    def affordable_rows(self) -> float:
        """How many rows a sweep can try for _POINTS."""
        # To slide a curve along all the lines takes it on a grid of up to twice as many points.
        grids = sum(2 * len(projection.line_grid(self.problem, j)) for j in self.lines)
        costs = sum(curve.cost for curve in self.problem.curves)
        return _POINTS / (self.solution_cost + grids * costs)

    @property
    def starts(self) -> int:
        """How many local fits follow the first sweep."""
        starts = _POINTS / self.solution_cost / _SOLUTIONS_PER_START
        return int(np.clip(starts, _FEWEST_STARTS, _MOST_STARTS))

    def run(self, expected: Array, known: Array | None = None) -> None:
        """Find the minima, beginning from the expected coordinates and from any ``known`` rows."""
        if known is not None:
            self.add(local_fits(self.problem, known, _FULL))
        self.descend(self.sweep(expected, self.swept, 1), self.starts)
        if not self.minima:
            self.problem.give_model_warnings(expected)  # which raises the model's own reason
            raise InputError("the model refuses every set of values that was tried.")
        if self.problem.lacks_errors:
            self.rescale()
        self.challenge()

    def adopt(self, rows: Array, held: Sequence[int]) -> None:
        """Solve the minima of a sketch, and sweep the columns that it ``held`` fixed."""
        self.add(local_fits(self.problem, rows, _FULL))
        if not self.minima:
            return
        if self.problem.lacks_errors:
            self.rescale()
        for j in held:
            self.descend(self.dips(j), _GROUP_STARTS)

    def dips(self, j: int) -> Guesses:
        """Return the other dips of χ² along one column, through the best minimum.

        It is a sweep for a slow model, with about one row for each radian.
        """
        best, unknown = self.minima[0].at, self.problem.unknowns[j]
        count = min(math.ceil(unknown.width / unknown.scale) + 1, _FEWEST_ROWS)
        coordinates = np.union1d(np.linspace(*unknown.reach, count), best[j])
        rows = np.tile(best, (len(coordinates), 1))
        rows[:, j] = coordinates
        chi2, rows = projection.projected(self.problem, rows)
        edged = np.pad(chi2, 1, constant_values=np.inf)
        is_dip = (chi2 < edged[:-2]) & (chi2 <= edged[2:])
        return Guesses(chi2[is_dip], rows[is_dip])

    def rescale(self) -> None:
        """Take the scatter about the best minimum as the errors, and find the best ones again."""
        self.problem = self.problem.rescaled(self.minima[0].at)
        leaders = self.minima[:_LEADERS]
        self.minima = []
        self.add(local_fits(self.problem, rows_of(leaders), _FULL))

    def challenge(self) -> None:
        """Look for better minima and for rivals from the best one, until it stays the best."""
        problem = self.problem
        groups = self.groups()
        for _ in range(_MOST_ROUNDS):
            best = ranked(problem, self.minima)[0]
            images = proposals.images(problem, best.at)
            self.descend(projection.projected(problem, images), _IMAGE_STARTS)
            for group in groups:
                guesses = self.sweep(self.minima[0].at, group, _CHALLENGE_SHARE / len(groups))
                self.descend(guesses, _GROUP_STARTS if group else _LINE_STARTS)
            winner = ranked(problem, self.minima)[0]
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
        needed = (_VALUES_PER_RADIAN * (_SPARE_RADIANS + u.width / u.scale) for u in unknowns)
        count = min(share * self.affordable_rows, math.prod(needed), _MOST_ROWS)
        rows = proposals.scattered(self.problem, base, columns, int(max(count, _FEWEST_ROWS)))
        keep = 1 if columns else _LINES_OF_ONE_ROW
        for j in self.lines:
            rough, rows = projection.with_best_lines(self.problem, rows, j, keep)
            rows = rows[np.argsort(rough)[: max(len(rows) // 4, _FEWEST_PROJECTED)]]
            keep = 1  # or the rows would multiply with each further line
        return projection.projected(self.problem, rows)

    def descend(self, guesses: Guesses, count: int) -> None:
        """Fit from the best guesses on up to ``count`` new fringes."""
        chi2, rows = guesses
        untried = np.isfinite(chi2)
        for minimum in self.minima:
            untried &= _apart(self.problem, minimum.at, rows)
        starts: list[Array] = []
        while untried.any() and len(starts) < count:
            starts.append(rows[np.where(untried, chi2, np.inf).argmin()])
            untried &= _apart(self.problem, starts[-1], rows)
        if not starts:
            return
        least = min((minimum.chi2 for minimum in self.minima), default=math.inf)
        self.add(local_fits(self.problem, np.array(starts), _FULL, least))

    def add(self, found: list[Minimum]) -> None:
        """Add minima, and keep only the lowest of those that are one."""
        kept: list[Minimum] = []
        for minimum in sorted(self.minima + found, key=lambda m: m.chi2):
            lower = np.reshape([other.at for other in kept], (-1, len(minimum.at)))
            is_new = _apart(self.problem, minimum.at, lower, _SAME_MINIMUM).all()
            if is_new and math.isfinite(minimum.chi2):
                kept.append(minimum)
        self.minima = kept

    def finalists(self, count: int, *, rough: bool = False) -> list[Minimum]:
        """Return up to ``count`` minima that may be the best of the whole model, or rival it.

        More of them may be if this model is only a ``rough`` sketch.
        """
        points = sum(len(curve.scan) for curve in self.problem.curves)
        freedom = max(points - len(self.problem.unknowns), 1)
        least = self.minima[0].chi2
        misfit = max(least / freedom, 1)
        slack = _SLACK * misfit
        if rough:  # what it misses adds to its least χ², and may add as much more to another
            slack = max(slack, least - freedom)
        near = [minimum for minimum in self.minima if minimum.chi2 <= least + slack]
        # A local fit is only as precise as the model fits, so a tie is as much wider.
        tie = _TIE * misfit
        chosen: list[Minimum] = []
        while near and len(chosen) < count:
            tied = [minimum for minimum in near if minimum.chi2 <= near[0].chi2 + tie]
            chosen += ranked(self.problem, tied, tie)[:_MOST_TIED]
            near = near[len(tied) :]
        return chosen[:count]


def _apart(problem: Likelihood, at: Array, rows: Array, radians: float = _SAME_FRINGE) -> Array:
    """Return which rows differ from ``at`` by more than some radians of the atom's rotation."""
    turning = problem.where(lambda unknown: not unknown.is_linear)
    angles = problem.gaps(rows, at) / problem.scales
    return np.asarray((angles[:, turning] > radians).any(axis=1))


def ranked(problem: Likelihood, minima: Sequence[Minimum], tie: float = _TIE) -> list[Minimum]:
    """Order minima by χ². Of those that tie with the best, the most expected comes first."""
    least = min(minimum.chi2 for minimum in minima)
    return sorted(minima, key=lambda m: (max(m.chi2, least + tie), _surprise(problem, m.at)))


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
