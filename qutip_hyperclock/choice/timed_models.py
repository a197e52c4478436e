"""One protocol's model at other timings, and its shifts at a few draws of the uncertain inputs.

These are for a rough search. The lock points are solved loosely, and the noise's shift is that of a
clock with no imperfections.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.settled_loops import SettledLoops, lock_experiment
from ..clock.description import LIGHT_SHIFTS, Clock, intensity_for
from ..clock.played import played
from ..model.conditions import Conditions
from ..model.keywords import TOLERANCE
from ..model.parameters import Model, labelled
from ..model.protocol import Protocol
from ..servo.loop_equations import LoopEquations, Solution
from ..servo.noise_shift import shot_noises
from ..servo.sliced_shots import ROUGH
from ..support.types import Array, Values
from .running_shifts import noise_shifts_at
from .uncertain_inputs import Inputs

Timing = tuple[float, float]
"""``tau`` and the dark time, in seconds."""

LOOSEST_TOLERANCE = 1e-3
"""The error allowed in a probability where only a fringe's height and slope are wanted."""

# An error ε in a probability is a shift of about ε/(2πT). This ε, in units of the target in Hz
# times T, keeps it to 0.3% of the target in a full assessment. A rough one allows a hundred times
# as much, and solves its lock points to match.
_FULL_TOLERANCE = 2e-2
_FULL_TOLERANCE_RANGE = 1e-11, 1e-4
_ROUGH_LOOSENING = 100
_ROUGH_ACCURACY = 0.3
# The conditions for the noise's shift.
_PLAIN = {"imperfections": (), "tolerance": TOLERANCE.default}


class TimedModels:
    """The models for a target in Hz, at dark times up to ``longest``.

    Attributes
    ----------
    inputs
        The model's uncertain inputs, at the clock's own timing.
    tolerance
        The error in a probability that a full assessment may have.
    """

    def __init__(self, protocol: Protocol, clock: Clock, target_hz: float, longest: float) -> None:
        self._protocol = protocol
        self._clock = clock
        self._target_hz = target_hz
        self.inputs = Inputs(protocol, clock)
        tolerance = _FULL_TOLERANCE * target_hz * longest
        self.tolerance = float(np.clip(tolerance, *_FULL_TOLERANCE_RANGE))
        # What leaves a fringe as it is, and has no uncertain number, hardly widens the shift.
        owners = {item.name.partition(".")[0] for item in self.inputs}
        kinds = {type(x) for name, x in labelled(clock.imperfections).items() if name in owners}
        self._widening = [x for x in clock.imperfections if x._roughly() or type(x) in kinds]

    def at(self, timings: Sequence[Timing], **conditions: object) -> tuple[Model, Values]:
        """Return the model at some timings, and the intensity of each over the clock's own.

        Several timings make a scan with the axes (timing, 1), which leaves room for draws. A
        single one makes a protocol that is no scan. It is as the clock's sequencer plays it.
        """
        if len(timings) == 1:
            taus, dark_times = timings[0]
        else:
            taus, dark_times = np.array(timings).T[..., None]
        intensity = intensity_for(self._clock, taus)
        values = {name: intensity * getattr(self._clock, name) for name in LIGHT_SHIFTS}
        if self._protocol._recipe:
            values |= {"tau": taus, "dark_time": dark_times}
        model = Model(self._protocol, self._clock.conditions | conditions).with_parameters(values)
        if self._clock.sequencer:
            model = Model(played(model.protocol, self._clock, intensity), model.conditions)
        return model, intensity

    def drawn(self, timing: Timing, settled: SettledLoops, deviates: Array) -> "Drawn":
        """Return the model at a timing, which locks at ``settled``, and deviates (input, draw)."""
        tolerance = min(_ROUGH_LOOSENING * self.tolerance, LOOSEST_TOLERANCE)
        model, intensity = self.at([timing], tolerance=tolerance, imperfections=self._widening)
        varied = self.inputs.varied(deviates, model, intensity)
        return Drawn(model, varied, settled, deviates.shape[1], _ROUGH_ACCURACY * self._target_hz)


class Drawn(NamedTuple):
    """A model at the ``expected`` inputs, where it is ``settled``, and ``varied`` over draws."""

    expected: Model
    varied: Model
    settled: SettledLoops
    draws: int
    accuracy_hz: float

    def lock_points(self) -> Array:
        """Return a perfect laser's lock points in Hz (draw,)."""
        return nearby_shifts(self.varied, [self.settled], self.draws, self.accuracy_hz).ravel()

    def noise_shifts(self, equations: LoopEquations, solution: Solution) -> Array:
        """Return the noise's shift in Hz (draw,) under one servo, or 0 where none locks."""
        protocol = self.expected.protocol
        conditions = Conditions.read(self.expected.conditions | _PLAIN)
        place = protocol, lock_experiment(protocol, conditions), conditions.all_points()
        noises = shot_noises(equations, solution, *place, ROUGH)
        plain = Model(self.varied.protocol, self.varied.conditions | _PLAIN)
        return np.nan_to_num(noise_shifts_at(plain, self.settled, noises, self.draws))
