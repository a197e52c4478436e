"""Simulate a protocol's servo on your clock, with laser noise and detection noise."""

import argparse

from . import common, output, pool, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    common.add_clock(parser)
    add("protocol", help=common.PROTOCOL_HELP)
    add(
        "--cycles",
        type=common.whole,
        default=10_000,
        metavar="N",
        help="servo cycles (default 10000)",
    )
    add(
        "--clocks",
        type=common.whole,
        default=32,
        metavar="N",
        help="independent clocks (default 32)",
    )
    for name, role in (
        ("gain", "the servo"),
        ("drift-gain", "a second integrator"),
        ("step-gain", "a step"),
    ):
        add(f"--{name}", type=common.number, metavar="G", help=f"of {role} (default: the file's)")
    add("--wiring", metavar="W", help="mixed or separate, for auto-balancing (default: the file's)")
    add("--paired", action="store_true", help="mirror the noise in pairs, for a sharp mean offset")
    add("--seed", type=common.whole, default=0, metavar="N", help="random seed (default 0)")
    common.add_output(parser, "allan.png (which needs the 'allan' extra)")
    common.add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Print the simulated run beside what is predicted for it."""
    from .. import stability
    from ..clock.timing import warn_of_other_timing
    from ..support import extras

    clock = subjects.timed_clock(options)
    protocol = subjects.clock_protocol(options.protocol, clock)
    warn_of_other_timing(clock, protocol)
    if options.out is not None:  # before the long run, and not after it
        extras.require("allantools", "Allan deviations")
    folder = output.folder(options.out)
    settings = {
        name: getattr(options, name)
        for name in (
            "cycles",
            "clocks",
            "gain",
            "drift_gain",
            "step_gain",
            "wiring",
            "paired",
            "seed",
        )
    }
    with pool.workers(options.workers) as executor:
        result = stability.simulate(protocol, clock, executor=executor, **settings)
    print(result)
    print(result.closed_loop._summary())
    print(f"Predicted instability: {result.predicted}")
    if folder:
        from .. import plot
        from ..plot.wording import written_name

        with output.figure(folder / "allan.png") as drawing:
            plot.allan(result, label=written_name(protocol.name), ax=drawing.add_subplot())
    return 0
