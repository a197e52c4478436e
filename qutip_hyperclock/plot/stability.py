"""Shift against instability, uncertainty budgets, recommendations and Allan deviations."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

from ..choice.budget_result import Budget
from ..choice.comparison import Comparison
from ..choice.recommendation_result import Recommendation
from ..clock.description import resolution_hz
from ..clock.timing import timed_name
from ..servo.simulation import ServoRun
from ..support import checks
from .labels import label_points
from .style import (
    LEGEND_ENTRIES,
    PALETTE,
    axes,
    colour,
    colours,
    label_axis,
    legend_prefix,
    line_style,
    literal,
)

# The averaging times reach this factor beyond those that the target takes, either way.
_TIME_SPAN = 30
# Protocols that tie would hide one another as solid lines.


def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each protocol's worst shift against its instability. Lower left is better.

    Each point is labelled with its rank and name. Shifts below the numerical resolution sit on
    a dotted line.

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
    ax = axes(ax, (8.6, 5.2))
    floor = result.resolution_hz / result.clock.frequency_hz
    drawn = [
        (rank, row)
        for rank, row in enumerate(result.rows, 1)
        if math.isfinite(row.worst_shift_hz + row.instability)
    ]
    labels = []
    for rank, row in drawn:
        label = f"{rank}. {timed_name(result.clock, row.protocol)}"
        if row.slope_reverses:
            label += " (slope reverses)"
        labels.append(literal(label))
    points = [(row.instability, max(row.worst_fractional_shift, floor)) for _, row in drawn]
    for point, label in zip(points, labels, strict=True):
        ax.plot(*point, "o", color=PALETTE[0], markersize=5, label=label)
    if any(row.worst_fractional_shift <= floor for _, row in drawn):
        ax.axhline(floor, color="0.5", linestyle=":", label="numerical resolution", zorder=0)
        ax.annotate(
            "numerical resolution",
            (0.99, floor),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="bottom",
            color="0.4",
            fontsize="small",
        )
    ax.set(xlabel="Fractional instability at 1 s", ylabel="Worst fractional shift")
    ax.set_title(literal(result.clock.name))
    if drawn:
        ax.set(xscale="log", yscale="log")
        ax.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        ax.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 2)))
        ax.margins(0.3, 0.2)
        label_points(ax, points, labels)
    ax.grid(color="0.9")
    return ax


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
    ax.bar_label(
        bars,
        [f"{x / result.clock.frequency_hz:.1e}" if x else "0" for x in hz],
        padding=3,
        fontsize="small",
    )
    ax.set_yticks(range(len(hz)), [*map(literal, result._labels()), "Total"])
    ax.set(ylim=(len(hz) - 0.4, -0.6), xlim=(0, 1.2 * hz.max() or 1))
    label_axis(ax.xaxis, "Standard uncertainty", "Hz", hz)
    ax.set_title(
        literal(f"{result.protocol.name}, with each part as a fraction of the frequency"),
        fontsize="medium",
    )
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
    for k, ((row, cycle), shade) in enumerate(zip(drawn, colours(len(drawn)), strict=True)):
        times = np.geomspace(max(min(needed) / _TIME_SPAN, cycle), max(needed) * _TIME_SPAN, 80)
        ax.plot(
            times,
            row.total_uncertainty(times),
            color=shade,
            linestyle=line_style(k),
            label=literal(f"{row.name}, systematic {row.uncertainty:.2g}"),
        )
        if row.reached:
            ax.plot(row.time_to_target, result.target, "o", color=shade, markersize=5)
    ax.axhline(result.target, color="0.5", linewidth=0.8, label="target", zorder=0)
    ax.set(xscale="log", yscale="log", xlabel="Averaging time (s)")
    ax.set_ylabel("Total fractional uncertainty")
    ax.set_title(literal(result.clock.name), fontsize="medium")
    ax.grid(color="0.9")
    ax.legend()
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
    ax.set(
        xscale="log", yscale="log", xlabel="Averaging time (s)", ylabel="Fractional Allan deviation"
    )
    ax.grid(color="0.9")
    ax.legend()
    return ax
