"""About how long QuTiP's integrator takes, so that nobody has to wait to find out."""

from typing import NamedTuple

from ...support import limits
from ...support.errors import InputError

# Seconds on one core, good to about a factor of three. A call of the solver takes the first. Each
# radian takes the second, the third for each element of the generator, and the fourth if Python has
# to work out a shaped pulse's coefficients.
_CALL = 6e-4
_RADIAN = 2e-5
_ELEMENT = 1e-7
_SHAPED_RADIAN = 2e-3
OUTPUT_SECONDS = 5e-5
"""What it takes to stop and give out a state."""


class TooMuchWorkError(InputError):
    """The integrator refuses a model that is sound, and that another engine may solve."""


class Workload(NamedTuple):
    """One stretch: the angle to follow, the generator's nonzero elements, and any other seconds."""

    radians: float
    elements: int
    shaped: bool
    extra: float = 0.0

    @property
    def seconds(self) -> float:
        """About how long it takes."""
        radian = _RADIAN + _ELEMENT * self.elements
        if self.shaped:
            radian += _SHAPED_RADIAN
        # Even a state that hardly turns takes as many steps as a radian does.
        return _CALL + max(self.radians, 1) * radian + self.extra


def refuse_too_long(radians: float) -> None:
    """Refuse an angle that would keep the integrator busy for hours."""
    if radians > limits.SOLVER_RADIANS:
        raise TooMuchWorkError(
            f"mesolve would have to follow {radians:.3g} rad of rotation and damping, past the "
            f"limit of {limits.SOLVER_RADIANS:g}. Lower the detuning, the light shift, a level's "
            "offset or the rates."
        )
