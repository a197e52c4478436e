"""A quick model of a scan, which is good enough to tell one fringe from another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.parameters import Model, labelled
from ..support import model_warnings
from .curves import Curve
from .unknowns import Unknown

# This is far below any noise, and still below the step of a numerical derivative.
_TOLERANCE = 1e-6
# The sketch is compared with the whole model at so many points. An odd number has a middle one.
_PROBES = 31
# It may miss by this share of the curve's height, which leaves each fringe where it is.
_ALLOWED_MISS = 0.1


def sketched(curve: Curve, unknowns: Sequence[Unknown]) -> Curve:
    """Return a curve without the imperfections that are slow, fixed and nearly idle."""
    conditions = curve.model.conditions
    items = labelled(conditions["imperfections"])
    quick = {
        "tolerance": max(conditions["tolerance"], _TOLERANCE),
        "method": "auto",
        "options": None,
    }

    def with_only(labels: Sequence[str]) -> Curve:
        chosen = {"imperfections": [items[label] for label in labels]}
        return replace(curve, model=Model(curve.model.protocol, conditions | quick | chosen))

    # Dropping one of a kind would renumber the others, so a free one keeps them all.
    owners = {unknown.name.partition(".")[0] for unknown in unknowns}
    free_kinds = {type(item).__name__ for label, item in items.items() if label in owners}
    droppable = [label for label, item in items.items() if type(item).__name__ not in free_kinds]
    kept = list(items)
    sketch = with_only(kept)
    if not droppable or sketch.cost <= with_only([]).cost:
        return sketch

    x = np.quantile(curve.scan.x, np.linspace(0, 1, _PROBES))
    centred = {"line_hz": x[_PROBES // 2] - curve.zero_hz} if curve.in_frequency else {}
    with model_warnings.held():
        whole = sketch.populations(centred, x)
        for label in droppable:
            fewer = with_only([other for other in kept if other != label])
            if fewer.cost >= sketch.cost:
                continue
            if np.abs(fewer.populations(centred, x) - whole).max() < _ALLOWED_MISS * np.ptp(whole):
                kept.remove(label)
                sketch = fewer
    return sketch
