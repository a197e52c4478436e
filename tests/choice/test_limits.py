"""The margins, ranges and thresholds by which budgets and recommendations are judged."""

from dataclasses import replace
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import HR3, HR5, PAPER, best_rabi, close
from scipy.stats import norm

import qutip_hyperclock as hc
from qutip_hyperclock.choice import timing_screen, timing_search
from qutip_hyperclock.choice.monte_carlo import deviation, propagate
from qutip_hyperclock.choice.servo_choice import ByServo, Goal, Outcome, hop_load
from qutip_hyperclock.choice.timing_grids import best_on_grids
from qutip_hyperclock.choice.timing_ranges import TimingRanges, longest_useful_time
from qutip_hyperclock.choice.uncertain_inputs import Inputs
from qutip_hyperclock.choice.uncertainty_trend import Trend
from qutip_hyperclock.choice.worst_case import worst_case
from qutip_hyperclock.servo.aliases import FINE, MEDIUM
from qutip_hyperclock.servo.linearisation import linearise
from qutip_hyperclock.servo.loop_equations import loop_equations
from qutip_hyperclock.stability import (
    Choice,
    Clock,
    LaserNoise,
    Recommendation,
    Servo,
    budget,
    example_clock,
    simulate,
)
from qutip_hyperclock.support import limits

BRIEF = {"tau": 1e-6, "dark_time": 1}
CLOCK = Clock(frequency_hz=5e14, **BRIEF)
RABI_CLOCK = Clock(
    frequency_hz=5e14,
    tau=0.01,
    dark_time=0.1,
    atoms=100,
    decoherence=hc.Decoherence(t2=0.1),
    full_light_shift_hz=300,
    uncertainties={"intensity": 0.005},
)
at_own_timing = partial(hc.stability.recommend, progress_bar=False, **BRIEF)


def faded(contrast, atoms):
    return replace(CLOCK, atoms=atoms, decoherence=hc.Decoherence(t2=-1 / np.log(contrast)))


def test_kramers_rate_of_hops():
    """A faint fringe makes the counting noise Gaussian, and large enough for hops to be counted."""
    gain, contrast, atoms = 0.1, 0.02, 170
    with pytest.warns(hc.ModelWarning, match="the shots stray"):
        run = simulate(
            hc.protocols.ramsey(**BRIEF), faded(contrast, atoms), gain=gain, cycles=10_000
        )
    assert run.hops.sum() > 30
    close(run.closed_loop.hop_rate * 2 * run.offset_hz.size, run.hops.sum(), rtol=0.5)


def test_a_long_run_needs_a_quieter_lock_than_a_short_one():
    """At the lowest gain φ has the variance 0.2, and Kramers' rate is one hop in 1e7 cycles."""
    clock = faded(contrast=0.08, atoms=1)
    per_cycle = 1 / (np.sqrt(2) * 0.08 * 2 * np.pi * 5e14)
    short = at_own_timing(clock, ["ramsey"], target=per_cycle / np.sqrt(1e3)).rows[0]
    long = at_own_timing(clock, ["ramsey"], target=per_cycle / np.sqrt(1e7)).rows[0]
    assert short.reached
    assert "would not stay locked, with 0.47 rad" in long.limit


def test_a_laser_that_strays_far_but_cannot_hop_is_not_said_to_lose_its_lock():
    """White noise of 1.1 rad a shot only lowers the contrast, for a servo that averages it."""
    white = 2 * (1.1 / (2 * np.pi * 5e14)) ** 2
    clock = replace(CLOCK, atoms=1000, laser=LaserNoise(white=white))
    (row,) = at_own_timing(clock, ["ramsey"], target=1e-17).rows
    assert row.limit.startswith("its shots stray 1.1 rad rms, past the 1 rad")


def search_for_rabis_pulse():
    """Rabi's uncertainty is 1.5 Hz·(10 ms/tau)², and t2 makes long pulses slow."""
    rabi, ranges = hc.protocols.rabi(tau=0.01), np.array([[0.01, 1], [0.1, 0.1]])
    return timing_search.TimingSearch(rabi, RABI_CLOCK, Goal(1e-17, hop_chance=0.05), ranges)


@pytest.mark.parametrize("bias", [0.4, 2.5])
def test_the_search_corrects_a_screen_that_is_off(bias):
    search = search_for_rabis_pulse()
    search._screen.rescale(shift=bias)
    close(search.run().outcome.time, best_rabi(RABI_CLOCK, 1e-17)[1], rtol=0.03)


def test_the_search_copes_with_a_screen_of_the_wrong_shape(monkeypatch):
    """This screen's load is a third of the true one cubed, so each correction falls short."""
    monkeypatch.setattr(
        timing_screen, "deviation", lambda *draws: 5e-3 * (deviation(*draws) / 5e-3) ** 3 / 3
    )
    close(search_for_rabis_pulse().run().outcome.time, best_rabi(RABI_CLOCK, 1e-17)[1], rtol=0.1)


@pytest.mark.parametrize("bias", [0.01, 0.8, 1.3])
def test_the_search_corrects_a_screen_that_misjudges_the_lock(bias):
    clock = replace(CLOCK, dead_time=0.1, laser=LaserNoise(flicker=3e-32))
    ramsey, ranges = hc.protocols.ramsey(**BRIEF), np.array([[1e-6, 1e-6], [0.1, 2]])
    search = timing_search.TimingSearch(ramsey, clock, Goal(1e-18, hop_chance=1e-6), ranges)
    search._screen.rescale(lock=bias)
    best = search.run()
    assert 1e-8 < best.loop.hop_rate * best.outcome.time < 1.001e-6


def test_the_guess_at_an_uncertainty_follows_a_power_law_and_is_cautious_far_away():
    def sigma(timing):
        return timing[..., 0] ** -3 * timing[..., 1] ** 0.5

    known = np.array([[1, 1], [1.2, 1], [1, 1.2], [1.2, 1.2]])
    near, far = np.array([1.1, 1.15]), np.array([3.0, 1])
    trend = Trend(dict(zip(map(tuple, known), sigma(known), strict=True)))
    close(trend(near)[0], sigma(near), rtol=0.03)
    guess, doubt = trend(far)
    assert guess * np.exp(-doubt) < sigma(far) < guess * np.exp(doubt)


def test_inputs_that_may_lose_the_lock_rule_a_protocol_out():
    """This fringe turns over at α = 4/3, which is within the bound."""
    clock = replace(CLOCK, area_scale=1.2, area_scale_uncertainty=0.2)
    cubic = hc.parse("90±90 T 270", **BRIEF)
    assert "may not lock" in at_own_timing(clock, [cubic], target=1e-18).rows[0].limit
    shifts = np.array([-1, 1, np.nan])
    close(deviation(shifts, np.array([0.49975, 0.49975, 0.0005])), 1, rtol=1e-3)
    assert deviation(shifts, np.array([0.499, 0.499, 0.002])) == np.inf


def test_a_steps_gain_keeps_its_ratio():
    clock = replace(CLOCK, servo=Servo(gain=0.2, step_gain=0.05))
    (row,) = at_own_timing(clock, ["auto_balanced"], target=1e-18).rows
    close(row.clock.servo.step_gain, row.gain / 4, rtol=1e-12)


def test_a_servos_lag_is_named_when_it_limits():
    """One integrator turns a random walk into white noise, which many atoms do not lessen."""
    clock = replace(CLOCK, atoms=10**9, dead_time=0.5, laser=LaserNoise(random_walk=1e-35))
    (row,) = at_own_timing(clock, ["ramsey"], target=1e-18, second_integrator=False).rows
    assert "servo is too slow" in row.limit


def test_the_longest_time_worth_trying():
    assert longest_useful_time(CLOCK) == 100
    # White noise adds the phase 2πν·√(h₀T/2), and the range must reach past 1 rad.
    longest = longest_useful_time(replace(CLOCK, laser=LaserNoise(white=1e-31)))
    assert 1 < 2 * np.pi * 5e14 * np.sqrt(1e-31 * longest / 2) < 1.3


def test_the_ranges_suit_the_protocol():
    ranges = TimingRanges(None, None, longest=10)
    close(ranges.for_protocol(HR3, CLOCK), [[1e-6, 10 / 4], [0.2, 10]], rtol=1e-12)
    close(ranges.for_protocol(hc.protocols.rabi(tau=1), CLOCK), [[1e-6, 10], [1, 1]], rtol=1e-12)
    balanced = hc.protocols.auto_balanced(short_dark_time=0.5, **PAPER)
    assert 0.5 < ranges.for_protocol(balanced, CLOCK)[1, 0] < 0.51


def test_ties_and_negligible_shifts_in_the_table():
    row = Choice("a", HR3, CLOCK, "noise", 0.1, 1, 0.2, 1000, 5e-22, 2e-21, 0, 1e-16)
    slower = replace(row, name="b", time_to_target=1040)
    slowest = replace(row, name="c", time_to_target=1060)
    result = Recommendation(CLOCK, 1e-18, (row, slower, slowest))
    assert result.verdict.startswith("Within 5% of the best time: b. Run a")
    assert "1.00e-16 0 2.0e-21 16.7 minutes" in " ".join(str(result).split())


def test_draws_keep_t2_positive_and_within_twice_t1():
    clock = replace(
        CLOCK, dark_time=1e-3, decoherence=hc.Decoherence(t1=1, t2=1), uncertainties={"t2": 0.6}
    )
    cut = norm.cdf(-0.99 / 0.6) + norm.sf(1 / 0.6)
    with pytest.warns(hc.ModelWarning, match="values that cannot be") as caught:
        budget("ramsey", clock)
    close(float(str(caught[0].message).split("probability of ")[1].split()[0]), cut, 0.01)


def test_a_budget_that_runs_out_of_draws_says_so(monkeypatch):
    monkeypatch.setattr(limits, "BUDGET_DRAWS", 1)
    sigmas = {"light_shift_hz": 0.002, "intensity": 1e-3, "area_scale": 1e-3, "tau": 1e-4}
    clock = Clock(frequency_hz=5e14, full_light_shift_hz=2, uncertainties=sigmas, **PAPER)
    with pytest.warns(hc.ModelWarning, match="rare draws decide it"):
        budget("hr5", clock)


def test_a_zero_that_the_servo_runs_away_from_is_no_lock_point():
    """At 1.5 times the Rabi frequency, the light shift moves Ramsey's fringe by 2.8 rad."""
    clock = replace(CLOCK, light_shift_hz=1.5 / (4 * CLOCK.tau))
    assert "no lock point" in at_own_timing(clock, ["ramsey"], target=1e-18).rows[0].limit


def test_the_input_that_matters_is_blamed():
    clock = replace(CLOCK, uncertainties={"area_scale": 0.01, "light_shift_hz": 1e4})
    (row,) = at_own_timing(clock, ["ramsey"], target=1e-18).rows
    assert row.limit.endswith("mostly from light_shift_hz")


def test_a_reversal_is_seen_where_the_ideal_atom_has_no_fringe():
    """The slope goes as sin(απ)·sin(2απ), which is zero at α = 1 and turns over at α = 1/2."""
    clock = replace(CLOCK, area_scale=0.57, area_scale_uncertainty=0.1)
    assert worst_case(hc.parse("180±90 T 360", **BRIEF), clock).slope_reverses


def test_instabilities_that_differ_by_rounding_error_keep_their_order():
    brief = hc.protocols.ramsey(tau=1e-6, dark_time=1 - 1e-9)
    protocols = [replace(brief, name="first"), "ramsey"]
    assert hc.stability.compare(CLOCK, protocols).rows[0].name == "first"


def test_the_lock_is_at_its_limit_where_a_run_has_the_allowed_chance_of_a_hop():
    rates = -np.log(0.95) / 1e6 * np.array([0.9, 1, 1.1])
    rarer, at_limit, oftener = hop_load(np.log(rates), 1e6, 0.05)
    assert rarer < 1 < oftener
    close(at_limit, 1, rtol=1e-12)


def gaussians(count):
    names = ["light_shift_hz", "area_scale", "tau", "dark_time"][:count]
    return Inputs(HR3, replace(CLOCK, uncertainties=dict.fromkeys(names, 1e-3)))


def test_widened_draws_settle_a_high_power_quickly():
    """z⁵ has the variance 9!! = 945."""
    found = propagate(gaussians(1), lambda z: z[0] ** 5, seed=0, goal=1 / 300, floor_hz=0)
    close(found.deviation, np.sqrt(945), rtol=0.01)
    assert found.draws < 10_000


def test_unsettled_ends_of_the_interval_count_as_error():
    """Just 2.5% of these shifts lie at ±1.3 on either side, so an end may be anywhere from ±1."""

    def shifts_at(z):
        return np.sign(z[0]) * np.where(np.abs(z[1:].sum(axis=0)) > 1.96 * np.sqrt(3), 1.3, 1)

    once = partial(propagate, gaussians(4), shifts_at, seed=0, goal=1, floor_hz=0)
    assert once(interval=False).error < 0.005 < once(interval=True).error


def test_an_extremum_between_the_first_grids_points():
    """The best of five even points falls 14% short here."""
    clock = replace(CLOCK, light_shift_hz=0.02, area_scale=1.15, area_scale_uncertainty=0.18)
    dense = np.abs(hc.clock_shift(HR5, light_shift_hz=0.02, area_scale=np.linspace(0.97, 1.33, 85)))
    close(abs(worst_case(HR5, clock).shift_hz), dense.max(), rtol=0.01)


def test_the_screens_times_are_matched_to_an_assessment_by_the_part_that_is_lit():
    ramsey, goal = hc.protocols.ramsey(**BRIEF), Goal(1e-17, hop_chance=0.05)
    screen = timing_screen.TimingScreen(ramsey, faded(0.5, 100), goal, 1)
    timings = screen.locate([(0.1, 0.2), (0.1, 0.6)])  # lit for a half, and for a quarter
    before = np.array([screen.outcome(timing).time for timing in timings])
    screen.slow_down(timings[0], 4)
    close([screen.outcome(timing).time for timing in timings], before * [4, 2], rtol=1e-12)


def test_pulses_that_are_far_too_long_are_not_solved():
    """With nothing uncertain the shortest pulses win, and the best dark time is half of t2."""
    clock = replace(CLOCK, atoms=100, decoherence=hc.Decoherence(t2=0.1))
    ramsey, goal = hc.protocols.ramsey(**BRIEF), Goal(1e-17, hop_chance=0.05)
    screen = timing_screen.TimingScreen(ramsey, clock, goal, 0.2)
    best = best_on_grids(screen, np.array([[1e-4, 1], [0.01, 0.2]]))
    close(best, [1e-4, 0.05], rtol=0.03)
    assert max(tau for tau, _ in screen._trials) < 1


@pytest.mark.parametrize("example", ["yb", "sr"])
def test_a_recommended_timing_is_solved_almost_as_finely_as_a_prediction(example):
    clock, goal = example_clock(example), Goal(1e-18, hop_chance=0.05)
    linear = linearise(hc.protocols.hr3(tau=clock.tau, dark_time=clock.dark_time), clock.conditions)
    medium, fine = (
        ByServo(loop_equations(clock, linear, accuracy=accuracy), [clock.servo], goal).bare_times
        for accuracy in (MEDIUM, FINE)
    )
    close(medium, fine, rtol=0.01)


def test_timings_that_are_followed_lock_where_those_that_are_searched_do():
    """The light shift grows as the pulses shorten, until it has turned the fringe over."""
    clock = Clock(frequency_hz=5e14, **PAPER, light_shift_hz=0.8)
    ramsey, goal = hc.protocols.ramsey(**PAPER), Goal(1e-17, hop_chance=0.05)
    near = PAPER["tau"], PAPER["dark_time"]
    timings = [(tau, 2.0) for tau in np.geomspace(0.03, 0.2, 12).tolist()]
    followed, searched = (timing_screen.TimingScreen(ramsey, clock, goal, 2) for _ in range(2))
    followed.locate([near])
    locked = searched.locate(timings)
    assert 0 < len(locked) < len(timings)
    assert followed.locate(timings, near) == locked
    close(*([each.least_time(t) for t in locked] for each in (followed, searched)), rtol=1e-3)


@pytest.mark.parametrize("limit", [0.9, 0.95, 1.0, 1.05])
def test_the_grids_reach_a_limit_that_cuts_off_the_best_dark_time(limit):
    tried = {}

    def outcome(timing):
        time = 1 + np.log(timing[1] / 2) ** 2
        return tried.setdefault(timing, Outcome(0, time, 0, timing[1] / limit, 0, True))

    screen = Mock(outcome=outcome, locate=lambda timings, _: timings, confirm=lambda _: False)
    screen.best = lambda: min(tried, key=lambda timing: tried[timing].rank)
    screen.least_time = lambda timing: outcome(timing).time
    _, dark_time = best_on_grids(screen, np.array([[0.01, 0.01], [0.1, 3]]))
    assert 0.955 * limit < dark_time <= limit
