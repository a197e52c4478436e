"""Shift against instability, uncertainty budgets, recommendations and Allan deviations."""

import math

import numpy as np
from matplotlib.axes import Axes

from ..choice.budget_result import Budget
from ..choice.comparison import Comparison
from ..choice.recommendation_result import Recommendation
from ..clock.description import resolution_hz
from ..clock.timing import timed_name
from ..servo.simulation import ServoRun
from ..support import checks
from .labels import label_points
from .layout import POINTS_PER_INCH, add_legend, finish, is_narrow, small_print
from .log_axes import log_log, no_ticks_below
from .style import LEGEND_ENTRIES, PALETTE, axes, colour, colours, label_axis, line_style
from .wording import declared_label, legend_prefix, literal, protocol_name, scientific

# The averaging times reach this factor beyond those that the target takes, either way.
_TIME_SPAN = 30

# A comparison leaves this share of its shifts' decades free above and below them. The band for
# shifts that are not resolved is higher, and its points lie in its upper part, above its note.
_FREE_SHARE = 0.25
_BAND_OVER_FREE = 2
_HEIGHT_IN_BAND = 0.7
_FEWEST_DECADES = 1

_BAR_PADDING = 3  # in points, on either side of a bar's number
_SHORTEST_BARS = 0.3  # as a share of the axes


def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each protocol's worst shift against its instability. Lower left is better.

    Each point is labelled with its rank and name. Where the axes have no room for the names,
    the ranks stand alone. Shifts below the numerical resolution lie in a grey band, off the scale.

    Parameters
    ----------
    result
        From ``stability.compare``.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> ax = hc.plot.comparison(hc.stability.compare(clock, ["ramsey", "hr3"]))
    """
    checks.instance("result", result, Comparison)
    ax = axes(ax, (7.5, 4.8))
    floor = result.resolution_hz / result.clock.frequency_hz
    drawn = [
        (rank, row)
        for rank, row in enumerate(result.rows, 1)
        if math.isfinite(row.worst_shift_hz + row.instability)
    ]
    ax.set(xlabel="Fractional instability at 1 s", ylabel="Worst fractional shift")
    ax.set_title(literal(result.clock.name))
    if not drawn:
        return ax
    log_log(ax)
    heights = _heights(ax, [row.worst_fractional_shift for _, row in drawn], floor)
    points, labels = [], []
    for (rank, row), height in zip(drawn, heights, strict=True):
        timing = timed_name(result.clock, row.protocol).removeprefix(row.protocol.name)
        label = f"{rank}. {protocol_name(row.protocol.name)}{timing.replace('tau', 'τ')}"
        if row.slope_reverses:
            label += " (slope reverses)"
        marker = "o" if row.worst_fractional_shift > floor else "v"
        ax.plot(row.instability, height, marker, color=PALETTE[0], markersize=5, label=label)
        points.append((row.instability, height))
        labels.append(label)
    ax.margins(x=0.25)
    finish(ax)
    before = len(ax.texts)
    if not label_points(ax, points, labels):
        for crowded in list(ax.texts)[before:]:
            crowded.remove()
        ranks = [f"{rank}{'*' * row.slope_reverses}" for rank, row in drawn]
        key = "Numbers are ranks"
        if any(row.slope_reverses for _, row in drawn):
            key += "; * slope reverses"
        ax.text(0.98, 0.98, key, transform=ax.transAxes, ha="right", va="top", fontsize="small")
        label_points(ax, points, ranks, separator=", ")
    return ax


def _heights(ax: Axes, shifts: list[float], floor: float) -> list[float]:
    """Scale the y axis to the shifts above ``floor``, and return where each shift is to be drawn.

    The others get a band just under them. At their own place, many decades lower, they would
    squeeze the rest together.
    """
    resolved = [shift for shift in shifts if shift > floor] or [floor]
    low, high = min(resolved), max(resolved)
    free = 10 ** (_FREE_SHARE * max(math.log10(high / low), _FEWEST_DECADES))
    top, bottom = high * free, low / free
    ax.update_datalim([(1, bottom), (1, top)], updatex=False)
    ax.margins(y=0)
    if min(shifts) > floor:
        return shifts
    base = bottom / free**_BAND_OVER_FREE
    ax.axhspan(base, bottom, color="0.92", linewidth=0, zorder=0)
    no_ticks_below(ax.yaxis, bottom)
    note = f"Below the resolution, {scientific(floor)}"
    ax.annotate(
        note,
        (0.01, base),
        (2, 2),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        va="bottom",
        color="0.3",
        fontsize="small",
    )
    level = base * (bottom / base) ** _HEIGHT_IN_BAND
    return [shift if shift > floor else level for shift in shifts]


def budget(result: Budget, *, ax: Axes | None = None) -> Axes:
    """Draw what each input contributes to a budget, and the uncertainty of all together.

    Parameters
    ----------
    result
        From ``stability.budget``.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> ax = hc.plot.budget(hc.stability.budget("hr3", clock))
    """
    rows = checks.instance("result", result, Budget).rows
    ax = axes(ax, (6.4, 1.9 + 0.35 * len(rows)))
    hz = np.nan_to_num([*(row.contribution_hz for row in rows), result.uncertainty_hz])
    hz[hz < resolution_hz(result.clock)] = 0
    bars = ax.barh(range(len(hz)), hz, color=[PALETTE[0]] * len(rows) + [PALETTE[1]])
    fractions = [scientific(x / result.clock.frequency_hz) if x else "0" for x in hz]
    ax.set(ylim=(len(hz) - 0.4, -0.6), xlim=(0, hz.max() or 1))
    ax.set_yticks(range(len(hz)), [*map(declared_label, result._labels()), "Total"])
    label_axis(ax.xaxis, "Standard uncertainty", "Hz", hz)
    ax.set_title(f"{protocol_name(result.protocol.name)}, with fractional values", size="medium")
    if is_narrow(ax):
        ax.tick_params(axis="y", labelsize=small_print("ytick.labelsize"))
    finish(ax)
    numbers = ax.bar_label(bars, fractions, padding=_BAR_PADDING, fontsize="small")
    widest = max(number.get_window_extent().width for number in numbers)
    widest += 2 * _BAR_PADDING * ax.figure.dpi / POINTS_PER_INCH
    ax.set_xlim(0, hz.max() / max(1 - widest / ax.bbox.width, _SHORTEST_BARS) or 1)
    return ax


def recommendation(result: Recommendation, *, count: int = 4, ax: Axes | None = None) -> Axes:
    """Draw the total uncertainty against the averaging time, for the leading protocols.

    Each curve falls towards its systematic uncertainty. A dot marks where it meets the target.

    Parameters
    ----------
    result
        From ``stability.recommend``.
    count
        How many protocols to draw.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> timing = {"tau": 3 / 16, "dark_time": 2, "progress_bar": False}
    >>> ax = hc.plot.recommendation(hc.stability.recommend(clock, ["hr3"], target=1e-17, **timing))
    """
    checks.instance("result", result, Recommendation)
    count = checks.integer("count", count, 1, LEGEND_ENTRIES)
    # Each row, with the seconds of its cycle. One that cannot stay locked has no curve.
    drawn = [
        (row, float(row._loop.instability.cycle_time))
        for row in result.rows
        if row._loop and (row.reached or result.target <= row.uncertainty < math.inf)
    ][:count]
    ax = axes(ax)
    needed = [
        max(row.time_to_target if row.reached else (row.instability / result.target) ** 2, cycle)
        for row, cycle in drawn
    ]
    written = {}
    for k, ((row, cycle), shade) in enumerate(zip(drawn, colours(len(drawn)), strict=True)):
        times = np.geomspace(max(min(needed) / _TIME_SPAN, cycle), max(needed) * _TIME_SPAN, 80)
        label = literal(f"{row.name}, systematic {row.uncertainty:.2g}")
        systematic = scientific(row.uncertainty) if row.uncertainty else "0"
        written[label] = f"{protocol_name(row.name)}, systematic {systematic}"
        ax.plot(
            times,
            row.total_uncertainty(times),
            color=shade,
            linestyle=line_style(k),  # protocols that tie would hide one another as solid lines
            label=label,
        )
        if row.reached:
            ax.plot(row.time_to_target, result.target, "o", color=shade, markersize=5)
    ax.axhline(result.target, color="0.5", linewidth=0.8, label="target", zorder=0)
    log_log(ax)
    ax.set(xlabel="Averaging time (s)", ylabel="Total fractional uncertainty")
    ax.set_title(literal(result.clock.name), fontsize="medium")
    add_legend(ax, written)
    return ax


def allan(run: ServoRun, *, label: str = "", ax: Axes | None = None) -> Axes:
    """Draw a simulated run's Allan deviation with its errors, beside that of ``closed_loop``.

    Parameters
    ----------
    run
        From ``stability.simulate``.
    label
        What the legend calls this curve.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> ax = hc.plot.allan(hc.stability.simulate(hr3, clock, cycles=64, progress_bar=False))
    """
    measured = checks.instance("run", run, ServoRun).allan_deviation()
    prefix = legend_prefix(label)
    ax = axes(ax)
    shade = colour(len(ax.containers))
    line = run.predicted.total / np.sqrt(measured.times)
    ax.plot(measured.times, line, ":", color=shade, label=prefix + "with no servo lag")
    times = np.geomspace(measured.times[0], measured.times[-1], 60)
    ax.plot(times, run.closed_loop.allan_deviation(times), color=shade, label=prefix + "predicted")
    errors = np.nan_to_num(measured.error)
    ax.errorbar(
        measured.times,
        measured.deviation,
        errors,
        fmt="o",
        color=shade,
        label=prefix + "simulated",
    )
    log_log(ax)
    ax.set(xlabel="Averaging time (s)", ylabel="Fractional Allan deviation")
    add_legend(ax)
    return ax
