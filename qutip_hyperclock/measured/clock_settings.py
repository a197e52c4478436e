"""Writing a timing, the light shifts that go with it, and a servo into a clock's document."""

from dataclasses import replace
from typing import Any

from ..choice.recommendation_result import Choice
from ..clock.clock_file import MEASURED_AT
from ..clock.description import FOLLOW_INTENSITY, Clock
from ..clock.timing import settings_in_words
from ..model.recipe import TAU
from ..support import checks
from ..support.errors import InputError
from .sections import editable

# A rescaled light shift is written with this many digits, which drops only rounding error.
_DIGITS = 12


def put_light_shifts(document: Any, old: Clock, clock: Clock) -> None:
    """Restate the light shifts of the ``old`` clock's document at the ``tau`` of ``clock``."""
    probe = editable(document, "probe")
    stated = TAU.single(MEASURED_AT, probe.unwrap().get(MEASURED_AT, old.tau))
    if MEASURED_AT not in probe or stated != clock.tau:
        probe[MEASURED_AT] = clock.tau
    if stated == clock.tau:  # the numbers stay as the user wrote them
        return
    for name in FOLLOW_INTENSITY:
        if name in probe:
            _put(probe, name, getattr(clock, name))
        if name in clock.uncertainties:
            _put(editable(document, "uncertainties"), name, clock.uncertainties[name])


def put_choice(document: Any, clock: Clock, choice: Choice) -> list[str]:
    """Write a choice's timing, light shifts and servo, and return a sentence on them."""
    if not choice.reached:
        raise InputError(f"choice={checks.shown(choice.name)} does not reach its target.")
    chosen = choice.clock
    retimed = replace(clock, protocols=(), servo=chosen.servo).retimed(chosen.tau, chosen.dark_time)
    if retimed != chosen:
        raise InputError(
            f"choice={checks.shown(choice.name)} was made for another clock than that of the old "
            "file, so the new one would not reproduce it. Load the file, and recommend for that."
        )
    timing = editable(document, "timing")
    for name in ("tau", "dark_time"):
        if getattr(chosen, name) != getattr(clock, name):
            timing[name] = getattr(chosen, name)
    put_light_shifts(document, clock, chosen)
    servo = editable(document, "servo")
    for name in ("gain", "drift_gain", "step_gain"):
        if getattr(chosen.servo, name) or name in servo:
            servo[name] = getattr(chosen.servo, name)
    return [f"Set it for {choice.name}, with {settings_in_words(choice.protocol, chosen)}."]


def _put(table: Any, name: str, value: float) -> None:
    table[name] = float(f"{value:.{_DIGITS}g}")
