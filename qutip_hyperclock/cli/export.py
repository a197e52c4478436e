"""Save a protocol as JSON, or as a CSV timing table for a pulse sequencer."""

import argparse

from ..support.errors import InputError
from . import common, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("protocol", help=common.PROTOCOL_HELP)
    parser.add_argument("file", help="the file to write; it ends in .json or .csv")
    common.add_timing(parser)
    parser.add_argument(
        "--time-step",
        type=common.seconds,
        metavar="S",
        help="round durations to the sequencer's step, and say what that does to the shift",
    )
    common.add_conditions(parser, "the timing, and the conditions of that shift")
    parser.add_argument("--t2", type=common.seconds, metavar="S", help="what 'combined' assumes")


def run(options: argparse.Namespace) -> int:
    """Write the protocol, rounded to the time step if one is given."""
    from ..protocols.files import save_protocol, save_timing_table
    from ..support import files

    writers = {".json": save_protocol, ".csv": save_timing_table}
    write = writers.get(files.as_path(options.file).suffix.lower())
    if write is None:
        raise InputError(f"file={options.file!r} must end in .json or .csv.")
    protocol, clock = subjects.at_timing(
        options.protocol,
        subjects.optional_clock(options),
        options.tau,
        options.dark_time,
        options.t2,
    )
    if clock is None and not subjects.is_file(options.protocol):
        _warn_of_paper_timing(options, has_dark_time=bool(protocol.sequence.dark_times))
    if options.time_step is not None:
        from ..stability import round_timing

        print(rounding := round_timing(protocol, options.time_step, clock))
        protocol = rounding.protocol
    write(protocol, options.file)
    print(f"Wrote {options.file}")
    return 0


def _warn_of_paper_timing(options: argparse.Namespace, *, has_dark_time: bool) -> None:
    from ..support import model_warnings

    assumed = [] if options.tau is not None else [f"--tau {common.PAPER_TAU}"]
    if has_dark_time and options.dark_time is None:
        assumed.append(f"--dark-time {common.PAPER_DARK_TIME}")
    if assumed:
        model_warnings.warn(
            f"The timing is the source paper's, {' and '.join(assumed)}, in seconds. Give your "
            "own, or a clock file with --clock."
        )
