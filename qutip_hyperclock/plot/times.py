"""Figures against time: the pulses, a scan of their timing, and the sensitivity function."""

import math
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text

from ..analysis.signals import probability
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..measured.curves import sequence_at
from ..measured.scans import AXES
from ..model.conditions import Conditions
from ..model.keywords import SerialKeywords, takes_keywords
from ..model.parameters import Model
from ..model.protocol import Protocol, Shot, as_sequence, single
from ..model.sequence import Pulse, PulseSequence
from ..servo.sensitivity import Sensitivity
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .layout import POINTS_PER_INCH, add_legend, finish, size_in_points
from .log_axes import log_log
from .style import LEGEND_ENTRIES, PALETTE, axes, colour, label_axis, label_quantity, panel_below
from .wording import degrees, literal, segment_label, title_of

# In a timeline, rows lie 1 apart. The strongest pulse is this high, and labels stand above it.
_PULSE_HEIGHT = 0.3
_LABEL_HEIGHT = 0.4
_LABEL_GAP = 3  # in points, between two labels
_SHADE_OF_NO_PHASE = 0.7  # its place in the cyclic colour map

# A sensitivity function is sampled evenly between its edges, so that a short pulse is resolved.
_SAMPLES_PER_EDGE = 40
_MOST_SAMPLES = 20_000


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
        The axes, on which each row is labelled with its shot's weight.

    Examples
    --------
    >>> ax = hc.plot.timeline(hc.protocols.mhr(tau=0.2, dark_time=1))
    """
    subject = single(named(sequence, clock, "sequence"))
    rows = [("", as_sequence(subject))]
    if checks.flag("shots", shots) and isinstance(subject, Protocol) and subject.shots:
        rows = [(_shot_label(k, shot), shot.sequence) for k, shot in enumerate(subject.shots, 1)]
    ax = axes(ax, (7.5, min(2.2 + 0.9 * len(rows), 12)))
    highest = max((float(p.rabi_hz) for _, row in rows for p in row.pulses), default=0.0)
    longest = max(float(row.duration) for _, row in rows) or 1.0
    for k, (_, row) in enumerate(rows):
        _draw_row(ax, row, -k, highest or 1.0)
    ax.autoscale_view()
    ax.set_yticks([0.15 - k for k in range(len(rows))], [label for label, _ in rows])
    ax.set_ylim(0.85 - len(rows), 1)
    ax.set_ylabel(f"Rabi frequency, up to {text.si(highest, 'Hz', 3)}")
    label_axis(ax.xaxis, "Time", "s", longest)
    ax.set_title(title_of(subject))
    finish(ax)
    width = size_in_points(ax)[0]
    for k, (_, row) in enumerate(rows):
        if len(row) <= LEGEND_ENTRIES:
            _label_row(ax, row, -k, highest or 1.0, width)
    return ax


def _shot_label(number: int, shot: Shot) -> str:
    """Return a shot's number and weight, and the level that it starts in unless that is g."""
    label = f"shot {number}\n{shot.weight:+.3g}".replace("-", "−")
    if shot.initial != "g":
        label += f", from {shot.initial}"
    return label


def _pulse_label(pulse: Pulse) -> str:
    """Return a pulse's area and phase, with < if it comes from the other side, and any offset."""
    label = f"{degrees(float(pulse.area))}\nφ {degrees(float(pulse.phase))}"
    if pulse.direction < 0:
        label = f"<{label}"
    if pulse.offset_hz:
        label += f"\n{text.si(float(pulse.offset_hz), 'Hz', 3)}"
    return label


def _timed_pulses(row: PulseSequence) -> list[tuple[Pulse, float, float]]:
    """Return each pulse with its start and its end."""
    spans = zip(row, pairwise(map(float, row.edges)), strict=True)
    return [(segment, *span) for segment, span in spans if isinstance(segment, Pulse)]


def _draw_row(ax: Axes, row: PulseSequence, base: float, highest_hz: float) -> None:
    """Draw one sequence at the height ``base``, to the scale of the strongest pulse."""
    ax.plot([0, float(row.duration)], [base, base], color="0.3", linewidth=1)
    for pulse, start, end in _timed_pulses(row):
        shade = colormaps["twilight_shifted"]((pulse.phase / math.tau + _SHADE_OF_NO_PHASE) % 1)
        top = base + _PULSE_HEIGHT * float(pulse.rabi_hz) / highest_hz
        ax.fill_between([start, end], base, top, facecolor=shade, edgecolor="0.2", linewidth=0.8)


def _label_row(ax: Axes, row: PulseSequence, base: float, highest_hz: float, width: float) -> None:
    """Label a row's pulses, side by side within axes that are ``width`` points wide."""
    leader = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    labels = []
    for pulse, start, end in _timed_pulses(row):
        top = ((start + end) / 2, base + _PULSE_HEIGHT * float(pulse.rabi_hz) / highest_hz)
        looks: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": "small"}
        labels.append(ax.annotate(_pulse_label(pulse), top, top, arrowprops=leader, **looks))
    if _widths(labels).sum() > width:
        for label, pulse in zip(labels, row.pulses, strict=True):
            label.set(text=segment_label(pulse), rotation=90)
    left, right = ax.get_xlim()
    middles = np.array([label.xy[0] for label in labels])
    places = _side_by_side(middles, _widths(labels) * (right - left) / width, left, right)
    for label, place in zip(labels, places, strict=True):
        label.set(position=(place, base + _LABEL_HEIGHT), in_layout=False)


def _widths(labels: list[Annotation]) -> Array:
    """Return the points that each label needs along the axis, which leave out its leader."""
    inches = [Text.get_window_extent(label).width / label.figure.dpi for label in labels]
    return np.array([POINTS_PER_INCH * width + _LABEL_GAP for width in inches])


def _side_by_side(wanted: Array, widths: Array, left: float, right: float) -> Array:
    """Return centres near those wanted, at which boxes neither overlap nor pass the two ends."""
    places = wanted.copy()
    for k, width in enumerate(widths):
        places[k] = max(places[k], left + width / 2)
        left = places[k] + width / 2
    for k, width in reversed(list(enumerate(widths))):
        places[k] = min(places[k], right - width / 2)
        right = places[k] - width / 2
    return places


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
        The axes, whose last line is the scan.

    Examples
    --------
    >>> times = np.linspace(0, 0.1, 200)
    >>> ax = hc.plot.time_scan(hc.parse("180", tau=0.01), times, over="pulse_time")
    """
    x = checks.reals("times", times, 0, unit="s")
    Conditions.read(keywords).single_point()
    checks.choice("over", over, ("dark_time", "pulse_time"))
    if x.ndim != 1 or not any(pulse.duration for pulse in as_sequence(single(sequence)).pulses):
        raise InputError(
            f"times={checks.shown(times)} must be a list, for a sequence with a pulse."
        )
    y = probability(sequence_at(Model(sequence, keywords), over, x), **keywords)
    ax = axes(ax)
    ax.plot(x, y, color=colour(len(ax.lines)), label=literal(checks.label("label", label)))
    label_quantity(ax.xaxis, AXES[over], x)
    ax.set(ylabel="Excited population", title=title_of(sequence))
    if label:
        add_legend(ax)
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
    samples = min(_SAMPLES_PER_EDGE * len(edges), _MOST_SAMPLES)
    t = np.interp(np.linspace(0, len(edges) - 1, samples), range(len(edges)), edges)
    ax = axes(ax, (6.4, 6.0))
    ax.plot(t, g(t), color=PALETTE[0])
    ax.set_ylabel("Sensitivity g(t)")
    label_axis(ax.xaxis, "Time", "s", t)
    below = panel_below(ax, 1.0, shared=False)
    f = np.geomspace(0.05, 100, 3000) / g.duration
    size = np.abs(g.transform(f))
    below.plot(f, size, color=PALETTE[0], linewidth=1)
    log_log(below)
    below.set(xlabel="Fourier frequency (Hz)", ylabel="|G(f)| (s)")
    below.set_ylim(1e-5 * size.max(), 2 * size.max())
    ax.grid(color="0.9")
    return ax
