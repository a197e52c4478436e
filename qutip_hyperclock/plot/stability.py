"""Shift against instability, uncertainty budgets and Allan deviations."""

import math
from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

from ..choice.budget import Budget
from ..choice.comparison import Comparison
from ..clock.description import INTENSITY, resolution_hz
from ..clock.timing import timed_name
from ..model.parameters import Model
from ..model.quantities import Quantity
from ..servo.simulation import ServoRun
from ..support import checks
from .labels import label_points
from .style import PALETTE, axes, colour, label_axis, legend_prefix, literal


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
    ax.set_yticks(range(len(hz)), [*_input_labels(result), "all together"])
    ax.set(ylim=(len(hz) - 0.4, -0.6), xlim=(0, 1.2 * hz.max() or 1))
    label_axis(ax.xaxis, "Standard uncertainty", "Hz", hz)
    ax.set_title(
        literal(f"{result.protocol.name}, with each part as a fraction of the frequency"),
        fontsize="medium",
    )
    return ax


def _input_labels(result: Budget) -> list[str]:
    """Return each input's declared label, or its name where two numbers have one label."""
    declared = Model(result.protocol, result.clock.conditions)._quantities | {
        "intensity": INTENSITY
    }
    by_name = {
        row.name: declared.get(row.name, Quantity()).label or row.name for row in result.rows
    }
    uses = Counter(by_name.values())
    labels = []
    for row in result.rows:
        label = by_name[row.name] if uses[by_name[row.name]] == 1 else row.name
        if row.distribution == "rectangular":
            label += " (bound)"
        labels.append(literal(label))
    return labels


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
