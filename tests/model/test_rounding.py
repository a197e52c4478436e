"""What counts as rounding, and what as a slip of the user's, on both sides of each threshold."""

import numpy as np
import pytest
import qutip
from helpers import PAPER, close

import qutip_hyperclock as hc
from qutip_hyperclock.model.programmed import programmed
from qutip_hyperclock.model.protocol import steps_whole_arms
from qutip_hyperclock.protocols.catalogue import by_name
from qutip_hyperclock.support import text


def test_rabi_frequencies_are_merged_only_if_they_differ_by_rounding():
    areas = [1.0, np.nextafter(1, 2), 1 + 1e-14]
    sequence = hc.PulseSequence(hc.Pulse(1, area) for area in areas)
    steps = programmed(sequence, lambda value: value, 0.5, ()).steps
    assert [step.rabi for step in steps] == [1, 1, 1 + 1e-14]


def test_one_step_on_two_phases_is_one_step():
    assert steps_whole_arms(hc.parse("90_10±33 90_250±33 T 90", **PAPER))
    assert not steps_whole_arms(hc.parse("90_10±33 90_250±33.000001 T 90", **PAPER))


def test_only_a_multiple_of_45_up_to_three_turns_looks_like_degrees():
    for angle in (45, 1080):
        with pytest.warns(hc.ModelWarning, match="looks like degrees"):
            hc.Pulse(1, angle)
    hc.Pulse(1, 1125)


@pytest.mark.parametrize(("typed", "meant"), [("0.78", 45), ("0.79", 45), ("1.57079630", 90)])
def test_radians_that_are_cut_or_rounded_are_noticed(typed, meant):
    with pytest.warns(hc.ModelWarning, match=f"Write {meant} for"):
        hc.parse(typed, tau=1)


def test_one_decimal_is_too_few_to_look_like_radians():
    hc.parse("1.6 3.1", tau=1)


def test_a_system_forgives_rounding_and_no_more():
    hc.System(2, hamiltonian=qutip.Qobj([[0, 0.1 + 0.2], [0.3, 0]]))
    hc.System([2, 2], environment=qutip.Qobj([0.7071068, 0.7071068]))
    with pytest.raises(ValueError, match="normalise it"):
        hc.System([2, 2], environment=qutip.Qobj([0.7071, 0.7071]))


def test_names_with_prefixes_and_mistyped_aliases():
    name = "interleaved_synthetic_four_pulse_a"
    assert by_name(name, **PAPER).name == name
    with pytest.raises(ValueError, match="Did you mean 'mhr'"):
        by_name("modified hyper ramsay", **PAPER)


def test_the_short_dark_time_is_a_tenth_by_default():
    close(hc.protocols.combined(**PAPER).shots[-1].sequence.dark_times, [0.2], 1e-15)


def test_a_tiny_error_is_written_with_an_exponent():
    assert text.with_error(1.234e-9, 1.2e-10) == ("0.00000000123", "0.00000000012")
    assert text.with_error(1.234e-15, 1.2e-16) == ("1.23e-15", "1.2e-16")


def test_a_name_that_is_like_none_gets_no_guess():
    with pytest.raises(ValueError, match=r"is unknown\. Known: phase"):
        hc.protocols.auto_balanced(**PAPER, variable="zzz")


def test_a_number_past_its_bound_by_rounding_is_moved_onto_it():
    assert hc.imperfections.IntensityNoise(0.1 + 0.05).sigma == 0.15
