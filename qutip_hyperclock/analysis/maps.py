"""The clock shift over any two numbers of a model."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..model.conditions import (
    NUMBERS,
    Conditions,
    Imperfections,
    Keywords,
    Operators,
    Options,
    conditions_in,
    takes_conditions,
)
from ..model.decoherence import Decoherence
from ..model.parameters import Model
from ..model.protocol import Protocol, single, steps_whole_arms
from ..model.sequence import single_dark_time
from ..support import checks, text
from ..support.checks import Array, Numbers
from ..support.errors import InputError
from ..support.tasks import ProgressBar
from ..support.units import unit_of
from .experiment import Values
from .lock import clock_shift
from .signals import phase_shift

if TYPE_CHECKING:
    from ..model.system import System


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

    def __str__(self) -> str:
        lines = [f"shift ({self.kind}): {text.quantity(self.shift_hz, 'Hz')}"]
        for place, (name, axis) in zip(("columns", "rows"), self.over.items(), strict=True):
            span = text.quantity(axis, unit_of(name)) if unit_of(name) else text.number(axis)
            lines.append(f"{place}, {name}: {span}")
        return "\n".join(lines)


@takes_conditions
def shift_map(
    protocol: Protocol,
    *,
    over: Mapping[str, Numbers] | None = None,
    kind: str = "lock",
    detuning_hz: Numbers = 0.0,
    light_shift_hz: Numbers = 0.0,
    area_scale: Numbers = 1.0,
    decoherence: Decoherence | None = None,
    imperfections: Imperfections = (),
    full_light_shift_hz: Numbers = 0.0,
    rabi_exponent: float = 0.5,
    spin: float = 0.5,
    system: "System | None" = None,
    c_ops: Operators = None,
    args: Options = None,
    options: Options = None,
    method: str = "auto",
    tolerance: float = 1e-9,
    executor: Executor | None = None,
    progress_bar: ProgressBar = False,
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
    conditions = conditions_in(locals())
    axes = named_lists(over, 2)
    spare = [name for name in _USUAL_AXES if name not in axes]
    if len(axes) == 1:
        spare.sort(key=lambda name: not checks.reals(name, conditions[name]).ndim)
    for name in spare[: 2 - len(axes)]:
        axes |= named_lists({name: conditions[name]}, 1)
    (across, columns), (down, rows) = axes.items()
    shifts = shift_over(protocol, {across: columns, down: rows[:, None]}, kind, conditions)
    usual = (
        axes.get(name, np.array(checks.reals(name, conditions[name]), ndmin=1))
        for name in _USUAL_AXES
    )
    return ShiftMap(next(usual), next(usual), shifts, kind, axes)


def named_lists(over: object, most: int) -> dict[str, Array]:
    """Return the axes of a map or a plot, each as a 1-D array of its own."""
    if not isinstance(over, Mapping | None) or len(over or ()) > most:
        raise InputError(
            f"over={checks.shown(over)} must be a dictionary of at most {most} of the model's "
            "names, each with a list, as in {'dark_time': [0.1, 0.2]}."
        )
    axes = {
        k: np.array(checks.reals(k, v, infinite=True), ndmin=1) for k, v in (over or {}).items()
    }
    for name, axis in axes.items():
        if axis.ndim != 1:
            raise InputError(f"{name} has shape {axis.shape}, but must be a list.")
    return axes


def shift_over(
    protocol: Protocol, grid: Mapping[str, Array], kind: str, conditions: Keywords
) -> Array:
    """Return the shift where the numbers named in ``grid`` vary, and no others do."""
    single(checks.instance("protocol", protocol, Protocol))
    fixed = {name: value for name, value in conditions.items() if name not in grid}
    Conditions.read(fixed).single_point()
    for name in grid.keys() & NUMBERS.keys():
        if np.ndim(conditions[name]) and not np.array_equal(conditions[name], grid[name].ravel()):
            raise InputError(f"{name} is given two lists: one in over=, and one by itself.")
    model = Model(protocol, fixed).with_parameters(grid)
    shape = checks.common_shape({name: axis.shape for name, axis in grid.items()})
    shifts = np.asarray(shift_of_kind(model.protocol, kind, model.conditions))
    # A protocol with no dark time does not vary along that axis.
    return shifts if shifts.shape == shape else np.broadcast_to(shifts, shape).copy()


def shift_of_kind(protocol: Protocol, kind: str, conditions: Keywords) -> Values:
    """Return the true lock point, or the paper's estimate of it."""
    if checks.choice("kind", kind, ("lock", "estimate")) == "lock":
        return clock_shift(protocol, **conditions)
    dark_time: float = single_dark_time(protocol.sequence, "The estimate")
    if not follows_phase_shift(protocol):
        raise InputError(
            f"kind='estimate' does not apply to protocol={checks.shown(protocol.name)}: -Φ/(2πT) "
            "estimates the lock point only if the step is on a whole arm. Use kind='lock'."
        )
    unspun = {name: value for name, value in conditions.items() if name != "spin"}
    return -phase_shift(protocol, **unspun) / (math.tau * dark_time)


def follows_phase_shift(protocol: Protocol) -> bool:
    """Return whether the error signal is proportional to sin(δT + Φ), as the paper's are."""
    return steps_whole_arms(protocol) and bool(np.all(sum(protocol.sequence.dark_times)))
