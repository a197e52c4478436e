"""JSON files, whole or with one record on each line. Numbers keep all their digits, as text."""

import json
import re
from collections import Counter
from typing import Any

from .. import checks, files
from ..errors import InputError
from .data_sets import DataSet
from .trees import data_sets_in

_SUFFIXES = (".json", ".jsonl", ".ndjson")
# A table's heading may open with a bracket too, as in "[Data]" or "[s] [Hz]".
_OPENING = re.compile(r"""\s*(?:\{\s*["']|\[\s*(?:[\[{]|(?:-?[0-9][0-9.eE+-]*|NaN|null)\s*,))""")
# A line of a table begins with a number. One of JSON does so only if it is indented, and alone.
_ROW = re.compile(r"(?m)^(?:[-+.]?[0-9]|[ \t]+[-+.]?[0-9][^\s,;]*[ \t,;]+[-+.]?[0-9])")
_SPACE = re.compile(r"\s*")
_OPENING_BYTES = 4096


def data_sets(data: bytes, name: str) -> list[DataSet] | None:
    """Return the arrays of a JSON file, or None if the file is none."""
    is_named = name.lower().endswith(_SUFFIXES)
    # Without marks and zero bytes, the first characters read alike in every form of Unicode.
    opening = data[:_OPENING_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if not (is_named or _OPENING.match(opening.decode("latin-1"))):
        return None
    try:
        text = files.decoded(data)
    except InputError:
        text = files.decoded(data, "latin-1")
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_record
    )
    documents: list[Any] = []
    end = 0
    while (start := _after_space(text, end)) < len(text):
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if not is_named and _ROW.search(text):
                return None  # a table, below settings that are written like JSON
            raise InputError(
                f"the file is not valid JSON: {error.msg.removesuffix(' at')} at line "
                f"{error.lineno}, column {error.colno}."
            ) from None
        if documents and not (isinstance(document, dict | list) or is_named):
            return None
        documents.append(document)
    if not documents:
        raise InputError("the file is empty.")
    return data_sets_in(documents if len(documents) > 1 else documents[0])


def _after_space(text: str, start: int) -> int:
    space = _SPACE.match(text, start)
    return space.end() if space else start


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return an object's entries. A key that is given twice would lose one value in silence."""
    record = dict(pairs)
    if len(record) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {checks.shown(key)} appears twice in one object.")
    return record
