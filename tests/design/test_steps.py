"""The steps of the searches, each against brute force or the engines."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import PAPER, close, precise_series

import qutip_hyperclock as hc
from qutip_hyperclock.design import explore, grid, order_search
from qutip_hyperclock.design.explore import best_candidates
from qutip_hyperclock.design.fringe import Candidate
from qutip_hyperclock.design.minimax import Problem, Scored, descend, optimise
from qutip_hyperclock.design.objectives import Uncertainty, WorstShift
from qutip_hyperclock.design.result import Box, to_protocol
from qutip_hyperclock.design.search import Search

PROBLEM = Problem(Box(), max_area=8 * np.pi, min_amplitude=0.9)
HR3 = Candidate.alternating(np.radians([180, 90]))
HR11 = Candidate.alternating(np.radians([360, 270, 90, 360, 270]))


def by_the_engines(areas, problem=PROBLEM):
    """Return the worst |Φ| and the least amplitude of alternating pulses, for rows of areas."""
    x, scale = problem.points
    first, *rest = (
        hc.Pulse(area[:, None] / (2 * np.pi), area[:, None], k * np.pi)
        for k, area in enumerate(np.atleast_2d(areas).T)
    )
    sequence = hc.PulseSequence([first, hc.Dark(1), *rest])
    box = {"light_shift_hz": x * scale, "area_scale": scale}
    phases = np.abs(hc.phase_shift(sequence, **box))
    return phases.max(axis=1), hc.fringe_amplitude(sequence, **box).min(axis=1)


def test_sifting_keeps_the_best_three():
    after = np.random.default_rng(0).uniform(0.1, 7, (1500, 3))
    batch = Candidate.alternating(after)
    problem = Problem(Box((-0.6, 0.6), (0.8, 1.2)), 8 * np.pi, 0.1, samples=(5, 3))
    worst, amplitude = by_the_engines(batch.areas, problem)
    expected = np.sort(worst[amplitude >= 0.1])[:3]
    close([scored.worst for scored in grid.sift(problem, batch)], expected, 1e-12)


def test_a_plan_reaches_a_limit_that_falls_short_by_rounding():
    step = np.radians(18)
    problem = Problem(Box(), 12 * step * (1 - 1e-15), min_amplitude=0)
    (batch,), count, complete = grid.exhaustive_plan(problem, step, 2, 1)
    assert (count, complete) == (1, True)
    close(batch.areas[:, 1], step * np.arange(1, 8), 1e-14)
    assert not problem.measure(batch)[0].any()


def test_a_plan_with_too_many_sequences_says_so():
    assert not grid.exhaustive_plan(PROBLEM, np.radians(1), 6, 1)[2]


def test_no_neighbour_on_the_grid_beats_a_snapped_result():
    step = np.radians(2)
    start = Candidate.alternating(np.radians([360, 270, 90, 360, 250]))
    found = grid.snap(PROBLEM, step, optimise(PROBLEM, start).candidate)
    moves = np.array([(0, *move) for move in product((-1, 0, 1), repeat=5) if 0 in move])
    areas = found.candidate.areas + step * moves
    worst, amplitude = by_the_engines(areas)
    allowed = (amplitude >= 0.9) & (areas.sum(axis=1) <= 8 * np.pi)
    close(found.worst, worst[allowed].min(), 1e-12)


def test_the_other_areas_make_up_for_one_that_is_rounded(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_MOVES", 0)
    step, free = np.radians(0.5), optimise(PROBLEM, HR11).candidate
    rounded = by_the_engines(step * np.rint(free.areas / step))[0]
    assert by_the_engines(grid.snap(PROBLEM, step, free).candidate.areas)[0] < rounded / 2


def test_a_start_far_outside_the_limits_is_brought_to_them():
    problem = Problem(Box(), np.radians(1300), 0.995)
    assert optimise(problem, HR11).candidate.areas.sum() < np.radians(1301)


def test_starts_with_free_phases_leave_the_stationary_point(monkeypatch):
    monkeypatch.setattr(explore, "optimise", Problem.score)
    settings = {
        "seed": 0,
        "starts": 4,
        "time_budget": np.inf,
        "executor": None,
        "progress_bar": False,
    }
    found = []
    with Search(4, 2, settings) as run:
        explore.explore(run, Problem(Box(), 7, 0.9, free_phases=True), 3, 1, found)
    moved = [np.abs(np.sin(scored.candidate.phases)).max() > 1e-4 for scored in found]
    assert moved == [False, True, True, True]


def test_limits_that_bind_are_met():
    for problem in (Problem(Box(), np.radians(350), 0.9), Problem(Box(), 8 * np.pi, 0.993)):
        areas = optimise(problem, HR3).candidate.areas
        slack = min(
            problem.max_area - areas.sum(), by_the_engines(areas)[1][0] - problem.min_amplitude
        )
        assert 1e-6 < slack < 1e-4


def test_minimax_follows_a_narrow_valley():
    """In a small box, an optimiser that works in the areas themselves stalls at 1e-4."""
    problem = Problem(Box((-0.01, 0.01), (0.999, 1.001)), 8 * np.pi, 0.9)
    found = optimise(problem, Candidate.alternating(np.radians([350, 280, 90])))
    assert by_the_engines(found.candidate.areas, problem)[0] < 1e-6


@pytest.mark.slow
def test_many_random_starts_end_within_the_limits():
    """If the area is shared out uniformly, slivers leave about one start in five there."""
    problem, rng = Problem(Box(), 8 * np.pi, 0.99), np.random.default_rng(0)
    starts = [explore._random_start(rng, problem, 6, 1) for _ in range(20)]
    found = [optimise(problem, start).candidate.areas for start in starts]
    allowed = [a for a in found if a.min() > 0 and by_the_engines(a)[1] >= 0.99]
    assert len(allowed) >= 8


def test_tapered_starts_reach_the_shortest_solution_with_no_good_parent():
    rng, parent = np.random.default_rng(0), HR3.areas[1:]
    starts = [order_search._start(rng, 9, parent, number) for number in range(1, 40, 2)]
    solved = [order_search._solve(9, start) for start in starts]
    shortest = [areas for areas in solved if areas is not None and np.degrees(areas.sum()) < 586]
    assert len(shortest) >= 4
    protocol = to_protocol(Candidate.alternating(shortest[0]), 1, 1, "")
    close(precise_series(protocol.sequence, 7, 1), 0, 1e-9)


def test_a_solution_whose_pulse_has_all_but_vanished_is_dropped():
    """HR3's first-order term and amplitude are kept to 1e-12 by two more pulses of 1 µrad."""
    equations = order_search._equations(3)
    close(order_search._polished(equations, HR3.areas[1:]), [np.pi, np.pi / 2], 1e-12)
    assert order_search._polished(equations, np.append(HR3.areas[1:], [1e-6, 1e-6])) is None


def test_least_squares_feels_the_limits():
    problem = Problem(Box(), np.radians(350), 0.9)
    assert descend(problem, HR3, problem.free(HR3)).areas.sum() < np.radians(351)


def test_a_lopsided_box_is_searched_on_both_sides():
    for problem in (Problem(Box((-0.2, 0.1)), 30, 0.9), Problem(Box(), 30, 0.9, free_phases=True)):
        assert problem.points[0].min() == problem.box.ratios[0]


def test_near_copies_count_as_one_candidate():
    areas = ([3.0], [3.01], [3.3])
    found = [Scored(0, k, Candidate.alternating(np.array(a))) for k, a in enumerate(areas)]
    assert [best.areas[1] for best in best_candidates(found[::-1], 3)] == [3.0, 3.3]


def test_the_gradient_of_a_clocks_lock_points():
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.2, **PAPER)
    _, jacobian = WorstShift(clock)._shifts(HR3)
    longer, shorter = (
        hc.clock_shift(hc.parse(f"90±90 T {area}_180 90", **PAPER), light_shift_hz=0.2)
        for area in (180.01, 179.99)
    )
    close(jacobian[0, 1], (longer - shorter) / np.radians(0.02), rtol=1e-5)


def test_a_rival_whose_servo_would_run_away_does_not_win_on_its_uncertainty():
    """The zero of ``combined`` never moves, but this light shift reverses its slope."""
    clock = hc.stability.Clock(
        frequency_hz=4e14,
        tau=0.25,
        dark_time=2,
        light_shift_uncertainty_hz=1,
        decoherence=hc.Decoherence(t2=3),
    )
    own = replace(hc.protocols.ghr(tau=0.25, dark_time=2), name="designed")
    comparison = hc.stability.compare(clock, ["combined", own])
    assert [row.slope_reverses for row in comparison.rows] == [False, True]
    catalogue_wins, words = Uncertainty(clock).verdict(comparison)
    assert not catalogue_wins
    assert words.endswith("but a slope that reverses.")


def test_the_timing_may_be_text():
    design = hc.design.robust(
        tau="187.5 ms", dark_time="2 s", area_step="90°", max_pulses=3, progress_bar=False
    )
    assert design.protocol == hc.protocols.hr3(**PAPER)
