"""Users' own collapse operators, checked before a solver sees them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qutip

from ..support import checks, model_warnings
from ..support.errors import InputError, InputTypeError
from ..support.types import Array


def dissipators(
    c_ops: Sequence[Any], args: dict[str, Any], dims: list[int], times: Array | None
) -> Iterator[qutip.QobjEvo]:
    """Yield the superoperator of each collapse operator. Arrays hold values at ``times``."""
    if times is None:
        refuse_sampled(c_ops)
    elif times[0] > 0 and any(map(is_sampled, c_ops)):
        model_warnings.warn(
            f"times begins at {times[0]:g} s, but the atom evolves from 0 s, so the array in c_ops "
            "is held at its first value until then. Begin times at 0."
        )
    for index, given in enumerate(c_ops):
        name = f"c_ops[{index}]"
        try:
            jump = qutip.QobjEvo(given, args=args, tlist=times)
        except (TypeError, ValueError) as error:
            raise InputTypeError(
                f"{name}={checks.shown(given)} is no QuTiP operator: {error}"
            ) from None
        if jump.dims not in ([dims] * 2, [[dims] * 2] * 2):
            raise InputError(f"{name} has dims {jump.dims}, but the atom has {[dims] * 2}.")
        # QuTiP has no public way to ask an operator whether it takes feedback.
        if fed := [*jump._feedback_functions, *jump._solver_only_feedback]:
            raise InputError(
                f"{name} takes feedback from the state through args[{fed[0]!r}], which is not "
                "supported. Pass hamiltonian(sequence) to a solver call of your own."
            )
        if not np.isfinite(jump(0.0).to("csr").data_as("csr_matrix").data).all():
            raise InputError(f"{name}={checks.shown(given)} must be finite.")
        yield jump if jump.issuper else qutip.lindblad_dissipator(jump)


def is_sampled(term: object) -> bool:
    """Return whether a term in QuTiP's list format has an array for a coefficient."""
    if isinstance(term, list | tuple):
        return any(map(is_sampled, term))
    return isinstance(term, np.ndarray)


def refuse_sampled(c_ops: Sequence[Any]) -> None:
    """Refuse an array coefficient, where the user has not said what times it belongs to."""
    for index, given in enumerate(c_ops):
        if is_sampled(given):
            raise InputError(
                f"c_ops[{index}] has an array for a coefficient, but no times to lay it on. Pass "
                "times= to evolve, or use qutip.coefficient(array, tlist=times) for the array."
            )
