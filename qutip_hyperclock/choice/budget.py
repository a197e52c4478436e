"""The uncertainty budget of a protocol on a clock."""

import math
from concurrent.futures import Executor
from dataclasses import asdict, astuple, dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.nearby_locks import nearby_shifts
from ..analysis.roots import Outcome
from ..analysis.settled_loops import (
    SettledLoops,
    find_locks,
    reversed_slopes,
    warn_of_reversed_slopes,
)
from ..clock.description import Clock, resolution_hz
from ..clock.laser_noise import DRIFT
from ..clock.timing import resolve, timed_name, warn_of_other_timing
from ..model.keywords import TOLERANCE
from ..model.parameters import Model
from ..model.points import Points
from ..model.protocol import Protocol
from ..model.quantities import Quantity
from ..servo.linearisation import linearised
from ..servo.running_clock import RunningClock, running_clock
from ..support import checks, files, model_warnings, tasks, text
from ..support.types import Array
from .budget_table import Contribution, latex_table, quadrature_notes, shift_note, table_cells
from .monte_carlo import Distribution, deviation, few_draws, propagate
from .polynomial_model import Polynomial
from .running_shifts import noise_polynomial, noise_shifts_at, noise_uncertainty_hz
from .uncertain_inputs import Input, Inputs

# Standard errors of a third of a percent make the figures good to 1%.
_GOAL = 1 / 300
# A few draws tell the deviation roughly. The many are then solved to this part of it, with
# probabilities whose tolerance is no looser than this.
_PILOT_DRAWS = 16
_ACCURACY = 1e-3
_LOOSEST_TOLERANCE = 1e-6
# The probabilities that are worth a warning. A lost lock matters however rare it is, but
# impossible values only once cutting them off narrows an input by about 2%.
_NOTABLE_LOSS = 1e-6
_NOTABLE_CUT = 0.005
# An error of the noise's polynomial is worth one if it is this part of what the budget holds.
_NOTABLE_MISFIT = 0.1


@dataclass(frozen=True, repr=False)
class Budget(text.Tabular):
    """A running clock's shift, and its uncertainty. ``budget["t2"]`` finds a row by name.

    The contributions need not add up in quadrature: inputs may be correlated, and one may
    matter only when another is off too.

    Attributes
    ----------
    protocol, clock
        What the budget is for.
    shift_hz, uncertainty_hz
        The mean of the shift, which is to be corrected for, and its standard deviation.
    interval_hz
        The shifts between which 95% lie, with 2.5% on either side.
    nominal_hz
        The shift with every input at its value.
    rows
        The inputs, the drifts and the error of the noise's shift, largest contribution first.
    draws, lost_draws, lost_probability
        How many draws were made, how many of them do not lock, and how likely that is. The
        tails are drawn more often than they occur, so it is not the ratio of the two counts.
    noise_shift_hz
        The part of ``nominal_hz`` that noise causes. The rest is a perfect laser's lock point.
    """

    protocol: Protocol
    clock: Clock
    shift_hz: float
    uncertainty_hz: float
    interval_hz: tuple[float, float]
    nominal_hz: float
    rows: tuple[Contribution, ...]
    draws: int
    lost_draws: int
    lost_probability: float
    noise_shift_hz: float = 0.0

    @property
    def fractional_shift(self) -> float:
        """The shift over the clock's frequency."""
        return self.shift_hz / self.clock.frequency_hz

    @property
    def fractional_uncertainty(self) -> float:
        """The uncertainty over the clock's frequency."""
        return self.uncertainty_hz / self.clock.frequency_hz

    def __getitem__(self, name: str) -> Contribution:
        # An input with both a bound and an uncertainty has two rows, and this finds the larger.
        return checks.entry({row.name: row for row in reversed(self.rows)}, name)

    def record(self) -> dict[str, Any]:
        """Return the budget as a plain dictionary, as for JSON."""
        return {
            "clock": self.clock.name,
            "protocol": self.protocol.name,
            "shift_hz": self.shift_hz,
            "fractional_shift": self.fractional_shift,
            "uncertainty_hz": self.uncertainty_hz,
            "fractional_uncertainty": self.fractional_uncertainty,
            "interval_hz": self.interval_hz,
            "nominal_hz": self.nominal_hz,
            "noise_shift_hz": self.noise_shift_hz,
            "draws": self.draws,
            "lost_draws": self.lost_draws,
            "lost_probability": self.lost_probability,
            "rows": [asdict(row) for row in self.rows],
        }

    def to_csv(self) -> str:
        """Return the rows as CSV, followed by the total, the shift and the interval, in Hz."""
        low_hz, high_hz = self.interval_hz
        return files.csv_text(
            [
                [column.name for column in fields(Contribution)],
                *(list(astuple(row)) for row in self.rows),
                ["total", "", "", "", "", self.uncertainty_hz, self.fractional_uncertainty],
                ["shift", self.shift_hz, self.uncertainty_hz, "Hz", "", "", ""],
                ["interval_low", low_hz, "", "Hz", "", "", ""],
                ["interval_high", high_hz, "", "Hz", "", "", ""],
                ["lost_probability", self.lost_probability, "", "", "", "", ""],
            ]
        )

    def to_latex(self) -> str:
        """Return a ``table`` for a paper. It needs no LaTeX package."""
        return latex_table(self._cells(), f"{self._title()}. {' '.join(self._notes())}")

    def _title(self) -> str:
        on = f" on {self.clock.name}" if self.clock.name else ""
        return f"Uncertainty budget of {timed_name(self.clock, self.protocol)}{on}"

    def _cells(self) -> list[list[str]]:
        return table_cells(self.rows, self.uncertainty_hz, self.clock)

    def _notes(self) -> list[str]:
        if math.isnan(self.shift_hz):
            return [f"None of the {self.draws} draws locks."]
        notes = quadrature_notes(self.rows, self.uncertainty_hz, self.clock)
        notes.append(shift_note(self.shift_hz, self.uncertainty_hz, self.interval_hz, self.clock))
        if self.draws == 1:
            notes.append("The clock has no uncertain inputs.")
        elif self.lost_draws:
            lost = f"{self.lost_draws} do not lock (probability {self.lost_probability:.1e})"
            notes.append(f"Of {self.draws} draws, {lost}.")
        else:
            notes.append(f"Of {self.draws} draws, all lock.")
        return notes


@model_warnings.once
def budget(
    protocol: Protocol | str,
    clock: Clock,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = False,
) -> Budget:
    """Return the shift to correct for, its uncertainty, and what each input contributes.

    These protocols are built so that first derivatives vanish, so the inputs' distributions are
    propagated by Monte Carlo (JCGM 101), and not their slopes. It draws until the shift and its
    uncertainty are good to 1% of the uncertainty, and each end of the 95% interval to 1% of the
    interval's width, which is about 4% of the uncertainty. The protocol keeps what it assumes, such
    as the t2 of ``combined``, while the true numbers vary.

    Every draw is a running clock, with the shift that its noise causes. A tenth of that shift
    counts as a further uncertainty. The offset that a drift leaves is not corrected for, and counts
    as an uncertainty in full.

    Parameters
    ----------
    protocol
        A protocol, or a name from the catalogue or the clock, at the clock's timing.
    clock
        Its ``uncertainties`` are Gaussian, and its two bounds are rectangular. Its laser, atoms
        and servo set the noise.
    seed
        The same seed gives the same budget.
    executor
        Shares out the draws.
    progress_bar
        As in QuTiP.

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
    (chosen,) = resolve(clock, [protocol])
    inputs = Inputs(chosen, clock)
    seed = checks.integer("seed", seed, 0, 2**128)

    experiment, point, settled = find_locks(chosen, clock.conditions)
    warn_of_reversed_slopes(reversed_slopes(chosen, experiment, point, settled))
    warn_of_other_timing(clock, chosen)
    running = _running(clock, chosen, experiment, point, settled)
    noise_hz = running.noise_shift_hz if running else 0.0
    nominal_hz = float(settled.shift_hz(chosen)[0]) + noise_hz

    distribution = partial(_distribution, clock, inputs, settled, running, seed, executor)
    progress = tasks.Progress(progress_bar, len(inputs) + 1)
    whole, noise = _certain(nominal_hz), Polynomial.constant(noise_hz)
    if inputs:
        whole, noise = distribution(only=None)
    progress.update()
    rows = []
    for k, item in enumerate(inputs):
        alone = whole if len(inputs) == 1 else distribution(only=k)[0]
        rows.append(_row(item, alone.deviation, clock))
        progress.update()
    progress.finish()
    _warn(whole, noise, resolution_hz(clock))

    further = _running_rows(clock, running, noise) if running else []
    further_hz = math.hypot(*(row.contribution_hz for row in further))
    return Budget(
        protocol=chosen,
        clock=clock,
        shift_hz=whole.mean,
        uncertainty_hz=math.hypot(whole.deviation, further_hz),
        interval_hz=whole.interval_with(further_hz),
        nominal_hz=nominal_hz,
        rows=tuple(sorted(rows + further, key=lambda row: -np.nan_to_num(row.contribution_hz))),
        draws=whole.draws,
        lost_draws=whole.lost,
        lost_probability=whole.lost_probability,
        noise_shift_hz=noise_hz,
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
    # The ripple that a far line leaves on g takes long to follow, and does nothing to a mean.
    linear = linearised(protocol, experiment, point, settled)
    running = running_clock(clock, linear, flat=bool(clock.lines))
    running.warn_if_inaccurate()
    return running


def _running_rows(clock: Clock, running: RunningClock, noise: Polynomial) -> list[Contribution]:
    """Return the rows for the error of the noise's shift and for the drifts, where they count."""
    error_hz = noise_uncertainty_hz(noise)
    rows = [_row(Input("noise_shift", noise.mean, error_hz, Quantity(unit="Hz")), error_hz, clock)]
    drifts = {
        "laser.drift_hz_per_s": clock.laser.drift_hz_per_s,
        "light_shift_drift_hz_per_s": clock.light_shift_drift_hz_per_s,
    }
    for (name, drift), offset_hz in zip(
        drifts.items(), running.solution.drift_offsets_hz.tolist(), strict=True
    ):
        rows.append(_row(Input(name, drift, abs(drift), DRIFT), abs(offset_hz), clock))
    return [row for row in rows if row.contribution_hz > resolution_hz(clock)]


def _distribution(
    clock: Clock,
    inputs: Inputs,
    settled: SettledLoops,
    running: RunningClock | None,
    seed: int,
    executor: Executor | None,
    only: int | None,
) -> tuple[Distribution, Polynomial]:
    """Return the shift's distribution, and the noise's part, as all inputs or ``only`` one vary."""
    protocol = inputs.model.protocol

    def locks_at(accuracy_hz: float, model: Model, deviates: Array) -> Array:
        varied = inputs.varied(deviates, model)
        return nearby_shifts(varied, [settled], deviates.shape[1], accuracy_hz, executor).ravel()

    floor_hz = resolution_hz(clock)
    deviates, weights = few_draws(inputs, _PILOT_DRAWS, only)
    pilot = locks_at(floor_hz, inputs.model, deviates)
    pilot[np.isnan(pilot)] = settled.shift_hz(protocol)[0]
    noises = running.noises if running else []
    if noises:
        varied = inputs.varied(deviates)
        pilot += np.nan_to_num(noise_shifts_at(varied, settled, noises, deviates.shape[1]))
    accuracy_hz = max(_ACCURACY * float(deviation(pilot, weights)), floor_hz)
    if not math.isfinite(accuracy_hz):  # not even the expected values lock
        accuracy_hz = floor_hz
    # This error in every signal would move the lock point by the accuracy.
    signal_error = np.nan_to_num(accuracy_hz / np.abs(settled.gains_hz(protocol)).sum())
    tolerance = float(np.clip(signal_error, TOLERANCE.default, _LOOSEST_TOLERANCE))
    model = Model(protocol, clock.conditions | {"tolerance": tolerance})
    noise = Polynomial.constant(0.0)
    if running:
        goal_hz = max(accuracy_hz * _GOAL / _ACCURACY, floor_hz)
        noise = noise_polynomial(running, inputs, model, accuracy_hz=goal_hz, only=only)
    shifts = propagate(
        inputs,
        lambda deviates: locks_at(accuracy_hz, model, deviates) + noise(deviates),
        seed=seed,
        goal=_GOAL,
        floor_hz=floor_hz,
        only=only,
        interval=only is None,
    )
    return shifts, noise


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


def _warn(whole: Distribution, noise: Polynomial, floor_hz: float) -> None:
    if noise.error > max(_NOTABLE_MISFIT * max(noise.rms, whole.deviation), floor_hz):
        model_warnings.warn(
            "The shift that noise causes is no smooth function of the inputs, as happens near a "
            f"lost lock. It is known to {text.si(noise.error, 'Hz', 2)} rms, which the row "
            "noise_shift includes."
        )
    if whole.lost_probability > _NOTABLE_LOSS:
        model_warnings.warn(
            f"{whole.lost} of {whole.draws} draws do not lock, with a probability of "
            f"{whole.lost_probability:.2g}. The budget assumes a locked clock, and describes the "
            "other draws alone. Lower the uncertainties, or choose another protocol."
        )
    if whole.refused_probability > _NOTABLE_CUT:
        model_warnings.warn(
            f"The Gaussian uncertainties give a probability of {whole.refused_probability:.2g} to "
            "values that cannot be, such as a negative rate. The budget cuts those off, which "
            "narrows the inputs and moves their means. Lower the uncertainty of such an input."
        )
    if whole.error > 2 * _GOAL:
        model_warnings.warn(
            f"After {whole.draws} draws the budget is good to about {3 * whole.error:.0%}, "
            "since rare draws decide it. Run it with other seeds to see how much it varies."
        )
