"""In words: what limits a protocol at its best timing, or what keeps it from the target."""

import math

from .timing_screen import DRIFT, LOCK, tightest
from .timing_search import Assessment

# Where the Allan variance at the target is more than this many times that of a servo with no lag,
# the lag contributes more than all else.
_LAG_DOMINATES = 2


def what_limits(best: Assessment) -> str:
    """Return the noise that sets the time to the target, and why no other timing lowers it."""
    reasons = {
        "uncertainty": f"since {best.main_input} makes any faster timing too uncertain",
        "drift": "since a longer cycle would leave too much of the drift",
        "lock": "since the laser would not stay locked at a faster setting",
        "range": "at the longest interrogation allowed",
        "": "which no other timing lowers",
    }
    return f"{_main_noise(best)}, {reasons[best.held_by]}"


def _main_noise(best: Assessment) -> str:
    noise = best.loop.instability
    deviation = best.loop.allan_deviation(max(best.time, float(noise.cycle_time)))
    if deviation**2 * best.time > _LAG_DOMINATES * noise.total**2:
        return "laser noise that the servo is too slow to remove"
    parts = {
        "projection noise": noise.projection_noise,
        "the Dick effect": noise.dick,
        "intensity noise": noise.intensity_noise,
        "detection noise": noise.detection_noise,
    }
    return max(parts, key=lambda name: float(parts[name]))


def what_prevents(nearest: Assessment) -> str:
    """Return the limit that is broken even at the timing that comes nearest to keeping them all."""
    frequency_hz = nearest.clock.frequency_hz
    if nearest.loads[LOCK] > 1:
        return f"the laser would not stay locked, with {nearest.loop.phase_rms:.2g} rad rms at best"
    if tightest(nearest.loads) == DRIFT:
        laser_hz = abs(nearest.loop.drift_offset_hz)
        light_shift_hz = abs(nearest.loop.light_shift_drift_offset_hz)
        if light_shift_hz > laser_hz:
            return (
                f"the light shift's drift leaves an offset of {light_shift_hz / frequency_hz:.2g}"
            )
        advice = "" if nearest.clock.servo.drift_gain else "; give the servo a drift_gain"
        return f"the drift leaves an offset of {laser_hz / frequency_hz:.2g}{advice}"
    if math.isinf(nearest.uncertainty_hz):
        return "its inputs are so uncertain that it may not lock"
    least = nearest.uncertainty_hz / frequency_hz
    return f"its uncertainty is {least:.2g} at best, mostly from {nearest.main_input}"
