"""Legends and labels: their words, and their places down to the width of a journal's column."""

import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import HR3, HR5, PAPER, RAMSEY, named
from matplotlib.text import Text
from PIL import Image

import qutip_hyperclock as hc
from qutip_hyperclock.plot.wording import protocol_name
from qutip_hyperclock.protocols.catalogue import CATALOGUE

CLOCK = hc.stability.Clock(
    frequency_hz=1e15,
    atoms=1000,
    light_shift_hz=0.1,
    decoherence=hc.Decoherence(t2=3),
    uncertainties={"t2": 0.3, "light_shift_hz": 0.01},
    **PAPER,
)


def column(layout="constrained", **kind):
    return plt.figure(figsize=(3.4, 2.7), layout=layout).add_subplot(**kind)


def within(inner, outer):
    return outer.padded(0.5).count_contains(inner.corners()) == 4


def assert_apart(texts):
    boxes = [Text.get_window_extent(text) for text in texts]  # without their leaders
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def assert_legend_is_clear(ax):
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert within(box, ax.figure.bbox)
    assert not box.overlaps(ax.xaxis.get_tightbbox())
    for line in ax.lines:
        assert box.count_contains(line.get_transform().transform(line.get_xydata())) == 0


DRAWINGS = {
    "shift": lambda ax: hc.plot.shift([RAMSEY, HR3, HR5, named("hr11")], log=True, ax=ax),
    "signal": lambda ax: hc.plot.error_signal(named("auto_balanced"), mesolve_points=1, ax=ax),
    "allan": lambda ax: hc.plot.allan(
        hc.stability.simulate(HR3, CLOCK, cycles=64, clocks=2), label="Our best clock", ax=ax
    ),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_in_a_column_the_legend_covers_nothing_and_no_label_is_cut(name):
    ax = DRAWINGS[name](column())
    assert_legend_is_clear(ax)
    for label in (ax.xaxis.label, ax.yaxis.label):
        assert within(label.get_window_extent(), ax.figure.bbox)


def test_a_legend_stands_inside_if_a_corner_is_free():
    ax = hc.plot.shift([HR3, named("mhr")], log=True)
    assert_legend_is_clear(ax)
    assert within(ax.get_legend().get_window_extent(), ax.bbox)


def test_axes_with_no_layout_make_room_for_a_legend_until_it_is_replaced():
    ax = plt.subplots()[1]
    whole = ax.get_position().height
    for _ in range(2):
        hc.plot.fringe(RAMSEY, detuning_hz=np.linspace(-1, 1, 99), mesolve_points=0, ax=ax)
    assert_legend_is_clear(ax)
    ax.legend()
    ax.figure.canvas.draw()
    assert ax.get_position().height == pytest.approx(whole)
    ax.figure.tight_layout()  # would warn if it could not place the axes


@pytest.mark.parametrize("make", [lambda: None, lambda: column(None, projection="3d")])
def test_a_saved_sphere_holds_its_legend(make):
    sphere = hc.plot.bloch(HR5, ax=make())
    sphere.save(io.BytesIO())
    legend = sphere.axes.get_legend()
    assert within(legend.get_window_extent(), sphere.fig.bbox)
    assert [text.get_text() for text in legend.texts][1:3] == [
        "2: dark 2 s",
        r"3: 360°$_{\mathdefault{180°}}$",
    ]


def test_nothing_touches_the_edge_of_an_animation(tmp_path):
    protocol = hc.parse("90_-135 T", tau=0.1, dark_time=0.12345)
    hc.plot.animate_bloch(protocol, path=tmp_path / "a.gif", frames_per_segment=1)
    with Image.open(tmp_path / "a.gif") as gif:
        assert np.ptp(np.asarray(gif.convert("L"))[:, -3:]) == 0


@pytest.mark.parametrize("name", ["hr5", "cpmg6"])
def test_a_timeline_in_a_column_keeps_its_labels_apart(name):
    ax = hc.plot.timeline(named(name), ax=column())
    ax.figure.canvas.draw()
    assert_apart(ax.texts)
    assert all(within(Text.get_window_extent(text), ax.bbox) for text in ax.texts)


def test_a_crowded_comparison_falls_back_on_ranks():
    result = hc.stability.compare(CLOCK)
    ax = hc.plot.comparison(result, ax=column())
    ax.figure.canvas.draw()
    assert_apart(ax.texts)
    _, key, *labels = (text.get_text() for text in ax.texts)
    assert key == "Numbers are ranks"
    assert sorted(map(int, ", ".join(labels).split(", "))) == [*range(1, len(result.rows) + 1)]


def test_a_budget_in_a_column_holds_its_numbers():
    ax = hc.plot.budget(hc.stability.budget("hr3", CLOCK), ax=column())
    ax.figure.canvas.draw()
    assert all(within(text.get_window_extent(), ax.bbox) for text in ax.texts)
    assert within(ax.title.get_window_extent(), ax.figure.bbox)
    assert "Coherence time $t_2$" in [text.get_text() for text in ax.get_yticklabels()]


def test_the_catalogue_has_the_fields_names_and_a_users_name_stays():
    written = [protocol_name(name) for name in CATALOGUE]
    assert len(set(written)) == len(CATALOGUE)
    assert not [name for name in written if "_" in name or name in CATALOGUE]
    assert protocol_name("interleaved_synthetic_ghr45") == "Interleaved synthetic GHR(45°)"
    for own in ("hr3_of_ours", "synthetic_blend", "synthetic", "my t2"):
        assert hc.plot.timeline(replace(RAMSEY, name=own), shots=False).get_title() == own


def test_a_mark_on_a_map_has_its_unit():
    grid = hc.shift_map(HR3, over={"t2": [3, 4], "tau": [0.02, 0.1]}, light_shift_hz=0.2)
    assert hc.plot.shift_map(grid, marks=[0.05]).texts[0].get_text() == "50 ms"
