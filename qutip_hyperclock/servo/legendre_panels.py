"""A function of time that is a Legendre series on each of some panels.

On a panel of width w about the time t₀, g(t) = Σ c_n·P_n(x) with x = 2(t - t₀)/w. The panel then
adds, exactly,

    w·c₀                                                 to ∫g dt,
    w·Σ c_n²/(2n + 1)                                    to ∫g² dt,
    w·exp(-2πif·t₀)·Σ c_n·(-i)ⁿ·j_n(πfw)                 to ∫g·exp(-2πift) dt,

where j_n is the spherical Bessel function. So no frequency is too high for the transform.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..support.types import Array

# Fourteen Legendre terms hold g to 1e-12 on a panel across which the state turns by 3 rad.
_TERMS = 14
PANEL_RADIANS = 3.0
_NODES, _WEIGHTS = legendre.leggauss(_TERMS)
# c_n = (n + 1/2)·∫g·P_n dx, by Gauss's rule: (node, term).
_TO_SERIES = legendre.legvander(_NODES, _TERMS - 1) * _WEIGHTS[:, None] * (np.arange(_TERMS) + 0.5)
# Coefficients below this part of a sum's largest value are rounding error. Setting them to zero
# spares their Bessel functions in dark and dead times.
_ROUNDING = 1e-14
# This stands for 0 in a Bessel function, whose highest order is then still far from underflow.
_LEAST_ARGUMENT = 1e-17
# Transforms at more frequencies than this are not cached, which keeps the cache to 30 MB.
_MOST_CACHED = 4096


@dataclass(frozen=True, eq=False)
class PanelSeries:
    """A function that is zero before time 0 and after its last panel.

    Attributes
    ----------
    edges
        The panels' ends in seconds, rising from 0: (panel + 1,).
    coefficients
        c_n: (panel, term).
    """

    edges: Array
    coefficients: Array

    @classmethod
    def flat(cls, duration: float) -> "PanelSeries":
        """Return the function that is 1 from time 0 to ``duration``."""
        return cls(np.array([0, duration]), np.eye(1, _TERMS))

    @property
    def duration(self) -> float:
        """The time at which the function ends."""
        return float(self.edges[-1])

    @cached_property
    def integral(self) -> float:
        """∫g dt."""
        return float(np.diff(self.edges) @ self.coefficients[:, 0])

    @cached_property
    def square_integral(self) -> float:
        """∫g² dt."""
        return float(np.diff(self.edges) @ self.coefficients**2 @ (1 / (2 * np.arange(_TERMS) + 1)))

    def __call__(self, times: Array) -> Array:
        """Return g, with the shape of ``times``."""
        t = np.clip(times, 0, self.duration)
        panel = np.minimum(np.searchsorted(self.edges, t, "right"), len(self.coefficients)) - 1
        x = 2 * (t - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        inside = legendre.legval(x, np.moveaxis(self.coefficients[panel], -1, 0), tensor=False)
        return np.where((times >= 0) & (times <= self.duration), inside, 0.0)

    def transform(self, frequency_hz: Array) -> Array:
        """Return ∫g(t)·exp(-2πift) dt, with the shape of the frequencies."""
        f = frequency_hz
        # A window that is flat has a closed form, which needs no Bessel functions.
        if len(self.coefficients) == 1 and not self.coefficients[0, 1:].any():
            delay = np.exp(-1j * np.pi * f * self.duration)
            return np.asarray(self.integral * np.sinc(f * self.duration) * delay)
        transforms = _cached_transforms if f.size <= _MOST_CACHED else _legendre_transforms
        total = np.zeros(f.size, complex)
        panels = zip(self.edges[:-1], np.diff(self.edges), self.coefficients, strict=True)
        for start, width, coefficients in panels:
            terms = int(np.flatnonzero(coefficients).max(initial=-1)) + 1
            # Panels whose widths differ by rounding alone share one entry of the cache.
            basis = transforms(float(f"{width:.13e}"), f.tobytes(), terms)
            delay = np.exp(-1j * math.tau * f.ravel() * (start + width / 2))
            total += width * delay * (coefficients[:terms] @ basis)
        return total.reshape(f.shape)


def _legendre_transforms(width: float, frequencies: bytes, terms: int) -> Array:
    """Return (-i)ⁿ·j_n(πfw): (term, frequency). The frequencies are bytes, which can be hashed."""
    from scipy.special import spherical_jn

    signed = np.pi * width * np.frombuffer(frequencies)
    x = np.maximum(np.abs(signed), _LEAST_ARGUMENT)
    # SciPy gives the two highest orders. The recurrence is stable downwards, and 7 times quicker.
    bessels = np.empty((terms + 1, len(x)))
    bessels[-2:] = spherical_jn([[terms - 1], [terms]], x) if terms else 0
    for n in range(terms - 1, 0, -1):
        bessels[n - 1] = (2 * n + 1) / x * bessels[n] - bessels[n + 1]
    # j_n(-x) = (-1)ⁿ·j_n(x), and older versions of SciPy take no negative x.
    factors = (-1j) ** np.arange(terms)[:, None]
    return np.asarray(np.where(signed < 0, factors.conj(), factors) * bessels[:-1])


# Shots have most of their panels in common. The cache makes ``closed_loop`` three times as fast
# for the universal protocol under flicker noise.
_cached_transforms = lru_cache(maxsize=32)(_legendre_transforms)


def sample_times(edges: Array) -> Array:
    """Return the edges of some panels, and between them the nodes that a series is fitted at."""
    return np.append(np.column_stack([edges[:-1], _nodes(edges)]), edges[-1])


def through_samples(
    edges: Array, samples: Sequence[Array], constant: Sequence[bool]
) -> PanelSeries:
    """Return the function through its values at the ``sample_times`` of each step in turn.

    ``edges`` are those of all the steps' panels, and ``constant`` says in which steps it is flat.
    """
    steps = []
    for step_samples, flat in zip(samples, constant, strict=True):
        at_nodes = step_samples[:-1].reshape(-1, _TERMS + 1)[:, 1:]  # (panel, node)
        coefficients = at_nodes @ _TO_SERIES
        if flat:
            coefficients[:, 1:] = 0
        steps.append(coefficients)
    return PanelSeries(edges, np.concatenate(steps))


def weighted_sum(
    parts: Sequence[PanelSeries], weights: Array, starts: Array, period: float = math.inf
) -> PanelSeries:
    """Return Σ weight · part(t - start), on panels that have the edges of all the parts.

    What reaches past the ``period`` comes round to time 0 again.
    """
    edges = edges_within(parts, starts, period)
    nodes = _nodes(edges)
    total = np.zeros(nodes.shape)
    for part, weight, start in zip(parts, weights, starts, strict=True):
        total += weight * part((nodes - start) % period)
    coefficients = total @ _TO_SERIES
    coefficients[np.abs(coefficients) < _ROUNDING * np.abs(total).max()] = 0
    return PanelSeries(edges, coefficients)


def edges_within(parts: Sequence[PanelSeries], starts: Array, period: float) -> Array:
    """Return the edges of parts that begin at ``starts``, as times within a period."""
    moved = np.concatenate([part.edges + start for part, start in zip(parts, starts, strict=True)])
    return np.unique(np.concatenate([[0, min(moved.max(), period)], moved % period]))


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return times and weights that integrate a product of two series on these panels exactly."""
    return _nodes(edges).ravel(), np.outer(np.diff(edges) / 2, _WEIGHTS).ravel()


def _nodes(edges: Array) -> Array:
    """Return the times of Gauss's nodes: (panel, node)."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2)
