"""What a sequencer's whole words do to a servo that steers through them.

A loop whose unknown u lies a part p of the way from one word to the next cannot rest. It plays the
upper word in that part of its cycles, and nulls the mean of its signals E. For words of size w,

    ΔE = (1 - p)·E(u - p·w) + p·E(u + (1 - p)·w) - E(u),

which the curvature of the fringe keeps from zero. The mean frequency that is played moves by
-readout·J⁻¹·ΔE. Nobody knows p, so this **dither** cannot be corrected for. Noise spreads the loop
over more words, and lessens it.
"""

import math

import numpy as np

from ..analysis.experiment import Experiment
from ..analysis.settled_loops import SettledLoops, error_signals
from ..clock.description import Clock, resolution_hz
from ..clock.sequencer import Sequencer
from ..model.points import Points
from ..model.protocol import Protocol, steered_by
from ..support import limits, model_warnings, text

Lock = tuple[Experiment, Points, SettledLoops]
"""What ``find_locks`` gives for one point."""

# The parts p that are tried, after 0. A square law peaks at 0.5, and a cubic one near 0.2 and 0.8.
_PARTS = np.linspace(0, 0.9, 10)
# A shift of this part of an uncertainty adds about 5% to it in quadrature.
_NOTABLE = 0.3


def notable_hz(uncertainty_hz: float, clock: Clock) -> float:
    """Return the least shift that matters beside an uncertainty, which may be NaN."""
    floor_hz = max(limits.NOTICEABLE_HZ, resolution_hz(clock))
    return float(np.fmax(_NOTABLE * uncertainty_hz, floor_hz))


def dither_hz(protocol: Protocol, sequencer: Sequencer, lock: Lock, *, of_steps: bool) -> float:
    """Return about the largest shift from the dither of the steered steps, or of the detunings."""
    experiment, point, settled = lock
    gains_hz = settled.gains_hz(protocol)
    if np.isnan(gains_hz).any():
        return math.nan
    total_hz = 0.0
    for loop, kind in enumerate(steered_by(protocol)):
        if of_steps == (kind == "detuning"):
            continue
        word = sequencer._radians_per_word if kind == "phase" else sequencer._hz_per_word
        trials = np.repeat(settled.unknowns, 2 * len(_PARTS), axis=1)  # (loop, word and part)
        trials[loop] += word * np.append(-_PARTS, 1 - _PARTS)
        signals = error_signals(protocol, experiment, point, trials)
        lower_hz, upper_hz = (gains_hz @ signals).reshape(2, -1)
        means_hz = (1 - _PARTS) * lower_hz + _PARTS * upper_hz
        total_hz += float(np.abs(means_hz - means_hz[0]).max())
    return total_hz


def warn_of_dither(protocol: Protocol, clock: Clock, lock: Lock, uncertainty_hz: float) -> None:
    """Warn if the words of a step that the protocol steers are coarse beside an uncertainty."""
    if clock.sequencer is None:
        return
    shift_hz = dither_hz(protocol, clock.sequencer, lock, of_steps=True)
    if shift_hz > notable_hz(uncertainty_hz, clock):
        model_warnings.warn(
            f"The steered step dithers between two words of {clock.sequencer._name()}. That may "
            f"shift the clock by up to {text.si(shift_hz, 'Hz', 2)}, which the budget leaves out. "
            "Use a device with finer words, or a protocol that steers no step.",
            topic="dither",
        )
