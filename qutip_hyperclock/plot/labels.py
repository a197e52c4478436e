"""Labels beside points, placed so that they cover neither one another nor the points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..support.types import Array

# All lengths are in points. A letter's width is about half of the font's size.
_FONT = 8.0
_LETTER, _LINE = 0.56 * _FONT, 1.25 * _FONT
_DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90])


def label_points(ax: Axes, points: Sequence[tuple[float, float]], labels: Sequence[str]) -> None:
    """Label points. Those that would overlap share one label of several lines."""
    ax.autoscale_view()
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    places = (ax.transData + ax.transAxes.inverted()).transform(points) * size
    groups: list[list[int]] = []
    for k, place in enumerate(places):
        near = next((group for group in groups if np.hypot(*(places[group[0]] - place)) < 5), None)
        if near is None:
            groups.append([k])
        else:
            near.append(k)
    taken = [np.array([place - 4, place + 4]) for place in places]
    for group in sorted(groups, key=len, reverse=True):
        anchor, lines = places[group[0]], [labels[k] for k in group]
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
            arrowprops=leader if distance > 10 else None,
        )


def _free_place(anchor: Array, half: Array, taken: Array, size: Array) -> tuple[Array, float]:
    """Return the centre of the nearest free box within the axes, and its gap to the anchor."""
    distances = np.repeat(np.arange(6.0, 130, 8), len(_DIRECTIONS))
    angles = np.resize(_DIRECTIONS, len(distances))
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    centres = anchor + distances[:, None] * ways + np.clip(2 * ways, -1, 1) * half
    low, high = (centres - half)[:, None], (centres + half)[:, None]
    shared = np.maximum(np.minimum(high, taken[:, 1]) - np.maximum(low, taken[:, 0]), 0)
    outside = (np.maximum(-low, 0) + np.maximum(high - size, 0)).sum(axis=(1, 2))
    best = int((shared.prod(axis=2).sum(axis=1) + 100 * outside).argmin())
    return centres[best], float(distances[best])
