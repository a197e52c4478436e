"""The populations of an atom's levels through a sequence."""

import math
from itertools import pairwise
from typing import Unpack

import numpy as np
import qutip
from matplotlib.axes import Axes

from ..analysis.dynamics import evolve, sample_times
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..model.conditions import Conditions
from ..model.keywords import EvolutionKeywords, takes_keywords
from ..model.own_terms import refuse_sampled
from ..model.protocol import Level, Protocol, as_sequence, single
from ..model.sequence import Pulse, PulseSequence
from ..support.errors import InputError
from .layout import add_legend
from .style import LEGEND_ENTRIES, axes, colours, label_axis
from .wording import title_of

# The samples are shared out among the segments, and each gets a few more, however many there are.
_SAMPLES = 1000
_EXTRA_SAMPLES = 10


@takes_clock()
@takes_keywords
def populations(
    sequence: PulseSequence | Protocol,
    state: qutip.Qobj | Level | None = None,
    *,
    ax: Axes | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[EvolutionKeywords],
) -> Axes:
    """Draw the population of each level against time, as ``evolve`` gives it. Pulses are shaded.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    state
        The state at time 0, as for ``evolve``; by default g.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a line for each level.

    Examples
    --------
    >>> ladder = hc.System(3, lines=[hc.Line(lower=1, upper=2, offset_hz=-2)])
    >>> ax = hc.plot.populations(hc.protocols.hr3(tau=0.2, dark_time=1), system=ladder)
    """
    segments = as_sequence(single(sequence))
    conditions = Conditions.read(keywords)
    refuse_sampled(conditions.c_ops)  # the times below are not the user's
    if not len(segments):
        raise InputError("sequence has no segments to draw.")
    count, *others = conditions.dims
    projectors = [
        qutip.tensor(qutip.fock_dm(count, k), *map(qutip.qeye, others)) for k in range(count)
    ]
    times = sample_times(segments, math.ceil(_SAMPLES / len(segments)) + _EXTRA_SAMPLES)
    result = evolve(segments, state, times, e_ops=projectors, **keywords)
    ax = axes(ax, (6.4, 3.8))
    names = {conditions.index("level", name): f" ({name})" for name in "ge"}
    for k, (values, colour) in enumerate(zip(result.expect, colours(count), strict=True)):
        ax.plot(times, np.real(values), color=colour, label=f"level {k}{names.get(k, '')}")
    for segment, (start, end) in zip(segments, pairwise(segments.edges), strict=True):
        if isinstance(segment, Pulse):
            ax.axvspan(float(start), float(end), facecolor="0.92", edgecolor="0.8", zorder=0)
    label_axis(ax.xaxis, "Time", "s", times)
    ax.set(ylabel="Population", ylim=(-0.03, 1.03), title=title_of(sequence))
    if count <= LEGEND_ENTRIES:
        add_legend(ax)
    return ax
