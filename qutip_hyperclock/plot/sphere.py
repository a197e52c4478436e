"""The state's path on the Bloch sphere, still and moving."""

import math
import os
from typing import Any, Unpack

import numpy as np
import qutip
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes

from ..analysis.dynamics import evolve
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.ensemble import Ensemble
from ..model.keywords import Keywords, SphereKeywords, takes_keywords
from ..model.own_terms import refuse_sampled
from ..model.protocol import Level, Protocol, as_sequence, single
from ..model.sequence import PulseSequence
from ..support import checks, files, progress, text
from ..support.errors import InputError
from ..support.types import Array
from .layout import make_room
from .style import LEGEND_ENTRIES, axes, colours
from .wording import segment_label, title_of

FRINGES_OFF = 0.1
"""A detuning in fringes at which the dark time draws an arc that can be seen."""

_MOST_FRAMES = 5000
# A path gets a point for each 4° that it turns, and a few more for its decay.
_POINTS_PER_RADIAN = 15
_FEWEST_POINTS = 30
_MOST_POINTS = 100_000
_ZOOM = 0.88  # which brings the names of the poles and the axes within the sphere's own place


@takes_clock()
@takes_keywords
def bloch(
    sequence: PulseSequence | Protocol,
    state: qutip.Qobj | Level | None = None,
    *,
    ax: Axes | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[SphereKeywords],
) -> qutip.Bloch:
    """Draw the path that ``evolve`` gives on a ``qutip.Bloch``, a colour for each segment.

    ``ax`` must be 3D. The arrow is the final state. The result's ``fig`` is the figure.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    state
        The state at time 0: a ket, a density matrix, ``"g"`` (default) or ``"e"``.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    qutip.Bloch
        The sphere, which keeps the path when QuTiP shows or saves it.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> sphere = hc.plot.bloch(hr3, detuning_hz=0.1)
    """
    return _draw(sequence, _paths(as_sequence(single(sequence)), state, dict(keywords)), ax)


@takes_clock()
@takes_keywords
def animate_bloch(
    sequence: PulseSequence | Protocol,
    state: qutip.Qobj | Level | None = None,
    *,
    path: files.PathLike | None = None,
    frames_per_segment: int = 12,
    ax: Axes | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[SphereKeywords],
) -> FuncAnimation:
    """Animate ``bloch``. The result plays in a notebook; ``path`` also saves it as a GIF.

    Every segment gets the same number of frames, so that a short pulse can be seen beside
    a long dark time. A clock in the corner shows the true time. No ffmpeg is needed.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    state
        The state at time 0: a ket, a density matrix, ``"g"`` (default) or ``"e"``.
    path
        A GIF file to save it in.
    frames_per_segment
        How many frames each pulse and each dark time gets.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it in a variable for as long as it is to play.

    Examples
    --------
    >>> pulse = hc.parse("180", tau=1)
    >>> movie = hc.plot.animate_bloch(pulse, path="flip.gif", frames_per_segment=2)
    """
    segments = as_sequence(single(sequence))
    frames = checks.integer(
        "frames_per_segment", frames_per_segment, 1, _MOST_FRAMES // max(len(segments), 1)
    )
    if path is not None and files.as_path(path).suffix.lower() != ".gif":
        raise InputError(f"path={str(path)!r} must end in .gif.")
    paths = _paths(segments, state, dict(keywords))
    sphere = _draw(sequence, paths, ax)
    sphere.vectors.clear()
    sphere.render()
    (arrow,) = sphere.axes.plot([], [], [], "-o", color="0.2", markevery=[1], linewidth=2)
    watch = sphere.axes.text2D(0.02, 0.02, "", transform=sphere.axes.transAxes)

    def show(frame: int) -> list[Any]:
        # The first frame shows the start, and every later one the end of a part of a segment.
        current = max(frame - 1, 0) // frames
        fraction = (frame - current * frames) / frames
        last = round(fraction * (paths[current].shape[1] - 1))
        for index, (line, points) in enumerate(zip(sphere.segment_lines, paths, strict=True)):
            if index < current:
                shown = points
            elif index == current:
                shown = points[:, : last + 1]
            else:
                shown = points[:, :0]
            line.set_data_3d(*on_screen(shown))
        arrow.set_data_3d(*on_screen(np.outer(paths[current][:, last], [0, 1])))
        time = segments.edges[current] + fraction * segments.segments[current].duration
        watch.set_text(f"t = {text.si(float(time), 's', 4)}")
        return []

    animation = _Animation(sphere.fig, show, len(paths) * frames + 1, interval=80)
    if ax is None:
        import matplotlib.pyplot as plt

        sphere.fig.set_layout_engine("none")  # laid out once, and not again for each frame
        if "inline" in plt.get_backend():  # a notebook would show a still copy as well
            plt.close(sphere.fig)
    if path is not None:
        with files.replacing(path) as scratch:
            animation.save(scratch, writer=PillowWriter(fps=12), dpi=70)
    return animation


class _Animation(FuncAnimation):
    """An animation that plays in a notebook, with no change to Matplotlib's settings."""

    def save(self, *args: Any, **keywords: Any) -> None:
        """Count the frames as they are drawn, for a file or for a notebook."""
        frames = len(list(self.new_frame_seq()))
        with progress.watching("animation"), progress.Progress(None, frames) as count:
            keywords.setdefault("progress_callback", lambda *_: count.update())
            super().save(*args, **keywords)

    def _repr_html_(self) -> str:
        return self.to_jshtml()


class _Sphere(qutip.Bloch):  # type: ignore[misc]
    """A sphere that redraws its paths whenever QuTiP renders it, as ``show`` and ``save`` do."""

    axes: Any
    fig: Any

    def __init__(self, ax: Axes | None, title: str, labels: list[str], paths: list[Array]) -> None:
        self._owns_figure = ax is None
        ax = _sphere_axes(ax)
        super().__init__(fig=ax.figure.figure, axes=ax)  # the whole figure, if ax is on a part
        self._title = title
        self._labels = labels
        self._paths = paths
        style_sphere(self)

    def render(self) -> None:
        super().render()
        self.axes.set_box_aspect((1, 1, 1), zoom=_ZOOM)
        self.axes.set_anchor("N")  # so that a layout leaves the title its full height
        count = len(self._paths)
        # Earlier paths are wider, so that one that is retraced still shows.
        styles = zip(
            self._paths, self._labels, colours(count), np.linspace(4.5, 1.5, count), strict=True
        )
        self.segment_lines = [
            self.axes.plot(*on_screen(points), color=colour, label=label, linewidth=width)[0]
            for points, label, colour, width in styles
        ]
        if count <= LEGEND_ENTRIES:
            self.axes.legend(
                handles=self.segment_lines,
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                frameon=False,
                borderaxespad=0,
                handlelength=1.2,
            )
            make_room(self.axes, beside=True)
        self.axes.set_title(self._title, fontsize="medium", wrap=True)

    def show(self) -> None:
        import matplotlib.pyplot as plt

        if not (self.run_from_ipython() or plt.fignum_exists(getattr(self.fig, "number", 0))):
            self.axes = _sphere_axes(None)  # the old window is gone
            self._owns_figure = True
            self.fig = self.axes.figure
        super().show()

    def save(
        self,
        name: Any = None,
        format: str = "png",
        dirc: files.PathLike | None = None,
        dpin: int | None = None,
    ) -> None:
        """Save as ``qutip.Bloch`` does, but atomically, and leave a caller's figure open."""
        import matplotlib.pyplot as plt

        self.render()
        if name is None:
            name = files.as_path(dirc or ".") / f"bloch_{self.savenum}.{format}"
        if isinstance(name, str | os.PathLike):
            path = files.as_path(name)
            with files.replacing(path if path.suffix else f"{path}.{format}") as scratch:
                self.fig.savefig(scratch, dpi=dpin)
        else:
            self.fig.savefig(name, dpi=dpin)
        self.savenum += 1
        if self._owns_figure:
            plt.close(self.fig)


def _sphere_axes(ax: Axes | None) -> Axes:
    ax = axes(ax, (6.0, 4.6), projection="3d")
    if ax.name != "3d":
        raise InputError(f"ax={checks.shown(ax)} must be made with projection='3d'.")
    return ax


def style_sphere(sphere: qutip.Bloch) -> None:
    """Name the poles g and e, and make the sphere faint enough to see a path behind it."""
    sphere.zlabel = [r"$|g\rangle$", r"$|e\rangle$"]
    sphere.font_size = "large"
    sphere.sphere_color = "#DDDDDD"
    sphere.sphere_alpha = 0.1


def on_screen(points: Array) -> tuple[Array, Array, Array]:
    """Return Bloch vectors in the axes' coordinates, which ``qutip.Bloch`` turns by 90°."""
    return points[1], -points[0], points[2]


def _draw(sequence: PulseSequence | Protocol, paths: list[Array], ax: Axes | None) -> _Sphere:
    numbered = enumerate(as_sequence(sequence), 1)
    labels = [f"{k}: {segment_label(segment)}" for k, segment in numbered]
    sphere = _Sphere(ax, title_of(sequence), labels, paths)
    sphere.vector_default_color = ["0.2"]
    sphere.add_vectors(paths[-1][:, -1])
    sphere.render()
    return sphere


def _paths(
    sequence: PulseSequence, state: qutip.Qobj | Level | None, keywords: Keywords
) -> list[Array]:
    """Return each segment's Bloch vectors, with the axes (x y or z, time).

    They are a few degrees apart, however short the segment is.
    """
    conditions = Conditions.read(keywords)
    point = conditions.single_point()
    refuse_sampled(conditions.c_ops)  # the times below are not the user's
    if not len(sequence):
        raise InputError("sequence has no segments to draw.")
    grids = []
    for step in Ensemble(sequence, conditions).at(point).steps:
        turn = step.rotation(point)
        count = _FEWEST_POINTS + math.ceil(_POINTS_PER_RADIAN * turn)
        if count > _MOST_POINTS:
            raise InputError(
                f"A segment turns by {turn:.3g} rad, too far to draw. Lower detuning_hz."
            )
        grids.append(np.linspace(step.start, step.start + step.duration, count))
    paulis = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    vectors = np.real(
        evolve(sequence, state, np.concatenate(grids), e_ops=paulis, **keywords).expect
    )
    return np.hsplit(vectors, np.cumsum([len(grid) for grid in grids[:-1]], dtype=int))
