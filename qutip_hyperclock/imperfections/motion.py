"""Thermal motion and heating of a trapped ion."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, replace
from typing import Self

import numpy as np

from ..model.points import Points
from ..model.quantities import (
    OptionalScanned,
    Quantity,
    Scanned,
    declared,
    field_for,
    frequency,
    number,
)
from ..model.schedule import Imperfection, PhononNumber, Schedule
from ..support import limits
from ..support.errors import InputError
from ..support.types import Array, Values
from . import sidebands

# An ion that gains more phonons than this in a shot has too little contrast left to be of use.
_USEFUL_PHONONS = 10
# mesolve follows every phonon number, and stays quick for one mode that starts with at most the
# first of these and gains at most the second.
_REFERENCE_PHONONS = 5.0
_REFERENCE_GAIN = 2.0


@declared()
class ThermalMotion(Imperfection):
    """One mode of motion, in which n phonons give Ω_n = Ω·exp(-η²/2)·L_n(η²).

    The phonon number starts thermal. At all times, in the light and in the dark, it jumps up
    at ``heating_rate·(n + 1)`` and down at ``heating_rate·n``. Give one for each mode.

    Only the carrier is driven, so the trap frequency must far exceed Ω. ``light_shift_hz`` does
    not depend on n. The pulses are not recalibrated: use ``area_scale`` for that.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.ThermalMotion(0.3)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")  # sin²(90°·exp(-η²/2))
    0.9952
    """

    lamb_dicke: Scanned = number(
        "Lamb-Dicke parameter η",
        "",
        "η, the size of the mode's ground state times the light's wave number along it.",
        low=0,
        high=1,
    )
    mean_phonons: Scanned = field_for(
        Quantity(
            "Mean phonon number",
            "",
            "The mean phonon number when the sequence begins.",
            low=0,
            high=limits.PHONONS,
            typical=10,
        ),
        default=0.0,
    )
    heating_rate: Scanned = number(
        "Heating rate", "1/s", "The phonons gained in a second.", low=0, high=1e12, default=0.0
    )
    _: KW_ONLY
    trap_frequency_hz: OptionalScanned = field_for(
        frequency(
            "Trap frequency",
            "The mode's frequency. The light shift of a ``Line`` follows n if the line is much "
            "nearer than this, and does not if it is much further. Left out, every line counts as "
            "near, with a ``ModelWarning`` if that matters.",
            low=1e-3,
        ),
        default=None,
    )

    _sizes = ("lamb_dicke",)

    def _longest_useful_time(self) -> float:
        rate = float(np.max(self.heating_rate))
        return _USEFUL_PHONONS / rate if rate else math.inf

    def _roughly(self) -> "ThermalMotion":
        return replace(self, heating_rate=0.0)

    def _for_reference(self, duration: float, kept: Sequence[Imperfection]) -> Self | None:
        if any(isinstance(other, ThermalMotion) for other in kept):
            return None
        return replace(
            self,
            mean_phonons=np.minimum(self.mean_phonons, _REFERENCE_PHONONS),
            heating_rate=np.minimum(self.heating_rate, _REFERENCE_GAIN / duration),
        )

    def _jumps(self) -> bool:
        return bool(np.any(self.lamb_dicke) and np.any(self.heating_rate))

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        pulses = [step for step in schedule.steps if step.lit]
        if not (np.any(self.lamb_dicke) and pulses):
            return schedule
        trap_hz = self.trap_frequency_hz
        carrier = sidebands.Carrier(self.lamb_dicke)
        on_lines: tuple[Callable[[Array], Array], ...]
        if trap_hz is None:
            on_lines = (carrier,) * len(schedule.lines)
        else:
            distances = (line.defect_hz / trap_hz for line in schedule.lines)
            on_lines = tuple(sidebands.WithSidebands(self.lamb_dicke, d) for d in distances)
        phonons = PhononNumber(carrier, self.mean_phonons, self.heating_rate, on_lines)
        # The ion is hottest in the last arm, whose middle stands for it.
        last_arm = next(step for step in pulses if step.arm == pulses[-1].arm)
        hottest = np.max(phonons.mean_at((last_arm.start + schedule.light_ends) / 2))
        if hottest > limits.PHONONS:
            raise InputError(
                f"heating_rate={np.max(self.heating_rate)} brings the mean phonon number to "
                f"{hottest:.4g}, past the limit of {limits.PHONONS}."
            )
        return replace(schedule, phonons=(*schedule.phonons, phonons))

    def _check(self, schedule: Schedule, points: Points) -> None:
        if not (np.any(self.lamb_dicke) and any(step.lit for step in schedule.steps)):
            return
        mean = self.mean_phonons + self.heating_rate * schedule.light_ends
        trap_hz = self.trap_frequency_hz
        if trap_hz is None:
            sidebands.warn_of_unknown_trap(schedule, self.lamb_dicke, mean)
        else:
            sidebands.warn_of_driven_sidebands(schedule, points, self.lamb_dicke, mean, trap_hz)
