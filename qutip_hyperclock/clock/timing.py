"""Protocols at a clock's timing."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..model.protocol import Protocol, single, timing_of
from ..model.recipe import ASSUMED
from ..protocols.catalogue import CATALOGUE, by_name
from ..support import checks, limits, model_warnings, text
from ..support.errors import InputError, InputTypeError
from .description import FOLLOW_INTENSITY, Clock, coherence_time

S = TypeVar("S")

SAME_TIME = 1e-6
"""Times that differ by less than this fraction are one time, written with fewer digits."""


def named(subject: S | str, clock: Clock | None, argument: str = "protocol") -> S | Protocol:
    """Return a protocol's name as that protocol at the clock's timing, and all else as it is."""
    if not isinstance(subject, str):
        return subject
    if clock is None:
        raise InputTypeError(
            f"{argument}={checks.shown(subject)} must be a Protocol, or come with clock= for its "
            "timing."
        )
    return resolve(checks.instance("clock", clock, Clock), [subject])[0]


def settings_in_words(protocol: Protocol, clock: Clock) -> str:
    """Return a protocol's timing and its servo's settings, as a list within a sentence."""
    tau, dark_time = map(float, timing_of(protocol))
    settings = [f"tau = {text.si(tau, 's')}"]
    if dark_time:
        settings.append(f"a dark time of {text.si(dark_time, 's')}")
    shortest = min(float(max(shot.sequence.dark_times, default=0)) for shot in protocol.shots)
    if 0 < shortest < float(max(protocol.sequence.dark_times, default=0)):
        settings.append(f"a short one of {text.si(shortest, 's')}")
    recipe = protocol._true_recipe()
    assumed_t2 = float(recipe.numbers.get(f"{ASSUMED}t2") or math.inf) if recipe else math.inf
    if assumed_t2 < math.inf:
        settings.append(f"an assumed t2 of {text.si(assumed_t2, 's')}")
    if clock.dead_time:
        settings.append(f"a dead time of {text.si(clock.dead_time, 's')}")
    servo = clock.servo
    settings.append(f"a gain of {servo.gain:g}")
    if protocol.balance:
        step_gain = servo.gain if servo.step_gain is None else servo.step_gain
        settings += [f"a step gain of {step_gain:g}", f"{servo.wiring} wiring"]
    last = f"a drift gain of {servo.drift_gain:g}" if servo.drift_gain else "no second integrator"
    return f"{', '.join(settings)} and {last}"


def own_protocol(clock: Clock, name: str) -> Protocol | None:
    """Return the clock's own protocol of that name, which goes before the catalogue's."""
    alike = [p for p in clock.protocols if p.name.lower() == name.strip().lower()]
    exact = [protocol for protocol in alike if protocol.name == name]
    return next(iter(exact or alike), None)


def _other_timing(clock: Clock, protocol: Protocol) -> str:
    """Return the part of a protocol's timing that is not the clock's, or "" if there is none."""
    tau, dark_time = timing_of(protocol)
    times = [("tau", float(tau), clock.tau), ("T", float(dark_time), clock.dark_time)]
    return ", ".join(
        f"{name} = {text.si(time, 's')}"
        for name, time, usual in times
        if time and not math.isclose(time, usual, rel_tol=SAME_TIME)
    )


def timed_name(clock: Clock, protocol: Protocol) -> str:
    """Return a protocol's name, with its timing where that is not the clock's."""
    timing = _other_timing(clock, protocol)
    return f"{protocol.name} ({timing})" if timing else protocol.name


def warn_of_other_timing(clock: Clock, protocol: Protocol) -> None:
    """Warn if a protocol brings a timing of its own, as a saved one does."""
    if timing := _other_timing(clock, protocol):
        model_warnings.warn(
            f"The protocol {checks.shown(protocol.name)} runs at its own timing, {timing}, and not "
            f"at the clock's, tau = {text.si(clock.tau, 's')} and "
            f"T = {text.si(clock.dark_time, 's')}. To compare like with like, give its notation."
        )


def resolve(clock: Clock, protocols: Iterable[Protocol | str] | None) -> list[Protocol]:
    """Return the protocols to compare, each with a name of its own."""
    if protocols is None:
        protocols = [*(name for name, e in CATALOGUE.items() if e.compared), *clock.protocols]
    found: dict[str, Protocol] = {}
    for item in checks.items("protocols", protocols, (Protocol, str), 2 * limits.SHOTS):
        if isinstance(item, str):
            known = own_protocol(clock, item)
            item = known or by_name(item, clock.tau, clock.dark_time, coherence_time(clock))
        name = item.name or f"protocol_{len(found) + 1}"
        if name in found:
            raise InputError(f"protocols holds the name {name!r} twice. Rename your own.")
        found[name] = replace(single(item), name=name)
    if not found:
        raise InputError("protocols=[] leaves nothing to compare.")
    return list(found.values())


def warn_of_other_intensity(clock: Clock, protocol: Protocol) -> None:
    """Warn if a clock's light shifts are used for pulses of another length than its own."""
    shifts = [getattr(clock, name) or clock.uncertainties.get(name) for name in FOLLOW_INTENSITY]
    tau, _ = timing_of(protocol)
    if any(shifts) and np.any(tau) and not np.allclose(tau, clock.tau, rtol=SAME_TIME, atol=0):
        model_warnings.warn(
            f"The pulses have tau = {text.quantity(tau, 's')}, but the clock's light shifts are "
            f"those of tau = {text.si(clock.tau, 's')}. They are used as they stand, although "
            "other pulses need another intensity. Give clock.retimed(tau) for their tau.",
            topic="other intensity",
        )
