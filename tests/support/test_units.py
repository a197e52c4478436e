"""The case of a unit's letters, which is free unless it changes the prefix."""

from decimal import Decimal

import pytest

import qutip_hyperclock as hc
from qutip_hyperclock.support import units


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("PHz", "1e15"),
        ("pHz", "1e-12"),
        ("MHz/s", "1e6"),
        ("mHz/s", "1e-3"),
        ("mhz/s", "1e-3"),
        ("HZ", "1"),
        ("khz", "1e3"),
        ("KHz", "1e3"),
        ("thz", "1e12"),
        ("MS", "1e-3"),
        ("mS", "1e-3"),
        ("Ns", "1e-9"),
        ("Min", "60"),
        ("Milliseconds", "1e-3"),
    ],
)
def test_a_spelling_with_one_meaning(unit, size):
    assert units.size(unit, None) == Decimal(size)


@pytest.mark.parametrize("unit", ["Ms", "Msec", "Ps", "Mrad", "1/Ms", "phz", "PHZ", "MHZ/S", "Mhz"])
def test_a_prefix_in_doubt_is_refused(unit):
    with pytest.raises(ValueError, match=f"the unit '{unit}' may be"):
        units.size(unit, None)


def test_a_doubtful_unit_in_a_name_is_not_passed_over(tmp_path):
    (tmp_path / "scan.csv").write_text("t_Ms,p\n1,0.1\n2,0.4\n")
    with pytest.raises(ValueError, match="'Ms' may be ms"):
        hc.measured.read_scan(tmp_path / "scan.csv", over="dark_time")
