"""How far a servo lags behind a drift of the laser or of the light shift.

The notation is that of ``loop_equations``. The drifts change the shots' P_g at the rates r, so
the lock point moves with the velocity v that solves W·κ·(B·v + r) = 0. To keep pace, a single
integrator needs the standing error e = -v·cycle/g₁, and a second one removes it. A shot also looks
earlier, by t, than the middle of the cycle. So x lags behind the lock point of the cycle's middle
by the solution of

    W·κ·(B·lag - r·t) = e.
"""

import numpy as np

from ..support.types import Array


def lags(
    to_errors: Array, by_loop: Array, rates: Array, earlier: Array, gains: Array, cycle: float
) -> Array:
    """Return the lag (servo, loop, drift). A loop with no gain is taken to have a gain of 1.

    Parameters
    ----------
    to_errors, by_loop
        W·κ (servo, loop, shot) and B (shot, loop).
    rates, earlier
        r in 1/s (shot, drift), and t in seconds (shot,).
    gains, cycle
        The gains (servo, integrator, loop), and the seconds of a cycle.
    """
    inverse = np.linalg.inv(to_errors @ by_loop)
    first, second = gains[:, 0, :, None], gains[:, 1, :, None]
    velocity = -inverse @ to_errors @ rates
    standing = np.where(second == 0, -velocity * cycle / np.where(first > 0, first, 1), 0)
    return np.asarray(inverse @ (standing + to_errors @ (rates * earlier[:, None])))
