"""LaTeX, in which a space does not part a number from what it multiplies."""

import pytest
from helpers import PAPER

import qutip_hyperclock as hc


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"\frac{\pi}{2} T \frac{3 \pi}{2}", "90 T 270"),
        (r"$3 \pi/2 T 2 \pi$", "270 T 360"),
        (r"90 \frac{3 T}{4} 90", "90 3T/4 90"),
        (r"90 2\delta T 90", "90 2T 90"),
        # These digits belong to the segment before.
        (r"\pi/2 \pi_0 \pi 90\delta T 90", "90 180 180 90 T 90"),
    ],
)
def test_a_factor_is_no_pulse_of_its_own(latex, plain):
    assert hc.parse(latex, **PAPER) == hc.parse(plain, **PAPER)
