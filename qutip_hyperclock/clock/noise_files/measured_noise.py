"""Reading a laser's noise from a file, and the result, which keeps the measurement."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...support import files, model_warnings, text
from ...support.tables import Column, read_table
from ...support.types import Array, Number
from ..laser_noise import LaserNoise
from .allan_table import read_allan_table
from .counter_log import read_log, statistics_of
from .power_laws import LAWS, PowerLaws, fit_power_laws
from .source import Source
from .spectrum_table import read_spectrum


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
    """Read with the keywords of ``read_laser_noise``. ``laser_hz`` is the usual carrier."""
    given = {name: value for name, value in settings.items() if value is not None}
    with files.located(files.as_path(path), keywords=True):
        table = read_table(path, block=given.get("block", 0), decimal=given.get("decimal"))
        noise = _noise_in(Source(table, given, laser_hz))
    return replace(noise, _source={"file": files.as_path(path).resolve(), **given})


def _noise_in(source: Source) -> MeasuredNoise:
    """Return the noise, with notes on how it was read."""
    if source.kind == "spectrum":
        what = "a spectrum"
        rows = read_spectrum(source)
        noise = MeasuredNoise(spectrum=rows, densities=rows)
    elif source.kind == "allan":
        what = "Allan deviations"
        noise = _from_allan_table(source)
    else:
        what = "a counter's log"
        noise = _from_counter_log(source)
    table = source.table  # which has gained notes on the rows that were left out
    timed = "" if "sample_time" in source.given else f" against {table.label(source.x)}"
    note = f"Read {what} from {table.label(source.y)}{timed}. Its unit is {source.unit}."
    return replace(noise, kind=source.kind, notes=(*table.notes, note, *source.notes))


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
    step, y = read_log(source)
    rows, densities, drift = statistics_of(y, step)
    laws = fit_power_laws(*rows.T)
    noise = replace(_with_laws(rows, laws), densities=densities)
    if laws.poor:
        model_warnings.warn(
            f"{_goodness(rows[:, 0], laws.misses, laws.reduced_chi2)}. The noise is therefore "
            "given by its measured spectrum."
        )
        noise = replace(noise, spectrum=densities, white=0.0, flicker=0.0, random_walk=0.0)
    if not drift:
        return noise
    if source.laser_hz or "carrier_hz" in source.given:
        return replace(noise, drift_hz_per_s=drift * source.carrier_hz())
    model_warnings.warn(
        f"The log drifts by {drift:.3g} a second, which was removed, and is left out of the "
        "result. Give carrier_hz to keep it."
    )
    return noise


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
