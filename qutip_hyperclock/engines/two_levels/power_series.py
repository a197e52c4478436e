"""A pulse's rotation as a power series in x = Δ/Ω, for the ERG engine to compose."""

import numpy as np

from ...model.sequence import Pulse
from ...support.types import Array


class Series:
    """A truncated power series in a real variable, with the operators that ``compose`` uses.

    Its ``terms`` have the axes (power, area scale).
    """

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    def conj(self) -> "Series":
        """Return the complex conjugate."""
        return Series(self.terms.conj())

    def __add__(self, other: "Series") -> "Series":
        return Series(self.terms + other.terms)

    def __sub__(self, other: "Series") -> "Series":
        return Series(self.terms - other.terms)

    def __mul__(self, other: "Series") -> "Series":
        product = np.zeros_like(self.terms)
        for power, term in enumerate(self.terms):
            product[power:] += term * other.terms[: len(product) - power]
        return Series(product)


def pulse_series(pulse: Pulse, order: int, scales: Array) -> tuple[Series, Series]:
    """Return a pulse's Cayley-Klein pair, as series in x.

    At δ = 0, with θ half the area and r = √(1 + x²), Eq. 3 gives

        a = cos(θr) - ix·sin(θr)/r,        b = i·exp(-iφ)·sin(θr)/r.

    cos(θr) and sin(θr)/r are θ times the sums over n of (-θx²/2)ⁿ/n! · j(θ), where j is the
    spherical Bessel function of order n - 1 and of order n. For n = 0, θ·j₋₁(θ) is cos θ.
    """
    from scipy.special import factorial, spherical_jn

    theta = pulse.area / 2 * scales
    n = np.arange(order // 2 + 1)[:, None]
    bessel = theta * spherical_jn(n, theta)
    weights = (-theta / 2) ** n / factorial(n)
    sine = weights * bessel
    a, b = np.zeros((2, order + 1, len(scales)), complex)
    a[::2] = weights * np.vstack([np.cos(theta), bessel[:-1]])
    a[1::2] = -1j * sine[: (order + 1) // 2]
    b[::2] = 1j * np.exp(-1j * pulse.phase) * sine
    return Series(a), Series(b)
