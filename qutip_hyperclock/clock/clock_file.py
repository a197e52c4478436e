"""Clock files in TOML."""

import dataclasses
import inspect
import re
import tomllib
from collections.abc import Container
from importlib import resources
from pathlib import Path
from typing import Any

from .. import imperfections
from ..model.decoherence import Decoherence
from ..model.lines import Line
from ..model.recipe import TAU
from ..model.schedule import Imperfection
from ..protocols.notation import parse
from ..support import checks, files, model_warnings
from ..support.errors import InputError, respelled
from ..support.files import PathLike, entries, located
from ..support.text import snake_case
from .description import Clock
from .laser_noise import LaserNoise, Resonance
from .noise_files.measured_noise import read_laser_noise, read_noise
from .sequencer import Sequencer
from .servo_settings import Servo

# Each version only adds to the one before, so one reader serves them all.
VERSION = 4
EXAMPLES = ("yb", "sr")

# Each key is the argument of Clock that has its name.
_PLACED = [item for item in dataclasses.fields(Clock) if "section" in item.metadata]
SECTIONS = {
    section: tuple(item.name for item in _PLACED if item.metadata["section"] == section)
    for section in ("clock", "timing", "probe")
}
MEASURED_AT = "measured_at_tau_s"
"""The key of ``[probe]`` for the ``tau`` at which the file's light shifts hold."""
_KEYS = SECTIONS | {"probe": (*SECTIONS["probe"], MEASURED_AT)}
NOISE_SETTINGS = tuple(k for k in inspect.signature(read_laser_noise).parameters if k != "path")
BESIDE_A_FILE = "drift_hz_per_s", "white_phase", "phase_bandwidth_hz", "resonances"
"""The keys of ``[laser]`` that add to the noise of a file."""
_REQUIRED = [item.name for item in _PLACED if item.default is dataclasses.MISSING]
_OTHER_SECTIONS = (
    "decoherence",
    "imperfections",
    "laser",
    "lines",
    "protocols",
    "uncertainties",
    "correlations",
    "systematics",
    "servo",
    "sequencer",
)
_MOST_TABLES = 5000  # enough to correlate a hundred numbers with one another

_IMPERFECTIONS = {
    snake_case(name): getattr(imperfections, name)
    for name in imperfections.__all__
    if name != "Custom"
}


def load_clock(path: PathLike) -> Clock:
    r"""Read a ``Clock`` from a TOML file. An unknown key is an error, never ignored.

    Parameters
    ----------
    path
        A clock file of any version, such as ``hyperclock init`` writes. A noise file that it names
        is looked for from its own folder.

    Returns
    -------
    Clock
        The clock that the file describes.

    Examples
    --------
    >>> text = "version = 3\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = 30 ms\ndark_time = 1"
    >>> _ = Path("clock.toml").write_text(text)
    >>> hc.stability.load_clock("clock.toml").tau
    0.03
    """
    with located(files.as_path(path)):
        return from_text(files.read_text(path), files.as_path(path).resolve().parent)


def example_clock(name: str = "yb") -> Clock:
    """Return a shipped example: ``"yb"``, an octupole ion, or ``"sr"``, a ⁸⁸Sr lattice.

    Only their transition frequencies are real; the other parameters are illustrative.

    Parameters
    ----------
    name
        ``"yb"`` or ``"sr"``.

    Returns
    -------
    Clock
        The clock of the file that ``hyperclock init --example`` writes.

    Examples
    --------
    >>> hc.stability.example_clock("yb").dark_time
    0.36
    """
    return from_text(example_text(name), Path())


def example_text(name: str) -> str:
    """Return the commented text of a shipped example."""
    file = f"{checks.word('name', name, EXAMPLES)}.toml"
    return resources.files(__package__).joinpath("examples", file).read_text(encoding="utf-8")


def from_text(text: str, folder: Path) -> Clock:
    """Read a clock from the text of a file in ``folder``."""
    document = _read_toml(text)
    _refuse_misplaced(document, "")
    if "version" in document:  # a later format's new keys are not misspellings
        files.check_version(document["version"], VERSION)
    entries(document, ("version", "clock", "timing"), ("probe", *_OTHER_SECTIONS))
    arguments: dict[str, Any] = {}
    for section, keys in _KEYS.items():
        with located(f"[{section}]"):
            table = document.get(section, {})
            _refuse_misplaced(table, section)
            required = [key for key in keys if key in _REQUIRED]
            arguments |= entries(table, required, [key for key in keys if key not in required])
    if "decoherence" in document:
        arguments["decoherence"] = _build("decoherence", Decoherence, document["decoherence"])
    if "sequencer" in document:
        arguments["sequencer"] = _build("sequencer", Sequencer, document["sequencer"])
    measured_at = arguments.pop(MEASURED_AT, None)
    clock = Clock(
        **arguments,
        imperfections=_imperfections(document.get("imperfections", {})),
        lines=[
            _build("[lines]", Line, table) for table in _tables("lines", document.get("lines", []))
        ],
        uncertainties=_flattened(document.get("uncertainties", {})),
        correlations=_correlations(document.get("correlations", [])),
        systematics=_systematics(document.get("systematics", {})),
        servo=_build("servo", Servo, document.get("servo", {})),
    )
    if measured_at is not None:
        as_measured = dataclasses.replace(clock, tau=TAU.single(MEASURED_AT, measured_at))
        clock = as_measured.retimed(tau=clock.tau)
    own = []
    for name, notation in checks.instance("protocols", document.get("protocols", {}), dict).items():
        with located(f"[protocols] {checks.shown(name)}"):
            own.append(parse(notation, tau=clock.tau, dark_time=clock.dark_time, name=name))
    laser = _laser(document.get("laser", {}), folder, clock.frequency_hz)
    return dataclasses.replace(clock, protocols=own, laser=laser)


def _imperfections(section: object) -> list[Imperfection]:
    """Return an imperfection for each table. One kind may have several, in double brackets."""
    with located("[imperfections]"):
        listed = entries(section, (), _IMPERFECTIONS)
    found = []
    for kind, given in listed.items():
        tables = given if isinstance(given, list) and given else [given]
        found += [_build(f"imperfections.{kind}", _IMPERFECTIONS[kind], table) for table in tables]
    return found


def _laser(table: object, folder: Path, frequency_hz: float) -> LaserNoise:
    """Return the laser's noise, from its levels or from the file that the table names."""
    with located("[laser]"):
        _refuse_misplaced(table, "laser")
        levels = inspect.signature(LaserNoise).parameters
        given = dict(entries(table, (), [*levels, "file", *NOISE_SETTINGS]))
        settings = {key: given.pop(key) for key in NOISE_SETTINGS if key in given}
        if "resonances" in given:
            peaks = _tables("resonances", given["resonances"])
            given["resonances"] = [_build("[laser.resonances]", Resonance, peak) for peak in peaks]
        if "file" not in given:
            if settings:
                raise InputError(
                    f"the key {next(iter(settings))!r} describes a file, but 'file' is missing."
                )
            return LaserNoise(**given)
        name = checks.instance("file", given.pop("file"), str)
        if both := [key for key in given if key not in BESIDE_A_FILE]:
            raise InputError(f"the noise is given twice, by 'file' and by {both[0]!r}. Keep one.")
        path = folder / files.as_path(name.replace("\\", "/"))
        if "\0" in name or not path.is_file():
            raise InputError(
                f"file={checks.shown(name)} was not found. It is looked for from the clock file's "
                f"own folder, {folder}."
            )
        return dataclasses.replace(_noise_file(path, settings, frequency_hz), **given)


def _noise_file(path: Path, settings: dict[str, Any], frequency_hz: float) -> LaserNoise:
    """Read a noise file, with errors and warnings that name the keys of ``[laser]``."""

    def as_key(name: str, value: str | None) -> str | None:
        if name not in NOISE_SETTINGS:
            return None
        if not value:
            return f"the key {name!r}"
        return f"{name} = {_in_toml(value)}"

    try:
        with model_warnings.held() as raised:
            noise = read_noise(path, settings, frequency_hz)
    except InputError as error:
        raise InputError(respelled(str(error), as_key, [str(path)])) from None
    model_warnings.release(
        held._replace(message=f"[laser]: {respelled(held.message, as_key)}") for held in raised
    )
    return noise


def _in_toml(value: str) -> str:
    """Return Python's text for a value as TOML writes it."""
    if value in ("True", "False"):
        return value.lower()
    return f'"{value[1:-1]}"' if value.startswith("'") else value


def _flattened(table: object) -> dict[str, Any]:
    """Return uncertainties by name. TOML reads a name with a dot in it as a nested table."""
    flat: dict[str, Any] = {}
    for key, value in checks.dictionary("uncertainties", table).items():
        if isinstance(value, dict):
            inner = {f"{key}.{name}": sigma for name, sigma in value.items()}
        else:
            inner = {key: value}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"[uncertainties]: the key {twice.pop()!r} appears twice.")
        flat |= inner
    return flat


def _systematics(table: object) -> dict[str, Any]:
    """Return a pair for each name. It may be written as a list, or with its two keys."""
    pairs = checks.dictionary("systematics", table)
    for name, pair in pairs.items():
        if isinstance(pair, dict):
            with located(f"[systematics] {checks.shown(name)}"):
                entries(pair, ("shift", "uncertainty"))
            pairs[name] = pair["shift"], pair["uncertainty"]
    return pairs


def _tables(name: str, given: object) -> tuple[dict[str, Any], ...]:
    """Return the tables of a section that may be repeated with double brackets."""
    return checks.items(name, [given] if isinstance(given, dict) else given, (dict,), _MOST_TABLES)


def _correlations(tables: object) -> dict[tuple[str, str], Any]:
    """Return the coefficient of each pair of names. ``Clock`` checks both."""
    pairs: dict[tuple[str, str], Any] = {}
    with located("[[correlations]]"):
        for table in _tables("correlations", tables):
            entries(table, ("between", "coefficient"))
            pair = checks.items("between", table["between"], (str,), 2)
            if pair in pairs:
                raise InputError(f"between={list(pair)} appears twice.")
            pairs[pair] = table["coefficient"]
    return pairs


# A key and its equals sign, a value with no quotes that begins as a number, and any comment.
_ASSIGNMENT = re.compile(
    r"""^([ \t]*[\w."-]+[ \t]*=[ \t]*)([-+−–]?[0-9.][^#"'\\\[\]{}\n]{0,60}?)([ \t]*(?:#.*)?)$""",
    re.M,
)


def normalised(text: str) -> str:
    """Return text as TOML, where it has the odd spaces of a PDF, or a bare value such as 30 ms."""

    def quoted(line: re.Match[str]) -> str:
        try:
            tomllib.loads(f"x = {line[2]}")
        except ValueError:
            return f'{line[1]}"{line[2]}"{line[3]}'
        return line[0]

    return _ASSIGNMENT.sub(quoted, re.sub("[\u00a0\u2009\u202f]", " ", text))


def _read_toml(text: str) -> dict[str, Any]:
    text = normalised(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:  # bad syntax, or an integer of thousands of digits
        line = ""
        if found := re.search(r"line (\d+)", str(error)):
            line = ": " + checks.shown(text.split("\n")[int(found[1]) - 1].strip())
        raise InputError(
            f"not valid TOML. {error}{line}. Write numbers like 0.5, 1e-3 or 30 ms, "
            'and text in straight "quotes".'
        ) from None


def _refuse_misplaced(table: object, section: str, own: Container[str] = ()) -> None:
    """Refuse another section's key that is not this one's ``own`` too, and say where it goes."""
    if not isinstance(table, dict):
        return
    for key in table:
        for home, keys in _KEYS.items():
            if home != section and key in keys and key not in own:
                raise InputError(f"the key {key!r} belongs under [{home}].")


def _build(section: str, kind: Any, table: object) -> Any:
    """Call ``kind`` with a table whose keys are its arguments."""
    parameters = inspect.signature(kind).parameters
    required = [name for name, p in parameters.items() if p.default is p.empty]
    with located(f"[{section}]"):
        _refuse_misplaced(table, section, parameters)
        return kind(**entries(table, required, [p for p in parameters if p not in required]))
