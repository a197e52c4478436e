"""Fits, held against closed forms, SciPy's own fitters, and matrices multiplied here."""

from decimal import Decimal

import numpy as np
import pytest
from helpers import close, ion, unitary
from scipy.optimize import curve_fit, minimize
from scipy.stats import binom

import qutip_hyperclock as hc

Scan, fit = hc.measured.Scan, hc.measured.fit
PI = hc.parse("180", tau=0.01)
TIMES, F = np.linspace(0, 0.1, 41), np.linspace(-20, 20, 161)
LINEAR = ["contrast", "offset"]


def noise(sigma, like, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, len(like))


def flop(t, rabi_hz, contrast=1.0, offset=0.0):
    return offset + contrast * np.sin(np.pi * rabi_hz * t) ** 2


def line(f, line_hz):
    rate = np.hypot(25, f - line_hz)
    return (25 / rate * np.sin(np.pi * rate * 0.02)) ** 2


def fringe(protocol, line_hz, **conditions):
    u = [unitary(protocol.sequence, detuning_hz=f - line_hz, **conditions) for f in F]
    return np.abs(u)[:, 1, 0] ** 2


@pytest.mark.parametrize("errors", [None, 0.2])
def test_a_dip_matches_curve_fit(errors):
    y = flop(TIMES, 133, -5, 6) + noise(0.2, TIMES)
    known = {"sigma": np.full(41, errors), "absolute_sigma": True} if errors else {}
    values, covariance = curve_fit(flop, TIMES, y, (133, -5, 6), **known)
    result = fit(PI, Scan("pulse_time", TIMES, y, errors=errors), free=["rabi_hz", *LINEAR])
    close(list(result.values.values()), values, atol=1e-5)
    close(result.covariance, covariance, rtol=1e-3)
    close(result.errors["rabi_hz"], covariance[0, 0] ** 0.5, rtol=1e-4)
    squares = ((y - flop(TIMES, *values)) ** 2).sum()
    close(result.reduced_chi2, squares / errors**2 / 38 if errors else 1, rtol=1e-6)
    close(result.curve(0.123), flop(0.123, *values), atol=1e-4)
    close(result.model.conditions["area_scale"], values[0] / 25, rtol=1e-6)
    assert "rabi_hz" in repr(result)
    with pytest.raises(KeyError, match="Did you mean 'rabi_hz'"):
        result.values["rabi"]


@pytest.mark.parametrize("trials", [1, 20])
def test_trials_maximise_the_binomial_likelihood(trials):
    t = np.tile(TIMES, 20 // trials)
    counts = np.random.default_rng(1).binomial(trials, flop(t, 31, 0.8, 0.1))
    best = minimize(
        lambda v: -binom.logpmf(counts, trials, flop(t, *v)).sum(),
        (31, 0.8, 0.1),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    ).x
    scan = Scan("pulse_time", t, counts, trials=None if trials == 1 else trials)
    result = fit(PI, scan, free=["rabi_hz", *LINEAR])
    close(list(result.values.values()), best, atol=3e-5)
    q = flop(t, *best)
    slopes = np.array([(flop(t, *(best + h)) - q) / 1e-7 for h in 1e-7 * np.eye(3)])
    close(result.covariance, np.linalg.inv(trials * slopes / (q * (1 - q)) @ slopes.T), rtol=5e-3)


def test_one_dark_time_leaves_the_fringe_in_doubt_and_two_settle_it():
    protocols = ion("hr3"), ion("hr3").rebuild(dark_time=0.23)
    scans = [
        Scan("frequency_hz", F, fringe(p, 3.3, light_shift_hz=-5) + noise(0.02, F, k), errors=0.02)
        for k, p in enumerate(protocols)
    ]
    free = ["line_hz", "light_shift_hz"]
    with pytest.warns(hc.ModelWarning, match="Another fringe fits about as well, with line_hz"):
        alone = fit(protocols[0], scans[0], free=free)
    # Of the exact ties, it takes the least light shift.
    close(list(alone.values.values()), [3.3 - 2 / 0.36, -5 + 2 / 0.36], atol=0.1)
    assert alone.rivals
    both = fit(protocols, scans, free=[*free, *LINEAR], separate="contrast")
    close(list(both.values.values()), [3.3, -5, 1, 1, 0], atol=0.05)
    assert list(both.values)[2:4] == ["contrast[0]", "contrast[1]"]
    for hint in ({"bounds": {"light_shift_hz": (-6, -4)}}, {"priors": {"line_hz": (3, 0.5)}}):
        close(fit(protocols[0], scans[0], free=free, **hint).values["line_hz"], 3.3, atol=0.03)


def test_a_damped_fringe_with_a_free_phase():
    def damped(t, f, t2, phase, height, middle):
        return middle + height * np.exp(-t / t2) * np.cos(2 * np.pi * f * t + phase)

    t = 50e-9 * np.arange(1, 40)
    y = damped(t, 1.3e6, 2.5e-6, 0.5, 8e-4, 2.6e-3) + noise(4e-5, t)
    values, covariance = curve_fit(damped, t, y, (1.3e6, 2.5e-6, 0.5, 8e-4, 2.6e-3))
    ramsey = hc.protocols.ramsey(tau=1e-13, dark_time=1e-6)
    with pytest.warns(hc.ModelWarning, match="detuning_hz = -1"):
        result = fit(ramsey, Scan("dark_time", t, y), free=["detuning_hz", "t2", "phase", *LINEAR])
    close(list(result.values.values())[:3], values[:3], rtol=1e-4)
    close(list(result.errors.values())[:3], np.diag(covariance)[:3] ** 0.5, rtol=1e-3)


def test_a_scan_of_the_phase_and_an_imperfection():
    phases = np.linspace(0, 6, 25)
    y = (1 + np.exp(-2 * (np.pi * 0.15) ** 2) * np.cos(phases - 0.4)) / 2
    result = fit(
        hc.protocols.ramsey(tau=1e-6, dark_time=1),
        Scan("phase", phases, y, errors=0.01),
        free=["phase", "detuning_spread.sigma_hz"],
        imperfections=[hc.imperfections.DetuningSpread(0.05)],
    )
    close(list(result.values.values()), [-0.4, 0.15], atol=1e-5)


def test_an_optical_line_prints_its_millihertz():
    offsets = np.linspace(-60, 60, 41)
    x = [642121496772645 + Decimal(f) for f in offsets]
    scan = Scan("frequency_hz", x, line(offsets, 7.1234), errors=1e-4)
    result = fit(PI, scan, free={"line_hz": Decimal("642121496772650.5")})
    assert "642121496772652.123" in str(result)
    close(float(result.exact("line_hz") - 642121496772645), 7.1234, atol=1e-6)
    close(result.values["line_hz"] + (result.reference_hz - 642121496772645), 7.1234, atol=1e-6)
    ax = hc.plot.fit(result)
    assert ax.figure.axes[-1].get_xlabel() == "Offset from 642.1214967726 THz (Hz)"
    with pytest.raises(ValueError, match="Add 'line_hz' to free"):
        fit(PI, scan, free=LINEAR)


def test_a_line_and_a_flop_together_and_their_figure():
    offsets = np.linspace(-60, 60, 41)
    scans = [
        Scan("frequency_hz", 1.7e9 + offsets, line(offsets, -11), errors=0.01),
        Scan("pulse_time", TIMES, flop(TIMES, 25), errors=0.01),
    ]
    result = fit(hc.parse("180", tau=0.01), scans, free=["line_hz", "area_scale"])
    close(list(result.values.values()), [1.7e9 - 11, 1], atol=1e-5)
    ax = hc.plot.fit(result, scan=1)
    (curve,) = (drawn for drawn in ax.lines if drawn.get_label() == "fit")
    close(curve.get_ydata(), flop(curve.get_xdata(), 25), atol=1e-4)
    close(ax.figure.axes[-1].lines[0].get_ydata(), 0, atol=1e-2)


def test_a_prior_adds_its_information():
    scan = Scan("pulse_time", TIMES, flop(TIMES, 25, 1, 0.02), errors=0.1)
    result = fit(PI, scan, free="offset", priors={"offset": (0, 0.1 / 41**0.5)})
    close([result.values["offset"], result.errors["offset"]], [0.01, 0.1 / 82**0.5], rtol=1e-6)
    close(fit(PI, scan, free="contrast", fixed={"offset": 0.02}).values["contrast"], 1, atol=1e-7)


@pytest.mark.parametrize(
    ("y", "errors", "options", "words"),
    [
        (flop(TIMES, 25), 0.01, {"free": ["offset", "phase"]}, "does not depend on phase"),
        (flop(TIMES, 25), 0.01, {"free": ["rabi_hz", "t2"]}, "too little decay"),
        (flop(TIMES, 25) + noise(0.1, TIMES), 0.03, {"free": "rabi_hz"}, "reduced χ² is"),
        (flop(TIMES, 25) + TIMES, None, {"free": "offset"}, "follow a pattern"),
        (flop(TIMES, 25), 0.01, {"free": "offset", "bounds": {"offset": (0, 1)}}, "of a bound"),
        (flop(TIMES, 31), 0.01, {"free": "rabi_hz", "area_scale": 20}, "faster than the scan"),
    ],
)
def test_warnings(y, errors, options, words):
    with pytest.warns(hc.ModelWarning, match=words):
        fit(PI, Scan("pulse_time", TIMES, y, errors=errors), **options)


def test_parameters_that_the_data_cannot_tell_apart():
    scan = Scan("frequency_hz", F, line(F, 2), errors=0.01)
    with pytest.warns(hc.ModelWarning, match="cannot tell line_hz and light_shift_hz apart"):
        result = fit(PI, scan, free=["line_hz", "light_shift_hz", "contrast"])
    assert result.errors["line_hz"] == result.errors["light_shift_hz"] == np.inf
    assert result.errors["contrast"] < 0.01
    assert "undetermined" in str(result)


def test_the_intervals_cover():
    t, pulls = TIMES[::2], []
    for seed in range(60):
        counts = np.random.default_rng(seed).binomial(30, flop(t, 31, 0.9, 0.05))
        scan = Scan("pulse_time", t, counts, trials=30)
        result = fit(PI, scan, free=LINEAR, area_scale=31 / 25)
        pulls.append((result.values["contrast"] - 0.9) / result.errors["contrast"])
    close(np.mean(np.abs(pulls) < 1), 0.683, atol=0.15)  # 2.5 standard errors


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"free": ["rabi"]}, "Did you mean 'rabi_hz'"),
        ({"free": []}, "nothing to fit"),
        ({"free": ["rabi_hz", "area_scale"]}, "one parameter"),
        ({"free": "t2", "start": {"t1": 1}}, "start= has 't1', which is not free"),
        ({"free": "t2", "fixed": {"t2": 1}}, "both fixed and free"),
        ({"free": "t2", "bounds": {"t2": (2, 1)}}, "leaves no room"),
        ({"free": "t2", "priors": {"t2": 3}}, "must be a pair"),
        ({"free": "offset", "start": {"offset": 2}, "bounds": {"offset": (0, 1)}}, "outside"),
        ({"free": "offset", "light_shift_hz": [0, 1]}, "single number"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit(PI, Scan("pulse_time", TIMES, flop(TIMES, 25)), **options)


def test_a_scan_that_does_not_suit_the_sequence():
    with pytest.raises(ValueError, match="needs a sequence with a dark time"):
        fit(PI, Scan("dark_time", TIMES, flop(TIMES, 25)), free="t2")
    with pytest.raises(ValueError, match="Check the scan's unit"):
        fit(ion("hr3"), Scan("frequency_hz", 1e4 * F, line(F, 0)), free="line_hz")


def damped_shots(t, seed=0, lifetime=0.06):
    p = 0.5 - 0.45 * np.exp(-t / lifetime) * np.cos(2 * np.pi * 31 * t)
    return np.random.default_rng(seed).binomial(1, p)


@pytest.mark.parametrize("repeats", [2, 100])
def test_shots_and_their_counts_show_a_bad_model_alike(repeats):
    t = np.linspace(0, 0.1, 4000 // repeats)
    shots = damped_shots(np.tile(t, (repeats, 1)))
    scans = [
        Scan("pulse_time", t, shots.sum(axis=0), trials=repeats),
        Scan("pulse_time", np.tile(t, repeats), shots.ravel()),
    ]
    results, messages = [], []
    for scan in scans:
        with pytest.warns(hc.ModelWarning, match="The reduced χ² is") as caught:
            results.append(fit(PI, scan, free=LINEAR, area_scale=31 / 25))
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1]
    assert results[0].degrees_of_freedom == results[1].degrees_of_freedom
    close(results[0].reduced_chi2, results[1].reduced_chi2, rtol=1e-4)
    if repeats == 100:  # Pearson's χ² of the counts
        q = flop(t, 31, *results[1].values.values())
        pearson = ((shots.sum(axis=0) - 100 * q) ** 2 / (100 * q * (1 - q))).sum()
        close(results[1].reduced_chi2, pearson / 38, rtol=1e-6)


def test_shots_that_never_repeat_show_a_bad_model_and_pass_a_good_one():
    t = np.random.default_rng(2).uniform(0, 1, 3000)  # a stretch of neighbours spans two fringes
    options = {"free": LINEAR, "area_scale": 31 / 25, "start": {"contrast": 0.9}}
    with pytest.warns(hc.ModelWarning, match="The reduced χ² is"):
        fit(PI, Scan("pulse_time", t, damped_shots(t, lifetime=0.4)), **options)
    good = fit(PI, Scan("pulse_time", t, damped_shots(t, lifetime=np.inf)), **options)
    close(good.reduced_chi2, 1, atol=3 * np.sqrt(2 / good.degrees_of_freedom))


def test_pooling_does_not_hide_counts_that_scatter_too_much():
    t = np.tile(TIMES, 2)
    counts = np.round(100 * flop(t, 25, 0.5, 0.25)) + np.repeat([12, -12], len(TIMES))
    with pytest.warns(hc.ModelWarning, match="counts before they are pooled"):
        fit(PI, Scan("pulse_time", t, counts, trials=100), free=LINEAR)


def test_repeated_noisy_points_show_a_bad_model():
    t = np.tile(TIMES, 100)
    with pytest.warns(hc.ModelWarning, match="of the means at each x"):
        fit(PI, Scan("pulse_time", t, 5 * damped_shots(t)), free=LINEAR, area_scale=31 / 25)


def test_a_scanned_phase_passes_over_a_dark_segment_of_no_length():
    sequence = hc.parse("90 T 45 0T 45", tau=0.01, dark_time=1)
    phases = np.linspace(0, 6, 25)
    scan = hc.measured.Scan("phase", phases, (1 + np.cos(phases + 0.4)) / 2, errors=0.01)
    close(hc.measured.fit(sequence, scan, free="phase").values["phase"], 0.4, 1e-6)


def test_fixing_a_free_number_by_its_other_name_warns():
    scan = Scan("pulse_time", TIMES, flop(TIMES, 25), errors=np.full(len(TIMES), 0.01))
    with pytest.warns(hc.ModelWarning, match="holds a value that is not used"):
        fit(PI, scan, free="rabi_hz", fixed={"area_scale": 1.0})
