"""MATLAB's files up to format 7, which SciPy reads."""

import io
import math
import struct
import zlib

from .. import limits
from ..errors import InputError
from . import archives
from .data_sets import DataSet
from .trees import data_sets_in

_KIND = "a MATLAB file"
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header's last four bytes
_TAG_BYTES = 8
_COMPRESSED = 15
_PIECE_BYTES = 2**10  # which zlib unpacks to 1 MB at most


def data_sets(data: bytes, name: str) -> list[DataSet] | None:
    """Return the variables of a MATLAB file, or None if the file is none."""
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    is_format_4 = name.lower().endswith(".mat") and 0 in data[:4]  # it has no signature
    if not (order or is_format_4):
        return None
    from scipy.io import loadmat, whosmat

    with archives.parsing(_KIND):
        if order:
            _refuse_large(memoryview(data), order)
        for variable, shape, kind in whosmat(io.BytesIO(data)):
            if kind != "sparse" and math.prod(shape) > limits.TABLE_VALUES:
                raise InputError(
                    f"{variable!r} has the shape {shape}, which exceeds the limit of "
                    f"{limits.TABLE_VALUES} values."
                )
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    return data_sets_in({key: v for key, v in variables.items() if not key.startswith("__")})


def _refuse_large(data: memoryview, order: str) -> None:
    """Measure the compressed variables piece by piece, since SciPy unpacks them with no limit."""
    start, total = _HEADER_BYTES, 0
    while start + _TAG_BYTES <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start += _TAG_BYTES
        if kind == _COMPRESSED:
            packed, stream = data[start : start + length], zlib.decompressobj()
            for k in range(0, len(packed), _PIECE_BYTES):
                total += len(stream.decompress(packed[k : k + _PIECE_BYTES]))
                archives.refuse_large(total)
        start += length
