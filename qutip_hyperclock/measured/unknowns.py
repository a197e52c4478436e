"""The free parameters of a fit: their coordinates, their bounds, and where to look for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from ..model.parameters import range_of
from ..model.quantities import Quantity
from ..support import checks, limits, model_warnings, units
from ..support.errors import InputError
from ..support.suggestions import suggestion
from ..support.types import Values
from .curves import OWN, Curve
from .scans import ABSOLUTE_HZ, exact

LINEAR = ("contrast", "offset")
LIFETIMES = ("t1", "t2")

Interval = tuple[float, float]
_ANY: Interval = (-math.inf, math.inf)


@dataclass(frozen=True)
class Unknown:
    """One free parameter, in the coordinate that the optimiser moves.

    That is the rate for a lifetime, which stays finite where there is no decay, and otherwise
    the value less ``origin``.

    Attributes
    ----------
    label, name
        As the result has it, which may be ``contrast[1]``, and as the model does.
    quantity
        Its declaration.
    scans
        The positions of the scans that it applies to.
    start
        The expected coordinate. Of two fits that tie, the one nearer to it is taken.
    bounds, reach
        Where it may lie, and where the search looks for it.
    scale
        The change that turns the atom by about a radian, or moves the signal by its spread.
    prior
        The mean and the standard deviation of a Gaussian in the value, less ``origin``.
    """

    label: str
    name: str
    quantity: Quantity
    scans: tuple[int, ...]
    start: float
    bounds: Interval
    reach: Interval
    scale: float
    origin: float = 0.0
    prior: Interval | None = None

    def value(self, coordinate: Values) -> Values:
        """Return the value at a coordinate, less ``origin``. This is its own inverse."""
        if self.name not in LIFETIMES:
            return coordinate
        with np.errstate(divide="ignore"):
            return np.divide(1.0, np.where(coordinate > 1e-200, coordinate, 0.0))[()]

    def slope(self, coordinate: float) -> float:
        """Return the derivative of the value in the coordinate."""
        return -(min(float(self.value(coordinate)), 1e100) ** 2) if self.name in LIFETIMES else 1.0


@dataclass(frozen=True)
class Request:
    """What the user asked for. ``line_origin`` and ``reference_hz`` place ``line_hz``."""

    free: Sequence[str]
    separate: Sequence[str]
    start: Mapping[str, Any]
    bounds: Mapping[str, Any]
    priors: Mapping[str, Any]
    line_origin: float
    reference_hz: int
    quantities: Mapping[str, Quantity]

    def number(self, argument: str, name: str, given: Any, infinite: bool = False) -> float:
        """Return a value that the user gave, less its origin."""
        if isinstance(given, str):
            unit = self.quantities[name].unit
            given = checks.quantity(name, given, unit) or checks.real(name, given, unit=unit)
        if infinite and isinstance(given, float | Decimal) and math.isinf(given):
            return float(given)
        value = checks.real(argument, given, infinite=name in LIFETIMES)
        if name != "line_hz":
            return value
        if self.reference_hz and abs(value) > ABSOLUTE_HZ:
            value = float(units.EXACT.subtract(exact(given), self.reference_hz))
        return value - self.line_origin


def names_of(curve: Curve) -> list[str]:
    """Return the names that may be free in a scan."""
    taken = {"frequency_hz": "detuning_hz", "dark_time": "dark_time"}.get(curve.scan.over)
    return [name for name in (*OWN, "rabi_hz", *curve.model.parameters) if name != taken]


def choose_unknowns(curves: Sequence[Curve], request: Request) -> list[Unknown]:
    """Return the unknowns of a fit, in the order of ``request.free``."""
    known = [names_of(curve) for curve in curves]
    for name in request.free:
        checks.choice("free", name, dict.fromkeys(name for names in known for name in names))
    if {"rabi_hz", "area_scale"} <= set(request.free):
        raise InputError("free= holds rabi_hz and area_scale, which are one parameter. Keep one.")
    unknowns = []
    for name in request.free:
        scans = tuple(k for k, names in enumerate(known) if name in names)
        groups = (
            {f"{name}[{k}]": (k,) for k in scans} if name in request.separate else {name: scans}
        )
        for label, group in groups.items():
            unknown = _default(label, name, group, [curves[k] for k in group], request)
            unknowns.append(_as_asked(unknown, request))
    if len(unknowns) > limits.FIT_PARAMETERS:
        raise InputError(
            f"free= makes {len(unknowns)} parameters, past the limit of {limits.FIT_PARAMETERS}."
        )
    labels = dict.fromkeys(name for u in unknowns for name in (u.name, u.label))
    for argument in ("separate", "start", "bounds", "priors"):
        for name in getattr(request, argument):
            if name not in (request.free if argument == "separate" else labels):
                raise InputError(
                    f"{argument}= has {checks.shown(name)}, which is not free. "
                    + suggestion(name, labels)
                )
    return unknowns


def _default(
    label: str, name: str, scans: tuple[int, ...], curves: list[Curve], request: Request
) -> Unknown:
    """Return an unknown as the data and the model alone place it."""
    first, quantity = curves[0], request.quantities[name]
    known = {**first.model.parameters, **OWN}
    duration = max(float(curve.longest.duration) for curve in curves)
    pulses = [curve.longest.pulses for curve in curves]
    lit = max(sum(pulse.duration for pulse in some) for some in pulses) or duration
    rabi_hz = max(curve.rabi_hz for curve in curves) * (known["area_scale"] or 1)

    def around(start: float, reach: float, scale: float, bounds: Interval = _ANY) -> Unknown:
        return Unknown(
            label, name, quantity, scans, start, bounds, (start - reach, start + reach), scale
        )

    if name in LINEAR:
        spread = max(float(np.ptp(curve.scan.y)) for curve in curves) or 1.0
        return around(OWN[name], math.inf, spread)
    if name == "phase":
        return around(0.0, math.pi, 1.0)
    if name in ("line_hz", "detuning_hz"):
        scale = 1 / (math.tau * duration)
        if ends := [end - c.zero_hz for c in curves if c.in_frequency for end in _ends(c)]:
            line = around((min(ends) + max(ends)) / 2, max(ends) - min(ends) + scale, scale)
            return replace(line, origin=request.line_origin)
        timed = [curve.nyquist_hz for curve in curves if curve.scan.over == "dark_time"]
        reach = max(timed, default=min(2 * rabi_hz, 200 * scale))
        flops = [curve.nyquist_hz for curve in curves if curve.scan.over == "pulse_time"]
        return around(known[name], max([reach, *flops]), scale)
    if name in ("area_scale", "rabi_hz"):
        per = first.rabi_hz if name == "rabi_hz" else 1.0
        area = max(sum(pulse.area for pulse in some) for some in pulses) or 1.0
        start = float(known["area_scale"])
        top = 3 * max(start, 1)
        if flops := [c.nyquist_hz / c.rabi_hz for c in curves if c.scan.over == "pulse_time"]:
            top = max(flops)
            if start > top and not {name, label} & {*request.start, *request.bounds}:
                model_warnings.warn(
                    f"The programmed Rabi frequency, {rabi_hz:.4g} Hz, is faster than the scan "
                    f"resolves, so the search stays below {top * first.rabi_hz:.4g} Hz. If the "
                    f"true one is higher, give {name} a starting value with start=."
                )
        bounds = (0.0, per * limits.AREA_SCALE)
        return Unknown(
            label, name, quantity, scans, per * start, bounds, (0.0, per * top), per / area
        )
    if name in LIFETIMES:
        t1, t2, both = known["t1"], known["t2"], set(LIFETIMES) <= set(request.free)
        low = 1 / (2 * t1) if name == "t2" and not both else 0.0
        high = 2 / t2 if name == "t1" and not both and t2 != 2 * t1 else 1 / limits.SHORTEST_TIME
        return around(1 / known[name], 6 / duration, 1 / duration, (low, high))
    start = float(known[name])
    if not math.isfinite(start):
        raise InputError(f"{name}={start} cannot be fitted. Give the model a finite one.")
    if name.endswith("light_shift_hz"):
        reach, scale = (2.0 if name == "light_shift_hz" else 20) * rabi_hz, 1 / (math.tau * lit)
    elif name.endswith("dark_time"):
        fastest = max(np.ptp(_ends(c)) if c.in_frequency else 0 for c in curves) + 1 / duration
        reach, scale = start / 4 or duration, 1 / (math.tau * fastest)
    else:
        usual = {"Hz": 1 / duration, "s": lit / 50, "1/s": 10 / duration, "rad": 1.0}
        reach = max(abs(start), quantity.typical or usual.get(quantity.unit or "", 0.3))
        scale = reach / 4
    low, high = range_of(first.model, name)
    return around(
        start, reach, scale, (max(low, start - 100 * reach), min(high, start + 100 * reach))
    )


def _ends(curve: Curve) -> Interval:
    return float(curve.scan.x.min()), float(curve.scan.x.max())


def _as_asked(unknown: Unknown, request: Request) -> Unknown:
    """Return an unknown with the user's starting value, bounds and prior."""
    name, label = unknown.name, unknown.label
    start, (low, high), reach, prior = unknown.start, unknown.bounds, unknown.reach, None

    def given(argument: str) -> Any:
        table = getattr(request, argument)
        return table.get(label, table.get(name))

    def pair(argument: str, meaning: str) -> tuple[Any, Any]:
        where, found = f"{argument}[{label!r}]", given(argument)
        if not isinstance(found, list | tuple | np.ndarray) or np.shape(found) != (2,):
            raise InputError(f"{where}={checks.shown(found)} must be a pair, ({meaning}).")
        return found[0], found[1]

    def coordinates(first: float, second: float) -> Interval:
        a, b = sorted(
            float(unknown.value(max(v, 1e-100) if name in LIFETIMES else v))
            for v in (first, second)
        )
        return a, b

    if given("priors") is not None:
        mean, sigma = pair("priors", "mean, standard deviation")
        mean = request.number(f"priors[{label!r}][0]", name, mean)
        sigma = checks.real(f"priors[{name!r}][1]", sigma, 1e-100, unit=unknown.quantity.unit)
        prior, start = (mean, sigma), coordinates(mean, mean)[0]
        least = mean / 10 if name in LIFETIMES else -math.inf
        reach = coordinates(max(mean - 5 * sigma, least), mean + 5 * sigma)
    if given("start") is not None:
        value = request.number(f"start[{label!r}]", name, given("start"))
        start, half = coordinates(value, value)[0], (reach[1] - reach[0]) / 2
        if not low <= start <= high:
            raise InputError(f"start[{label!r}]={given('start')} is not a value that it can have.")
        reach = min(reach[0], start - half), max(reach[1], start + half)
    if given("bounds") is not None:
        ends = [
            default if end is None else request.number(f"bounds[{label!r}]", name, end, True)
            for end, default in zip(pair("bounds", "lowest, highest"), _ANY, strict=True)
        ]
        a, b = coordinates(*ends)
        low, high = max(low, a), min(high, b)
        if not (ends[0] < ends[1] and low < high):
            raise InputError(f"bounds[{label!r}]={checks.shown(given('bounds'))} leaves no room.")
        if given("start") is not None and not low <= start <= high:
            raise InputError(f"start[{label!r}]={given('start')} is outside its bounds.")
        start, half = min(max(start, low), high), (reach[1] - reach[0]) / 2
        if not reach[0] <= start <= reach[1]:
            reach = start - half, start + half
        # Bounds that are only meant to be out of the way would spread the search too thinly.
        reach = (low, high) if high - low < 20 * half else reach
    reach = max(reach[0], low), min(reach[1], high)
    return replace(unknown, start=start, bounds=(low, high), reach=reach, prior=prior)
