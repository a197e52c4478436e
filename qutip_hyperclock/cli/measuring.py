"""Options that the commands on measured files share."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from ..support.errors import InputError
from . import common, output, subjects

if TYPE_CHECKING:
    from ..stability import Clock


def column(text: str) -> int | str:
    """Read a column's position, or else its name."""
    return int(text) if re.fullmatch("-?[0-9]{1,9}", text) else text


def valid_column(text: str) -> int | str:
    """Read a column, or else the word false, which stands for none."""
    return False if text.lower() == "false" else column(text)


def block(text: str) -> int | str:
    """Read a table's number, or else the name of a sheet or of a zip's member."""
    try:
        return common.whole(text)
    except argparse.ArgumentTypeError:
        return text


def add_table(parser: argparse.ArgumentParser, columns: dict[str, str]) -> None:
    """Add an option for each column, and those that say how to read the table."""
    for name, role in columns.items():
        parser.add_argument(
            f"--{name}",
            type=column,
            metavar="COLUMN",
            help=f"{role}, by name, by position from 0, or by an array's path",
        )
    parser.add_argument(
        "--valid",
        type=valid_column,
        metavar="COLUMN",
        help="is 0 in the bad rows (default: one named like valid or flag); 'false' uses all rows",
    )
    parser.add_argument("--invalid", type=column, metavar="COLUMN", help="is 0 in the good rows")
    parser.add_argument(
        "--block",
        type=block,
        default=0,
        metavar="N",
        help="which table of the file (default 0), or the name of a sheet or of a zip's member",
    )
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,"
    )


def add_noise_table(parser: argparse.ArgumentParser) -> None:
    """Add the keywords of ``read_laser_noise``."""
    add = parser.add_argument
    add(
        "--kind",
        type=str.lower,
        choices=("spectrum", "allan", "counter"),
        help="needed where the file does not show it",
    )
    add(
        "--unit",
        help="1/Hz, Hz^2/Hz, Hz/rtHz, rad^2/Hz, dBc/Hz, fractional or Hz, or for a log of phase s, "
        "cycles or rad, unless the file gives it",
    )
    add(
        "--carrier-hz",
        type=common.hertz,
        metavar="HZ",
        help="what noise in Hz, cycles or rad is a fraction of (default: the clock's frequency)",
    )
    add(
        "--x-unit", metavar="UNIT", help="of the frequencies or the times, unless the file gives it"
    )
    add("--sample-time", type=common.seconds, metavar="S", help="between a counter's readings")
    roles = {
        "x": "the frequency or the time",
        "y": "the noise",
        "errors": "an Allan table's errors",
    }
    add_table(parser, roles)


def add_clock_files(parser: argparse.ArgumentParser, role: str) -> None:
    """Add ``--clock``, ``--new-clock`` and ``--json``."""
    common.add_conditions(parser, role)
    common.add_new_clock(parser, "this copy of --clock with the result in it")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


def old_clock(options: argparse.Namespace) -> "Clock | None":
    """Load ``--clock``, and refuse at once a ``--new-clock`` that cannot be written."""
    if options.new_clock is not None and options.clock is None:
        raise InputError("--new-clock needs --clock, the file to start from.")
    output.check_new_clock(options.new_clock)
    return subjects.optional_clock(options)


def finish(options: argparse.Namespace, printed: str, name: str, result: Any) -> str:
    """Write any new clock file and print the result. Return its JSON.

    ``name`` is the keyword by which ``update_clock`` takes that result.
    """
    from ..measured import update_clock

    if not options.json:
        print(printed, flush=True)
    report = []
    if options.new_clock is not None:
        report = update_clock(options.clock, options.new_clock, **{name: result})
        report.insert(0, f"Wrote {options.new_clock}.")
    record = output.json_text(result.record() | {"new_clock": report, "warnings": options.warnings})
    if options.json:
        print(record)
    elif report:
        print("\n".join(["", *report]))
    return record + "\n"
