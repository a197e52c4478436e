"""Worker processes for a command, which start only once there is work waiting for them.

A worker needs about a second to import the package. Until one is ready, the command does its tasks
itself, so short work never waits for a pool. The standard library's pool cannot do that, and
cannot stop a running task on Ctrl-C.
"""

import importlib
import math
import os
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import get_context, resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

PATIENCE = 1.0
"""A worker is started for each task that has waited for this many seconds."""
_MOST_WORKERS = 1024
_WORKER_LOST = "A worker was ended from outside, perhaps for lack of memory. Try fewer --workers."

# The libraries behind NumPy read their number of threads from these, when they are imported.
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A Linux container's allowance, as microseconds of processor time and the period that they fill.
_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):  # there is no such file, or it says "max"
        allowed, period = map(int, _QUOTA.read_text().split())
        cores = min(cores, math.ceil(allowed / period))
    return cores


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Give linear algebra one thread in each process that imports NumPy within.

    Workers then do not compete for the cores, and round as the command's own process does. A user
    who has set a number of threads keeps it.
    """
    if any(name in os.environ for name in _THREAD_COUNTS):
        yield
        return
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    try:
        yield
    finally:
        for name in _THREAD_COUNTS:
            del os.environ[name]


@contextmanager
def workers(count: int | None) -> Iterator[Executor | None]:
    """Yield a pool of up to ``count`` processes, by default one for each core, or None for one."""
    from ..support import checks

    if count is None:
        count = min(usable_cores(), _MOST_WORKERS)
    if checks.integer("--workers", count, 1, _MOST_WORKERS) == 1:
        yield None
        return
    with _Pool(count) as pool:
        yield pool


class _Task(Future[Any]):
    """A call that is done by a worker, or by whoever asks for its result while there is none."""

    def __init__(self, call: Callable[[], Any], pool: "_Pool") -> None:
        super().__init__()
        self.call = call
        self.submitted = time.monotonic()
        self._pool = pool

    def result(self, timeout: float | None = None) -> Any:
        if self._pool.take_back(self):
            try:
                self.set_result(self.call())
            except Exception as error:
                self.set_exception(error)
        return super().result(timeout)


class _Pool(Executor):
    """Up to ``size`` processes, each of which a thread feeds with the oldest waiting task."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._changed = threading.Condition()  # guards the four attributes below
        self._waiting: deque[_Task] = deque()
        self._processes: list[BaseProcess] = []
        self._has_worker = False
        self._closed = False
        self._feeders: list[threading.Thread] = []
        self._manager = threading.Thread(target=self._start_workers, daemon=True)
        self._manager.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = _Task(partial(fn, *args, **kwargs), self)
        with self._changed:
            self._waiting.append(task)
            self._changed.notify_all()
        return task

    def take_back(self, task: _Task) -> bool:
        """Return whether the caller should do a task itself, as no worker is ready."""
        with self._changed:
            if self._has_worker or task not in self._waiting:
                return False
            self._waiting.remove(task)
            return task.set_running_or_notify_cancel()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once. The command has every result that it wants by now."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._manager.join()
        for process in self._processes:
            process.terminate()
        for process, feeder in zip(self._processes, self._feeders, strict=True):
            process.join()
            feeder.join()

    def _start_workers(self) -> None:
        """Keep as many workers as there are overdue tasks, up to the pool's size."""
        while len(self._processes) < self._size:
            with self._changed:
                if self._changed.wait_for(lambda: self._closed, PATIENCE / 10):
                    return
                due = time.monotonic() - PATIENCE
                overdue = sum(task.submitted <= due and not task.done() for task in self._waiting)
            try:
                while len(self._processes) < min(overdue, self._size) and not self._closed:
                    self._start_worker()
            except OSError:  # the system allows no more processes, and the work needs none
                return

    def _start_worker(self) -> None:
        # Ctrl-C is for the command alone, which may still have use for its workers. A process
        # inherits this thread's mask, and so is deaf even while it starts.
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # which would lift the mask if it started later
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        context = get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(theirs,), daemon=True)
        with theirs:
            process.start()
        self._processes.append(process)
        self._feeders.append(threading.Thread(target=self._feed, args=(ours,), daemon=True))
        self._feeders[-1].start()

    def _feed(self, worker: Connection) -> None:
        """Hand a worker one task after another, from when it is ready until the pool closes."""
        with worker:
            try:
                worker.recv()
            except (EOFError, OSError):  # it was ended before it was ready
                return
            while task := self._next_task():
                try:
                    worker.send(task.call)
                    result, error = worker.recv()
                except (EOFError, OSError):
                    result, error = None, ChildProcessError(_WORKER_LOST)
                except Exception as unsendable:
                    result, error = None, unsendable
                if error is None:
                    task.set_result(result)
                else:
                    task.set_exception(error)

    def _next_task(self) -> _Task | None:
        """Wait for a task that is still wanted, and return it, or None once the pool is closed."""
        with self._changed:
            self._has_worker = True
            while True:
                self._changed.wait_for(lambda: self._closed or self._waiting)
                if self._closed:
                    return None
                task = self._waiting.popleft()
                if task.set_running_or_notify_cancel():
                    return task


def _work(command: Connection) -> None:
    """Answer each call with its result and its error, for as long as the command lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # where there are no masks
    importlib.import_module("..stability", __package__)
    with suppress(EOFError, OSError):
        command.send("ready")
        while True:
            call = command.recv()
            try:
                command.send((call(), None))
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                command.send((None, error))
