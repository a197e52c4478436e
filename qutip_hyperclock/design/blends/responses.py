"""Rough sensitivity functions of many shots at once, and the Dick effect that they give.

Here g(t) is a staircase, in units of P_g for each hertz and second, so that its area is the shot's
slope. Its shape is that of a clock with no imperfections, and it is scaled to the true slope.

The exact g of ``servo/`` is solved one shot at a time, which takes 25 times as long for a
dictionary. Its Dick sum is for one order and one set of weights, whereas a search needs the matrix
in the weights for many orders. The tests hold that matrix to 1% of ``instability``.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.experiment import Experiment
from ...clock.description import Clock
from ...clock.laser_noise import coloured_density
from ...model.conditions import Conditions
from ...model.protocol import Shot
from ...model.sequence import Pulse, PulseSequence, Segment
from ...support.types import Array

# Steps of this area miss 2% of a pulse's ∫g² dt.
_STEP_AREA = math.radians(30)
# The phase in radians by which a step is nudged, to either side.
_NUDGE = 1e-3
# Under flicker noise the Dick sum's terms fall as 1/m³, so this many to a shot leave out 0.1%.
_HARMONICS = 32
_TINY = 1e-300  # keeps shots with no slope from dividing 0 by 0


class Response(NamedTuple):
    """One shot's g: the ``edges`` of its steps in seconds (step + 1,), and their ``areas``."""

    edges: Array
    areas: Array

    @property
    def square_integral(self) -> float:
        """∫g² dt."""
        return float(np.sum(self.areas**2 / np.diff(self.edges)))

    @property
    def moment(self) -> float:
        """∫t·g dt."""
        return float(self.areas @ (self.edges[:-1] + self.edges[1:]) / 2)

    def transform(self, frequency_hz: Array) -> Array:
        """Return G(f) = ∫g·exp(-2πift) dt, at frequencies other than 0: (frequency,)."""
        rates = -1j * math.tau * frequency_hz[:, None]
        steps = np.diff(np.exp(rates * self.edges), axis=1) / (rates * np.diff(self.edges))
        return np.asarray(steps @ self.areas)


def responses_of(shots: Sequence[Shot], slopes: Array, clock: Clock) -> list[Response]:
    """Return g of shots that differ in their phases and starting levels alone."""
    steps: list[Segment] = []
    for k, segment in enumerate(shots[0].sequence):
        count = 1 if segment.duration else 0
        if isinstance(segment, Pulse) and count:
            count = max(math.ceil(round(float(segment.area) / _STEP_AREA, 6)), 1)
            phases = np.array([shot.sequence[k].phase for shot in shots])  # type: ignore[union-attr]
            segment = replace(segment, area=segment.area / count, phase=phases[:, None, None])
        steps += [replace(segment, duration=segment.duration / max(count, 1))] * count
    widths = np.array([step.duration for step in steps])
    nudges_hz = _NUDGE / (math.tau * widths)
    # One scan holds them all, with the axes (shot, side, step that is nudged).
    nudged = PulseSequence(
        replace(step, offset_hz=step.offset_hz + np.outer([1, -1], row))
        for step, row in zip(steps, np.diag(nudges_hz), strict=True)
    )
    conditions = Conditions.read(clock.conditions | {"imperfections": ()}, nudged.shape)
    levels = list(dict.fromkeys(shot.initial for shot in shots))
    from_each = [Shot(nudged, 1, level) for level in levels]
    solved = Experiment(conditions, [nudged]).probabilities(from_each, conditions.all_points())
    own_levels = [levels.index(shot.initial) for shot in shots]
    p = solved.reshape(len(levels), *nudged.shape)[own_levels, np.arange(len(shots))]
    areas = (p[:, 0] - p[:, 1]) / (2 * nudges_hz)  # (shot, step)

    # Noise and imperfections lower all these fringes alike. What that misses is spread evenly.
    plain = areas.sum(axis=1)
    areas *= slopes @ plain / (plain @ plain + _TINY)
    areas += np.outer(slopes - areas.sum(axis=1), widths / widths.sum())
    edges = np.append(0, np.cumsum(widths))
    return [Response(edges, row) for row in areas]


def dick_matrices(
    responses: Sequence[Response], starts: Array, cycle: float, clock: Clock
) -> Array:
    """Return Q (order, shot, shot), for shots that begin at ``starts`` (order, shot).

    With weights w for which the slope is 1, the Dick effect is t·σ² = wᵀQw, in Hz²·s. For the
    shots i and j, Q is ν²·Σ Re[G_i·G_j*]·S_y over the cycle's harmonics, where each G is counted
    from the start of the cycle. Parseval's theorem gives that sum for white noise.
    """
    harmonics_hz = np.arange(1, _HARMONICS * len(responses) + 1) / cycle
    transforms = np.array([response.transform(harmonics_hz) for response in responses])
    transforms *= np.sqrt(coloured_density(clock.laser, harmonics_hz))
    delayed = transforms * np.exp(-1j * math.tau * starts[..., None] * harmonics_hz)
    slopes = np.array([response.areas.sum() for response in responses])
    squares = np.array([response.square_integral for response in responses])
    white = (cycle * np.diag(squares) - np.outer(slopes, slopes)) / 2
    coloured = (delayed @ delayed.conj().swapaxes(1, 2)).real
    return np.asarray((coloured + clock.laser.white * white) * clock.frequency_hz**2)
