"""The errors that the package raises on purpose, as opposed to those that betray a fault in it.

A message names a keyword as Python does: ``unit=``, ``kind='allan'`` or ``bounds['t2']``. The
command line and the clock file put it in their own terms with ``respelled``.
"""

import re
from collections.abc import Callable, Collection


class RefusalError(Exception):
    """Something that the user can put right. The message says what, and how."""


class InputError(RefusalError, ValueError):
    """An argument, or a file, has a value that cannot be used."""


class FileContentError(InputError):
    """A file's content cannot be used. The names in the message are the file's own keys."""


class InputTypeError(RefusalError, TypeError):
    """An argument is of the wrong type."""


class MissingExtraError(RefusalError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class UnknownKeyError(InputError, KeyError):
    """A result has no entry of that name."""

    __str__ = ValueError.__str__  # a KeyError would put the message in quotes


_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
# A name that is no part of a path, then perhaps ['entry'][0], and then perhaps =value. The value is
# empty before a bracket, which opens a list.
_KEYWORD = (
    r"(?<![\w./\\*-])(?P<name>[a-z]\w*)(?![\w/\\]|\.\w)"
    r"(?:\['(?P<entry>[^']*)'\](?:\[[0-9]\])?)?"
    rf"(?P<equals>=(?P<value>{_QUOTED}|[\w+-]+(?:\.[\w+-]+)?|(?=[(\[]))?)?"
)


def respelled(
    message: str,
    spell: Callable[[str, str | None], str | None],
    verbatim: Collection[str] = (),
) -> str:
    """Return a message with its keywords as ``spell(name, value)`` writes them.

    The value is the text after the equals sign. It is "" if there is none, and None for a name
    such as carrier_hz that stands alone. Where ``spell`` returns None the words stay, and so do
    those in quotes, and the file names in ``verbatim``.
    """

    def replacement(found: re.Match[str]) -> str:
        name, entry, value = found["name"], found["entry"], found["value"]
        if name is None or not (found["equals"] or entry or "_" in name):
            return found[0]
        opens = " " if value == "" else ""  # a list follows
        if entry:
            value = f"{entry} {value or ''}".strip()
        elif found["equals"]:
            value = value or ""
        spelling = spell(name, value)
        return found[0] if spelling is None else spelling + opens

    kept = [rf"(?<!\S){re.escape(text)}(?=[:\s]|$)" for text in verbatim]
    return re.sub("|".join([*kept, _QUOTED, _KEYWORD]), replacement, message)
