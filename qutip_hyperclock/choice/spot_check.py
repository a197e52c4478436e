"""A quick check of a clock's lock point against ``mesolve``, on a simpler model."""

from dataclasses import replace

import numpy as np

from ..analysis.cross_checks import CrossCheck, agree, agreement_bound
from ..analysis.experiment import Experiment
from ..analysis.settled_loops import find_locks, lock_experiment, operating_points
from ..clock.description import Clock, simplified
from ..model.conditions import Conditions
from ..model.protocol import Protocol, loops_of
from ..model.schedule import Imperfection
from ..servo.linearisation import Linearisation
from ..support.types import Array

# mesolve follows every turn of a line, so none may turn more often than this in a shot.
_SPOT_TURNS = 20.0
# Its first step is this part of tau. It then crosses a ramp at once, in a quarter of the time.
_FIRST_STEP = 0.1

SIMPLER = "It takes a simpler model: noise at its mean, few phonons and near lines."


def spot_check(protocol: Protocol, clock: Clock, linear: Linearisation | None = None) -> CrossCheck:
    """Hold each shot's probability against ``mesolve``'s at the lock point, or else on resonance.

    To keep ``mesolve`` quick, the check holds Gaussian noise at its mean. Of an ion's motion
    it keeps the first mode, with a limit on the phonons that it starts with and gains. Far
    lines are brought nearer. ``linear`` is the protocol at its lock point, if that is known.
    """
    if linear:
        experiment, at = linear.experiment, linear.at
    else:
        experiment, point, settled = find_locks(protocol, clock.conditions)
        at = operating_points(protocol, point, np.nan_to_num(settled.unknowns))
    simpler = _simpler_clock(protocol, clock)
    if (simpler.imperfections, simpler.lines) != (clock.imperfections, clock.lines):
        experiment = lock_experiment(protocol, Conditions.read(simpler.conditions))

    def probabilities(solver: Experiment) -> Array:
        return np.concatenate(list(map(solver.probabilities, loops_of(protocol), at)))

    fast = experiment.central()
    reference = experiment.by_reference({"first_step": _FIRST_STEP * clock.tau}).central()
    found = probabilities(fast)
    expected = probabilities(reference)
    row = agree("probability", "", found, expected, agreement_bound(fast, at[0]))
    return CrossCheck(fast.engine.name, (row,))


def _simpler_clock(protocol: Protocol, clock: Clock) -> Clock:
    """Return the clock with its imperfections and lines in forms that ``mesolve`` can afford."""
    longest = max(float(shot.sequence.duration) for shot in protocol.shots)
    imperfections: list[Imperfection] = []
    for item in clock.imperfections:
        simpler = item._for_reference(longest, imperfections)
        if simpler is not None:
            imperfections.append(simpler)
    farthest_hz = _SPOT_TURNS / longest
    lines = [
        replace(line, offset_hz=float(np.clip(line.offset_hz, -farthest_hz, farthest_hz)))
        for line in clock.lines
    ]
    return simplified(clock, imperfections=imperfections, lines=lines)
