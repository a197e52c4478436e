"""The figure with sliders, and the figures against time."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HR3, PAPER, RAMSEY, SX, SY, SZ, close, named, unitary
from matplotlib.backend_bases import MouseEvent
from matplotlib.text import Text

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main


def test_the_sliders_move_everything():
    view = hc.plot.explore(HR3)
    for name, value in {"light_shift_hz": 0.2, "detuning_hz": 0.1}.items():
        view.sliders[name].set_val(value)
    close(view.lock_hz, 0.0010038380300293366, 1e-13)
    excited = abs(unitary(HR3.sequence, detuning_hz=0.1, light_shift_hz=0.2)[1, 0]) ** 2
    close(view.vector[2], 1 - 2 * excited, 1e-10)
    fringe, here = view.figure.axes[-2].lines
    close([np.interp(0.1, *fringe.get_data()), here.get_ydata()[0]], excited, 1e-3)
    view.sliders["t2"].set_val(1 / 3)
    close(view.lock_hz, 2.8867e-3, 1e-7)
    view.sliders["area_scale"].set_val(2)
    view.sliders["light_shift_hz"].set_val(0)
    view.sliders["t2"].set_val(0)
    assert "NaN" in view.figure.texts[0].get_text()
    canvas, bar = view.figure.canvas, view.sliders["time"].ax
    MouseEvent("button_press_event", canvas, *bar.transAxes.transform((1e-6, 0.5)), 1)._process()
    close(view.vector, [0, 0, 1], 0.2)


def test_the_vector_is_exact_between_the_samples_of_its_path():
    view = hc.plot.explore(RAMSEY)
    view.sliders["detuning_hz"].set_val(1.0)
    view.sliders["time"].set_val(3 / 16 + 0.777)
    ket = unitary([RAMSEY.sequence[0], hc.Dark(0.777)], detuning_hz=1.0)[:, 0]
    close(view.vector, [np.real(ket.conj() @ s.full() @ ket) for s in (SX, SY, SZ)], 1e-10)


def test_a_figure_says_what_it_leaves_out_of_a_clock():
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.2, **PAPER)
    lined = replace(clock, lines=[hc.Line(0, 2, 10, 0.5)])
    with pytest.warns(hc.ModelWarning, match="The sphere leaves out"):
        hc.plot.explore("HR3", clock=lined)
    with pytest.raises(ValueError, match="bloch draws two levels. Use plot.populations"):
        hc.plot.bloch("hr3", clock=lined)
    with pytest.warns(hc.ModelWarning, match="those of tau = 187.5 ms"):
        hc.plot.shift([HR3.rebuild(tau=0.1)], clock=clock)
    assert hc.plot.timeline("mhr", clock=clock).get_title() == "MHR"
    line = hc.plot.shift("hr3", clock=clock, over={"area_scale": [1, 1.1]}).lines[0]
    close(line.get_ydata()[0], 0.0010038380300293366, 1e-13)


def test_explore_needs_a_screen(capsys):
    assert main(["explore", "hr3"]) == 2
    assert "cannot open a window" in capsys.readouterr().err


def test_a_timeline_tells_mhr_from_hr3():
    labels = [
        [label.get_text() for label in hc.plot.timeline(p).texts] for p in (HR3, named("mhr"))
    ]
    assert labels[0][3] == labels[1][5] == "90°\nφ −90°"
    assert labels[0] != labels[1]


def test_a_timeline_keeps_the_labels_of_short_pulses_apart():
    ax = hc.plot.timeline(HR3.rebuild(tau=1e-3), shots=False)
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(label) for label in ax.texts]  # without their leaders
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]


def test_a_protocol_with_no_name_has_a_title():
    view = hc.plot.explore(replace(HR3, name=""))
    assert view.figure.axes[-2].get_title() == "Lock point: the shift is 0 Hz"


def test_two_fringes_differ_and_take_a_clock():
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.2, **PAPER)
    ax = hc.plot.fringe("hr3", clock=clock, label="shifted", mesolve_points=0, detuning_hz=[0, 0.1])
    hc.plot.fringe(
        HR3, clock=clock, light_shift_hz=0, ax=ax, mesolve_points=0, detuning_hz=[0, 0.1]
    )
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.lines[0].get_label() == "shifted"
    for line, shift in zip(ax.lines, (0.2, 0), strict=True):
        close(
            line.get_ydata()[0], abs(unitary(HR3.sequence, light_shift_hz=shift)[1, 0]) ** 2, 1e-13
        )
    assert len(hc.plot.shift(["hr3", "mhr"], clock=clock).lines) == 2


def test_a_flop_and_a_sensitivity_function():
    times = np.linspace(0, 1, 9)
    ax = hc.plot.time_scan(hc.parse("180", tau=0.1), times, over="pulse_time")
    close(ax.lines[0].get_ydata(), np.sin(2.5 * np.pi * times) ** 2, 1e-13)
    ax = hc.plot.sensitivity(hc.stability.sensitivity(RAMSEY.rebuild(tau=1e-7)))
    f, size = ax.figure.axes[-1].lines[0].get_data()
    close(size, 2 * np.abs(np.sinc(2 * f)), 1e-5)
    t, g = ax.lines[0].get_data()
    close(np.interp(0.5e-7, t, g), np.sin(np.pi / 4), 1e-3)  # halfway through the first pulse


@pytest.mark.parametrize(
    ("reference", "centre", "label"),
    [(0, 80e6, "Offset from 80 MHz"), (4 * 10**14, 300, "Offset from 400 THz")],
)
def test_a_fitted_scan_shows_every_fringe_and_the_errors_of_its_means(reference, centre, label):
    ramsey = hc.protocols.ramsey(tau=1e-3, dark_time=1)
    x = np.tile(np.random.default_rng(0).uniform(-40, 40, 30), 4)
    y = hc.probability(ramsey, detuning_hz=x)
    scan = hc.measured.Scan("frequency_hz", centre + x, y, errors=0.02, reference_hz=reference)
    result = hc.measured.fit(ramsey, scan, free=["contrast"], fixed={"line_hz": centre})
    ax = hc.plot.fit(result)
    assert ax.figure.axes[-1].get_xlabel() == f"{label} (Hz)"
    assert np.diff(ax.lines[-1].get_xdata()).max() < 0.1  # of a fringe
    bars = np.array(ax.collections[0].get_segments())
    close(np.diff(bars[..., 1]), 2 * 0.02 / np.sqrt(4), 1e-12)


def test_a_narrow_peak_of_noise_is_drawn_at_its_height():
    rows = [(0.1, 1e-33), (49.99, 1e-33), (50, 1e-28), (50.01, 1e-33), (1e3, 1e-33)]
    (line,) = hc.plot.laser_noise(hc.stability.LaserNoise(spectrum=rows)).lines
    close(line.get_ydata().max(), 1e-28, rtol=1e-9)
