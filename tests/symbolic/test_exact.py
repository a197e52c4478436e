"""The exact numbers that floats are taken for, and the limits on the size of a formula."""

import numpy as np
import sympy as sp
from helpers import PAPER

import qutip_hyperclock as hc
from qutip_hyperclock.symbolic import exact


def test_floats_are_taken_for_simple_numbers_only_within_rounding():
    assert exact.number(355 / 997) == sp.Rational(355, 997)
    assert exact.number(np.nextafter(0.12345678, 1)) == sp.Rational("0.12345678")
    assert exact.number(1 / 3 + 1e-14) != sp.Rational(1, 3)
    assert exact.angle(np.radians(30)) == sp.pi / 6
    assert exact.angle(1.0) == 1


def test_a_long_arm_is_abbreviated():
    formula = hc.symbolic.propagator(hc.parse("90 T 90 180_180 90_90 270 90", **PAPER))
    assert any(symbol.name.startswith("w_q") for symbol in formula.where)


def test_roots_are_cleared_from_denominators():
    """Ramsey's first-order term is -2·tan(area/2)."""
    assert hc.symbolic.phase_series(hc.parse("30 T 30", **PAPER), 1)[1] == 2 * sp.sqrt(3) - 4
