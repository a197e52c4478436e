"""A formula with its abbreviations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .exact import sympy


@dataclass(frozen=True, repr=False)
class Formula:
    """A short SymPy expression, and the abbreviations that it uses. A notebook typesets it.

    Attributes
    ----------
    name
        The left-hand side, in LaTeX.
    expression
        The right-hand side.
    where
        What each abbreviation stands for. Each uses only those before it, and ``symbols``.
    symbols
        The detuning δ, the light shift Δ and the Rabi frequency Ω, all in rad/s, and the dark
        time T in seconds.
    """

    name: str
    expression: Any
    where: Mapping[Any, Any]
    symbols: tuple[Any, Any, Any, Any]

    @property
    def explicit(self) -> Any:
        """The expression in δ, Δ, Ω and T alone, to substitute into or to ``lambdify``."""
        known: dict[Any, Any] = {}
        for symbol, meaning in self.where.items():
            known[symbol] = meaning.xreplace(known)
        return self.expression.xreplace(known)

    def to_latex(self) -> str:
        """Return an ``aligned`` environment, with a line for each abbreviation."""
        latex = sympy().latex
        sides = [(self.name, self.expression)]
        sides += [
            (latex(symbol), meaning) for symbol, meaning in reversed(list(self.where.items()))
        ]
        lines = (f"{left} &= {latex(right, inv_trig_style='full')}" for left, right in sides)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def __str__(self) -> str:
        lines = [
            f"  {symbol} = {meaning}" for symbol, meaning in reversed(list(self.where.items()))
        ]
        return "\n".join([f"{self.expression}, where", *lines])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"
