"""Files inside gz and zip, whose size is limited as it will be when they are unpacked."""

import gzip
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .. import checks, limits
from ..errors import InputError, RefusalError
from ..suggestions import suggestion

# What an operating system or a publisher puts into an archive beside the data.
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^/]*$|thumbs\.db$|desktop\.ini$)|/$")
_PAPERS = re.compile(r"(?i)(^|/)(readme|licen[cs]e)[^/]*$|\.(png|jpe?g|pdf|svg)$")
# Python unpacks the other methods in pieces whose size has no bound.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_TAR_MARK = slice(257, 262)
_PIECE_BYTES = 2**20
_LISTED = 20


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a library's failure on a file as a flaw of that file, which is a ``kind``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they speak of styles and the like, and not of values
            yield
    except (RefusalError, RecursionError):
        raise
    except Exception as error:  # on damaged input, these libraries raise errors of every class
        reason = checks.shown(str(error) or type(error).__name__)
        raise InputError(
            f"the file seems to be {kind}, but is damaged or incomplete: {reason}."
        ) from None


def refuse_large(size: int) -> None:
    """Refuse content that would exceed the limit once it is unpacked."""
    if size > limits.TABLE_BYTES:
        raise InputError(f"unpacked, the file exceeds the limit of {limits.TABLE_BYTES} bytes.")


def refuse_large_members(data: bytes) -> None:
    """Refuse a zip whose members are too large in all, before a library unpacks them."""
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large(sum(entry.file_size for entry in archive.infolist()))
        for entry in archive.infolist():  # one that understates its size fails its checksum here
            with archive.open(entry) as file:
                while file.read(_PIECE_BYTES):
                    pass


def is_gzip(data: bytes) -> bool:
    """Return whether a file is compressed with gzip."""
    return data.startswith(b"\x1f\x8b")


def is_tar(data: bytes) -> bool:
    """Return whether a file is a tar archive."""
    return data[_TAR_MARK] == b"ustar" and 0 in data[: _TAR_MARK.start]


def gunzipped(data: bytes) -> bytes:
    """Return what a gz file holds. It does not state its size, so it is measured first."""
    with parsing("a gz archive"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while file.read(_PIECE_BYTES):
            refuse_large(file.tell())
        file.seek(0)
        return file.read()


def opened_zip(data: bytes) -> zipfile.ZipFile | None:
    """Return a zip archive, or None if the file is none."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with parsing("a zip archive or a workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    for entry in archive.infolist():
        if entry.flag_bits & 1:
            raise InputError("the archive has a password. Unpack it first.")
        if entry.compress_type not in _METHODS:
            raise InputError("the archive is not compressed in zip's usual way. Unpack it first.")
    return archive


def member_names(archive: zipfile.ZipFile) -> list[str]:
    """Return the names of an archive's files, without those that an operating system adds."""
    return [name for name in archive.namelist() if not _CLUTTER.search(name)]


def holds_arrays(archive: zipfile.ZipFile) -> bool:
    """Return whether an archive is NumPy's npz."""
    names = member_names(archive)
    return bool(names) and all(name.endswith(".npy") for name in names)


def is_zip_of_files(data: bytes) -> bool:
    """Return whether a file is a zip archive, and not a format that is built on one."""
    archive = opened_zip(data)
    if archive is None:
        return False
    names = archive.namelist()
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names):
        raise InputError("the file is a workbook, but not in the xlsx format. Save it as that.")
    return not (holds_arrays(archive) or "xl/workbook.xml" in names)


def member(data: bytes, wanted: str | None) -> tuple[bytes, str]:
    """Return the content and the name of a zip's member: the one that is named, or its only one."""
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = member_names(archive)
        if wanted is None:
            names = [name for name in names if not _PAPERS.search(name)] or names
        name = chosen_part(names, wanted, "file")
        size = archive.getinfo(name).file_size
        refuse_large(size)
        with archive.open(name) as file:
            return file.read(size), name  # with no size, all is unpacked before any is cut off


def chosen_part(names: Sequence[str], wanted: str | None, noun: str) -> str:
    """Return the sheet or the file that is ``wanted``, with or without its folder."""
    if not names:
        raise InputError(f"it holds no {noun} with data.")
    if wanted is None:
        if len(names) == 1:
            return names[0]
        listed = ", ".join(map(checks.shown, names[:_LISTED]))
        example = f"{names[0]}:0" if names[0].isdecimal() else names[0]
        raise InputError(
            f"it holds {len(names)} {noun}s: {listed}. Choose one, as in block={example!r}."
        )
    if wanted in names:
        return wanted
    like = [name for name in names if name.rpartition("/")[2].lower() == wanted.lower()]
    if len(like) != 1:
        known = suggestion(wanted, like or names[:_LISTED])
        raise InputError(f"block={checks.shown(wanted)} names no single {noun}. {known}")
    return like[0]
