"""Sections of a TOML document in the one form that ``tomlkit`` edits reliably."""

import re
from typing import Any

from ..support import extras

_COMMENTED_HEADING = re.compile(r"\s*#+\s*\[")
_COMMENT_OR_BLANK = re.compile(r"\s*(#|$)")
_SETTING = re.compile(r"""\s*[\w."'-]+\s*=""")


def editable(document: Any, name: str) -> Any:
    """Return a section under a heading of its own, which is added if the document lacks it.

    TOML also allows ``laser.white = 1e-31`` and ``laser = {white = 1e-31}``. Such a section moves
    to the end of the document, with the comments beside its values.
    """
    tomlkit = extras.require("tomlkit", "New clock files")
    parts = [(key, item) for key, item in document.body if key is not None and key.key == name]
    if not parts:
        document[name] = tomlkit.table()
    elif not all(_has_heading(tomlkit, key, item) for key, item in parts):
        remarks = [remark for _, item in parts for remark in _remarks(item)]
        section = _with_headings(tomlkit, document[name].unwrap(), remarks)
        del document[name]
        document[name] = section
    return document[name]


def above_commented_sections(written: str, original: str) -> str:
    """Move each new setting above any section that is commented out just before it.

    ``tomlkit`` adds a key after a section's last comment. If those comments are a template such as
    ``# [sequencer]``, the key would belong to that once the user takes it into use.
    """
    old = set(original.split("\n"))
    lines: list[str] = []
    for line in written.split("\n"):
        if line not in old and _SETTING.match(line):
            lines.insert(_place_for_setting(lines), line)
        else:
            lines.append(line)
    return "\n".join(lines)


def _place_for_setting(lines: list[str]) -> int:
    """Return the end of the lines, or the start of the first template in their last comments."""
    last_comments = len(lines)
    while last_comments and _COMMENT_OR_BLANK.match(lines[last_comments - 1]):
        last_comments -= 1
    templates = [k for k in range(last_comments, len(lines)) if _COMMENTED_HEADING.match(lines[k])]
    if not templates:
        return len(lines)
    place = templates[0]
    while place and not lines[place - 1].strip():  # the empty lines above it belong to it
        place -= 1
    return place


def _has_heading(tomlkit: Any, key: Any, item: Any) -> bool:
    """Return whether a part of the document was written under [name] or [[name]]."""
    return not key.is_dotted() and isinstance(item, tomlkit.items.Table | tomlkit.items.AoT)


def _remarks(item: Any) -> list[str]:
    """Return the comments within a value and after it, each with the key that it stood beside."""
    remarks = []
    for line in f"{item.as_string()} {item.trivia.comment}".splitlines():
        # The first # outside quotes begins the comment.
        if found := re.match(r"""((?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*)#+\s*(.*)""", line):
            key = re.match(r"\s*([\w.]+)\s*=", found[1])
            remarks.append(f"{key[1]}: {found[2]}" if key else found[2])
    return remarks


def _with_headings(tomlkit: Any, value: Any, remarks: list[str]) -> Any:
    """Return a table, or a list of tables, with comments at its top."""
    if isinstance(value, list):
        tables = tomlkit.aot()
        for k, entry in enumerate(value):
            tables.append(_with_headings(tomlkit, entry, remarks if k == 0 else []))
        return tables
    table = tomlkit.table()
    for remark in remarks:
        table.add(tomlkit.comment(remark))
    table.update(value)
    return table
