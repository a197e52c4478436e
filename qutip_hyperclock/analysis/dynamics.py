"""Sequences as QuTiP objects: Hamiltonians, propagators and solved states."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
import qutip

from .. import engines
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import (
    GeneratorKeywords,
    Keywords,
    Operators,
    SerialKeywords,
    takes_keywords,
)
from ..model.points import Points
from ..model.protocol import Level, Protocol, as_sequence, check_level, single
from ..model.sequence import PulseSequence
from ..model.system import check_state
from ..support import checks, limits
from ..support.errors import InputError
from ..support.tasks import Progress
from ..support.types import Array, Numbers
from .experiment import Experiment
from .validity import warn_of_rounded_phase

_TIMES_PER_SEGMENT = 50
# A last time that was summed from the durations may pass the end by this share, through rounding.
_END_ROUNDING = 1e-12
# These of QuTiP's options concern a ``Result`` and not an integrator, so any engine may serve.
_RESULT_OPTIONS = ("store_states", "store_final_state", "progress_bar", "progress_kwargs")


@takes_clock()
@takes_keywords
def hamiltonian(
    sequence: PulseSequence | Protocol | str,
    *,
    clock: Clock | None = None,
    **keywords: Unpack[GeneratorKeywords],
) -> qutip.QobjEvo:
    """Return one picklable ``QobjEvo`` for the whole sequence, in rad/s.

    There is no drive outside the pulses. With dissipation the result is the Liouvillian,
    which ``mesolve`` takes in place of a Hamiltonian.

    An adaptive solver can step over a short pulse without a warning. In a solver call of
    your own, solve from each of ``sequence.edges`` to just short of the next, with
    ``interpolate=False``; ``docs/solvers.md`` has the recipe. ``evolve`` takes care of this.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.

    Returns
    -------
    qutip.QobjEvo
        A function of the time in seconds.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.hamiltonian(hr3)(0.1).isherm
    True
    """
    sequence = named(sequence, clock, "sequence")
    experiment, segments, point = _prepare(sequence, dict(keywords), "generator")
    schedule = experiment.ensembles[segments].at(point)
    if schedule.random:
        raise InputError(
            f"imperfections={checks.shown(experiment.conditions.imperfections)} averages over many "
            "Hamiltonians, so there is no single one. Use evolve or propagator."
        )
    return experiment.engine.generator(schedule, point)


@takes_clock()
@takes_keywords
def propagator(
    sequence: PulseSequence | Protocol | str,
    *,
    clock: Clock | None = None,
    **keywords: Unpack[SerialKeywords],
) -> qutip.Qobj:
    """Return the unitary of the whole sequence.

    With dissipation, or an average over noise, the result is a superoperator. The engine is
    chosen as for ``evolve``.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    method
        The engine: "mesolve", "matrix", or "auto".

    Returns
    -------
    qutip.Qobj
        A unitary or a superoperator.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.propagator(hr3).shape
    (2, 2)
    """
    sequence = named(sequence, clock, "sequence")
    experiment, segments, point = _prepare(sequence, dict(keywords), "channel")
    warn_of_rounded_phase(experiment.conditions)
    experiment.engine = engines.quickest(experiment.engine, experiment.ensembles[segments], point)

    def channel(trial: Experiment) -> qutip.Qobj:
        return trial.engine.channel(trial.ensembles[segments], point)

    return channel(experiment.converged(lambda trial: qutip.to_super(channel(trial)).full()))


@takes_clock()
@takes_keywords
def evolve(
    sequence: PulseSequence | Protocol | str,
    state: qutip.Qobj | Level | None = None,
    times: Numbers | None = None,
    *,
    e_ops: Operators = None,
    clock: Clock | None = None,
    **keywords: Unpack[SerialKeywords],
) -> qutip.Result:
    """Follow a state through a sequence, one segment at a time.

    It uses ``qutip.mesolve``. Where that would be slow, as with a far line, it takes the ``matrix``
    engine's exponentials instead, unless you give options of the integrator or ``c_ops`` that
    depend on time. The result's ``solver`` names the engine.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    state
        The state at time 0: a ket, a density matrix, ``"g"`` (default), ``"e"`` or an index.
        A ``PreparationError`` applies to a level, and not to a state that you give whole.
    times
        Rising output times within the sequence, in seconds; by default, 50 in each segment.
        They do not affect the accuracy. ``final_state`` is the state at the last of them.
        An array coefficient in ``c_ops`` holds the values at these times, and needs them.
    e_ops
        As in ``qutip.mesolve``.
    method
        The engine: "mesolve", "matrix", or "auto".

    Returns
    -------
    qutip.Result
        The states or the expectation values at each time.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> result = hc.evolve(hr3, e_ops=[qutip.num(2)], detuning_hz=0.1)
    >>> print(f"{result.expect[0][-1]:.4f}")
    0.3463
    """
    sequence = named(sequence, clock, "sequence")
    experiment, sequence, point = _prepare(sequence, dict(keywords), "states")
    checked = experiment.conditions
    if times is None:
        output = sample_times(sequence, _TIMES_PER_SEGMENT)
    else:
        output = _check_times(times, float(sequence.duration))
    if state is None:
        state = "g"
    if isinstance(state, str | int | np.integer):
        level = checked.index("state", check_level("state", state))
        start = experiment.prepared(level, point)
    else:
        start = check_state("state", state, checked.dims)
    if output.size * math.prod(checked.dims) ** 2 > limits.SOLVER_OUTPUTS:
        raise InputError(
            f"times has {output.size} entries, whose states would exceed the limit of "
            f"{limits.SOLVER_OUTPUTS} matrix elements."
        )
    options = checks.dictionary("options", keywords["options"])
    given = {key: value for key, value in options.items() if value is not None}
    stored = {"store_states": None, "store_final_state": True} | given
    ensemble = experiment.ensembles[sequence]
    experiment.engine = engines.quickest(experiment.engine, ensemble, point, output.size)

    def solved_states(trial: Experiment) -> Iterator[qutip.Qobj]:
        ensemble = trial.ensembles[sequence]
        return trial.engine.states(ensemble, point, start, output, own_times=times is not None)

    def matrices(trial: Experiment) -> Array:
        return np.array([(s.proj() if s.isket else s).full() for s in solved_states(trial)])

    states = solved_states(experiment.converged(matrices))
    stats = {"segments": len(sequence)}
    result = qutip.Result(e_ops, stored, solver=experiment.engine.name, stats=stats)
    settings = checks.dictionary("options['progress_kwargs']", given.get("progress_kwargs"))
    progress = Progress(given.get("progress_bar"), output.size, settings)
    began = time.time()
    for t, solved in zip(output, states, strict=True):
        result.add(float(t), solved)
        progress.update()
    progress.finish()
    result.stats["run time"] = time.time() - began
    return result


def _prepare(
    sequence: PulseSequence | Protocol, keywords: Keywords, task: str
) -> tuple[Experiment, PulseSequence, Points]:
    """Return the experiment for a task of the engine's, its one sequence, and its one point."""
    conditions = Conditions.read(keywords)
    options = {k: value for k, value in conditions.options.items() if k not in _RESULT_OPTIONS}
    conditions = replace(conditions, options=options)
    segments = as_sequence(single(sequence))
    point = conditions.single_point()
    return Experiment(conditions, [segments], task), segments, point


def sample_times(sequence: PulseSequence, per_segment: int) -> Array:
    """Return times that divide every segment evenly, however short it is."""
    steps = np.arange(len(sequence) * per_segment + 1) / per_segment
    return np.unique(np.interp(steps, np.arange(len(sequence) + 1), np.array(sequence.edges)))


def _check_times(times: Numbers, duration: float) -> Array:
    """Return the output times in seconds, if they rise and lie within the sequence."""
    output = np.atleast_1d(checks.reals("times", times, 0, unit="s"))
    if output.ndim != 1 or not output.size or (np.diff(output) < 0).any():
        raise InputError(f"times={checks.shown(times)} must be a list of rising times.")
    if output[-1] > duration * (1 + _END_ROUNDING):
        raise InputError(
            f"times reaches {output[-1]} s, past the sequence's end at {duration} s. "
            "Add a Dark segment to follow the atom further."
        )
    return output
