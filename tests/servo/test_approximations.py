"""Each approximation and rule of thumb in the servo's prediction, against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HR3, PAPER, T, close, unitary
from scipy.optimize import brentq

import qutip_hyperclock as hc
from qutip_hyperclock.servo.fringe_slopes import slopes_at
from qutip_hyperclock.servo.fringe_table import FringeTable
from qutip_hyperclock.servo.laser_checks import check_coverage, wandering
from qutip_hyperclock.servo.linearisation import linearise
from qutip_hyperclock.servo.simulated_clocks import _count_hops
from qutip_hyperclock.stability import Clock, LaserNoise, closed_loop, instability

BRIEF = {"tau": 1e-9, "dark_time": 1}
SHARP = hc.protocols.ramsey(**BRIEF)
# On this clock a fractional frequency is the phase of a shot in radians.
RADIANS = Clock(frequency_hz=1 / (2 * np.pi), atoms=10**15, **BRIEF)


def test_phase_noise_flattens_the_fringe():
    """φ ← φ - gain·(κφ + n), where κ = exp(-v/2) is the mean of cos φ."""
    gain, contrast, atoms = 0.1, 0.1, 14
    noise = 1 / (2 * atoms * contrast**2)

    def excess(v):
        return gain**2 * noise / (1 - (1 - gain * np.exp(-v / 2)) ** 2) - v

    clock = replace(RADIANS, atoms=atoms, decoherence=hc.Decoherence(t2=-1 / np.log(contrast)))
    close(closed_loop(SHARP, clock, gain=gain).phase_rms ** 2, brentq(excess, 0, 1), rtol=5e-3)


@pytest.mark.parametrize("step", [90, 45])
def test_the_fringes_curvature_is_noise(step):
    """With no dead time and no counting noise, only what a straight line misses is left."""
    v = 0.2
    z, w = np.polynomial.hermite_e.hermegauss(30)
    phase, w = np.sqrt(v) * z, w / w.sum()
    fringe = np.cos(phase + np.radians(step))
    slope = w @ (fringe * phase) / v
    missed = w @ (fringe - w @ fringe - slope * phase) ** 2 / slope**2
    protocol = hc.parse(f"90±{step} T 90", **BRIEF)
    loop = closed_loop(protocol, replace(RADIANS, laser=LaserNoise(white=2 * v)), gain=0.005)
    close(loop.allan_deviation(1e8) ** 2 * 1e8, missed, rtol=0.02)


@pytest.mark.parametrize("notation", ["90 T 90", "90 0.49T 180 0.51T 90_90"], ids=["top", "echo"])
def test_shots_with_no_slope_stray_no_further_than_others(notation):
    idle = replace(SHARP.shots[0], sequence=hc.parse(notation, **BRIEF).sequence, weight=1e-6)
    protocol = replace(SHARP, shots=[*SHARP.shots, idle])
    loop = closed_loop(protocol, replace(RADIANS, laser=LaserNoise(white=2e-4)), gain=0.5)
    # A shot has the variance 1e-4, and the correction adds gain/(2 - gain) of half of that.
    close(loop.phase_rms**2, 1e-4 * (1 + 1 / 6), rtol=5e-3)


def phase_with_idle_shot(notation, tau):
    """Return the rms phase of an auto-balanced clock, with and without a shot of no weight."""
    timing = {"tau": tau, "dark_time": 1}
    balanced = hc.protocols.auto_balanced(short_dark_time=0.5, **timing)
    idle = replace(balanced.shots[0], sequence=hc.parse(notation, **timing).sequence, weight=1e-6)
    clock = replace(RADIANS, atoms=10**4, **timing)
    protocols = replace(balanced, shots=[*balanced.shots, idle]), balanced
    return [closed_loop(protocol, clock, gain=0.1).phase_rms for protocol in protocols]


def test_a_shot_near_the_top_of_its_fringe_follows_the_phase_step():
    """It has the dark time of the long shots, and so their phase error."""
    close(*phase_with_idle_shot("90_12 T 90", 1e-9), rtol=1e-3)


@pytest.mark.parametrize("tau", [1e-9, 0.01])
def test_an_echo_that_feels_the_phase_step_alone_does_not_lose_the_lock(tau):
    """The detuning and the step each stray a few times further than their sum in a shot."""
    with_echo, without = phase_with_idle_shot("90_45 0.5T 180 0.5T 90", tau)
    assert with_echo < 10 * without


def test_the_fringes_period_is_measured_and_not_assumed():
    """HR3's pulses add nothing to the dark time, where Ramsey's would add 12%."""
    linear = linearise(HR3, {})
    slopes = slopes_at(HR3, linear.experiment, linear.point, linear.settled.unknowns, RADIANS)
    close(slopes.rates / (2 * np.pi), T, rtol=0.05)


@pytest.mark.parametrize("duty", [0.5, 0.9])
def test_the_loops_aliases_add_up_to_the_dick_effect(duty):
    shot = 1 / duty
    clock = replace(RADIANS, dead_time=shot - 1, laser=LaserNoise(random_walk=1e-9))
    loop = closed_loop(SHARP, clock, gain=0.5, drift_gain=0.05)
    dick = 1e-9 * np.pi**2 * (1 - duty) ** 2 * shot**2 / 6
    # The shots look half a dead time early, and a random walk's change over that time is white.
    early = 1e-9 * (2 * np.pi * clock.dead_time / 2) ** 2 / 2
    close(loop.allan_deviation(1e8) ** 2 * 1e8, dick + early, rtol=0.005)


def test_a_narrow_line_far_up_the_spectrum_is_found():
    """At a duty of one half, the odd harmonic m of the shots' rate has the weight (2/πm)²."""
    line = LaserNoise(spectrum=lambda f: 1.0 * (np.abs(f - 1001 / 2) < 1e-3))
    noise = instability(SHARP, replace(RADIANS, dead_time=1, laser=line))
    close(noise.dick, 2 / (np.pi * 1001), rtol=1e-4)


def test_a_slow_servo_does_not_reach_a_target_sooner():
    """Its Allan deviation never rises as high as this target."""
    loop = closed_loop(SHARP, replace(RADIANS, atoms=10**4), gain=1e-3)
    close(loop.time_to(1e-3), 1 / 10**4 / 1e-3**2, rtol=1e-3)


@pytest.mark.parametrize(
    ("noise", "variance"), [({"flicker": 1}, 2 * np.log(2)), ({"random_walk": 1}, 2 * np.pi**2 / 3)]
)
def test_back_to_back_shots_wander_by_the_allan_deviation(noise, variance):
    close(wandering(replace(RADIANS, laser=LaserNoise(**noise)), 1, 1) ** 2, variance, rtol=1e-3)


def test_a_spectrum_must_cover_what_changes_the_deviation_by_a_percent():
    rows, harmonics_hz = [(1.0001, 1), (1.9999, 1)], np.array([1, 2, 3])  # the ends were rounded
    check_coverage(rows, harmonics_hz, np.array([0.5, 0.49, 0.01]), 1)
    with pytest.warns(hc.ModelWarning, match="3% of the Dick effect's variance.*up to 3 Hz"):
        check_coverage(rows, harmonics_hz, np.array([0.5, 0.47, 0.03]), 1)


def test_noise_about_the_midpoint_of_two_fringes_is_no_hop():
    hesitates = [0, 0.4, 0.6, 0.4, 0.7, 0.3, 0.1]
    goes_and_returns = [0, 0.6, 0.8, 0.6, 0.4, 0.2, 0.1]
    assert _count_hops(np.transpose([hesitates, goes_and_returns])).tolist() == [0, 2]


@pytest.mark.parametrize("reach_hz", [3, 30])
def test_the_fringe_table_within_its_range_and_beyond(reach_hz):
    clock = Clock(frequency_hz=1e15, **PAPER)
    table = FringeTable(HR3, linearise(HR3, clock.conditions), atoms=1, drift_range_hz=0)
    detunings = reach_hz * np.linspace(-0.97, 0.93, 12)
    settings = np.array([np.tile(detunings, 2), np.full(24, 0.1), np.zeros(24)])
    expected = [
        abs(unitary(shot.sequence, detuning_hz=hz, light_shift_hz=0.1)[0, 0]) ** 2
        for shot in HR3.shots
        for hz in detunings
    ]
    close(table.for_clocks(12)(settings, np.repeat([0, 1], 12)), expected, 1e-8)


@pytest.mark.parametrize(
    ("text", "drift_hz", "tabled"),
    [
        ("90±90 T 180_135 T/10 90", 0, True),
        ("T/10 90±90 T 90", 0, True),
        ("90±90 T 180_135 T/10 90", 0.3, False),
        ("90±90 T 180_135 T 90", 0, False),
    ],
)
def test_a_brief_gap_is_tabled_while_the_light_shift_stays_put(text, drift_hz, tabled):
    protocol = hc.parse(text, **PAPER)
    linear = linearise(protocol, {"light_shift_hz": 0.1})
    table = FringeTable(protocol, linear, atoms=1, drift_range_hz=drift_hz)
    detunings, shift_hz = np.linspace(-1.9, 1.7, 12), 0.1 + drift_hz
    settings = np.array([np.tile(detunings, 2), np.full(24, shift_hz), np.zeros(24)])
    expected = [
        abs(unitary(shot.sequence, detuning_hz=hz, light_shift_hz=shift_hz)[0, 0]) ** 2
        for shot in protocol.shots
        for hz in detunings
    ]
    probabilities = table.for_clocks(12)
    close(probabilities(settings, np.repeat([0, 1], 12)), expected, 1e-8)
    assert (probabilities != table._from_engine) == tabled


def test_a_target_is_not_reached_before_a_bump():
    """The free laser dips below the target, and wanders above it before the servo takes over."""
    clock = replace(RADIANS, dead_time=0.1, laser=LaserNoise(white=1e-6, random_walk=1e-15))
    loop = closed_loop(SHARP, clock, gain=1e-5, drift_gain=2.5e-11)
    assert loop.allan_deviation(2e4) < 1.5e-5 < loop.allan_deviation(2e5)
    assert loop.time_to(1.5e-5) > 2e5


def test_the_ripple_of_a_far_line_is_followed():
    system = hc.System(3, lines=[hc.Line(0, 2, 60, 0.5)])
    slope = hc.lock_point(HR3, system=system).slope_per_hz
    close(2 * np.pi * hc.stability.sensitivity(HR3, system=system).integral, abs(slope), rtol=1e-7)


def test_a_lost_lock_still_gives_the_lasers_phase():
    clock = replace(RADIANS, frequency_hz=1e3 / (2 * np.pi), laser=LaserNoise(white=2e-2))
    with pytest.warns(hc.ModelWarning):
        loop = closed_loop(SHARP, clock, gain=0.01)
    close(loop.phase_rms, 100, rtol=0.01)
