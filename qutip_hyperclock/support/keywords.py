"""Public functions whose keywords are described in one shared table."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from . import checks, doubts

P = ParamSpec("P")
R = TypeVar("R")


def described_by(
    meanings: Mapping[str, str], tolerated: Mapping[str, Callable[[Any], None]] | None = None
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Complete a function's docstring from ``meanings``, and check the keywords of each call.

    A mistyped keyword gets the nearest right one, and each warning is given once a call.
    A keyword in ``tolerated`` is not in the signature: its value is checked, and dropped.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        names = tuple(inspect.signature(function).parameters)
        summary = inspect.cleandoc(function.__doc__ or "")
        shared = (name for name in names if name in meanings and f"\n{name}\n" not in summary)
        lines = "\n".join(f"{name}\n    {meanings[name]}" for name in shared)
        function.__doc__ = f"{summary}\n\nOther Parameters\n----------------\n{lines}\n"

        @wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> R:
            for name, check in (tolerated or {}).items():
                if name in keywords:
                    check(keywords.pop(name))
            checks.keywords(keywords, names)
            return function(*args, **keywords)

        return doubts.once(checked)

    return decorate
