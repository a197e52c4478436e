"""The uncertainty budget of a protocol on a clock."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..analysis.nearby_locks import nearby_shifts
from ..analysis.settled_loops import find_locks, reversed_slopes, warn_of_reversed_slopes
from ..clock.description import Clock, resolution_hz
from ..clock.timing import resolve, warn_of_other_timing
from ..model.parameters import Model
from ..model.protocol import Protocol
from ..support import checks, model_warnings, tasks
from ..support.types import Array
from .budget_table import Budget, Contribution
from .monte_carlo import Distribution, deviation, few_draws, propagate
from .uncertain_inputs import Inputs

# Standard errors of a third of a percent make the figures good to 1%.
_GOAL = 1 / 300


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

    Parameters
    ----------
    protocol
        A protocol, or a name from the catalogue or the clock, at the clock's timing.
    clock
        Its ``uncertainties`` are Gaussian, and its two bounds are rectangular.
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
    >>> print(f"{table.shift_hz:.6f}")
    0.001004
    """
    checks.instance("clock", clock, Clock)
    if not isinstance(protocol, str):
        checks.instance("protocol", protocol, Protocol)
    (chosen,) = resolve(clock, [protocol])
    inputs, seed = Inputs(chosen, clock), checks.integer("seed", seed, 0, 2**128)

    experiment, point, lock = find_locks(chosen, clock.conditions)
    nominal = float(lock.shift_hz(chosen)[0])
    warn_of_reversed_slopes(reversed_slopes(chosen, experiment, point, lock))
    warn_of_other_timing(clock, chosen)

    def shifts_at(accuracy_hz: float, tolerance: float, deviates: Array) -> Array:
        model = inputs.varied(deviates, Model(chosen, clock.conditions | {"tolerance": tolerance}))
        return nearby_shifts(model, [lock], deviates.shape[1], accuracy_hz, executor).ravel()

    def spread(only: int | None = None) -> Distribution:
        # A few draws tell how accurately the many must be solved.
        floor_hz, (deviates, weights) = resolution_hz(clock), few_draws(inputs, 16, only)
        shifts = shifts_at(floor_hz, experiment.conditions.tolerance, deviates)
        accuracy_hz = max(
            1e-3 * float(deviation(np.where(np.isnan(shifts), nominal, shifts), weights)), floor_hz
        )
        accuracy_hz = accuracy_hz if math.isfinite(accuracy_hz) else floor_hz
        signal = accuracy_hz / np.abs(lock.gains_hz(chosen)).sum()
        solve = partial(shifts_at, accuracy_hz, float(np.clip(np.nan_to_num(signal), 1e-9, 1e-6)))
        return propagate(
            inputs,
            solve,
            seed=seed,
            goal=_GOAL,
            floor_hz=floor_hz,
            only=only,
            interval=only is None,
        )

    progress = tasks.Progress(progress_bar, len(inputs) + 1)
    whole = spread() if inputs else _certain(nominal)
    progress.update()
    rows = []
    for k, item in enumerate(inputs):
        alone = whole if len(inputs) == 1 else spread(k)
        shape = "rectangular" if item.rectangular else "normal"
        hz = alone.deviation
        rows.append(
            Contribution(
                item.name,
                item.value,
                item.uncertainty,
                item.quantity.unit or "",
                shape,
                hz,
                hz / clock.frequency_hz,
            )
        )
        progress.update()
    progress.finish()
    _warn(whole)
    rows.sort(key=lambda row: -np.nan_to_num(row.contribution_hz))
    return Budget(
        chosen,
        clock,
        whole.mean,
        whole.deviation,
        whole.interval,
        nominal,
        tuple(rows),
        whole.draws,
        whole.lost,
        whole.lost_probability,
    )


def _certain(shift_hz: float) -> Distribution:
    lost = np.isnan(shift_hz)
    return Distribution(
        shift_hz, 0 * abs(shift_hz), (shift_hz,) * 2, 0.0, 1, int(lost), float(lost), 0.0
    )


def _warn(whole: Distribution) -> None:
    if whole.lost_probability > 1e-6:
        model_warnings.warn(
            f"{whole.lost} of {whole.draws} draws do not lock, with a probability of "
            f"{whole.lost_probability:.2g}. The budget assumes a locked clock, and describes the "
            "other draws alone. Lower the uncertainties, or choose another protocol."
        )
    if whole.refused_probability > 0.005:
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
