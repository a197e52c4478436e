"""The search for the nearest zero, on signals whose zeros are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close

from qutip_hyperclock.analysis.roots import Outcome, nearest_zero
from qutip_hyperclock.model.points import Points


def search(signal, count=1, windows=0, side=None):
    """Search ``signal(x, k)`` for each k below ``count``, with windows of half width 1."""
    points = replace(Points.origin(), case=np.arange(count))
    return nearest_zero(
        lambda at: signal(at.detuning_hz, at.case), points, "detuning_hz", 1.0, 1e-8, windows, side
    )


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_nearest_of_three_zeros(side):
    zeros = np.random.default_rng(0).uniform(-2.9, 2.9, (3, 1000)) * np.linspace(0.1, 1, 1000)
    found, _, _ = search(lambda x, k: (x - zeros[:, k]).prod(axis=0), 1000, 1, np.full(1000, side))
    distances = np.where(side * zeros >= 0, np.abs(zeros), np.inf)
    nearest = np.take_along_axis(zeros, distances.argmin(axis=0)[None], axis=0)[0]
    expected = np.where(np.isinf(distances.min(axis=0)), np.nan, nearest)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def test_a_zero_on_the_edge_of_a_window_is_not_lost():
    rates = np.concatenate([np.linspace(0.1, np.pi / 2, 50), np.geomspace(1e-4, 1e-1, 50)])
    found, _, _ = search(lambda x, k: np.sin(rates[k] * (x - 1)) / rates[k], 100, windows=1)
    close(found, 1, 1e-14)
    close(search(lambda x, k: 100 * (x - 1 - 5e-7))[0], 1 + 5e-7, 1e-14)


def test_the_root_is_that_of_the_signal_and_not_of_its_polynomial():
    zeros = np.linspace(-0.9, 0.9, 19)
    found, slopes, _ = search(lambda x, k: np.sin(np.pi / 2 * (x - zeros[k])), len(zeros))
    close(found, zeros, 1e-15)
    close(slopes, np.pi / 2, 1e-9)


@pytest.mark.parametrize(
    ("lowest", "outcome"),
    [
        (2e-10, Outcome.NO_ZERO),
        (5e-11, Outcome.FLAT),
        (0, Outcome.FLAT),
        (-5e-11, Outcome.FLAT),
        (-2e-10, Outcome.LOCKED),
    ],
)
def test_a_parabola_that_ends_within_a_hundredth_of_the_floor_is_flat(lowest, outcome):
    assert search(lambda x, k: (x - 0.3) ** 2 + lowest)[2] == outcome


def test_signals_and_slopes_below_the_floor():
    assert search(lambda x, k: 5e-9 * x)[2] == Outcome.NO_FRINGE
    assert search(lambda x, k: 2e-8 * x)[2] == Outcome.LOCKED
    assert search(lambda x, k: 5e-9 * x + x**3)[2] == Outcome.FLAT


def test_a_zero_just_beyond_the_last_window_is_not_taken():
    assert search(lambda x, k: x - 1.0005)[2] == Outcome.NO_ZERO


def test_a_tie_within_rounding_goes_to_the_positive_side():
    close(search(lambda x, k: (x + 0.5) * (x - 0.5 - 1e-9))[0], 0.5 + 1e-9, 1e-15)


def test_a_large_signal_loses_no_zero_to_the_error_of_an_eigenvalue():
    zeros = np.linspace(0.3, 0.9, 200)
    found, _, _ = search(lambda x, k: 1e4 * (x - zeros[k]) * (x + 0.95), len(zeros))
    close(found, zeros, 1e-14)
