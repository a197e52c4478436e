"""The phase steps of Eq. 14, by which the two shots of an error signal differ from its sequence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..support.types import Values
from .sequence import Pulse, PulseSequence, Segment, dark_positions

# The fraction by which the sums phase ± step may be rounded.
_ROUNDED_SUM = 1e-15
# Radians. Steps that differ by less than this are the same one, written on other phases.
_SAME_STEP = 1e-12


def with_steps(sequence: PulseSequence, steps: Sequence[float], sign: int) -> PulseSequence:
    """Return the sequence with sign·step added to each pulse, given a step for each segment."""
    return PulseSequence(
        replace(s, phase=s.phase + sign * step) if isinstance(s, Pulse) else s
        for s, step in zip(sequence, steps, strict=True)
    )


def steps_between(
    base: PulseSequence, up: PulseSequence, down: PulseSequence
) -> list[Values] | None:
    """Return the steps that ``up`` adds to ``base`` and ``down`` subtracts, if there are such."""
    if not _without_phases(base) == _without_phases(up) == _without_phases(down):
        return None
    steps: list[Values] = []
    for middle, high, low in zip(_phases(base), _phases(up), _phases(down), strict=True):
        if np.any(np.abs(high + low - 2 * middle) > _ROUNDED_SUM * (np.abs(high) + np.abs(low))):
            return None
        steps.append((high - low) / 2)
    return steps


def alike_in_each_arm(sequence: PulseSequence, steps: Sequence[Values]) -> bool:
    """Return whether there is one dark time, with pulses on each side that share their step."""
    darks = dark_positions(sequence)
    if len(darks) != 1:
        return False
    pulses = [k for k, segment in enumerate(sequence) if isinstance(segment, Pulse)]
    before = [steps[k] for k in pulses if k < darks[0]]
    after = [steps[k] for k in pulses if k > darks[0]]
    if not (before and after):
        return False
    return all(
        np.all(np.abs(step - arm[0]) < _SAME_STEP) for arm in (before, after) for step in arm
    )


def _phases(sequence: PulseSequence) -> list[Values]:
    return [s.phase if isinstance(s, Pulse) else 0.0 for s in sequence]


def _without_phases(sequence: PulseSequence) -> list[Segment]:
    return [replace(s, phase=0.0) if isinstance(s, Pulse) else s for s in sequence]
