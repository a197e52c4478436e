"""The servo's wiring, the light shift's drift, the detector's noise, and hops."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close

import qutip_hyperclock as hc
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    Servo,
    budget,
    closed_loop,
    compare,
    example_clock,
    instability,
    recommend,
    simulate,
)

TIMING = {"tau": 0.03, "dark_time": 0.427}
BALANCED = hc.protocols.auto_balanced(**TIMING)
DRIFTING = Clock(
    frequency_hz=642e12,
    **TIMING,
    dead_time=0.1,
    decoherence=hc.Decoherence(t2=4),
    atoms=10**15,
    light_shift_drift_hz_per_s="0.1 mHz/s",
    servo=Servo(gain=0.08),
)
BRIEF = {"tau": 1e-6, "dark_time": 1}
SHARP = hc.protocols.ramsey(**BRIEF)
# On this clock a fractional frequency is the phase of a shot in radians.
RADIANS = Clock(frequency_hz=1 / (2 * np.pi), atoms=10**15, **BRIEF)


@pytest.mark.parametrize(("wiring", "offset_hz"), [("mixed", -7.8e-6), ("separate", 188e-6)])
def test_each_wiring_under_a_drifting_light_shift(wiring, offset_hz):
    """The offsets are from an independent simulation."""
    run = simulate(BALANCED, DRIFTING, wiring=wiring, cycles=500, clocks=1)
    loop = run.closed_loop
    found = [run.offset_hz[0, -1], loop.shift_hz, loop.light_shift_drift_offset_hz]
    close(found, offset_hz, rtol=0.007)
    assert f"{wiring} wiring" in str(loop)
    clock = replace(DRIFTING, servo=loop.servo)
    result = budget(BALANCED, clock)
    close(result.shift_hz, 0, 1e-12)
    close(result["light_shift_drift_hz_per_s"].contribution_hz, abs(offset_hz), rtol=0.007)
    close(result.uncertainty_hz, abs(offset_hz), rtol=0.007)


def test_the_default_wiring_is_mixed_and_others_have_no_choice():
    assert closed_loop(BALANCED, DRIFTING).servo.wiring == "mixed"
    pair = hc.protocols.ghr_pair(**TIMING)
    mixed, separate = (closed_loop(pair, DRIFTING, wiring=word) for word in ("mixed", "Separate"))
    close(mixed.allan_deviation(10), separate.allan_deviation(10), rtol=1e-12)
    assert "wiring" not in str(mixed)
    with pytest.raises(ValueError, match="wiring='seperate'.*'separate'"):
        Servo(wiring="seperate")


def test_separate_integrators_have_their_own_noise_and_can_oscillate():
    """Their gains on the two modes are g·(1 ± √(short/long)), and must stay below 2."""
    clock = replace(RADIANS, atoms=1000, laser=LaserNoise(flicker=1e-4))
    balanced = hc.protocols.auto_balanced(short_dark_time=0.25, **BRIEF)
    run = simulate(balanced, clock, wiring="separate", gain=0.5, cycles=2000)
    allan = run.allan_deviation([3, 10, 100])
    assert (
        abs(allan.deviation - run.closed_loop.allan_deviation(allan.times)) < 4 * allan.error
    ).all()
    assert (
        abs(closed_loop(balanced, clock, gain=0.5).allan_deviation(10) / allan.deviation[1] - 1)
        > 0.1
    )
    assert closed_loop(balanced, RADIANS, wiring="separate", gain=1.33).phase_rms < 1
    with pytest.raises(ValueError, match="gain=1.34 makes this protocol's loops oscillate"):
        closed_loop(balanced, RADIANS, wiring="separate", gain=1.34)


@pytest.mark.parametrize("drift_gain", [0, 0.01])
def test_ramsey_lags_behind_its_drifting_lock_point(drift_gain):
    """The lock point is 2/(ΩT + 2) of the light shift, which a shot sees half a dead time early."""
    ramsey = hc.protocols.ramsey(**TIMING)
    clock = replace(DRIFTING, decoherence=None, servo=Servo(gain=0.2, drift_gain=drift_gain))
    speed = 1e-4 * 2 / (np.pi / 2 / 0.03 * 0.427 + 2)
    late = 0.05 + (0 if drift_gain else 2 * 0.587 / 0.2)
    close(closed_loop(ramsey, clock).light_shift_drift_offset_hz, -speed * late, rtol=1e-3)


def test_a_steered_protocol_pays_for_the_drift():
    clock = replace(DRIFTING, atoms=1, servo=Servo(wiring="separate"))
    fixed = {**TIMING, "progress_bar": False}
    (row,) = recommend(clock, ["auto_balanced"], target=1e-18, **fixed).rows
    # The lag goes as 1/gain, but for a small part that the shots' timing adds.
    close(row.uncertainty * 642e12, 188e-6 * 0.08 / row.gain, rtol=0.1)
    assert "separate wiring" in str(row)
    (row,) = recommend(clock, ["auto_balanced"], target=1e-21, **fixed).rows
    assert "drift" in row.limit or "locked" in row.limit
    assert not row.reached


def test_the_drift_follows_the_intensity():
    settings = {"tau": 0.06, "dark_time": 0.427, "progress_bar": False}
    with pytest.warns(hc.ModelWarning, match="compensate the light shift as you go"):
        (row,) = recommend(replace(DRIFTING, atoms=100), ["hr3"], target=1e-18, **settings).rows
    close(row.clock.light_shift_drift_hz_per_s, 1e-4 / 4, rtol=1e-12)


def test_detection_noise():
    """A shot's fraction has the slope 1/2 a radian, and there is one shot a second."""
    clock = replace(RADIANS, atoms=2500, detection_noise=0.02)
    noise = instability(SHARP, clock)
    close([noise.detection_noise, noise.total], [0.04, np.hypot(0.04, 0.02)], rtol=1e-5)
    assert "detection noise 0.04" in str(noise)
    run = simulate(SHARP, clock, cycles=4000, gain=0.5)
    close(run.closed_loop.allan_deviation(1e6), noise.total / 1e3, rtol=1e-3)
    allan = run.allan_deviation([20])
    close(allan.deviation, run.closed_loop.allan_deviation(20), 4 * allan.error[0])
    compared = compare(clock, ["ramsey"])
    close(compared.rows[0].detection_noise, 0.04, rtol=1e-5)
    assert "of it, detector" in str(compared)
    advice = recommend(clock, ["ramsey"], target=1e-3, progress_bar=False, **BRIEF)
    assert "limited by detection noise" in advice.verdict


@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({"atoms": 1, "decoherence": hc.Decoherence(t2=1.5)}, 0.33),
        ({"laser": LaserNoise(flicker=0.33)}, 0.3),
        ({"laser": LaserNoise(random_walk=0.0055)}, 0.4),
    ],
    ids=["one atom", "flicker", "random walk"],
)
@pytest.mark.slow
def test_the_rate_of_hops_against_the_simulation(changes, gain):
    with pytest.warns(hc.ModelWarning, match="may hop between fringes"):
        run = simulate(SHARP, replace(RADIANS, **changes), gain=gain, cycles=6000)
    assert run.hops.sum() >= 8
    expected = run.closed_loop.hop_rate * 2 * run.offset_hz.size
    assert 1 / 4 < run.hops.sum() / expected < 4


def test_a_drift_that_outruns_the_servo_is_no_lock():
    """The servo corrects at most its gain, in radians a cycle."""
    held, lost = (
        replace(RADIANS, laser=LaserNoise(drift_hz_per_s=x * 0.2 / (4 * np.pi))) for x in (0.9, 1.1)
    )
    run = simulate(SHARP, held, cycles=300, clocks=1)
    assert run.closed_loop.hop_rate == run.hops.sum() == 0
    with pytest.warns(hc.ModelWarning, match="may hop"):
        assert simulate(SHARP, lost, cycles=300, clocks=1).hops.sum() > 1


def test_the_user_can_tighten_the_lock():
    clock = replace(
        RADIANS, frequency_hz=5e14, atoms=1, dead_time=0.1, laser=LaserNoise(flicker=3e-32)
    )
    settings = {"target": 1e-18, "tau": 1e-6, "progress_bar": False}
    usual, tight = (
        recommend(clock, ["ramsey"], hop_chance=p, **settings).rows[0] for p in (0.05, 1e-9)
    )
    assert tight.dark_time < 0.9 * usual.dark_time
    assert "would not stay locked" in tight.limit
    assert tight.hop_chance <= 1e-9 < usual.hop_chance <= 0.05
    with pytest.raises(ValueError, match="hop_chance=0"):
        recommend(clock, ["ramsey"], hop_chance=0, **settings)


@pytest.mark.slow
def test_the_ion_example_runs_as_recommended():
    """The simulation is as long as seven runs, so once in 140 seeds a clock leaves its fringe."""
    settings = {"target": 1e-18, "hop_chance": 1e-3, "progress_bar": False}
    (row,) = recommend(example_clock("yb"), ["hr3"], **settings).rows
    assert row.dark_time > 0.65
    run = simulate(row.protocol, row.clock, cycles=50_000, progress_bar=False)
    fringes = run.offset_hz.reshape(32, -1, 100).mean(axis=2) * row.dark_time
    assert abs(fringes).max() < 0.5
    allan = run.allan_deviation([3000])
    close(allan.deviation, run.closed_loop.allan_deviation(allan.times), 4 * allan.error[0])
