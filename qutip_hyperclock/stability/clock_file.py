"""Clock files in TOML."""

import dataclasses
import inspect
import re
import tomllib
from importlib import resources
from typing import Any

from .. import imperfections
from ..model.decoherence import Decoherence
from ..protocols.notation import parse
from ..support import checks, files
from ..support.errors import InputError
from ..support.files import PathLike, entries, located
from ..support.text import snake_case
from .clock import Clock
from .controller import Servo
from .noise import LaserNoise

# Version 2 only adds keys, so one reader serves both.
_VERSION = 2
EXAMPLES = ("yb", "sr")

# Each key is the argument of Clock that has its name.
_SECTIONS = {
    "clock": ("name", "frequency_hz", "atoms"),
    "timing": ("tau", "dark_time", "dead_time"),
    "probe": (
        "full_light_shift_hz",
        "light_shift_hz",
        "light_shift_uncertainty_hz",
        "rabi_exponent",
        "area_scale",
        "area_scale_uncertainty",
    ),
}
_REQUIRED = ("frequency_hz", "tau", "dark_time")
_OTHER_SECTIONS = (
    "decoherence",
    "imperfections",
    "laser",
    "protocols",
    "uncertainties",
    "correlations",
    "servo",
)


_IMPERFECTIONS = {
    snake_case(name): getattr(imperfections, name)
    for name in imperfections.__all__
    if name != "Custom"
}


def load_clock(path: PathLike) -> Clock:
    """Read a ``Clock`` from a TOML file. An unknown key is an error, never ignored."""
    with located(files.as_path(path)):
        return _from_text(files.read_text(path))


def example_clock(name: str = "yb") -> Clock:
    """Return a shipped example: ``"yb"``, an octupole ion, or ``"sr"``, a ⁸⁸Sr lattice.

    Only their transition frequencies are real; the other parameters are illustrative.
    """
    return _from_text(example_text(name))


def example_text(name: str) -> str:
    """Return the commented text of a shipped example."""
    file = f"{checks.choice('name', name, EXAMPLES)}.toml"
    return resources.files(__package__).joinpath("examples", file).read_text(encoding="utf-8")


def _from_text(text: str) -> Clock:
    document = _read_toml(text)
    _refuse_misplaced(document, "")
    if "version" in document:  # a later format's new keys are not misspellings
        files.check_version(document["version"], _VERSION)
    entries(document, ("version", "clock", "timing"), ("probe", *_OTHER_SECTIONS))
    arguments: dict[str, Any] = {}
    for section, keys in _SECTIONS.items():
        with located(f"[{section}]"):
            table = document.get(section, {})
            _refuse_misplaced(table, section)
            required = [key for key in keys if key in _REQUIRED]
            arguments |= entries(table, required, [key for key in keys if key not in required])
    if "decoherence" in document:
        arguments["decoherence"] = _build("decoherence", Decoherence, document["decoherence"])
    with located("[imperfections]"):
        listed = entries(document.get("imperfections", {}), (), _IMPERFECTIONS)
    clock = Clock(
        **arguments,
        imperfections=[
            _build(f"imperfections.{kind}", _IMPERFECTIONS[kind], table)
            for kind, tables in listed.items()
            for table in (tables if isinstance(tables, list) and tables else [tables])
        ],
        laser=_build("laser", LaserNoise, document.get("laser", {})),
        uncertainties=_flattened(document.get("uncertainties", {})),
        correlations=_correlations(document.get("correlations", [])),
        servo=_build("servo", Servo, document.get("servo", {})),
    )
    own = []
    for name, notation in checks.instance("protocols", document.get("protocols", {}), dict).items():
        with located(f"[protocols] {checks.shown(name)}"):
            own.append(parse(notation, tau=clock.tau, dark_time=clock.dark_time, name=name))
    return dataclasses.replace(clock, protocols=own)


def _flattened(table: object) -> dict[str, Any]:
    """Return uncertainties by name. TOML reads a name with a dot in it as a nested table."""
    flat: dict[str, Any] = {}
    for key, value in checks.dictionary("uncertainties", table).items():
        inner = (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
        if twice := flat.keys() & inner.keys():
            raise InputError(f"[uncertainties]: the key {twice.pop()!r} appears twice.")
        flat |= inner
    return flat


def _correlations(tables: object) -> dict[tuple[str, str], Any]:
    pairs: dict[tuple[str, str], Any] = {}
    with located("[[correlations]]"):
        for table in checks.items(
            "correlations", [tables] if isinstance(tables, dict) else tables, (dict,), 5000
        ):
            pair = checks.items(
                "between", entries(table, ("between", "coefficient"))["between"], (str,), 2
            )
            if pair in pairs:
                raise InputError(f"between={list(pair)} appears twice.")
            pairs[pair] = table["coefficient"]
    return pairs


def _read_toml(text: str) -> dict[str, Any]:
    # Text pasted from a web page or a PDF brings these spaces along.
    text = re.sub("[\u00a0\u2009\u202f]", " ", text)
    try:
        return tomllib.loads(text)
    except ValueError as error:  # bad syntax, or an integer of thousands of digits
        found = re.search(r"line (\d+)", str(error))
        line = f": {checks.shown(text.split(chr(10))[int(found[1]) - 1].strip())}" if found else ""
        raise InputError(
            f"not valid TOML. {error}{line}. Write numbers like 0.5 or 1e-3, with no unit, "
            'and text in straight "quotes".'
        ) from None


def _refuse_misplaced(table: object, section: str) -> None:
    for home, keys in _SECTIONS.items():
        for key in keys:
            if home != section and isinstance(table, dict) and key in table:
                raise InputError(f"the key {key!r} belongs under [{home}].")


def _build(section: str, kind: Any, table: object) -> Any:
    """Call ``kind`` with a table whose keys are its arguments."""
    parameters = inspect.signature(kind).parameters
    required = [name for name, p in parameters.items() if p.default is p.empty]
    with located(f"[{section}]"):
        _refuse_misplaced(table, section)
        return kind(**entries(table, required, [p for p in parameters if p not in required]))
