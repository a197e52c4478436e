"""All the schedules of one sequence: over the cases of a scan, and over its random variables."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..support import checks, model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .angles import total_rotation, turning_angles
from .conditions import Conditions
from .lines import neighbours
from .points import Points
from .programmed import programmed
from .quadrature import Rule, choose_rule, refined_rule
from .scans import by_case
from .schedule import Schedule
from .sequence import PulseSequence

# The survey takes this many cases at a time, which bounds its memory.
_CASES_AT_ONCE = 8000
# Up to this many schedules of single cases are kept. A search for a lock point asks for the same
# ones at every step, and takes 1.1 to 1.3 times as long if it has to build them anew.
_KEPT = 256
# Two values of a variable, in standard deviations, that show how far and which way it moves angles.
_PROBES = np.array([-2.0, 2.0])

# What ``choose_rule`` has given for each variable and power.
_Choices = dict[tuple[int, int], tuple[Rule | None, float]]
Siblings = dict[Hashable, _Choices]
"""The rules that ensembles under one set of conditions share, if they differ in phase alone.

The package's own variables move the same angles whatever the phases, so one choice serves a
protocol's shots. That saves a third of the time of setting up HR3's two.
"""


class Ensemble:
    """Makes the schedule of a sequence for any batch of points.

    Each Gaussian variable is known by the position k of its imperfection. Its rule of quadrature is
    chosen once for the whole scan, in three steps:

    1. ``_survey`` finds the case in which the variable moves the atom's angles most.
    2. ``_total_angle`` adds those angles up, to give the fastest oscillation that a signal can
       hold in that case.
    3. ``choose_rule`` finds a short rule that averages this oscillation to the tolerance.

    Where that oscillation is no true bound, ``refined`` gives the same ensemble on longer rules,
    and the caller compares their results.

    Attributes
    ----------
    rotation
        The radians through which the imperfections let the state turn, in the worst case.
    roughness
        The error of any rule that failed to converge, of which the user has been warned; else 0.
    """

    def __init__(
        self, sequence: PulseSequence, conditions: Conditions, siblings: Siblings | None = None
    ) -> None:
        self._sequence = sequence
        self._conditions = conditions.without_grid()
        scans = [sequence.shape, *(item._shape for item in conditions.imperfections)]
        if conditions.imperfections and conditions.system:  # only they read a schedule's lines
            scans.append(conditions.system._shape)
        self._scanned = any(scans)  # whether the schedule differs from case to case
        self.rotation = 0.0
        self.roughness = 0.0
        self._refinement = 0
        self._fixed: dict[int, float] = {}  # the value of each variable that is not averaged over
        self._hardest: dict[int, Array] = {}  # the hardest case of each variable, of shape (1,)
        self._kept: dict[object, Schedule] = {}
        self._last_change: Callable[[Schedule], Schedule] | None = None
        self._chosen: _Choices = {}
        if conditions.imperfections:
            drive = self._survey(conditions.points)
            if siblings is not None and drive and conditions.averages_are_bounded:
                self._chosen = siblings.setdefault(drive, self._chosen)
        self._first_rules = {k: self._rule(k, power=1) for k in self._hardest}
        self._rules = self._rules_in_use()

    @property
    def has_variables(self) -> bool:
        """Whether any Gaussian variable is still to be averaged over."""
        return bool(self._first_rules.keys() - self._fixed.keys())

    def refined(self) -> "Ensemble":
        """Return the ensemble in which every average takes more values, and other ones."""
        finer = copy(self)
        finer._refinement += 1
        finer._kept = {}
        finer._rules = finer._rules_in_use()
        return finer

    def _rules_in_use(self) -> dict[int, Rule]:
        """Return the rule of each free variable, unless its one node is the mean."""
        rules = {
            k: refined_rule(rule, self._refinement, self._conditions.tolerance)
            for k, rule in self._first_rules.items()
            if k not in self._fixed
        }
        return {k: rule for k, rule in rules.items() if len(rule.nodes) > 1}

    def at(self, points: Points) -> Schedule:
        """Return the schedule at these points, with each Gaussian variable on an axis."""
        return self._cached(points, self._fixed, self._rules)

    def members(self, point: Points) -> Iterator[tuple[float, Schedule]]:
        """Yield a schedule for each node of the Gaussian variables, with its weight.

        A variable that moves only the momentum stays on its axis.
        """
        on_axes: dict[int, Rule] = {}
        one_by_one: dict[int, Rule] = {}
        for k, rule in self._rules.items():
            if self._conditions.quantised and self._conditions.imperfections[k]._moves:
                on_axes[k] = rule
            else:
                one_by_one[k] = rule
        for weight, values in _grid(one_by_one):
            yield weight, self._cached(point, self._fixed | values, on_axes)

    def given(self, values: Mapping[int, float]) -> "Ensemble":
        """Return the ensemble in which some variables have known values."""
        known = copy(self)
        known._fixed = {**self._fixed, **values}
        known._kept = {}
        known._rules = {k: rule for k, rule in self._rules.items() if k not in values}
        return known

    def rewritten(self, change: Callable[[Schedule], Schedule]) -> "Ensemble":
        """Return the ensemble in which ``change`` acts on each schedule, after all else."""
        changed = copy(self)
        changed._last_change = change
        changed._kept = {}
        return changed

    def central(self) -> "Ensemble":
        """Return the ensemble with every Gaussian variable at its mean."""
        return self.given(dict.fromkeys(self._first_rules, 0.0))

    def shots(self) -> list[tuple[float, "Ensemble"]]:
        """Return the ensembles that single shots meet, with their probabilities.

        They differ in the variables that all atoms share, on a rule that is fine enough for
        the square of a signal.
        """
        items = self._conditions.imperfections
        shared = {
            k: refined_rule(self._rule(k, power=2), self._refinement, self._conditions.tolerance)
            for k in self._rules
            if items[k]._variable == "shot"
        }
        return [(weight, self.given(values)) for weight, values in _grid(shared)]

    def _cached(self, points: Points, fixed: dict[int, float], rules: dict[int, Rule]) -> Schedule:
        """Return what ``_build`` does for the cases of some points, and keep a single case."""
        cases = points.case if self._scanned else np.zeros(1, int)
        key = int(cases[0]), *fixed.items(), len(rules)
        if cases.size == 1 and key in self._kept:
            return self._kept[key]
        with model_warnings.held():  # the survey has given them
            schedule = self._build(cases, fixed, rules)
        if cases.size == 1 and len(self._kept) < _KEPT:
            self._kept[key] = schedule
        return schedule

    def _build(
        self, cases: Array, fixed: Mapping[int, float], rules: Mapping[int, Rule]
    ) -> Schedule:
        """Return the schedule of some cases, after each imperfection has acted on it in turn.

        A variable with a rule gets a new first axis for its nodes. Any other has its ``fixed``
        value, or else its mean of 0.
        """
        conditions = self._conditions
        pick = by_case(conditions.cases, cases)
        system = conditions.system._picked(pick) if conditions.system else None
        lines = neighbours(system.lines, system._rungs) if system else ()
        schedule = programmed(self._sequence, pick, conditions.rabi_exponent, lines)
        if self._refinement:
            schedule = replace(schedule, refinement=self._refinement)
        for k, item in enumerate(conditions.imperfections):
            deviate: Values = fixed.get(k, 0.0)
            if k in rules:
                deviate = schedule.leading(rules[k].nodes)
                schedule = schedule.with_variable(rules[k].weights[:, None])
            schedule = item._picked(pick)._apply(schedule, deviate)
        if self._last_change:
            schedule = self._last_change(schedule)
        return schedule if conditions.quantised else schedule.at_rest()

    def _survey(self, points: Points) -> Hashable:
        """Meet every error and warning before the work begins, and find the hardest cases.

        Return a key that is equal for sequences whose schedules differ in phase alone, or None if
        there is no variable, or too many cases to tell.
        """
        items = self._conditions.imperfections
        total = math.prod(self._conditions.cases) if self._scanned else 1
        widest = {k: -math.inf for k, item in enumerate(items) if item._variable}
        for first in range(0, total, _CASES_AT_ONCE):
            cases = np.arange(first, min(first + _CASES_AT_ONCE, total))
            schedule = self._build(cases, {}, {})
            for item in items:
                item._picked(by_case(self._conditions.cases, cases))._check(schedule, points)
            self.rotation = max(self.rotation, total_rotation(schedule, self._conditions))
            for k in widest:
                if total > 1:
                    spread = np.abs(self._angle_changes(k, cases, _PROBES)).sum(axis=(0, 1))
                else:
                    spread = np.zeros(1)  # a single case is the hardest
                if spread.max() > widest[k]:
                    widest[k] = spread.max()
                    self._hardest[k] = cases[[spread.argmax()]]
        if not widest or not 0 < total <= _CASES_AT_ONCE:
            return None
        return tuple((step.key, step.direction) for step in schedule.steps)

    def _angle_changes(self, k: int, cases: Array, deviates: Array) -> Array:
        """Return each angle less that at x = 0, as variable k moves: (angle, value, case)."""
        nodes = np.append(deviates, 0.0)
        with model_warnings.held():  # the survey gives them
            schedule = self._build(cases, {}, {k: Rule(nodes, np.ones_like(nodes))})
        angles = turning_angles(schedule, self._conditions, (len(nodes), len(cases)))
        return np.asarray(angles[:, :-1] - angles[:, -1:])

    def _total_angle(self, k: int, power: int, deviates: Array) -> Array:
        """Return the angle of the fastest oscillation that a signal to this power can hold.

        That is θ(x) = power·Σ ±Δθ(x), over the changes Δθ of all the angles, each with the sign
        that makes it grow with x. The result has the shape of ``deviates``, (value,).
        """
        changes = self._angle_changes(k, self._hardest[k], np.append(deviates, _PROBES))[..., 0]
        below, above = changes[:, -2], changes[:, -1]
        # An angle that moves mainly below the mean takes its sign from there. The half keeps one
        # that is even in x, and moves as far on both sides, from changing sides by rounding.
        signs = np.sign(np.where(np.abs(above) >= np.abs(below) / 2, above, -below))
        return np.asarray(power * (signs[:, None] * changes[:, :-2]).sum(axis=0))

    def _rule(self, k: int, power: int) -> Rule:
        """Return the rule for variable k that averages a signal to this power, or warn."""
        tolerance = self._conditions.tolerance
        item = self._conditions.imperfections[k]
        if (k, power) not in self._chosen:
            self._chosen[k, power] = choose_rule(partial(self._total_angle, k, power), tolerance)
        rule, error = self._chosen[k, power]
        if rule is None:
            raise InputError(
                f"{checks.shown(item)} spreads the atom's rotation by {error:.3g} rad, too much "
                f"to average to tolerance={tolerance:g}. Lower its spread or full_light_shift_hz."
            )
        if error > tolerance:
            self.roughness = max(self.roughness, error)
            model_warnings.warn(
                f"{checks.shown(item)} is not a smooth function of its random variable, so its "
                f"average is good to about {error:.0e}, and not to tolerance={tolerance:g}. "
                "Make it smooth, or raise tolerance.",
                topic=f"rough {k}",
            )
        return rule


def _grid(rules: Mapping[int, Rule]) -> Iterator[tuple[float, dict[int, float]]]:
    """Yield each combination of the rules' nodes, with its weight."""
    axes = [list(zip(*rule, strict=True)) for rule in rules.values()]
    for nodes in product(*axes):
        values = {k: float(value) for k, (value, _) in zip(rules, nodes, strict=True)}
        yield math.prod(float(weight) for _, weight in nodes), values
