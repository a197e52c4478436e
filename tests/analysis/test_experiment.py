"""How an experiment shares out its work, counted in the calls that an engine receives."""

from typing import NamedTuple

import numpy as np
import pytest
from helpers import HR3, RAMSEY, close, far_line, ion

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.analysis import experiment as module
from qutip_hyperclock.analysis.experiment import Experiment
from qutip_hyperclock.model.conditions import Conditions
from qutip_hyperclock.support import limits

ION = ion("hr3")
FAR = {"system": far_line(80), "light_shift_hz": -79.5}
NOISY = FAR | {"imperfections": im.IntensityNoise(0.1)}
FLOP = hc.PulseSequence([hc.Pulse(0.25, np.pi)])


class Call(NamedTuple):
    points: int
    copies: int  # of the atom, for each point


def calls_for(protocol, **keywords):
    """Return the calls in which an engine gives the first shot's P_g at all points."""
    shot = protocol.shots[0]
    experiment = Experiment(Conditions.read(keywords), [shot.sequence])
    engine, calls = experiment.engine, []
    solve = engine.probabilities

    def counted(runs, final, points):
        calls.append(Call(points.size, engine.width(runs[0][0].at(points))))
        return solve(runs, final, points)

    engine.probabilities = counted
    experiment.probabilities([shot], experiment.conditions.all_points())
    return calls


def test_a_large_batch_is_solved_only_on_the_last_two_rules():
    calls = calls_for(ION, detuning_hz=np.linspace(-0.1, 0.1, 40), **NOISY)
    assert len({call.copies for call in calls}) > 3
    assert sum(call.points == 40 for call in calls) == 2
    assert all(call.points <= 8 for call in calls[:-2])


def test_the_scouts_span_the_batch():
    """There is hardly any light at the first point, where a short rule would do."""
    scales = np.append(1e-3, np.ones(39))
    calls = calls_for(ION, area_scale=scales, **NOISY)
    assert sum(call.points == 40 for call in calls) == 2


def test_a_small_batch_is_solved_once_on_each_rule():
    copies = [call.copies for call in calls_for(ION, detuning_hz=np.arange(6) / 50, **NOISY)]
    assert copies == sorted(set(copies))


def test_the_scouts_do_not_warn_of_what_the_batch_then_mends(monkeypatch):
    """The scouts stop at the limit, and the whole batch goes on from there."""
    expected = hc.probability(ION, **NOISY)
    monkeypatch.setattr(limits, "REFINEMENTS", len(calls_for(ION, **NOISY)) - 2)
    close(hc.probability(ION, detuning_hz=np.zeros(40), **NOISY), expected, 1e-9)


def test_an_average_with_a_known_bound_is_solved_once():
    assert (
        len(calls_for(HR3, imperfections=[im.IntensityNoise(0.1), im.ThermalMotion(0.1, 3)])) == 1
    )


def test_nothing_is_refined_where_nothing_is_random():
    assert len(calls_for(ION, imperfections=im.RabiImbalance(0.01), **FAR)) == 1


def test_a_solver_that_sums_every_phonon_number_is_not_refined():
    class Plain(im.Custom):
        pass

    faults = [Plain(), im.ThermalMotion(0.1, 0.01)]
    assert len(calls_for(RAMSEY, imperfections=faults, method="mesolve", tolerance=1e-4)) == 1


def test_the_copies_in_one_call_are_bounded_on_every_rule(monkeypatch):
    monkeypatch.setattr(module, "_COPIES", 2000)
    calls = calls_for(ION, detuning_hz=np.linspace(-0.1, 0.1, 100), **NOISY)
    assert 1000 < max(call.points * call.copies for call in calls) <= 2000


def test_a_wide_average_fits_in_memory_in_few_calls():
    faults = [im.IntensityNoise(0.1), im.DetuningSpread(0.2)]
    calls = calls_for(HR3, imperfections=faults, detuning_hz=np.linspace(-1, 1, 2000))
    assert max(call.points * call.copies for call in calls) < 100_000
    assert sum(call.points * call.copies for call in calls) / len(calls) > 30_000


def test_a_very_wide_average_still_takes_several_points_at_once(monkeypatch):
    monkeypatch.setattr(module, "_COPIES", 1)
    assert len(calls_for(HR3, detuning_hz=np.linspace(-1, 1, 100))) <= 10


def test_the_width_of_a_scan_is_that_of_its_widest_case():
    """The longest pulse needs the most phonon numbers, and it is neither first nor last."""
    motion = {"imperfections": im.ThermalMotion(0.1, 10)}

    def width(areas):
        sequence = hc.PulseSequence([hc.Pulse(1, areas)])
        return Experiment(Conditions.read(motion, sequence.shape), [sequence])._width

    assert width(np.array([1, 1, 30, 1, 1])) == width(30) > width(1)


def test_a_finer_experiment_is_built_once():
    experiment = Experiment(Conditions.read(NOISY), [ION.sequence])
    assert experiment.refined() is experiment.refined()
    assert not experiment.central().refined().ensembles[ION.sequence].has_variables


def block_sizes(count, **keywords):
    conditions = Conditions.read(keywords | {"detuning_hz": np.zeros(count)})
    experiment = Experiment(conditions, [HR3.sequence])
    return experiment.scan(lambda _, points: [np.full(points.size, points.size)], [int], {})[0]


def test_the_blocks_of_a_scan_suit_its_engine():
    """A block is one task of an executor, and one step of a progress bar."""
    plain = block_sizes(100_000).max()
    assert 2000 < plain < 20_000
    assert 1 < block_sizes(10_000, imperfections=im.IntensityNoise(0.1)).max() < plain / 4
    assert block_sizes(3, method="mesolve").max() == 1


def test_the_limit_on_a_solvers_runs_counts_every_copy():
    with pytest.raises(ValueError, match="exceeds the limit"):
        block_sizes(limits.SOLVER_RUNS // 2, method="mesolve", imperfections=im.IntensityNoise(0.1))


def test_a_fringe_is_refined_as_a_probability_is():
    class Kick(im.Custom):
        random = "shot"

        def field(self, at):
            return 1 + 60 * at.deviate * (at.pulse_time < at.pulse_duration / 200)

    spread = np.pi * 60 / 200  # of the area of both pulses, and the amplitude is sin² of one's
    expected = (1 + np.exp(-(spread**2) / 2)) / 2
    close(hc.fringe_amplitude(RAMSEY, imperfections=Kick()), expected, 1e-9)


def test_unshifted_keeps_the_lines_that_the_pulses_reach():
    """The Rabi frequency is 2 Hz."""
    near, far = hc.Line(0, 2, 1.5, 0.5), hc.Line(0, 3, 3, 0.5)
    shot = hc.Shot(FLOP, 1)
    experiment = Experiment(Conditions.read({"system": hc.System(4, lines=[near, far])}), [FLOP])
    found = experiment.unshifted().probabilities([shot], experiment.conditions.single_point())
    close(found, hc.probability(FLOP, final="g", system=hc.System(3, lines=[near])), 1e-12)
