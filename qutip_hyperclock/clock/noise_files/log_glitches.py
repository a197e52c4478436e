"""Jumps in a log that are too large to be the laser's noise."""

import numpy as np

from ...support import model_warnings, text
from ...support.types import Array
from .readings import Log

# Nine tenths of a Gaussian's steps lie within 1.6 standard deviations, so a glitch is past 13.
_USUAL_QUANTILE = 0.9
_GLITCH_OVER_USUAL = 8
# A random walk of the frequency leaves a gap with a phase that is off by about one Allan deviation
# times the gap. A jump is past this many.
_JUMP_OVER_NOISE = 10


def warn_of_glitches(log: Log) -> None:
    """Warn of steps between frequencies that are far past the usual one, drift apart.

    Across a gap in a log of frequency, the usual step grows as a random walk's does.
    """
    middles, y, _ = log.frequencies()
    steps, apart = np.diff(y), np.diff(middles)
    neighbours = apart == 1
    if not neighbours.any():
        return
    jumps = np.abs(steps - np.median(steps[neighbours]) * apart)
    usual = np.quantile(jumps[neighbours], _USUAL_QUANTILE)
    # The drift is known too poorly to be carried across a long gap.
    across = 0 if log.is_phase else np.minimum(jumps, np.abs(steps)) / np.sqrt(apart)
    jumps = np.where(neighbours, jumps, across)
    wild = np.flatnonzero(jumps > _GLITCH_OVER_USUAL * usual)
    if usual and wild.size:
        first = log.places[wild[0] + 1 + log.is_phase] + 1
        model_warnings.warn(
            f"The log jumps {wild.size} times by up to {jumps.max() / usual:.3g} times its usual "
            f"step, first at reading {first}. Those jumps count as noise of the laser. If "
            "they are cycle slips or glitches of the counter, cut them out of the file."
        )


def warn_of_lost_phase(log: Log, deviations: Array) -> None:
    """Warn if a phase does not carry on across a gap, as when a counter has started afresh.

    The mean frequency over a gap is compared with that over as long a time on either side. The
    yardstick is the Allan deviation at a time that is too short to span that gap.
    """
    if not (log.is_phase and log.missing):
        return
    level, _ = log.levelled(1)
    before = np.flatnonzero(np.diff(log.places) > 1)
    starts, ends = log.places[before], log.places[before + 1]
    lengths = ends - starts

    def frequency(first: Array, last: Array) -> Array:
        first, last = first.clip(0), last.clip(max=log.places[-1])
        x = np.interp([first, last], log.places, level.values)
        return np.asarray((x[1] - x[0]) / np.maximum(last - first, 1))

    within = frequency(starts, ends)
    sides = frequency(starts - lengths, starts), frequency(ends, ends + lengths)
    excess = np.abs(within - sides).min(axis=0)
    counts = np.rint(deviations[:, 0] / log.step)
    row = np.maximum(np.searchsorted(counts, lengths) - 1, 0)
    noise = deviations[row, 1] * np.sqrt(np.maximum(lengths / counts[row], 1))
    lost = starts[excess > _JUMP_OVER_NOISE * noise]
    if lost.size:
        model_warnings.warn(
            f"The phase jumps across {lost.size} of the gaps, first after "
            f"{text.si(lost[0] * log.step, 's')}. That counts as noise of the laser. If the "
            "counter lost its count there, give the log as frequencies, or cut it at that gap."
        )
