"""Writing a protocol for a clock's sequencer, and saying what that really plays."""

import math
from dataclasses import dataclass, replace

from ..analysis.settled_loops import find_locks
from ..choice.budget import budget
from ..choice.budget_result import Budget
from ..choice.rounding_effects import dither_hz, notable_hz, warn_of_dither
from ..clock.description import Clock, resolution_hz
from ..clock.played import compensating_step_hz, played, refuse_unplayable
from ..clock.sequencer import Sequencer
from ..clock.timing import named, warn_of_other_intensity
from ..model.protocol import Protocol, compensation_hz, loops_of, single
from ..support import checks, files, model_warnings, text
from ..support.errors import InputError
from .artiq import artiq_text
from .openqasm import openqasm_text
from .program import Program
from .table import table_text

_FORMATS = {".csv": table_text, ".qasm": openqasm_text, ".py": artiq_text}


@dataclass(frozen=True, repr=False)
class Playback(text.Tabular):
    """What a sequencer plays of a protocol. A shift is NaN where there is no lock point.

    Attributes
    ----------
    protocol, clock
        The rounded protocol, and the clock under whose conditions it is what the atom sees. Pass
        the two to ``clock_shift`` or ``cross_check``.
    step_hz
        The compensating step that is played, as an optical frequency.
    ideal_shift_hz, played_shift_hz
        The lock point at the expected conditions, before and after rounding.
    ideal_budget, played_budget
        The ``Budget`` before and after, or None if there is none.
    dither_hz
        About the most that the clock would shift by if its servo steered the detuning through
        this synthesizer. No budget includes it.
    """

    protocol: Protocol
    clock: Clock
    step_hz: float
    ideal_shift_hz: float
    played_shift_hz: float
    ideal_budget: Budget | None
    played_budget: Budget | None
    dither_hz: float

    @property
    def _sequencer(self) -> Sequencer:
        return _sequencer_of(self.clock)

    def _title(self) -> str:
        name, sequencer = self.protocol.name or "The protocol", self._sequencer
        return f"{name} on {sequencer._name()}, at the order {sequencer.order:g}"

    def _cells(self) -> list[list[str]]:
        sequencer = self._sequencer
        steps_hz = compensating_step_hz(self.clock), self.step_hz
        rows = [
            ["", "ideal", "played"],
            [
                "radio frequency",
                *(f"{hz:.7f} Hz" for hz in (sequencer.rf_hz, sequencer.carrier_hz)),
            ],
            ["compensating step", *(text.si(hz, "Hz", 9) for hz in steps_hz)],
            ["lock point", self._shift(self.ideal_shift_hz), self._shift(self.played_shift_hz)],
        ]
        if self.ideal_budget and self.played_budget:
            rows.append(["budget", *map(self._total, (self.ideal_budget, self.played_budget))])
        return rows

    def _total(self, table: Budget) -> str:
        if table.uncertainty_hz > resolution_hz(self.clock):
            return text.plus_minus(table.shift_hz, table.uncertainty_hz, "Hz")
        return self._shift(table.shift_hz)

    def _shift(self, hz: float) -> str:
        if math.isnan(hz):
            return "none"
        if abs(hz) < resolution_hz(self.clock):
            return "0"
        return f"{text.si(hz, 'Hz', 4)} ({hz / self.clock.frequency_hz:.2e})"

    def _notes(self) -> list[str]:
        sequencer = self._sequencer
        notes = [
            "Detunings count from the radio frequency that is played, in steps of "
            f"{text.si(sequencer.resolution_hz, 'Hz', 3)}."
        ]
        uncertainty_hz = self.played_budget.uncertainty_hz if self.played_budget else math.nan
        if self.dither_hz > notable_hz(uncertainty_hz, self.clock):
            notes.append(
                "A servo that steers through those may be off by "
                f"{text.si(self.dither_hz, 'Hz', 2)}. Keep the detuning fixed, and steer the laser "
                "with a finer synthesizer."
            )
        return notes


@model_warnings.once
def export(protocol: Protocol | str, path: files.PathLike, clock: Clock) -> Playback:
    """Write a protocol for a clock's sequencer, and find what that really plays.

    The pulses get the step that compensates the light shift, which is the clock's
    ``full_light_shift_hz`` less its ``light_shift_hz``. Times, frequencies and phases are rounded
    to the sequencer's. It warns if that matters beside the budget's uncertainty.

    Parameters
    ----------
    protocol
        One protocol and no scan, or a name, which gets the clock's timing.
    path
        Its ending is the format: ``.csv`` for a table, ``.qasm`` for OpenQASM 3 with OpenPulse, or
        ``.py`` for an ARTIQ experiment. A table that exists is replaced. A program is not, since
        you may have filled in your own parts.
    clock
        One that has a ``sequencer``.

    Returns
    -------
    Playback
        The rounded protocol, with its shift and its budget beside the ideal ones.

    Examples
    --------
    >>> dds = hc.stability.Sequencer(device="ad9910", rf_hz=110e6, order=-2)
    >>> probe = {"full_light_shift_hz": 80, "light_shift_uncertainty_hz": 2, "sequencer": dds}
    >>> clock = hc.stability.Clock(frequency_hz=642e12, tau=0.03, dark_time=0.36, **probe)
    >>> playback = hc.stability.export("hr3", "hr3.qasm", clock)
    >>> print(f"{playback.step_hz:.3f} Hz leaves {playback.played_shift_hz * 1e6:.1f} µHz")
    80.094 Hz leaves -2.5 µHz
    """
    sequencer = _sequencer_of(checks.instance("clock", clock, Clock))
    suffix = files.as_path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"path={str(path)!r} must end in .csv, .qasm or .py.")
    protocol = named(protocol, clock)
    loops_of(protocol)  # refuses what has no error signal
    refuse_unplayable(single(protocol), clock)
    warn_of_other_intensity(clock, protocol)
    _warn_of_missing_step(protocol, clock)
    program = Program(protocol, clock, sequencer)
    content = _FORMATS[suffix](program)
    playback = _playback(program)
    write = files.write_text if suffix == ".csv" else files.create_text
    write(path, content)
    return playback


def _sequencer_of(clock: Clock) -> Sequencer:
    if clock.sequencer is None:
        raise InputError(
            "The clock has no sequencer. Give it one, as a [sequencer] table in its file, or write "
            "a plain timing table with save_timing_table."
        )
    return clock.sequencer


def _warn_of_missing_step(protocol: Protocol, clock: Clock) -> None:
    sigma_hz = clock.uncertainties.get("light_shift_hz")
    has_light_shift = clock.light_shift_hz or clock.light_shift_uncertainty_hz or sigma_hz
    has_step = clock.full_light_shift_hz or clock.lines or compensation_hz(protocol.shots)
    if has_light_shift and not has_step:
        model_warnings.warn(
            "The clock has a residual light shift but no full one, so no compensating step is "
            "played. Give full_light_shift_hz, which is the shift before compensation."
        )


def _playback(program: Program) -> Playback:
    """Hold the rounded protocol against the ideal one, and warn where they differ."""
    ideal, clock, sequencer = program.protocol, program.clock, program.sequencer
    rounded = replace(played(ideal, clock), _recipe=None)
    ideal_hz = float(find_locks(ideal, clock.conditions)[-1].shift_hz(ideal)[0])
    lock = find_locks(rounded, clock.conditions)
    played_hz = float(lock[-1].shift_hz(rounded)[0])
    before = after = None
    if math.isnan(played_hz) and not math.isnan(ideal_hz):
        model_warnings.warn("Rounding leaves the protocol no lock point. Use a finer device.")
    elif not math.isnan(ideal_hz):
        before, after = _budgets(ideal, clock)
    if before and after:
        _warn_of_change(before, after)
        warn_of_dither(rounded, clock, lock, after.uncertainty_hz)
    return Playback(
        protocol=rounded,
        clock=clock,
        step_hz=program.step_hz,
        ideal_shift_hz=ideal_hz,
        played_shift_hz=played_hz,
        ideal_budget=before,
        played_budget=after,
        dither_hz=dither_hz(rounded, sequencer, lock, of_steps=False),
    )


def _budgets(protocol: Protocol, clock: Clock) -> tuple[Budget, Budget] | tuple[None, None]:
    """Return the budgets without and with the sequencer. Their own warnings are for ``budget``."""
    try:
        with model_warnings.held():
            return budget(protocol, replace(clock, sequencer=None)), budget(protocol, clock)
    except InputError as error:  # such as a shot with too many pulses for its noise to be followed
        model_warnings.warn(f"There is no budget to hold the rounding against: {error}")
        return None, None


def _warn_of_change(before: Budget, after: Budget) -> None:
    """Warn if rounding moves the shift, or adds in quadrature to its uncertainty, notably."""
    moved_hz = after.shift_hz - before.shift_hz
    added_hz = math.sqrt(max(after.uncertainty_hz**2 - before.uncertainty_hz**2, 0))
    if max(abs(moved_hz), added_hz) > notable_hz(before.uncertainty_hz, before.clock):
        moved, was, now = (
            text.si(hz, "Hz", 3) for hz in (moved_hz, before.uncertainty_hz, after.uncertainty_hz)
        )
        model_warnings.warn(
            f"Rounding moves the shift to correct for by {moved}, and takes its uncertainty from "
            f"{was} to {now}. Correct by the budget of the clock with its sequencer, or use a "
            "finer device."
        )
