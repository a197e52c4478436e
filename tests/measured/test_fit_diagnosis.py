"""Each warning about a fit, on both sides of its threshold, and the printed result."""

import warnings
from decimal import Decimal

import numpy as np
import pytest
from helpers import close, ion
from scipy.stats import chi2

import qutip_hyperclock as hc
from qutip_hyperclock.measured import diagnosis, fit_table
from qutip_hyperclock.measured.fitting import _result
from qutip_hyperclock.measured.likelihood import Minimum

Scan = hc.measured.Scan
PI = hc.parse("180", tau=0.01)
TIMES = np.linspace(0, 0.1, 41)
LINEAR = ["contrast", "offset"]


def flop(t, rabi_hz=25):
    return np.sin(np.pi * rabi_hz * t) ** 2


@pytest.fixture
def judged(likelihood_of):
    """A function that returns the result at known coordinates, and its warnings as one text."""

    def at_minimum(scan, at, **options):
        problem = likelihood_of(PI, scan, **options)
        best = Minimum(problem.chi2(np.array([at], float))[0], np.array(at, float))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = _result(problem, [best], len(scan) - len(at), 0)
        return result, " ".join(str(warning.message) for warning in caught)

    return at_minimum


@pytest.mark.parametrize(("span", "warned"), [(0.008, True), (0.01, False)])
def test_values_that_are_nearly_one(judged, span, warned):
    t = 0.004 + np.linspace(0, span, 41)
    slopes = np.array([np.pi * t * np.sin(2 * np.pi * 25 * t), flop(t)])
    covariance = np.linalg.inv(slopes @ slopes.T)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert (abs(correlation) > 0.995) == warned
    scan = Scan("pulse_time", t, flop(t), errors=1e-6)
    result, said = judged(scan, [25, 1], free=["rabi_hz", "contrast"])
    assert ("can hardly tell rabi_hz and contrast" in said) == warned
    assert f"The correlation of rabi_hz and contrast is {correlation:.3f}." in str(result)


def test_a_contrast_and_an_offset_may_be_alike(judged):
    t = np.linspace(0.019, 0.021, 41)
    result, said = judged(Scan("pulse_time", t, flop(t), errors=1e-3), [1, 0], free=LINEAR)
    assert result.correlation[0, 1] < -0.9999
    assert not said


def test_what_changes_nothing_or_is_undone_has_no_error(judged):
    f = np.linspace(-60, 60, 41)
    scan = Scan("frequency_hz", f, hc.probability(PI, final="e", detuning_hz=f), errors=0.01)
    free = ["line_hz", "light_shift_hz", "phase", "offset"]
    result, said = judged(scan, [1.3, -1.3, 0.7, 0], free=free)
    assert "does not depend on phase at" in said
    assert "cannot tell line_hz and light_shift_hz apart" in said
    close(list(result.errors.values()), [np.inf, np.inf, np.inf, 0.01 / np.sqrt(41)], rtol=1e-6)


def test_a_weak_correlation_is_not_printed():
    assert not fit_table.strong_correlations("ab", np.array([[1, 0.6], [0.6, 1]]))
    assert fit_table.strong_correlations("ab", np.array([[1, -0.8], [-0.8, 1]]))


@pytest.mark.parametrize(("error", "warned"), [(0.002, False), (0.02, False), (0.1, True)])
def test_a_chi2_that_is_no_parabola(judged, error, warned):
    # Near the top of the flop, a step of one error in the Rabi frequency goes over it.
    t = np.array([0.019, 0.019])
    scan = Scan("pulse_time", t, flop(t), errors=error / 3)
    result, said = judged(scan, [25], free="rabi_hz")
    steps = 25 + result.errors["rabi_hz"] * np.array([[-1], [1]])
    rises = ((flop(t, steps) - flop(t)) ** 2).sum(axis=1) / (error / 3) ** 2
    assert (rises.min() < 0.25 or rises.max() > 4) == warned
    assert ("far from a parabola in rabi_hz" in said) == warned


@pytest.mark.parametrize(("errors", "warned"), [(0.9, True), (1.1, False)])
def test_a_value_near_a_bound(judged, errors, warned):
    scan = Scan("pulse_time", TIMES, flop(TIMES), errors=0.01 * np.sqrt(41))
    _, said = judged(scan, [0], free="offset", bounds={"offset": (-1, 0.01 * errors)})
    assert ("within its error of a bound" in said) == warned


@pytest.mark.parametrize(
    ("name", "rises", "bound", "warned"),
    [
        ("rabi_hz", (3.5, 0.3), None, False),
        ("rabi_hz", (5, 1), None, True),
        ("contrast", (5, 1), None, False),
        ("rabi_hz", (0.01, 1), 1e-3, False),
    ],
    ids=["nearly", "too steep", "linear", "cut short by another's bound"],
)
def test_how_steep_chi2_may_be(likelihood_of, monkeypatch, name, rises, bound, warned):
    scan = Scan("pulse_time", TIMES, flop(TIMES), errors=0.01)
    problem = likelihood_of(PI, scan, free=[name, "offset"], bounds={"offset": (None, bound)})
    up, down = rises
    monkeypatch.setattr(type(problem), "chi2", lambda *_: np.array([up, 1, down, 1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        covariance = 0.01 * np.array([[1, 0.5], [0.5, 1]])
        diagnosis.warn_of_lopsided_errors(problem, Minimum(0, np.array([1.0, 0])), covariance)
    assert any("far from a parabola" in str(each.message) for each in caught) == warned


def test_a_signal_past_zero_keeps_a_finite_chi2_that_leads_back(likelihood_of):
    problem = likelihood_of(PI, Scan("pulse_time", [0, 0], [2, 2], trials=100), free="offset")
    far, near, inside = problem.chi2(np.array([[-0.2], [-0.1], [0.05]]))
    assert np.inf > far > near > inside
    close(inside, 2 * (4 * np.log(0.02 / 0.05) + 196 * np.log(0.98 / 0.95)), rtol=1e-4)


def test_the_first_errors_of_a_bare_scan_let_its_fringes_count(likelihood_of):
    # A flat line must miss by far more than the χ² within which fits promise or tie.
    problem = likelihood_of(PI, Scan("pulse_time", TIMES, flop(TIMES)), free=LINEAR)
    assert problem.chi2(np.array([[0, 0.5]]))[0] > 1000


def test_the_first_errors_of_counts_are_near_the_true_ones(likelihood_of):
    scan = Scan("pulse_time", TIMES, flop(TIMES), trials=100)
    true = np.sqrt(np.mean(flop(TIMES) * (1 - flop(TIMES))) / 100)
    close(likelihood_of(PI, scan, free="offset").sigmas[0], true, rtol=0.2)


def test_a_lifetime_needs_three_errors_of_decay(judged):
    def at(rate, error):
        p = hc.probability(PI, decoherence=hc.Decoherence(t2=1 / rate), final="e")
        return judged(Scan("pulse_time", [0.02, 0.02], [p, p], errors=error), [rate], free="t2")

    # A π pulse of length t misses by t/(4·t2), so two points give the rate to 141 errors.
    assert "too little decay" not in at(0.1, 0.1 / 141 / 3.5)[1]
    result, said = at(0.1, 0.1 / 141 / 2.5)
    rate_error = result.errors["t2"] / 10**2
    assert (
        f"too little decay to determine t2. It is above {1 / (0.1 + 2 * rate_error):.3g} s" in said
    )
    close(at(0.1, 0.1 / 141 * 50)[0].values["t2"], 10, rtol=1e-9)
    endless, _ = at(0.1, 0.1 / 141 * 200)
    assert endless.values["t2"] == endless.errors["t2"] == np.inf


@pytest.mark.parametrize(
    ("excess", "at", "reduced_chi2", "differing"),
    [
        (8, (3, 0, 1), 1, [0]),
        (10, (3, 0, 1), 1, None),
        (10, (3, 0, 1), 2, [0]),
        (8, (3, 0, 1), 0.1, [0]),
        (4, (0.39, 0, 1), 1, None),
        (4, (0.41, 0, 1), 1, [0]),
        (0, (0, 2 * np.pi, 2), 1, None),
        (0, (0, np.pi, 1), 1, [1]),
        (0, (0, np.pi, -1), 1, None),
    ],
)
def test_what_is_a_rival(likelihood_of, excess, at, reduced_chi2, differing):
    scan = Scan("frequency_hz", TIMES, TIMES)
    problem = likelihood_of(ion("hr3"), scan, free=["line_hz", "phase", "contrast"])
    minima = [Minimum(40, np.array([0, 0, 1.0])), Minimum(40 + excess, np.array(at))]
    rivals = diagnosis.rivals_of(problem, minima, 0.1**2 * np.eye(3), reduced_chi2)
    assert [rival.differing for rival in rivals] == ([differing] if differing else [])


@pytest.mark.parametrize(
    ("points", "reduced", "warned"),
    [
        (40, chi2.isf(2e-3, 39) / 39, False),
        (40, chi2.isf(5e-4, 39) / 39, True),
        (10_000, 1.08, False),
        (10_000, 1.12, True),
    ],
)
def test_a_chi2_is_excessive_if_unlikely_and_harmful(judged, points, reduced, warned):
    t = np.linspace(0, 0.1, points)
    misses = np.resize([1, -1], points) * np.sqrt(reduced * (points - 1) / points)
    result, said = judged(Scan("pulse_time", t, flop(t) + misses, errors=1), [0], free="offset")
    close(result.reduced_chi2, reduced, rtol=1e-9)
    assert ("The reduced χ² is" in said) == warned


def test_one_unlikely_count_raises_no_alarm(judged):
    counts = np.round(100 * flop(TIMES))
    counts[0] = 2  # where the model has none, and an error of 1/√(100·4102)
    result, said = judged(Scan("pulse_time", TIMES, counts, trials=100), [25], free="rabi_hz")
    close(result.residuals[0][0], 0.02 * np.sqrt(100 * 4102), rtol=1e-3)
    assert not said


@pytest.mark.parametrize(
    ("run", "size", "warned"), [(3, 1, False), (4, 1, True), (50, 0.3, False), (50, 0.4, True)]
)
def test_residuals_that_follow_a_pattern(judged, run, size, warned):
    # In runs of equal sign, the products of 100 neighbours add up to 100·(1 - 2/run)·size².
    t = np.linspace(0, 0.1, 100)
    misses = size * (-1) ** (np.arange(100) // run)
    _, said = judged(Scan("pulse_time", t, flop(t) + misses, errors=1), [0], free="offset")
    assert ("follow a pattern" in said) == warned


@pytest.mark.parametrize(("trials", "groups"), [(1, 30), (4, 60), (5, 900)])
def test_sparse_trials_form_about_the_root_of_their_number_of_groups(judged, trials, groups):
    t = np.linspace(0, 0.1, 900)
    counts = np.random.default_rng(0).binomial(trials, flop(t))
    result, _ = judged(Scan("pulse_time", t, counts, trials=trials), [25], free="rabi_hz")
    assert result.degrees_of_freedom == groups - 1


def test_shots_too_few_to_pool_are_judged_one_by_one(judged):
    scan = Scan("pulse_time", [0.005, 0.005, 0.01, 0.01], [0, 1, 0, 1])
    assert judged(scan, [0.1, 0.45], free=LINEAR)[0].degrees_of_freedom == 2


def test_data_with_no_noise_have_the_errors_of_the_models_tolerance(likelihood_of):
    problem = likelihood_of(PI, Scan("pulse_time", TIMES, flop(TIMES)), free="offset")
    close(problem.rescaled(np.zeros(1)).sigmas[0], 1e-7, rtol=1e-6)


@pytest.mark.parametrize(
    ("value", "error", "cells"),
    [
        ("53000", 120, ["53.00", "0.12", "kHz"]),
        ("1700000007.1234", 0.002, ["1700000007.1234", "0.0020", "Hz"]),
        ("0.000001", 0.02, ["0", "20", "mHz"]),
    ],
)
def test_a_prefix_keeps_the_error_legible(value, error, cells):
    assert fit_table._row("f", "Hz", Decimal(value), error)[1:] == cells
