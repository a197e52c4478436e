"""Fitting scans with the package's own model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..model.conditions import Conditions
from ..model.keywords import (
    DETUNING,
    Keywords,
    SerialKeywords,
    takes_keywords,
)
from ..model.parameters import Model
from ..model.protocol import Level, Protocol, as_sequence, check_level, single
from ..model.sequence import PulseSequence
from ..support import checks, limits, model_warnings, text
from ..support.errors import InputError
from . import diagnosis
from .curves import OWN, Curve, settable
from .likelihood import Likelihood, Minimum, first_sigmas
from .pooling import pooled
from .result import Fit, with_origin
from .scans import Scan
from .search import find_minima
from .unknowns import LIFETIMES, Request, choose_unknowns

if TYPE_CHECKING:
    pass

Subject = PulseSequence | Protocol


@takes_keywords
def fit(
    sequence: Subject | Sequence[Subject],
    scan: Scan | Sequence[Scan],
    *,
    free: str | Sequence[str] | Mapping[str, float | None],
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    separate: str | Sequence[str] = (),
    initial: Level = "g",
    final: Level = "e",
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
        The values, their errors and their covariance.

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
    scans = checks.items("scan", [scan] if isinstance(scan, Scan) else scan, (Scan,), 100)
    subjects = _one_each(sequence, len(scans))
    starts = checks.dictionary("start", start)
    if isinstance(free, Mapping):
        starts = {k: v for k, v in free.items() if v is not None} | starts
        free = list(free)
    origin, reference, absolute = _axis(scans)
    request = Request(
        _names("free", free),
        _names("separate", separate),
        starts,
        checks.dictionary("bounds", bounds),
        checks.dictionary("priors", priors),
        origin,
        reference,
        settable(Model(subject, conditions) for subject in subjects),
    )
    if not request.free:
        raise InputError("free=[] leaves nothing to fit.")
    held = checks.dictionary("fixed", fixed)
    if both := [name for name in held if name in request.free]:
        raise InputError(f"{both[0]} is both fixed and free. Use start= for a starting value.")
    if absolute and "line_hz" not in (*request.free, *held):
        raise InputError(
            "The scan is over absolute frequency, far from the line's default of 0 Hz. Add "
            "'line_hz' to free=, or give it in fixed=."
        )
    detuning_hz = DETUNING.single("detuning_hz", conditions["detuning_hz"])
    if detuning_hz and all(each.over == "frequency_hz" for each in scans):
        raise InputError(f"detuning_hz={detuning_hz} cannot be set: the scan's x is the laser's.")
    levels = check_level("initial", initial), check_level("final", final)
    curves = [
        _curve(subject, each, conditions, levels, held, request, absolute)
        for subject, each in zip(subjects, scans, strict=True)
    ]
    unknowns = choose_unknowns(curves, request)
    points = sum(map(len, scans)) + sum(unknown.prior is not None for unknown in unknowns)
    if points <= len(unknowns):
        raise InputError(f"{len(unknowns)} free parameters need more than {points} points.")
    problem = Likelihood(curves, unknowns, list(map(first_sigmas, scans)), binomial=True)
    return _result(*find_minima(problem), points - len(unknowns), reference)


def _one_each(sequence: Any, count: int) -> tuple[Subject, ...]:
    listed = sequence if isinstance(sequence, list | tuple) else [sequence] * count
    if len(listed) != count or not count:
        raise InputError(f"sequence has {len(listed)} entries and scan has {count}. Give one each.")
    for subject in listed:
        if not any(np.any(pulse.area) for pulse in as_sequence(single(subject)).pulses):
            raise InputError("sequence has no pulse with an area, so it has no signal to fit.")
    return tuple(listed)


def _names(argument: str, given: object) -> list[str]:
    listed = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(checks.items(argument, listed, (str,), limits.FIT_PARAMETERS)))


def _axis(scans: Sequence[Scan]) -> tuple[float, int, bool]:
    """Return where to count the line from, its reference, and whether 0 Hz is far from the data."""
    first = next((scan for scan in scans if scan.over == "frequency_hz"), None)
    if first is None:
        return 0.0, 0, False
    middle = float(first.x.min() + first.x.max()) / 2
    absolute = bool(first.reference_hz or abs(middle) > 10 * np.ptp(first.x))
    return middle * absolute, first.reference_hz, absolute


def _curve(
    subject: Subject,
    scan: Scan,
    conditions: Keywords,
    levels: tuple[Level, Level],
    fixed: Mapping[str, Any],
    request: Request,
    absolute: bool,
) -> Curve:
    own = OWN | {k: request.number(f"fixed[{k!r}]", k, v) for k, v in fixed.items() if k in OWN}
    zero = request.line_origin + (request.reference_hz - scan.reference_hz)
    curve = Curve(Model(subject, conditions), scan, *levels, zero, not absolute, own)
    if len(curve.distinct[0]) > limits.FIT_POINTS:
        raise InputError(
            f"scan has {len(curve.distinct[0])} distinct values of x, past the limit of "
            f"{limits.FIT_POINTS} for a fit. Average neighbouring points."
        )
    known = [*OWN, "rabi_hz", *curve.model.parameters]
    values = {
        checks.choice("fixed", k, known): request.number(f"fixed[{k!r}]", k, v)
        for k, v in fixed.items()
    }
    curve = replace(curve, model=curve.fitted(values))
    with model_warnings.held():  # what the model refuses at any values, it refuses now
        ends = np.array([scan.x.min(), scan.x.max()])
        curve.populations({"line_hz": ends.mean() - zero} if curve.in_frequency else {}, ends)
    return curve


def _result(problem: Likelihood, minima: list[Minimum], freedom: int, reference_hz: int) -> Fit:
    best, unknowns = minima[0], problem.unknowns
    for k, curve in enumerate(problem.curves):  # for the model's own warnings
        curve.populations(problem.values(k, best.at), curve.distinct[0])
    point_errors = problem.errors(best.at)
    residuals = [
        (curve.scan.y - signal[0]) / error
        for curve, signal, error in zip(
            problem.curves, problem.signals(best.at[None]), point_errors, strict=True
        )
    ]
    terms = list(map(pooled, problem.curves, residuals, point_errors))
    merged = sum(map(len, residuals)) - sum(map(len, terms))
    if merged < freedom:
        freedom -= merged
    else:  # the parameters can meet every group, so only the points are left to judge
        terms = residuals
    chi2 = sum((r**2).sum() for r in [*terms, problem.penalties(best.at[None])])
    covariance = diagnosis.covariance_of(problem, best.at)
    rivals = diagnosis.rivals_of(problem, minima, covariance, chi2 / freedom)

    def show(j: int, coordinate: float) -> str:
        value = with_origin(problem, j, coordinate, reference_hz)
        error = np.sqrt(covariance[j, j]) * abs(unknowns[j].slope(best.at[j]))
        return f"{unknowns[j].label} = {text.with_error(value, error)[0]}"

    def named(at: Any) -> dict[str, float]:
        return {u.label: float(u.value(c) + u.origin) for u, c in zip(unknowns, at, strict=True)}

    diagnosis.warn_of_rivals(rivals, best, show)
    diagnosis.warn_of_lopsided_errors(problem, best, covariance)
    diagnosis.warn_of_misfit(problem.curves, residuals, point_errors, terms, freedom)
    slopes = np.array([u.slope(c) for u, c in zip(unknowns, best.at, strict=True)])
    # A rate that has run into zero is an infinite lifetime, with no error to speak of.
    lifetimes = np.array([unknown.name in LIFETIMES for unknown in unknowns])
    endless = lifetimes & (best.at < 1e-2 * np.sqrt(np.diag(covariance)))
    at = np.where(endless, np.maximum(problem.bounds[0], 0), best.at)
    slopes = np.where(endless, 1, slopes)
    in_values = diagnosis.without(covariance * slopes * slopes[:, None], endless)
    return Fit(
        checks.Named(named(at)),
        checks.Named(dict(zip(named(best.at), np.sqrt(np.diag(in_values)).tolist(), strict=True))),
        in_values,
        float(chi2 / freedom),
        freedom,
        tuple(residuals),
        tuple(point_errors),
        tuple(checks.Named(named(rival.at)) for rival, _ in rivals),
        reference_hz,
        problem,
        at,
    )
