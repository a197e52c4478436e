"""Find the protocol and the timing that reach your target soonest."""

import argparse
import shlex
from typing import TYPE_CHECKING

from . import common, output, pool, subjects

if TYPE_CHECKING:
    from ..stability import Choice


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    common.add_clock(parser, timing=False)
    add(
        "--target",
        type=common.number,
        required=True,
        metavar="Y",
        help="total fractional uncertainty, such as 1e-18",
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
    add(
        "--single-integrator",
        action="store_true",
        help="for a servo that cannot have a drift gain",
    )
    common.add_new_clock(parser, "a copy of the clock file with the winner's timing and servo")
    common.add_output(parser, "recommendation.png, .csv and .json")
    add("--json", action="store_true", help="print JSON in place of text")
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the recommendation. Return 1 if no protocol reaches the target."""
    from .. import stability
    from ..support import files

    clock = stability.load_clock(options.file)
    chosen = subjects.clock_protocols(options, clock)
    output.check_new_clock(options.new_clock)
    folder = output.folder(options.out)
    with pool.workers(options.workers) as executor:
        result = stability.recommend(
            clock,
            chosen,
            target=options.target,
            tau=options.tau,
            dark_time=options.dark_time,
            hop_chance=options.hop_chance,
            second_integrator=not options.single_integrator,
            executor=executor,
        )
    best = result.rows[0]
    if not options.json:
        print(result, flush=True)
    report = []
    if options.new_clock is not None:
        typed = dict(zip([p.name for p in chosen or ()], options.protocol or (), strict=True))
        report = _write_clock(options, best, typed.get(best.name, best.name))
    records = result.records()
    summary = {"clock": clock.name, "target": result.target, "verdict": result.verdict}
    record = summary | {"warnings": options.warnings, "new_clock": report, "protocols": records}
    as_json = output.json_text(record)
    if options.json:
        print(as_json)
    elif report:
        print("\n".join(["", *report]))
    if folder:
        from .. import plot

        files.write_text(folder / "recommendation.json", as_json + "\n")
        rows = [list(records[0]), *(list(row.values()) for row in records)]
        files.write_text(folder / "recommendation.csv", files.csv_text(rows))
        with output.figure(folder / "recommendation.png") as drawing:
            plot.recommendation(result, ax=drawing.add_subplot())
    return 0 if best.reached else 1


def _write_clock(options: argparse.Namespace, best: "Choice", protocol: str) -> list[str]:
    """Write the winner's clock, and return what to tell the user of it."""
    from ..measured import update_clock

    new = options.new_clock
    if not best.reached:
        return [f"{new} was not written, since no protocol reaches the target."]
    update_clock(options.file, new, choice=best)
    commands = ["budget", new, protocol], ["export", protocol, "timing.csv", "--clock", new]
    return [f"Wrote {new}. Next:", *(f"  hyperclock {shlex.join(words)}" for words in commands)]
