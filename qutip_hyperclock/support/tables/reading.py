"""From a file of any format to a table. Its content shows the format, and not its name."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from .. import checks, files, limits
from ..errors import InputError
from . import archives, hdf5_files, json_files, matlab_files, numpy_files, workbooks
from .data_sets import DataSet
from .selection import Reduction, table_of
from .table import Column, Table
from .text_table import text_table

Block = int | str
"""A table's number from 0, the name of a sheet or of a zip's member, or both as in "Run:1"."""

_MOST_WRAPPINGS = 2  # as in a zip of gz files
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old workbook. Save it as xlsx or CSV",
    b"\x80\x02": "a pickle, which could run any code. Save the arrays with numpy.savez",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gz or zip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gz or zip",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, or use gz or zip",
    b"PAR1\x15": "a Parquet table. Save it as CSV",
    b"CDF\x01": "in the classic netCDF format. Save it as netCDF-4",
    b"CDF\x02": "in the classic netCDF format. Save it as netCDF-4",
    b"TDSm": "in LabVIEW's TDMS format. Export it as CSV or HDF5",
}
_UNREAD |= dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), _UNREAD[b"\x80\x02"])

# Each returns None for a file that is not of its format.
_READERS: tuple[Callable[[bytes, str], list[DataSet] | None], ...] = (
    numpy_files.data_sets,
    hdf5_files.data_sets,
    matlab_files.data_sets,
    json_files.data_sets,
)


def read_table(
    path: files.PathLike,
    *,
    block: Block = 0,
    decimal: str | None = None,
    columns: Mapping[str, Column | None] | None = None,
    reduction: Reduction | None = None,
) -> Table:
    """Read one table from a file. The caller says which file an error is in.

    A file of named arrays has no table of its own. One is made of those that ``columns`` names for
    each role, after any ``reduction`` of them.
    """
    part, number = _part_and_number(block)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    data, name = files.read_bytes(path, limits.TABLE_BYTES), files.as_path(path).name
    notes = []
    for _ in range(_MOST_WRAPPINGS):
        if archives.is_gzip(data):
            data, name = archives.gunzipped(data), name.removesuffix(".gz")
        elif archives.is_zip_of_files(data):
            data, name = archives.member(data, part)
            part = None
            notes.append(f"Unpacked {checks.shown(name)}.")
    _refuse_unread(data)
    if workbooks.is_workbook(data):
        table = workbooks.sheet_table(data, part, number, decimal)
    elif part is not None:
        raise InputError(
            f"block={checks.shown(block)} is a name, but the file has no sheets or members. Give a "
            "number, counted from 0."
        )
    elif (found := _data_sets(data, name)) is None:
        table = text_table(data, number, decimal)
    elif number:
        raise InputError(f"block={number}, but the file holds arrays. Name them with x= and y=.")
    else:
        wanted = {role: c for role, c in (columns or {}).items() if not (c is None or c is False)}
        table = replace(table_of(found, wanted, reduction), decimal=decimal)
    return replace(table, notes=(*notes, *table.notes))


def _part_and_number(block: Block) -> tuple[str | None, int]:
    """Return the name of the sheet or the member, if one is given, and the table's number in it."""
    if not isinstance(block, str):
        return None, checks.integer("block", block, 0, limits.TABLE_ROWS)
    name, colon, number = block.rpartition(":")
    if not number.strip().isdecimal():
        return block, 0
    return (name if colon else None), checks.integer("block", number, 0, limits.TABLE_ROWS)


def _data_sets(data: bytes, name: str) -> list[DataSet] | None:
    """Return the arrays that a file holds, or None if it is to be read as a table of text."""
    found = (reader(data, name) for reader in _READERS)
    return next((sets for sets in found if sets is not None), None)


def _refuse_unread(data: bytes) -> None:
    """Refuse a format that is known, but is not read."""
    for mark, kind in _UNREAD.items():
        if data.startswith(mark):
            raise InputError(f"the file is {kind}.")
    if archives.is_tar(data):
        raise InputError("the file is a tar archive. Unpack it, or use zip.")
    if archives.is_gzip(data) or archives.is_zip_of_files(data):
        raise InputError(f"the file is packed more than {_MOST_WRAPPINGS} times over. Unpack it.")
