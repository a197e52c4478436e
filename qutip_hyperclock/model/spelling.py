"""Writing protocols in the text notation, and segments as short labels."""

import math
from fractions import Fraction

import numpy as np

from ..support import text
from ..support.types import Values
from .sequence import Dark, Pulse, PulseSequence, Segment, dark_positions


def notation(sequence: PulseSequence, steps: list[Values], unit: Values | None) -> str:
    """Return the text that ``parse`` reads back, or "" if there is none.

    ``steps`` holds each segment's phase step, and ``unit`` is the dark time T if it is on record.
    """
    rates = [pulse.rabi_hz for pulse in sequence.pulses]
    if (
        any(np.any(segment.offset_hz) for segment in sequence)
        or any(map(np.ndim, [*steps, *(a for p in sequence.pulses for a in (p.area, p.phase))]))
        or not all(np.all(rate) and np.allclose(rate, rates[0], 1e-14, 0) for rate in rates)
    ):
        return ""
    if unit is None or not np.all(unit):
        times = [sequence[k].duration for k in dark_positions(sequence)]
        unit = times[0] if times else 0.0
        if any(np.any(time != unit) for time in times):
            return ""
    tokens = [
        _dark(segment.duration, unit) if isinstance(segment, Dark) else _pulse(segment, step)
        for segment, step in zip(sequence, steps, strict=True)
    ]
    return " ".join(tokens) if all(tokens) else ""


def _dark(duration: Values, unit: Values) -> str:
    """Return the multiple of T that gives ``duration``, or "" if it varies over a scan."""
    if np.all(duration == unit):
        return "T"
    share = float(np.ravel(duration / unit)[0])
    simple = Fraction(share).limit_denominator(1000)
    top, bottom = simple.numerator, simple.denominator
    if np.all(duration == unit * top / bottom):
        return f"{top if top != 1 else ''}T{f'/{bottom}' if bottom != 1 else ''}"
    near = [float(f"{share:.{digits}g}") for digits in range(1, 18)]
    near += [math.nextafter(share, 0), math.nextafter(share, math.inf)]
    return next((f"{value!r}T" for value in near if np.all(duration == unit * value)), "")


def _pulse(pulse: Pulse, step: float) -> str:
    phase = pulse.phase
    token = "<" * (pulse.direction < 0) + _degrees(pulse.area)
    if phase:
        token += "_" + _degrees(phase)
    if step:
        # The step is known only through the rounded sums phase ± step.
        token += "±" + _degrees(step, slack=math.ulp(abs(phase) + abs(step)) if phase else 0.0)
    return token


def _degrees(angle: float, slack: float = 0.0) -> str:
    """Return the shortest number of degrees that converts back to ``angle``."""
    near = math.degrees(angle)
    candidates = [float(f"{near:.{digits}g}") for digits in range(1, 18)]
    candidates += [math.nextafter(near, math.inf), math.nextafter(near, -math.inf)]
    best = next((c for c in candidates if abs(math.radians(c) - angle) <= slack), near)
    return repr(best).removesuffix(".0")


def describe(segment: Segment) -> str:
    """Return a short label for a segment, such as ``180°_90°`` or ``dark(2 s)``."""
    if isinstance(segment, Dark):
        words = f"dark({text.quantity(segment.duration, 's')})"
    else:
        angles = [segment.area, segment.phase] if np.any(segment.phase) else [segment.area]
        words = "<" * (segment.direction < 0) + "_".join(map(text.degrees, angles))
    offset = f"[{text.quantity(segment.offset_hz, 'Hz')}]" if np.any(segment.offset_hz) else ""
    return words + offset
