"""The rotations of a spin J. By Majorana's formula, it turns as 2J spins 1/2 do."""

import math

import numpy as np

from ...support.types import Array


def spin_element(a: Array, b: Array, spin: float, row: int, column: int) -> Array:
    """Return an element of the spin-J rotation whose spin-1/2 form is [[a, b], [-b*, a*]].

    Index 0 is m = +J, and the result has the shape of a and b. Majorana's alternating sum cancels
    ruinously at large J, so it is evaluated as the Jacobi polynomial P that it equals. With n = 2J,
    for a row r and a column c such that r ≤ c and r + c ≤ n, the element is

        √(binom(n, c)/binom(n, r)) · a^(n-r-c) · b^(c-r) · P_r^(c-r, n-r-c)(|a|² - |b|²).

    The matrix's symmetries give the other three quarters of it.
    """
    n = round(2 * spin)
    if row + column > n:
        return spin_element(a.conj(), -b.conj(), spin, n - row, n - column)
    if row > column:
        return spin_element(a, -b.conj(), spin, column, row)
    if n == 1:
        return b if column else a
    from scipy.special import eval_jacobi

    flips = column - row
    stays = n - row - column
    scale = math.sqrt(math.comb(n, column) / math.comb(n, row))
    polynomial = eval_jacobi(row, flips, stays, np.abs(a) ** 2 - np.abs(b) ** 2)
    return np.asarray(scale * a**stays * b**flips * polynomial)
