"""A fast engine and ``mesolve``, side by side."""

import math
import sys
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np

from .. import engines
from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import AllKeywords, takes_keywords
from ..model.points import Points
from ..model.protocol import Protocol, loops_of, single
from ..model.sequence import dark_positions
from ..support import checks, tasks, text
from ..support.errors import InputError
from ..support.progress import make_room
from ..support.types import Array, Values
from .experiment import Experiment
from .settled_loops import solve_lock
from .signals import measured_phase

# The error that ``mesolve`` is allowed in a probability: the least, and for each radian turned.
_LEAST_BOUND = 1e-10
_BOUND_PER_RADIAN = 1e-12
# A far level's own phase is rounded on both paths, by less than this for each of its radians.
_ROUNDING_PER_RADIAN = 2e-15

# A check solves each shot about this many times, most of them in the search for the lock point.
_RUNS_PER_SHOT = 19
# One that is expected to take longer than this many seconds says so before it begins.
_LONG_WAIT = 30


@dataclass(frozen=True, repr=False)
class Agreement(text.Readable):
    """One quantity by both paths. For an array, the element on which they differ most.

    ``mesolve`` is the value from the second path, which ``reference`` names.
    """

    quantity: str
    unit: str
    fast: complex
    mesolve: complex
    difference: float
    tolerance: float
    reference: str = engines.REFERENCE

    @property
    def passed(self) -> bool:
        """Whether the difference is within the tolerance."""
        return self.difference <= self.tolerance

    def __str__(self) -> str:
        quantity, fast, mesolve, difference, tolerance, verdict = self._cells()
        return (
            f"{quantity}: {fast} against {mesolve} from {self.reference}, a difference of "
            f"{difference} where {tolerance} is allowed: {verdict}"
        )

    def _cells(self) -> list[str]:
        def show(value: complex) -> str:
            if self.unit:
                return text.si(value.real, self.unit, 9)
            return f"{value:.6f}" if isinstance(value, complex) else f"{value:.12f}"

        gaps = (f"{value:.1e} {self.unit}".strip() for value in (self.difference, self.tolerance))
        verdict = "ok" if self.passed else "FAILED"
        return [self.quantity, show(self.fast), show(self.mesolve), *gaps, verdict]


@dataclass(frozen=True, repr=False)
class CrossCheck(text.Tabular):
    """The ``rows`` in which the engine ``method`` is held against the second path, ``reference``.

    That is "mesolve", or "dressed mesolve" where far levels were taken out by a change of basis.
    """

    method: str
    rows: tuple[Agreement, ...]
    reference: str = engines.REFERENCE

    @property
    def passed(self) -> bool:
        """Whether the two paths agree on everything."""
        return all(row.passed for row in self.rows)

    def __getitem__(self, quantity: str) -> Agreement:
        return checks.entry({row.quantity: row for row in self.rows}, quantity)

    def _notes(self) -> list[str]:
        return [f"cross-check {'passed' if self.passed else 'FAILED'}"]

    def _cells(self) -> list[list[str]]:
        heading = ["quantity", self.method, self.reference, "difference", "tolerance", ""]
        return [heading, *(row._cells() for row in self.rows)]


@takes_clock()
@takes_keywords
def cross_check(
    protocol: Protocol | str, *, clock: Clock | None = None, **keywords: Unpack[AllKeywords]
) -> CrossCheck:
    """Hold a fast engine against ``mesolve`` at one set of conditions.

    It compares the propagator, each shot's probability, the error signals, the phase shift
    (given exactly one dark time) and the lock point. A pass shows that the model was solved
    rightly. It cannot show that the model describes your clock.

    Probabilities must agree to 1e-10, or to ``tolerance`` on shaped pulses and on averages. An
    integrator's error adds up, so past 100 rad of rotation the bound is 1e-12 for each radian.
    An error in the probabilities moves the lock point by that error divided by the slope of the
    error signal, so that is the tolerance for the lock point. For the phase shift, divide by the
    fringe's amplitude. A quantity that is undefined on both paths agrees.

    The integrator would have to follow every turn of a far level. So it works on the dressed states
    where that is much quicker, and the result's ``reference`` says so. Those turns then leave the
    bound, except for their rounding error in the propagator. A check that will take long says so on
    standard error before it begins, unless ``progress_bar`` is False.

    Parameters
    ----------
    protocol
        One protocol, not a scan.
    method
        The fast engine: "erg", "bloch", "matrix", or "auto" for the fastest that can serve.
    options
        Solver options, which go to ``mesolve``.

    Returns
    -------
    CrossCheck
        A row for each quantity, and whether all agree.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.cross_check(hr3, light_shift_hz=0.2).passed
    True
    """
    protocol = named(protocol, clock)
    checked = Conditions.read(keywords)
    loops = loops_of(protocol)
    point = checked.single_point()
    sequences = [single(protocol).sequence, *(shot.sequence for shot in protocol.shots)]
    fast_only = replace(checked, options={}).solving(sequences)
    if checked.method == engines.REFERENCE:
        other = engines.choose(replace(fast_only, method="auto"), fast=True)
        raise InputError(
            f"method={checked.method!r} would be checked against itself. Use method={other.name!r}."
        )
    experiment = Experiment(
        replace(fast_only, method=engines.choose(fast_only, fast=True).name), sequences
    )
    # Other nodes make the averages over Gaussian variables a part of the check.
    reference = Experiment(replace(checked, method=engines.REFERENCE), sequences).refined()
    followed = _choose_second_path(reference, experiment.engine.name, point)
    if keywords["progress_bar"] is not False:
        _announce_wait(protocol, reference, point)
    work = [(protocol, side, point) for side in (experiment, reference)]
    fast, slow = tasks.run(_measure, work, 2, keywords["executor"], keywords["progress_bar"])
    bound = agreement_bound(experiment, point, followed)
    rounding = _ROUNDING_PER_RADIAN * experiment.conditions.system_radians
    propagators = _same_form(fast.propagator, slow.propagator)
    # The bound on a signal is stated for the usual two shots with weights of ±1.
    weight = max(sum(abs(float(shot.weight)) for shot in loop) / 2 for loop in loops)
    rows = [
        agree("propagator", "", *propagators, max(bound, rounding)),
        agree("probability", "", fast.probabilities, slow.probabilities, bound),
        agree("error signal", "", fast.signals, slow.signals, bound * weight),
    ]
    if fast.fringe is not None and slow.fringe is not None:
        phases = measured_phase(fast.fringe), measured_phase(slow.fringe)
        amplitude = 2 * abs(slow.fringe[0])
        allowed = bound / max(amplitude, bound)
        rows.append(agree("phase shift", "rad", *phases, allowed, period=math.pi))
    bound = agreement_bound(experiment, replace(point, detuning_hz=np.zeros(1)), followed)
    # A path with no lock point has a gain of NaN, and fmin then takes the other's.
    allowed = float(np.nan_to_num(bound * weight * np.fmin(fast.gain_hz, slow.gain_hz)))
    rows.append(agree("clock shift", "Hz", fast.shift_hz, slow.shift_hz, allowed))
    path = reference.engine.name
    named_rows = tuple(replace(row, reference=path) for row in rows)
    return CrossCheck(experiment.engine.name, named_rows, path)


def _choose_second_path(reference: Experiment, method: str, point: Points) -> float | None:
    """Give the experiment its engine. If that is dressed, return the radians that it follows."""
    longest = max(reference.ensembles, key=lambda sequence: float(sequence.duration))
    try:
        path = engines.second_path(reference.conditions, reference.ensembles[longest], point)
    except InputError as error:
        raise InputError(f"There is no second path to check {method} against: {error}") from None
    reference.engine, radians = path
    return None if reference.engine.name == engines.REFERENCE else radians


def _announce_wait(protocol: Protocol, reference: Experiment, point: Points) -> None:
    """Say at once how long the second path will take, if that is long."""
    shots = [shot for loop in loops_of(protocol) for shot in loop]
    longest = max(shots, key=lambda shot: float(shot.sequence.duration))
    run = reference.engine.seconds(reference.ensembles[longest.sequence], point)
    seconds = run * _RUNS_PER_SHOT * len(shots)
    if seconds > _LONG_WAIT:
        make_room()
        print(
            f"cross_check: {reference.engine.name} will take roughly {math.ceil(seconds / 60)} min "
            "for this model. Fewer imperfections or nearer levels would make it quicker.",
            file=sys.stderr,
            flush=True,
        )


def agreement_bound(experiment: Experiment, point: Points, followed: float | None = None) -> float:
    """Return how far a probability from a fast engine may be from that of ``mesolve``.

    In a dressed frame, the radians that are ``followed`` take the place of the system's own.
    """
    conditions = experiment.conditions
    system_radians = conditions.system_radians if followed is None else followed
    bound = _LEAST_BOUND
    for ensemble in experiment.ensembles.values():
        schedule = ensemble.at(point)
        radians = conditions.speed * sum(step.rotation(point) for step in schedule.steps)
        bound = max(bound, _BOUND_PER_RADIAN * (radians + system_radians))
        # Noise that is weak enough is averaged on one node, and its schedule is then not random.
        averaged = schedule.random or ensemble.has_variables
        if averaged or any(step.shaped for step in schedule.steps):
            bound = max(bound, conditions.tolerance)
    return bound


class _Measured(NamedTuple):
    """What one path gives. ``gain_hz`` is the most that a unit of signal moves the lock point."""

    propagator: Array
    probabilities: Array
    signals: Array
    fringe: Array | None
    shift_hz: Array
    gain_hz: float


def _measure(work: tuple[Protocol, Experiment, Points]) -> _Measured:
    protocol, experiment, point = work
    sequence = protocol.sequence
    has_fringe = len(dark_positions(sequence)) == 1 and experiment.conditions.spin == 0.5
    settled = solve_lock(protocol, experiment, replace(point, detuning_hz=np.zeros(1)))

    def propagator(trial: Experiment) -> Array:
        return trial.engine.propagator(trial.ensembles[sequence], point)

    return _Measured(
        propagator(experiment.converged(propagator)),
        experiment.probabilities(protocol.shots, point),
        np.array([experiment.signal(shots, point) for shots in loops_of(protocol)]),
        experiment.fringe(sequence, point) if has_fringe else None,
        settled.shift_hz(protocol),
        float(np.abs(settled.gains_hz(protocol)).sum()),
    )


def _same_form(fast: Array, slow: Array) -> tuple[Array, Array]:
    """Lift a unitary U to the superoperator U*⊗U, if the other engine gave a superoperator."""
    if fast.size < slow.size:
        return np.kron(fast.conj(), fast), slow
    if slow.size < fast.size:
        return fast, np.kron(slow.conj(), slow)
    return fast, slow


def agree(
    quantity: str, unit: str, fast: Array, slow: Array, tolerance: Values, period: float = math.inf
) -> Agreement:
    """Hold two arrays against each other. Values that differ by a ``period`` are equal.

    NaN agrees with NaN, and is infinitely far from any number.
    """
    gaps = np.abs(fast - slow).ravel()
    gaps = np.where(np.isnan(gaps), np.inf, np.minimum(gaps, np.abs(period - gaps)))
    gaps[(np.isnan(fast) & np.isnan(slow)).ravel()] = 0
    worst = gaps.argmax()
    both = fast.flat[worst].item(), slow.flat[worst].item()
    return Agreement(quantity, unit, *both, float(gaps[worst]), float(tolerance))
