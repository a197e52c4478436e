"""Fit measured scans with the real sequence, and put the result into a new clock file."""

import argparse
from typing import TYPE_CHECKING, Any

from ..support.errors import InputError
from . import common, measuring, output, subjects

if TYPE_CHECKING:
    from ..model.protocol import Protocol
    from ..stability import Clock


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    each = "once, or once for each file"
    add("protocol", help=f"{common.PROTOCOL_HELP}; its sequence with no phase step is fitted")
    add(
        "files",
        nargs="+",
        metavar="file",
        help="text, xlsx, HDF5, npz, npy, MATLAB or JSON; several are fitted together",
    )
    add(
        "--over",
        action="append",
        required=True,
        metavar="AXIS",
        help=f"frequency_hz, dark_time, pulse_time or phase; {each}",
    )
    add(
        "--free",
        nargs="+",
        required=True,
        metavar="NAME",
        help="the parameters to fit, such as line_hz contrast offset",
    )
    add("--unit", action="append", help=f"of the x column, such as MHz, us or deg; {each}")
    roles = {
        "x": "what was varied (default: the first, after any row numbers)",
        "y": "the signal (default: the second)",
        "errors": "its errors",
    }
    measuring.add_table(
        parser, roles | {"trials": "its number of trials (10 or more is the number itself)"}
    )
    for name, role in (("tau", common.TAU_HELP), ("dark-time", "dark time")):
        add(
            f"--{name}",
            action="append",
            type=common.seconds,
            metavar="S",
            help=f"{role} (default: the clock's); {each}",
        )
    for name, role in (("start", "a starting value"), ("fixed", "the value of what is not free")):
        add(f"--{name}", action="append", nargs=2, default=[], metavar=("NAME", "VALUE"), help=role)
    add(
        "--bounds",
        action="append",
        nargs=3,
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="where a value may lie",
    )
    add(
        "--prior",
        action="append",
        nargs=3,
        default=[],
        metavar=("NAME", "MEAN", "SIGMA"),
        help="what else is known",
    )
    add(
        "--separate",
        nargs="+",
        default=[],
        metavar="NAME",
        help="free names that differ between the files",
    )
    add(
        "--final",
        choices=("g", "e"),
        default="e",
        help="the level that the signal counts (default e)",
    )
    measuring.add_clock_files(parser, "the timing and the conditions")
    common.add_output(parser, "fit.json and a figure of each scan")


def run(options: argparse.Namespace) -> int:
    """Read each file, fit them together, and print the result."""
    from .. import measured
    from ..measured.request import UNPLACED_LINE, frequency_axis
    from ..support import files

    clock = measuring.old_clock(options)
    reading = {
        name: getattr(options, name)
        for name in ("x", "y", "errors", "trials", "valid", "invalid", "block", "decimal")
        if getattr(options, name) is not None
    }
    scans = [
        measured.read_scan(path, over=over, unit=unit, **reading)
        for path, over, unit in zip(
            options.files, _each(options, "over"), _each(options, "unit"), strict=True
        )
    ]
    free = [name for names in options.free for name in names.split(",") if name]
    placed = "line_hz" in [*free, *dict(options.fixed)]
    lacks_line = frequency_axis(scans).absolute and not placed
    timings = zip(_each(options, "tau"), _each(options, "dark_time"), scans, strict=True)
    try:
        timed = [
            _timed(options.protocol, clock, tau, time, scan.over) for tau, time, scan in timings
        ]
    except InputError as error:  # so that the user hears of all that is missing at once
        raise InputError(f"{error} {UNPLACED_LINE}" if lacks_line else str(error)) from None
    protocols = [protocol for protocol, _ in timed]
    _, clock = timed[0]  # the scans share the first one's conditions
    folder = output.folder(options.out)
    result = measured.fit(
        protocols,
        scans,
        free=free,
        start=dict(options.start),
        fixed=dict(options.fixed),
        bounds={name: (a, b) for name, a, b in options.bounds},
        priors={name: (a, b) for name, a, b in options.prior},
        separate=options.separate,
        final=options.final,
        clock=clock,
    )
    read = [f"{path}: {scan}\n" for path, scan in zip(options.files, scans, strict=True)]
    record = measuring.finish(options, "\n".join([*read, str(result)]), "fit", result)
    if folder:
        from .. import plot

        files.write_text(folder / "fit.json", record)
        for k in range(len(scans)):
            name = f"fit_{k}.png" if len(scans) > 1 else "fit.png"
            with output.figure(folder / name, 6.8, 5) as drawing:
                plot.fit(result, scan=k, ax=drawing.add_subplot())
    return 0


def _each(options: argparse.Namespace, name: str) -> list[Any]:
    """Return an option's value for each file, whether it is given once or once for each."""
    given = getattr(options, name) or [None]
    count = len(options.files)
    if len(given) not in (1, count):
        raise InputError(
            f"--{name.replace('_', '-')} is given {len(given)} times, for {count} files."
        )
    return given if len(given) == count else given * count


def _timed(
    text: str, clock: "Clock | None", tau: float | None, dark_time: float | None, over: str
) -> "tuple[Protocol, Clock | None]":
    """Return the protocol and the clock at a scan's timing, which never defaults to the paper's."""
    protocol, clock = subjects.at_timing(text, clock, tau, dark_time)
    if clock is None and not subjects.is_file(text):
        missing = []
        if tau is None:
            missing.append(f"--tau (the {common.TAU_HELP})")
        if dark_time is None and protocol.sequence.dark_times and over != "dark_time":
            missing.append("--dark-time")
        if missing:
            raise InputError(
                f"The sequence needs its timing: give {' and '.join(missing)}, or --clock."
            )
    return protocol, clock
