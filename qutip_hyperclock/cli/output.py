"""What the commands write: folders, figures and JSON."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

from ..support import progress
from ..support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def folder(name: str | None) -> Path | None:
    """Create the folder before any long work, so that a wrong name costs nothing."""
    from ..support import files

    if name is None:
        return None
    path = files.as_path(name)
    if path.exists() and not path.is_dir():
        raise InputError(f"--out {name} is a file, not a folder.")
    path.mkdir(parents=True, exist_ok=True)
    files.refuse_read_only(path)
    return path


def check_new_clock(name: str | None) -> None:
    """Refuse before any long work a new clock file that could not be written."""
    from ..support import extras, files

    if name is not None:
        if files.as_path(name).exists():
            raise InputError(f"{name} exists, and was left as it is. Choose another name.")
        extras.require("tomlkit", "New clock files")


@contextmanager
def figure(path: Path, width: float = 6.4, height: float = 4.4) -> "Iterator[Figure]":
    """Yield a figure that needs no screen, and save it when it is drawn."""
    from matplotlib.figure import Figure

    from ..support import files

    drawing = Figure((width, height), layout="constrained")
    yield drawing
    with files.replacing(path) as scratch:
        drawing.savefig(scratch, dpi=150)


@contextmanager
def showing_progress(command: str, *, quiet: bool) -> Iterator[None]:
    """Show a long command's progress on one line, which makes way for whatever is printed."""
    with (
        progress.watching(f"hyperclock {command}", False if quiet else None),
        redirect_stdout(_making_room(sys.stdout)),
        redirect_stderr(_making_room(sys.stderr)),
    ):
        yield


def _making_room(stream: TextIO | None) -> TextIO | None:
    return None if stream is None else cast(TextIO, _MakingRoom(stream))


class _MakingRoom:
    """A stream that erases the line of progress before each write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        progress.make_room()
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def json_text(value: Any) -> str:
    """Return strict JSON, in which NaN and infinity are null and a complex number is a pair."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        if isinstance(item, complex):
            return plain([item.real, item.imag])
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=2, allow_nan=False)
