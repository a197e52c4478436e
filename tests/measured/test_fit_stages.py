"""Fits that search on quicker models, held against SciPy on the whole one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import close, ion
from scipy.optimize import least_squares

import qutip_hyperclock as hc
from qutip_hyperclock.imperfections import DetectionError, IntensityNoise, RiseTime, ThermalMotion
from qutip_hyperclock.measured import anchors, curves, search, stages
from qutip_hyperclock.measured.local_fit import Effort, local_fits
from qutip_hyperclock.measured.sketch import Simplifier

Scan, fit = hc.measured.Scan, hc.measured.fit
TAU = 0.03
PI, HR3 = hc.parse("180", tau=TAU), ion("hr3")
TIMES, F = np.linspace(0, 0.3, 21), np.linspace(-6, 6, 31)
RAMP, MOTION = RiseTime(2e-5, edges="light"), ThermalMotion(0.08, 1, 2)
PHONONS = "thermal_motion.mean_phonons"


def flop(imperfections, area_scale=1.0, times=TIMES, **conditions):
    pulses = hc.PulseSequence([hc.Pulse(times, np.pi / 2 * times / TAU)])
    conditions |= {"imperfections": imperfections, "area_scale": area_scale}
    return hc.probability(pulses, "g", "e", **conditions)


def noisy(over, x, p, sigma):
    return Scan(over, x, p + np.random.default_rng(0).normal(0, sigma, len(x)), errors=sigma)


def agrees_with_scipy(result, model, truth):
    """Hold the values to a hundredth of their errors, and the errors to half a percent."""
    (scan,) = result.scans
    found = least_squares(lambda v: (model(*v) - scan.y) / scan.errors, truth, diff_step=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    close((list(result.values.values()) - found.x) / errors, 0, atol=0.01)
    close(list(result.errors.values()), errors, rtol=0.005)
    close(result.curve(scan.x), model(*result.values.values()), atol=1e-8)


@pytest.fixture
def solved(monkeypatch):
    """The imperfections of each solution that a fit asks for, and its number of rows."""
    calls, original = [], curves.Curve.populations

    def counted(curve, values, x):
        result = original(curve, values, x)
        calls.append((list(curve.model.conditions["imperfections"]), result.size // len(x)))
        return result

    monkeypatch.setattr(curves.Curve, "populations", counted)
    return calls


def test_a_heated_flop_with_free_phonons_solves_the_whole_model_once(solved):
    def model(area_scale, phonons):
        return flop([RAMP, replace(MOTION, mean_phonons=phonons)], area_scale)

    scan = noisy("pulse_time", TIMES, model(1.2, 6), 0.01)
    result = fit(PI, scan, free=["area_scale", PHONONS], imperfections=[RAMP, MOTION])
    assert [rows for items, rows in solved if len(items) == 2] == [3]
    assert max(rows for items, rows in solved if MOTION in items) < 40
    agrees_with_scipy(result, model, [1.2, 6])


@pytest.mark.filterwarnings("ignore:Another fringe")
@pytest.mark.parametrize("sigma", [0.02, 1e-5])
def test_a_fringe_keeps_the_shift_of_a_rise_time_that_the_search_left_out(sigma):
    conditions = {"imperfections": [RAMP, MOTION], "full_light_shift_hz": 80}

    def model(line_hz, light_shift_hz):
        tuning = {"detuning_hz": F - line_hz, "light_shift_hz": light_shift_hz}
        return hc.probability(HR3, "g", "e", **tuning, **conditions)

    scan = noisy("frequency_hz", F, model(0.7, 0.3), sigma)
    result = fit(HR3, scan, free=["line_hz", "light_shift_hz"], **conditions)
    agrees_with_scipy(result, model, [0.7, 0.3])
    # Moving the line by 1/T and the light shift by -1/T changes nothing.
    moves = sorted((rival["line_hz"] - result.values["line_hz"]) * 0.36 for rival in result.rivals)
    close(moves, [-2, -1, 1, 2], atol=1e-3)


def test_a_number_that_acts_only_through_what_is_left_out_is_fitted_on_the_whole_model():
    def model(full_light_shift_hz):
        conditions = {"imperfections": RAMP, "full_light_shift_hz": full_light_shift_hz}
        return hc.probability(HR3, "g", "e", detuning_hz=F, **conditions)

    scan = noisy("frequency_hz", F, model(60), 1e-4)
    result = fit(HR3, scan, free="full_light_shift_hz", imperfections=RAMP, full_light_shift_hz=80)
    assert not isinstance(result._problem, anchors.Anchored)
    agrees_with_scipy(result, model, [60])


def test_numbers_that_undo_each_other_are_still_found_out():
    scan = noisy("pulse_time", TIMES, flop(RAMP, detuning_hz=3), 0.01)
    settings = {"imperfections": RAMP, "bounds": {"light_shift_hz": (-1, 1)}}
    with pytest.warns(hc.ModelWarning) as raised:
        fit(PI, scan, free=["detuning_hz", "light_shift_hz"], **settings)
    assert any("cannot tell" in str(warning.message) for warning in raised)


def test_anchors_are_moved_until_the_fit_ends_near_them(likelihood_of):
    ramp = RiseTime(1e-3, edges="light")
    scan = Scan("pulse_time", TIMES, flop(ramp, 1.1), errors=1e-6)
    whole = likelihood_of(PI, scan, free="area_scale", imperfections=ramp)
    ideal = likelihood_of(PI, scan, free="area_scale")
    far = local_fits(ideal, np.array([[1.1]]), Effort(20, 1e-6))
    assert abs(far[0].at[0] - 1.1) > 1e-3
    problem, (best,) = stages._on_whole_model(whole, ideal, far)
    assert isinstance(problem, anchors.Anchored)
    close(best.at, 1.1, atol=1e-9)


def test_the_whole_models_warnings_and_refusals_reach_the_user():
    scan = Scan("frequency_hz", F, hc.probability(HR3, "g", "e", detuning_hz=F), errors=0.02)
    with pytest.warns(hc.ModelWarning, match="edges="):
        fit(HR3, scan, free="line_hz", imperfections=RiseTime(1e-6))
    times = np.append(TIMES, 1e-5)
    with pytest.raises(ValueError, match="does not fit twice"):
        fit(
            PI, Scan("pulse_time", times, flop([], times=times)), free="rabi_hz", imperfections=RAMP
        )


@pytest.mark.slow
def test_a_sketch_that_misleads_gives_way_to_a_better_one(monkeypatch):
    """A hot ion's flop dies within a cycle, and the search expects a cold one."""
    cold, times = ThermalMotion(0.2, 0), np.linspace(0, 0.3, 15)

    def model(area_scale, phonons):
        return flop(replace(cold, mean_phonons=phonons), area_scale, times)

    searched, run = [], search.Search.run

    def recorded(self, *arguments):
        searched.append(self.problem.curves[0].model.conditions["imperfections"])
        run(self, *arguments)

    monkeypatch.setattr(search.Search, "run", recorded)
    scan = noisy("pulse_time", times, model(1.3, 5), 0.005)
    result = fit(PI, scan, free=["area_scale", PHONONS], imperfections=cold)
    agrees_with_scipy(result, model, [1.3, 5])
    assert not searched[0]
    close(searched[1][0].mean_phonons, 5, rtol=0.1)


def test_the_close_model_is_searched_where_no_sketch_will_do(monkeypatch):
    """Every sketch is made blind here, by taking its light and its noise away."""
    sketch = Simplifier.sketch

    def blind(self, at, careful):
        problem = sketch(self, at, careful=careful)
        changes = {"area_scale": 0, "intensity_noise.sigma": 0}
        dark = [replace(curve, model=curve.fitted(changes)) for curve in problem.curves]
        return replace(problem, curves=dark)

    monkeypatch.setattr(Simplifier, "sketch", blind)
    noise = IntensityNoise(0.1)
    model = partial(hc.probability, PI, "g", "e", imperfections=noise)
    x = np.linspace(-80, 80, 61)
    scan = noisy("frequency_hz", x, model(detuning_hz=x - 55), 0.01)
    result = fit(PI, scan, free="line_hz", imperfections=noise)
    agrees_with_scipy(result, lambda line_hz: model(detuning_hz=x - line_hz), [55])


def test_a_held_number_is_swept_for_other_dips(likelihood_of):
    scan = Scan("pulse_time", TIMES, flop([], 2.3), errors=0.01)
    stage = search.Search(likelihood_of(PI, scan, free="area_scale"))
    stage.adopt(np.array([[0.8]]), held=())
    assert abs(stage.minima[0].at[0] - 2.3) > 1
    stage.adopt(np.array([[0.8]]), held=(0,))
    close(stage.minima[0].at, 2.3, atol=1e-4)


@pytest.mark.parametrize(
    ("duration", "free", "in_close", "in_sketch"),
    [
        (1e-4, "line_hz", 1, 1),
        (0.006, "line_hz", 2, 1),
        (0.025, "line_hz", 2, 2),
        (1e-4, "rise_time.duration", 2, 1),
    ],
)
def test_what_the_quicker_models_leave_out(likelihood_of, duration, free, in_close, in_sketch):
    given = [DetectionError(ground=0.001), RiseTime(duration, edges="light")]
    scan = Scan("frequency_hz", 3 * F, F)
    problem = likelihood_of(PI, scan, free=free, imperfections=given, method="mesolve")
    at = np.array([problem.unknowns[0].start])
    simplifier = Simplifier(problem, at)
    models = simplifier.close, simplifier.sketch(at, careful=False)
    for model, kept in zip(models, (in_close, in_sketch), strict=True):
        conditions = model.curves[0].model.conditions
        assert list(conditions["imperfections"]) == given[:kept]
        assert (conditions["method"], conditions["tolerance"]) == ("auto", 1e-6)


@pytest.mark.parametrize(
    ("t2", "free", "imperfections", "careful", "in_sketch"),
    [
        (4, "line_hz", MOTION, False, np.inf),
        (1, "line_hz", MOTION, False, 1),
        (4, "t2", MOTION, False, 4),
        (4, "line_hz", MOTION, True, 4),
        (4, "line_hz", None, False, 4),
    ],
    ids=["mild", "strong", "free", "careful", "no other model follows"],
)
def test_when_a_sketch_is_undamped(likelihood_of, t2, free, imperfections, careful, in_sketch):
    conditions = {"imperfections": imperfections, "decoherence": hc.Decoherence(t2=t2)}
    problem = likelihood_of(HR3, Scan("frequency_hz", F, F), free=free, **conditions)
    at = np.array([problem.unknowns[0].start])
    simplifier = Simplifier(problem, at)
    assert simplifier.sketch(at, careful=careful).curves[0].model.parameters["t2"] == in_sketch
    assert simplifier.close.curves[0].model.parameters["t2"] == t2


def test_local_fits_share_their_calls_and_keep_to_their_own_minima(likelihood_of, solved):
    scan = Scan("pulse_time", TIMES, flop([], detuning_hz=4), errors=0.01)
    problem = likelihood_of(PI, scan, free="detuning_hz", bounds={"detuning_hz": (-9, 3.9)})
    found = local_fits(problem, np.array([[-3.5], [-4.4], [3.0]]), Effort(20, 1e-7))
    close([minimum.at[0] for minimum in found], [-4, -4, 3.9], atol=1e-6)
    assert solved[0][1] == 6


def test_a_fit_shows_its_progress(capsys):
    scan = Scan("pulse_time", TIMES, flop([]), errors=0.01)
    fit(PI, scan, free="rabi_hz", progress_bar="text")
    assert "100.0%" in capsys.readouterr().out
