"""The matrix engine, against mesolve, closed forms and the two-level engines."""

import numpy as np
import pytest
import qutip
from helpers import DECAY, HR3, RAMSEY, SX, SZ, close, conditions, decoherences, sequences
from hypothesis import given
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im

POINT = {"detuning_hz": 0.1, "light_shift_hz": 0.2}
G, E, FAR = (qutip.basis(3, k) for k in range(3))
LADDER = hc.System(3, lines=[hc.Line(1, 2, -2, 1.2)])
MIXING = hc.System(
    3,
    hamiltonian=3 * FAR.proj() + 0.5j * (E * FAR.dag() - FAR * E.dag()),
    light_hamiltonian=2 * (G * FAR.dag() + FAR * G.dag()),
    light_c_ops=[0.4 * G * FAR.dag()],
)
CASES = {
    "a ladder": {"system": LADDER},
    "a damped ladder": {"system": LADDER, "decoherence": DECAY},
    "terms that ignore the phase": {"system": MIXING},
    "a spin with jumps": {"spin": 1, "c_ops": [0.3 * qutip.jmat(1, "x")]},
    "a superoperator": {"c_ops": [qutip.lindblad_dissipator(0.3 * SX)]},
    "an environment": {
        "system": hc.System(
            [2, 2], hamiltonian=0.3 * (SZ & SX), environment=qutip.qdiags([0.2, 0.8], 0)
        )
    },
    "heating": {"system": LADDER, "imperfections": im.ThermalMotion(0.05, 0.1, 0.05)},
    "noise": {"system": LADDER, "imperfections": im.IntensityNoise(0.002)},
}


@pytest.mark.filterwarnings("ignore:Level 2 is on no Line")
@pytest.mark.parametrize("case", CASES)
def test_cross_check(case):
    check = hc.cross_check(RAMSEY, tolerance=1e-10, **POINT, **CASES[case])
    assert (check.method, check.passed) == ("matrix", True)
    assert check["propagator"].difference < 1e-10


@pytest.mark.filterwarnings("ignore:Level 2 is on no Line")
@pytest.mark.parametrize("system", [LADDER, MIXING])
def test_shaped_pulses(system):
    shapes = [im.PulseShape("sine"), im.PhaseTransient(0.02, 0.1, edges="light")]
    keywords = POINT | {"system": system, "imperfections": shapes, "full_light_shift_hz": 1}
    close(*(hc.probability(HR3, method=m, **keywords) for m in ("matrix", "mesolve")), 1e-10)


@given(sequences, conditions, st.none() | decoherences)
def test_two_levels_match_the_bloch_equations(sequence, conditions, decoherence):
    both = (
        hc.probability(sequence, decoherence=decoherence, method=m, **conditions)
        for m in ("matrix", "bloch")
    )
    close(*both, 1e-12)


def test_defective_and_degenerate_generators():
    """Equal rates down a cascade give t·exp(-t), and no drive at all gives the identity."""
    cascade = hc.System(3, c_ops=[E * FAR.dag(), G * E.dag()])
    times = np.array([0.5, 1, 3])
    dark = hc.PulseSequence([hc.Dark(times)])
    close(
        hc.probability(dark, 2, 1, system=cascade, method="matrix"), times * np.exp(-times), 1e-14
    )
    close(hc.probability(HR3, 2, 2, system=hc.System(3), area_scale=0, method="matrix"), 1, 1e-15)
    # At Ω = 1/(2·t2) the Rabi oscillation is critically damped.
    pulse, damping = hc.PulseSequence([hc.Pulse(times, times)]), hc.Decoherence(t2=0.5)
    found = hc.probability(pulse, decoherence=damping, method="matrix")
    close(found, (1 - (1 + times) * np.exp(-times)) / 2, 1e-14)


@pytest.mark.parametrize("shape", [(), im.PulseShape("hann")])
def test_a_level_a_gigahertz_away_is_its_light_shift(shape):
    gap = 2 * np.pi * 1e9
    coupling = np.sqrt(2 * np.pi * 0.2 * gap) * (G * FAR.dag() + FAR * G.dag())
    system = hc.System(3, hamiltonian=-gap * FAR.proj(), light_hamiltonian=coupling)
    two = hc.probability(RAMSEY, full_light_shift_hz=0.2, imperfections=shape, **POINT)
    close(hc.probability(RAMSEY, detuning_hz=0.1, system=system, imperfections=shape), two, 3e-9)


def test_what_has_no_second_path_says_so():
    varying = [[SZ, lambda t: 0.1 * t]]
    for call in (hc.cross_check, lambda p, **k: hc.probability(p, method="matrix", **k)):
        with pytest.raises(ValueError, match="needs c_ops that are constant"):
            call(HR3, c_ops=varying)
    with pytest.raises(ValueError, match="past the limit of 1e\\+13"):
        hc.probability(HR3, system=hc.System(3, lines=[hc.Line(0, 2, 1e15)]))
    with pytest.warns(hc.ModelWarning, match="Rounding has changed the total probability"):
        hc.probability(HR3, 2, 2, system=hc.System(3, lines=[hc.Line(0, 2, 1e11)]))


def test_evolve_warns_of_rounding_for_a_density_matrix_too():
    far = hc.System(3, lines=[hc.Line(0, 2, 1e11)])
    with pytest.warns(hc.ModelWarning, match="Rounding has changed the total probability"):
        hc.evolve(HR3, qutip.basis(3, 2).proj(), system=far)
    hc.evolve(HR3, qutip.basis(3, 0).proj(), system=far)  # an empty level does no harm
