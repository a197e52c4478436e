"""The same light, spelt in two ways, must give one answer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DECAY, close, floats, ion, sequences
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import qutip_hyperclock as hc
from qutip_hyperclock import imperfections as im

ION = {"tau": 0.03, "dark_time": 0.36}
RAMP = {"imperfections": im.RiseTime(20e-6, edges="light"), "full_light_shift_hz": 80}


@pytest.mark.parametrize(
    ("protocol", "millihertz"),
    [
        (hc.parse("90±90 T 270", **ION), -5.926253944),
        (hc.parse("90±90 T 180 90", **ION), -5.926253944),
        (hc.parse("90±90 T/2 T/2 0.01 0T 269.98 0 0.01", **ION), -5.926253944),
        (ion("hr3"), -5.925595525),
        (ion("mhr"), -5.925985676),
        (ion("universal_reversed"), -5.925760716),
        (ion("ramsey"), -5.358308894),
        (ion("auto_balanced"), 0),
    ],
    ids=str,
)
def test_ramps_where_the_light_goes_on_and_off(protocol, millihertz):
    close(1e3 * hc.clock_shift(protocol, **RAMP), millihertz, 1e-9)


@pytest.mark.parametrize("kind", [im.RiseTime(20e-6), im.PhaseTransient(1e-4, 0.1)])
def test_edges_left_out_mean_each_pulse_and_warn_where_pulses_touch(kind):
    def shift(name, item):
        return hc.clock_shift(ion(name), imperfections=item, full_light_shift_hz=80)

    with pytest.warns(hc.ModelWarning, match="pulses that touch.*edges='light'") as caught:
        assert shift("hr3", kind) == shift("hr3", replace(kind, edges="pulse"))
    assert len(caught) == 1
    assert shift("ramsey", kind) == shift("ramsey", replace(kind, edges="pulse"))
    with pytest.raises(ValueError, match="edges='lite'.*Did you mean 'light'"):
        replace(kind, edges="lite")


def test_one_stretch_of_light_against_the_schroedinger_equation():
    """Ramps and transients are long, and reach across the first pulse's end."""

    def slope(t, psi, phase):
        field = min(t / 0.15, (0.4 - t) / 0.15, 1)
        phase = phase + 0.3 * np.exp(-t / 0.1) - 0.2 * np.exp((t - 0.4) / 0.1)
        w, d = 5 * np.pi * field * np.exp(1j * phase), -2 * np.pi * 2 * (field**2 - 1)
        return 0.5j * np.array([[d, np.conj(w)], [w, -d]]) @ psi

    psi = [1 + 0j, 0]
    for span, phase in (((0, 0.1), 0), ((0.1, 0.15), 1), ((0.15, 0.25), 1), ((0.25, 0.4), 1)):
        psi = solve_ivp(slope, span, psi, "DOP853", args=[phase], rtol=1e-12, atol=1e-13).y[:, -1]
    sequence = hc.parse("90 270_57.29577951308232", tau=0.1)
    faults = [im.RiseTime(0.15, edges="light"), im.PhaseTransient(0.1, 0.3, -0.2, edges="light")]
    for method in ("erg", "bloch", "mesolve"):
        p = hc.probability(sequence, imperfections=faults, full_light_shift_hz=2, method=method)
        close(p, abs(psi[1]) ** 2, 1e-9)


ALL = [
    im.RiseTime(0.004, edges="light"),
    im.PhaseTransient(0.01, 0.2, -0.1, edges="light"),
    im.PhaseStepError(0.01, 0.02),
    im.RabiImbalance(0.05),
    im.IntensityNoise(0.01),
    im.IntensitySpread(0.01),
    im.DetuningSpread(0.05),
    im.ThermalMotion(0.1, 0.5, 0.5),
    im.PreparationError(0.02),
    im.DetectionError(0.01, 0.03),
]


@pytest.mark.parametrize("item", ALL, ids=lambda item: type(item).__name__)
@settings(max_examples=6)
@given(sequences, st.data(), floats(0.1, 0.9))
def test_cutting_a_segment_in_two_changes_nothing(item, sequence, data, share):
    segments = list(sequence)[:5]
    k = data.draw(st.integers(0, len(segments) - 1))
    halves = [
        replace(
            segments[k],
            **{
                n: part * getattr(segments[k], n)
                for n in ("duration", "area")
                if hasattr(segments[k], n)
            },
        )
        for part in (share, 1 - share)
    ]
    whole, cut = (
        hc.probability(
            hc.PulseSequence(parts), imperfections=item, full_light_shift_hz=2, decoherence=DECAY
        )
        for parts in (segments, [*segments[:k], *halves, *segments[k + 1 :]])
    )
    close(cut, whole, 2e-9)


def test_where_spelling_does_matter_there_is_a_warning():
    with pytest.warns(hc.ModelWarning, match="two of one phase touch"):
        hc.probability(hc.parse("90 T 180 90", **ION), imperfections=im.PulseShape("hann"))
    with pytest.warns(hc.ModelWarning, match="360° has another error"):
        hc.probability(hc.parse("90 T 90_360", **ION), imperfections=im.PhaseStepError(0.01))
    apart = hc.parse("90 0T 90", **ION)
    close(hc.probability(apart, imperfections=im.PulseShape("hann")), 1, 1e-9)
    rounded = hc.PulseSequence([hc.Pulse(1, np.pi / 2), hc.Pulse(1, np.pi / 2, 0.1 + 0.2 - 0.3)])
    close(hc.probability(rounded, imperfections=im.PhaseStepError(offset=1)), 1, 1e-15)
