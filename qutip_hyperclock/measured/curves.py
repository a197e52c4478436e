"""The package's model of one scan: its population at each point, for many sets of values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.signals import probability
from ..model.conditions import Conditions
from ..model.decoherence import Decoherence
from ..model.keywords import NUMBERS, TOLERANCE, Keywords
from ..model.parameters import Model
from ..model.protocol import Level, Protocol, as_sequence
from ..model.quantities import Quantity, Scanned, declared, field_for, quantities_of
from ..model.schedule import Imperfection, Schedule
from ..model.sequence import RABI_FREQUENCY, Dark, Pulse, PulseSequence, Segment, dark_positions
from ..support import model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values
from .scans import Scan

OWN_QUANTITIES = {
    "line_hz": Quantity("Line", "Hz", "The unperturbed line, on the scan's own axis.", default=0.0),
    "phase": Quantity("Phase", "rad", "Added to the pulses after the last dark time.", default=0.0),
    "contrast": Quantity("Contrast", "", "The signal of a probability of 1.", default=1.0),
    "offset": Quantity("Offset", "", "The signal of a probability of 0.", default=0.0),
}
"""The numbers that a fit adds to those of a model."""
OWN = {name: quantity.default for name, quantity in OWN_QUANTITIES.items()}
"""Their values where they are neither free nor fixed."""

LINEAR = ("contrast", "offset")
"""The numbers that the signal is linear in, and that P does not depend on."""
LIFETIMES = tuple(name for name, q in quantities_of(Decoherence).items() if q.infinite)
"""The times of decay, which may be infinite, and so are fitted as rates."""

# A shaped pulse is solved in about this many slices, each of which costs as much as a square one.
_SLICES = 30
# The unit of cost is an ideal sequence of this many segments, such as HR3.
_USUAL_SEGMENTS = 4
# The search of a flop reaches areas far above the expected one. An average over phonon numbers
# then takes many more of them, and costs about this many times as much.
_WIDE_FLOP = 30


@dataclass(frozen=True, eq=False)
class Curve:
    """A scan with its sequence and conditions.

    Attributes
    ----------
    initial, final
        The level that the atom starts in, and the one whose probability is P.
    zero_hz
        Where on the scan's own axis the line lies when ``line_hz`` is 0. Counting from near the
        data keeps the digits that an absolute frequency would round away.
    follows_line
        Whether a scan over another axis than frequency moves with ``line_hz``.
    fixed
        The values of ``OWN`` that are not fitted.
    """

    model: Model
    scan: Scan
    initial: Level
    final: Level
    zero_hz: float
    follows_line: bool
    fixed: Mapping[str, float]

    @property
    def in_frequency(self) -> bool:
        """Whether the scan is over the laser's frequency."""
        return self.scan.over == "frequency_hz"

    @property
    def has_no_errors(self) -> bool:
        """Whether the points' errors have to come from their scatter about the fit."""
        return self.scan.errors is None and self.scan.trials is None

    # Every evaluation of χ² needs this. Sorting anew would double the time for 100,000 shots.
    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The distinct values of x, and the place of each point among them."""
        x, places = np.unique(self.scan.x, return_inverse=True)
        return x, places

    @property
    def longest(self) -> PulseSequence:
        """The sequence at the largest x."""
        return sequence_at(self.model, self.scan.over, self.scan.x.max())

    @property
    def rabi_hz(self) -> float:
        """The highest Rabi frequency that is programmed."""
        return float(max(pulse.rabi_hz for pulse in as_sequence(self.model.protocol).pulses))

    @property
    def nyquist_hz(self) -> float:
        """The fastest oscillation that a scan over a time resolves: half a cycle a step."""
        steps = np.diff(self.distinct[0])
        if not steps.size:
            return 1 / float(self.longest.duration)
        return 0.5 / float(np.median(steps))

    @cached_property
    def cost(self) -> float:
        """About how long a point takes, relative to one of a short ideal sequence."""
        conditions = Conditions.read(self.model.conditions)
        sequence = self.longest
        with model_warnings.held():
            experiment = Experiment(conditions, [sequence])
        schedule = experiment.ensembles[sequence].at(conditions.single_point())
        steps = sum(_SLICES if step.shaped else 1 for step in schedule.steps)
        engine = experiment.engine
        cost = engine.cost() * engine.width(schedule) * steps / _USUAL_SEGMENTS
        if schedule.phonons and self.scan.over == "pulse_time":
            cost *= _WIDE_FLOP
        return max(cost, 1)

    def fitted(self, values: Mapping[str, Values]) -> Model:
        """Return the model with these values in it, and with t2 held to at most 2·t1."""
        return self.model.with_parameters(self._changes(values))

    def _changes(self, values: Mapping[str, Values]) -> dict[str, Values]:
        """Return the numbers that ``fitted`` sets, under the model's own names."""
        changes = {name: value for name, value in values.items() if name not in OWN}
        if "rabi_hz" in changes:
            changes["area_scale"] = changes.pop("rabi_hz") / self.rabi_hz
        if "t1" in changes and "t2" in changes:
            changes["t2"] = np.minimum(changes["t2"], 2 * changes["t1"])
        return changes

    def populations(self, values: Mapping[str, Values], x: Array) -> Array:
        """Return P at the detuning δ = laser - line, for x of shape (point,).

        Values that are numbers give the shape (point,). Columns of shape (row, 1) give
        (row, point).
        """
        sequence, conditions = self._scanned(values, x)
        result = probability(sequence, self.initial, self.final, **conditions)
        return np.broadcast_to(
            result, np.broadcast_shapes(x.shape, *map(np.shape, values.values()))
        )

    def check(self, values: Mapping[str, Values], x: Array) -> None:
        """Raise the errors that ``populations`` would before it began to solve anything."""
        sequence, keywords = self._scanned(values, x)
        keywords["tolerance"] = TOLERANCE.high  # for which the averages are the quickest to size
        conditions = Conditions.read(keywords, sequence.shape)
        Experiment(conditions, [sequence])
        conditions.index("initial", self.initial)
        conditions.index("final", self.final)

    def _scanned(self, values: Mapping[str, Values], x: Array) -> tuple[PulseSequence, Keywords]:
        """Return the sequence and the conditions at these values and at each x."""
        changes = self._changes(values)
        # A keyword needs no new model, which would make a small call a quarter slower.
        keywords = {name: changes.pop(name) for name in NUMBERS if name in changes}
        model = self.model.with_parameters(changes) if changes else self.model
        own = {**self.fixed, **values}
        conditions: Keywords = {**model.conditions, **keywords}
        if self.in_frequency:
            conditions["detuning_hz"] = x - self.zero_hz - own["line_hz"]
        elif self.follows_line:
            conditions["detuning_hz"] = conditions.get("detuning_hz", 0.0) - own["line_hz"]
        if np.any(own["phase"]):
            conditions["imperfections"] = [*conditions["imperfections"], _Phase(own["phase"])]
        return sequence_at(model, self.scan.over, x), conditions


def settable(models: Iterable[Model]) -> dict[str, Quantity]:
    """Return the declaration of each number that a fit with these models may set."""
    known = {name: quantity for model in models for name, quantity in model._quantities.items()}
    return known | OWN_QUANTITIES | {"rabi_hz": RABI_FREQUENCY}


def sequence_at(model: Model, over: str, x: Values) -> PulseSequence:
    """Return a model's sequence at some values of a scan's axis, as a scan of the shape of x."""
    sequence = as_sequence(model.protocol)
    if over == "frequency_hz":
        return sequence
    if over == "pulse_time":
        first = next(pulse for pulse in sequence.pulses if np.all(pulse.duration))
        return PulseSequence(_stretched(segment, x / first.duration) for segment in sequence)
    if not sequence.dark_times:
        raise InputError(f"a scan over {over!r} needs a sequence with a dark time.")
    if over == "phase":
        return _with_last_phase(sequence, x)
    return _with_dark_time(model, x)


def _stretched(segment: Segment, factor: Values) -> Segment:
    """Return a pulse made longer at the same Rabi frequency, and a dark time as it is."""
    if isinstance(segment, Dark):
        return segment
    with model_warnings.held():  # an area that happens to look like degrees
        return replace(segment, duration=segment.duration * factor, area=segment.area * factor)


def _with_last_phase(sequence: PulseSequence, phase: Values) -> PulseSequence:
    """Return a sequence with a phase added to the pulses after its last dark time."""
    last = dark_positions(sequence)[-1]
    with model_warnings.held():  # the scan's unit has been settled
        return PulseSequence(
            replace(s, phase=s.phase + phase) if k > last and isinstance(s, Pulse) else s
            for k, s in enumerate(sequence)
        )


def _with_dark_time(model: Model, dark_time: Values) -> PulseSequence:
    """Return a model's sequence at another T, of which each dark time keeps its share.

    T is the protocol's own ``dark_time`` if it has one, and otherwise the sum of the dark times.
    """
    sequence = as_sequence(model.protocol)
    if isinstance(model.protocol, Protocol) and model.protocol._true_recipe():
        programmed = model.parameters["dark_time"]
    else:
        programmed = sum(sequence.dark_times)
    if len(sequence.dark_times) > 1 and not np.all(programmed):
        raise InputError("a sequence with several dark times needs them to be above 0 s.")
    segments = []
    for segment in sequence:
        if isinstance(segment, Dark):
            share = segment.duration / programmed if np.all(programmed) else 1
            segment = replace(segment, duration=dark_time * share)
        segments.append(segment)
    return PulseSequence(segments)


@declared()
class _Phase(Imperfection):
    """A phase after the last dark time that nobody programmed, so that no modulator distorts it."""

    angle: Scanned = field_for(OWN_QUANTITIES["phase"])

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        last = max(step.arm for step in schedule.steps if step.lit)
        return schedule.with_pulses(
            lambda s: replace(s, phase=s.phase + self.angle) if s.arm == last else s
        )
