"""Fits of a flop and of a fringe on the Yb⁺ clock, whose ion heats and whose light has a rise time.

Each of ``TASKS`` makes 61 points of 100 seeded trials, fits them, and returns the fitted values
followed by their errors. The ideal ones fit an atom with no imperfections, to set the scale.
Run ``python benchmarks/fit_tasks.py`` for their processor times.
"""

import time
import warnings
from pathlib import Path

import numpy as np

import qutip_hyperclock as hc

CLOCK_FILE = Path(__file__).parent / "clocks" / "yb.toml"
TAU, DARK_TIME = 0.03, 0.36
POINTS, TRIALS = 61, 100
CONTRAST, OFFSET = 0.92, 0.03
LINEAR = ["contrast", "offset"]
MOTION = ["thermal_motion.mean_phonons", "thermal_motion.heating_rate"]


def fitted(sequence, over, x, excited, free, conditions):
    """Return the values and the errors from a fit to counts of the probabilities ``excited``."""
    counts = np.random.default_rng(1).binomial(TRIALS, OFFSET + CONTRAST * excited)
    scan = hc.measured.Scan(over, x, counts, trials=TRIALS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hc.ModelWarning)  # of rivals and of loose numbers
        result = hc.measured.fit(sequence, scan, free=[*free, *LINEAR], **conditions)
    return [*result.values.values(), *result.errors.values()]


def flop(free, conditions):
    """Fit five Rabi cycles, at a Rabi frequency 4% above the programmed one."""
    times = np.linspace(0, 20 * TAU, POINTS)
    pulses = hc.PulseSequence([hc.Pulse(times, np.pi / 2 * times / TAU)])
    excited = hc.probability(pulses, "g", "e", **conditions | {"area_scale": 1.04})
    return fitted(hc.parse("180", tau=TAU), "pulse_time", times, excited, free, conditions)


def fringe(free, conditions):
    """Fit five fringes of HR3, with the line at 0.7 Hz and a light shift of 0.3 Hz."""
    hr3 = hc.protocols.hr3(tau=TAU, dark_time=DARK_TIME)
    x = np.linspace(-6, 6, POINTS)
    truth = {"detuning_hz": x - 0.7, "light_shift_hz": 0.3}
    excited = hc.probability(hr3, "g", "e", **conditions | truth)
    return fitted(hr3, "frequency_hz", x, excited, free, conditions)


def ion():
    """Return the clock's conditions."""
    return hc.stability.load_clock(CLOCK_FILE).conditions


def ideal_flop():
    """Fit the Rabi frequency of an ideal atom."""
    return flop(["rabi_hz"], {})


def ion_flop():
    """Fit the Rabi frequency, with the imperfections known."""
    return flop(["rabi_hz"], ion())


def ion_flop_with_phonons():
    """Fit the Rabi frequency and the mean phonon number."""
    return flop(["rabi_hz", MOTION[0]], ion())


def ion_flop_with_heating():
    """Fit the Rabi frequency, the mean phonon number and the heating rate."""
    return flop(["rabi_hz", *MOTION], ion())


def ideal_fringe():
    """Fit the line and the light shift of an ideal atom."""
    return fringe(["line_hz", "light_shift_hz"], {})


def ion_fringe():
    """Fit the line and the light shift, with the imperfections known."""
    return fringe(["line_hz", "light_shift_hz"], ion())


def ion_fringe_with_heating():
    """Fit the line, the light shift and the heating rate."""
    return fringe(["line_hz", "light_shift_hz", MOTION[1]], ion())


TASKS = {
    "fit of a flop, ideal": ideal_flop,
    "fit of a flop, Yb+": ion_flop,
    "fit of a flop, Yb+, phonons free": ion_flop_with_phonons,
    "fit of a flop, Yb+, phonons and heating free": ion_flop_with_heating,
    "fit of a fringe, ideal": ideal_fringe,
    "fit of a fringe, Yb+": ion_fringe,
    "fit of a fringe, Yb+, heating free": ion_fringe_with_heating,
}

if __name__ == "__main__":
    ideal_flop()  # so that no task pays for the imports
    for label, task in TASKS.items():
        began = time.process_time()
        numbers = task()
        print(f"{label:46}{time.process_time() - began:7.2f} s", np.round(numbers, 7), flush=True)
