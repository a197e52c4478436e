"""The clock shift against one number of the model."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
from matplotlib.axes import Axes

from .. import engines
from ..analysis.maps import model_without, named_lists, shift_over
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.keywords import LIGHT_SHIFT, Keywords, UnshiftedKeywords, takes_keywords
from ..model.parameters import quantity_named
from ..model.protocol import Protocol, single
from ..model.quantities import Quantity
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .layout import KEY, add_legend
from .log_axes import log_log, ticks_with_unit
from .signals import MOST_MESOLVE_POINTS, abscissa, add_key
from .style import MESOLVE_STYLE, axes, colour, label_axis, label_quantity, line_style
from .wording import declared_label, protocol_name

SHIFT_NAMES = {"lock": "Clock shift", "estimate": "Estimated shift −Φ/2πT"}
_MOST_CURVES = 100

# Up to this fraction of the Rabi frequency, a shift still shows its leading power.
_REACH_OVER_RABI = 0.2
# A shift below this over the sequence's duration is rounding error, and would be drawn as noise.
_ROUNDING_CYCLES = 1e-14
_RESOLVED_CYCLES = 100 * _ROUNDING_CYCLES  # from where it is good to 1%, which a log axis shows

# On log axes, the branch of negative x is a pale band, so that it shows under the other branch.
_NEGATIVE = "negative"
_NEGATIVE_STYLE: dict[str, Any] = {"linewidth": 4.5, "alpha": 0.3, "zorder": 1.9}
_EMPTY_SPAN = 1e6  # of a log axis on which no shift is large enough to draw


class _Curve(NamedTuple):
    """One protocol's shifts in Hz, and those that ``mesolve`` gives at the places ``checked``.

    Below ``rounding_hz`` a shift is noise, and below ``resolution_hz`` its digits are unsure.
    """

    name: str
    shifts: Array
    checked: Any
    solved: Array
    rounding_hz: float
    resolution_hz: float


@takes_clock(axis="light_shift_hz")
@takes_keywords
def shift(
    protocols: Protocol | Iterable[Protocol],
    *,
    over: Mapping[str, Numbers] | None = None,
    kind: str = "lock",
    log: bool = False,
    mesolve_points: int = 0,
    ax: Axes | None = None,
    clock: Clock | None = None,
    light_shift_hz: Numbers | None = None,
    **keywords: Unpack[UnshiftedKeywords],
) -> Axes:
    """Draw the clock shift of one protocol, or several, against any number of the model.

    Parameters
    ----------
    protocols
        What to draw: one curve each.
    over
        The x axis by name, as in ``{"dark_time": times}``. ``Model`` describes the names.
        By default it is the light shift.
    kind
        As for ``shift_map``.
    log
        Draw magnitudes on log-log axes. These leave out x = 0, and shifts that are too small to
        resolve. If x has both signs, its negative branch is a pale band.
    mesolve_points
        How many points ``mesolve`` adds to each curve as a check.
    ax
        The axes to draw on; by default those of a new figure.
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
    >>> ax = hc.plot.shift(hr3, log=True, mesolve_points=3)
    """
    conditions = dict(keywords, light_shift_hz=light_shift_hz)
    listed = [protocols] if isinstance(protocols, Protocol) else protocols
    chosen = [single(p) for p in checks.items("protocols", listed, (Protocol,), _MOST_CURVES)]
    if not chosen:
        raise InputError("protocols=[] leaves nothing to draw.")
    count = checks.integer("mesolve_points", mesolve_points, 0, MOST_MESOLVE_POINTS)
    model = model_without(chosen[0], conditions, ["light_shift_hz"])
    if over:
        ((across, x),) = named_lists(model, over, 1).items()
        checks.reals(across, x)  # an infinite t2 has no place on an axis
    else:
        across = "light_shift_hz"
        x = abscissa(across, conditions, _usual_light_shifts(chosen, log))
    if light_shift_hz is None:
        conditions["light_shift_hz"] = clock.light_shift_hz if clock else LIGHT_SHIFT.default
    shown = _away_from_zero(across, x) if log else np.full(len(x), True)
    checked = _evenly_among(np.flatnonzero(shown), count)
    curves = [_solve(protocol, across, x, checked, kind, conditions) for protocol in chosen]
    quantity = quantity_named(model, across)
    ax = axes(ax)
    drawn = sum(line.get_gid() not in (KEY, _NEGATIVE, engines.REFERENCE) for line in ax.lines)
    curves = [
        curve._replace(name=curve.name or f"protocol {k}")
        for k, curve in enumerate(curves, drawn + 1)
    ]
    if log:
        _draw_magnitudes(ax, np.where(shown, x, np.nan), curves, drawn, quantity)
        ax.set_ylabel(f"|{SHIFT_NAMES[kind]}|")
    else:
        _draw_signed(ax, x, curves, drawn)
        label_quantity(ax.xaxis, quantity, x)
        label_axis(ax.yaxis, SHIFT_NAMES[kind], "Hz", ax.get_ylim())
    add_legend(ax)
    return ax


def _usual_light_shifts(protocols: list[Protocol], log: bool) -> Array:
    """Return the light shifts to draw where none are given, from the highest Rabi frequency."""
    rabi_hz = [float(pulse.rabi_hz) for p in protocols for pulse in p.sequence.pulses]
    reach = _REACH_OVER_RABI * max(rabi_hz, default=1.0)
    if log:
        return reach * np.geomspace(0.03, 1, 101)
    return reach * np.linspace(-1, 1, 201)


def _away_from_zero(name: str, x: Array) -> Any:
    """Return which values a log axis can hold. An even grid may miss 0 by its rounding error."""
    steps = np.diff(x)
    even = len(x) > 2 and np.allclose(steps, steps[0], atol=0)
    slack = len(x) * np.finfo(float).eps * np.abs(x).max() if even else 0
    shown = np.abs(x) > slack
    if not shown.any():
        raise InputError(f"{name} holds only 0, which has no place with log=True.")
    return shown


def _evenly_among(places: Any, count: int) -> Any:
    """Return some of the places, each in the middle of an equal share of them."""
    count = min(count, len(places))
    return places[((np.arange(count) + 0.5) * len(places) / max(count, 1)).astype(int)]


def _solve(
    protocol: Protocol, across: str, x: Array, checked: Any, kind: str, keywords: Keywords
) -> _Curve:
    """Return a protocol's curve. If that comes from mesolve itself, no place is checked."""
    shifts = shift_over(protocol, {across: x}, kind, keywords)
    conditions = Conditions.read(model_without(protocol, keywords, [across]).conditions)
    solved = np.empty(0)
    if len(checked) and not engines.choose(conditions.solving([protocol.sequence])).reference:
        by_mesolve = keywords | {"method": engines.REFERENCE}
        if across in keywords:  # it may hold the whole list
            by_mesolve[across] = x[checked]
        solved = shift_over(protocol, {across: x[checked]}, kind, by_mesolve)
    duration = float(protocol.sequence.duration) or 1.0
    # Imperfections bring slices and averages, which are good only to the tolerance.
    error = (
        max(conditions.tolerance, _RESOLVED_CYCLES)
        if conditions.imperfections
        else _RESOLVED_CYCLES
    )
    return _Curve(
        protocol_name(protocol.name),
        shifts,
        checked[: len(solved)],
        solved,
        _ROUNDING_CYCLES / duration,
        error / duration,
    )


def _draw_signed(ax: Axes, x: Array, curves: list[_Curve], first: int) -> None:
    """Draw curves on linear axes, in the styles from number ``first`` on."""
    points = []
    for k, curve in enumerate(curves, first):
        y = np.where(np.abs(curve.shifts) < curve.rounding_hz, 0, curve.shifts)
        ax.plot(x, y, color=colour(k), linestyle=line_style(k), label=curve.name)
        # Where both find no shift, mesolve's own noise must not set the scale.
        nothing = (y[curve.checked] == 0) & (np.abs(curve.solved) < curve.resolution_hz)
        points.append((x[curve.checked], np.where(nothing, 0, curve.solved)))
    _draw_points(ax, points, first)
    ax.grid(color="0.9")


def _draw_magnitudes(
    ax: Axes, x: Array, curves: list[_Curve], first: int, quantity: Quantity
) -> None:
    """Draw curves on log-log axes. ``x`` is NaN where they have no place."""
    label = declared_label(quantity.label)
    positive, negative = x > 0, x < 0
    both = positive.any() and negative.any()
    main = positive if positive.any() else negative
    sizes = [_resolved(curve.shifts, curve) for curve in curves]
    for k, (curve, y) in enumerate(zip(curves, sizes, strict=True), first):
        name = curve.name
        if np.isnan(y[positive | negative]).all() and np.isfinite(curve.shifts).any():
            name += f" (below {text.si(curve.resolution_hz, 'Hz', 2)})"
        _draw_branch(ax, x[main], y[main], color=colour(k), linestyle=line_style(k), label=name)
    if both:
        for k, y in enumerate(sizes, first):
            style = _NEGATIVE_STYLE | {"color": colour(k), "gid": _NEGATIVE}
            _draw_branch(ax, x[negative], y[negative], **style)
        add_key(ax, f"{label} > 0")
        add_key(ax, f"{label} < 0", **_NEGATIVE_STYLE)
    _draw_points(ax, [(np.abs(x[c.checked]), _resolved(c.solved, c)) for c in curves], first)
    if not np.isfinite(ax.dataLim.intervaly).all():
        lowest = min(curve.resolution_hz for curve in curves)
        ends = [(np.nanmin(np.abs(x)), lowest), (np.nanmax(np.abs(x)), _EMPTY_SPAN * lowest)]
        ax.update_datalim(ends)
    log_log(ax)
    ticks_with_unit(ax.xaxis, quantity.unit)
    ticks_with_unit(ax.yaxis, "Hz")
    if both:
        label = f"|{label}|"
    elif negative.any():
        label = f"−{label}"
    ax.set_xlabel(label)


def _resolved(shifts: Array, curve: _Curve) -> Array:
    """Return the shifts' magnitudes, with NaN for those that are too small to resolve."""
    return np.where(np.abs(shifts) >= curve.resolution_hz, np.abs(shifts), np.nan)


def _draw_branch(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw a line against |x|, with a dot for each point that has no neighbour to join."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        style |= {"marker": ".", "markevery": alone.tolist()}
    ax.plot(np.abs(x), y, **style)


def _draw_points(ax: Axes, points: list[tuple[Array, Array]], first: int) -> None:
    """Draw each curve's points from mesolve, after all the lines."""
    for k, (x, y) in enumerate(points, first):
        if len(x):
            ax.plot(x, y, color=colour(k), gid=engines.REFERENCE, **MESOLVE_STYLE)
    if any(len(x) for x, _ in points):
        add_key(ax, engines.REFERENCE, **MESOLVE_STYLE)
