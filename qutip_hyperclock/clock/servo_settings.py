"""The settings of a clock's servo."""

from dataclasses import replace
from typing import Any, Literal

from ..model.quantities import OptionalSingle, Single, declared, number, settle_singles
from ..support import checks
from ..support.errors import InputError
from ..support.types import Number

# At a gain of 2 an integrator overshoots by as much as the error, and never settles.
_HIGHEST_GAIN = 1.99

Wiring = Literal["mixed", "separate"]
WIRINGS = "mixed", "separate"


@declared(eq=True, kw_only=True)
class Servo:
    """How a clock corrects its laser after each cycle of all of a protocol's shots.

    Parameters
    ----------
    wiring
        How the loops of an auto-balanced protocol are connected. ``"mixed"`` solves all error
        signals together for the errors of the frequency and of the step. With ``"separate"``,
        each integrator hears its own signal alone. For other protocols the two are the same.

    Examples
    --------
    >>> servo = hc.stability.Servo(gain=0.4, drift_gain=0.04)
    >>> hc.stability.Clock(frequency_hz=4e14, tau=0.03, dark_time=0.3, servo=servo).servo.gain
    0.4
    """

    gain: Single = number(
        "Gain",
        "",
        "The fraction of the measured frequency error that is corrected at once; below 2.",
        low=0,
        high=_HIGHEST_GAIN,
        default=0.2,
    )
    drift_gain: Single = number(
        "Drift gain",
        "",
        "The gain of a second integrator, which learns the laser's drift. In each cycle this "
        "fraction of the error is added to a correction that every later cycle repeats. About "
        "``gain**2 / 4`` settles fastest without overshoot.",
        low=0,
        default=0.0,
    )
    step_gain: OptionalSingle = number(
        "Step gain",
        "",
        "The gain of a loop that steers a phase or frequency step; by default, ``gain``.",
        low=0,
        high=_HIGHEST_GAIN,
        default=None,
    )
    wiring: Wiring = "mixed"

    def __post_init__(self) -> None:
        settle_singles(self)
        checks.settle(self, wiring=checks.word("wiring", self.wiring, WIRINGS))
        # The poles solve z² - (2 - gain - drift_gain) z + 1 - gain = 0, and must have |z| < 1.
        if self.drift_gain and not (self.gain and 2 * self.gain + self.drift_gain < 4):
            raise InputError(
                f"drift_gain={self.drift_gain} with gain={self.gain} makes the servo oscillate. "
                "It needs a gain above 0, and 2*gain + drift_gain below 4."
            )


def overridden(servo: Servo, **settings: Number | Wiring | None) -> Servo:
    """Return the servo with those of the settings that are given."""
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    return replace(servo, **given)
