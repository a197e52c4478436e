"""A measured scan, and the digits of an optical frequency that a float would lose."""

import math
from dataclasses import KW_ONLY, field
from decimal import Decimal
from numbers import Rational
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..model.quantities import Quantity, Whole, angle, declared, duration, field_for, frequency
from ..model.recipe import DARK_TIME
from ..support import checks, limits, model_warnings, text, units
from ..support.errors import InputError
from ..support.types import Array, Numbers

if TYPE_CHECKING:
    from ..model.quantities import _Checked

    Points: TypeAlias = _Checked[Array, Numbers]
    OptionalPoints: TypeAlias = _Checked[Array | None, Numbers | None]
else:
    Points, OptionalPoints = Numbers, Numbers | None

AXES = {
    "frequency_hz": frequency("Frequency", "The laser's frequency, on any axis."),
    "dark_time": DARK_TIME,
    "pulse_time": duration("Pulse time", "The duration of the first pulse.", zero=True),
    "phase": angle("Phase", "What is added to the pulses after the last dark time."),
}
"""What a scan may vary."""

ABSOLUTE_HZ = 1e10
"""Above this frequency a double no longer resolves a few microhertz."""
MOST_TRIALS = 10**15
"""A float still counts this many exactly."""

# Within these sizes, the squares in χ² neither overflow nor underflow.
_SMALLEST, _LARGEST = 1e-100, 1e100
_SIGNAL = Quantity("Signal", "", low=-_LARGEST, high=_LARGEST)
_ERRORS = Quantity("Standard error", "", low=0, high=_LARGEST)
_TRIALS = Quantity("Trials", "", low=1, high=MOST_TRIALS)
_REFERENCE = Quantity("Reference", "Hz", low=-limits.FREQUENCY_HZ, high=limits.FREQUENCY_HZ)

# A fraction that a spreadsheet has computed may lie this far outside 0 to 1.
_FRACTION_ROUNDING = 1e-9
HARMLESS_ROUNDING = 1e-6
"""Rounding x by less than this share of the scan's width is lost in the noise of any fit."""


@declared()
class Scan(text.Readable):
    """A signal that was measured against one setting of the sequence.

    Points may be in any order, and may repeat.

    Parameters
    ----------
    over
        What was varied. ``"frequency_hz"`` is the laser's frequency, on any axis.
        ``"dark_time"`` is T. ``"pulse_time"`` is the duration of the first pulse, at a fixed Rabi
        frequency; any other pulses stretch with it. ``"phase"`` is added to the pulses after the
        last dark time.
    x
        Its values, in Hz, seconds or radians. Give optical frequencies as ``Decimal`` or as text,
        since a float has already lost their millihertz.
    y
        The signal, in any unit. With ``trials``, it is the number or the fraction of them that
        gave the level, and is kept as the fraction. A signal of only 0 and 1 is single shots.
    errors
        The standard error of each ``y``, or one for all.
    trials
        The number of atoms or shots behind each ``y``, or one for all.
    reference_hz
        A whole number that has been subtracted from the frequencies. One is subtracted from any
        above 10 GHz, so that ``x`` keeps its precision.
    notes
        What ``read_scan`` took from the file, and what it skipped.

    Examples
    --------
    >>> scan = hc.measured.Scan("phase", [0.0, 1.0, 2.0], [98, 75, 31], trials=100)
    >>> scan.y
    array([0.98, 0.75, 0.31])
    """

    over: str
    x: Points = field()  # declared by its axis
    y: Points = field_for(_SIGNAL)
    _: KW_ONLY
    errors: OptionalPoints = field_for(_ERRORS, default=None)
    trials: OptionalPoints = field_for(_TRIALS, default=None)
    reference_hz: Whole = field_for(_REFERENCE, default=0)
    notes: tuple[str, ...] = ()

    __repr__ = text.Readable.__repr__  # in place of the dataclass's, which lists every point

    def __post_init__(self) -> None:
        axis = AXES[checks.choice("over", self.over, AXES)]
        x = axis.array("x", self.x)
        y = _SIGNAL.array("y", _flags_as_numbers(self.y))
        if x.ndim != 1 or x.shape != y.shape or not 2 <= x.size <= limits.TABLE_ROWS:
            raise InputError(
                f"x has shape {x.shape} and y has shape {y.shape}, but they must be lists of one "
                f"length, from 2 to {limits.TABLE_ROWS}."
            )
        span = int(_REFERENCE.low), int(_REFERENCE.high)
        reference = checks.integer("reference_hz", self.reference_hz, *span, unit="Hz")
        if axis.unit == "Hz" and np.abs(x).max() > ABSOLUTE_HZ:
            x, subtracted = _less_reference(self.x, x)
            reference += subtracted
        errors = trials = None
        if self.errors is not None:
            errors = _each("errors", _ERRORS.array("errors", self.errors), y)
        if self.trials is not None:
            trials = _each("trials", _TRIALS.array("trials", self.trials), y)
        elif errors is None and np.isin(y, (0, 1)).all():
            trials = np.ones(y.shape)
        if trials is not None:
            y = _fractions(y, trials)
        elif errors is not None and errors.min() < _SMALLEST:
            raise InputError(
                f"errors is 0 at x = {x[errors.argmin()]:g}, which would pin the fit to that "
                "point. If it came from counting, give trials= in place of errors=."
            )
        for name, array in {"x": x, "y": y, "errors": errors, "trials": trials}.items():
            if array is not None:
                checks.settle(self, **{name: checks.scan(name, array)})  # a read-only copy
        checks.settle(self, reference_hz=reference)

    def __len__(self) -> int:
        return len(self.x)

    def __str__(self) -> str:
        unit = AXES[self.over].unit or ""
        low, high = self.x.min(), self.x.max()
        digits = 4 + _shared_digits(low, high)
        ends = f"{text.si(low, unit, digits)} to {text.si(high, unit, digits)}"
        if self.reference_hz:
            ends += f" above {self.reference_hz} Hz"
        if self.trials is not None:
            noise = f"{self.trials.sum():.0f} trials in all"
        elif self.errors is not None:
            noise = "errors"
        else:
            noise = "no errors"
        return "\n".join(
            [f"{len(self)} points over {self.over}, {ends}, with {noise}", *self.notes]
        )


def exact(value: Any) -> Decimal:
    """Return a real number, or a frequency as text, with all the digits that it has."""
    if isinstance(value, Decimal):
        return value
    if isinstance(value, str):
        return checks.quantity("x", value, "Hz") or Decimal(0)
    if isinstance(value, Rational):
        return units.EXACT.divide(int(value.numerator), int(value.denominator))
    return Decimal.from_float(float(value))


def _shared_digits(low: float, high: float) -> int:
    """Return about how many leading digits the two ends of a scan have in common."""
    if low == high:
        return 0
    size = abs(high) or 1
    return max(math.ceil(math.log10(size / (high - low))), 0)


def _flags_as_numbers(given: object) -> object:
    """Return a list of True and False as 1 and 0, and anything else as it is."""
    if isinstance(given, np.ndarray | list | tuple):
        entries = np.array(given, object).flat
        if all(isinstance(entry, bool | np.bool_) for entry in entries):
            return np.array(given, float)
    return given


def _less_reference(given: object, rounded: Array) -> tuple[Array, int]:
    """Return frequencies less a round reference, subtracted exactly, and that reference.

    ``given`` holds them as the user gave them, and ``rounded`` as floats.
    """
    values = list(np.array(given, object))
    width = float(np.ptp(rounded))
    reference = round_number(exact(np.median(rounded)), width)
    resolution = float(np.spacing(np.abs(rounded).max()))
    if isinstance(values[0], float | np.floating) and resolution > HARMLESS_ROUNDING * width:
        model_warnings.warn(
            f"x holds floats, which resolve only {resolution:.2g} Hz at {rounded[0]:.4g} Hz. Give "
            "Decimal values, subtract a reference yourself, or read the file with read_scan."
        )
    return np.array([float(units.EXACT.subtract(exact(v), reference)) for v in values]), reference


def round_number(middle: Decimal, span: float) -> int:
    """Return a whole number of hertz near ``middle``, as round as the span allows."""
    unit: int = 10 ** max(math.floor(math.log10(span or 1)), 0)
    return round(units.EXACT.divide(middle, unit)) * unit


def _each(name: str, values: Array, y: Array) -> Array:
    """Return one value for each point, from as many or from one for all."""
    if values.shape not in ((), y.shape):
        raise InputError(f"{name} has shape {values.shape}, but y has shape {y.shape}.")
    return np.broadcast_to(values, y.shape)


def _fractions(y: Array, trials: Array) -> Array:
    """Return y as fractions of the trials. It holds counts if any is above 1."""
    if (trials % 1).any():
        raise InputError(
            f"trials holds {trials[(trials % 1).argmax()]}, but must be whole numbers."
        )
    counts = y.max() > 1 + _FRACTION_ROUNDING
    wrong = y < -_FRACTION_ROUNDING
    if counts:
        wrong |= (y % 1 > 0) | (y > trials)
    if wrong.any():
        k = wrong.argmax()
        raise InputError(
            f"y holds {y[k]:g} where trials is {trials[k]:g}, and its largest value is "
            f"{y.max():g}. With trials, y must be all counts from 0 to trials, or all fractions "
            "from 0 to 1."
        )
    if trials.max() > 1 and np.isin(y, (0, 1)).all() and y.any():
        model_warnings.warn(
            "y holds only 0 and 1, which are read as fractions of trials, and not counts."
        )
    return np.clip(y / trials if counts else y, 0, 1)
