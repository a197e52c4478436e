"""Gaussian scatter of the intensity and of the atomic line, constant during a shot."""

from dataclasses import replace

import numpy as np

from ..model.quantities import Quantity, Scanned, declared, field_for, frequency
from ..model.schedule import Imperfection, Schedule
from ..support.types import Values

# A Gaussian intensity is then below zero with a probability of 1e-11, below the default tolerance.
_WIDEST = 0.15


def _relative_spread(label: str) -> Quantity:
    meaning = f"The standard deviation of I over its mean; at most {_WIDEST}."
    return Quantity(label, "", meaning, low=0, high=_WIDEST)


def _at_intensity(schedule: Schedule, change: Values) -> Schedule:
    """Return the schedule with the intensity of every pulse multiplied by 1 + ``change``."""
    intensity = np.maximum(1 + change, 0)
    return schedule.with_pulses(
        lambda step: replace(step, field=step.field * intensity**step.rabi_exponent)
    )


@declared()
class IntensityNoise(Imperfection):
    """The intensity I is Gaussian from shot to shot, and the same for all atoms in a shot.

    Ω follows I**rabi_exponent and the full light shift follows I, while the compensating
    step stays put. The lock point is the zero of the averaged signal. More atoms do not
    average this noise away, so it adds to the instability.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.IntensityNoise(0.1)
    >>> print(f"{hc.probability(pulses, imperfections=fault, rabi_exponent=1):.4f}")
    0.9759
    """

    sigma: Scanned = field_for(_relative_spread("Relative intensity noise"))

    _sizes = ("sigma",)
    _variable = "shot"

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        return _at_intensity(schedule, self.sigma * deviate)


@declared()
class IntensitySpread(Imperfection):
    """The intensity I is Gaussian over the atoms, with the same spread in every shot.

    Signals are those of ``IntensityNoise``, but nothing changes from one shot to the next.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.IntensitySpread(0.05)
    >>> print(f"{hc.probability(pulses, imperfections=fault, rabi_exponent=1):.4f}")
    0.9939
    """

    sigma: Scanned = field_for(_relative_spread("Relative intensity spread"))

    _sizes = ("sigma",)
    _variable = "atom"

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        return _at_intensity(schedule, self.sigma * deviate)


@declared()
class DetuningSpread(Imperfection):
    """The atomic line is Gaussian over the atoms, and each atom's stays put during a shot.

    A Ramsey fringe then fades as exp(-(T/T2*)²), with T2* = 1/(√2·π·sigma_hz). Unlike the
    decay of ``Decoherence``, an echo undoes this.

    Examples
    --------
    >>> ramsey = hc.protocols.ramsey(tau=1e-6, dark_time=1)
    >>> spread = hc.imperfections.DetuningSpread(0.1)
    >>> print(f"{hc.fringe_amplitude(ramsey, imperfections=spread):.4f}")  # exp(-2(πσT)²)
    0.8209
    """

    sigma_hz: Scanned = field_for(
        frequency("Spread of the line", "The standard deviation of the line's frequency.", low=0)
    )

    _sizes = ("sigma_hz",)
    _variable = "atom"

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        line_hz = self.sigma_hz * deviate
        steps = tuple(replace(s, offset_hz=s.offset_hz - line_hz) for s in schedule.steps)
        return replace(schedule, steps=steps)
