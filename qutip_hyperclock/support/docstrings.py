"""Completing a NumPy-style docstring with what is declared elsewhere."""

import inspect
import re
import textwrap
from collections.abc import Mapping, Sequence

_HEADING = re.compile(r"^([A-Z][A-Za-z ]+)\n-{4,}\n", re.MULTILINE)
_LATER_SECTIONS = ("Returns", "Attributes", "Examples")
_WIDTH = 96


def with_entries(
    docstring: str | None, section: str, meanings: Mapping[str, str], order: Sequence[str]
) -> str:
    """Return a docstring whose ``section`` describes every name in ``meanings``.

    A name that the docstring describes already keeps its own words. The section's entries follow
    the ``order`` of the signature.
    """
    summary, *parts = _HEADING.split(inspect.cleandoc(docstring or "") + "\n")
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    described = {name for body in sections.values() for e in _entries(body) for name in _names(e)}
    entries = _entries(sections.get(section, ""))
    for name, meaning in meanings.items():
        if name not in described:
            words = textwrap.fill(meaning, _WIDTH, initial_indent="    ", subsequent_indent="    ")
            entries.append(f"{name}\n{words}\n")
    places = {name: place for place, name in enumerate(order)}
    entries.sort(key=lambda entry: places.get(_names(entry)[0], len(places)))
    if entries:
        sections[section] = "".join(entries)
    titles = sorted(sections, key=lambda title: title in _LATER_SECTIONS)
    blocks = [f"{title}\n{'-' * len(title)}\n{sections[title].rstrip()}" for title in titles]
    return "\n\n".join([summary.rstrip(), *blocks]) + "\n"


def _entries(body: str) -> list[str]:
    """Return a section's entries: each a line of names, with the indented lines below it."""
    return re.findall(r"^\w.*\n(?:    .*\n)+", body, re.MULTILINE)


def _names(entry: str) -> list[str]:
    return entry.partition("\n")[0].split(", ")
