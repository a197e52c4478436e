"""The clock shift over light shift and pulse area."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..model.conditions import Conditions, Keywords
from ..model.protocol import Protocol, steps_whole_arms
from ..model.sequence import single_dark_time
from ..support import checks
from ..support.checks import Array
from ..support.errors import InputError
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
            raise InputError(f"{name} has shape {axes[name].shape}, but must be a list.")
    Conditions.read({**conditions, **dict.fromkeys(axes, 0)}).single_point()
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
        raise InputError(
            f"kind='estimate' does not apply to protocol={checks.shown(protocol.name)}: -Φ/(2πT) "
            "estimates the lock point only if the step is on a whole arm. Use kind='lock'."
        )
    return -phase_shift(protocol, **conditions) / (math.tau * dark_time)


def follows_phase_shift(protocol: Protocol) -> bool:
    """Return whether the error signal is proportional to sin(δT + Φ), as the paper's are."""
    return steps_whole_arms(protocol) and protocol.sequence.dark_times[0] > 0
