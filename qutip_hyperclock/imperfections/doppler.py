"""The Doppler shift and the recoil of free atoms."""

from dataclasses import replace

import numpy as np

from ..model.momentum import Momentum
from ..model.quantities import Scanned, declared, field_for, frequency
from ..model.schedule import Imperfection, Schedule
from ..support.types import Values


@declared()
class Doppler(Imperfection):
    """Free atoms whose motion along the beams is quantised, with a Gaussian spread of velocities.

    A pulse couples the state g with n recoils to e with n + ``direction``. The state of n recoils
    has the energy n·d + n²·``recoil_hz``, where d is the atom's own Doppler shift. Populations are
    summed over n and averaged over d. In a single beam, that is a ``DetuningSpread`` about a line
    that the recoil has moved.

    Examples
    --------
    >>> protocol = hc.protocols.ramsey_borde(tau=2e-6, dark_time=1e-4, gap=1e-5)
    >>> cloud = hc.imperfections.Doppler(20e3, recoil_hz=4780)
    >>> print(f"{hc.clock_shift(protocol, light_shift_hz=1e4, imperfections=cloud):.2f} Hz")
    247.29 Hz
    """

    sigma_hz: Scanned = field_for(
        frequency(
            "Doppler width",
            "The standard deviation of d, which is that of the velocity over the wavelength.",
            low=0,
        )
    )
    recoil_hz: Scanned = field_for(
        frequency("Recoil shift", "The recoil shift, h/(2·mass·wavelength²).", low=0), default=0.0
    )

    _variable = "atom"
    _moves = True

    def _recoils(self) -> bool:
        return bool(np.any(self.recoil_hz))

    def _apply(self, schedule: Schedule, deviate: Values) -> Schedule:
        before = schedule.momentum or Momentum(0.0, 0.0)
        momentum = Momentum(
            before.doppler_hz + self.sigma_hz * deviate, before.recoil_hz + self.recoil_hz
        )
        return replace(schedule, momentum=momentum)
