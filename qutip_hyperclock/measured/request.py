"""The arguments of a fit, checked, and the curves that they describe."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ..model.keywords import DETUNING
from ..model.parameters import Model
from ..model.protocol import Level, Protocol, as_sequence, check_level, single
from ..model.quantities import Quantity
from ..model.sequence import PulseSequence
from ..support import checks, limits, model_warnings, units
from ..support.errors import InputError
from .curves import LIFETIMES, OWN, Curve, settable
from .scans import ABSOLUTE_HZ, Scan, exact

Subject = PulseSequence | Protocol

# A scan of the detuning includes resonance or lies near it. One that is this many of its widths
# from 0 Hz is on another axis, such as that of a modulator.
_FAR_WIDTHS = 10

UNPLACED_LINE = (
    "The scan is over absolute frequency, far from the line's default of 0 Hz. Add 'line_hz' to "
    "free=, or give it in fixed=."
)


class FrequencyAxis(NamedTuple):
    """The axis on which a fit places the line, which is that of its first scan over frequency.

    Attributes
    ----------
    origin_hz
        The value of ``x`` that the line is counted from during the fit.
    reference_hz
        What that scan has subtracted from its frequencies.
    absolute
        Whether 0 Hz is far from the data, so that ``line_hz`` must be free or fixed.
    """

    origin_hz: float = 0.0
    reference_hz: int = 0
    absolute: bool = False


def frequency_axis(scans: Sequence[Scan]) -> FrequencyAxis:
    """Return the axis of ``line_hz``. An absolute one is counted from the middle of the scan."""
    first = next((scan for scan in scans if scan.over == "frequency_hz"), None)
    if first is None:
        return FrequencyAxis()
    middle = float(first.x.min() + first.x.max()) / 2
    if first.reference_hz or abs(middle) > _FAR_WIDTHS * np.ptp(first.x):
        return FrequencyAxis(middle, first.reference_hz, absolute=True)
    return FrequencyAxis()


@dataclass(frozen=True)
class Request:
    """The arguments of ``fit`` that name parameters. Their numbers are still as they were given.

    ``quantities`` holds the declaration of each name that the fit may set.
    """

    free: Sequence[str]
    separate: Sequence[str]
    start: Mapping[str, object]
    bounds: Mapping[str, object]
    priors: Mapping[str, object]
    fixed: Mapping[str, object]
    axis: FrequencyAxis
    quantities: Mapping[str, Quantity]

    def number(self, argument: str, name: str, given: object, *, infinite: bool = False) -> float:
        """Return a given value of ``name`` in its base unit, and a line less the axis's origin.

        A refusal calls it ``argument``. With ``infinite``, it may be ±∞, as a bound may.
        """
        if isinstance(given, str):
            unit = self.quantities[name].unit
            typed = checks.quantity(name, given, unit)  # keeps the digits of an optical line
            given = checks.real(name, given, unit=unit) if typed is None else typed
        if infinite and isinstance(given, float | Decimal) and math.isinf(given):
            return float(given)
        value = checks.real(argument, given, infinite=name in LIFETIMES)
        if name != "line_hz":
            return value
        if self.axis.reference_hz and abs(value) > ABSOLUTE_HZ:
            value = float(units.EXACT.subtract(exact(given), self.axis.reference_hz))
        return value - self.axis.origin_hz


def subject_of_each(sequence: Any, count: int) -> list[Subject]:
    """Return a sequence or a protocol for each of ``count`` scans, from as many or from one."""
    listed = list(sequence) if isinstance(sequence, list | tuple) else [sequence] * count
    if len(listed) != count or not count:
        raise InputError(f"sequence has {len(listed)} entries and scan has {count}. Give one each.")
    for subject in listed:
        if not any(np.any(pulse.area) for pulse in as_sequence(single(subject)).pulses):
            raise InputError("sequence has no pulse with an area, so it has no signal to fit.")
    return listed


def read_request(
    models: Sequence[Model],
    scans: Sequence[Scan],
    *,
    free: object,
    separate: object,
    start: object,
    bounds: object,
    priors: object,
    fixed: object,
) -> Request:
    """Return the arguments of ``fit`` as lists and dictionaries, unless they contradict it."""
    starts = checks.dictionary("start", start)
    if isinstance(free, Mapping):
        starts = {name: value for name, value in free.items() if value is not None} | starts
        free = list(free)
    request = Request(
        free=_names("free", free),
        separate=_names("separate", separate),
        start=starts,
        bounds=checks.dictionary("bounds", bounds),
        priors=checks.dictionary("priors", priors),
        fixed=checks.dictionary("fixed", fixed),
        axis=frequency_axis(scans),
        quantities=settable(models),
    )
    if not request.free:
        raise InputError("free=[] leaves nothing to fit.")
    for name in request.fixed:
        if name in request.free:
            raise InputError(f"{name} is both fixed and free. Use start= for a starting value.")
    aliases = {"rabi_hz", "area_scale"}
    if aliases & set(request.fixed) and aliases <= {*request.free, *request.fixed}:
        model_warnings.warn(
            "rabi_hz and area_scale are one parameter, so fixed= holds a value that is not used. "
            "Give only one of the two."
        )
    if request.axis.absolute and "line_hz" not in (*request.free, *request.fixed):
        raise InputError(UNPLACED_LINE)
    return request


def _names(argument: str, given: object) -> list[str]:
    """Return one name or several as a list with no repeats."""
    listed = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(checks.items(argument, listed, (str,), limits.FIT_PARAMETERS)))


def curves_of(
    request: Request, models: Sequence[Model], scans: Sequence[Scan], initial: Level, final: Level
) -> list[Curve]:
    """Return each scan with its model, which holds the fixed values."""
    detuning_hz = DETUNING.single("detuning_hz", models[0].conditions["detuning_hz"])
    if detuning_hz and all(scan.over == "frequency_hz" for scan in scans):
        raise InputError(f"detuning_hz={detuning_hz} cannot be set: the scan's x is the laser's.")
    initial, final = check_level("initial", initial), check_level("final", final)
    pairs = zip(models, scans, strict=True)
    return [_curve(request, model, scan, initial, final) for model, scan in pairs]


def _curve(request: Request, model: Model, scan: Scan, initial: Level, final: Level) -> Curve:
    known = [*OWN, "rabi_hz", *model.parameters]
    fixed = {}
    for name, given in request.fixed.items():
        checks.choice("fixed", name, known)
        fixed[name] = request.number(f"fixed[{name!r}]", name, given)
    axis = request.axis
    curve = Curve(
        model,
        scan,
        initial,
        final,
        zero_hz=axis.origin_hz + (axis.reference_hz - scan.reference_hz),
        follows_line=not axis.absolute,
        fixed={name: fixed.get(name, default) for name, default in OWN.items()},
    )
    if len(curve.distinct[0]) > limits.FIT_POINTS:
        raise InputError(
            f"scan has {len(curve.distinct[0])} distinct values of x, past the limit of "
            f"{limits.FIT_POINTS} for a fit. Average neighbouring points."
        )
    curve = replace(curve, model=curve.fitted(fixed))
    # The search passes over values that the model refuses. What it refuses at any values, such
    # as a scan of a dark time that it lacks, must therefore be refused here.
    x = curve.distinct[0]
    centred = {"line_hz": (x[0] + x[-1]) / 2 - curve.zero_hz} if curve.in_frequency else {}
    with model_warnings.held():
        curve.check(centred, x)
    return curve
