"""A running clock's shift by cause, and the corrections that nothing backs.

The light shift's part is the lock point with no imperfection. An imperfection's part is what it
adds to that on its own. A sequencer's part is what its rounding adds to the lock point with them
all. What they do only together, and what the spread of the inputs does to the mean, is the last
part, so that all add up.
"""

import math
from collections.abc import Mapping

from ..analysis.settled_loops import find_locks
from ..clock.description import Clock, resolution_hz, running_numbers
from ..clock.uncertain_numbers import DRIFTS, LEVELS, NOISE_SHIFT
from ..model.parameters import Model, labelled
from ..model.protocol import Protocol
from ..model.schedule import Imperfection
from ..support import model_warnings, text

LIGHT_SHIFT, NOISE, DRIFT, TOGETHER = "light_shift", "noise", "drift", "together"
ROUNDING = "rounding"
# No clock resolves a smaller fraction, and the solution's own error may be as large.
_LEAST_CORRECTION = 1e-21
_LABELS = {
    NOISE: "Laser and counting noise",
    ROUNDING: "Sequencer's rounding",
    TOGETHER: "Causes and inputs together",
}


def shifts_by_cause(
    ideal: Protocol, model: Model, lock_hz: float, noise_hz: float, drift_hz: float, mean_hz: float
) -> dict[str, float]:
    """Return the parts in Hz of the probe's mean shift, for a model that locks at ``lock_hz``.

    Its protocol is the ``ideal`` one itself, or what a sequencer makes of that.
    """
    imperfections = labelled(model.conditions["imperfections"])
    is_rounded = model.protocol is not ideal

    def lock_with(*chosen: Imperfection) -> float:
        if len(chosen) == len(imperfections) and not is_rounded:
            return lock_hz
        with model_warnings.held():
            *_, settled = find_locks(ideal, model.conditions | {"imperfections": chosen})
        return float(settled.shift_hz(ideal)[0])

    bare_hz = lock_with()
    parts = {LIGHT_SHIFT: bare_hz}
    parts |= {name: lock_with(item) - bare_hz for name, item in imperfections.items()}
    if is_rounded:
        parts[ROUNDING] = lock_hz - lock_with(*imperfections.values())
    parts |= {NOISE: noise_hz, DRIFT: drift_hz}
    # A cause that cannot lock without the others has no part of its own.
    parts = {name: 0.0 if math.isnan(hz) else hz for name, hz in parts.items()}
    return parts | {TOGETHER: mean_hz - math.fsum(parts.values())}


def cause_label(cause: str) -> str:
    """Return a cause in words."""
    return _LABELS.get(cause) or text.as_label(cause)


def cause_of(name: str, clock: Clock) -> str:
    """Return the cause that an input belongs to. One such as t2 acts through the light shift."""
    if name in LEVELS or name == NOISE_SHIFT:
        return NOISE
    if name in DRIFTS:
        return DRIFT
    owner = name.partition(".")[0]
    return owner if owner in labelled(clock.imperfections) else LIGHT_SHIFT


def caveat(clock: Clock, parts_hz: Mapping[str, float], uncertainty_hz: float) -> str:
    """Return a sentence on each correction above the uncertainty whose cause is taken as exact."""
    uncertain = [name for name, sigma in clock.uncertainties.items() if sigma]
    backed = {cause_of(name, clock) for name in uncertain} - {LIGHT_SHIFT} | {ROUNDING, TOGETHER}
    of_lines = any(name.partition(".")[0] in labelled(clock.lines) for name in uncertain)
    if (
        clock.light_shift_uncertainty_hz
        or of_lines
        or {"light_shift_hz", "intensity"} & {*uncertain}
    ):
        backed.add(LIGHT_SHIFT)
    if not any(running_numbers(clock)[name] for name in LEVELS):
        backed.add(NOISE)  # the counting of atoms is known exactly
    exact = [(cause_label(name), hz) for name, hz in parts_hz.items() if name not in backed]
    exact += [
        (text.as_label(name), shift * clock.frequency_hz)
        for name, (shift, sigma) in clock.systematics.items()
        if not sigma
    ]
    return " ".join(
        f"{label}: the correction of {hz / clock.frequency_hz:.1e} exceeds the whole uncertainty, "
        "but nothing that causes it has an uncertainty."
        for label, hz in exact
        if abs(hz)
        > max(uncertainty_hz, resolution_hz(clock), _LEAST_CORRECTION * clock.frequency_hz)
    )
