"""The package's model of one scan: its population at each point, for many sets of values."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.signals import probability
from ..model.conditions import Conditions
from ..model.keywords import Keywords
from ..model.parameters import Model
from ..model.protocol import Level, Protocol, as_sequence
from ..model.quantities import Quantity, Scanned, declared, field_for
from ..model.schedule import Imperfection, Schedule
from ..model.sequence import RABI_FREQUENCY, Dark, Pulse, PulseSequence, Segment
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


@dataclass(frozen=True, eq=False)
class Curve:
    """A scan with its sequence and conditions.

    Attributes
    ----------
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

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The distinct values of x, and the place of each point among them."""
        x, places = np.unique(self.scan.x, return_inverse=True)
        return x, places

    @cached_property
    def longest(self) -> PulseSequence:
        """The sequence at the largest x."""
        return sequence_at(self.model, self.scan.over, self.scan.x.max())

    @property
    def rabi_hz(self) -> float:
        """The highest Rabi frequency that is programmed."""
        return float(max(pulse.rabi_hz for pulse in as_sequence(self.model.protocol).pulses))

    @property
    def nyquist_hz(self) -> float:
        """The fastest oscillation that a scan over a time resolves."""
        steps = np.diff(self.distinct[0])
        return 0.5 / float(np.median(steps)) if steps.size else 1 / float(self.longest.duration)

    @cached_property
    def cost(self) -> float:
        """About how long a point takes, relative to four ideal segments."""
        conditions = Conditions.read(self.model.conditions)
        with model_warnings.held():
            experiment = Experiment(conditions, [self.longest])
        schedule = experiment.ensembles[self.longest].at(conditions.single_point())
        steps = sum(30 if step.shaped else 1 for step in schedule.steps)
        return max(experiment.engine.cost() * experiment.engine.width(schedule) * steps / 4, 1)

    def fitted(self, values: Mapping[str, Values]) -> Model:
        """Return the model with these values in it."""
        changes = {name: value for name, value in values.items() if name not in OWN}
        if "rabi_hz" in changes:
            changes["area_scale"] = changes.pop("rabi_hz") / self.rabi_hz
        if "t1" in changes and "t2" in changes:
            changes["t2"] = np.minimum(changes["t2"], 2 * changes["t1"])
        return self.model.with_parameters(changes)

    def populations(self, values: Mapping[str, Values], x: Array) -> Array:
        """Return P at each x, on a last axis. The values are numbers, or columns of them."""
        model, own = self.fitted(values), {**self.fixed, **values}
        conditions: Keywords = dict(model.conditions)
        if self.in_frequency:
            conditions["detuning_hz"] = x - self.zero_hz - own["line_hz"]
        elif self.follows_line:
            conditions["detuning_hz"] = conditions.get("detuning_hz", 0.0) - own["line_hz"]
        if np.any(own["phase"]):
            conditions["imperfections"] = [*conditions["imperfections"], _Phase(own["phase"])]
        sequence = sequence_at(model, self.scan.over, x)
        result = probability(sequence, self.initial, self.final, **conditions)
        return np.broadcast_to(
            result, np.broadcast_shapes(x.shape, *map(np.shape, values.values()))
        )


def settable(models: Iterable[Model]) -> dict[str, Quantity]:
    """Return the declaration of each number that a fit with these models may set."""
    known = {name: quantity for model in models for name, quantity in model._quantities.items()}
    return known | OWN_QUANTITIES | {"rabi_hz": RABI_FREQUENCY}


def sequence_at(model: Model, over: str, x: Values) -> PulseSequence:
    """Return a model's sequence at some values of a scan's axis."""
    subject = model.protocol
    sequence = as_sequence(subject)
    if over == "frequency_hz":
        return sequence
    if over == "pulse_time":
        stretch = x / next(p.duration for p in sequence.pulses if np.all(p.duration))
        return PulseSequence(_stretched(s, stretch) for s in sequence)
    if not sequence.dark_times:
        raise InputError(f"a scan over {over!r} needs a sequence with a dark time.")
    if over == "phase":
        last = max(k for k, segment in enumerate(sequence) if isinstance(segment, Dark))
        with model_warnings.held():  # the scan's unit has been settled
            return PulseSequence(
                replace(s, phase=s.phase + x) if k > last and isinstance(s, Pulse) else s
                for k, s in enumerate(sequence)
            )
    timed = isinstance(subject, Protocol) and subject._true_recipe()
    whole = model.parameters["dark_time"] if timed else sum(sequence.dark_times)
    if len(sequence.dark_times) > 1 and not np.all(whole):
        raise InputError("a sequence with several dark times needs them to be above 0 s.")
    return PulseSequence(
        replace(s, duration=x * (s.duration / whole if np.all(whole) else 1))
        if isinstance(s, Dark)
        else s
        for s in sequence
    )


def _stretched(segment: Segment, factor: Values) -> Segment:
    if isinstance(segment, Dark):
        return segment
    with model_warnings.held():  # an area that happens to look like degrees
        return replace(segment, duration=segment.duration * factor, area=segment.area * factor)


@declared()
class _Phase(Imperfection):
    """A phase after the last dark time that nobody programmed, so that no modulator distorts it."""

    angle: Scanned = field_for(OWN_QUANTITIES["phase"])

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        last = max(step.arm for step in schedule.steps if step.lit)
        return schedule.with_pulses(
            lambda s: replace(s, phase=s.phase + self.angle) if s.arm == last else s
        )


def wrapped(angle: Values) -> Values:
    """Return an angle within half a turn of 0."""
    return (angle + math.pi) % math.tau - math.pi
