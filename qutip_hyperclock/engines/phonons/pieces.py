"""Cutting a heated atom's pulses into pieces, on which neither the drive nor the jumps do much.

One basis of ``meixner`` serves a whole **burst** of light, unless the jumps stir it too much. Under
a loose tolerance, pulses that touch make one burst. That would cost a tight one more polynomials
than it saves, so there each pulse is a burst of its own.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ...model.points import Points
from ...model.scans import fingerprint
from ...model.schedule import PhononNumber, Schedule, Step
from ...model.slicing import interval_angles, subdivide
from ...support.types import Array, Values
from .meixner import Basis, basis_of, even_stirring

RADIANS = 6.5
"""The most that the state turns by on a piece. More would save few terms, and lose digits."""

# The most of a step's tolerance that the series on one piece may use. A root search needs signals
# that are smooth to far below a tight tolerance.
_TIGHT_TOLERANCE = 1e-7
_TIGHT_SHARE = 1e-3
_LOOSE_SHARE = 0.3
_ROUNDING = 1e-16


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of a pulse, between two times since it began. Each has the axis (point,)."""

    begin: Array
    end: Array
    varies: bool
    """Whether the drive may change within it."""
    bases: list[Basis]
    """One for each phonon number."""
    tolerance: float
    """The error that its series may leave."""
    opens: bool = True
    """Whether it is the first of the pieces that share these bases."""
    closes: bool = True
    """Whether it is the last of them."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A step that lasts, with what a heated atom needs to cross it.

    Attributes
    ----------
    turn, stepped
        A pulse's phase exceeds that of the pulse before by ``turn``, and by ``stepped`` times a
        servo's phase step.
    last
        The time at which the bases before it ended.
    bases, opens, closes
        As for a ``Piece``, if one set of bases serves its whole burst, and otherwise None.
    key
        Equal for stages that are, apart from their turns.
    """

    step: Step
    key: Hashable
    turn: Values = 0.0
    stepped: Values = 0.0
    last: Values = 0.0
    bases: list[Basis] | None = None
    opens: bool = True
    closes: bool = True


def bursts(schedule: Schedule, tolerance: float) -> list[list[Step]]:
    """Return the steps that last, in groups that are a burst of light or a dark time."""
    lasting = [step for step in schedule.steps if step.lasts]
    if tolerance < _TIGHT_TOLERANCE:
        return [[step] for step in lasting]
    return [list(group) for _, group in groupby(lasting, key=lambda step: step.lit)]


def stages_of(schedule: Schedule, orders: Sequence[int], tolerance: float) -> list[Stage]:
    """Return the stages of a schedule, whose phonon numbers have so many polynomials."""
    key = "stages", tolerance, *orders
    if key not in schedule.memo:  # a search asks at every step, which this makes a fifth quicker
        schedule.memo[key] = list(_stages(schedule, orders, tolerance))
    stages: list[Stage] = schedule.memo[key]
    return stages


def _stages(schedule: Schedule, orders: Sequence[int], tolerance: float) -> Iterator[Stage]:
    modes = list(zip(schedule.phonons, orders, strict=True))
    last: Values = 0.0
    phase: Values = 0.0
    after_dark: Values = 0.0
    for steps in bursts(schedule, tolerance):
        if not steps[0].lit:
            yield from (Stage(step, step.key) for step in steps)
            continue
        begin, end = steps[0].start, steps[-1].start + steps[-1].duration
        bases = None
        if not _cuts(modes, begin, np.zeros(1), np.atleast_1d(end - begin)):
            bases = [basis_of(phonon, order, last, begin, end) for phonon, order in modes]
        burst = fingerprint((last, begin, end))
        for step in steps:
            place = step is steps[0], step is steps[-1]
            # On the bases of a whole burst, it does not matter when a step begins.
            key = step.key, place, burst, None if bases else fingerprint((last, step.start))
            turn, stepped = step.phase - phase, 1.0 * step.after_dark - after_dark
            yield Stage(step, key, turn, stepped, last, bases, *place)
            phase, after_dark = step.phase, step.after_dark
            last = step.start + step.duration


def pieces_of(
    stage: Stage,
    schedule: Schedule,
    orders: Sequence[int],
    points: Points,
    speed: float,
    tolerance: float,
) -> list[Piece]:
    """Cut a pulse, for an atom that turns ``speed`` times as fast as a spin 1/2.

    ``tolerance`` is that of the whole schedule.
    """
    step = stage.step
    counts = np.maximum(np.ceil(interval_angles(step, points) * speed / RADIANS), 1).astype(int)
    edges = subdivide(step.edges, counts)
    intervals = list(zip(pairwise(edges), np.repeat(step.varying, counts), strict=True))
    modes = list(zip(schedule.phonons, orders, strict=True))
    further = 0 if stage.bases else len(_cuts(modes, step.start, edges[0], edges[-1]))
    # The errors of the pieces add up, so in a long pulse each gets less.
    share = _TIGHT_SHARE if tolerance < _TIGHT_TOLERANCE else _LOOSE_SHARE
    share = min(share, 1 / (len(intervals) + further))
    tolerance = max(share * tolerance / len(schedule.steps), _ROUNDING)

    pieces = []
    last = stage.last
    for k, ((left, right), varies) in enumerate(intervals):
        if stage.bases:
            opens, closes = stage.opens and k == 0, stage.closes and k == len(intervals) - 1
            pieces.append(Piece(left, right, varies, stage.bases, tolerance, opens, closes))
            continue
        cuts = np.broadcast_arrays(left, right, *_cuts(modes, step.start, left, right))
        for begin, end in pairwise(np.sort(cuts, axis=0)):
            span = last, step.start + begin, step.start + end
            bases = [basis_of(phonon, order, *span) for phonon, order in modes]
            pieces.append(Piece(begin, end, varies, bases, tolerance))
            last = step.start + end
    return pieces


def _cuts(
    modes: Sequence[tuple[PhononNumber, int]], start: Values, left: Array, right: Array
) -> list[Array]:
    """Return the times since ``start``, between two edges, at which a mode needs a new basis."""
    return [cut for mode in modes for cut in even_stirring(*mode, start, left, right)]
