"""The engines' rules of thumb, each on a case that it decides, against closed forms and SciPy."""

import math
import tracemalloc
from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, SZ, close
from scipy.linalg import expm
from scipy.special import eval_laguerre

import qutip_hyperclock as hc
from qutip_hyperclock import engines
from qutip_hyperclock.engines.many_levels import exponentials
from qutip_hyperclock.engines.phonons import taylor_series
from qutip_hyperclock.engines.reference.master_equation import _likeliest
from qutip_hyperclock.imperfections import PulseShape, ThermalMotion
from qutip_hyperclock.model import slicing
from qutip_hyperclock.model.conditions import Conditions
from qutip_hyperclock.model.points import Points
from qutip_hyperclock.model.schedule import Step
from qutip_hyperclock.support import limits

HEATING = ThermalMotion(0.1, 1, 5)


def levels(count, offset_hz=1.0):
    return hc.System(count, lines=[hc.Line(0, 2, offset_hz)])


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({}, "erg"),
        ({"decoherence": DECAY}, "bloch"),
        ({"imperfections": HEATING}, "bloch"),
        ({"imperfections": HEATING, "spin": 1}, "erg"),
        ({"system": levels(10), "decoherence": DECAY}, "matrix"),
        ({"system": levels(20), "decoherence": DECAY}, "mesolve"),
        ({"system": levels(20, 1e6), "decoherence": DECAY}, "matrix"),
        ({"system": levels(6), "imperfections": HEATING}, "matrix"),
        ({"system": levels(20), "imperfections": HEATING}, "mesolve"),
    ],
)
def test_the_automatic_choice(keywords, expected):
    assert engines.choose(Conditions.read(keywords).solving([HR3.sequence])).name == expected


def test_the_costs_rank_the_engines_for_a_heated_atom():
    """Here erg only hands the work to bloch, which multiplies states where matrix has matrices."""
    conditions = Conditions.read({"imperfections": HEATING}).solving([HR3.sequence])
    ranked = sorted(engines.ENGINES, key=lambda engine: engine(conditions).cost())
    assert [engine.name for engine in ranked] == ["bloch", "erg", "matrix", "mesolve"]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "points"), [("erg", 2000), ("bloch", 500), ("matrix", 100)])
def test_a_train_of_different_pulses_does_not_fill_the_memory(method, points):
    def peak(count):
        train = hc.PulseSequence(hc.Pulse(1, 1 + k / count) for k in range(count))
        tracemalloc.start()
        hc.probability(train, detuning_hz=np.linspace(0, 0.1, points), method=method)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(160) < 1.7 * peak(65)


def test_a_superoperator_that_does_not_keep_the_state_hermitian_is_refused():
    with pytest.raises(ValueError, match="keep ρ Hermitian"):
        hc.probability(HR3, c_ops=[1e-6 * qutip.spre(SZ)], method="matrix")


def test_a_dark_time_that_mixes_levels_at_some_detunings_only():
    """At the detuning that is furthest out the two mixed levels are degenerate, and else not."""
    mixing = qutip.basis(3, 1) * qutip.basis(3, 2).dag()
    system = hc.System(3, lines=[hc.Line(1, 2, 1.0)], hamiltonian=mixing + mixing.dag())
    hz = np.array([1, 0.8])
    rabi = np.hypot(2, 2 * np.pi * (1 - hz))
    p = hc.probability(hc.PulseSequence([hc.Dark(1)]), 1, 2, system=system, detuning_hz=hz)
    close(p, (2 / rabi * np.sin(rabi / 2)) ** 2, 1e-13)


@pytest.mark.parametrize("area", [0.059, 0.179, 0.249, 0.749])
def test_a_bloch_map_is_exact_to_rounding(area):
    p = hc.probability(hc.PulseSequence([hc.Pulse(1, area)]), method="bloch")
    close(p, np.sin(area / 2) ** 2, 4e-16)


def test_a_burst_in_a_short_pulse_of_a_long_sequence():
    """The excited level decays by exp(-∫rate dt), while a pulse of no area leaves it alone."""
    sequence = hc.PulseSequence([hc.Pulse(1e-4, 0), hc.Dark(1)])
    burst = [qutip.sigmap(), lambda t: 300.0 * (6.2e-5 < t < 6.6e-5)]
    close(hc.probability(sequence, "e", c_ops=[burst]), np.exp(-(300**2) * 4e-6), 1e-10)


# Shaped pulses

TURN_X = np.array([[0, 0, 0], [0, 0, 1], [0, -1, 0]])
TURN_Z = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("angle", [0.29, 0.89, 57.0])
def test_an_exponential_is_exact_to_rounding(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    found = exponentials.constant(angle * TURN_Z[:2, :2])
    close(found, [[cos, sin], [-sin, cos]], 1e-15 * max(angle, 1))


@pytest.mark.parametrize("tolerance", [1e-5, 1e-11])
@pytest.mark.parametrize(("rabi", "turning", "detuning"), [(1, 2, 0), (2, 40, 0), (3, 2, 1e5)])
def test_a_field_that_rotates(rabi, turning, detuning, tolerance):
    """In the frame that rotates with it, the generator is constant."""

    def generator(s):
        frames = expm(turning * s[:, None, None] * TURN_Z)
        return frames @ (rabi * TURN_X) @ frames.swapaxes(1, 2) + detuning * TURN_Z

    expected = expm(turning * TURN_Z) @ expm(rabi * TURN_X + (detuning - turning) * TURN_Z)
    close(exponentials.varying(generator, tolerance), expected, tolerance + 1e-15 * detuning)


@dataclass(frozen=True)
class Ripple:
    """An envelope with a mean of 3/2 over one second, which is 1 at every quarter of it."""

    def __call__(self, time):
        return 1 + np.sin(4 * np.pi * time) ** 2


def test_a_drive_that_the_first_slices_miss():
    step = Step(0.0, 1.0, True, 0, 0.1, 0.0, 0.0, 0.5, envelopes=(Ripple(),))
    area = slicing.Algebra(lambda rabi_x, rabi_y, detuning, time: rabi_x * time, np.add)
    close(slicing.solve_shaped(step, Points.origin(), area, 1e-10), 0.15, 1e-10)


@pytest.mark.parametrize("method", ["erg", "bloch", "matrix"])
def test_a_shaped_pulse_of_many_turns_at_the_tightest_tolerance(method):
    """On resonance only the area counts."""
    pulse = hc.PulseSequence([hc.Pulse(1, 300)])
    p = hc.probability(pulse, imperfections=PulseShape("sine"), method=method, tolerance=1e-12)
    close(p, np.sin(150) ** 2, 1e-12)


def test_a_shaped_pulse_under_fast_damping():
    keywords = {"imperfections": PulseShape("sine"), "decoherence": hc.Decoherence(t2=1e-3)}
    pulse = hc.PulseSequence([hc.Pulse(1, 0.5)])
    close(*(hc.probability(pulse, method=m, **keywords) for m in ("bloch", "matrix")), 1e-10)


# Phonons


def phasor(segments, eta, mean, rate, count=150):
    """Return the mean of exp(i∫Ω_n dt), for segments (duration, signed area) and one mode."""
    n = np.arange(count)
    coupling = np.exp(-(eta**2) / 2) * eval_laguerre(n, eta**2)
    up = np.diag(n[1:], -1)
    jumps = rate * (up + up.T - np.diag((up + up.T).sum(axis=0)))
    state = (mean / (mean + 1)) ** n / (mean + 1)
    for duration, area in segments:
        state = expm(duration * jumps + 1j * area * np.diag(coupling)) @ state
    return state.sum()


def sequence_of(segments):
    return hc.PulseSequence(
        hc.Pulse(duration, abs(area), np.angle(area)) if area else hc.Dark(duration)
        for duration, area in segments
    )


def excited(segments, *mode):
    """Return P_e on resonance, where all the pulses turn the atom about one axis."""
    return (1 - phasor(segments, *mode).real) / 2


def test_a_heated_spin_past_the_limit_of_the_matrix_engine():
    """A turn by Θ leaves cos(Θ/2) to the power 4J in g, which is a sum of terms exp(ikΘ)."""
    mode, segments = (0.1, 0.2, 1), np.array([(0.1, 0.1), (0.3, 0), (0.1, 0.05)])
    expected = math.comb(44, 22) / 2**44
    for k in range(1, 23):
        mean = phasor(segments * [1, k], *mode, count=40)
        expected += 2 * math.comb(44, 22 + k) / 2**44 * mean.real
    sequence = sequence_of(segments)
    keywords = {"spin": 11, "imperfections": ThermalMotion(*mode), "tolerance": 1e-11}
    close(hc.probability(sequence, "g", "g", method="erg", **keywords), expected, 1e-11)
    with pytest.raises(ValueError, match="rows"):
        hc.probability(sequence, method="matrix", **keywords)


@pytest.mark.parametrize("spin", [0.5, 1])
def test_erg_under_heating_is_cross_checked(spin):
    ramsey = hc.protocols.ramsey(tau=0.03, dark_time=0.1)
    motion = ThermalMotion(0.2, 0.05, 0.3)
    check = hc.cross_check(ramsey, method="erg", spin=spin, imperfections=motion, detuning_hz=1)
    assert (check.method, check.passed) == ("erg", True)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-11])
@pytest.mark.parametrize(
    ("segments", "mode"),
    [
        ([(1, 150)], (0.03, 0.1, 0.1)),  # the drive does the most
        ([(1, 6)], (0.3, 0, 4)),  # the jumps do, from the ground state
        ([(0.01, 10), (1, 0), (0.01, -10)], (0.2, 1, 2)),  # the arms cancel
        ([(0.01, 10), (0.01, 0), (0.01, 10)], (0.2, 1, 0.1)),  # they add, and little jumps between
        ([(1, 40)], (0.2, 4, 0)),  # a long Gauss rule
        ([(1, 1000)], (0.05, 0.1, 0)),  # couplings so alike that polynomials lose orthogonality
        ([(1, 0.001), (0.01, 6)], (0.2, 0, 1)),  # a strong pulse reads the jumps of a weak one
    ],
)
def test_the_tolerance_holds_in_hard_cases(segments, mode, tolerance):
    motion = ThermalMotion(*mode)
    p = hc.probability(sequence_of(segments), imperfections=motion, tolerance=tolerance)
    close(p, excited(segments, *mode), tolerance)


def test_a_rule_that_suits_the_whole_area_by_chance():
    """A short rule is right at 180 rad, and wrong at the 103 rad that these pulses leave."""
    segments, mode = [(1, 141.5), (1, -38.5)], (0.3, 3, 0)
    p = hc.probability(sequence_of(segments), imperfections=ThermalMotion(*mode), tolerance=1e-3)
    close(p, excited(segments, *mode), 1e-3)


@pytest.mark.parametrize(
    ("segments", "mode", "tolerance"),
    [
        # The error is larger than the change from one order to the next.
        ([(0.01, 1), (1, 0), (0.01, 1)], (0.8, 0, 2), 3e-4),
        # Arms that cancel need a higher order than they would if they added.
        ([(0.01, 8), (1, 0), (0.01, -16), (1, 0), (0.01, 8)], (0.7, 0, 0.3), 1e-5),
    ],
)
def test_the_inversion_where_the_orders_converge_slowly(segments, mode, tolerance):
    """P_g - P_e has twice the error of P_e, as a difference between two shots may."""
    motion = ThermalMotion(*mode)
    p = hc.probability(sequence_of(segments), imperfections=motion, tolerance=tolerance)
    close(1 - 2 * p, phasor(segments, *mode).real, tolerance)


@pytest.mark.parametrize(
    "modes",
    [
        [(0.01, 0, 0.01), (0.2, 3, 0.001), (0.02, 0, 1)],  # the second scatters the most
        [(0.1, 0, 0), (0.2, 3, 0), (0, 1, 0)],  # only the second has more than one coupling
        [(1, 0, 1e-4), (0.05, 0.5, 1)],  # the first scatters more, but the second jumps more
    ],
)
def test_a_scan_is_sized_for_its_hardest_point(modes):
    segments = [(1, 12)]
    p = hc.probability(sequence_of(segments), imperfections=ThermalMotion(*np.transpose(modes)))
    close(p, [excited(segments, *mode) for mode in modes], 1e-9)


@pytest.mark.parametrize(("area", "detuning"), [(3, 0), (58, 0), (6, 18), (10, 57)])
def test_a_heated_signal_is_smooth_far_below_a_tight_tolerance(area, detuning):
    """A root search needs that. With a vanishing Lamb-Dicke parameter, this is Rabi's formula."""
    pulse, motion = hc.PulseSequence([hc.Pulse(1, area)]), ThermalMotion(1e-9, 0.1, 0.1)
    p = hc.probability(pulse, detuning_hz=detuning / math.tau, imperfections=motion, tolerance=1e-9)
    angle = np.hypot(area, detuning)
    close(p, (area / angle * np.sin(angle / 2)) ** 2, 2e-12)


@pytest.mark.parametrize("shape", ["hann", "gaussian"])
def test_a_heated_pulse_whose_whole_shape_one_polynomial_fits(shape):
    """That polynomial's terms are large and cancel. On resonance only the area counts."""
    faults = [PulseShape(shape), ThermalMotion(1e-9, 0.1, 0.1)]
    p = hc.probability(hc.PulseSequence([hc.Pulse(1, 3)]), imperfections=faults, tolerance=1e-4)
    close(p, np.sin(1.5) ** 2, 1e-4)


def test_a_loose_tolerance_saves_terms_on_a_heated_shaped_pulse(monkeypatch):
    """It allows longer pieces, whose series would eat the saving if their norm grew too large."""
    solve = Mock(wraps=taylor_series.solve)
    monkeypatch.setattr(taylor_series, "solve", solve)
    pulse = hc.PulseSequence([hc.Pulse(1, 3)])
    faults = [PulseShape("hann"), ThermalMotion(1e-9, 0.1, 0.1)]

    def terms(tolerance):
        hc.probability(pulse, imperfections=faults, tolerance=tolerance)  # this finds the order
        solve.reset_mock()
        hc.probability(pulse, imperfections=faults, tolerance=tolerance)
        calls = (call.args for call in solve.call_args_list)
        return sum(taylor_series._last_power(g.norms, allowed) for g, _, _, allowed in calls)

    assert terms(1e-4) < 0.7 * terms(1e-9)


def test_rounding_error_does_not_cut_a_ramp_into_more_pieces(monkeypatch):
    """A straight line fits a ramp exactly, so the tolerance has no say in the number of pieces."""
    solve = Mock(wraps=taylor_series.solve)
    monkeypatch.setattr(taylor_series, "solve", solve)
    train = hc.PulseSequence([hc.Pulse(1, 1), hc.Dark(0.1)] * 10)
    faults = [PulseShape([0, 1]), ThermalMotion(1e-9, 0.1, 0.1)]

    def pieces(tolerance):
        solve.reset_mock()
        hc.probability(train, detuning_hz=5, imperfections=faults, tolerance=tolerance)
        return solve.call_count

    assert pieces(1e-12) == pieces(1e-8)


def test_a_plateau_is_not_cut_for_the_light_shift_on_its_ramps(monkeypatch):
    """The ramps are 1 kHz off resonance, which in the time of the plateau would be 190 rad."""
    pulse = hc.PulseSequence([hc.Pulse(0.03, 1)])
    faults = [hc.imperfections.RiseTime(20e-6), ThermalMotion(0.05, 0.1, 0.1)]
    conditions = {"imperfections": faults, "full_light_shift_hz": 1e3}
    expected = hc.probability(pulse, method="mesolve", **conditions)
    hc.probability(pulse, **conditions)  # this finds the order
    solve = Mock(wraps=taylor_series.solve)
    monkeypatch.setattr(taylor_series, "solve", solve)
    close(hc.probability(pulse, **conditions), expected, 1e-9)
    assert solve.call_count == 3


def test_a_large_spin_gets_a_longer_rule_than_its_area_would_suggest():
    n = np.arange(150)
    angles = 0.8 * np.exp(-0.045) * eval_laguerre(n, 0.09)
    expected = 0.75**n / 4 @ np.cos(angles / 2) ** 40
    pulse, motion = hc.PulseSequence([hc.Pulse(1, 0.8)]), ThermalMotion(0.3, 3)
    close(hc.probability(pulse, "g", "g", spin=10, imperfections=motion), expected, 1e-9)


def test_jumps_that_outrun_a_weak_drive():
    segments, mode = [(1, 0.05)], (0.5, 0, 3)
    motion = ThermalMotion(*mode)
    p = hc.probability(sequence_of(segments), imperfections=motion, tolerance=1e-7)
    close(p, excited(segments, *mode), 1e-7)


def test_heating_under_fast_damping():
    """With a vanishing Lamb-Dicke parameter, the phonons leave the atom alone."""
    keywords = {"decoherence": hc.Decoherence(t2=0.01), "detuning_hz": 0.1}
    pulse = hc.PulseSequence([hc.Pulse(1, 0.5)])
    heated = hc.probability(pulse, imperfections=ThermalMotion(1e-8, 1, 1e-3), **keywords)
    close(heated, hc.probability(pulse, method="matrix", **keywords), 1e-11)


@pytest.mark.parametrize("etas", [(0.2, 0.01), (0.01, 0.2)])
def test_a_limit_takes_polynomials_from_the_mode_that_misses_them_least(monkeypatch, etas):
    pulse = hc.PulseSequence([hc.Pulse(1, 6)])
    modes = [ThermalMotion(eta, 1, 0.1) for eta in etas]
    solved = hc.probability(pulse, imperfections=modes, method="matrix", tolerance=1e-7)
    monkeypatch.setattr(limits, "ENSEMBLE_MEMBERS", 10)
    with pytest.warns(hc.ModelWarning, match="phonon numbers is good to about"):
        close(hc.probability(pulse, imperfections=modes), solved, 1e-6)


@pytest.mark.parametrize("means", [[3.0], [2.0, 1.0], [0.5, 1.0, 0.7]])
def test_mesolve_keeps_all_but_a_tail_of_the_phonon_numbers(means):
    values, lost = _likeliest(means, 1e-8, 10**6)
    means = np.array(means)
    kept = ((means / (means + 1)) ** values / (means + 1)).prod(axis=1).sum()
    close(lost, 1 - kept, 1e-14)
    assert lost < 1e-8
