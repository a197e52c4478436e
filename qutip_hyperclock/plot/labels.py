"""Labels beside points, placed so that they cover neither one another nor the points."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from ..support.types import Array
from .layout import POINTS_PER_INCH, size_in_points

# All lengths are in points.
_SAME_SPOT = 5  # a marker's width: points that are nearer cannot be told apart
_CLEARANCE = 4  # around a point, where no label may lie
_MARGIN = 1.5  # around a label
_LEADER_FROM = 10  # a label that is farther from its point gets a line to it
_CROWD = 16  # so does one whose point has another this near

# Where a label may go, nearest first, and at each distance the most level first.
_DISTANCES = np.arange(6.0, 130, 8)
_DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90])
# One point outside the axes is as bad as this many square points of overlap.
_COST_OF_OUTSIDE = 100
# A leader that crosses something is better than any overlap.
_COST_OF_CROSSING = 1e-6
_ALONG_LEADER = np.linspace(0, 1, 12)[:, None]


def label_points(
    ax: Axes, points: Sequence[tuple[float, float]], labels: Sequence[str], separator: str = "\n"
) -> bool:
    """Label points, and return whether every label found a free place.

    Points that would overlap share one label. Text that is on the axes already stays clear.
    """
    size = size_in_points(ax)
    per_pixel = POINTS_PER_INCH / ax.figure.dpi
    places = (ax.transData + ax.transAxes.inverted()).transform(points) * size
    groups: list[list[int]] = []
    for k, place in enumerate(places):
        close = (group for group in groups if math.dist(places[group[0]], place) < _SAME_SPOT)
        near = next(close, None)
        if near is None:
            groups.append([k])
        else:
            near.append(k)
    taken = [np.array([place - _CLEARANCE, place + _CLEARANCE]) for place in places]
    taken += [(text.get_window_extent().get_points() - ax.bbox.p0) * per_pixel for text in ax.texts]
    all_free = True
    for group in sorted(groups, key=len, reverse=True):
        anchor = places[group[0]]
        label = ax.annotate(
            separator.join(labels[k] for k in group),
            points[group[0]],
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            multialignment="left",
            fontsize="small",
            bbox={"facecolor": "none", "edgecolor": "none", "pad": 0.5},
            arrowprops={"arrowstyle": "-", "color": "0.5", "linewidth": 0.6, "shrinkA": 0},
            in_layout=False,
        )
        half = np.array(Text.get_window_extent(label).size) * per_pixel / 2 + _MARGIN
        crowded = any(0 < math.dist(places[other[0]], anchor) < _CROWD for other in groups)
        centre, distance, free = _free_place(anchor, half, np.array(taken), size, crowded)
        all_free &= free
        taken.append(np.array([centre - half, centre + half]))
        for spot in _leaders(anchor, centre[None])[0]:
            taken.append(np.array([spot - _MARGIN, spot + _MARGIN]))
        label.set_position(tuple(centre - anchor))
        if label.arrow_patch:
            label.arrow_patch.set_visible(distance > _LEADER_FROM)
    return all_free


def _leaders(anchor: Array, centres: Array) -> Array:
    """Return spots on the line from the anchor to each centre, as (centre, spot, x or y)."""
    ways = (centres - anchor)[:, None]
    clear = 2 * _CLEARANCE / np.linalg.norm(ways, axis=2, keepdims=True)  # of the point itself
    return np.asarray(anchor + ways * (clear + (1 - clear) * _ALONG_LEADER))


def _free_place(
    anchor: Array, half: Array, taken: Array, size: Array, crowded: bool
) -> tuple[Array, float, bool]:
    """Return the centre of the nearest box, its gap to the anchor, and whether it is free.

    ``anchor``, the box's ``half`` size and the axes' ``size`` are each (x, y). ``taken`` has the
    axes (box, lower or upper corner, x or y). If no place is free, the least covered one is taken.
    """
    allowed = _DISTANCES[_DISTANCES > _LEADER_FROM] if crowded else _DISTANCES
    distances = np.repeat(allowed, len(_DIRECTIONS))
    angles = np.tile(_DIRECTIONS, len(allowed))
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    # The last term puts the box's near edge or corner at the distance, and not its centre.
    centres = anchor + distances[:, None] * ways + np.clip(2 * ways, -1, 1) * half
    low, high = (centres - half)[:, None], (centres + half)[:, None]  # (place, 1, x or y)
    shared = np.maximum(np.minimum(high, taken[:, 1]) - np.maximum(low, taken[:, 0]), 0)
    overlap = shared.prod(axis=2).sum(axis=1)
    outside = (np.maximum(-low, 0) + np.maximum(high - size, 0)).sum(axis=(1, 2))
    spots = _leaders(anchor, centres)[:, :, None]  # (place, spot, 1, x or y)
    crossings = ((taken[:, 0] < spots) & (spots < taken[:, 1])).all(axis=3).sum(axis=(1, 2))
    best = int((overlap + _COST_OF_OUTSIDE * outside + _COST_OF_CROSSING * crossings).argmin())
    return centres[best], float(distances[best]), not (overlap[best] or outside[best])
