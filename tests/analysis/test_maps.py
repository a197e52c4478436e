import pytest
from helpers import HR3, close

import qutip_hyperclock as hc


def test_an_axis_may_be_a_list_of_texts():
    found = hc.shift_map(HR3, light_shift_hz=["100 mHz", "0.2 Hz"], area_scale=["1", "11/10"])
    expected = hc.clock_shift(HR3, light_shift_hz=[0.1, 0.2], area_scale=[[1], [1.1]])
    close(found.shift_hz, expected, 1e-15)
    with pytest.raises(ValueError, match="given two lists"):
        hc.shift_map(HR3, over={"light_shift_hz": [0.1, 0.2]}, light_shift_hz=["1 Hz", "2 Hz"])
