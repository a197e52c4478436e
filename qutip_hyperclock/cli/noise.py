"""Read a laser's noise from a spectrum, an Allan table or a counter's log."""

import argparse

from ..support.errors import InputError
from . import common, measuring, output, subjects


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("file", help="text, xlsx, HDF5, npz, npy, MATLAB or JSON, as it was saved")
    measuring.add_noise_table(parser)
    add(
        "--protocol",
        help=f"with --clock, give its Dick effect and draw its weights: {common.PROTOCOL_HELP}",
    )
    measuring.add_clock_files(parser, "the laser's frequency")
    common.add_clock_timing(parser)
    common.add_output(parser, "noise.json and noise.png")


def run(options: argparse.Namespace) -> int:
    """Print the noise, and the instability that it gives a protocol if one is named."""
    from dataclasses import replace

    from ..clock.clock_file import BESIDE_A_FILE, NOISE_SETTINGS
    from ..clock.noise_files.measured_noise import read_noise
    from ..stability import instability
    from ..support import files

    clock = measuring.old_clock(options)
    if options.protocol and not clock:
        raise InputError("--protocol needs --clock, for the timing.")
    if options.tau is not None or options.dark_time is not None:
        if not (clock and options.protocol):
            raise InputError("--tau and --dark-time are the timing of a --protocol, so give one.")
        clock = clock.retimed(options.tau, options.dark_time)
    folder = output.folder(options.out)
    settings = {name: getattr(options, name) for name in NOISE_SETTINGS}
    noise = read_noise(options.file, settings, clock.frequency_hz if clock else None)
    printed = str(noise)
    protocol = None
    if clock and options.protocol:
        protocol = subjects.clock_protocol(options.protocol, clock)
        # The laser is the one that --new-clock writes, which keeps what the data do not state.
        kept = {key: getattr(clock.laser, key) for key in BESIDE_A_FILE}
        kept["drift_hz_per_s"] = noise.drift_hz_per_s or clock.laser.drift_hz_per_s
        measured = replace(clock, laser=replace(noise, **kept))
        printed += f"\n{protocol.name}: {instability(protocol, measured)}"
    record = measuring.finish(options, printed, "noise", noise)
    if folder:
        from .. import plot

        files.write_text(folder / "noise.json", record)
        height = 4.4 if noise.deviations is None else 6.6
        with output.figure(folder / "noise.png", 6.8, height) as drawing:
            plot.laser_noise(noise, protocol, clock if protocol else None, ax=drawing.add_subplot())
    return 0
