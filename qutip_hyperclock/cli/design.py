"""Design a whole protocol for a target, or search for a sequence that shifts less."""

import argparse
import math
import re
from collections.abc import Callable

from ..support.errors import InputError
from . import common, design_target, output, pool, subjects

_AREA_STEPS_DEG = math.degrees(1e-9), 90  # the range that the search takes
_NOT_FOR_THE_SEARCH = (
    "command",
    "search",
    "file",
    "out",
    "workers",
    "quiet",
    "tau",
    "dark_time",
    "warnings",
)


def _degrees(text: str) -> float:
    """Read an angle in degrees, from text such as 90, 90° or 90deg."""
    return common.number(re.sub(r"\s*(?:[°º]|deg(?:rees?)?)$", "", text))


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options. Those not given keep the defaults of the Python functions."""
    searches = parser.add_subparsers(dest="search", required=True, metavar="SEARCH")
    summary = design_target.__doc__
    design_target.configure(searches.add_parser("target", help=summary, description=summary))
    order = searches.add_parser("order", help="a high order, with the least total area")
    robust = searches.add_parser("robust", help="the least worst shift over a box of errors")
    clock = searches.add_parser("clock", help="the least worst true shift of your clock")

    order.add_argument("order", type=common.whole, help="an odd order of suppression, from 3 to 21")
    common.add_clock(clock)
    clock.add_argument(
        "--objective",
        choices=("worst", "budget"),
        help="the worst shift (default), or the uncertainty",
    )
    add = robust.add_argument
    add(
        "--light-shift-ratio",
        type=common.number,
        metavar="X",
        help="largest light shift over the Rabi frequency (0.1)",
    )
    add(
        "--area-error",
        type=common.number,
        metavar="E",
        help="largest error of the area scale (0.05)",
    )
    add("--area-step-deg", type=_degrees, metavar="DEG", help="keep areas multiples of this")
    add("--time-step", type=common.seconds, metavar="S", help="keep durations multiples of this")
    add("--free-phases", action="store_true", help="let the phases vary too")
    add("--pulses-before", type=common.whole, metavar="N", help="pulses before the dark time (1)")
    for search, amplitude in ((robust, 0.99), (clock, 0.95)):
        add = search.add_argument
        add(
            "--max-pulse-time",
            type=common.seconds,
            metavar="S",
            help="longest time of all pulses together (16*tau)",
        )
        add(
            "--min-amplitude",
            type=common.number,
            metavar="A",
            help=f"least amplitude of the ideal fringe ({amplitude})",
        )
    for search, pulses in ((order, 16), (robust, 6), (clock, 6)):
        if search is not clock:
            common.add_timing(search)
        add = search.add_argument
        add("--max-pulses", type=common.whole, metavar="N", help=f"most pulses in all ({pulses})")
        add("--seed", type=common.whole, metavar="N", help="random seed (0)")
        add("--starts", type=common.whole, metavar="N", help="starting points to try")
        add(
            "--time-budget",
            type=common.seconds,
            metavar="S",
            help="stop with the best so far, as Ctrl-C does",
        )
        common.add_quiet(search)
        common.add_output(search, "protocol.json and timing.csv")
        common.add_workers(search)


def run(options: argparse.Namespace) -> int:
    """Run the search. Return 1 if it misses its goal or fails its cross-check."""
    if options.search == "target":
        return design_target.run(options)
    from .. import design
    from ..protocols.files import save_protocol, save_timing_table
    from ..support import checks

    given = {
        k: v for k, v in vars(options).items() if v is not None and k not in _NOT_FOR_THE_SEARCH
    }
    if "area_step_deg" in given:
        # The search would complain in radians.
        if "time_step" in given:
            raise InputError("give only one of --area-step-deg and --time-step.")
        degrees = checks.real("area_step_deg", given.pop("area_step_deg"), *_AREA_STEPS_DEG)
        given["area_step"] = math.radians(degrees)
    if options.search == "clock":
        given["clock"] = subjects.timed_clock(options)
    else:
        given |= subjects.timing(options.tau, options.dark_time)
    searches: dict[str, Callable[..., design.Design]] = {
        "order": design.high_order,
        "robust": design.robust,
        "clock": design.for_clock,
    }
    search = searches[options.search]
    folder = output.folder(options.out)
    with pool.workers(options.workers) as executor:
        result = search(**given, executor=executor)
    print(result)
    if folder:
        save_protocol(result.protocol, folder / "protocol.json")
        save_timing_table(result.protocol, folder / "timing.csv")
        print(f"Wrote protocol.json and timing.csv in {folder}")
    checked = result.check.passed and (result.comparison is None or result.comparison.passed)
    return 0 if result.reached and checked else 1
