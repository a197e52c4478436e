"""Protocols as JSON files, and as timing tables for a pulse sequencer."""

import json
from dataclasses import asdict
from typing import Any

from ..model.protocol import Protocol, Shot, loops_of, single
from ..model.sequence import Dark, Pulse, PulseSequence, Segment
from ..support import checks, files, limits
from ..support.errors import InputError
from ..support.files import PathLike, entries, located

_FORMAT = "qutip-hyperclock protocol"
_VERSION = 3


def save_protocol(protocol: Protocol, path: PathLike) -> None:
    """Write a protocol as versioned JSON, which ``load_protocol`` reads back unchanged.

    Parameters
    ----------
    protocol
        A single one, and no scan. Its segments are saved, so once loaded it cannot be rebuilt at
        another timing.
    path
        Where to write. A file that exists is replaced, and missing folders are made.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.save_protocol(hr3, "hr3.json")
    >>> hc.load_protocol("hr3.json") == hr3
    True
    """
    single(checks.instance("protocol", protocol, Protocol))
    document = {
        "format": _FORMAT,
        "version": _oldest_version(protocol),
        "name": protocol.name,
        "readout": protocol.readout,
        "balance": protocol.balance,
        "sequence": _plain(protocol.sequence),
        "shots": [
            {
                "weight": s.weight,
                "initial": s.initial,
                "loop": s.loop,
                "sequence": _plain(s.sequence),
            }
            for s in protocol.shots
        ],
    }
    text = json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    if len(text.encode()) > limits.FILE_BYTES:
        raise InputError(f"protocol needs a file past the limit of {limits.FILE_BYTES} bytes.")
    files.write_text(path, text)


def load_protocol(path: PathLike) -> Protocol:
    """Read a protocol from a JSON file.

    Parameters
    ----------
    path
        A file that ``save_protocol`` wrote, in this release or in an earlier one.

    Returns
    -------
    Protocol
        The protocol, with the timing that it was saved with.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.save_protocol(hr3, "hr3.json")
    >>> print(hc.load_protocol("hr3.json"))
    90±90 T 180_180 90
    """
    with located(files.as_path(path)):
        try:
            document = json.loads(files.read_text(path), object_pairs_hook=_without_repeats)
        except InputError:
            raise
        except ValueError as error:  # bad syntax, or an integer of thousands of digits
            raise InputError(f"not valid JSON. {error}.") from None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise InputError(f'not a protocol file, which has "format": "{_FORMAT}".')
        files.check_version(document.get("version"), _VERSION)
        entries(
            document, ("format", "version", "sequence", "shots"), ("name", "readout", "balance")
        )
        shots = []
        for index, shot in enumerate(
            checks.items("shots", document["shots"], (dict,), limits.SHOTS)
        ):
            with located(f"shots[{index}]"):
                entries(shot, ("sequence", "weight"), ("initial", "loop"))
                _number("weight", shot["weight"])
                shots.append(Shot(**shot | {"sequence": _sequence(shot["sequence"])}))
        rest = {key: document[key] for key in ("name", "readout", "balance") if key in document}
        return Protocol(shots, _sequence(document["sequence"]), **rest)


def save_timing_table(protocol: Protocol, path: PathLike) -> None:
    """Write a CSV file with one row for each segment of each shot.

    The columns are ``shot`` (from 1), ``start_s`` (within the shot), ``duration_s``,
    ``rabi_hz`` (0 in the dark), ``phase_rad`` and ``offset_hz``, and then the shot's
    ``initial`` level, ``weight`` and ``loop``. If any beam is reversed, a last column has each
    pulse's ``direction``.

    Parameters
    ----------
    protocol
        A single one that has shots, and no scan.
    path
        Where to write. A file that exists is replaced, and missing folders are made.

    Examples
    --------
    >>> hr3 = hc.protocols.hr3(tau=3 / 16, dark_time=2)
    >>> hc.save_timing_table(hr3, "hr3.csv")
    >>> len(Path("hr3.csv").read_text().splitlines())
    9
    """
    files.write_text(path, files.csv_text(timing_rows(protocol)))


def timing_rows(protocol: Protocol) -> list[list[Any]]:
    """Return the rows of a timing table, with its heading first."""
    loops_of(protocol)  # refuses one that has no shots
    single(protocol)
    heading = ["shot", "start_s", "duration_s", "rabi_hz", "phase_rad", "offset_hz"]
    heading += ["initial", "weight", "loop", "direction"]
    rows: list[list[Any]] = [[*heading]]
    for number, shot in enumerate(protocol.shots, 1):
        for segment, start in zip(shot.sequence, shot.sequence.edges, strict=False):
            light: list[object] = [0.0, 0.0]
            direction = 0
            if isinstance(segment, Pulse):
                light = [segment.rabi_hz, segment.phase]
                direction = segment.direction
            timing = [number, start, segment.duration, *light, segment.offset_hz]
            rows.append([*timing, shot.initial, shot.weight, shot.loop, direction])
    if not _is_directed(protocol):
        rows = [row[:-1] for row in rows]
    return rows


def _is_directed(protocol: Protocol) -> bool:
    sequences = protocol.sequence, *(shot.sequence for shot in protocol.shots)
    return any(pulse.direction < 0 for sequence in sequences for pulse in sequence.pulses)


def _oldest_version(protocol: Protocol) -> int:
    """Return the first version that can hold a protocol, so that older releases can open it."""
    if _is_directed(protocol):
        return 3
    if protocol.balance and len(protocol.readout) > 2:
        return 2
    return 1


def _plain(sequence: PulseSequence) -> list[dict[str, Any]]:
    """Return each segment as a table for JSON."""
    tables = []
    for segment in sequence:
        table = {"kind": "pulse" if isinstance(segment, Pulse) else "dark"} | asdict(segment)
        if table.get("direction") == 1:
            del table["direction"]  # versions before 3 do not know the key
        tables.append(table)
    return tables


def _sequence(listed: object) -> PulseSequence:
    segments: list[Segment] = []
    kind: type[Segment]
    for index, entry in enumerate(checks.items("sequence", listed, (dict,), limits.SEGMENTS)):
        with located(f"sequence[{index}]"):
            if checks.choice("kind", entry.pop("kind", None), ("pulse", "dark")) == "dark":
                kind = Dark
                keys = entries(entry, ["duration"], ["offset_hz"])
            else:
                kind = Pulse
                keys = entries(entry, ["duration", "area"], ["phase", "offset_hz", "direction"])
            numbers: dict[str, Any] = {key: _number(key, value) for key, value in keys.items()}
            segments.append(kind(**numbers))
    return PulseSequence(segments)


def _number(key: str, value: object) -> float:
    if isinstance(value, str):
        raise InputError(f"{key}={checks.shown(value)} must be a real number, and not text.")
    return checks.real(key, value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {checks.shown(key)} appears twice.")
        table[key] = value
    return table
