"""Where a fit looks for each parameter, as the model and the data alone suggest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.keywords import AREA_SCALE, FULL_LIGHT_SHIFT, LIGHT_SHIFT
from ..model.parameters import range_of
from ..model.quantities import Quantity
from ..support import model_warnings
from ..support.errors import InputError
from .curves import LIFETIMES, LINEAR, OWN, Curve
from .request import Request

Interval = tuple[float, float]
UNBOUNDED: Interval = (-math.inf, math.inf)

# Two Rabi frequencies from resonance, a pulse excites at most a fifth of the atoms.
_RABI_FREQUENCIES = 2.0
# The full light shift reaches the atom only through an error of the intensity, of about a tenth.
_FULL_OVER_RESIDUAL = 10
# Brief pulses are resonant over more fringes than a sweep could try. This is some 30 of them.
_MOST_RADIANS = 200
# An uncalibrated field is taken to be at most this many times the expected one.
_MOST_FIELD = 3
# After this many lifetimes, a fringe is below 0.3% of its height.
_MOST_LIFETIMES = 6
# A dark time is programmed, so it is looked for within this share of itself.
_DARK_TIME_SHARE = 0.25
# A local fit may go this many times further than the search, and no further, since an
# imperfection of absurd size can take very long to solve.
_BOUNDS_OVER_REACH = 100
# Where nothing says how fast a number turns the atom, its reach is taken for this many radians.
_RADIANS_IN_REACH = 4


class SearchRange(NamedTuple):
    """The fields of an ``Unknown`` that place it, in its coordinate."""

    start: float
    bounds: Interval
    reach: Interval
    scale: float
    origin: float = 0.0


def default_range(name: str, label: str, curves: Sequence[Curve], request: Request) -> SearchRange:
    """Return where to look for a number that some curves share."""
    if name in LINEAR:
        spread = max(float(np.ptp(curve.scan.y)) for curve in curves)
        return _around(OWN[name], math.inf, spread or 1.0)
    if name == "phase":
        return _around(OWN[name], math.pi, 1.0)
    if name in ("line_hz", "detuning_hz"):
        return _of_tuning(name, curves, request)
    if name in ("area_scale", "rabi_hz"):
        guided = any(key in request.start or key in request.bounds for key in (name, label))
        return _of_field(name, curves, guided)
    if name in LIFETIMES:
        return _of_rate(name, curves, request)
    return _of_other(name, request.quantities[name], curves)


def _of_tuning(name: str, curves: Sequence[Curve], request: Request) -> SearchRange:
    """Place the line or the laser's detuning. A change of 1/(2π·duration) is a radian."""
    scale = 1 / (math.tau * _duration(curves))
    scanned = [curve.scan.x - curve.zero_hz for curve in curves if curve.in_frequency]
    if scanned:  # the scans, and half of their width on either side
        low = min(float(x.min()) for x in scanned)
        high = max(float(x.max()) for x in scanned)
        line = _around((low + high) / 2, high - low + scale, scale)
        return line._replace(origin=request.axis.origin_hz)
    fringes = [curve.nyquist_hz for curve in curves if curve.scan.over == "dark_time"]
    flops = [curve.nyquist_hz for curve in curves if curve.scan.over == "pulse_time"]
    if fringes:
        reach = max(fringes)
    else:
        reach = min(_RABI_FREQUENCIES * _rabi_hz(curves), _MOST_RADIANS * scale)
    start = OWN[name] if name in OWN else _expected(name, curves)
    return _around(start, max([reach, *flops]), scale)


def _of_field(name: str, curves: Sequence[Curve], guided: bool) -> SearchRange:
    """Place the area scale α, or the Rabi frequency. A change of α by 1/area is a radian.

    ``guided`` says that the user gave a starting value or bounds.
    """
    expected = _expected("area_scale", curves)
    flops = [curve for curve in curves if curve.scan.over == "pulse_time"]
    if flops:
        top = max(curve.nyquist_hz / curve.rabi_hz for curve in flops)
        if expected > top and not guided:
            model_warnings.warn(
                f"The programmed Rabi frequency, {_rabi_hz(curves):.4g} Hz, is faster than the "
                f"scan resolves, so the search stays below {top * curves[0].rabi_hz:.4g} Hz. If "
                f"the true one is higher, give {name} a starting value with start=."
            )
    else:
        top = _MOST_FIELD * max(expected, 1)
    area = max(float(sum(pulse.area for pulse in curve.longest.pulses)) for curve in curves)
    per_alpha = curves[0].rabi_hz if name == "rabi_hz" else 1.0
    return SearchRange(
        start=per_alpha * expected,
        bounds=(per_alpha * AREA_SCALE.low, per_alpha * AREA_SCALE.high),
        reach=(0.0, per_alpha * top),
        scale=per_alpha / (area or 1.0),
    )


def _of_rate(name: str, curves: Sequence[Curve], request: Request) -> SearchRange:
    """Place 1/t1 or 1/t2. Where only one is free, t2 ≤ 2·t1 bounds it."""
    t1, t2 = _expected("t1", curves), _expected("t2", curves)
    low, high = 0.0, 1 / request.quantities[name].low
    if name == "t2" and "t1" not in request.free:
        low = 1 / (2 * t1)
    # In pure decay t2 follows t1, and so does not bound it.
    if name == "t1" and "t2" not in request.free and t2 != 2 * t1:
        high = 2 / t2
    duration = _duration(curves)
    start = 1 / _expected(name, curves)
    return _around(start, _MOST_LIFETIMES / duration, 1 / duration, (low, high))


def _of_other(name: str, quantity: Quantity, curves: Sequence[Curve]) -> SearchRange:
    """Place any other number around its value in the model, and within its declared range."""
    start = _expected(name, curves)
    if not math.isfinite(start):
        raise InputError(f"{name}={start} cannot be fitted. Give the model a finite one.")
    if quantity in (LIGHT_SHIFT, FULL_LIGHT_SHIFT):
        rabi_frequencies = _RABI_FREQUENCIES
        if quantity == FULL_LIGHT_SHIFT:
            rabi_frequencies *= _FULL_OVER_RESIDUAL
        reach = rabi_frequencies * _rabi_hz(curves)
        scale = 1 / (math.tau * _light_time(curves))
    elif name == "dark_time":
        duration = _duration(curves)
        # The fringe's phase is 2πδT, and the width of the scan stands for δ.
        widths = [float(np.ptp(curve.scan.x)) for curve in curves if curve.in_frequency]
        reach = _DARK_TIME_SHARE * start or duration
        scale = 1 / (math.tau * (max(widths, default=0) + 1 / duration))
    else:
        reach = max(abs(start), quantity.typical or _usual_size(quantity.unit, curves))
        scale = reach / _RADIANS_IN_REACH
    low, high = range_of(curves[0].model, name)
    furthest = _BOUNDS_OVER_REACH * reach
    return _around(start, reach, scale, (max(low, start - furthest), min(high, start + furthest)))


def _usual_size(unit: str | None, curves: Sequence[Curve]) -> float:
    """Return the size at which an imperfection's number in some unit shows plainly in a scan."""
    if unit == "Hz":
        return 1 / _duration(curves)  # a fringe
    if unit == "s":
        return _light_time(curves) / 50  # an edge or a transient, which is brief beside a pulse
    if unit == "1/s":
        return 10 / _duration(curves)  # ten phonons in a shot
    if unit == "rad":
        return 1.0
    return 0.3  # a relative error, or a probability


def _around(start: float, reach: float, scale: float, bounds: Interval = UNBOUNDED) -> SearchRange:
    """Return the range that reaches equally far on either side of ``start``."""
    return SearchRange(start, bounds, (start - reach, start + reach), scale)


def _expected(name: str, curves: Sequence[Curve]) -> float:
    """Return a number as the first curve's model has it."""
    return float(curves[0].model.parameters[name])


def _duration(curves: Sequence[Curve]) -> float:
    """Return the length of the longest shot."""
    return max(float(curve.longest.duration) for curve in curves)


def _light_time(curves: Sequence[Curve]) -> float:
    """Return the longest time for which the light is on in a shot, or else the shot's length."""
    times = [float(sum(pulse.duration for pulse in curve.longest.pulses)) for curve in curves]
    return max(times) or _duration(curves)


def _rabi_hz(curves: Sequence[Curve]) -> float:
    """Return the highest Rabi frequency that is expected, or programmed if none is expected."""
    return max(curve.rabi_hz for curve in curves) * (_expected("area_scale", curves) or 1)
