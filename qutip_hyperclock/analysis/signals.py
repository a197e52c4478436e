"""Probabilities, error signals, and the phase and amplitude of the fringe."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np

from ..model.conditions import Conditions, Keywords
from ..model.points import Points
from ..model.protocol import Level, Protocol, Shot, as_sequence, check_level, loops_of
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks
from ..support.checks import Array
from .experiment import (
    FRINGE_FLOOR,
    Experiment,
    Values,
    keywords_except,
    takes_conditions,
    values,
    warn_no_fringe,
)

# A spin J has the phase shift and the amplitude of its spin-1/2 rotation.
_FRINGE_KEYWORDS = keywords_except("spin")


@takes_conditions()
def probability(
    sequence: PulseSequence | Protocol,
    initial: Level = "g",
    final: Level = "e",
    **conditions: Unpack[Keywords],
) -> Values:
    """Return the probability of going from level ``initial`` to level ``final``.

    A level is ``"g"``, ``"e"`` or an index. For a spin J, g is index 0 (m = +J) and e is 2J.
    """
    shot = Shot(as_sequence(sequence), 1, initial)
    experiment = Experiment(Conditions.read(conditions), [shot.sequence])
    function = partial(_probability, shot, check_level("final", final))
    return values(*experiment.scan(function, [float], conditions))


@takes_conditions()
def error_signal(
    protocol: Protocol, *, loop: int | None = None, **conditions: Unpack[Keywords]
) -> Values:
    """Return Σ weight · P_g over the protocol's shots (Eq. 14).

    A synthetic or auto-balanced protocol has one signal for each dark time: choose it
    with ``loop``, from 0 for the longest.
    """
    loops = loops_of(protocol)
    if loop is None and len(loops) > 1:
        raise ValueError(
            f"loop=None, but this protocol has {len(loops)} error signals. "
            f"Choose one, from loop=0 to loop={len(loops) - 1}."
        )
    shots = loops[checks.integer("loop", loop or 0, 0, len(loops) - 1)]
    experiment = Experiment(Conditions.read(conditions), [shot.sequence for shot in shots])
    return values(*experiment.scan(partial(_signal, shots), [float], conditions))


@takes_conditions(_FRINGE_KEYWORDS)
def phase_shift(protocol: Protocol | PulseSequence, **conditions: Unpack[Keywords]) -> Values:
    """Return Φ = Φ⁺ - Φ⁻ (Eq. 6) in radians, folded into (-π/2, π/2].

    The fringe of P_g is proportional to cos(δT + Φ), with damping or without. The sequence
    needs exactly one dark time. Where there is no fringe the result is NaN, with a
    ``NoFringeWarning``.
    """
    phases = _scan_fringe(protocol, "phase_shift", conditions)
    if missing := np.count_nonzero(np.isnan(phases)):
        warn_no_fringe(
            f"The phase shift is NaN at {missing} of {phases.size} points: there is no fringe. "
            "The pulses leave no coherence (as at an even area_scale), or it has decayed."
        )
    return values(phases)


@takes_conditions(_FRINGE_KEYWORDS)
def fringe_amplitude(protocol: Protocol | PulseSequence, **conditions: Unpack[Keywords]) -> Values:
    """Return the peak-to-peak amplitude of the fringe of P_g, which is 1 at best.

    Without damping it is 4|C̃⁺C̃⁻| (Eq. 5). The sequence needs exactly one dark time.
    """
    return values(_scan_fringe(protocol, "fringe_amplitude", conditions))


def folded_phase(z: Array, floor: float = 0.0, otherwise: float = 0.0) -> Array:
    """Return the argument of ``z`` modulo π, within (-π/2, π/2]; ``otherwise`` if |z| ≤ floor."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        phase: Array = np.arctan(z.imag / z.real)
    phase[phase == -np.pi / 2] = np.pi / 2
    if (np.abs(z.real) <= floor).any():  # rare, and far cheaper to rule out than |z|
        phase[np.abs(z) <= floor] = otherwise
    return phase


def measured_phase(z: Array) -> Array:
    """Return the phase shift of a fringe, or NaN where it is too faint to have one."""
    return folded_phase(z, FRINGE_FLOOR / 2, np.nan)


def _scan_fringe(protocol: Protocol | PulseSequence, quantity: str, keywords: Keywords) -> Array:
    sequence = as_sequence(protocol)
    single_dark_time(sequence, quantity)
    experiment = Experiment(Conditions.read(keywords, _FRINGE_KEYWORDS), [sequence])
    return experiment.scan(partial(_fringe, sequence, quantity), [float], keywords)[0]


def _probability(shot: Shot, final: Level, experiment: Experiment, points: Points) -> list[Array]:
    # Rounding must not give a probability that a random draw or a square root refuses.
    return [np.clip(experiment.probabilities([shot], points, final)[0], 0, 1)]


def _signal(shots: Sequence[Shot], experiment: Experiment, points: Points) -> list[Array]:
    return [experiment.signal(shots, points)]


def _fringe(
    sequence: PulseSequence, quantity: str, experiment: Experiment, points: Points
) -> list[Array]:
    z = experiment.fringe(sequence, points)
    return [measured_phase(z) if quantity == "phase_shift" else 2 * np.abs(z)]
