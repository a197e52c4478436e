"""The whole model near a few points, from one call of it and one of the close model.

The difference D = P_whole - P_close is small and smooth. Near an anchor a, at which both models
have been solved with their slopes,

    P_whole(at) ≈ P_close(at) + D(a) + ∇D(a)·(at - a),

where P_close comes from ``expansion.py``. This has the value and the slopes of the whole model at
a, and lacks the curvature of D. A fit to it counts only if it ends near its anchor, and if D is a
small part of every slope.

The other minima only rival the best one, and at first do without ∇D. That moves each by about as
many errors as the share of the slope that D gives.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array
from .expansion import Expanded, expanded
from .likelihood import Likelihood

# A minimum is near its anchor if the signals at the two differ by this χ², which is one error.
_NEAR_CHI2 = 1.0
# D may give this share of the slope in any direction, and so about as much of the curvature.
_MOST_SHARE = 0.1
# Up to this share, the rivals may do without ∇D.
_SLIGHT_SHARE = 0.03
# The slopes at the best fit, and so its errors, may be off by this share.
_SLOPE_ERROR = 1e-3
# Below this singular value of the normalised slopes, a direction may be flat. Only the central
# differences of the whole model are fine enough to tell.
_NEARLY_FLAT = 1e-3


@dataclass(frozen=True, eq=False)
class Anchored(Likelihood):
    """A likelihood on the whole model's curves, which uses the close model's in their place.

    It knows P only at the distinct values of each scan's x.

    Attributes
    ----------
    close
        The close model, expanded about the anchors.
    differences, gradients
        For each scan, D in the shape (anchor, x), and ∇D in the shape (anchor, unknown, x).
    complete
        Whether every anchor has its ∇D, and not only the first.
    warned
        Whether the whole model gave any warning at the anchors.
    """

    close: Expanded
    differences: list[Array]
    gradients: list[Array]
    complete: bool
    warned: bool

    def populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Return P in the shape (row, x), from the anchor that is nearest to each row."""
        nearest, _ = self.close.nearest(rows)
        moves = self.moves(rows, self.close.anchors[nearest])
        change = np.einsum("ru,rux->rx", moves, self.gradients[scan][nearest])
        difference = self.differences[scan][nearest] + change
        return np.asarray(self.close.populations(scan, rows, x) + difference)

    def give_model_warnings(self, at: Array) -> None:
        """Solve the whole model for its warnings, unless it had none within an error of here."""
        if self.warned:
            super().give_model_warnings(at)

    def _share(self, at: Array, other: Likelihood) -> float:
        """Return the largest share of the slope that another model lacks, in any direction.

        With the slopes J = U S Vᵀ, of which it lacks K, that is the norm of K V S⁻¹. It is
        infinite if a direction may be flat.
        """
        slopes = self.jacobian(at)
        norms = np.linalg.norm(slopes, axis=0)
        if not norms.all():
            return np.inf
        _, singular, directions = np.linalg.svd(slopes / norms, full_matrices=False)
        if singular.min() < _NEARLY_FLAT:
            return np.inf
        shares = (slopes - self.jacobian(at, other)) / norms @ directions.T / singular
        return float(np.linalg.norm(shares, 2))

    def is_sound(self, at: Array) -> bool:
        """Return whether D is a small part of the slope in every direction, and none is flat."""
        return self._share(at, self.close) <= _MOST_SHARE

    def is_near(self, rows: Array) -> bool:
        """Return whether the anchors are good enough for some minima, with the best one first.

        If D gives the share s of the slope at the best, and the curvature gives the share b, then
        the slope is off by about b·s through D, and by b² through the terms past the curvature.
        """
        nearest, distances = self.close.nearest(rows)
        if distances.max() > self.close.reach:
            return False
        here, there = np.split(self.residuals(np.vstack([rows, self.close.anchors[nearest]])), 2)
        if ((here - there) ** 2).sum(axis=1).max() > _NEAR_CHI2:
            return False
        s = self._share(rows[0], self.close)
        if not self.complete and (nearest[0] != 0 or s > _SLIGHT_SHARE):
            return False
        b = self._share(rows[0], replace(self, close=self.close.straight()))
        return b * (s + b) <= _SLOPE_ERROR


def anchored(
    whole: Likelihood, close: Likelihood, anchors: Array, *, complete: bool
) -> Anchored | None:
    """Return the likelihood that is anchored at some rows, or None if a model refuses one."""
    near = expanded(replace(close, sigmas=whole.sigmas), anchors)
    if near is None:
        return None
    rows, steps = whole.with_neighbours(anchors)
    if not complete:  # a rival takes the place of its own neighbours, which makes its ∇D zero
        each = len(rows) // len(anchors)
        rows[each:] = np.repeat(anchors[1:], each, axis=0)
    differences, gradients = [], []
    with model_warnings.held() as raised:
        for k, curve in enumerate(whole.curves):
            x = curve.distinct[0]
            distinct, copies = whole.distinct_rows(k, rows)
            try:
                exact = curve.populations(whole.values(k, distinct), x)
            except InputError:
                return None
            exact = np.broadcast_to(exact, (len(distinct), len(x)))[copies]
            difference = (exact - near.populations(k, rows, x)).reshape(len(anchors), -1, len(x))
            differences.append(difference[:, 0])
            gradients.append((difference[:, 1:] - difference[:, :1]) / steps[:, :, None])
    settings = whole.curves, whole.unknowns, whole.sigmas, whole.binomial
    complete = complete or len(anchors) == 1
    return Anchored(*settings, near, differences, gradients, complete, bool(raised))
