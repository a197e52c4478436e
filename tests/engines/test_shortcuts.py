"""Shortcuts through pulses, each held against a closed form or an engine that lacks it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from helpers import DECAY, HR3, close

import qutip_hyperclock as hc
from qutip_hyperclock.analysis.experiment import Experiment
from qutip_hyperclock.imperfections import DetuningSpread, RiseTime, ThermalMotion
from qutip_hyperclock.model.conditions import Conditions
from qutip_hyperclock.model.phase_slices import with_phases
from qutip_hyperclock.model.protocol import Shot

WARM = ThermalMotion(0.05, 0.5, 1)


def rewritten_probabilities(shots, changes, **keywords):
    conditions = Conditions.read(keywords)
    sequences = [shot.sequence for shot in shots]
    experiment = Experiment(conditions, sequences)
    changed = experiment.rewritten(dict(zip(sequences, changes, strict=True)), copies=1)
    return changed.probabilities(shots, conditions.all_points())


@pytest.mark.parametrize("rise", [0, 1e-3])
def test_a_heated_pulse_serves_all_courses_of_a_phase(rise):
    """Each shot has its own number of courses, and equal slices within and between its pulses."""
    rng = np.random.default_rng(0)
    changes = [
        partial(with_phases, (3, 0, 6, 3), np.ones(12), rng.normal(size=(n, 12)), np.ones(n) / n)
        for n in (17, 20)
    ]
    solve = partial(
        rewritten_probabilities,
        HR3.shots,
        changes,
        imperfections=[WARM, RiseTime(rise, edges="light")],
        light_shift_hz=np.array([0.1, 0.4]),
        decoherence=DECAY,
        tolerance=1e-6,
    )
    close(solve(method="bloch"), solve(method="matrix"), 2e-6)


def test_a_variable_that_moves_the_drive_has_no_one_matrix():
    solve = partial(hc.error_signal, HR3, detuning_hz=0.05, tolerance=1e-5)
    faults = [WARM, DetuningSpread(0.2)]
    close(solve(imperfections=faults), solve(imperfections=faults, method="matrix"), 4e-5)


@pytest.mark.parametrize("method", ["erg", "bloch"])
@pytest.mark.parametrize("rise", [1e-5, 2e-4, 2e-3])
def test_a_ramp_is_taken_at_its_mean_drive_only_while_it_is_brief(method, rise):
    pulse = hc.PulseSequence([hc.Pulse(0.01, np.pi / 2)])
    solve = partial(
        hc.probability,
        pulse + hc.Dark(0.01) + hc.Pulse(0.01, np.pi / 2, 1.0),
        imperfections=RiseTime(rise, edges="light"),
        full_light_shift_hz=50,
    )
    close(solve(method=method, tolerance=2e-5), solve(method="mesolve"), 2e-5)


@dataclass(frozen=True)
class Bump:
    """An envelope that is 1 but for a bump of this width, which adds as much to its area."""

    centre: float
    width: float

    def __call__(self, time):
        x = np.clip((time - self.centre) / self.width, -1, 1)
        return 1 + (1 + np.cos(np.pi * x)) / 2


def excited_by(area, envelope, **keywords):
    def shaped(schedule):
        return schedule.with_pulses(lambda step: replace(step, envelopes=(envelope,)))

    shot = Shot(hc.PulseSequence([hc.Pulse(1, area)]), 1)
    return 1 - rewritten_probabilities([shot], [shaped], **keywords).item()


def test_a_weak_pulse_is_not_taken_at_a_mean_that_is_rough():
    """On resonance only the area counts. The amplitude is held to the tolerance."""
    found = excited_by(5e-4, Bump(0.5, 0.5), method="erg", tolerance=1e-6)
    close(np.sqrt(found), np.sin(7.5e-4 / 2), 1e-6)


def test_mesolve_sees_a_bump_between_the_probes_of_the_fast_engines():
    found = excited_by(1, Bump(0.66, 0.1), method="mesolve")
    close(found, np.sin(1.1 / 2) ** 2, 1e-8)
