"""Two Ramsey servos on a noisy laser, followed in time with none of the package's code."""

import numpy as np

NU = 4e14
STEP = 0.1  # seconds; every time of a shot is a whole number of these


def laser_hz(rng, runs, steps, white=0.0, flicker=0.0, random_walk=0.0):
    """The laser's mean frequency in each step: (run, step)."""
    y = rng.normal(0, np.sqrt(white / (2 * STEP)), (runs, steps))
    y += rng.normal(0, np.sqrt(2 * np.pi**2 * random_walk * STEP), (runs, steps)).cumsum(axis=1)
    if flicker:
        f = np.fft.rfftfreq(steps, STEP)[1:]
        images = np.abs(f + np.arange(-8, 9)[:, None] / STEP)  # all that a step's mean folds in
        density = (flicker / images * np.sinc(images * STEP) ** 2).sum(axis=0)
        amplitudes = np.sqrt(density * steps / (4 * STEP))
        parts = rng.normal(size=(2, runs, len(f)))
        y += np.fft.irfft(np.pad(amplitudes * (parts[0] + 1j * parts[1]), [(0, 0), (1, 0)]), steps)
    return NU * y


def corrections_hz(rng, laser, starts, dark, cycle, atoms, gain):
    """A servo's correction in each cycle: (run, cycle). Its times are in steps.

    Its two shots have instant pulses, and the phase steps ±90°.
    """
    phase = 2 * np.pi * STEP * np.pad(laser.cumsum(axis=1), [(0, 0), (1, 0)])
    rate = 2 * np.pi * STEP * dark
    x = np.zeros((len(laser), laser.shape[1] // cycle - 1))
    for n in range(x.shape[1] - 1):
        begins = n * cycle + np.array(starts)
        error = phase[:, begins + dark] - phase[:, begins] + rate * x[:, n, None]
        found = rng.binomial(atoms, (1 + np.sin(error) * [1, -1]) / 2) / atoms
        x[:, n + 1] = x[:, n] - gain * (found[:, 0] - found[:, 1]) / rate
    return x


def allan_deviation(y, counts):
    """The overlapping deviation over all runs, and its standard error: (count,)."""
    sums = np.pad(y.cumsum(axis=1), [(0, 0), (1, 0)])
    variances = np.array(
        [
            ((sums[:, 2 * m :] - 2 * sums[:, m:-m] + sums[:, : -2 * m]) ** 2).mean(axis=1)
            / (2 * m**2)
            for m in counts
        ]
    )
    deviation = np.sqrt(variances.mean(axis=1))
    return deviation, variances.std(axis=1, ddof=1) / np.sqrt(len(y)) / (2 * deviation)
