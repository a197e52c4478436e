"""Servo bumps, narrow lines and white phase noise, in the prediction and in the simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close, floats
from hypothesis import given

import qutip_hyperclock as hc
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    Resonance,
    closed_loop,
    instability,
    recommend,
    simulate,
)

TAU, T, DEAD, NU = 1e-3, 0.3, 0.6, 429e12
SHOT = 2 * TAU + T + DEAD
CYCLE = 2 * SHOT
CLOCK = Clock(frequency_hz=NU, tau=TAU, dark_time=T, dead_time=DEAD, atoms=10**15)
RAMSEY = hc.protocols.ramsey(tau=TAU, dark_time=T)


def bump(f):
    return 1e-33 + 1e-28 * np.exp(-(((f - 300) / 50) ** 2))


def ramsey_weight(f):
    """G(f)/G(0) about the shot's middle, for a g that rises as sin Ωt, stays at 1, and falls."""
    w, rabi = 2 * np.pi * f, np.pi / 2 / TAU
    edges = np.cos(w * (T / 2 + TAU)) + rabi / w * np.sin(w * T / 2)
    return 2 * rabi * edges / (rabi**2 - w**2) / (T + 2 / rabi)


def allan_by_direct_sum(f, density, gain, counts):
    """The loop's response to each frequency, summed with no folding and no interpolation."""
    z = np.exp(2j * np.pi * f * CYCLE)
    middles = TAU + T / 2 + np.array([[0], [SHOT]])
    seen = ramsey_weight(f) * np.exp(2j * np.pi * f * middles).mean(axis=0)
    output = np.sinc(f * CYCLE) * np.exp(1j * np.pi * f * CYCLE) - gain * seen / (z - 1 + gain)
    angle, m = np.pi * f * CYCLE, np.array(counts)[:, None]
    allan = 2 * np.sin(m * angle) ** 4 / (m * np.sin(angle)) ** 2
    return np.sqrt(allan * abs(output) ** 2 @ (density(f) * np.gradient(f)))


def test_a_servo_bump_far_above_the_cycle_rate():
    clock = replace(CLOCK, atoms=2000, laser=LaserNoise(spectrum=bump))
    f = np.arange(1, 10**5) / SHOT
    dick = ramsey_weight(f) ** 2 @ bump(f)
    projection = SHOT / 2000 / (2 * np.pi * NU * (T + 4 * TAU / np.pi)) ** 2
    needed = (dick + projection) / 1e-18**2
    close(needed, 44_200, rtol=0.002)
    close(closed_loop(RAMSEY, clock).time_to(1e-18), needed, rtol=0.005)
    fixed = {"tau": TAU, "dark_time": T, "progress_bar": False}
    close(
        recommend(clock, ["ramsey"], target=1e-18, **fixed).rows[0].time_to_target,
        needed,
        rtol=0.005,
    )


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    ("harmonic", "width_hz"), [(90.01, 1e-4), (90, 3e-3), (4.3, 1e-3), (0.2, 1e-3)]
)
def test_a_narrow_line_against_a_direct_sum(harmonic, width_hz, as_function):
    centre_hz, counts = harmonic / CYCLE, np.array([1, 3, 30, 130, 1000, 10**4])

    def density(f):
        return 1e-33 / (1 + (2 * (f - centre_hz) / width_hz) ** 2)

    line = Resonance(frequency_hz=centre_hz, width_hz=width_hz, height=1e-33)
    laser = LaserNoise(spectrum=density) if as_function else LaserNoise(resonances=[line])
    near = centre_hz + np.linspace(-0.03, 0.03, 30_000)
    # A long average passes only what lies very near a harmonic of the cycle.
    harmonics = np.arange(round(harmonic) + 10)[:, None] / CYCLE + np.linspace(-2e-3, 2e-3, 2000)
    f = np.union1d(near, np.arange(1e-6, centre_hz + 5, 3.7e-5))
    f = np.union1d(f, harmonics[harmonics > 0])
    loop = closed_loop(RAMSEY, replace(CLOCK, laser=laser), gain=0.3)
    close(
        loop.allan_deviation(counts * CYCLE),
        allan_by_direct_sum(f, density, 0.3, counts),
        rtol=0.02,
    )


def test_white_phase_noise_against_a_direct_sum():
    laser = LaserNoise(white_phase=1e-37, phase_bandwidth_hz="2 kHz")
    counts, f = np.array([1, 4, 16]), np.arange(1e-3, 2000, 3.1e-3)
    loop = closed_loop(RAMSEY, replace(CLOCK, laser=laser), gain=0.3)
    expected = allan_by_direct_sum(f, lambda f: 1e-37 * f**2, 0.3, counts)
    close(loop.allan_deviation(counts * CYCLE), expected, rtol=0.01)
    harmonics = np.arange(1, 2000 * SHOT) / SHOT
    dick = np.sqrt(ramsey_weight(harmonics) ** 2 @ (1e-37 * harmonics**2))
    close(loop.instability.dick, dick, rtol=1e-6)
    close(loop.allan_deviation(1e8) * 1e4, dick, rtol=0.01)


def test_a_bump_wider_than_the_harmonics_that_are_summed():
    """It covers 36,000 of them, so that a sample must stand for the rest."""
    laser = LaserNoise(spectrum=lambda f: 1e-26 * np.exp(-(((f - 2e4) / 4e3) ** 2)))
    loop = closed_loop(RAMSEY, replace(CLOCK, laser=laser))
    f = np.arange(1, 4e4) / SHOT
    close(
        loop.allan_deviation(1e9) ** 2 * 1e9, ramsey_weight(f) ** 2 @ laser.spectrum(f), rtol=0.05
    )


def test_a_line_too_narrow_for_the_search_is_found_on_a_harmonic():
    laser = LaserNoise(spectrum=lambda f: 1e-28 * (abs(f - 451 / SHOT) < 1e-4))
    loop = closed_loop(RAMSEY, replace(CLOCK, laser=laser))
    close(loop.allan_deviation(1e8) * 1e4, 1e-14 * abs(ramsey_weight(451 / SHOT)), rtol=1e-3)


MAINS = Resonance(frequency_hz=90.05 / CYCLE, width_hz=0.02, height=1e-29)


@pytest.mark.parametrize(
    "laser",
    [
        LaserNoise(spectrum=bump),
        LaserNoise(white=1e-35, resonances=[MAINS]),
        LaserNoise(white_phase=1e-36, phase_bandwidth_hz=3e3),
    ],
    ids=["bump", "mains", "white phase"],
)
@pytest.mark.slow
def test_the_simulation_has_the_whole_spectrum(laser):
    run = simulate(RAMSEY, replace(CLOCK, laser=laser), cycles=2000)
    allan = run.allan_deviation(CYCLE * np.array([1, 8, 64]))
    missed = allan.deviation - run.closed_loop.allan_deviation(allan.times)
    assert (abs(missed) < 4 * allan.error).all()


def test_recommend_keeps_the_cycle_off_a_line():
    """At the clock's own dark time the line lies on a harmonic, which it takes a day to average."""
    line = Resonance(frequency_hz=10 / CYCLE, width_hz=0.02, height=1e-29)
    clock = replace(CLOCK, atoms=2000, laser=LaserNoise(resonances=[line]))
    ranges = {"tau": TAU, "dark_time": (0.25, T), "progress_bar": False}
    (row,) = recommend(clock, ["ramsey"], target=1e-18, **ranges).rows
    assert row.time_to_target < (instability(RAMSEY, clock).total / 1e-18) ** 2 / 10
    close(closed_loop(row.protocol, row.clock).time_to(1e-18), row.time_to_target, rtol=1e-3)


@given(floats(-2, 5), floats(-5, 0), floats(-3, 3), floats(0.01, 30))
def test_a_band_holds_a_lines_power(log_centre, log_relative_width, start, length):
    centre = 10**log_centre
    width = max(centre * 10**log_relative_width, 1e-6)
    table = LaserNoise(
        resonances=[Resonance(frequency_hz=centre, width_hz=width, height=1)]
    )._features
    ends = np.clip(centre + width / 2 * np.array([start, start + length]), 1e-3, 1e6)
    power = width / 2 * np.diff(np.arctan(2 * (ends - centre) / width))
    close(table.mean_between(ends[:1], ends[1:]) * np.diff(ends), power, rtol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Resonance(frequency_hz=50, width_hz=0, height=1e-30), "width_hz=0"),
        (lambda: Resonance(frequency_hz=50, width_hz=1, height=20), "height=20.*Hz²/Hz"),
        (lambda: LaserNoise(resonances=[(50, 1, 1e-30)]), "must be a Resonance"),
        (lambda: LaserNoise(white_phase=-1), "white_phase=-1"),
        (lambda: LaserNoise(phase_bandwidth_hz=1e7), "phase_bandwidth_hz="),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
