"""What a ``HeatedAtom`` must know of the atom alone: its linear equation of motion."""

from abc import ABC, abstractmethod

from ...model.schedule import Step
from ...support.types import Array

Index = int | slice | tuple[slice, slice]
Entry = tuple[Index, Index, Array]
"""(i, j, c): the derivative of ``state[i]`` has the term ``c * state[j]``."""


class Dynamics(ABC):
    """The equation of motion of the atom alone. Its state lies along an array's first axes."""

    speed: float = 1.0
    """How many times faster than a spin 1/2 its fastest part turns."""

    @abstractmethod
    def entries(
        self, rabi_x: Array | None, rabi_y: Array | None, detuning: Array | None
    ) -> list[Entry]:
        """Return the part of the generator that is linear in the drive. None stands for zero."""

    def damping(self) -> list[Entry]:
        """Return the rest of the generator, in 1/s."""
        return []

    @abstractmethod
    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        """Return the state after a dark time, or ``backwards`` apply the transposed map."""
