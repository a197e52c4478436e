"""The same physics, written in two ways, must give the same lock point."""

import warnings

import numpy as np
import pytest
import qutip
from helpers import close, far_line, ion, rewritten, with_step

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im
from qutip_hyperclock.protocols.catalogue import CATALOGUE

TIMING = {"tau": 0.03, "dark_time": 0.36}
G, E, FAR = (qutip.basis(3, k) for k in range(3))


def test_a_servo_is_wired_for_resonant_pulses():
    interleaved = ion("interleaved_hr3")
    for protocol, keywords in (
        (interleaved, {"system": far_line(10), "light_shift_hz": -9.5}),
        (with_step(interleaved, 80), {"light_shift_hz": 80.5}),
        (hc.protocols.interleaved(with_step(ion("hr3"), 80)), {"light_shift_hz": 80.5}),
    ):
        lock = hc.lock_point(protocol, **keywords)
        close(lock.shift_hz, 0, 1e-7)
        close(lock.frequency_step_hz, 0.5, 1e-6)


def test_the_balancing_step_is_ramseys_phase_shift():
    lock = hc.lock_point(with_step(ion("auto_balanced"), 80), light_shift_hz=80.5)
    x = 0.5 * 4 * 0.03  # Δ/Ω
    root = np.hypot(1, x)
    close(lock.phase_step, 2 * np.arctan(x / root * np.tan(np.pi / 4 * root)), 1e-9)


def test_a_slope_is_reversed_by_the_residual_shift_alone():
    for protocol, step in ((ion("hr3"), 0), (with_step(ion("hr3"), 80), 80)):
        close(hc.clock_shift(protocol, light_shift_hz=step), 0, 1e-12)
    for protocol, shift in ((ion("ramsey"), 12), (with_step(ion("ramsey"), -12), 0)):
        with pytest.warns(hc.ModelWarning, match="slope opposite"):
            hc.clock_shift(protocol, light_shift_hz=shift)
    clock = hc.stability.Clock(frequency_hz=642e12, light_shift_hz=80.5, **TIMING)
    assert not hc.stability.compare(clock, [with_step(ion("hr3"), 80)]).rows[0].slope_reverses


WHOLE = hc.parse("90 90 T 270±90", **TIMING)


def parted(protocol, gap=0):
    return rewritten(protocol, lambda k, s: [s, hc.Dark(gap)] if k == 0 else [s])


@pytest.mark.parametrize("keywords", [{}, {"method": "bloch"}, {"system": hc.System(3)}])
@pytest.mark.parametrize("function", [hc.clock_shift, hc.phase_shift, hc.fringe_amplitude])
def test_a_dark_segment_of_no_length_is_no_dark_time(function, keywords):
    keywords = keywords | {"light_shift_hz": 0.5, "imperfections": im.RabiImbalance(0.05)}
    close(function(parted(WHOLE), **keywords), function(WHOLE, **keywords), 1e-13)


def test_nor_is_it_one_for_series_formulas_or_arms():
    two = parted(WHOLE)
    assert str(two) == "90 0T 90 T 270±90"
    close(hc.phase_series(two, 3, 0.7), hc.phase_series(WHOLE, 3, 0.7), 1e-13)
    assert hc.symbolic.phase_series(two, 1, 0.5) == hc.symbolic.phase_series(WHOLE, 1, 0.5)
    close(hc.decompose(two).before.angle, np.pi / 2, 1e-15)
    close(abs(hc.decompose(two, system=hc.System(3)).before.matrix[1, 0]), 1, 1e-14)
    assert "phase shift" in str(hc.cross_check(two, area_scale=0.7))


def test_a_gap_that_closes_within_a_scan():
    fault, areas = im.RabiImbalance(0.2), np.radians([90 + 90 + 0.8 * 270, 90 + 0.8 * 360])
    found = hc.probability(parted(WHOLE, [0, 1e-3]), imperfections=fault)
    close(found, np.sin(areas / 2) ** 2, 1e-14)


def test_a_dark_time_that_shrinks_to_zero_still_parts_the_arms():
    ramsey = hc.protocols.ramsey(tau=0.03, dark_time=0)
    close(
        hc.probability(ramsey, imperfections=im.RabiImbalance(0.2)),
        np.sin(0.45 * np.pi) ** 2,
        1e-14,
    )


def test_a_pulse_of_no_length_is_no_arm():
    late = hc.Pulse(0, 0) + hc.Dark(0.1) + ion("ramsey").sequence
    close(
        hc.probability(late, imperfections=im.RabiImbalance(0.2)), np.sin(0.45 * np.pi) ** 2, 1e-14
    )


LOCKING = [name for name, entry in CATALOGUE.items() if entry.compared and name != "rabi"]


def random_features(rng):
    features = [
        im.IntensityNoise(rng.uniform(0.002, 0.01)),
        im.RabiImbalance(rng.uniform(-0.003, 0.003)),
        im.ThermalMotion(0.05, rng.uniform(0, 0.5), rng.choice([0, 0.5]), trap_frequency_hz=1e4),
        im.DetuningSpread(rng.uniform(0.02, 0.1)),
        im.PhaseStepError(rng.uniform(-1e-3, 1e-3)),
        im.DetectionError(0.02, 0.05),
        im.PreparationError(0.03, 0.01),
    ]
    chosen = [features[k] for k in rng.choice(len(features), 2, replace=False)]
    damping = [None, hc.Decoherence(t2=3), hc.Decoherence(t1=4)][rng.integers(3)]
    return {"imperfections": chosen, "decoherence": damping}


def other_ways(protocol, full, residual):
    """Yield the protocol and keywords of other ways to write one light shift, and their error.

    A far level's shift differs from its second-order value by the share full/1 GHz.
    """
    plain = {"light_shift_hz": residual, "full_light_shift_hz": full}
    stepped = with_step(protocol, full)
    yield stepped, plain | {"light_shift_hz": residual + full}, 1e-9
    yield parted(protocol), plain, 1e-9
    halves = rewritten(
        protocol, lambda _, s: [hc.Dark(s.duration / 2)] * 2 if isinstance(s, hc.Dark) else [s]
    )
    yield halves, plain, 1e-9
    coupling = -2 * np.pi * np.sqrt(full * 1e9) * (G * FAR.dag() + FAR * G.dag())
    own = hc.System(
        3,
        hamiltonian=-2 * np.pi * 1e9 * FAR.proj(),
        light_hamiltonian=coupling,
        belongs_with={2: "e"},
    )
    yield protocol, {"system": far_line(full), "light_shift_hz": residual - full}, 1e-6
    yield stepped, {"system": own, "light_shift_hz": residual}, 1e-6


@pytest.mark.parametrize("seed", range(len(LOCKING)))
def test_random_combinations(seed):
    rng = np.random.default_rng(seed)
    protocol, features = ion(LOCKING[seed]), random_features(rng)
    full, residual = rng.uniform(5, 30), rng.uniform(-0.5, 0.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PhaseStepError acts on phases as they are written")
        expected = hc.lock_point(
            protocol, light_shift_hz=residual, full_light_shift_hz=full, **features
        )
        for written, keywords, error in other_ways(protocol, full, residual):
            found = hc.lock_point(written, **keywords, **features)
            close(found.shift_hz, expected.shift_hz, error)
            close(found.slope_per_hz, expected.slope_per_hz, rtol=1e-5)
            close(found.phase_step or 0, expected.phase_step or 0, 10 * error)
            close(found.frequency_step_hz or 0, expected.frequency_step_hz or 0, 10 * error)
