"""A clock's own numbers, and protocols at its timing."""

import math
from dataclasses import replace

import pytest
from helpers import HR3, PAPER, RAMSEY, close

import qutip_hyperclock as hc
from qutip_hyperclock.clock.description import resolution_hz
from qutip_hyperclock.clock.timing import resolve, timed_name

CLOCK = hc.stability.Clock(frequency_hz=4e14, **PAPER)


def test_the_resolution_lies_just_above_the_error_of_a_shift_that_vanishes():
    mhr = hc.protocols.mhr(**PAPER)  # immune to any light shift
    rounding = abs(hc.clock_shift(mhr, light_shift_hz=[0.1, 0.2, 0.3])).max()
    assert rounding < resolution_hz(CLOCK) < 1e-14
    # A probability is then good to the default tolerance, and the signal's slope is 2πT.
    shaped = replace(CLOCK, imperfections=[hc.imperfections.RiseTime(1e-3)])
    close(resolution_hz(shaped), 1e-9 / (2 * math.pi * 2), rtol=1e-12)


def test_correlations_may_be_full_but_not_contradictory():
    names = "light_shift_hz", "area_scale", "intensity"
    pairs = [names[:2], names[1:], names[::2]]
    uncertain = replace(CLOCK, uncertainties=dict.fromkeys(names, 0.01))
    replace(uncertain, correlations=dict.fromkeys(pairs, 1))
    with pytest.raises(ValueError, match="contradict one another"):
        replace(uncertain, correlations=dict.fromkeys(pairs, -0.51))  # the least is -1/2


def test_a_timing_is_the_clocks_to_six_digits():
    assert timed_name(CLOCK, HR3.rebuild(dark_time=2 + 1e-7)) == "hr3"
    assert timed_name(CLOCK, HR3.rebuild(dark_time=2.0002)) == "hr3 (T = 2.0002 s)"


def test_longer_pulses_lower_the_light_shifts_and_their_uncertainties():
    sigmas = {"light_shift_hz": 0.04, "area_scale": 0.01}
    clock = replace(CLOCK, light_shift_hz=0.4, light_shift_uncertainty_hz=0.8, uncertainties=sigmas)
    slower = clock.retimed(2 * clock.tau, 1.0)  # half the field is a quarter of the intensity
    assert (slower.light_shift_hz, slower.light_shift_uncertainty_hz) == (0.1, 0.2)
    assert slower.uncertainties == {"light_shift_hz": 0.01, "area_scale": 0.01}


def test_the_case_of_a_name_decides_only_between_two_protocols():
    clock = replace(CLOCK, protocols=[replace(HR3, name="Mine"), replace(RAMSEY, name="mine")])
    assert [resolve(clock, [name])[0] for name in ("mine", "MINE")] == [RAMSEY, HR3]
