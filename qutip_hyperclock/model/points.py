"""A batch of operating points, which is what an engine is vectorised over."""

from dataclasses import dataclass, replace

import numpy as np

from ..support.types import Array


@dataclass(frozen=True, eq=False)
class Points:
    """The conditions that broadcast. Engines get each as a 1-D array of length ``size`` or 1.

    ``phase_step`` is added to the phase of every pulse after the first dark time. ``case`` is
    the point's flat position in the scan of the protocol and the imperfections.
    """

    detuning_hz: Array
    light_shift_hz: Array
    full_light_shift_hz: Array
    area_scale: Array
    t1: Array
    t2: Array
    excited_fraction: Array
    phase_step: Array
    case: Array

    @classmethod
    def origin(cls) -> "Points":
        """Return the point on resonance, with exact areas and no shift or damping."""
        zero, never = np.zeros(1), np.full(1, np.inf)
        return cls(
            detuning_hz=zero,
            light_shift_hz=zero,
            full_light_shift_hz=zero,
            area_scale=np.ones(1),
            t1=never,
            t2=never,
            excited_fraction=zero,
            phase_step=zero,
            case=np.zeros(1, int),
        )

    @property
    def size(self) -> int:
        """The number of points."""
        return int(max(array.size for array in vars(self).values()))

    def largest(self, name: str) -> float:
        """Return the greatest magnitude of one condition."""
        array = getattr(self, name)
        if array.size == 1:
            return abs(float(array.item()))
        return float(max(array.max(initial=0), -array.min(initial=0)))

    def take(self, index: Array | slice) -> "Points":
        """Return some of the points."""
        return replace(self, **{k: a[index] for k, a in vars(self).items() if a.size > 1})

    def distinct(self) -> tuple["Points", Array]:
        """Return the points with repeats left out, and where each point is among those."""
        varying = [array for array in vars(self).values() if array.size > 1]
        if not varying:
            return self, np.zeros(1, int)
        order = np.lexsort(varying)  # equal points are then neighbours
        fresh = np.ones(self.size, bool)
        fresh[1:] = np.any([array[order[1:]] != array[order[:-1]] for array in varying], axis=0)
        copies = np.empty_like(order)
        copies[order] = np.cumsum(fresh) - 1
        return self.take(order[fresh]), copies

    def moved(self, name: str, change: Array | float) -> "Points":
        """Return the points with ``change`` added to one condition."""
        return replace(self, **{name: getattr(self, name) + change})

    def spread(self, name: str, changes: Array) -> "Points":
        """Return one copy of the points for each row of ``changes`` to a condition, end to end.

        ``changes`` has the axes (copy,) or (copy, point).
        """
        count, size = len(changes), self.size
        copies = replace(
            self, **{k: np.tile(a, count) for k, a in vars(self).items() if a.size > 1}
        )
        return copies.moved(
            name, np.broadcast_to(changes.reshape(count, -1), (count, size)).ravel()
        )
