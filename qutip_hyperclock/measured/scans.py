"""A measured scan, from arrays or from a file."""

import math
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from numbers import Rational
from typing import Any

import numpy as np

from ..model.quantities import angle, duration, frequency
from ..model.recipe import DARK_TIME
from ..support import checks, limits, model_warnings, text, units
from ..support.errors import InputError
from ..support.types import Array, Numbers

AXES = {
    "frequency_hz": frequency("Frequency", "The laser's frequency, on any axis."),
    "dark_time": DARK_TIME,
    "pulse_time": duration("Pulse time", "The duration of the first pulse.", zero=True),
    "phase": angle("Phase", "What is added to the pulses after the last dark time."),
}
"""What a scan may vary."""

ABSOLUTE_HZ = 1e10
"""Above this frequency a double no longer resolves a few microhertz."""


@dataclass(frozen=True, eq=False, repr=False)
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
    x: Numbers
    y: Numbers
    _: KW_ONLY
    errors: Numbers | None = None
    trials: Numbers | None = None
    reference_hz: int = 0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        axis = AXES[checks.choice("over", self.over, AXES)]
        x = axis.array("x", self.x)
        flags = isinstance(self.y, np.ndarray | list | tuple) and all(
            isinstance(value, bool | np.bool_) for value in np.ravel(np.array(self.y, object))
        )
        y = checks.reals("y", np.array(self.y, float) if flags else self.y, -1e100, 1e100)
        if x.ndim != 1 or x.shape != y.shape or not 2 <= x.size <= limits.TABLE_ROWS:
            raise InputError(
                f"x has shape {x.shape} and y has shape {y.shape}, but they must be lists of one "
                f"length, from 2 to {limits.TABLE_ROWS}."
            )
        reference = checks.integer("reference_hz", self.reference_hz, -(10**18), 10**18, unit="Hz")
        if axis.unit == "Hz" and np.abs(x).max() > ABSOLUTE_HZ:
            x, more = _less_reference(self.x, x)
            reference += more
        errors, trials = self.errors, self.trials
        if errors is not None:
            errors = _each("errors", checks.reals("errors", errors, 0, 1e100), y)
        elif trials is None and np.isin(y, (0, 1)).all():
            trials = 1
        if trials is not None:
            trials = _each("trials", checks.reals("trials", trials, 1, 1e15), y)
            y = _fractions(y, trials)
        elif errors is not None and errors.min() < 1e-100:
            raise InputError(
                f"errors is 0 at x = {x[errors.argmin()]:g}, which would pin the fit to that "
                "point. If it came from counting, give trials= in place of errors=."
            )
        arrays = {"x": x, "y": y, "errors": errors, "trials": trials}
        checks.settle(
            self,
            **{k: a if a is None else checks.scan(k, a) for k, a in arrays.items()},
            reference_hz=reference,
        )

    def __len__(self) -> int:
        return len(self.x)

    def __str__(self) -> str:
        unit, (low, high) = AXES[self.over].unit or "", (self.x.min(), self.x.max())
        digits = 4 + max(
            math.ceil(math.log10((abs(high) or 1) / ((high - low) or abs(high) or 1))), 0
        )
        ends = " to ".join(text.si(end, unit, digits) for end in (low, high))
        if self.reference_hz:
            ends += f" above {self.reference_hz} Hz"
        if self.trials is not None:
            noise = f"{self.trials.sum():.0f} trials in all"
        else:
            noise = "no errors" if self.errors is None else "errors"
        return "\n".join(
            [f"{len(self)} points over {self.over}, {ends}, with {noise}", *self.notes]
        )


def exact(value: Any) -> Decimal:
    """Return a real number with all the digits that it has."""
    if isinstance(value, str):
        return checks.quantity("x", value, "Hz") or Decimal(0)
    if isinstance(value, Rational):
        return units.EXACT.divide(int(value.numerator), int(value.denominator))
    return value if isinstance(value, Decimal) else Decimal.from_float(float(value))


def _less_reference(given: Any, rounded: Array) -> tuple[Array, int]:
    values = list(np.array(given, object))
    reference = round_number(exact(np.median(rounded)), float(np.ptp(rounded)))
    resolution = float(np.spacing(np.abs(rounded).max()))
    if isinstance(values[0], float | np.floating) and resolution > 1e-6 * np.ptp(rounded):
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
    if values.shape not in ((), y.shape):
        raise InputError(f"{name} has shape {values.shape}, but y has shape {y.shape}.")
    return np.broadcast_to(values, y.shape)


def _fractions(y: Array, trials: Array) -> Array:
    if (trials % 1).any():
        raise InputError(
            f"trials holds {trials[(trials % 1).argmax()]}, but must be whole numbers."
        )
    counts = y.max() > 1 + 1e-9
    if (wrong := (y < -1e-9) | (counts & ((y % 1 > 0) | (y > trials)))).any():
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
