"""Whether a measurement of a laser's noise reaches the frequencies that the Dick effect needs."""

from ..clock.description import Clock
from ..clock.laser_noise import coloured_density
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..protocols import ramsey
from ..servo.instability import dick_weights
from ..support import model_warnings, text

# The weights fall at least as 1/f² beyond the pulses' own rate, so these hold nearly all of them.
_HARMONICS = 2000
# A share of the Dick effect's variance that is 5% of the deviation.
_REAL_SHARE = 0.1


def warn_if_uncovered(noise: MeasuredNoise, clock: Clock) -> None:
    """Warn if much of the Dick effect comes from frequencies beyond either end of the data.

    It is that of Ramsey's method at the clock's timing, since a clock file names no protocol to
    run. An averaging time τ is taken to show the noise up to 1/(2τ).
    """
    if isinstance(noise.spectrum, tuple):
        low_hz, high_hz = noise.spectrum[0][0], noise.spectrum[-1][0]
        beyond = "the spectrum is held level"
    elif noise.deviations is not None:
        high_hz, low_hz = 0.5 / noise.deviations[[0, -1], 0]
        beyond = "the power laws are extrapolated"
    else:
        return
    tau, dark_time = clock.tau, clock.dark_time
    bare = Clock(
        frequency_hz=clock.frequency_hz, tau=tau, dark_time=dark_time, dead_time=clock.dead_time
    )
    protocol = ramsey(tau=tau, dark_time=dark_time)
    with model_warnings.held():
        harmonics_hz, weights = dick_weights(protocol, bare, _HARMONICS)
    terms = weights * (noise.white + coloured_density(noise, harmonics_hz))
    shares = terms / terms.sum()
    above, below = shares[harmonics_hz > high_hz].sum(), shares[harmonics_hz < low_hz].sum()
    if above > _REAL_SHARE:
        needed_hz = harmonics_hz[(shares.cumsum() >= 1 - _REAL_SHARE).argmax()]
        model_warnings.warn(
            f"The data end at {text.si(high_hz, 'Hz', 3)}, but {above:.0%} of this clock's Dick "
            f"variance comes from higher frequencies, where {beyond}. Measure the noise up to "
            f"{text.si(needed_hz, 'Hz', 2)}."
        )
    if below > _REAL_SHARE:
        needed_hz = harmonics_hz[(shares.cumsum() > _REAL_SHARE).argmax()]
        model_warnings.warn(
            f"The data begin at {text.si(low_hz, 'Hz', 3)}, but {below:.0%} of this clock's Dick "
            f"variance comes from lower frequencies, where {beyond}. Measure the noise down to "
            f"{text.si(needed_hz, 'Hz', 2)}."
        )
