"""Writing protocols in the text notation, and segments as short labels."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ..support import text
from ..support.checks import Numbers
from .sequence import Dark, Pulse, PulseSequence, Segment, dark_positions

if TYPE_CHECKING:
    from .protocol import Protocol


def phase_steps(protocol: "Protocol") -> list[Numbers] | None:
    """Return each segment's step if ``protocol`` has the form of Eq. 14, and otherwise None."""
    base, shots = protocol.sequence, protocol.shots
    if not shots:
        return [0.0] * len(base)
    if [(s.initial, s.loop) for s in shots] != [("g", 0)] * 2:
        return None
    if np.any(shots[0].weight != 1) or np.any(shots[1].weight != -1):
        return None
    up, down = (shot.sequence for shot in shots)
    if not _without_phases(base) == _without_phases(up) == _without_phases(down):
        return None
    phases = list(
        zip(*([getattr(s, "phase", 0.0) for s in q] for q in (base, up, down)), strict=True)
    )
    if any(np.any(abs(a + b - 2 * mid) > 1e-15 * (abs(a) + abs(b))) for mid, a, b in phases):
        return None
    return [(a - b) / 2 for _, a, b in phases]


def _without_phases(sequence: PulseSequence) -> list[Segment]:
    return [replace(s, phase=0.0) if isinstance(s, Pulse) else s for s in sequence]


def notation(protocol: "Protocol") -> str:
    """Return the text that ``parse`` reads back as ``protocol``, or "" if there is none."""
    steps, sequence = phase_steps(protocol), protocol.sequence
    rates = [pulse.rabi_hz for pulse in sequence.pulses]
    if (
        steps is None
        or any(np.any(segment.offset_hz) for segment in sequence)
        or any(map(np.ndim, [*steps, *(a for p in sequence.pulses for a in (p.area, p.phase))]))
        or not all(np.all(rate) and np.allclose(rate, rates[0], 1e-14, 0) for rate in rates)
    ):
        return ""
    unit = protocol._recipe.numbers.get("dark_time") if protocol._recipe else None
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


def _dark(duration: Numbers, unit: Numbers) -> str:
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
