"""Relaxation and dephasing of the clock transition."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError

if TYPE_CHECKING:
    from qutip import Qobj


@dataclass(frozen=True, init=False, eq=False)
class Decoherence:
    """Damping of the two clock levels. Arrays broadcast with the other conditions.

    Parameters
    ----------
    t1
        Populations relax at 1/t1. Seconds.
    t2
        Coherences decay at 1/t2 in total. Seconds; at most ``2*t1``, which is the default.
    excited_fraction
        The excited population that the atom relaxes to.
    """

    t1: Any
    t2: Any
    excited_fraction: Any

    def __init__(
        self, t1: ArrayLike = math.inf, t2: ArrayLike | None = None, excited_fraction: ArrayLike = 0
    ) -> None:
        shortest = limits.SHORTEST_TIME
        life = checks.reals("t1", t1, shortest, 1e300, infinite=True)
        values = {
            "t1": life,
            "t2": 2 * life if t2 is None else checks.reals("t2", t2, shortest, infinite=True),
            "excited_fraction": checks.reals("excited_fraction", excited_fraction, 0, 1),
        }
        broadcast_shape(values)
        coherence, ceiling = np.broadcast_arrays(values["t2"], 2 * life)
        if (excess := coherence > ceiling * (1 + checks.ROUNDING)).any():
            raise InputError(
                f"t2={coherence[excess][0]} s exceeds 2*t1={ceiling[excess][0]} s, which no "
                "physical decay allows. Lower t2, or omit it for pure decay."
            )
        if (coherence > ceiling).any():
            values["t2"] = np.minimum(coherence, ceiling)
        checks.settle(self, **{name: _frozen(value) for name, value in values.items()})

    def c_ops(self) -> "list[Qobj]":
        """Return the collapse operators, for a QuTiP solver call of your own."""
        import qutip

        rates = jump_rates(*(checks.real(k, v, infinite=True) for k, v in vars(self).items()))
        operators = qutip.sigmap(), qutip.sigmam(), qutip.sigmaz()
        return [
            math.sqrt(rate) * operator.to("dense")
            for rate, operator in zip(rates, operators, strict=True)
            if rate
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decoherence) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return tuple((np.shape(v), np.asarray(v).tobytes()) for v in vars(self).values())


def jump_rates(t1: float, t2: float, excited_fraction: float) -> tuple[float, float, float]:
    """Return the Lindblad rates of ``|g><e|``, ``|e><g|`` and σz."""
    # sqrt(rate)·σz damps coherences at twice the rate.
    return (1 - excited_fraction) / t1, excited_fraction / t1, (1 / t2 - 1 / (2 * t1)) / 2


def broadcast_shape(arrays: dict[str, Array]) -> tuple[int, ...]:
    """Return the common shape of named arrays."""
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
        raise InputError(f"These shapes do not broadcast together: {shapes}.") from None
    checks.grid_size(" by ".join(name for name, a in arrays.items() if a.ndim), math.prod(shape))
    return shape


def _frozen(array: Array) -> float | Array:
    if not array.ndim:
        return float(array)
    copy = array.copy()
    copy.flags.writeable = False
    return copy
