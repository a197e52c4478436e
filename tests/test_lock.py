import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import brentq
from support import (
    DECAY,
    ENGINES,
    HR3,
    HR5,
    OMEGA,
    RAMSEY,
    T,
    close,
    floats,
    named,
    signal,
    unitary,
)

import qutip_hyperclock as hc
from qutip_hyperclock.engines import bloch, erg


def nearest_crossing(protocol, reach, **conditions):
    """Scan very finely, and refine the nearest change of sign."""
    hz = np.linspace(-reach, reach, 40_000)
    values = hc.error_signal(protocol, detuning_hz=hz, **conditions)
    crossings = np.flatnonzero(values[:-1] * values[1:] < 0)
    k = crossings[np.abs(hz[crossings] + hz[crossings + 1]).argmin()]
    return brentq(
        lambda x: hc.error_signal(protocol, detuning_hz=x, **conditions), *hz[k : k + 2], xtol=1e-15
    )


@pytest.mark.parametrize("name", ["ramsey", "hr3", "hr5", "rabi", "four_pulse_a"])
def test_nearest_zero_for_large_shifts(name):
    rng = np.random.default_rng(0)
    shifts, scales = rng.uniform(-12, 12, 30), rng.uniform(0.3, 3.5, 30)
    found = hc.clock_shift(named(name), light_shift_hz=shifts, area_scale=scales)
    expected = [
        nearest_crossing(named(name), 6 if name == "rabi" else 1, light_shift_hz=x, area_scale=a)
        for x, a in zip(shifts, scales, strict=True)
    ]
    close(found, expected, 1e-10)


def test_two_close_zeros_are_not_stepped_over():
    """E = cos(2πδT + 0.5) - cos(0.002) dips through zero for only 0.3 mHz."""
    fringe = hc.PulseSequence(
        [hc.Pulse(1e-12, np.pi / 2), hc.Dark(T), hc.Pulse(1e-12, np.pi / 2, 0.5)]
    )
    nothing = hc.PulseSequence([])
    protocol = hc.Protocol([hc.Shot(fringe, -2), hc.Shot(nothing, 1 - np.cos(0.002))], fringe)
    close(hc.clock_shift(protocol), (0.002 - 0.5) / (2 * np.pi * T), 1e-11)


def test_a_line_with_no_side_lobes_is_followed_far_out():
    damping = hc.Decoherence(t2=0.01)
    close(hc.clock_shift(named("rabi"), light_shift_hz=150, decoherence=damping), 150, 1e-9)


@given(floats(0.01, 0.9), floats(0.7, 1.3))
def test_shift_is_odd_in_the_light_shift_and_nulls_the_signal(light_shift_hz, area_scale):
    up, down = hc.clock_shift(
        HR5, light_shift_hz=[light_shift_hz, -light_shift_hz], area_scale=area_scale
    )
    close(up, -down, 1e-15)
    at = {"detuning_hz": up, "light_shift_hz": light_shift_hz, "area_scale": area_scale}
    close(signal(HR5, lambda sequence: abs(unitary(sequence, **at)[0, 0]) ** 2), 0, 1e-13)


def test_slope():
    close(hc.lock_point(RAMSEY).slope_per_hz, -2 * np.pi * (T + 2 / OMEGA), rtol=1e-9)
    close(hc.lock_point(HR3).slope_per_hz, 2 * np.pi * T, rtol=1e-9)


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("name", ["ramsey", "hr3", "hr5", "auto_balanced"])
def test_even_areas_give_nan_and_one_warning(name, method):
    with pytest.warns(hc.NoFringeWarning, match="no fringe") as caught:
        shifts = hc.clock_shift(named(name), area_scale=[0, 1, 2, 4], method=method)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(shifts).tolist() == [True, False, True, True]


@pytest.mark.parametrize("method", ["bloch", "mesolve"])
@pytest.mark.parametrize("function", [hc.clock_shift, hc.phase_shift])
def test_lost_coherence_gives_nan(function, method):
    with pytest.warns(hc.NoFringeWarning, match="decayed"):
        value = function(
            HR3, light_shift_hz=0.2, decoherence=hc.Decoherence(t2=0.05), method=method
        )
    assert np.isnan(value)


def test_a_signal_that_never_crosses_zero():
    protocol = hc.Protocol(RAMSEY.shots[:1], RAMSEY.sequence)
    with pytest.warns(hc.NoFringeWarning, match="no zero crossing"):
        assert np.isnan(hc.clock_shift(protocol))


def test_cross_check_reports_every_quantity():
    check = hc.cross_check(HR5, light_shift_hz=0.2)
    quantities = ["propagator", "probability", "error signal", "phase shift", "clock shift"]
    assert [row.quantity for row in check.rows] == quantities
    assert (check.passed, check.method) == (True, "erg")
    close(check["clock shift"].mesolve, 7.062779327554429e-05, 1e-12)
    assert "70.6277933 µHz" in str(check)
    assert hc.cross_check(HR5, area_scale=2).passed  # undefined on both paths


def test_cross_check_fails_when_erg_is_wrong(monkeypatch):
    rotation = erg._rotation
    monkeypatch.setattr(erg, "_rotation", lambda axis, time: rotation(axis, time * (1 + 1e-6)))
    check = hc.cross_check(HR3, detuning_hz=0.03, light_shift_hz=0.2)
    assert not any(row.passed for row in check.rows)
    assert "cross-check FAILED" in str(check)


def test_cross_check_fails_when_bloch_or_mesolve_is_wrong(monkeypatch):
    assert not hc.cross_check(HR5, light_shift_hz=0.2, options={"rtol": 1e-4}).passed
    monkeypatch.setattr(bloch, "_turn", lambda r, angle: r)
    assert not hc.cross_check(HR3, light_shift_hz=0.2, decoherence=DECAY).passed
