"""A quick check of a clock's lock point against ``mesolve``, on a simpler model."""

from dataclasses import replace

import numpy as np

from .. import engines
from ..analysis.cross_checks import CrossCheck, agree, agreement_bound
from ..analysis.settled_loops import find_locks, lock_experiment, operating_points
from ..clock.description import Clock, simplified
from ..model.conditions import Conditions
from ..model.protocol import Protocol
from ..model.schedule import Imperfection

# mesolve follows every turn of a line, so none may turn more often than this in a shot.
_SPOT_TURNS = 20.0


SIMPLER = "It takes a simpler model: noise at its mean, few phonons and near lines."


def spot_check(protocol: Protocol, clock: Clock) -> CrossCheck:
    """Hold each shot's probability against ``mesolve``'s at the lock point, or else on resonance.

    To keep ``mesolve`` quick, the check holds Gaussian noise at its mean. Of an ion's motion
    it keeps the first mode, with a limit on the phonons that it starts with and gains. Far
    lines are brought nearer.
    """
    longest = max(shot.sequence.duration for shot in protocol.shots)
    items: list[Imperfection] = []
    for item in clock.imperfections:
        if (quick := item._for_reference(longest, items)) is not None:
            items.append(quick)
    nearest = _SPOT_TURNS / longest
    lines = [
        replace(x, offset_hz=float(np.clip(x.offset_hz, -nearest, nearest))) for x in clock.lines
    ]
    reduced = simplified(clock, imperfections=items, lines=lines)
    _, point, lock = find_locks(protocol, clock.conditions)
    at = operating_points(protocol, point, np.nan_to_num(lock.unknowns))
    sides = [
        lock_experiment(
            protocol, Conditions.read(reduced.conditions | {"method": method})
        ).central()
        for method in ("auto", engines.REFERENCE)
    ]
    fast, slow = (
        np.array([side.probabilities([shot], at[shot.loop]) for shot in protocol.shots])
        for side in sides
    )
    row = agree("probability", "", fast, slow, agreement_bound(sides[0], at[0]))
    return CrossCheck(sides[0].engine.name, (row,))
