"""Figures against time: the pulses, a scan of their timing, and the sensitivity function."""

import math
from typing import Unpack

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analysis.signals import probability
from ..clock.description import Clock
from ..measured.curves import sequence_at
from ..model.conditions import Conditions
from ..model.keywords import SerialKeywords, takes_keywords
from ..model.parameters import Model
from ..model.protocol import Protocol, as_sequence, single
from ..model.sequence import Pulse, PulseSequence
from ..servo.sensitivity import Sensitivity
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Numbers
from .clocks import named, takes_clock
from .style import LEGEND_ENTRIES, PALETTE, axes, colour, label_axis, literal, panel_below, title_of


def timeline(
    sequence: PulseSequence | Protocol | str,
    *,
    shots: bool = True,
    ax: Axes | None = None,
    clock: Clock | None = None,
) -> Axes:
    """Draw the pulses against time, each with its area and its phase, in a row for each shot.

    A pulse's colour stands for its phase, and its height for its Rabi frequency.

    Parameters
    ----------
    sequence
        A sequence or a protocol.
    shots
        Whether to draw a protocol's shots, or only its sequence with no phase step.
    ax
        The axes to draw on; by default those of a new figure.
    clock
        With a ``Clock``, a protocol may be given by name, and gets the clock's timing.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = hc.plot.timeline(hc.protocols.mhr(tau=0.2, dark_time=1))
    """
    subject = single(named(sequence, clock))
    rows = [("", as_sequence(subject))]
    if checks.flag("shots", shots) and isinstance(subject, Protocol) and subject.shots:
        rows = [
            (f"shot {k}\n{s.weight:+.3g}" + f", from {s.initial}" * (s.initial != "g"), s.sequence)
            for k, s in enumerate(subject.shots, 1)
        ]
    ax = axes(ax, (7.5, min(2.2 + 0.9 * len(rows), 12)))
    highest = max((p.rabi_hz for _, row in rows for p in row.pulses), default=0.0)
    longest = max(row.duration for _, row in rows) or 1.0
    for base, (_, row) in enumerate(rows):
        ax.plot([0, row.duration], [-base] * 2, color="0.3", linewidth=1)
        free = -math.inf
        for segment, start in zip(row, row.edges, strict=False):
            if not isinstance(segment, Pulse):
                continue
            shade = colormaps["twilight_shifted"]((segment.phase / math.tau + 0.7) % 1)
            top, end = 0.35 * segment.rabi_hz / (highest or 1) - base, start + segment.duration
            ax.fill_between(
                [start, end], -base, top, facecolor=shade, edgecolor="0.2", linewidth=0.8
            )
            if len(row) <= LEGEND_ENTRIES:
                words = (
                    "<" * (segment.direction < 0)
                    + f"{math.degrees(segment.area):.4g}°\nφ {math.degrees(segment.phase):.4g}°"
                )
                words += f"\n{text.si(segment.offset_hz, 'Hz', 3)}" * bool(segment.offset_hz)
                free = max((start + end) / 2, free + 0.11 * longest)  # labels keep apart
                leader = {
                    "arrowstyle": "-",
                    "color": "0.5",
                    "linewidth": 0.6,
                    "shrinkA": 0,
                    "shrinkB": 0,
                }
                ax.annotate(
                    words,
                    ((start + end) / 2, top),
                    (free, 0.45 - base),
                    ha="center",
                    va="bottom",
                    fontsize=8,
                    arrowprops=leader,
                )
        ax.update_datalim([(max(free + 0.03 * longest, 0), 0)])
    ax.autoscale_view()
    ax.set_yticks([0.15 - k for k in range(len(rows))], [label for label, _ in rows])
    ax.set(ylim=(0.85 - len(rows), 1), ylabel=f"Light, up to\n{text.si(highest, 'Hz', 3)}")
    label_axis(ax.xaxis, "Time", "s", longest)
    ax.set_title(title_of(subject))
    return ax


@takes_clock()
@takes_keywords
def time_scan(
    sequence: PulseSequence | Protocol,
    times: Numbers,
    *,
    over: str = "dark_time",
    label: str = "",
    ax: Axes | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[SerialKeywords],
) -> Axes:
    """Draw the excited population against the dark time, or against the pulse time.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    times
        The values along the x axis, in seconds.
    over
        ``"dark_time"`` or ``"pulse_time"``, as for ``measured.Scan``.
    label
        The curve's entry in the legend.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> times = np.linspace(0, 0.1, 200)
    >>> ax = hc.plot.time_scan(hc.parse("180", tau=0.01), times, over="pulse_time")
    """
    conditions, x = dict(keywords), checks.reals("times", times, 0, unit="s")
    Conditions.read(conditions).single_point()
    checks.choice("over", over, ("dark_time", "pulse_time"))
    if x.ndim != 1 or not any(pulse.duration for pulse in as_sequence(single(sequence)).pulses):
        raise InputError(
            f"times={checks.shown(times)} must be a list, for a sequence with a pulse."
        )
    y = probability(sequence_at(Model(sequence, conditions), over, x), **conditions)
    ax = axes(ax)
    ax.plot(x, y, color=colour(len(ax.lines)), label=literal(checks.label("label", label)))
    label_axis(ax.xaxis, over.replace("_", " ").capitalize(), "s", x)
    ax.set(ylabel="Excited population", title=title_of(sequence))
    if label:
        ax.legend()
    return ax


def sensitivity(g: Sensitivity, *, ax: Axes | None = None) -> Axes:
    """Draw a sensitivity function against time, and the size of its Fourier transform below.

    Parameters
    ----------
    g
        From ``stability.sensitivity``.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the function. Those of the transform are the figure's last.

    Examples
    --------
    >>> ax = hc.plot.sensitivity(hc.stability.sensitivity(hc.protocols.hr3(tau=0.2, dark_time=1)))
    """
    edges = checks.instance("g", g, Sensitivity)._edges
    t = np.interp(
        np.linspace(0, len(edges) - 1, min(40 * len(edges), 20_000)), range(len(edges)), edges
    )
    ax = axes(ax, (6.4, 6.0))
    ax.plot(t, g(t), color=PALETTE[0])
    ax.set_ylabel("Sensitivity g(t)")
    label_axis(ax.xaxis, "Time", "s", t)
    below, f = panel_below(ax, 1.0, shared=False), np.geomspace(0.05, 100, 3000) / g.duration
    size = np.abs(g.transform(f))
    below.plot(f, size, color=PALETTE[0], linewidth=1)
    below.set(xscale="log", yscale="log", xlabel="Fourier frequency (Hz)", ylabel="|G(f)| (s)")
    below.set_ylim(1e-5 * size.max(), 2 * size.max())
    for panel in (ax, below):
        panel.grid(color="0.9")
    return ax
