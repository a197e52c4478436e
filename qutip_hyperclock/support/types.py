"""The types of numbers: what a user may give, and what the package holds once it is checked."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# At run time these are the short forms that ``help`` shows.
if TYPE_CHECKING:
    from collections.abc import Sequence
    from decimal import Decimal
    from fractions import Fraction
    from typing import Protocol

    class _HasArray(Protocol):
        def __array__(self) -> Array: ...

    Number: TypeAlias = float | str | Decimal | Fraction | np.floating[Any] | np.integer[Any]
    """One number as it is given, which may be text with a unit, such as "30 ms"."""
    Numbers: TypeAlias = "Number | _HasArray | Sequence[Numbers]"
    """One number as it is given, or an array or a list of them that broadcasts."""
    Values: TypeAlias = float | Array
    """Checked numbers in their base unit: a float for a single one, and otherwise an array."""
else:
    Number = float
    Numbers = Values = float | np.ndarray
