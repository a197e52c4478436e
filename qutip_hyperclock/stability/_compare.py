"""All protocols on one clock: how far each shifts, and what it costs in stability."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis.check import agreement_bound
from ..analysis.experiment import Experiment
from ..analysis.lock import lock_experiment, no_lock_reason, operating_points, solve_lock
from ..model.conditions import Conditions
from ..model.protocol import Protocol
from ..protocols._catalogue import CATALOGUE, by_name
from ..support import checks, limits, tasks, text
from ..support.checks import Array
from ._clock import Clock, coherence_time
from ._clock_file import snake_case
from ._instability import predict
from ._sensitivity import Locked, linearise


@dataclass(frozen=True)
class Performance:
    """One protocol on one clock. A number is NaN where there is no lock point.

    Attributes
    ----------
    shift_hz, fractional_shift
        The lock point at the expected conditions.
    worst_shift_hz, worst_fractional_shift
        Its largest magnitude over the clock's uncertainties.
    main_cause
        What contributes most there: the imperfection whose removal changes the shift most,
        or ``light_shift`` if the shift with none of them is larger than that change.
    slope_per_hz, slope_reverses
        The error signal's slope, and whether within the uncertainties it takes the sign
        opposite to the ideal one, so that a servo would run away.
    projection_noise, dick, instability
        Fractional Allan deviations at 1 s: two parts and their total.
    cycle_time
        The seconds that all the shots take, dead times included.
    check_difference, check_passed
        The largest gap between a shot's probability and ``mesolve``'s, at the lock point.
    note
        Why there is no lock point.
    """

    name: str
    protocol: Protocol = field(repr=False)
    shift_hz: float = math.nan
    fractional_shift: float = math.nan
    worst_shift_hz: float = math.nan
    worst_fractional_shift: float = math.nan
    main_cause: str = "none"
    slope_per_hz: float = math.nan
    slope_reverses: bool = False
    projection_noise: float = math.nan
    dick: float = math.nan
    instability: float = math.nan
    cycle_time: float = math.nan
    check_difference: float = math.nan
    check_passed: bool = True
    note: str = ""


@dataclass(frozen=True, repr=False)
class Comparison:
    """``rows`` in rank order; ``comparison["hr3"]`` finds one by name.

    Protocols are ranked by their worst shift. Those below ``resolution_hz``, where the
    shift is numerical error, tie and are ranked by instability. A protocol whose slope
    reverses or whose lock is lost comes last.
    """

    clock: Clock
    rows: tuple[Performance, ...]
    resolution_hz: float

    @property
    def passed(self) -> bool:
        """Whether every spot check against ``mesolve`` passed."""
        return all(row.check_passed for row in self.rows)

    def __getitem__(self, name: str) -> Performance:
        rows = {row.name: row for row in self.rows}
        return rows[checks.choice("name", name, rows)]

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as plain dictionaries, as for ``pandas.DataFrame``."""
        names = [item.name for item in fields(Performance) if item.name != "protocol"]
        return [
            {"rank": rank} | {name: getattr(row, name) for name in names}
            for rank, row in enumerate(self.rows, 1)
        ]

    def __repr__(self) -> str:
        return "\n".join([self.clock.name, text.table(self._cells()), *self._notes()]).lstrip()

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(text.html_text, self._notes()))
        heading = f"<p><b>{text.html_text(self.clock.name)}</b></p>"
        return f"{heading}{text.html_table(self._cells())}<p>{notes}</p>"

    def _cells(self) -> list[list[str]]:
        def shift(hz: float) -> list[str]:
            hz = 0.0 if abs(hz) < self.resolution_hz else hz
            return [text.si(hz, "Hz", 3), f"{hz / self.clock.frequency_hz:.2g}"]

        heading = "#,protocol,shift,fraction,worst,fraction,main cause,slope/Hz,QPN,Dick,σ(1 s)"
        return [heading.split(",")] + [
            [
                str(rank),
                row.name,
                *shift(row.shift_hz),
                *shift(row.worst_shift_hz),
                row.main_cause,
                f"{row.slope_per_hz:.3g}" + " REVERSES" * row.slope_reverses,
                *(f"{x:.2e}" for x in (row.projection_noise, row.dick, row.instability)),
            ]
            for rank, row in enumerate(self.rows, 1)
        ]

    def _notes(self) -> list[str]:
        gap = np.fmax.reduce([row.check_difference for row in self.rows])
        failed = ", ".join(row.name for row in self.rows if not row.check_passed)
        verdict = f"FAILED for {failed}" if failed else "passed"
        return [
            *(f"{row.name}: {row.note}" for row in self.rows if row.note),
            f"Shifts below {text.si(self.resolution_hz, 'Hz', 2)} are shown as 0.",
            "No protocol locks, so none was checked against mesolve."
            if math.isnan(gap)
            else f"Spot check against mesolve {verdict}: largest gap in probability {gap:.1e}.",
        ]


def compare(
    clock: Clock,
    protocols: Iterable[Protocol | str] | None = None,
    *,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = False,
) -> Comparison:
    """Rank protocols for a clock by their worst shift, beside their instability.

    Parameters
    ----------
    clock
        The clock, with its uncertainties.
    protocols
        Protocols, or names from the catalogue. By default, the catalogue at the clock's
        timing (without mirror forms and the examples of Fig. 6), and the clock's own.
    executor
        Shares out the protocols.
    progress_bar
        As in QuTiP.
    """
    named = resolve(checks.instance("clock", clock, Clock), protocols)
    rows = list(tasks.run(partial(_assess, clock), named, len(named), executor, progress_bar))
    resolution = resolution_hz(clock)

    def rank(row: Performance) -> tuple[bool, bool, float, float]:
        worst, noise = np.nan_to_num([row.worst_shift_hz, row.instability], nan=np.inf)
        noise = float(f"{noise:.6g}")  # figures that differ by rounding error tie
        return math.isinf(worst), row.slope_reverses, np.floor(worst / resolution), noise

    return Comparison(clock, tuple(sorted(rows, key=rank)), resolution)


def resolve(clock: Clock, protocols: Iterable[Protocol | str] | None) -> list[Protocol]:
    """Return the protocols to compare, each with a name of its own."""
    if protocols is None:
        protocols = [*(name for name, e in CATALOGUE.items() if e.compared), *clock.protocols]
    own = {protocol.name: protocol for protocol in clock.protocols}
    named: dict[str, Protocol] = {}
    for item in checks.items("protocols", protocols, (Protocol, str), 2 * limits.SHOTS):
        if isinstance(item, str):
            known = own.get(item) if item not in CATALOGUE else None
            item = known or by_name(item, clock.tau, clock.dark_time, coherence_time(clock))
        name = item.name or f"protocol_{len(named) + 1}"
        if name in named:
            raise ValueError(f"protocols holds the name {name!r} twice. Rename your own.")
        named[name] = replace(item, name=name)
    if not named:
        raise ValueError("protocols=[] leaves nothing to compare.")
    return list(named.values())


def resolution_hz(clock: Clock) -> float:
    """Return the shift below which numerical error dominates, for a fringe of full height."""
    return (1e-9 if clock.imperfections else 1e-14) / (math.tau * clock.dark_time)


def uncertainty_grid(clock: Clock, light_shifts: int, area_scales: int) -> tuple[Array, Array]:
    """Return light shifts and area scales that cover the clock's uncertainties, as flat arrays."""
    shifts = clock.light_shift_uncertainty_hz * np.linspace(-1, 1, light_shifts)
    scales = clock.area_scale_uncertainty * np.linspace(-1, 1, area_scales)
    grid = np.meshgrid(
        np.unique(clock.light_shift_hz + shifts), np.unique(clock.area_scale + scales)
    )
    return grid[0].ravel(), grid[1].ravel()


def locks(protocol: Protocol, clock: Clock, shifts: Array, scales: Array) -> tuple[Array, ...]:
    """Return the lock point, each loop's slope and the outcome, at some light shifts and areas."""
    conditions = Conditions.read(
        {**clock.conditions, "light_shift_hz": shifts, "area_scale": scales}
    )
    points = next(conditions.blocks(len(shifts)))
    lock = solve_lock(protocol, lock_experiment(protocol, conditions), points)
    return lock.shift_hz(protocol), lock.jacobian.diagonal(), lock.outcome


def worst_case(protocol: Protocol, clock: Clock) -> tuple[float, Array, Array, bool, int]:
    """Return the worst signed shift, where it is, whether a slope reverses, and the outcome.

    The search is a grid of 9 by 5, and then a finer one around its worst point.
    """
    shifts, scales = uncertainty_grid(clock, 9, 5)
    found, slopes, outcome = locks(protocol, clock, shifts, scales)
    ideal = replace(clock, decoherence=None, imperfections=())
    wanted = locks(protocol, ideal, np.zeros(1), np.ones(1))[1]
    reverses = bool((slopes * np.where(np.isnan(wanted), slopes[:1], wanted) < 0).any())
    if not outcome.any():
        k = np.abs(found).argmax()
        steps = np.array([-2, -1, 0, 1, 2]) / 3
        near = [
            np.unique(np.clip(axis[k] + steps * np.ptp(axis) / cells, axis.min(), axis.max()))
            for axis, cells in ((shifts, 8), (scales, 4))
        ]
        shifts, scales = (axis.ravel() for axis in np.meshgrid(*near))
        found, _, outcome = locks(protocol, clock, shifts, scales)
    k = np.abs(found).argmax()  # the first NaN, if there is one
    return float(found[k]), shifts[k : k + 1], scales[k : k + 1], reverses, int(outcome[k])


def _assess(clock: Clock, protocol: Protocol) -> Performance:
    worst, shift, scale, reverses, outcome = worst_case(protocol, clock)
    row = Performance(protocol.name, protocol, slope_reverses=reverses)
    if outcome:
        where = f"at a light shift of {shift[0]:g} Hz and an area scale of {scale[0]:g}"
        row = replace(row, note=f"{where}, {no_lock_reason(outcome)}.")
        if locks(protocol, clock, np.array([clock.light_shift_hz]), np.array([clock.area_scale]))[
            2
        ]:
            return row
    elif abs(worst) >= resolution_hz(clock):
        row = replace(row, main_cause=_main_cause(protocol, clock, worst, shift, scale))
    locked = linearise(protocol, Conditions.read(clock.conditions))
    noise = predict(protocol, clock, locked)
    difference, bound = _spot_check(protocol, locked)
    return replace(
        row,
        shift_hz=locked.shift_hz,
        fractional_shift=locked.shift_hz / clock.frequency_hz,
        worst_shift_hz=abs(worst),
        worst_fractional_shift=abs(worst) / clock.frequency_hz,
        slope_per_hz=float(locked.lock.jacobian[0, 0, 0]),
        projection_noise=noise.projection_noise,
        dick=noise.dick,
        instability=noise.total,
        cycle_time=noise.cycle_time,
        check_difference=difference,
        check_passed=difference <= bound,
    )


def _main_cause(protocol: Protocol, clock: Clock, worst: float, shift: Array, scale: Array) -> str:
    def shift_with(**changes: Any) -> float:
        return float(locks(protocol, replace(clock, **changes), shift, scale)[0][0])

    effects = {"light_shift": shift_with(decoherence=None, imperfections=())}
    if clock.decoherence:
        effects["decoherence"] = worst - shift_with(decoherence=None)
    for item in clock.imperfections:
        others = [other for other in clock.imperfections if other is not item]
        effects[snake_case(type(item).__name__)] = worst - shift_with(imperfections=others)
    return max(effects, key=lambda cause: np.nan_to_num(abs(effects[cause])))


def _spot_check(protocol: Protocol, locked: Locked) -> tuple[float, float]:
    """Return the largest gap to ``mesolve`` at the lock point, and the gap that is allowed.

    Both engines would use the same weights for an average over noise, so its most likely
    member tests as much as the whole would.
    """
    sequences = list(locked.experiment.schedules)
    fast, slow = (
        Experiment(replace(locked.experiment.conditions, method=method), sequences)
        for method in ("auto", "mesolve")
    )
    for sequence, schedule in locked.experiment.schedules.items():
        likeliest = np.unravel_index(schedule.weights.argmax(), schedule.weights.shape)
        fast.schedules[sequence] = slow.schedules[sequence] = schedule.member(
            tuple(map(int, likeliest))
        )
    at = operating_points(protocol, locked.point, locked.lock.unknowns)
    gaps = [
        fast.probabilities([shot], at[shot.loop]) - slow.probabilities([shot], at[shot.loop])
        for shot in protocol.shots
    ]
    return float(np.abs(gaps).max()), agreement_bound(fast, at[0])
