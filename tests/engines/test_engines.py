import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import qutip
from helpers import (
    DECAY,
    ENGINES,
    HR3,
    HR5,
    OMEGA,
    PAPER,
    RAMSEY,
    SX,
    SZ,
    TAU,
    TIGHT,
    T,
    close,
    conditions,
    decoherences,
    segment_hamiltonian,
    sequences,
    unitary,
)
from hypothesis import given

import qutip_hyperclock as hc


@given(sequences, conditions)
def test_engines_match_matrix_exponentials(sequence, conditions):
    expected = unitary(sequence, **conditions)
    close(hc.propagator(sequence, **conditions).full(), expected, 1e-10)
    for method, tolerance in zip(ENGINES, (1e-13, 1e-12, 1e-10), strict=True):
        p = hc.probability(sequence, method=method, **conditions)
        close(p, abs(expected[1, 0]) ** 2, tolerance)


@given(sequences, conditions, decoherences)
def test_bloch_matches_mesolve_under_damping(sequence, conditions, decoherence):
    for initial in "ge":
        fast, solved = (
            hc.probability(sequence, initial, method=method, decoherence=decoherence, **conditions)
            for method in ("auto", "mesolve")
        )
        close(fast, solved, 1e-10)


def forty_digit_population(sequence, detuning_hz, t1, t2, excited_fraction):
    with mpmath.workdps(40):
        g1, g2, r = 1 / mpmath.mpf(t1), 1 / mpmath.mpf(t2), mpmath.matrix([0, 0, 1, 1])
        for segment in sequence:
            d = 2 * mpmath.pi * detuning_hz
            rabi = mpmath.mpf(getattr(segment, "area", 0)) / segment.duration
            phase = getattr(segment, "phase", 0)
            u, v = rabi * mpmath.cos(phase), rabi * mpmath.sin(phase)
            rest = g1 * (1 - 2 * mpmath.mpf(excited_fraction))
            rows = [[-g2, d, -v, 0], [-d, -g2, u, 0], [v, -u, -g1, rest], [0, 0, 0, 0]]
            r = mpmath.expm(mpmath.matrix(rows) * segment.duration) * r
        return float((1 - r[2]) / 2)


@pytest.mark.parametrize("detuning_hz", [0, 0.31])
@pytest.mark.parametrize(
    ("t1", "t2"),
    [
        (np.inf, 1 / (2 * OMEGA)),  # critical damping
        (1 / (4 * OMEGA), 1 / (2 * OMEGA)),  # critical, under decay alone
        (np.inf, (1 + 1e-9) / (2 * OMEGA)),
        (1, 2),
        (np.inf, np.inf),
        (1e14, 1e13),
        (np.inf, 1e-4),
        (np.inf, 1e-12),
        (1e-9, 1e-9),
        (3, 1e-7),
    ],
)
def test_bloch_engine_in_hard_regimes(t1, t2, detuning_hz):
    sequence = hc.parse("90_30 T 180_100 45", tau=TAU, dark_time=0.05).sequence
    damping = hc.Decoherence(t1, t2, 0.1)
    p = hc.probability(sequence, detuning_hz=detuning_hz, decoherence=damping, method="bloch")
    close(p, forty_digit_population(sequence, detuning_hz, t1, t2, 0.1), 1e-12)


def test_bloch_engine_where_three_eigenvalues_meet():
    rate = 1.5 * np.sqrt(1.5) * OMEGA
    detuning_hz, pulse = OMEGA / np.sqrt(8) / (2 * np.pi), [hc.Pulse(4 * TAU, 2 * np.pi)]
    damping = hc.Decoherence(t2=[1 / rate, 1e-10, np.inf])  # one batch, on very different scales
    p = hc.probability(hc.PulseSequence(pulse), detuning_hz=detuning_hz, decoherence=damping)
    close(
        p, [forty_digit_population(pulse, detuning_hz, np.inf, t2, 0) for t2 in damping.t2], 1e-12
    )


@pytest.mark.parametrize("method", ENGINES)
def test_poles_of_the_gibbs_vector_and_zero_field(method):
    pulse = hc.PulseSequence([hc.Pulse(1, np.pi)])
    close(hc.probability(pulse, area_scale=[0, 1, 2, 3], method=method), [0, 1, 0, 1], 1e-13)
    assert hc.probability(hc.PulseSequence([]), method=method) == 0
    assert hc.probability(hc.PulseSequence([hc.Pulse(0, 0), hc.Dark(0)]), method=method) == 0


def test_all_conditions_broadcast():
    detunings, t2 = np.array([0.1, -0.2]), np.array([1.0, 2, 4])[:, None]
    fractions = np.array([0, 0.3])[:, None, None]
    damping = hc.Decoherence(5, t2, fractions)
    grid = hc.probability(HR3, detuning_hz=detunings, decoherence=damping)
    for i, j, k in np.ndindex(2, 3, 2):
        point = detunings[k], 5, t2[j, 0], fractions[i, 0, 0]
        close(grid[i, j, k], forty_digit_population(HR3.sequence, *point), 1e-13)
    assert hc.clock_shift(HR3, light_shift_hz=np.zeros((0, 3))).shape == (0, 3)
    assert hc.phase_shift(HR3, area_scale=[[1]]).shape == (1, 1)


@pytest.mark.parametrize("shape", [(3, 9001), (9001, 3), (20_011, 1)])
def test_large_grids_against_rabi_formula(shape):
    scales, hz = np.linspace(0.1, 3, shape[0])[:, None], np.linspace(-2, 3, shape[1])
    omega = np.hypot(np.pi * scales, 2 * np.pi * hz)
    p = hc.probability(hc.PulseSequence([hc.Pulse(1, np.pi)]), area_scale=scales, detuning_hz=hz)
    close(p, (np.pi * scales / omega * np.sin(omega / 2)) ** 2, 1e-14)


@pytest.mark.parametrize("method", ["bloch", "mesolve"])
def test_damped_fringe_is_a_cosine_of_the_phase_shift(method):
    """Moving δ and Δ together leaves the pulses alone, and traces the fringe."""
    keywords = {"decoherence": DECAY, "method": method}
    phase = hc.phase_shift(HR5, light_shift_hz=0.2, **keywords)
    amplitude = hc.fringe_amplitude(HR5, light_shift_hz=0.2, **keywords)
    hz = np.arange(5) / (5 * T)
    p = hc.probability(HR5, final="g", detuning_hz=hz, light_shift_hz=0.2 + hz, **keywords)
    close(p - p.mean(), amplitude / 2 * np.cos(2 * np.pi * hz * T + phase), 1e-11)


@pytest.mark.parametrize("method", ENGINES)
def test_phase_shift_with_laser_phases_and_offsets(method):
    first, last = hc.Pulse(TAU, np.pi / 2, 0.2), hc.Pulse(TAU, np.pi / 2, 0.5)
    sequence = hc.PulseSequence([first, hc.Dark(T, offset_hz=0.01), last])
    phase = hc.phase_shift(sequence, detuning_hz=0.3, light_shift_hz=0.3, method=method)
    close(phase, 0.5 - 0.2 + 2 * np.pi * 0.01 * T, 1e-11)
    folded = hc.phase_shift(hc.parse("90 T 90_100", **PAPER), method=method)
    close(folded, np.radians(-80), 1e-11)


def test_hamiltonian_is_picklable_and_dark_outside_pulses():
    keywords = {"detuning_hz": 0.1, "light_shift_hz": 0.2, "area_scale": 1.1}
    h = pickle.loads(pickle.dumps(hc.hamiltonian(HR3, **keywords)))
    for segment, start in zip(HR3.sequence, HR3.sequence.edges, strict=False):
        for t in (start, start + 0.9 * segment.duration):
            close(h(t).full(), segment_hamiltonian(segment, **keywords).full(), 1e-14)
    for t in (-1, HR3.sequence.duration, 99):
        close(h(t).full(), -np.pi * 0.1 * SZ.full(), 1e-15)


@pytest.mark.parametrize("as_liouvillian", [False, True])
def test_hamiltonian_in_a_solver_call_of_ones_own(as_liouvillian):
    h = hc.hamiltonian(HR3, light_shift_hz=0.2, decoherence=DECAY if as_liouvillian else None)
    jumps, state = [] if as_liouvillian else DECAY.c_ops(), qutip.basis(2, 0)
    options = TIGHT | {"interpolate": False}
    for start, end in pairwise(HR3.sequence.edges):
        state = qutip.mesolve(
            h, state, [start, np.nextafter(end, start)], jumps, options=options
        ).states[-1]
    close(state[1, 1].real, hc.probability(HR3, light_shift_hz=0.2, decoherence=DECAY), 1e-10)


def test_propagator_under_damping_is_a_channel():
    channel = hc.propagator(HR3, detuning_hz=0.1, decoherence=DECAY)
    assert channel.issuper
    assert channel.iscptp
    p = channel(qutip.basis(2, 0).proj())[1, 1].real
    close(p, forty_digit_population(HR3.sequence, 0.1, 5, 3, 0.2), 1e-11)


def test_evolve_passes_states_e_ops_and_options_through():
    pulse, times = hc.PulseSequence([hc.Pulse(1, 1), hc.Pulse(2, 2)]), np.linspace(0.5, 3, 6)
    options = {"store_states": True, "method": "adams", "max_step": 0.1}
    e_ops = {"z": SZ, "t": lambda t, state: t}
    result = hc.evolve(pulse, qutip.basis(2, 1).proj(), times, e_ops=e_ops, options=options)
    assert isinstance(result, qutip.Result)
    assert options == {"store_states": True, "method": "adams", "max_step": 0.1}
    close(result.e_data["z"], -np.cos(times), 1e-10)
    close(result.e_data["t"], times)
    assert len(result.states) == 6
    assert hc.evolve(pulse).final_state.isket
    assert hc.evolve(pulse, e_ops=[SZ]).states == []


def test_loose_options_really_reach_the_integrator():
    exact = hc.probability(HR5, detuning_hz=0.1)
    loose = hc.probability(HR5, detuning_hz=0.1, options={"atol": 1e-3, "rtol": 1e-3})
    assert 1e-10 < abs(loose - exact) < 1e-2


def test_own_collapse_operators():
    dephasing = np.sqrt(1 / 6) * SZ
    close(hc.clock_shift(HR5, light_shift_hz=0.2, c_ops=[dephasing]), 0.004268399976676484, 1e-12)
    wait = hc.PulseSequence([hc.Dark(0.5), hc.Dark(1.5)])
    as_superoperator = qutip.lindblad_dissipator(SX)
    close(hc.probability(wait, c_ops=as_superoperator), (1 - np.exp(-4)) / 2, 1e-12)
    # The rate (kt)² sees the sequence's time, not the segment's.
    growing = [[qutip.sigmap(), lambda t, k: k * t]]
    close(hc.probability(wait, "e", c_ops=growing, args={"k": 0.5}), np.exp(-2 / 3), 1e-11)
    times = np.linspace(0, 2, 21)
    sampled = hc.evolve(wait, "e", times, c_ops=[[qutip.sigmap(), 0.5 * times]])
    close(sampled.final_state[1, 1].real, np.exp(-2 / 3), 1e-10)


@pytest.mark.parametrize("spin", np.arange(1, 5, 0.5))
def test_majorana_against_mesolve(spin):
    keywords = {"detuning_hz": 0.07, "light_shift_hz": 0.2, "area_scale": 0.9, "spin": spin}
    levels = range(int(2 * spin + 1))
    analytic = np.array([[hc.probability(HR3, i, j, **keywords) for j in levels] for i in levels])
    for i in levels:
        start = qutip.basis(len(levels), i).proj()
        state = hc.evolve(HR3, start, [HR3.sequence.duration], **keywords).final_state
        close(analytic[i], state.diag().real, 1e-10)
    shots = [hc.Shot(shot.sequence, shot.weight, 1) for shot in HR3.shots]
    assert hc.cross_check(hc.Protocol(shots, HR3.sequence), **keywords).passed


def test_spin_hamiltonian_and_lock_point():
    h = hc.hamiltonian(RAMSEY, detuning_hz=1, spin=1.5)(0)
    close(
        h.full(), -(OMEGA * qutip.jmat(1.5, "x") + 2 * np.pi * qutip.jmat(1.5, "z")).full(), 1e-14
    )
    # P_g is the spin-1/2 one to the power 2J, so the two shots balance at the same detuning.
    close(hc.clock_shift(HR3, light_shift_hz=0.2, spin=4.5), 0.0010038380300293366, 1e-14)


@pytest.mark.parametrize("angle", [0.3, 1.7, 3.1])
def test_majorana_at_spin_50(angle):
    expected = np.abs((1j * angle * qutip.jmat(50, "x").to("dense")).expm().full()) ** 2
    pulse = hc.PulseSequence([hc.Pulse(1, angle)])
    for initial in (0, 17, 50, 93):
        populations = [hc.probability(pulse, initial, final, spin=50) for final in range(101)]
        close(populations, expected[:, initial], 1e-12)
