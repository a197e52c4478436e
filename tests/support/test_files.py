"""Protocol files, and what all files share: encodings, safe writing and our own errors."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import HR3, close, named, sequences
from hypothesis import given, settings
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock.clock.clock_file import example_text
from qutip_hyperclock.protocols.catalogue import CATALOGUE
from qutip_hyperclock.stability import example_clock, load_clock

# A file of each format version. They must open, unchanged, in every later release.
SAVED = Path(__file__).parents[1] / "saved"
YB = example_text("yb")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "file"


def test_version_1_protocol_opens():
    protocol = hc.load_protocol(SAVED / "protocol-v1.json")
    assert (protocol, protocol.name) == (named("auto_balanced"), "auto_balanced")


def test_version_2_protocol_opens():
    protocol = hc.load_protocol(SAVED / "protocol-v2.json")
    assert protocol == named("interleaved_auto_balanced")
    assert json.loads((SAVED / "protocol-v2.json").read_text())["version"] == 2


@pytest.mark.parametrize("name", CATALOGUE)
def test_catalogue_round_trips(name, file):
    hc.save_protocol(named(name, t2=3), file)
    loaded = hc.load_protocol(file)
    assert (loaded, loaded.name) == (named(name, t2=3), name)


@given(sequences, st.text(st.characters(categories=["L", "P", "S"]), max_size=20))
def test_any_protocol_round_trips(file, sequence, name):
    protocol = hc.Protocol([hc.Shot(sequence, 0.1, 3), hc.Shot(sequence, -1, "e")], sequence, name)
    hc.save_protocol(protocol, file)
    assert (hc.load_protocol(file), hc.load_protocol(file).name) == (protocol, name)


def test_timing_table(file):
    hc.save_timing_table(HR3, file)
    rows = list(csv.DictReader(file.read_text().splitlines()))
    columns = ("shot", "start_s", "duration_s", "rabi_hz", "phase_rad", "offset_hz", "weight")
    expected = [
        [2, 0, 0.1875, 4 / 3, -math.pi / 2, 0, -1],
        [2, 0.1875, 2, 0, 0, 0, -1],
        [2, 2.1875, 0.375, 4 / 3, math.pi, 0, -1],
        [2, 2.5625, 0.1875, 4 / 3, 0, 0, -1],
    ]
    close([[float(row[column]) for column in columns] for row in rows[4:]], expected, 1e-15)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "protocol.json"
    path.write_text("old")

    def full_disk(self, data):
        self.write_text("partial")
        raise OSError("no space left")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="no space"):
        hc.save_protocol(HR3, path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("protocol.json", "old")]


def test_read_only_files_and_folders_are_left_alone(tmp_path):
    kept = tmp_path / "kept.json"
    kept.write_text("old")
    kept.chmod(0o444)
    with pytest.raises(PermissionError, match="file is read-only.*kept.json"):
        hc.save_protocol(HR3, kept)
    tmp_path.chmod(0o555)
    try:
        with pytest.raises(PermissionError, match="folder is read-only.*new.csv"):
            hc.save_timing_table(HR3, tmp_path / "new.csv")
    finally:
        tmp_path.chmod(0o755)
    with pytest.raises(OSError, match="kept.json.below.json"):
        hc.save_protocol(HR3, kept / "below.json")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("kept.json", "old")]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_windows_saves_them(encoding, newline, file):
    file.write_bytes(YB.replace("+-", "±").replace("\n", newline).encode(encoding))
    assert load_clock(file) == example_clock("yb")
    hc.save_protocol(replace(HR3, name="Φ"), file)
    file.write_bytes(file.read_text("utf-8").replace("\n", newline).encode(encoding))
    assert (hc.load_protocol(file), hc.load_protocol(file).name) == (HR3, "Φ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 9', "version=9"),
        ('"duration": 2.0', '"duration": [1, 2]', r"sequence\[1\]: duration=.*single number"),
        ('"phase"', '"phse"', r"sequence\[0\].*Did you mean 'phase'"),
        ('"weight": 1.0', '"weight": NaN', r"shots\[0\]: weight=nan"),
        ('"weight": 1.0', '"weight": 1, "weight": 2', "'weight' appears twice"),
        ("{", "", "not valid JSON"),
        ("hyperclock protocol", "other", "not a protocol file"),
    ],
)
def test_mistakes_in_a_protocol_file(old, new, message, file):
    hc.save_protocol(HR3, file)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        hc.load_protocol(file)


def only_our_errors(load, file, data):
    """Our errors say what is wrong with which key; Python's own would talk of types and calls."""
    file.write_bytes(data)
    try:
        load(file)
    except ValueError as error:
        message = str(error).removeprefix(f"{file}: ")
        assert any(sign in message for sign in OUR_WORDS), message


OUR_WORDS = (
    "=",
    " key",
    "not valid",
    "not a protocol",
    "UTF-",
    " holds ",
    "expected a table",
    "shapes",
)
json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.just(10**400),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
TOML_NUMBERS = "nan inf -inf -1 0 1e308 1e-320 true 1979-05-27 07:32:00 " + "9" * 400
TOML_OTHERS = " '' 'x' [] [[]] [1,'a'] [[1,2],[3]] [1,2] {} {a=1} [{}]"
toml_values = st.sampled_from((TOML_NUMBERS + TOML_OTHERS).split())


@settings(max_examples=200)
@given(st.data(), json_values)
def test_fuzzed_protocol_file(file, data, value):
    document = node = json.loads((SAVED / "protocol-v1.json").read_text())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or data.draw(st.integers(0, 3)) == 0:
            break
        node = node[key]
    node[key] = value
    only_our_errors(hc.load_protocol, file, json.dumps(document).encode())


@settings(max_examples=300)
@given(st.data(), toml_values)
def test_fuzzed_clock_file(file, data, value):
    lines = (SAVED / f"clock-v{data.draw(st.integers(1, 2))}.toml").read_text().splitlines()
    index = data.draw(st.sampled_from([k for k, line in enumerate(lines) if line]))
    lines[index] = f"{lines[index].split('=')[0].strip('[]')} = {value}"
    only_our_errors(load_clock, file, "\n".join(lines).encode())


@settings(max_examples=100)
@given(st.integers(0, 600), st.binary(max_size=6))
def test_fuzzed_bytes(file, position, junk):
    for load, name in ((load_clock, "clock-v1.toml"), (hc.load_protocol, "protocol-v1.json")):
        data = (SAVED / name).read_bytes()
        only_our_errors(load, file, data[:position] + junk + data[position + 1 :])
