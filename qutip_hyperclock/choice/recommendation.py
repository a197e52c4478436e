"""Which protocol, at which timing and gain, reaches a target soonest."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

from ..clock.description import Clock, resolution_hz
from ..clock.timing import resolve
from ..model.protocol import Protocol, timing_of
from ..servo.laser_checks import warn_of_mistaken_unit
from ..support import checks, model_warnings, tasks, text
from ..support.types import Number, Numbers
from .limiting_factors import what_limits, what_prevents
from .timing_ranges import TimingRanges, checked_range, longest_useful_time
from .timing_screen import Goal
from .timing_search import Assessment, TimingSearch

# Times within this part of the best are ties, since the search's grid is not much finer.
_TIE = 0.05
# A shift below this part of the target is within the search's numerical error, and is shown as 0.
_NEGLIGIBLE = 1e-3
_HOP_CHANCES = 1e-30, 0.99
# Each unit of a long time, with its seconds and the least count that it is used for.
_LONG_UNITS = (
    ("years", 365.25 * 86400, 2),
    ("days", 86400, 2),
    ("hours", 3600, 2),
    ("minutes", 60, 5),
)


@dataclass(frozen=True, repr=False)
class Choice(text.Readable):
    """One protocol at its best timing, or where it comes nearest to a target that it cannot reach.

    Attributes
    ----------
    name, protocol, clock
        The protocol at that timing, and the clock with its light shifts and its servo to match.
        Pass the two to ``budget``, ``closed_loop`` or ``simulate``.
    tau, dark_time, gain
        The timing in seconds, and the servo's gain. A protocol with no dark time has 0.
    time_to_target
        The seconds of averaging that the target takes; infinite if it is out of reach.
    shift, uncertainty, drift_offset
        The budget's mean and standard uncertainty, and the offset of the laser's drift, as
        fractions. The uncertainty includes that offset.
    instability
        The fractional Allan deviation at 1 s, for long averaging times.
    limit
        What limits the time, or what stops the protocol.
    hop_chance
        The chance of a hop to another fringe before the target is reached.
    """

    name: str
    protocol: Protocol = field(repr=False)
    clock: Clock = field(repr=False)
    limit: str
    tau: float = math.nan
    dark_time: float = math.nan
    gain: float = math.nan
    time_to_target: float = math.inf
    shift: float = math.nan
    uncertainty: float = math.nan
    drift_offset: float = math.nan
    instability: float = math.nan
    hop_chance: float = math.nan

    @property
    def reached(self) -> bool:
        """Whether the protocol can reach the target."""
        return math.isfinite(self.time_to_target)

    def __str__(self) -> str:
        if not self.reached:
            return f"{self.name} cannot reach the target: {self.limit}."
        dark = f", a dark time of {text.si(self.dark_time, 's', 3)}" if self.dark_time else ""
        wiring = f", in {self.clock.servo.wiring} wiring" if self.protocol.balance else ""
        return (
            f"Run {self.name} with tau = {text.si(self.tau, 's', 3)}{dark} and a gain of "
            f"{self.gain:g}{wiring}. It reaches the target after {_duration(self.time_to_target)}, "
            f"with an uncertainty of {self.uncertainty:.2g}. It is limited by {self.limit}."
        )


@dataclass(frozen=True, repr=False)
class Recommendation(text.Tabular):
    """``rows``, the soonest first; ``recommendation["hr3"]`` finds one by name."""

    clock: Clock
    target: float
    rows: tuple[Choice, ...]

    @property
    def verdict(self) -> str:
        """The recommendation, in plain words."""
        best = self.rows[0]
        if not best.reached:
            nearest = f"The nearest is {best.name}, but {best.limit}."
            return f"No protocol reaches {self.target:g}. {nearest}"
        advice = str(best).replace("the target", f"{self.target:g}")
        tied_until = (1 + _TIE) * best.time_to_target
        ties = [row.name for row in self.rows[1:] if row.time_to_target < tied_until]
        if ties:
            return f"Within {_TIE:.0%} of the best time: {', '.join(ties)}. {advice}"
        return advice

    def __getitem__(self, name: str) -> Choice:
        return checks.entry({row.name: row for row in self.rows}, name)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as plain dictionaries, as for ``pandas.DataFrame``."""
        names = [item.name for item in fields(Choice) if item.repr]
        return [{name: getattr(row, name) for name in names} for row in self.rows]

    def _title(self) -> str:
        return self.clock.name

    def _cells(self) -> list[list[str]]:
        if not self.rows[0].reached:
            return []
        heading = ["#", "protocol", "tau", "dark time", "gain", "σ(1 s)", "shift", "uncertainty"]
        rows = [
            [
                str(rank),
                row.name,
                text.si(row.tau, "s", 3),
                text.si(row.dark_time, "s", 3),
                f"{row.gain:g}",
                f"{row.instability:.2e}",
                self._fraction(row.shift),
                self._fraction(row.uncertainty),
                _duration(row.time_to_target),
            ]
            for rank, row in enumerate(self.rows, 1)
            if row.reached
        ]
        return [[*heading, "time"], *rows]

    def _fraction(self, value: float) -> str:
        return f"{value:.1e}" if abs(value) > _NEGLIGIBLE * self.target else "0"

    def _notes(self) -> list[str]:
        notes = [str(row) for row in self.rows if not row.reached]
        bounds = self.clock.light_shift_uncertainty_hz, self.clock.area_scale_uncertainty
        if not any([*bounds, *self.clock.uncertainties.values()]):
            notes.append("The clock has no uncertain inputs, so every lock point counts as known.")
        return [*notes, self.verdict]


def recommend(
    clock: Clock,
    protocols: Iterable[Protocol | str] | None = None,
    *,
    target: Number,
    tau: Numbers | None = None,
    dark_time: Numbers | None = None,
    hop_chance: Number = 0.05,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = True,
) -> Recommendation:
    """Choose for each protocol the timing and the gain that reach a fractional target soonest.

    The running clock's budget, drifts included, must stay within the target, and the laser must
    stay locked. The light shifts, their uncertainties and their drift scale with the intensity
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
    hop_chance
        The greatest chance that the servo hops to another fringe before it reaches the target.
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
    goal = Goal(target, checks.real("hop_chance", hop_chance, *_HOP_CHANCES))
    taus = checked_range("tau", tau)
    dark_times = checked_range("dark_time", dark_time)
    warn_of_mistaken_unit(clock)
    ranges = TimingRanges(taus, dark_times, longest_useful_time(clock))

    search = partial(_search, clock, goal, ranges)
    results = list(tasks.run(search, named, len(named), executor, progress_bar))
    model_warnings.release_by_name({result.row.name: result.warnings for result in results})
    # Those that never reach the target are ordered by how far they are from their limits.
    results.sort(key=lambda result: (result.row.time_to_target, result.greatest_load))
    return Recommendation(clock, target, tuple(result.row for result in results))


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
    return _Searched(_row(protocol.name, clock, best), float(best.loads.max()), raised)


def _row(name: str, clock: Clock, best: Assessment) -> Choice:
    reached = best.loads.max() <= 1
    tau, dark_time = map(float, timing_of(best.protocol))
    uncertainty_hz = 0.0 if best.uncertainty_hz <= resolution_hz(clock) else best.uncertainty_hz
    return Choice(
        name=name,
        protocol=best.protocol,
        clock=best.clock,
        limit=what_limits(best) if reached else what_prevents(best),
        tau=tau,
        dark_time=dark_time,
        gain=best.loop.servo.gain,
        time_to_target=best.time if reached else math.inf,
        shift=best.shift_hz / clock.frequency_hz,
        uncertainty=uncertainty_hz / clock.frequency_hz,
        drift_offset=best.loop.drift_offset_hz / clock.frequency_hz,
        instability=float(best.loop.instability.total),
        hop_chance=-math.expm1(-best.loop.hop_rate * best.time),
    )


def _duration(seconds: float) -> str:
    for unit, size, least in _LONG_UNITS:
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
