"""What all figures share: colours, panels, and units on axes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from ..model.quantities import Quantity
from ..support import checks, text
from .wording import declared_label

# Okabe and Ito's colour-blind-safe palette, with its faint yellow last.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")

_LINE_STYLES = "-", "--", "-.", ":"

# A sequence of more segments than this gets no legend.
LEGEND_ENTRIES = 16

# Points from mesolve are open, so that the line shows through them.
MESOLVE_STYLE: dict[str, Any] = {"marker": "o", "linestyle": "", "fillstyle": "none", "zorder": 3}

_LAST_SHADE = 0.95  # the end of viridis is too faint on white


def colour(number: int) -> str:
    """Return the colour of a curve that is added to some axes, skipping the faint yellow."""
    return PALETTE[number % (len(PALETTE) - 1)]


def line_style(number: int) -> str:
    """Return the style that tells a curve from its neighbours in print."""
    return _LINE_STYLES[number % len(_LINE_STYLES)]


def colours(count: int) -> list[str]:
    """Return ``count`` different colours."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, _LAST_SHADE, count))]


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2), **kind: Any) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return checks.instance("ax", ax, Axes)
    import matplotlib.pyplot as plt

    new: Axes = plt.figure(figsize=size, layout="constrained").add_subplot(**kind)
    return new


def panel_below(ax: Axes, height: float, *, shared: bool) -> Axes:
    """Give the lower part of ``ax`` to a second panel, whose ``height`` is relative to the rest."""
    place = ax.get_subplotspec()
    figure = ax.figure
    sharex = ax if shared else None
    ax.tick_params(labelbottom=not shared)
    # Panels with an x axis each need a wider gap, for the upper one's ticks and label.
    if place is None:  # placed by hand
        left, bottom, width, whole = ax.get_position().bounds
        between = 0.05 if shared else 0.25
        upper = whole / (1 + height + between)
        ax.set_position((left, bottom + whole - upper, width, upper))
        return figure.add_axes((left, bottom, width, upper * height), sharex=sharex)
    gap = None  # a layout engine finds its own
    if not figure.figure.get_layout_engine():
        gap = 0.08 if shared else 0.35
    grid = place.subgridspec(2, 1, height_ratios=(1, height), hspace=gap)
    ax.set_subplotspec(grid[0])
    return figure.add_subplot(grid[1], sharex=sharex)


def label_axis(axis: Axis, name: str, unit: str, data: ArrayLike) -> None:
    """Label an axis with the SI prefix that suits its data. The data stay in base units."""
    scale, prefix = text.si_prefix(float(np.nan_to_num(np.abs(data)).max(initial=0)))

    def tick(value: float, _: object) -> str:
        scaled = round(value / scale, 9) + 0.0  # adding zero turns -0.0 into 0.0
        return f"{scaled:.9g}".replace("-", "−")

    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_label_text(f"{name} ({prefix}{unit})")


def label_quantity(axis: Axis, quantity: Quantity, data: ArrayLike) -> None:
    """Label an axis with a declared number, and with its unit if it has one."""
    label = declared_label(quantity.label)
    if not quantity.unit:
        axis.set_label_text(label)
    elif quantity.unit == "1/s":  # which takes no SI prefix
        axis.set_label_text(f"{label} ({quantity.unit})")
    else:
        label_axis(axis, label, quantity.unit, data)
