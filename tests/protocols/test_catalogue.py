import numpy as np
import pytest
from helpers import DECAY, HR3, OMEGA, PAPER, RAMSEY, T, close, named, signal, unitary
from scipy.optimize import fsolve

import qutip_hyperclock as hc
from qutip_hyperclock.protocols.catalogue import CATALOGUE

OFF = {"light_shift_hz": np.array([-0.3, 0.1, 0.25]), "area_scale": np.array([[0.9], [1.07]])}
DEPHASING = hc.Decoherence(t2=3)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_protocol_passes_the_cross_check(name):
    check = hc.cross_check(named(name), detuning_hz=0.02, light_shift_hz=0.2, decoherence=DECAY)
    assert (check.method, check.passed) == ("bloch", True)
    assert np.isfinite(check["clock shift"].fast) or "no lock point" in CATALOGUE[name].summary


@pytest.mark.parametrize(
    ("name", "survives", "fails"),
    [
        ("mhr", None, DEPHASING),
        ("ghr45", None, DEPHASING),
        ("ghr135", None, DEPHASING),
        ("ghr_pair", DEPHASING, DECAY),
        ("universal", DECAY, None),
        ("universal_reversed", DECAY, None),
        ("auto_balanced", DECAY, None),
        ("auto_balanced_frequency", DECAY, None),
        ("combined", DECAY, hc.Decoherence(t2=6)),
    ],
)
def test_which_protocols_lock_at_zero(name, survives, fails):
    close(hc.clock_shift(named(name, t2=3), decoherence=survives, **OFF), 0, 1e-14)
    if fails:
        assert np.abs(hc.clock_shift(named(name, t2=3), decoherence=fails, **OFF)).min() > 1e-6


def test_rabi_probes_the_half_maxima_and_follows_the_light_shift():
    rabi = named("rabi")
    close([abs(unitary(shot.sequence)[0, 0]) ** 2 for shot in rabi.shots], 0.5, 1e-14)
    close(hc.clock_shift(rabi, light_shift_hz=0.2), 0.2, 1e-14)


def test_auto_balanced_reports_its_second_variable():
    by_phase = hc.lock_point(named("auto_balanced"), light_shift_hz=0.2)
    close(by_phase.phase_step, 0.2996777949072961, 1e-13)  # minus Ramsey's Φ
    by_frequency = hc.lock_point(named("auto_balanced_frequency"), light_shift_hz=[0.2, -0.4])
    close(by_frequency.frequency_step_hz, [0.2, -0.4], 1e-13)
    assert by_phase.frequency_step_hz is by_frequency.phase_step is None


@pytest.mark.parametrize("name", ["ramsey", "hr3", "mhr", "synthetic_hr3", "auto_balanced"])
def test_interleaved_rabi_shots_find_the_light_shift(name):
    lock = hc.lock_point(named(f"interleaved_{name}"), decoherence=DEPHASING, **OFF)
    if name != "mhr":  # it has a shift of its own under dephasing
        close(lock.shift_hz, 0, 1e-13)
    close(
        lock.frequency_step_hz + lock.shift_hz,
        np.broadcast_to(OFF["light_shift_hz"], (2, 3)),
        1e-12,
    )


def test_interleaving_leaves_the_protocols_own_shift_at_the_rabi_resonance():
    """A phase error moves HR3. The Rabi line follows the clock, so the pulses stay on resonance."""
    lock = hc.lock_point(
        hc.protocols.interleaved(hc.parse("90±90 T 180_190 90_10", **PAPER)), light_shift_hz=0.3
    )
    close([lock.shift_hz, lock.frequency_step_hz], [-10 / 360 / T, 0.3 + 10 / 360 / T], 1e-12)
    for name in ("rabi", "auto_balanced_frequency"):
        with pytest.raises(ValueError, match=f"'{name}' must have a dark time, and not steer"):
            hc.protocols.interleaved(named(name))


def test_balancing_solves_for_both_unknowns():
    """With different pulses in the two loops, the balanced detuning is not zero."""
    short = hc.protocols.hr3(tau=0.1, dark_time=0.3)
    shots = [*RAMSEY.shots, *(hc.Shot(s.sequence, s.weight, loop=1) for s in short.shots)]
    protocol = hc.Protocol(shots, RAMSEY.sequence, readout=(1, 0), balance="phase")

    def signals(unknowns):
        def population(sequence):
            first, dark, *rest = sequence
            later = [hc.Pulse(p.duration, p.area, p.phase + unknowns[1]) for p in rest]
            u = unitary([first, dark, *later], detuning_hz=unknowns[0], light_shift_hz=0.2)
            return abs(u[0, 0]) ** 2

        return [signal(loop, population) for loop in (RAMSEY, short)]

    lock = hc.lock_point(protocol, light_shift_hz=0.2)
    close([lock.shift_hz, lock.phase_step], fsolve(signals, [0.02, 0], xtol=1e-11), 1e-11)
    assert lock.shift_hz > 0.02


@pytest.mark.parametrize(("order", "shares"), [(1, [2, -1]), (2, [3, -3, 1])])
def test_synthetic_frequency_combines_lock_points(order, shares):
    keywords = {"light_shift_hz": 0.2, "decoherence": DECAY}
    parts = [hc.protocols.mhr(**PAPER | {"dark_time": T / k}) for k in range(1, order + 2)]
    expected = np.dot(shares, [hc.clock_shift(part, **keywords) for part in parts])
    synthetic = hc.protocols.synthetic(parts[0], order)
    close(hc.clock_shift(synthetic, **keywords), expected, 1e-15)
    close(hc.error_signal(synthetic, loop=1, **keywords), hc.error_signal(parts[1], **keywords))


def test_leading_terms_of_hr3():
    """In units where Ω = 1 rad/s."""
    x, dark = 0.01, 200
    hr3 = hc.protocols.hr3(tau=np.pi / 2, dark_time=dark)

    def shift(protocol, x, **more):
        return 2 * np.pi * hc.clock_shift(protocol, light_shift_hz=x / (2 * np.pi), **more)

    close(shift(hc.protocols.synthetic(hr3), x), 96 * x**5 / dark**2, rtol=2e-3)
    x, time = 1e-5, 1e5
    dephased = shift(hr3, x, decoherence=hc.Decoherence(t2=time))
    close(dephased * dark, (3 + np.pi / 2) * x / time, rtol=1e-3)
    decayed = shift(hr3, x, decoherence=hc.Decoherence(t1=time))
    close(decayed * dark, -(7 / 2 - np.pi / 4) * x / time, rtol=1e-3)
    x, fraction = 1e-4, 1e-4
    uneven = hc.imperfections.RabiImbalance(fraction)
    lower = hc.clock_shift(HR3, light_shift_hz=x * OMEGA / (2 * np.pi), imperfections=uneven)
    close(2 * np.pi * lower * T, (np.pi / 2 - 1) * fraction * x, rtol=2e-3)


def worst_over_the_box(protocol):
    """Return the worst |Φ| and the least amplitude, from matrix exponentials."""
    segments = protocol.sequence.segments
    dark = segments.index(hc.Dark(T))
    fringes = []
    for scale in np.linspace(0.95, 1.05, 21):
        for x in np.linspace(0, 0.1, 9):
            point = {"light_shift_hz": x * scale * OMEGA / (2 * np.pi), "area_scale": scale}
            p, q = unitary(segments[:dark], **point), unitary(segments[dark + 1 :], **point)
            fringes.append(4 * q[0, 0] * p[0, 0] * np.conj(q[0, 1] * p[1, 0]))
    return np.abs(np.arctan(np.imag(fringes) / np.real(fringes))).max(), np.abs(fringes).min()


def test_the_sequences_that_the_search_found():
    (hr5, _), (hr11, _), (robust, amplitude) = map(
        worst_over_the_box, map(named, ("hr5", "hr11", "robust"))
    )
    close([hr5, hr11], [1.19e-3, 5.4e-6], rtol=0.01)
    assert robust < hr5 / 2000
    assert amplitude >= 0.99
    close(hc.phase_series(named("hr11"), 11), [0] * 11 + [110.7], 1e-10, rtol=2e-4)
    close(hc.clock_shift(named("hr11"), light_shift_hz=0.2), -5.9246e-9, rtol=1e-5)
    dephased = hc.clock_shift(named("hr11"), light_shift_hz=0.2, decoherence=DEPHASING)
    close(dephased, 0.49911e-3, rtol=1e-5)


def test_an_unknown_name_is_shown_as_it_was_typed():
    clock = hc.stability.Clock(frequency_hz=4e14, tau=0.03, dark_time=0.36)
    with pytest.raises(ValueError, match=r"'90\+-90 T 90' is unknown"):
        hc.clock_shift("90+-90 T 90", clock=clock)
