"""All protocols on one clock: how far each shifts, and what it costs in stability."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.roots import Outcome
from ..analysis.settled_loops import REASONS
from ..clock.description import Clock, resolution_hz
from ..clock.timing import resolve, warn_of_other_timing
from ..model.protocol import Protocol, timing_of
from ..servo.instability import predict
from ..servo.linearisation import linearise
from ..support import checks, model_warnings, tasks
from .comparison import Comparison, Performance
from .spot_check import spot_check
from .worst_case import locks, main_cause, worst_case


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
        timing (without mirror forms, echoes and the examples of Fig. 6), and the clock's own.
    executor
        Shares out the protocols.
    progress_bar
        As in QuTiP.

    Returns
    -------
    Comparison
        A row for each protocol, with the least shift first.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> hc.stability.compare(clock, ["ramsey", "hr3"]).rows[0].name
    'hr3'
    """
    named = resolve(checks.instance("clock", clock, Clock), protocols)
    for protocol in named:
        warn_of_other_timing(clock, protocol)
    assessed = list(tasks.run(partial(_assess, clock), named, len(named), executor, progress_bar))
    rows = [row for row, _ in assessed]
    model_warnings.release_by_name({row.name: raised for row, raised in assessed})
    resolution = resolution_hz(clock)

    def rank(row: Performance) -> tuple[bool, bool, float, float]:
        worst, noise = np.nan_to_num([row.worst_shift_hz, row.instability], nan=np.inf)
        noise = float(f"{noise:.6g}")  # figures that differ by rounding error tie
        return math.isinf(worst), row.slope_reverses, np.floor(worst / resolution), noise

    return Comparison(clock, tuple(sorted(rows, key=rank)), resolution)


def _assess(
    clock: Clock, protocol: Protocol
) -> tuple[Performance, list[model_warnings.HeldWarning]]:
    with model_warnings.held() as raised:
        return _performance(clock, protocol), raised


def _performance(clock: Clock, protocol: Protocol) -> Performance:
    worst, shift, scale, reverses, outcome = worst_case(protocol, clock)
    tau, dark_time = map(float, timing_of(protocol))
    row = Performance(
        protocol.name, protocol, slope_reverses=reverses, tau=tau, dark_time=dark_time
    )
    if outcome:
        where = f"at a light shift of {shift[0]:g} Hz and an area scale of {scale[0]:g}"
        row = replace(row, note=f"{where}, {REASONS[Outcome(outcome)]}.")
        expected = np.array([clock.light_shift_hz]), np.array([clock.area_scale])
        if locks(protocol, clock, *expected).outcome.any():
            return row
    elif abs(worst) >= resolution_hz(clock):
        row = replace(row, main_cause=main_cause(protocol, clock, worst, shift, scale))
    locked = linearise(protocol, clock.conditions)
    noise = predict(protocol, clock, locked)
    check = spot_check(protocol, clock)
    return replace(
        row,
        shift_hz=locked.shift_hz,
        fractional_shift=locked.shift_hz / clock.frequency_hz,
        worst_shift_hz=abs(worst),
        worst_fractional_shift=abs(worst) / clock.frequency_hz,
        slope_per_hz=float(locked.lock.jacobian[0, 0, 0]),
        projection_noise=noise.projection_noise,
        dick=noise.dick,
        intensity_noise=noise.intensity_noise,
        instability=noise.total,
        cycle_time=noise.cycle_time,
        check_difference=check["probability"].difference,
        check_passed=check.passed,
    )
