"""The uncertainty budget of a protocol on a clock."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.roots import Outcome
from ..analysis.settled_loops import (
    SettledLoops,
    find_locks,
    reversed_slopes,
    warn_of_reversed_slopes,
)
from ..clock.description import Clock, other_systematics_hz, resolution_hz, running_numbers
from ..clock.played import as_run
from ..clock.timing import resolve, warn_of_other_timing
from ..clock.uncertain_numbers import DRIFTS, NOISE_SHIFT
from ..model.points import Points
from ..model.protocol import Protocol
from ..model.quantities import Quantity
from ..servo.linearisation import linearised
from ..servo.running_clock import RunningClock, running_clock
from ..support import checks, model_warnings, tasks, text
from .budget_result import Budget
from .budget_table import Contribution
from .monte_carlo import Distribution
from .probe_shifts import GOAL, ProbeShifts
from .rounding_effects import warn_of_dither
from .running_shifts import (
    AddedShift,
    corrected_drift_hz,
    uncorrected_drifts_hz,
)
from .shift_causes import shifts_by_cause
from .uncertain_inputs import Input, Inputs

# A budget is for the time between hops, and is of no use if that is fewer cycles than this.
_CYCLES_PER_HOP = 1e4
# The probabilities that are worth a warning. A lost lock matters however rare it is, but
# impossible values only once cutting them off narrows an input by about 2%.
_NOTABLE_LOSS = 1e-6
_NOTABLE_CUT = 0.005
# An error of the noise's polynomial is worth one if it is this part of what the budget holds.
_NOTABLE_MISFIT = 0.1


@model_warnings.once
def budget(
    protocol: Protocol | str,
    clock: Clock,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> Budget:
    """Return the shift to correct for, its uncertainty, and what each input contributes.

    These protocols are built so that first derivatives vanish, so the inputs' distributions are
    propagated by Monte Carlo (JCGM 101), and not their slopes. It draws until the shift and its
    uncertainty are good to 1% of the uncertainty, and each end of the 95% interval to 1% of the
    interval's width, which is about 4% of the uncertainty. The protocol keeps what it assumes, such
    as the t2 of ``combined``, while the true numbers vary.

    Every draw is a running clock, with the shift that its noise causes. A tenth of that shift
    counts as a further uncertainty, and more if hops are likely. The offset that a drift leaves
    counts as an uncertainty in full, unless the drift has an uncertainty of its own. It is then
    corrected for. If the clock has a sequencer, the protocol is taken as that plays it.

    Parameters
    ----------
    protocol
        A protocol, or a name from the catalogue or the clock, at the clock's timing.
    clock
        Its ``uncertainties`` are Gaussian, and its two bounds are rectangular. Its laser, atoms
        and servo set the noise, and its ``systematics`` add rows.
    seed
        The same seed gives the same budget.
    executor
        Shares out the draws.
    progress_bar
        By default, long work shows its progress. False is silent; the rest is as in QuTiP.

    Returns
    -------
    Budget
        The shift and its uncertainty in Hz, with a row for each input.

    Examples
    --------
    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=3 / 16, dark_time=2, light_shift_hz=0.2)
    >>> table = hc.stability.budget("hr3", clock)
    >>> print(f"{table.shift_hz:.6f}, {table.noise_shift_hz:.6f} of it from counting one atom")
    0.001002, -0.000002 of it from counting one atom
    """
    checks.instance("clock", clock, Clock)
    if not isinstance(protocol, str):
        checks.instance("protocol", protocol, Protocol)
    (ideal,) = resolve(clock, [protocol])
    chosen = as_run(ideal, clock)
    inputs = Inputs(chosen, clock, running=True)
    seed = checks.integer("seed", seed, 0, 2**128)

    experiment, point, settled = find_locks(chosen, clock.conditions)
    warn_of_reversed_slopes(reversed_slopes(chosen, experiment, point, settled))
    warn_of_other_timing(clock, ideal)
    running = _running(clock, chosen, experiment, point, settled)
    noise_hz = running.noise_shift_hz if running else 0.0
    lock_hz = float(settled.shift_hz(chosen)[0])
    drift_hz = corrected_drift_hz(running) if running else 0.0
    nominal_hz = lock_hz + noise_hz + drift_hz

    floor_hz = resolution_hz(clock)
    progress = tasks.Progress(progress_bar, 2)
    shifts = ProbeShifts(inputs, settled, running, floor_hz, executor)
    whole = shifts.distribution(seed) if inputs else _certain(nominal_hz)
    progress.update()
    alone_hz = [whole.deviation] if len(inputs) == 1 else shifts.each_alone(seed, whole.deviation)
    progress.update()
    progress.finish()
    _warn(whole, inputs)

    further = _systematic_rows(clock)
    if running and shifts.added:
        _warn_of_misfit(shifts.added, whole.deviation, floor_hz)
        further += _running_rows(clock, running, shifts.added)
    further_hz = math.hypot(*(row.contribution_hz for row in further))
    uncertainty_hz = math.hypot(whole.deviation, further_hz)
    warn_of_dither(chosen, clock, (experiment, point, settled), uncertainty_hz)
    rows = [_row(item, hz, clock) for item, hz in zip(inputs, alone_hz, strict=True)] + further
    variances = [*shifts.variances(whole.deviation), *(row.contribution_hz**2 for row in further)]
    shares = [variance / (uncertainty_hz**2 or 1) for variance in variances]
    rows = [replace(row, share=float(share)) for row, share in zip(rows, shares, strict=True)]
    other_hz, _ = other_systematics_hz(clock)
    low_hz, high_hz = whole.interval_with(further_hz)
    return Budget(
        protocol=ideal,
        clock=clock,
        shift_hz=whole.mean + other_hz,
        uncertainty_hz=uncertainty_hz,
        interval_hz=(low_hz + other_hz, high_hz + other_hz),
        nominal_hz=nominal_hz + other_hz,
        rows=tuple(sorted(rows, key=lambda row: -np.nan_to_num(row.contribution_hz))),
        draws=whole.draws,
        lost_draws=whole.lost,
        lost_probability=whole.lost_probability,
        noise_shift_hz=noise_hz,
        causes_hz=shifts_by_cause(ideal, inputs.model, lock_hz, noise_hz, drift_hz, whole.mean),
    )


def _running(
    clock: Clock, protocol: Protocol, experiment: Experiment, point: Points, settled: SettledLoops
) -> RunningClock | None:
    """Return the running clock at the expected values, or None if it does not lock there."""
    if settled.outcome[0] != Outcome.LOCKED:
        return None
    if not clock.servo.gain:
        model_warnings.warn(
            "The servo has gain=0, so the clock does not run. The budget is that of a perfect "
            "laser's lock point."
        )
        return None
    linear = linearised(protocol, experiment, point, settled)
    # The ripple that a far line leaves on g takes long to follow. A flat g changes the noise's
    # shift by under 1%, but misplaces the time at which a shot looks, which a drift would show.
    numbers = running_numbers(clock)
    drifts = any(numbers[name] or clock.uncertainties.get(name) for name in DRIFTS)
    running = running_clock(clock, linear, flat=bool(clock.lines) and not drifts)
    running.warn_if_hopping(_CYCLES_PER_HOP)
    running.warn_if_inaccurate()
    return running


def _running_rows(clock: Clock, running: RunningClock, added: AddedShift) -> list[Contribution]:
    """Return the rows for the error of the noise's shift and for uncorrected drifts, if any."""
    noise = Input(NOISE_SHIFT, added.noise.mean, added.error_hz, Quantity(unit="Hz"))
    rows = [_row(noise, added.error_hz, clock)]
    for name, offset_hz in uncorrected_drifts_hz(running).items():
        drift = running_numbers(clock)[name]
        rows.append(_row(Input(name, drift, abs(drift), DRIFTS[name]), offset_hz, clock))
    return [row for row in rows if row.contribution_hz > resolution_hz(clock)]


def _systematic_rows(clock: Clock) -> list[Contribution]:
    return [
        _row(Input(name, shift, sigma, Quantity()), sigma * clock.frequency_hz, clock)
        for name, (shift, sigma) in clock.systematics.items()
    ]


def _certain(shift_hz: float) -> Distribution:
    """Return the distribution of a single draw, which is NaN if it does not lock."""
    lost = math.isnan(shift_hz)
    return Distribution(
        mean=shift_hz,
        deviation=math.nan if lost else 0.0,
        interval=(shift_hz, shift_hz),
        error=0.0,
        draws=1,
        lost=int(lost),
        lost_probability=float(lost),
        refused_probability=0.0,
    )


def _row(item: Input, contribution_hz: float, clock: Clock) -> Contribution:
    return Contribution(
        name=item.name,
        value=item.value,
        uncertainty=item.uncertainty,
        unit=item.quantity.unit or "",  # None is a unit that nobody has declared
        distribution="rectangular" if item.rectangular else "normal",
        contribution_hz=contribution_hz,
        fractional_contribution=contribution_hz / clock.frequency_hz,
    )


def _warn_of_misfit(added: AddedShift, deviation_hz: float, floor_hz: float) -> None:
    noise = added.noise
    if noise.error > max(_NOTABLE_MISFIT * max(noise.rms, deviation_hz), floor_hz):
        model_warnings.warn(
            "The shift that noise causes is no smooth function of the inputs, as happens near a "
            f"lost lock. It is known to {text.si(noise.error, 'Hz', 2)} rms, which the row "
            "noise_shift includes."
        )


def _warn(whole: Distribution, inputs: Inputs) -> None:
    if whole.lost_probability > _NOTABLE_LOSS:
        model_warnings.warn(
            f"{whole.lost} of {whole.draws} draws do not lock, with a probability of "
            f"{whole.lost_probability:.2g}. The budget assumes a locked clock, and describes the "
            "other draws alone. Lower the uncertainties, or choose another protocol."
        )
    if whole.refused_probability > _NOTABLE_CUT:
        names = " or ".join(inputs.near_limits()) or "such an input"
        model_warnings.warn(
            f"The Gaussian uncertainties give a probability of {whole.refused_probability:.2g} to "
            "values that cannot be, such as a negative rate. The budget cuts those off, which "
            f"narrows the inputs and moves their means. Lower the uncertainty of {names}."
        )
    if whole.error > 2 * GOAL:
        model_warnings.warn(
            f"After {whole.draws} draws the budget is good to about {3 * whole.error:.0%}, "
            "since rare draws decide it. Run it with other seeds to see how much it varies."
        )
