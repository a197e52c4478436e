"""Lock points that are followed from a known one, against those that are searched for."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import RAMSEY, close, named, rewritten

import qutip_hyperclock as hc
from qutip_hyperclock.analysis import nearby_locks
from qutip_hyperclock.analysis.settled_loops import find_locks


def followed(protocol, accuracy_hz, known_hz=0.0, **draws):
    *_, known = find_locks(protocol, {"light_shift_hz": known_hz})
    count = np.broadcast(*draws.values()).size
    return nearby_locks.nearby_shifts(hc.Model(protocol, draws), [known], count, accuracy_hz)[0]


@pytest.mark.parametrize("accuracy_hz", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("name", ["ramsey", "hr3", "synthetic_hr3", "auto_balanced"])
def test_the_accuracy_is_met(name, accuracy_hz):
    rng = np.random.default_rng(0)
    draws = {
        "light_shift_hz": rng.uniform(-0.8, 0.8, 100),
        "area_scale": rng.uniform(0.4, 1.4, 100),
    }
    expected = hc.clock_shift(named(name), **draws)
    close(followed(named(name), accuracy_hz, **draws), expected, accuracy_hz)


@pytest.mark.parametrize("name", ["ramsey", "auto_balanced"])
def test_near_points_need_no_search_though_their_slope_differs(name, monkeypatch):
    monkeypatch.setattr(nearby_locks, "solve_lock", None)
    draws = {"light_shift_hz": np.array([0.01, 0.05]), "area_scale": np.array([1, 0.55])}
    close(followed(named(name), 1e-10, **draws), hc.clock_shift(named(name), **draws), 1e-10)


def test_a_point_is_never_followed_to_another_fringe():
    shifts = np.linspace(-6, 6, 601)
    with pytest.warns(hc.ModelWarning, match="slope opposite"):
        searched = hc.lock_point(RAMSEY, light_shift_hz=shifts)
    expected = np.where(searched.slope_per_hz < 0, searched.shift_hz, np.nan)
    found = followed(RAMSEY, 1e-9, light_shift_hz=shifts)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_fringe_that_turns_over_holds_no_lock():
    protocol = hc.parse("90±90 T 270", tau=0.1, dark_time=1)
    found = followed(protocol, 1e-9, area_scale=np.array([1.1, 1.5]))
    assert np.isnan(found).tolist() == [False, True]


def test_a_servo_that_is_wired_for_resonant_pulses_holds_no_reversed_zero():
    assert np.isnan(followed(RAMSEY, 1e-9, 1.2, light_shift_hz=np.array([2.0]))).all()


def test_each_known_point_serves_its_own_row(monkeypatch):
    monkeypatch.setattr(nearby_locks, "_BLOCK", 4)
    monkeypatch.setattr(nearby_locks, "solve_lock", None)
    centres = np.array([-0.9, 0.9])
    known = [find_locks(RAMSEY, {"light_shift_hz": hz})[2] for hz in centres]
    draws = {"light_shift_hz": centres[:, None] + [-0.01, 0, 0.01]}
    found = nearby_locks.nearby_shifts(hc.Model(RAMSEY, draws), known, 3, 1e-10)
    close(found, hc.clock_shift(RAMSEY, **draws), 1e-10)


def test_a_point_that_ends_a_fringe_away_is_searched_for(monkeypatch):
    monkeypatch.setattr(nearby_locks, "_follow", lambda *_: (np.array([[0.45]]), np.array([True])))
    close(followed(RAMSEY, 1e-9, area_scale=np.array([1.1])), 0, 1e-15)


def test_a_balanced_clock_is_not_taken_as_settled_before_its_step_has_acted():
    """An offset of the laser moves the clock by as much. At one of them the first move is 0."""
    protocol, offsets = named("interleaved_hr3"), np.linspace(-5e-3, 5e-3, 101)
    moved = rewritten(protocol, lambda _, s: [replace(s, offset_hz=s.offset_hz + offsets)])
    model = hc.Model(moved, {"light_shift_hz": 0.3, "area_scale": 1.1})
    found = nearby_locks.nearby_shifts(model, [find_locks(protocol, {})[2]], len(offsets), 1e-4)
    close(found[0], -offsets, 1e-4)


@pytest.mark.parametrize("accuracy_hz", [1e-4, 1e-6])
def test_the_accuracy_is_met_where_the_signal_curves_strongly(accuracy_hz):
    """Unequal weights put the zero near a fringe's foot, where the slope changes fastest."""
    first, second = RAMSEY.shots
    lopsided = replace(RAMSEY, shots=[first, replace(second, weight=second.weight / 30)])
    shifts = np.linspace(-0.1, 0.1, 201)
    expected = hc.clock_shift(lopsided, light_shift_hz=shifts)
    close(followed(lopsided, accuracy_hz, light_shift_hz=shifts), expected, accuracy_hz)


@pytest.mark.parametrize("name", ["ramsey", "hr3", "auto_balanced"])
def test_a_grid_that_is_followed_has_the_locks_and_slopes_of_a_search(name):
    """Its far ends are out of the known point's reach, and some of them have turned over."""
    protocol = named(name)
    conditions = {"light_shift_hz": np.linspace(-3, 3, 41), "area_scale": 1.05}
    experiment, points, searched = find_locks(protocol, conditions)
    known = find_locks(protocol, {})[2]
    found = nearby_locks.locks_near(protocol, experiment, points, known, 1e-9)
    assert (found.outcome == searched.outcome).all()
    np.testing.assert_allclose(found.shift_hz(protocol), searched.shift_hz(protocol), 0, 1e-9)
    close(np.sign(found.jacobian.diagonal()), np.sign(searched.jacobian.diagonal()))


def test_a_balanced_clock_learns_the_slope_of_its_step(monkeypatch):
    """With the known slopes alone, these points take more than eight corrections."""
    protocol, shifts = named("interleaved_hr3"), np.array([-0.2, 0.1, 0.3])
    expected = hc.clock_shift(protocol, light_shift_hz=shifts, area_scale=0.9)
    monkeypatch.setattr(nearby_locks, "solve_lock", None)
    monkeypatch.setattr(nearby_locks, "_CORRECTIONS", 8)
    close(followed(protocol, 1e-11, light_shift_hz=shifts, area_scale=0.9), expected, 1e-11)
