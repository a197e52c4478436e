"""One line on standard error that tells of long work, in a terminal or a notebook.

A thread redraws it, so it also moves while a single step takes minutes. The work itself only
raises the numbers in ``Count``, and never waits for the screen.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import TextIO

DELAY = 2.0
"""Work that ends within this many seconds shows nothing."""
# The seconds between two drawings.
_INTERVAL = 0.25
_BAR_WIDTH = 20


@dataclass(eq=False)
class Count:
    """How many units of some work are ``done``, of a ``total``."""

    total: int
    done: int = 0
    began: float = field(default_factory=time.monotonic)


class StatusLine:
    """The line of one call by the user, from now until it is closed.

    Attributes
    ----------
    counts
        Those of the work that is going on, the outermost first.
    """

    def __init__(self, label: str, *, visible: bool) -> None:
        self.counts: list[Count] = []
        self.closed = False
        self._label = label
        self._began = time.monotonic()
        self._stream = sys.stderr
        self._drawn = ""
        self._hidden_until = self._began + DELAY
        self._visible = visible and _is_watched(self._stream)
        if self._visible:
            self._context = copy_context()  # by which a notebook knows the cell to write below
            _PAINTER.add(self)

    def hide(self, seconds: float = 0.0) -> None:
        """Erase the line and keep it away for a while, so that other text can be written."""
        if not self._visible:
            return
        with _PAINTER.lock:
            self._hidden_until = max(self._hidden_until, time.monotonic() + seconds)
            if self._drawn:
                self._write("\r" + " " * len(self._drawn) + "\r")
                self._drawn = ""

    def close(self) -> None:
        """Take the line off the screen for good."""
        self.closed = True
        if not self._visible:
            return
        with _PAINTER.lock:
            was_drawn = bool(self._drawn)
            self.hide()
            if was_drawn and _is_notebook(self._stream):  # which would keep an empty coloured box
                self._write(f"{self._label}: ended after {self._elapsed()}\n")

    def draw(self) -> None:
        """Bring the line up to date, if it is due."""
        if time.monotonic() < self._hidden_until:
            return
        # A line that wrapped could not be overwritten.
        text = self._text().ljust(len(self._drawn))[: _columns(self._stream) - 1]
        if text != self._drawn:
            self._drawn = text
            self._context.run(self._write, "\r" + text)

    def _text(self) -> str:
        """Return the line, with the outermost count that has steps and is not itself brief."""
        now = time.monotonic()
        for count in list(self.counts):
            if count.total > 1 and now - count.began >= DELAY / 2:
                share = min(count.done / count.total, 1)
                bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, ".")
                return f"{self._label}: [{bar}] {int(100 * share)}%, {self._elapsed()}"
        return f"{self._label}: running, {self._elapsed()}"

    def _elapsed(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a terminal that has gone must not cost the result
            self._stream.write(text)
            self._stream.flush()


class _Painter:
    """The thread that draws the oldest open line. It ends when it wakes to find none.

    A thread for each line would double the time of a loop over brief calls.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()  # guards the screen, and the two attributes below
        self._lines: list[StatusLine] = []
        self._running = False

    def add(self, line: StatusLine) -> None:
        """Draw a line from now on, whenever no older one is open."""
        with self.lock:
            self._lines = [other for other in self._lines if not other.closed] + [line]
            if not self._running:
                with suppress(RuntimeError):  # there are no threads in a browser's Python
                    threading.Thread(target=self._keep_drawing, daemon=True).start()
                    self._running = True

    def _keep_drawing(self) -> None:
        while True:
            time.sleep(_INTERVAL)
            with self.lock:
                oldest = next((line for line in self._lines if not line.closed), None)
                if oldest is None:
                    self._running = False
                    return
                oldest.draw()


_PAINTER = _Painter()


def _is_watched(stream: TextIO | None) -> bool:
    """Return whether a person sees the stream as it is written, and this process is no worker."""
    try:
        if stream is None or not (stream.isatty() or _is_notebook(stream)):
            return False
    except (AttributeError, ValueError):  # it is a stand-in for a file, or is closed
        return False
    from multiprocessing import parent_process

    return parent_process() is None


def _is_notebook(stream: TextIO) -> bool:
    return type(stream).__module__.startswith("ipykernel.")


def _columns(stream: TextIO) -> int:
    """Return the width of a terminal, or the usual 80 columns if it does not tell."""
    with suppress(AttributeError, OSError, ValueError):
        if (columns := os.get_terminal_size(stream.fileno()).columns) > 1:
            return columns
    return 80
