"""What a predicted instability takes for granted about the laser, and whether that holds."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..clock.description import Clock
from ..clock.laser_noise import coloured_density
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..model.protocol import Protocol
from ..model.sequence import PulseSequence
from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values

# This share of a variance is 1% of a deviation.
_REAL_SHARE = 0.02
# Noise of this many radians lowers a fringe's mean slope by 12%, and hops begin soon after.
LINEAR_PHASE = 0.5


def check_coverage(
    rows: Sequence[Sequence[float]], harmonics_hz: Array, weights: Array, variance: float
) -> None:
    """Refuse a spectrum that begins above harmonics that matter; warn if it ends below some."""
    (low_hz, low_density), (high_hz, high_density) = rows[0], rows[-1]
    # Below its first row, a laser's spectrum may well rise as a random walk's does.
    below = weights * low_density * (low_hz / harmonics_hz) ** 2 * (harmonics_hz < low_hz * 0.999)
    if below.sum() > _REAL_SHARE * variance:
        needed = harmonics_hz[np.argmax(below.cumsum() > _REAL_SHARE * variance)]
        raise InputError(
            f"spectrum begins at {low_hz:g} Hz, but the Dick effect needs it down to the "
            f"cycle's harmonic at {needed:.3g} Hz."
        )
    above = high_density * weights * (harmonics_hz > high_hz * 1.001)
    if above.sum() > _REAL_SHARE * variance:
        needed = harmonics_hz[np.argmax(above.sum() - above.cumsum() <= _REAL_SHARE * variance)]
        model_warnings.warn(
            f"The laser's spectrum ends at {high_hz:g} Hz and is held level beyond, where "
            f"{above.sum() / variance:.0%} of the Dick effect's variance arises. Give rows up to "
            f"{needed:.2g} Hz, or describe the noise by white, flicker and random_walk.",
            topic="end of the spectrum",
        )


def warn_if_servo_outruns_spectrum(clock: Clock, slowest_hz: float) -> None:
    """Warn if a simulated servo passes on noise from below the first row of the spectrum."""
    rows = clock.laser.spectrum
    if isinstance(rows, tuple) and rows[0][0] > slowest_hz:
        model_warnings.warn(
            f"The laser's spectrum begins at {rows[0][0]:g} Hz and is held level below, but the "
            f"servo passes on noise down to {slowest_hz:.2g} Hz. Give rows that reach that low."
        )


def warn_if_extrapolated(clock: Clock, shot_time: float) -> None:
    """Warn if fitted power laws are used far from the averaging times that they were fitted to."""
    laser = clock.laser
    if isinstance(laser, MeasuredNoise) and laser.spectrum is None and laser.deviations is not None:
        shortest, longest = laser.deviations[[0, -1], 0]
        if not shortest / 4 <= shot_time <= 4 * longest:
            model_warnings.warn(
                f"The laser's noise was measured from {shortest:.3g} s to {longest:.3g} s, but the "
                f"Dick effect depends on it at the {shot_time:.3g} s of a shot and below, where "
                "the power laws are extrapolated. Measure it there.",
                topic="noise extrapolated",
            )


def wandering(clock: Clock, time: float, cycle: float) -> float:
    """Return the rms phase that the laser's noise adds to an interrogation, a cycle after the last.

    It is the square root of half the variance of the change in a shot's mean frequency.
    """
    log_f = np.linspace(math.log(1e-4 / cycle), math.log(1e3 / time), 4000)
    f = np.exp(log_f)
    passed = 2 * np.sin(np.pi * f * cycle) ** 2 * np.sinc(f * time) ** 2
    coloured = float((coloured_density(clock.laser, f) * passed * f).sum() * (log_f[1] - log_f[0]))
    return (
        math.tau * time * clock.frequency_hz * math.sqrt(clock.laser.white / (2 * time) + coloured)
    )


def warn_if_unlockable(protocol: Protocol, clock: Clock, cycle: float) -> None:
    """Warn if the laser moves too far across the fringe from one cycle to the next."""
    time = max(effective_time(shot.sequence) for shot in protocol.shots)
    noise = wandering(clock, time, cycle)
    phase = math.hypot(noise, math.tau * time * clock.laser.drift_hz_per_s * cycle)
    if phase <= LINEAR_PHASE:
        return
    advice = _unit_hint(clock, noise) or "Shorten the dark time, or use a quieter laser."
    model_warnings.warn(
        f"The laser moves the fringe by {phase:.2g} rad rms a shot, but the instability assumes "
        f"a servo that stays locked on the fringe's slope, within {LINEAR_PHASE} rad. {advice}",
        topic="laser too noisy",
    )


def warn_of_mistaken_unit(clock: Clock) -> None:
    """Warn if the laser is so noisy, at the clock's own timing, that its unit must be wrong."""
    noise = wandering(clock, clock.dark_time, 2 * (clock.dark_time + clock.dead_time))
    if hint := _unit_hint(clock, noise):
        model_warnings.warn(
            f"The laser moves the fringe by {noise:.2g} rad rms a shot. {hint}",
            topic="laser too noisy",
        )


def _unit_hint(clock: Clock, noise: float) -> str:
    """Return what mistake would give a phase noise of this many radians, or "" if none would."""
    advice = ""
    # Levels in Hz²/Hz are the square of the frequency too large. An Allan deviation in place
    # of a density is too large by about the frequency itself.
    if noise > 1e4 and isinstance(clock.laser, MeasuredNoise):
        advice = "Check the unit and the carrier of the file that the noise came from."
    elif noise > 1e-4 * clock.frequency_hz:
        advice = (
            "The noise may be in Hz²/Hz, but must be that of the fractional frequency, in 1/Hz: "
            f"divide it by frequency_hz² = {clock.frequency_hz**2:.3g}."
        )
    elif noise > 1e4:
        advice = (
            "The noise may be an Allan deviation σ, but must be a density of the fractional "
            "frequency: white is 2σ² at 1 s, and flicker is σ²/(2 ln 2)."
        )
    return advice


def effective_time(sequence: PulseSequence) -> Values:
    """Return one over the spacing of lock points: about T for Ramsey, or half of a lone pulse."""
    dark = sum(sequence.dark_times)
    lit = [pulse.duration for pulse in sequence.pulses if np.any(pulse.duration)] or [0.0]
    # Ramsey's own effective length. Composite pulses add less, so for them it is an upper bound.
    return np.where(dark > 0, dark + 4 / math.pi * reduce(np.minimum, lit), sum(lit) / 2)[()]
