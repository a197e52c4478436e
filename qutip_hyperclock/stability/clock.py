"""The description of one clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..model.conditions import Conditions, Keywords, check_imperfections, check_rabi_exponent
from ..model.decoherence import Decoherence
from ..model.protocol import Protocol, loops_of, single, timing_of
from ..model.schedule import Imperfection
from ..support import checks, doubts, limits, text
from .noise import LaserNoise


@dataclass(frozen=True, kw_only=True)
class Clock:
    """One clock, with its imperfections and its uncertainties. Times are in seconds.

    Parameters
    ----------
    frequency_hz
        The transition frequency.
    tau, dark_time
        The duration of a 90° pulse and the dark time, for the protocols that are compared.
    dead_time
        Preparation and detection, after every shot.
    atoms
        The number of uncorrelated atoms in each shot.
    light_shift_hz, light_shift_uncertainty_hz
        The expected residual light shift, and how far it may be off either way.
    full_light_shift_hz, rabi_exponent
        The light shift before compensation, and p in Ω ∝ intensity**p.
    area_scale, area_scale_uncertainty
        The expected α, and how far it may be off either way.
    decoherence, imperfections
        As for ``clock_shift``.
    laser
        The free-running laser's noise.
    protocols
        Protocols of your own, to compare with the catalogue.
    name
        A label for tables and figures.
    """

    frequency_hz: float
    tau: float
    dark_time: float
    dead_time: float = 0.0
    atoms: int = 1
    light_shift_hz: float = 0.0
    light_shift_uncertainty_hz: float = 0.0
    full_light_shift_hz: float = 0.0
    rabi_exponent: float = 0.5
    area_scale: float = 1.0
    area_scale_uncertainty: float = 0.0
    decoherence: Decoherence | None = None
    imperfections: Sequence[Imperfection] = ()
    laser: LaserNoise = LaserNoise()  # noqa: RUF009 (frozen, so safe to share)
    protocols: Sequence[Protocol] = ()
    name: str = ""

    def __post_init__(self) -> None:
        top = limits.FREQUENCY_HZ
        scale = checks.real("area_scale", self.area_scale, 0, limits.AREA_SCALE / 2)
        checks.settle(
            self,
            frequency_hz=checks.real("frequency_hz", self.frequency_hz, 1e-9, top),
            tau=checks.seconds("tau", self.tau),
            dark_time=checks.seconds("dark_time", self.dark_time),
            dead_time=checks.seconds("dead_time", self.dead_time, zero=True),
            atoms=checks.integer("atoms", self.atoms, 1, 10**15),
            light_shift_hz=checks.hertz("light_shift_hz", self.light_shift_hz),
            light_shift_uncertainty_hz=checks.real(
                "light_shift_uncertainty_hz", self.light_shift_uncertainty_hz, 0, top
            ),
            full_light_shift_hz=checks.hertz("full_light_shift_hz", self.full_light_shift_hz),
            rabi_exponent=check_rabi_exponent(self.rabi_exponent),
            area_scale=scale,
            area_scale_uncertainty=checks.real(
                "area_scale_uncertainty", self.area_scale_uncertainty, 0, scale
            ),
            imperfections=check_imperfections(self.imperfections),
            laser=checks.instance("laser", self.laser, LaserNoise),
            protocols=checks.items("protocols", self.protocols, (Protocol,), limits.SHOTS),
            name=checks.label("name", self.name),
        )
        Conditions.read(self.conditions).single_point()
        for protocol in self.protocols:
            loops_of(single(protocol))

    @property
    def conditions(self) -> Keywords:
        """The expected conditions, as keywords: ``clock_shift(protocol, **clock.conditions)``."""
        return {
            "light_shift_hz": self.light_shift_hz,
            "full_light_shift_hz": self.full_light_shift_hz,
            "rabi_exponent": self.rabi_exponent,
            "area_scale": self.area_scale,
            "decoherence": self.decoherence,
            "imperfections": self.imperfections,
        }


def own_protocol(clock: Clock, name: str) -> Protocol | None:
    """Return the clock's own protocol of that name, which goes before the catalogue's."""
    alike = [p for p in clock.protocols if p.name.lower() == name.strip().lower()]
    return min(alike, key=lambda protocol: protocol.name != name, default=None)


def coherence_time(clock: Clock) -> float:
    """Return the clock's t2, which is infinite without decoherence."""
    return float(clock.decoherence.t2) if clock.decoherence else math.inf


def _other_timing(clock: Clock, protocol: Protocol) -> str:
    """Return the part of a protocol's timing that is not the clock's, or "" if there is none."""
    names, own = ("tau", "T"), timing_of(protocol)
    return ", ".join(
        f"{name} = {text.si(time, 's')}"
        for name, time, usual in zip(names, own, (clock.tau, clock.dark_time), strict=True)
        if time and not math.isclose(time, usual, rel_tol=1e-6)
    )


def timed_name(clock: Clock, protocol: Protocol) -> str:
    """Return a protocol's name, with its timing where that is not the clock's."""
    timing = _other_timing(clock, protocol)
    return f"{protocol.name} ({timing})" if timing else protocol.name


def warn_of_other_timing(clock: Clock, protocol: Protocol) -> None:
    """Warn if a protocol brings a timing of its own, as a saved one does."""
    if timing := _other_timing(clock, protocol):
        doubts.warn(
            f"The protocol {checks.shown(protocol.name)} runs at its own timing, {timing}, and not "
            f"at the clock's, tau = {text.si(clock.tau, 's')} and "
            f"T = {text.si(clock.dark_time, 's')}. To compare like with like, give its notation."
        )
