"""How often a servo hops to another fringe.

A loop with the gain g holds its phase error φ in the potential -cos φ, whose barriers are 2 high.
If white noise kicks it, so that φ has the variance v, Kramers' rate of escape is

    (g/π)·exp(-2/v)    in a cycle.

The likeliest escape takes about 1/g cycles, and sin φ follows sech(g·n) on the way. Other noise
helps only as far as it has that shape, so v is replaced by the slow variance

    v_slow = ∫S_φ(u) · (π²/4)·(1 + r²)·sech²(πr/2) du,    r = 2·sin(πu)/g,

which is v again for white kicks. The rest of the variance is fast. It flattens the fringe by
exp(-v_fast/2), which lowers g. A drift tilts the potential, and lowers one barrier.

Three corrections are fitted to simulated loops φ ← φ - g·sin φ, with gains from 0.04 to 1, one
integrator or two, and white, flicker, random-walk or counting noise. The exponent then has an rms
error of 10%, for rates from 1e-7 to 1e-5 a cycle. That is a factor of about 3 in the rate.
"""

import numpy as np

from ..support.types import Array
from . import allan

# The fitted factors on v are 1 + a·v_fast, 1 + b·√g₂/g₁ and 1/(1 + c·g₁). Fast noise also kicks the
# loop, a second integrator gives it inertia, and a high gain leaves an escape only a few steps.
_FAST_KICKS = 0.41
_INERTIA = 0.62
_FEW_STEPS = 0.16
# These keep a loop with no gain or no noise from dividing by 0, and cosh from overflowing.
_LEAST_GAIN = 1e-12
_LEAST_VARIANCE = 1e-12
_FARTHEST = 100


def log_rates(u: Array, spectra: Array, variances: Array, gains: Array, lags: Array) -> Array:
    """Return the logarithm of the expected hops in a cycle, over all loops: (servo,).

    Parameters
    ----------
    u, spectra
        The spectrum of each loop's φ on the grid u: (servo, loop, frequency).
    variances
        Those of φ that have flattened each loop's fringe in that solution: (servo, loop).
    gains
        Those of the two integrators: (servo, integrator, loop).
    lags
        The steady φ that drifts leave, in radians: (servo, loop).
    """
    first, second = np.maximum(gains[:, 0], _LEAST_GAIN), gains[:, 1]
    kept = np.exp(-variances / 2)
    r = np.minimum(2 * np.sin(np.pi * u) / (first * kept)[..., None], _FARTHEST)
    shape = np.pi**2 / 4 * (1 + r**2) / np.cosh(np.pi * r / 2) ** 2
    slow = (spectra * shape) @ allan.integration_weights(u)
    fast = np.maximum(variances - slow, 0)
    # The solution has counted the slow part as flattening too, which the potential already does.
    flattened = np.exp(-fast / 2)
    variance = slow * kept / flattened
    variance *= (1 + _FAST_KICKS * fast) * (1 + _INERTIA * np.sqrt(second) / first)
    variance /= 1 + _FEW_STEPS * first

    tilt = np.minimum(lags * kept / flattened, 1)
    barrier = 2 * (np.sqrt(1 - tilt**2) - tilt * np.arccos(tilt))
    each = np.log(first * flattened / np.pi) - barrier / np.maximum(variance, _LEAST_VARIANCE)
    return np.asarray(np.logaddexp.reduce(each, axis=1))
