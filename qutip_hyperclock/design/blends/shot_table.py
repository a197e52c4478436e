"""What each of many shots gives in a running clock, at draws of the uncertain inputs.

Each P_g is found at a loop's lock point, with every imperfection. It is averaged over the laser's
error, which ``straying`` describes. A Gauss-Hermite rule covers the shot's mean error, and each
segment gets the frequency that goes with that on average.

With the weights w, scaled so that the slope w·s is 1, a blend locks at -w·P from there. The mean of
that is corrected for. The budget's variance is then |A·w|², where the rows of A are

    √p·(P - mean of P)      the spread, for a draw of the chance p
    √p·e·(P - κ·P₀)         the part e of the noise's shift, where a perfect laser gives P₀
    ε·(mean of P)           a penalty that keeps the lock near the detuning of the table.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...analysis.experiment import Experiment
from ...choice.uncertain_inputs import Inputs
from ...clock.description import Clock
from ...clock.uncertain_numbers import LEVELS
from ...model.conditions import Conditions
from ...model.parameters import Model
from ...model.protocol import Protocol, Shot
from ...model.sequence import PulseSequence, Segment
from ...servo.laser_checks import effective_time
from ...support.types import Array
from .dictionary import by_shape
from .responses import Response, responses_of
from .straying import Loop, Straying, raised

# The laser's courses, in standard deviations. The first is a perfect laser. The others are a rule
# that gives a fringe's height to 0.1% at 0.7 rad rms, and to 1% at 1 rad.
_COURSES = np.array([0, 0, math.sqrt(3), -math.sqrt(3)])
_COURSE_WEIGHTS = np.array([0, 4, 1, 1]) / 6
# Four further draws have the expected values, and these steps in δ and in Δ, in radians of the
# fringe. They give the derivatives.
_STEP = 0.02
_DETUNING_STEPS = _STEP * np.array([0, 1, -1, 0])
_LIGHT_SHIFT_STEPS = _STEP * np.array([0, 0, 0, 1])
_PROBES = len(_DETUNING_STEPS)
AWAY_PENALTY = 0.01
"""ε. Away from its lock point, a blend's signal varies with its slope, by a few times this part."""
# P·(1 - P) counts as at least this. At the top of a fringe it vanishes only for exact inputs.
_LEAST_PROJECTION = 1e-4
# An error in a probability shifts by about that over 2πT. This part of the uncertainty in Hz times
# T keeps the shift to 0.3% of the uncertainty, within a range that the engines can meet.
_TOLERANCE = 2e-2
_TOLERANCE_RANGE = 1e-9, 1e-4
# The courses also tell each draw's slope, so they reach this many radians rms under any laser.
_LEAST_PHASE = 1e-4


class Sampling(NamedTuple):
    """The seed and the number of the draws, and the uncertainty in Hz that they must resolve."""

    seed: int
    draws: int
    scale_hz: float


class ShotTable(NamedTuple):
    """Shots at one timing. The arrays have the axis (shot,), unless they say otherwise.

    Attributes
    ----------
    detuning_hz, common
        Where the shots are probed, and the ``Straying.common`` noise.
    signals, noise, drawn_slopes
        P, P - κ·P₀ and ∂P/∂δ: (shot, draw).
    chances, ageing
        The p of each draw, and its ``Straying.ageing``: (draw,).
    slopes, light_slopes, curvatures
        ∂P/∂δ, ∂P/∂Δ and ∂²P/∂δ², at the expected values.
    variances
        That of a shot's count which is independent of its neighbours' and of the laser's mean.
    slots
        The seconds of a shot with its dead time.
    """

    clock: Clock
    detuning_hz: float
    common: float
    signals: Array
    noise: Array
    drawn_slopes: Array
    chances: Array
    ageing: Array
    slopes: Array
    light_slopes: Array
    curvatures: Array
    variances: Array
    slots: Array
    responses: list[Response]

    def take(self, places: Array) -> "ShotTable":
        """Return the table of some of the shots."""
        shared = "clock", "detuning_hz", "common", "chances", "ageing", "responses"
        own = {name: value[places] for name, value in self._asdict().items() if name not in shared}
        return self._replace(**own, responses=[self.responses[k] for k in places])

    def at_lock_of(self, weights: Array) -> "ShotTable":
        """Return the table moved along the slopes, to where a blend locks on average."""
        move_hz = -(weights @ self.signals @ self.chances) / (weights @ self.slopes)
        signals = self.signals + move_hz * self.drawn_slopes
        return self._replace(detuning_hz=self.detuning_hz + float(move_hz), signals=signals)

    def spread(self, noise_error: float, ages: Array | None = None) -> Array:
        """Return A (..., row, shot), for shots later than mid-cycle by ``ages`` (..., shot).

        A later shot meets a laser that has strayed further, which moves its P by half of its
        curvature times the added variance.
        """
        later = np.zeros_like(self.slots) if ages is None else ages
        added = (later * self.curvatures / 2)[..., None, :] * self.ageing[:, None]
        signals, noise = self.signals.T + added, self.noise.T + added
        mean = (self.chances @ signals)[..., None, :]
        roots = np.sqrt(self.chances)[:, None]
        rows = [roots * (signals - mean), roots * noise_error * noise, AWAY_PENALTY * mean]
        return np.concatenate(rows, axis=-2)


def shot_table(shots: Sequence[Shot], loop: Loop, sampling: Sampling) -> ShotTable:
    """Return the table of shots at the timing of a loop's clock, under that loop's laser."""
    clock, straying = loop.clock, Straying(loop)
    draws = _Draws(shots[0], loop, sampling)
    groups = by_shape(shots)
    parts = [_alike([shots[k] for k in group], loop, straying, draws) for group in groups]
    order = np.argsort(np.concatenate(groups))
    found = _Fringes(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))
    responses = [
        response
        for group in groups
        for response in responses_of([shots[k] for k in group], found.slopes[group], clock)
    ]
    kept = found.slopes @ found.perfect_slopes / (found.perfect_slopes @ found.perfect_slopes)
    return ShotTable(
        clock=clock,
        detuning_hz=loop.lock_hz,
        common=straying.common,
        signals=found.signals,
        noise=found.signals - kept * found.perfect_signals,
        drawn_slopes=found.drawn_slopes,
        chances=draws.chances,
        ageing=draws.linear([straying.ageing(laser) for laser in draws.lasers])[:-_PROBES],
        slopes=found.slopes,
        light_slopes=found.light_slopes,
        curvatures=found.curvatures,
        variances=found.variances,
        slots=np.array([shot.sequence.duration + clock.dead_time for shot in shots]),
        responses=[responses[k] for k in order],
    )


class _Fringes(NamedTuple):
    """Fields of a ``ShotTable``, and two of them under a perfect laser."""

    signals: Array
    perfect_signals: Array
    slopes: Array
    perfect_slopes: Array
    drawn_slopes: Array
    light_slopes: Array
    curvatures: Array
    variances: Array


class _Draws:
    """Draws of a clock's uncertain inputs, followed by the probes.

    Attributes
    ----------
    model, chances
        The model at them all, and the p of those that are not probes.
    tolerance
        The error that a probability may have.
    lasers
        The clock's laser, and then that with each uncertain level raised by its uncertainty.
    """

    def __init__(self, shot: Shot, loop: Loop, sampling: Sampling) -> None:
        from scipy.stats import qmc

        clock = loop.clock
        inputs = Inputs(Protocol([shot], shot.sequence), clock, running=True)
        deviates, chances = np.zeros((0, 1)), np.ones(1)
        if inputs:
            # A budget spawns its generators from its seed, so none of its draws is among these.
            sobol = qmc.Sobol(len(inputs), seed=np.random.default_rng([sampling.seed, 1]))
            # The mirror images tell nothing new of a shift that is odd, as most are.
            mirrored = inputs.draws(sobol.random(sampling.draws))
            deviates, chances, allowed = (field[..., : sampling.draws] for field in mirrored)
            deviates, chances = deviates[:, allowed], chances[allowed]
        self.chances = chances / chances.sum()
        deviates = np.pad(deviates, [(0, 0), (0, _PROBES)])
        self.model = inputs.of_model.varied(deviates[: len(inputs.of_model)])
        tolerance = _TOLERANCE * sampling.scale_hz * clock.dark_time
        self.tolerance = float(np.clip(tolerance, *_TOLERANCE_RANGE))
        levels = [k for k, item in enumerate(inputs) if item.name in LEVELS]
        self._level_deviates = deviates[levels]
        self.lasers = [clock.laser]
        self.lasers += [raised(clock.laser, inputs[k].name, inputs[k].uncertainty) for k in levels]

    def linear(self, at_lasers: Sequence[float | Array]) -> Array:
        """Return what is linear in the levels at each draw (..., draw), from it at ``lasers``."""
        values = np.moveaxis(np.array(at_lasers), 0, -1)
        expected, higher = values[..., :1], values[..., 1:]
        return np.asarray(expected + (higher - expected) @ self._level_deviates)


def _alike(shots: list[Shot], loop: Loop, straying: Straying, draws: _Draws) -> _Fringes:
    """Solve shots that have one shape."""
    clock, sequence = loop.clock, shots[0].sequence
    time = float(effective_time(sequence))
    rate = math.tau * time
    covariances = draws.linear([straying.covariances(sequence, laser) for laser in draws.lasers])
    covariances += np.maximum((_LEAST_PHASE / rate) ** 2 - covariances[-1], 0)
    sigmas_hz = np.sqrt(covariances[-1])
    per_deviate_hz = covariances[:-1] / sigmas_hz
    errors_hz = _COURSES[:, None] * per_deviate_hz[:, None]  # (segment, course, draw)

    @cache  # the engine solves a pulse only once if the shots share it
    def strayed(k: int, segment: Segment) -> Segment:
        return replace(segment, offset_hz=segment.offset_hz + errors_hz[k])

    moved = [
        replace(shot, sequence=PulseSequence(strayed(*each) for each in enumerate(shot.sequence)))
        for shot in shots
    ]
    dephasing = draws.linear([straying.dephasing(laser) for laser in draws.lasers])
    model = _probed(draws.model, loop.lock_hz, dephasing, rate)
    keywords = model.conditions | {"tolerance": draws.tolerance}
    conditions = Conditions.read(keywords, errors_hz.shape[1:])
    experiment = Experiment(conditions, [shot.sequence for shot in moved])
    points = conditions.all_points()
    solved = experiment.probabilities(moved, points).reshape(len(shots), *conditions.shape)
    mean = _COURSE_WEIGHTS @ solved  # (shot, draw)
    p, above, below, shifted = mean[:, -_PROBES:].T
    # These differences are exact for a sinusoid of that rate.
    sines = (above - below) / (2 * math.sin(_STEP))
    crests = (2 * p - above - below) / (2 - 2 * math.cos(_STEP))

    scatter = np.zeros(len(shots))
    if clock.atoms > 1:
        expected = np.array([conditions.shape[1] - _PROBES])
        scatter = experiment.scatter(moved, points.take(expected))[:, 0]
    variance = (rate * sigmas_hz[-1]) ** 2 + 2 * dephasing[-1] * time
    shared = straying.shared(variance, sequence)

    def missed(v: float) -> Array:
        """Return the covariance that a straight line misses, as in ``loop_equations``."""
        return np.asarray(sines**2 * (math.sinh(v) - v) + crests**2 * (math.cosh(v) - 1))

    projection = p * (1 - p) - missed(variance) - sines**2 * variance - scatter
    counting = np.maximum(projection, _LEAST_PROJECTION) / clock.atoms + clock.detection_noise**2
    # By Stein's lemma, a mean slope is the covariance of P with the error, over its variance. That
    # is rough, and is matched to the probes' at the expected values.
    drawn_slopes = (_COURSE_WEIGHTS * _COURSES) @ solved / sigmas_hz
    drawn_slopes += (sines * rate - drawn_slopes[:, -_PROBES])[:, None]
    _, perfect_above, perfect_below, _ = solved[:, 0, -_PROBES:].T
    return _Fringes(
        signals=mean[:, :-_PROBES],
        perfect_signals=solved[:, 0, :-_PROBES],
        slopes=sines * rate,
        perfect_slopes=(perfect_above - perfect_below) / (2 * math.sin(_STEP)) * rate,
        drawn_slopes=drawn_slopes[:, :-_PROBES],
        light_slopes=(shifted - p) / _STEP * rate,
        curvatures=-crests * rate**2,
        variances=counting + scatter + missed(variance) - missed(shared),
    )


def _probed(model: Model, detuning_hz: float, dephasing: Array, rate: float) -> Model:
    """Return the model with the probes' steps, and with white noise in all but a perfect laser."""
    steps = np.zeros((2, len(dephasing)))
    steps[:, -_PROBES:] = _DETUNING_STEPS / rate, _LIGHT_SHIFT_STEPS / rate
    known = model.parameters
    changes = {
        "detuning_hz": detuning_hz + steps[0],
        "light_shift_hz": known["light_shift_hz"] + steps[1],
    }
    if dephasing.any():
        rates = 1 / known["t2"] + np.outer(_COURSE_WEIGHTS > 0, dephasing)
        with np.errstate(divide="ignore"):
            changes["t2"] = np.minimum(1 / rates, known["t2"])
    return model.with_parameters(changes)
