"""Fitting legends and long labels to axes of any size, down to a journal's column."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, offset_copy

from ..support.types import Array

POINTS_PER_INCH = 72

KEY = "key"
"""The ``gid`` of an empty line that explains a style in the legend, after the curves."""

# Laying out a figure costs time in proportion to its axes. With more than these, the sizes that
# they have before it must do.
_MOST_AXES = 8
_GAP = 4  # in points, between a legend and whatever is next to it
_MOST_COLUMNS = 5
_LEAST_SHARE = 0.4  # of its place, which the axes keep however large a legend is
_COLUMN = 245  # in points, which is 3.4 inches
_COLUMN_FONT = 8.0
_FEWEST_LETTERS = 15  # of a label that is worth breaking
_CORNERS = ("NE", "NW", "SW", "SE")


def size_in_points(ax: Axes) -> Array:
    """Return the width and the height that the axes will have when the figure is drawn."""
    figure: Any = ax.figure.figure
    if _has_layout(ax) and len(figure.axes) <= _MOST_AXES:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the finished figure warns if it is still too small
            figure.get_layout_engine().execute(figure)
    return np.asarray(np.array(ax.bbox.size) * POINTS_PER_INCH / figure.dpi)


def _has_layout(ax: Axes) -> bool:
    """Return whether the figure makes room for whatever stands outside the axes."""
    engine = ax.figure.figure.get_layout_engine()
    return not isinstance(engine, PlaceHolderLayoutEngine | None) and bool(ax.get_subplotspec())


def finish(ax: Axes) -> None:
    """Break the title and the axis labels in two where they are longer than the axes."""
    size_in_points(ax)
    while _wrap_a_label(ax):  # which takes room from the axes, so that another may not fit
        size_in_points(ax)


def _wrap_a_label(ax: Axes) -> bool:
    """Break the first label that is too long at its most central space, if there is one."""
    for label, side in ((ax.title, 0), (ax.yaxis.label, 1), (ax.xaxis.label, 0)):
        words = label.get_text()
        spaces = [space.start() for space in re.finditer(" ", words)]
        if len(words) < _FEWEST_LETTERS or not spaces or "\n" in words:
            continue
        if label.get_window_extent().size[side] > ax.bbox.size[side]:
            cut = min(spaces, key=lambda place: abs(place - len(words) / 2))
            label.set_text(f"{words[:cut]}\n{words[cut + 1 :]}")
            return True
    return False


def is_narrow(ax: Axes) -> bool:
    """Return whether the axes are no wider than a journal's column."""
    return ax.bbox.width * POINTS_PER_INCH / ax.figure.dpi < _COLUMN


def small_print(setting: Literal["legend.fontsize", "ytick.labelsize"]) -> float:
    """Return the size that a setting of Matplotlib gives some text, but at most a column's."""
    return min(FontProperties(size=rcParams[setting]).get_size_in_points(), _COLUMN_FONT)


def _legend_looks(ax: Axes) -> dict[str, Any]:
    looks: dict[str, Any] = {"labelspacing": 0.3, "columnspacing": 1.2, "handletextpad": 0.5}
    if is_narrow(ax):
        looks["fontsize"] = small_print("legend.fontsize")
    return looks


def add_legend(ax: Axes, labels: dict[str, str] | None = None) -> None:
    """Fit the labels, and put a legend where it covers no line: inside, or else underneath.

    ``labels`` gives the legend's words for those lines whose own label is not to be shown.
    """
    if old := ax.get_legend():
        old.remove()
    finish(ax)
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=_is_key)
    handles = [handle for handle, _ in entries]
    words = [(labels or {}).get(label, label) for _, label in entries]
    inside = ax.legend(handles, words, loc="best", **_legend_looks(ax))
    if _fits_in_a_corner(ax, inside):
        return
    lowest = (ax.xaxis.get_tightbbox() or ax.bbox).y0
    drop = (ax.bbox.y0 - lowest) * POINTS_PER_INCH / ax.figure.dpi
    legend_outside(ax, handles, words, "upper", -drop - 1)  # a point clear of the label
    if _has_layout(ax):
        finish(ax)
    else:
        make_room(ax, beside=False)


def _is_key(entry: tuple[Any, str]) -> bool:
    return isinstance(entry[0], Line2D) and entry[0].get_gid() == KEY


def _fits_in_a_corner(ax: Axes, legend: Legend) -> bool:
    """Return whether some corner of the axes holds the legend, clear of every line and point."""
    gap = _GAP * ax.figure.dpi / POINTS_PER_INCH
    # One gap lies towards the data, and two towards the frame.
    size = np.add(legend.get_window_extent().size, 3 * gap)
    if (size > ax.bbox.size).any():
        return False
    paths = [(line, line.get_transform().transform_path(line.get_path())) for line in ax.lines]
    for corner in _CORNERS:
        box = Bbox.from_bounds(0, 0, *size).anchored(corner, ax.bbox)  # type: ignore[arg-type]
        if not any(
            box.count_contains(path.vertices)
            or (line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False))
            for line, path in paths
            if len(path)
        ):
            return True
    return False


def legend_outside(
    ax: Axes, handles: Sequence[Artist], words: Sequence[str], edge: str, rise: float = 0
) -> None:
    """Put a legend outside, in as many columns as fit.

    Its ``edge``, "upper" or "lower", faces the axes, and is moved up from them by ``rise`` points.
    """
    shifted = offset_copy(ax.transAxes, ax.figure.figure, y=rise, units="points")
    height = 0 if edge == "upper" else 1
    looks = _legend_looks(ax)
    looks.update(frameon=False, borderaxespad=0, bbox_transform=shifted)
    # A legend that is wider than the axes may reach out under the labels of the y axis.
    widest = ax.bbox.x1 - (ax.yaxis.get_tightbbox() or ax.bbox).x0
    for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
        width = ax.legend(handles, words, ncols=columns, **looks).get_window_extent().width
        if width <= widest:
            break
    side, across = ("center", 0.5) if width <= ax.bbox.width else ("right", 1)
    looks |= {"loc": f"{edge} {side}", "bbox_to_anchor": (across, height)}
    ax.legend(handles, words, ncols=columns, **looks)


def make_room(ax: Axes, *, beside: bool) -> None:
    """Have the axes give up part of their own place to a legend beside or under them."""
    if isinstance(ax.get_axes_locator(), _Room | None):  # an inset has a locator of its own
        ax.set_axes_locator(_Room(ax, beside))


class _Room:
    """An axes locator, which measures the legend each time that the figure is drawn."""

    def __init__(self, ax: Axes, beside: bool) -> None:
        self._ax = ax
        self._beside = beside
        self._legend: Any = ax.get_legend()

    def get_subplotspec(self) -> SubplotSpec | None:
        """Tell ``tight_layout`` where the axes belong."""
        return self._ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        place: Bbox = ax.get_position(original=True)
        if ax.get_legend() is not self._legend:  # the user has put another in its place
            return place
        width, height = self._legend.get_window_extent(renderer).size / ax.figure.bbox.size
        if self._beside:
            kept = max(place.width - width, _LEAST_SHARE * place.width)
            return Bbox.from_bounds(place.x0, place.y0, kept, place.height)
        kept = max(place.height - height, _LEAST_SHARE * place.height)
        return Bbox.from_bounds(place.x0, place.y1 - kept, place.width, kept)
