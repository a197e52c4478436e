"""Reading the text notation, such as ``90±90 T 180_180 90``."""

import math
import re

import numpy as np

from ..model.protocol import Protocol, stepped
from ..model.recipe import DARK_TIME, TAU, rebuildable
from ..model.sequence import Dark, Pulse, PulseSequence, Segment
from ..support import checks, limits, model_warnings
from ..support.errors import InputError
from ..support.types import Numbers, Values
from .typeset import plain_notation

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[-−+]?)(?:(?:(?P<times>{_NUMBER})\*?)?(?:pi|π)(?:/(?P<over>{_NUMBER}))?"
    rf"|(?P<degrees>{_NUMBER})[°º]?)",
    re.IGNORECASE,
)
_DARK = re.compile(rf"(?:(?P<times>{_NUMBER})\*?)?T(?:/(?P<over>{_NUMBER}))?", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"_?(?:±|∓|\+/?-)")

# The angles in degrees that people may type in radians by mistake.
_COMMON_DEGREES: list[int] = [*range(30, 360, 30), *range(45, 360, 90), *range(360, 1081, 90)]
# Past six decimals, people's digits of such an angle are no longer trusted to be right.
_LEAST_SLACK = 1e-6


@rebuildable
def parse(text: str, *, tau: Numbers, dark_time: Numbers | None = None, name: str = "") -> Protocol:
    """Read a protocol from its text notation; ``str(protocol)`` gives the text back.

    Tokens are in time order. ``AREA[_PHASE][±STEP]`` is a pulse, in degrees or in fractions
    of ``pi``, and ``T`` is a dark time, of which ``T/2`` and ``0.25T`` are parts. The error
    signal is P_g(+STEP) - P_g(-STEP). With no step there are no shots, and the result serves
    as a sequence only. A pulse that begins with ``<`` comes from the opposite direction.

    Parameters
    ----------
    text
        For example ``"90±90 T 180_180 90"``. ``+-`` and ``+/-`` may stand for ``±``.
        Notation that is pasted from a paper, or from its LaTeX, is read too.
    tau
        The duration of a 90° pulse in seconds; all pulses share its Rabi frequency.
    dark_time
        The duration of each ``T`` in seconds. Like ``tau``, it may be an array, for a scan.
    name
        A label for tables and figures.

    Returns
    -------
    Protocol
        Two shots from g, with the weights +1 and -1, or no shots if the text has no phase step.

    Examples
    --------
    >>> print(hc.parse("90 ± 90, T, 180₁₈₀, 90", tau="30 ms", dark_time=0.36))
    90±90 T 180_180 90
    """
    checks.instance("text", text, str)
    tau = TAU.scan("tau", tau)
    unit = None if dark_time is None else DARK_TIME.scan("dark_time", dark_time)
    if len(text) > limits.NOTATION_CHARACTERS:
        raise InputError(f"text exceeds the limit of {limits.NOTATION_CHARACTERS} characters.")
    plain, places = plain_notation(text)
    tokens = list(re.finditer(r"\S+", plain))
    if not 0 < len(tokens) <= limits.SEGMENTS:
        raise InputError(
            f"text={checks.shown(text)} must have from 1 to {limits.SEGMENTS} segments, "
            "as in '90±90 T 90'."
        )
    segments: list[Segment] = []
    steps = []
    try:
        for token in tokens:
            if dark := _DARK.fullmatch(token[0]):
                segments.append(_dark(token, dark, unit))
                steps.append(0.0)
            else:
                pulse, step = _pulse(plain, token, tau)
                segments.append(pulse)
                steps.append(step)
    except _MistakeError as error:
        position, problem = error.args
        raise InputError(
            f"text={checks.shown(text)} at position {places[position] + 1}, "
            f"in {checks.shown(token[0])}: {problem}."
        ) from None
    return stepped(PulseSequence(segments), steps, name)


def _dark(token: re.Match[str], match: re.Match[str], dark_time: Values | None) -> Dark:
    """Return the segment of a token such as ``3T/4``."""
    times = float(match["times"] or 1)
    over = float(match["over"] or 1)
    if not over:
        raise _MistakeError(token.start(), "division by zero")
    if dark_time is None:
        raise _MistakeError(token.start(), "a dark time needs dark_time=")
    try:
        with np.errstate(all="ignore"):  # Dark refuses what overflows
            return Dark(dark_time * times / over)
    except InputError as error:
        raise _MistakeError(token.start(), str(error).rstrip(".")) from None


def _angle(text: str, token: re.Match[str], position: int) -> tuple[float, int]:
    """Return the degrees of the angle that begins at a position in a token, and where it ends."""
    match = _ANGLE.match(text, position, token.end())
    if not match:
        raise _MistakeError(position, "expected an angle such as 90 or pi/2, or T")
    if match["degrees"]:
        degrees = float(match["degrees"])
        has_degree_sign = match.end("degrees") < match.end()
        if not has_degree_sign and (meant := _as_radians(match["degrees"])):
            model_warnings.warn(
                f"{match['degrees']} in {checks.shown(token[0])} is read in degrees, but looks "
                f"like radians. Write {meant:g} for that angle, or add ° to keep this one."
            )
    elif over := float(match["over"] or 1):
        degrees = 180 * float(match["times"] or 1) / over
    else:
        raise _MistakeError(match.start("over"), "division by zero")
    if match["sign"] in ("-", "−"):
        degrees = -degrees
    return degrees, match.end()


def _pulse(text: str, token: re.Match[str], tau: Values) -> tuple[Pulse, float]:
    """Return the pulse of a token such as ``180_90±45``, and its phase step in radians."""
    phase = step = 0.0
    backwards = token[0][0] in "<←"
    area, at = _angle(text, token, token.start() + 1 if backwards else token.start())
    if text.startswith("_", at) and not _PLUS_MINUS.match(text, at):
        phase, at = _angle(text, token, at + 1)
    if sign := _PLUS_MINUS.match(text, at):
        step, at = _angle(text, token, sign.end())
        if "∓" in sign[0]:
            step = -step
    if text.startswith(",", at):
        raise _MistakeError(at, "this comma may be a decimal one. Write a point, or a space")
    if at != token.end():
        raise _MistakeError(at, "expected AREA[_PHASE][±STEP] and then a space")
    if area < 0:
        turned = f"{'<' if backwards else ''}{-area:g}_{(phase + 180) % 360:g}"
        raise _MistakeError(
            token.start(),
            "an area must be at least 0°. For a turn the other way, add 180° to the phase: "
            + turned,
        )
    try:
        area = math.radians(area)
        pulse = Pulse(
            tau * (area / (math.pi / 2)),
            area,
            math.radians(phase),
            direction=-1 if backwards else 1,
        )
        return pulse, checks.real("step", math.radians(step), -limits.ANGLE, limits.ANGLE)
    except InputError as error:
        raise _MistakeError(token.start(), str(error).rstrip(".")) from None


def _as_radians(number: str) -> int:
    """Return the multiple of 30° or 45° whose value in radians has these digits, or else 0."""
    digits = len(number.partition(".")[2])
    if digits < 2 or "e" in number.lower():
        return 0
    slack = max(10.0**-digits, _LEAST_SLACK)
    for degrees in _COMMON_DEGREES:
        # People round the last digit, or cut it off.
        if -slack / 2 <= math.radians(degrees) - float(number) < slack:
            return degrees
    return 0


class _MistakeError(Exception):
    """A position in the plain notation, and what is wrong there."""
