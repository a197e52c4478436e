"""Draw the source paper's Figs. 2 to 6, and recompute the five shifts that it quotes."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import common, output, subjects
from .output import figure

if TYPE_CHECKING:
    from ..model.protocol import Protocol

# Protocol, area scale, and the shift in Hz that the paper prints for "about 200 mHz".
_QUOTED = (
    ("hr3", 1, 1.3e-3),
    ("hr3", 4 / 3, -0.043e-3),
    ("hr3", 8 / 3, -2.5e-6),
    ("hr5", 1, 0.11e-3),
    ("hr5", 3, 1.5e-6),
)
# The light shift that the paper names, and the one at which its shifts come out.
_LIGHT_SHIFTS_HZ = (0.2, 0.22)
# This is far below the last digit of the smallest shift that it quotes.
_AGREEMENT_HZ = 1e-10


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    common.add_output(parser, "fig2.png to fig6.png")


def run(options: argparse.Namespace) -> int:
    """Print the shifts and draw the figures. Return 1 if ERG and mesolve differ."""
    from ..analysis.lock_points import clock_shift
    from ..analysis.maps import shift_of_kind
    from ..support.text import si, table

    folder = output.folder(options.out)
    rows = [["protocol", "α", "paper", "light shift", "ERG", "mesolve", "true lock point"]]
    agree = True
    for name, scale, quoted in _QUOTED:
        for light_shift in _LIGHT_SHIFTS_HZ:
            protocol = _protocol(name)
            conditions: Any = {"light_shift_hz": light_shift, "area_scale": scale}
            fast = float(shift_of_kind(protocol, "estimate", conditions | {"method": "erg"}))
            solved = float(shift_of_kind(protocol, "estimate", conditions | {"method": "mesolve"}))
            agree &= abs(fast - solved) < _AGREEMENT_HZ
            shifts = fast, solved, float(clock_shift(protocol, **conditions))
            start = [name, f"{scale:.4g}", si(quoted, "Hz", 2), si(light_shift, "Hz")]
            rows.append(start + [si(shift, "Hz", 4) for shift in shifts])
    timing = f"tau = {common.PAPER_TAU} s and T = {common.PAPER_DARK_TIME} s"
    print(f"The estimate -Φ/(2πT), at {timing}\n\n{table(rows)}\n")
    print("The paper quotes its shifts for about 200 mHz; they belong to about 220 mHz.")
    verdict = "agree" if agree else "DO NOT AGREE"
    print(f"ERG and mesolve {verdict} to {_AGREEMENT_HZ:g} Hz.", flush=True)
    if folder:
        _draw(folder)
        print(f"Figures are in {folder}")
    return 0 if agree else 1


def _protocol(name: str) -> "Protocol":
    return subjects.read_protocol(name, **subjects.timing())


def _draw(folder: Path) -> None:
    """Write Figs. 2 to 6: the sequences, their error signals, and their estimated shifts."""
    import numpy as np

    from .. import plot
    from ..analysis.maps import shift_map
    from ..analysis.series import special_areas
    from ..plot.wording import protocol_name, segment_label

    with figure(folder / "fig2.png", 9, 9) as drawing:
        family = ("ramsey", "hr3", "hr3_mirror", "hr5", "hr5_mirror")
        for name, ax in zip(family, drawing.subplots(5, sharex=True), strict=True):
            protocol = _protocol(name)
            plot.timeline(protocol, shots=False, ax=ax)
            quarters = (f"{2 * pulse.area / np.pi:g}" for pulse in protocol.sequence.pulses)
            ax.set_ylabel("Light")
            ax.set_title(f"{protocol_name(name)} [{':'.join(quarters)}]")
            ax.label_outer()
    for file, names in (("fig3", ("hr3", "hr5")), ("fig6", ("four_pulse_a", "four_pulse_b"))):
        with figure(folder / f"{file}.png", 9, 7.5) as drawing:
            for name, ax in zip(names, drawing.subplots(2), strict=True):
                plot.error_signal(_protocol(name), detuning_hz=np.linspace(-8, 8, 4001), ax=ax)
                segments = ",  ".join(map(segment_label, _protocol(name).sequence))
                ax.set_title(f"{protocol_name(name)}: {segments}")
    with figure(folder / "fig4.png", 13, 6) as drawing:
        # An even number of samples steps around the points that have no fringe.
        grid: Any = {
            "light_shift_hz": np.linspace(-1.5, 1.5, 800),
            "area_scale": np.linspace(0.1, 3.9, 800),
        }
        for name, ax in zip(("hr3", "hr5"), drawing.subplots(1, 2), strict=True):
            protocol = _protocol(name)
            marks = [found.area_scale for found in special_areas(protocol)]
            result = shift_map(protocol, kind="estimate", **grid)
            plot.shift_map(result, limit_hz=2e-3, marks=marks, paper=True, ax=ax)
            ax.plot([1.45, 1.45], [1, 3], "k<")
            ax.set_title(f"{protocol_name(name)}: arrows mark a higher order, ◀ full amplitude")
    with figure(folder / "fig5.png", 13, 4.2) as drawing:
        wide, zoom, log = drawing.subplots(1, 3)
        protocols = [_protocol(name) for name in ("ramsey", "hr3", "hr5")]
        plot.shift(protocols, kind="estimate", light_shift_hz=np.linspace(-1, 1, 801), ax=wide)
        plot.shift(protocols, kind="estimate", light_shift_hz=np.linspace(-0.5, 0.5, 801), ax=zoom)
        zoom.set_ylim(-2e-3, 2e-3)
        plot.shift(protocols, kind="estimate", log=True, ax=log)
        for ax, title in ((wide, "(a)"), (zoom, "(b) zoom"), (log, "slopes of 1, 3 and 5")):
            ax.set_title(title)
