"""A protocol at its lock point under one servo, with the noise that each shot then meets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..clock.description import Clock
from ..clock.servo_settings import Servo
from ..support import model_warnings, text
from ..support.errors import InputError
from .laser_checks import unit_hint
from .linearisation import Linearisation
from .loop_equations import LoopEquations, Solution, loop_equations
from .noise_shift import ShotNoise, noise_shifts, shot_noises
from .sliced_shots import PREDICTED, Slicing

TRUSTED_PHASE = 1.0
"""Up to this phase error in radians rms, the predictions agree with ``simulate`` to about 10%."""

# A servo that hops more often than once in this many cycles spoils any useful run.
_CYCLES_PER_HOP = 1e5


@dataclass(frozen=True)
class RunningClock:
    """The loop's ``equations``, and their ``solution`` for one ``servo``.

    ``flat`` is as for ``loop_equations``, and ``slicing`` is that of the noise's shift.
    """

    linear: Linearisation
    equations: LoopEquations
    servo: Servo
    solution: Solution
    flat: bool = False
    slicing: Slicing = PREDICTED

    @cached_property
    def noises(self) -> list[ShotNoise]:
        """The noise in each shot. A servo with no gain has no lock point for it to move."""
        if not self.servo.gain:
            return []
        place = self.linear.protocol, self.linear.experiment, self.linear.point
        return shot_noises(self.equations, self.solution, *place, self.slicing)

    @cached_property
    def noise_shift_hz(self) -> float:
        """The shift that the noise causes, at the expected conditions."""
        linear = self.linear
        lock = linear.experiment, linear.point, linear.settled.unknowns
        return float(noise_shifts(self.equations.protocol, *lock, self.noises)[0])

    def at_level(self, name: str, level: float) -> "RunningClock":
        """Return the same clock under the same servo, with another level of the laser's noise."""
        clock = self.equations.clock
        changes: dict[str, Any] = {name: level}
        clock = replace(clock, laser=replace(clock.laser, **changes), servo=self.servo)
        accuracy = self.equations.accuracy
        equations = loop_equations(clock, self.linear, flat=self.flat, accuracy=accuracy)
        return replace(self, equations=equations, solution=equations.solve([self.servo]).of(0))

    def warn_if_inaccurate(self) -> None:
        """Warn if the servo lets the shots stray too far for the prediction."""
        if self.solution.phases > TRUSTED_PHASE:
            self._warn(f"past {TRUSTED_PHASE:g} rad the prediction loses accuracy")

    def warn_if_hopping(self, cycles: float = _CYCLES_PER_HOP) -> None:
        """Warn if the servo hops more often than once in so many cycles."""
        log_cycles = -float(self.solution.log_hop_rates)
        if log_cycles < math.log(cycles):
            between = text.si(math.exp(log_cycles) * self.equations.cycle, "s", 1)
            self._warn(f"the servo may hop between fringes about once in {between}")

    def _warn(self, trouble: str) -> None:
        phase = float(self.solution.phases)
        advice = unit_hint(self.equations.clock, phase)
        if self.servo.gain:  # nobody expects a free laser to stay put
            model_warnings.warn(
                f"With gain={self.servo.gain:g}, the shots stray {phase:.2g} rad rms along the "
                f"fringe, and {trouble}. {advice or 'Change the gain, or shorten the dark time.'}",
                topic="laser too noisy",
            )


def running_clock(clock: Clock, linear: Linearisation, *, flat: bool = False) -> RunningClock:
    """Solve the loop of a protocol that is already linearised, under the clock's own servo."""
    return under_own_servo(linear, loop_equations(clock, linear, flat=flat), flat=flat)


def under_own_servo(
    linear: Linearisation, equations: LoopEquations, *, flat: bool = False
) -> RunningClock:
    """Solve some equations at the gains of their clock's servo. Refuse loops that oscillate."""
    servo = equations.clock.servo
    running = RunningClock(linear, equations, servo, equations.solve([servo]).of(0), flat)
    if not running.solution.stable:
        raise InputError(
            f"wiring={servo.wiring!r} with gain={servo.gain:g} makes this protocol's loops "
            "oscillate, since each disturbs the other. Lower the gains, or use wiring='mixed'."
        )
    return running
