"""The named arrays that a file holds, which are loaded only when they are wanted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks, limits
from ..errors import InputError
from ..types import Array
from .headings import split_unit

# Names that say nothing of their own, under a group that is named for the quantity.
_PAYLOADS = ("data", "values", "value", "ndarray", "array")
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"))


@dataclass(frozen=True)
class DataSet:
    """An array in a file. Its ``path`` has a slash between names, and is "" for a bare array.

    ``flaw`` says why it cannot be read, if it cannot. ``note`` says what is done to its values.
    """

    path: str
    shape: tuple[int, ...]
    read: Callable[[], Array]
    item_bytes: int = 8
    unit: str = ""
    flaw: str = ""
    note: str = ""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def group(self) -> str:
        """The path of the group that holds it."""
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        """The last name in the path that says what it holds."""
        names = self.path.split("/")
        return names[-2] if len(names) > 1 and names[-1] in _PAYLOADS else names[-1]

    def values(self) -> Array:
        """Load the array, unless it has a flaw or is too large."""
        title = checks.shown(self.path) if self.path else "the array"
        if self.flaw:
            raise InputError(f"{title} {self.flaw}.")
        if self.size > limits.TABLE_VALUES or self.size * self.item_bytes > limits.TABLE_BYTES:
            raise InputError(
                f"{title} has the shape {self.shape}, which exceeds the limit of "
                f"{limits.TABLE_VALUES} values or {limits.TABLE_BYTES} bytes."
            )
        return np.asarray(self.read())


def joined(group: str, name: object) -> str:
    """Return the path of a name within a group."""
    return f"{group}/{name}" if group else str(name)


def flawed(path: str, flaw: str) -> DataSet:
    """Return an entry that is listed, but is refused if it is wanted."""
    return DataSet(path, (), partial(np.empty, 0), flaw=flaw)


def loaded(path: str, values: Array) -> Iterator[DataSet]:
    """Yield an array that is in memory, or else its fields."""
    return fields_of(DataSet(path, values.shape, lambda: values, values.itemsize), values.dtype)


def fields_of(whole: DataSet, dtype: np.dtype[Any]) -> Iterator[DataSet]:
    """Yield a data set as it is, or one for each field if it is a record array."""
    if not dtype.names:
        yield whole
        return

    def field(k: int) -> Array:
        records = whole.values()
        return records[(records.dtype.names or ())[k]]

    for k, name in enumerate(dtype.names):
        own = dtype[k]
        path, shape = joined(whole.path, name), whole.shape + own.shape
        part = replace(whole, path=path, shape=shape, read=partial(field, k))
        yield from fields_of(replace(part, item_bytes=own.base.itemsize), own.base)


class Contents:
    """A file's data sets by their paths, with complex ones joined from their two parts."""

    def __init__(self, found: list[DataSet]) -> None:
        self.sets = {entry.path: entry for entry in found}
        for entry in found:
            for real, imaginary in _COMPLEX_PARTS:
                other = self.sets.get(joined(entry.group, imaginary))
                if entry.path == joined(entry.group, real) and other and other.shape == entry.shape:
                    path = entry.group or f"{real}+{imaginary}"
                    both = replace(entry, path=path, read=partial(_complex, entry, other))
                    self.sets.setdefault(path, both)

    def unit_of(self, entry: DataSet) -> str:
        """Return the unit in a data set's attribute, in a text beside it, or else in its name."""
        group, _, last = entry.path.rpartition("/")
        places = []
        for word in ("unit", "units"):
            places += [f"{entry.path}_{word}", joined(group, f"{word}/{last}")]
            if last in _PAYLOADS:
                places += [joined(group, word), joined(group, f"attrs/{word}")]
        return entry.unit or self._text(places) or split_unit(entry.name)[1]

    def loose_unit(self, entry: DataSet) -> str:
        """Return a unit that stands beside a data set, and does not say whose it is."""
        return self._text([joined(entry.group, word) for word in ("unit", "units")])

    def _text(self, places: list[str]) -> str:
        for place in places:
            entry = self.sets.get(place)
            if entry and entry.size == 1 and not entry.flaw:
                return as_text(entry.values())
        return ""


def as_text(value: object) -> str:
    """Return text from any of the forms in which files keep it, or "" if the value is none."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode().strip()
        except UnicodeDecodeError:
            return value.decode("latin-1").strip()
    return value.strip() if isinstance(value, str) else ""


def _complex(real: DataSet, imaginary: DataSet) -> Array:
    return as_floats(real.path, real.values()) + 1j * as_floats(imaginary.path, imaginary.values())


def as_floats(path: str, values: Array) -> Array:
    """Return real numbers as floats, though the file may hold them as text."""
    try:
        return values.astype(float)
    except (ValueError, TypeError):
        raise InputError(f"{checks.shown(path)} holds values that are not numbers.") from None
