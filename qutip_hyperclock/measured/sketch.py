"""Two quicker models of the scans, which leave out imperfections that are slow and do little.

The close model is within about a percent of the whole one, and depends on every unknown. The
sketch is only good enough to tell one fringe from another. It has the rough form of each slow
imperfection, and holds the numbers of those fixed, as a wide sweep of them could take hours.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.decoherence import Decoherence
from ..model.parameters import Model, labelled
from ..model.quantities import quantities_of
from ..model.schedule import Imperfection
from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .curves import LIFETIMES, Curve
from .likelihood import Likelihood

# The tolerance of both is far below any noise, and still below the step of a derivative.
_TOLERANCE = 1e-6
# An imperfection's effect is measured at up to so many points, to this tolerance.
_PROBES, _PROBE_TOLERANCE = 31, 1e-3
# The close model leaves out one whose effect is below this share of the curve's height.
_IDLE = 0.01
# The first sketch does so below this share, which leaves each fringe where it is.
_MILD = 0.25


class Simplifier:
    """Makes the quicker models of a problem, from the effects of its imperfections near ``at``.

    Attributes
    ----------
    close
        The problem on the close model. Where nothing is left out, its curves are the problem's.
    held
        The columns that a sketch holds fixed.
    """

    def __init__(self, problem: Likelihood, at: Array) -> None:
        self._problem = problem
        self._effects = [_effects(c, problem.values(k, at)) for k, c in enumerate(problem.curves)]
        self.held = tuple(j for j in range(len(at)) if self._has_rough_owner(j))
        curves = [self._close_curve(k) for k in range(len(problem.curves))]
        self.close = replace(problem, curves=curves)

    def sketch(self, at: Array, *, careful: bool) -> Likelihood:
        """Return the problem on the sketch, with Gaussian errors and the held numbers of ``at``.

        A ``careful`` one leaves out no more than the close model does.
        """
        problem = self._problem
        # An unknown that applies to no scan keeps its column, and changes nothing.
        unknowns = [
            replace(unknown, scans=()) if j in self.held else unknown
            for j, unknown in enumerate(problem.unknowns)
        ]
        curves = [self._sketched_curve(k, at, careful) for k in range(len(problem.curves))]
        return replace(problem, curves=curves, unknowns=unknowns, binomial=False)

    def _close_curve(self, k: int) -> Curve:
        curve = self._problem.curves[k]
        needed = self._free_kinds(k, ())
        items = _items(curve)
        kept = [
            item
            for label, item in items.items()
            if type(item) in needed or self._effects[k][label] >= _IDLE
        ]
        conditions = curve.model.conditions
        if len(kept) == len(items) and conditions["method"] == "auto" and not conditions["options"]:
            return curve
        return _with_only(curve, kept, max(conditions["tolerance"], _TOLERANCE))

    def _sketched_curve(self, k: int, at: Array, careful: bool) -> Curve:
        problem = self._problem
        names = [problem.unknowns[j].name for j in self.held]
        held = {name: value for name, value in problem.values(k, at).items() if name in names}
        curve = replace(problem.curves[k], model=problem.curves[k].fitted(held))
        needed = self._free_kinds(k, self.held)
        kept = []
        for label, item in _items(curve).items():
            effect = self._effects[k][label]
            is_in_close_model = effect >= _IDLE or label in map(_owner, held)
            if type(item) in needed:
                kept.append(item)
            elif effect >= _MILD or (careful and is_in_close_model):
                kept.append(item._roughly() or item)
        if not careful and kept != list(_items(self.close.curves[k]).values()):
            curve = self._without_mild_damping(curve)  # since the close model will follow anyway
        return _with_only(curve, kept, max(curve.model.conditions["tolerance"], _TOLERANCE))

    def _without_mild_damping(self, curve: Curve) -> Curve:
        """Return a curve undamped, which is three times as quick, if its damping is known and mild.

        It is mild if the sequence lasts for less than the share _MILD of t1 and of t2.
        """
        if self._problem.named(*quantities_of(Decoherence)).any():
            return curve
        lifetime = min(float(curve.model.parameters[name]) for name in LIFETIMES)
        if curve.longest.duration >= _MILD * lifetime:
            return curve
        return replace(curve, model=curve.fitted(dict.fromkeys(LIFETIMES, math.inf)))

    def _has_rough_owner(self, j: int) -> bool:
        """Return whether an unknown belongs to an imperfection that has a quicker form."""
        unknown = self._problem.unknowns[j]
        item = _items(self._problem.curves[unknown.scans[0]]).get(_owner(unknown.name))
        return item is not None and item._roughly() is not item

    def _free_kinds(self, k: int, held: Sequence[int]) -> set[type]:
        """Return the classes of a scan's imperfections that have an unknown which is not held.

        To leave out one of a kind would renumber the others, so such an unknown keeps them all.
        """
        owners = {_owner(u.name) for j, u in enumerate(self._problem.unknowns) if j not in held}
        items = _items(self._problem.curves[k])
        return {type(item) for label, item in items.items() if label in owners}


def _effects(curve: Curve, values: Mapping[str, Values]) -> dict[str, float]:
    """Return the most by which each imperfection alone changes P, over the height of the curve.

    It is infinite for one that is not to be left out, since it costs nothing or cannot be judged.
    """
    effects = dict.fromkeys(_items(curve), math.inf)
    if not effects:
        return effects
    distinct = curve.distinct[0]
    x = distinct[np.unique(np.linspace(0, len(distinct) - 1, _PROBES).astype(int))]
    others = {name: value for name, value in values.items() if _owner(name) not in effects}
    ideal = _with_only(curve, [], _PROBE_TOLERANCE)
    try:
        with model_warnings.held():
            plain = ideal.populations(others, x)
            height = float(np.ptp(plain))
            for label, item in _items(replace(curve, model=curve.fitted(values))).items():
                alone = _with_only(curve, [item], _PROBE_TOLERANCE)
                if height and (item._roughly() is not item or alone.cost > ideal.cost):
                    effects[label] = np.abs(alone.populations(others, x) - plain).max() / height
    except InputError:  # the search will pass over these values
        pass
    return effects


def _with_only(curve: Curve, items: Sequence[Imperfection], tolerance: float) -> Curve:
    """Return a curve with other imperfections, on the fastest engine."""
    quick = {"imperfections": items, "tolerance": tolerance, "method": "auto", "options": None}
    return replace(curve, model=Model(curve.model.protocol, curve.model.conditions | quick))


def _items(curve: Curve) -> dict[str, Imperfection]:
    return labelled(curve.model.conditions["imperfections"])


def _owner(name: str) -> str:
    """Return the label that a name such as ``rise_time.duration`` begins with."""
    return name.partition(".")[0]
