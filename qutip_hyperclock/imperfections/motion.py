"""Thermal motion and heating of a trapped ion."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..model.schedule import Counter, Imperfection, Schedule
from ..support import checks, limits
from ..support.checks import Numbers
from ..support.errors import InputError
from . import sidebands


@dataclass(frozen=True, eq=False)
class ThermalMotion(Imperfection):
    """One mode of motion, in which n phonons give Ω_n = Ω·exp(-η²/2)·L_n(η²).

    The phonon number starts thermal. At all times, in the light and in the dark, it jumps up
    at ``heating_rate·(n + 1)`` and down at ``heating_rate·n``. Give one for each mode.

    Only the carrier is driven, so the trap frequency must far exceed Ω. ``light_shift_hz`` does
    not depend on n. The pulses are not recalibrated: use ``area_scale`` for that.

    Parameters
    ----------
    lamb_dicke
        η.
    mean_phonons
        The mean phonon number when the sequence begins.
    heating_rate
        Phonons gained per second.
    trap_frequency_hz
        The mode's frequency. The light shift of a ``Line`` follows n if the line is much nearer
        than this, and does not if it is much further. Left out, every line counts as near, with a
        ``ModelWarning`` if that matters.

    Examples
    --------
    >>> pulses, fault = hc.parse("180", tau=0.01), hc.imperfections.ThermalMotion(0.3)
    >>> print(f"{hc.probability(pulses, imperfections=fault):.4f}")  # sin²(90°·exp(-η²/2))
    0.9952
    """

    lamb_dicke: Numbers
    mean_phonons: Numbers = 0.0
    heating_rate: Numbers = 0.0
    _: KW_ONLY
    trap_frequency_hz: Numbers | None = None

    def __post_init__(self) -> None:
        self._settle(
            lamb_dicke=checks.scan("lamb_dicke", self.lamb_dicke, 0, 1),
            mean_phonons=checks.scan("mean_phonons", self.mean_phonons, 0, limits.PHONONS),
            heating_rate=checks.scan("heating_rate", self.heating_rate, 0, 1e12),
        )
        if (trap := self.trap_frequency_hz) is not None:
            trap = checks.scan("trap_frequency_hz", trap, 1e-3, limits.FREQUENCY_HZ)
            self._settle(trap_frequency_hz=trap)

    def _jumps(self) -> bool:
        return bool(np.any(self.lamb_dicke) and np.any(self.heating_rate))

    def _apply(self, schedule: Schedule, deviate: Numbers) -> Schedule:
        pulses = [step for step in schedule.steps if step.lit]
        if not (np.any(self.lamb_dicke) and pulses):
            return schedule
        carrier, trap_hz = sidebands.Carrier(self.lamb_dicke), self.trap_frequency_hz
        on_lines = tuple(
            carrier
            if trap_hz is None
            else sidebands.WithSidebands(self.lamb_dicke, line.defect_hz / trap_hz)
            for line in schedule.lines
        )
        counter = Counter(carrier, self.mean_phonons, self.heating_rate, on_lines)
        last_arm = next(step for step in pulses if step.arm == pulses[-1].arm)
        hottest = np.max(counter.mean_at((last_arm.start + schedule.light_ends) / 2))
        if hottest > limits.PHONONS:
            raise InputError(
                f"heating_rate={np.max(self.heating_rate)} brings the mean phonon number to "
                f"{hottest:.4g}, past the limit of {limits.PHONONS}."
            )
        mean = counter.mean_at(schedule.light_ends)
        if trap_hz is None:
            sidebands.warn_of_unknown_trap(schedule, self.lamb_dicke, mean)
        else:
            sidebands.warn_of_driven_sidebands(schedule, self.lamb_dicke, mean, trap_hz)
        return replace(schedule, counters=(*schedule.counters, counter))
