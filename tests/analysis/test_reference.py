"""Values computed elsewhere with 40-digit arithmetic, and cases that plain QuTiP gets wrong."""

import json
from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import ENGINES, SX, SZ, TIGHT, close, named

import qutip_hyperclock as hc

ROWS = json.loads((Path(__file__).parents[1] / "reference-values.json").read_text())["values"]


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("quantity", ["phase_shift", "error_signal", "clock_shift"])
def test_reference_values(quantity, method):
    fast = 1e-14 if quantity == "clock_shift" else 1e-13
    checked = 0
    for row in (dict(row) for row in ROWS if row["quantity"] == quantity):
        del row["quantity"]
        protocol, value = named(row.pop("protocol")), row.pop("value")
        if damping := {k: row.pop(k) for k in ("t1", "t2", "excited_fraction") if k in row}:
            if method == "erg":
                continue
            row["decoherence"] = hc.Decoherence(**damping)
        result = getattr(hc, quantity)(protocol, method=method, **row)
        assert type(result) is float
        close(result, value, 1e-10 if method == "mesolve" else fast)
        checked += 1
    assert checked >= 9


def two_pulses(tau, dark_time):
    return hc.protocols.ramsey(tau=tau, dark_time=dark_time).sequence


@pytest.mark.parametrize("wait", [0, 2])
@pytest.mark.parametrize(("tau", "dark_time"), [(1e-3, 1), (20e-9, 50e-9)])
def test_short_pulses_are_not_stepped_over(tau, dark_time, wait):
    sequence = hc.Dark(wait) + two_pulses(tau, dark_time)
    for method in ENGINES:
        close(hc.probability(sequence, method=method), 1, 1e-12)
    end = sequence.duration
    for times in (None, [end], [0, end], np.linspace(0, end, 7), [end / 3, end / 3, end]):
        result = hc.evolve(sequence, times=times, e_ops=[qutip.num(2)])
        close(result.expect[0][-1], 1, 1e-12)


@pytest.mark.parametrize("method", ENGINES)
def test_a_kilohertz_over_a_second(method):
    p = hc.probability(two_pulses(10e-6, 1), detuning_hz=1000.25, method=method)
    close(p, 0.4600356901, 1e-8)


@pytest.mark.parametrize("method", ["auto", "bloch", "mesolve"])
def test_decay_and_dephasing_rates(method):
    wait = hc.PulseSequence([hc.Dark(1)])
    close(
        hc.probability(wait, "e", decoherence=hc.Decoherence(t1=1), method=method), 1 / np.e, 1e-12
    )
    for t1 in (np.inf, 1, 0.5):
        p = hc.probability(two_pulses(1e-6, 1), decoherence=hc.Decoherence(t1, 1), method=method)
        close(p, (1 + 1 / np.e) / 2, 1e-6)


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e6])
@pytest.mark.parametrize("method", ["bloch", "mesolve"])
def test_any_unit_of_time(unit, method):
    protocol = hc.protocols.hr5(tau=3 / 16 * unit, dark_time=2 * unit)
    damping = hc.Decoherence(t2=3 * unit)
    shift = hc.clock_shift(protocol, light_shift_hz=0.2 / unit, decoherence=damping, method=method)
    close(shift * unit, 0.004268399976676484, 1e-12)


def test_laboratory_frame_confirms_the_signs():
    """Integrate a field cos(ω_L t + φ) with no rotating-wave approximation."""
    atom_hz = 250.0
    sequence = hc.parse("90_40 T 120_-70 60_10", tau=0.2, dark_time=0.5).sequence
    sequence = sequence + hc.Pulse(0.1, 0.8, 0.5, offset_hz=1.5) + hc.Pulse(0.1, 0.7)
    detuning_hz, light_shift_hz = 0.3, 0.45
    state, laser_phase = qutip.basis(2, 0), 0.0
    for segment in sequence:
        laser = 2 * np.pi * (atom_hz + detuning_hz + segment.offset_hz)
        lit = isinstance(segment, hc.Pulse)
        h = [-np.pi * (atom_hz + lit * light_shift_hz) * SZ]  # g is the lower level
        if lit:
            field = {"w": laser, "phase": laser_phase + segment.phase}
            wave = qutip.coefficient(lambda t, w, phase: np.cos(w * t + phase), args=field)
            h.append([segment.area / segment.duration * SX, wave])
        options = TIGHT | {"atol": 1e-9, "rtol": 1e-8}
        state = qutip.sesolve(h, state, [0, segment.duration], options=options).states[-1]
        laser_phase += laser * segment.duration
    laboratory = abs(state[1, 0]) ** 2

    def model(flip=""):
        signs = {name: -1 if name == flip else 1 for name in ("δ", "Δ", "φ", "offset")}
        segments = [
            hc.Pulse(
                s.duration, s.area, signs["φ"] * s.phase, offset_hz=signs["offset"] * s.offset_hz
            )
            if isinstance(s, hc.Pulse)
            else s
            for s in sequence
        ]
        shifts = {
            "detuning_hz": signs["δ"] * detuning_hz,
            "light_shift_hz": signs["Δ"] * light_shift_hz,
        }
        return hc.probability(hc.PulseSequence(segments), **shifts)

    close(model(), laboratory, 5e-3)  # the counter-rotating term is of order Ω/ω
    for flip in ("δ", "Δ", "φ", "offset"):
        assert abs(model(flip) - laboratory) > 0.03
