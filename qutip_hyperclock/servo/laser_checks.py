"""What a predicted instability takes for granted about the laser, and whether that holds."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..analysis.experiment import values
from ..clock.description import Clock
from ..clock.laser_noise import coloured_density
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..model.protocol import Protocol
from ..model.sequence import PulseSequence
from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .linearisation import shot_starts

LINEAR_PHASE = 0.5
"""Noise of this many radians lowers a fringe's mean slope by 12%."""

_ADVICE = "Shorten the dark time, or use closed_loop, which allows for the curved fringe."

# A share of a variance that matters. It is 1% of the deviation.
REAL_SHARE = 0.02
# A spectrum covers a harmonic this near to its end, as it should if the end was rounded.
_END_MARGIN = 1e-3
# Fitted power laws are trusted for this factor beyond the averaging times that were measured.
_EXTRAPOLATION = 4
# No laser that anybody would try to lock wanders by this many radians in a shot.
_ABSURD_PHASE = 1e4
# Levels in Hz²/Hz make the phase too large by the clock's frequency. This is the least phase, in
# radians, that the laser would then really have.
_QUIETEST_PHASE = 1e-4
# The integrand of ``wandering`` is negligible below this part of the cycle rate, and above this
# many times 1/time.
_SLOWEST, _FASTEST = 1e-4, 1e3
_FREQUENCIES = 4000


def check_coverage(
    rows: Sequence[Sequence[float]], harmonics_hz: Array, weights: Array, variance: float
) -> None:
    """Refuse a spectrum that begins above harmonics that matter; warn if it ends below some.

    ``weights`` are those of the harmonics in the Dick sum, whose total is ``variance``.
    """
    low_hz, low_density = rows[0]
    high_hz, high_density = rows[-1]
    matters = REAL_SHARE * variance

    # Below its first row, a laser's spectrum may well rise as a random walk's does.
    rising = weights * low_density * (low_hz / harmonics_hz) ** 2
    below = np.where(harmonics_hz < low_hz * (1 - _END_MARGIN), rising, 0)
    if below.sum() > matters:
        needed = harmonics_hz[np.argmax(below.cumsum() > matters)]
        raise InputError(
            f"spectrum begins at {low_hz:g} Hz, but the Dick effect needs it down to the "
            f"cycle's harmonic at {needed:.3g} Hz."
        )

    above = np.where(harmonics_hz > high_hz * (1 + _END_MARGIN), high_density * weights, 0)
    if above.sum() > matters:
        needed = harmonics_hz[np.argmax(above.sum() - above.cumsum() <= matters)]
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
        if not shortest / _EXTRAPOLATION <= shot_time <= _EXTRAPOLATION * longest:
            model_warnings.warn(
                f"The laser's noise was measured from {shortest:.3g} s to {longest:.3g} s, but the "
                f"Dick effect depends on it at the {shot_time:.3g} s of a shot and below, where "
                "the power laws are extrapolated. Measure it there.",
                topic="noise extrapolated",
            )


def wandering(clock: Clock, time: float, cycle: float) -> float:
    """Return the rms phase that the laser's noise adds to an interrogation, a cycle after the last.

    It is 2πν·time·σ, where σ² is half the variance of the change in a shot's mean frequency:

        σ² = ∫S_y(f) · 2·sin²(πf·cycle) · sinc²(f·time) df,

    which for white noise is h₀/(2·time).
    """
    log_f = np.linspace(math.log(_SLOWEST / cycle), math.log(_FASTEST / time), _FREQUENCIES)
    f = np.exp(log_f)
    passed = 2 * np.sin(np.pi * f * cycle) ** 2 * np.sinc(f * time) ** 2
    coloured = float((coloured_density(clock.laser, f) * passed * f).sum() * (log_f[1] - log_f[0]))
    variance = clock.laser.white / (2 * time) + coloured
    return math.tau * time * clock.frequency_hz * math.sqrt(variance)


def two_shot_wandering(clock: Clock, dark_time: float) -> float:
    """Return ``wandering`` for a cycle of two shots with brief pulses, the simplest there is."""
    return wandering(clock, dark_time, 2 * (dark_time + clock.dead_time))


def warn_if_unlockable(protocol: Protocol, clock: Clock, cycle: float | None = None) -> None:
    """Warn if the laser moves too far across the fringe from one cycle to the next.

    By default a cycle is the protocol's shots, each with a dead time.
    """
    if cycle is None:
        _, cycle = shot_starts(protocol, clock.dead_time)
    time = max(float(effective_time(shot.sequence)) for shot in protocol.shots)
    noise = wandering(clock, time, cycle)
    phase = math.hypot(noise, math.tau * time * clock.laser.drift_hz_per_s * cycle)
    if phase <= LINEAR_PHASE:
        return
    advice = unit_hint(clock, noise) or _ADVICE
    model_warnings.warn(
        f"The laser moves the fringe by {phase:.2g} rad rms a shot, but the instability assumes "
        f"a servo that stays locked on the fringe's slope, within {LINEAR_PHASE} rad. {advice}",
        topic="laser too noisy",
    )


def warn_of_mistaken_unit(clock: Clock) -> None:
    """Warn if the laser is so noisy, at the clock's own timing, that its unit must be wrong."""
    noise = two_shot_wandering(clock, clock.dark_time)
    hint = unit_hint(clock, noise)
    if hint:
        model_warnings.warn(
            f"The laser moves the fringe by {noise:.2g} rad rms a shot. {hint}",
            topic="laser too noisy",
        )


def unit_hint(clock: Clock, noise: float) -> str:
    """Return what mistake would give a phase noise of this many radians, or "" if none would."""
    if noise > _ABSURD_PHASE and isinstance(clock.laser, MeasuredNoise):
        return "Check the unit and the carrier of the file that the noise came from."
    if noise > _QUIETEST_PHASE * clock.frequency_hz:
        return (
            "The noise may be in Hz²/Hz, but must be that of the fractional frequency, in 1/Hz: "
            f"divide it by frequency_hz² = {clock.frequency_hz**2:.3g}."
        )
    # An Allan deviation in place of a density makes the phase too large by about 1/√σ.
    if noise > _ABSURD_PHASE:
        return (
            "The noise may be an Allan deviation σ, but must be a density of the fractional "
            "frequency: white is 2σ² at 1 s, and flicker is σ²/(2 ln 2)."
        )
    return ""


def effective_time(sequence: PulseSequence) -> Values:
    """Return one over the spacing of lock points, in seconds.

    With a dark time it is Ramsey's T + 4τ/π, for the shortest pulse τ. Composite pulses add less,
    so for them it is an upper bound. With no dark time it is half of the pulses' length.
    """
    dark = sum(sequence.dark_times)
    lit = [pulse.duration for pulse in sequence.pulses if np.any(pulse.duration)]
    shortest = reduce(np.minimum, lit) if lit else 0.0
    return values(np.where(dark > 0, dark + 4 / math.pi * shortest, sum(lit) / 2))
