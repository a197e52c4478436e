"""The clock shift over any two numbers of a model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import NUMBERS, AllKeywords, Keywords, takes_keywords
from ..model.parameters import Model, quantity_named
from ..model.protocol import Protocol, single, steps_whole_arms
from ..model.quantities import Quantity
from ..model.recipe import TIMING
from ..model.sequence import single_dark_time
from ..support import checks, text
from ..support.errors import InputError
from ..support.types import Array, Numbers, Values
from .lock_points import clock_shift
from .signals import phase_shift

_USUAL_AXES = ("light_shift_hz", "area_scale")


@dataclass(frozen=True, repr=False)
class ShiftMap(text.Readable):
    """The shift on a grid of two named numbers.

    Attributes
    ----------
    over
        The two axes by name: first that of the columns, then that of the rows.
    shift_hz
        The shift, with the axes (row, column).
    light_shift_hz, area_scale
        Their values: an axis, or a list of one.
    kind
        ``"lock"`` or ``"estimate"``.
    """

    light_shift_hz: Array
    area_scale: Array
    shift_hz: Array
    kind: str
    over: Mapping[str, Array]
    _quantities: Mapping[str, Quantity] = field(default_factory=dict, compare=False)

    def _quantity(self, name: str) -> Quantity:
        """Return the declaration of an axis. A map that was put together by hand holds none."""
        return (TIMING | NUMBERS | dict(self._quantities)).get(name, Quantity(name))

    def __str__(self) -> str:
        lines = [f"shift ({self.kind}): {text.quantity(self.shift_hz, 'Hz')}"]
        for place, (name, axis) in zip(("columns", "rows"), self.over.items(), strict=True):
            unit = self._quantity(name).unit
            span = text.quantity(axis, unit) if unit else text.number(axis)
            lines.append(f"{place}, {name}: {span}")
        return "\n".join(lines)


@takes_clock()
@takes_keywords
def shift_map(
    protocol: Protocol | str,
    *,
    over: Mapping[str, Numbers] | None = None,
    kind: str = "lock",
    clock: Clock | None = None,
    **keywords: Unpack[AllKeywords],
) -> ShiftMap:
    """Return the shift on the grid of two lists. All other numbers must be single.

    Parameters
    ----------
    protocol
        One protocol, not a scan.
    over
        Lists by name, as in ``{"dark_time": times, "t2": lifetimes}``: the columns, and then
        the rows. ``Model`` describes the names. An axis that is left out is
        ``light_shift_hz`` or ``area_scale``, which may then be lists.
    kind
        ``"lock"`` for the true lock point, or ``"estimate"`` for the paper's -Φ/(2πT).
    detuning_hz
        The δ at which the estimate takes Φ. A lock point has none to set.

    Returns
    -------
    ShiftMap
        The shifts in Hz, with their axes.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.shift_map(hr3, light_shift_hz=[0, 0.1, 0.2], area_scale=[1, 1.1]).shift_hz.shape
    (2, 3)
    """
    protocol = named(protocol, clock)
    conditions = dict(keywords)
    model = model_without(protocol, conditions, _USUAL_AXES)
    axes = named_lists(model, over, 2)
    spare = [name for name in _USUAL_AXES if name not in axes]
    if len(axes) == 1:  # of the two, one that is given as a list comes first
        spare.sort(key=lambda name: _given(conditions, name).ndim == 0)
    for name in spare[: 2 - len(axes)]:
        axes |= named_lists(model, {name: conditions[name]}, 1)
    (across, columns), (down, rows) = axes.items()
    shifts = shift_over(protocol, {across: columns, down: rows[:, None]}, kind, conditions)
    lists = {name: np.array(_given(conditions, name), ndmin=1) for name in _USUAL_AXES} | axes
    return ShiftMap(
        lists["light_shift_hz"], lists["area_scale"], shifts, kind, axes, model._quantities
    )


def _given(conditions: Keywords, name: str) -> Array:
    """Return one of the conditions' named numbers, checked and in its base unit."""
    return NUMBERS[name].array(name, conditions[name])


def model_without(protocol: Protocol, conditions: Keywords, names: Collection[str]) -> Model:
    """Return a protocol's model with some conditions left out, since they are to be axes."""
    single(checks.instance("protocol", protocol, Protocol))
    return Model(protocol, {name: value for name, value in conditions.items() if name not in names})


def named_lists(model: Model, over: object, most: int) -> dict[str, Array]:
    """Return the axes of a map or a plot, each as a 1-D array of its own."""
    if not isinstance(over, Mapping | None) or len(over or ()) > most:
        raise InputError(
            f"over={checks.shown(over)} must be a dictionary of at most {most} of the model's "
            "names, each with a list, as in {'dark_time': [0.1, 0.2]}."
        )
    axes = {
        name: np.array(quantity_named(model, name).scan(name, given), ndmin=1)
        for name, given in (over or {}).items()
    }
    for name, axis in axes.items():
        if axis.ndim != 1:
            raise InputError(f"{name} has shape {axis.shape}, but must be a list.")
    return axes


def shift_over(
    protocol: Protocol, grid: Mapping[str, Array], kind: str, conditions: Keywords
) -> Array:
    """Return the shift where the numbers named in ``grid`` vary, and no others do."""
    fixed = model_without(protocol, conditions, grid)
    Conditions.read(fixed.conditions).single_point()  # refuses any other array
    for name in grid.keys() & NUMBERS.keys():
        given = _given(conditions, name)
        if given.ndim and not np.array_equal(given, grid[name].ravel()):
            raise InputError(f"{name} is given two lists: one in over=, and one by itself.")
    model = fixed.with_parameters(grid)
    shape = checks.common_shape({name: axis.shape for name, axis in grid.items()})
    shifts = np.asarray(shift_of_kind(model.protocol, kind, model.conditions))
    # A protocol with no dark time does not vary along that axis.
    return shifts if shifts.shape == shape else np.broadcast_to(shifts, shape).copy()


def shift_of_kind(protocol: Protocol, kind: str, conditions: Keywords) -> Values:
    """Return the true lock point, or the paper's estimate of it."""
    if checks.choice("kind", kind, ("lock", "estimate")) == "lock":
        return clock_shift(protocol, **conditions)
    dark_time = single_dark_time(protocol.sequence, "The estimate")
    if not follows_phase_shift(protocol):
        raise InputError(
            f"kind='estimate' does not apply to protocol={checks.shown(protocol.name)}: -Φ/(2πT) "
            "estimates the lock point only if the step is on a whole arm. Use kind='lock'."
        )
    # A spin J has the phase shift of its spin-1/2 rotation.
    unspun = {name: value for name, value in conditions.items() if name != "spin"}
    return -phase_shift(protocol, **unspun) / (math.tau * dark_time)


def follows_phase_shift(protocol: Protocol) -> bool:
    """Return whether the error signal is proportional to sin(δT + Φ), as the paper's are."""
    return steps_whole_arms(protocol) and bool(np.all(sum(protocol.sequence.dark_times)))
