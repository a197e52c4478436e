"""Writing a new clock file from an old one and from new results, with its comments kept."""

import math
import os
import re
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..choice.recommendation_result import Choice
from ..clock.clock_file import MEASURED_AT, NOISE_SETTINGS, SECTIONS, VERSION, from_text, normalised
from ..clock.description import Clock
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..clock.noise_files.power_laws import LAWS
from ..clock.played import compensating_step_hz
from ..clock.timing import SAME_TIME
from ..model.decoherence import Decoherence
from ..model.protocol import Protocol, timing_of
from ..model.quantities import quantities_of
from ..support import checks, extras, files, model_warnings, text
from ..support.errors import InputError
from .clock_settings import put_choice, put_light_shifts
from .diagnosis import LIFETIME_SIGMAS
from .fitting import Fit
from .noise_coverage import warn_if_uncovered
from .sections import above_commented_sections, editable
from .unknowns import Unknown

# Digits to write beyond the first of an error, so that rounding adds nothing to a budget.
_GUARD_DIGITS = 4
# Nearly dependent values have a correlation matrix that coarser rounding would make impossible.
_CORRELATION_DIGITS = 12
# No level of a laser's noise, and no drift, is known to more digits.
_NOISE_DIGITS = 5


@model_warnings.once
def update_clock(
    old: files.PathLike,
    new: files.PathLike,
    *,
    fit: Fit | None = None,
    noise: MeasuredNoise | None = None,
    choice: Choice | None = None,
) -> list[str]:
    r"""Write a new clock file from an old one, with measured or recommended values in it.

    Comments and all other keys are kept. The old file is never touched, and neither is any other
    that exists. It needs the ``toml`` extra.

    Parameters
    ----------
    old, new
        The clock file to start from, and the one to create.
    fit
        Its values, their errors and their correlations replace those of the same names. The
        scans must have been taken at the clock's Rabi frequency.
    noise
        Its power laws replace those under ``[laser]``. For a spectrum, that names the file. Any
        resonances and white phase noise stay, and so does the drift unless the data show one.
        It warns if the data miss the frequencies of the Dick effect of Ramsey's method.
    choice
        A row of ``recommend`` for the old file's clock. Its timing, light shifts and servo are
        written, so that ``budget`` on the new file reproduces it.

    Returns
    -------
    list of str
        A sentence on each thing that was written, or was left out.

    Examples
    --------
    >>> clock = "version = 3\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = 0.01\ndark_time = 1"
    >>> _ = Path("old.toml").write_text(clock)
    >>> _ = Path("psd.txt").write_text("f(Hz) S(1/Hz)\n0.1 1e-31\n1000 1e-33\n")
    >>> noise = hc.measured.read_laser_noise("psd.txt")
    >>> hc.measured.update_clock("old.toml", "new.toml", noise=noise)
    ['Replaced the noise under [laser].']
    """
    tomlkit = extras.require("tomlkit", "New clock files")
    source, target = files.as_path(old), files.as_path(new)
    measured = fit is not None or noise is not None
    if not measured and choice is None:
        raise InputError("There is nothing to write. Give fit=, noise= or choice=.")
    if measured and choice is not None:
        raise InputError("choice was made before these measurements. Write them, and choose anew.")
    old_folder, new_folder = source.resolve().parent, target.resolve().parent
    with files.located(source), model_warnings.held():
        original = files.read_text(source)
        clock = from_text(original, old_folder)
    # What is added after a last line with no end would join it.
    original = normalised(original).rstrip() + "\n"
    document = tomlkit.parse(original)
    report: list[str] = []
    if choice is not None:
        report += put_choice(document, clock, checks.instance("choice", choice, Choice))
    if fit is not None:
        put_light_shifts(document, clock, clock)
        report += _put_fit(document, clock, checks.instance("fit", fit, Fit))
    if noise is not None:
        _put_noise(document, clock, checks.instance("noise", noise, MeasuredNoise), new_folder)
        warn_if_uncovered(noise, clock)
        report.append("Replaced the noise under [laser].")
        report += [
            f"Kept the laser's {key}. Remove that if the measured noise includes it."
            for key in ("resonances", "white_phase")
            if getattr(clock.laser, key)
        ]
        # These belonged to the old levels. Deleting them would take their comments along.
        stale = [f"laser.{law}" for law in LAWS if clock.uncertainties.get(f"laser.{law}")]
        _put_uncertainties(document, dict.fromkeys(stale, 0.0))
        report += [
            f"Set the uncertainty of {name} to 0. Give that of the new level." for name in stale
        ]
    elif old_folder != new_folder:
        _repoint_noise_file(document, old_folder, new_folder)
    document["version"] = VERSION
    written = above_commented_sections(tomlkit.dumps(document), original)
    new_folder.mkdir(parents=True, exist_ok=True)
    with files.located(f"{target} was not written, since it would not load"), model_warnings.held():
        from_text(written, new_folder)
    files.create_text(target, written)
    return report


def _put_fit(document: Any, clock: Clock, fit: Fit) -> list[str]:
    """Write a fit's values, errors and correlations, and return a sentence on each value."""
    _check_intensity(clock, fit)
    if fit.rivals:
        model_warnings.warn(
            "Another fringe fits about as well as the one that goes into the clock file."
        )
    report = []
    columns: dict[str, int] = {}  # of the fit's correlation matrix, by the name in the file
    sigmas: dict[str, float] = {}
    for j, unknown in enumerate(fit._problem.unknowns):
        name, label = unknown.name, unknown.label
        value, error = fit.values[label], fit.errors[label]
        if name == "rabi_hz":  # α is the Rabi frequency over the intended one, 1/(4τ)
            name = "area_scale"
            value, error = value * 4 * clock.tau, error * 4 * clock.tau
        if not _describes_clock(name, unknown, clock, fit):
            report.append(f"Left out {label}, which describes the scan and not the clock.")
            continue
        if fault := _why_not_written(unknown, value, error):
            model_warnings.warn(f"{label} {fault}, so the clock file keeps what it had.")
            continue
        places = _GUARD_DIGITS - math.floor(math.log10(error))
        _table_of(document, name)[name.rpartition(".")[2]] = round(value, places)
        if name == "tau":  # the light shifts are those of these very pulses, however long they are
            editable(document, "probe")[MEASURED_AT] = round(value, places)
        columns[name] = j
        sigmas[name] = float(f"{error:.{_GUARD_DIGITS}g}")
        report.append(f"Set {name} and its uncertainty.")
        if name == "light_shift_hz" and clock.sequencer and compensating_step_hz(clock):
            model_warnings.warn(
                "The exported step is full_light_shift_hz less light_shift_hz, so this fit moves "
                "it. Set full_light_shift_hz to the step that was played plus the fitted shift."
            )
        bound = _bound_on(name)
        if bound and getattr(clock, bound):
            report.append(
                f"Kept {bound}, which a budget counts as well. Lower it if the fit replaces it."
            )
    _put_uncertainties(document, sigmas)
    pairs = {(a, b): fit.correlation[columns[a], columns[b]] for a, b in combinations(columns, 2)}
    _put_correlations(document, set(columns), pairs)
    return report


def _check_intensity(clock: Clock, fit: Fit) -> None:
    """Refuse a fit of scans that were not taken at the clock's Rabi frequency, 1/(4τ)."""
    for curve in fit._problem.curves:
        if not math.isclose(curve.rabi_hz * 4 * clock.tau, 1, rel_tol=SAME_TIME):
            raise InputError(
                f"fit is of a sequence with tau = {text.si(0.25 / curve.rabi_hz, 's')}, but the "
                f"clock has {text.si(clock.tau, 's')}. Its areas and light shifts are those of "
                "another intensity. Fit a scan at the clock's own, or change the clock's tau."
            )


def _describes_clock(name: str, unknown: Unknown, clock: Clock, fit: Fit) -> bool:
    """Return whether a clock file has a place for a number. A dark time must be the clock's own."""
    if name == "dark_time":
        subjects = [fit._problem.curves[k].model.protocol for k in unknown.scans]
        return all(
            isinstance(subject, Protocol)
            and math.isclose(timing_of(subject)[1], clock.dark_time, rel_tol=SAME_TIME)
            for subject in subjects
        )
    of_imperfection_or_line = "." in name
    return of_imperfection_or_line or _section_of(name) is not None


def _why_not_written(unknown: Unknown, value: float, error: float) -> str | None:
    """Return what keeps a value out of the file, or None if nothing does."""
    if unknown.label != unknown.name:
        return "differs between the scans"
    if not math.isfinite(error) or (unknown.is_lifetime and error > value / LIFETIME_SIGMAS):
        return "is not determined"
    return None


def _section_of(name: str) -> str | None:
    """Return the section that holds a number of the timing, the probe or the decoherence."""
    if name in quantities_of(Decoherence):
        return "decoherence"
    return next((section for section in ("timing", "probe") if name in SECTIONS[section]), None)


def _bound_on(name: str) -> str | None:
    """Return the clock's key that is declared as the bound on a number, if there is one."""
    bounds = (item.name for item in fields(Clock) if item.metadata.get("bound_on") == name)
    return next(bounds, None)


def _table_of(document: Any, name: str) -> Any:
    """Return the table that holds a named number, such as ``t2`` or ``line_2.strength``."""
    if section := _section_of(name):
        return editable(document, section)
    owner = name.partition(".")[0]
    kind = re.sub(r"_[0-9]+$", "", owner)
    found = None
    if kind == "line":
        if "lines" in document:
            found = editable(document, "lines")
    elif "imperfections" in document:
        found = editable(document, "imperfections").get(kind)
    tables = _listed(found)
    # As in a model, only several of one kind are numbered.
    if len(tables) == 1:
        by_owner = {kind: tables[0]}
    else:
        by_owner = {f"{kind}_{k}": table for k, table in enumerate(tables, 1)}
    if owner not in by_owner:
        raise InputError(
            f"fit has {name}, but the clock file has {len(tables)} tables for {kind}. "
            "Add it there, and fit with the clock's conditions."
        )
    return by_owner[owner]


def _listed(found: Any) -> list[Any]:
    """Return the tables of a section that may be absent, single or repeated."""
    if found is None:
        return []
    return found if isinstance(found, list) else [found]


def _put_uncertainties(document: Any, sigmas: dict[str, float]) -> None:
    """Write standard uncertainties by name, over any that the file had."""
    for name, sigma in sigmas.items():
        table = editable(document, "uncertainties")
        owner, _, key = name.partition(".")
        if key and owner in table and name not in table:  # TOML reads a dotted name as a table
            table[owner][key] = sigma
        else:
            table[name] = sigma


def _put_correlations(document: Any, fitted: set[str], pairs: dict[tuple[str, str], float]) -> None:
    """Replace the correlations of the fitted names, which belonged to their old errors."""
    tomlkit = extras.require("tomlkit", "New clock files")
    tables = editable(document, "correlations") if "correlations" in document else None
    if not isinstance(tables, list):  # a single [correlations] has no room for a second pair
        single = _listed(tables)
        tables = tomlkit.aot()
        tables += single
        document.pop("correlations", None)
    waiting = {pair: round(float(value), _CORRELATION_DIGITS) for pair, value in pairs.items()}
    for table in tables:
        first, second = table["between"]
        if (first, second) in waiting:
            table["coefficient"] = waiting.pop((first, second))
        elif (second, first) in waiting:
            table["coefficient"] = waiting.pop((second, first))
        elif first in fitted or second in fitted:
            table["coefficient"] = 0.0  # deleting the table would take its comments along
    for pair, coefficient in waiting.items():
        tables.append({"between": list(pair), "coefficient": coefficient})
    if tables and "correlations" not in document:
        document["correlations"] = tables


def _put_noise(document: Any, clock: Clock, noise: MeasuredNoise, folder: Path) -> None:
    """Replace the noise under [laser], and keep the comment of each key that goes."""
    tomlkit = extras.require("tomlkit", "New clock files")
    table = editable(document, "laser")
    if noise.spectrum is None:
        values: dict[str, Any] = {name: _rounded(getattr(noise, name)) for name in LAWS}
    else:
        values = {key: _plain(setting) for key, setting in noise._source.items()}
        if values.get("block") == 0:  # the default
            del values["block"]
        values["file"] = _relative(values["file"], folder)
    drift = float(noise.drift_hz_per_s)
    if noise._laser_hz:
        drift *= clock.frequency_hz / noise._laser_hz
    if not drift and "drift_hz_per_s" not in table:  # the old one may be that of a log, which goes
        drift = clock.laser.drift_hz_per_s
    if drift:
        values["drift_hz_per_s"] = _rounded(drift)
    for key in (*LAWS, "spectrum", "file", *NOISE_SETTINGS):
        if key in table and key not in values:
            remark = getattr(getattr(table[key], "trivia", None), "comment", "").lstrip("# ")
            del table[key]
            if remark and hasattr(table, "add"):
                table.add(tomlkit.comment(f"{key}: {remark}"))
    table.update(values)


def _rounded(measured: float) -> float:
    return float(f"{measured:.{_NOISE_DIGITS}g}")


def _plain(setting: Any) -> Any:
    """Return a NumPy number, a ``Decimal`` or a ``Fraction`` as a number that TOML has."""
    if isinstance(setting, np.generic | np.ndarray):
        return setting.item()
    return float(setting) if isinstance(setting, Decimal | Fraction) else setting


def _repoint_noise_file(document: Any, old_folder: Path, new_folder: Path) -> None:
    """Keep a relative path under [laser] pointing at its file, from the new clock's folder."""
    laser = document.get("laser", {})
    if "file" in laser:
        path = files.as_path(laser["file"].replace("\\", "/"))
        if not path.is_absolute():
            laser["file"] = _relative(old_folder / path, new_folder)


def _relative(path: Path, folder: Path) -> str:
    """Return a path as seen from a folder, with the slashes that every system reads."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
