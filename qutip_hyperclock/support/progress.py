"""What ``progress_bar=`` means, however calls are nested.

- None is automatic. The outermost call owns a ``StatusLine``, and the work within counts on it.
- False shows nothing, and neither does the work within.
- True, or the name of one of QuTiP's bars, shows that bar alone.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, Self, TypeVar

from .status_line import Count, StatusLine

P = ParamSpec("P")
R = TypeVar("R")

ProgressBar = bool | str | None

# The line of the work that is going on. One that is closed counts as none.
_LINE: ContextVar[StatusLine | None] = ContextVar("line", default=None)


def _open_line() -> StatusLine | None:
    line = _LINE.get()
    return None if line is None or line.closed else line


@contextmanager
def watching(label: str, kind: object = None) -> Iterator[None]:
    """Show that the work within is alive, if ``kind`` is None and no outer work decides."""
    if kind is None and _open_line():
        yield
        return
    line = StatusLine(label, visible=kind is None)
    token = _LINE.set(line)
    try:
        yield
    finally:
        _LINE.reset(token)
        line.close()


def watched(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function show that it is alive, as its keyword ``progress_bar`` allows, if any."""

    @wraps(function)
    def watched_function(*args: P.args, **keywords: P.kwargs) -> R:
        kind = keywords.get("progress_bar")
        options = keywords.get("options")
        if kind is None and isinstance(options, Mapping) and options.get("progress_bar") is False:
            kind = False  # as QuTiP's solvers are told
        with watching(function.__name__, kind):
            return function(*args, **keywords)

    return watched_function


def make_room(seconds: float = 1.0) -> None:
    """Take the line off the screen for a while, before other text is written."""
    if line := _open_line():
        line.hide(seconds)


class Progress:
    """A count of ``total`` units of work, which is shown as ``kind`` asks.

    Use it in a ``with`` statement, or call ``finish`` within a function that is ``watched``.
    ``settings`` are what QuTiP calls ``progress_kwargs``.
    """

    def __init__(
        self, kind: ProgressBar, total: int, settings: Mapping[str, object] | None = None
    ) -> None:
        self._bar = None
        if kind:
            from qutip.ui.progressbar import progress_bars

            from . import checks

            if isinstance(kind, str) or kind != 1:  # anything but True must name a bar
                names = [name for name in progress_bars if isinstance(name, str) and name]
                checks.choice("progress_bar", kind, names)
            make_room(math.inf)
            bar = progress_bars[kind if isinstance(kind, str) else True]
            self._bar = bar(max(total, 1), **(settings or {}))
        self._outer = _open_line()
        if kind is None and self._outer:
            self._line = self._outer
        else:
            self._line = StatusLine("hyperclock", visible=kind is None)
            _LINE.set(self._line)
        self._count = Count(total)
        self._line.counts.append(self._count)

    def update(self) -> None:
        """Count one finished unit of work."""
        self._count.done += 1
        if self._bar is not None:
            self._bar.update()

    def finish(self) -> None:
        """End the count, and close what showed it."""
        if self._count not in self._line.counts:
            return
        self._line.counts.remove(self._count)
        if self._line is not self._outer:
            self._line.close()
            if _LINE.get() is self._line:  # an abandoned generator may finish much later
                _LINE.set(self._outer)
        if self._bar is not None:
            self._bar.finished()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.finish()
