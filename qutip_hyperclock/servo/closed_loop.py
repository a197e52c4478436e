"""The closed loop, predicted: what the simulated servo gives, without simulating it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis.experiment import values
from ..clock.description import Clock
from ..clock.played import as_run
from ..clock.servo_settings import Servo, Wiring, overridden
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol
from ..support import checks, model_warnings, text
from ..support.types import Array, Number, Numbers, Values
from . import allan
from .instability import Instability, predict_instability
from .linearisation import linearise
from .running_clock import RunningClock, running_clock


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop(text.Readable):
    """What a clock does once its servo has settled.

    Attributes
    ----------
    servo
        The servo's gains and its wiring.
    instability
        The noise that is left at long times, for a servo with no lag on a straight fringe.
    drift_offset_hz
        The steady frequency offset that the laser's drift leaves.
    phase_rms
        How far a shot is from its place on the fringe, in radians rms.
    shift_hz
        The clock's mean offset. It is the lock point of a perfect laser, plus the noise's shift
        and the offsets of both drifts.
    noise_shift_hz
        The part of that which the noise causes: the laser's, and that of the servo's corrections.
    light_shift_drift_offset_hz
        How far the clock lags behind the lock point while the light shift drifts.
    hop_rate
        The expected hops to another fringe in a second. It is good to a factor of about 10.
    """

    servo: Servo
    instability: Instability
    drift_offset_hz: float
    phase_rms: float
    shift_hz: float
    noise_shift_hz: float
    light_shift_drift_offset_hz: float
    hop_rate: float
    _frequencies: Array = field(repr=False)  # u
    _spectrum: Array = field(repr=False)  # of the fractional frequency
    _wiring_matters: bool = field(repr=False)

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
        variances = allan.variance_weights(counts.ravel(), self._frequencies) @ self._spectrum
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
        (cycles,) = allan.Averaging(self._spectrum[None], self._frequencies).cycles_to(variance)
        return float(cycles * self.instability.cycle_time)

    def _statistics(self, times: Numbers) -> Array:
        """Return the Allan deviation, but no less than the 1/√t law, as ``time_to`` takes it."""
        cycle = float(self.instability.cycle_time)
        counts = checks.reals("times", times, cycle, unit="s") / cycle
        law = np.sqrt(self._spectrum[0] / (2 * counts))
        return np.asarray(np.maximum(self.allan_deviation(times), law))

    def __str__(self) -> str:
        times = self.instability.cycle_time * 10.0 ** np.arange(5)
        rows = [[text.si(t, "s", 3), f"{self.allan_deviation(t):.3g}"] for t in times]
        return f"{self._summary()}\n{text.table([['averaging time', 'Allan deviation'], *rows])}"

    def _summary(self) -> str:
        wiring = f" and {self.servo.wiring} wiring" if self._wiring_matters else ""
        causes = {
            "the noise": self.noise_shift_hz,
            "the laser's drift": self.drift_offset_hz,
            "the light shift's drift": self.light_shift_drift_offset_hz,
        }
        parts = [f"{text.si(hz, 'Hz', 3)} from {cause}" for cause, hz in causes.items() if hz]
        included = f", with {' and '.join(parts)}" if parts else ""
        return (
            f"With a gain of {self.servo.gain:g}{wiring}, the shots stray {self.phase_rms:.2g} rad "
            f"rms. The predicted mean offset is {text.si(self.shift_hz, 'Hz')}{included}."
        )


@model_warnings.once
def closed_loop(
    protocol: Protocol | str,
    clock: Clock,
    *,
    gain: Number | None = None,
    drift_gain: Number | None = None,
    step_gain: Number | None = None,
    wiring: Wiring | None = None,
) -> ClosedLoop:
    """Predict a running clock's mean offset, and its Allan deviation at any averaging time.

    This is what ``simulate`` measures, with the servo's lag included.

    Parameters
    ----------
    protocol, clock
        What is run, and on what. A protocol's name gets the clock's timing.
    gain, drift_gain, step_gain, wiring
        As for ``Servo``. Those left out are the clock's own.

    Returns
    -------
    ClosedLoop
        The mean offset and its causes, the Allan deviation, and the time to reach a target.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> print(f"{hc.stability.closed_loop(hr3, clock).allan_deviation(1e4):.1e}")
    3.3e-18
    """
    protocol = named(protocol, clock)
    checks.instance("clock", clock, Clock)
    gains = {"gain": gain, "drift_gain": drift_gain, "step_gain": step_gain}
    clock = replace(clock, servo=overridden(clock.servo, wiring=wiring, **gains))
    running, instability = start_clock(protocol, clock)
    return predict_loop(running, instability, running.noise_shift_hz)


def start_clock(protocol: Protocol, clock: Clock) -> tuple[RunningClock, Instability]:
    """Lock a protocol under the clock's servo, and warn of whatever puts a prediction in doubt."""
    linear = linearise(as_run(protocol, clock), clock.conditions)
    warn_of_other_intensity(clock, protocol)
    instability = predict_instability(clock, linear)
    running = running_clock(clock, linear)
    running.warn_if_hopping()
    running.warn_if_inaccurate()
    return running, instability


def predict_loop(running: RunningClock, instability: Instability, noise_hz: float) -> ClosedLoop:
    """Return what a user is told of a running clock, which the noise shifts by ``noise_hz``."""
    laser_hz, light_shift_hz = running.solution.drift_offsets_hz.tolist()
    hops = math.exp(running.solution.log_hop_rates) if running.servo.gain else math.inf
    return ClosedLoop(
        servo=running.servo,
        instability=instability,
        drift_offset_hz=laser_hz,
        phase_rms=float(running.solution.phases),
        shift_hz=running.linear.shift_hz + noise_hz + laser_hz + light_shift_hz,
        noise_shift_hz=noise_hz,
        light_shift_drift_offset_hz=light_shift_hz,
        hop_rate=hops / running.equations.cycle,
        _frequencies=running.equations.frequencies,
        _spectrum=running.solution.spectra,
        _wiring_matters=bool(running.equations.protocol.balance),
    )
