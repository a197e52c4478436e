from types import SimpleNamespace

import pytest
from helpers import HR3, RAMSEY, TAU, close

import qutip_hyperclock as hc
from qutip_hyperclock.sequencer import rounding
from qutip_hyperclock.stability import round_timing


def test_with_no_clock_the_bounds_are_a_tenth_of_the_rabi_frequency_and_five_percent():
    corner = hc.clock_shift(RAMSEY, light_shift_hz=0.1 / (4 * TAU), area_scale=1.05)
    result = round_timing(RAMSEY, 0.01)
    close([result.exact_shift_hz, result.largest_change], [corner, 0.19 - TAU], rtol=1e-9)


def test_it_warns_when_the_shift_grows():
    with pytest.warns(hc.ModelWarning, match="Use a finer step"):
        round_timing(HR3, 0.04)


def test_numerical_error_is_no_growth(monkeypatch):
    shifts = iter([SimpleNamespace(shift_hz=1e-17), SimpleNamespace(shift_hz=1e-15)])
    monkeypatch.setattr(rounding, "worst_case", lambda *_: next(shifts))
    assert round_timing(HR3, 0.04).rounded_shift_hz == 1e-15
