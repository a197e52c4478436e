"""Letting a function take its timing and its conditions from a clock."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..model.protocol import Protocol
from ..support import checks, docstrings, model_warnings
from ..support.errors import InputError
from .description import Clock
from .timing import named, warn_of_other_intensity

P = ParamSpec("P")
R = TypeVar("R")
_MEANING = (
    "A ``Clock``, whose conditions fill in those that are not given. A protocol may then be given "
    "by name, and gets the clock's timing."
)
# The conditions that some functions cannot take, and what to say then.
_REFUSALS = {
    "system": "clock has further lines, but {} draws two levels. Use plot.populations, or "
    "dataclasses.replace(clock, lines=()).",
    "decoherence": "clock has decoherence, but {} needs an undamped atom. Use "
    "dataclasses.replace(clock, decoherence=None).",
}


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
            conditions = checks.instance("clock", clock, Clock).conditions
            conditions.pop(axis, None)
            for name, refusal in _REFUSALS.items():
                if name not in others and conditions.pop(name, None) is not None:
                    raise InputError(refusal.format(function.__name__))

            def on_clock(subject: Any) -> Any:
                if isinstance(subject, list | tuple):
                    return [on_clock(item) for item in subject]
                if isinstance(subject, Protocol):
                    warn_of_other_intensity(clock, subject)
                return named(subject, clock)

            subjects = [on_clock(args[0])] if args else []
            if first in keywords:
                keywords[first] = on_clock(keywords[first])
            return function(*subjects, *args[1:], **(conditions | keywords))

        filled.__doc__ = docstrings.with_entries(
            function.__doc__, "Parameters", {"clock": _MEANING}, [first, *others]
        )
        return model_warnings.once(filled)

    return decorate
