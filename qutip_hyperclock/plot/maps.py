"""The clock shift against two numbers of the model, in colour."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analysis.maps import ShiftMap
from ..support import checks, text
from ..support.types import Array, Number, Numbers
from .layout import finish
from .shifts import SHIFT_NAMES
from .style import axes, label_axis, label_quantity

# Near a pole, where a fringe vanishes, a few shifts are so large that they would leave the rest
# grey. A map has one if its largest shift is this many times what most of its points stay below.
_POLE_FROM = 5
_MOST_POINTS = 0.9

# The arrows of the colour bar, by whether some shift lies below its scale and some above.
_ARROWS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


def shift_map(
    result: ShiftMap,
    *,
    limit_hz: Number | None = None,
    marks: Numbers = (),
    paper: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the result of ``qutip_hyperclock.shift_map``, on a colour scale centred on zero.

    Shifts beyond the scale are dark blue or dark red, and points with no fringe are white.

    Parameters
    ----------
    result
        From ``qutip_hyperclock.shift_map``.
    limit_hz
        The end of the colour scale, in Hz; by default it covers every point, or nine tenths
        of them if a few lie far beyond the rest.
    marks
        Rows to point out, by their values.
    paper
        Paint shifts beyond the scale white, as the source paper does.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> grid = hc.shift_map(hr3, light_shift_hz=[0, 0.1, 0.2], area_scale=[1, 1.1])
    >>> ax = hc.plot.shift_map(grid)
    """
    data = checks.instance("result", result, ShiftMap).shift_hz
    (across, x), (down, y) = result.over.items()
    for name, values in result.over.items():
        checks.reals(name, values)  # an infinite t2 has no place on an axis
    if limit_hz is None:
        limit_hz = _usual_limit(data)
    limit = checks.real("limit_hz", limit_hz, 1e-300, unit="Hz")
    ax = axes(ax)
    # The centre of this map is grey, so that zero is not mistaken for out of range.
    under, over = "#141c5c", "#5c0010"
    if checks.flag("paper", paper):
        under = over = "white"
    scale = colormaps["coolwarm"].with_extremes(under=under, over=over, bad="white")
    columns, rows = np.argsort(x), np.argsort(y)
    mesh = ax.pcolormesh(
        x[columns],
        y[rows],
        data[np.ix_(rows, columns)],
        cmap=scale,
        vmin=-limit,
        vmax=limit,
        shading="nearest",
        rasterized=True,
    )
    arrows = _ARROWS[bool((data < -limit).any()), bool((data > limit).any())]
    bar = ax.figure.colorbar(mesh, ax=ax, extend=arrows)
    label_axis(bar.ax.yaxis, SHIFT_NAMES[result.kind], "Hz", limit)
    label_quantity(ax.xaxis, result._quantity(across), x)
    label_quantity(ax.yaxis, result._quantity(down), y)
    unit = result._quantity(down).unit
    for mark in np.ravel(checks.reals("marks", marks, unit=unit)):
        ax.annotate(
            text.si(mark, unit, 3) if unit and unit != "1/s" else f"{mark:.3g}",
            (0.2, mark),
            (0.02, mark),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="x-small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0},
        )
    finish(ax)
    return ax


def _usual_limit(shifts: Array) -> float:
    """Return the largest shift, or the limit of most shifts if there is a pole."""
    sizes = np.abs(shifts[np.isfinite(shifts)])
    if not sizes.any():
        return 1.0  # a map with no shift needs a scale too
    most, largest = float(np.quantile(sizes, _MOST_POINTS)), float(sizes.max())
    return most if 0 < _POLE_FROM * most < largest else largest
