"""The shift on logarithmic axes, and its points from mesolve."""

import numpy as np
import pytest
from helpers import HR3, HR5, RAMSEY, T, close, named, unitary
from scipy.optimize import brentq

import qutip_hyperclock as hc
from qutip_hyperclock.analysis import maps


def entries(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def checks(ax):
    return [line for line in ax.lines if line.get_gid() == "mesolve"]


def lock_hz(protocol, light_shift_hz):
    """The lock point, from matrix exponentials that use none of the package's code."""

    def signal(hz):
        point = {"detuning_hz": hz, "light_shift_hz": light_shift_hz}
        return sum(s.weight * abs(unitary(s.sequence, **point)[0, 0]) ** 2 for s in protocol.shots)

    return brentq(signal, -0.1, 0.1, xtol=1e-15)


@pytest.mark.parametrize("x", [np.linspace(0, 0.3, 31), np.arange(-0.3, 0.305, 0.01)])
def test_a_log_axis_leaves_out_zero_even_if_rounding_has_missed_it(x):
    ax = hc.plot.shift(HR3, log=True, light_shift_hz=x)
    for line in ax.lines:
        assert (line.get_xdata() > 0.009).all()
        assert (line.get_ydata() > 1e-7).all()
    assert ax.get_xlim()[0] > 5e-3
    assert ax.get_ylim()[0] > 1e-8


def test_a_log_axis_keeps_a_value_that_is_tiny_on_purpose():
    x = np.geomspace(1e-18, 0.1, 5)
    close(hc.plot.shift(RAMSEY, log=True, light_shift_hz=x).lines[0].get_xdata(), x)
    with pytest.raises(ValueError, match="area_scale holds only 0"):
        hc.plot.shift(RAMSEY, log=True, over={"area_scale": [0, 0]})


def test_a_shift_too_small_to_resolve_is_left_out_and_the_legend_says_so():
    ax = hc.plot.shift([named("hr11"), named("mhr")], log=True)
    steep, none = (line.get_ydata() for line in ax.lines)
    assert np.isnan(steep[0])
    assert (np.diff(steep[np.isfinite(steep)]) > 0).all()  # no plateau
    assert np.nanmin(steep) > 1e-13
    assert np.isnan(none).all()
    assert entries(ax) == ["HR11", "MHR (below 360 fHz)"]
    hc.plot.shift(named("mhr"), log=True).figure.canvas.draw()  # would warn of empty log axes


def test_the_legend_tells_the_two_signs_apart():
    conditions = {
        "light_shift_hz": [-0.2, -0.1, 0.1, 0.2],
        "imperfections": hc.imperfections.RabiImbalance(0.01),
        "full_light_shift_hz": 5,
    }
    ax = hc.plot.shift(HR3, log=True, **conditions)
    shifts = np.abs(hc.clock_shift(HR3, **conditions))
    plus, minus, plus_key, minus_key = ax.lines
    close(plus.get_xydata(), np.c_[[0.1, 0.2], shifts[2:]])
    close(minus.get_xydata(), np.c_[[0.2, 0.1], shifts[:2]])
    assert entries(ax) == ["HR3", "Light shift > 0", "Light shift < 0"]
    assert minus.get_lw() == minus_key.get_lw() > plus.get_lw() == plus_key.get_lw()
    assert ax.get_xlabel() == "|Light shift|"
    assert hc.plot.shift(HR3, log=True, light_shift_hz=[-0.2, -0.1]).get_xlabel() == "−Light shift"


def test_a_point_with_no_neighbour_is_visible():
    (line,) = hc.plot.shift(HR3, log=True, light_shift_hz=[0, 0.2]).lines
    assert line.get_marker() == "."


def test_log_axes_of_less_than_a_decade_have_ticks():
    ax = hc.plot.shift(HR3, log=True, over={"area_scale": [0.9, 0.95]}, light_shift_hz=0.2)
    ax.figure.canvas.draw()
    assert {"0.9", "0.94"} <= {tick.get_text() for tick in ax.get_xticklabels()}
    low, high = ax.get_ylim()
    assert sum(low <= y <= high for y in ax.get_yticks()) >= 2
    assert all(tick.get_text().endswith(" mHz") for tick in ax.get_yticklabels())


@pytest.mark.parametrize("log", [False, True])
def test_mesolve_points_are_the_lock_points(log):
    x = [-0.3, -0.2, 0, 0.1, 0.25]
    ax = hc.plot.shift([RAMSEY, HR5], light_shift_hz=x, log=log, mesolve_points=2)
    for protocol, curve, points in zip((RAMSEY, HR5), ax.lines[:2], checks(ax), strict=True):
        places = [-0.2, 0.25] if log else [-0.2, 0.1]
        expected = np.array([(hz, lock_hz(protocol, hz)) for hz in places])
        close(points.get_xydata(), np.abs(expected) if log else expected, 1e-12)
        assert points.get_color() == curve.get_color()
    assert entries(ax).count("mesolve") == 1


def test_mesolve_points_of_an_estimate_over_another_number():
    over = {"dark_time": [T, 2 * T]}
    ax = hc.plot.shift(RAMSEY, over=over, kind="estimate", light_shift_hz=0.2, mesolve_points=9)
    ratio = 0.2 / (4 / 3)  # of the light shift to the Rabi frequency
    turn = np.hypot(1, ratio)
    phase = 2 * np.arctan(ratio / turn * np.tan(np.pi / 4 * turn))
    close(checks(ax)[0].get_ydata(), phase / (2 * np.pi * np.array([T, 2 * T])), 1e-12)


def test_the_points_come_from_mesolve_and_only_if_asked_for(monkeypatch):
    methods, solve = [], maps.clock_shift

    def spy(protocol, **conditions):
        methods.append(conditions["method"])
        return solve(protocol, **conditions)

    monkeypatch.setattr(maps, "clock_shift", spy)
    x = {"light_shift_hz": [0.1, 0.2]}
    assert not checks(hc.plot.shift(RAMSEY, **x))
    assert not checks(hc.plot.shift(RAMSEY, method="mesolve", mesolve_points=1, **x))
    ax = hc.plot.shift(named("mhr"), mesolve_points=2, **x)
    assert methods == ["auto", "mesolve", "auto", "mesolve"]
    assert checks(ax)[0].get_ydata().tolist() == [0, 0]  # and not rounding error
    hc.plot.shift(HR3, ax=ax, **x)
    assert entries(ax) == ["MHR", "HR3", "mesolve"]
    assert ax.lines[-1].get_linestyle() == "--"  # the second style: points do not count
    with pytest.raises(ValueError, match="mesolve_points=-1"):
        hc.plot.shift(RAMSEY, mesolve_points=-1)
