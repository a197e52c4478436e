"""Relaxation and dephasing of the clock transition."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Numbers, Values
from .quantities import (
    Quantity,
    Scanned,
    ScannedOrDerived,
    declared,
    field_for,
    number,
)
from .scans import Scannable

if TYPE_CHECKING:
    from qutip import Qobj


@declared()
class Decoherence(Scannable):
    """Damping of the two clock levels. Arrays broadcast with the other conditions.

    Examples
    --------
    >>> wait, decay = hc.PulseSequence([hc.Dark(2.0)]), hc.Decoherence(t1=2.0)
    >>> print(f"{hc.probability(wait, 'e', decoherence=decay):.4f}")  # 1/e is left
    0.3679
    """

    t1: Scanned = field_for(
        Quantity(
            "Lifetime t1",
            "s",
            "Populations relax at 1/t1.",
            low=limits.SHORTEST_TIME,
            high=1e300,  # so that 2·t1 is still a float
            infinite=True,
        ),
        default=math.inf,
    )
    t2: ScannedOrDerived = field_for(
        Quantity(
            "Coherence time t2",
            "s",
            "Coherences decay at 1/t2 in total. It is at most ``2*t1``, which is the default.",
            low=limits.SHORTEST_TIME,
            infinite=True,
        ),
        default=None,
    )
    excited_fraction: Scanned = number(
        "Excited fraction",
        "",
        "The excited population that the atom relaxes to.",
        low=0,
        high=1,
        default=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self._numbers().get("t2", 2 * self.t1)
        coherence, ceiling = np.broadcast_arrays(given, 2 * self.t1)
        excess = coherence > ceiling * (1 + checks.ROUNDING)
        if excess.any():
            raise InputError(
                f"t2={coherence[excess][0]} s exceeds 2*t1={ceiling[excess][0]} s, which no "
                "physical decay allows. Lower t2, or omit it for pure decay."
            )
        if (coherence > ceiling).any():  # by rounding alone
            given = np.minimum(coherence, ceiling)
        checks.settle(self, t2=checks.scan("t2", given, infinite=True))

    def _with(self, changes: Mapping[str, Numbers]) -> "Decoherence":
        """Return the damping with some numbers changed. A t2 that is 2·t1 follows t1."""
        numbers = self._numbers()
        if np.all(self.t2 == 2 * self.t1):
            del numbers["t2"]
        return Decoherence(**numbers | dict(changes))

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


UNDAMPED = Decoherence()


def jump_rates(t1: Values, t2: Values, excited_fraction: Values) -> tuple[Values, ...]:
    """Return the Lindblad rates of ``|g><e|``, ``|e><g|`` and σz, in 1/s.

    With f the excited fraction, they are (1 - f)/t1, f/t1 and (1/t2 - 1/(2·t1))/2. The last is
    halved because √rate·σz damps coherences at twice the rate.
    """
    return (1 - excited_fraction) / t1, excited_fraction / t1, (1 / t2 - 1 / (2 * t1)) / 2
