"""The protocol and the clock that a command's arguments stand for."""

import argparse
import math
import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING

from ..support.errors import InputError
from .common import PAPER_DARK_TIME, PAPER_TAU

if TYPE_CHECKING:
    from ..model.protocol import Protocol
    from ..stability import Clock

# Words that begin with a letter. A notation begins with a number, a lone T or pi.
_NAME = re.compile(r"(?!pi)[a-z][\w-]+(?: [a-z][\w-]+)*")


def timing(tau: float | None = None, dark_time: float | None = None) -> dict[str, float]:
    """Return ``tau`` and ``dark_time`` as keywords. They default to the paper's."""
    return {
        "tau": float(PAPER_TAU) if tau is None else tau,
        "dark_time": float(PAPER_DARK_TIME) if dark_time is None else dark_time,
    }


def read_protocol(text: str, tau: float, dark_time: float, t2: float = math.inf) -> "Protocol":
    """Return the protocol that a name, a notation or a file stands for."""
    from ..protocols.catalogue import by_name
    from ..protocols.files import load_protocol
    from ..protocols.notation import parse

    if is_file(text):
        return load_protocol(text)
    if _NAME.fullmatch(text.strip().lower()):
        return by_name(text, tau, dark_time, t2)
    return parse(text, tau=tau, dark_time=dark_time)


def timed_clock(options: argparse.Namespace) -> "Clock":
    """Return the clock of the command's file, at any ``--tau`` and ``--dark-time``."""
    from ..stability import load_clock

    return load_clock(options.file).retimed(options.tau, options.dark_time)


def optional_clock(options: argparse.Namespace) -> "Clock | None":
    """Return the clock that ``--clock`` names, if it is given."""
    if options.clock is None:
        return None
    from ..stability import load_clock

    return load_clock(options.clock)


def at_timing(
    text: str,
    clock: "Clock | None",
    tau: float | None,
    dark_time: float | None,
    t2: float | None = None,
) -> "tuple[Protocol, Clock | None]":
    """Return a protocol at the timing that was given, and the clock with light shifts to match.

    What is None comes from the clock, or without one from the paper. ``t2`` is the one that a
    protocol may assume.
    """
    has_timing = tau is not None or dark_time is not None
    if is_file(text) and has_timing:
        raise InputError(f"{text} has its own timing: omit --tau and --dark-time.")
    if clock is None:
        assumed_t2 = math.inf if t2 is None else t2
        return read_protocol(text, **timing(tau, dark_time), t2=assumed_t2), None
    from ..clock.timing import warn_of_other_intensity

    protocol = clock_protocol(text, clock, t2)
    if has_timing:
        protocol = protocol.rebuild(tau=tau, dark_time=dark_time)
        clock = clock.retimed(tau, dark_time)
    warn_of_other_intensity(clock, protocol)
    return protocol, clock


def clock_protocol(text: str, clock: "Clock", t2: float | None = None) -> "Protocol":
    """Return one of the clock file's own protocols, or any other at the clock's timing."""
    from ..clock.description import coherence_time
    from ..clock.timing import own_protocol
    from ..support import limits

    assumed_t2 = coherence_time(clock) if t2 is None else t2
    found = own_protocol(clock, text) or read_protocol(text, clock.tau, clock.dark_time, assumed_t2)
    return replace(found, name=found.name or " ".join(text.split())[: limits.NAME_CHARACTERS])


def clock_protocols(options: argparse.Namespace, clock: "Clock") -> "list[Protocol] | None":
    """Return the protocols that ``add_protocols``' option names, or None for all."""
    return [clock_protocol(text, clock) for text in options.protocol] if options.protocol else None


def is_file(text: str) -> bool:
    """Return whether a protocol is given as a file, and not as a name or a notation."""
    from ..protocols.catalogue import CATALOGUE

    return text.lower().endswith(".json") or (text not in CATALOGUE and os.path.isfile(text))
