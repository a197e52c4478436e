"""How well a set of values fits the scans, and the nearest set that fits best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .curves import Curve, wrapped
from .scans import Scan
from .unknowns import LIFETIMES, LINEAR, Unknown

_STEP = 1e-4


class Minimum(NamedTuple):
    """Coordinates, and their χ²: twice the negative log-likelihood, above that of a perfect fit."""

    chi2: float
    at: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Curves and their unknowns. Coordinates have the unknowns on their last axis.

    ``sigmas`` holds each point's Gaussian error. With ``binomial``, a scan that has trials
    uses those instead.
    """

    curves: Sequence[Curve]
    unknowns: Sequence[Unknown]
    sigmas: Sequence[Array]
    binomial: bool

    @cached_property
    def scales(self) -> Array:
        """The unknowns' scales."""
        return np.array([unknown.scale for unknown in self.unknowns])

    @cached_property
    def bounds(self) -> Array:
        """The lower bounds, and the upper ones."""
        return np.transpose([unknown.bounds for unknown in self.unknowns])

    def column(self, name: str, scan: int) -> int | None:
        """Return the position of the unknown that sets a number in a scan, if it is free."""
        found = (j for j, u in enumerate(self.unknowns) if u.name == name and scan in u.scans)
        return next(found, None)

    def values(self, scan: int, at: Array) -> dict[str, Values]:
        """Return the free values of a scan: numbers, or columns for rows of coordinates."""
        return {
            u.name: u.value(float(at[j]) if at.ndim == 1 else at[:, j, None])
            for j, u in enumerate(self.unknowns)
            if scan in u.scans
        }

    def populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Return P for rows of coordinates, with NaN in a row that the model refuses."""
        moving = [scan in u.scans and u.name not in LINEAR for u in self.unknowns]
        _, firsts, copies = np.unique(rows * moving, return_index=True, return_inverse=True, axis=0)
        return np.asarray(self._populations(scan, rows[firsts], x)[copies.ravel()])

    def _populations(self, scan: int, rows: Array, x: Array) -> Array:
        try:
            with model_warnings.held():  # those of the final values are given later
                found = self.curves[scan].populations(self.values(scan, rows), x)
            return np.broadcast_to(found, (len(rows), len(x)))
        except InputError:
            if len(rows) == 1:
                return np.full((1, len(x)), np.nan)
        return np.vstack([self._populations(scan, half, x) for half in np.array_split(rows, 2)])

    def signals(self, rows: Array) -> list[Array]:
        """Return offset + contrast·P for each scan, with the axes (row, point)."""
        results = []
        for k, curve in enumerate(self.curves):
            own, (x, places) = {**curve.fixed, **self.values(k, rows)}, curve.distinct
            results.append(
                own["offset"] + own["contrast"] * self.populations(k, rows, x)[:, places]
            )
        return results

    def residuals(self, rows: Array) -> Array:
        """Return terms whose squares add up to χ², with the axes (row, term)."""
        terms = [
            _deviance(curve.scan, signal)
            if self.binomial and curve.scan.trials is not None
            else (signal - curve.scan.y) / sigma
            for curve, sigma, signal in zip(
                self.curves, self.sigmas, self.signals(rows), strict=True
            )
        ]
        return np.hstack([*terms, self.penalties(rows), self._impossible(rows)])

    def penalties(self, rows: Array) -> Array:
        """Return the terms of the priors, with the axes (row, prior)."""
        terms = [
            (np.minimum(u.value(rows[:, j]), 1e50) - u.prior[0]) / u.prior[1]
            for j, u in enumerate(self.unknowns)
            if u.prior
        ]
        return np.reshape(terms, (len(terms), len(rows))).T

    def _impossible(self, rows: Array) -> Array:
        """Return terms that pull t2 back to 2·t1, past which the model holds it level."""
        pairs = {tuple(self.column(n, k) for n in LIFETIMES) for k in range(len(self.curves))}
        terms = [
            100 * np.maximum(rows[:, a] / 2 - rows[:, b], 0) / self.scales[b]
            for a, b in sorted(pair for pair in pairs if None not in pair)
        ]
        return np.reshape(terms, (len(terms), len(rows))).T

    def polish(self, start: Array, evaluations: int, accuracy: float) -> Minimum:
        """Return the minimum near ``start``, from SciPy's trust-region method."""
        from scipy.optimize import least_squares

        (low, high), scales = self.bounds, self.scales
        margin = np.minimum(1e-2 * scales, (high - low) / 4)
        centre = np.clip(start, low + margin, high - margin)
        steps = np.minimum(_STEP * scales, (high - low) / 4)
        latest: dict[bytes, tuple[Array, Array]] = {}

        def solved(z: Array) -> tuple[Array, Array]:
            # One batch gives the derivatives too, at little more than the cost of a call.
            if z.tobytes() not in latest:
                at = np.clip(centre + z * scales, low, high)
                h = np.where(at + steps <= high, steps, -steps)
                here, *there = self.residuals(np.vstack([at, at + np.diag(h)]))
                latest.clear()
                latest[z.tobytes()] = here, np.nan_to_num((there - here).T * (scales / h))
            return latest[z.tobytes()]

        origin = np.zeros(len(centre))
        if not np.isfinite(solved(origin)[0]).all():
            return Minimum(math.inf, centre)
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda z: solved(z)[0],
                origin,
                lambda z: solved(z)[1],
                ((low - centre) / scales, (high - centre) / scales),
                ftol=accuracy,
                xtol=1e-3 * accuracy,
                gtol=None,
                max_nfev=evaluations,
            )
        at = np.clip(centre + found.x * scales, low, high)
        for j, unknown in enumerate(self.unknowns):
            if unknown.name == "phase" and math.isinf(high[j] - low[j]) and not unknown.prior:
                at[j] = np.clip(unknown.start + wrapped(at[j] - unknown.start), low[j], high[j])
        return Minimum(2 * float(found.cost), at)

    def errors(self, at: Array) -> list[Array]:
        """Return each point's standard error, which under trials depends on the model."""
        results = []
        for curve, sigma, signal in zip(
            self.curves, self.sigmas, self.signals(at[None]), strict=True
        ):
            if (trials := curve.scan.trials) is None:
                results.append(sigma)
                continue
            # No scan can show that a probability is below one in all its trials.
            q = np.clip(
                signal[0], *(0.5 + sign * (0.5 - 1 / (trials.sum() + 2)) for sign in (-1, 1))
            )
            results.append(np.sqrt(q * (1 - q) / trials))
        return results

    def jacobian(self, at: Array) -> Array:
        """Return J, such that JᵀJ is the Fisher information, in units of the scales."""
        h = np.diag(_STEP * self.scales)
        rows = np.clip(np.vstack([at + h, at - h]), *self.bounds)
        terms = [
            signal / error
            for signal, error in zip(self.signals(rows), self.errors(at), strict=True)
        ]
        above, below = np.split(np.hstack([*terms, self.penalties(rows)]), 2)
        widths = np.diagonal(rows[: len(at)] - rows[len(at) :])
        return np.asarray(np.nan_to_num((above - below).T * (self.scales / widths)))

    def rescaled(self, at: Array) -> "Likelihood":
        """Return the likelihood in which a scan with no errors has the scatter about this fit."""
        sigmas = list(self.sigmas)
        for k, (curve, signal) in enumerate(zip(self.curves, self.signals(at[None]), strict=True)):
            scan = curve.scan
            if scan.errors is None and scan.trials is None:
                used = sum(1 / len(u.scans) for u in self.unknowns if k in u.scans)
                scatter = math.sqrt(((signal - scan.y) ** 2).sum() / max(len(scan) - used, 1))
                # Data from a model scatter by its tolerance alone.
                sigmas[k] = np.full(len(scan), max(scatter, 1e-7 * (np.ptp(scan.y) or 1)))
        return replace(self, sigmas=sigmas)


def first_sigmas(scan: Scan) -> Array:
    """Return errors to begin with, which do not depend on any model."""
    if scan.trials is not None:
        return np.asarray(np.sqrt(0.15 / scan.trials))
    return np.asarray(
        np.full(len(scan), np.std(scan.y) / 10 or 1.0) if scan.errors is None else scan.errors
    )


def _deviance(scan: Scan, signal: Array) -> Array:
    """Return the signed square roots of the binomial deviance."""
    from scipy.special import kl_div

    trials = np.asarray(scan.trials)
    # A free offset may carry the signal past 0 or 1, so it is clipped, with rounded corners.
    q, rest = (_above_zero(p, 0.1 / trials.sum()) for p in (signal, 1 - signal))
    deviance = 2 * trials * (kl_div(scan.y, q / (q + rest)) + kl_div(1 - scan.y, rest / (q + rest)))
    return np.asarray(np.sign(q / (q + rest) - scan.y) * np.sqrt(np.maximum(deviance, 0)))


def _above_zero(p: Array, corner: float) -> Array:
    far = np.hypot(p, corner) + np.abs(p)
    return np.where(p > 0, far, corner**2 / far) / 2
