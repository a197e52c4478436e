"""Reading a laser's noise from a file, and the result, which keeps the measurement."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...support import files, model_warnings, text
from ...support.errors import InputError
from ...support.tables import Block, Column, read_table
from ...support.types import Array, Number
from ..laser_noise import LaserNoise
from .allan_table import read_allan_table
from .counter_log import read_log
from .log_deviations import Deviations, deviations_of
from .log_glitches import warn_of_glitches, warn_of_lost_phase
from .log_spectrum import spectrum_of
from .power_laws import LAWS, PowerLaws, fit_power_laws
from .readings import Log
from .source import Source
from .spectrum_table import read_spectrum

_COLUMNS = ("x", "y", "errors", "valid", "invalid")
_MOST_PRINTED = 25  # averaging times, which is more than a log has


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasuredNoise(text.Readable, LaserNoise):
    """A ``LaserNoise`` that keeps its data. ``read_laser_noise`` makes one.

    Attributes
    ----------
    kind
        ``"spectrum"``, ``"allan"`` or ``"counter"``.
    densities
        Rows of a frequency in Hz and the density of the fractional frequency in 1/Hz. An Allan
        table has none.
    deviations
        Rows of an averaging time in seconds, the fractional Allan deviation and its error, which
        is NaN where the file gives none. A spectrum has none.
    misses
        At each of those times, the fraction by which the fitted power laws miss the deviation.
    reduced_chi2
        χ² of that fit for each degree of freedom; NaN where there are no errors.
    notes
        What was taken from the file, and what was skipped.
    """

    kind: str = field(default="spectrum", compare=False)
    densities: Array | None = field(default=None, compare=False)
    deviations: Array | None = field(default=None, compare=False)
    misses: Array | None = field(default=None, compare=False)
    reduced_chi2: float = field(default=math.nan, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    _source: Mapping[str, Any] = field(default_factory=dict, compare=False)
    # The laser's frequency at which the drift holds. At another, it is in proportion.
    _laser_hz: float | None = field(default=None, compare=False)

    def record(self) -> dict[str, Any]:
        """Return the result as plain data, for JSON."""
        levels = {name: getattr(self, name) for name in LAWS}
        return {
            "kind": self.kind,
            **levels,
            "drift_hz_per_s": self.drift_hz_per_s,
            "spectrum": self.spectrum,
            "deviations": None if self.deviations is None else self.deviations.tolist(),
            "misses": None if self.misses is None else self.misses.tolist(),
            "reduced_chi2": self.reduced_chi2,
            "notes": self.notes,
        }

    def __str__(self) -> str:
        lines = list(self.notes)
        if self.deviations is not None:
            lines.append(_allan_table(self.deviations))
        if self.spectrum is None:
            lines.append(text.table([[name, f"{getattr(self, name):.4g}"] for name in LAWS]))
        elif not callable(self.spectrum):
            lowest = text.si(self.spectrum[0][0], "Hz", 4)
            highest = text.si(self.spectrum[-1][0], "Hz", 4)
            lines.append(f"A spectrum of {len(self.spectrum)} rows, from {lowest} to {highest}.")
        if self.drift_hz_per_s:
            lines.append(f"A drift of {text.si(float(self.drift_hz_per_s), 'Hz/s', 3)}.")
        if self.misses is not None and self.deviations is not None:
            lines.append(_goodness(self.deviations[:, 0], self.misses, self.reduced_chi2) + ".")
        return "\n".join(lines)


@model_warnings.once
def read_laser_noise(
    path: files.PathLike,
    *,
    kind: str | None = None,
    unit: str | None = None,
    carrier_hz: Number | None = None,
    x: Column | None = None,
    y: Column | None = None,
    errors: Column | None = None,
    valid: Column | None = None,
    invalid: Column | None = None,
    x_unit: str | None = None,
    sample_time: Number | None = None,
    block: Block = 0,
    decimal: str | None = None,
) -> MeasuredNoise:
    r"""Read a laser's noise from a spectrum, an Allan table or a counter's log.

    A spectrum is kept as it is. An Allan table is fitted with white, flicker and random-walk
    noise. So is a counter's log, unless those laws fit it poorly; it is then kept as its
    spectrum. A log may have gaps, and all its readings are used. All the noise in the file is taken
    to be the laser's, and none the reference's.

    Parameters
    ----------
    path
        A file in any form that ``read_scan`` reads.
    kind
        ``"spectrum"``, ``"allan"`` or ``"counter"``. It may be left out where the unit or the
        names of the columns show it.
    unit
        The unit of the noise, unless the heading gives it; it is never guessed. For a one-sided
        spectrum it is ``"1/Hz"``, ``"Hz²/Hz"``, ``"Hz/√Hz"``, ``"rad²/Hz"`` or ``"dBc/Hz"``, and
        ``Hz^2/Hz`` and ``Hz/sqrt(Hz)`` do as well. Otherwise it is ``"fractional"``, or a unit of
        frequency such as ``"Hz"``. A counter's log may also hold a phase, in a unit of time such as
        ``"s"`` or ``"ns"``, in ``"cycles"``, or in ``"rad"``.
    carrier_hz
        The frequency that noise in Hz, cycles or radians is a fraction of. For a beat note, it is
        the laser's frequency, and not that of the beat. A log's drift is in Hz/s at this frequency,
        and a clock file scales it to the clock's.
    x, y, errors
        Columns, by name or by position from 0: the Fourier frequency or the time, the noise or
        the counter's reading, and the errors of an Allan table. By default they are the first
        two after any that numbers the rows, or those named Tau and Sigma. An array goes by its
        path, as for ``read_scan``.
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
    settings = {
        "kind": kind,
        "unit": unit,
        "carrier_hz": carrier_hz,
        "x": x,
        "y": y,
        "errors": errors,
        "valid": valid,
        "invalid": invalid,
        "x_unit": x_unit,
        "sample_time": sample_time,
        "block": block,
        "decimal": decimal,
    }
    return read_noise(path, settings)


def read_noise(
    path: files.PathLike, settings: dict[str, Any], laser_hz: float | None = None
) -> MeasuredNoise:
    """Read with the keywords of ``read_laser_noise``.

    ``laser_hz`` is a clock's frequency. It is the default carrier, and any drift is scaled to it.
    """
    given = {name: value for name, value in settings.items() if value is not None}
    with files.located(files.as_path(path), keywords=True):
        noise = _noise_in(_source(path, given, laser_hz))
    return replace(noise, _source={"file": files.as_path(path).resolve(), **given})


def read_deviations(
    path: files.PathLike, settings: dict[str, Any], laser_hz: float
) -> tuple[Array, tuple[str, ...]]:
    """Return a file's rows as ``MeasuredNoise.deviations`` has them, and the notes on reading it.

    It is a counter's log, unless it shows itself to be an Allan table. No drift is removed.
    """
    given = {name: value for name, value in settings.items() if value is not None}
    with files.located(files.as_path(path), keywords=True):
        source = _source(path, given, laser_hz, usual_kind="counter")
        if source.kind == "spectrum":
            raise InputError("it holds a spectrum, but a log or its Allan deviation is needed.")
        if source.kind == "allan":
            return read_allan_table(source), _notes(source)
        log = read_log(source)
        rows = _checked_deviations(log).rows
        source.notes += _left_out(log, rows)
        return rows, _notes(source)


def _checked_deviations(log: Log) -> Deviations:
    """Return a log's Allan deviations, with a warning of any jumps that are no noise."""
    deviations = deviations_of(log)
    warn_of_glitches(log)
    warn_of_lost_phase(log, deviations.rows)
    return deviations


def _source(
    path: files.PathLike, given: dict[str, Any], laser_hz: float | None, usual_kind: str = ""
) -> Source:
    columns = {role: given.get(role) for role in _COLUMNS}
    block, decimal = given.get("block", 0), given.get("decimal")
    table = read_table(path, block=block, decimal=decimal, columns=columns)
    return Source(table, given, laser_hz, usual_kind)


def _noise_in(source: Source) -> MeasuredNoise:
    """Return the noise, with notes on how it was read."""
    if source.kind == "spectrum":
        rows = read_spectrum(source)
        noise = MeasuredNoise(spectrum=rows, densities=rows)
    elif source.kind == "allan":
        noise = _from_allan_table(source)
    else:
        noise = _from_counter_log(source)
    return replace(noise, kind=source.kind, notes=_notes(source))


def _notes(source: Source) -> tuple[str, ...]:
    """Say what was read, and what was left out."""
    what = {"spectrum": "a spectrum", "allan": "Allan deviations", "counter": "a counter's log"}
    phase = " of phase" if source.phase else ""
    table = source.table
    timed = "" if "sample_time" in source.given else f" against {table.label(source.x)}"
    note = (
        f"Read {what[source.kind]}{phase} from {table.label(source.y)}{timed}. Its unit is "
        f"{source.unit}."
    )
    return (*table.notes, note, *source.notes)


def _from_allan_table(source: Source) -> MeasuredNoise:
    """Return the power laws that fit a table, with a warning if they fit it poorly."""
    rows = read_allan_table(source)
    laws = fit_power_laws(*rows.T)
    if laws.poor:
        model_warnings.warn(
            f"{_goodness(rows[:, 0], laws.misses, laws.reduced_chi2)}. Cut the table to the times "
            "near your cycle's, or give a spectrum."
        )
    return _with_laws(rows, laws)


def _from_counter_log(source: Source) -> MeasuredNoise:
    """Return the power laws that fit a log, or else its spectrum, and its drift."""
    log, drift = read_log(source).without_drift()
    deviations = _checked_deviations(log)
    rows = deviations.rows
    if len(rows) < len(LAWS):
        raise InputError(
            f"the gaps leave the Allan deviation known at only {len(rows)} of the averaging times, "
            f"but the power laws need {len(LAWS)}. Give a longer log, or one of phase."
        )
    source.notes += _left_out(log, rows)
    laws = fit_power_laws(*rows.T)
    densities, hidden_hz = spectrum_of(log, deviations)
    noise = replace(_with_laws(rows, laws), densities=densities if len(densities) else None)
    poorly = _goodness(rows[:, 0], laws.misses, laws.reduced_chi2)
    if laws.poor and not len(densities):
        model_warnings.warn(f"{poorly}. They are kept, since the gaps hide the log's spectrum.")
    elif laws.poor:
        model_warnings.warn(f"{poorly}. The noise is therefore given by its measured spectrum.")
        noise = replace(noise, spectrum=densities, white=0.0, flicker=0.0, random_walk=0.0)
        if hidden_hz.size:
            model_warnings.warn(
                f"At {hidden_hz.size} of the spectrum's {len(densities)} frequencies, the noise is "
                "below what leaks through the gaps from the others. The leak's size stands in for "
                "it there, which may be too much."
            )
    if not drift:
        return noise
    if source.laser_hz or "carrier_hz" in source.given:
        laser_hz = source.laser_hz or source.carrier_hz()
        return replace(noise, drift_hz_per_s=drift * laser_hz, _laser_hz=laser_hz)
    model_warnings.warn(
        f"The log drifts by {drift:.3g} a second, which was removed, and is left out of the "
        "result. Give carrier_hz to keep it."
    )
    return noise


def _left_out(log: Log, deviations: Array) -> list[str]:
    """Return a note on any of the usual averaging times that have no Allan deviation."""
    counts = log.grid.counts[log.grid.counts <= log.grid.usual_count]
    lost = np.setdiff1d(counts, np.rint(deviations[:, 0] / log.step))
    if not lost.size:
        return []
    times = ", ".join(f"{m * log.step:.6g} s" for m in lost)
    return [f"The gaps leave the Allan deviation undetermined at {times}."]


def _allan_table(deviations: Array) -> str:
    """Return the Allan deviations as a table. A long one is thinned to a row for each octave."""
    if len(deviations) > _MOST_PRINTED:
        octaves = np.floor(np.log2(deviations[:, 0] / deviations[0, 0]))
        deviations = deviations[np.unique(octaves, return_index=True)[1]]
    rows = [
        [f"{time:.6g} s", f"{deviation:.4e}", "" if math.isnan(error) else f"{error:.1e}"]
        for time, deviation, error in deviations
    ]
    has_errors = any(row[2] for row in rows)
    return text.table([["averaging time", "Allan deviation", "error" if has_errors else ""], *rows])


def _with_laws(deviations: Array, laws: PowerLaws) -> MeasuredNoise:
    white, flicker, random_walk = laws.levels
    return MeasuredNoise(
        white=white,
        flicker=flicker,
        random_walk=random_walk,
        deviations=deviations,
        misses=laws.misses,
        reduced_chi2=laws.reduced_chi2,
    )


def _goodness(times: Array, misses: Array, reduced_chi2: float) -> str:
    """Say how well the power laws fit."""
    worst = np.abs(misses).argmax()
    said = (
        f"The power laws miss the Allan deviation by {np.sqrt(np.mean(misses**2)):.1%} rms, and "
        f"by {misses[worst]:+.0%} at {text.si(times[worst], 's', 3)}"
    )
    if math.isnan(reduced_chi2):
        return said
    return f"{said}, with a reduced χ² of {reduced_chi2:.3g}"
