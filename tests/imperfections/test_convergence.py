"""Averages whose error is found by refining them, against sums over many single solutions."""

from dataclasses import dataclass

import numpy as np
import pytest
import qutip
from helpers import RAMSEY, TAU, close, far_line, ion, unitary
from scipy.optimize import brentq
from scipy.special import eval_laguerre

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.support import limits

HR3 = ion("hr3")
G, E, FAR = (qutip.basis(3, k) for k in range(3))
OWN_TERMS = hc.System(
    3,
    hamiltonian=-2 * np.pi * 1e9 * FAR.proj(),
    light_hamiltonian=-2 * np.pi * np.sqrt(80e9) * (G * FAR.dag() + FAR * G.dag()),
)
DEVIATES = np.linspace(-6.6, 6.6, 133)
WEIGHTS = np.exp(-(DEVIATES**2) / 2) / np.exp(-(DEVIATES**2) / 2).sum()


def two_level_signal(detuning_hz, sigma):
    """The far level is eliminated, which is right to 80 Hz/1 GHz of its shift."""
    total = 0
    for intensity, weight in zip(1 + sigma * DEVIATES, WEIGHTS, strict=True):
        point = {"light_shift_hz": 80 * intensity - 79.5, "area_scale": np.sqrt(intensity)}
        for shot in HR3.shots:
            u = unitary(shot.sequence, detuning_hz=detuning_hz, **point)
            total += weight * shot.weight * abs(u[0, 0]) ** 2
    return total


@pytest.mark.parametrize(
    ("sigma", "quoted"), [(0.01, 2.8118e-3), (0.03, 6.24068e-3), (0.1, -37.269e-3)]
)
def test_a_far_level_under_intensity_noise(sigma, quoted):
    expected = brentq(two_level_signal, quoted - 1e-5, quoted + 1e-5, (sigma,), xtol=1e-9)
    for system in (OWN_TERMS, far_line(80)):
        keywords = {"light_shift_hz": -79.5, "imperfections": im.IntensityNoise(sigma)}
        close(hc.clock_shift(HR3, system=system, **keywords), expected, 3e-7)


def test_each_point_of_a_scan_converges():
    """Only the middle of the scan is resonant, and it is not among the points tried first."""
    shifts = -80 + np.append(np.linspace(-3000, 3000, 41), 4000)
    keywords = {"system": far_line(80), "light_shift_hz": shifts}
    scales = np.sqrt(1 + 0.1 * DEVIATES)[:, None]
    expected = WEIGHTS @ hc.probability(HR3, area_scale=scales, **keywords)
    close(hc.probability(HR3, imperfections=im.IntensitySpread(0.1), **keywords), expected, 1e-9)


@pytest.mark.parametrize("method", ["matrix", "mesolve"])
def test_scattering_that_follows_the_intensity(method):
    """No pulse turns the atom, and g is emptied as exp(-Γ·t·intensity)."""
    system = hc.System(3, light_c_ops=[np.sqrt(3) * FAR * G.dag()])
    light = hc.PulseSequence([hc.Pulse(1, 0)])
    keywords = {"system": system, "imperfections": im.IntensityNoise(0.12)}
    expected = np.exp(-3 + (3 * 0.12) ** 2 / 2)
    close(hc.probability(light, final="g", method=method, **keywords), expected, 1e-9)
    close(hc.evolve(light, times=[1], **keywords).final_state[0, 0], expected, 1e-9)
    close(hc.propagator(light, **keywords)[0, 0], expected, 1e-9)


STRONG = {"system": hc.System(3, lines=[hc.Line(0, 2, 300, 15)]), "light_shift_hz": -13}


def single_solutions(detuning_hz):
    """Return P_g beside a strong line, at intensities with a spread of 10%: (shot, intensity)."""
    keywords = STRONG | {"detuning_hz": detuning_hz, "area_scale": np.sqrt(1 + 0.1 * DEVIATES)}
    return np.array([hc.probability(shot.sequence, final="g", **keywords) for shot in HR3.shots])


@pytest.fixture(scope="module")
def summed():
    """The slope of the mean error signal at its zero, and the signal's variance there."""
    weights = np.array([shot.weight for shot in HR3.shots])

    def signal(detuning_hz):
        return weights @ single_solutions(detuning_hz) @ WEIGHTS

    lock_hz = brentq(signal, -0.3, 0.3, xtol=1e-12)
    slope = (signal(lock_hz + 1e-6) - signal(lock_hz - 1e-6)) / 2e-6
    p = single_solutions(lock_hz)
    return abs(slope), weights**2 @ (p - (p @ WEIGHTS)[:, None]) ** 2 @ WEIGHTS


def test_the_slope_converges_too(summed):
    """On the rule that is just enough for P_g, the slope is wrong by 1e-4 of itself."""
    slope, _ = summed
    noise = im.IntensityNoise(0.1)
    g = hc.stability.sensitivity(HR3, imperfections=noise, tolerance=1e-4, **STRONG)
    close(2 * np.pi * g.integral, slope, rtol=1e-5)


def test_the_scatter_of_many_atoms_converges_too(summed):
    slope, variance = summed
    clock = hc.stability.Clock(
        frequency_hz=1e15,
        tau=0.03,
        dark_time=0.36,
        atoms=1000,
        lines=STRONG["system"].lines,
        light_shift_hz=STRONG["light_shift_hz"],
        imperfections=[im.IntensityNoise(0.1)],
    )
    cycle = sum(shot.sequence.duration for shot in HR3.shots)
    expected = np.sqrt(variance * (1 - 1 / 1000) * cycle) / slope / 1e15
    close(hc.stability.instability(HR3, clock).intensity_noise, expected, rtol=1e-9)


@pytest.mark.parametrize("where", [0, 1])
def test_a_strong_line_under_thermal_motion(where):
    """Only one case of the scan moves at all, and it may lie between the evenly spaced ones."""
    flop, system = hc.parse("180", tau=0.25), hc.System(3, lines=[hc.Line(0, 2, 3e4, 600)])
    n, eta = np.arange(120), 0.15
    couplings = np.abs(np.exp(-(eta**2) / 2) * eval_laguerre(n, eta**2))
    expected = (0.75**n / 4) @ hc.probability(flop, system=system, area_scale=couplings)
    motion = im.ThermalMotion(eta * np.eye(9)[where], mean_phonons=3)
    with pytest.warns(hc.ModelWarning, match="trap_frequency_hz"):
        found = hc.probability(flop, system=system, imperfections=motion)
    close(found[where], expected, 1e-10)


@dataclass(frozen=True)
class BriefKick(im.Custom):
    """For the first 1/200 of each pulse the field is strong, and random."""

    random = "shot"

    def field(self, at):
        return 1 + 60 * at.deviate * (at.pulse_time < at.pulse_duration / 200)


def test_a_brief_random_feature_is_averaged():
    spread = 2 * np.pi / 2 * 60 / 200  # of the area of both pulses together
    expected = (1 + np.exp(-(spread**2) / 2)) / 2
    close(hc.probability(RAMSEY, imperfections=BriefKick()), expected, 1e-9)


def test_a_narrow_spike_in_an_envelope_is_averaged():
    spike = im.PulseShape(np.eye(101)[50])
    flop = hc.PulseSequence([hc.Pulse(TAU, 3 * np.pi)])
    expected = (1 + np.exp(-((3 * np.pi * 0.1) ** 2) / 2)) / 2
    faults = [spike, im.IntensityNoise(0.1)]
    close(hc.probability(flop, imperfections=faults, rabi_exponent=1), expected, 1e-9)


def test_an_average_that_cannot_converge_says_so(monkeypatch):
    monkeypatch.setattr(limits, "REFINEMENTS", 1)
    with pytest.warns(hc.ModelWarning, match="reached its limit before it converged"):
        hc.probability(
            HR3, system=OWN_TERMS, light_shift_hz=-79.5, imperfections=im.IntensityNoise(0.1)
        )


def test_a_kink_does_not_excuse_a_far_line_from_converging():
    class Kinked(im.Custom):
        random = "shot"

        def field(self, at):
            return 1 + 0.04 * at.deviate + 1e-6 * np.abs(at.deviate)

    keywords = {"system": far_line(800), "light_shift_hz": -799.5}
    x = np.linspace(-7, 7, 1401)
    singles = hc.probability(HR3, area_scale=1 + 0.04 * x + 1e-6 * np.abs(x), **keywords)
    expected = np.average(singles, weights=np.exp(-(x**2) / 2))
    with pytest.warns(hc.ModelWarning):
        close(hc.probability(HR3, imperfections=Kinked(), **keywords), expected, 1e-6)
