"""A table from the arrays of a file that the user names."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .. import checks, limits
from ..errors import InputError
from ..suggestions import suggestion
from ..types import Array
from .data_sets import Contents, DataSet, as_text
from .table import Column, Table
from .validity import names_a_mark

# As in "data[:, 0]". Each axis has a position or a colon.
_INDEXED = re.compile(r"(.*?)\s*\[((?:\s*(?::|-?[0-9]{1,9})\s*,)*\s*(?::|-?[0-9]{1,9})\s*)\]")
_LISTED = 30
# A bare matrix that is wider than this either way is a block of shots or a map, and no table.
_MOST_COLUMNS = 100


class Chosen(NamedTuple):
    """An array with its path, its own short name, and its unit; "" for any that it has not."""

    values: Array
    path: str
    name: str = ""
    unit: str = ""


Reduction = Callable[[dict[str, Chosen]], tuple[dict[str, Chosen], list[str]]]
"""What turns the arrays for each role into lists of real numbers, and notes how."""


def table_of(
    found: list[DataSet], wanted: Mapping[str, Column], reduction: Reduction | None
) -> Table:
    """Return a table with a column for each role, and for any marks of bad rows beside them.

    With no name among the ``wanted``, a file's only array is a table whose columns have positions.
    """
    contents = Contents(found)
    arrays = [entry for entry in contents.sets.values() if entry.size > 1 or entry.flaw]
    named = {role: column for role, column in wanted.items() if isinstance(column, str)}
    if not named and len(arrays) == 1 and (wanted.keys() & {"x", "y"} or not arrays[0].path):
        return _whole(arrays[0], contents)
    if role := next((role for role in wanted if role not in (*named, "trials")), None):
        raise InputError(
            f"{role}={checks.shown(wanted[role])} is a position, but arrays go by their names. "
            f"The file holds {_listing(arrays, contents)}."
        )
    if "y" not in named:
        raise InputError(
            f"name the arrays to read with x= and y=. The file holds {_listing(arrays, contents)}."
        )
    entries = {role: _find(role, path, contents, arrays) for role, path in named.items()}
    chosen = {role: _take(role, named[role], *entries[role], contents) for role in named}
    notes = [entry.note for entry, _ in entries.values() if entry.note]
    if reduction:
        chosen, said = reduction(chosen)
        notes += said
    columns = _as_lists(chosen)
    used = {entry.path for entry, _ in entries.values()}
    for entry in arrays:
        beside = entry.group == entries["y"][0].group and entry.path not in used
        is_column = max(entry.shape, default=0) == entry.size == len(columns[0].values)
        if beside and is_column and names_a_mark(entry.name):
            columns.append(Chosen(entry.values().ravel(), entry.path, entry.name))
    loose = contents.loose_unit(entries["x"][0]) if "x" in entries else ""
    return _table(columns, {role: k for k, role in enumerate(chosen)}, notes, loose)


def _listing(arrays: list[DataSet], contents: Contents) -> str:
    """Name the largest arrays, with their shapes and units."""
    listed = []
    for entry in sorted(arrays, key=lambda entry: -entry.size)[:_LISTED]:
        facts = [" × ".join(map(str, entry.shape)), contents.unit_of(entry)[:_LISTED]]
        said = entry.flaw.partition(".")[0] or ", ".join(filter(None, facts))
        listed.append(f"{entry.path[: limits.NAME_CHARACTERS]!r} ({said})")
    if len(arrays) > _LISTED:
        listed.append(f"and {len(arrays) - _LISTED} smaller ones")
    return ", ".join(listed) or "no arrays"


def _find(role: str, given: str, contents: Contents, arrays: list[DataSet]) -> tuple[DataSet, str]:
    """Return the data set that a path names, and any index that follows the path."""
    ways = [(given, "")]
    if indexed := _INDEXED.fullmatch(given[: 10 * limits.NAME_CHARACTERS]):
        ways.append((indexed[1], indexed[2]))
    for written, index in ways:
        for path in (written, written.strip("/"), written.replace(".", "/")):
            if path in contents.sets:
                return contents.sets[path], index
            # The end of a path will do, as will the group that is named for its one array.
            like = [entry for entry in arrays if _ends_in(entry, path)]
            if len(like) == 1:
                return like[0], index
            if like:
                raise InputError(
                    f"{role}={checks.shown(given)} may be {_listing(like, contents)}. Give its "
                    "whole path."
                )
    guess = suggestion(given, (entry.path for entry in arrays)).partition("Known:")[0]
    raise InputError(
        f"{role}={checks.shown(given)} is not in the file. {guess}It holds "
        f"{_listing(arrays, contents)}."
    )


def _ends_in(entry: DataSet, path: str) -> bool:
    own = [entry.path] if entry.path.endswith(entry.name) else [entry.path, entry.group]
    return any(f"/{whole}".lower().endswith(f"/{path}".lower()) for whole in own)


def _take(role: str, given: str, entry: DataSet, index: str, contents: Contents) -> Chosen:
    """Load an array, or the part that an index picks, without its axes of length 1."""
    values = entry.values()
    if not index:
        return Chosen(values.squeeze(), entry.path, entry.name, contents.unit_of(entry))
    picks = [slice(None) if ":" in pick else int(pick) for pick in index.split(",")]
    try:
        part = np.asarray(values[tuple(picks)])
    except IndexError:
        raise InputError(
            f"{role}={checks.shown(given)}, but that array has the shape {values.shape}, and "
            "positions count from 0."
        ) from None
    return Chosen(part.squeeze(), f"{entry.path}[{index}]", "", contents.unit_of(entry))


def _whole(entry: DataSet, contents: Contents) -> Table:
    """Return the table that one array makes. Its rows lie along the longer axis."""
    values = entry.values().squeeze()
    if values.ndim not in (1, 2) or (values.ndim == 2 and min(values.shape) > _MOST_COLUMNS):
        raise InputError(
            f"the array has the shape {values.shape}, which is no table. Pick its parts, as in "
            f"x='{entry.path}[:, 0]'."
        )
    notes = [entry.note] if entry.note else []
    if np.iscomplexobj(values):
        raise InputError(
            f"the array is complex. Pick its parts, as in x='{entry.path}[:, 0]' and "
            f"y='{entry.path}[:, 1]'."
        )
    unit = contents.unit_of(entry)
    if values.ndim == 1:
        return _table([Chosen(values, entry.path, entry.name, unit)], {}, notes, "")
    lists = values.T
    if values.shape[0] < values.shape[1]:
        lists = values
        notes.append(f"Each row of the array of shape {values.shape} is read as a column.")
    return _table([Chosen(column, "") for column in lists], {}, notes, unit)


def _as_lists(chosen: dict[str, Chosen]) -> list[Chosen]:
    """Return real arrays of one length. One error or one number of trials serves every row."""
    y = chosen["y"]
    columns = []
    for role, array in chosen.items():
        values, title = array.values, f"{role}={checks.shown(array.path)}"
        if not values.size:
            raise InputError(f"{title} is empty.")
        if np.iscomplexobj(values):
            if values.imag.any():
                raise InputError(f"{title} is complex, but must be real.")
            values = values.real
        if values.ndim == 0 and role in ("errors", "trials"):
            values = np.broadcast_to(values, y.values.shape[:1])
        if values.ndim != 1:
            part = f" Pick one, as in '{array.path}[:, 0]'." if values.ndim else ""
            raise InputError(f"{title} has the shape {values.shape}, but must be a list.{part}")
        if y.values.ndim == 1 and len(values) != len(y.values):
            raise InputError(
                f"{title} has {len(values)} values, but y={checks.shown(y.path)} has "
                f"{len(y.values)}."
            )
        columns.append(array._replace(values=values))
    return columns


def _table(columns: list[Chosen], roles: dict[str, int], notes: list[str], loose: str) -> Table:
    """Return lists of one length as a table of text, which all formats then share."""
    count = len(columns[0].values)
    if count > limits.TABLE_ROWS:
        raise InputError(f"the table exceeds the limit of {limits.TABLE_ROWS} rows.")
    return Table(
        rows=list(zip(*(_cells(column.values) for column in columns), strict=True)),
        lines=range(count),
        names=[column.name for column in columns],
        units=[column.unit for column in columns],
        heading=(),
        decimal=None,
        notes=(f"Took {count} rows from the file's arrays.", *notes),
        line_word="element",
        paths=[column.path for column in columns],
        roles=roles,
        resolutions=[_resolution(column.values) for column in columns],
        loose_unit=loose,
    )


def _cells(values: Array) -> list[str]:
    """Return values as the shortest text that gives each of them back."""
    if values.dtype.kind == "b":
        values = values.astype(int)
    if values.dtype.kind == "m":
        raise InputError("an array holds NumPy's timedelta. Save it as a number of seconds.")
    if values.dtype.kind == "M":
        return [cell.replace("NaT", "nan") for cell in values.astype("datetime64[us]").astype(str)]
    if values.dtype.kind in "iu" or (values.dtype.kind == "f" and values.itemsize == 8):
        return list(map(repr, values.tolist()))
    return [as_text(v) if isinstance(v, bytes | str) else str(v) for v in values]


def _resolution(values: Array) -> float:
    """Return the step between neighbouring floats at the size of these, or 0 if they are none."""
    if values.dtype.kind != "f":
        return 0.0
    return float(np.spacing(np.abs(values[np.isfinite(values)]).max(initial=0)))
