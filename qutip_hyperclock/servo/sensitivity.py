"""A sensitivity function as a Legendre series on panels, with its sums and Fourier transform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..analysis.experiment import values
from ..support import checks
from ..support.types import Array, Numbers, Values

# Fourteen Legendre terms hold g to 1e-12 on a panel across which the state turns by 3 rad.
_TERMS, PANEL_RADIANS = 14, 3.0
_NODES, _WEIGHTS = legendre.leggauss(_TERMS)
_TO_SERIES = legendre.legvander(_NODES, _TERMS - 1) * _WEIGHTS[:, None] * (np.arange(_TERMS) + 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A function of time that is a Legendre series on each panel. Call it with times in seconds."""

    _edges: Array
    _series: Array

    @property
    def duration(self) -> float:
        """The time at which the function ends."""
        return float(self._edges[-1])

    @property
    def integral(self) -> float:
        """∫g dt, in seconds."""
        return float(np.diff(self._edges) @ self._series[:, 0])

    def __call__(self, time: Numbers) -> Values:
        """Return g at these times; it is zero outside the interrogation."""
        t = checks.reals("time", time, unit="s")
        panel, x = self._locate(t)
        inside = legendre.legval(x, np.moveaxis(self._series[panel], -1, 0), tensor=False)
        return values(np.where((t >= 0) & (t <= self.duration), inside, 0.0))

    def transform(self, frequency_hz: Numbers) -> complex | Array:
        """Return ∫g(t)·exp(-2πift) dt in seconds. It is exact in f, however high.

        Parameters
        ----------
        frequency_hz
            The Fourier frequencies f.

        Returns
        -------
        complex or array
        """
        f = checks.reals("frequency_hz", frequency_hz, unit="Hz")
        if len(self._series) == 1 and not self._series[0, 1:].any():  # flat, and often asked for
            flat = (
                self.integral * np.sinc(f * self.duration) * np.exp(-1j * np.pi * f * self.duration)
            )
            return flat if f.ndim else complex(flat)
        total = np.zeros(f.size, complex)
        for start, width, series in zip(
            self._edges, np.diff(self._edges), self._series, strict=False
        ):
            # Rounding the width lets panels that differ by rounding alone share the work.
            key = float(f"{width:.13e}"), f.tobytes(), len(np.trim_zeros(series, "b"))
            basis = (_cached_transforms if f.size <= 4096 else _legendre_transforms)(*key)
            middle = np.exp(-1j * math.tau * f.ravel() * (start + width / 2))
            total += width * middle * (series[: len(basis)] @ basis)
        return total.reshape(f.shape) if f.ndim else complex(total[0])

    def __repr__(self) -> str:
        return f"Sensitivity(duration={self.duration:g} s, integral={self.integral:g} s)"

    def _locate(self, t: Array) -> tuple[Array, Array]:
        t = np.clip(t, 0, self.duration)
        panel = np.minimum(np.searchsorted(self._edges, t, "right"), len(self._series)) - 1
        return panel, 2 * (t - self._edges[panel]) / np.diff(self._edges)[panel] - 1


def _legendre_transforms(width: float, frequencies: bytes, terms: int) -> Array:
    from scipy.special import spherical_jn

    n, x = np.arange(terms)[:, None], np.pi * width * np.frombuffer(frequencies)
    return np.asarray((-1j * np.sign(x + (x == 0))) ** n * spherical_jn(n, np.abs(x)))


_cached_transforms = lru_cache(maxsize=32)(_legendre_transforms)


def flat_weighting(duration: float) -> Sensitivity:
    """Return the function that is 1 from time 0 to ``duration``."""
    return Sensitivity(np.array([0, duration]), np.eye(1, _TERMS))


def square_integral(g: Sensitivity) -> float:
    """Return ∫g² dt."""
    return float(np.diff(g._edges) @ g._series**2 @ (1 / (2 * np.arange(_TERMS) + 1)))


def _panel_nodes(edges: Array) -> Array:
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2)


def sample_times(edges: Array) -> Array:
    """Return the edges of some panels, and between them the times that ``fitted`` needs."""
    return np.append(np.column_stack([edges[:-1], _panel_nodes(edges)]), edges[-1])


def fitted(edges: Array, samples: Sequence[Array], constant: Sequence[bool]) -> Sensitivity:
    """Return the function through its values at the ``sample_times`` of each step in turn.

    ``edges`` are those of all the steps' panels, and ``constant`` says in which steps it is flat.
    """
    series = [
        some[:-1].reshape(-1, _TERMS + 1)[:, 1:] @ _TO_SERIES * (np.eye(_TERMS)[0] if flat else 1)
        for some, flat in zip(samples, constant, strict=True)
    ]
    return Sensitivity(edges, np.concatenate(series))


def negated(g: Sensitivity) -> Sensitivity:
    """Return -g."""
    return Sensitivity(g._edges, -g._series)


def weighted_sum(parts: Sequence[Sensitivity], weights: Array, starts: Array) -> Sensitivity:
    """Return Σ weight · part(t - start)."""
    edges = np.unique(np.concatenate([p._edges + s for p, s in zip(parts, starts, strict=True)]))
    nodes = _panel_nodes(edges)
    total = sum(w * p(nodes - s) for p, w, s in zip(parts, weights, starts, strict=True))
    series = total @ _TO_SERIES
    return Sensitivity(edges, np.where(np.abs(series) < 1e-14 * np.abs(total).max(), 0, series))
