"""Find the protocol and the timing that reach your target soonest."""

import argparse
import sys
from contextlib import redirect_stdout

from . import common, output, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    common.add_clock(parser)
    add(
        "--target", type=common.number, required=True, metavar="Y", help="fractional, such as 1e-18"
    )
    common.add_protocols(parser)
    for name, default in (
        ("tau", "from the file's tau up"),
        ("dark-time", "as the laser and t2 allow"),
    ):
        add(
            f"--{name}",
            type=common.seconds,
            nargs="+",
            metavar="S",
            help=f"the shortest and the longest, or one to fix it (default: {default})",
        )
    add(
        "--hop-chance",
        type=common.number,
        default=0.05,
        metavar="P",
        help="the greatest chance of a fringe hop during the run (default 0.05)",
    )
    add("--json", action="store_true", help="print JSON in place of text")
    add("--quiet", action="store_true", help="show no progress")
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the recommendation. Return 1 if no protocol reaches the target."""
    from .. import stability

    clock = stability.load_clock(options.file)
    with common.workers(options.workers) as executor, redirect_stdout(sys.stderr):
        result = stability.recommend(
            clock,
            subjects.clock_protocols(options, clock),
            target=options.target,
            tau=options.tau,
            dark_time=options.dark_time,
            hop_chance=options.hop_chance,
            executor=executor,
            progress_bar=not options.quiet,
        )
    summary = {"clock": clock.name, "target": result.target, "verdict": result.verdict}
    record = summary | {"warnings": options.warnings, "protocols": result.records()}
    print(output.json_text(record) if options.json else result)
    return 0 if result.rows[0].reached else 1
