"""Save a protocol as JSON, as a timing table, or as a program for a clock's sequencer."""

import argparse

from ..support.errors import InputError
from . import common, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("protocol", help=common.PROTOCOL_HELP)
    parser.add_argument(
        "file",
        help="the file to write; it ends in .json or .csv, or for a clock with a sequencer also "
        "in .qasm (OpenQASM 3) or .py (ARTIQ)",
    )
    common.add_timing(parser)
    parser.add_argument(
        "--time-step",
        type=common.seconds,
        metavar="S",
        help="round durations to the sequencer's step, and say what that does to the shift",
    )
    common.add_conditions(parser, "the timing, any sequencer, and the conditions of that shift")
    parser.add_argument("--t2", type=common.seconds, metavar="S", help="what 'combined' assumes")


def run(options: argparse.Namespace) -> int:
    """Write the protocol, rounded to the time step or to the clock's sequencer if there is one."""
    from ..protocols.files import save_protocol, save_timing_table
    from ..support import files

    writers = {".json": save_protocol, ".csv": save_timing_table}
    suffix = files.as_path(options.file).suffix.lower()
    if suffix not in (*writers, ".qasm", ".py"):
        raise InputError(
            f"file={options.file!r} must end in .json or .csv, or for a sequencer in .qasm or .py."
        )
    protocol, clock = subjects.at_timing(
        options.protocol,
        subjects.optional_clock(options),
        options.tau,
        options.dark_time,
        options.t2,
    )
    if clock and clock.sequencer and suffix != ".json":
        from ..stability import export

        if options.time_step is not None:
            raise InputError(
                "--time-step cannot be used with a clock that has a sequencer. Put that step in "
                "the clock file's [sequencer] table, where the budget sees it too."
            )
        print(export(protocol, options.file, clock))
        print(f"Wrote {options.file}")
        return 0
    if suffix not in writers:
        raise InputError(f"A {suffix} program needs --clock, with a [sequencer] table in its file.")
    if clock is None and not subjects.is_file(options.protocol):
        _warn_of_paper_timing(options, has_dark_time=bool(protocol.sequence.dark_times))
    if options.time_step is not None:
        from ..stability import round_timing

        print(rounding := round_timing(protocol, options.time_step, clock))
        protocol = rounding.protocol
    writers[suffix](protocol, options.file)
    print(f"Wrote {options.file}")
    if suffix == ".csv" and clock and clock.full_light_shift_hz:
        print(
            "It lacks the frequency step that compensates the light shift. For a table with that "
            "step, give the clock file a [sequencer] table."
        )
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
