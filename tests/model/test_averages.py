"""How a rule for a Gaussian average is chosen, against means that are known in closed form."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import qutip
from helpers import close
from scipy.special import jv

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.model import ensemble
from qutip_hyperclock.model.conditions import Conditions
from qutip_hyperclock.model.quadrature import choose_rule
from qutip_hyperclock.model.schedule import Imperfection

FREQUENCIES = np.linspace(0, 1, 21)
SUDDEN = hc.parse("90 T 90", tau=1e-13, dark_time=1)
X = np.linspace(-9, 9, 36001)
DENSITY = np.exp(-(X**2) / 2) / np.exp(-(X**2) / 2).sum()


def means(rule, angle, frequencies=FREQUENCIES):
    return np.exp(1j * np.outer(frequencies, angle(rule.nodes))) @ rule.weights


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9, 1e-12])
@pytest.mark.parametrize(("a", "b"), [(0.01, 0), (0.3, 0.01), (3, 0), (40, 1), (0, 2)])
def test_a_quadratic_angle(a, b, tolerance):
    def angle(x):
        return a * x + b * x**2

    rule, error = choose_rule(angle, tolerance)
    narrowing = 1 - 2j * FREQUENCIES * b
    exact = np.exp(-((FREQUENCIES * a) ** 2) / (2 * narrowing)) / np.sqrt(narrowing)
    close(means(rule, angle), exact, tolerance)
    assert error < tolerance


def test_an_angle_with_harmonics_beyond_its_slope():
    def angle(x):
        return np.sin(1.5 * x)

    rule, error = choose_rule(angle, 1e-9)
    n = np.arange(-20, 21)[:, None]
    exact = (jv(n, FREQUENCIES) * np.exp(-((1.5 * n) ** 2) / 2)).sum(axis=0)  # Jacobi and Anger
    close(means(rule, angle), exact, 1e-9)
    assert error < 1e-9


@pytest.mark.parametrize("slope", [5, 20, 10_000])
def test_a_steep_angle_gets_the_nodes_that_sampling_needs_and_no_more(slope):
    """The density is 1e-11 at x = 7.1, and so is its transform at k = 7.1."""
    rule, _ = choose_rule(lambda x: slope * x, 1e-9)
    needed = 2 * 7.1 * (slope + 7.1) / (2 * np.pi)
    assert needed <= len(rule.nodes) <= 1.05 * needed + 3


def test_the_reported_error_is_the_true_one():
    rule, error = choose_rule(lambda x: 20 * x, 1e-4)
    trial = np.array([0.5, 0.8, 1])
    true = np.abs(means(rule, lambda x: 20 * x, trial) - np.exp(-((20 * trial) ** 2) / 2)).max()
    close(error, true, rtol=0.01)


def test_a_jump_by_a_whole_turn_is_not_taken_for_smooth():
    """exp(iθ) does not show it, but an amplitude follows exp(iθ/2)."""
    assert choose_rule(lambda x: 2 * np.pi * (x > 0.3), 1e-9)[1] > 1e-4


def test_a_feature_between_the_nodes_of_every_gauss_rule_is_averaged():
    def angle(x):
        return np.exp(-(((x - 4) / 0.05) ** 2))

    rule, error = choose_rule(angle, 1e-7)
    missed = abs(means(rule, angle)[-1] - DENSITY @ np.exp(1j * angle(X)))
    assert missed < max(1e-7, 3 * error)


def test_an_angle_that_is_steep_anywhere_gets_no_short_rule():
    rule, _ = choose_rule(lambda x: 10 * np.exp(-(((x - 5) / 0.1) ** 2)), 1e-3)
    assert len(rule.nodes) > 10


def test_the_hardest_case_may_lie_in_any_part_of_the_survey(monkeypatch):
    monkeypatch.setattr(ensemble, "_CASES_AT_ONCE", 2)
    sigma_hz = np.array([1e-3, 1e-3, 1e-3, 0.4, 1e-3])
    p = hc.probability(SUDDEN, imperfections=im.DetuningSpread(sigma_hz))
    close(p, (1 + np.exp(-2 * (np.pi * sigma_hz) ** 2)) / 2, 1e-9)


def test_a_higher_spin_follows_the_noise_faster():
    p = hc.probability(SUDDEN, spin=10, imperfections=im.DetuningSpread(0.2))
    close(p, DENSITY @ np.cos(np.pi * 0.2 * X) ** 40, 1e-9)


@dataclass(frozen=True)
class Random(Imperfection):
    """One quantity of one step is a function of a variable that each shot draws."""

    position: int
    quantity: str
    function: object
    _variable = "shot"

    def _apply(self, schedule, deviate):
        steps = list(schedule.steps)
        steps[self.position] = replace(
            steps[self.position], **{self.quantity: self.function(deviate)}
        )
        return replace(schedule, steps=tuple(steps))


def test_an_angle_that_moves_only_below_the_mean():
    def offset_hz(x):
        return 1e-4 * np.minimum(x, 0) ** 6

    p = hc.probability(SUDDEN, imperfections=Random(1, "offset_hz", offset_hz), tolerance=1e-6)
    close(p, DENSITY @ np.cos(np.pi * offset_hz(X)) ** 2, 1e-6)


def test_a_coherence_follows_twice_the_phase_of_a_180_degree_pulse():
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    jitter = Random(0, "phase", lambda x: 0.5 * x)
    result = hc.evolve(hc.parse("180", tau=1), plus, [0, 2], imperfections=jitter, tolerance=1e-4)
    close(qutip.expect(qutip.sigmax(), result.states[-1]), np.exp(-2 * 0.5**2), 1e-4)


def test_single_shots_are_fine_enough_for_the_square_of_a_signal():
    conditions = Conditions.read({"imperfections": Random(1, "offset_hz", lambda x: 0.3 * x)})
    total = 0
    for weight, shot in ensemble.Ensemble(SUDDEN.sequence, conditions).shots():
        dark = shot.at(conditions.single_point()).steps[1]
        total += weight * np.cos(2 * np.pi * dark.offset_hz) ** 2
    close(total, (1 + np.exp(-2 * (2 * np.pi * 0.3) ** 2)) / 2, 1e-9)


def test_the_noise_of_a_shaped_pulse_is_judged_over_its_whole_length():
    """The field is zero at the middle of this pulse, and nowhere else."""
    faults = [im.PulseShape([1, 0, 1]), im.IntensityNoise(0.1)]
    p = hc.probability(hc.parse("180", tau=1), imperfections=faults, rabi_exponent=1)
    close(p, (1 + np.exp(-((0.1 * np.pi) ** 2) / 2)) / 2, 1e-9)


def test_an_average_that_is_known_to_be_rough_warns_once():
    class Flicker(im.Custom):
        random = "shot"

        def field(self, at):
            return np.where(at.deviate > 0.3, 1.0, 0.5)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hc.probability(hc.parse("180", tau=1), imperfections=Flicker())
    assert ["is not a smooth function" in str(w.message) for w in caught] == [True]


def test_the_recoil_counts_towards_the_limit_on_rotation():
    borde = hc.protocols.ramsey_borde(tau=1e-6, dark_time=1)
    with pytest.raises(ValueError, match=r"1.26e\+10 rad, past the limit"):
        hc.probability(borde, imperfections=im.Doppler(0, recoil_hz=1e9))


def test_the_samples_of_a_shaped_pulse_give_its_mean_intensity():
    conditions = Conditions.read({"imperfections": im.PulseShape("hann")})
    pulse = hc.parse("180", tau=1).sequence
    (step,) = ensemble.Ensemble(pulse, conditions).at(conditions.single_point()).steps
    close(np.mean(step.relative_field(step.sample_times()) ** 2), 3 / 2, 1e-12)
