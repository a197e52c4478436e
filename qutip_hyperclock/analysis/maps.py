"""The clock shift over light shift and pulse area."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..model.conditions import Keywords
from ..model.protocol import Protocol, phase_steps
from ..model.sequence import Dark, single_dark_time
from ..support import checks
from ..support.checks import Array
from .experiment import Values, keywords_except, takes_conditions
from .lock import clock_shift
from .signals import phase_shift


@dataclass(frozen=True)
class ShiftMap:
    """``shift_hz[i, j]`` is the shift at ``area_scale[i]`` and ``light_shift_hz[j]``."""

    light_shift_hz: Array
    area_scale: Array
    shift_hz: Array
    kind: str


@takes_conditions(keywords_except("detuning_hz"))
def shift_map(
    protocol: Protocol, *, kind: str = "lock", **conditions: Unpack[Keywords]
) -> ShiftMap:
    """Return the shift on the grid of two lists, ``light_shift_hz`` and ``area_scale``.

    ``kind`` is ``"lock"`` for the true lock point, or ``"estimate"`` for the paper's
    -Φ/(2πT) at δ = 0.
    """
    axes = {}
    for name, default in (("light_shift_hz", 0), ("area_scale", 1)):
        axes[name] = np.array(checks.reals(name, conditions.get(name, default)), ndmin=1)
        if axes[name].ndim != 1:
            raise ValueError(f"{name} has shape {axes[name].shape}, but must be a list.")
    grid = {**conditions, **axes, "area_scale": axes["area_scale"][:, None]}
    return ShiftMap(**axes, shift_hz=shift_of_kind(protocol, kind, grid), kind=kind)


def shift_of_kind(protocol: Protocol, kind: str, conditions: dict[str, Any]) -> Values:
    """Return the true lock point, or the paper's estimate of it."""
    if checks.choice("kind", kind, ("lock", "estimate")) == "lock":
        return clock_shift(protocol, **conditions)
    dark_time = single_dark_time(
        checks.instance("protocol", protocol, Protocol).sequence, "The estimate"
    )
    if not follows_phase_shift(protocol):
        raise ValueError(
            f"kind='estimate' does not apply to protocol={checks.shown(protocol.name)}: -Φ/(2πT) "
            "estimates the lock point only if the step is on a whole arm. Use kind='lock'."
        )
    return -phase_shift(protocol, **conditions) / (math.tau * dark_time)


def follows_phase_shift(protocol: Protocol) -> bool:
    """Return whether the error signal is proportional to sin(δT + Φ), as the paper's are."""
    steps = phase_steps(protocol)
    if (
        steps is None
        or len(protocol.sequence.dark_times) != 1
        or not protocol.sequence.dark_times[0]
    ):
        return False
    dark = [isinstance(segment, Dark) for segment in protocol.sequence].index(True)
    before, after = steps[:dark], steps[dark + 1 :]
    return all(arm and np.ptp(arm) < 1e-12 for arm in (before, after))
