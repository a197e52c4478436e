"""The orders of suppression, and the area scales at which they rise."""

import numpy as np
import pytest
from helpers import HR3, PAPER, close, named, precise_series
from scipy.optimize import fsolve

import qutip_hyperclock as hc
from qutip_hyperclock.analysis import series


def test_an_area_scale_may_be_a_fraction_in_text():
    found = hc.suppression(HR3, "4/3")
    assert (found.area_scale, found.order) == (4 / 3, 5)
    close(found.coefficient, 6 * np.pi, 1e-12)


def test_a_small_term_is_not_taken_for_rounding_error():
    """An area that is off by 1.7e-9 rad leaves a first-order term of about that size."""
    almost_hr3 = hc.parse("90 T 180.0000001_180 90", **PAPER)
    assert hc.suppression(almost_hr3).order == 1
    assert hc.suppression(HR3).order == 3


def test_rounding_error_is_not_taken_for_a_term_where_large_ones_cancel():
    assert hc.suppression(HR3, 1.9997).order == 3
    assert hc.suppression(named("hr11"), 1001).order == 11  # 1000 whole turns more for each 360°


@pytest.mark.parametrize(("low", "high"), [(4 / 3, 8 / 3), (1.3333, 2.6667), (0, 4)])
def test_special_areas_at_the_ends_of_the_range_count(low, high):
    close([found.area_scale for found in hc.special_areas(HR3, low, high)], [4 / 3, 8 / 3], 1e-10)


def test_special_areas_outside_the_range_do_not():
    assert hc.special_areas(HR3, 1.3334, 2.6666) == []
    assert [found.order for found in hc.special_areas(HR3, 4 / 3, 4 / 3)] == [5]


def test_special_areas_of_a_wide_range():
    """HR3's order rises wherever α is 4/3 or 8/3 more than a multiple of 4."""
    expected = np.add.outer(4 * np.arange(12), [4 / 3, 8 / 3]).ravel()
    close([found.area_scale for found in hc.special_areas(HR3, 0.1, 48)], expected, 1e-9)


def test_only_pulses_that_last_need_the_one_rabi_frequency():
    close(hc.phase_series(hc.Pulse(0, 0) + HR3.sequence, 3)[3], -4, 1e-12)
    uneven = hc.Pulse(1, 1) + hc.Dark(1) + hc.Pulse(1, 1 + 1e-9)
    with pytest.raises(ValueError, match="one Rabi frequency"):
        hc.phase_series(uneven, 1)


def test_special_areas_pass_over_a_scale_with_no_fringe():
    """On resonance the last pulse turns by α·360° about y, and the fringe vanishes at odd α.

    Φ has a constant term unless that turn is a multiple of 180°.
    """
    found = hc.special_areas(hc.parse("90 T 180_180 360_90", **PAPER))
    close([each.area_scale for each in found], [0.5, 1.5, 2.5, 3.5], 1e-10)


def test_a_special_area_at_which_the_leading_term_only_touches_zero():
    """Two areas give the first-order term of "90 T a_180 b" a double zero at α = 1."""

    def first_order(scale, a, b):
        net = scale * (b - a)
        return np.tan(scale * np.pi / 4) + (1 - 2 * np.cos(scale * b) + np.cos(net)) / np.sin(net)

    def value_and_slope(areas):
        stepped = first_order(1 + 1e-30j, *areas)  # a complex step differentiates exactly
        return stepped.real, stepped.imag / 1e-30

    a, b = fsolve(value_and_slope, [9.9212, 5.5969], xtol=1e-12)
    sequence = hc.Pulse(np.pi / 2, np.pi / 2) + hc.Dark(1) + hc.Pulse(a, a, np.pi) + hc.Pulse(b, b)
    (found,) = hc.special_areas(sequence, 0.95, 1.05)
    assert found.order == 3
    close(found.area_scale, 1, 1e-11)


def test_special_areas_of_a_narrow_range_are_sampled_finely():
    """The second of these lies close to an area scale with no fringe."""
    protocol = hc.parse("270_180 T 360_60 90_120 45_90", **PAPER)
    scales = [found.area_scale for found in hc.special_areas(protocol, 0.1, 0.7)]
    close(scales, [0.447758, 0.664592], 1e-6)
    close([precise_series(protocol.sequence, 0, scale) for scale in scales], 0, 1e-9)


def test_the_grid_keeps_off_round_area_scales(monkeypatch):
    """A sample with no fringe would pass for a zero of every term, and each would be tried."""
    calls, expand = [], series._series
    monkeypatch.setattr(series, "_series", lambda *given: calls.append(given) or expand(*given))
    assert len(hc.special_areas(hc.parse("90 T 180_180 360_90", **PAPER), 0, 4)) == 4
    assert len(calls) < 50


@pytest.mark.parametrize("text", ["90 T 60 120", "20 T 60 120"])
def test_an_exact_series_sees_that_roots_or_tangents_cancel_to_no_fringe(text):
    """The second arm turns by 180° in all."""
    with pytest.raises(ValueError, match="no fringe"):
        hc.symbolic.phase_series(hc.parse(text, **PAPER), 1)


def test_an_exact_term_has_no_roots_in_its_denominator():
    """It is -tan 15° - tan 45°, whatever phase the second pulse has."""
    term = hc.symbolic.phase_series(hc.parse("30 T 90_30", **PAPER), 1)[1]
    assert str(term) == "-3 + sqrt(3)"
