"""Shift against instability, and Allan deviations."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

from ..stability.choice.comparison import Comparison
from ..stability.clock import timed_name
from ..stability.servo import ServoRun
from ..support import checks
from .style import PALETTE, axes, literal


def comparison(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each protocol's worst shift against its instability. Lower left is better.

    Shifts below the numerical resolution sit on a dotted line.
    """
    checks.instance("result", result, Comparison)
    ax = axes(ax, (8.6, 5.2))
    floor = result.resolution_hz / result.clock.frequency_hz
    drawn = [
        (rank, row)
        for rank, row in enumerate(result.rows, 1)
        if math.isfinite(row.worst_shift_hz + row.instability)
    ]
    for k, (rank, row) in enumerate(drawn):
        # Hollow markers of different shapes still show where protocols coincide.
        ax.plot(
            row.instability,
            max(row.worst_fractional_shift, floor),
            "osD^vP"[k % 6],
            color=PALETTE[k % 7],
            markerfacecolor="none",
            markersize=9,
            markeredgewidth=1.5,
            label=literal(
                f"{rank}. {timed_name(result.clock, row.protocol)}"
                + " (slope reverses)" * row.slope_reverses
            ),
        )
    if any(row.worst_fractional_shift <= floor for _, row in drawn):
        ax.axhline(floor, color="0.5", linestyle=":", label="numerical resolution", zorder=0)
    ax.set(xlabel="Fractional instability at 1 s", ylabel="Worst fractional shift")
    ax.set_title(literal(result.clock.name))
    if drawn:
        ax.set(xscale="log", yscale="log")
        ax.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        ax.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 2)))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.grid(color="0.9")
    return ax


def allan(run: ServoRun, *, label: str = "", ax: Axes | None = None) -> Axes:
    """Draw a simulated run's Allan deviation with its errors, beside the predicted 1/√t line."""
    measured = checks.instance("run", run, ServoRun).allan_deviation()
    prefix = literal(checks.label("label", label)) + ", " * bool(label)
    ax = axes(ax)
    colour = PALETTE[len(ax.containers) % 7]
    line = run.predicted.total / np.sqrt(measured.times)
    ax.plot(measured.times, line, "--", color=colour, label=prefix + "predicted")
    errors = np.nan_to_num(measured.error)
    ax.errorbar(
        measured.times,
        measured.deviation,
        errors,
        fmt="o",
        color=colour,
        label=prefix + "simulated",
    )
    ax.set(
        xscale="log", yscale="log", xlabel="Averaging time (s)", ylabel="Fractional Allan deviation"
    )
    ax.grid(color="0.9")
    ax.legend()
    return ax
