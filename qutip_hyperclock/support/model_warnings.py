"""Warnings about results, which reach the user from any thread or process."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

from . import progress

P = ParamSpec("P")
R = TypeVar("R")


class ModelWarning(UserWarning):
    """A number rests on an assumption that this input breaks.

    The message says which assumption, and what to do about it.
    """


class NoFringeWarning(RuntimeWarning):
    """Some results are NaN, because there is no fringe to measure or to lock to."""


class HeldWarning(NamedTuple):
    """A warning that is yet to be shown. Those of one ``topic`` differ only in their figures."""

    message: str
    category: type[Warning]
    topic: str


# Frames of these modules lie between a warning and the user's own line.
_OURS = "qutip_hyperclock.", "dataclasses", "contextlib"

# The standard library's own way to catch warnings is not safe across threads.
_HELD: ContextVar[list[HeldWarning] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = ModelWarning, topic: str = "") -> None:
    """Warn at the line of the user's code that called into the package."""
    if (waiting := _HELD.get()) is not None:
        waiting.append(HeldWarning(message, category, topic or message))
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame = frame.f_back
        level += 1
    progress.make_room()
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held() -> Iterator[list[HeldWarning]]:
    """Collect the warnings that arise within, and show none."""
    waiting: list[HeldWarning] = []
    token = _HELD.set(waiting)
    try:
        yield waiting
    finally:
        _HELD.reset(token)


def release(raised: Iterable[HeldWarning], seen: set[str] | None = None) -> None:
    """Show the first warning on each topic that is not yet in ``seen``, and add it there."""
    seen = set() if seen is None else seen
    for warning in raised:
        if warning.topic not in seen:
            seen.add(warning.topic)
            warn(*warning)


def once(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function give one warning on each topic, when it returns.

    Until then it is ``progress.watched``, so that the user does not wait in silence.
    """
    watched = progress.watched(function)

    @wraps(function)
    def gathering(*args: P.args, **keywords: P.kwargs) -> R:
        with held() as raised:
            result = watched(*args, **keywords)
        release(raised)
        return result

    return gathering


def release_by_name(raised: dict[str, list[HeldWarning]]) -> None:
    """Give one warning on each topic, with the names of all that it concerns."""
    topics: dict[str, dict[str, HeldWarning]] = {}
    for name, own in raised.items():
        for warning in own:
            topics.setdefault(warning.topic, {}).setdefault(name, warning)
    for by_name in topics.values():
        first, *others = by_name
        message = f"{first}: {by_name[first].message}"
        if others:
            message += f" Likewise for {', '.join(others)}."
        warn(message, by_name[first].category)
