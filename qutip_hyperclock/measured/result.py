"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from ..model.parameters import Model
from ..support import checks, text, units
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .likelihood import Likelihood
from .scans import AXES, Scan, exact


@dataclass(frozen=True, eq=False, repr=False)
class Fit(text.Readable):
    """The values that fit some scans best. ``plot.fit`` draws it.

    Attributes
    ----------
    values, errors
        Each free parameter by name, and its standard error. The error is infinite where the
        data do not determine the value. ``line_hz`` is on the axis of the scan's ``x``.
    covariance
        The covariance matrix, in the order of ``values``.
    reduced_chi2
        χ² for each degree of freedom. It is 1 by construction where the errors come from the
        scatter.
    degrees_of_freedom
        The number of points and priors, less that of the free parameters. Trials at one x count
        as one point, and so does each group into which sparser shots are pooled.
    residuals
        For each scan, the data less the model, in units of each point's error.
    point_errors
        For each scan, those errors.
    rivals
        Other sets of values that fit about as well.
    reference_hz
        What has been subtracted from an optical frequency in ``values``; otherwise 0.
    """

    values: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: Array
    reduced_chi2: float
    degrees_of_freedom: int
    residuals: tuple[Array, ...]
    point_errors: tuple[Array, ...]
    rivals: tuple[Mapping[str, float], ...]
    reference_hz: int
    _problem: Likelihood = field(repr=False)
    _at: Array = field(repr=False)

    @property
    def scans(self) -> tuple[Scan, ...]:
        """The scans that were fitted."""
        return tuple(curve.scan for curve in self._problem.curves)

    @property
    def correlation(self) -> Array:
        """The correlation matrix, in the order of ``values``."""
        errors = np.sqrt(np.diag(self.covariance))
        known = np.isfinite(errors)
        scaled = np.where(np.outer(known, known), self.covariance, 0) / errors / errors[:, None]
        return np.where(np.eye(len(errors)), 1.0, np.clip(scaled, -1, 1))

    @property
    def model(self) -> Model:
        """The first scan's sequence and conditions, with the fitted values in them."""
        return self._problem.curves[0].fitted(self._problem.values(0, self._at))

    def exact(self, name: str) -> Decimal:
        """Return a value with ``reference_hz`` added back to a line, and no digit lost.

        Parameters
        ----------
        name
            One of the names in ``values``.

        Returns
        -------
        decimal.Decimal
        """
        j = list(self.values).index(checks.choice("name", name, self.values))
        return with_origin(self._problem, j, self._at[j], self.reference_hz)

    def curve(self, x: Numbers, scan: int = 0) -> Array:
        """Return the fitted signal of one scan, at any values of its ``x``.

        Parameters
        ----------
        x
            Values on the scan's own axis, in Hz, seconds or radians.
        scan
            Which scan, counted from 0.

        Returns
        -------
        array
        """
        k = checks.integer("scan", scan, 0, len(self.scans) - 1)
        curve = self._problem.curves[k]
        at = checks.reals("x", x, unit=AXES[curve.scan.over].unit)
        if not at.size:
            raise InputError("x=[] has no values.")
        own = {**curve.fixed, **(values := self._problem.values(k, self._at))}
        p = curve.populations(values, at.ravel()).reshape(at.shape)
        return np.asarray(own["offset"] + own["contrast"] * p)

    def record(self) -> dict[str, Any]:
        """Return the result as plain data, for JSON. Each line is also there as exact text."""
        lines = (name for name in self.values if name.startswith("line_hz"))
        return {
            "values": dict(self.values),
            "errors": dict(self.errors),
            "covariance": self.covariance.tolist(),
            "reduced_chi2": self.reduced_chi2,
            "degrees_of_freedom": self.degrees_of_freedom,
            "reference_hz": self.reference_hz,
            "exact": {name: f"{self.exact(name):.9f}" for name in lines},
            "rivals": [dict(rival) for rival in self.rivals],
            "scans": [str(scan).split("\n") for scan in self.scans],
        }

    def __str__(self) -> str:
        rows = [["parameter", "value", "error", "unit"]]
        for unknown in self._problem.unknowns:
            label, error = unknown.label, self.errors[unknown.label]
            rows.append(_row(label, unknown.quantity.unit or "", self.exact(label), error))
            if unknown.name == "area_scale":
                rabi_hz = self._problem.curves[unknown.scans[0]].rabi_hz
                value = exact(self.values[label] * rabi_hz)
                rows.append(_row("  as a Rabi frequency", "Hz", value, error * rabi_hz))
        noises = dict.fromkeys(map(_noise, self.scans))
        lines = [
            text.table(rows),
            f"Reduced χ² {self.reduced_chi2:.3g} for {self.degrees_of_freedom} degrees of freedom, "
            f"from {' and '.join(noises)}.",
        ]
        names, alike = list(self.values), np.triu(self.correlation, 1)
        for a, b in zip(*np.nonzero(np.abs(alike) > 0.7), strict=True):
            lines.append(f"The correlation of {names[a]} and {names[b]} is {alike[a, b]:.3f}.")
        if self.rivals:
            lines.append("Another fringe fits about as well; the result's rivals hold it.")
        return "\n".join(lines)


def with_origin(problem: Likelihood, j: int, coordinate: float, reference_hz: int) -> Decimal:
    """Return the value of an unknown on the axis that the user measured it on."""
    unknown = problem.unknowns[j]
    value = units.EXACT.add(exact(unknown.value(coordinate)), exact(unknown.origin))
    return units.EXACT.add(value, reference_hz if unknown.name == "line_hz" else 0)


def _noise(scan: Scan) -> str:
    if scan.trials is not None:
        return "the binomial likelihood"
    return "the scatter of the points" if scan.errors is None else "the given errors"


def _row(label: str, unit: str, value: Decimal, error: float) -> list[str]:
    size = abs(float(value))
    # The prefix of a precise value is smaller than its size asks for, to keep the error legible.
    legible = max(min(size, max(1e4 * error, 1.0)), error if math.isfinite(error) else 0)
    scale, prefix = text.si_prefix(legible) if unit in ("Hz", "s") else (1.0, "")
    shown = text.with_error(units.EXACT.divide(value, Decimal(f"{scale:g}")), error / scale)
    return [label, shown[0], "undetermined" if math.isinf(error) else shown[1], prefix + unit]
