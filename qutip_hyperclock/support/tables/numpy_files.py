"""NumPy's npy and npz files. Their headers are read first, and no pickle is ever loaded."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from numpy.lib import format as npy

from ..types import Array
from . import archives
from .data_sets import DataSet, fields_of, flawed

_KIND = "a NumPy file"
_HEADER_BYTES = 2**16  # NumPy refuses a header of a sixth of this
_PICKLED = (
    "holds Python objects, which are kept as a pickle and could run any code. Save plain arrays, "
    "as in numpy.savez(path, x=x, y=y)"
)


def data_sets(data: bytes, name: str) -> list[DataSet] | None:
    """Return the arrays of an npy or npz file, or None if the file is neither."""
    if data.startswith(npy.MAGIC_PREFIX):
        return list(_array("", partial(io.BytesIO, data)))
    archive = archives.opened_zip(data)
    if archive is None or not archives.holds_arrays(archive):
        return None
    return [
        entry
        for member in archives.member_names(archive)
        for entry in _array(member.removesuffix(".npy"), partial(archive.open, member))
    ]


def _array(path: str, opened: Callable[[], IO[bytes]]) -> Iterator[DataSet]:
    """Yield an array, or its fields, from its header alone."""

    def read() -> Array:
        with archives.parsing(_KIND), opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with archives.parsing(_KIND), opened() as file:
        # NumPy would unpack a header of any length before it refused it.
        start = io.BytesIO(file.read(_HEADER_BYTES))
        first = npy.read_magic(start) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(start)
    if dtype.hasobject:
        yield flawed(path, _PICKLED)
    else:
        yield from fields_of(DataSet(path, shape, read, dtype.itemsize), dtype)
