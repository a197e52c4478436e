"""Which protocol, at which timing, reaches a target soonest."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ..clock.description import Clock, coherence_time, resolution_hz
from ..clock.timing import resolve
from ..model.protocol import Protocol, timing_of
from ..servo.laser_checks import wandering, warn_of_mistaken_unit
from ..support import checks, model_warnings, tasks
from ..support.errors import InputError
from ..support.types import Array
from .recommendation import Choice, Recommendation
from .timing_screen import LIMITS
from .timing_search import Found, TimingSearch

Range = float | Sequence[float] | None


def recommend(
    clock: Clock,
    protocols: Iterable[Protocol | str] | None = None,
    *,
    target: float,
    tau: Range = None,
    dark_time: Range = None,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = True,
) -> Recommendation:
    """Choose for each protocol the timing and the gain that reach a fractional target soonest.

    The budget's uncertainty and the drift's offset must each stay within the target, and the
    laser must stay locked. The light shifts and their uncertainties scale with the intensity
    that ``tau`` needs. A protocol that was loaded from a file keeps its timing.

    Parameters
    ----------
    clock
        The clock, with its uncertainties.
    protocols
        As for ``compare``.
    target
        The fractional frequency error to reach, such as ``1e-18``.
    tau, dark_time
        The shortest and the longest to allow, in seconds, or one number to fix it. By default
        the clock's ``tau`` is the shortest, and the laser and t2 set the longest of both.
    executor
        Shares out the protocols.
    progress_bar
        As in QuTiP.

    Returns
    -------
    Recommendation
        The protocols with their best timings, soonest first.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> timing = {"tau": 3 / 16, "dark_time": 2, "progress_bar": False}
    >>> hc.stability.recommend(clock, ["hr3"], target=1e-17, **timing).rows[0].name
    'hr3'
    """
    named = resolve(checks.instance("clock", clock, Clock), protocols)
    target = checks.real("target", target, 1e-30, 1e-3)
    given = _range("tau", tau), _range("dark_time", dark_time)
    warn_of_mistaken_unit(clock)
    choose = partial(_choose, clock, target, given, _longest(clock))
    chosen = list(tasks.run(choose, named, len(named), executor, progress_bar))
    model_warnings.release_by_name({row.name: raised for row, _, raised in chosen})
    chosen.sort(key=lambda entry: (entry[0].time_to_target, entry[1]))
    return Recommendation(clock, target, tuple(row for row, *_ in chosen))


def _range(name: str, given: Range) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = np.ravel(checks.durations(name, given))
    if ends.size not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(
            f"{name}={checks.shown(given)} must be one time, or the shortest and the longest."
        )
    return float(ends[0]), float(ends[-1])


def _longest(clock: Clock) -> float:
    """Return a dark time past which t2, the laser or an imperfection leave no gain."""
    useful = [item._longest_useful_time() for item in clock.imperfections]
    longest = min([2 * coherence_time(clock), *useful])
    longest = longest if longest < 1e6 else 100 * clock.dark_time
    for _ in range(200):
        if (
            wandering(clock, longest, 2 * (longest + clock.dead_time)) < 0.6
            or longest < 1e-3 * clock.tau
        ):
            break
        longest /= 1.25
    return longest


def _ranges(
    protocol: Protocol, clock: Clock, given: Sequence[tuple[float, float] | None], longest: float
) -> Array:
    """Return the shortest and the longest ``tau``, and the same for the dark time."""
    tau, dark_time = map(float, timing_of(protocol))
    if protocol._recipe is None:
        return np.array([[tau or clock.tau] * 2, [dark_time or clock.dark_time] * 2])
    area = max(sum(p.area for p in shot.sequence.pulses) for shot in protocol.shots)
    quarters = area / (np.pi / 2)
    taus = given[0] or (clock.tau, max(clock.tau, (1 if dark_time else 2) * longest / quarters))
    darks = given[1] or (longest / 50, longest)
    # A short dark time that was given outright stays put, and must stay below the long one.
    short = 1.01 * (protocol._recipe.numbers.get("short_dark_time") or 0)
    return np.array([taus, np.maximum(darks, short) if dark_time else [clock.dark_time] * 2])


def _choose(
    clock: Clock,
    target: float,
    given: Sequence[tuple[float, float] | None],
    longest: float,
    protocol: Protocol,
) -> tuple[Choice, float, list[model_warnings.HeldWarning]]:
    """Return a protocol's row, its greatest load, and its warnings."""
    protocol = replace(protocol, _recipe=protocol._true_recipe())
    with model_warnings.held() as raised:
        found = TimingSearch(
            protocol, clock, target, _ranges(protocol, clock, given, longest)
        ).run()
    if found is None:
        return (
            Choice(protocol.name, protocol, clock, "it has no lock point at any timing"),
            math.inf,
            raised,
        )
    load, noise = float(found.loads.max()), found.loop.instability
    tau, dark_time = map(float, timing_of(found.protocol))
    row = Choice(
        protocol.name,
        found.protocol,
        found.clock,
        _limit(found) if load <= 1 else _obstacle(found),
        tau,
        dark_time,
        found.loop.servo.gain,
        found.time if load <= 1 else math.inf,
        found.shift_hz / clock.frequency_hz,
        found.uncertainty_hz / clock.frequency_hz * (found.uncertainty_hz > resolution_hz(clock)),
        found.loop.drift_offset_hz / clock.frequency_hz,
        noise.total,
    )
    return row, load, raised


def _limit(found: Found) -> str:
    noise = found.loop.instability
    parts = {
        "projection noise": noise.projection_noise,
        "the Dick effect": noise.dick,
        "intensity noise": noise.intensity_noise,
    }
    noisiest = max(parts, key=parts.__getitem__)
    if (
        found.loop.allan_deviation(max(found.time, noise.cycle_time)) ** 2 * found.time
        > 2 * noise.total**2
    ):
        noisiest = "laser noise that the servo is too slow to remove"
    return (
        noisiest
        + {
            "uncertainty": f", since {found.cause} makes any faster timing too uncertain",
            "drift": ", since a longer cycle would leave too much of the drift",
            "lock": ", since the laser would not stay locked on a longer interrogation",
            "range": ", at the longest interrogation allowed",
            "": ", which no other timing lowers",
        }[found.held_by]
    )


def _obstacle(found: Found) -> str:
    frequency_hz = found.clock.frequency_hz
    loads = dict(zip(LIMITS, found.loads, strict=True))
    if loads["lock"] > 1:
        return f"the laser would not stay locked, with {found.loop.phase_rms:.2g} rad rms at best"
    if loads["drift"] > loads["uncertainty"]:
        advice = "" if found.clock.servo.drift_gain else "; give the servo a drift_gain"
        offset = abs(found.loop.drift_offset_hz) / frequency_hz
        return f"the drift leaves an offset of {offset:.2g}{advice}"
    if math.isinf(found.uncertainty_hz):
        return "its inputs are so uncertain that it may not lock"
    least = found.uncertainty_hz / frequency_hz
    return f"its uncertainty is {least:.2g} at best, mostly from {found.cause}"
