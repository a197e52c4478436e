"""Errors in the laser's phase and power that are the same in every shot."""

import math
from dataclasses import replace

import numpy as np

from ..model.quantities import Scanned, angle, declared, field_for, number
from ..model.scans import magnitude
from ..model.schedule import Imperfection, Schedule, Step
from ..support import model_warnings
from ..support.types import Values

# Radians. A sum such as 0.1 + 0.2 - 0.3 is meant as zero, and misses it by less than this.
_ROUNDED_PHASE = 1e-12


@declared()
class PhaseStepError(Imperfection):
    """Each programmed phase φ comes out as φ·(1 + relative) + offset; zero stays zero.

    Phases count as they are written, as they do for a modulator that is driven in proportion
    to them. So 180° and -180° have opposite relative errors, and a phase of a whole turn or
    more gives a ``ModelWarning``.

    Examples
    --------
    >>> pulses = hc.parse("90 90_180", tau=0.01)
    >>> fault = hc.imperfections.PhaseStepError(relative=0.1)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")  # sin²(18°/2)
    0.0245
    """

    relative: Scanned = number(
        "Relative phase error",
        "",
        "The fractional error of the phase modulator's scale.",
        low=-1,
        high=1,
        default=0.0,
    )
    offset: Scanned = field_for(
        angle("Phase offset", "What is added to every phase that is not zero."), default=0.0
    )

    _sizes = ("relative", "offset")

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        return schedule.with_pulses(self._miss)

    def _miss(self, step: Step) -> Step:
        largest = np.max(np.abs(step.phase))
        if largest > math.tau - _ROUNDED_PHASE:
            model_warnings.warn(
                f"PhaseStepError acts on phases as they are written, so {math.degrees(largest):g}° "
                "has another error than the same phase less a whole turn. Write the phase that "
                "your modulator is really set to.",
                topic="phase of a whole turn",
            )
        stepped = magnitude(step.phase) > _ROUNDED_PHASE
        return replace(step, phase=step.phase * (1 + self.relative) + self.offset * stepped)


@declared()
class RabiImbalance(Imperfection):
    """The field after the first dark time is lower than the one before it.

    The full light shift follows the intensity. With ``full_light_shift_hz=0``, the
    residual shift is the same on both sides.

    Examples
    --------
    >>> pulses = hc.parse("90 T 90", tau=0.01, dark_time=1)
    >>> fault = hc.imperfections.RabiImbalance(0.1)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")  # sin²(171°/2)
    0.9938
    """

    fraction: Scanned = number(
        "Rabi imbalance",
        "",
        "η, in Ω_after = (1 - η)·Ω_before. A negative value raises the field.",
        low=-1,
        high=1,
    )

    _sizes = ("fraction",)

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        return schedule.with_pulses(
            lambda step: replace(step, field=step.field * (1 - self.fraction * step.after_dark))
        )
