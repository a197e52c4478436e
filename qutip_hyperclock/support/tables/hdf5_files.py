"""HDF5 files, which include ARTIQ's results, netCDF-4 and MATLAB's format 7.3.

Only what lies in the file itself is read: no link is followed, and no outside storage is opened.
"""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import extras, limits, units
from ..types import Array
from . import archives
from .data_sets import DataSet, as_text, fields_of, flawed, joined, loaded

_KIND = "an HDF5 file"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STARTS = (0, 512, 1024, 2048, 4096)  # a block of the writer's own may come first, as MATLAB's does
_UNIT_KEYS = ("unit", "units")
_ELSEWHERE = "lies in another file, which is not opened. Read that file, or copy the data into this"

_MATLAB_NUMBERS = {"double", "single", "logical"}
_MATLAB_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_ARTIQ_UNITS = ("ps", "ns", "us", "ms", "s", "mHz", "Hz", "kHz", "MHz", "GHz")


def data_sets(data: bytes, name: str) -> list[DataSet] | None:
    """Return the data sets of an HDF5 file, or None if the file is none."""
    if not any(data.startswith(_SIGNATURE, start) for start in _STARTS):
        return None
    h5py = extras.require("h5py", "HDF5 files")
    with archives.parsing(_KIND):
        file = h5py.File(io.BytesIO(data), "r")  # in memory, so there is nothing to close
        is_artiq = "artiq_version" in list(file)
        return list(_walk(h5py, file, "", {file.id}, is_artiq))


def _walk(h5py: Any, group: Any, path: str, seen: set[Any], is_artiq: bool) -> Iterator[DataSet]:
    """Yield the data sets in and below a group. It may contain itself, so is ``seen`` once."""
    for key in group.attrs:
        if key.endswith(_UNIT_KEYS):  # as in "times_unit"
            yield from loaded(joined(path, key), np.array(_text(group, key)))
    for key in group:
        own = joined(path, key)
        link = group.get(key, getlink=True)
        if isinstance(link, h5py.SoftLink):
            yield flawed(own, f"is only a link. Name its target, which is {link.path!r}")
        elif not isinstance(link, h5py.HardLink):
            yield flawed(own, _ELSEWHERE)
        elif isinstance(item := group[key], h5py.Dataset):
            yield from _data_set(item, own, is_artiq)
        elif "MATLAB_sparse" in item.attrs:
            yield flawed(own, "is a sparse matrix. Save it as a full one")
        elif isinstance(item, h5py.Group) and item.id not in seen:
            seen.add(item.id)
            if key not in ("#refs#", "#subsystem#"):  # MATLAB's own stores
                yield from _walk(h5py, item, own, seen, is_artiq)


def _data_set(item: Any, path: str, is_artiq: bool) -> Iterator[DataSet]:
    """Yield a data set or its fields, with the unit and the shape that its writer meant."""
    if item.is_virtual or item.external:  # even its shape may come from the other file
        yield flawed(path, _ELSEWHERE)
        return
    if item.shape is None or "not a netCDF variable" in _text(item, "NAME"):
        return
    if math.prod(item.chunks or ()) * item.dtype.itemsize > limits.TABLE_BYTES:
        yield flawed(path, f"is stored in pieces past the limit of {limits.TABLE_BYTES} bytes")
        return
    unit = next((_text(item, key) for key in item.attrs if key.lower() in _UNIT_KEYS), "")
    entry = DataSet(path, item.shape, partial(_read, item), item.dtype.itemsize, unit)
    if "MATLAB_class" in item.attrs or "ref" in (item.dtype.metadata or {}):
        entry = _as_in_matlab(entry, item)
    elif is_artiq and unit:
        entry = _as_in_artiq(entry, item.attrs.get("scale"))
    if item.dtype.names and entry.unit:  # it need not be that of every field
        yield from loaded(joined(path, "unit"), np.array(entry.unit))
        entry = replace(entry, unit="")
    yield from fields_of(entry, item.dtype)


def _text(item: Any, key: str) -> str:
    return as_text(item.attrs[key]) if key in item.attrs else ""


def _read(item: Any) -> Array:
    """Return the values, which netCDF may have packed, and with NaN where it marks none."""
    with archives.parsing(_KIND):
        values = np.asarray(item[()])
        if values.dtype.kind not in "iuf":
            return values
        absent = np.zeros(values.shape, bool)
        for key in ("_FillValue", "missing_value"):
            absent |= np.isin(values, item.attrs.get(key, []))
        if "scale_factor" in item.attrs or "add_offset" in item.attrs:
            values = values.astype(float) * item.attrs.get("scale_factor", 1)
            values = values + item.attrs.get("add_offset", 0)
        return np.where(absent, np.nan, values) if absent.any() else values


def _as_in_matlab(entry: DataSet, item: Any) -> DataSet:
    """Return a variable with MATLAB's order of axes, which is the reverse of the file's."""
    kind = _text(item, "MATLAB_class") or "reference"
    if "MATLAB_empty" in item.attrs:  # what is stored is then its shape
        return replace(entry, shape=(0,), read=partial(np.empty, 0))
    if kind == "char":
        return replace(entry, shape=(), read=partial(_matlab_text, entry))
    if kind not in _MATLAB_NUMBERS:
        return flawed(entry.path, f"is of the class {kind!r}. Save it as an array of numbers")
    return replace(entry, shape=entry.shape[::-1], read=lambda: entry.values().T)


def _matlab_text(codes: DataSet) -> Array:
    return np.array(codes.values().T.astype("<u2").tobytes().decode("utf-16-le", "replace"))


def _as_in_artiq(entry: DataSet, scale: Any) -> DataSet:
    """Return a data set in the unit that it is stored in.

    ARTIQ's unit is the one on the screen, which shows the stored value over ``scale``. By default
    that is the unit's own size, so a time with the unit "us" is stored in seconds.
    """
    if entry.unit in _ARTIQ_UNITS:
        ((base, size),) = units.meanings(entry.unit)
        if scale is None or math.isclose(scale, size):
            note = f"ARTIQ shows {entry.path!r} in {entry.unit}, but stores it in {base}."
            return replace(entry, unit=base, note=note if base != entry.unit else "")
    if scale is None or scale == 1 or not units.meanings(entry.unit):
        return entry
    note = f"Divided {entry.path!r} by its scale of {scale:g}, as ARTIQ does to show it."
    return replace(entry, read=lambda: entry.values() / scale, note=note)
