"""Logarithmic axes whose ticks can be read, whether they span ten decades or a tenth of one."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    EngFormatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from .layout import is_narrow

_MULTIPLES = ((1, 3), (1, 2, 5))  # of each power of ten, the sparser first
# The count of ticks must not follow the axes' size. A layout would then swing between two sets of
# ticks, and leave room for the wrong one.
_MOST_TICKS = 7
_MOST_ACROSS_A_COLUMN = 4


class _Ticks(LogLocator):
    """The sparsest round numbers of which at least two are in view, and none below ``lowest``."""

    def __init__(self, most: int = _MOST_TICKS, lowest: float = 0) -> None:
        super().__init__()
        self._most = most
        self._lowest = lowest

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if low <= 0 or high <= self._lowest:
            return []
        low = max(low, self._lowest)
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        decades = 10.0**powers
        stride = math.ceil((math.log10(high) - math.log10(low)) / self._most) or 1
        choices = [
            decades[powers % stride == 0],
            *(np.outer(decades, multiples).ravel() for multiples in _MULTIPLES),
            np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high)),
        ]
        in_view = [ticks[(low <= ticks) & (ticks <= high)] for ticks in choices]
        return next((ticks for ticks in in_view if len(ticks) > 1), in_view[-1])


def log_log(ax: Axes) -> None:
    """Make both axes logarithmic, with powers of ten as their ticks, and draw a grid."""
    ax.set(xscale="log", yscale="log")
    across = _MOST_ACROSS_A_COLUMN if is_narrow(ax) else _MOST_TICKS
    for axis, most in ((ax.xaxis, across), (ax.yaxis, _MOST_TICKS)):
        axis.set_major_locator(_Ticks(most))
        axis.set_major_formatter(FuncFormatter(_power_of_ten))
        axis.set_minor_formatter(NullFormatter())
    ax.grid(color="0.9")


def no_ticks_below(axis: Axis, lowest: float) -> None:
    """Leave the low end of a logarithmic axis without a scale."""
    axis.set_major_locator(_Ticks(lowest=lowest))
    axis.set_minor_locator(NullLocator())


def ticks_with_unit(axis: Axis, unit: str | None) -> None:
    """Write each tick with its unit and an SI prefix, or as a plain number if it has no unit."""
    if not unit:
        axis.set_major_formatter("{x:g}")
    elif unit == "1/s":  # which takes no prefix
        axis.set_major_formatter("{x:g}/s")
    else:
        axis.set_major_formatter(EngFormatter(unit))


def _power_of_ten(value: float, _: object) -> str:
    if not 0 < value < math.inf:
        return ""
    factor, power = f"{value:e}".split("e")
    multiple = "" if float(factor) == 1 else rf"{float(factor):g}{{\times}}"
    return rf"$\mathdefault{{{multiple}10^{{{int(power)}}}}}$"
