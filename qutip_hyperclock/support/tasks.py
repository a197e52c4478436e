"""Running independent tasks, here or on an executor, and counting them as they end."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from itertools import islice
from typing import TypeVar

from . import checks, model_warnings
from .errors import InputTypeError
from .model_warnings import HeldWarning
from .progress import Progress, ProgressBar, watching

__all__ = ["Progress", "ProgressBar", "run"]

T = TypeVar("T")
R = TypeVar("R")

# Enough to keep a large cluster busy, without holding a whole scan in memory.
_IN_FLIGHT = 512


def run(
    function: Callable[[T], R],
    tasks: Iterable[T],
    count: int,
    executor: Executor | None = None,
    progress_bar: ProgressBar = None,
) -> Generator[R, None, None]:
    """Yield ``function(task)`` in the order of ``tasks``.

    A task's exception is raised here, and its warnings are shown here, each of them once.
    ``progress_bar`` is as ``support/progress.py`` describes, and holds for the tasks' own work too.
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
                running.append(executor.submit(_in_worker, function, task))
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


def _in_worker(function: Callable[[T], R], task: T) -> tuple[R, list[HeldWarning]]:
    """Do a task in silence, since the caller shows the progress of them all."""
    with watching("", False):
        return _with_warnings(function, task)
