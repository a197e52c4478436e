"""Running independent tasks, here or on an executor, with QuTiP's progress bars."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from itertools import islice
from typing import TypeVar

from . import checks

T = TypeVar("T")
R = TypeVar("R")

ProgressBar = bool | str | None

# Enough to keep a large cluster busy, without holding a whole scan in memory.
_IN_FLIGHT = 512


class Progress:
    """One of QuTiP's progress bars, chosen as its ``progress_bar`` option is."""

    def __init__(self, kind: ProgressBar, total: int) -> None:
        self._bar = None
        if kind:
            from qutip.ui.progressbar import progress_bars

            if kind is not True:
                names = [name for name in progress_bars if isinstance(name, str) and name]
                checks.choice("progress_bar", kind, names)
            self._bar = progress_bars[kind](max(total, 1))

    def update(self) -> None:
        """Count one finished unit of work."""
        if self._bar is not None:
            self._bar.update()

    def finish(self) -> None:
        """Close the bar."""
        if self._bar is not None:
            self._bar.finished()


def run(
    function: Callable[[T], R],
    tasks: Iterable[T],
    count: int,
    executor: Executor | None = None,
    progress_bar: ProgressBar = None,
) -> Generator[R, None, None]:
    """Yield ``function(task)`` in the order of ``tasks``; a task's exception is raised here."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor={checks.shown(executor)} must be a concurrent.futures.Executor.")
    progress = Progress(progress_bar, count)
    waiting = iter(tasks)
    running: deque[Future[R]] = deque()
    try:
        if executor is None:
            for task in waiting:
                result = function(task)
                progress.update()
                yield result
            return
        while True:
            for task in islice(waiting, _IN_FLIGHT - len(running)):
                running.append(executor.submit(function, task))
            if not running:
                return
            result = running.popleft().result()
            progress.update()
            yield result
    finally:
        for future in running:
            future.cancel()
        progress.finish()
