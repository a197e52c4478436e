"""The closed loop, predicted: what the simulated servo gives, without simulating it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..analysis.experiment import values
from ..clock.description import Clock
from ..clock.servo_settings import Servo, overridden
from ..clock.timing import warn_of_other_intensity
from ..model.protocol import Protocol
from ..support import checks, model_warnings, text
from ..support.types import Array, Number, Numbers, Values
from . import allan
from .instability import Instability, predict_instability
from .laser_checks import LINEAR_PHASE
from .linearisation import linearise
from .loop_equations import FINE, LoopEquations, loop_equations


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop(text.Readable):
    """What a clock does once its servo has settled.

    Attributes
    ----------
    servo
        The servo's settings.
    instability
        The noise that is left at long times, for a servo with no lag on a straight fringe.
    drift_offset_hz
        The steady frequency offset that the laser's drift leaves.
    phase_rms
        How far a shot is from its place on the fringe, in radians rms.
    """

    servo: Servo
    instability: Instability
    drift_offset_hz: float
    phase_rms: float
    _spectrum: Array = field(repr=False)  # of the fractional frequency, on allan.frequencies

    def allan_deviation(self, times: Numbers) -> Values:
        """Return the fractional Allan deviation, at averaging times of one cycle or more.

        Parameters
        ----------
        times
            Averaging times in seconds.

        Returns
        -------
        float or array
            The deviation at each time, with the shape of ``times``.
        """
        cycle = float(self.instability.cycle_time)
        counts = checks.reals("times", times, cycle, unit="s") / cycle
        variances = allan.variance_weights(counts.ravel(), FINE.per_decade) @ self._spectrum
        return values(np.sqrt(variances).reshape(counts.shape))

    def time_to(self, target: Number) -> float:
        """Return the seconds of averaging that bring the fractional error to ``target``.

        Parameters
        ----------
        target
            A fractional Allan deviation, such as ``1e-18``.

        Returns
        -------
        float
            Seconds; infinite for a servo with no gain.
        """
        variance = checks.real("target", target, 1e-100, 1) ** 2
        if not self.servo.gain:
            return math.inf
        (cycles,) = allan.cycles_to_reach(self._spectrum[None], variance, FINE.per_decade)
        return float(cycles * self.instability.cycle_time)

    def __str__(self) -> str:
        times = self.instability.cycle_time * 10.0 ** np.arange(5)
        rows = [[text.si(t, "s", 3), f"{self.allan_deviation(t):.3g}"] for t in times]
        return (
            f"With a gain of {self.servo.gain:g}, the shots stray {self.phase_rms:.2g} rad rms, "
            f"and the drift leaves {text.si(self.drift_offset_hz, 'Hz', 3)}.\n"
            + text.table([["averaging time", "Allan deviation"], *rows])
        )


@model_warnings.once
def closed_loop(
    protocol: Protocol,
    clock: Clock,
    *,
    gain: Number | None = None,
    drift_gain: Number | None = None,
    step_gain: Number | None = None,
) -> ClosedLoop:
    """Predict the Allan deviation at any averaging time, and the offset that a drift leaves.

    This is what ``simulate`` measures, with the servo's lag included.

    Parameters
    ----------
    protocol, clock
        What is run, and on what.
    gain, drift_gain, step_gain
        As for ``Servo``. Those left out are the clock's own.

    Returns
    -------
    ClosedLoop
        The predicted Allan deviation, and the time to reach a target.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> print(f"{hc.stability.closed_loop(hr3, clock).allan_deviation(1e4):.1e}")
    3.3e-18
    """
    conditions = checks.instance("clock", clock, Clock).conditions
    servo = overridden(clock.servo, gain=gain, drift_gain=drift_gain, step_gain=step_gain)
    linear = linearise(protocol, conditions)
    warn_of_other_intensity(clock, protocol)
    equations = loop_equations(protocol, clock, linear)
    return predict_loop(equations, servo, predict_instability(protocol, clock, linear))


def predict_loop(equations: LoopEquations, servo: Servo, instability: Instability) -> ClosedLoop:
    """Solve a loop for one servo, and warn if that servo lets the shots stray too far."""
    solution = equations.solve([servo])
    phase = float(solution.phases[0])
    if phase > LINEAR_PHASE and servo.gain:
        model_warnings.warn(
            f"With gain={servo.gain:g}, the shots stray {phase:.2g} rad rms along the "
            f"fringe. Past {LINEAR_PHASE} rad the prediction loses accuracy, and the servo may "
            "hop between fringes. Change the gain, or shorten the dark time.",
            topic="laser too noisy",
        )
    offset_hz = float(solution.drift_offsets_hz[0])
    return ClosedLoop(servo, instability, offset_hz, phase, solution.spectra[0])
