"""The expansions that stand in for a slow model, held against Rabi's formula."""

import numpy as np
import pytest
from helpers import close
from scipy.optimize import least_squares

import qutip_hyperclock as hc
from qutip_hyperclock.measured import stages
from qutip_hyperclock.measured.anchors import Anchored, anchored
from qutip_hyperclock.measured.expansion import expanded
from qutip_hyperclock.measured.likelihood import Minimum, rows_of

PI, TIMES = hc.parse("180", tau=0.01), np.linspace(0, 0.1, 41)
FREE = ["rabi_hz", "detuning_hz"]
RADIAN = 1 / (2 * np.pi * TIMES[-1])  # in hertz


def flop(rabi_hz, detuning_hz):
    rate = np.hypot(rabi_hz, detuning_hz)
    return (rabi_hz / rate * np.sin(np.pi * rate * TIMES)) ** 2


def scan_of(y, sigma=0.01):
    return hc.measured.Scan("pulse_time", TIMES, y, errors=sigma)


@pytest.mark.parametrize(
    ("sigma", "radians", "error"),
    [(0.01, 0.02, 2e-6), (0.01, 0.24, 2e-3), (0.01, 0.3, 1e-12), (1e-5, 0.1, 1e-12)],
)
def test_an_expansion_serves_within_its_reach(likelihood_of, sigma, radians, error):
    anchors = np.array([[25.0, 20.0, 0.0], [40.0, -10.0, 0.0]])
    near = expanded(likelihood_of(PI, scan_of(TIMES, sigma), free=[*FREE, "offset"]), anchors)
    rows = anchors + np.append(radians * RADIAN * np.array([0.8, 0.6]), 5)
    close(near.populations(0, rows, TIMES), [flop(*row[:2]) for row in rows], atol=error)


def test_an_expansion_on_a_bound_steps_inwards(likelihood_of):
    problem = likelihood_of(PI, scan_of(TIMES), free="area_scale")
    assert expanded(problem, np.array([[-1.0]])) is None
    high = problem.bounds[1]
    assert (problem.inward_steps(high[None] - 0.015 * problem.scales, 0.01) < 0).all()
    (terms,) = expanded(problem, np.zeros((1, 1))).terms
    close(terms.curvatures.ravel(), 2 * (np.pi * 25 * TIMES) ** 2, rtol=1e-4, atol=1e-9)


def test_a_slow_model_with_only_linear_unknowns():
    ramp = hc.imperfections.RiseTime(1e-5, edges="pulse")  # which keeps every area
    result = hc.measured.fit(
        PI, scan_of(0.1 + 0.8 * flop(25, 0)), free=["contrast", "offset"], imperfections=ramp
    )
    close(list(result.values.values()), [0.8, 0.1], atol=1e-8)


def test_an_anchor_that_is_within_an_error_may_still_be_too_far(likelihood_of):
    """With so much noise, one error is a quarter of a radian."""
    problem = likelihood_of(PI, scan_of(flop(25, 0), sigma=0.35), free="rabi_hz")
    stand_in = anchored(problem, problem, np.array([[25.0]]), complete=True)
    assert stand_in.is_near(np.array([[25 + 0.02 * RADIAN]]))
    assert not stand_in.is_near(np.array([[25 + 0.1 * RADIAN]]))


def on_shifted_model(likelihood_of, light_shift_hz, order=1):
    """End a fit whose close model lacks a light shift, from the two signs of the detuning."""
    y = flop(25, 20) + np.random.default_rng(1).normal(0, 0.1, len(TIMES))
    y += 0.1 * np.sin(2 * np.pi * 64 * TIMES)
    whole = likelihood_of(PI, scan_of(y, 0.1), free=FREE, light_shift_hz=light_shift_hz)
    ideal = likelihood_of(PI, scan_of(y, 0.1), free=FREE)
    rabi_hz, apart_hz = least_squares(lambda v: flop(*v) - y, [25, 20], xtol=1e-12, ftol=1e-12).x
    exact = np.array([[rabi_hz, light_shift_hz + sign * apart_hz] for sign in (-1, 1)])
    problem, minima = stages._on_whole_model(
        whole, ideal, [Minimum(0, at) for at in exact[::order]]
    )
    assert isinstance(problem, Anchored)
    return problem, rows_of(minima), exact


def test_rivals_borrow_the_slopes_of_a_very_close_model(likelihood_of):
    problem, found, exact = on_shifted_model(likelihood_of, 0.005, order=-1)
    assert not problem.complete
    close(found, exact[::-1], atol=2e-3)  # the errors are 0.5 Hz or so


def test_a_rival_that_wins_gets_slopes_of_its_own(likelihood_of):
    problem, found, exact = on_shifted_model(likelihood_of, 0.005)
    assert problem.complete
    close(found, exact[::-1], atol=2e-4)


def test_rivals_get_their_own_slopes_where_the_close_model_misses_them(likelihood_of):
    problem, found, exact = on_shifted_model(likelihood_of, -0.1, order=-1)
    assert problem.complete
    close(found, exact[::-1], atol=2e-4)
