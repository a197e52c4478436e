"""A protocol at its lock point, and how each shot responds there to the laser's frequency."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import engines
from ..analysis.experiment import Experiment, highest_rabi_hz
from ..analysis.settled_loops import (
    REASONS,
    SettledLoops,
    find_locks,
    operating_points,
    reversed_slopes,
    warn_of_reversed_slopes,
)
from ..model.conditions import Conditions
from ..model.keywords import Keywords
from ..model.momentum import all_labels, momenta
from ..model.points import Points
from ..model.protocol import Protocol, Shot, loops_of, single
from ..model.schedule import Schedule, Step
from ..model.slicing import refine, subdivide
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array, Values
from .legendre_panels import PANEL_RADIANS, PanelSeries, sample_times, through_samples

# A far line leaves a ripple of (Ω/offset)² on g. Up to this offset over Ω, where the ripple is
# down to 1e-7, the panels follow it.
_FARTHEST_LINE = 3e3


@dataclass(frozen=True)
class Linearisation:
    """A protocol at its lock point, shot by shot.

    Attributes
    ----------
    protocol, experiment, point
        What is run, what gives its probabilities, and the one set of conditions that was asked for.
    settled
        Where the loops come to rest.
    at
        The conditions that each loop's shots meet there.
    shift_hz
        The lock point.
    probabilities
        Each shot's P_g: (shot,).
    gains_hz
        The frequency error that a unit change of each shot's P_g stands for: (shot,).
    """

    protocol: Protocol
    experiment: Experiment
    point: Points
    settled: SettledLoops
    at: list[Points]
    shift_hz: float
    probabilities: Array
    gains_hz: Array

    @cached_property
    def responses(self) -> list[PanelSeries]:
        """Each shot's sensitivity function, from the start of that shot."""
        shots = self.protocol.shots
        return [shot_sensitivity(shot, self.experiment, self.at[shot.loop]) for shot in shots]

    @cached_property
    def scatter(self) -> Array:
        """The variance of each shot's P_g between cycles, from noise that all atoms share."""
        return by_loop(self.protocol, self.experiment.scatter, self.at)[:, 0]

    @property
    def slope_per_hz(self) -> float:
        """The slope of loop 0's error signal."""
        return float(self.settled.jacobian[0, 0, 0])


def linearise(protocol: Protocol, keywords: Keywords) -> Linearisation:
    """Find the lock point under one set of conditions, and each shot's response about it."""
    experiment, point, settled = find_locks(single(protocol), keywords)
    if settled.outcome[0]:
        name = checks.shown(protocol.name or str(protocol))
        raise InputError(
            f"protocol={name} has no lock point: {REASONS[settled.outcome[0]]}. "
            "For an echo, use sensitivity with detuning_hz=0."
        )
    warn_of_reversed_slopes(reversed_slopes(protocol, experiment, point, settled))
    return linearised(protocol, experiment, point, settled)


def linearised(
    protocol: Protocol, experiment: Experiment, point: Points, settled: SettledLoops
) -> Linearisation:
    """Return what ``linearise`` does, for a lock point that has been found."""
    at = operating_points(protocol, point, settled.unknowns)
    loop_gains_hz = settled.gains_hz(protocol)
    shots = protocol.shots
    probabilities = by_loop(protocol, experiment.probabilities, at)[:, 0]
    return Linearisation(
        protocol=protocol,
        experiment=experiment,
        point=point,
        settled=settled,
        at=at,
        shift_hz=float(settled.shift_hz(protocol)[0]),
        probabilities=np.clip(probabilities, 0, 1),
        gains_hz=np.array([loop_gains_hz[shot.loop] * shot.weight for shot in shots]),
    )


def by_loop(
    protocol: Protocol, solve: Callable[[list[Shot], Points], Array], at: Sequence[Points]
) -> Array:
    """Return an array (shot, point) for all shots, where each loop's meet its conditions ``at``.

    A loop's shots mostly differ in phase alone, so the engine solves their pulses only once.
    """
    result = np.empty((len(protocol.shots), max(points.size for points in at)))
    for k, loop in enumerate(loops_of(protocol)):
        result[[shot.loop == k for shot in protocol.shots]] = solve(loop, at[k])
    return result


def shot_starts(protocol: Protocol, dead_time: float) -> tuple[Array, float]:
    """Return when each shot of a servo cycle begins, and the cycle's length, in seconds."""
    times = np.cumsum([0.0, *(shot.sequence.duration + dead_time for shot in protocol.shots)])
    return times[:-1], float(times[-1])


def rabi_hz(protocol: Protocol) -> Values:
    """Return the highest Rabi frequency of a protocol's pulses, in each case of a scan."""
    return highest_rabi_hz(pulse for shot in protocol.shots for pulse in shot.sequence.pulses)


def shot_sensitivity(shot: Shot, experiment: Experiment, point: Points) -> PanelSeries:
    """Return the g(t) for which a small δω(t), in rad/s, changes a shot's P_g by ∫g·δω dt.

    The engine gives it at the nodes of each panel, for each level that the atom may start in.
    """
    schedule = experiment.converged_for([shot], point).ensembles[shot.sequence].at(point)
    steps = tuple(step for step in schedule.steps if step.duration)
    schedule = replace(schedule, steps=steps)
    # In the dark a turn about z commutes with everything else, so g is constant there.
    edges = [
        _panel_edges(schedule, step, experiment.conditions, point) if step.lit else step.edges[:, 0]
        for step in steps
    ]
    times = [sample_times(step_edges) for step_edges in edges]

    engine = engines.choose(experiment.conditions, "response")
    counted = {level: np.asarray(p).item() for level, p in experiment.counted("g", point).items()}
    samples = [np.zeros(len(step_times)) for step_times in times]
    for level, chance in experiment.prepared(shot.initial, point).items():
        for k, response in enumerate(engine.response(schedule, (level, counted), times, point)):
            samples[k] = samples[k] + chance * response

    ends = [step.start + step_edges[1:] for step, step_edges in zip(steps, edges, strict=True)]
    dark = [not step.lit for step in steps]
    return through_samples(np.concatenate([[0.0], *ends]), samples, dark)


def _panel_edges(schedule: Schedule, step: Step, conditions: Conditions, point: Points) -> Array:
    """Return times within a pulse, between which nothing turns by more than ``PANEL_RADIANS``."""
    edges = refine(step, point, PANEL_RADIANS / conditions.speed, flat_too=True)
    beat = _fastest_beat(schedule, step, conditions, point)
    if not beat:
        return edges[:, 0]
    if beat * step.duration > limits.SHAPED_RADIANS:
        raise InputError(
            f"The levels or the momenta beat through {beat * step.duration:.3g} rad in a pulse, "
            f"past the limit of {limits.SHAPED_RADIANS:g} rad for a sensitivity function."
        )
    counts = np.ceil(np.diff(edges[:, 0]) * beat / PANEL_RADIANS) + 1
    return subdivide(edges, counts)[:, 0]


def _fastest_beat(schedule: Schedule, step: Step, conditions: Conditions, point: Points) -> float:
    """Return a bound, in rad/s, on the beats that levels and momenta add to g in a pulse."""
    beat = 0.0
    system = conditions.system
    if system:
        rabi = conditions.speed * np.abs(step.drive(point, step.sample_times())[0]).max()
        offsets = [math.tau * np.abs(rung.offset_hz).item() for rung in system._rungs.values()]
        # Two levels may lie on opposite sides, and so beat at twice the offset.
        beat = 2 * max(offset for offset in offsets if offset <= _FARTHEST_LINE * rabi)
        beat += 2 * replace(system, lines=())._fastest
    if schedule.momentum:
        labels = all_labels([each.direction for each in schedule.steps], conditions.photons)
        n = momenta(labels, conditions.photons, step.direction).ravel()
        beat += float(np.ptp(schedule.momentum.energies(n), axis=-1).max())
    return beat
