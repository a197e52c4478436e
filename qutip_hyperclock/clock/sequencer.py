"""The synthesizer that switches and steps a clock's probe, and the steps that it can make."""

import math
from typing import NamedTuple

from ..model.quantities import (
    OptionalSingle,
    Quantity,
    Single,
    declared,
    duration,
    field_for,
    frequency,
    number,
    settle_singles,
)
from ..support import checks, text
from ..support.errors import InputError

TIME_STEP = duration("Time step", "The sequencer's resolution in time.")

# A float holds every word of up to this many bits.
_MOST_BITS = 52
# The order of a divider by a thousand, and of a comb's tooth that is doubled many times over.
_LEAST_ORDER, _MOST_ORDER = 1e-3, 1e9
# The highest output over the sample rate: Nyquist's limit, and that of both chips' data sheets.
_NYQUIST, _CHIP_BAND = 0.5, 0.4


class Device(NamedTuple):
    """A direct digital synthesizer, and the grid of times on which it is written."""

    time_step: float
    sample_rate_hz: float
    frequency_bits: int
    phase_bits: int

    @property
    def word_hz(self) -> float:
        """The radio frequency of one unit of the frequency word."""
        return math.ldexp(self.sample_rate_hz, -self.frequency_bits)


# As on ARTIQ's Urukul cards, whose writes are aligned to the 125 MHz clock of the sequencer.
CHIPS = {"ad9910": Device(8e-9, 1e9, 32, 16), "ad9912": Device(8e-9, 1e9, 48, 14)}


def _bits(word: str) -> Quantity:
    meaning = f"The size of the {word} word. Give {_MOST_BITS} for any that is longer."
    return Quantity(f"Bits of {word}", "", meaning, low=1, high=_MOST_BITS, whole=True)


@declared(eq=True, kw_only=True)
class Sequencer:
    """The synthesizer that drives the probe's modulator, and the steps that it can make.

    Name a ``device``, or give the four numbers that describe one. Beside a device, they may make
    it coarser or slower than it is.

    Parameters
    ----------
    device
        ``"ad9910"`` or ``"ad9912"``, at 1 GHz and on a grid of 8 ns.

    Examples
    --------
    >>> sequencer = hc.stability.Sequencer(device="ad9910", rf_hz="110 MHz", order=-2)
    >>> print(f"{sequencer.carrier_hz:.4f} Hz, in optical steps of {sequencer.resolution_hz:.4f}")
    110000000.1024 Hz, in optical steps of 0.4657
    """

    device: str | None = None
    rf_hz: Single = field_for(
        frequency("Radio frequency", "The synthesizer's frequency in the dark.", low=0)
    )
    order: Single = number(
        "Order",
        "",
        "The optical hertz for each hertz of the synthesizer, with its sign: -2 for two passes in "
        "the diffraction order -1, and -4 if the light is then doubled.",
        low=-_MOST_ORDER,
        high=_MOST_ORDER,
    )
    time_step: OptionalSingle = field_for(TIME_STEP, default=None)
    sample_rate_hz: OptionalSingle = field_for(
        frequency("Sample rate", "The clock of the phase accumulator.", low=1), default=None
    )
    frequency_bits: OptionalSingle = field_for(_bits("frequency"), default=None)
    phase_bits: OptionalSingle = field_for(_bits("phase"), default=None)

    def __post_init__(self) -> None:
        settle_singles(self)
        if abs(self.order) < _LEAST_ORDER:
            raise InputError(
                f"order={self.order:g} must be at least {_LEAST_ORDER:g} in size. It is the "
                "optical hertz for each hertz of the synthesizer, such as 1 or -2."
            )
        if self.device is not None:
            checks.settle(self, device=checks.word("device", self.device, CHIPS))
            self._refuse_finer_than(self.device)
        elif missing := [name for name in Device._fields if getattr(self, name) is None]:
            raise InputError(
                f"With no device, the sequencer needs {', '.join(missing)}. Or name a device: "
                f"{', '.join(CHIPS)}."
            )
        if not 0 < self._carrier_word <= self._highest_word:
            raise InputError(f"rf_hz={self.rf_hz:g} must be {self._range()}.")

    def _refuse_finer_than(self, name: str) -> None:
        for key, own, given in zip(Device._fields, CHIPS[name], self._device, strict=True):
            is_finer = given < own if key == "time_step" else given > own
            if is_finer:
                raise InputError(
                    f"{key}={given:g} is beyond device={name!r}, which has {own:g}. For other "
                    "hardware, leave the device out and give all of its numbers."
                )

    @property
    def carrier_hz(self) -> float:
        """The radio frequency that is played in the dark: the whole word nearest ``rf_hz``."""
        return self._carrier_word * self._device.word_hz

    @property
    def resolution_hz(self) -> float:
        """The least step of the optical frequency."""
        return abs(self._hz_per_word)

    @property
    def _device(self) -> Device:
        """The numbers in use. Those left out stay None, so that ``replace`` can change the chip."""
        given = {name: x for name in Device._fields if (x := getattr(self, name)) is not None}
        return CHIPS[self.device]._replace(**given) if self.device else Device(**given)

    @property
    def _hz_per_word(self) -> float:
        """The optical hertz for a unit of the frequency word, with their sign."""
        return self.order * self._device.word_hz

    @property
    def _radians_per_word(self) -> float:
        """The optical radians for a unit of the phase word, with their sign."""
        return math.ldexp(self.order * math.tau, -self._device.phase_bits)

    @property
    def _carrier_word(self) -> int:
        return round(self.rf_hz / self._device.word_hz)

    @property
    def _highest_word(self) -> int:
        band = _CHIP_BAND if self.device else _NYQUIST
        return math.ceil(math.ldexp(band, self._device.frequency_bits)) - 1

    def _range(self) -> str:
        highest = text.si((self._highest_word + 1) * self._device.word_hz, "Hz")
        return f"above 0 and below {highest}, which is the range of {self._name()}"

    def _name(self) -> str:
        return f"the {self.device.upper()}" if self.device else "the sequencer"
