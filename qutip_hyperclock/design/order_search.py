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
from ..support.types import Array
from .fringe import Candidate, quadratures_and_gradients
from .result import Box, Design, to_protocol, verify
from .search import Search, SearchKeywords

# Cauchy's formula gives the Taylor coefficients from a circle in complex x. The function is
# odd and real, so a quarter of the circle is enough. A small radius weights low orders most,
# which widens the solutions' basins.
_ANGLES = np.pi / 2 * (np.arange(14) + 0.5) / 14
_CIRCLE = 0.6 * np.exp(1j * _ANGLES)
_PARENTS = 3


@takes_keywords
def high_order(
    order: int,
    *,
    tau: float,
    dark_time: float,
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
    tau, dark_time = checks.seconds("tau", tau), checks.seconds("dark_time", dark_time)
    rungs = range(3, min(order, 2 * after - 1) + 1, 2)
    best, reached = [np.array([np.pi / 2])], 1  # Ramsey
    with Search(25 * order, len(rungs) + 1, search) as run:
        for rung in rungs:
            count = run.starts if rung == rungs[-1] else -(-run.starts // 8)
            trials = [_start(run.rng, rung, best[:_PARENTS], k) for k in range(count)]
            for areas in run.stage(partial(_solve, rung), trials, count):
                if areas is not None:
                    best, reached = _ranked([areas, *(best if reached == rung else [])]), rung
        splits = _splits(best[0]) if len(best[0]) + 2 <= after else []
        for areas in run.stage(partial(_shrink, reached), splits, len(splits)):
            if areas is not None:
                best = _ranked([areas, *best])
    candidate = Candidate.alternating(best[0])
    protocol = to_protocol(candidate, tau, dark_time, f"order{reached}")
    found = suppression(protocol).order or math.inf
    shortfall = ""
    if found < order:
        needed = (order + 3) // 2
        advice = f"max_pulses={needed}" if after < needed - 1 else "more starts or more time"
        shortfall = f"Order {order} was not reached; this is order {found}. Try {advice}."
    return verify(candidate, protocol, Box(), run.stopped, shortfall)


def _ranked(solutions: list[Array]) -> list[Array]:
    """Return distinct solutions by total area; of equal ones, that with the fewest pulses."""
    distinct = {round(float(a.sum()), 6): a for a in sorted(solutions, key=len, reverse=True)}
    return [distinct[total] for total in sorted(distinct)]


def _start(rng: np.random.Generator, order: int, parents: list[Array], number: int) -> Array:
    """Return, in turn, a lower order's solution with a short pulse more, or fresh areas."""
    count = (order + 1) // 2
    if number % 4 == 0:
        return rng.dirichlet(np.ones(count)) * order * rng.uniform(0.9, 1.3)
    if number % 2 and count > 2:
        # The shortest solutions have two long pulses, short ones before and a taper after.
        lead = int(rng.integers(count - 2))
        taper = np.linspace(3.3, 0, count - lead - 1, endpoint=False)[1:]
        areas = np.concatenate([rng.uniform(0.1, 2.5, lead), rng.uniform(3, 4.5, 2), taper])
    else:
        areas = parents[number // 4 % len(parents)]
        while len(areas) < count:
            areas = np.insert(areas, rng.choice([0, len(areas)]), rng.uniform(0.02, 0.4))
        areas = areas * rng.uniform(1, 1.2)
    return np.abs(areas + rng.normal(0, rng.uniform(0, 0.4), count))


def _splits(areas: Array) -> list[Array]:
    """Return the sequence with a sliver of the opposite phase put into each pulse in turn."""
    return [
        np.concatenate([areas[:k], [part * area, 0.1, (1 - part) * area], areas[k + 1 :]])
        for k, area in enumerate(areas)
        for part in (0.3, 0.7)
    ]


def _equations(order: int) -> Callable[[Array], tuple[Array, Array]]:
    """Return the conditions on the areas, and their Jacobian: no lower term, and full amplitude."""
    cauchy = np.exp(-1j * np.outer(np.arange(1, order, 2), _ANGLES)) / len(_ANGLES)

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Array, Array]:
        # Bounded, because the functions grow exponentially off the real axis.
        areas = np.minimum(np.frombuffer(key), 30)
        candidate, signs = Candidate.alternating(areas), (-1.0) ** np.arange(len(areas))
        sin, _, d_sin, _ = quadratures_and_gradients(candidate, _CIRCLE, np.ones(1))
        net = signs @ areas
        return (
            np.append((cauchy @ sin).real, np.cos(net)),
            np.vstack([(cauchy @ d_sin[1 : len(areas) + 1].T).real, -np.sin(net) * signs]),
        )

    return lambda areas: evaluate(areas.tobytes())


def _solve(order: int, start: Array) -> Array | None:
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


def _polished(equations: Callable[[Array], tuple[Array, Array]], areas: Array) -> Array | None:
    """Return the areas after Newton steps to rounding error, or None if they are no solution."""
    for bound in (1e-6, 1e-8, 1e-11):
        residual, jacobian = equations(areas)
        if not np.abs(residual).max() < bound:
            return None
        areas = areas - np.linalg.lstsq(jacobian, residual, rcond=None)[0]
    return areas if 1e-4 < areas.min() <= areas.max() < 30 else None
