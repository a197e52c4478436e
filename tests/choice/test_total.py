"""The total uncertainty: further systematics, drifts, the laser's levels, causes and servos."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import HR3, OMEGA, PAPER, T, close, floats
from hypothesis import given
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.choice.recommendation_result import in_order
from qutip_hyperclock.stability import Choice, Clock, LaserNoise, Servo, budget, closed_loop

NU = 5e14
CLOCK = Clock(frequency_hz=NU, atoms=10**15, **PAPER)
RAMSEY_SHARE = 2 / (OMEGA * T + 2)  # of a small light shift, in Ramsey's lock point
RAMPS = im.RiseTime(1e-4, edges="light")
RAMP_SHIFT = -4 / 3 * 10 * 1e-4 / T  # for a full light shift of 10 Hz
recommend = partial(hc.stability.recommend, target=1e-18, progress_bar=False)
fixed = partial(recommend, **PAPER)


@pytest.mark.parametrize(
    "changes",
    [
        {"systematics": {"blackbody": (-7e-17, 0.6e-18)}},
        {"uncertainties": {"light_shift_hz": 0.6e-18 * NU / RAMSEY_SHARE}},
        {
            "uncertainties": {"light_shift_hz": 0.36e-18 * NU / RAMSEY_SHARE},
            "systematics": {"a": (0, 0.288e-18), "b": (1e-17, 0.384e-18)},
        },
    ],
)
def test_systematics_of_six_tenths_leave_64_percent_of_the_variance(changes):
    clock = replace(CLOCK, atoms=100)
    (bare,), (row,) = (fixed(c, ["ramsey"]).rows for c in (clock, replace(clock, **changes)))
    close(row.time_to_target, bare.time_to_target / 0.64, rtol=0.01)
    close(row.uncertainty, 0.6e-18, rtol=0.01)
    close(row.shift, sum(x for x, _ in changes.get("systematics", {}).values()), 1e-21)
    close(row.total_uncertainty([row.time_to_target, 1e15]), [1e-18, 0.6e-18], rtol=0.01)


def test_other_systematics_can_put_the_target_out_of_reach():
    result = fixed(replace(CLOCK, systematics={"blackbody": (0, 1.2e-18)}), ["ramsey"])
    assert "other systematics alone are uncertain by 1.2e-18" in result.verdict
    (line,) = (
        line for line in hc.plot.recommendation(result).lines if "ramsey" in line.get_label()
    )
    close(line.get_ydata()[-1], 1.2e-18, rtol=0.02)


def test_a_tie_goes_to_the_smaller_uncertainty():
    """With these pulses the two are as stable, and only HR3 feels the light shift."""
    timing = {"tau": 0.01, "dark_time": 2}
    clock = Clock(frequency_hz=NU, atoms=1000, light_shift_uncertainty_hz=1.6, **timing)
    best, next_best = recommend(clock, ["hr3", "ghr_pair"], **timing).rows
    assert (best.name, next_best.name) == ("ghr_pair", "hr3")
    assert best.uncertainty < next_best.uncertainty / 5


@given(st.lists(st.tuples(floats(1, 1.3), floats(0.01, 0.9)), min_size=1, max_size=8))
def test_the_first_row_is_the_least_uncertain_of_those_that_tie(pairs):
    rows = [
        Choice(str(k), HR3, CLOCK, "", time_to_target=time, uncertainty=sigma)
        for k, (time, sigma) in enumerate(pairs)
    ]
    ordered = in_order(rows, target=1)
    assert sorted(row.name for row in ordered) == [row.name for row in rows]
    tied = [sigma for time, sigma in pairs if time <= 1.05 * min(pairs)[0]]
    assert ordered[0].time_to_target <= 1.05 * min(pairs)[0]
    assert ordered[0].uncertainty <= 1.03 * min(tied)


@pytest.mark.slow
def test_a_second_integrator_removes_a_random_walk():
    laser = LaserNoise(random_walk=1e-33)
    clock = Clock(
        frequency_hz=429e12, tau=0.005, dark_time=0.3, dead_time=0.3, atoms=2000, laser=laser
    )
    single = recommend(clock, ["ramsey"], second_integrator=False)
    close(single.rows[0].time_to_target / 3600, 5.8, rtol=0.03)
    assert "no second integrator" in single.verdict
    result = recommend(clock, ["ramsey"])
    (row,) = result.rows
    assert 15 < row.time_to_target / 60 < 21.5
    assert f"a drift gain of {row.drift_gain:g}" in result.verdict
    run = hc.stability.simulate(row.protocol, row.clock, cycles=10_000)
    allan = run.allan_deviation([row.time_to_target])
    close(allan.deviation, 1e-18, 4 * allan.error[0])


def test_the_verdict_states_every_setting():
    clock = replace(CLOCK, atoms=10, dead_time=0.5, decoherence=hc.Decoherence(t2=9))
    clock = replace(clock, servo=Servo(step_gain=0.1, wiring="separate"))
    result = fixed(clock, ["auto_balanced", "combined"])
    row = result["auto_balanced"]
    assert str(row).startswith(
        "Run auto_balanced with tau = 187.5 ms, a dark time of 2 s, a short one of 200 ms, a dead "
        f"time of 500 ms, a gain of {row.gain:g}, a step gain of {row.gain / 2:g}, separate wiring "
        "and no second integrator."
    )
    assert "an assumed t2 of 9 s" in str(result["combined"])


def test_a_budget_adds_the_other_systematics():
    others = {"blackbody": (-7e-17, 3e-19), "Zeeman": [2e-17, 4e-19]}
    clock = replace(CLOCK, uncertainties={"light_shift_hz": 1.2e-18 * NU / RAMSEY_SHARE})
    result = budget("ramsey", replace(clock, systematics=others))
    close([result.fractional_shift, result.nominal_hz / NU], -5e-17, 1e-21)
    close(result.fractional_uncertainty, 1.3e-18, rtol=0.01)
    close(np.divide(result.interval_hz, NU), -5e-17 + 1.96 * 1.3e-18 * np.array([-1, 1]), 5e-20)
    assert [row.name for row in result.rows] == ["light_shift_hz", "Zeeman", "blackbody"]
    assert (result["Zeeman"].value, result["Zeeman"].uncertainty) == (2e-17, 4e-19)


# One integrator lags by cycle/gain, and a shot looks half a dead time before the cycle's middle.
DRIFTING = replace(CLOCK, dead_time=0.625, laser=LaserNoise(drift_hz_per_s=1e-5))
LAG = 6 / 0.2 + 0.625 / 2


def test_a_drift_counts_in_full_unless_it_has_an_uncertainty():
    unknown = budget("ramsey", DRIFTING)
    close([unknown.shift_hz, unknown.uncertainty_hz], [0, 1e-5 * LAG], 1e-7)
    assert "10 µHz/s, uncorrected" in str(unknown)
    clock = replace(DRIFTING, uncertainties={"laser.drift_hz_per_s": "2 µHz/s"})
    known = budget("ramsey", clock)
    close([known.shift_hz, known.nominal_hz, known.causes_hz["drift"]], 1e-5 * LAG, rtol=1e-3)
    close([known.uncertainty_hz, known.rows[0].contribution_hz], 2e-6 * LAG, rtol=0.01)
    (row,) = fixed(replace(clock, atoms=1000), ["ramsey"], second_integrator=False).rows
    lag = 6 / row.gain + 0.625 / 2
    close([row.shift * NU, row.uncertainty * NU], [1e-5 * lag, 2e-6 * lag], rtol=0.01)


def test_a_drift_of_the_light_shift_that_is_zero_but_uncertain():
    clock = replace(
        DRIFTING, laser=LaserNoise(), uncertainties={"light_shift_drift_hz_per_s": 1e-4}
    )
    close(budget("ramsey", clock).uncertainty_hz, 1e-4 * RAMSEY_SHARE * LAG, rtol=0.01)
    (row,) = recommend(clock, ["ramsey"], tau=2 * PAPER["tau"], dark_time=T, target=1e-17).rows
    close(row.clock.uncertainties["light_shift_drift_hz_per_s"], 1e-4 / 4, rtol=1e-12)
    close(row.uncertainty, budget(row.protocol, row.clock).fractional_uncertainty, rtol=0.02)
    assert row.uncertainty > 1e-21


def test_a_drift_is_correlated_with_a_number_of_the_model():
    sigmas = {"laser.drift_hz_per_s": 2e-6, "light_shift_hz": 1e-6 * LAG / RAMSEY_SHARE}
    clock = replace(DRIFTING, uncertainties=sigmas, correlations={tuple(sigmas): -1})
    close(budget("ramsey", clock).uncertainty_hz, 1e-6 * LAG, rtol=0.01)


def test_a_level_of_the_laser_has_an_uncertainty():
    """White noise is dephasing at the rate π²ν²h₀, and a servo this slow adds none of its own."""
    clock = replace(
        CLOCK, light_shift_hz=0.2, laser=LaserNoise(white=1e-32), servo=Servo(gain=1e-4)
    )
    low, high = (
        hc.clock_shift(HR3, light_shift_hz=0.2, decoherence=hc.Decoherence(t2=1 / rate))
        for rate in (np.pi * NU) ** 2 * np.array([1e-32, 1.25e-32])
    )
    result = budget("hr3", replace(clock, uncertainties={"laser.white": 0.25e-32}))
    close(result["laser.white"].contribution_hz, high - low, rtol=0.04)
    close(result.uncertainty_hz, np.hypot(high - low, 0.1 * result.noise_shift_hz), rtol=0.04)
    assert "White frequency noise (1.00 ± 0.25)e-32" in " ".join(str(result).split())
    assert not result.caveat.count("noise")
    assert "Laser and counting noise: the correction" in budget("hr3", clock).caveat


def test_a_level_matters_where_the_noises_shift_is_zero_on_average():
    """That shift is c·h·Δ, so its variance has a term in the product of the two variances."""
    clock = replace(CLOCK, laser=LaserNoise(flicker=1e-34), uncertainties={"light_shift_hz": 0.02})
    slope = closed_loop("ghr_pair", replace(clock, light_shift_hz=0.02)).noise_shift_hz
    sigmas = {"light_shift_hz": 0.02, "laser.flicker": 0.35e-34}
    result = budget("ghr_pair", replace(clock, uncertainties=sigmas))
    close(result.uncertainty_hz, abs(slope) * np.sqrt(1 + 0.35**2 + 0.1**2), rtol=0.015)


def test_what_is_taken_out_of_a_clock_takes_its_uncertainties_along():
    clock = hc.stability.example_clock("yb")
    clock = replace(clock, correlations={("t2", "rise_time.duration"): 0.5})
    bare = replace(clock, imperfections=(), laser=LaserNoise())
    assert (set(bare.uncertainties), bare.correlations) == ({"intensity", "t2"}, {})
    with pytest.warns(hc.ModelWarning, match="numbering of thermal_motion has changed"):
        replace(clock, imperfections=[*clock.imperfections, im.ThermalMotion(0.02, 1)])
    with pytest.warns(hc.ModelWarning, match="laser.white is 0, so its uncertainty is left out"):
        budget("ramsey", replace(CLOCK, uncertainties={"laser.white": 1e-33}))


def test_the_shift_by_cause():
    faults = [RAMPS, im.PhaseStepError(offset=1e-3)]
    clock = replace(CLOCK, light_shift_hz=0.01, full_light_shift_hz=10, imperfections=faults)
    clock = replace(clock, laser=LaserNoise(flicker=1e-34), uncertainties={"light_shift_hz": 1e-3})
    result = budget("ramsey", clock)
    parts = result.causes_hz
    close(parts["light_shift"], 0.01 * RAMSEY_SHARE, rtol=1e-3)
    close(parts["rise_time"], RAMP_SHIFT * (1 - RAMSEY_SHARE), rtol=0.02)
    alone = hc.clock_shift(result.protocol, imperfections=faults[1])
    close(parts["phase_step_error"], alone, 1e-7)
    assert parts["noise"] == result.noise_shift_hz != 0
    assert abs(parts["together"]) < 1e-6
    close(sum(parts.values()), result.shift_hz, 1e-15)


def test_a_correction_that_nothing_backs_is_pointed_out():
    clock = replace(CLOCK, atoms=1000, full_light_shift_hz=10, imperfections=RAMPS)
    clock = replace(clock, uncertainties={"intensity": 1e-3})
    words = f"Rise time: the correction of {RAMP_SHIFT / NU:.1e} exceeds the whole uncertainty"
    result = budget("mhr", clock)
    assert words in str(result)
    assert "Rise time: the correction" in result.to_latex()
    assert words in fixed(clock, ["mhr"]).verdict
    backed = replace(clock, uncertainties={"rise_time.duration": 1e-6})
    outweighed = replace(clock, systematics={"blackbody": (0, 2e-18)})
    assert budget("mhr", backed).caveat == budget("mhr", outweighed).caveat == ""
    assert fixed(backed, ["mhr"]).rows[0].caveat == ""
    exact = replace(backed, light_shift_hz=0.2, systematics={"blackbody": (-7e-17, 0)})
    assert [s.split(":")[0] for s in budget("hr3", exact).caveat.split(". ")] == [
        "Light shift",
        "Blackbody",
    ]


def test_the_plot_of_a_recommendation():
    clock = replace(CLOCK, atoms=100, systematics={"blackbody": (0, 0.6e-18)})
    result = fixed(clock, ["ramsey", "auto_balanced", "hr3"])
    ax = hc.plot.recommendation(result, count=2)
    curves = [line for line in ax.lines if "systematic" in line.get_label()]
    assert [line.get_label().split(",")[0] for line in curves] == ["ramsey", "hr3"]
    times, totals = curves[0].get_data()
    close(totals, 1e-18 * np.sqrt(0.36 + 0.64 * result.rows[0].time_to_target / times), rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"systematics": {"bbr": 1e-18}}, r"systematics\['bbr'\]=1e-18 must be a shift and"),
        ({"systematics": {"bbr": (1, 2, 3)}}, "must be a shift and its standard uncertainty"),
        ({"systematics": {"bbr": (-0.045, 1e-3)}}, "shift in systematics.*=-0.045.*not in Hz"),
        ({"systematics": {"bbr": (0, -1e-18)}}, "uncertainty in systematics.*=-1e-18"),
        ({"systematics": {"bbr": (np.nan, 0)}}, "shift in systematics.*=nan"),
        ({"systematics": {"t2": (0, 0)}}, "needs a name of its own"),
        ({"systematics": {3: (0, 0)}}, "a name in systematics=3"),
        ({"systematics": [(0, 0)]}, "systematics=.* must be a dict"),
        ({"uncertainties": {"laser.fliker": 1e-33}}, "Did you mean 'laser.flicker'"),
        ({"uncertainties": {"laser.flicker": 5}}, "Hz²/Hz"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(CLOCK, **changes)


def test_a_faint_line_leaves_the_offset_of_a_drift_as_it_is():
    """HR3's last pulses are longer than its first, so it does not look at its own middle."""
    uncertainties = {"laser.drift_hz_per_s": 1e-6}
    clock = replace(CLOCK, laser=LaserNoise(drift_hz_per_s=1e-4), uncertainties=uncertainties)
    lined = replace(clock, lines=[hc.Line(0, 2, 100, strength=1e-4)])
    expected = closed_loop("hr3", clock).drift_offset_hz
    close(budget("hr3", lined).causes_hz["drift"], expected, 1e-9)


@pytest.mark.parametrize(
    ("probe", "other", "words"),
    [
        (0.9, 0, ""),
        (0.98, 0, "just out of reach"),
        (1.02, 0, "just within reach"),
        (1.1, 0, ""),
        (0.1, 0.98, ""),  # the other systematics are known exactly
    ],
)
def test_a_protocol_whose_uncertainty_nearly_fills_the_target_is_marginal(probe, other, words):
    clock = replace(
        CLOCK,
        uncertainties={"light_shift_hz": probe * 1e-18 * NU / RAMSEY_SHARE},
        systematics={"blackbody": (0, other * 1e-18)},
    )
    result = fixed(clock, ["ramsey", "ghr_pair"])
    assert result["ramsey"].limit.endswith(words)
    assert ("marginal" in str(result)) == bool(words)
