"""Running independent tasks, here or on an executor, with QuTiP's progress bars."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, Future
from itertools import islice
from typing import TypeVar

from . import checks, model_warnings
from .errors import InputTypeError
from .model_warnings import HeldWarning

T = TypeVar("T")
R = TypeVar("R")

ProgressBar = bool | str | None

# Enough to keep a large cluster busy, without holding a whole scan in memory.
_IN_FLIGHT = 512


class Progress:
    """One of QuTiP's progress bars, chosen as its ``progress_bar`` option is.

    ``settings`` are what QuTiP calls ``progress_kwargs``.
    """

    def __init__(
        self, kind: ProgressBar, total: int, settings: Mapping[str, object] | None = None
    ) -> None:
        self._bar = None
        if kind:
            from qutip.ui.progressbar import progress_bars

            if isinstance(kind, str) or kind != 1:  # anything but True must name a bar
                names = [name for name in progress_bars if isinstance(name, str) and name]
                checks.choice("progress_bar", kind, names)
            bar = progress_bars[kind if isinstance(kind, str) else True]
            self._bar = bar(max(total, 1), **(settings or {}))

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
    """Yield ``function(task)`` in the order of ``tasks``.

    A task's exception is raised here, and its warnings are shown here, each of them once.
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputTypeError(
            f"executor={checks.shown(executor)} must be a concurrent.futures.Executor."
        )
    progress = Progress(progress_bar, count)
    waiting = iter(tasks)
    running: deque[Future[tuple[R, list[HeldWarning]]]] = deque()
    seen: set[str] = set()
    try:
        if executor is None:
            for task in waiting:
                result, raised = _with_warnings(function, task)
                model_warnings.release(raised, seen)
                progress.update()
                yield result
            return
        while True:
            for task in islice(waiting, _IN_FLIGHT - len(running)):
                running.append(executor.submit(_with_warnings, function, task))
            if not running:
                return
            result, raised = running.popleft().result()
            model_warnings.release(raised, seen)
            progress.update()
            yield result
    finally:
        for future in running:
            future.cancel()
        progress.finish()


def _with_warnings(function: Callable[[T], R], task: T) -> tuple[R, list[HeldWarning]]:
    """Return a task's result with its warnings, which a worker could not show to the user."""
    with model_warnings.held() as raised:
        return function(task), raised
