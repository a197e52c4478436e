"""The whole model near a few points, for little more than the cost of the close one.

The difference D = P_whole - P_close is small and smooth. Near an anchor a, at which both models
have been solved with their slopes,

    P_whole(at) ≈ P_close(at) + D(a) + ∇D(a)·(at - a).

This has the value and the slopes of the whole model at a, and lacks only the curvature of D. A fit
to it counts only if it ends near its anchor, and if D is a small part of every slope.
"""

from dataclasses import dataclass

import numpy as np

from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array
from .likelihood import Likelihood

# A minimum is near its anchor if the signals at the two differ by this χ², which is one error.
_NEAR_CHI2 = 1.0
# D may give this share of the slope in any direction, and so about as much of the curvature.
_MOST_SHARE = 0.1
# Below this singular value of the normalised slopes, a direction may be flat. Only the central
# differences of the whole model are fine enough to tell.
_NEARLY_FLAT = 1e-3


@dataclass(frozen=True, eq=False)
class Anchored(Likelihood):
    """A likelihood on the whole model's curves, which solves the close model's in their place.

    It knows P only at the distinct values of each scan's x.

    Attributes
    ----------
    anchors
        Their coordinates, (anchor, unknown).
    differences, gradients
        For each scan, D in the shape (anchor, x), and ∇D in the shape (anchor, unknown, x).
    warned
        Whether the whole model gave any warning at the anchors.
    """

    close: Likelihood
    anchors: Array
    differences: list[Array]
    gradients: list[Array]
    warned: bool

    def populations(self, scan: int, rows: Array, x: Array) -> Array:
        """Return P in the shape (row, x), from the anchor that is nearest to each row."""
        nearest = self._nearest(rows)
        moves = self.moves(rows, self.anchors[nearest])
        change = np.einsum("ru,rux->rx", moves, self.gradients[scan][nearest])
        difference = self.differences[scan][nearest] + change
        return np.asarray(self.close.populations(scan, rows, x) + difference)

    def give_model_warnings(self, at: Array) -> None:
        """Solve the whole model for its warnings, unless it had none within an error of here."""
        if self.warned:
            super().give_model_warnings(at)

    def is_near(self, rows: Array) -> bool:
        """Return whether each row is within one error of an anchor."""
        anchors = self.anchors[self._nearest(rows)]
        here, there = np.split(self.residuals(np.vstack([rows, anchors])), 2)
        return bool((((here - there) ** 2).sum(axis=1) <= _NEAR_CHI2).all())

    def is_sound(self, at: Array) -> bool:
        """Return whether D is a small part of the slope in every direction, none of which is flat.

        With the slopes J = U S Vᵀ, of which D gives K, the largest share is the norm of K V S⁻¹.
        """
        slopes, from_close = self.jacobian(at), self.jacobian(at, self.close)
        norms = np.linalg.norm(slopes, axis=0)
        if not norms.all():
            return False
        _, singular, directions = np.linalg.svd(slopes / norms, full_matrices=False)
        if singular.min() < _NEARLY_FLAT:
            return False
        shares = (slopes - from_close) / norms @ directions.T / singular
        return bool(np.linalg.norm(shares, 2) <= _MOST_SHARE)

    def _nearest(self, rows: Array) -> Array:
        """Return the position of the anchor that is nearest to each row."""
        distances = [np.linalg.norm(self.gaps(rows, a) / self.scales, axis=1) for a in self.anchors]
        return np.asarray(np.argmin(distances, axis=0))


def anchored(whole: Likelihood, close: Likelihood, anchors: Array) -> Anchored | None:
    """Return the likelihood that is anchored at some rows, or None if the model refuses one."""
    rows, steps = whole.with_neighbours(anchors)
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
            difference = (exact - close.populations(k, rows, x)).reshape(len(anchors), -1, len(x))
            differences.append(difference[:, 0])
            gradients.append((difference[:, 1:] - difference[:, :1]) / steps[:, :, None])
    if not all(np.isfinite(gradient).all() for gradient in gradients):
        return None
    settings = whole.curves, whole.unknowns, whole.sigmas, whole.binomial
    return Anchored(*settings, close, anchors, differences, gradients, bool(raised))
