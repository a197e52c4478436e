from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip
from helpers import HR3, HR5, PAPER, RAMSEY, close, named
from matplotlib.colors import to_hex
from PIL import Image

import qutip_hyperclock as hc
from qutip_hyperclock.plot.labels import label_points
from qutip_hyperclock.plot.wording import protocol_name
from qutip_hyperclock.protocols.catalogue import CATALOGUE

SHORT = hc.protocols.ramsey(tau=1e-6, dark_time=1)


def paths(sphere):
    """Return each segment's Bloch vectors, undoing the quarter turn of qutip.Bloch."""
    lines = [np.array(line.get_data_3d()) for line in sphere.segment_lines]
    return [np.array([-y, x, z]) for x, y, z in lines]


def test_bloch_sphere():
    sphere = hc.plot.bloch(HR5, detuning_hz=0.1)
    assert isinstance(sphere, qutip.Bloch)
    assert sphere.zlabel == [r"$|g\rangle$", r"$|e\rangle$"]
    sphere.render()  # as show() and save() do
    colours = [to_hex(line.get_color()) for line in sphere.segment_lines]
    assert len(set(colours)) == 6
    assert [to_hex(h.get_color()) for h in sphere.axes.get_legend().legend_handles] == colours
    close((1 - paths(sphere)[-1][2, -1]) / 2, hc.probability(HR5, detuning_hz=0.1), 1e-10)


def test_short_pulses_are_smooth_arcs_and_the_path_shrinks():
    first, dark, last = paths(hc.plot.bloch(SHORT, decoherence=hc.Decoherence(t2=1)))
    angles = np.linspace(0, np.pi / 2, first.shape[1])
    close(first, [0 * angles, np.sin(angles), np.cos(angles)], 1e-5)
    assert min(first.shape[1], last.shape[1]) > 30
    close(np.linalg.norm(dark[:, -1]), 1 / np.e, 1e-5)


def test_animation_gives_short_pulses_their_frames(tmp_path):
    animation = hc.plot.animate_bloch(SHORT, path=tmp_path / "a.gif", frames_per_segment=2)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 7  # identical frames would have been merged
    assert "data:image/png" in animation._repr_html_()
    assert [path.name for path in tmp_path.iterdir()] == ["a.gif"]


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_show_after_save(tmp_path):
    sphere = hc.plot.bloch(SHORT)
    sphere.save(dirc=tmp_path)
    assert (plt.get_fignums(), [p.name for p in tmp_path.iterdir()]) == ([], ["bloch_0.png"])
    sphere.show()
    assert len(plt.gca().get_legend().texts) == 3


def test_spheres_on_a_subfigure(tmp_path):
    figure = plt.figure()
    left, right = (part.add_subplot(projection="3d") for part in figure.subfigures(1, 2))
    hc.plot.animate_bloch(SHORT, ax=left, path=tmp_path / "a.gif", frames_per_segment=1)
    hc.plot.bloch(SHORT, ax=right).save(tmp_path / "b.png")
    with Image.open(tmp_path / "a.gif") as gif, Image.open(tmp_path / "b.png") as png:
        assert (gif.n_frames, png.size) == (4, (640, 480))
    assert plt.get_fignums() == [figure.number]  # the caller's figure stays open


def test_mesolve_points_lie_on_the_line():
    for draw in (hc.plot.fringe, hc.plot.error_signal):
        ax = plt.subplots()[1]
        assert draw(HR3, light_shift_hz=0.2, mesolve_points=5, ax=ax) is ax
        line, points = ax.lines[:2]
        assert [text.get_text() for text in ax.get_legend().texts] == ["closed form", "mesolve"]
        close(points.get_ydata(), np.interp(points.get_xdata(), *line.get_data()), 1e-10)


def test_shift_axes_carry_si_prefixes():
    ax = hc.plot.shift([HR3, HR5], light_shift_hz=[0.1, 0.2])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Light shift (mHz)", "Clock shift (mHz)")
    assert ax.yaxis.get_major_formatter()(4e-4) == "0.4"
    close(ax.lines[1].get_ydata()[1], 7.062779327554429e-05, 1e-14)


def test_rounding_error_is_drawn_as_no_shift():
    assert not hc.plot.shift(named("mhr")).lines[0].get_ydata().any()
    dephased = hc.plot.shift(named("ghr_pair"), decoherence=hc.Decoherence(t2=0.5))
    assert not dephased.lines[0].get_ydata().any()


def test_map_is_centred_on_zero_and_white_beyond():
    result = hc.shift_map(HR3, light_shift_hz=[0, 0.2, 0.4], area_scale=[1, 1.1])
    (mesh,) = hc.plot.shift_map(result, limit_hz=2e-3, marks=[1.05], paper=True).collections
    assert mesh.get_clim() == (-2e-3, 2e-3)
    assert [to_hex(mesh.to_rgba(hz)) == "#ffffff" for hz in (-3e-3, 0, 3e-3)] == [True, False, True]
    (mesh,) = hc.plot.shift_map(result, limit_hz=2e-3).collections
    assert len({to_hex(mesh.to_rgba(hz)) for hz in (-3e-3, -1.9e-3, 3e-3, np.nan)}) == 4


def test_every_protocol_can_be_drawn():
    # An interferometer locks only with Doppler, and an echo never does.
    locking = (
        k for k, e in CATALOGUE.items() if "no lock point" not in e.summary and "borde" not in k
    )
    for protocol in map(named, locking):
        axes = plt.subplots(3)[1]
        hc.plot.timeline(protocol, ax=axes[0])
        hc.plot.error_signal(protocol, mesolve_points=0, ax=axes[1])
        hc.plot.shift(protocol, ax=axes[2])
        assert len(axes[0].texts) == sum(len(shot.sequence.pulses) for shot in protocol.shots)
        assert len(axes[1].get_legend().texts) == len(protocol.readout)
        assert np.isfinite(axes[2].lines[0].get_ydata()).all()
        plt.close()


def test_names_stay_text_and_settings_stay_put():
    before = dict(plt.rcParams)
    awkward = replace(RAMSEY, name=r"_costs $\oops{ and $5")
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.1, name=awkward.name, **PAPER)
    run = hc.stability.simulate(HR3, clock, cycles=16, clocks=2)
    for ax in (
        hc.plot.shift(awkward),
        hc.plot.comparison(hc.stability.compare(clock, [awkward, "mhr"])),
        hc.plot.allan(run, label=awkward.name),
    ):
        ax.figure.canvas.draw()  # would raise if the name were typeset
        assert any("costs" in text.get_text() for text in (ax.get_legend() or ax).texts)
    assert dict(plt.rcParams) == before


def test_the_comparison_labels_its_points_without_overlap():
    clock = hc.stability.Clock(
        frequency_hz=1e15, light_shift_hz=0.1, decoherence=hc.Decoherence(5, 3), **PAPER
    )
    result = hc.stability.compare(clock)
    ax = hc.plot.comparison(result)
    ax.figure.canvas.draw()
    labels = [text for text in ax.texts if text.get_text()[0].isdigit()]
    lines = {line for text in labels for line in text.get_text().splitlines()}
    assert lines == {f"{k}. {protocol_name(row.name)}" for k, row in enumerate(result.rows, 1)}
    boxes = [text.get_bbox_patch().get_window_extent() for text in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    inside = ax.get_window_extent()
    points = ax.transData.transform([line.get_xydata()[0] for line in ax.lines[: len(lines)]])
    for box in boxes:
        assert inside.count_contains(box.corners()) == 4
        assert box.count_contains(points) == 0
    assert "use recommend" in str(result)


def test_bad_arguments():
    with pytest.raises(ValueError, match="projection='3d'"):
        hc.plot.bloch(HR3, ax=plt.subplots()[1])
    with pytest.raises(ValueError, match="must end in .gif"):
        hc.plot.animate_bloch(HR3, path="movie.mp4")
    with pytest.raises(ValueError, match="detuning_hz=.*must list"):
        hc.plot.fringe(HR3, detuning_hz=0.1)


def test_labels_at_an_edge_stay_inside_and_do_not_overlap():
    ax = plt.subplots()[1]
    ax.set(xlim=(0, 1), ylim=(0, 1))
    crowd = [(0.99, 0.5 + 0.021 * k) for k in range(8)]
    label_points(ax, [*crowd, crowd[0]], [f"protocol {k}" for k in range(9)])
    ax.figure.canvas.draw()
    assert ax.texts[0].get_text() == "protocol 0\nprotocol 8"
    for text in ax.texts:
        box = text.get_bbox_patch().get_window_extent()
        assert ax.get_window_extent().count_contains(box.corners()) == 4
    assert any(text.arrow_patch.get_visible() for text in ax.texts)  # those that were pushed away


def test_default_ranges_show_a_few_fringes_and_the_leading_power():
    line, points = hc.plot.fringe(SHORT, mesolve_points=5).lines[:2]
    y = line.get_ydata()
    assert np.sum((y[1:-1] > y[:-2]) & (y[1:-1] > y[2:])) == 5
    assert len(set(np.round(points.get_ydata(), 2))) == 5
    x, y = np.log(hc.plot.shift(HR3, log=True).lines[0].get_data())
    close(np.diff(y) / np.diff(x), 3, 0.3)


def test_rounding_error_hides_no_true_shift():
    (line,) = hc.plot.shift(HR3, light_shift_hz=[1e-4, 2e-4]).lines
    close(line.get_ydata()[1] / line.get_ydata()[0], 8, rtol=0.01)  # a picohertz, and cubic


def test_a_maps_colours_cover_all_of_it_but_a_pole():
    grid = hc.shift_map(HR3, light_shift_hz=np.linspace(0.1, 0.5, 10), area_scale=[0.9, 1])
    (mesh,) = hc.plot.shift_map(grid).collections
    assert (mesh.get_clim()[1], mesh.colorbar.extend) == (np.abs(grid.shift_hz).max(), "neither")
    pole = replace(grid, shift_hz=np.append(np.arange(19.0), 200).reshape(2, 10))
    (mesh,) = hc.plot.shift_map(pole).collections
    assert (np.sum(pole.shift_hz > mesh.get_clim()[1]), mesh.colorbar.extend) == (2, "max")
    level = replace(grid, shift_hz=np.zeros((2, 10)))
    assert hc.plot.shift_map(level).collections[0].get_clim() == (-1, 1)


def test_a_path_of_many_turns_is_made_of_short_arcs():
    _, dark, _ = paths(hc.plot.bloch(SHORT, detuning_hz=5))
    assert np.linalg.norm(np.diff(dark), axis=0).max() < np.radians(4)


def test_a_budget_shows_labels_unless_two_are_alike():
    @dataclass(frozen=True)
    class Droop(hc.imperfections.Custom):
        size: float = hc.number("Light shift")

    clock = hc.stability.Clock(
        frequency_hz=1e15,
        atoms=10**15,
        light_shift_uncertainty_hz=0.1,
        uncertainties={"intensity": 0.01, "light_shift_hz": 0.01},
        **PAPER,
    )
    result = hc.stability.budget("mhr", clock)
    ax = hc.plot.budget(result)
    labels = {text.get_text() for text in ax.get_yticklabels()}
    assert labels == {"Light shift (bound)", "Light shift", "Probe intensity", "Total"}
    assert [bar.get_width() for bar in ax.patches] == [0] * 4  # mhr has only rounding error
    twin = replace(result["intensity"], name="droop.size")
    drooping = replace(clock, imperfections=[Droop(0.1)])
    ax = hc.plot.budget(replace(result, clock=drooping, rows=(result["light_shift_hz"], twin)))
    assert ax.get_yticklabels()[1].get_text() == "Light shift (droop)"


def test_a_shift_below_the_resolution_lies_off_the_scale_and_does_not_stretch_it():
    clock = hc.stability.Clock(frequency_hz=1e15, light_shift_hz=0.1, **PAPER)
    result = hc.stability.compare(clock, ["mhr", "hr3", "ramsey"])
    ax = hc.plot.comparison(result)
    none, *others = (line.get_ydata()[0] for line in ax.lines)
    assert others == [row.worst_fractional_shift for row in result.rows[1:]]
    assert 1e-3 * min(others) < ax.get_ylim()[0] < none < min(ax.get_yticks())
    assert ax.texts[0].get_text().startswith("Below the resolution")
    alone = hc.plot.comparison(hc.stability.compare(clock, ["mhr"]))
    assert 0 < alone.get_ylim()[0] < alone.lines[0].get_ydata()[0] < alone.get_ylim()[1]
