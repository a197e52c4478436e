"""Fringes and error signals against the detuning."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes

from .. import engines
from ..analysis import signals
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.keywords import DETUNING, NUMBERS, Keywords, LockKeywords, takes_keywords
from ..model.protocol import Protocol, as_sequence, loops_of, single
from ..model.sequence import PulseSequence
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Numbers
from .layout import KEY, add_legend
from .style import MESOLVE_STYLE, axes, colours, label_quantity
from .wording import ENGINE_NAMES, legend_prefix, title_of

# The default detunings reach this many fringes to either side, just past the second peak.
FRINGES_SHOWN = 2.2
_SAMPLES = 601
_REFERENCE_SAMPLES = 101  # mesolve takes a run for each
MOST_MESOLVE_POINTS = 10_000
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@takes_clock()
@takes_keywords
def fringe(
    sequence: PulseSequence | Protocol,
    *,
    mesolve_points: int = 25,
    label: str = "",
    ax: Axes | None = None,
    clock: Clock | None = None,
    detuning_hz: Numbers | None = None,
    **keywords: Unpack[LockKeywords],
) -> Axes:
    """Draw P_e against the detuning: the fast engine's line, under points from ``mesolve``.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    mesolve_points
        How many points ``mesolve`` adds as a check.
    label
        What the legend calls this curve.
    ax
        The axes to draw on; by default those of a new figure.
    detuning_hz
        The list of detunings; by default they span a few fringes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> ax = hc.plot.fringe(hr3, light_shift_hz=0.2, label="shifted")
    """
    conditions = dict(keywords, detuning_hz=detuning_hz)
    curve = partial(signals.probability, as_sequence(single(sequence)))
    ax = _against_detuning(
        [(legend_prefix(label), curve)], as_sequence(sequence), mesolve_points, ax, conditions
    )
    ax.set_ylabel("Excited population")
    ax.set_title(title_of(sequence) or ax.get_title())
    add_legend(ax)
    return ax


@takes_clock()
@takes_keywords
def error_signal(
    protocol: Protocol,
    *,
    mesolve_points: int = 25,
    label: str = "",
    ax: Axes | None = None,
    clock: Clock | None = None,
    detuning_hz: Numbers | None = None,
    **keywords: Unpack[LockKeywords],
) -> Axes:
    """Draw each of a protocol's error signals against the detuning, as ``fringe`` draws P_e.

    Parameters
    ----------
    protocol
        Gives a curve for each of its servo loops.
    mesolve_points
        How many points ``mesolve`` adds as a check.
    label
        What the legend calls this curve.
    ax
        The axes to draw on; by default those of a new figure.
    detuning_hz
        The list of detunings; by default they span a few fringes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> ax = hc.plot.error_signal(hr3, light_shift_hz=0.2)
    """
    conditions = dict(keywords, detuning_hz=detuning_hz)
    count = len(loops_of(protocol))
    single(protocol)
    curves = []
    for k in range(count):
        prefix = legend_prefix(label)
        if count > 1:
            prefix += f"loop {k}, "
        curves.append((prefix, partial(signals.error_signal, protocol, loop=k)))
    ax = _against_detuning(curves, protocol.sequence, mesolve_points, ax, conditions)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(ylabel="Error signal (population difference)", title=title_of(protocol))
    add_legend(ax)
    return ax


def fringe_spacing_hz(sequence: PulseSequence) -> float:
    """Return 1/T, where T is all of the dark time, or the whole duration if there is none."""
    return 1 / float(sum(sequence.dark_times) or sequence.duration or 1)


def abscissa(name: str, conditions: Keywords, default: Array) -> Array:
    """Return the list that one condition holds, where all the others must be single numbers."""
    Conditions.read({**conditions, name: 0}).single_point()
    x = NUMBERS[name].array(name, default if conditions[name] is None else conditions[name])
    if x.ndim != 1 or x.size < 2:
        raise InputError(f"{name}={checks.shown(x)} must list the values along the x axis.")
    return x


def add_key(ax: Axes, label: str, **style: Any) -> None:
    """Explain in the legend, once, a style that the curves of all colours share."""
    if not any(line.get_gid() == KEY and line.get_label() == label for line in ax.lines):
        ax.plot([], [], color="0.2", label=label, gid=KEY, **style)


def _against_detuning(
    curves: Sequence[tuple[str, Callable[..., Any]]],
    sequence: PulseSequence,
    mesolve_points: int,
    ax: Axes | None,
    conditions: Keywords,
) -> Axes:
    """Draw each curve and some of its points from mesolve. One with no name gets its engine's."""
    count = checks.integer("mesolve_points", mesolve_points, 0, MOST_MESOLVE_POINTS)
    reach = FRINGES_SHOWN * fringe_spacing_hz(sequence)
    engine = engines.choose(Conditions.read({**conditions, "detuning_hz": 0}).solving([sequence]))
    samples = _REFERENCE_SAMPLES if engine.reference else _SAMPLES
    x = abscissa("detuning_hz", conditions, np.linspace(-reach, reach, samples))
    # Golden-ratio spacing cannot fall into step with the fringes.
    fractions = (np.arange(1, count + 1) * _GOLDEN_RATIO) % 1
    some = x[np.unique((fractions * len(x)).astype(int))]
    ax = axes(ax)
    drawn = sum(line.get_gid() == "signal" for line in ax.lines)
    for (prefix, curve), colour in zip(curves, colours(drawn + len(curves))[drawn:], strict=True):
        y = curve(**{**conditions, "detuning_hz": x})
        name = prefix.removesuffix(", ") or ENGINE_NAMES.get(engine.name, engine.name)
        ax.plot(x, y, color=colour, label=name, gid="signal")
        if count and not engine.reference:
            solved = curve(**{**conditions, "detuning_hz": some, "method": engines.REFERENCE})
            ax.plot(some, solved, color=colour, gid=engines.REFERENCE, **MESOLVE_STYLE)
            add_key(ax, engines.REFERENCE, **MESOLVE_STYLE)
    label_quantity(ax.xaxis, DETUNING, x)
    return ax
