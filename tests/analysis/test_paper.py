"""The paper's explicit formulas, its series, and the places where it is slightly wrong."""

import numpy as np
import pytest
import qutip
from helpers import (
    HR3,
    HR5,
    OMEGA,
    PAPER,
    RAMSEY,
    SX,
    SY,
    SZ,
    TAU,
    T,
    close,
    conditions,
    floats,
    named,
    precise_series,
    pulses,
    unitary,
)
from hypothesis import given
from hypothesis import strategies as st

import qutip_hyperclock as hc

SIGMA = np.array([SX.full(), SY.full(), SZ.full()])
POINT = {"detuning_hz": 0.13, "light_shift_hz": 0.4, "area_scale": 0.9}
arms = st.lists(pulses, max_size=5)
axes = st.tuples(floats(-1, 1), floats(-1, 1), floats(0.1, 1))


def dot_sigma(vector):
    return np.tensordot(vector, SIGMA, 1)


@given(arms, arms, axes, conditions)
def test_decomposition_rebuilds_the_propagator(before, after, axis, conditions):
    parts = hc.decompose(hc.PulseSequence([*before, hc.Dark(0.7), *after]), axis, **conditions)
    m = qutip.Qobj(dot_sigma(np.array(axis) / np.linalg.norm(axis)))
    free = (1j * np.pi * conditions["detuning_hz"] * 0.7 * m).expm().full()
    p, q = unitary(before, **conditions), unitary(after, **conditions)
    close(parts.propagator, q @ free @ p, 1e-13)
    assert np.abs([parts.phase_plus, parts.phase_minus]).max() <= np.pi / 2
    for arm, expected in ((parts.before, p), (parts.after, q)):
        close([arm.a, arm.b], expected[0], 1e-13)
        close(qutip.Qobj(1j * arm.angle * dot_sigma(arm.axis)).expm().full(), expected, 1e-13)


def gibbs(pulse):
    """Eq. 17: n tan θ of one pulse."""
    rabi = POINT["area_scale"] * pulse.area / pulse.duration
    detuning = 2 * np.pi * (POINT["detuning_hz"] - POINT["light_shift_hz"])
    n = np.array([rabi * np.cos(pulse.phase), rabi * np.sin(pulse.phase), detuning])
    return n / np.linalg.norm(n) * np.tan(np.linalg.norm(n) * pulse.duration / 2)


def eq13(first, second, sign):
    return (first + second + sign * np.cross(first, second)) / (1 - first @ second)


def eq19_or_20(a, b, sign):
    """The components as printed, with sign +1 for Eq. 19 and -1 for Eq. 20."""
    (ax, ay, az), (bx, by, bz) = a, b
    twist = np.array([az * by - ay * bz, ax * bz - az * bx, ay * bx - ax * by])
    return (a + b + sign * twist) / (1 - (ax * bx + ay * by + az * bz))


def random_pulses(rng, count):
    return [hc.Pulse(0.1, rng.uniform(0.2, 0.6), rng.uniform(-3, 3)) for _ in range(count)]


@pytest.mark.parametrize("count", [1, 2, 4])
def test_recursion_of_eqs_13_to_20_and_appendix_b(count):
    rng = np.random.default_rng(count)
    left, right = random_pulses(rng, count), random_pulses(rng, count)
    # The paper counts 1', 2', ... backwards in time from the dark time.
    sequence = hc.PulseSequence([*left[::-1], hc.Dark(T), *right])
    parts = hc.decompose(sequence, **POINT)
    for arm, listed, sign in ((parts.before, left, -1), (parts.after, right, 1)):
        running, nested = gibbs(listed[0]), gibbs(listed[-1])
        for forwards, backwards in zip(listed[1:], listed[-2::-1], strict=True):
            running = eq13(running, gibbs(forwards), sign)
            nested = eq19_or_20(gibbs(backwards), nested, -sign)
        close(arm.gibbs, running, 1e-13)
        close(arm.gibbs, nested, 1e-13)
    (px, py, pz), (qx, qy, qz) = parts.before.gibbs, parts.after.gibbs
    plus, minus = (pz + qz) / (1 - pz * qz), (py * qx - px * qy) / (px * qx + py * qy)  # Eq. 15
    close([parts.phase_plus[0, 0], parts.phase_minus[0, 0]], np.arctan([plus, minus]), 1e-13)
    recast = np.arctan((plus - minus) / (1 + plus * minus))  # Eq. 16
    close(hc.phase_shift(sequence, **POINT), recast, 1e-13)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sign", [1, -1])
def test_eqs_7_to_11_on_a_random_axis(seed, sign):
    rng = np.random.default_rng(seed)
    (first, last), m = random_pulses(rng, 2), rng.normal(size=3)
    m /= np.linalg.norm(m)
    p, q, one = gibbs(first), gibbs(last), np.eye(2)
    cross = np.cross(p, q)
    numerator = dot_sigma(p + q + cross) + sign * (p + q - cross) @ m * one
    bullet = (one - sign * dot_sigma(m)) * (p @ q) + sign * dot_sigma((m @ p) * q + (m @ q) * p)
    denominator = one + sign * dot_sigma(m + np.cross(p - q, m)) - bullet
    parts = hc.decompose(hc.PulseSequence([first, hc.Dark(T), last]), m, **POINT)
    envelope = parts.envelope_plus if sign > 0 else parts.envelope_minus
    phase = parts.phase_plus if sign > 0 else parts.phase_minus
    cosines = 1 / np.sqrt((1 + p @ p) * (1 + q @ q))
    close(envelope * np.exp(1j * phase), cosines * (denominator + 1j * numerator) / 2, 1e-14)
    tangent = (np.diag(numerator) / np.diag(denominator)).real
    close(np.tan(np.diag(phase)), tangent, rtol=1e-11)
    eq7 = cosines * np.diag(denominator).real * np.sqrt(1 + tangent**2) / 2
    close(np.diag(envelope), eq7, 1e-13)
    # Appendix A prints the eg element of the cross product with the opposite sign.
    printed = (q[1] * p[2] - q[2] * p[1]) + 1j * (q[2] * p[0] - q[0] * p[2])
    close(numerator[1, 0] - dot_sigma(p + q)[1, 0], -printed, 1e-15)


def test_decompose_broadcasts_and_gives_the_amplitude():
    scales = np.array([0.5, 1, 4 / 3, 8 / 3])
    parts = hc.decompose(HR3, area_scale=scales)
    assert parts.after.axis.shape == (4, 3)
    expected = np.sin(np.pi / 2 * scales) ** 2  # 0.75 at the special areas, a loss of 25%
    close(4 * np.abs(parts.envelope_plus * parts.envelope_minus)[:, 0, 0], expected, 1e-14)
    close(hc.fringe_amplitude(HR3, area_scale=scales), expected, 1e-14)


def test_eq_18_needs_an_arctangent():
    printed = gibbs(RAMSEY.sequence.segments[0])[2]
    close(hc.phase_shift(RAMSEY, **POINT), 2 * np.arctan(printed), 1e-14)
    assert abs(hc.phase_shift(RAMSEY, **POINT) - 2 * printed) > 1e-3


@pytest.mark.parametrize(
    ("name", "shift"), [("hr3", 0.0010038380300293366), ("hr5", 7.062779327554429e-05)]
)
def test_mirror_forms(name, shift):
    mirror = named(f"{name}_mirror")
    assert mirror.sequence == named(name).sequence.reversed()
    close(hc.clock_shift(mirror, light_shift_hz=0.2), shift, 1e-14)


def test_fig_6():
    assert str(named("four_pulse_a")) == "90±90 90 T 270"
    assert str(named("four_pulse_b")) == "90±90 90 T 180_180 90"


PASCAL = hc.parse("90±90 T 540_180 1350 1800_180 1350 540_180 90", **PAPER)


@pytest.mark.parametrize(
    ("protocol", "scale", "order", "coefficient"),
    [
        (RAMSEY, 1, 1, -2),
        (HR3, 1, 3, -4),
        (HR5, 1, 5, -4 * np.pi),
        (HR3, 4 / 3, 5, 6 * np.pi),
        (HR3, 8 / 3, 5, 12 * np.pi),
        (HR5, 3, 5, -12 * np.pi),
    ],
)
def test_known_leading_terms(protocol, scale, order, coefficient):
    close(hc.phase_series(protocol, order, scale), [0] * order + [coefficient], 1e-11)
    leading = hc.suppression(protocol, scale)
    assert leading.order == order
    close(leading.coefficient, coefficient, rtol=1e-12)


def test_cubic_terms_that_the_paper_does_not_expect():
    assert hc.suppression(PASCAL).order == 3
    leading = hc.suppression(HR5, 1.05)
    assert leading.order == 3
    close(leading.coefficient, -1.14699, 5e-6)


@pytest.mark.parametrize(
    ("protocol", "scale"),
    [
        (HR5, 1),
        (HR5, 3),
        (HR3, 1.9),
        (PASCAL, 1),
        (named("hr11"), 1),
        (hc.parse("70_20 130_-50 T 200_110 80", **PAPER), 0.9),
    ],
)
def test_series_to_order_15(protocol, scale):
    expected = precise_series(protocol.sequence, 15, scale)
    present = np.abs(expected) > 1e-6
    series = hc.phase_series(protocol, 15, scale)
    close(series[present], expected[present], rtol=1e-9)
    close(series[~present], 0, 1e-13 * np.abs(expected).max())


def test_series_refuses_what_it_cannot_define():
    with pytest.raises(ValueError, match="no fringe at area_scale=2.0"):
        hc.phase_series(HR3, 3, 2)
    with pytest.raises(ValueError, match="one Rabi frequency"):
        hc.phase_series(RAMSEY.sequence + hc.Pulse(TAU, 1), 3)


def test_special_areas():
    found = hc.special_areas(HR3)
    close([s.area_scale for s in found], [4 / 3, 8 / 3], 1e-10)
    close([s.amplitude for s in found], 0.75, 1e-9)
    assert [s.order for s in found] == [5, 5]
    found = hc.special_areas(HR5)
    close([s.area_scale for s in found if s.amplitude > 0.999], [1, 3], 1e-10)
    for special in found:
        close(precise_series(HR5.sequence, 3, special.area_scale), 0, 1e-7)
    assert hc.special_areas(RAMSEY) == []
    (multiple,) = hc.special_areas(named("hr11"), 0.9, 1.1)
    close([multiple.area_scale, multiple.order], [1, 11], 1e-8)


def test_maps_hold_the_quoted_shifts():
    grid = {"light_shift_hz": [0.2, 0.22], "area_scale": [1, 4 / 3, 8 / 3]}
    estimate = hc.shift_map(HR3, kind="estimate", **grid)
    expected = [[1.019e-3, 1.342e-3], [-2.699e-5, -4.347e-5], [-1.664e-6, -2.672e-6]]
    close(estimate.shift_hz, expected, rtol=5e-4)
    close(hc.shift_map(HR3, **grid).shift_hz[1, 1], -4.3508690152628905e-05, 1e-14)
    with pytest.raises(ValueError, match="does not apply to protocol='ghr45'"):
        hc.shift_map(named("ghr45"), kind="estimate", **grid)


def test_estimate_misses_ramseys_lock_point_by_the_pulses_length():
    estimate = hc.shift_map(RAMSEY, kind="estimate", light_shift_hz=1e-4).shift_hz.item()
    close(estimate / hc.clock_shift(RAMSEY, light_shift_hz=1e-4), 1 + 2 / (OMEGA * T), 1e-8)


@pytest.mark.parametrize("name", ["mhr", "ghr45", "auto_balanced", "synthetic_hr3", "combined"])
def test_the_phase_shift_of_a_protocol_that_locks_otherwise(name):
    for function in (hc.suppression, hc.phase_shift, lambda p: hc.phase_series(p, 3)[3]):
        with pytest.warns(hc.ModelWarning, match=f"'{name}'.*Use clock_shift"):
            doubted = function(named(name))
        assert doubted == function(named(name).sequence)


def test_no_third_array_runs_along_an_axis_of_a_map():
    grid = {"light_shift_hz": [0.1, 0.2], "area_scale": [1, 1.1]}
    with pytest.raises((TypeError, ValueError), match="t2"):
        hc.shift_map(HR3, decoherence=hc.Decoherence(t2=[1, 2]), **grid)
