"""From a log's time stamps to the counter's rate, and to the place of each reading."""

import numpy as np

from ...support import model_warnings, text
from ...support.errors import InputError
from ...support.types import Array

# Even if most readings are lost, this share of the steps in time are single ones.
_SINGLE_QUANTILE = 0.1
# One lost reading doubles a step in time, so a gap begins halfway between one step and two.
_GAP_STEPS = 1.5
_REFINEMENTS = 3  # the mean of the single steps has settled by then

# A few readings may be stamped late, and crowd the next. More than this share shows no steady rate.
_MOST_CROWDED = 0.05
# Of times at random, three steps in ten miss a whole number by this much. Fewer must do so.
_OFF_STEP = 0.35
_MOST_OFF_STEP = 0.2
# A step that falls this short of a whole number may be one less, between badly stamped readings.
_SHORT_STEP = 0.25
_MOST_STEPS = 1e15  # which a float still counts exactly
# Losses by chance never leave this many gaps of one length in a row.
_GAPS_OF_ANOTHER_RATE = 32

# Rounded times skip a step at even intervals. Losses by chance do not, this often and this surely.
_FEWEST_SKIPS = 8
_EVEN_SHARE = 0.95


def places_of(times: Array) -> tuple[float, Array]:
    """Return the seconds between readings, and how many such steps each is from the first.

    ``times`` rise, and have the shape (readings,). They may jitter, and be rounded.
    """
    intervals = np.diff(times)
    step = float(np.quantile(intervals, _SINGLE_QUANTILE))
    if not step:
        raise _uneven()
    for _ in range(_REFINEMENTS):
        step = float(intervals[intervals < _GAP_STEPS * step].mean())
    lengths = intervals / step
    crowded = np.mean(lengths < 1 / 2)
    off_step = np.mean(np.abs(lengths - np.rint(lengths)) > _OFF_STEP)
    if crowded > _MOST_CROWDED or off_step > _MOST_OFF_STEP or lengths.sum() > _MOST_STEPS:
        raise _uneven()
    counts = _whole_steps(lengths)
    # Each longer gap is counted with the rate that all the shorter ones give.
    reach = 2
    while reach < counts.max():
        short = counts <= reach
        step = float(intervals[short].sum() / counts[short].sum())
        counts = np.where(short, counts, np.rint(intervals / step).astype(int))
        reach *= 4
    step = float(intervals.sum() / counts.sum())
    _warn_of_rounded_times(counts, step)
    _warn_of_another_rate(counts, step)
    return step, np.append(0, np.cumsum(counts))


def _whole_steps(lengths: Array) -> Array:
    """Round intervals to steps. A long one beside a short one is a late stamp, and no gap."""
    counts = np.maximum(np.rint(lengths), 1).astype(int)
    excess = np.pad(counts - lengths, 1)
    with_neighbour = excess[1:-1] + np.maximum(excess[:-2], excess[2:])
    return np.asarray(
        counts - ((counts > 1) & (excess[1:-1] > _SHORT_STEP) & (with_neighbour > 1 - _OFF_STEP))
    )


def _warn_of_rounded_times(counts: Array, step: float) -> None:
    """Warn if single readings are missing at even intervals, as coarse time stamps would feign."""
    skips = np.flatnonzero(counts == 2)
    if len(skips) < _FEWEST_SKIPS:
        return
    runs = np.diff(skips)
    usual = np.median(runs)
    even = max(np.mean((runs >= low) & (runs <= low + 1)) for low in (usual - 1, usual))
    if even > _EVEN_SHARE and len(skips) * (usual + 1) > len(counts) / 2:
        model_warnings.warn(
            f"The times skip one step of {text.si(step, 's', 4)} at even intervals, which is read "
            "as a missing reading. If they are only rounded, and none is missing, give the true "
            f"seconds between readings as sample_time=. It is near {step * counts.mean():.4g}."
        )


def _warn_of_another_rate(counts: Array, step: float) -> None:
    """Warn if part of a log has longer steps throughout, as after a change of the gate time."""
    starts = np.flatnonzero(np.diff(counts, prepend=0))
    repeats = np.diff(starts, append=len(counts))
    slower = starts[(counts[starts] > 1) & (repeats >= _GAPS_OF_ANOTHER_RATE)]
    if slower.size:
        model_warnings.warn(
            f"From reading {slower[0] + 1} on, the readings are {counts[slower[0]]} steps of "
            f"{text.si(step, 's', 4)} apart, and the steps between count as gaps. If the counter's "
            "gate time changed there, read the two parts of the log separately."
        )


def _uneven() -> InputError:
    return InputError(
        "the times repeat or are uneven, so they do not give the counter's rate. If the "
        "readings are evenly spaced, give the seconds between them as sample_time=."
    )
