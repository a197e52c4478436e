"""What each of many shots gives in a running clock, at draws of the uncertain inputs.

Each P_g is found at zero detuning, with every imperfection. It is averaged over the laser's error,
which ``straying`` describes. A Gauss-Hermite rule covers the shot's mean error, and each segment
gets the frequency that goes with that on average.

With the weights w, scaled so that the slope w·s is 1, a blend shifts by -w·P at each draw. The mean
of that is corrected for. The budget's variance is then |A·w|², where the rows of A are

    √p·(P - mean of P)      the spread, for a draw of the chance p
    √p·e·(P - κ·P₀)         the part e of the noise's shift, where a perfect laser gives P₀
    ε·(mean of P)           what a slope that is off by the part ε makes of the mean shift.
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
from ...servo.laser_checks import effective_time, wandering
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
# ε, which is about the spread of a slope on the example clocks. It keeps a blend's lock point near
# zero, where the table holds.
_SLOPE_ERROR = 0.03
# P·(1 - P) counts as at least this. At the top of a fringe it vanishes only for exact inputs.
_LEAST_PROJECTION = 1e-4
# An error in a probability shifts by about that over 2πT. This part of the uncertainty in Hz times
# T keeps the shift to 0.3% of the uncertainty, within a range that the engines can meet.
_TOLERANCE = 2e-2
_TOLERANCE_RANGE = 1e-9, 1e-4
_LEAST_VARIANCE = 1e-30  # in Hz², which keeps a perfect laser from dividing 0 by 0


class Sampling(NamedTuple):
    """The seed and the number of the draws, and the uncertainty in Hz that they must resolve."""

    seed: int
    draws: int
    scale_hz: float


class ShotTable(NamedTuple):
    """Shots at one timing. The arrays have the axis (shot,), unless they say otherwise.

    Attributes
    ----------
    signals, noise
        P, and P - κ·P₀: (shot, draw).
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
    signals: Array
    noise: Array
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
        shared = "clock", "chances", "ageing", "responses"
        own = {name: value[places] for name, value in self._asdict().items() if name not in shared}
        return self._replace(**own, responses=[self.responses[k] for k in places])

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
        rows = [roots * (signals - mean), roots * noise_error * noise, _SLOPE_ERROR * mean]
        return np.concatenate(rows, axis=-2)


def shot_table(shots: Sequence[Shot], loop: Loop, sampling: Sampling) -> ShotTable:
    """Return the table of shots at the timing of a loop's clock, under that loop's laser."""
    clock, straying = loop.clock, Straying(loop)
    draws = _Draws(shots[0], loop, sampling)
    groups = by_shape(shots)
    parts = [_alike([shots[k] for k in group], clock, straying, draws) for group in groups]
    order = np.argsort(np.concatenate(groups))
    signals, perfect, slopes, light_slopes, curvatures, variances = (
        np.concatenate(column)[order] for column in zip(*parts, strict=True)
    )
    responses = [
        response
        for group in groups
        for response in responses_of([shots[k] for k in group], slopes[group], clock)
    ]
    ageing = draws.linear(
        [Straying(loop._replace(clock=replace(clock, laser=x))).ageing for x in draws.lasers]
    )
    return ShotTable(
        clock=clock,
        signals=signals,
        noise=signals - math.exp(-straying.variance / 2) * perfect,
        chances=draws.chances,
        ageing=ageing[:-_PROBES],
        slopes=slopes,
        light_slopes=light_slopes,
        curvatures=curvatures,
        variances=variances,
        slots=np.array([shot.sequence.duration + clock.dead_time for shot in shots]),
        responses=[responses[k] for k in order],
    )


class _Draws:
    """Draws of a clock's uncertain inputs, followed by the probes.

    Attributes
    ----------
    model, chances
        The model at them all, and the p of those that are not probes.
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
        self.tolerance = np.clip(_TOLERANCE * sampling.scale_hz * clock.dark_time, *_TOLERANCE_RANGE)
        levels = [k for k, item in enumerate(inputs) if item.name in LEVELS]
        self._level_deviates = deviates[levels]
        self.lasers = [clock.laser]
        self.lasers += [raised(clock.laser, inputs[k].name, inputs[k].uncertainty) for k in levels]

    def linear(self, at_lasers: Sequence[float | Array]) -> Array:
        """Return what is linear in the levels at each draw (..., draw), from it at ``lasers``."""
        values = np.moveaxis(np.array(at_lasers), 0, -1)
        return np.asarray(values[..., :1] + (values[..., 1:] - values[..., :1]) @ self._level_deviates)


def _alike(shots: list[Shot], clock: Clock, straying: Straying, draws: _Draws) -> list[Array]:
    """Return P, P₀, the three derivatives and the variances of shots that have one shape."""
    sequence = shots[0].sequence
    covariances = draws.linear([straying.covariances(sequence, laser) for laser in draws.lasers])
    variance_hz2 = np.maximum(covariances[-1], _LEAST_VARIANCE)
    with_mean = np.where(covariances[-1] > 0, covariances[:-1], 0) / np.sqrt(variance_hz2)
    errors_hz = _COURSES[:, None] * with_mean[:, None]  # (segment, course, draw)

    @cache  # the engine solves a pulse only once if the shots share it
    def strayed(k: int, segment: Segment) -> Segment:
        return replace(segment, offset_hz=segment.offset_hz + errors_hz[k])

    moved = [
        replace(shot, sequence=PulseSequence(strayed(*each) for each in enumerate(shot.sequence)))
        for shot in shots
    ]
    time = float(effective_time(sequence))
    rate = math.tau * time
    dephasing = draws.linear([straying.dephasing(laser) for laser in draws.lasers])
    model = _probed(draws.model, dephasing, rate)
    keywords = model.conditions | {"tolerance": float(draws.tolerance)}
    conditions = Conditions.read(keywords, errors_hz.shape[1:])
    experiment = Experiment(conditions, [shot.sequence for shot in moved])
    points = conditions.all_points()
    solved = experiment.probabilities(moved, points).reshape(len(shots), *conditions.shape)
    mean = _COURSE_WEIGHTS @ solved  # (shot, draw)
    p, above, below, shifted = mean[:, -_PROBES:].T
    sines, crests = (above - below) / (2 * _STEP), (2 * p - above - below) / _STEP**2

    scatter = np.zeros(len(shots))
    if clock.atoms > 1:
        expected = np.array([conditions.shape[1] - _PROBES])
        scatter = experiment.scatter(moved, points.take(expected))[:, 0]
    variance = rate**2 * variance_hz2[-1] + 2 * dephasing[-1] * time
    shared = max(variance - wandering(clock, time, sequence.duration + clock.dead_time) ** 2, 0)

    def missed(v: float) -> Array:
        """Return the covariance that a straight line misses, as in ``loop_equations``."""
        return np.asarray(sines**2 * (math.sinh(v) - v) + crests**2 * (math.cosh(v) - 1))

    projection = p * (1 - p) - missed(variance) - sines**2 * variance - scatter
    counting = np.maximum(projection, _LEAST_PROJECTION) / clock.atoms + clock.detection_noise**2
    return [
        mean[:, :-_PROBES],
        solved[:, 0, :-_PROBES],
        sines * rate,
        (shifted - p) / _STEP * rate,
        -crests * rate**2,
        counting + scatter + missed(variance) - missed(shared),
    ]


def _probed(model: Model, dephasing: Array, rate: float) -> Model:
    """Return the model with the probes' steps, and with white noise in all but a perfect laser."""
    steps = np.zeros((2, len(dephasing)))
    steps[:, -_PROBES:] = _DETUNING_STEPS / rate, _LIGHT_SHIFT_STEPS / rate
    known = model.parameters
    changes = {"detuning_hz": steps[0], "light_shift_hz": known["light_shift_hz"] + steps[1]}
    if dephasing.any():
        rates = 1 / known["t2"] + np.outer(_COURSE_WEIGHTS > 0, dephasing)
        with np.errstate(divide="ignore"):
            changes["t2"] = np.minimum(1 / rates, known["t2"])
    return model.with_parameters(changes)
