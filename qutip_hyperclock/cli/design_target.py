"""Blend shots into the protocol that reaches your target soonest."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from . import common, output, pool, subjects

if TYPE_CHECKING:
    from ..stability import Choice


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``design target``."""
    add = parser.add_argument
    common.add_clock(parser, timing=False)
    goal = "the total fractional uncertainty to reach"
    add("--target", type=common.number, required=True, metavar="Y", help=goal)
    common.add_protocols(parser)
    as_there = "as for 'hyperclock recommend'"
    add("--tau", type=common.seconds, nargs="+", metavar="S", help=as_there)
    add("--dark-time", type=common.seconds, nargs="+", metavar="S", help=as_there)
    add("--hop-chance", type=common.number, default=0.05, metavar="P", help=f"{as_there} (0.05)")
    add("--single-integrator", action="store_true", help=as_there)
    add("--max-shots", type=common.whole, default=8, metavar="N", help="most shots in a cycle (8)")
    add("--no-excited-start", action="store_true", help="start every shot from g")
    add(
        "--shots",
        action="append",
        default=[],
        metavar="PROTOCOL",
        help="add this protocol's shots to the dictionary (repeat the option)",
    )
    add("--seed", type=common.whole, default=0, metavar="N", help="random seed (0)")
    common.add_new_clock(parser, "a copy of the clock file with the design's timing and servo")
    common.add_output(parser, "protocol.json and timing.csv")
    common.add_quiet(parser)
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the design, and write its files. Return 1 if nothing reaches the target."""
    from ..design import for_target
    from ..stability import load_clock

    clock = load_clock(options.file)
    rivals = subjects.clock_protocols(options, clock)
    shots = [subjects.clock_protocol(text, clock) for text in options.shots]
    output.check_new_clock(options.new_clock)
    folder = output.folder(options.out)
    with pool.workers(options.workers) as executor:
        result = for_target(
            clock,
            target=options.target,
            max_shots=options.max_shots,
            excited_start=not options.no_excited_start,
            shots=shots,
            protocols=rivals,
            tau=options.tau,
            dark_time=options.dark_time,
            hop_chance=options.hop_chance,
            second_integrator=not options.single_integrator,
            seed=options.seed,
            executor=executor,
        )
    print(result, flush=True)
    if result.choice.reached:
        _write(options, result.choice, folder)
    elif folder or options.new_clock:
        print("Nothing was written, since no protocol reaches the target.")
    return 0 if result.choice.reached else 1


def _write(options: argparse.Namespace, choice: "Choice", folder: Path | None) -> None:
    """Write the files that were asked for, and say how to go on with them."""
    from ..measured import update_clock
    from ..protocols.files import save_protocol, save_timing_table

    if folder:
        save_protocol(choice.protocol, folder / "protocol.json")
        save_timing_table(choice.protocol, folder / "timing.csv")
        print(f"Wrote protocol.json and timing.csv in {folder}")
    if options.new_clock is not None:
        update_clock(options.file, options.new_clock, choice=choice)
        print(f"Wrote {options.new_clock}")
        if folder:
            words = ["budget", options.new_clock, str(folder / "protocol.json")]
            print(f"Next: hyperclock {shlex.join(words)}")
