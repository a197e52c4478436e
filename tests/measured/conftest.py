import pytest

import qutip_hyperclock as hc
from qutip_hyperclock.measured import fitting


@pytest.fixture
def likelihood_of(monkeypatch):
    """A function with the arguments of ``fit``, which returns what the search would be given."""

    def stopped(*arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(fitting, "find_minima", lambda problem, _: (problem, []))
            patch.setattr(fitting, "_result", lambda problem, *_: problem)
            return hc.measured.fit(*arguments, **keywords)

    return stopped
