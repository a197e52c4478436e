"""The names and units of a table's columns, from the lines above it."""

import re
from typing import NamedTuple

from .. import limits, units
from . import cells

# What opens a comment, and a line that is only a rule.
_MARK = re.compile(r"^\s*(?:#+|%+|//+|!+|\*+|;(?=\s*[A-Za-z]))\s*(?:columns?\s*:\s*)?", re.I)
_RULE = re.compile(r"""[\s#%/!*;,|=_~+:"-]*""")
# A name with a bracket at its end, and the names of a line in which such a bracket follows a space.
_BRACKETED = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\])")
_WORDS = re.compile(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\])|\s+/\s*\S+)*|\S+")
# A comment that counts the points, and an analyser's line such as "x-Unit;kHz".
_POINTS = re.compile(r"(?i)[#%]\s*(?:(?:n|(?:number of )?points)[\s:=]+)?[0-9][0-9\s]*(?:points)?")
_AXIS_UNIT = re.compile(r"\W*([xy])[- _]?(?:axis[- _]?)?units?\s*[;:,=\t]\s*([^;,\t]+)", re.I)
_PURE_NUMBER = ("", "1", "-", "fractional", "relative", "hz/hz")

# No heading is longer than these, and the patterns above would be slow on text that is.
_HEADING_LINES = 50
_LINE_CHARACTERS = 10_000


class Heading(NamedTuple):
    """Each column's name, its unit and any second name. What the lines do not give is "".

    ``unfilled`` holds the names past the last column, under which no row has a value.
    """

    names: list[str]
    units: list[str]
    aliases: list[str]
    unfilled: tuple[str, ...] = ()


def read_heading(lines: list[str], separator: str, width: int, unnamed: int = 0) -> Heading:
    """Return what the lines say of the columns, of which the first ``unnamed`` have no name."""
    worded = _worded(lines)
    named = width - unnamed
    names, stated, aliases = [""] * named, [""] * named, [""] * named
    line_of_names = worded[-1] if worded else ""
    if worded and (last := _cut(worded[-1], separator, named)):
        above = _cut(worded[-2], separator, named) if len(worded) > 1 else None
        bare = [cell.strip("()[]") for cell in last]
        if above and _are_units(last, bare) and not _are_units(above, above):
            names, stated, aliases = above, bare, last
            line_of_names = worded[-2]
        else:
            names, stated = last, [split_unit(name)[1] for name in last]
            if above and _POINTS.fullmatch(lines[-1]):  # QCoDeS has names above its labels
                aliases = above
                stated = [u or split_unit(name)[1] for u, name in zip(stated, above, strict=True)]
    for line in lines:
        if axis := _AXIS_UNIT.match(line):
            k = "xy".index(axis[1].lower())
            if k < named and not stated[k]:
                stated[k] = axis[2].strip()
    blank = [""] * unnamed
    unfilled = _names_past(line_of_names, separator, named)
    return Heading(blank + names, blank + stated, blank + aliases, unfilled)


def _names_past(line: str, separator: str, width: int) -> tuple[str, ...]:
    """Return the names that a line has beyond the first ``width``."""
    names = cells.split(_MARK.sub("", line[:_LINE_CHARACTERS]), separator)[width:]
    if separator == cells.SPACES and len(names) > 1:  # more likely the words of a title
        return ()
    return tuple(filter(None, names))


def lacks_one_name(lines: list[str], separator: str, width: int) -> bool:
    """Return whether the line just above a table names all its columns but one."""
    worded = _worded(lines)
    if not worded:
        return False
    last = worded[-1]
    if separator == cells.SPACES:
        return not _cut(last, separator, width) and bool(_cut(last, separator, width - 1))
    return counted_names(lines, separator) == width - 1 and not _opens_empty(last, separator, width)


def _worded(lines: list[str]) -> list[str]:
    """Return the last lines of a heading, without rules and without a count of the points."""
    return [
        line
        for line in lines[-_HEADING_LINES:]
        if not (_RULE.fullmatch(line) or _POINTS.fullmatch(line))
    ]


def _opens_empty(line: str, separator: str, width: int) -> bool:
    """Tell ";t;p", whose first name is empty, from a comment that begins with a semicolon."""
    opens = separator != cells.SPACES and line.startswith(separator)
    return opens and len(cells.split(line[:_LINE_CHARACTERS], separator)) == width


def split_unit(name: str) -> tuple[str, str]:
    """Return a column's name without its unit, and the unit, as in "t (ms)" or "f_kHz"."""
    if len(name) > limits.NAME_CHARACTERS:
        return name, ""
    if bracketed := _BRACKETED.fullmatch(name):
        inside = bracketed[2] or bracketed[3]
        if _may_be_unit(inside):
            return bracketed[1], inside.strip()
    for found in re.finditer(r"\s+in\s+|\s*[/,]\s*|[_\s]+", name):
        stem, rest = name[: found.start()], name[found.end() :]
        if stem and _is_unit(rest):
            return stem, rest
    if name.upper() == "MJD":  # the modified Julian date is both a name and a unit
        return name, name
    return name, ""


def counted_names(lines: list[str], separator: str) -> int:
    """Return how many names the line just above a table has, or 0 if it is no line of names."""
    last = next(reversed(_worded(lines)), "")
    names = cells.split(_MARK.sub("", last[:_LINE_CHARACTERS]), separator)
    return 0 if any(map(cells.is_number, names)) else len(names)


def _may_be_unit(text: str) -> bool:
    """Tell "t (s)" from the argument of a function, as in "P(e)" and "L(f)"."""
    return text.strip() not in ("e", "g", "f", "t", "tau", "τ", "0", "1")


def _is_density(text: str) -> bool:
    """Return whether a word is the unit of a spectrum, such as Hz^2/Hz or dBc/Hz."""
    return bool(
        re.fullmatch(r"(?i)(1|hz|rad|dbc|dbrad)(\^?2)?/\W*(sqrt|rt)?\W*hz\W*", units.plain(text))
    )


def _are_units(written: list[str], bare: list[str]) -> bool:
    """Tell a row of units from a row of names, of which one may be a unit such as MJD."""
    if all(cell[:1] in "([" for cell in written):
        return True
    known = [cell for cell in bare if _is_unit(cell)]
    others = [cell for cell in written if not _is_unit(cell.strip("()[]"))]
    if any(split_unit(cell)[1] for cell in others):  # a name with a unit of its own
        return False
    if [cell.upper() for cell in known] == ["MJD"]:
        return all(cell.lower() in _PURE_NUMBER for cell in others)
    return bool(known)


def _is_unit(text: str) -> bool:
    """Return whether a word is a unit. A lone d or h is far more often a name."""
    return (len(text) > 1 or text == "s") and bool(units.meanings(text) or _is_density(text))


def _cut(line: str, separator: str, width: int) -> list[str] | None:
    """Return a line's names, if some way of cutting it gives one for each column."""
    text = line[:_LINE_CHARACTERS]
    if not _opens_empty(text, separator, width):
        text = _MARK.sub("", text)
    text = text.strip(" ")
    ways = [cells.split(text, s) for s in dict.fromkeys([separator, "\t", ";", ","]) if s != " "]
    if ways and separator in text and separator != cells.SPACES:
        # Names may be left off the last columns, and those may be empty in every row.
        own = ways[0]
        if len(own) > 1 or text.endswith(separator):
            ways[0] = (own + [""] * width)[:width]
    ways += [
        re.split(r"\s{2,}|\t", text.strip()),
        cells.split(text, cells.SPACES),
        _WORDS.findall(text),
    ]
    for names in ways:
        # In a row of units, 1 stands for a pure number.
        if len(names) == width and not any(cells.is_number(name) and name != "1" for name in names):
            return [name.strip() for name in names]
    return None
