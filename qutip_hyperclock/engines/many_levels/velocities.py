"""A pulse at the many velocities of a thermal cloud, from its solution at a few of them.

The long dark times make a signal oscillate quickly in the Doppler shift d, so its average takes
thousands of values of d. A short pulse's propagator U(d) varies slowly. Its generator holds d only
in a turn by at most b·d, so the n-th derivative of U is at most bⁿ. On a range of d that reaches
r either way, the polynomial through n Chebyshev nodes therefore misses U by at most

    2·(b·r/2)ⁿ/n!,

and n is chosen to bring that below the rounding error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ...model.schedule import Schedule
from ...support.types import Array

_ROUNDING = 1e-15
# Interpolating costs about a tenth of solving a square pulse, and more for each further node. It
# is done only where it takes at most this share of the values, and at most this many nodes.
_LARGEST_SHARE = 0.5
_MOST_NODES = 400


def at_all(schedule: Schedule, radians_per_hz: float, solve: Callable[[Schedule], Array]) -> Array:
    """Return ``solve(schedule)``, in which a Doppler shift turns by at most ``radians_per_hz``.

    The result has the axes (*random variables, point, ...), with none of them left out.
    """
    momentum = schedule.momentum
    if momentum is None:
        return solve(schedule)
    rank = schedule.weights.ndim
    shifts_hz = np.array(momentum.doppler_hz, ndmin=rank)  # (*random variables, point)
    varying = [axis for axis in range(rank - 1) if shifts_hz.shape[axis] > 1]
    middle_hz, reach_hz = (shifts_hz.max() + shifts_hz.min()) / 2, np.ptp(shifts_hz) / 2
    if len(varying) != 1 or not reach_hz:
        return solve(schedule)
    (axis,) = varying
    count = _node_count(radians_per_hz * reach_hz)
    if count > min(_LARGEST_SHARE * shifts_hz.shape[axis], _MOST_NODES):
        return solve(schedule)

    nodes = chebyshev.chebpts1(count)
    nodes_hz = (middle_hz + reach_hz * nodes).reshape(count, *[1] * (rank - 1 - axis))
    solved = solve(replace(schedule, momentum=replace(momentum, doppler_hz=nodes_hz)))

    wanted = (shifts_hz.reshape(shifts_hz.shape[axis], -1).T - middle_hz) / reach_hz
    # The polynomials T_k are orthogonal on the nodes, so these sums are U's coefficients.
    to_series = chebyshev.chebvander(nodes, count - 1).T * 2 / count
    to_series[0] /= 2
    weights = chebyshev.chebvander(wanted, count - 1) @ to_series  # (point, value, node)
    by_node = np.moveaxis(solved, (rank - 1, axis), (0, 1))  # (point, node, ...)
    by_value = weights @ by_node.reshape(len(by_node), count, -1)
    by_value = by_value.reshape(*by_value.shape[:2], *by_node.shape[2:])
    return np.moveaxis(by_value, (0, 1), (rank - 1, axis))


def _node_count(radians: float) -> int:
    """Return the least n for which the bound is below rounding, given b·r; or one too many."""
    count, bound = 1, radians
    while bound > _ROUNDING and count <= _MOST_NODES and math.isfinite(bound):
        count += 1
        bound *= radians / (2 * count)
    return count if bound <= _ROUNDING else _MOST_NODES + 1
