"""Protocols as JSON files, and as timing tables for a pulse sequencer."""

import json
from dataclasses import asdict
from typing import Any

from ..model.protocol import Protocol, Shot, loops_of, single
from ..model.sequence import Dark, Pulse, PulseSequence, Segment
from ..support import checks, files, limits
from ..support.errors import InputError
from ..support.files import PathLike, entries, located

_FORMAT, _VERSION = "qutip-hyperclock protocol", 2


def save_protocol(protocol: Protocol, path: PathLike) -> None:
    """Write a protocol as versioned JSON, which ``load_protocol`` reads back unchanged."""
    single(checks.instance("protocol", protocol, Protocol))
    document = {
        "format": _FORMAT,
        # Version 2 only adds steps that are steered beside several other loops.
        "version": 2 if protocol.balance and len(protocol.readout) > 2 else 1,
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
    """Read a protocol from a JSON file."""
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
                checks.real("weight", shot["weight"])
                shots.append(Shot(**shot | {"sequence": _sequence(shot["sequence"])}))
        rest = {key: document[key] for key in ("name", "readout", "balance") if key in document}
        return Protocol(shots, _sequence(document["sequence"]), **rest)


def save_timing_table(protocol: Protocol, path: PathLike) -> None:
    """Write a CSV file with one row for each segment of each shot.

    The columns are ``shot`` (from 1), ``start_s`` (within the shot), ``duration_s``,
    ``rabi_hz`` (0 in the dark), ``phase_rad`` and ``offset_hz``, and then the shot's
    ``initial`` level, ``weight`` and ``loop``.
    """
    loops_of(protocol)
    single(protocol)
    heading = "shot start_s duration_s rabi_hz phase_rad offset_hz initial weight loop"
    rows: list[list[Any]] = [heading.split()]
    for number, shot in enumerate(protocol.shots, 1):
        for segment, start in zip(shot.sequence, shot.sequence.edges, strict=False):
            light = [segment.rabi_hz, segment.phase] if isinstance(segment, Pulse) else [0.0, 0.0]
            timing = [number, start, segment.duration, *light, segment.offset_hz]
            rows.append([*timing, shot.initial, shot.weight, shot.loop])
    files.write_text(path, files.csv_text(rows))


def _plain(sequence: PulseSequence) -> list[dict[str, Any]]:
    return [{"kind": "pulse" if isinstance(s, Pulse) else "dark", **asdict(s)} for s in sequence]


def _sequence(listed: object) -> PulseSequence:
    segments: list[Segment] = []
    kind: type[Segment]
    for index, entry in enumerate(checks.items("sequence", listed, (dict,), limits.SEGMENTS)):
        with located(f"sequence[{index}]"):
            if checks.choice("kind", entry.pop("kind", None), ("pulse", "dark")) == "dark":
                kind, keys = Dark, entries(entry, ["duration"], ["offset_hz"])
            else:
                kind, keys = Pulse, entries(entry, ["duration", "area"], ["phase", "offset_hz"])
            segments.append(kind(**{key: checks.real(key, value) for key, value in keys.items()}))
    return PulseSequence(segments)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {checks.shown(key)} appears twice.")
        table[key] = value
    return table
