"""How well a set of values fits the scans.

Here and in the search, ``at`` is one set of coordinates, of shape (unknown,), and ``rows`` holds
several, in the shape (row, unknown). A scan is named by its position k, and an unknown by its
column j.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .curves import Curve
from .scans import Scan
from .unknowns import Unknown

STEP = 1e-4
"""The step of a numerical derivative, in scales. It is far above the model's tolerance."""

# An infinite lifetime counts as this long against its prior, so that χ² stays finite.
_ENDLESS = 1e50
# A rate that is one scale past t2 = 2·t1 costs as much as a point that misses by this many errors.
_STIFFNESS = 100
# Data from a model scatter by its tolerance alone, so no error is below this share of their range.
_LEAST_SCATTER = 1e-7
# p(1 - p) is 1/4 at most, and 1/8 on average over a full fringe.
_USUAL_VARIANCE = 0.15
# Until a fit shows their scatter, the points' errors are this share of their standard deviation.
_USUAL_NOISE = 0.1
# The corners of a clipped probability are rounded over this many counts in the whole scan.
_CORNER_COUNTS = 0.1
# So many solutions of each scan are kept.
_KEPT = 4


class Minimum(NamedTuple):
    """Coordinates, and their χ²: twice the negative log-likelihood, above that of a perfect fit."""

    chi2: float
    at: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Curves and their unknowns, which together give χ² as a function of the coordinates.

    ``sigmas`` holds each point's Gaussian error. With ``binomial``, a scan that has trials
    uses those instead.
    """

    curves: Sequence[Curve]
    unknowns: Sequence[Unknown]
    sigmas: Sequence[Array]
    binomial: bool
    # The diagnosis of a fit asks for the same few rows again and again. Keeping P for the latest
    # saves a fifth of the time of a heated ion's fit.
    _solved: dict[Hashable, Array] = field(default_factory=dict, init=False, repr=False)

    # A local fit asks for these two at every step, so keeping them saves a few percent.
    @cached_property
    def scales(self) -> Array:
        """The change of each coordinate that turns the atom by about a radian."""
        return np.array([unknown.scale for unknown in self.unknowns])

    @cached_property
    def bounds(self) -> Array:
        """The lower bounds and the upper ones, in the shape (2, unknown)."""
        return np.transpose([unknown.bounds for unknown in self.unknowns])

    def _steps(self, size: float = STEP) -> Array:
        """Return each coordinate's step in a numerical derivative, which fits within its bounds."""
        low, high = self.bounds
        return np.asarray(np.minimum(size * self.scales, (high - low) / 4))

    @property
    def lacks_errors(self) -> bool:
        """Whether the errors of some scan have to come from its scatter."""
        return any(curve.has_no_errors for curve in self.curves)

    def moving(self, scan: int) -> Array:
        """Return which unknowns change a scan's P, as a mask of shape (unknown,)."""
        return self.where(lambda unknown: scan in unknown.scans and not unknown.is_linear)

    def where(self, test: Callable[[Unknown], bool]) -> Array:
        """Return which unknowns pass a test, as a mask of shape (unknown,)."""
        return np.array([test(unknown) for unknown in self.unknowns])

    def named(self, *names: str) -> Array:
        """Return which unknowns have one of some names, as a mask of shape (unknown,)."""
        return self.where(lambda unknown: unknown.name in names)

    def column(self, name: str, scan: int) -> int | None:
        """Return the position of the unknown that sets a number in a scan, if it is free."""
        found = (j for j, u in enumerate(self.unknowns) if u.name == name and scan in u.scans)
        return next(found, None)

    def gaps(self, rows: Array, at: Array) -> Array:
        """Return |rows - at|, in which whole turns of the phase do not count."""
        return np.abs(self.moves(rows, at))

    def moves(self, rows: Array, at: Array) -> Array:
        """Return rows - at, in which whole turns of the phase do not count."""
        return np.where(self.named("phase"), wrapped(rows - at), rows - at)

    def values(self, scan: int, at: Array) -> dict[str, Values]:
        """Return the free values of a scan: numbers, or for rows, columns of shape (row, 1)."""
        return {
            u.name: u.value(float(at[j]) if at.ndim == 1 else at[:, j, None])
            for j, u in enumerate(self.unknowns)
            if scan in u.scans
        }

    def populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Return P in the shape (row, x), with NaN in a row that the model refuses."""
        distinct, copies = self.distinct_rows(scan, rows)
        key = scan, distinct.tobytes(), x.tobytes()
        found = self._solved.pop(key, None)
        if found is None:
            found = self._populations(scan, distinct, x)
        self._solved[key] = found
        if len(self._solved) > _KEPT * len(self.curves):
            del self._solved[next(iter(self._solved))]
        return np.asarray(found[copies])

    def distinct_rows(self, scan: int, rows: Array) -> tuple[Array, Array]:
        """Return the rows that give a scan different P, and the place of each row among them.

        That nearly halves the time for three long scans, each with its own contrast and offset.
        """
        moved = rows[:, self.moving(scan)]
        places: dict[bytes, int] = {}
        copies = np.array([places.setdefault(row.tobytes(), len(places)) for row in moved])
        return rows[np.unique(copies, return_index=True)[1]], copies

    def _populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Solve all the rows at once, or find those that the model refuses by bisection."""
        try:
            with model_warnings.held():  # those of the final values are given later
                found = self.curves[scan].populations(self.values(scan, rows), x)
            return np.broadcast_to(found, (len(rows), len(x)))
        except InputError:
            if len(rows) == 1:
                return np.full((1, len(x)), np.nan)
        return np.vstack([self._populations(scan, half, x) for half in np.array_split(rows, 2)])

    def give_model_warnings(self, at: Array) -> None:
        """Solve each scan without holding back the model's warnings, or its refusal."""
        for k, curve in enumerate(self.curves):
            curve.populations(self.values(k, at), curve.distinct[0])

    def signals(self, rows: Array) -> list[Array]:
        """Return offset + contrast·P for each scan, in the shape (row, point)."""
        results = []
        for k, curve in enumerate(self.curves):
            own = {**curve.fixed, **self.values(k, rows)}
            x, places = curve.distinct
            p = self.populations(k, rows, x)[:, places]
            results.append(own["offset"] + own["contrast"] * p)
        return results

    def signals_at(self, at: Array) -> list[Array]:
        """Return offset + contrast·P for each scan, in the shape (point,)."""
        return [signal[0] for signal in self.signals(at[None])]

    def residuals(self, rows: Array) -> Array:
        """Return terms whose squares add up to χ², in the shape (row, term)."""
        terms = [self._misses(k, signal) for k, signal in enumerate(self.signals(rows))]
        return np.hstack([*terms, self.penalties(rows), self._impossible(rows)])

    def _misses(self, k: int, signal: Array) -> Array:
        """Return one scan's residuals, in the shape of a signal whose last axis is the points."""
        scan = self.curves[k].scan
        if self.binomial and scan.trials is not None:
            return _deviance(scan.y, scan.trials, signal)
        return np.asarray((signal - scan.y) / self.sigmas[k])

    def inward_steps(self, rows: Array, size: float = STEP) -> Array:
        """Return steps of about ``size`` scales, (row, unknown), of which two cross no bound."""
        steps = self._steps(size)
        return np.where(rows + 2 * steps <= self.bounds[1], steps, -steps)

    def with_neighbours(self, rows: Array) -> tuple[Array, Array]:
        """Return each row followed by one a small step along each unknown, and those steps.

        The shapes are (row · (1 + unknown), unknown) and (row, unknown). No step crosses a bound.
        """
        count, steps = len(self.unknowns), self.inward_steps(rows)
        directions = np.vstack([np.zeros(count), np.eye(count)])
        return (rows[:, None] + directions * steps[:, None]).reshape(-1, count), steps

    def linearised(self, rows: Array) -> tuple[Array, Array]:
        """Return the residuals, (row, term), and their slopes per scale, (row, term, unknown)."""
        stepped, steps = self.with_neighbours(rows)
        shape = len(rows), 1 + len(self.unknowns), -1
        residuals, changes = [], []
        for k, signal in enumerate(self.signals(stepped)):
            here, beside = np.split(signal.reshape(shape), [1], axis=1)
            residuals.append(self._misses(k, here[:, 0]))
            # The deviance bends the same way at most points, so a forward difference of it would
            # move the minimum. Mirroring the signal's change makes it central, at no cost in P.
            changes.append((self._misses(k, beside) - self._misses(k, 2 * here - beside)) / 2)
        further = np.hstack([self.penalties(stepped), self._impossible(stepped)]).reshape(shape)
        residuals.append(further[:, 0])
        changes.append(further[:, 1:] - further[:, :1])
        slopes = np.concatenate(changes, axis=2) * (self.scales / steps)[:, :, None]
        return np.hstack(residuals), np.nan_to_num(slopes).swapaxes(1, 2)

    def chi2(self, rows: Array) -> Array:
        """Return the χ² of each row, which is NaN where the model refuses it."""
        return np.asarray((self.residuals(rows) ** 2).sum(axis=1))

    def penalties(self, rows: Array) -> Array:
        """Return (value - mean)/σ for each prior, in the shape (row, prior)."""
        terms = []
        for j, unknown in enumerate(self.unknowns):
            if unknown.prior:
                mean, sigma = unknown.prior
                terms.append((np.minimum(unknown.value(rows[:, j]), _ENDLESS) - mean) / sigma)
        return np.reshape(terms, (len(terms), len(rows))).T

    def _impossible(self, rows: Array) -> Array:
        """Return terms that pull t2 back to 2·t1, past which the model holds it level.

        Each grows with 1/(2·t1) - 1/t2 where that is positive. The shape is (row, pair of rates).
        """
        pairs = set()
        for k in range(len(self.curves)):
            t1, t2 = self.column("t1", k), self.column("t2", k)
            if t1 is not None and t2 is not None:
                pairs.add((t1, t2))
        terms = [
            _STIFFNESS * np.maximum(rows[:, t1] / 2 - rows[:, t2], 0) / self.unknowns[t2].scale
            for t1, t2 in sorted(pairs)
        ]
        return np.reshape(terms, (len(terms), len(rows))).T

    def errors(self, at: Array) -> list[Array]:
        """Return each point's standard error. For n trials and a signal q, it is √(q(1 - q)/n)."""
        results = []
        for curve, sigma, signal in zip(self.curves, self.sigmas, self.signals_at(at), strict=True):
            trials = curve.scan.trials
            if trials is None:
                results.append(sigma)
                continue
            # N trials that all fail show no less than 1/(N + 2), by Laplace's rule of succession.
            least = 1 / (trials.sum() + 2)
            q = np.clip(signal, least, 1 - least)
            results.append(np.sqrt(q * (1 - q) / trials))
        return results

    def jacobian(self, at: Array, model: "Likelihood | None" = None) -> Array:
        """Return J of shape (term, unknown), such that JᵀJ is the Fisher information.

        J is the slope of each signal over its error, and of each prior's term, in coordinates
        that are divided by their scales. The differences are central, which keeps a flat direction
        flat, and so are taken a step inside any bound. Another ``model`` may give the signals.
        """
        low, high = self.bounds
        centre = np.clip(at, low + self._steps(), high - self._steps())
        steps = np.diag(self._steps())
        rows = np.clip(np.vstack([centre + steps, centre - steps]), low, high)
        pairs = zip((model or self).signals(rows), self.errors(at), strict=True)
        terms = [signal / error for signal, error in pairs]
        above, below = np.split(np.hstack([*terms, self.penalties(rows)]), 2)
        widths = np.diagonal(rows[: len(at)] - rows[len(at) :])
        return np.asarray(np.nan_to_num((above - below).T * (self.scales / widths)))

    def rescaled(self, at: Array) -> Self:
        """Return the likelihood in which a scan with no errors has the scatter about this fit.

        That is σ² = Σ(signal - y)² / (points - unknowns). Scans that share an unknown each count
        an equal part of it.
        """
        sigmas = list(self.sigmas)
        for k, (curve, signal) in enumerate(zip(self.curves, self.signals_at(at), strict=True)):
            if curve.has_no_errors:
                y = curve.scan.y
                used = sum(1 / len(u.scans) for u in self.unknowns if k in u.scans)
                scatter = math.sqrt(((signal - y) ** 2).sum() / max(len(y) - used, 1))
                sigmas[k] = np.full(len(y), max(scatter, _LEAST_SCATTER * (np.ptp(y) or 1)))
        return replace(self, sigmas=sigmas)


def rows_of(minima: Sequence[Minimum]) -> Array:
    """Return the coordinates of some minima, in the shape (row, unknown)."""
    return np.array([minimum.at for minimum in minima])


def first_sigmas(scan: Scan) -> Array:
    """Return errors to begin with, which do not depend on any model."""
    if scan.trials is not None:
        return np.asarray(np.sqrt(_USUAL_VARIANCE / scan.trials))
    if scan.errors is not None:
        return scan.errors
    return np.full(len(scan), _USUAL_NOISE * np.std(scan.y) or 1.0)


def wrapped(angle: Array) -> Array:
    """Return angles within half a turn of 0."""
    return (angle + math.pi) % math.tau - math.pi


def _deviance(y: Array, trials: Array, signal: Array) -> Array:
    """Return the square roots of the binomial deviance D, with the sign of q - y.

    For n trials and a signal q, D = 2n [y ln(y/q) + (1 - y) ln((1 - y)/(1 - q))]. The signal and
    the result have the shape (row, point).
    """
    from scipy.special import kl_div

    # A free offset may carry the signal past 0 or 1, so it is clipped, with rounded corners.
    corner = _CORNER_COUNTS / trials.sum()
    success = _above_zero(signal, corner)
    failure = _above_zero(1 - signal, corner)
    total = success + failure
    # kl_div(a, b) is a ln(a/b) - a + b. The added terms cancel in the sum.
    deviance = 2 * trials * (kl_div(y, success / total) + kl_div(1 - y, failure / total))
    return np.asarray(np.sign(success / total - y) * np.sqrt(np.maximum(deviance, 0)))


def _above_zero(p: Array, corner: float) -> Array:
    """Return (p + √(p² + corner²))/2, a smooth max(p, 0), with no cancellation below 0."""
    far = np.hypot(p, corner) + np.abs(p)
    return np.where(p > 0, far, corner**2 / far) / 2
