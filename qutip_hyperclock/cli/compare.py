"""Rank the protocols for your clock, by shift and by instability."""

import argparse

from . import common, output, pool, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    common.add_clock(parser)
    common.add_protocols(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON in place of text")
    form.add_argument("--csv", action="store_true", help="print CSV in place of text")
    common.add_output(parser, "comparison.png, .csv and .json")
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the ranking. Return 1 if its cross-check fails."""
    from .. import stability
    from ..support import files

    clock = subjects.timed_clock(options)
    chosen = subjects.clock_protocols(options, clock)
    folder = output.folder(options.out)
    with pool.workers(options.workers) as executor:
        result = stability.compare(clock, chosen, executor=executor)
    records = result.records()
    as_csv = files.csv_text([list(records[0]), *(list(row.values()) for row in records)])
    summary = {"clock": clock.name, "resolution_hz": result.resolution_hz, "passed": result.passed}
    record = summary | {"warnings": options.warnings, "protocols": records}
    as_json = output.json_text(record) + "\n"
    if options.json:
        print(as_json, end="")
    elif options.csv:
        print(as_csv, end="")
    else:
        print(result)
    if folder:
        from .. import plot

        files.write_text(folder / "comparison.csv", as_csv)
        files.write_text(folder / "comparison.json", as_json)
        with output.figure(folder / "comparison.png", 8.6, 5.2) as drawing:
            plot.comparison(result, ax=drawing.add_subplot())
    return 0 if result.passed else 1
