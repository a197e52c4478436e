"""The predicted closed loop, against closed forms and against the simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DECAY, PAPER, close, named
from scipy.linalg import toeplitz

import qutip_hyperclock as hc
from qutip_hyperclock.imperfections import IntensityNoise
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    Servo,
    closed_loop,
    example_clock,
    simulate,
)

CLOCK = Clock(frequency_hz=1e15, dead_time=1.5, atoms=10**4, **PAPER)
SHARP = hc.protocols.ramsey(tau=1e-9, dark_time=1)


@pytest.mark.parametrize("gain", [0.01, 0.3, 1, 1.7])
def test_an_integrator_on_white_noise(gain):
    """The correction is an autoregressive series, whose covariance falls as (1 - gain)^lag."""
    loop, counts = closed_loop(SHARP, replace(CLOCK, atoms=10**9), gain=gain), [1, 2, 7, 50, 1000]
    variance = gain / (2 - gain) / (2 * 10**9 * (2 * np.pi * 1e15) ** 2)
    expected = []
    for m in counts:
        signs = np.repeat([1, -1], m) / m
        expected.append(variance / 2 * signs @ toeplitz((1 - gain) ** np.arange(2 * m)) @ signs)
    close(loop.allan_deviation(5.00000002 * np.array(counts)), np.sqrt(expected), rtol=2e-3)
    close(loop.allan_deviation(1e12), loop.instability.total / 1e6, rtol=1e-3)
    close(loop.time_to(1e-24), (loop.instability.total / 1e-24) ** 2, rtol=2e-3)


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        ({"white": 1e-36}, lambda t: 1e-36 / (2 * t)),
        ({"flicker": 1e-36}, lambda t: 2 * np.log(2) * 1e-36 + 0 * t),
        ({"random_walk": 1e-42}, lambda t: 2 * np.pi**2 / 3 * 1e-42 * t),
    ],
)
def test_with_no_gain_it_is_the_textbook_laser(noise, variance):
    loop = closed_loop(SHARP, replace(CLOCK, laser=LaserNoise(**noise)), gain=0)
    times = loop.instability.cycle_time * np.array([1, 2, 30, 1000])
    close(loop.allan_deviation(times), np.sqrt(variance(times)), rtol=2e-3)
    assert loop.time_to(1e-10) == np.inf


ION = {"atoms": 1, "laser": LaserNoise(flicker=1e-34)}
CASES = {
    "projection": ("hr3", {"decoherence": DECAY, "light_shift_hz": 0.2}, {}),
    "white": ("ramsey", {"laser": LaserNoise(white=1e-33)}, {"gain": 1.2}),
    "flicker, long cycle": ("universal_reversed", {"laser": LaserNoise(flicker=1e-34)}, {}),
    "random walk": (
        "mhr",
        {"laser": LaserNoise(random_walk=1e-37)},
        {"gain": 0.5, "drift_gain": 0.06},
    ),
    "spectrum": (
        "synthetic_hr3",
        {"laser": LaserNoise(spectrum=[(1e-6, 1e-32), (1e3, 1e-36)])},
        {},
    ),
    "intensity": (
        "auto_balanced",
        {"full_light_shift_hz": 20, "imperfections": IntensityNoise(0.002)},
        {"step_gain": 0.03},
    ),
    "one ion": ("ghr45", ION, {"gain": 0.3}),
    "one ion, balanced": ("auto_balanced", ION, {"gain": 0.1, "step_gain": 0.02}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_prediction_agrees_with_the_simulation(case):
    name, settings, gains = CASES[case]
    run = simulate(named(name), replace(CLOCK, **settings), cycles=4000, **gains)
    allan = run.allan_deviation(run.predicted.cycle_time * np.array([2, 8, 32, 128]))
    assert (allan.error < 0.03 * allan.deviation).all()
    gaps = allan.deviation - run.closed_loop.allan_deviation(allan.times)
    assert (np.abs(gaps) < 4 * allan.error).all()


@pytest.mark.parametrize("name", ["hr3", "synthetic_hr3", "auto_balanced", "interleaved_hr3"])
@pytest.mark.parametrize(
    "servo", [Servo(gain=0.4, step_gain=0.2), Servo(gain=0.4, drift_gain=0.04)]
)
def test_the_offset_that_a_drift_leaves(name, servo):
    clock = replace(CLOCK, atoms=10**15, laser=LaserNoise(drift_hz_per_s=1e-5), servo=servo)
    run = simulate(named(name), clock, cycles=200, clocks=1)
    close(run.offset_hz[0, -1], run.closed_loop.drift_offset_hz, 2e-8)


def test_a_second_integrator_leaves_only_the_dead_times_share_of_a_drift():
    clock = replace(CLOCK, laser=LaserNoise(drift_hz_per_s=1e-5))
    offsets = [closed_loop(SHARP, clock, gain=0.5, drift_gain=g).drift_offset_hz for g in (0, 0.05)]
    close(offsets, [1e-5 * (5 / 0.5 + 0.75), 1e-5 * 0.75], rtol=1e-3)


def test_a_steps_own_gain_calms_a_single_ions_shots():
    ion = replace(CLOCK, atoms=1)
    with pytest.warns(hc.ModelWarning, match="gain=0.1, the shots stray"):
        closed_loop(named("auto_balanced"), ion, gain=0.1, step_gain=1)
    assert closed_loop(named("auto_balanced"), ion, gain=0.1, step_gain=0.01).phase_rms < 0.5
    with pytest.raises(ValueError, match="drift_gain=3.0 with gain=1.0 makes the servo oscillate"):
        Servo(gain=1, drift_gain=3)
    with pytest.raises(ValueError, match="times=1.0 must be at least 5"):
        closed_loop(SHARP, CLOCK).allan_deviation(1)


def test_the_servos_lag_on_the_lattice_example():
    """The values are those of long simulations, to two digits."""
    clock = replace(example_clock("sr"), imperfections=())
    short, long = (
        closed_loop(named(name).rebuild(tau=clock.tau, dark_time=clock.dark_time), clock)
        for name in ("hr3", "universal_reversed")
    )
    close([short.allan_deviation(1000), long.allan_deviation(1000)], [4.7e-18, 1.2e-17], rtol=0.03)
    close(long.drift_offset_hz, 0.4e-3, rtol=0.05)


def test_the_plot_shows_both():
    run = simulate(SHARP, CLOCK, cycles=64, clocks=2)
    lines = {line.get_label(): line for line in hc.plot.allan(run).lines}
    times, predicted = lines["predicted"].get_data()
    close(predicted, run.closed_loop.allan_deviation(times))
    assert predicted[0] < lines["with no servo lag"].get_ydata()[0] / 3
