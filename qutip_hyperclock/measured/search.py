"""The search for the best of a fit's many minima, and for those that rival it.

It runs on a sketch of the model, with Gaussian errors and without the imperfections that are
slow and change little. The best minima of the sketch are then solved on the whole model.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.parameters import Model, labelled
from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array
from . import proposals
from .curves import Curve, wrapped
from .likelihood import Likelihood, Minimum
from .unknowns import LINEAR

# The first sweep evaluates about this many points of an ideal sequence.
_EFFORT = 4e6
_TIE = 0.01


def find_minima(problem: Likelihood) -> tuple[Likelihood, list[Minimum]]:
    """Return the likelihood with its scatter settled, and its minima with the chosen one first."""
    sketches = [_sketch(problem, k) for k in range(len(problem.curves))]
    sketch = replace(problem, curves=sketches, binomial=False)
    sketch, minima = _Search(sketch).run()
    freedom = max(sum(len(curve.scan) for curve in sketches) - len(problem.unknowns), 1)
    slack = 30 * max(minima[0].chi2 / freedom, 1)
    near = [minimum for minimum in minima if minimum.chi2 <= minima[0].chi2 + slack]
    finalists = _ranked(sketch, near)[: 5 if max(c.cost for c in problem.curves) < 100 else 3]
    problem = replace(problem, sigmas=sketch.sigmas)
    # With several scans, or priors, the scatter changes the weights, and so the best values.
    weighed = len(sketches) > 1 or any(unknown.prior for unknown in problem.unknowns)
    for _ in range(1 + 2 * (weighed and _scatters(problem))):
        finalists = _ranked(problem, [problem.polish(m.at, 100, 1e-9) for m in finalists])
        if not math.isfinite(finalists[0].chi2):
            raise InputError("the model refuses every set of values that fits the scan.")
        problem = problem.rescaled(finalists[0].at)
    rows = np.array([minimum.at for minimum in finalists])
    chi2 = np.nan_to_num((problem.residuals(rows) ** 2).sum(axis=1), nan=np.inf)
    return problem, _ranked(problem, list(map(Minimum, chi2.tolist(), rows)))


def _scatters(problem: Likelihood) -> bool:
    return any(c.scan.errors is None and c.scan.trials is None for c in problem.curves)


class _Search:
    """Sweeps of all the unknowns and then of some, with a local fit from each good guess."""

    def __init__(self, problem: Likelihood) -> None:
        self.problem, self.minima = problem, list[Minimum]()
        self.lines = proposals.line_columns(problem)
        self.others = [
            j
            for j, u in enumerate(problem.unknowns)
            if u.name not in LINEAR and j not in self.lines
        ]
        curves = problem.curves
        grids = sum(2 * len(proposals.line_grid(problem, j)) for j in self.lines)
        work = sum(c.cost * len(c.distinct[0]) for c in curves)
        self.count = _EFFORT / (work + grids * sum(c.cost for c in curves))
        self.starts = int(np.clip(_EFFORT / work / 50, 6, 24))

    def run(self) -> tuple[Likelihood, list[Minimum]]:
        """Return the likelihood with its scatter estimated, and its minima by χ²."""
        unknowns = self.problem.unknowns
        start = np.array([np.clip(u.start, *u.reach) for u in unknowns])
        self._descend(self._sweep(start, self.others, 1), self.starts)
        if not self.minima:
            raise InputError("the model refuses every set of values that was tried.")
        if _scatters(self.problem):
            self.problem = self.problem.rescaled(self.minima[0].at)
            leaders, self.minima = self.minima[:8], []
            self._add([self.problem.polish(minimum.at, 40, 1e-8) for minimum in leaders])
        groups: set[tuple[int, ...]] = (
            {(j,) for j in self.others} if len(self.others) > 1 else set()
        )
        for k in range(len(self.problem.curves)):
            groups.add(tuple(j for j in self.others if unknowns[j].scans == (k,)))
        groups = groups - {tuple(self.others)} | {()}
        for _ in range(5):
            best = _ranked(self.problem, self.minima)[0]
            self._descend(
                proposals.projected(self.problem, proposals.images(self.problem, best.at)), 8
            )
            for group in sorted(groups):
                self._descend(
                    self._sweep(self.minima[0].at, group, 0.5 / len(groups)), 2 if group else 4
                )
            if not _apart(self.problem, best.at, _ranked(self.problem, self.minima)[0].at[None])[0]:
                break
        return self.problem, self.minima

    def _sweep(self, base: Array, columns: Sequence[int], share: float) -> tuple[Array, Array]:
        """Return guesses in which some coordinates take all their values, and the χ² of each."""
        reaches = (self.problem.unknowns[j] for j in columns)
        enough = 32 * math.prod(4 + (u.reach[1] - u.reach[0]) / u.scale for u in reaches)
        count = int(max(min(share * self.count, enough, 8192), 32))
        rows = proposals.scattered(self.problem, base, columns, count)
        keep = 1 + 8 // len(rows) * 2
        for j in self.lines:
            rough, rows = proposals.with_best_lines(self.problem, rows, j, keep)
            rows, keep = rows[np.argsort(rough)[: max(len(rows) // 4, 64)]], 1
        return proposals.projected(self.problem, rows)

    def _descend(self, guesses: tuple[Array, Array], count: int) -> None:
        """Fit from the best guesses that lie apart, briefly, and go on with those that promise."""
        chi2, rows = guesses
        open_, starts = np.isfinite(chi2), list[Array]()
        for minimum in self.minima:
            open_ &= _apart(self.problem, minimum.at, rows)
        while open_.any() and len(starts) < count:
            starts.append(rows[np.where(open_, chi2, np.inf).argmin()])
            open_ &= _apart(self.problem, starts[-1], rows)
        brief = sorted((self.problem.polish(row, 8, 1e-3) for row in starts), key=lambda m: m.chi2)
        for minimum in brief[: 2 + count // 3]:
            least = self.minima[0].chi2 if self.minima else math.inf
            if minimum.chi2 < 2 * least + 100 or not self.minima or minimum is brief[0]:
                self._add([self.problem.polish(minimum.at, 40, 1e-8)])
        self._add(brief)

    def _add(self, found: list[Minimum]) -> None:
        kept: list[Minimum] = []
        for minimum in sorted(self.minima + found, key=lambda m: m.chi2):
            others = np.reshape([other.at for other in kept], (-1, len(minimum.at)))
            if math.isfinite(minimum.chi2) and _apart(self.problem, minimum.at, others, 0.3).all():
                kept.append(minimum)
        self.minima = kept


def _apart(problem: Likelihood, at: Array, rows: Array, radians: float = 1.0) -> Array:
    """Return which rows differ from ``at`` by more than some radians of the atom's rotation."""
    names = np.array([unknown.name for unknown in problem.unknowns])
    gaps = np.where(names == "phase", wrapped(rows - at), rows - at) / problem.scales
    return np.asarray((np.abs(gaps) * ~np.isin(names, LINEAR) > radians).any(axis=1))


def _ranked(problem: Likelihood, minima: Sequence[Minimum]) -> list[Minimum]:
    """Order minima by χ². Of those that tie with the best, the most expected comes first."""

    def surprise(minimum: Minimum) -> float:
        total = 0.0
        for u, value in zip(problem.unknowns, minimum.at, strict=True):
            if u.name == "contrast":
                total += 100 * (value * u.start < 0)
            elif u.name != "offset":
                distance = (value - u.start) / (u.reach[1] - u.reach[0])
                weight = {"line_hz": 1e-2, "phase": 1e-6}.get(u.name, 1.0)
                total += weight * (abs(distance) - 0.01 * distance)  # a tie goes to the positive
        return total

    least = min(minimum.chi2 for minimum in minima)
    return sorted(minima, key=lambda m: (max(m.chi2, least + _TIE), surprise(m)))


def _sketch(problem: Likelihood, k: int) -> Curve:
    """Return a scan's curve without the imperfections that are slow, fixed and nearly idle."""
    curve = problem.curves[k]
    quick = {
        "tolerance": max(curve.model.conditions["tolerance"], 1e-6),
        "method": "auto",
        "options": None,
    }
    items = labelled(curve.model.conditions["imperfections"])

    def with_only(kept: Sequence[str]) -> Curve:
        conditions = (
            curve.model.conditions | quick | {"imperfections": [items[name] for name in kept]}
        )
        return replace(curve, model=Model(curve.model.protocol, conditions))

    kinds = {u.name.partition(".")[0].rstrip("0123456789_") for u in problem.unknowns}
    x = np.quantile(curve.scan.x, np.linspace(0, 1, 31))
    centred = {"line_hz": x[15] - curve.zero_hz} if curve.in_frequency else {}
    kept, whole = list(items), with_only(list(items))
    if whole.cost > with_only([]).cost:
        with model_warnings.held():
            true = whole.populations(centred, x)
            # Dropping one of a kind would renumber the others, so a free one keeps them all.
            for name in (name for name in items if name.rstrip("0123456789_") not in kinds):
                fewer = with_only([other for other in kept if other != name])
                if fewer.cost >= with_only(kept).cost:
                    continue
                if np.abs(fewer.populations(centred, x) - true).max() < 0.1 * np.ptp(true):
                    kept.remove(name)
    return with_only(kept)
