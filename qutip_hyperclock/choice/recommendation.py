"""Which protocol, at which timing and under which servo, reaches a target soonest."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..clock.description import Clock, intensity_for, other_systematics_hz, resolution_hz
from ..clock.played import refuse_unplayable
from ..clock.timing import resolve
from ..model.protocol import Protocol, timing_of
from ..servo.laser_checks import warn_of_mistaken_unit
from ..support import checks, model_warnings, progress, tasks, text
from ..support.errors import InputError
from ..support.types import Number, Numbers
from .limiting_factors import is_marginal, limit_in_words
from .recommendation_result import Choice, Recommendation, in_order
from .rounding_effects import warn_of_dither
from .running_shifts import corrected_drift_hz
from .servo_choice import Goal
from .shift_causes import shifts_by_cause
from .timing_ranges import TimingRanges, checked_range, longest_useful_time
from .timing_search import Assessment, TimingSearch

_HOP_CHANCES = 1e-30, 0.99


@progress.watched
def recommend(
    clock: Clock,
    protocols: Iterable[Protocol | str] | None = None,
    *,
    target: Number,
    tau: Numbers | None = None,
    dark_time: Numbers | None = None,
    hop_chance: Number = 0.05,
    second_integrator: bool = True,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> Recommendation:
    """Choose for each protocol the timing and the servo that reach a total uncertainty soonest.

    The total is the Allan deviation and the budget's uncertainty in quadrature. The laser must stay
    locked on the way. The light shifts, their uncertainties and their drift scale with the
    intensity that ``tau`` needs. A protocol that was loaded from a file keeps its timing. If the
    clock has a sequencer, every timing is judged as that plays it.

    Parameters
    ----------
    clock
        The clock, with its uncertainties.
    protocols
        As for ``compare``.
    target
        The total fractional uncertainty to reach, such as ``1e-18``.
    tau, dark_time
        The shortest and the longest to allow, in seconds, or one number to fix it. By default
        the clock's ``tau`` is the shortest, and the laser and t2 set the longest of both.
    hop_chance
        The greatest chance that the servo hops to another fringe before it reaches the target.
    second_integrator
        Whether the servo may have one, with a ``drift_gain``.
    executor
        Shares out the protocols.
    progress_bar
        By default, long work shows its progress. False is silent; the rest is as in QuTiP.

    Returns
    -------
    Recommendation
        The protocols with their best settings, the best first.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> timing = {"tau": 3 / 16, "dark_time": 2, "progress_bar": False}
    >>> hc.stability.recommend(clock, ["hr3"], target=1e-17, **timing).rows[0].name
    'hr3'
    """
    named = resolve(checks.instance("clock", clock, Clock), protocols)
    target = checks.real("target", target, 1e-30, 1e-3)
    hop_chance = checks.real("hop_chance", hop_chance, *_HOP_CHANCES)
    goal = Goal(target, hop_chance, checks.flag("second_integrator", second_integrator))
    taus = checked_range("tau", tau)
    dark_times = checked_range("dark_time", dark_time)
    warn_of_mistaken_unit(clock)
    ranges = TimingRanges(taus, dark_times, longest_useful_time(clock))

    search = partial(_search, clock, goal, ranges)
    results = list(tasks.run(search, named, len(named), executor, progress_bar))
    model_warnings.release_by_name({result.row.name: result.warnings for result in results})
    # Those that never reach the target are ordered by how far they are from their limits.
    rows = [result.row for result in sorted(results, key=lambda result: result.greatest_load)]
    reached = in_order([row for row in rows if row.reached], target)
    return Recommendation(clock, target, (*reached, *(row for row in rows if not row.reached)))


class _Searched(NamedTuple):
    """What a worker sends back for one protocol."""

    row: Choice
    greatest_load: float
    warnings: list[model_warnings.HeldWarning]


def _search(clock: Clock, goal: Goal, ranges: TimingRanges, protocol: Protocol) -> _Searched:
    # A protocol that was edited after it was built cannot be rebuilt from its recipe.
    protocol = replace(protocol, _recipe=protocol._true_recipe())
    with model_warnings.held() as raised:
        best = TimingSearch(protocol, clock, goal, ranges.for_protocol(protocol, clock)).run()
    if best is None:
        row = Choice(protocol.name, protocol, clock, "it has no lock point at any timing")
        return _Searched(row, math.inf, raised)
    with model_warnings.held() as further:
        row = _row(protocol, clock, goal.target, best)
        _warn_of_runaway_light_shift(row)
        _warn_of_sequencer(row, best)
    greatest_load = max(best.outcome.uncertainty, best.outcome.lock)
    return _Searched(row, greatest_load, raised + further if row.reached else raised)


def _warn_of_runaway_light_shift(row: Choice) -> None:
    """Warn if the light shift drifts out of its stated range, where no loop steers it away."""
    clock = row.clock
    drifted_hz = abs(clock.light_shift_drift_hz_per_s) * row.time_to_target
    known_hz = max(clock.light_shift_uncertainty_hz, clock.uncertainties.get("light_shift_hz", 0))
    if row.reached and not row.protocol.balance and drifted_hz > known_hz:
        model_warnings.warn(
            f"The light shift drifts by {text.si(drifted_hz, 'Hz', 2)} during the run, which is "
            "more than its uncertainty. Only the servo's lag is counted, so you must measure and "
            "compensate the light shift as you go.",
            topic="light shift runs away",
        )


def _warn_of_sequencer(row: Choice, best: Assessment) -> None:
    """Warn of what ``budget`` would refuse or warn of, if the clock has a sequencer."""
    try:
        refuse_unplayable(row.protocol, row.clock)
    except InputError as error:
        model_warnings.warn(f"The sequencer cannot play it: {error}", topic="unplayable")
    linear = best.running.linear
    lock = linear.experiment, linear.point, linear.settled
    warn_of_dither(linear.protocol, row.clock, lock, row.uncertainty * row.clock.frequency_hz)


def _row(protocol: Protocol, given: Clock, target: float, best: Assessment) -> Choice:
    clock, outcome, running = best.clock, best.outcome, best.running
    if not clock.sequencer:
        protocol = best.model.protocol
    elif protocol._recipe:  # the model has what is played, and a row has what is programmed
        protocol = protocol.rebuild(tau=clock.tau, dark_time=clock.dark_time)
    tau, dark_time = map(float, timing_of(protocol))
    uncertainty_hz = outcome.uncertainty * target * clock.frequency_hz
    if uncertainty_hz <= resolution_hz(clock):
        uncertainty_hz = 0.0
    parts_hz = running.linear.shift_hz, best.noise_hz, corrected_drift_hz(running), best.probe_hz
    causes_hz = partial(shifts_by_cause, protocol, best.model, *parts_hz)
    return Choice(
        name=protocol.name,
        protocol=protocol,
        clock=clock,
        limit=limit_in_words(best, target),
        tau=tau,
        dark_time=dark_time,
        gain=clock.servo.gain,
        time_to_target=outcome.time if outcome.reached else math.inf,
        shift=(best.probe_hz + other_systematics_hz(clock)[0]) / clock.frequency_hz,
        uncertainty=uncertainty_hz / clock.frequency_hz,
        drift_offset=best.loop.drift_offset_hz / clock.frequency_hz,
        instability=float(best.loop.instability.total),
        hop_chance=-math.expm1(-best.loop.hop_rate * outcome.time),
        drift_gain=clock.servo.drift_gain,
        intensity=float(intensity_for(given, clock.tau)),
        _causes_hz=causes_hz if outcome.reached else dict,
        _loop=best.loop,
        _marginal=is_marginal(best),
    )
