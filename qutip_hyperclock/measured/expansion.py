"""A slow model near a few points, the anchors, from one call of it.

With the move m = at - a from the nearest anchor a, Taylor's expansion is

    P(at) ≈ P(a) + ∇P(a)·m + ½ m·H·m.

A local fit on this needs no further solution. Beyond its reach, the model is solved as usual.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..support.types import Array
from .likelihood import Likelihood

# An expansion serves up to so many scales from its anchor, where it is good to about 0.3%.
_MOST_REACH = 0.25
# The step of a second difference, in scales. Its square is far above a quick model's tolerance.
_CURVATURE_STEP = 1e-2


class Terms(NamedTuple):
    """One scan's P, ∇P and H at each anchor, in the unknowns that change P.

    The shapes are (anchor, x), (anchor, unknown, x) and (anchor, unknown, unknown, x).
    """

    values: Array
    slopes: Array
    curvatures: Array


@dataclass(frozen=True, eq=False)
class Expanded(Likelihood):
    """A likelihood that uses expansions. It knows P only at the distinct values of each scan's x.

    Attributes
    ----------
    anchors
        Their coordinates, (anchor, unknown).
    terms
        Those of each scan.
    """

    anchors: Array
    terms: list[Terms]

    @cached_property  # which saves a pass over the data in every call
    def reach(self) -> float:
        """How many scales from an anchor the expansion serves, which is less for precise data.

        At a distance d, the next term is about d³/6 of the signal's spread. That may add 1 to χ².
        """
        scans = zip(self.curves, self.sigmas, strict=True)
        spread = math.hypot(*(np.linalg.norm(np.std(c.scan.y) / sigma) for c, sigma in scans))
        return float(np.clip(np.cbrt(6 / max(spread, 1)), _CURVATURE_STEP, _MOST_REACH))

    def populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Return P in the shape (row, x), from the anchor that is nearest to each row."""
        nearest, distances = self.nearest(rows)
        # If any is beyond reach, all are solved, so that their differences are smooth.
        if distances.max() > self.reach:
            return super().populations(scan, rows, x)
        values, slopes, curvatures = self.terms[scan]
        moves = self.moves(rows, self.anchors[nearest])[:, self.moving(scan)]
        p = np.empty((len(rows), len(x)))
        for a in set(nearest.tolist()):
            m = moves[nearest == a]
            bend = np.einsum("ru,rv,uvx->rx", m, m, curvatures[a])
            p[nearest == a] = values[a] + m @ slopes[a] + bend / 2
        return p

    def nearest(self, rows: Array) -> tuple[Array, Array]:
        """Return the anchor that is nearest to each row, and its distance in scales.

        The contrast and the offset do not count, since they do not change P.
        """
        turning = self.where(lambda unknown: not unknown.is_linear)
        angles = self.gaps(rows[:, None], self.anchors) / self.scales  # (row, anchor, unknown)
        distances = np.linalg.norm(angles * turning, axis=2)
        return distances.argmin(axis=1), distances.min(axis=1)

    def straight(self) -> Self:
        """Return the expansion without its curvature."""
        return replace(self, terms=[t._replace(curvatures=0 * t.curvatures) for t in self.terms])


def expanded(problem: Likelihood, anchors: Array) -> Expanded | None:
    """Return a likelihood expanded about some rows, or None if the model refuses any of them."""
    terms = [_terms(problem, k, anchors) for k in range(len(problem.curves))]
    if not all(np.isfinite(array).all() for each in terms for array in each):
        return None
    settings = problem.curves, problem.unknowns, problem.sigmas, problem.binomial
    return Expanded(*settings, anchors, terms)


def _terms(problem: Likelihood, k: int, anchors: Array) -> Terms:
    """Return the terms of one scan, which are NaN where the model refuses.

    With a step h_u along each unknown,

        H_uv = [P(a + h_u + h_v) - P(a + h_u) - P(a + h_v) + P(a)] / (h_u·h_v),
        ∇P_u = [P(a + h_u) - P(a)] / h_u - h_u·H_uu/2.
    """
    x, moving = problem.curves[k].distinct[0], problem.moving(k)
    steps = problem.inward_steps(anchors, _CURVATURE_STEP)
    # No step, and then one along each unknown. The rows take every pair of those.
    once = np.vstack([np.zeros(len(moving)), np.eye(len(moving))[moving]])
    rows = anchors[:, None, None] + (once[:, None] + once) * steps[:, None, None]
    p = problem.populations(k, rows.reshape(-1, len(moving)), x).reshape(*rows.shape[:3], len(x))
    h = steps[:, moving, None]  # (anchor, unknown, 1)
    forward = (p[:, :, 1:] - p[:, :, :1]) / h[:, None]  # (anchor, 1 + unknown, unknown, x)
    curvatures = (forward[:, 1:] - forward[:, :1]) / h[:, :, None]
    slopes = forward[:, 0] - h * np.einsum("auux->aux", curvatures) / 2
    return Terms(p[:, 0, 0], slopes, curvatures)
