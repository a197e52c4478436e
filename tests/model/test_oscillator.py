"""The manual's recipe for an ion's motion as an oscillator, against the laboratory's frame."""

import re
from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import close
from scipy.optimize import brentq

import qutip_hyperclock as hc

PAGE = Path(__file__).parents[2] / "docs" / "levels.md"
HR3 = hc.protocols.hr3(tau=0.03, dark_time=0.36)
ETA, PHONONS, LIGHT_SHIFT_HZ, LEVELS = 0.1, 0.3, 0.5, 16
G, E = qutip.basis(2, 0), qutip.basis(2, 1)
KICK = qutip.displace(LEVELS, 1j * ETA)
ATOM, MODE, NUMBER = qutip.qeye(2), qutip.qeye(LEVELS), qutip.num(LEVELS)


@pytest.fixture(scope="module")
def trapped_ion():
    """The function that the page defines."""
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    names = {"hc": hc, "np": np, "qutip": qutip}
    exec(next(block for block in blocks if block.startswith("def trapped_ion")), names)
    return names["trapped_ion"]


def ground_population(sequence, detuning_hz, trap_hz, heating_rate):
    """Solve the usual equations, with the photon's kick in the drive and no displaced frame."""
    state = G.proj() & qutip.thermal_dm(LEVELS, PHONONS)
    a = ATOM & qutip.destroy(LEVELS)
    jumps = [np.sqrt(heating_rate) * a, np.sqrt(heating_rate) * a.dag()]
    for segment in sequence:
        h = trap_hz * (ATOM & NUMBER) - detuning_hz * (E.proj() & MODE)
        if isinstance(segment, hc.Pulse):
            up = segment.rabi_hz / 2 * np.exp(-1j * segment.phase) * ((E * G.dag()) & KICK)
            h += up + up.dag() + LIGHT_SHIFT_HZ * (E.proj() & MODE)
        if heating_rate:
            options = {"method": "vern9", "atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}
            times = [0, segment.duration]
            state = qutip.mesolve(2 * np.pi * h, state, times, jumps, options=options).states[-1]
        else:
            step = (-2j * np.pi * segment.duration * h).to("dense").expm()
            state = step * state * step.dag()
    return qutip.expect(G.proj() & MODE, state)


@pytest.mark.parametrize("trap_hz", [30, 1e6])
def test_the_recipe_gives_the_lock_point_of_the_laboratory_frame(trapped_ion, trap_hz):
    def signal(hz):
        return sum(s.weight * ground_population(s.sequence, hz, trap_hz, 0) for s in HR3.shots)

    ion = trapped_ion(ETA, trap_hz, PHONONS, levels=LEVELS)
    found = hc.clock_shift(HR3, light_shift_hz=LIGHT_SHIFT_HZ, system=ion)
    close(found, brentq(signal, -0.1, 0.1, xtol=1e-12), 1e-8)


def test_the_recipe_heats_as_the_laboratory_frame_does(trapped_ion):
    sequence = HR3.shots[0].sequence
    ion = trapped_ion(ETA, 30, PHONONS, heating_rate=1, levels=LEVELS)
    conditions = {"detuning_hz": 0.1, "light_shift_hz": LIGHT_SHIFT_HZ, "system": ion}
    found = hc.probability(sequence, final="g", **conditions)
    close(found, ground_population(sequence, 0.1, 30, 1), 1e-8)


def test_sidebands_in_the_light_term_warn_once_the_drive_changes():
    up = -np.pi * HR3.sequence.pulses[0].rabi_hz * ((E * G.dag()) & (KICK - MODE))
    ion = hc.System(
        [2, LEVELS],
        hamiltonian=-2 * np.pi * 30 * (ATOM & NUMBER),
        light_hamiltonian=up + up.dag(),
        environment=qutip.thermal_dm(LEVELS, PHONONS),
    )
    plain = hc.parse("90 T 90", tau=0.03, dark_time=0.36).sequence
    found = hc.probability(plain, final="g", light_shift_hz=LIGHT_SHIFT_HZ, system=ion)
    close(found, ground_population(plain, 0, 30, 0), 1e-10)  # right, and so with no warning
    with pytest.warns(hc.ModelWarning, match="light_hamiltonian couples g to e"):
        hc.probability(plain, system=ion, area_scale=1.1)
    with pytest.warns(hc.ModelWarning, match="displaced frame"):
        hc.clock_shift(HR3, system=ion)
