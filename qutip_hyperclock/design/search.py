"""What all searches share: a seed, a time budget, progress, and surviving Ctrl-C."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from types import TracebackType
from typing import Annotated, TypedDict, TypeVar

import numpy as np

from ..model.keywords import PROGRESS_BAR, Setting
from ..model.quantities import Quantity
from ..support import checks, limits, tasks
from ..support.types import Number

T = TypeVar("T")
R = TypeVar("R")

# Each stage moves the progress bar by this many ticks, however many tasks it has.
_TICKS = 50

_TIME_BUDGET = Quantity(
    "Time budget",
    "s",
    "The time after which the best so far is verified and returned, as on Ctrl-C.",
    low=0,
    infinite=True,
    default=math.inf,
)


class SearchKeywords(TypedDict, total=False):
    """How a search is run."""

    seed: Annotated[
        int, Setting(0, "The same seed gives the same result up to rounding, unless stopped early.")
    ]
    starts: Annotated[
        int | None,
        Setting(
            None,
            "How many starting points to try. The default is 60 for ``robust``, 30 for "
            "``for_clock``, and 25 times the order for ``high_order``.",
        ),
    ]
    time_budget: Annotated[Number, _TIME_BUDGET]
    executor: Annotated[
        Executor | None,
        Setting(None, "A ``concurrent.futures.Executor`` that shares out the starts."),
    ]
    progress_bar: Annotated[tasks.ProgressBar, PROGRESS_BAR]


class _OutOfTimeError(Exception):
    """Leaves a ``Search`` whose time is up."""


class Search:
    """A context that ends quietly on Ctrl-C or when time is up; ``stopped`` says which."""

    def __init__(self, default_starts: int, stages: int, settings: SearchKeywords) -> None:
        self.rng = np.random.default_rng(checks.integer("seed", settings["seed"], 0, 2**128))
        starts = default_starts if settings["starts"] is None else settings["starts"]
        self.starts = checks.integer("starts", starts, 1, limits.DESIGN_STARTS)
        budget = _TIME_BUDGET.single("time_budget", settings["time_budget"])
        self._deadline = time.monotonic() + budget
        self._executor = settings["executor"]
        self._progress = tasks.Progress(settings["progress_bar"], stages * _TICKS)
        self.stopped: str | None = None

    def stage(self, function: Callable[[T], R], work: Iterable[T], count: int) -> Iterator[R]:
        """Yield the results of one stage's ``count`` tasks, in order."""
        ticks = 0
        with closing(tasks.run(function, work, count, self._executor)) as results:
            for done, result in enumerate(results, 1):
                yield result
                while ticks < _TICKS * done // count:
                    ticks += 1
                    self._progress.update()
                if time.monotonic() > self._deadline:
                    raise _OutOfTimeError

    def __enter__(self) -> "Search":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        self._progress.finish()
        if isinstance(error, KeyboardInterrupt):
            self.stopped = "Ctrl-C"
        elif isinstance(error, _OutOfTimeError):
            self.stopped = "the time budget"
        return self.stopped is not None
