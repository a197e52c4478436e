"""How far a running clock's laser strays, as a shot would meet it that is not in its cycle.

The closed loop of one protocol gives the variance of the laser's error r = y - x in its own shots.
Here y is the free laser, and x the servo's correction. For another shot, x is what the
integrators make of the loop's longest shots, plus a part that is constant within the shot. The
means of r over two windows a and b then have the covariance

    ν²·∫S_y(f)·Re[(H_a - X)·(H_b - X)*] df + constant,      X = H_own·K/(1 - 1/z + K).

Each H is the Fourier transform of a flat window, and H_own the mean of those shots'. The control K
and the delay 1/z are those of ``loop_equations``. The constant is set so that the protocol's own
shots come out right.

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
from ...model.sequence import Dark, PulseSequence
from ...servo.aliases import MEDIUM
from ...servo.laser_checks import effective_time, wandering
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
_ROUNDING = 1e-15  # keeps a harmonic of the cycle from dividing by 0
# A shot counts among the longest if it lasts this part of their time.
_AS_LONG = 0.9


class Loop(NamedTuple):
    """A protocol's closed loop, under the servo that reaches a goal soonest.

    Attributes
    ----------
    lock_hz, cycle
        A perfect laser's lock point, and the seconds that the shots take with their dead times.
    variances, rates
        Those of each shot's phase error in rad², and the radians of its fringe in a hertz: (shot,).
    noise_error
        The part of the noise's shift that counts as an uncertainty.
    """

    protocol: Protocol
    clock: Clock
    servo: Servo
    outcome: Outcome
    lock_hz: float
    cycle: float
    variances: Array
    rates: Array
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
    return Loop(
        protocol=protocol,
        clock=clock,
        servo=servos[outcome.servo],
        outcome=outcome,
        lock_hz=linear.shift_hz,
        cycle=equations.cycle,
        variances=-2 * np.log(solution.kept),
        rates=equations.slopes.rates,
        noise_error=relative_error(solution),
    )


class Straying:
    """The laser's error for a shot in the middle of a loop's cycle.

    Attributes
    ----------
    common
        The noise t·σ² in Hz²·s from the fringe's curve, as far as the longest shots share it.
    """

    def __init__(self, loop: Loop) -> None:
        self._clock = clock = loop.clock
        starts, cycle = shot_starts(loop.protocol, clock.dead_time)
        self._middle = (cycle - clock.dead_time) / 2
        log_f = np.linspace(math.log(_SLOWEST), math.log(_FASTEST), _FREQUENCIES)
        self._f = f = np.exp(log_f) / cycle
        self._df = f * (log_f[1] - log_f[0]) * clock.frequency_hz**2

        sequences = [shot.sequence for shot in loop.protocol.shots]
        times = np.array([effective_time(sequence) for sequence in sequences])
        longest, time = times >= _AS_LONG * times.max(), float(times.max())
        self._centres = (starts + [sequence.duration / 2 for sequence in sequences])[longest]
        self._own = self._windows(self._centres, np.array([time]))
        earlier = np.exp(1j * math.tau * f * cycle)
        control = earlier * (loop.servo.gain + loop.servo.drift_gain / (1 - earlier + _ROUNDING))
        self._servo = self._own.mean(axis=0) * control / (1 - earlier + control)
        own_hz2 = float(np.diag(self._covariance(clock.laser, self._own, self._own)).mean())
        variance, rate = float(loop.variances[longest].mean()), float(loop.rates[longest].mean())
        in_shot_hz2 = self.dephasing(clock.laser) / (math.pi * rate)
        self._constant = variance / rate**2 - in_shot_hz2 - own_hz2
        shared = self.shared(variance, sequences[times.argmax()])
        self.common = cycle * (math.sinh(shared) - shared) / rate**2

    def shared(self, variance: float, sequence: PulseSequence) -> float:
        """Return the part of the variance of a shot's phase, in rad², that the next shot shares."""
        slot = float(sequence.duration) + self._clock.dead_time
        return max(variance - wandering(self._clock, float(effective_time(sequence)), slot) ** 2, 0)

    def ageing(self, laser: LaserNoise) -> float:
        """Return how fast the variance of r grows through the cycle, in Hz²/s."""
        variances = np.diag(self._covariance(laser, self._own, self._own))
        return float(np.polyfit(self._centres, variances, 1)[0])

    def dephasing(self, laser: LaserNoise) -> float:
        """Return the rate in 1/s that white noise adds to 1/t2."""
        return (math.pi * self._clock.frequency_hz) ** 2 * laser.white

    def covariances(self, sequence: PulseSequence, laser: LaserNoise) -> Array:
        """Return that in Hz² of a shot's mean r with each segment's, and last with itself."""
        edges = np.array(sequence.edges) + self._middle - sequence.duration / 2
        widths = np.diff(edges)
        time = effective_time(sequence)
        # The fringe follows r in the dark, or throughout a shot that has no dark time.
        dark = widths * [isinstance(segment, Dark) for segment in sequence]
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
