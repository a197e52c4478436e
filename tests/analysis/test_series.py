"""The orders of suppression, and the area scales at which they rise."""

import numpy as np
from helpers import HR3, close

import qutip_hyperclock as hc


def test_an_area_scale_may_be_a_fraction_in_text():
    found = hc.suppression(HR3, "4/3")
    assert (found.area_scale, found.order) == (4 / 3, 5)
    close(found.coefficient, 6 * np.pi, 1e-12)
