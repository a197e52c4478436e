"""Evolving and cross-checking an atom with a level that is too far away to integrate."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, RAMSEY, SX, SZ, close

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.analysis import cross_checks
from qutip_hyperclock.engines.many_levels.matrix import Matrix
from qutip_hyperclock.support import limits

POINT = {"detuning_hz": 0.1, "light_shift_hz": 0.2}
G, E, FAR = (qutip.basis(3, k) for k in range(3))


def zeeman(offset_hz, strength=0.5, **terms):
    return hc.System(3, lines=[hc.Line(0, 2, offset_hz, strength)], **terms)


def exact_ket(sequence, time, offset_hz, strength):
    """Return the state from g at ``POINT``, in 40 digits."""
    with mpmath.workdps(40):
        ket, now = mpmath.matrix([1, 0, 0]), mpmath.mpf(0)
        for segment in sequence:
            lit = isinstance(segment, hc.Pulse)
            half = mpmath.pi * (mpmath.mpf(0.1) - lit * mpmath.mpf(0.2))
            h = mpmath.diag([-half, half, half - 2 * mpmath.pi * offset_hz])
            if lit:
                drive = -segment.area / segment.duration / 2 * mpmath.expj(-segment.phase)
                h[0, 1], h[0, 2] = drive, strength * drive
                h[1, 0], h[2, 0] = mpmath.conj(h[0, 1]), mpmath.conj(h[0, 2])
            span = min(max(time - now, 0), segment.duration)
            ket, now = mpmath.expm(-1j * h * span) * ket, now + span
        return np.array([complex(amplitude) for amplitude in ket])


def test_evolve_beside_a_line_ten_megahertz_away():
    """The strength gives a light shift of 0.04 Hz, so a line that was left out would show."""
    times = [0.1, 0.1875, 1.3, 2.3, HR3.sequence.duration]
    result = hc.evolve(HR3, times=times, system=zeeman(1e7, 1000), **POINT)
    assert result.solver == "matrix"
    for time, state in zip(times, result.states, strict=True):
        assert state.dims == G.dims
        close(state.full()[:, 0], exact_ket(HR3.sequence, time, 1e7, 1000), 1e-10)
    with pytest.warns(hc.ModelWarning, match="its own phase good to about 2e-08 rad"):
        unitary = hc.propagator(HR3, system=zeeman(1e7, 1000), **POINT)
    close((unitary * G).full(), result.final_state.full(), 1e-10)


ENVIRONMENT = hc.System(
    [2, 2], hamiltonian=0.3 * (SZ & SX), environment=qutip.qdiags([0.2, 0.8], 0)
)
RAMPS = im.RiseTime(0.01, edges="light")
HEATING = im.ThermalMotion(0.05, 0.1, 0.05, trap_frequency_hz=1e6)
TURNING = hc.parse("90_20 T/4 <120_30 T/8 60", tau=3 / 16, dark_time=2)
EVOLUTIONS = {
    "a ket": (HR3, (G + 1j * FAR).unit(), {"system": zeeman(3)}),
    "a density matrix": (
        HR3,
        0.3 * G.proj() + 0.7 * (E + FAR).unit().proj(),
        {"system": zeeman(3)},
    ),
    "a jump of no rate": (HR3, "e", {"system": zeeman(3, c_ops=[0 * G * E.dag()])}),
    "a spin with jumps": (HR3, 1, {"spin": 1, "c_ops": [0.3 * qutip.jmat(1, "x")]}),
    "a mixed environment": (HR3, "g", {"system": ENVIRONMENT}),
    "a pure environment": (HR3, "g", {"system": replace(ENVIRONMENT, environment=None)}),
    "a mixture": (HR3, "g", {"imperfections": im.PreparationError(0.1), "decoherence": DECAY}),
    "noise": (HR3, "g", {"system": zeeman(3), "imperfections": im.IntensityNoise(0.002)}),
    "heated ramps": (HR3, "g", {"system": zeeman(3), "imperfections": [RAMPS, HEATING]}),
    "recoil": (TURNING, "g", {"imperfections": im.Doppler(0.05, 0.3)}),
    "no segments": (hc.PulseSequence([]), "e", {}),
}


@pytest.mark.parametrize("case", EVOLUTIONS)
def test_both_engines_give_the_same_states(case):
    sequence, state, keywords = EVOLUTIONS[case]
    segments = getattr(sequence, "sequence", sequence)
    inside = np.array([0.001, 0.05, 0.05, 0.4, 0.83, 0.97]) * segments.duration
    times = np.sort([*segments.edges, *inside])
    fast, slow = (
        hc.evolve(sequence, state, times, method=method, **POINT, **keywords)
        for method in ("matrix", "mesolve")
    )
    assert (fast.solver, slow.solver) == ("matrix", "mesolve")
    assert [s.dims for s in fast.states] == [s.dims for s in slow.states]
    close([s.full() for s in fast.states], [s.full() for s in slow.states], 1e-9)


def test_both_engines_give_the_same_channel():
    keywords = {"system": ENVIRONMENT, "decoherence": DECAY, **POINT}
    fast, slow = (hc.propagator(HR3, method=m, **keywords) for m in ("matrix", "mesolve"))
    assert (fast.dims, fast.superrep) == (slow.dims, slow.superrep)
    close(fast.full(), slow.full(), 1e-10)


def test_many_output_times_add_no_error():
    times = np.linspace(0, 1, 3001)
    result = hc.evolve(hc.PulseSequence([hc.Pulse(1, 1e4)]), times=times, method="matrix")
    close(result.final_state.full()[:, 0], [np.cos(5e3), 1j * np.sin(5e3)], 1e-11)


def test_evolve_leaves_mesolve_only_where_that_is_slow_and_nothing_asks_for_it():
    assert hc.evolve(HR3, system=zeeman(3)).solver == "mesolve"
    options = {"store_states": True, "store_final_state": False, "progress_bar": False}
    far = hc.evolve(HR3, system=zeeman(1e6), e_ops={"e": E.proj()}, options=options)
    assert (far.solver, len(far.states), len(far.e_data["e"])) == ("matrix", 201, 201)
    assert hc.evolve(HR3, system=zeeman(1e3), times=[0.01], options={"atol": 1e-9}).solver == (
        "mesolve"
    )


@pytest.mark.parametrize(
    ("keywords", "ending"),
    [
        ({"method": "mesolve"}, "rates. The engine 'matrix' can solve this.$"),
        ({"options": {"atol": 1e-9}}, "'matrix' can solve this, if you leave out options=.$"),
        ({"c_ops": [[G.proj(), lambda t: t]]}, "or the rates.$"),
        ({"method": "mesolve", "system": zeeman(1e15)}, "or the rates.$"),
    ],
)
@pytest.mark.parametrize("function", [hc.evolve, hc.propagator, hc.probability])
def test_a_refusal_names_another_engine_only_if_that_applies(function, keywords, ending):
    with pytest.raises(ValueError, match=ending):
        function(HR3, **{"system": zeeman(1e7)} | keywords)


def test_the_advice_goes_by_each_engines_limits(monkeypatch):
    shaped = {"imperfections": im.PulseShape("sine"), "detuning_hz": 1e7, "method": "mesolve"}
    with pytest.raises(ValueError, match="The engine 'matrix' can"):
        hc.probability(HR3, **shaped)
    monkeypatch.setattr(limits, "SOLVER_RUNS", 2)
    with pytest.raises(ValueError, match="fewer points. The engine 'erg' can"):
        hc.probability(HR3, detuning_hz=[0, 1, 2], method="mesolve")
    varying = [[SZ, lambda t: t]]
    with pytest.raises(ValueError, match="fewer points.$"):
        hc.probability(HR3, detuning_hz=[0, 1, 2], c_ops=varying)
    with pytest.raises(ValueError, match="no second path"):
        hc.cross_check(HR3, c_ops=varying, method="mesolve")


def test_the_dressed_path_against_forty_digits():
    check = hc.cross_check(RAMSEY, system=zeeman(1e7, 1000), **POINT)
    assert (check.reference, check.passed) == ("dressed mesolve", True)
    assert "dressed mesolve" in str(check)
    assert "from dressed mesolve" in str(check["probability"])
    exact = [abs(exact_ket(shot.sequence, 9, 1e7, 1000)[0]) ** 2 for shot in RAMSEY.shots]
    assert min(abs(check["probability"].mesolve - p) for p in exact) < 1e-12
    assert hc.cross_check(RAMSEY, system=zeeman(3)).reference == "mesolve"


def test_the_dressed_path_sees_a_far_line_on_the_wrong_side(monkeypatch):
    """The line pulls this clock by a few nanohertz."""
    probabilities = Matrix.probabilities

    def mirrored(engine, *arguments):
        return probabilities(Matrix(replace(engine.conditions, system=zeeman(-1e7))), *arguments)

    monkeypatch.setattr(Matrix, "probabilities", mirrored)
    check = hc.cross_check(RAMSEY, system=zeeman(1e7))
    assert check["probability"].tolerance == 1e-10
    assert not check["clock shift"].passed


BOTH_SIDES = hc.System(4, lines=[hc.Line(0, 2, 1e7, 700), hc.Line(1, 3, -3e6, 300)])
DRESSED = {
    "two lines, damped": {"system": BOTH_SIDES, "decoherence": DECAY},
    "a shaped pulse": {"imperfections": im.PulseShape("sine"), "full_light_shift_hz": 0.3},
    "heated ramps": {"imperfections": [RAMPS, HEATING], "decoherence": DECAY},
    "recoil": {"imperfections": im.Doppler(0.02, 0.3)},
    "noise": {"imperfections": im.IntensityNoise(0.002)},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With a trap frequency")
@pytest.mark.parametrize("case", DRESSED)
def test_the_dressed_path_with_other_features(case):
    check = hc.cross_check(RAMSEY, **{"system": zeeman(1.23e7, 1000)} | POINT | DRESSED[case])
    assert (check.reference, check.passed) == ("dressed mesolve", True)


def test_a_check_that_no_frame_can_help_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(Matrix, "probabilities", None)
    broad = zeeman(1e7, c_ops=[1e4 * G * FAR.dag()])
    with pytest.raises(ValueError, match="no second path to check matrix .* or the rates.$"):
        hc.cross_check(RAMSEY, system=broad)


def test_a_long_check_says_so_before_it_begins(monkeypatch, capsys):
    def stop(work):
        raise KeyboardInterrupt

    monkeypatch.setattr(cross_checks, "_measure", stop)
    broad = {"system": zeeman(3, c_ops=[1e3 * G * FAR.dag()])}
    for keywords, said in [(broad, True), (broad | {"progress_bar": False}, False), ({}, False)]:
        with pytest.raises(KeyboardInterrupt):
            hc.cross_check(RAMSEY, **keywords)
        assert ("mesolve will take roughly" in capsys.readouterr().err) == said
