"""How each shot responds to the laser's frequency: the sensitivity function g(t)."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from .. import engines
from ..analysis.experiment import Experiment
from ..analysis.settled_loops import (
    REASONS,
    SettledLoops,
    find_locks,
    operating_points,
    reversed_slopes,
    warn_of_reversed_slopes,
)
from ..model.conditions import Conditions
from ..model.keywords import Keywords, SensitivityKeywords, takes_keywords
from ..model.momentum import all_labels, momenta
from ..model.points import Points
from ..model.protocol import Protocol, Shot, loops_of, shots_of, single
from ..model.schedule import Schedule, Step
from ..model.slicing import refine, subdivide
from ..support import checks, limits
from ..support.errors import InputError
from ..support.types import Array
from .sensitivity import (
    PANEL_RADIANS,
    Sensitivity,
    fitted,
    negated,
    sample_times,
    square_integral,
    weighted_sum,
)

if TYPE_CHECKING:
    pass


def _panels(schedule: Schedule, step: Step, conditions: Conditions, point: Points) -> Array:
    """Return the edges of the panels of a pulse, close enough for the fastest part of g."""
    edges, beat = refine(step, point, PANEL_RADIANS / conditions.speed, flat_too=True), 0.0
    if system := conditions.system:
        # A far line leaves a ripple of (Ω/offset)² on g, which is followed down to 1e-7.
        rabi = conditions.speed * np.abs(step.drive(point, step.sample_times())[0]).max()
        offsets = [math.tau * abs(r.offset_hz) for r in system._rungs.values()]
        beat = 2 * max(offset for offset in offsets if offset <= 3e3 * rabi)
        beat += 2 * replace(system, lines=())._fastest
    if schedule.momentum:
        labels = all_labels([s.direction for s in schedule.steps], conditions.photons)
        n = momenta(labels, conditions.photons, step.direction).ravel()
        beat += float(np.ptp(schedule.momentum.energies(n), axis=-1).max())
    if beat * step.duration > limits.SHAPED_RADIANS:
        raise InputError(
            f"The levels or the momenta beat through {beat * step.duration:.3g} rad in a pulse, "
            f"past the limit of {limits.SHAPED_RADIANS:g} rad for a sensitivity function."
        )
    counts = np.ceil(np.diff(edges[:, 0]) * beat / PANEL_RADIANS) + 1
    return subdivide(edges, counts)[:, 0] if beat else edges[:, 0]


def shot_sensitivity(shot: Shot, experiment: Experiment, point: Points) -> Sensitivity:
    """Return the response of one shot's P_g to a brief change of the angular detuning."""
    schedule = experiment.converged_for(shot, point).ensembles[shot.sequence].at(point)
    schedule = replace(schedule, steps=tuple(step for step in schedule.steps if step.duration))
    # In the dark a turn about z commutes with everything else, so g is constant there.
    panels = [
        _panels(schedule, step, experiment.conditions, point) if step.lit else step.edges[:, 0]
        for step in schedule.steps
    ]
    times = [sample_times(edges) for edges in panels]
    engine = engines.choose(experiment.conditions, "response")
    counted = experiment.counted("g", point)
    parts = [
        [chance * part for part in engine.response(schedule, (level, counted), times, point)]
        for level, chance in experiment.prepared(shot.initial, point).items()
    ]
    responses = [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]
    ends = [step.start + edges[1:] for step, edges in zip(schedule.steps, panels, strict=True)]
    dark = [not step.lit for step in schedule.steps]
    return fitted(np.concatenate([[0.0], *ends]), responses, dark)


@dataclass(frozen=True)
class Linearisation:
    """A protocol at its lock point, shot by shot.

    ``at`` holds the conditions that each loop's shots meet there.
    ``gains_hz`` is the frequency error that a unit change of each shot's P_g stands for.
    """

    experiment: Experiment
    point: Points
    lock: SettledLoops
    at: list[Points]
    shift_hz: float
    probabilities: Array
    gains_hz: Array
    responses: list[Sensitivity]


def linearise(protocol: Protocol, keywords: Keywords) -> Linearisation:
    """Find the lock point under one set of conditions, and each shot's response about it."""
    experiment, point, lock = find_locks(single(protocol), keywords)
    if lock.outcome[0]:
        name = checks.shown(protocol.name or str(protocol))
        raise InputError(
            f"protocol={name} has no lock point: {REASONS[lock.outcome[0]]}. "
            "For an echo, use sensitivity with detuning_hz=0."
        )
    warn_of_reversed_slopes(reversed_slopes(protocol, experiment, point, lock))
    at, gains = operating_points(protocol, point, lock.unknowns), lock.gains_hz(protocol)
    shots = protocol.shots
    return Linearisation(
        experiment,
        point,
        lock,
        at,
        float(lock.shift_hz(protocol)[0]),
        np.clip([experiment.probabilities([s], at[s.loop])[0, 0] for s in shots], 0, 1),
        np.array([gains[shot.loop] * shot.weight for shot in shots]),
        [shot_sensitivity(shot, experiment, at[shot.loop]) for shot in shots],
    )


@takes_keywords
def sensitivity(
    protocol: Protocol,
    *,
    dead_time: float | None = None,
    detuning_hz: float | None = None,
    loop: int | None = None,
    **keywords: Unpack[SensitivityKeywords],
) -> Sensitivity:
    """Return the sensitivity function g(t), at the lock point or at a given detuning.

    A small change δω(t) of the laser's angular frequency changes the error signal by
    ±∫g·δω dt, with the sign that makes ∫g positive; where ∫g vanishes, as in an echo, the
    sign is +. At the lock point, several loops are combined as the clock's frequency combines
    them, on the scale of loop 0's slope.

    The result is callable, and has ``.integral`` and ``.transform(frequency_hz)``.

    Parameters
    ----------
    protocol
        One protocol, not a scan.
    dead_time
        Seconds between shots, which then follow one another as in a servo cycle. By default
        all shots start at t = 0, which gives the usual g of one interrogation.
    detuning_hz
        Where to take g in place of the lock point, which an echo does not have.
    loop
        With ``detuning_hz``, which error signal to take if the protocol has several.

    Returns
    -------
    Sensitivity
        A function of the time in seconds, with no unit.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.stability.sensitivity(hr3).integral:.4f}")
    2.0000
    """
    given = dict(keywords, detuning_hz=0 if detuning_hz is None else detuning_hz)
    conditions = Conditions.read(given)
    point = conditions.single_point()
    loops_of(protocol)
    starts = np.zeros(len(single(protocol).shots))
    if dead_time is not None:
        starts = shot_starts(protocol, checks.seconds("dead_time", dead_time, zero=True))[:-1]
    if detuning_hz is None:
        if loop is not None:
            raise InputError(f"loop={loop} needs detuning_hz: a lock point combines all the loops.")
        locked = linearise(protocol, given)
        slope = abs(locked.lock.jacobian[0, 0, 0])
        return weighted_sum(locked.responses, slope * locked.gains_hz, starts)
    shots = shots_of(protocol, loop)
    experiment = Experiment(conditions, [shot.sequence for shot in shots])
    g = weighted_sum(
        [shot_sensitivity(shot, experiment, point) for shot in shots],
        np.array([shot.weight for shot in shots]),
        starts[[shot.loop == shots[0].loop for shot in protocol.shots]],
    )
    falls = g.integral < -1e-6 * math.sqrt(square_integral(g) * g.duration)
    return negated(g) if falls else g


def shot_starts(protocol: Protocol, dead_time: float) -> Array:
    """Return when each shot of a servo cycle begins, and when the cycle ends."""
    return np.cumsum([0.0, *(shot.sequence.duration + dead_time for shot in protocol.shots)])
