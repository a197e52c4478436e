"""Letting a function take its timing and its conditions from a clock."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..model.protocol import Protocol
from ..model.sequence import PulseSequence
from ..support import checks, docstrings, limits, model_warnings, text
from ..support.errors import InputError
from .description import Clock, resolution_hz
from .played import played
from .timing import named, warn_of_other_intensity

P = ParamSpec("P")
R = TypeVar("R")
_MEANING = (
    "A ``Clock``, whose conditions fill in those that are not given. A protocol may then be given "
    "by name, and gets the clock's timing. The clock's sequencer does not round it."
)
# The conditions that some functions cannot take, and what to say then.
_REFUSALS = {
    "system": "clock has further lines, but {} draws two levels. Use plot.populations, or "
    "dataclasses.replace(clock, lines=()).",
    "decoherence": "clock has decoherence, but {} needs an undamped atom. Use "
    "dataclasses.replace(clock, decoherence=None).",
}
# The functions whose result a user may correct a clock by.
_GIVE_A_LOCK_POINT = "clock_shift", "lock_point"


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
                elif isinstance(subject, PulseSequence):
                    warn_of_other_intensity(clock, Protocol((), subject))
                return named(subject, clock)

            if not args and first in keywords:
                args = (keywords.pop(first),)
            subjects = [on_clock(subject) for subject in args[:1]]
            given: dict[str, Any] = conditions | keywords
            result = function(*subjects, *args[1:], **given)
            if clock.sequencer and function.__name__ in _GIVE_A_LOCK_POINT:
                _warn_of_rounding(partial(function, **given), subjects[0], result, clock)
            return result

        filled.__doc__ = docstrings.with_entries(
            function.__doc__, "Parameters", {"clock": _MEANING}, [first, *others]
        )
        return model_warnings.once(filled)

    return decorate


def _warn_of_rounding(
    solve: Callable[[Protocol], Any], protocol: Protocol, result: Any, clock: Clock
) -> None:
    """Warn if the protocol that the clock's sequencer plays has another lock point than ``result``.

    That is a shift or a ``LockPoint``, as ``solve`` gives it. A scan is not solved a second time.
    """
    ideal_hz = getattr(result, "shift_hz", result)
    if np.ndim(ideal_hz):
        return
    with model_warnings.held():
        rounded = solve(played(protocol, clock))
    moved_hz = getattr(rounded, "shift_hz", rounded) - ideal_hz
    if abs(moved_hz) > max(limits.NOTICEABLE_HZ, resolution_hz(clock)):
        model_warnings.warn(
            "The clock's sequencer rounds the protocol, which moves this lock point by "
            f"{text.si(moved_hz, 'Hz', 3)}. The result leaves that out. Use stability.budget, or "
            "pass the protocol that stability.export returns.",
            topic="rounding left out",
        )
