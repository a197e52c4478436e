"""The rotations of a spin J. By Majorana's formula, it turns as 2J spins 1/2 do."""

import math

import numpy as np

from ...model.points import Points
from ...model.schedule import Step
from ...support.types import Array
from ..phonons.heated_atom import Dynamics, Entry


def spin_element(a: Array, b: Array, spin: float, row: int, column: int) -> Array:
    """Return an element of the spin-J rotation whose spin-1/2 form is [[a, b], [-b*, a*]].

    Index 0 is m = +J. Majorana's alternating sum cancels ruinously at large J, so it is
    evaluated as the Jacobi polynomial that it equals.
    """
    n = round(2 * spin)
    if row + column > n:
        return spin_element(a.conj(), -b.conj(), spin, n - row, n - column)
    if row > column:
        return spin_element(a, -b.conj(), spin, column, row)
    if n == 1:
        return b if column else a
    from scipy.special import eval_jacobi

    flips, stays = column - row, n - row - column
    scale = math.sqrt(math.comb(n, column) / math.comb(n, row))
    polynomial = eval_jacobi(row, flips, stays, np.abs(a) ** 2 - np.abs(b) ** 2)
    return np.asarray(scale * a**stays * b**flips * polynomial)


class Turning(Dynamics):
    """dρ/dt = i[Ωx·Jx + Ωy·Jy + δ·Jz, ρ], for a density matrix ahead of ``rank`` other axes."""

    def __init__(self, spin: float, points: Points, rank: int) -> None:
        self.speed, self._points = 2 * spin, points
        m = (spin - np.arange(round(2 * spin) + 1)).reshape(-1, *[1] * rank)
        self._raising = np.sqrt(spin * (spin + 1) - m[1:] * m[:-1])
        self._splitting = m[:, None] - m

    def entries(
        self, rabi_x: Array | None, rabi_y: Array | None, detuning: Array | None
    ) -> list[Entry]:
        rabi_x, rabi_y, detuning = (
            np.zeros(1) if a is None else a for a in (rabi_x, rabi_y, detuning)
        )
        up = 0.5j * (rabi_x - 1j * rabi_y) * self._raising
        down = 0.5j * (rabi_x + 1j * rabi_y) * self._raising
        upper, lower, every = slice(None, -1), slice(1, None), slice(None)
        return [
            (upper, lower, up[:, None]),
            (lower, upper, down[:, None]),
            ((every, lower), (every, upper), -up),
            ((every, upper), (every, lower), -down),
            (every, every, 1j * detuning * self._splitting),
        ]

    def dark(self, step: Step, state: Array, *, backwards: bool = False) -> Array:
        angle = step.drive(self._points)[1] * step.duration
        return np.asarray(state * np.exp(1j * angle * self._splitting))
