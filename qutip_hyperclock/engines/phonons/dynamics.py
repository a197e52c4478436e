"""What a ``HeatedAtom`` must know of the atom alone: its linear equation of motion."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ...model.schedule import Step
from ...support.types import Array, Values

LinearMap = Callable[[Array], Array]
"""Takes a state to a new array."""


class Dynamics(ABC):
    """The equation of motion of the atom alone. Its state lies along an array's first axes.

    With ``backwards``, a map is the transposed one. Only those who ask for it need have it.
    """

    speed: float = 1.0
    """How many times faster than a spin 1/2 its fastest part turns."""

    @abstractmethod
    def generator(
        self, x: Array, y: Array, z: Array, span: Array, *, backwards: bool = False
    ) -> LinearMap:
        """Return the map from some states y_j, on a first axis, to Σ_j G_j y_j.

        G_j generates the angles (Ωx, Ωy, δ)·t = (x[j], y[j], z[j]), and G_0 also ``span`` seconds
        of damping. The angles have the axes (j, *those of a state after the atom's). There may be
        fewer states than angles.
        """

    def damping(self) -> Values:
        """Return the fastest rate of damping at each point, in 1/s."""
        return 0.0

    @abstractmethod
    def turn(self, state: Array, angle: Values) -> Array:
        """Return the state after a detuning with δ·t = ``angle``, or in a frame of that phase."""

    @abstractmethod
    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        """Return the state after a dark time."""
