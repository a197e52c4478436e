"""Fitting scans with the package's own model, and the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Unpack

import numpy as np

from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.keywords import SerialKeywords, takes_keywords
from ..model.parameters import Model
from ..model.protocol import Level
from ..support import checks, text
from ..support.errors import InputError
from ..support.progress import Progress, ProgressBar
from ..support.types import Array, Number, Numbers
from . import diagnosis, fit_table
from .goodness import goodness_of, warn_of_misfit
from .likelihood import Likelihood, Minimum, first_sigmas
from .request import Subject, curves_of, read_request, subject_of_each
from .scans import AXES, Scan
from .stages import STAGES, find_minima
from .unknowns import choose_unknowns

_MOST_SCANS = 100
# A rate within this share of its error from 0 has run into that bound.
_NO_DECAY = 1e-2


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
            The value in its base unit. A line is the whole optical frequency.
        """
        j = list(self.values).index(checks.choice("name", name, self.values))
        return self._problem.unknowns[j].exact_value(self._at[j], self.reference_hz)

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
            ``offset + contrast · P``, in the shape of ``x``.
        """
        k = checks.integer("scan", scan, 0, len(self.scans) - 1)
        curve = self._problem.curves[k]
        at = checks.reals("x", x, unit=AXES[curve.scan.over].unit)
        if not at.size:
            raise InputError("x=[] has no values.")
        values = self._problem.values(k, self._at)
        own = {**curve.fixed, **values}
        p = curve.populations(values, at.ravel()).reshape(at.shape)
        return np.asarray(own["offset"] + own["contrast"] * p)

    def record(self) -> dict[str, Any]:
        """Return the result as plain data, for JSON. Each line is also there as exact text."""
        lines = [unknown.label for unknown in self._problem.unknowns if unknown.name == "line_hz"]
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
        exact = {label: self.exact(label) for label in self.values}
        lines = [
            fit_table.table(self._problem, exact, self.errors),
            f"Reduced χ² {self.reduced_chi2:.3g} for {self.degrees_of_freedom} degrees of freedom, "
            f"from {fit_table.sources_of_errors(self.scans)}.",
            *fit_table.strong_correlations(list(self.values), self.correlation),
        ]
        if self.rivals:
            lines.append("Another fringe fits about as well; the result's rivals hold it.")
        return "\n".join(lines)


@takes_clock()
@takes_keywords
def fit(
    sequence: Subject | str | Sequence[Subject | str],
    scan: Scan | Sequence[Scan],
    *,
    free: str | Sequence[str] | Mapping[str, Number | None],
    start: Mapping[str, Number] | None = None,
    bounds: Mapping[str, tuple[Number | None, Number | None]] | None = None,
    priors: Mapping[str, tuple[Number, Number]] | None = None,
    fixed: Mapping[str, Number] | None = None,
    separate: str | Sequence[str] = (),
    initial: Level = "g",
    final: Level = "e",
    clock: Clock | None = None,
    progress_bar: ProgressBar = None,
    **keywords: Unpack[SerialKeywords],
) -> Fit:
    """Fit ``offset + contrast · P`` to measured scans, where P is the model's probability.

    It searches all the fringes for the best fit, so it needs no starting values. It uses the
    binomial likelihood where a scan has trials, the errors where it has those, and otherwise the
    scatter of its points. A ``ModelWarning`` says when another fringe fits about as well, when
    the data cannot tell parameters apart, and when the model does not fit.

    Parameters
    ----------
    sequence
        What the laser did, or a list with one for each scan. A protocol stands for its
        ``.sequence``, which has no phase step.
    scan
        A ``Scan``, or a list of them that share their parameters.
    free
        The names to fit: any that ``Model`` describes, and five more. ``line_hz`` is the
        unperturbed line, on the scan's own axis. ``phase`` is added to the pulses after the last
        dark time, in radians. ``contrast`` and ``offset`` are in the unit of the signal.
        ``rabi_hz`` is ``area_scale`` as a Rabi frequency. A dictionary also gives starting values.
    start
        Expected values by name. The search covers them, and a tie goes to the nearest fit.
        By default they are those of the conditions.
    bounds
        The lowest and the highest value by name. Either may be None.
    priors
        What else is known, as a mean and a standard deviation by name.
    fixed
        Values by name for what is not free. By default ``contrast`` is 1, and ``line_hz``,
        ``phase`` and ``offset`` are 0.
    separate
        Free names that have their own value in each scan. They become ``contrast[0]``,
        ``contrast[1]`` and so on.
    initial, final
        The level that the atom starts in, and the one whose probability is P.
    detuning_hz
        The laser's frequency in a scan over anything else, on the axis of ``line_hz``. Beside a
        scan over absolute frequency, it counts from the line itself.

    Returns
    -------
    Fit
        The values, their errors and their covariance, with χ² and any rival fringes.

    Examples
    --------
    >>> pulse = hc.parse("180", tau=0.01)
    >>> times = np.linspace(0, 0.1, 21)
    >>> scan = hc.measured.Scan("pulse_time", times, np.sin(np.pi * 27 * times) ** 2, errors=0.02)
    >>> result = hc.measured.fit(pulse, scan, free=["rabi_hz"])
    >>> print(f"{result.values['rabi_hz']:.3f} ± {result.errors['rabi_hz']:.3f} Hz")
    27.000 ± 0.033 Hz
    """
    conditions = dict(keywords)
    Conditions.read(conditions).single_point()
    scans = checks.items("scan", [scan] if isinstance(scan, Scan) else scan, (Scan,), _MOST_SCANS)
    models = [Model(subject, conditions) for subject in subject_of_each(sequence, len(scans))]
    request = read_request(
        models,
        scans,
        free=free,
        separate=separate,
        start=start,
        bounds=bounds,
        priors=priors,
        fixed=fixed,
    )
    curves = curves_of(request, models, scans, initial, final)
    unknowns = choose_unknowns(curves, request)
    points = sum(map(len, scans)) + sum(unknown.prior is not None for unknown in unknowns)
    if points <= len(unknowns):
        raise InputError(f"{len(unknowns)} free parameters need more than {points} points.")
    problem = Likelihood(curves, unknowns, list(map(first_sigmas, scans)), binomial=True)
    with Progress(progress_bar, STAGES + 1) as progress:
        problem, minima = find_minima(problem, progress.update)
        result = _result(problem, minima, points - len(unknowns), request.axis.reference_hz)
        progress.update()
    return result


def _result(problem: Likelihood, minima: list[Minimum], freedom: int, reference_hz: int) -> Fit:
    """Return the first of the minima as a ``Fit``, and give every warning about it."""
    best = minima[0]
    problem.give_model_warnings(best.at)
    goodness = goodness_of(problem, best.at, freedom)
    covariance = diagnosis.covariance_of(problem, best.at)
    rivals = diagnosis.rivals_of(problem, minima, covariance, goodness.reduced_chi2)
    if rivals:
        diagnosis.warn_of_rival(problem, rivals[0], best, covariance, reference_hz)
    diagnosis.warn_of_lopsided_errors(problem, best, covariance)
    warn_of_misfit(problem.curves, goodness)

    at, of_values = _in_values(problem, best.at, covariance)
    values = _by_label(problem, at)
    errors = np.sqrt(np.diag(of_values)).tolist()
    return Fit(
        values=values,
        errors=checks.Named(zip(values, errors, strict=True)),
        covariance=of_values,
        reduced_chi2=goodness.reduced_chi2,
        degrees_of_freedom=goodness.freedom,
        residuals=tuple(goodness.residuals),
        point_errors=tuple(goodness.point_errors),
        rivals=tuple(_by_label(problem, rival.minimum.at) for rival in rivals),
        reference_hz=reference_hz,
        _problem=problem,
        _at=at,
    )


def _in_values(problem: Likelihood, at: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the coordinates to report, and the covariance of their values.

    That is s_i C_ij s_j, where s is the slope of a value in its coordinate. A rate that has run
    into zero is put on its bound, and its lifetime has no error to speak of.
    """
    lifetimes = problem.where(lambda unknown: unknown.is_lifetime)
    endless = lifetimes & (at < _NO_DECAY * np.sqrt(np.diag(covariance)))
    slopes = np.array([u.slope(c) for u, c in zip(problem.unknowns, at, strict=True)])
    slopes[endless] = 1
    reported = np.where(endless, np.maximum(problem.bounds[0], 0), at)
    return reported, diagnosis.without(covariance * slopes * slopes[:, None], endless)


def _by_label(problem: Likelihood, at: Array) -> checks.Named[float]:
    """Return the values at some coordinates, on the scan's own axis."""
    pairs = zip(problem.unknowns, at, strict=True)
    return checks.Named({u.label: float(u.value(c) + u.origin) for u, c in pairs})
