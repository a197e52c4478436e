"""Filter functions of echoes, against the closed forms for instant pulses."""

import numpy as np
import pytest
from helpers import PAPER, RAMSEY, close, named
from scipy.special import jv

import qutip_hyperclock as hc
from qutip_hyperclock.stability import sensitivity

SHARP = {"tau": 1e-11, "dark_time": 2.0}
HZ = np.array([0.07, 0.3, 0.9, 1.7, 4.1])
Z = 2 * np.pi * HZ * 2.0


def filtered(protocol):
    """Return |ωG(ω)|."""
    return np.abs(sensitivity(protocol, detuning_hz=0).transform(HZ)) * 2 * np.pi * HZ


def test_hahn():
    close(filtered(hc.protocols.hahn(**SHARP)), 4 * np.sin(Z / 4) ** 2, 1e-8)
    close(
        filtered(hc.parse("90±90 T 180 T 90", tau=1e-11, dark_time=1)), 4 * np.sin(Z / 4) ** 2, 1e-8
    )


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_cpmg(n):
    ends = np.cos(Z / 2) if n % 2 else np.sin(Z / 2)
    expected = np.abs(4 * np.sin(Z / (4 * n)) ** 2 * ends / np.cos(Z / (2 * n)))
    close(filtered(hc.protocols.cpmg(**SHARP, echoes=n)), expected, 1e-7)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_uhrig(n):
    """The sum over the pulses leaves Bessel functions whose orders are odd multiples of n + 1."""
    orders = (n + 1) * np.arange(1, 80, 2)[:, None]
    expected = 4 * (n + 1) * np.abs((1j**orders * jv(orders, Z / 2)).sum(axis=0))
    close(filtered(hc.protocols.uhrig(**SHARP, echoes=n)), expected, 1e-7)


def test_cpmg_shrugs_off_an_error_in_its_echoes():
    first, *train, last = hc.protocols.cpmg(**PAPER, echoes=8).sequence
    wrong = [
        hc.Pulse(s.duration, 1.1 * s.area, s.phase) if isinstance(s, hc.Pulse) else s for s in train
    ]
    close(hc.probability(hc.PulseSequence([first, *wrong, last])), 1, 1e-14)


def test_sensitivity_at_a_given_detuning():
    for hz in (0.05, 0.2):
        up, down = hc.error_signal(RAMSEY, detuning_hz=[hz + 1e-6, hz - 1e-6])
        close(
            2 * np.pi * sensitivity(RAMSEY, detuning_hz=hz).integral,
            abs(up - down) / 2e-6,
            rtol=1e-8,
        )
    short = sensitivity(named("auto_balanced"), detuning_hz=0, loop=1)
    close(short.integral, 0.2 + 3 / (4 * np.pi), 1e-13)
    with pytest.raises(ValueError, match="no lock point.*detuning_hz=0"):
        sensitivity(named("hahn"))


@pytest.mark.parametrize(
    ("text", "shares", "printed"),
    [
        ("T/2 0.25T", [0.5, 0.25], "T/2 T/4"),
        ("3T/4 2*t", [0.75, 2], "3T/4 2T"),
        ("0.12345T", [0.12345], "0.12345T"),
    ],
)
def test_parts_of_the_dark_time(text, shares, printed):
    protocol = hc.parse(f"90 {text}", **PAPER)
    assert protocol.sequence.dark_times == tuple(2 * share for share in shares)
    assert str(protocol) == f"90 {printed}"


@pytest.mark.parametrize("name", ["hahn", "cpmg5", "uhrig4"])
def test_echoes_print_as_they_parse(name):
    assert hc.parse(str(named(name)), **PAPER) == named(name)
    close(sum(named(name).sequence.dark_times), 2, 1e-15)
