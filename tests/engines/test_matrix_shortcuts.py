"""What saves the matrix engine time and memory, against engines that do none of it."""

import tracemalloc

import numpy as np
import pytest
from helpers import DECAY, HR3, RAMSEY, close
from scipy.linalg import expm

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.engines.many_levels import batches
from qutip_hyperclock.engines.many_levels.close_generators import representatives

POINT = {"detuning_hz": 0.1, "light_shift_hz": 0.2}
BORDE = hc.protocols.ramsey_borde(tau=2e-6, dark_time=1e-4, gap=1e-5)
SINE = im.PulseShape("sine")


@pytest.mark.parametrize("decoherence", [None, hc.Decoherence(t1=4e-4)])
@pytest.mark.parametrize("shape", [[], [SINE]])
def test_a_hot_cloud_in_one_beam_is_a_detuning(shape, decoherence):
    """As a system, the atom has its pulses interpolated in the velocity. The scan has two axes."""
    ramsey = hc.protocols.ramsey(tau=2e-6, dark_time=3e-5)
    faults = [im.Doppler([1e5, 2e5]), im.IntensityNoise(1e-4), *shape]
    keywords = {"imperfections": faults, "decoherence": decoherence, "detuning_hz": [2e4, 7e4]}
    found = hc.probability(ramsey, system=hc.System(2), method="matrix", **keywords)
    close(found, hc.probability(ramsey, method="bloch", **keywords), 1e-10 if shape else 1e-12)


@pytest.mark.filterwarnings("ignore:Under Doppler, an atom that decays")
@pytest.mark.parametrize("decoherence", [None, hc.Decoherence(t1=4e-4)])
def test_shaped_pulses_in_two_beams(decoherence):
    keywords = {"imperfections": [im.Doppler(2e4, 4780), SINE], "decoherence": decoherence}
    both = (
        hc.probability(BORDE, detuning_hz=700, method=m, **keywords) for m in ("matrix", "mesolve")
    )
    close(*both, 1e-10)


class Droop(im.Custom):
    """A field that falls through each pulse, by a random amount."""

    random = "shot"

    def field(self, at):
        return 1 - 0.01 * at.deviate * at.pulse_time


def test_an_average_that_is_cut_into_parts(monkeypatch):
    faults = [Droop(), im.DetuningSpread(0.01), im.ThermalMotion(0.05, 0.2), im.Doppler(0.01)]
    keywords = {"imperfections": faults, "decoherence": DECAY, "tolerance": 1e-6, **POINT}
    expected = hc.probability(RAMSEY, method="bloch", **keywords)
    monkeypatch.setattr(batches, "_MOST_SHAPED_ELEMENTS", 1500)
    keywords |= {"system": hc.System(2), "method": "matrix"}
    close(hc.probability(RAMSEY, **keywords), expected, 1e-6)
    close(hc.propagator(RAMSEY, **keywords)[3, 0], expected, 1e-6)
    times = [1, RAMSEY.sequence.duration]
    close(hc.evolve(RAMSEY, times=times, **keywords).final_state[1, 1], expected, 1e-6)


@pytest.mark.slow
def test_a_large_average_over_shaped_pulses_does_not_fill_the_memory():
    faults = [im.DetuningSpread(10), im.IntensityNoise(0.01), SINE]
    keywords = {"imperfections": faults, "decoherence": DECAY}
    tracemalloc.start()
    found = hc.probability(RAMSEY, system=hc.System(3), method="matrix", **keywords)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 200e6
    close(found, hc.probability(RAMSEY, **keywords), 1e-9)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
@pytest.mark.parametrize("rise_time", [2e-5, 3e-4, 3e-3, 0.08])
def test_phonons_are_held_on_a_ramp_only_within_the_tolerance(rise_time, tolerance):
    faults = [im.RiseTime(rise_time, edges="light"), im.ThermalMotion(0.1, 0.5, 1)]
    keywords = {"imperfections": faults, "full_light_shift_hz": 3, **POINT}
    found = hc.probability(HR3, method="matrix", tolerance=tolerance, **keywords)
    close(found, hc.probability(HR3, method="bloch", tolerance=1e-12, **keywords), tolerance)


def test_a_scan_of_heated_ramps_beside_a_line():
    rises, rates = np.array([0, 2e-5, 1e-4]), np.array([0.3, 0, 0.2])
    keywords = {"system": hc.System(3, lines=[hc.Line(0, 2, 20, 2)]), "full_light_shift_hz": 3}
    heating = im.ThermalMotion(0.1, 0.2, rates, trap_frequency_hz=1e4)
    keywords["imperfections"] = [im.RiseTime(rises, edges="light"), heating]
    close(*(hc.probability(HR3, method=m, **keywords) for m in ("matrix", "mesolve")), 1e-9)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-11])
@pytest.mark.parametrize("rise_time", [2e-5, 2e-3, 0.05])
def test_ramps_that_nearly_agree_are_solved_together(rise_time, tolerance):
    spread = np.random.default_rng(0).normal(size=(3, 150))
    keywords = {
        "imperfections": im.RiseTime(rise_time, edges="light"),
        "full_light_shift_hz": 3,
        "detuning_hz": 0.3 * spread[0],
        "area_scale": 1 + 0.1 * spread[1],
        "decoherence": hc.Decoherence(t2=4 + spread[2] / 2),
    }
    found = hc.probability(HR3, method="matrix", tolerance=tolerance, **keywords)
    close(found, hc.probability(HR3, method="bloch", tolerance=1e-12, **keywords), tolerance)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-11])
@pytest.mark.parametrize("size", [0, 1e-4, 1e-2])
def test_a_few_exponentials_give_all_their_neighbours(size, tolerance):
    rng = np.random.default_rng(1)
    mean, *directions = (a - a.T for a in rng.normal(size=(4, 5, 5)) / 5)
    generators = 9 * mean + np.tensordot(size * rng.normal(size=(300, 3)), directions, 1)
    chosen, weights = representatives(generators[None], tolerance)
    assert len(chosen) < 120
    exact = expm(generators)
    close(np.tensordot(weights, exact[chosen], 1), exact, tolerance)
