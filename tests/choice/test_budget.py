import csv
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import HR3, OMEGA, PAPER, RAMSEY, T, close, named
from scipy.stats import norm, truncnorm

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.analysis import nearby_locks
from qutip_hyperclock.stability import Clock, budget, example_clock

# With so many atoms and a perfect laser, a running clock sits at its lock point.
CLOCK = Clock(frequency_hz=5e14, atoms=10**15, **PAPER)
DEPHASED = replace(CLOCK, light_shift_hz=0.2, decoherence=hc.Decoherence(t2=3))
# For a small light shift, Ramsey's lock point is this part of it.
RAMSEY_SHARE = 2 / (OMEGA * T + 2)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
WEIGHTS /= WEIGHTS.sum()


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("clock", "mean", "sigma"),
    [
        (replace(CLOCK, uncertainties={"light_shift_hz": 0.02}), 0, 4.140e-6),
        (replace(DEPHASED, uncertainties={"t2": 0.3}), 2.9047e-3, 0.1890e-3),
        (
            replace(
                CLOCK,
                tau=0.03,
                dark_time=0.36,
                full_light_shift_hz=80,
                uncertainties={"intensity": 0.002},
            ),
            -0.11e-6,
            48.09e-6,
        ),
    ],
)
def test_budgets_from_an_independent_calculation(clock, mean, sigma, seed):
    result = budget("hr3", clock, seed=seed)
    close(result.shift_hz, mean, 0.001 * sigma)
    close([result.uncertainty_hz, result.rows[0].contribution_hz], sigma, rtol=0.01)
    close(result.fractional_uncertainty, sigma / 5e14, rtol=0.01)
    assert result.lost_draws == 0


def test_an_edited_protocol_does_not_drop_an_uncertain_timing_in_silence():
    timing = {"tau": 0.03, "dark_time": 0.5}
    edited = replace(hc.protocols.ramsey(**timing), shots=hc.protocols.hr3(**timing).shots)
    clock = hc.stability.Clock(frequency_hz=4e14, atoms=100, uncertainties={"tau": 1e-3}, **timing)
    with pytest.warns(hc.ModelWarning, match="tau is not on record"):
        hc.stability.budget(edited, clock)


def test_the_draws_are_solved_finely_enough_and_no_finer(monkeypatch):
    """A polynomial needs about 150 draws, and rounding error would take ten signals for each."""
    signals = Mock(wraps=nearby_locks.error_signals)
    monkeypatch.setattr(nearby_locks, "error_signals", signals)
    result = budget("ramsey", replace(CLOCK, uncertainties={"light_shift_hz": 0.1}))
    shifts = hc.clock_shift(RAMSEY, light_shift_hz=0.1 * NODES[2:-2])
    close(result.uncertainty_hz, np.sqrt(WEIGHTS[2:-2] @ shifts**2), rtol=2e-4)
    assert sum(call.args[2].size for call in signals.call_args_list) < 1000


def test_the_tails_decide_a_high_power():
    """A shift c·xⁿ of a Gaussian x has the variance c²·(2n - 1)!!, and quantiles that are xⁿ."""
    sigma = 0.002
    x, clock = 2 * np.pi * sigma / OMEGA, replace(CLOCK, uncertainties={"light_shift_hz": sigma})
    for name, power, coefficient in (("hr3", 3, 4), ("hr5", 5, 4 * np.pi)):
        result, unit = budget(name, clock), coefficient * x**power / (2 * np.pi * T)
        close(result.uncertainty_hz, unit * np.sqrt(np.prod(np.arange(1, 2 * power, 2))), rtol=0.01)
        close(result.interval_hz, unit * norm.ppf([0.025, 0.975]) ** power, rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_interval_is_good_to_a_hundredth_of_its_width(seed):
    sigmas = {"light_shift_hz": 0.002, "intensity": 1e-4, "full_light_shift_hz": 0.01}
    clock = replace(CLOCK, full_light_shift_hz=10, uncertainties=sigmas)
    ends = RAMSEY_SHARE * np.hypot(0.002, 0.001) * norm.ppf([0.025, 0.975])
    close(budget(RAMSEY, clock, seed=seed).interval_hz, ends, 0.01 * np.ptp(ends))


@pytest.mark.parametrize("correlation", [0, 0.3, -0.3, -1])
def test_a_linear_budget_with_a_bound_and_a_correlation(correlation):
    clock = replace(
        CLOCK,
        full_light_shift_hz=10,
        light_shift_uncertainty_hz=0.003,
        uncertainties={"light_shift_hz": 0.002, "intensity": 1e-4},
        correlations={("intensity", "light_shift_hz"): correlation},
    )
    result = budget(RAMSEY, clock)
    variance = 0.003**2 / 3 + 0.002**2 + 0.001**2 + 2 * correlation * 0.002 * 0.001
    close(result.uncertainty_hz, RAMSEY_SHARE * np.sqrt(variance), rtol=0.01)
    assert [(row.name, row.distribution) for row in result.rows] == [
        ("light_shift_hz", "normal"),
        ("light_shift_hz", "rectangular"),
        ("intensity", "normal"),
    ]
    sigmas = [0.002, 0.003 / np.sqrt(3), 0.001]
    close([row.contribution_hz for row in result.rows], RAMSEY_SHARE * np.array(sigmas), rtol=0.01)
    assert ("In quadrature the probe's rows give" in str(result)) == (correlation == -1)
    # Two inputs share their covariance evenly, unless they are one and the same.
    shares = np.array([row.share for row in result.rows])
    parts = np.square(sigmas) + correlation * 0.002 * 0.001 * np.array([1, 0, 1])
    groups = [[1, 0, 1], [0, 1, 0]] if correlation == -1 else np.eye(3)
    close(groups @ shares, groups @ parts / variance, 0.01)


def test_an_input_that_does_nothing_alone_has_a_share():
    """Ramsey's shift goes as Δ·tau. With Δ = 0 ± σ and tau known to r, the variance is σ²(1 + r²).

    The product's part r² is shared evenly. Another systematic is as large as the probe's whole.
    """
    r, timing = 0.2, {"tau": 1e-3, "dark_time": 1}
    probe_hz = 4e-3 / np.pi * 0.1 * np.sqrt(1 + r**2)
    clock = replace(
        CLOCK,
        **timing,
        uncertainties={"light_shift_hz": 0.1, "tau": r * 1e-3},
        systematics={"blackbody": (0, probe_hz / 5e14)},
    )
    rows = {row.name: row for row in budget("ramsey", clock).rows}
    close(rows["tau"].contribution_hz, 0, 1e-14)
    close([rows["tau"].share, rows["blackbody"].share], [r**2 / 4 / (1 + r**2), 0.5], rtol=0.05)
    close(sum(row.share for row in rows.values()), 1, 1e-12)


def test_a_protocol_keeps_what_it_assumes():
    result = budget("combined", replace(DEPHASED, uncertainties={"t2": 0.2, "dark_time": 0.01}))
    tuned = named("combined", t2=3)
    shifts = hc.clock_shift(
        tuned, light_shift_hz=0.2, decoherence=hc.Decoherence(t2=3 + 0.2 * NODES)
    )
    close(
        result["t2"].contribution_hz, np.sqrt(WEIGHTS @ (shifts - WEIGHTS @ shifts) ** 2), rtol=0.01
    )
    close(result.nominal_hz, 0, 1e-15)
    true = hc.protocols.combined(tau=PAPER["tau"], dark_time=T + 0.01 * NODES)
    shots = [
        replace(shot, weight=kept.weight)
        for shot, kept in zip(true.shots, tuned.shots, strict=True)
    ]
    shifts = hc.clock_shift(replace(true, shots=shots), **DEPHASED.conditions)
    close(
        result["dark_time"].contribution_hz,
        np.sqrt(np.cov(shifts, aweights=WEIGHTS, ddof=0)),
        rtol=0.01,
    )


def test_a_fringe_that_fades_over_the_draws():
    """The slope changes thirtyfold within the bound, and with it the shift."""
    clock = replace(CLOCK, light_shift_hz=0.01, area_scale=1.7, area_scale_uncertainty=0.24)
    x, w = np.polynomial.legendre.leggauss(40)
    shifts = hc.clock_shift(RAMSEY, light_shift_hz=0.01, area_scale=1.7 + 0.24 * x)
    result, sigma = budget(RAMSEY, clock), np.sqrt(np.cov(shifts, aweights=w, ddof=0))
    close([result.shift_hz, result.uncertainty_hz], [w @ shifts / 2, sigma], 0.01 * sigma)


def test_an_imperfections_argument_with_a_balanced_protocol():
    ramps = im.RiseTime(1e-4, edges="light")
    clock = replace(
        CLOCK,
        full_light_shift_hz=10,
        imperfections=ramps,
        uncertainties={"rise_time.duration": 1e-5},
        light_shift_uncertainty_hz=0.3,
    )
    result = budget("interleaved_hr3", clock)
    close(
        [result.shift_hz, result.uncertainty_hz],
        np.array([-1e-4, 1e-5]) * 4 / 3 * 10 / T,
        rtol=0.01,
    )
    assert budget("auto_balanced", clock).uncertainty_hz < 1e-9


def test_draws_that_do_not_lock_are_counted():
    """The slope of this fringe goes as sin(3απ/2), and so turns over at α = 4/3."""
    cubic = hc.parse("90±90 T 270", **PAPER)
    with pytest.warns(hc.ModelWarning, match="draws do not lock, with a probability of 0.17"):
        result = budget(cubic, replace(CLOCK, area_scale=1.2, area_scale_uncertainty=0.2))
    close([result.lost_probability, result.lost_draws / result.draws], 1 / 6, 0.005)
    assert f"{result.lost_draws} do not lock" in str(result)
    with pytest.warns(hc.ModelWarning, match="do not lock"):
        assert "None of the" in str(
            budget(HR3, replace(CLOCK, area_scale=2, uncertainties={"tau": 1e-3}))
        )


def test_impossible_values_are_cut_off():
    faults = im.RiseTime(1e-6, edges="light")
    clock = replace(
        CLOCK,
        full_light_shift_hz=10,
        imperfections=faults,
        uncertainties={"rise_time.duration": 1e-6},
    )
    with pytest.warns(hc.ModelWarning, match="probability of 0.16 to values that cannot be"):
        result = budget("mhr", clock)
    cut = truncnorm(-1, np.inf, 1e-6, 1e-6)
    close(
        [-result.shift_hz, result.uncertainty_hz],
        np.array([cut.mean(), cut.std()]) * 40 / 3 / T,
        rtol=0.01,
    )


def test_no_inputs_and_an_input_that_does_not_apply():
    with pytest.warns(hc.ModelWarning, match="t1 is infinite"):
        result = budget(HR3, replace(DEPHASED, uncertainties={"t1": 1, "step": 0.1}))
    close([result.shift_hz, result.uncertainty_hz], [0.002886685910742193, 0], 1e-14)
    assert "no uncertain inputs" in str(result)


def test_the_full_light_shift_alone_does_not_move_the_residual():
    clock = replace(CLOCK, full_light_shift_hz=80, uncertainties={"full_light_shift_hz": 1})
    with pytest.warns(hc.ModelWarning, match="as if the compensating step followed it"):
        close(budget(RAMSEY, clock).uncertainty_hz, 0, 1e-14)
    result = budget(RAMSEY, replace(clock, light_shift_uncertainty_hz=0.003))
    close(result.uncertainty_hz, RAMSEY_SHARE * 0.003 / np.sqrt(3), rtol=0.01)


def test_tables_and_the_chart():
    clock = replace(
        DEPHASED,
        name=r"50% of $x_1 & \input",
        uncertainties={"t2": 0.3},
        area_scale_uncertainty=0.01,
    )
    result = budget(replace(HR3, name="=hr3"), clock)
    assert result == budget(replace(HR3, name="=hr3"), clock) != budget(HR3, clock, seed=1)
    assert "Coherence time t2 3.00 ± 0.30 s 0.38" in " ".join(str(result).split())
    rows = {row["name"]: row for row in csv.DictReader(result.to_csv().splitlines())}
    assert float(rows["total"]["contribution_hz"]) == result.uncertainty_hz
    assert float(rows["interval_low"]["value"]) == result.interval_hz[0]
    latex = result.to_latex()
    assert r"50\% of \$x\_1 \& \textbackslash{}input" in latex
    assert r"\quad Coherence time t2 & 3.00 $\pm$ 0.30 s &  & 0.38 & 98\% \\" in latex
    ax = hc.plot.budget(result)
    close(
        [bar.get_width() for bar in ax.patches],
        [*(r.contribution_hz for r in result.rows), result.uncertainty_hz],
    )
    assert ax.get_xlabel() == "Standard uncertainty (µHz)"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"uncertainties": {"t_2": 1}}, "Did you mean 't2'"),
        ({"uncertainties": {"rise_time.duration": 1}}, "'rise_time.duration' is unknown"),
        ({"uncertainties": {"t2": -1}}, r"uncertainties\['t2'\]=-1.0"),
        ({"uncertainties": {"t2": 1}, "correlations": {("t2", "t1"): 0.5}}, "correlations='t1'"),
        ({"uncertainties": {"t2": 1}, "correlations": {("t2", "t2"): 0.5}}, "two different names"),
        (
            {
                "uncertainties": dict.fromkeys(["t2", "t1", "tau"], 1),
                "correlations": {("t1", "t2"): 0.9, ("t1", "tau"): 0.9, ("t2", "tau"): -0.9},
            },
            "contradict one another",
        ),
        ({"servo": 0.5}, "servo=0.5 must be a Servo"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(CLOCK, **settings)


def test_a_clock_keeps_its_own_copy_and_stays_hashable():
    given = {"t2": 0.3}
    clock = replace(DEPHASED, uncertainties=given)
    given["t2"] = 9
    assert {clock: 1}[replace(DEPHASED, uncertainties={"t2": 0.3})] == 1


@pytest.mark.slow
def test_an_example_against_a_product_of_gauss_rules():
    clock = replace(
        example_clock("sr"),
        atoms=10**15,
        laser=hc.stability.LaserNoise(),
        uncertainties={"intensity": 0.002, "t2": 0.2},
        systematics={},
    )
    x, w = np.polynomial.legendre.leggauss(6)
    z, v = np.polynomial.hermite_e.hermegauss(5)
    shift, area, intensity, t2 = np.ix_(0.4 * x, 1 + 0.03 * x, 1 + 0.002 * z, 2 + 0.2 * z)
    weights = np.einsum("i,j,k,l->ijkl", w, w, v, v) / (2 * v.sum()) ** 2
    varied = {
        "light_shift_hz": shift - 40 * (intensity - 1),
        "full_light_shift_hz": -40 * intensity,
        "area_scale": area * intensity**0.5,
        "decoherence": hc.Decoherence(10, t2),
    }
    for name in ("hr3", "combined"):
        result = budget(name, clock)
        shifts = hc.clock_shift(result.protocol, **clock.conditions | varied)
        mean = (weights * shifts).sum()
        sigma = np.sqrt((weights * (shifts - mean) ** 2).sum())
        close([result.shift_hz, result.uncertainty_hz], [mean, sigma], 0.01 * sigma)


def test_the_input_that_reaches_an_impossible_value_is_named():
    clock = hc.stability.Clock(
        frequency_hz=4e14,
        tau=0.03,
        dark_time=0.36,
        atoms=100,
        imperfections=[hc.imperfections.DetectionError(0.01, 0.01)],
        uncertainties={"light_shift_hz": 0.1, "detection_error.ground": 0.005},
    )
    with pytest.warns(hc.ModelWarning, match=r"Lower the uncertainty of detection_error\.ground\."):
        hc.stability.budget("ramsey", clock)
