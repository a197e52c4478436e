"""From the table of a counter's frequencies or phases to its log."""

import numpy as np

from ...model.quantities import duration
from ...support import model_warnings
from ...support.errors import InputError
from ...support.tables import Table
from ...support.types import Array
from .log_times import places_of
from .readings import Log, refuse_few
from .source import Source

# No laser moves by this fraction of its frequency, so the unit or a reading is wrong.
_WIDEST_SPAN = 0.1
# Rounding to this share of the step between readings adds about 1% to the Allan deviation.
_COARSE_ROUNDING = 0.3
# A phase that was wrapped into one turn may still pass its ends by this factor, once it is rounded.
_ONE_TURN = 1.01

_SAMPLE_TIME = duration("Sample time", "The time between a counter's readings.")


def read_log(source: Source) -> Log:
    """Return all of a log's readings. A row that is missing or marked as bad leaves a gap."""
    timed = "sample_time" not in source.given
    time_columns = [source.x] if timed else []
    all_lines = source.table.lines
    source.keep_rows([*time_columns, source.y])
    table = source.table
    scale = source.to_seconds(source.phase) if source.phase else source.to_fractional()
    values = table.offsets(source.y, scale)
    if not np.ptp(values):
        raise _constant(table, source.y, time_columns, "y")
    if timed:
        times = _times(source)
        refuse_few(len(times))
        order = np.argsort(times, kind="stable")
        step, places = places_of(times[order])
        step = _SAMPLE_TIME.single("the time between readings", step)
        values = values[order]
    else:  # a row that was left out keeps its place in time
        step = _SAMPLE_TIME.single("sample_time", source.given["sample_time"])
        places = np.searchsorted(all_lines, table.lines)
    per_step = 1 / step if source.phase else 1
    log = Log(step, places - places[0], values * per_step, is_phase=source.phase is not None)
    if source.phase and source.phase.is_angle:
        _refuse_wrapped(values * source.carrier_hz())
    _refuse_wrong_unit(log, source)
    _warn_of_rounding(log, source, float(scale) * per_step)
    if log.missing:
        gaps = np.count_nonzero(np.diff(places) > 1)
        source.notes.append(
            f"Used all {len(places)} readings. Another {log.missing} are missing, in {gaps} "
            f"{'gap' if gaps == 1 else 'gaps'}."
        )
    return log


def _times(source: Source) -> Array:
    """Return the seconds from the first row to each."""
    table = source.table
    if table.is_stamped(source.x):
        times = table.elapsed(source.x)
    else:
        size, _ = table.unit(source.x, source.given.get("x_unit"), "x_unit", "s")
        times = table.offsets(source.x, size)
    if not np.ptp(times):
        raise _constant(table, source.x, [source.y], "x")
    return times


def _constant(table: Table, k: int, taken: list[int], argument: str) -> InputError:
    """Return the complaint about a column of a log that never changes."""
    others = [j for j in range(len(table.names)) if j not in taken and table.varies(j)]
    if others:
        advice = f"Choose one that varies with {argument}=: {', '.join(map(table.label, others))}."
    elif argument == "x":
        advice = "Give the seconds between the readings as sample_time=."
    else:
        advice = "Log the measured frequency, with all its digits."
    return InputError(f"{table.label(k)} is {table.rows[0][k]} in every row. {advice}")


def _refuse_wrong_unit(log: Log, source: Source) -> None:
    """Refuse readings that no laser gives, such as times that were taken for a phase."""
    _, y, _ = log.frequencies()
    if np.ptp(y) > _WIDEST_SPAN:
        raise InputError(
            f"the readings span {np.ptp(y):.3g} of the carrier. Check the unit and carrier_hz, "
            "and look for a reading that is out of range."
        )
    if source.phase and not source.phase.is_angle and abs(y.mean()) > _WIDEST_SPAN:
        raise InputError(
            f"{source.table.label(source.y)} moves by {y.mean():.3g} s in each second, so it "
            "holds times, and no phase. Choose the readings with y=."
        )


def _refuse_wrapped(turns: Array) -> None:
    """Refuse a phase that stays within one turn, and yet leaps across half of it."""
    leaps = np.count_nonzero(np.abs(np.diff(turns)) > 1 / 2)
    if leaps and np.ptp(turns) < _ONE_TURN:
        raise InputError(
            f"the phase stays within one turn and leaps by over half a turn {leaps} times, so it "
            "seems to be wrapped. Unwrap it first, or log the frequency."
        )


def _warn_of_rounding(log: Log, source: Source, scale: float) -> None:
    """Warn if floats are too coarse for the noise. ``scale`` turns a reading into a log's value."""
    resolution = source.table.resolution(source.y) * scale
    if log.is_phase:  # a beat's phase runs up so far that even our own floats may round it
        resolution = max(resolution, float(np.spacing(np.abs(log.values).max())))
    if resolution > _COARSE_ROUNDING * np.diff(log.frequencies()[1]).std():
        model_warnings.warn(
            f"As floating-point numbers, the readings in {source.table.label(source.y)} are "
            f"rounded to {resolution / scale:.2g}, which adds to their noise. Subtract the "
            "nominal frequency before they are saved."
        )
