"""Scans of protocols and imperfections, and numbers that are set by name."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import DECAY, ENGINES, HR3, PAPER, RAMSEY, TAU, T, close, floats, named
from hypothesis import given, settings
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.protocols.catalogue import CATALOGUE, by_name

LOCKING = [
    name
    for name, entry in CATALOGUE.items()
    if "no lock point" not in entry.summary and "borde" not in name
]
SCAN = hc.protocols.hr3(tau=TAU, dark_time=[1, 2, 3])


def lists(low, high, size):
    return st.lists(floats(low, high), min_size=size, max_size=size).map(np.array)


@pytest.mark.parametrize("method", ENGINES)
def test_a_rabi_flop_from_time_zero(method):
    times = np.linspace(0, 1, 7)
    flop = hc.PulseSequence([hc.Pulse(times, 9 * times)])
    omega = np.hypot(9, 2 * np.pi * 0.5)
    p = hc.probability(flop, detuning_hz=0.5, method=method)
    close(p, (9 / omega * np.sin(omega * times / 2)) ** 2, 1e-12)
    shaped = [im.PulseShape("hann"), im.RiseTime(0.01)]
    close(hc.probability(flop, imperfections=shaped, method=method), np.sin(4.5 * times) ** 2, 1e-9)


@pytest.mark.parametrize("name", LOCKING)
@settings(max_examples=2)
@given(lists(0.01, 0.2, 2), lists(0.5, 3, 3), lists(-0.3, 0.3, 3), st.sampled_from([None, DECAY]))
def test_a_scanned_protocol_equals_the_loop_over_its_members(name, taus, times, shifts, damping):
    scan = by_name(name, taus[:, None], times, t2=3)
    found = hc.lock_point(scan, light_shift_hz=shifts, decoherence=damping)
    for i, j in np.ndindex(2, 3):
        member = by_name(name, taus[i], times[j], t2=3)
        assert scan[i, j % scan.shape[1]] == member
        alone = hc.lock_point(member, light_shift_hz=shifts[j], decoherence=damping)
        close(found.shift_hz[i, j], alone.shift_hz, 1e-13)
        close(found.slope_per_hz[i, j], alone.slope_per_hz, rtol=1e-9)


@pytest.mark.parametrize("method", ENGINES)
@settings(max_examples=5)
@given(st.data())
def test_every_number_of_a_segment_broadcasts(method, data):
    def number(low, high):
        return data.draw(
            floats(low, high) | lists(low, high, 2) | lists(low, high, 2).map(np.vstack)
        )

    def pulse():
        return hc.Pulse(number(0.05, 0.5), number(0.5, 2.5), number(-3, 3), offset_hz=number(-1, 1))

    sequence = hc.PulseSequence(
        [pulse(), hc.Dark(np.round(number(0, 1), 3), offset_hz=number(-1, 1)), pulse()]
    )
    weight = np.broadcast_to(number(-1, 1), (2, 2))
    scan = hc.Protocol([hc.Shot(sequence, weight), hc.Shot(sequence.reversed(), 1)], sequence)
    keywords = {"detuning_hz": 0.1, "method": method}
    for function in (hc.probability, hc.error_signal, hc.fringe_amplitude):
        members = [[function(member, **keywords) for member in row] for row in scan]
        close(function(scan, **keywords), members, 1e-12)
    close(hc.decompose(scan).propagator[1, 0], hc.propagator(scan[1, 0]).full(), 1e-11)


FAULTS = [
    im.RiseTime(0.01, edges="light"),
    im.RiseTime(0.01, edges="pulse"),
    im.PhaseTransient(0.02, 0.2, -0.1, edges="light"),
    im.PhaseStepError(0.01, 0.02),
    im.RabiImbalance(0.05),
    im.IntensityNoise(0.01),
    im.DetuningSpread(0.01),
    im.ThermalMotion(0.1, 0.3),
    im.ThermalMotion(0.1, 0.3, 0.2),
    im.PreparationError(0.02, 0.1),
    im.DetectionError(0.01, 0.03),
]


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("item", FAULTS, ids=lambda item: type(item).__name__)
def test_every_number_of_an_imperfection_broadcasts(item, method):
    model = hc.Model(HR3, {"imperfections": item, "full_light_shift_hz": 2, "method": method})
    factors = np.array([1.5, 0.5, 0])[: 2 if method == "mesolve" else 3]
    values = {
        name: value * (factors + ("time_constant" in name))
        for name, value in model.parameters.items()
        if "." in name
    } | {"tau": np.array([0.2, 0.1, 0.05])[: len(factors)], "dark_time": 2 * factors}

    def signal(numbers):
        changed = model.with_parameters(numbers)
        return hc.error_signal(changed.protocol, detuning_hz=0.02, **changed.conditions)

    loop = [signal({name: v[k] for name, v in values.items()}) for k in range(len(factors))]
    close(signal(values), loop, 2e-9)


def test_scans_past_one_block_and_with_no_points():
    times = np.linspace(0, 3, 20_001)
    scan = hc.protocols.ramsey(tau=1e-13, dark_time=times[:, None])
    close(
        hc.probability(scan, detuning_hz=[0.3, 1]),
        np.cos(np.pi * np.outer(times, [0.3, 1])) ** 2,
        1e-11,
    )
    empty = hc.protocols.hr3(tau=TAU, dark_time=[])
    assert hc.clock_shift(empty, imperfections=im.IntensityNoise(0.01)).shape == (0,)


def test_other_arguments_of_the_catalogue_and_other_functions():
    steps = hc.protocols.ghr(**PAPER, step=[np.pi / 4, 3 * np.pi / 4])
    assert list(steps) == [named("ghr45"), named("ghr135")]
    assert hc.probability(steps).shape == (2,)
    tuned = hc.protocols.combined(**PAPER, t2=[3, 6], short_dark_time=[[0.1], [0.5]])
    shifts = hc.clock_shift(tuned, light_shift_hz=0.2, decoherence=DECAY)
    assert (np.abs(shifts) < 1e-14).tolist() == [[True, False]] * 2
    close(hc.phase_series(SCAN, 3, [[1], [4 / 3]])[3], [[-4] * 3, [0] * 3], 1e-12)
    clock = hc.stability.Clock(frequency_hz=1e15, **PAPER)
    noise = hc.stability.instability(hc.protocols.ramsey(tau=1e-9, dark_time=[1, 4]), clock)
    close(noise.total, 1e-15 / (2 * np.pi * np.sqrt([1, 4])), rtol=1e-8)


def test_a_scan_is_a_value():
    times = np.array([1.0, 2, 3])
    scan = hc.protocols.hr3(tau=TAU, dark_time=times)
    times[0] = 9
    assert (scan, hash(scan), scan.shape) == (SCAN, hash(SCAN), (3,))
    assert pickle.loads(pickle.dumps(scan)).rebuild(tau=1)[1] == HR3.rebuild(tau=1)
    assert (scan[1], scan[1:].shape, scan.sequence.member(-2)) == (HR3, (2,), HR3.sequence)
    assert str(scan) == str(HR3)
    assert "a scan of shape (3,)" in repr(scan)
    assert "1 s to 3 s (3)" in scan._repr_html_()


CLOCK = hc.stability.Clock(frequency_hz=1e15, **PAPER)
NEED_ONE = [
    *(hc.evolve, hc.propagator, hc.hamiltonian, hc.cross_check, hc.suppression, hc.special_areas),
    *(hc.shift_map, hc.plot.timeline, hc.plot.fringe, hc.plot.error_signal, hc.plot.shift),
    *(hc.plot.bloch, hc.plot.animate_bloch, hc.stability.sensitivity),
    lambda scan: hc.save_protocol(scan, "scan.json"),
    lambda scan: hc.save_timing_table(scan, "scan.csv"),
    lambda scan: hc.stability.simulate(scan, CLOCK),
    lambda scan: hc.stability.compare(CLOCK, [scan]),
    lambda scan: replace(CLOCK, protocols=[scan]),
]


@pytest.mark.parametrize("function", NEED_ONE)
def test_a_function_that_needs_one_member_says_how(function):
    with pytest.raises(ValueError, match=r"scan of shape \(3,\).*as in protocol\[0\]"):
        function(SCAN)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hc.evolve(SCAN.sequence), r"sequence.member\(0\)"),
        (lambda: hc.evolve(HR3, imperfections=im.RabiImbalance([0, 0.1])), "RabiImbalance.*single"),
        (lambda: HR3[0], "not a scan"),
        (lambda: hc.clock_shift(SCAN, area_scale=[1, 2]), r"area_scale \(2,\), protocol \(3,\)"),
        (lambda: hc.Pulse([1, 2], [1, 2, 3]), r"duration \(2,\), area \(3,\)"),
        (lambda: hc.protocols.mhr(tau=[1, 2], dark_time=[1, 2, 3]), r"tau \(2,\), dark_time"),
        (lambda: hc.Dark([1, -1]), "duration holds -1.0 s"),
        (lambda: hc.Pulse([0, 1], 1), "cannot hold area=1.0"),
        (lambda: replace(HR3, shots=HR3.shots[::-1]).rebuild(tau=1), "no tau to set"),
        (lambda: hc.Model(HR3).with_parameters({"darktime": 1}), "Did you mean 'dark_time'"),
        (lambda: hc.Model(HR3).with_parameters({"t2": -1}), "t2=-1.0"),
        (lambda: hc.shift_map(HR3, over={"tau": [1], "t1": [1]}, area_scale=[1, 2]), "area_scale="),
        (lambda: hc.shift_map(HR3, over={"area_scale": [1, 3]}, area_scale=[1, 2]), "two lists"),
        (lambda: hc.shift_map(HR3, over=["tau"]), "over=.*dictionary"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_catalogue_can_be_rebuilt(name):
    rebuilt = replace(named(name, t2=3), name="mine").rebuild(tau=0.03, dark_time=0.36)
    assert (rebuilt, rebuilt.name) == (by_name(name, 0.03, 0.36, t2=3), "mine")


def test_the_notation_can_be_rebuilt():
    text = "90±90 T/4 180_90 0.7T 90"
    rebuilt = hc.parse(text, **PAPER).rebuild(dark_time=[1, 10])
    close(rebuilt.sequence.dark_times, [[0.25, 2.5], [0.7, 7]], 1e-15)
    assert rebuilt[1].rebuild(tau=1) == hc.parse(text, tau=1, dark_time=10)


def test_every_number_has_one_name():
    faults = [im.ThermalMotion(0.1, 1), im.IntensityNoise(0.01), im.ThermalMotion(0.2)]
    conditions = {"decoherence": hc.Decoherence(t1=5), "imperfections": faults}
    model = hc.Model(hc.protocols.combined(**PAPER, t2=3), conditions)
    changed = model.with_parameters({"t1": 4, "assumed_t2": 8, "thermal_motion_2.heating_rate": 7})
    assert {k: v for k, v in changed.parameters.items() if v != model.parameters[k]} == {
        "assumed_t2": 8,
        "t1": 4,
        "t2": 8,
        "thermal_motion_2.heating_rate": 7,
    }
    assert changed.protocol == hc.protocols.combined(**PAPER, t2=8)
    assert changed.conditions["imperfections"] == (*faults[:2], im.ThermalMotion(0.2, 0, 7))
    assert (model.parameters["dark_time"], conditions["imperfections"]) == (T, faults)
    assert model.with_parameters(model.parameters).parameters == model.parameters
    assert "intensity_noise.sigma" in repr(model)


def test_maps_and_plots_over_any_names():
    result = hc.shift_map(HR3, over={"dark_time": [1, 2, 3], "t2": [3, np.inf]}, light_shift_hz=0.2)
    close(result.shift_hz[:, 1], [0.002886685910742193, 0.0010038380300293366], 1e-14)
    assert "columns, dark_time: 1 s to 3 s" in repr(result)
    result = hc.shift_map(HR3, over={"tau": [0.1, TAU]}, light_shift_hz=[0, 0.1, 0.2])
    close(result.shift_hz[2, 1], 0.0010038380300293366, 1e-14)
    ax = hc.plot.shift_map(result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("π/2 pulse duration τ (ms)", "Light shift (mHz)")
    ax = hc.plot.shift([RAMSEY, named("rabi")], over={"dark_time": [1, 2]}, light_shift_hz=0.2)
    close([line.get_ydata()[1] for line in ax.lines], [0.021311112977207072, 0.2], 1e-14)
    assert ax.get_xlabel() == "Dark time (s)"


def test_a_combination_of_a_protocol_with_no_record_takes_its_timing_from_the_pulses():
    bare = hc.Protocol(HR3.shots, HR3.sequence)
    interleaved = hc.protocols.interleaved(hc.protocols.synthetic(bare))
    close(interleaved.shots[-1].sequence.duration, 2 * TAU, 1e-15)


@pytest.mark.parametrize("wrap", [hc.protocols.synthetic, hc.protocols.interleaved])
@pytest.mark.parametrize(
    "inner", [hc.Protocol(HR3.shots, HR3.sequence), replace(RAMSEY, shots=HR3.shots)]
)
def test_what_is_built_on_a_protocol_with_no_timing_keeps_its_own_as_that_does(wrap, inner):
    protocol = wrap(inner)
    clock = hc.stability.Clock(
        frequency_hz=4e14, **PAPER, protocols=[protocol], uncertainties={"tau": 1e-3}
    )
    assert clock.retimed(tau=2 * TAU).protocols == (protocol,)
    with pytest.warns(hc.ModelWarning, match="tau is not on record"):
        hc.stability.budget(protocol, replace(clock, atoms=10**6))
