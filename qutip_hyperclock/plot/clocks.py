"""Letting a figure take its timing and its conditions from a clock."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..clock.description import Clock
from ..clock.timing import resolve, warn_of_other_intensity
from ..model.protocol import Protocol
from ..support import checks, docstrings, model_warnings
from ..support.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
_MEANING = (
    "A ``Clock``, whose conditions fill in those that are not given. A protocol may then be given "
    "by name, and gets the clock's timing."
)


def named(subject: Any, clock: Clock | None) -> Any:
    """Return what a figure is to draw, with a protocol's name looked up at the clock's timing."""
    if clock is None:
        return subject
    checks.instance("clock", clock, Clock)
    return resolve(clock, [subject])[0] if isinstance(subject, str) else subject


def takes_clock(*, axis: str = "") -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Act on a function's ``clock`` keyword, and describe it in the docstring.

    The condition ``axis`` is not filled in, since the function may draw against it.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        first, *others = inspect.signature(function).parameters

        @wraps(function)
        def filled(*args: Any, **keywords: Any) -> R:
            clock = keywords.get("clock")
            if clock is None:
                return function(*args, **keywords)
            if checks.instance("clock", clock, Clock).lines and "system" not in others:
                raise InputError(
                    f"clock has further lines, but {function.__name__} draws two levels. Use "
                    "plot.populations, or dataclasses.replace(clock, lines=())."
                )

            def on_clock(subject: Any) -> Any:
                if isinstance(subject, list | tuple):
                    return [on_clock(item) for item in subject]
                if isinstance(subject, Protocol):
                    warn_of_other_intensity(clock, subject)
                return named(subject, clock)

            subjects = [on_clock(args[0])] if args else []
            if first in keywords:
                keywords[first] = on_clock(keywords[first])
            conditions = {name: value for name, value in clock.conditions.items() if name != axis}
            return function(*subjects, *args[1:], **(conditions | keywords))

        filled.__doc__ = docstrings.with_entries(
            function.__doc__, "Parameters", {"clock": _MEANING}, [first, *others]
        )
        return model_warnings.once(filled)

    return decorate
