"""Options that several commands share.

A numerical flag states its unit by its type: ``seconds``, ``hertz``, ``number`` or ``whole``. It
cannot read the number's declaration, which needs NumPy, so a test holds the two together.
"""

import argparse
from contextlib import suppress
from fractions import Fraction

from ..support import units
from ..support.errors import InputError

PROTOCOL_HELP = "a name from 'hyperclock list', a notation such as '90+-90 T 90', or a JSON file"
TAU_HELP = "duration of a pi/2 pulse"

# The source paper's timing in seconds, for a command that is given no other.
PAPER_TAU = Fraction(3, 16)
PAPER_DARK_TIME = Fraction(2)


def seconds(text: str) -> float:
    """Read a time in seconds, from text such as 3/16 or 9ms."""
    return _in_unit(text, "s")


def hertz(text: str) -> float:
    """Read a frequency in Hz, from text such as -0.2 or 429THz."""
    return _in_unit(text, "Hz")


def number(text: str) -> float:
    """Read a pure number, from text such as 1e-18, 4/3 or 5%."""
    return _in_unit(text, "")


def _in_unit(text: str, base: str) -> float:
    with suppress(ValueError):  # Python's own spellings, such as 1_000 and Infinity
        return float(text.replace("−", "-"))
    try:
        value = units.read_quantity(text, base)
    except InputError as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None
    if value is None:
        raise argparse.ArgumentTypeError(f"invalid number value: {text!r}")
    return float(value)


def whole(text: str) -> int:
    """Read a whole number, which may be written as 1e4."""
    with suppress(ValueError):
        return int(text)
    value = number(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number")
    return int(value)


def add_timing(parser: argparse.ArgumentParser) -> None:
    """Add ``--tau`` and ``--dark-time``. They are None unless given."""
    parser.add_argument(
        "--tau", type=seconds, metavar="S", help=f"{TAU_HELP} (default {PAPER_TAU} s)"
    )
    parser.add_argument(
        "--dark-time", type=seconds, metavar="S", help=f"dark time (default {PAPER_DARK_TIME} s)"
    )


def add_clock(parser: argparse.ArgumentParser, *, timing: bool = True) -> None:
    """Add the argument that names a clock file, and the options that overrule its ``timing``."""
    parser.add_argument("file", help="a clock file; 'hyperclock init' writes one")
    if timing:
        add_clock_timing(parser)


def add_clock_timing(parser: argparse.ArgumentParser) -> None:
    """Add ``--tau`` and ``--dark-time``, for a clock."""
    parser.add_argument(
        "--tau",
        type=seconds,
        metavar="S",
        help=f"{TAU_HELP}, which rescales the light shifts (default: the clock's)",
    )
    parser.add_argument(
        "--dark-time", type=seconds, metavar="S", help="dark time (default: the clock's)"
    )


def add_new_clock(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``--new-clock``."""
    parser.add_argument(
        "--new-clock", metavar="FILE", help=f"create {what} (needs the 'toml' extra)"
    )


def add_protocols(parser: argparse.ArgumentParser) -> None:
    """Add ``--protocol``."""
    parser.add_argument(
        "--protocol", action="append", help=f"take only these (repeat the option): {PROTOCOL_HELP}"
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add ``--workers``."""
    parser.add_argument(
        "--workers",
        type=whole,
        metavar="N",
        help="the most processes to share long work among (default: one for each core)",
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    """Add ``--quiet``."""
    # With no default, a command's --quiet is not undone by the parser of its subcommand.
    parser.add_argument(
        "--quiet", action="store_true", default=argparse.SUPPRESS, help="show no progress"
    )


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``--out``."""
    parser.add_argument("--out", metavar="DIR", help=f"write {what} into this folder")


def add_conditions(parser: argparse.ArgumentParser, role: str) -> None:
    """Add ``--clock``, for a command that can also do without one."""
    parser.add_argument("--clock", metavar="FILE", help=f"a clock file, which gives {role}")
