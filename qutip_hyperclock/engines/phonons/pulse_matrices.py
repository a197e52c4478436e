"""A pulse as a matrix, for a heated atom that crosses it under many phases.

A pulse is solved in the frame of its own phase. So where a random variable moves only phases, as
the courses of a laser's noise do, the pulse does the same at every value of that variable. It is
then solved once for each unit vector, which gives its matrix, and that acts on all the values.

A state has the axes (*those that a pulse mixes, *random variables, point).
"""

import math
from collections.abc import Callable

import numpy as np

from ...model.points import Points
from ...model.schedule import Schedule
from ...support.types import Array


def axis_of_phases(schedule: Schedule, points: Points, components: int) -> int | None:
    """Return the axis, counted from the end, of a variable that leaves every pulse's drive alone.

    Return None unless it has more values than a state has ``components``.
    """
    lengths = schedule.weights.shape[:-1]
    if max(lengths, default=0) <= components:
        return None
    axis = int(np.argmax(lengths)) - schedule.weights.ndim
    for step in schedule.steps:
        if step.lit:
            time = step.column(np.zeros(1))
            if np.broadcast(*step.drive(points, time), step.chirp(time), time).shape[axis] > 1:
                return None
    return axis


def matrix_of(cross: Callable[[Array], Array], state: Array, rank: int, axis: int) -> Array:
    """Return the matrix of a linear map that acts alike all along one of the last ``rank`` axes.

    The unit vectors take that ``axis`` of states that are otherwise like ``state``. The result has
    the axes (*the other random variables, point, row, column).
    """
    components = math.prod(state.shape[:-rank])
    rest = list(state.shape[-rank:])
    rest[axis] = components
    units = np.zeros((*state.shape[:-rank], *rest), state.dtype)
    _as_columns(units, rank, axis)[...] = np.eye(components)
    return np.ascontiguousarray(_as_columns(cross(units), rank, axis))


def applied(matrix: Array, state: Array, rank: int, axis: int) -> Array:
    """Return a state after a ``matrix_of``."""
    columns = matrix @ _as_columns(state, rank, axis)
    return np.moveaxis(columns, (-2, -1), (0, axis)).reshape(state.shape)


def _as_columns(state: Array, rank: int, axis: int) -> Array:
    """Return a state with the axes (*the other random variables, point, component, ``axis``)."""
    return np.moveaxis(state.reshape(-1, *state.shape[-rank:]), (0, axis), (-2, -1))
