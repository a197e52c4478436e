"""The soonest that any blend of some shots reaches a target, with a proof.

Shot k has the slope s_k, and takes c_k seconds to give a count of the variance v_k. A blend has
weights w with w·s = 1 and Σw = 0. It does best if it runs each shot in proportion to
|w_k|·√(v_k/c_k), and its total variance after the time t is then

    |A·w|² + (N² - L)/t,        N = Σ a_k·|w_k|,        a_k = √(v_k·c_k).

That is convex in w. A is the ``ShotTable.spread``. The laser's noise is in v_k, and L is the part
of it that the servo rightly follows, less the ``common`` noise that every blend has.

The proof does not trust the optimiser. For any vector y and number μ, let ρ be the largest
|s - Aᵀy - μ|_k/a_k. Then every blend has 1 = w·s ≤ ρ·N + |y|·|A·w|, and by Cauchy and Schwarz

    1 ≤ (t·ρ² + |y|²)·(N²/t + |A·w|²) ≤ (t·ρ² + |y|²)·(R² + L/t),

if it has reached the variance R² at the time t. So no blend does at a time where this fails, nor
sooner. The y and μ of the best blend make that bound tight.
"""

import math
from typing import NamedTuple

import numpy as np

from ...clock.laser_noise import coloured_density
from ...servo.noise_shift import LEAST_NOISE_ERROR
from ...support.types import Array
from .responses import dick_matrices
from .shot_table import ShotTable

# The search for the time begins at this many times that of the best shot with no uncertainty. A
# target that takes longer still is out of reach.
_LONGEST = 1e6
# It converges faster than linearly, and ends when the time changes by less than this part.
_SETTLED, _ROUNDS = 1e-6, 30
# Σw = 0 is a row of the least squares, which is this much heavier than the slope's.
_HEAVY = 1e3


class Blending(NamedTuple):
    """The module's A (row, shot), s and a (shot,), and L."""

    spread: Array
    slopes: Array
    costs: Array
    followed: float


class Optimum(NamedTuple):
    """The best blend's ``weights`` (shot,), and the proven ``time`` before which none is done.

    ``load`` is the best blend's uncertainty over R. If that is 1 or more, the target is out of
    reach, and the time is infinite.
    """

    time: float
    weights: Array
    load: float


def blending(table: ShotTable, noise_error: float = LEAST_NOISE_ERROR) -> Blending:
    """Return the convex problem of a table's shots.

    The laser's spectrum is taken as level about each harmonic of a shot's own rate. Below half of
    the fastest such rate, it is taken to be what it is there. The laser then adds to each shot
    independently. That is exact for white noise, and for one shape of shot with equal weights. For
    other blends it leaves some of the Dick effect out, if the spectrum falls with the frequency.
    """
    clock = table.clock
    slow = coloured_density(clock.laser, np.array([1 / (2 * table.slots.min())]))[0]
    followed = float(clock.laser.white + slow) * clock.frequency_hz**2 / 2
    pairs = zip(table.responses, table.slots, strict=True)
    # This is the Dick effect of each shot in a cycle of its own.
    aliases = np.ravel([dick_matrices([g], np.zeros((1, 1)), slot, clock) for g, slot in pairs])
    costs = np.sqrt(table.variances * table.slots + aliases + followed * table.slopes**2)
    return Blending(table.spread(noise_error), table.slopes, costs, followed - table.common)


def optimum(problem: Blending, room_hz: float) -> Optimum:
    """Return the blend whose total uncertainty falls to R = ``room_hz`` soonest."""
    spread, slopes, costs, followed = problem
    time = _LONGEST / (np.max(np.abs(slopes) / costs) * room_hz) ** 2
    proven = 0.0
    for _ in range(_ROUNDS):
        weights = _least_variance(problem, time)
        load = float(np.linalg.norm(spread @ weights)) / room_hz
        proven = max(proven, _proven_time(problem, weights, time, room_hz))
        if load >= 1:
            return Optimum(math.inf if proven >= time else proven, weights, load)
        noise = (costs @ np.abs(weights)) ** 2 - followed
        before, time = time, noise / (1 - load**2) / room_hz**2
        if time > (1 - _SETTLED) * before:
            break
    return Optimum(proven, weights, load)


def _least_variance(problem: Blending, time: float) -> Array:
    """Return the weights with the least total variance after ``time``.

    With w = x₊ - x₋ and both parts positive, N is linear, and this is a non-negative least squares.
    The variance scales as w², so asking for a slope near 1 gives the right direction exactly.
    """
    from scipy.optimize import nnls

    spread, slopes, costs, _ = problem
    # In these units, each unknown is a shot's part of N, and the best shot alone has an N of 1.
    best = np.max(np.abs(slopes) / costs)
    sums = _HEAVY * costs.min() * best * np.ones_like(costs)
    rows = np.vstack([slopes, sums, spread * math.sqrt(time) * best]) / (costs * best)
    matrix = np.vstack([np.hstack([rows, -rows]), np.ones(2 * len(costs))])
    parts, _ = nnls(matrix, np.eye(1, len(matrix))[0], maxiter=30 * matrix.shape[1])
    plus, minus = parts.reshape(2, -1)
    weights = (plus - minus) / costs
    return np.asarray(weights / (weights @ slopes))


def _proven_time(problem: Blending, weights: Array, time: float, room_hz: float) -> float:
    """Return the module's bound, with the y that is best if the weights are best for ``time``."""
    spread, slopes, costs, followed = problem
    shifts = spread @ weights
    y = shifts / (shifts @ shifts + (costs @ np.abs(weights)) ** 2 / time)
    rest = slopes - y @ spread
    # The best μ leaves ρ at the worst pair of shots, with one on either side of μ.
    rho = np.max(np.subtract.outer(rest, rest) / np.add.outer(costs, costs))
    # The bound fails between the roots of a·t² + b·t + c.
    a, b, c = (rho * room_hz) ** 2, y @ y * room_hz**2 + followed * rho**2 - 1, y @ y * followed
    if b >= 0 or b**2 <= 4 * a * c:
        return 0.0
    return float((math.sqrt(b**2 - 4 * a * c) - b) / (2 * a))
