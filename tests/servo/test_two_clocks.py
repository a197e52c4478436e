from dataclasses import replace

import numpy as np
import pytest
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st
from two_servos import NU, STEP, allan_deviation, corrections_hz, laser_hz

import qutip_hyperclock as hc
from qutip_hyperclock.servo.linearisation import linearise
from qutip_hyperclock.servo.two_clocks import timetable
from qutip_hyperclock.servo.two_loops import closed_difference
from qutip_hyperclock.stability import Clock, LaserNoise, Resonance, Servo, difference, instability

LASER = LaserNoise(white=4e-34, flicker=1.5e-33, random_walk=3e-37)
LATTICE = Clock(frequency_hz=NU, tau=0.3, dark_time=1, dead_time=0.57, atoms=1000, laser=LASER)
# In steps, a shot is dark for 4 and dead for 6.
RAMSEY = hc.protocols.ramsey(tau=1e-9, dark_time=0.4)
SHARP = Clock(frequency_hz=NU, tau=1e-9, dark_time=0.4, dead_time=0.6, servo=Servo(gain=0.4))


def density(laser, f):
    return laser.white + laser.flicker / f + laser.random_walk / f**2


def test_the_dick_effect_of_two_rabi_clocks():
    close(instability("rabi", LATTICE).dick, 3.838e-17, rtol=2e-4)
    assert difference("rabi", LATTICE).dick == 0
    close(difference("rabi", LATTICE, offset=0.1).dick, 2.309e-17, rtol=3e-4)
    close(difference("rabi", LATTICE, offset="585 ms").dick, 7.285e-17, rtol=2e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-5, 5))
def test_each_term_of_the_dick_sum_gains_four_sine_squared(offset):
    f = np.arange(1, 400_000) / (1 + 2e-9)
    terms = 4 * np.sin(np.pi * f * offset) ** 2 * np.sinc(0.4 * f) ** 2 * density(LASER, f)
    found = difference(RAMSEY, replace(SHARP, laser=LASER, atoms=10**4), offset=offset).dick
    close(found**2, terms.sum(), atol=1e-38, rtol=1e-4)


def test_a_protocol_of_unequal_shots_under_a_mains_line():
    mains = Resonance(frequency_hz=50, width_hz=2, height=1e-31)
    clock = replace(
        LATTICE, tau=0.01, dark_time=0.2, laser=LaserNoise(flicker=1e-33, resonances=[mains])
    )
    clock = replace(clock, decoherence=hc.Decoherence(t2=2), light_shift_hz=0.5)
    protocol = hc.protocols.auto_balanced(tau=0.01, dark_time=0.2)
    g = hc.stability.sensitivity(protocol, dead_time=0.57, **clock.conditions)
    f = np.arange(1, 20_000) / instability(protocol, clock).cycle_time
    line = 1e-31 / (1 + (f - 50) ** 2)
    terms = np.abs(g.transform(f) / g.integral) ** 2 * (1e-33 / f + line)
    expected = np.sqrt(terms @ (4 * np.sin(np.pi * f * 1.3) ** 2))
    close(difference(protocol, clock, offset=1.3).dick, expected, rtol=1e-4)


def test_counting_noise_adds_and_taking_turns_doubles_it_again():
    clock = replace(SHARP, atoms=400, detection_noise=0.01)
    # A shot a second, with the slope π·T and the variance 1/(4N).
    projection = 1 / (2 * np.pi * 0.4 * NU * np.sqrt(400))
    for setup, factor, cycle in [
        ("shared", 2**0.5, 2),
        ("independent", 2**0.5, 2),
        ("self", 2, 4),
        ("self_by_shot", 2, 4),
    ]:
        found = difference(RAMSEY, clock, setup=setup)
        close(found.projection_noise, factor * projection, rtol=1e-7)
        close(found.detection_noise, factor * 0.01 / (np.pi * 0.4 * NU), rtol=1e-7)
        close(found.cycle_time, cycle, rtol=1e-7)


def test_white_noise_in_closed_form():
    # Windows that never overlap see independent noise, and a lone clock loses only its gaps.
    clock = replace(SHARP, laser=LaserNoise(white=1e-33))
    close(difference(RAMSEY, clock, offset=0.5).dick ** 2, 1e-33 / 0.4, rtol=1e-7)
    close(difference(RAMSEY, clock, setup="self").dick ** 2, 2e-33 / 0.4, rtol=1e-7)
    close(difference(RAMSEY, clock, setup="independent").dick ** 2, 1e-33 * 1.5, rtol=1e-7)


def test_an_offset_of_one_shot_asks_nothing_of_a_measured_spectrum():
    clock = replace(LATTICE, laser=LaserNoise(spectrum=[(5, 1e-34), (6, 1e-34)]))
    assert difference("rabi", clock, offset=1.17).dick == 0


def test_a_scan_gives_arrays():
    clock = replace(SHARP, laser=LaserNoise(white=1e-33))
    found = difference(hc.protocols.ramsey(tau=1e-9, dark_time=[0.2, 0.4]), clock, setup="self")
    close(found.dick**2, [2e-33 * 0.8 / 0.2, 2e-33 / 0.4], rtol=1e-7)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="offset=0.1 s is for setup='shared'"):
        difference("rabi", LATTICE, setup="self", offset=0.1)
    with pytest.raises(ValueError, match="setup='shard'.*shared"):
        difference("rabi", LATTICE, setup="shard")
    with pytest.raises(ValueError, match="offset=nan"):
        difference("rabi", LATTICE, offset=np.nan)


def test_a_self_comparison_has_twice_as_long_to_lose_the_fringe():
    clock = replace(SHARP, laser=LaserNoise(drift_hz_per_s=0.07))  # 0.35 rad in 2 s
    difference(RAMSEY, clock)
    with pytest.warns(hc.ModelWarning, match="moves the fringe by 0.7 rad"):
        difference(RAMSEY, clock, setup="self")


def test_intensity_noise_on_one_laser_is_said_to_be_taken_as_independent():
    noise = hc.imperfections.IntensityNoise(0.01)
    clock = replace(LATTICE, tau=0.02, dark_time=0.3, full_light_shift_hz=50, imperfections=[noise])
    difference("ramsey", clock, setup="self")
    with pytest.warns(hc.ModelWarning, match="independent in the two clocks"):
        difference("ramsey", clock)


# The steps at which each servo's shots begin, and those of a cycle.
TIMETABLES = {
    ("shared", 0.0): ([0, 10], [0, 10], 20),
    ("shared", 0.2): ([0, 10], [2, 12], 20),
    ("shared", 0.8): ([0, 10], [8, 18], 20),
    ("independent", 0.0): ([0, 10], [0, 10], 20),
    ("self", 0.0): ([0, 10], [20, 30], 40),
    ("self_by_shot", 0.0): ([0, 20], [10, 30], 40),
}
COUNTS = np.array([1, 2, 4, 16, 64])
RUNS = 128


def simulated_and_predicted(setup, offset, levels, atoms):
    """Each has a row for the log of pairs, and one for the beat note."""
    first, second, cycle = TIMETABLES[setup, offset]
    rng = np.random.default_rng(5)
    lasers = [laser_hz(rng, RUNS, 512 * cycle, **levels)]
    lasers.append(
        laser_hz(rng, RUNS, 512 * cycle, **levels) if setup == "independent" else lasers[0]
    )
    a = corrections_hz(rng, lasers[0], first, 4, cycle, atoms, 0.4)
    b = corrections_hz(rng, lasers[1], second, 4, cycle, atoms, 0.4)
    between = (lasers[0] - lasers[1])[:, :-cycle]
    pairs = a - b + between.reshape(RUNS, -1, cycle).mean(axis=2)
    beat = np.repeat(a, cycle, 1) - np.roll(np.repeat(b, cycle, 1), second[0], 1) + between
    beat = beat.reshape(RUNS, -1, cycle).mean(axis=2)
    simulated = np.array([allan_deviation(y[:, 20:] / NU, COUNTS) for y in (pairs, beat)])

    clock = replace(SHARP, laser=LaserNoise(**levels), atoms=atoms)
    linear = linearise(RAMSEY, clock.conditions)
    loops = closed_difference(clock, linear, timetable(RAMSEY, clock, setup, offset))
    times = COUNTS * cycle * STEP
    predicted = [loops.allan_deviation(times, aligned=aligned) for aligned in (False, True)]
    return simulated[:, 0], simulated[:, 1], np.array(predicted)


@pytest.mark.parametrize(("setup", "offset"), TIMETABLES)
@pytest.mark.parametrize("levels", [{"white": 2e-33}, {"flicker": 1e-33}, {"random_walk": 3e-35}])
def test_both_loops_agree_with_a_simulation(setup, offset, levels):
    simulated, errors, predicted = simulated_and_predicted(setup, offset, levels, atoms=3000)
    assert (np.abs(simulated - predicted) < 4 * errors).all(), simulated / predicted
    assert (errors < 0.04 * simulated).all()


@pytest.mark.parametrize("setup", ["self", "self_by_shot"])
def test_a_self_comparison_averages_down_as_a_simulation_does(setup):
    levels = {"white": 1e-33, "flicker": 1e-33, "random_walk": 3e-35}
    simulated, errors, _ = simulated_and_predicted(setup, 0.0, levels, atoms=300)
    clock = replace(SHARP, laser=LaserNoise(**levels), atoms=300)
    law = difference(RAMSEY, clock, setup=setup).total / np.sqrt(4 * COUNTS[-1])
    assert abs(simulated[1, -1] - law) < 4 * errors[1, -1] < 0.12 * law


def test_clocks_that_run_together_share_what_the_curved_fringe_adds():
    # The laser moves the shots by 0.45 rad, and the fringe's curvature adds far more than
    # counting does to each clock alone.
    simulated, errors, predicted = simulated_and_predicted("shared", 0.0, {"white": 1.4e-31}, 10**5)
    assert (np.abs(simulated - predicted) < 4 * errors).all(), simulated / predicted
    assert (errors < 0.04 * simulated).all()
