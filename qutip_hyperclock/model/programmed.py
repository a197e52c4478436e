"""The schedule of a sequence as it is programmed, before any imperfection acts on it."""

import numpy as np

from ..support.types import Array, Values
from .lines import Neighbour
from .scans import Pick, divisor, magnitude
from .schedule import Schedule, Step
from .sequence import Pulse, PulseSequence, dark_positions

# Rabi frequencies that differ by this fraction differ by the rounding of area/duration alone.
_SAME_RATE = 4e-16


def programmed(
    sequence: PulseSequence, pick: Pick, rabi_exponent: float, lines: tuple[Neighbour, ...]
) -> Schedule:
    """Return the schedule of a sequence, in the cases that ``pick`` takes.

    Each segment becomes one step, and a pulse has Ω = area/duration. A dark time that follows
    light ends an arm. In a scan, it parts the arms in the cases where it lasts, and in those where
    no dark time does, since those are the limit of a sequence whose dark times all shrink.
    """
    segments = [segment._picked(pick) for segment in sequence] if sequence.shape else sequence
    darks = set(dark_positions(sequence))

    steps: list[Step] = []
    start: Values = 0.0
    rabi: Values = 0.0  # that of the latest pulse
    direction = next((pulse.direction for pulse in sequence.pulses), 1)
    arm = 0
    after_dark: bool | Array = False
    has_been_lit = False
    arm_has_light = False
    for k, segment in enumerate(segments):
        if isinstance(segment, Pulse):
            rabi = _rabi(segment, rabi)
            direction = segment.direction
            if np.count_nonzero(sequence[k].duration):  # in any case of the whole scan
                has_been_lit = arm_has_light = True
        elif k in darks and has_been_lit:
            if np.all(segment.duration):  # as is usual; a scan then needs no phase for each case
                after_dark = True
            else:
                total = sum(s.duration for s in segments if not isinstance(s, Pulse))
                after_dark = after_dark | (segment.duration > 0) | (total == 0)
            if arm_has_light:
                arm += 1
                arm_has_light = False
        step = Step(
            start=start,
            duration=segment.duration,
            lit=isinstance(segment, Pulse),
            arm=arm,
            rabi=rabi if isinstance(segment, Pulse) else 0.0,
            phase=segment.phase if isinstance(segment, Pulse) else 0.0,
            offset_hz=segment.offset_hz,
            rabi_exponent=rabi_exponent,
            line_couplings=(1.0,) * len(lines),
            direction=direction,
            after_dark=after_dark,
            is_dark_time=k in darks,
        )
        steps.append(step)
        start = start + segment.duration
    return Schedule(tuple(steps), np.ones(1), lines=lines)


def _rabi(pulse: Pulse, previous: Values) -> Values:
    """Return a pulse's Ω in rad/s, or the previous one if they differ by rounding alone.

    Engines then share their work between the two pulses.
    """
    rabi = pulse.area / divisor(pulse.duration)
    differs = magnitude(rabi - previous) > _SAME_RATE * rabi
    return rabi if np.count_nonzero(differs) else previous
