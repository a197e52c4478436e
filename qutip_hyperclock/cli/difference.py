"""Predict the instability of a comparison of two clocks, and hold its log against that."""

import argparse

from ..support.errors import InputError
from . import common, measuring, output, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    common.add_clock(parser)
    add("protocol", help=common.PROTOCOL_HELP)
    add(
        "--setup",
        default="shared",
        metavar="SETUP",
        help="shared (the default) or independent, for the lasers of two clocks; self or "
        "self_by_shot, for one apparatus whose two servos take turns by cycle or by shot",
    )
    add(
        "--offset",
        type=common.seconds,
        default=0.0,
        metavar="S",
        help="by which the second clock on a shared laser runs later (default 0)",
    )
    add("--log", metavar="FILE", help="the measured difference, or its Allan deviation with errors")
    add(
        "--aligned",
        type=str.lower,
        choices=("true", "false"),
        help="true for a beat note; false for a log that pairs the corrections of each cycle",
    )
    measuring.add_noise_table(parser)
    add("--json", action="store_true", help="print JSON in place of text")
    common.add_output(parser, "difference.json and difference.png, for a log")


def run(options: argparse.Namespace) -> int:
    """Print the prediction, and any log beside it. Return 1 if the two do not agree."""
    from dataclasses import asdict

    from .. import measured, stability
    from ..clock.clock_file import NOISE_SETTINGS
    from ..clock.timing import warn_of_other_timing
    from ..support import files

    clock = subjects.timed_clock(options)
    protocol = subjects.clock_protocol(options.protocol, clock)
    warn_of_other_timing(clock, protocol)
    comparison = {"offset": options.offset, "setup": options.setup}
    reading = {name: getattr(options, name) for name in NOISE_SETTINGS}
    check = None
    if options.log is None:
        for_a_log = reading | {"aligned": options.aligned, "out": options.out}
        for_a_log["block"] = options.block or None  # its default is 0
        if given := [name for name, value in for_a_log.items() if value is not None]:
            raise InputError(f"{given[0]}= is for a log, so give one with --log.")
        instability = stability.difference(protocol, clock, **comparison)
    else:
        aligned = None if options.aligned is None else options.aligned == "true"
        folder = output.folder(options.out)
        check = measured.check_log(
            options.log, protocol, clock, aligned=aligned, **comparison, **reading
        )
        instability = check.instability

    found = {"instability": asdict(instability) | {"total": instability.total}}
    found |= check.record() if check else {}
    record = output.json_text(found | {"warnings": options.warnings})
    print(record if options.json else check or f"Predicted for the difference: {instability}")
    if check and folder:
        from .. import plot

        files.write_text(folder / "difference.json", record + "\n")
        with output.figure(folder / "difference.png") as drawing:
            plot.log_check(check, ax=drawing.add_subplot())
    return 1 if check and not check.agrees else 0
