"""How far a running clock's laser strays, as a shot would meet it that is not in its cycle.

The closed loop of one protocol gives the variance of the laser's error r = y - x in its own shots.
Here y is the free laser, and x the servo's correction. For another shot, x is taken to be an
integrator's sum over the earlier cycles, plus a part that is constant within the shot. The means of
r over two windows a and b then have the covariance

    ν²·∫S_y(f)·Re[(H_a - X)·(H_b - X)*] df + constant,     X = g·H_last/(1 - (1 - g)·exp(2πif·c)),

for the gain g and the cycle's length c. Each H is the Fourier transform of a flat window, and
H_last that of the last cycle. The constant is set so that the protocol's own shots come out right.

White noise within the shot is left out of that. It is dephasing, with 1/t2 = π²ν²h₀.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...choice.servo_choice import ByServo, Goal, Outcome, servos_to_try
from ...clock.description import Clock
from ...clock.laser_noise import LaserNoise, coloured_density
from ...clock.servo_settings import Servo
from ...model.protocol import Protocol
from ...model.sequence import PulseSequence
from ...servo.aliases import MEDIUM
from ...servo.laser_checks import effective_time
from ...servo.linearisation import linearise, shot_starts
from ...servo.loop_equations import loop_equations
from ...servo.noise_shift import relative_error
from ...support.errors import InputError
from ...support.types import Array

# Only a fringe's height and slope are wanted, for which a probability may be off by this much.
_TOLERANCE = 1e-4
# The integrand is negligible outside these multiples of the cycle's rate. The grid between them has
# 100 frequencies in a decade.
_SLOWEST, _FASTEST, _FREQUENCIES = 1e-5, 1e4, 901


class Loop(NamedTuple):
    """A protocol's closed loop, under the servo that reaches a goal soonest.

    Attributes
    ----------
    cycle
        The seconds that its shots take, with their dead times.
    variances
        Those of each shot's phase error, in rad²: (shot,).
    noise_error
        The part of the noise's shift that counts as an uncertainty.
    """

    protocol: Protocol
    clock: Clock
    servo: Servo
    outcome: Outcome
    cycle: float
    variances: Array
    noise_error: float


def loop_of(protocol: Protocol, clock: Clock, goal: Goal, shift_load: float) -> Loop | None:
    """Return the loop, given its shift's uncertainty over the target, or None with no lock."""
    try:
        linear = linearise(protocol, clock.conditions | {"tolerance": _TOLERANCE})
    except InputError:
        return None
    servos = servos_to_try(clock.servo, goal)
    equations = loop_equations(clock, linear, accuracy=MEDIUM)
    by_servo = ByServo(equations, servos, goal)
    outcome = by_servo.best(shift_load)
    solution = by_servo.solution.of(outcome.servo)
    variances = -2 * np.log(solution.kept)
    servo, error = servos[outcome.servo], relative_error(solution)
    return Loop(protocol, clock, servo, outcome, equations.cycle, variances, error)


class Straying:
    """The laser's error for a shot in the middle of a loop's cycle.

    Attributes
    ----------
    variance
        That of the phase error in the loop's longest shots, in rad².
    ageing
        How fast the variance of r grows through the cycle, in Hz²/s.
    """

    def __init__(self, loop: Loop) -> None:
        self._clock = clock = loop.clock
        starts, cycle = shot_starts(loop.protocol, clock.dead_time)
        self._middle = (cycle - clock.dead_time) / 2
        log_f = np.linspace(math.log(_SLOWEST), math.log(_FASTEST), _FREQUENCIES)
        self._f = f = np.exp(log_f) / cycle
        self._df = f * (log_f[1] - log_f[0]) * clock.frequency_hz**2
        gain = loop.servo.gain
        last = self._windows(np.array([self._middle - cycle]), np.array([cycle]))[0]
        self._servo = gain * last / (1 - (1 - gain) * np.exp(1j * math.tau * f * cycle))

        sequences = [shot.sequence for shot in loop.protocol.shots]
        times = np.array([effective_time(sequence) for sequence in sequences])
        longest = times == times.max()
        self.variance = float(loop.variances[longest].mean())
        time, edges = float(times.max()), np.array([0, cycle - clock.dead_time])
        centres = starts + [sequence.duration / 2 for sequence in sequences]
        errors = self._windows(np.append(edges, centres[longest]), np.array([time]))
        first, final, *own = np.diag(self._covariance(clock.laser, errors, errors))
        self.ageing = float((final - first) / edges[1])
        in_shot = self.dephasing(clock.laser) / (2 * math.pi**2 * time)
        self._constant = self.variance / (math.tau * time) ** 2 - in_shot - float(np.mean(own))

    def dephasing(self, laser: LaserNoise) -> float:
        """Return the rate in 1/s that white noise adds to 1/t2."""
        return (math.pi * self._clock.frequency_hz) ** 2 * laser.white

    def covariances(self, sequence: PulseSequence, laser: LaserNoise) -> Array:
        """Return that in Hz² of a shot's mean r with each segment's, and last with itself."""
        edges = np.array(sequence.edges) + self._middle - sequence.duration / 2
        widths = np.diff(edges)
        time = effective_time(sequence)
        # The fringe follows r in the dark, or throughout a shot that has no dark time.
        dark = [not hasattr(segment, "area") for segment in sequence] * widths
        centres = edges[:-1] + widths / 2
        centre = np.average(centres, weights=dark if dark.any() else widths)
        windows = self._windows(np.append(centres, centre), np.append(widths, time))
        return np.asarray(self._covariance(laser, windows, windows[-1:])[:, 0] + self._constant)

    def _windows(self, centres: Array, widths: Array) -> Array:
        """Return H of flat windows: (window, frequency)."""
        delays = np.exp(-1j * math.tau * centres[:, None] * self._f)
        return np.asarray(delays * np.sinc(widths[:, None] * self._f))

    def _covariance(self, laser: LaserNoise, some: Array, others: Array) -> Array:
        """Return the module's integral: (some, other). White noise acts through x alone."""
        weights = coloured_density(laser, self._f) * self._df
        coloured = (some - self._servo) * weights @ (others - self._servo).conj().T
        return np.asarray(coloured.real + laser.white * np.abs(self._servo) ** 2 @ self._df)


def raised(laser: LaserNoise, name: str, change: float) -> LaserNoise:
    """Return a laser with one level, such as ``laser.flicker``, raised by ``change``."""
    level = name.removeprefix("laser.")
    changes: dict[str, Any] = {level: getattr(laser, level) + change}
    return replace(laser, **changes)
