"""The polynomial that stands for many draws, and when it may not."""

import numpy as np
import pytest
from helpers import HR3, PAPER, close, floats
from hypothesis import given
from hypothesis import strategies as st

from qutip_hyperclock.choice.polynomial_model import Demand, fit_polynomial
from qutip_hyperclock.choice.running_shifts import LockPoints
from qutip_hyperclock.choice.uncertain_inputs import Inputs
from qutip_hyperclock.stability import Clock

NAMES = "light_shift_hz", "area_scale", "tau", "dark_time", "intensity"
INPUTS = Inputs(HR3, Clock(frequency_hz=5e14, uncertainties=dict.fromkeys(NAMES, 1e-3), **PAPER))
FRESH = np.random.default_rng(1).standard_normal((5, 20_000))


def rms(values):
    return np.sqrt(np.mean(values**2))


@given(floats(-2, 2), floats(-2, 2), st.integers(1, 5))
def test_a_power_of_a_sum_is_found_with_a_product_beside_it(a, b, power):
    def exact(z):
        return (z[0] + a * z[1]) ** power + b * z[2] * z[4]

    fit = fit_polynomial(INPUTS, exact, Demand(128, 1024, absolute=0, of_rms=1e-3))
    assert rms(fit(FRESH) - exact(FRESH)) < 2e-3 * rms(exact(FRESH))


@pytest.mark.parametrize("exact", [lambda z: np.abs(z[0] + z[1]), lambda z: np.sign(z[3])])
def test_the_error_of_a_poor_fit_is_not_understated(exact):
    fit = fit_polynomial(INPUTS, exact, Demand(128, 512, absolute=1e-6))
    assert 0.5 < fit.error / rms(fit(FRESH) - exact(FRESH)) < 5


@pytest.mark.parametrize(
    "exact",
    [lambda z: np.abs(z[0]), lambda z: np.where(z[1] > 2, np.nan, z[0])],
    ids=["not smooth", "lost lock"],
)
def test_exact_draws_take_over_where_the_polynomial_fails(exact):
    locks = LockPoints(INPUTS, exact, accuracy_hz=1e-4, tails=False)
    np.testing.assert_array_equal(locks(FRESH), exact(FRESH))


def test_a_lock_that_is_lost_farther_out_than_the_fit_reached_is_seen():
    locks = LockPoints(INPUTS, lambda z: np.where(z[1] > 9, np.nan, z[0]), 1e-4, tails=True)
    near, far = locks(np.array([[1.0, 1], [0, 10], [0, 0], [0, 0], [0, 0]]))
    close(near, 1, 1e-12)
    assert np.isnan(far)
