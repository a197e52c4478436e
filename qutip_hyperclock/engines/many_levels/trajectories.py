"""The atom's state at chosen times, read off a chain of links at its marks."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...model.conditions import Conditions
from ...model.schedule import Schedule
from ...support.types import Array
from . import given_terms
from .links import Link, beside_phonons
from .real_form import RealForm

if TYPE_CHECKING:
    import qutip


class Start(NamedTuple):
    """A state of the system, as ρ = kets·mixing·kets†, where kets has the axes (level, column)."""

    kets: Array
    mixing: Array
    is_ket: bool

    @property
    def trace(self) -> float:
        """That of ρ."""
        return float(np.trace(self.kets @ self.mixing @ self.kets.conj().T).real)

    def x(self, form: RealForm) -> Array:
        """Return the state in real form: (component, column)."""
        if not form.mixed:
            return form.kets(self.kets)
        rho = self.kets @ self.mixing @ self.kets.conj().T
        return form.density((rho + rho.conj().T) / 2)


def start_of(state: "qutip.Qobj | dict[int, float]", conditions: Conditions) -> Start:
    """Return a ket, a density matrix, or the atom in each of some levels with some chance."""
    if isinstance(state, dict):
        columns = [math.sqrt(p) * given_terms.kets(conditions, k) for k, p in state.items()]
        kets = np.hstack(columns)
        environment = conditions.system.environment if conditions.system else None
        is_ket = len(state) == 1 and (environment is None or environment.isket)
        return Start(kets, np.eye(kets.shape[1]), is_ket)
    if state.isket:
        return Start(state.full(), np.eye(1), is_ket=True)
    return Start(np.eye(state.shape[0]), state.full(), is_ket=False)


def by_step(schedule: Schedule, times: Array) -> list[Array]:
    """Return each step's share of the rising ``times``, counted from its own start.

    A time on an edge belongs to the later step, and the last step that lasts takes the end.
    """
    steps = schedule.steps
    last = max((k for k, step in enumerate(steps) if step.lasts), default=0)
    firsts = np.searchsorted(times, [float(step.start) for step in steps[1:]])
    firsts[last:] = len(times)
    shares = zip(steps, np.split(times, firsts), strict=False)  # there may be no steps
    return [np.clip(own - step.start, 0, step.duration) for step, own in shares]


def at_marks(
    form: RealForm, links: Iterator[Link], start: Array, orders: Sequence[int]
) -> Iterator[Array]:
    """Yield x at each mark, averaged over any phonon numbers: (..., point, component, column)."""
    x = beside_phonons(start, orders)
    for link in links:
        x = link.apply(x, form.partner)
        if link.kind == "mark":
            seen = x
            for back in link.back:
                seen = back.apply(seen, form.partner)
            yield seen[..., 0, :, :]


def density_matrices(form: RealForm, x: Array, start: Start) -> Array:
    """Return ρ, traced over the labels of momentum: (..., point, level, level)."""
    if form.mixed:
        return form.matrices(x)[..., 0]
    kets = np.moveaxis(form.amplitudes(x), -2, -3)  # (..., label, level, column)
    return np.asarray((kets @ start.mixing @ kets.conj().swapaxes(-1, -2)).sum(axis=-3))
