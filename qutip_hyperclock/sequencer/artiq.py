"""A protocol as an ARTIQ experiment, for one channel of an Urukul card.

The program's own code is in ``artiq_experiment.txt``, and this fills in its table and its numbers.
"""

import math
import textwrap
from importlib import resources
from string import Template
from typing import NamedTuple

from ..clock.sequencer import CHIPS
from ..support import text
from ..support.errors import InputError
from .program import Program, Setting

_WIDTH = 100
_MACHINE_UNIT = 1e-9
# The driver aligns each write to this many machine units.
_GRID_MU = 8
# IO_UPDATE is high for 8 or 10 units, after which the next write may begin on the grid.
_UPDATE_MU = 16
# A time step that is a whole number of grids misses it by no more than this fraction.
_ON_GRID = 1e-12
# A step of phase needs no limit at a whole order. This one only keeps its word from overflowing.
_ANY_PHASE_WORDS = 2**40


class _Driver(NamedTuple):
    """The bits of each SPI transfer in a write, and the program's lines that belong to one chip."""

    transfers: tuple[int, ...]
    write: str
    imports: str = ""
    amplitude: str = ""

    @property
    def write_mu(self) -> int:
        """The latency. A transfer of n bits takes 2(n + 1) + 1 grids, and one to configure it."""
        return sum(_GRID_MU * (2 * (bits + 1) + 2) for bits in self.transfers)


_DRIVERS = {
    "ad9910": _Driver(
        transfers=(8, 32, 32),
        write="self.dds.set_mu(int32(ftw), pow_, self.amplitude, phase_mode=PHASE_MODE_CONTINUOUS)",
        imports="from artiq.coredevice.ad9910 import PHASE_MODE_CONTINUOUS\n",
        amplitude="    amplitude = 0x3FFF  # yours: it sets the Rabi frequency\n",
    ),
    "ad9912": _Driver(
        transfers=(16, 32, 32),
        write="self.dds.set_mu(ftw, pow_)  # this chip has no phase modes",
    ),
}
_LEVELS = {"g": 0, "e": 1}


def artiq_text(program: Program) -> str:
    """Return an experiment whose kernel plays any shot, at any detuning and steered steps."""
    protocol, sequencer = program.protocol, program.sequencer
    if sequencer.device is None:
        raise InputError(
            "An ARTIQ program calls the driver of one chip, so the sequencer needs a device: "
            f"{', '.join(_DRIVERS)}. For other hardware, write a .csv table or a .qasm program."
        )
    program.check_one_channel("ARTIQ")
    driver, chip, device = _DRIVERS[sequencer.device], CHIPS[sequencer.device], sequencer._device
    step_mu = _GRID_MU * round(device.time_step / _MACHINE_UNIT / _GRID_MU)
    if not math.isclose(step_mu * _MACHINE_UNIT, device.time_step, rel_tol=_ON_GRID):
        raise InputError(
            f"time_step={device.time_step:g} s must be a multiple of {_GRID_MU} ns, to which ARTIQ "
            "aligns its writes."
        )
    table = []
    for number, shot in enumerate(protocol.shots, 1):
        settings = program.changes(shot.sequence)
        _refuse_crowded(settings, step_mu, driver, number)
        table += [f"    [  # shot {number}", *_rows(settings, step_mu), "    ],"]
    template = resources.files(__package__).joinpath("artiq_experiment.txt").read_text("utf-8")
    return Template(template).substitute(
        chip=sequencer.device.upper(),
        remarks="\n\n".join(textwrap.fill(words, _WIDTH) for words in program.remarks()),
        protocol=ascii(protocol.name),
        clock=ascii(program.clock.name),
        initial=[_LEVELS.get(str(shot.initial), shot.initial) for shot in protocol.shots],
        loop=[shot.loop for shot in protocol.shots],
        weight=[float(shot.weight) for shot in protocol.shots],
        table="\n".join(table),
        sample_rate_hz=device.sample_rate_hz,
        carrier=sequencer._carrier_word,
        highest=sequencer._highest_word,
        hz_per_word=sequencer._hz_per_word,
        radians_per_word=sequencer._radians_per_word,
        most_phase_words=int(min(program.phase_room, _ANY_PHASE_WORDS)),
        chip_bits=chip.frequency_bits,
        # A word with fewer bits than the chip's fills its upper ones.
        frequency_unit=f"int64({2 ** (chip.frequency_bits - device.frequency_bits)})",
        phase_unit=2 ** (chip.phase_bits - device.phase_bits),
        phase_mask=hex(2**chip.phase_bits - 1),
        write_mu=driver.write_mu,
        update_mu=_UPDATE_MU,
        write=driver.write,
        imports=driver.imports,
        amplitude=driver.amplitude,
    )


def _rows(settings: list[Setting], step_mu: int) -> list[str]:
    """Return a line for each edge of a shot, and one for its end."""
    rows = [
        [s.start * step_mu, int(s.light), s.frequency, s.phase, int(s.after_dark)] for s in settings
    ]
    rows.append([(settings[-1].start + settings[-1].length) * step_mu, 0, 0, 0, 0])
    return [f"        {row}," for row in rows]


def _refuse_crowded(settings: list[Setting], step_mu: int, driver: _Driver, shot: int) -> None:
    """Refuse edges with no time for a write between them. The first is written before the shot."""
    least_mu = driver.write_mu + _UPDATE_MU
    for setting in settings[1:-1]:
        if setting.length * step_mu < least_mu:
            length, least = (
                text.si(mu * _MACHINE_UNIT, "s") for mu in (setting.length * step_mu, least_mu)
            )
            raise InputError(
                f"Shot {shot} has a segment of {length}, but ARTIQ needs {least} to write the "
                "next one's frequency and phase. Lengthen it, or write a .csv table and switch "
                "between stored profiles."
            )
