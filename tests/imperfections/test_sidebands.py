"""Lines under an ion's motion, against an oscillator that is written out."""

from functools import cache

import numpy as np
import pytest
from helpers import close, far_line, ion
from scipy.linalg import expm
from scipy.optimize import brentq

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im

HR3, RAMSEY = ion("hr3"), ion("ramsey")
PHONONS = 24


def oscillator_signal(detuning_hz, protocol, line, light_shift_hz, eta, mean, trap_hz):
    """Three levels and a mode, in the laboratory's signs, with every sideband."""
    lower, upper, offset_hz, strength = line
    a = np.diag(np.sqrt(np.arange(1, PHONONS + 20)), 1)
    kick = expm(1j * eta * (a + a.T))[:PHONONS, :PHONONS]
    n, level = np.arange(PHONONS), np.eye(3)
    absorbed = np.outer(level[1], level[0]) + strength * np.outer(level[upper], level[lower])

    @cache
    def step(segment):
        d = detuning_hz - light_shift_hz * isinstance(segment, hc.Pulse)
        third = {(0, 2): offset_hz - d, (1, 2): offset_hz - 2 * d, (2, 1): -offset_hz}
        h = np.diag(np.add.outer([0, -d, third[lower, upper]], trap_hz * n).ravel()) + 0j
        if isinstance(segment, hc.Pulse):
            up = -segment.rabi_hz / 2 * np.exp(-1j * segment.phase) * np.kron(absorbed, kick)
            h += up + up.conj().T
        energies, vectors = np.linalg.eigh(h)
        return vectors * np.exp(-2j * np.pi * energies * segment.duration) @ vectors.conj().T

    total, chances = 0, (mean / (mean + 1)) ** n / (mean + 1)
    for shot in protocol.shots:
        kets = np.eye(3 * PHONONS)[:, :PHONONS]
        for segment in shot.sequence:
            kets = step(segment) @ kets
        total += shot.weight * (np.abs(kets[:PHONONS]) ** 2).sum(axis=0) @ chances
    return total


@pytest.mark.parametrize(
    ("protocol", "line", "light_shift_hz"),
    [
        (HR3, (0, 2, 1e9, 0.24 * np.sqrt(80e9)), -79.5),
        (RAMSEY, (0, 2, 3.4e5, 30), 0),
        (RAMSEY, (0, 2, -4e4, 8), 0),
        (RAMSEY, (2, 1, 3.4e5, 30), 0),
        (RAMSEY, (1, 2, -1.5e5, 20), 0),
    ],
)
def test_a_line_at_any_distance_from_the_trap_frequency(protocol, line, light_shift_hz):
    keywords = {"system": hc.System(3, lines=[hc.Line(*line)]), "light_shift_hz": light_shift_hz}
    mode = im.ThermalMotion(0.1, 0.3, trap_frequency_hz=1e5)
    found = hc.clock_shift(protocol, imperfections=mode, **keywords)
    model = protocol, line, light_shift_hz, 0.1, 0.3, 1e5
    close(found, brentq(oscillator_signal, -0.1, 0.1, model, xtol=1e-10), 2e-8)
    with pytest.warns(hc.ModelWarning, match="Give ThermalMotion its trap_frequency_hz"):
        unstated = hc.clock_shift(protocol, imperfections=im.ThermalMotion(0.1, 0.3), **keywords)
    assert abs(unstated - found) > 1e-6


def test_a_far_line_under_heating_is_a_light_shift():
    mode = im.ThermalMotion(0.1, 0.3, 2, trap_frequency_hz=1e4)
    found = hc.clock_shift(HR3, system=far_line(80), light_shift_hz=-79.5, imperfections=mode)
    plain = hc.clock_shift(HR3, light_shift_hz=0.5, imperfections=im.ThermalMotion(0.1, 0.3, 2))
    # Each sudden edge of the light leaves 80 Hz/1 GHz in the far level, which pulls the phase.
    close(found, plain, 8 * 80e-9 / (2 * np.pi * 0.36))


@pytest.mark.parametrize("rate", [0, 0.3])
def test_mesolve_gives_each_line_its_own_coupling(rate):
    """A soft trap puts the sidebands within reach of the integrator."""
    modes = [im.ThermalMotion(0.2, 0.1, rate, trap_frequency_hz=40)]
    system = hc.System(4, lines=[hc.Line(0, 2, 130, 1.5), hc.Line(3, 1, 10, 0.5)])
    pulse, keywords = hc.parse("200", tau=0.03), {"system": system, "imperfections": modes}
    with pytest.warns(hc.ModelWarning, match="too near a motional sideband"):
        fast, slow = [hc.probability(pulse, method=m, **keywords) for m in ("matrix", "mesolve")]
    close(fast, slow, 1e-9)


def test_a_near_line_needs_no_trap_frequency():
    keywords = {"system": hc.System(3, lines=[hc.Line(0, 2, 10, 0.5)])}
    found = hc.clock_shift(RAMSEY, imperfections=im.ThermalMotion(0.1, 0.3), **keywords)
    model = RAMSEY, (0, 2, 10, 0.5), 0, 0.1, 0.3, 1e6
    close(found, brentq(oscillator_signal, -0.1, 0.1, model, xtol=1e-10), 1e-7)


def test_a_line_on_a_sideband_warns():
    mode = im.ThermalMotion(0.1, 0.3, trap_frequency_hz=1e5)
    for offset_hz in (-1e5, -0.995e5):
        system = hc.System(3, lines=[hc.Line(0, 2, offset_hz, 1)])
        with pytest.warns(hc.ModelWarning, match="sideband of the line (100|99.5) kHz away"):
            hc.probability(RAMSEY, system=system, imperfections=mode)


@pytest.mark.parametrize(
    ("pulse", "conditions"),
    [
        (hc.Pulse(0.01, np.pi), {"detuning_hz": [0, -1e5]}),
        (hc.Pulse(0.01, np.pi, offset_hz=1e5), {}),
        (hc.Pulse(0.01, np.pi), {"area_scale": 500}),
    ],
)
def test_a_laser_that_reaches_a_sideband_warns(pulse, conditions):
    mode = im.ThermalMotion(0.1, 0.3, trap_frequency_hz=1e5)
    hc.probability(hc.PulseSequence([hc.Pulse(0.01, np.pi)]), imperfections=mode, detuning_hz=1e3)
    with pytest.warns(hc.ModelWarning, match="sideband of the clock's own line"):
        hc.probability(hc.PulseSequence([pulse]), imperfections=mode, **conditions)


def test_the_trap_frequency_is_a_named_number_that_scans():
    mode, traps = im.ThermalMotion(0.1, 0.3, trap_frequency_hz="100 kHz"), [1e5, 1e6]
    model = hc.Model(RAMSEY, {"system": hc.System(3, lines=[hc.Line(0, 2, 3.4e5, 30)])})
    model = hc.Model(RAMSEY, model.conditions | {"imperfections": mode})
    scan = model.with_parameters({"thermal_motion.trap_frequency_hz": traps})
    expected = [oscillator_signal(0, RAMSEY, (0, 2, 3.4e5, 30), 0, 0.1, 0.3, hz) for hz in traps]
    close(hc.error_signal(RAMSEY, **scan.conditions), expected, 1e-7)
