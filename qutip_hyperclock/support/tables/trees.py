"""The arrays among nested records and lists, as JSON and MATLAB's structures hold them."""

import base64
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..types import Array
from . import archives
from .data_sets import DataSet, flawed, joined, loaded

# The keys of the bytes, the type and the shape, as qtt and json-numpy encode an array.
_ENCODINGS = (("__ndarray__", "__data_type__", "__shape__"), ("__numpy__", "dtype", "shape"))
# Keys whose value stands for the whole record.
_WRAPPERS = ("__content__", "__ndarray__")


def data_sets_in(tree: Any) -> list[DataSet]:
    """Return every array and every single value in a tree, by its path."""
    return list(_walk(tree, ""))


def _walk(node: Any, path: str) -> Iterator[DataSet]:
    if isinstance(node, dict):
        yield from _in_record(node, path)
    elif isinstance(node, list):
        yield from _in_list(node, path)
    elif type(node) is np.ndarray and node.dtype == object:  # MATLAB's cells
        yield from _walk(node.tolist(), path)
    elif _is_single(node) or (type(node) is np.ndarray and not node.dtype.hasobject):
        yield from loaded(path, np.asarray(np.nan if node is None else node))
    else:
        yield flawed(path, "is an object, such as a table. Save it as an array of numbers")


def _is_single(node: Any) -> bool:
    return node is None or isinstance(node, str | int | float | complex | np.generic)


def _in_record(record: dict[str, Any], path: str) -> Iterator[DataSet]:
    """Yield the arrays of a record, which may itself be an array in some program's encoding."""
    for keys in _ENCODINGS:
        if all(key in record for key in keys):
            yield from _decoded(path, *(record[key] for key in keys))
            return
    names, rows = record.get("columns", ()), record.get("data", ())
    if wrapper := next((key for key in _WRAPPERS if key in record), None):
        yield from _walk(record[wrapper], path)
    elif record and all(key.isdecimal() and _is_single(v) for key, v in record.items()):
        yield from _in_list([record[key] for key in sorted(record, key=int)], path)  # pandas
    elif _is_split_table(names, rows):  # pandas again
        yield from _in_list([dict(zip(names, row, strict=True)) for row in rows], path)
    else:
        for key, value in record.items():
            yield from _walk(value, joined(path, key))


def _is_split_table(names: Any, rows: Any) -> bool:
    """Return whether a list of names heads a list of rows."""
    if not (isinstance(names, list) and isinstance(rows, list)):
        return False
    fitting = all(isinstance(row, list) and len(row) == len(names) for row in rows)
    return fitting and all(isinstance(name, str) for name in names)


def _decoded(path: str, content: Any, dtype: Any, shape: Any) -> Iterator[DataSet]:
    """Yield an array from its bytes in base 64."""
    try:
        with archives.parsing("JSON"):
            values = np.frombuffer(base64.b64decode(content), dtype).reshape(list(map(int, shape)))
    except InputError:
        yield flawed(path, "is an encoded array, whose bytes do not match its type and shape")
    else:
        yield from loaded(path, values)


def _in_list(items: list[Any], path: str) -> Iterator[DataSet]:
    """Yield a list as one array, or a list of records as an array for each of their keys."""
    present = [item for item in items if item is not None]
    if present and all(isinstance(item, dict) for item in present):
        keys = dict.fromkeys(key for record in present for key in record)
        if len(keys) * len(items) > limits.TABLE_VALUES:
            yield flawed(path, f"exceeds the limit of {limits.TABLE_VALUES} values")
        elif len(items) == 1 or _are_runs(present):
            yield from _one_by_one(items, path)
        else:
            for key in keys:
                yield from _in_list([(item or {}).get(key) for item in items], joined(path, key))
    elif (shape := _shape(items)) is not None:
        yield DataSet(path, shape, partial(_padded, items, shape))
    else:
        yield from _one_by_one(items, path)


def _are_runs(records: list[dict[str, Any]]) -> bool:
    """Tell whole scans or traces, each with its own arrays, from points that have single values."""
    arrays = [value for value in records[0].values() if isinstance(value, list | np.ndarray)]
    has_unit = "unit" in records[0] or "units" in records[0]
    return len(arrays) > 1 or (bool(arrays) and has_unit) or "__content__" in records[0]


def _one_by_one(items: list[Any], path: str) -> Iterator[DataSet]:
    for k, item in enumerate(items):
        yield from _walk(item, joined(path, k))


def _shape(node: Any) -> tuple[int, ...] | None:
    """Return the shape that holds nested lists, of which some may be short; None if none does."""
    if type(node) is np.ndarray and not node.dtype.hasobject:
        return tuple(node.shape)
    if not isinstance(node, list):
        return () if _is_single(node) else None
    if all(map(_is_single, node)):
        return (len(node),)
    shapes = [_shape(item) for item in node if item is not None]
    known = [shape for shape in shapes if shape is not None]
    if len(known) < len(shapes) or len(set(map(len, known))) > 1:
        return None
    return (len(node), *map(max, zip(*known, strict=True)))


def _padded(items: list[Any], shape: tuple[int, ...]) -> Array:
    """Return nested lists as an array of objects, with NaN where a value is null or lacking."""
    values = np.full(shape, np.nan, object)
    if len(shape) == 1:
        values[: len(items)] = [np.nan if item is None else item for item in items]
        return values
    for k, item in enumerate(items):
        if item is not None:
            values[k] = _padded(list(item), shape[1:])
    return values
