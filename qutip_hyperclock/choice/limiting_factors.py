"""In words: what limits a protocol at its best timing, or what keeps it from the target."""

import math

from ..clock.description import other_systematics_hz
from ..servo.running_clock import TRUSTED_PHASE
from ..support import text
from .running_shifts import drift_uncertainties
from .timing_search import Assessment

# Where the Allan variance at the target is more than this many times that of a servo with no lag,
# the lag contributes more than all else.
_LAG_DOMINATES = 2
_TOO_FAR = f"past the {TRUSTED_PHASE:g} rad up to which a clock is predicted well"
# The probe's least uncertainty is this doubtful: 2% from its budget, and the rest from the timing.
_DOUBT = 0.05


def is_marginal(best: Assessment) -> bool:
    """Return whether the doubt in the probe's uncertainty decides if the target is reached."""
    outcome = best.outcome
    doubt = 2 * _DOUBT * best.shift_load**2  # in the square of the whole load
    return outcome.lock <= 1 and abs(outcome.uncertainty**2 - 1) < doubt


def limit_in_words(best: Assessment, target: float) -> str:
    """Return what limits or stops a protocol, and say so if it ``is_marginal``."""
    if best.outcome.reached:
        limit, otherwise = _what_limits(best), "out of"
    else:
        limit, otherwise = _what_prevents(best, target), "within"
    if is_marginal(best):
        return f"{limit}; this is marginal, and the target may be just {otherwise} reach"
    return limit


def _what_limits(best: Assessment) -> str:
    """Return the noise that sets the time to the target, and why no other setting lowers it."""
    reasons = {
        "uncertainty": f"since {best.main_input} makes any faster timing too uncertain",
        "drift": "since a faster setting would leave too much of the drift",
        "lock": "since the laser would not stay locked at a faster setting",
        "straying": f"since the shots of a faster setting would stray {_TOO_FAR}",
        "range": "at the longest interrogation allowed",
        "": "which no other setting lowers",
    }
    return f"{_main_noise(best)}, {reasons[best.held_by]}"


def _main_noise(best: Assessment) -> str:
    noise = best.loop.instability
    time = best.outcome.time
    deviation = best.loop.allan_deviation(max(time, float(noise.cycle_time)))
    if deviation**2 * time > _LAG_DOMINATES * noise.total**2:
        return "laser noise that the servo is too slow to remove"
    parts = {
        "projection noise": noise.projection_noise,
        "the Dick effect": noise.dick,
        "intensity noise": noise.intensity_noise,
        "detection noise": noise.detection_noise,
    }
    return max(parts, key=lambda name: float(parts[name]))


def _what_prevents(nearest: Assessment, target: float) -> str:
    """Return the limit that is broken even at the timing that comes nearest to keeping them all."""
    clock, outcome = nearest.clock, nearest.outcome
    other = other_systematics_hz(clock)[1] / clock.frequency_hz
    if other >= target:
        return f"the clock's other systematics alone are uncertain by {other:.2g}"
    if outcome.lock > 1 and not outcome.hops:
        return f"its shots stray {nearest.loop.phase_rms:.2g} rad rms, {_TOO_FAR}"
    if outcome.lock > 1:
        return (
            f"the laser would not stay locked, with {nearest.loop.phase_rms:.2g} rad rms, "
            f"for the {text.duration(outcome.time)} that it needs"
        )
    if math.isinf(outcome.uncertainty):
        return "its inputs are so uncertain that it may not lock"
    if outcome.drift > nearest.shift_load:
        drifts_hz = abs(nearest.running.solution.lags * drift_uncertainties(clock))
        drift = "the drift" if drifts_hz.argmax() == 0 else "the light shift's drift"
        return (
            f"{drift} leaves an uncertainty of {outcome.drift * target:.2g}, "
            f"and {outcome.uncertainty * target:.2g} in all"
        )
    main = "the other systematics" if other > nearest.shift_load * target else nearest.main_input
    return f"its uncertainty is {outcome.uncertainty * target:.3g} at best, mostly from {main}"
