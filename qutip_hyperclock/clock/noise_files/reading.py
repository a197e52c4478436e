"""Reading a laser's noise from a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...support import checks, files, limits, model_warnings
from ...support.errors import InputError
from ...support.tables import Column, Table, read_table
from ...support.types import Array
from .counter_log import evenly_spaced, statistics_of
from .densities import DENSITIES, condensed
from .measured_noise import MeasuredNoise, goodness
from .power_laws import LAWS, fit_power_laws
from .source import Source


@model_warnings.once
def read_laser_noise(
    path: files.PathLike,
    *,
    kind: str | None = None,
    unit: str | None = None,
    carrier_hz: float | None = None,
    x: Column | None = None,
    y: Column | None = None,
    errors: Column | None = None,
    valid: Column | None = None,
    invalid: Column | None = None,
    x_unit: str | None = None,
    sample_time: float | None = None,
    block: int = 0,
    decimal: str | None = None,
) -> MeasuredNoise:
    r"""Read a laser's noise from a spectrum, an Allan table or a counter's log.

    A spectrum is kept as it is. An Allan table is fitted with white, flicker and random-walk
    noise. So is a counter's log, unless those laws fit it poorly; it is then kept as its
    spectrum. All the noise in the file is taken to be the laser's, and none the reference's.

    Parameters
    ----------
    path
        A text file, in any form that ``read_scan`` reads.
    kind
        ``"spectrum"``, ``"allan"`` or ``"counter"``. It may be left out where the unit or the
        names of the columns show it.
    unit
        The unit of the noise, unless the heading gives it; it is never guessed. For a one-sided
        spectrum it is ``"1/Hz"``, ``"Hz²/Hz"``, ``"Hz/√Hz"``, ``"rad²/Hz"`` or ``"dBc/Hz"``, and
        ``Hz^2/Hz`` and ``Hz/sqrt(Hz)`` do as well. Otherwise it is ``"fractional"``, or a unit of
        frequency such as ``"Hz"``.
    carrier_hz
        The frequency that noise in Hz or radians is a fraction of. For a beat note, it is the
        laser's frequency, and not that of the beat.
    x, y, errors
        Columns, by name or by position from 0: the Fourier frequency or the time, the noise or
        the counter's reading, and the errors of an Allan table. By default they are the first
        two after any that numbers the rows, or those named Tau and Sigma.
    valid, invalid
        The column that marks bad rows, as for ``read_scan``. They become gaps in a counter's log.
    x_unit
        The unit of ``x``, unless the heading gives it. A counter's log needs one; the others
        default to Hz and seconds.
    sample_time
        The seconds between a counter's readings, in place of a column of times. The counter must
        have no dead time.
    block, decimal
        As for ``read_scan``.

    Returns
    -------
    MeasuredNoise
        A ``LaserNoise`` that keeps its data. Printing it shows how well the power laws fit.

    Examples
    --------
    >>> _ = Path("adev.txt").write_text("tau adev\n1 1e-15\n4 5e-16\n16 2.5e-16\n")
    >>> noise = hc.measured.read_laser_noise("adev.txt", unit="fractional")
    >>> print(f"{noise.white:.2g}")
    2e-30
    """
    settings = {name: value for name, value in locals().items() if name != "path"}
    return read_noise(path, settings)


def read_noise(
    path: files.PathLike, settings: dict[str, Any], laser_hz: float | None = None
) -> MeasuredNoise:
    """Read with the keywords of ``read_laser_noise``. ``laser_hz`` is the usual carrier."""
    given = {name: value for name, value in settings.items() if value is not None}
    with files.located(files.as_path(path), keywords=True):
        table = read_table(path, block=given.get("block", 0), decimal=given.get("decimal"))
        noise = _noise_in(Source(table, given, laser_hz))
    return replace(noise, _source={"file": files.as_path(path).resolve(), **given})


def _noise_in(source: Source) -> MeasuredNoise:
    """Return the noise, with notes on how it was read."""
    what, read = {
        "spectrum": ("a spectrum", _spectrum),
        "allan": ("Allan deviations", _allan),
        "counter": ("a counter's log", _counter),
    }[source.kind]
    noise = read(source)
    table = source.table  # without the rows that lack a value
    timed = "" if "sample_time" in source.given else f" against {table.label(source.x)}"
    note = f"Read {what} from {table.label(source.y)}{timed}. Its unit is {source.unit}."
    return replace(noise, kind=source.kind, notes=(*table.notes, note, *source.notes))


def _spectrum(source: Source) -> MeasuredNoise:
    source.keep_rows([source.x, source.y])
    density = DENSITIES[source.unit]
    f = source.abscissa("Hz")
    source.refuse_unless(f >= 0, source.x, "a one-sided spectrum has no negative frequency")
    with np.errstate(over="ignore", invalid="ignore"):
        s = density.convert(f, source.table.floats(source.y))
    s = s if density.fractional else s / source.carrier_hz() ** 2
    sound = (f == 0) | ((s > 1e-300) & (s <= 1))
    source.refuse_unless(sound, source.y, f"no laser has that density in {source.unit}")
    if len(np.unique(f[f > 0])) < 2:
        raise InputError("a spectrum needs two or more frequencies above 0 Hz.")
    rows = condensed(f[f > 0], s[f > 0])
    if len(rows) < len(f):
        source.notes.append(f"Averaged or left out at 0 Hz: {len(f)} rows became {len(rows)}.")
    return MeasuredNoise(spectrum=rows, densities=rows)


def _allan(source: Source) -> MeasuredNoise:
    limits_at = [
        k for k in (source.named((f"{end} sigma",)) for end in ("min", "max")) if k is not None
    ]
    if "errors" in source.given:
        limits_at = [source.table.index("errors", source.given["errors"])]
    elif len(limits_at) < 2:
        limits_at = []
    source.keep_rows([source.x, source.y, *limits_at])
    scale = source.to_fractional()
    times, deviations = source.abscissa("s"), source.table.floats(source.y, scale)
    source.refuse_unless(times >= limits.SHORTEST_TIME, source.x, "an averaging time is positive")
    sound = (deviations > 1e-50) & (deviations < 1e-3)
    source.refuse_unless(sound, source.y, "no laser has that Allan deviation. Check its unit")
    errors = np.full(len(times), np.nan)
    if columns := [source.table.floats(k, scale) for k in limits_at]:
        errors = (columns[1] - columns[0]) / 2 if len(columns) == 2 else columns[0]
        # Stable32 writes zeros where it has not worked out the limits.
        absent = ~np.any(columns, axis=0)
        sound = absent | (errors > 1e-9 * deviations)
        source.refuse_unless(sound, limits_at[-1], "an error is positive")
        errors = np.where(absent, np.nan, errors)
        where = " and ".join(map(source.table.label, limits_at))
        if absent.all():
            source.notes.append(f"Took no errors, since there are only zeros in {where}.")
        else:
            source.notes.append(f"Took the errors from {where}.")
        if absent.any() and not absent.all():
            source.notes.append(
                f"They are 0 in {absent.sum()} of the rows, which get the largest relative error "
                "of the others."
            )
    if len(np.unique(times)) < len(LAWS):
        raise InputError("an Allan table needs three or more averaging times, one for each law.")
    noise, poor = _fitted(np.column_stack([times, deviations, errors])[np.argsort(times)])
    if poor:
        model_warnings.warn(
            f"{poor}. Cut the table to the times near your cycle's, or give a spectrum."
        )
    return noise


def _counter(source: Source) -> MeasuredNoise:
    timed, scale = "sample_time" not in source.given, source.to_fractional()
    whole = source.table
    source.keep_rows([source.x, source.y] if timed else [source.y])
    table = source.table
    y = table.offsets(source.y, scale, table.first(source.y, scale))
    if not np.ptp(y):
        raise _constant(table, source.y, [source.x] if timed else [], "y")
    if not timed:
        step = checks.seconds("sample_time", source.given["sample_time"])
        times = step * np.searchsorted(whole.lines, table.lines)
    elif table.is_stamped(source.x):
        times = table.elapsed(source.x)
    else:
        size, _ = table.unit(source.x, source.given.get("x_unit"), "x_unit", "s")
        times = table.offsets(source.x, size, table.first(source.x, size))
    if not np.ptp(times):
        raise _constant(table, source.x, [source.y], "x")
    step, y = evenly_spaced(times, y)
    if np.ptp(y) > 0.1:
        raise InputError(
            f"the readings span {np.ptp(y):.3g} of the carrier. Check the unit and carrier_hz, "
            "and look for a reading that is out of range."
        )
    found = statistics_of(y, checks.seconds("the time between readings", step))
    noise, poor = _fitted(found.deviations)
    noise = replace(noise, densities=found.densities)
    if poor:
        model_warnings.warn(f"{poor}. The noise is therefore given by its measured spectrum.")
        noise = replace(noise, spectrum=found.densities, **dict.fromkeys(LAWS, 0.0))  # type: ignore[arg-type]
    if found.drift and not (source.laser_hz or "carrier_hz" in source.given):
        model_warnings.warn(
            f"The log drifts by {found.drift:.3g} a second, which was removed, and is left out "
            "of the result. Give carrier_hz to keep it."
        )
        return noise
    if found.drift:
        return replace(noise, drift_hz_per_s=found.drift * source.carrier_hz())
    return noise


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


def _fitted(rows: Array) -> tuple[MeasuredNoise, str]:
    """Return the power laws that fit Allan deviations, and a complaint if they fit poorly."""
    times, deviations, errors = rows.T
    if np.isnan(errors).all():
        laws = fit_power_laws(times, deviations, None)
    else:
        largest = np.nanmax(errors / deviations) * deviations
        laws = fit_power_laws(times, deviations, np.where(np.isnan(errors), largest, errors))
    white, flicker, random_walk = laws.levels
    noise = MeasuredNoise(
        white=white,
        flicker=flicker,
        random_walk=random_walk,
        deviations=rows,
        misses=laws.misses,
        reduced_chi2=laws.reduced_chi2,
    )
    return noise, goodness(times, laws.misses, laws.reduced_chi2) if laws.poor else ""
