"""Writing protocols in the text notation, and segments as short labels."""

import math
from fractions import Fraction

import numpy as np

from ..support import checks, text
from ..support.types import Values
from .sequence import Dark, Pulse, PulseSequence, Segment, dark_positions

# A part of the dark time is written as a fraction, up to this denominator.
_LARGEST_DENOMINATOR = 1000
# Seventeen significant digits tell any two floats apart.
_DIGITS = range(1, 18)


def notation(sequence: PulseSequence, steps: list[Values], unit: Values | None) -> str:
    """Return the text that ``parse`` reads back, or "" if there is none.

    ``steps`` holds each segment's phase step, and ``unit`` is the dark time T if it is on record.
    """
    if not _can_be_written(sequence, steps):
        return ""
    if unit is None or not np.all(unit):
        times = [sequence[k].duration for k in dark_positions(sequence)]
        unit = times[0] if times else 0.0
        if any(np.any(time != unit) for time in times):
            return ""
    tokens = []
    for segment, step in zip(sequence, steps, strict=True):
        if isinstance(segment, Dark):
            tokens.append(_dark(segment.duration, unit))
        else:
            tokens.append(_pulse(segment, float(step)))
    return " ".join(tokens) if all(tokens) else ""


def _can_be_written(sequence: PulseSequence, steps: list[Values]) -> bool:
    """Return whether there are no frequency steps, no scanned angles, and one Rabi frequency."""
    if any(np.any(segment.offset_hz) for segment in sequence):
        return False
    angles = [angle for pulse in sequence.pulses for angle in (pulse.area, pulse.phase)]
    if any(np.ndim(angle) for angle in [*angles, *steps]):
        return False
    rates = [pulse.rabi_hz for pulse in sequence.pulses]
    return all(
        np.all(rate) and np.allclose(rate, rates[0], rtol=checks.ROUNDING, atol=0) for rate in rates
    )


def _dark(duration: Values, unit: Values) -> str:
    """Return the multiple of T that gives ``duration``, or "" if it varies over a scan."""
    if np.all(duration == unit):
        return "T"
    share = float(np.ravel(duration / unit)[0])
    simple = Fraction(share).limit_denominator(_LARGEST_DENOMINATOR)
    top, bottom = simple.numerator, simple.denominator
    if np.all(duration == unit * top / bottom):
        multiple = "T" if top == 1 else f"{top}T"
        return multiple if bottom == 1 else f"{multiple}/{bottom}"
    near = [float(f"{share:.{digits}g}") for digits in _DIGITS]
    near += [math.nextafter(share, 0), math.nextafter(share, math.inf)]
    return next((f"{value!r}T" for value in near if np.all(duration == unit * value)), "")


def _pulse(pulse: Pulse, step: float) -> str:
    """Return the token of a pulse whose angles are single numbers."""
    phase = float(pulse.phase)
    token = _beam(pulse) + _degrees(float(pulse.area))
    if phase:
        token += "_" + _degrees(phase)
    if step:
        # The step is known only through the rounded sums phase ± step.
        token += "±" + _degrees(step, slack=math.ulp(abs(phase) + abs(step)) if phase else 0.0)
    return token


def _beam(pulse: Pulse) -> str:
    """Return the mark of a pulse that comes from the opposite direction, or "" for any other."""
    return "<" if pulse.direction < 0 else ""


def _degrees(angle: float, slack: float = 0.0) -> str:
    """Return the shortest number of degrees that converts back to ``angle``."""
    near = math.degrees(angle)
    candidates = [float(f"{near:.{digits}g}") for digits in _DIGITS]
    candidates += [math.nextafter(near, math.inf), math.nextafter(near, -math.inf)]
    best = next((c for c in candidates if abs(math.radians(c) - angle) <= slack), near)
    return repr(best).removesuffix(".0")


def describe(segment: Segment) -> str:
    """Return a short label for a segment, such as ``180°_90°`` or ``dark(2 s)``."""
    if isinstance(segment, Dark):
        words = f"dark({text.quantity(segment.duration, 's')})"
    else:
        words = _beam(segment) + text.degrees(segment.area)
        if np.any(segment.phase):
            words += "_" + text.degrees(segment.phase)
    if np.any(segment.offset_hz):
        words += f"[{text.quantity(segment.offset_hz, 'Hz')}]"
    return words
