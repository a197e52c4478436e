"""Tables that look like Allan deviations, but hold another statistic."""

import re

from ...support import checks, units
from ...support.errors import InputError
from ...support.tables import Table

# These are specific enough to be believed anywhere in a heading.
_PHRASES = (
    r"o?[hmt]dev|[hmt]tot(?:dev)?|mtie|tie ?rms|hadamard|time (?:dev\w*|sigma|total)"
    r"|mod(?:ified|\.)? ?(?:allan|adev|sigma|total|σ)"
)
_IN_A_TITLE = re.compile(rf"(?i)\b(?:{_PHRASES})\b")
_IN_A_NAME = re.compile(rf"(?i)\b(?:{_PHRASES}|o?[ahmt]var|variance|modified|(?:sigma|σ) ?x\b)")
# Stable32 states the statistic as in "Sigma Type: Time".
_TYPE = re.compile(r"(?i)sigma type\W*(.*\b(?:time|tie|mtie|standard|mod\w*|hadamard)\b[\w ]*)")
_ALLAN = re.compile(r"(?i)\b(?:o?adev|allan)")


def refuse_other_type(table: Table) -> None:
    """Refuse a table whose heading states that it is of another statistic."""
    for line in table.heading:
        if stated := _TYPE.search(line):
            raise _refusal(f"the heading says {checks.shown(stated[1].split()[0])} for its type")


def refuse_other_statistic(table: Table, y: int) -> None:
    """Refuse a column whose name, unit or title shows that it is no Allan deviation."""
    name = table.names[y].replace("_", " ")
    typed = [line for line in table.heading if re.search("(?i)type", line)]
    for words in (name, *typed):
        if other := _IN_A_NAME.search(words):
            raise _refusal(f"the heading says {other[0]!r}")
    if any(base == "s" for base, _ in units.meanings(table.units[y])):
        raise _refusal(f"{table.label(y)} is in {table.units[y]}, as a time deviation is")
    if _ALLAN.search(name) or any(map(_IN_A_TITLE.search, table.names)):
        return  # the heading speaks of other columns
    for line in table.heading:
        other = _IN_A_TITLE.search(line)
        if other and not _ALLAN.search(_IN_A_TITLE.sub("", line)):
            raise _refusal(f"the heading says {other[0]!r}")


def _refusal(evidence: str) -> InputError:
    return InputError(
        f"{evidence}, but the power laws are fitted to the plain or the overlapping Allan "
        "deviation. Export that one."
    )
