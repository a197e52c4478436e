"""Thermal motion and heating, against models with every phonon number written out."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from helpers import DECAY, ENGINES, HR3, SX, SY, SZ, TAU, TIGHT, T, close, ion
from scipy.integrate import quad, solve_ivp
from scipy.special import eval_laguerre

import qutip_hyperclock as hc
from qutip_hyperclock.engines.phonons import averaging
from qutip_hyperclock.imperfections import IntensityNoise, PulseShape, RiseTime, ThermalMotion
from qutip_hyperclock.support import limits

POINT = {"detuning_hz": 0.05, "light_shift_hz": 0.2}


@pytest.mark.parametrize(
    ("name", "eta", "rate", "more", "expected"),
    [
        ("hr3", 0.06, 2, {"decoherence": hc.Decoherence(t2=4)}, 1.026773571e-3),
        (
            "ghr_pair",
            0.06,
            2,
            {"decoherence": hc.Decoherence(t2=4), "area_scale": 1.02},
            4.443288018e-5,
        ),
        ("ghr_pair", 0.05, 10, {}, 1.409247046e-4),
        ("mhr", 0.08, 5, {"decoherence": hc.Decoherence(3, 2)}, -8.486113617e-3),
        ("hr11", 0.1, 10, {}, 8.513248373e-3),
        ("universal_reversed", 0.1, 200, {}, 3.490662382e-4),
    ],
)
def test_lock_points_from_an_independent_calculation(name, eta, rate, more, expected):
    motion = ThermalMotion(eta, 1, rate)
    close(
        hc.clock_shift(ion(name), light_shift_hz=0.5, imperfections=motion, **more), expected, 5e-12
    )


def with_oscillator(sequence, eta, phonons, heating, levels=20):
    """Return P_e from the master equation on qubit ⊗ oscillator, driving the carrier only."""
    a, one = qutip.destroy(levels), qutip.qeye(levels)
    # The carrier's matrix elements, from the displacement operator in a roomier space.
    carrier = qutip.qdiags(qutip.displace(levels + 20, 1j * eta).diag().real[:levels], 0)
    jumps = [np.sqrt(heating) * (qutip.qeye(2) & op) for op in (a, a.dag())]
    state = qutip.basis(2, 0).proj() & qutip.thermal_dm(levels, phonons)
    for segment in sequence:
        h = -np.pi * POINT["detuning_hz"] * (SZ & one)
        if isinstance(segment, hc.Pulse):
            field = np.cos(segment.phase) * SX + np.sin(segment.phase) * SY
            h += np.pi * POINT["light_shift_hz"] * (SZ & one) - np.pi * segment.rabi_hz * (
                field & carrier
            )
        options = TIGHT | {"atol": 1e-12, "rtol": 1e-11}
        state = qutip.mesolve(
            h.to("csr"), state, [0, segment.duration], jumps, options=options
        ).states[-1]
    return qutip.expect(qutip.num(2) & one, state)


@pytest.mark.parametrize(
    ("text", "phonons", "heating"),
    [("90 T 180_180 90", 0.3, 0), ("90 T 180_180 90", 0.1, 0.1), ("90 T/2 180_90 T/2 90", 0, 0.15)],
)
def test_against_a_qubit_and_an_oscillator(text, phonons, heating):
    sequence = hc.parse(text, tau=TAU, dark_time=T).sequence
    expected = with_oscillator(sequence, 0.2, phonons, heating)
    for method in ENGINES:
        motion = ThermalMotion(0.2, phonons, heating)
        close(
            hc.probability(sequence, imperfections=motion, method=method, **POINT), expected, 1e-9
        )


def per_phonon(sequence, modes, envelope=lambda s: 1.0, decoherence=DECAY, levels=26):
    """Return P_e from a Bloch vector and a probability for each set of phonon numbers."""
    n = np.arange(levels)
    coupling, p = np.ones(()), np.ones(())
    for eta, mean, _ in modes:
        coupling = np.multiply.outer(coupling, np.exp(-(eta**2) / 2) * eval_laguerre(n, eta**2))
        p = np.multiply.outer(p, mean**n / (mean + 1) ** (n + 1))
    up = np.diag(n[1:], -1)
    jumps = up + up.T - np.diag((up + up.T).sum(axis=0))
    g1, g2, rest = 1 / decoherence.t1, 1 / decoherence.t2, 1 - 2 * decoherence.excited_fraction
    state = np.array([0 * p, 0 * p, p, p])

    def slope(t, flat, segment):
        x, y, z, p = state = flat.reshape(4, *coupling.shape)
        lit = isinstance(segment, hc.Pulse)
        field = envelope(t / segment.duration) if lit else 0
        d = 2 * np.pi * (POINT["detuning_hz"] - lit * (POINT["light_shift_hz"] + field**2 - 1))
        w = (
            2 * np.pi * segment.rabi_hz * np.exp(1j * segment.phase) * field * coupling
            if lit
            else 0j
        )
        change = np.array(
            [
                d * y - w.imag * z - g2 * x,
                w.real * z - d * x - g2 * y,
                w.imag * x - w.real * y - g1 * (z - rest * p),
                0 * p,
            ]
        )
        for axis, (*_, rate) in enumerate(modes, 1):
            change += rate * np.moveaxis(np.tensordot(jumps, state, (1, axis)), 0, axis)
        return change.ravel()

    for segment in sequence:
        span = 0, segment.duration
        state = solve_ivp(
            slope, span, state.ravel(), "DOP853", args=[segment], rtol=1e-12, atol=1e-14
        ).y[:, -1]
    return (1 - state.reshape(4, -1)[2].sum()) / 2


@pytest.mark.parametrize("method", ["bloch", "mesolve"])
@pytest.mark.parametrize(
    ("modes", "shaped"),
    [
        ([(0.3, 0.2, 0.1)], True),
        ([(0.2, 0.1, 0.1), (0.3, 0, 0.05)], False),
        ([(0.2, 0.3, 0), (0.1, 0.1, 0.1)], False),
    ],
)
def test_shapes_decay_and_several_modes(modes, shaped, method):
    faults = [ThermalMotion(*mode) for mode in modes] + [PulseShape("sine")] * shaped
    sequence = HR3.shots[0].sequence
    expected = per_phonon(sequence, modes, lambda s: np.pi / 2 * np.sin(np.pi * s) if shaped else 1)
    keywords = {"decoherence": DECAY, "full_light_shift_hz": 1, "method": method, **POINT}
    close(hc.probability(sequence, imperfections=faults, **keywords), expected, 1e-9)


def test_three_modes():
    modes, sequence = [(0.1, 0.05, 0.02), (0.15, 0.02, 0.03), (0.2, 0, 0.04)], HR3.sequence
    p = hc.probability(
        sequence, imperfections=[ThermalMotion(*m) for m in modes], decoherence=DECAY, **POINT
    )
    close(p, per_phonon(sequence, modes, levels=12), 1e-9)


def test_a_truncated_average_says_so(monkeypatch):
    faults = [ThermalMotion(0.1, 1, 1)] * 2
    monkeypatch.setattr(limits, "ENSEMBLE_MEMBERS", 12)
    with pytest.warns(hc.ModelWarning, match="phonon numbers is good to about"):
        hc.probability(HR3, imperfections=faults)
    monkeypatch.setattr(limits, "MASTER_NUMBERS", 400)
    with pytest.warns(hc.ModelWarning, match="likeliest phonon states only"):
        hc.probability(HR3, imperfections=faults, method="mesolve")


def test_a_hot_ion_against_the_direct_sum():
    n = np.arange(1500)
    scales = np.abs(np.exp(-0.00125) * eval_laguerre(n, 0.0025))
    expected = (40 / 41) ** n / 41 @ hc.error_signal(HR3, area_scale=scales, **POINT)
    close(hc.error_signal(HR3, imperfections=ThermalMotion(0.05, 40), **POINT), expected, 1e-9)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-11])
def test_tolerance_bounds_the_error(tolerance):
    keywords = {"imperfections": ThermalMotion(0.15, 1, 8), **POINT}
    solved = hc.probability(ion("hr5"), method="mesolve", tolerance=1e-12, **keywords)
    close(hc.probability(ion("hr5"), tolerance=tolerance, **keywords), solved, tolerance)


@pytest.mark.parametrize("spin", [0.5, 1])
def test_cross_check_sees_a_wrong_reduction(spin, monkeypatch):
    keywords = {"imperfections": ThermalMotion(0.2, 0.2, 1), "light_shift_hz": 0.5, "spin": spin}
    assert hc.cross_check(ion("ramsey"), **keywords).passed
    monkeypatch.setattr(averaging, "_orders", lambda *_: ((2,), 0.0))
    assert not hc.cross_check(ion("ramsey"), **keywords).passed


def test_heating_with_own_terms_and_in_evolve():
    motion, dephasing = ThermalMotion(0.2, 0.1, 0.1), hc.Decoherence(t2=3)
    expected = per_phonon(HR3.sequence, [(0.2, 0.1, 0.1)], decoherence=dephasing)
    for jump in (SZ / np.sqrt(6), [SZ, lambda t: 1 / np.sqrt(6)]):
        state = hc.evolve(HR3, imperfections=motion, c_ops=[jump], **POINT).final_state
        close(state[1, 1].real, expected, 1e-10)


def test_sensitivity_under_heating():
    """An offset on one segment changes the signal by the integral of g over that segment."""
    faults = [ThermalMotion(0.15, 1, 20), IntensityNoise(0.01), RiseTime(0.005, edges="light")]
    keywords = {
        "imperfections": faults,
        "decoherence": DECAY,
        "detuning_hz": 0.1,
        "full_light_shift_hz": 3,
    }
    protocol = ion("hr3")
    g = hc.stability.sensitivity(protocol, **keywords)
    for k, (start, end) in enumerate(
        zip(protocol.sequence.edges, protocol.sequence.edges[1:], strict=False)
    ):
        change = 0
        for shot in protocol.shots:
            segments = list(shot.sequence)
            segments[k] = replace(segments[k], offset_hz=[1e-5, -1e-5])
            change += shot.weight * hc.probability(hc.PulseSequence(segments), "g", "g", **keywords)
        integral = quad(g, start, end, points=[start + 0.005, end - 0.005], epsabs=1e-12)[0]
        close(integral, (change[0] - change[1]) / (4e-5 * np.pi), 1e-9)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_tolerance_bounds_the_error_of_a_pulse_of_many_turns(tolerance):
    """With a vanishing Lamb-Dicke parameter, this is Rabi's formula."""
    pulse, motion = hc.PulseSequence([hc.Pulse(1, 1000)]), ThermalMotion(1e-9, 0.1, 0.1)
    p = hc.probability(pulse, imperfections=motion, tolerance=tolerance)
    close(p, np.sin(500) ** 2, tolerance)
