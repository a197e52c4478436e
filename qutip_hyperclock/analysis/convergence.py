"""Refining an average over imperfections until its result stops changing.

Most averages take enough values from the start, because it is known how fast a signal can follow
their variable. The others are solved on ever longer rules. The change from one rule to the next
measures the error of the shorter one.
"""

import math
from collections.abc import Callable
from typing import Protocol, Self, TypeVar

import numpy as np

from ..support import limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array


class Refinable(Protocol):
    """Something that averages, and can do so more finely."""

    def refined(self) -> Self:
        """Return a copy in which every average takes more values, and other ones."""


T = TypeVar("T", bound=Refinable)


def refine(start: T, solve: Callable[[T], Array], tolerance: float) -> tuple[T, Array]:
    """Refine ``start`` until no element of what ``solve`` gives changes by more than ``tolerance``.

    Return the last refinement but one, which that change shows to be good, and the last result.
    If a limit is reached first, return the last refinement and its result, with a warning.
    """
    current = start
    result = solve(current)
    change = math.inf
    for _ in range(limits.REFINEMENTS):
        try:
            better = solve(current.refined())
        except InputError:  # a longer average would be past a limit
            break
        change = float(np.abs(better - result).max(initial=0))
        result = better
        if change <= tolerance:
            return current, result
        current = current.refined()
    error = f"about {change:.0e}" if math.isfinite(change) else "an unknown error"
    model_warnings.warn(
        f"The average over the imperfections reached its limit before it converged, so it is "
        f"good to {error}, and not to tolerance={tolerance:g}. Use weaker "
        "noise or fewer kinds of it, or raise tolerance.",
        topic="average not converged",
    )
    return current, result
