"""What the model takes for granted about a sequence and its conditions, and whether that holds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.conditions import Conditions
from ..model.ensemble import Ensemble
from ..model.scans import divisor
from ..model.sequence import PulseSequence
from ..support import limits, model_warnings
from ..support.errors import InputError
from ..support.types import Array, Values

if TYPE_CHECKING:
    from ..model.system import System

# The conditions that turn the state.
_TURNING = ("detuning_hz", "light_shift_hz", "full_light_shift_hz", "area_scale")
# The part of an angle that rounding costs.
_ROUNDING = 1e-16


def refuse_lost_phase(sequence: PulseSequence, conditions: Conditions) -> None:
    """Refuse a rotation so long that double precision no longer holds its angle.

    The full light shift counts too, since the rounding of any change in the intensity scales it.
    """
    largest = [conditions.points.largest(name) for name in _TURNING]
    detuning, shift, full, scale = largest
    turns: list[Values] = [
        math.tau * (detuning + np.abs(s.offset_hz)) * s.duration for s in sequence
    ]
    turns += [math.tau * (shift + full) * p.duration + scale * p.area for p in sequence.pulses]
    turn = sum(t.max(initial=0) if isinstance(t, np.ndarray) else t for t in turns)
    if turn > limits.ANGLE:
        given = [f"{name}={value:g}" for name, value in zip(_TURNING, largest, strict=True)]
        raise InputError(
            f"{', '.join(given[:-1])} and {given[-1]} turn the state by {turn:.3g} rad, past the "
            f"limit of {limits.ANGLE:g}."
        )


def refuse_lost_phase_in(ensemble: Ensemble, conditions: Conditions) -> None:
    """Refuse the same where the imperfections cause it, as a huge recoil shift does."""
    if ensemble.rotation > limits.ANGLE:
        raise InputError(
            f"imperfections={list(conditions.imperfections)} turn the state by "
            f"{ensemble.rotation:.3g} rad, past the limit of {limits.ANGLE:g}."
        )


def warn_of_rounded_phase(conditions: Conditions) -> None:
    """Warn if a propagator holds a far level's own phase less well than the tolerance."""
    if conditions.system is None:
        return
    radians = replace(conditions.system, c_ops=(), light_c_ops=())._fastest * conditions.duration
    if _ROUNDING * radians > conditions.tolerance:
        model_warnings.warn(
            f"A level of system turns by {radians:.2g} rad, so rounding leaves its own phase good "
            f"to about {_ROUNDING * radians:.0e} rad, and not to "
            f"tolerance={conditions.tolerance:g}. The elements among the slow levels keep their "
            "accuracy. Raise tolerance to accept that.",
            topic="rounded phase",
        )


def warn_of_emission(conditions: Conditions) -> None:
    """Warn if an atom that recoils may decay, since the model sends every photon along a beam."""
    recoils = any(item._recoils() for item in conditions.imperfections)
    if recoils and _changes_level(conditions):
        model_warnings.warn(
            "Under Doppler, an atom that decays gives its photon's momentum back to the beam, "
            "whereas a real one recoils in a random direction. That misplaces the part of the "
            "signal that comes from atoms which have decayed. Use t2 alone if that part matters."
        )


def _changes_level(conditions: Conditions) -> bool:
    """Return whether a jump may take the atom to a level of another photon number."""
    photons = conditions.photons
    across = photons[:, None] != photons

    def keeps_level(jump: Any) -> bool:
        with_coefficient = isinstance(jump, list | tuple) and len(jump) == 2
        operator = jump[0] if with_coefficient else jump
        if getattr(operator, "shape", ()) != across.shape or not hasattr(operator, "full"):
            return False  # it is no plain matrix, so it might do anything
        return not operator.full()[across].any()

    decays = bool(np.isfinite(conditions.points.t1).any())
    return decays or not all(map(keeps_level, _collapse_operators(conditions)))


def _collapse_operators(conditions: Conditions) -> list[Any]:
    """Return the user's collapse operators and the system's, in any of QuTiP's forms."""
    jumps = list(conditions.c_ops)
    if conditions.system:
        jumps += [*conditions.system.c_ops, *conditions.system.light_c_ops]
    return jumps


def warn_of_fixed_drive(sequences: list[PulseSequence], conditions: Conditions) -> None:
    """Warn if ``light_hamiltonian`` drives the clock's line, while the laser's drive changes.

    That term keeps its phase and its size, so it is no part of a pulse whose phase is stepped or
    whose area is scaled. An ion's sidebands are the usual reason to write such a term.
    """
    system = conditions.system
    if system is None or system.light_hamiltonian is None:
        return
    level_of = _atomic_levels(system)
    term = system.light_hamiltonian.full()
    if not term[np.ix_(level_of == system.ground, level_of == system.excited)].any():
        return
    stepped = any(np.any(pulse.phase) for each in sequences for pulse in each.pulses)
    scaled = np.any(conditions.points.area_scale != 1)
    if stepped or scaled:
        model_warnings.warn(
            "light_hamiltonian couples g to e, but follows neither the laser's phase nor "
            "area_scale, and one of those changes here. If the term is part of the probe's drive, "
            "the result is wrong. For an ion's motion, give ThermalMotion, or write the oscillator "
            "in the displaced frame, as docs/levels.md shows.",
            topic="drive in light_hamiltonian",
        )


def _atomic_levels(system: "System") -> Array:
    """Return the atom's level in each of the system's states."""
    return np.repeat(np.arange(system.dims[0]), math.prod(system.dims[1:]))


def warn_of_unplaced_levels(sequences: list[PulseSequence], conditions: Conditions) -> None:
    """Warn if a result depends on where a level lies that has no place in the rotating frame.

    Such a level lies midway between g and e, which is half the laser's detuning from either.
    That matters only where something couples it coherently to another level.
    """
    system = conditions.system
    if system is None or not conditions.duration:
        return
    unplaced = [level for level in range(system.dims[0]) if level not in system._rungs]
    level_of = _atomic_levels(system)
    free = np.isin(level_of, unplaced)
    for level in unplaced:
        own = level_of == level
        shift_hz = _frame_shift_hz(sequences, conditions, system, own, ~free)
        if shift_hz > limits.NOTICEABLE_HZ or _jumps_feel_frame(conditions, own, free):
            model_warnings.warn(
                f"Level {level} is on no Line, so it is taken to lie midway between g and e in the "
                "rotating frame. It is coupled coherently to another level, so the result depends "
                f"on that, by half of the laser's detuning. Give System belongs_with={{{level}: "
                f"'g'}} or {{{level}: 'e'}}, for the clock level that its energy is counted from.",
                topic=f"frame of level {level}",
            )


def _frame_shift_hz(
    sequences: list[PulseSequence],
    conditions: Conditions,
    system: "System",
    own: Array,
    placed: Array,
) -> float:
    """Return the mean shift of the ``placed`` states if those of ``own`` level change their frame.

    A coupling V across a gap G mixes the share (V/G)² of the level into another state, which then
    follows that share of the level's move. That move is half the laser's detuning. ``own`` and
    ``placed`` are masks over the system's states.
    """
    points = conditions.points
    steps = (np.max(np.abs(s.offset_hz), initial=0) for each in sequences for s in each)
    # A search for a lock point reaches about a fringe beyond the given detunings.
    in_dark_hz = points.largest("detuning_hz") + max(steps, default=0) + 1 / conditions.duration
    in_light_hz = in_dark_hz + points.largest("light_shift_hz")
    light_time = max(np.max(sum(p.duration for p in each.pulses), initial=0) for each in sequences)
    lit_share = light_time / conditions.duration

    def matrix(term: Any) -> Array:
        return np.zeros((len(own), len(own))) if term is None else np.asarray(term.full())

    def shift_hz(h: Array, detuning_hz: float) -> float:
        couplings = np.abs(h[np.ix_(own, placed)])
        gaps = np.abs(h.diagonal()[own, None] - h.diagonal()[placed]) - math.tau * detuning_hz
        mixed = np.square(couplings / divisor(np.maximum(gaps, couplings)))  # at most 1
        return float(mixed.max() * detuning_hz / 2)

    dark = matrix(system.hamiltonian)
    lit = dark + matrix(system.light_hamiltonian)
    return float(
        shift_hz(dark, in_dark_hz) * (1 - lit_share) + shift_hz(lit, in_light_hz) * lit_share
    )


def _jumps_feel_frame(conditions: Conditions, own: Array, free: Array) -> bool:
    """Return whether a collapse operator makes or moves a coherence of ``own`` level.

    ``own`` and ``free`` are masks over the system's states: those of the level, and those of all
    levels that have no place. A plain decay does neither, since all its elements change the
    frame's phase alike.
    """
    # The phase that each state gains for a unit of detuning, and whether it moves with the level.
    photons = np.where(free, 0.5, conditions.photons)
    moves = own.astype(int)
    # The same move for each element of the column-stacked density matrix.
    element_moves = np.subtract.outer(moves, moves).ravel("F")
    for operator in _operators(_collapse_operators(conditions)):
        rows, columns = operator.to("csr").data_as("csr_matrix").nonzero()
        if operator.shape == (len(own), len(own)):
            changes = zip(
                photons[rows] - photons[columns], moves[rows] - moves[columns], strict=True
            )
            if (own[rows] | own[columns]).any() and len(set(changes)) > 1:
                return True
        is_super = operator.shape == (len(element_moves), len(element_moves))
        if is_super and (element_moves[rows] != element_moves[columns]).any():
            return True
    return False


def _operators(terms: Any) -> Iterator[Any]:
    """Yield each ``Qobj`` within terms of any of QuTiP's forms."""
    import qutip

    if isinstance(terms, qutip.Qobj):
        yield terms
    elif isinstance(terms, qutip.QobjEvo):
        yield from _operators(terms.to_list())
    elif isinstance(terms, list | tuple):
        for term in terms:
            yield from _operators(term)
