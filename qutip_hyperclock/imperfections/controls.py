"""Errors in the laser's phase and power that are the same in every shot."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.schedule import Imperfection, Schedule, Step
from ..support import checks


@dataclass(frozen=True)
class PhaseStepError(Imperfection):
    """Each programmed phase φ comes out as φ·(1 + relative) + offset; zero stays zero.

    Phases count as they are written, so 180° and -180° have opposite relative errors.

    Parameters
    ----------
    relative
        The fractional error of the phase modulator's scale.
    offset
        Radians added to every phase that is not zero.
    """

    relative: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            relative=checks.real("relative", self.relative, -1, 1),
            offset=checks.radians("offset", self.offset),
        )

    def _apply(self, schedule: Schedule) -> Schedule:
        return schedule.with_pulses(
            lambda s: replace(s, phase=s.phase and s.phase * (1 + self.relative) + self.offset)
        )


@dataclass(frozen=True)
class PhaseTransient(Imperfection):
    """A phase excursion at both edges of every pulse, as a switched modulator makes.

    A time t into a pulse of duration D, the phase is off by
    ``rising·exp(-t/time_constant) + falling·exp(-(D - t)/time_constant)``.

    Parameters
    ----------
    time_constant
        Seconds.
    rising, falling
        The excursion at the pulse's start and at its end, in radians.
    """

    time_constant: float
    rising: float = 0.0
    falling: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            time_constant=checks.seconds("time_constant", self.time_constant),
            rising=checks.real("rising", self.rising, -10, 10),
            falling=checks.real("falling", self.falling, -10, 10),
        )

    def _apply(self, schedule: Schedule) -> Schedule:
        return schedule.with_pulses(self._chirp)

    def _chirp(self, step: Step) -> Step:
        for size, edge, inwards in ((self.rising, 0.0, 1), (self.falling, step.duration, -1)):
            if size:
                knots = (edge + inwards * self.time_constant * k for k in _KNOTS)
                chirp = _Exponential(size, edge, self.time_constant)
                step = replace(step, chirps=(*step.chirps, chirp), knots=(*step.knots, *knots))
        return step


# In time constants. Past the last, the excursion is below rounding error and is set to zero.
_KNOTS = (1, 2, 4, 7, 12, 20, 37)


@dataclass(frozen=True)
class _Exponential:
    size: float
    edge: float
    time_constant: float

    def __call__(self, time: Any) -> Any:
        distance = np.abs(time - self.edge) / self.time_constant
        return self.size * np.exp(-distance) * (distance < _KNOTS[-1])


@dataclass(frozen=True)
class RabiImbalance(Imperfection):
    """The field after the first dark time is lower than the one before it.

    The full light shift follows the intensity. With ``full_light_shift_hz=0``, the
    residual shift is the same on both sides.

    Parameters
    ----------
    fraction
        η, in Ω_after = (1 - η)·Ω_before. A negative value raises the field.
    """

    fraction: float

    def __post_init__(self) -> None:
        checks.settle(self, fraction=checks.real("fraction", self.fraction, -1, 1))

    def _apply(self, schedule: Schedule) -> Schedule:
        return schedule.with_pulses(
            lambda s: replace(s, field=s.field * (1 - self.fraction)) if s.arm else s
        )
