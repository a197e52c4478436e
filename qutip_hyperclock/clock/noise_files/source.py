"""What a noise file holds: its kind, its columns and their units."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from ...support import checks, model_warnings, units
from ...support.errors import InputError
from ...support.tables import Table
from ...support.tables.row_numbers import count_row_numbers, warn_if_row_numbers
from ...support.tables.validity import is_mark, valid_rows
from ...support.types import Array
from ..description import TRANSITION_FREQUENCY
from .densities import DENSITIES, density_named
from .other_statistics import refuse_other_statistic, refuse_other_type
from .phase_units import PhaseUnit, phase_unit

KINDS = ("spectrum", "allan", "counter")

_TAU = ("tau", "τ", "averaging time", "integration time")
_SIGMA_Y = ("sigma y", "σy", "σ y")  # y is the usual symbol of a fractional frequency
_SIGMA = ("sigma", "σ", *_SIGMA_Y, "adev", "oadev", "allan deviation")
_FREQUENCY = ("frequency", "freq", "beat", "beat frequency")
_FRACTIONAL = ("fractional", "relative", "1", "hz/hz")
_KNOWN_UNITS = (
    f"{', '.join(DENSITIES)} for a spectrum; fractional or Hz for a frequency; or s, cycles or rad "
    "for a log of phase"
)
# As in "phase data, unit: s". The word before shows that it is not the unit of some setting.
_UNIT_REMARK = re.compile(r"(?i)(?:^\W*|\bdata\W+)units?\s*[:=]\s*(\S+)\s*$")
_PHASE = re.compile(r"(?i)\bphase\b|\btime (?:error|interval|difference)")
_PHASE_TITLE = re.compile(r"(?i)\bphase (?:data|record|log)\b")
# As in an analyser's "Signal Frequency;1000.000;MHz". Its noise may not be the laser's own.
_CARRIER = re.compile(
    r"(?i)\W*(?:signal|carrier)(?: frequency)?[\s;:,=]+([0-9][0-9.e+]*)[\s;,]*(\w?Hz)"
)


class Source:
    """One table, and what the user and its heading say about it.

    ``given`` holds the keywords of ``read_laser_noise`` that are not None. ``x`` and ``y`` are the
    positions of the times or frequencies and of the noise, whose unit is ``unit``. If that is
    the unit of a phase, ``phase`` says what it stands for. A file that does not show its kind is of
    the ``usual_kind``, if there is one.
    """

    def __init__(
        self, table: Table, given: dict[str, Any], laser_hz: float | None, usual_kind: str = ""
    ) -> None:
        if "kind" in given:
            given = given | {"kind": checks.word("kind", given["kind"], KINDS)}
        self.table = table
        self.given = given
        self.laser_hz = laser_hz
        self.notes: list[str] = []
        refuse_other_type(table)
        self.x, self.y = self._columns()
        self.unit = self._unit()
        self.phase = phase_unit(self.unit)
        self.kind = self._kind() or usual_kind
        if self.kind == "allan":
            refuse_other_statistic(table, self.y)
        if self.phase and self.kind == "allan":
            raise InputError(
                f"an Allan deviation is fractional or in Hz, and not in {self.unit}. For a log of "
                "phase, pass kind='counter'."
            )
        for name, only in (("errors", "allan"), ("sample_time", "counter")):
            if name in given and self.kind not in (only, ""):
                raise InputError(f"{name}={checks.shown(given[name])} is only for kind={only!r}.")
        if missing := self._missing():
            sentences = [request[0].upper() + request[1:] for request in missing[1:]]
            raise InputError(" ".join([missing[0], *sentences]))  # the first follows a file's name
        if "x" not in given and "sample_time" not in given and self.named(_TAU) is None:
            warn_if_row_numbers(table, self.x, [self.y])
        if self.kind == "counter" and not self.phase and (words := self._words_of_phase()):
            model_warnings.warn(
                f"The readings are taken for frequencies, but the file says {checks.shown(words)}. "
                "If they are a phase, pass its unit, as in unit='s'."
            )

    def _words_of_phase(self) -> str:
        """Return the column's name or the line of the heading that calls the readings a phase."""
        name = self.table.names[self.y]
        if _PHASE.search(name.replace("_", " ")):
            return name
        if self.named(_FREQUENCY) == self.y or _meaning(self._stated_unit()):
            return ""
        return next(filter(_PHASE_TITLE.search, self.table.heading), "").strip("#%/ \t")

    def named(self, names: Iterable[str]) -> int | None:
        """Return the first column that has one of some names."""
        found = (k for name in names for k in self.table.named(name))
        return next(found, None)

    def keep_rows(self, columns: list[int]) -> None:
        """Leave out the rows that are marked as bad, or that lack a value in these columns."""
        marks = self.given.get("valid"), self.given.get("invalid")
        self.table = valid_rows(self.table, columns, *marks).complete(columns)

    def _columns(self) -> tuple[int, int]:
        """Return the positions of x and y. Row numbers and marks are neither, unless chosen."""
        table, given = self.table, self.given
        chosen = {role: table.index(role, given[role]) for role in ("x", "y") if role in given}
        if table.roles:  # arrays have no order that a default could go by
            return chosen.get("x", chosen["y"]), chosen["y"]
        marks = [
            table.index(role, given[role])
            for role in ("valid", "invalid")
            if given.get(role, False) is not False
        ]
        first = min([count_row_numbers(table), *chosen.values()])
        columns = range(first, len(table.names))
        usual = [k for k in columns if k not in marks and not is_mark(table, k)] or [first]
        if len(usual) == 1 and "sample_time" not in given:
            usual.insert(0, 0)  # the row numbers are all that there is for x
        x = self.named(_TAU)
        if x is None:
            x = usual[0]
        dated = table.is_stamped(usual[0])
        if dated and len(usual) > 2 and table.is_stamped(usual[1]):
            del usual[1]  # a date, and then a time of day
        y = self.named(_SIGMA)
        if y is None and (dated or "sample_time" in given):
            y = self.named(_FREQUENCY)
        if y is None:
            y = usual[1] if len(usual) > 1 else usual[0]
        return chosen.get("x", x), chosen.get("y", y)

    def _stated_unit(self) -> str:
        """Return the unit that the file gives the noise, or "" if it gives none."""
        table = self.table
        stated = table.units[self.y]
        if stated and re.search(rf"(?<!\w)[0-9.]+\s+{re.escape(stated)}$", table.names[self.y]):
            stated = ""  # a setting such as "gate time 1 s", which only looks like a name
        if phase_unit(stated) and self.named(_FREQUENCY) == self.y:
            stated = ""  # as in "beat_ms", which speaks of the gate
        if not stated and len(table.names) == 1:
            remarks = (found[1] for found in map(_UNIT_REMARK.search, table.heading) if found)
            stated = next(filter(_meaning, remarks), "")
        if not stated and self.named(_SIGMA_Y) == self.y:
            return "fractional"
        return stated

    def _unit(self) -> str:
        """Return the unit of the noise, or "" if nothing gives it."""
        stated = self._stated_unit()
        unit = checks.instance("unit", self.given.get("unit", stated), str)
        if not unit:
            return ""
        meant = _meaning(unit)
        if meant is None:
            unstated = not self.given.keys() & {"unit", "sample_time"}
            if self.given.get("kind", "allan") == "allan" and unstated:
                refuse_other_statistic(self.table, self.y)
            raise InputError(
                f"the unit {checks.shown(unit)} is unknown. Pass unit=, as one of {_KNOWN_UNITS}."
            )
        if _meaning(stated) != meant and (_meaning(stated) or units.meanings(stated)):
            model_warnings.warn(
                f"unit={unit!r} overrules the unit {stated!r} of {self.table.label(self.y)}."
            )
        return meant if isinstance(meant, str) else unit

    def _kind(self) -> str:
        """Return what the file holds, or "" if nothing shows it."""
        spectral = self.unit in DENSITIES
        kind = self.given.get("kind")
        if kind and self.unit and (kind == "spectrum") != spectral:
            raise InputError(f"kind={kind!r} cannot have the unit {self.unit!r}.")
        if kind:
            return str(kind)
        if spectral:
            return "spectrum"
        if self.named(_SIGMA) is not None:
            return "allan"
        timed = "sample_time" in self.given or self.table.is_stamped(self.x)
        named_phase = self.phase and (self.phase.is_angle or self._words_of_phase())
        if timed or named_phase or self.named(_FREQUENCY) == self.y:
            return "counter"
        return ""

    def _missing(self) -> list[str]:
        """Return a request for each thing that neither the file nor the user has given."""
        table, given = self.table, self.given
        missing = []
        if not self.unit:
            words = self._words_of_phase()
            hint = f" The file says {checks.shown(words)}." if words else ""
            missing.append(
                f"the file does not give the unit of {table.label(self.y)}, and it is never "
                f"guessed.{hint} Pass unit=, as one of {_KNOWN_UNITS}."
            )
        if not self.kind and self.phase:
            missing.append(
                f"values in {self.unit} may be a counter's log of phase, or a time deviation, "
                "which is not read. For a log, pass kind='counter'."
            )
        elif not self.kind:
            unless = "" if self.unit else ", unless they are a spectrum"
            missing.append(
                "the values may be Allan deviations or a counter's readings. "
                f"Pass kind='allan' or kind='counter'{unless}."
            )
        time_known = "x_unit" in given or table.units[self.x] or table.is_stamped(self.x)
        if table.roles and "x" not in given and "sample_time" not in given:
            missing.append(
                "name the array of times or frequencies with x=, or for a counter's log give "
                "sample_time=."
            )
        elif self.x == self.y and "sample_time" not in given:
            missing.append(
                f"the noise and its times or frequencies are both {table.label(self.x)}, and "
                f"{table.extent()} Give x= and y=, or for a counter's log sample_time=."
            )
        elif self.kind in ("counter", "") and not (time_known or "sample_time" in given):
            missing.append(
                f"a counter's log needs the unit of the times in {table.label(self.x)}. Pass "
                "x_unit=, as in 's', 'ms' or 'MJD', or the rows' spacing as sample_time=."
            )
        fractional = self.unit == "fractional" or (
            self.unit in DENSITIES and DENSITIES[self.unit].fractional
        )
        if self.phase and not self.phase.is_angle:
            fractional = True  # seconds of phase in each second
        stated = next(filter(None, map(_CARRIER.match, table.heading)), None)
        if not (fractional or "carrier_hz" in given or (self.laser_hz and not stated)):
            hint = f" The file gives a signal at {stated[1]} {stated[2]}." if stated else ""
            missing.append(
                f"noise in {self.unit or 'Hz, cycles or radians'} needs carrier_hz, the frequency "
                "that it is a fraction of. For a beat note, that is the laser's frequency, and not "
                f"the beat's.{hint}"
            )
        return missing

    def carrier_hz(self) -> float:
        """Return the frequency that the noise is a fraction of."""
        given = self.given.get("carrier_hz", self.laser_hz)
        return TRANSITION_FREQUENCY.single("carrier_hz", given)

    def to_fractional(self) -> Decimal:
        """Return the factor that turns the noise's column into a fraction of the carrier."""
        if self.unit == "fractional":
            return Decimal(1)
        return units.EXACT.divide(units.size(self.unit, "Hz"), Decimal(self.carrier_hz()))

    def to_seconds(self, phase: PhaseUnit) -> Decimal:
        """Return the factor that turns a column of phase into a time error."""
        if phase.is_angle:
            return units.EXACT.divide(phase.size, Decimal(self.carrier_hz()))
        return phase.size

    def abscissa(self, base: str) -> Array:
        """Return the column ``x`` in a base unit."""
        scale, name = self.table.unit(self.x, self.given.get("x_unit"), "x_unit", base)
        if not name:
            self.notes.append(f"No unit is given for x, so it is read in {base}.")
        return self.table.floats(self.x, scale)

    def refuse_unless(self, sound: Array, k: int, what: str) -> None:
        """Refuse the first row that is not ``sound``, by its line and its cell in column k."""
        if not sound.all():
            row = int(sound.argmin())
            raise InputError(
                f"{self.table.place(row)} has {self.table.rows[row][k]} in "
                f"{self.table.label(k)}, but {what}."
            )


def _meaning(unit: str) -> str | Decimal | PhaseUnit | None:
    """Return a density's name, "fractional", the size of a unit of frequency or phase, or None."""
    if units.plain(unit).lower() in _FRACTIONAL:
        return "fractional"
    if density := density_named(unit):
        return density
    sizes = [size for base, size in units.meanings(unit) if base == "Hz"]
    return sizes[0] if len(sizes) == 1 else phase_unit(unit)
