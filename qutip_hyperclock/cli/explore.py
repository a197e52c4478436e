"""Open a window with sliders that move the Bloch vector, the fringe and the lock point."""

import argparse

from ..support.errors import InputError
from . import common, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("protocol", help=common.PROTOCOL_HELP)
    common.add_timing(parser)
    common.add_conditions(parser, "the timing and the starting values")


def run(options: argparse.Namespace) -> int:
    """Show the window until it is closed."""
    import matplotlib.pyplot as plt

    from ..plot import explore

    clock = subjects.optional_clock(options)
    protocol, clock = subjects.at_timing(options.protocol, clock, options.tau, options.dark_time)
    view = explore(protocol, clock=clock)
    if view.figure.canvas.required_interactive_framework is None and plt.get_backend() != "webagg":
        plt.close(view.figure)
        raise InputError(
            "Matplotlib cannot open a window here. It needs a screen, and Tk or a Qt package such "
            "as PySide6. To save figures instead, run 'hyperclock report' with --out."
        )
    plt.show()
    return 0
