"""The clock shift against one number of the model, or against two."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullFormatter

from ..analysis.maps import ShiftMap, model_without, named_lists, shift_over
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.keywords import LIGHT_SHIFT, UnshiftedKeywords, takes_keywords
from ..model.parameters import quantity_named
from ..model.protocol import Protocol, single
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Number, Numbers
from .signals import abscissa
from .style import axes, colour, label_axis, label_quantity, line_style, literal

_SHIFT_NAMES = {"lock": "Clock shift", "estimate": "Estimated shift −Φ/2πT"}
_MOST_CURVES = 100

# Up to this fraction of the Rabi frequency, a shift still shows its leading power.
_REACH_OVER_RABI = 0.2
# A shift below this over the sequence's duration is rounding error, and would be drawn as noise.
_ROUNDING_CYCLES = 1e-15
# A map's colours cover this share of its points. The rest lie near poles, where a fringe vanishes.
_COLOURED_SHARE = 0.9


@takes_clock(axis="light_shift_hz")
@takes_keywords
def shift(
    protocols: Protocol | Iterable[Protocol],
    *,
    over: Mapping[str, Numbers] | None = None,
    kind: str = "lock",
    log: bool = False,
    ax: Axes | None = None,
    clock: Clock | None = None,
    light_shift_hz: Numbers | None = None,
    **keywords: Unpack[UnshiftedKeywords],
) -> Axes:
    """Draw the clock shift of one protocol, or several, against any number of the model.

    Parameters
    ----------
    ax
        The axes to draw on; by default those of a new figure.
    protocols
        What to draw: one curve each.
    over
        The x axis by name, as in ``{"dark_time": times}``. ``Model`` describes the names.
        By default it is the light shift.
    kind
        As for ``shift_map``.
    log
        Draw magnitudes on log-log axes, where a shift of zero lies flat at the level of
        rounding error.
    light_shift_hz
        Without ``over``, the list of light shifts; by default they reach a fifth of the Rabi
        frequency. With it, a single one; by default 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> ax = hc.plot.shift(hr3, log=True)
    """
    conditions = dict(keywords, light_shift_hz=light_shift_hz)
    listed = [protocols] if isinstance(protocols, Protocol) else protocols
    chosen = [single(p) for p in checks.items("protocols", listed, (Protocol,), _MOST_CURVES)]
    if not chosen:
        raise InputError("protocols=[] leaves nothing to draw.")
    model = model_without(chosen[0], conditions, ["light_shift_hz"])
    if over:
        ((across, x),) = named_lists(model, over, 1).items()
        checks.reals(across, x)  # an infinite t2 has no place on an axis
    else:
        across = "light_shift_hz"
        x = abscissa(across, conditions, _usual_light_shifts(chosen, log))
    if light_shift_hz is None:
        conditions["light_shift_hz"] = clock.light_shift_hz if clock else LIGHT_SHIFT.default
    curves = [shift_over(protocol, {across: x}, kind, conditions) for protocol in chosen]
    ax = axes(ax)
    for k, (protocol, y) in enumerate(zip(chosen, curves, strict=True), len(ax.lines)):
        style: Any = {"color": colour(k), "linestyle": line_style(k)}
        label = literal(protocol.name or f"protocol {k + 1}")
        floor = _ROUNDING_CYCLES / (protocol.sequence.duration or 1)
        if log:
            ax.plot(np.abs(x), np.maximum(np.abs(y), floor), label=label, **style)
        else:
            ax.plot(x, np.where(np.abs(y) < floor, 0, y), label=label, **style)
    name = _SHIFT_NAMES[kind]
    quantity = quantity_named(model, across)
    if log:
        ax.set(
            xscale="log", yscale="log", xlabel=f"|{literal(quantity.label)}|", ylabel=f"|{name}|"
        )
        x_unit = (quantity.unit or "").removeprefix("1")  # a tick reads "10 /s"
        for axis, unit in ((ax.xaxis, x_unit), (ax.yaxis, "Hz")):
            axis.set_major_formatter(EngFormatter(unit))
            axis.set_minor_formatter(NullFormatter())
    else:
        label_quantity(ax.xaxis, quantity, x)
        label_axis(ax.yaxis, name, "Hz", ax.get_ylim())
    ax.grid(color="0.9")
    ax.legend()
    return ax


def _usual_light_shifts(protocols: list[Protocol], log: bool) -> Array:
    """Return the light shifts to draw where none are given, from the highest Rabi frequency."""
    rabi_hz = [float(pulse.rabi_hz) for p in protocols for pulse in p.sequence.pulses]
    reach = _REACH_OVER_RABI * max(rabi_hz, default=1.0)
    if log:
        return reach * np.geomspace(0.03, 1, 101)
    return reach * np.linspace(-1, 1, 201)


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
        The end of the colour scale, in Hz; by default it covers nine tenths of the points.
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
        known = np.abs(data[np.isfinite(data)])
        usual = float(np.quantile(known, _COLOURED_SHARE)) if known.size else 0.0
        limit_hz = usual or 1.0  # a map with no shift needs a scale too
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
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both")
    label_axis(bar.ax.yaxis, _SHIFT_NAMES[result.kind], "Hz", limit)
    label_quantity(ax.xaxis, result._quantity(across), x)
    label_quantity(ax.yaxis, result._quantity(down), y)
    for mark in np.ravel(checks.reals("marks", marks, unit=result._quantity(down).unit)):
        ax.annotate(
            f"{mark:.3g}",
            (0.1, mark),
            (0.01, mark),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="x-small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0},
        )
    return ax
