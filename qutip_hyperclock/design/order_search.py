"""Sequences whose phase shift begins at a high power of the light shift."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Unpack

import numpy as np
from scipy.optimize import least_squares, minimize

from ..analysis.series import suppression
from ..model.keywords import takes_keywords
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array, Number
from .fringe import Candidate, quadratures_and_gradients
from .result import Box, Design, check_timing, to_protocol, verify
from .search import Search, SearchKeywords

# Cauchy's formula gives the Taylor coefficients from a circle in complex x. The function is
# odd and real, so a quarter of the circle is enough. A small radius weights low orders most,
# which widens the solutions' basins.
_SAMPLES = 14
_ANGLES = np.pi / 2 * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
_CIRCLE = 0.6 * np.exp(1j * _ANGLES)

_STARTS_PER_ORDER = 25
# An order on the way gets the starts of the last divided by this, and passes on its best.
_FEWER_STARTS = 8
# The range of a solution's areas in radians. A shorter pulse has vanished, and far beyond the
# longest the functions overflow, as they grow exponentially off the real axis.
_LEAST_AREA = 1e-4
_MOST_AREA = 30
# The area in radians of a pulse that is put into another.
_SLIVER = 0.1
# Total areas that agree to this many decimals of a radian are equal.
_SAME_DECIMALS = 6
# What the residuals must be below before each Newton step, if those converge on a solution.
_POLISHING = (1e-6, 1e-8, 1e-11)

Equations = Callable[[Array], tuple[Array, Array]]
"""Residuals of the areas after the dark time, and their Jacobian (equation, area)."""


@takes_keywords
def high_order(
    order: int,
    *,
    tau: Number,
    dark_time: Number,
    max_pulses: int = limits.DESIGN_PULSES,
    **search: Unpack[SearchKeywords],
) -> Design:
    """Find a full-amplitude sequence with Φ ∝ (Δ/Ω)**order, of as little total area as it can.

    It has one 90° pulse, the dark time, and pulses whose phases alternate between 180° and 0.
    The search climbs through the odd orders, each starting from the best of the last.
    The result is fragile against area error; see ``robust``.

    Parameters
    ----------
    order
        An odd number, from 3 to 21.
    tau, dark_time
        The duration of a 90° pulse and the dark time, in seconds.
    max_pulses
        Counting the first. An order needs (order + 3)/2, and two more may save some area.

    Returns
    -------
    Design
        The sequence that was found, with its checks.

    Examples
    --------
    >>> found = hc.design.high_order(3, tau=0.1, dark_time=1, starts=2, progress_bar=False)
    >>> hc.suppression(found.protocol).order
    3
    """
    order = checks.integer("order", order, 3, limits.DESIGN_ORDER)
    if order % 2 == 0:
        raise InputError(f"order={order} must be odd, since these sequences have only odd terms.")
    after = checks.integer("max_pulses", max_pulses, 2, limits.DESIGN_PULSES) - 1
    tau, dark_time = check_timing(tau, dark_time)
    rungs = range(3, min(order, 2 * after - 1) + 1, 2)
    best = np.array([np.pi / 2])  # the areas after the dark time, which are Ramsey's at first
    reached = 1
    with Search(_STARTS_PER_ORDER * order, len(rungs) + 1, search) as run:
        for rung in rungs:
            count = run.starts if rung == rungs[-1] else math.ceil(run.starts / _FEWER_STARTS)
            trials = [_start(run.rng, rung, best, k) for k in range(count)]
            for areas in run.stage(partial(_solve, rung), trials, count):
                if areas is None:
                    continue
                best = min(best, areas, key=_length) if reached == rung else areas
                reached = rung
        splits = _splits(best) if len(best) + 2 <= after else []
        for areas in run.stage(partial(_shrink, reached), splits, len(splits)):
            if areas is not None:
                best = min(best, areas, key=_length)
    candidate = Candidate.alternating(best)
    protocol = to_protocol(candidate, tau, dark_time, f"order{reached}")
    found = suppression(protocol).order  # None if it is higher than any that can be told
    shortfall = ""
    if found is not None and found < order:
        needed = (order + 3) // 2
        advice = f"max_pulses={needed}" if after < needed - 1 else "more starts or more time"
        shortfall = f"Order {order} was not reached; this is order {found}. Try {advice}."
    return verify(candidate, protocol, Box(), run.stopped, shortfall)


def _length(areas: Array) -> tuple[float, int]:
    """Return the key that puts the least total area first, and then the fewest pulses."""
    return round(float(areas.sum()), _SAME_DECIMALS), len(areas)


def _start(rng: np.random.Generator, order: int, parent: Array, number: int) -> Array:
    """Return the areas after the dark time for start ``number``, in radians.

    Of four starts, one is wholly random, two have the shape of the known solutions, and one is
    a lower order's solution with a short pulse more. The ranges span those of the known solutions,
    and affect only how often a start converges.
    """
    count = (order + 1) // 2
    if number % 4 == 0:
        return rng.dirichlet(np.ones(count)) * order * rng.uniform(0.9, 1.3)
    if number % 2 and count > 2:
        # The shortest solutions have two long pulses, short ones before and a taper after.
        lead = int(rng.integers(count - 2))
        taper = np.linspace(3.3, 0, count - lead - 1, endpoint=False)[1:]
        areas = np.concatenate([rng.uniform(0.1, 2.5, lead), rng.uniform(3, 4.5, 2), taper])
    else:
        areas = parent
        while len(areas) < count:
            areas = np.insert(areas, rng.choice([0, len(areas)]), rng.uniform(0.02, 0.4))
        areas = areas * rng.uniform(1, 1.2)
    return np.abs(areas + rng.normal(0, rng.uniform(0, 0.4), count))


def _splits(areas: Array) -> list[Array]:
    """Return the sequence with a sliver of the opposite phase put into each pulse in turn."""
    return [
        np.concatenate([areas[:k], [part * area, _SLIVER, (1 - part) * area], areas[k + 1 :]])
        for k, area in enumerate(areas)
        for part in (0.3, 0.7)
    ]


def _equations(order: int) -> Equations:
    """Return the conditions on the areas: no lower term, and full amplitude.

    Φ has no term below ``order`` if f = amplitude·sin Φ has none. The coefficient of x^k in f is
    proportional to the mean of f(x)·exp(-ik·arg x) around the circle. On resonance all pulses turn
    about one axis, so the amplitude is full if their alternating sum has a cosine of 0.
    """
    cauchy = np.exp(-1j * np.outer(np.arange(1, order, 2), _ANGLES)) / _SAMPLES

    # SciPy asks for the values and their Jacobian in two calls, so this halves the work.
    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Array, Array]:
        areas = np.minimum(np.frombuffer(key), _MOST_AREA)
        candidate = Candidate.alternating(areas)
        signs = (-1.0) ** np.arange(len(areas))
        sin, _, d_sin, _ = quadratures_and_gradients(candidate, _CIRCLE, np.ones(1))
        net = signs @ areas
        return (
            np.append((cauchy @ sin).real, np.cos(net)),
            np.vstack([(cauchy @ d_sin[1 : len(areas) + 1].T).real, -np.sin(net) * signs]),
        )

    return lambda areas: evaluate(areas.tobytes())


def _solve(order: int, start: Array) -> Array | None:
    """Return the solution that least squares finds from a start, or None."""
    equations = _equations(order)
    # The absolute value keeps areas positive, with the faster optimiser that takes no bounds.
    fit = least_squares(
        lambda u: equations(np.abs(u))[0],
        start,
        lambda u: equations(np.abs(u))[1] * np.sign(u),
        method="lm",
        x_scale=1.0,
        ftol=1e-6,
        gtol=1e-15,
        max_nfev=30 * len(start),
    )
    return _polished(equations, np.abs(fit.x))


def _shrink(order: int, start: Array) -> Array | None:
    """Return the nearby solution of least total area, for a start with pulses to spare, or None."""
    equations = _equations(order)
    fit = minimize(
        np.sum,
        start,
        jac=np.ones_like,
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda a: equations(a)[0], "jac": lambda a: equations(a)[1]},
            {"type": "ineq", "fun": lambda a: a, "jac": lambda a: np.eye(len(a))},
        ],
        options={"maxiter": 60, "ftol": 1e-10},
    )
    return _polished(equations, fit.x)


def _polished(equations: Equations, areas: Array) -> Array | None:
    """Return the areas after Newton steps to rounding error, or None if they are no solution."""
    for bound in _POLISHING:
        residual, jacobian = equations(areas)
        if not np.abs(residual).max() < bound:
            return None
        areas = areas - np.linalg.lstsq(jacobian, residual, rcond=None)[0]
    return areas if areas.min() > _LEAST_AREA and areas.max() < _MOST_AREA else None
