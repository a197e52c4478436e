"""The floors, reaches and bounds of the lock point and its cross-check."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from helpers import HR3, PAPER, RAMSEY, T, close, named, rewritten, with_step

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.analysis import settled_loops
from qutip_hyperclock.analysis.cross_checks import agreement_bound
from qutip_hyperclock.analysis.experiment import Experiment
from qutip_hyperclock.analysis.signals import measured_phase
from qutip_hyperclock.model.conditions import Conditions


def weighted(protocol, factor):
    return replace(protocol, shots=[replace(s, weight=factor * s.weight) for s in protocol.shots])


@pytest.mark.parametrize("name", ["hr3", "auto_balanced"])
def test_the_floor_follows_the_weights(name):
    expected = hc.clock_shift(named(name), light_shift_hz=0.2)
    close(hc.clock_shift(weighted(named(name), 1e-12), light_shift_hz=0.2), expected, 1e-13)
    with pytest.warns(hc.NoFringeWarning, match="no fringe above"):
        shifts = hc.clock_shift(weighted(named(name), np.array([0, 1])))
    assert np.isnan(shifts).tolist() == [True, False]


def test_a_fringe_counts_down_to_1e_8():
    """With sudden pulses, the fringe's amplitude is exp(-T/t2)."""
    sudden = hc.protocols.ramsey(tau=1e-9, dark_time=T)
    decoherence = hc.Decoherence(t2=-T / np.log([2e-8, 7e-9]))
    for function in (hc.phase_shift, hc.clock_shift):
        with pytest.warns(hc.NoFringeWarning):
            assert np.isnan(function(sudden, decoherence=decoherence)).tolist() == [False, True]


def test_a_line_is_found_where_no_stated_light_shift_points_to_it():
    damped = {"decoherence": hc.Decoherence(t2=0.01)}
    raised = hc.System(2, light_hamiltonian=2 * np.pi * 40 * qutip.num(2))
    close(abs(hc.clock_shift(named("rabi"), system=raised, **damped)), 40, 1e-7)


def test_balanced_loops_keep_to_their_fringe():
    """An offset of the laser, here of nearly a quarter of a fringe, moves the clock by as much."""
    moved = rewritten(named("auto_balanced"), lambda _, s: [replace(s, offset_hz=0.11)])
    shifts = hc.clock_shift(moved, light_shift_hz=[0.55, -0.92], area_scale=[0.98, 0.73])
    close(shifts, -0.11, 1e-13)


def test_balanced_loops_need_the_fringe_of_the_long_dark_time_too():
    with pytest.warns(hc.NoFringeWarning, match="no fringe above"):
        shift = hc.clock_shift(named("auto_balanced"), decoherence=hc.Decoherence(t2=T / 21))
    assert np.isnan(shift)


def test_balanced_loops_may_have_a_zero_that_they_run_away_from():
    with pytest.warns(hc.NoFringeWarning, match="run away"):
        assert np.isnan(hc.clock_shift(named("interleaved_hr3"), light_shift_hz=-3, area_scale=0.9))


class Brighter(im.Custom):
    def field(self, at):
        return 1.05


@pytest.mark.parametrize(
    ("protocol", "keywords"),
    [
        (RAMSEY, {"light_shift_hz": 2}),
        (with_step(RAMSEY, -2), {}),
        (RAMSEY, {"system": hc.System(2, light_hamiltonian=2 * np.pi * 2 * qutip.num(2))}),
        (RAMSEY, {"full_light_shift_hz": 20, "imperfections": Brighter()}),
    ],
    ids=["light shift", "frequency step", "system", "full light shift"],
)
def test_whatever_detunes_the_pulses_may_reverse_the_slope(protocol, keywords):
    with pytest.warns(hc.ModelWarning, match="slope opposite"):
        lock = hc.lock_point(protocol, **keywords)
    assert lock.slope_per_hz * hc.lock_point(RAMSEY).slope_per_hz < 0


def test_resonant_pulses_need_no_second_look_at_their_slope(monkeypatch):
    monkeypatch.setattr(settled_loops, "_wired_sign", None)
    close(hc.clock_shift(HR3, area_scale=[0.9, 1.1]), 0, 1e-15)


def test_no_slope_is_opposite_to_one_that_is_below_the_floor():
    """On resonance this fringe turns over at α = 4/3. A light shift brings it back."""
    protocol = hc.parse("90±90 T 270", **PAPER)
    scales = 4 / 3 + np.array([-1e-9, 1e-9])
    assert np.isfinite(hc.clock_shift(protocol, area_scale=scales, light_shift_hz=0.3)).all()


def test_rounding_does_not_turn_a_phase_of_90_degrees_over():
    close(measured_phase(np.array([1e-14 - 1j, 1e-10 - 1j])), [np.pi / 2, -np.pi / 2], 1e-9)


def test_errors_of_detection_act_in_turn():
    first, second = np.array([[0.9, 0.2], [0.1, 0.8]]), np.array([[0.7, 0.4], [0.3, 0.6]])
    errors = [im.DetectionError(0.1, 0.2), im.DetectionError(0.3, 0.4)]
    wait = hc.PulseSequence([hc.Dark(1)])
    found = [hc.probability(wait, level, imperfections=errors) for level in "ge"]
    close(found, (second @ first)[1], 1e-15)


def test_a_cross_check_allows_what_it_documents():
    check = hc.cross_check(weighted(RAMSEY, 3), area_scale=0.5)
    slope = 3 * hc.lock_point(RAMSEY, area_scale=0.5).slope_per_hz
    allowed = [1e-10, 1e-10, 3e-10, 1e-10 / 0.5, 3e-10 / abs(slope)]
    close([row.tolerance for row in check.rows], allowed, rtol=1e-6)


def test_a_cross_check_allows_more_for_long_rotations():
    far = hc.cross_check(RAMSEY, detuning_hz=20)
    close(
        far["probability"].tolerance, 1e-12 * 2 * np.pi * 20 * RAMSEY.sequence.duration, rtol=0.02
    )


def test_a_cross_check_counts_the_rotation_of_a_systems_own_terms():
    system = hc.System(3, hamiltonian=1e3 * qutip.basis(3, 2).proj())
    sequence = hc.Pulse(0.5, 1) + hc.Dark(0.5)
    experiment = Experiment(Conditions.read({"system": system}), [sequence])
    close(agreement_bound(experiment, experiment.conditions.single_point()), 1e-9, rtol=0.01)


def test_a_last_time_may_pass_the_end_by_rounding_alone():
    end = HR3.sequence.duration
    assert len(hc.evolve(HR3, times=[end * (1 + 1e-14)]).states) == 1
    with pytest.raises(ValueError, match="past the sequence's end"):
        hc.evolve(HR3, times=[end * (1 + 1e-10)])
