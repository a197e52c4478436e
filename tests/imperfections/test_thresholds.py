"""Where each imperfection warns, refuses or cuts a sum short, on both sides of the threshold."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import close, ion

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.imperfections import sidebands
from qutip_hyperclock.model.conditions import Conditions
from qutip_hyperclock.model.ensemble import Ensemble

RAMSEY = ion("ramsey")
RABI_HZ, DUTY = 1 / (4 * 0.03), 0.06 / 0.42
ETA = 0.1


def schedule_of(protocol, **keywords):
    conditions = Conditions.read(keywords)
    return Ensemble(protocol.sequence, conditions).at(conditions.single_point())


def warns_if(expected, match):
    return pytest.warns(hc.ModelWarning, match=match) if expected else nullcontext()


@pytest.mark.parametrize(("eta", "n"), [(0.3, 0), (1, 300)])
def test_the_sidebands_and_the_carrier_hold_all_the_weight(eta, n):
    _, weights = sidebands._weights(eta, n)
    close(weights.sum() + sidebands.Carrier(eta)(np.array(n)) ** 2, 1, 1e-12)


@pytest.mark.parametrize("error_hz", [0.7e-6, 1.5e-6])
@pytest.mark.parametrize(("offset_hz", "share"), [(1e4, 0.1 * ETA**2), (1e9, 7 * ETA**2)])
def test_an_unknown_trap_warns_from_a_microhertz(offset_hz, share, error_hz):
    """Sidebands add η²·D/100 kHz to the shift of a near line, and η²·(2n + 1) to a far one's."""
    strength = np.sqrt(4 * offset_hz * error_hz / (share * DUTY)) / RABI_HZ
    system = hc.System(3, lines=[hc.Line(0, 2, offset_hz, strength)])
    with warns_if(error_hz > 1e-6, "move the clock by 1.5 µHz"):
        schedule_of(RAMSEY, system=system, imperfections=im.ThermalMotion(ETA, 3))


@pytest.mark.parametrize("population", [0.7e-6, 1.5e-6])
def test_a_soft_trap_warns_from_a_millionth_in_the_sidebands(population):
    """The two first sidebands hold η²·(2n + 1)·Ω²/ν²."""
    trap_hz = RABI_HZ * 0.03 * np.sqrt(7 / population)
    with warns_if(population > 1e-6, "sideband of the clock's own line"):
        schedule_of(RAMSEY, imperfections=im.ThermalMotion(0.03, 3, trap_frequency_hz=trap_hz))


def test_the_sidebands_of_a_far_line_are_accounted_for():
    """They hold η²·Ω²/D² = 1e-5, of which the line's coupling misses one part in 100."""
    system = hc.System(3, lines=[hc.Line(0, 2, 1e7, 1e7 * np.sqrt(1e-5) / ETA / RABI_HZ)])
    schedule_of(RAMSEY, system=system, imperfections=im.ThermalMotion(ETA, trap_frequency_hz=1e5))


@pytest.mark.parametrize("offset_hz", [-0.99e5, -1.01e5])
def test_a_weak_line_warns_on_the_side_of_a_sideband_where_its_shift_is_reversed(offset_hz):
    system = hc.System(3, lines=[hc.Line(0, 2, offset_hz, 0.6)])
    mode = im.ThermalMotion(ETA, 0.3, trap_frequency_hz=1e5)
    with warns_if(offset_hz > -1e5, "sideband of the line 99 kHz away"):
        schedule_of(RAMSEY, system=system, imperfections=mode)


def test_the_limit_on_phonons_holds_in_the_middle_of_the_last_pulse():
    schedule_of(RAMSEY, imperfections=im.ThermalMotion(ETA, 0, 99 / 0.405))
    with pytest.raises(ValueError, match="mean phonon number to 101,"):
        schedule_of(RAMSEY, imperfections=im.ThermalMotion(ETA, 0, 101 / 0.405))


def test_the_quick_forms_of_a_hot_mode():
    mode = im.ThermalMotion(ETA, 20, 50)
    assert mode._longest_useful_time() == 10 / 50
    assert mode._roughly() == im.ThermalMotion(ETA, 20)
    assert mode._for_reference(0.5, []) == im.ThermalMotion(ETA, 5, 2 / 0.5)
    assert mode._for_reference(0.5, [im.ThermalMotion(0.05)]) is None


class Dropout(im.Custom):
    """The light is off between two fractions of each pulse."""

    def __init__(self, start, stop):
        self.start, self.stop = start, stop

    def field(self, at):
        fraction = at.pulse_time / at.pulse_duration
        return np.where((self.start <= fraction) & (fraction < self.stop), 0.0, 1.0)


@pytest.mark.parametrize("start", [0.3016, 0.4061, 0.6555])
def test_a_feature_of_a_250th_of_a_pulse_is_found_wherever_it_lies(start):
    p = hc.probability(hc.parse("90", tau=1), imperfections=Dropout(start, start + 1 / 250))
    close(p, np.sin(np.pi / 4 * (1 - 1 / 250)) ** 2, 1e-9)


def test_a_jump_on_a_knot_needs_no_further_knots():
    (step,) = schedule_of(hc.parse("90", tau=1), imperfections=Dropout(0.5, 2)).steps
    assert step.knots == (0.5,)


def test_the_intensity_has_a_knot_where_the_field_changes_sign():
    (step,) = schedule_of(hc.parse("90", tau=1), imperfections=im.PulseShape([3, -1])).steps
    close(step.edges.ravel(), [0, 0.75, 1], 1e-15)


def test_an_envelope_whose_area_is_only_rounding_is_refused():
    with pytest.raises(ValueError, match="must have a positive area"):
        im.PulseShape([0, 0.1, 0.2, -0.3, 0])


def test_a_transient_lasts_until_it_is_below_rounding():
    kick = im.PhaseTransient(0.01, rising=1)
    (step,) = schedule_of(hc.parse("90", tau=1), imperfections=kick).steps
    times = np.linspace(0, 1, 101)
    close(step.chirp(times), np.exp(-times / 0.01), 2e-16)


def test_a_beam_from_the_other_side_has_ramps_of_its_own():
    """Each ramp loses half of its 0.1 s, and there are four of them."""
    ramps = im.RiseTime(0.1, edges="light")
    p = hc.probability(hc.parse("90 <90", tau=1), imperfections=ramps)
    close(p, np.sin(np.pi / 4 * 1.8) ** 2, 1e-9)


def test_a_phase_that_is_zero_but_for_rounding_gets_no_offset():
    pulses = hc.Pulse(1, np.pi / 2) + hc.Pulse(1, np.pi / 2, 0.1 + 0.2 - 0.3)
    close(hc.probability(pulses, imperfections=im.PhaseStepError(offset=1)), 1, 1e-12)


def test_the_product_of_two_smooth_envelopes_keeps_the_area():
    shapes = [im.PulseShape("gaussian"), im.PulseShape("blackman")]
    close(hc.probability(hc.parse("90", tau=1), imperfections=shapes), 0.5, 1e-9)
