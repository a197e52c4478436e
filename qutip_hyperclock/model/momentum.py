"""The atom's momentum along the beams, in whole photon recoils.

A level that has absorbed q photons from a beam of direction s has the momentum n = k + s·q. The
label k does not change while the direction stays the same, so the atom is a set of copies, one for
each k, which differ only in their kinetic energies. When the direction turns, n stays and k moves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support import limits
from ..support.errors import InputError
from ..support.types import Array, Values


@dataclass(frozen=True, eq=False)
class Momentum:
    """The state of n recoils has the energy n·``doppler_hz`` + n²·``recoil_hz``."""

    doppler_hz: Values
    recoil_hz: Values

    def energies(self, n: Array) -> Array:
        """Return the energy of each n in rad/s, on a new last axis."""
        doppler, recoil = (np.asarray(hz)[..., None] for hz in (self.doppler_hz, self.recoil_hz))
        return np.asarray(math.tau * n * (doppler + n * recoil))


def reachable(directions: Sequence[int], photons: Array) -> list[set[int]]:
    """Return the labels that the atom can have in each step, given that it starts with 0.

    Where the direction turns from s to s', a level of q photons takes k to k + (s - s')·q.
    """
    if not directions:
        return []
    labels = [{0}]
    for old, new in pairwise(directions):
        labels.append({k + (old - new) * q for k in labels[-1] for q in set(photons.tolist())})
        if len(labels[-1]) * len(photons) > limits.SYSTEM_LEVELS:
            raise InputError(
                "The sequence turns its beam so often that Doppler needs more than the limit of "
                f"{limits.SYSTEM_LEVELS} levels and momenta."
            )
    return labels


def all_labels(directions: Sequence[int], photons: Array) -> Array:
    """Return every label that a sequence reaches, with 0 first."""
    return np.array(sorted({0}.union(*reachable(directions, photons)), key=lambda k: (abs(k), k)))


def momenta(labels: Array, photons: Array, direction: int) -> Array:
    """Return n for each level and label, with the axes (level, label)."""
    return np.asarray(labels + direction * photons[:, None])
