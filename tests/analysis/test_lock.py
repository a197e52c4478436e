import numpy as np
import pytest
from helpers import (
    DECAY,
    ENGINES,
    HR3,
    HR5,
    OMEGA,
    PAPER,
    RAMSEY,
    TAU,
    T,
    close,
    floats,
    named,
    signal,
    unitary,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import qutip_hyperclock as hc
from qutip_hyperclock.engines.two_levels import bloch, erg
from qutip_hyperclock.protocols.catalogue import CATALOGUE, by_name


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
    with pytest.warns(hc.ModelWarning, match="slope opposite"):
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


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("scale", [2, [2, 2]])
@pytest.mark.parametrize(("name", "dark_time"), [("hr5", 4), ("hr3", 0.5)])
def test_a_flat_zero_is_not_skipped(name, dark_time, scale, method):
    protocol = by_name(name, TAU, dark_time)
    with pytest.warns(hc.NoFringeWarning):
        assert np.isnan(hc.clock_shift(protocol, area_scale=scale, method=method)).all()


@pytest.mark.parametrize("name", ["ramsey", "hr3", "hr5", "hr11", "hr3_mirror"])
def test_even_areas_have_no_lock_at_any_dark_time(name):
    """The first pulse leaves the atom at a pole, so the signal and its slope vanish at δ = 0."""
    for dark_time in np.arange(1, 33) / 4:
        with pytest.warns(hc.NoFringeWarning):
            shifts = hc.clock_shift(by_name(name, TAU, dark_time), area_scale=[2, 4, 6])
        assert np.isnan(shifts).all()


# Round numbers are where zeros merge or tie.
ROUND_POINTS = st.tuples(
    st.sampled_from([0, 0, 0.2, -1, 4 / 3]) | floats(-3, 3).map(lambda x: round(x, 2)),
    st.sampled_from([0.5, 1, 4 / 3, 1.5, 2, 3, 4]) | floats(0.1, 4).map(lambda x: round(x, 2)),
)


@pytest.mark.filterwarnings("ignore::qutip_hyperclock.NoFringeWarning")
@pytest.mark.filterwarnings("ignore::qutip_hyperclock.ModelWarning")
@settings(max_examples=60)
@given(
    st.sampled_from(list(CATALOGUE)),
    st.sampled_from([0.25, 0.5, 0.75, 1, 2, 4]),
    st.lists(ROUND_POINTS, min_size=2, max_size=5),
)
def test_a_point_depends_on_neither_its_neighbours_nor_the_engine(name, dark_time, points):
    def lock(points, method="erg"):
        shifts, scales = np.transpose(points)
        keywords = {"light_shift_hz": shifts, "area_scale": scales, "method": method}
        return hc.clock_shift(by_name(name, TAU, dark_time), **keywords)

    together = lock(points)
    for other in ([lock(point) for point in points], lock(points, "bloch")):
        np.testing.assert_allclose(other, together, atol=1e-9, rtol=0)
    np.testing.assert_allclose(lock(points[0], "mesolve"), together[0], atol=1e-9, rtol=0)


@pytest.mark.parametrize("method", ENGINES)
def test_ties_go_to_the_positive_side(method):
    """The signal is cos(2πδT), and Φ is ±π/2."""
    for dark_time in (1, 2, 3, 7):
        for phase in (90, -90):
            protocol = hc.parse(f"90±90 T 90_{phase}", tau=1e-12, dark_time=dark_time)
            close(hc.clock_shift(protocol, method=method), 1 / (4 * dark_time), 1e-11)
            close(hc.phase_shift(protocol, method=method), np.pi / 2, 1e-12)


def integrators(variable, light_shift_hz):
    """Run both servos from zero on matrix exponentials, wired as for no light shift."""
    protocol, unknowns = hc.protocols.auto_balanced(**PAPER, variable=variable), np.zeros(2)

    def population(sequence):
        first, dark, last = sequence
        stepped = hc.Pulse(last.duration, last.area, unknowns[1] * (variable == "phase"))
        residual = light_shift_hz - unknowns[1] * (variable == "frequency")
        u = unitary([first, dark, stepped], detuning_hz=unknowns[0], light_shift_hz=residual)
        return abs(u[0, 0]) ** 2

    for _ in range(250):
        p = [shot.weight * population(shot.sequence) for shot in protocol.shots]
        unknowns += [0.06 * (p[0] + p[1]), 0.2 * (p[2] + p[3])]
    return unknowns


@pytest.mark.parametrize("light_shift_hz", [1.2, 2, -1.2])
@pytest.mark.parametrize("variable", ["frequency", "phase"])
def test_a_balanced_lock_is_where_integrators_settle(variable, light_shift_hz):
    protocol = hc.protocols.auto_balanced(**PAPER, variable=variable)
    lock = hc.lock_point(protocol, light_shift_hz=light_shift_hz)
    step = lock.phase_step if variable == "phase" else lock.frequency_step_hz
    close([lock.shift_hz, step], integrators(variable, light_shift_hz), 1e-6)
    if variable == "frequency":
        close([step, lock.slope_per_hz], [light_shift_hz, -2 * np.pi * (T + 2 / OMEGA)], 1e-7)


def test_a_balanced_servo_that_drifts_off_the_line_has_no_lock():
    """Beyond √3·Ω the phase shift has passed π, so the integrator moves away from the line."""
    with pytest.warns(hc.NoFringeWarning):
        assert np.isnan(hc.clock_shift(named("auto_balanced_frequency"), light_shift_hz=3))


def test_a_reversed_slope_is_flagged():
    """Ramsey's Φ passes π/2 near 1.1 Hz. A fringe that α turns over can be wired for."""
    with pytest.warns(hc.ModelWarning, match="At 1 of 2 points.*slope opposite"):
        lock = hc.lock_point(RAMSEY, light_shift_hz=[0.9, 1.5])
    assert np.sign(lock.slope_per_hz).tolist() == [-1, 1]
    with pytest.warns(hc.ModelWarning, match="slope opposite"):
        hc.stability.sensitivity(RAMSEY, light_shift_hz=1.5)
    flipped = hc.parse("90±90 T 270", **PAPER)
    slopes = hc.lock_point(flipped, light_shift_hz=0.01, area_scale=[1, 1.5]).slope_per_hz
    assert slopes.prod() < 0


def test_cross_check_reports_every_quantity():
    check = hc.cross_check(HR5, light_shift_hz=0.2)
    quantities = ["propagator", "probability", "error signal", "phase shift", "clock shift"]
    assert [row.quantity for row in check.rows] == quantities
    assert (check.passed, check.method) == (True, "erg")
    close(check["clock shift"].mesolve, 7.062779327554429e-05, 1e-12)
    assert "70.6277933 µHz" in str(check)
    assert hc.cross_check(HR5, area_scale=2).passed  # undefined on both paths


@pytest.mark.parametrize("noise", [1e-4, 1e-2])
def test_cross_check_allows_the_tolerance_on_any_average(noise):
    check = hc.cross_check(
        RAMSEY, imperfections=hc.imperfections.IntensityNoise(noise), tolerance=1e-5
    )
    assert (check.passed, check["probability"].tolerance) == (True, 1e-5)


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
