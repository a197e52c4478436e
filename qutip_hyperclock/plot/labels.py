"""Labels beside points, placed so that they cover neither one another nor the points."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..support.types import Array

# All lengths are in points. A letter's width is about half of the font's size.
_FONT = 8.0
_LETTER = 0.56 * _FONT
_LINE = 1.25 * _FONT
_POINTS_PER_INCH = 72
_SAME_SPOT = 5  # a marker's width: points that are nearer cannot be told apart
_CLEARANCE = 4  # around a point, where no label may lie
_LEADER_FROM = 10  # a label that is farther from its point gets a line to it

# Where a label may go, nearest first, and at each distance the most level first.
_DISTANCES = np.arange(6.0, 130, 8)
_DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90])
# One point outside the axes is as bad as this many square points of overlap.
_COST_OF_OUTSIDE = 100


def label_points(ax: Axes, points: Sequence[tuple[float, float]], labels: Sequence[str]) -> None:
    """Label points. Those that would overlap share one label of several lines."""
    ax.autoscale_view()
    size = np.array(ax.bbox.size) * _POINTS_PER_INCH / ax.figure.dpi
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
    for group in sorted(groups, key=len, reverse=True):
        anchor = places[group[0]]
        lines = [labels[k] for k in group]
        half = np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)]) / 2 + 1
        centre, distance = _free_place(anchor, half, np.array(taken), size)
        taken.append(np.array([centre - half, centre + half]))
        leader = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.6, "shrinkA": 0}
        ax.annotate(
            "\n".join(lines),
            points[group[0]],
            tuple(centre - anchor),
            textcoords="offset points",
            ha="center",
            va="center",
            multialignment="left",
            fontsize=_FONT,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            arrowprops=leader if distance > _LEADER_FROM else None,
        )


def _free_place(anchor: Array, half: Array, taken: Array, size: Array) -> tuple[Array, float]:
    """Return the centre of the nearest free box within the axes, and its gap to the anchor.

    ``anchor``, the box's ``half`` size and the axes' ``size`` are each (x, y). ``taken`` has the
    axes (box, lower or upper corner, x or y). If no place is free, the least covered one is taken.
    """
    distances = np.repeat(_DISTANCES, len(_DIRECTIONS))
    angles = np.tile(_DIRECTIONS, len(_DISTANCES))
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    # The last term puts the box's near edge or corner at the distance, and not its centre.
    centres = anchor + distances[:, None] * ways + np.clip(2 * ways, -1, 1) * half
    low, high = (centres - half)[:, None], (centres + half)[:, None]  # (place, 1, x or y)
    shared = np.maximum(np.minimum(high, taken[:, 1]) - np.maximum(low, taken[:, 0]), 0)
    overlap = shared.prod(axis=2).sum(axis=1)
    outside = (np.maximum(-low, 0) + np.maximum(high - size, 0)).sum(axis=(1, 2))
    best = int((overlap + _COST_OF_OUTSIDE * outside).argmin())
    return centres[best], float(distances[best])
