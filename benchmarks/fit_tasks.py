"""Fits of a flop and of a fringe on the Yb⁺ clock, whose ion heats and whose light has a rise time.

Each task fits 61 points of 100 seeded trials, and returns the fitted values followed by their
errors. The ideal ones fit an atom with no imperfections, to set the scale. Run
``python benchmarks/fit_tasks.py`` for their processor times.
"""

import time
import warnings
from pathlib import Path

import numpy as np

import qutip_hyperclock as hc

ION = hc.stability.load_clock(Path(__file__).parent / "clocks" / "yb.toml").conditions
TAU, DARK_TIME = 0.03, 0.36
POINTS, TRIALS = 61, 100
CONTRAST, OFFSET = 0.92, 0.03
PHONONS, HEATING = "thermal_motion.mean_phonons", "thermal_motion.heating_rate"


def counted(over, x, excited):
    """Return a scan with seeded counts of the probabilities ``excited``."""
    counts = np.random.default_rng(1).binomial(TRIALS, OFFSET + CONTRAST * excited)
    return hc.measured.Scan(over, x, counts, trials=TRIALS)


def flop(conditions):
    """Return a pulse and five of its Rabi cycles, 4% faster than they were programmed."""
    times = np.linspace(0, 20 * TAU, POINTS)
    pulses = hc.PulseSequence([hc.Pulse(times, np.pi / 2 * times / TAU)])
    excited = hc.probability(pulses, "g", "e", **conditions | {"area_scale": 1.04})
    return hc.parse("180", tau=TAU), counted("pulse_time", times, excited)


def fringe(conditions):
    """Return HR3 and five of its fringes, with the line at 0.7 Hz and a light shift of 0.3 Hz."""
    hr3 = hc.protocols.hr3(tau=TAU, dark_time=DARK_TIME)
    x = np.linspace(-6, 6, POINTS)
    truth = {"detuning_hz": x - 0.7, "light_shift_hz": 0.3}
    excited = hc.probability(hr3, "g", "e", **conditions | truth)
    return hr3, counted("frequency_hz", x, excited)


def task(measure, conditions, *free):
    """Make the data now, and return a function that fits them, with the contrast and the offset."""
    sequence, scan = measure(conditions)

    def fit():
        names = [*free, "contrast", "offset"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hc.ModelWarning)  # of rivals and of loose numbers
            result = hc.measured.fit(sequence, scan, free=names, **conditions)
        return [*result.values.values(), *result.errors.values()]

    return fit


TASKS = {
    "fit of a flop, ideal": task(flop, {}, "rabi_hz"),
    "fit of a flop, Yb+": task(flop, ION, "rabi_hz"),
    "fit of a fringe, ideal": task(fringe, {}, "line_hz", "light_shift_hz"),
    "fit of a fringe, Yb+": task(fringe, ION, "line_hz", "light_shift_hz"),
    "fit of a fringe, Yb+, heating free": task(fringe, ION, "line_hz", "light_shift_hz", HEATING),
}
# These are apart, since a version that sweeps the whole model needs over ten minutes for one.
LONG_TASKS = {
    "fit of a flop, Yb+, phonons free": task(flop, ION, "rabi_hz", PHONONS),
    "fit of a flop, Yb+, phonons and heating free": task(flop, ION, "rabi_hz", PHONONS, HEATING),
}

if __name__ == "__main__":
    TASKS["fit of a fringe, ideal"]()  # so that no task pays for the imports
    for label, fit in (TASKS | LONG_TASKS).items():
        began = time.process_time()
        numbers = " ".join(f"{number:.7f}" for number in fit())
        print(f"{label:46}{time.process_time() - began:7.2f} s  {numbers}", flush=True)
