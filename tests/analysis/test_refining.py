"""Refinement, on a sum whose error is known: level n gives 1 - 10**-n."""

from typing import NamedTuple

import numpy as np
import pytest

import qutip_hyperclock as hc
from qutip_hyperclock.analysis.convergence import refine
from qutip_hyperclock.support.errors import InputError


class Rule(NamedTuple):
    level: int
    longest: int = 100

    def refined(self):
        if self.level == self.longest:
            raise InputError("too long")
        return self._replace(level=self.level + 1)

    def solve(self):
        return np.array([0, 1 - 10.0**-self.level])


def test_it_stops_at_the_first_rule_that_is_shown_to_be_good():
    good, result = refine(Rule(0), Rule.solve, 5e-4)
    assert (good.level, result[1]) == (4, 1 - 1e-5)


@pytest.mark.parametrize(
    ("longest", "error"), [(0, "an unknown error"), (2, "about 9e-02"), (100, "about 9e-10")]
)
def test_a_limit_gives_a_warning_with_the_last_change(longest, error):
    with pytest.warns(hc.ModelWarning, match=f"good to {error}"):
        last, result = refine(Rule(0, longest), Rule.solve, 1e-12)
    assert result[1] == last.solve()[1]
