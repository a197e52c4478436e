"""Sequences as QuTiP objects: Hamiltonians, propagators and solved states."""

import time
from typing import Any, Unpack

import numpy as np
import qutip
from numpy.typing import ArrayLike

from ..engines.mesolve import Solver
from ..model.conditions import Conditions, Keywords
from ..model.protocol import Level, Protocol, as_sequence, check_level
from ..model.sequence import PulseSequence
from ..model.system import check_state
from ..support import checks, limits
from ..support.checks import Array
from ..support.errors import InputError
from ..support.tasks import Progress
from .experiment import keywords_except, takes_conditions

SOLVER_KEYWORDS = keywords_except("method", "executor", "progress_bar")
_UNSOLVED = tuple(name for name in SOLVER_KEYWORDS if name != "options")


@takes_conditions(_UNSOLVED)
def hamiltonian(
    sequence: PulseSequence | Protocol, **conditions: Unpack[Keywords]
) -> qutip.QobjEvo:
    """Return one picklable ``QobjEvo`` for the whole sequence, in rad/s.

    There is no drive outside the pulses. With dissipation the result is the Liouvillian,
    which ``mesolve`` takes in place of a Hamiltonian.

    An adaptive solver can step over a short pulse without a warning. In a solver call of
    your own, solve from each of ``sequence.edges`` to just short of the next, with
    ``interpolate=False``; ``docs/api.md`` has the recipe. ``evolve`` takes care of this.
    """
    checked = Conditions.read(conditions, _UNSOLVED)
    point, schedule = checked.single_point(), checked.schedule(as_sequence(sequence))
    if schedule.weights.ndim > 1:
        raise InputError(
            f"imperfections={checks.shown(checked.imperfections)} averages over many "
            "Hamiltonians, so there is no single one. Use evolve or propagator."
        )
    return Solver(checked).generator(schedule, point)


@takes_conditions(SOLVER_KEYWORDS)
def propagator(sequence: PulseSequence | Protocol, **conditions: Unpack[Keywords]) -> qutip.Qobj:
    """Return the unitary of the whole sequence, integrated by QuTiP.

    With dissipation, or an average over noise, the result is a superoperator.
    """
    checked = Conditions.read(conditions, SOLVER_KEYWORDS)
    point, schedule = checked.single_point(), checked.schedule(as_sequence(sequence))
    return Solver(checked).propagator(schedule, point)


@takes_conditions(SOLVER_KEYWORDS)
def evolve(
    sequence: PulseSequence | Protocol,
    state: qutip.Qobj | Level | None = None,
    times: ArrayLike | None = None,
    *,
    e_ops: Any = None,
    **conditions: Unpack[Keywords],
) -> qutip.Result:
    """Solve a sequence with ``qutip.mesolve``, one segment at a time.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    state
        The state at time 0: a ket, a density matrix, ``"g"`` (default), ``"e"`` or an index.
    times
        Rising output times within the sequence, in seconds; by default, 50 in each segment.
        They do not affect the accuracy. ``final_state`` is the state at the last of them.
        An array coefficient in ``c_ops`` holds the values at these times, and needs them.
    e_ops
        As in ``qutip.mesolve``.
    """
    sequence, checked = as_sequence(sequence), Conditions.read(conditions, SOLVER_KEYWORDS)
    point, schedule = checked.single_point(), checked.schedule(sequence)
    output = sample_times(sequence, 50) if times is None else _check_times(times, sequence.duration)
    solver = Solver(checked, None if times is None else output)
    if state is None or isinstance(state, str | int | np.integer):
        level = check_level("state", "g" if state is None else state)
        start = solver.space.state(checked.index("state", level))
    else:
        start = check_state("state", state, solver.space.dims)
    if output.size * start.shape[0] ** 2 > limits.SOLVER_OUTPUTS:
        raise InputError(
            f"times has {output.size} entries, whose states would exceed the limit of "
            f"{limits.SOLVER_OUTPUTS} matrix elements."
        )
    given = {key: value for key, value in checked.options.items() if value is not None}
    options = {"store_states": None, "store_final_state": True} | given
    result = qutip.Result(e_ops, options, solver="mesolve", stats={"segments": len(sequence)})
    progress, began = Progress(checked.options.get("progress_bar"), output.size), time.time()
    for t, solved in zip(output, solver.states(schedule, point, start, output), strict=True):
        result.add(float(t), solved)
        progress.update()
    progress.finish()
    result.stats["run time"] = time.time() - began
    return result


def sample_times(sequence: PulseSequence, per_segment: int) -> Array:
    """Return times that divide every segment evenly, however short it is."""
    steps = np.arange(len(sequence) * per_segment + 1) / per_segment
    return np.unique(np.interp(steps, np.arange(len(sequence) + 1), sequence.edges))


def _check_times(times: ArrayLike, duration: float) -> Array:
    output = np.atleast_1d(checks.reals("times", times, 0))
    if output.ndim != 1 or not output.size or (np.diff(output) < 0).any():
        raise InputError(f"times={checks.shown(times)} must be a list of rising times.")
    if output[-1] > duration * (1 + 1e-12):
        raise InputError(
            f"times reaches {output[-1]} s, past the sequence's end at {duration} s. "
            "Add a Dark segment to follow the atom further."
        )
    return output
