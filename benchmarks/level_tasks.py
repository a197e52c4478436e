"""Work on atoms with more than two levels, for timing one version of the package against another.

Each task takes no arguments, and returns numbers that every version must agree on.
"""

import numpy as np
import qutip

import qutip_hyperclock as hc

HR3 = hc.protocols.hr3(tau=0.03, dark_time=0.36)
BORDE = hc.protocols.ramsey_borde(tau=2e-6, dark_time=1e-4, gap=1e-5, hyper=True)
THERMAL_BEAM = [hc.imperfections.Doppler(2e5, 4780), hc.imperfections.PulseShape("sine")]


def zeeman(offset_hz):
    """Return an atom with a second line from g."""
    return hc.System(3, lines=[hc.Line(0, 2, offset_hz, strength=0.5)])


def evolve_beside_a_far_line():
    """Return the population of e at 201 times, with a line 1 MHz away."""
    excited = qutip.fock_dm(3, 1)
    return np.real(hc.evolve(HR3, e_ops=[excited], system=zeeman(1e6), detuning_hz=0.1).expect[0])


def cross_check_beside_a_line():
    """Return the verdict and both paths' lock point, with a line 10 kHz away."""
    check = hc.cross_check(HR3, system=zeeman(1e4), light_shift_hz=0.2)
    return [check.passed, check["clock shift"].fast, check["clock shift"].mesolve]


def shaped_ramsey_borde():
    """Return the lock point of a thermal beam under sine pulses."""
    return hc.clock_shift(BORDE, light_shift_hz=1e4, imperfections=THERMAL_BEAM)


def shaped_ramsey_borde_with_decay():
    """Return one error signal of the same beam, with the lifetime of calcium's clock level."""
    decay = hc.Decoherence(t1=4e-4)
    return hc.error_signal(BORDE, light_shift_hz=1e4, imperfections=THERMAL_BEAM, decoherence=decay)


TASKS = {
    "evolve, with a line 1 MHz away": evolve_beside_a_far_line,
    "cross_check, with a line 10 kHz away": cross_check_beside_a_line,
    "Ramsey-Bordé with shaped pulses": shaped_ramsey_borde,
    "Ramsey-Bordé with shaped pulses and decay": shaped_ramsey_borde_with_decay,
}
