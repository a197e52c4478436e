"""Users' own collapse operators and solver options, on the mesolve engine."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from unittest.mock import Mock

import numpy as np
import pytest
import qutip
from helpers import HR3, RAMSEY, SZ, TAU, T, close, unitary

import qutip_hyperclock as hc

END = RAMSEY.sequence.duration


def after_dephasing(integral):
    """Ramsey's P_e, if sqrt(γ)·σz acts in the dark with this ∫γ dt."""
    return (1 + np.exp(-2 * integral)) / 2


def burst(t):
    return 30 * np.exp(-(((t - 1) / 0.01) ** 2))


@pytest.mark.parametrize("times", [None, [END], [0, 1, END], np.linspace(0, END, 7)])
def test_a_burst_is_not_stepped_over(times):
    expected = after_dephasing(900 * 0.01 * np.sqrt(np.pi / 2))
    state = hc.evolve(RAMSEY, times=times, c_ops=[[SZ, burst]]).final_state
    close([state[1, 1].real, hc.probability(RAMSEY, c_ops=[[SZ, burst]])], expected, 1e-12)


@pytest.mark.parametrize("start", [0.3, 0.777, 1.9])
def test_the_narrowest_feature_that_is_promised(start):
    width = END / 1000

    def gate(t):
        return 10.0 * (start < t < start + width)

    jump = [SZ, gate] if start < 1 else qutip.QobjEvo(lambda t: gate(t) * SZ)
    close(hc.probability(RAMSEY, c_ops=[jump]), after_dephasing(100 * width), 1e-10)


def test_a_narrower_one_with_max_step_and_one_that_jumps_at_the_edges():
    narrow = [[SZ, lambda t: 50.0 * (1 < t < 1.0001)]]
    p = hc.probability(RAMSEY, c_ops=narrow, options={"max_step": 4e-4})
    close(p, after_dephasing(0.25), 1e-10)
    in_the_dark = [[SZ, lambda t: 0.5 * (TAU <= t < TAU + T)]]
    close(hc.probability(RAMSEY, c_ops=in_the_dark), after_dephasing(0.5), 1e-13)


def test_a_jump_at_an_edge_is_never_seen_from_the_far_side():
    """So whichever side the edge itself belongs to, the integrator meets constant rates alone."""

    def readings(rate):
        counted = Mock(wraps=rate)
        p = hc.probability(RAMSEY, c_ops=[[SZ, lambda t: counted(t)]], options={"max_step": 0.1})
        close(p, after_dephasing(0.5), 1e-13)
        return counted.call_count

    open_ends = readings(lambda t: 0.5 * (TAU < t < TAU + T))
    assert readings(lambda t: 0.5 * (TAU <= t < TAU + T)) == open_ends
    assert readings(lambda t: 0.5 * (TAU < t <= TAU + T)) == open_ends


def test_many_turns_are_not_taken_for_a_stall(monkeypatch):
    """A stretch on which the integrator runs out of steps is solved again, in parts."""
    mesolve = Mock(wraps=qutip.mesolve)
    monkeypatch.setattr(qutip, "mesolve", mesolve)
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    wait = hc.PulseSequence([hc.Dark(1)])
    result = hc.evolve(wait, plus, times=[1], detuning_hz=300, c_ops=[[SZ, lambda t: t]])
    close(result.final_state[0, 1], np.exp(-2 / 3) / 2, 1e-10)
    assert mesolve.call_count == 1


def test_an_array_coefficient_belongs_to_the_users_times():
    hidden = len(hc.evolve(RAMSEY).times)
    sampled = [[SZ, np.linspace(0, 1, hidden)]]
    for function in (hc.evolve, hc.probability, hc.propagator, hc.plot.bloch):
        with pytest.raises(ValueError, match=r"c_ops\[0\] has an array.*no times"):
            function(RAMSEY, c_ops=sampled)
    with pytest.warns(hc.ModelWarning, match="times begins at 1 s"):
        hc.evolve(RAMSEY, times=np.linspace(1, 2, hidden), c_ops=sampled)
    wait, times = hc.PulseSequence([hc.Dark(2)]), np.linspace(0, 2, 9)
    rising = [[qutip.sigmap(), qutip.coefficient(times / 2, tlist=times)]]
    close(hc.probability(wait, "e", c_ops=rising), np.exp(-2 / 3), 1e-11)


@pytest.mark.parametrize(
    "feedback", [qutip.MESolver.ExpectFeedback(SZ), qutip.MESolver.StateFeedback(qutip.qeye(2))]
)
def test_feedback_is_refused(feedback):
    jump, args = [SZ, lambda t, z: 1.0], {"z": feedback}
    for keywords in ({"c_ops": [jump], "args": args}, {"c_ops": [qutip.QobjEvo(jump, args=args)]}):
        with pytest.raises(ValueError, match=r"feedback.*args\['z'\]"):
            hc.probability(RAMSEY, **keywords)


@pytest.mark.filterwarnings("ignore:The signature f.t, args. is deprecated")
def test_qutips_other_style_of_coefficient():
    shaped = {"imperfections": hc.imperfections.PulseShape("sine"), "method": "mesolve"}
    with qutip.CoreOptions(function_coefficient_style="dict"):
        close(hc.probability(RAMSEY, **shaped), 1, 1e-10)
        close(hc.hamiltonian(RAMSEY, detuning_hz=1)(1).full(), -np.pi * SZ.full(), 1e-15)
        jumps = [[SZ, lambda t, args: args["k"] * (TAU < t < TAU + T)]]
        close(hc.probability(RAMSEY, c_ops=jumps, args={"k": 0.5}), after_dephasing(0.5), 1e-12)


def test_an_option_of_none_is_the_default():
    options = dict.fromkeys(["max_step", "atol", "method", "store_final_state"])
    close(hc.evolve(RAMSEY, options=options).final_state.full()[0], 0, 1e-12)
    with pytest.raises(TypeError, match=r"options\['atol'\]='tight'"):
        hc.evolve(RAMSEY, options={"atol": "tight"})
    with pytest.raises(ValueError, match="integrator gave up"):
        hc.evolve(RAMSEY, options={"nsteps": 1}, times=[END])


@pytest.mark.parametrize("method", ["dop853", "adams", "lsoda", "vern7"])
def test_times_that_miss_an_edge_by_rounding(method):
    ramsey = hc.protocols.ramsey(tau=0.1, dark_time=0.7)
    for end in (0.9, ramsey.sequence.duration):
        result = hc.evolve(
            ramsey, times=np.linspace(0, end, 10), e_ops=[qutip.num(2)], options={"method": method}
        )
        close(result.expect[0], [0, *[0.5] * 8, 1], 1e-10)
        close(abs(result.final_state[1, 0]), 1, 1e-10)


def test_scipys_integrators_in_threads():
    hz, options = np.linspace(-1, 1, 40), {"method": "adams"}
    with ThreadPoolExecutor(4) as pool:
        threaded = hc.probability(HR3, detuning_hz=hz, options=options, executor=pool)
    assert np.array_equal(threaded, hc.probability(HR3, detuning_hz=hz, options=options))
    close(threaded, [abs(unitary(HR3.sequence, detuning_hz=x)[1, 0]) ** 2 for x in hz], 1e-10)


@pytest.mark.parametrize(("method", "together"), [("adams", False), ("vern9", True)])
def test_only_qutips_own_integrator_runs_in_two_threads_at_once(monkeypatch, method, together):
    """SciPy's Fortran integrators share their state, which spoils a result only now and then."""
    barrier = threading.Barrier(2, timeout=30 if together else 0.3)
    sesolve = qutip.sesolve

    def once_both_are_inside(*args, **keywords):
        with suppress(threading.BrokenBarrierError):
            barrier.wait()
        return sesolve(*args, **keywords)

    def excited(area):
        return hc.probability(hc.PulseSequence([hc.Pulse(1, area)]), options={"method": method})

    monkeypatch.setattr(qutip, "sesolve", once_both_are_inside)
    with ThreadPoolExecutor(2) as pool:
        close(list(pool.map(excited, [1, 2])), np.sin([0.5, 1]) ** 2, 1e-10)
    assert barrier.broken != together
