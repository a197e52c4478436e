"""Writing a new clock file from an old one and from measurements, with its comments kept."""

import math
import os
import re
from itertools import combinations
from pathlib import Path
from typing import Any

from ..clock.clock_file import NOISE_SETTINGS, SECTIONS, VERSION, from_text, normalised
from ..clock.description import Clock
from ..clock.noise_files.measured_noise import MeasuredNoise
from ..clock.noise_files.power_laws import LAWS
from ..model.protocol import Protocol, timing_of
from ..support import checks, extras, files, model_warnings, text
from ..support.errors import InputError
from .curves import OWN
from .result import Fit
from .sections import editable

_BOUNDS = {"light_shift_hz": "light_shift_uncertainty_hz", "area_scale": "area_scale_uncertainty"}
_HOMES = {key: section for section in ("timing", "probe") for key in SECTIONS[section]}
_HOMES |= dict.fromkeys(("t1", "t2", "excited_fraction"), "decoherence")


@model_warnings.once
def update_clock(
    old: files.PathLike,
    new: files.PathLike,
    *,
    fit: Fit | None = None,
    noise: MeasuredNoise | None = None,
) -> list[str]:
    r"""Write a new clock file from an old one, with measured values in it.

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
        Its power laws replace the ``[laser]`` section. For a spectrum, that names the file.

    Returns
    -------
    list of str
        A sentence on each thing that was written, or was left out.

    Examples
    --------
    >>> clock = "version = 3\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = 0.01\ndark_time = 1"
    >>> _ = Path("old.toml").write_text(clock)
    >>> _ = Path("adev.txt").write_text("tau adev\n1 1e-15\n4 5e-16\n16 2.5e-16\n")
    >>> noise = hc.measured.read_laser_noise("adev.txt", unit="fractional")
    >>> hc.measured.update_clock("old.toml", "new.toml", noise=noise)
    ['Replaced the noise under [laser].']
    """
    tomlkit = extras.require("tomlkit", "New clock files")
    source, target = files.as_path(old), files.as_path(new)
    if fit is None and noise is None:
        raise InputError("fit=None and noise=None leave nothing to write.")
    folders = source.resolve().parent, target.resolve().parent
    with files.located(source), model_warnings.held():
        clock = from_text(original := files.read_text(source), folders[0])
    # What is added after a last line with no end would join it.
    document, report = tomlkit.parse(normalised(original).rstrip() + "\n"), list[str]()
    if fit is not None:
        report += _put_fit(document, clock, checks.instance("fit", fit, Fit))
    if noise is not None:
        _put_noise(document, checks.instance("noise", noise, MeasuredNoise), folders[1])
        report.append("Replaced the noise under [laser].")
    elif "file" in (laser := document.get("laser", {})) and folders[0] != folders[1]:
        named = files.as_path(laser["file"].replace("\\", "/"))
        laser["file"] = (
            laser["file"] if named.is_absolute() else _relative(folders[0] / named, folders[1])
        )
    document["version"] = VERSION
    written = tomlkit.dumps(document)
    folders[1].mkdir(parents=True, exist_ok=True)
    with files.located(f"{target} was not written, since it would not load"), model_warnings.held():
        from_text(written, folders[1])
    files.create_text(target, written)
    return report


def _put_fit(document: Any, clock: Clock, fit: Fit) -> list[str]:
    problem, report = fit._problem, []
    for curve in problem.curves:
        if not math.isclose(curve.rabi_hz * 4 * clock.tau, 1, rel_tol=1e-6):
            raise InputError(
                f"fit is of a sequence with tau = {text.si(0.25 / curve.rabi_hz, 's')}, but the "
                f"clock has {text.si(clock.tau, 's')}. Its areas and light shifts are those of "
                "another intensity. Fit a scan at the clock's own, or change the clock's tau."
            )
    if fit.rivals:
        model_warnings.warn(
            "Another fringe fits about as well as the one that goes into the clock file."
        )
    written: dict[str, int] = {}
    sigmas = {}
    for j, (unknown, (label, value)) in enumerate(
        zip(problem.unknowns, fit.values.items(), strict=True)
    ):
        name, error = unknown.name, fit.errors[label]
        if name == "rabi_hz":
            name, value, error = "area_scale", value * 4 * clock.tau, error * 4 * clock.tau
        subjects = (problem.curves[k].model.protocol for k in unknown.scans)
        other = name == "dark_time" and not all(
            isinstance(p, Protocol) and math.isclose(timing_of(p)[1], clock.dark_time)
            for p in subjects
        )
        if name in (*OWN, "detuning_hz") or other or not (name in _HOMES or "." in name):
            report.append(f"Left out {label}, which describes the scan and not the clock.")
        elif (
            label != unknown.name
            or not math.isfinite(error)
            or (name in ("t1", "t2") and error > value / 3)
        ):
            why = "differs between the scans" if label != unknown.name else "is not determined"
            model_warnings.warn(f"{label} {why}, so the clock file keeps what it had.")
        else:
            _table_of(document, name)[name.rpartition(".")[2]] = _rounded(value, error)
            written[name], sigmas[name] = j, float(f"{error:.4g}")
            report.append(f"Set {name} and its uncertainty.")
            if name in _BOUNDS and getattr(clock, _BOUNDS[name]):
                report.append(
                    f"Kept {_BOUNDS[name]}, which a budget counts as well. "
                    "Lower it if the fit replaces it."
                )
    for name, sigma in sigmas.items():
        table, (kind, _, key) = editable(document, "uncertainties"), name.partition(".")
        if key and kind in table and name not in table:  # TOML reads a dotted name as a table
            table[kind][key] = sigma
        else:
            table[name] = sigma
    pairs = {(a, b): fit.correlation[written[a], written[b]] for a, b in combinations(written, 2)}
    _put_correlations(document, set(written), pairs)
    return report


def _rounded(value: float, error: float) -> float:
    return round(value, 4 - math.floor(math.log10(error)))


def _table_of(document: Any, name: str) -> Any:
    """Return the table that holds a named number."""
    if name in _HOMES:
        return editable(document, _HOMES[name])
    kind, number = re.fullmatch(r"(.*?)(?:_([0-9]+))?\..*", name).groups()  # type: ignore[union-attr]
    section = "lines" if kind == "line" else "imperfections"
    found = editable(document, section) if section in document else None
    if found is not None and kind != "line":
        found = found.get(kind)
    tables = _listed(found)
    if (len(tables) > 1) != bool(number) or len(tables) < int(number or 1):
        raise InputError(
            f"fit has {name}, but the clock file has {len(tables)} tables for {kind}. "
            "Add it there, and fit with the clock's conditions."
        )
    return tables[int(number or 1) - 1]


def _listed(found: Any) -> list[Any]:
    """Return the tables of a section that may be absent, single or repeated."""
    if found is None:
        return []
    return found if isinstance(found, list) else [found]


def _put_correlations(document: Any, fitted: set[str], pairs: dict[tuple[str, str], float]) -> None:
    """Replace the correlations of the fitted names, which belonged to their old errors."""
    tomlkit = extras.require("tomlkit", "New clock files")
    tables = editable(document, "correlations") if "correlations" in document else None
    if not isinstance(tables, list):
        lone, tables = tables, tomlkit.aot()
        tables += _listed(lone)
        document.pop("correlations", None)
    for k in reversed(range(len(tables))):
        between = tuple(tables[k]["between"])
        if own := next((pair for pair in (between, between[::-1]) if pair in pairs), None):
            tables[k]["coefficient"] = round(float(pairs.pop(own)), 12)
        elif fitted & set(between):
            tables[k]["coefficient"] = 0.0  # deleting the table would take its comments along
    for pair, coefficient in pairs.items():
        tables.append({"between": list(pair), "coefficient": round(float(coefficient), 12)})
    if tables and "correlations" not in document:
        document["correlations"] = tables


def _put_noise(document: Any, noise: MeasuredNoise, folder: Path) -> None:
    table = editable(document, "laser")
    if noise.spectrum is None:
        values: dict[str, Any] = {name: float(f"{getattr(noise, name):.5g}") for name in LAWS}
    else:
        values = {k: v for k, v in noise._source.items() if (k, v) != ("block", 0)}
        values["file"] = _relative(values["file"], folder)
    if noise.drift_hz_per_s:
        values["drift_hz_per_s"] = float(f"{noise.drift_hz_per_s:.5g}")
    for key in (*LAWS, "spectrum", "file", *NOISE_SETTINGS):
        if key in table and key not in values:
            remark = getattr(getattr(table[key], "trivia", None), "comment", "").lstrip("# ")
            del table[key]
            if remark and hasattr(table, "add"):
                table.add(extras.require("tomlkit", "New clock files").comment(f"{key}: {remark}"))
    table.update(values)


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
