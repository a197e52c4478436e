"""QuTiP's integrator in the ``dressed_frame`` of each stretch that has one."""

import math
from functools import partial
from typing import Any

import qutip
from scipy import sparse

from ...model.points import Points
from .dressed_frame import DressedFrame, dressed_frame
from .integrator import Solver, Stretch, solve
from .master_equation import Master
from .operators import coefficient, size
from .workload import Workload, refuse_too_long

# Finding a frame takes about this many seconds, and this many more for each element that it holds.
_FRAME_SECONDS = 8e-3
_ELEMENT_SECONDS = 6e-7


class DressedSolver(Solver):
    """Gives the state at the end of a schedule, and at no earlier time.

    The user's ``c_ops`` must be constant, since a few samples of a stretch stand for all of it.
    """

    def _across(
        self,
        generator: qutip.Qobj | qutip.QobjEvo,
        state: qutip.Qobj,
        grid: list[float],
        options: dict[str, Any],
        liouvillian: bool,
    ) -> list[qutip.Qobj]:
        if len(grid) > 2 or self._varying:
            raise NotImplementedError
        frame = _frame_of(generator, liouvillian)
        if frame is None:
            refuse_too_long(
                size(generator if isinstance(generator, qutip.Qobj) else generator(0.5))
            )
            return super()._across(generator, state, grid, options, liouvillian)
        refuse_too_long(frame.radians)
        x = state.full()
        if liouvillian and not state.issuper:
            x = x.reshape(-1, 1, order="F")
        # The equation of z is Schrödinger's with H = i·B.
        first, *later = (qutip.Qobj(1j * term) for term in frame.slow)
        terms = [[term, coefficient(partial(_chebyshev, k))] for k, term in enumerate(later, 1)]
        slow = qutip.QobjEvo([first, *terms])
        z = solve(slow, qutip.Qobj(frame.entered(x)), grid, options, liouvillian=False)[-1]
        x = frame.left(z.full())
        return [state, qutip.Qobj(x.reshape(state.shape, order="F"), dims=state.dims)]

    def _workloads(
        self, stretches: list[Stretch], master: Master | None, point: Points
    ) -> list[Workload]:
        workloads = super()._workloads(stretches, master, point)
        mixed = self.dissipative or master is not None
        for k, stretch in enumerate(stretches):
            generator = self._scaled_generator(master, stretch, point, mixed)
            frame = _frame_of(generator, mixed and not master)
            if frame is not None:
                elements = sum(term.nnz for term in frame.slow)
                held = elements + sum(term.nnz for term in frame.dressing)
                shaped = len(frame.slow) > 1
                extra = _FRAME_SECONDS * math.sqrt(len(frame.slow)) + _ELEMENT_SECONDS * held
                workloads[k] = Workload(frame.radians, elements, shaped, extra)
        return workloads

    def _check_work(self, stretches: list[Stretch], master: Master | None, point: Points) -> None:
        """Leave the check to each stretch in turn, or every frame would be found twice."""


def _frame_of(generator: qutip.Qobj | qutip.QobjEvo, liouvillian: bool) -> DressedFrame | None:
    """Return the frame of span·L, or of span·H, whose generator is -i·span·H."""
    constant = isinstance(generator, qutip.Qobj)

    def matrix(s: float) -> sparse.csr_matrix:
        value = generator if constant else generator(s)
        entries = value.full() if value.dtype is qutip.data.Dense else value.to("csr").data_as()
        return sparse.csr_matrix(entries) * (1 if liouvillian else -1j)

    return dressed_frame(matrix, constant=constant)


def _chebyshev(degree: int, s: float) -> float:
    """Return T_degree(2s - 1)."""
    return math.cos(degree * math.acos(min(max(2 * s - 1, -1), 1)))
