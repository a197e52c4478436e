from dataclasses import replace

import numpy as np
import pytest
from helpers import DECAY, PAPER, RAMSEY, close, named

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.choice.main_cause import contributions_hz
from qutip_hyperclock.choice.spot_check import spot_check
from qutip_hyperclock.choice.worst_case import worst_case
from qutip_hyperclock.engines.many_levels.matrix import Matrix
from qutip_hyperclock.engines.two_levels import bloch
from qutip_hyperclock.imperfections import IntensityNoise, RabiImbalance
from qutip_hyperclock.model.schedule import Schedule
from qutip_hyperclock.stability import Clock, compare
from qutip_hyperclock.support import limits

CLOCK = Clock(frequency_hz=1e15, dead_time=1.5, atoms=1000, light_shift_hz=0.2, **PAPER)


def test_comparison_ranks_and_explains():
    clock = replace(
        CLOCK, light_shift_hz=0.1, light_shift_uncertainty_hz=0.1, decoherence=hc.Decoherence(t2=3)
    )
    result = compare(clock, ["ramsey", "hr5", "auto_balanced", "hr3", "ghr_pair"])
    # The first two both lock at zero, so the more stable one leads.
    assert [row.name for row in result.rows] == [
        "ghr_pair",
        "auto_balanced",
        "hr3",
        "hr5",
        "ramsey",
    ]
    assert [row.main_cause for row in result.rows] == [
        "none",
        "none",
        *["decoherence"] * 2,
        "light_shift",
    ]
    close(result["hr5"].worst_shift_hz, 0.004268399976676484, 1e-14)
    close(result["hr3"].worst_fractional_shift, 0.002886685910742193e-15, rtol=1e-10)
    assert result.passed
    uneven = replace(
        CLOCK, light_shift_hz=0.02, imperfections=[IntensityNoise(1e-3), RabiImbalance(0.1)]
    )
    assert compare(uneven, ["hr3"])["hr3"].main_cause == "rabi_imbalance"


def test_a_protocol_tuned_to_the_decay_is_blamed_rightly():
    """``combined`` cancels the light shift under any decay that it knows of."""
    ion = hc.stability.example_clock("yb")
    assert compare(ion, ["combined"])["combined"].main_cause == "thermal_motion"
    mistuned = hc.protocols.combined(tau=ion.tau, dark_time=ion.dark_time, t2=2)
    assert compare(ion, [mistuned])["combined"].main_cause == "decoherence"


def test_a_protocol_with_its_own_timing_stands_out():
    with pytest.warns(hc.ModelWarning, match="'ramsey' runs at its own timing, T = 2 s, and not"):
        result = compare(replace(CLOCK, dark_time=0.36), [RAMSEY, "HR3", "rabi"])
    assert "ramsey (T = 2 s)" in str(result)
    assert [row["dark_time"] for row in result.records()] == [0.36, 2, 0]


def test_worst_case_is_found_between_grid_points():
    clock = replace(
        CLOCK, light_shift_uncertainty_hz=0.1, area_scale=1.12, area_scale_uncertainty=0.13
    )
    dense = hc.shift_map(
        named("hr5"),
        light_shift_hz=np.linspace(0.1, 0.3, 21),
        area_scale=np.linspace(0.99, 1.25, 201),
    )
    close(compare(clock, ["hr5"])["hr5"].worst_shift_hz, np.abs(dense.shift_hz).max(), rtol=0.02)


def test_reversed_slopes_and_lost_locks_rank_last():
    # At α = 1.5 the second arm of "90 T 270" turns the fringe upside down, and Ramsey's does not.
    flipped = hc.parse("90±90 T 270", name="flipped", **PAPER)
    result = compare(replace(CLOCK, area_scale=1.5, light_shift_hz=0.01), [flipped, "ramsey"])
    assert [(r.name, r.slope_reverses) for r in result.rows] == [
        ("ramsey", False),
        ("flipped", True),
    ]
    assert "REVERSES" in str(result)
    dark = compare(replace(CLOCK, area_scale=2, light_shift_hz=0), ["hr3", "rabi"])
    assert np.isnan(dark["hr3"].worst_shift_hz)
    assert "no fringe" in str(dark)
    assert [row.name for row in dark.rows] == ["rabi", "hr3"]


def test_a_clocks_own_name_goes_before_the_catalogues():
    clock = replace(CLOCK, protocols=[replace(RAMSEY, name="hr3")])
    close(compare(clock, ["hr3"])["hr3"].shift_hz, 0.021311112977207072, 1e-14)  # Ramsey's
    with pytest.raises(ValueError, match="'hr3' twice"):
        compare(clock)


def test_spot_check_can_fail(monkeypatch):
    apply = bloch._apply
    monkeypatch.setattr(bloch, "_apply", lambda m, r: apply(m * (1 - 1e-6), r))
    result = compare(replace(CLOCK, decoherence=DECAY), ["hr3"])
    assert not result.passed
    assert "FAILED for hr3" in str(result)


WITH_FAR_LINE = replace(CLOCK, lines=[hc.Line(0, 2, 1e9, 0.5)])


def test_the_spot_check_brings_a_far_line_within_reach_of_mesolve(monkeypatch):
    monkeypatch.setattr(limits, "SOLVER_RADIANS", 300)
    assert spot_check(RAMSEY, WITH_FAR_LINE).passed


def test_the_spot_check_sees_a_far_line_that_is_put_on_the_wrong_side(monkeypatch):
    probabilities = Matrix.probabilities

    def mirrored(engine, *arguments):
        (line,) = engine.conditions.system.lines
        system = hc.System(3, lines=[replace(line, offset_hz=-line.offset_hz)])
        wrong = replace(engine.conditions, system=system)
        return probabilities(Matrix(wrong), *arguments)

    monkeypatch.setattr(Matrix, "probabilities", mirrored)
    assert not spot_check(RAMSEY, WITH_FAR_LINE).passed


def test_the_spot_check_follows_the_momentum_that_the_fast_engines_take_as_a_detuning(monkeypatch):
    clock = replace(CLOCK, imperfections=[hc.imperfections.Doppler(0, recoil_hz=0.02)])
    assert spot_check(RAMSEY, clock).passed
    monkeypatch.setattr(Schedule, "at_rest", lambda schedule: replace(schedule, momentum=None))
    assert not spot_check(RAMSEY, clock).passed


@pytest.mark.parametrize(
    "present",
    [
        {
            "rise_time": im.RiseTime(1e-4, edges="light"),
            "phase_transient": im.PhaseTransient(1e-2, 0.1, 0.05, edges="light"),
            "phase_step_error": im.PhaseStepError(3e-3, 3e-3),
            "rabi_imbalance": RabiImbalance(1e-3),
        },
        {"intensity_noise": IntensityNoise(0.005), "thermal_motion": im.ThermalMotion(0.2, 0.5)},
        {
            "pulse_shape": im.PulseShape([1, 0.98, 1]),
            "intensity_spread": im.IntensitySpread(0.005),
            "detuning_spread": im.DetuningSpread(0.05),
        },
    ],
)
def test_each_cause_contributes_what_its_removal_changes(present):
    damped = {"decoherence": hc.Decoherence(t1=20, t2=10), "full_light_shift_hz": 10}
    clock = replace(CLOCK, imperfections=list(present.values()), **damped)
    hr3 = named("hr3")

    def shift_hz(**changes):
        return hc.clock_shift(hr3, clock=clock, tolerance=1e-7, **changes)

    whole_hz = shift_hz()
    expected = {
        "light_shift": shift_hz(decoherence=None, imperfections=()),
        "decoherence": whole_hz - shift_hz(decoherence=None),
    }
    for name in present:
        others = [item for key, item in present.items() if key != name]
        expected[name] = whole_hz - shift_hz(imperfections=others)
    accuracy_hz = 0.003 * abs(whole_hz)
    assert min(map(abs, expected.values())) > 3 * accuracy_hz
    found = contributions_hz(hr3, clock, worst_case(hr3, clock))
    assert list(found) == list(expected)
    close(list(found.values()), list(expected.values()), accuracy_hz)
