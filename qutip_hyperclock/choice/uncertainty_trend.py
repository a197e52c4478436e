"""A guess at the uncertainty of a shift at any timing, from those that are known at a few.

In logarithms, the uncertainty is close to a plane in the two times, and bends where another cause
takes over. It is taken for a Gaussian process with the covariance

    level² + slope²·x·x' + bend²·M(|x - x'|/length),

where x holds the logarithms of the times, and M(r) = (1 + s + s²/3)·exp(-s) with s = √5·r is
Matérn's function. That gives a best guess, and says how far it may be off.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..support.types import Array

# Where nothing tells otherwise, it goes as the light shift over the dark time, 1/(tau²·T), or for
# many protocols more gently.
_USUAL_POWERS = np.array([-1.5, -1.0])
_LEVEL, _SLOPE, _BEND, _LENGTH = 3.0, 0.8, 1.0, 2.0
# The known values scatter by this part about a smooth function, since the servo changes by steps.
_SCATTER = 0.01


class Trend:
    """The guess from some positive ``sigmas``, by their ``tau`` and dark time."""

    def __init__(self, sigmas: Mapping[tuple[float, float], float]) -> None:
        places = np.log(list(sigmas))  # (timing, time)
        self._centre = places.mean(axis=0)
        self._places = places - self._centre
        departures = np.log(list(sigmas.values())) - self._places @ _USUAL_POWERS
        self._level = departures.mean()
        covariance = _covariance(self._places, self._places) + _SCATTER**2 * np.eye(len(places))
        self._inverse = np.linalg.inv(covariance)
        self._weights = self._inverse @ (departures - self._level)

    def __call__(self, timing: tuple[float, float]) -> tuple[float, float]:
        """Return the best guess, and the standard deviation of its logarithm."""
        x = np.log(timing) - self._centre
        with_known = _covariance(x[None], self._places)[0]
        mean = self._level + x @ _USUAL_POWERS + with_known @ self._weights
        own = _LEVEL**2 + _SLOPE**2 * x @ x + _BEND**2
        return math.exp(mean), math.sqrt(max(own - with_known @ self._inverse @ with_known, 0))


def _covariance(one: Array, other: Array) -> Array:
    """Return that of two sets of places (timing, time): (one's, the other's)."""
    s = math.sqrt(5) / _LENGTH * np.sqrt(((one[:, None] - other) ** 2).sum(axis=-1))
    bends = _BEND**2 * (1 + s + s * s / 3) * np.exp(-s)
    return np.asarray(_LEVEL**2 + _SLOPE**2 * one @ other.T + bends)
