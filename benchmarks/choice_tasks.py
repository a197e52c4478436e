"""A laboratory's decisions on two clocks, for timing one version of the package against another.

Each task takes no arguments, and returns its main numbers. The clock files are of version 3, so
that older versions read them.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import qutip_hyperclock as hc
from qutip_hyperclock import stability

ION, LATTICE = (
    stability.load_clock(Path(__file__).parent / "clocks" / name) for name in ("yb.toml", "sr.toml")
)
WITH_LINE = replace(ION, lines=[hc.Line(0, 2, 1e6, strength=0.5)])


def recommend(clock):
    """Return the least time to 1e-18."""
    advice = stability.recommend(clock, target=1e-18, progress_bar=False)
    return [min(row.time_to_target for row in advice.rows)]


def compare(clock):
    """Return every protocol's shift and worst shift."""
    rows = sorted(stability.compare(clock).rows, key=lambda row: row.name)
    return [hz for row in rows for hz in (row.shift_hz, row.worst_shift_hz)]


def budget(clock):
    """Return the shift of HR3 and its uncertainty."""
    table = stability.budget("hr3", clock)
    return [table.shift_hz, table.uncertainty_hz]


TASKS = {
    "recommend, Yb+": partial(recommend, ION),
    "recommend, Sr": partial(recommend, LATTICE),
    "compare, Yb+": partial(compare, ION),
    "budget, Yb+": partial(budget, ION),
    "budget, Yb+ with a line 1 MHz away": partial(budget, WITH_LINE),
}
