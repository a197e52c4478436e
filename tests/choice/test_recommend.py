from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import best_rabi, close

import qutip_hyperclock as hc
from qutip_hyperclock.stability import (
    Clock,
    LaserNoise,
    Servo,
    budget,
    closed_loop,
    example_clock,
    simulate,
)

recommend = partial(hc.stability.recommend, target=1e-18, progress_bar=False)
ION = Clock(frequency_hz=5e14, tau=1e-5, dark_time=0.1, decoherence=hc.Decoherence(t2=2))
SHIFTED = replace(
    ION, tau=0.01, dead_time=0.1, full_light_shift_hz=300, uncertainties={"intensity": 0.005}
)


def test_ideal_ramsey_is_best_at_half_of_t2():
    result = recommend(ION, ["ramsey"])
    (row,) = result.rows
    sigma = np.sqrt(2 * np.e / 2) / (2 * np.pi * 5e14)
    close(row.dark_time, 1, rtol=0.02)
    close([row.instability, row.time_to_target], [sigma, (sigma / 1e-18) ** 2], rtol=0.005)
    close([row.tau, row.uncertainty], [1e-5, 0], 1e-20, rtol=1e-12)
    assert "no uncertain inputs" in str(result)
    assert str(result).endswith(
        "after 3.19 days, with a systematic uncertainty of 0. "
        "It is limited by projection noise, which no other setting lowers."
    )


@pytest.mark.parametrize(("exponent", "target"), [(0.5, 1e-17), (1, 2e-16)])
def test_rabi_needs_the_pulse_whose_light_shift_is_small_enough(exponent, target):
    """Its shift is the whole light shift, which falls as tau^(-1/p)."""
    clock = replace(
        SHIFTED, rabi_exponent=exponent, decoherence=hc.Decoherence(t2=0.1), dead_time=0, atoms=100
    )
    (row,) = recommend(clock, ["rabi"], target=target, tau=(0.01, 1)).rows
    tau, time = best_rabi(clock, target)
    close([row.tau, row.time_to_target], [tau, time], rtol=0.04)
    close(row.clock.full_light_shift_hz, 300 * (0.01 / row.tau) ** (1 / exponent), rtol=1e-12)
    close(row.uncertainty * 5e14, 1.5 * row.intensity, rtol=0.02)
    assert f"need {row.intensity:.3g} times the intensity" in str(row)
    assert "intensity makes any faster timing too uncertain" in row.limit


def test_no_timing_on_a_grid_beats_the_choice():
    (row,) = recommend(replace(SHIFTED, atoms=1000), ["hr3"], target=2e-19).rows
    table = budget(row.protocol, row.clock, seed=5)
    close(row.uncertainty, table.fractional_uncertainty, rtol=0.02)
    left = np.sqrt(2e-19**2 - row.uncertainty**2)
    close(row.time_to_target, closed_loop(row.protocol, row.clock).time_to(left), rtol=1e-3)
    tau, dark = np.ix_(np.geomspace(0.01, 0.3, 25), np.geomspace(0.3, 3, 13))
    z, w = np.polynomial.hermite_e.hermegauss(7)
    scan = hc.protocols.hr3(tau=tau[..., None], dark_time=dark[..., None])
    off = {
        "light_shift_hz": 1.5 * z * (0.01 / tau[..., None]) ** 2,
        "area_scale": (1 + 0.005 * z) ** 0.5,
    }
    lock = hc.lock_point(scan, decoherence=ION.decoherence, **off)
    left = 1e-4**2 - lock.shift_hz**2 @ w / w.sum()
    allowed = left > 0
    times = (4 * tau + dark + 0.1) / lock.slope_per_hz[..., 3] ** 2 / 1000 / left
    assert 0 < allowed.mean() < 1
    close(row.time_to_target, times[allowed].min(), rtol=0.06)


def test_the_laser_stays_locked():
    clock = replace(ION, tau=0.01, dead_time=0.1, decoherence=None, laser=LaserNoise(flicker=3e-32))
    (row,) = recommend(clock, ["ramsey"], target=3e-19).rows
    assert "would not stay locked" in row.limit
    assert not simulate(row.protocol, row.clock, cycles=10_000).hops.any()
    with pytest.warns(hc.ModelWarning):
        longer = simulate(
            row.protocol.rebuild(dark_time=3 * row.dark_time), row.clock, cycles=10_000
        )
    assert longer.hops.any()


def test_a_drift_stops_one_integrator_and_not_two():
    clock = replace(ION, dead_time=0.05, laser=LaserNoise(drift_hz_per_s=5e-3))
    stopped = recommend(clock, ["ramsey"], dark_time=(0.1, 1), second_integrator=False)
    assert (stopped.rows[0].reached, stopped.rows[0].time_to_target) == (False, np.inf)
    assert stopped.verdict.startswith(
        "No protocol reaches 1e-18. The nearest is ramsey, but the drift"
    )
    for own, ratio in (Servo(), 1 / 4), (Servo(drift_gain=0.004), 1 / 10):
        (row,) = recommend(replace(clock, servo=own), ["ramsey"], dark_time=(0.1, 1)).rows
        close([row.drift_offset, row.uncertainty], 5e-3 * 0.05 / 2 / 5e14, rtol=0.01)
        close([row.drift_gain, row.clock.servo.drift_gain], ratio * row.gain**2, rtol=1e-12)


def test_rows_ranges_and_protocols_that_cannot(tmp_path, capsys):
    hc.save_protocol(
        replace(hc.protocols.mhr(tau=0.02, dark_time=0.3), name="saved"), tmp_path / "p.json"
    )
    dark = hc.parse("90±90 T", tau=0.01, dark_time=1, name="blind")
    chosen = [dark, "ramsey", hc.load_protocol(tmp_path / "p.json"), "GHR_pair"]
    result = recommend(SHIFTED, chosen, tau=0.01, dark_time=(0.1, 0.5), progress_bar=True)
    assert "100.0%" in capsys.readouterr().out
    assert [row.name for row in result.rows] == ["ghr_pair", "saved", "ramsey", "blind"]
    close(
        [[row.tau, row.dark_time] for row in result.rows[:2]],
        [[0.01, 0.5], [0.02, 0.3]],
        rtol=1e-12,
    )
    assert result["saved"].clock.full_light_shift_hz == pytest.approx(75)
    assert "longest interrogation allowed" in result.verdict
    assert "mostly from intensity" in result["ramsey"].limit
    assert "blind cannot reach the target: it has no lock point" in result._repr_html_()
    with ThreadPoolExecutor(2) as pool:
        shared = recommend(SHIFTED, chosen[1:], tau=0.01, dark_time=(0.1, 0.5), executor=pool)
    assert shared.records() == result.records()[:3]


@pytest.mark.parametrize("longest", [2.3, 2.45, 2.6])
def test_the_best_dark_time_is_found_between_the_points_of_the_grid(longest):
    (row,) = recommend(ION, ["ramsey"], dark_time=(0.1, longest)).rows
    close(row.dark_time, 1, rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": 0}, "target=0.0"),
        ({"tau": (2, 1)}, r"tau=\(2, 1\)"),
        ({"dark_time": -1}, "dark_time=-1"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(ValueError, match=message):
        recommend(ION, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["yb", "sr"])
def test_the_examples_best_choice_holds_up(example):
    best = recommend(example_clock(example), ["hr3", "ramsey", "auto_balanced"]).rows[0]
    assert best.name == "hr3"
    close(budget(best.protocol, best.clock).fractional_uncertainty, best.uncertainty, rtol=0.02)
    run = simulate(best.protocol, best.clock, cycles=20_000)
    allan = run.allan_deviation([500 * run.predicted.cycle_time])
    close(allan.deviation, run.closed_loop.allan_deviation(allan.times), 4 * allan.error[0])
    assert not run.hops.any()


def test_a_target_that_the_other_systematics_nearly_fill_gets_a_finer_budget():
    """They take 4.9e-19, so the time follows a small difference of squares."""
    clock = hc.stability.example_clock("sr")
    (row,) = hc.stability.recommend(clock, ["ghr_pair"], target=5e-19, progress_bar=False).rows
    whole = hc.stability.budget(row.protocol, row.clock).fractional_uncertainty
    close(5e-19**2 - row.uncertainty**2, 5e-19**2 - whole**2, rtol=0.03)


def test_a_steered_protocol_near_its_floor_is_as_fast_as_at_a_timing_given_by_hand():
    """With another timing's Jacobian its draws would scatter, and favour longer pulses."""
    lattice = hc.stability.example_clock("sr")
    times = [
        recommend(lattice, ["interleaved_hr3"], target=5e-19, **timing).rows[0].time_to_target
        for timing in ({}, {"tau": 0.06, "dark_time": 1.25})
    ]
    assert times[0] < 1.02 * times[1]
