"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import csv
import errno
import io
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from . import checks, limits
from .errors import FileContentError, InputError, InputTypeError
from .suggestions import suggestion

PathLike = str | os.PathLike[str]

# The mark of UTF-32 comes first, because it begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: PathLike) -> Path:
    """Return ``path`` as a ``Path``, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path={checks.shown(path)} must be a file name.")
    return Path(os.path.expanduser(path))


def read_text(path: PathLike) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text with any line ends."""
    return decoded(read_bytes(path, limits.FILE_BYTES))


def read_bytes(path: PathLike, most: int) -> bytes:
    """Read a file of at most ``most`` bytes."""
    with as_path(path).open("rb") as file:
        large = os.fstat(file.fileno()).st_size > most
        data = b"" if large else file.read(most + 1)  # a pipe does not know its size
    if large or len(data) > most:
        raise InputError(f"the file exceeds the limit of {most} bytes.")
    return data


def decoded(data: bytes, encoding: str | None = None) -> str:
    """Return text with plain line ends. By default it is Unicode, in the form that it shows."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in data[:2]:  # our formats begin with an ASCII character
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} has the byte 0x{data[error.start]:02x}, which is not "
            f"{encoding.upper()}. Save the file with the UTF-8 encoding."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end of file
    return re.sub(r"\r+\n?", _line_ends, text)


def _line_ends(found: re.Match[str]) -> str:
    """Return one line end for any CRs before an LF, and one for each CR that has no LF."""
    return "\n" if found[0].endswith("\n") else "\n" * len(found[0])


@contextmanager
def located(place: object, *, keywords: bool = False) -> Iterator[None]:
    """Report any complaint about a file's content as a ``ValueError`` that says where.

    With ``keywords``, the names in it are the caller's arguments, and not keys of the file.
    """
    kind = InputError if keywords else FileContentError
    try:
        yield
    except (InputError, InputTypeError) as error:
        raise kind(f"{place}: {error}") from None
    except RecursionError:
        raise kind(f"{place}: the content is nested too deeply.") from None


def entries(value: object, required: Collection[str], optional: Iterable[str] = ()) -> Any:
    """Return a table from a file, refusing unknown keys and missing ones."""
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys and values, found {checks.shown(value)}.")
    known = [*required, *optional]
    for key in value:
        if key not in known:
            raise InputError(f"unknown key {checks.shown(key)}. {suggestion(key, known)}")
    missing = [repr(key) for key in required if key not in value]
    if len(missing) == 1:
        raise InputError(f"the key {missing[0]} is missing.")
    if missing:
        raise InputError(f"the keys {', '.join(missing[:-1])} and {missing[-1]} are missing.")
    return value


def check_version(found: object, newest: int) -> None:
    """Refuse a file in a format version that this release cannot read."""
    if found is None:
        raise InputError(f"the key 'version' is missing. The newest is version {newest}.")
    if isinstance(found, str):
        raise InputError(f"version={found!r} must be a whole number, without quotation marks.")
    if checks.integer("version", found, 1, 10**9) > newest:
        raise InputError(
            f"version={checks.shown(found)} is past the newest that this release reads ({newest}). "
            "A later version needs a later qutip-hyperclock."
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that takes the place of ``path`` once it is complete."""
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"path={str(path)!r} is not a regular file.")
    scratch = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Renaming would replace a read-only file, which its owner meant to keep.
        refuse_read_only(target if target.exists() else target.parent)
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            with suppress(OSError):
                scratch.unlink()
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def refuse_read_only(path: Path) -> None:
    """Refuse a file or a folder that is marked read-only, even for the superuser."""
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        reason = f"the {'folder' if path.is_dir() else 'file'} is read-only"
        raise PermissionError(errno.EACCES, f"Permission denied: {reason}", str(path))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def create_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text to a new file, and never over one that exists."""
    target = as_path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.touch(exist_ok=False)  # claims the name, which a check for it could not
    except FileExistsError:
        raise InputError(f"{target} exists, and was left as it is. Choose another name.") from None
    try:
        write_text(target, text)
    except BaseException:
        target.unlink()
        raise


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Return CSV in which no text cell can be taken for a spreadsheet formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return buffer.getvalue()
