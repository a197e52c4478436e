"""The angles through which a schedule turns the atom, estimated without solving for its state.

They bound how fast a signal can follow a random variable, and so how many values its average needs.
Each is taken at ``Conditions.extremes``.
"""

import math

import numpy as np

from ..support.types import Array, Values
from .conditions import Conditions
from .momentum import Momentum, momenta, reachable
from .schedule import Schedule, Step


def total_rotation(schedule: Schedule, conditions: Conditions) -> float:
    """Return about how many radians the state turns by in all, in the worst case."""
    total = sum(step.rotation(conditions.extremes) for step in schedule.steps)
    if schedule.momentum:
        length = sum(step.duration for step in schedule.steps)
        total += float(np.max(math.tau * schedule.momentum.recoil_hz * length))
    return total


def turning_angles(schedule: Schedule, conditions: Conditions, shape: tuple[int, int]) -> Array:
    """Return every angle on which a signal depends, with the axes (angle, value, case).

    The schedule has one random variable, and ``shape`` counts its values and the cases. Each
    sample time of each step gives Ω·dt and δ·dt. A change of the laser's phase is a turn about z,
    so each sample of a pulse also gives its phase less that of the sample before, and the last
    phase is turned back at the end. All are multiplied by ``Conditions.averaging_speed``.
    """
    blocks: list[Array] = []  # each (angle, value, case)
    phases = [np.zeros((1, *shape))]
    for step in schedule.steps:
        times = step.sample_times()
        block = np.empty((3, len(times), *shape))
        block[0], block[1] = step.drive(conditions.extremes, times)
        blocks += list(block[:2] * (step.duration / len(times)))
        if step.lit:
            block[2] = step.phase + step.chirp(times)
            phases.append(block[2])
    course = np.concatenate(phases)
    blocks += [np.diff(course, axis=0), course[-1:]]
    speed = conditions.averaging_speed
    if schedule.momentum:
        # This angle counts the photons already, so the speed must not multiply it.
        beat = _doppler_beat(schedule.momentum, schedule.steps, conditions.photons)
        blocks.append(np.broadcast_to(beat / speed, (1, *shape)))
    return np.asarray(speed * np.concatenate(blocks))


def _doppler_beat(momentum: Momentum, steps: tuple[Step, ...], photons: Array) -> Values:
    """Return the Doppler phase between the two paths that lie furthest apart in momentum.

    That is 2π·``doppler_hz``·Σ duration·(n_max - n_min), over the n that each step can hold.
    """
    reached = reachable([step.direction for step in steps], photons)
    apart: Values = 0.0
    for step, labels in zip(steps, reached, strict=True):
        n = momenta(np.array(list(labels)), photons, step.direction)
        apart = apart + step.duration * int(np.ptp(n))
    return math.tau * momentum.doppler_hz * apart
