"""Reading the text notation, such as ``90±90 T 180_180 90``."""

import math
import re

import numpy as np

from ..model.protocol import Protocol, stepped
from ..model.recipe import DARK_TIME, TAU, rebuildable
from ..model.sequence import Dark, Pulse, PulseSequence, Segment
from ..support import checks, limits, model_warnings
from ..support.errors import InputError
from ..support.types import Numbers
from .typeset import plain_notation

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[-−+]?)(?:(?:(?P<times>{_NUMBER})\*?)?(?:pi|π)(?:/(?P<over>{_NUMBER}))?"
    rf"|(?P<degrees>{_NUMBER})[°º]?)",
    re.IGNORECASE,
)
_DARK = re.compile(rf"(?:(?P<times>{_NUMBER})\*?)?T(?:/(?P<over>{_NUMBER}))?", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"_?(?:±|∓|\+/?-)")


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
        The protocol, with two shots if the text has a phase step.

    Examples
    --------
    >>> print(hc.parse("90 ± 90, T, 180₁₈₀, 90", tau="30 ms", dark_time=0.36))
    90±90 T 180_180 90
    """
    checks.instance("text", text, str)
    tau = TAU.scan("tau", tau)
    if dark_time is not None:
        dark_time = DARK_TIME.scan("dark_time", dark_time)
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
                segments.append(_dark(token, dark, dark_time))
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


def _dark(token: re.Match[str], match: re.Match[str], dark_time: Numbers) -> Dark:
    times, over = (float(match[part] or 1) for part in ("times", "over"))
    if dark_time is None or not over:
        problem = "a dark time needs dark_time=" if over else "division by zero"
        raise _MistakeError(token.start(), problem)
    try:
        with np.errstate(all="ignore"):
            return Dark(dark_time * times / over)
    except InputError as error:
        raise _MistakeError(token.start(), str(error).rstrip(".")) from None


def _pulse(text: str, token: re.Match[str], tau: Numbers) -> tuple[Pulse, float]:
    def angle(position: int) -> tuple[float, int]:
        match = _ANGLE.match(text, position, token.end())
        if not match:
            raise _MistakeError(position, "expected an angle such as 90 or pi/2, or T")
        if match["degrees"]:
            degrees = float(match["degrees"])
            if match.end("degrees") == match.end() and (meant := _as_radians(match["degrees"])):
                model_warnings.warn(
                    f"{match['degrees']} in {checks.shown(token[0])} is read in degrees, but looks "
                    f"like radians. Write {meant:g} for that angle, or add ° to keep this one."
                )
        elif float(match["over"] or 1):
            degrees = 180 * float(match["times"] or 1) / float(match["over"] or 1)
        else:
            raise _MistakeError(match.start("over"), "division by zero")
        return -degrees if match["sign"] in ("-", "−") else degrees, match.end()

    phase = step = 0.0
    backwards = token[0][0] in "<←"
    area, at = angle(token.start() + backwards)
    if text.startswith("_", at) and not _PLUS_MINUS.match(text, at):
        phase, at = angle(at + 1)
    if sign := _PLUS_MINUS.match(text, at):
        step, at = angle(sign.end())
        step *= -1 if "∓" in sign[0] else 1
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
            direction=1 - 2 * backwards,
        )
        return pulse, checks.real("step", math.radians(step), -limits.ANGLE, limits.ANGLE)
    except InputError as error:
        raise _MistakeError(token.start(), str(error).rstrip(".")) from None


def _as_radians(number: str) -> int:
    """Return the multiple of 30° or 45° whose value in radians has these digits, or else 0."""
    digits = len(number.partition(".")[2])
    if digits < 2 or "e" in number.lower():
        return 0
    # People round the last digit, or cut it off.
    slack = max(10.0**-digits, 1e-6)
    common = (d for d in range(15, 1081, 15) if not d % 90 or (d < 360 and not (d % 30 and d % 45)))
    return next((d for d in common if -slack / 2 <= math.radians(d) - float(number) < slack), 0)


class _MistakeError(Exception):
    """A position in the plain notation, and what is wrong there."""
