from dataclasses import replace

import numpy as np
import pytest
from helpers import OMEGA, PAPER, TAU, close, named, precise_series

import qutip_hyperclock as hc
from qutip_hyperclock.design import explore, for_clock, high_order, order_search, robust

QUIET = PAPER | {"progress_bar": False}
HR5_WORST = 1.19e-3


@pytest.mark.parametrize(
    ("order", "degrees"), [(5, 507.3), (7, 533.3), pytest.param(11, 761.9, marks=pytest.mark.slow)]
)
def test_high_order(order, degrees):
    design = high_order(order, **QUIET | ({"starts": 60} if order < 11 else {}))
    assert (design.reached, design.check.passed, design.stopped) == (True, True, None)
    assert np.degrees(sum(pulse.area for pulse in design.protocol.sequence.pulses)) < degrees
    series = precise_series(design.protocol.sequence, order, 1)
    close(series[:-1], 0, 1e-9)
    close(design.suppression.coefficient, series[-1], rtol=1e-9)
    close(hc.fringe_amplitude(design.protocol, method="mesolve"), 1, 1e-10)


def test_multiples_of_90_degrees_give_hr11():
    design = robust(area_step=np.pi / 2, **QUIET)
    assert design.protocol == named("hr11")
    close(design.worst_phase, 5.4e-6, rtol=0.01)


def test_free_areas_beat_hr5_a_thousand_times():
    design = robust(starts=3, **QUIET)
    assert design.worst_phase < HR5_WORST / 2000
    assert design.min_amplitude >= 0.99
    assert design.check.passed


def test_the_catalogues_robust_sequence_is_what_its_call_finds():
    design = robust(pulses_before=2, starts=3, **QUIET)
    found, listed = (p.sequence.pulses for p in (design.protocol, named("robust")))
    close([p.area for p in found], [p.area for p in listed], 1e-3)


def test_a_sequencers_time_step():
    step = TAU / 900  # 0.1°, at which plain rounding gives 5.6e-5
    design = robust(time_step=step, starts=2, **QUIET)
    ticks = np.array([pulse.duration for pulse in design.protocol.sequence.pulses]) / step
    close(ticks, np.rint(ticks), 1e-9)
    assert design.worst_phase < 5.4e-6


@pytest.mark.slow
def test_another_optimum_serves_where_rounding_spoils_the_best():
    """On steps of 4° the best free sequence keeps an amplitude of only 0.9876."""
    design = robust(area_step=np.radians(4), max_pulse_time=14 * TAU, starts=4, **QUIET)
    x, scale = np.linspace(-0.1, 0.1, 21), np.linspace(0.95, 1.05, 11)[:, None]
    box = {"light_shift_hz": x * scale * OMEGA / (2 * np.pi), "area_scale": scale}
    assert hc.fringe_amplitude(design.protocol, **box).min() >= 0.99


def test_the_ripples_between_the_points_of_the_search_are_levelled():
    """At a minimax the error peaks equally high at the ends of the area scales and between."""
    design = robust(starts=1, max_pulses=4, **QUIET)
    x, scale = np.linspace(0, 0.1, 101), np.linspace(0.95, 1.05, 101)[:, None]
    box = {"light_shift_hz": x * scale * OMEGA / (2 * np.pi), "area_scale": scale}
    errors = np.abs(hc.phase_shift(design.protocol, **box))
    assert errors.max() < 1.01 * errors[[0, -1]].max()


def test_sensitivities_against_finite_differences():
    design = robust(max_pulses=4, pulses_before=2, free_phases=True, starts=3, **QUIET)
    x, scale = np.linspace(-0.1, 0.1, 21), np.linspace(0.95, 1.05, 11)[:, None]
    box = {"light_shift_hz": x * scale * OMEGA / (2 * np.pi), "area_scale": scale}
    segments, h = list(design.protocol.sequence), 1e-7
    base, by_time, by_phase = hc.phase_shift(design.protocol, **box), [], []
    for k, p in enumerate(segments):
        if isinstance(p, hc.Pulse):
            longer = replace(p, duration=p.duration + h, area=p.area + OMEGA * h)
            for changed, results in ((longer, by_time), (replace(p, phase=p.phase + h), by_phase)):
                sequence = hc.PulseSequence([*segments[:k], changed, *segments[k + 1 :]])
                results.append(np.abs(hc.phase_shift(sequence, **box) - base).max() / h)
    close(design.duration_sensitivity, by_time, 1e-5)
    close(design.phase_sensitivity, by_phase, 1e-5)


def test_unreachable_requests_say_what_was_reached():
    with pytest.warns(
        RuntimeWarning, match="Order 9 was not reached; this is order 3.*max_pulses=6"
    ):
        assert not high_order(9, max_pulses=3, starts=8, **QUIET).reached
    with pytest.warns(RuntimeWarning, match=r"amplitude of 0\.99.*min_amplitude=1"):
        assert not robust(min_amplitude=1, max_pulses=2, starts=2, **QUIET).reached
    with pytest.raises(ValueError, match="order=4 must be odd"):
        high_order(4, **QUIET)


def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    solve = order_search._solve

    def interrupted(order, start):
        if order == 5:
            raise KeyboardInterrupt
        return solve(order, start)

    monkeypatch.setattr(order_search, "_solve", interrupted)
    with pytest.warns(RuntimeWarning, match="this is order 3"):
        design = high_order(7, starts=40, **QUIET)
    assert design.stopped == "Ctrl-C"
    close(design.total_area, 2 * np.pi, 1e-9)


def test_time_budget_and_progress(capsys):
    assert robust(time_budget=0, **QUIET).stopped == "the time budget"
    assert capsys.readouterr().out == ""
    high_order(3, starts=4, progress_bar=True, **PAPER)
    assert "Run time" in capsys.readouterr().out


CLOCK = hc.stability.Clock(frequency_hz=1e15, light_shift_uncertainty_hz=0.2, **PAPER)


@pytest.mark.parametrize("search", ["free", "grid", "clock"])
def test_ctrl_c_during_exploration_keeps_what_was_found(search, monkeypatch):
    def interrupted(problem, start):
        raise KeyboardInterrupt

    monkeypatch.setattr(explore, "optimise", interrupted)
    if search == "clock":
        design = for_clock(CLOCK, progress_bar=False)
    else:
        design = robust(time_step=TAU / 900 if search == "grid" else None, **QUIET)
    assert design.stopped == "Ctrl-C"
    assert design.worst_phase < HR5_WORST / 10


def test_for_clock_beats_the_papers_sequences_and_admits_that_the_catalogue_wins():
    clock = replace(CLOCK, decoherence=hc.Decoherence(t2=3))
    design = for_clock(clock, starts=2, max_pulses=4, progress_bar=False)
    shifts = hc.clock_shift(
        design.protocol, light_shift_hz=np.linspace(-0.2, 0.2, 41), decoherence=clock.decoherence
    )
    assert np.abs(shifts).max() < 0.002886685910742193 / 10  # HR3's
    assert design.catalogue_wins
    assert "The catalogue wins on this clock: ghr_pair has a worst shift of 0 Hz" in str(design)


@pytest.mark.slow
def test_for_clock_finds_a_short_sequence_where_damping_favours_one():
    """The best ideal sequence has six pulses, and here does no better than HR3."""
    clock = replace(
        CLOCK,
        light_shift_uncertainty_hz=0.02,
        area_scale_uncertainty=0.1,
        decoherence=hc.Decoherence(t2=0.5),
    )
    design = for_clock(clock, starts=1, progress_bar=False)
    box = {"light_shift_hz": np.linspace(-0.02, 0.02, 9), "area_scale": np.c_[[0.9, 1, 1.1]]}
    found, hr3 = (
        np.abs(hc.clock_shift(protocol, decoherence=clock.decoherence, **box)).max()
        for protocol in (design.protocol, named("hr3"))
    )
    assert found < hr3 / 5


@pytest.mark.slow
def test_for_clock_with_the_budget_as_its_objective():
    """A bias can be corrected for, so the budget prefers a flat shift to a small one."""
    clock = replace(
        CLOCK,
        light_shift_hz=0.2,
        light_shift_uncertainty_hz=0,
        uncertainties={"light_shift_hz": 0.02},
        decoherence=hc.Decoherence(t2=3),
    )
    noisy = replace(clock, atoms=10)
    with pytest.warns(hc.ModelWarning, match="ranking are for a perfect laser"):
        for_clock(noisy, objective="budget", starts=2, max_pulses=4, progress_bar=False)
    clock = replace(clock, atoms=10**15)
    design = for_clock(clock, objective="budget", starts=2, max_pulses=4, progress_bar=False)
    z, w = np.polynomial.hermite_e.hermegauss(9)

    def sigma(protocol):
        shifts = hc.clock_shift(
            protocol, light_shift_hz=0.2 + 0.02 * z, decoherence=clock.decoherence
        )
        return np.sqrt(np.cov(shifts, aweights=w, ddof=0))

    close(design.budget.uncertainty_hz, sigma(design.protocol), rtol=0.01)
    assert sigma(design.protocol) < min(sigma(named(name)) for name in ("hr3", "hr5", "hr11")) / 3
    assert "has an uncertainty of about 0 Hz" in design.note
    with pytest.raises(ValueError, match="needs a clock with uncertainties"):
        for_clock(replace(clock, uncertainties={}), objective="budget")
