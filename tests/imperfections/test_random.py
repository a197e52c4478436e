"""Random quantities, errors of preparation and detection, and users' own imperfections."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import qutip
from helpers import DECAY, ENGINES, HR3, RAMSEY, TAU, close, ion, named, unitary
from scipy.integrate import solve_ivp

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.model import ensemble, quadrature
from qutip_hyperclock.model.schedule import Imperfection

DEVIATES = np.linspace(-8, 8, 81)
WEIGHTS = np.exp(-(DEVIATES**2) / 2) / np.exp(-(DEVIATES**2) / 2).sum()


@pytest.mark.parametrize(
    ("name", "expected"), [("hr3", 4.676086131e-4), ("ramsey", 4.795235934e-2)]
)
def test_lock_points_under_a_detuning_spread(name, expected):
    keywords = {"light_shift_hz": 0.5, "imperfections": im.DetuningSpread(0.3)}
    for method in ("erg", "bloch"):
        close(hc.clock_shift(ion(name), method=method, **keywords), expected, 5e-12)
    close(hc.error_signal(ion(name), detuning_hz=expected, method="mesolve", **keywords), 0, 1e-11)


def test_a_detuning_spread_fades_ramseys_fringe_and_an_echo_undoes_it():
    timing, spread = {"tau": 1e-12, "dark_time": np.linspace(0, 12, 25)}, im.DetuningSpread(0.3)
    faded = np.exp(-2 * (np.pi * 0.3 * timing["dark_time"]) ** 2)
    close(hc.fringe_amplitude(hc.protocols.ramsey(**timing), imperfections=spread), faded, 1e-9)
    close(hc.probability(hc.protocols.hahn(**timing), "g", "g", imperfections=spread), 1, 1e-12)


def test_a_spread_over_the_atoms_has_the_signal_of_the_noise():
    intensity = 1 + 0.05 * DEVIATES
    expected = WEIGHTS @ hc.error_signal(
        HR3, light_shift_hz=2 * (intensity - 1), area_scale=intensity**0.5
    )
    close(
        hc.error_signal(HR3, imperfections=im.IntensitySpread(0.05), full_light_shift_hz=2),
        expected,
        1e-9,
    )


@dataclass(frozen=True)
class Jitter(Imperfection):
    """One quantity of the last pulse is random."""

    quantity: str
    _variable = "shot"

    def _apply(self, schedule, deviate):
        *steps, last = schedule.steps
        moved = replace(last, **{self.quantity: getattr(last, self.quantity) + 0.1 * deviate})
        return replace(schedule, steps=(*steps, moved))


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("quantity", ["field", "coupling", "offset_hz", "phase"])
def test_any_quantity_of_a_step_may_be_random(quantity, method):
    def population(x):
        scale = 1 + x * (quantity in ("field", "coupling"))
        last = hc.Pulse(TAU, scale * np.pi / 2, x * (quantity == "phase"))
        shift = (scale**2 - 1) * (quantity == "field") - x * (quantity == "offset_hz")
        u = unitary([last], light_shift_hz=shift) @ unitary(RAMSEY.sequence.segments[:2])
        return abs(u[1, 0]) ** 2

    expected = WEIGHTS @ [population(0.1 * x) for x in DEVIATES]
    p = hc.probability(RAMSEY, imperfections=Jitter(quantity), full_light_shift_hz=1, method=method)
    close(p, expected, 1e-9)


def test_cross_check_sees_too_few_nodes(monkeypatch):
    keywords = {"imperfections": im.DetuningSpread(0.01), "light_shift_hz": 0.2}
    assert hc.cross_check(RAMSEY, **keywords).passed

    def careless(angle, tolerance):
        return quadrature.choose_rule(angle, 1e-3)[0], 0.0

    monkeypatch.setattr(ensemble, "choose_rule", careless)
    assert not hc.cross_check(RAMSEY, **keywords).passed


@pytest.mark.parametrize("method", ENGINES)
def test_errors_of_preparation_and_detection(method):
    faults = [im.PreparationError(0.02, 0.1), im.DetectionError(0.03, 0.07)]
    keywords = {
        "imperfections": faults,
        "method": method,
        "detuning_hz": 0.03,
        "light_shift_hz": 0.2,
    }
    true = np.abs(unitary(HR3.sequence, detuning_hz=0.03, light_shift_hz=0.2)) ** 2
    seen = np.array([[0.97, 0.07], [0.03, 0.93]]) @ true @ np.array([[0.98, 0.1], [0.02, 0.9]])
    close([[hc.probability(HR3, i, f, **keywords) for i in "ge"] for f in "ge"], seen, 1e-11)
    close(hc.fringe_amplitude(HR3, imperfections=faults, method=method), 0.96 * 0.9, 1e-11)


def test_which_errors_move_a_lock_point():
    """Decay adds a signal that ignores the start, so less contrast lets it count more."""
    keywords = {"light_shift_hz": 0.2, "decoherence": DECAY}
    faults = [im.PreparationError(0.1, 0.3), im.DetectionError(0.1, 0.02)]
    close(hc.clock_shift(named("universal"), imperfections=faults, **keywords), 0, 1e-14)
    mixed = [
        replace(s, initial=i, weight=p * s.weight)
        for s in HR3.shots
        for i, p in (("g", 0.9), ("e", 0.1))
    ]
    expected = hc.clock_shift(replace(HR3, shots=mixed), method="mesolve", **keywords)
    close(hc.clock_shift(HR3, imperfections=faults, **keywords), expected, 1e-12)
    assert abs(expected - hc.clock_shift(HR3, **keywords)) > 1e-5


def test_evolve_starts_from_the_prepared_mixture():
    twice = [im.PreparationError(0.1, 0.2)] * 2
    state = hc.evolve(HR3, times=[0], imperfections=twice).final_state
    close(state.diag().real, [0.83, 0.17], 1e-15)
    assert hc.evolve(HR3, qutip.basis(2, 0), [0], imperfections=twice).final_state.isket


@dataclass(frozen=True)
class WarmingAOM(im.Custom):
    droop: float
    chirp: float
    time_constant: float

    def field(self, at):
        return 1 + self.droop * np.expm1(-at.light_time / self.time_constant)

    def phase(self, at):
        return -self.chirp * np.expm1(-at.pulse_time / self.time_constant)


def schroedinger(sequence, field, phase, cuts=()):
    """Return P_e under a full light shift of 1 Hz, given functions of pulse and earlier light."""
    psi = np.array([1 + 0j, 0])
    lit = 0
    for pulse in sequence.pulses:

        def slope(t, psi, pulse=pulse, lit=lit):
            f = field(t, lit)
            w = 2 * np.pi * pulse.rabi_hz * f * np.exp(1j * (pulse.phase + phase(t, lit)))
            d = -2 * np.pi * (f**2 - 1)
            return 0.5j * np.array([[d, np.conj(w)], [w, -d]]) @ psi

        edges = [0, *cuts, pulse.duration]
        for span in zip(edges, np.nextafter(edges[1:], 0), strict=False):
            psi = solve_ivp(slope, span, psi, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        lit += pulse.duration
    return abs(psi[1]) ** 2


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("time", [0.2, 1e-5])
def test_an_imperfection_of_ones_own(time, method):
    sequence = HR3.shots[0].sequence
    expected = schroedinger(
        sequence,
        lambda t, lit: 0.9 + 0.1 * np.exp(-(lit + t) / time),
        lambda t, lit: 0.3 * (1 - np.exp(-t / time)),
        [1e-4],
    )
    keywords = {"imperfections": WarmingAOM(0.1, 0.3, time), "full_light_shift_hz": 1}
    close(hc.probability(sequence, method=method, **keywords), expected, 1e-9)


@pytest.mark.parametrize("more", [[], [im.ThermalMotion(1e-7, 0, 1)]])
def test_a_brief_dropout_is_resolved(more):
    class Dropout(im.Custom):
        def field(self, at):
            return np.where((at.pulse_time >= 0.071) & (at.pulse_time < 0.072), 0, 1)

    expected = schroedinger(
        RAMSEY.sequence, lambda t, _: not 0.071 <= t < 0.072, lambda *_: 0, [0.071, 0.072]
    )
    close(
        hc.probability(RAMSEY, imperfections=[Dropout(), *more], full_light_shift_hz=1),
        expected,
        1e-9,
    )


@dataclass(frozen=True)
class PhaseNoise(im.Custom):
    sigma: float
    random = "shot"

    def phase(self, at):
        return self.sigma * at.deviate * (at.time > 1)


@pytest.mark.parametrize("method", ENGINES)
def test_a_random_phase_of_ones_own_has_a_name_and_broadcasts(method):
    model = hc.Model(RAMSEY, {"imperfections": PhaseNoise(0.1), "method": method})
    sigma = np.array([0, 0.3, 1])
    scanned = model.with_parameters({"phase_noise.sigma": sigma})
    close(hc.probability(RAMSEY, **scanned.conditions), (1 + np.exp(-(sigma**2) / 2)) / 2, 1e-9)


def test_mistakes_in_an_imperfection_of_ones_own():
    class Kinked(im.Custom):
        random = "atom"

        def field(self, at):
            return 1 - 0.05 * np.abs(at.deviate)

    class Complex(im.Custom):
        def field(self, at):
            return np.exp(1j * at.time)

    with pytest.warns(hc.ModelWarning, match="not a smooth function of its random variable"):
        hc.probability(RAMSEY, imperfections=Kinked())
    with pytest.raises(TypeError, match=r"Complex.field\(at\)=.*real number"):
        hc.probability(RAMSEY, imperfections=Complex())
    with pytest.raises(ValueError, match="random=True is unknown"):
        type("Wrong", (im.Custom,), {"random": True})
