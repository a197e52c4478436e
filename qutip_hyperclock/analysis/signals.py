"""Probabilities, error signals, and the phase and amplitude of the fringe."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Unpack

import numpy as np

from ..clock.as_keyword import takes_clock
from ..clock.description import Clock
from ..clock.timing import named
from ..model.conditions import Conditions
from ..model.keywords import AllKeywords, FringeKeywords, Keywords, takes_keywords
from ..model.points import Points
from ..model.protocol import (
    Level,
    Protocol,
    Shot,
    as_sequence,
    check_level,
    shots_of,
    steps_whole_arms,
)
from ..model.sequence import PulseSequence, single_dark_time
from ..support import checks, model_warnings
from ..support.types import Array, Values
from .experiment import FRINGE_FLOOR, Experiment, values

PHASE_ROUNDING = 1e-12
"""A phase this near to -π/2 is taken for π/2, so that rounding does not choose between the two."""


@takes_clock()
@takes_keywords
def probability(
    sequence: PulseSequence | Protocol | str,
    initial: Level = "g",
    final: Level = "e",
    *,
    clock: Clock | None = None,
    **keywords: Unpack[AllKeywords],
) -> Values:
    """Return the probability of going from level ``initial`` to level ``final``.

    A level is ``"g"``, ``"e"`` or an index. For a spin J, g is index 0 (m = +J) and e is 2J.

    Parameters
    ----------
    sequence
        A sequence, or a protocol for its ``.sequence``.
    initial
        The starting level: ``"g"``, ``"e"`` or an index.
    final
        The level whose population is wanted.

    Returns
    -------
    float or array
        The probability, with the shape to which the numbers broadcast.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.probability(hr3, detuning_hz=[0.1, 0.2]).round(4)
    array([0.3463, 0.907 ])
    """
    sequence = named(sequence, clock, "sequence")
    shot = Shot(as_sequence(sequence), 1, initial)
    experiment = Experiment(Conditions.read(keywords, sequence.shape), [shot.sequence])
    function = partial(_probability, shot, check_level("final", final))
    return values(*experiment.scan(function, [float], keywords))


@takes_clock()
@takes_keywords
def error_signal(
    protocol: Protocol | str,
    *,
    loop: int | None = None,
    clock: Clock | None = None,
    **keywords: Unpack[AllKeywords],
) -> Values:
    """Return Σ weight · P_g over the protocol's shots (Eq. 14).

    A synthetic or auto-balanced protocol has one signal for each dark time: choose it
    with ``loop``, from 0 for the longest.

    Parameters
    ----------
    protocol
        The shots and their weights.
    loop
        Which error signal to take, if the protocol has several.

    Returns
    -------
    float or array
        The signal, as a difference of probabilities.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.error_signal(hr3, detuning_hz=0.05):.4f}")
    0.5879
    """
    protocol = named(protocol, clock)
    shots = shots_of(protocol, loop)
    experiment = Experiment(
        Conditions.read(keywords, protocol.shape), [shot.sequence for shot in shots]
    )
    return values(*experiment.scan(partial(_signal, shots), [float], keywords))


@takes_clock()
@takes_keywords
def phase_shift(
    protocol: Protocol | PulseSequence | str,
    *,
    clock: Clock | None = None,
    **keywords: Unpack[FringeKeywords],
) -> Values:
    """Return Φ = Φ⁺ - Φ⁻ (Eq. 6) in radians, folded into (-π/2, π/2].

    The fringe of P_g is proportional to cos(δT + Φ), with damping or without. The sequence
    needs exactly one dark time. Where there is no fringe the result is NaN, with a
    ``NoFringeWarning``. A spin J has the phase shift of its spin-1/2 rotation.

    Parameters
    ----------
    protocol
        A sequence, or a protocol for its ``.sequence``.

    Returns
    -------
    float or array
        Φ in radians.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.phase_shift(hr3, light_shift_hz=0.2):.5f}")
    -0.01280
    """
    protocol = named(protocol, clock)
    phases = _scan_fringe(protocol, "phase_shift", measured_phase, dict(keywords))
    warn_if_locked_otherwise(protocol)
    missing = np.count_nonzero(np.isnan(phases))
    if missing:
        model_warnings.warn(
            f"The phase shift is NaN at {missing} of {phases.size} points: there is no fringe. "
            "The pulses leave no coherence (as at an even area_scale), or it has decayed.",
            model_warnings.NoFringeWarning,
        )
    return values(phases)


@takes_clock()
@takes_keywords
def fringe_amplitude(
    protocol: Protocol | PulseSequence | str,
    *,
    clock: Clock | None = None,
    **keywords: Unpack[FringeKeywords],
) -> Values:
    """Return the peak-to-peak amplitude of the fringe of P_g, which is 1 at best.

    Without damping it is 4|C̃⁺C̃⁻| (Eq. 5). The sequence needs exactly one dark time.

    Parameters
    ----------
    protocol
        A sequence, or a protocol for its ``.sequence``.

    Returns
    -------
    float or array
        The height of the fringe, as a probability.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> print(f"{hc.fringe_amplitude(hr3, area_scale=4 / 3):.4f}")
    0.7500
    """
    protocol = named(protocol, clock)
    return values(_scan_fringe(protocol, "fringe_amplitude", _amplitude, dict(keywords)))


def folded_phase(z: Array, floor: float = 0.0, otherwise: float = 0.0, slack: float = 0.0) -> Array:
    """Return the argument of ``z`` modulo π, within (-π/2, π/2]; ``otherwise`` if |z| ≤ floor.

    A phase within ``slack`` of -π/2 becomes π/2.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        phase: Array = np.arctan(z.imag / z.real)
    phase[phase <= slack - np.pi / 2] = np.pi / 2
    if (np.abs(z.real) <= floor).any():  # rare, and far cheaper to rule out than |z|
        phase[np.abs(z) <= floor] = otherwise
    return phase


def measured_phase(z: Array) -> Array:
    """Return the phase shift of a fringe, or NaN where it is too faint to have one."""
    return folded_phase(z, FRINGE_FLOOR / 2, np.nan, slack=PHASE_ROUNDING)


def _amplitude(z: Array) -> Array:
    """Return the height from trough to peak of the fringe Re[Z exp(iδT)]."""
    return np.asarray(2 * np.abs(z))


def warn_if_locked_otherwise(protocol: Protocol | PulseSequence) -> None:
    """Warn where Φ, which describes a protocol's ``.sequence``, is not what its servo follows."""
    if isinstance(protocol, Protocol) and protocol.shots and not steps_whole_arms(protocol):
        model_warnings.warn(
            f"The phase shift of protocol={checks.shown(protocol.name or 'unnamed')} describes its "
            "sequence with no phase step, but its lock point does not follow that phase shift. "
            "Use clock_shift for the protocol, or pass protocol.sequence if you mean the sequence."
        )


def _scan_fringe(
    protocol: Protocol | PulseSequence,
    name: str,
    read: Callable[[Array], Array],
    keywords: Keywords,
) -> Array:
    """Return what ``read`` makes of the fringe's Z over the grid. An error calls that ``name``."""
    sequence = as_sequence(protocol)
    single_dark_time(sequence, name)
    experiment = Experiment(Conditions.read(keywords, protocol.shape), [sequence])
    return experiment.scan(partial(_fringe, sequence, read), [float], keywords)[0]


def _probability(shot: Shot, final: Level, experiment: Experiment, points: Points) -> list[Array]:
    # Rounding must not give a probability that a random draw or a square root refuses.
    return [np.clip(experiment.probabilities([shot], points, final)[0], 0, 1)]


def _signal(shots: Sequence[Shot], experiment: Experiment, points: Points) -> list[Array]:
    return [experiment.signal(shots, points)]


def _fringe(
    sequence: PulseSequence, read: Callable[[Array], Array], experiment: Experiment, points: Points
) -> list[Array]:
    return [read(experiment.fringe(sequence, points))]
