"""A guess at the uncertainty of a shift at one timing, from those that are known at others.

The uncertainty is close to a power of each time, so a plane is fitted to the logarithms, with more
weight on the nearer timings. The guess errs on the low side, the more so the farther the nearest
one is. A search that trusts it thus still looks at whatever might win.
"""

import numpy as np

from ..support.types import Array

# Where too few timings tell otherwise, it goes as the light shift over the dark time, 1/(tau²·T).
_USUAL_POWERS = np.array([-2.0, -1.0])
# That belief counts as much as a neighbour would at this part of the nearest one's distance.
_BELIEF = 0.2
_SLOPES = np.diag([0, 1, 1])
# Distances are in logarithms of the times. At a distance d, the guess is lowered by exp(-this·d²).
_CAUTION = 1.0
_LOWEST = 0.4  # of that factor
_NEAREST = 1e-3


def guessed(timing: Array, timings: Array, sigmas: Array) -> float:
    """Return the guess at a ``timing`` (time,), from positive ``sigmas`` at (timing, time)."""
    steps = np.log(timings / timing)
    distances = np.maximum(np.hypot(*steps.T), _NEAREST)
    nearest = distances.min()
    design = np.column_stack([np.ones(len(steps)), steps])
    weighted = design.T * (nearest / distances) ** 6
    normal = weighted @ design + (_BELIEF * nearest) ** 2 * _SLOPES
    here, *_ = np.linalg.solve(normal, weighted @ (np.log(sigmas) - steps @ _USUAL_POWERS))
    # The plane is not trusted to rise past what is known.
    return float(min(np.exp(here), sigmas.max()) * max(np.exp(-_CAUTION * nearest**2), _LOWEST))
