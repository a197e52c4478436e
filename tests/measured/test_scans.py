"""What a scan makes of numbers that could be meant in two ways."""

import numpy as np
import pytest
from helpers import close

import qutip_hyperclock as hc


def test_a_fraction_just_past_one_is_no_count():
    scan = hc.measured.Scan("phase", [0, 1, 2], [-1e-12, 0.5, 1 + 1e-12], trials=10)
    close(scan.y, [0, 0.5, 1])


def test_the_ends_of_a_narrow_scan_print_apart():
    scan = hc.measured.Scan("frequency_hz", 80e6 + np.array([-2.5, 2.5]), [0.1, 0.2])
    assert "79.9999975 MHz to 80.0000025 MHz" in repr(scan)


def test_a_signal_in_percent_has_its_errors_in_percent_and_its_trials_as_they_are(tmp_path):
    (tmp_path / "scan.csv").write_text("f (Hz),p (%),error,n\n0,50,5,100\n1,20,4,100\n")
    scan = hc.measured.read_scan(tmp_path / "scan.csv", over="frequency_hz", errors=2, trials=3)
    close([scan.y, scan.errors, scan.trials], [[0.5, 0.2], [0.05, 0.04], [100, 100]], atol=1e-15)


def test_a_small_number_of_trials_is_taken_for_a_column(tmp_path):
    path = tmp_path / "scan.csv"
    path.write_text("0,2\n1,3\n")
    close(hc.measured.read_scan(path, over="phase", trials=10).y, [0.2, 0.3])
    with pytest.raises(ValueError, match="trials=9"):
        hc.measured.read_scan(path, over="phase", trials=9)


@pytest.mark.parametrize(
    ("heading", "warns"),
    [
        ("p,err (%)", True),
        ("s (V),err (mV)", True),
        ("s (V),err (V)", False),
        ("p,err (sd)", False),
    ],
)
def test_errors_in_a_unit_of_their_own_warn(heading, warns, tmp_path, recwarn):
    (tmp_path / "scan.csv").write_text(f"f (Hz),{heading}\n0,0.5,5\n1,0.2,4\n")
    close(
        hc.measured.read_scan(tmp_path / "scan.csv", over="frequency_hz", errors=2).errors, [5, 4]
    )
    assert ["read in the unit of column 1" in str(w.message) for w in recwarn] == [True] * warns


@pytest.mark.parametrize("heading", ["AOM frequency (MHz)", "f_dds [MHz]"])
def test_a_modulators_frequency_is_not_taken_for_the_lights_in_silence(tmp_path, heading):
    path = tmp_path / "fringe.csv"
    path.write_text(f"{heading},excited\n110.000001,0.1\n110.000002,0.5\n110.000003,0.9\n")
    with pytest.warns(hc.ModelWarning, match="hertz for hertz"):
        hc.measured.read_scan(path, over="frequency_hz")
