"""Files of arrays, workbooks and archives, each written by its format's own library."""

import base64
import contextlib
import gzip
import io
import json
import pickle
import sys
import tarfile
import tracemalloc
import warnings
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from helpers import close, floats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import qutip_hyperclock as hc
from qutip_hyperclock.cli import main
from qutip_hyperclock.support import limits
from qutip_hyperclock.support.errors import InputError

T, P = np.array([0.5, 1.25, 2.0, 3.5, 4.0]), np.array([0.1, 0.45, 0.9, 0.3, 0.2])
NAMES = {"x": "t", "y": "p"}
CSV = "t,p\n" + "".join(f"{t},{p}\n" for t, p in zip(T, P, strict=True))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(data, name="file", over="pulse_time", **options):
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return hc.measured.read_scan(name, over=over, **options)


def is_the_scan(scan, size=1.0):
    close(scan.x, T * size, rtol=1e-15)
    return scan.y.tolist() == P.tolist()


def written(write, *arguments, **keywords):
    buffer = io.BytesIO()
    write(buffer, *arguments, **keywords)
    return buffer.getvalue()


def hdf5(attributes=None, /, **arrays):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.update(arrays)
        for path, own in (attributes or {}).items():
            file[path].attrs.update(own)
    return buffer.getvalue()


def matlab_73(**arrays):
    """As MATLAB writes it: behind a header, with two axes or more, and those reversed."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            kind = "double"
            if isinstance(values, str):
                kind, values = "char", np.array(list(map(ord, values)), "u2")
            elif np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


def xlsx(formats=None, /, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for column, number_format in (formats or {}).items():
            for cell in sheet[column]:
                cell.number_format = number_format
    return written(book.save)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def rows_of(**arrays):
    return [list(arrays), *zip(*(values.tolist() for values in arrays.values()), strict=True)]


def as_json(**arrays):
    return json.dumps({name: np.asarray(values).tolist() for name, values in arrays.items()})


def as_csv(**arrays):
    return "".join(",".join(map(str, row)) + "\n" for row in rows_of(**arrays)).encode()


ARRAYS = {
    "hdf5": hdf5,
    "npz": lambda **arrays: written(np.savez, **arrays),
    "compressed npz": lambda **arrays: written(np.savez_compressed, **arrays),
    "mat 5": lambda **arrays: written(savemat, arrays, oned_as="column"),
    "mat 7": lambda **arrays: written(savemat, arrays, do_compression=True),
    "mat 7.3": matlab_73,
    "json": lambda **arrays: as_json(**arrays).encode(),
}
WRITERS = ARRAYS | {
    "records": lambda **a: written(np.save, np.rec.fromarrays(a.values(), names=list(a))),
    "xlsx": lambda **arrays: xlsx(Scan=rows_of(**arrays)),
    "gz": lambda **arrays: gzip.compress(as_csv(**arrays)),
    "zip": lambda **arrays: zipped({"data.csv": as_csv(**arrays)}),
    "hdf5 in gz": lambda **arrays: gzip.compress(hdf5(**arrays)),
    "xlsx in zip": lambda **arrays: zipped({"a.xlsx": xlsx(Scan=rows_of(**arrays))}),
}


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=4)
@given(st.lists(st.tuples(floats(1e-9, 1e3), floats(2, 1e6)), min_size=2, max_size=8))
def test_every_format_gives_back_its_numbers(kind, rows):
    t, p = np.array(rows).T
    scan = read(WRITERS[kind](t=t, p=p), **NAMES)
    digits = 1e-15 if "xlsx" in kind else 0  # openpyxl writes 16 of them
    close([scan.x, scan.y], [t, p], rtol=digits)


@pytest.mark.parametrize("kind", ARRAYS)
def test_with_no_names_the_arrays_are_listed(kind):
    with pytest.raises(ValueError, match=r"x= and y=.*'shots' \(5 × 3\), 't_ms' \(.*5.*, ms\)"):
        read(ARRAYS[kind](t_ms=T, shots=np.zeros((5, 3))))


@pytest.mark.parametrize("kind", ARRAYS)
def test_a_matrix_keeps_the_axes_that_its_writer_saw(kind):
    data = ARRAYS[kind](m=np.column_stack([T, P, T, T, T]), t=T, t_unit="ms")
    assert is_the_scan(read(data, x="m[:, 0]", y="m[:,1]"))
    assert is_the_scan(read(data, x="t", y="m[:, -4]"), 1e-3)
    with pytest.raises(ValueError, match=r"y='m\[:, 5\]', but that array has the shape \(5, 5\)"):
        read(data, x="t", y="m[:, 5]")


@pytest.mark.parametrize("kind", WRITERS)
def test_marks_and_missing_values_count_in_every_format(kind):
    data = WRITERS[kind](t=T, p=np.where(T == 2, np.nan, P), valid=np.array([1, 0, 1, 1, 1]))
    with pytest.warns(hc.ModelWarning, match="Skipped 1 row") as caught:
        assert read(data, **NAMES).x.tolist() == [0.5, 3.5, 4]
    assert len(caught) == 2


@pytest.mark.parametrize("kind", WRITERS)
def test_a_clock_file_names_a_log_in_every_format(kind):
    y = np.random.default_rng(0).normal(0, 1e-15, 128)
    Path("log").write_bytes(WRITERS[kind](t_ms=500.0 * np.arange(128), y=y))
    clock = "version = 4\n[clock]\nfrequency_hz = 4e14\n[timing]\ntau = 0.03\ndark_time = 0.3\n"
    laser = '[laser]\nfile = "log"\nx = "t_ms"\ny = "y"\nkind = "counter"\nunit = "fractional"'
    Path("clock.toml").write_text(clock + laser)
    found = hc.stability.load_clock("clock.toml").laser.deviations[0, :2]
    close(found, [0.5, np.sqrt(np.mean(np.diff(y) ** 2) / 2)], rtol=1e-12)


def test_a_bare_array_is_a_table():
    for array in (np.column_stack([T, P]), np.array([T, P])):
        assert is_the_scan(read(written(np.save, array)))
        assert is_the_scan(read(json.dumps(array.tolist())))
    assert is_the_scan(read(written(savemat, {"m": np.array([P, T])}), x=1, y=0))
    assert is_the_scan(read(written(savemat, {"t": T, "p": P}, format="4"), "old.mat", **NAMES))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x": "t", "y": "a/p"}, r"x='t' may be 'a/t' \(5\), 'b/t' \(4\)"),
        ({"x": "b/t", "y": "p"}, "x='b/t' has 4 values, but y='a/p' has 5"),
        ({"x": "a/t", "y": "a/pp"}, "y='a/pp' is not in the file. Did you mean 'a/p'"),
        ({"x": 0, "y": 1}, "x=0 is a position"),
        ({"y": "p"}, "with x="),
        ({"x": "a/t", "y": "words"}, "element 0 has 'no' in 'words', which is not a number"),
        ({"x": "a/t", "y": "p", "block": 1}, "block=1, but the file holds arrays"),
        ({"x": "a/t", "y": "p", "block": "a"}, "block='a' is a name"),
    ],
)
def test_a_wrong_choice_is_refused(options, words):
    data = hdf5(**{"a/t": T, "a/p": P, "b/t": T[:4], "words": [b"no"] * 5})
    with pytest.raises(ValueError, match=words):
        read(data, **options)


def test_units_in_attributes():
    for attributes in ({"t": {"units": "µs"}}, {"t": {"Unit": np.bytes_(b"us")}}):
        assert is_the_scan(read(hdf5(attributes, t=T, p=P), x="/t", y="p"), 1e-6)
    assert is_the_scan(read(hdf5({"/": {"t_unit": "ns"}}, t=T, p=P), **NAMES), 1e-9)
    with pytest.raises(ValueError, match="gives the unit 'ms', but does not say.*unit="):
        read(as_json(t=T, p=P, unit="ms"), **NAMES)


@pytest.mark.parametrize(
    ("attributes", "stored"),
    [
        ({"unit": "us"}, 1e-6),
        ({"unit": "us", "scale": 1e-6}, 1e-6),
        ({"unit": "us", "scale": 1.0}, 1),
        ({"unit": "us", "scale": 1000}, 1000),  # machine units
    ],
)
def test_artiqs_unit_is_that_of_its_display(attributes, stored):
    arrays = {"datasets/scan.t": T * stored, "datasets/scan.p": P, "artiq_version": "8.0"}
    data = hdf5({"datasets/scan.t": attributes}, **arrays)
    assert is_the_scan(read(data, x="datasets/scan.t", y="scan.p"), 1e-6)


def test_netcdfs_packed_and_missing_values():
    attributes = {"t": {"scale_factor": 0.25, "add_offset": 0.5}, "p": {"_FillValue": -9}}
    data = hdf5(attributes, t=np.array([0, 3, 6, 12, 14, 20], "i2"), p=np.append(P, -9))
    with pytest.warns(hc.ModelWarning, match=r"1 row \(element 5\) for a missing value"):
        assert is_the_scan(read(data, **NAMES))


def test_hdf5_opens_no_other_file():
    Path("other.h5").write_bytes(hdf5(p=P))
    P.tofile("other.bin")
    layout = h5py.VirtualLayout((5,), float)
    layout[:] = h5py.VirtualSource("other.h5", "p", (5,))
    with h5py.File("file.h5", "w") as file:
        file.update(t=T, p=P, link=h5py.ExternalLink("other.h5", "p"))
        file.update(folder=h5py.ExternalLink("other.h5", "/"), soft=h5py.SoftLink("/folder/p"))
        file["itself"] = file
        file.create_dataset("raw", (5,), float, external=[("other.bin", 0, 40)])
        file.create_virtual_dataset("virtual", layout)
    data = Path("file.h5").read_bytes()
    assert is_the_scan(read(data, **NAMES))
    refusals = dict.fromkeys(("link", "raw", "virtual"), "lies in another file")
    for name, words in (refusals | {"soft": "is only a link", "folder/p": "is not in"}).items():
        with pytest.raises(ValueError, match=f"'{name}' {words}"):
            read(data, x="t", y=name)


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


def test_no_pickle_is_loaded():
    data = written(np.savez, t=T, p=P, settings=np.array([Trap()] * 5))
    assert is_the_scan(read(data, **NAMES))
    with pytest.raises(ValueError, match="'settings' holds Python objects.*pickle"):
        read(data, x="t", y="settings")
    for data in (written(np.save, np.array(Trap())), pickle.dumps(Trap())):
        with pytest.raises(ValueError, match="pickle"):
            read(data)
    assert not Path("sprung").exists()


def test_matlabs_structures_cells_and_objects():
    points = np.rec.fromarrays([T, P], names="t,p")
    variables = {"s": {"t": T, "p": P}, "points": points, "c": np.array(list(P), object)}
    data = written(savemat, variables)
    for x, y in (("s.t", "s/p"), ("points.t", "points.p"), ("s.t", "c")):
        assert is_the_scan(read(data, x=x, y=y))
    data = hdf5({"t": {"MATLAB_class": "datetime"}}, t=np.ones((5, 1), "u4"), p=P)
    with pytest.raises(ValueError, match="'t' is of the class 'datetime'"):
        read(data, **NAMES)


@pytest.mark.parametrize("kind", [kind for kind in ARRAYS if kind != "json"])
def test_complex_values_in_every_binary_format(kind):
    close(read(ARRAYS[kind](t=T, p=P * np.exp(2j)), **NAMES).y, P, 1e-15)


def encoded(values):
    content = base64.b64encode(values.astype("<f8").tobytes()).decode()
    array = {"__ndarray__": content, "__data_type__": "<f8", "__shape__": [5]}
    return {"__object__": "array", "__content__": array}


RECORDS = [{"t": t, "p": p} for t, p in zip(T, P, strict=True)]


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (json.dumps({"run": {"points": RECORDS}}, indent=1), 1),
        ("\n".join(map(json.dumps, RECORDS)), 1),
        (json.dumps({"t": dict(enumerate(T)), "p": dict(enumerate(P))}), 1),
        (json.dumps({"columns": ["t", "p"], "data": np.column_stack([T, P]).tolist()}), 1),
        (as_json(t=T[:, None], p=P[None]).encode("utf-16"), 1),
        (as_json(t=T.astype(str), p=P, t_unit=None), 1),
        (json.dumps({"t": [*T], "p": [*P], "units": {"t": "ms"}}), 1e-3),
        (json.dumps({"t": {"data": [*T], "attrs": {"units": "ms"}}, "p": {"data": [*P]}}), 1e-3),
        (json.dumps({"t": {"ndarray": encoded(T), "unit": "us"}, "p": encoded(P)}), 1e-6),
        ('{"operator": "me"}\n' + CSV, 1),
        ("[Data]\n" + CSV, 1),
        ("{'operator': 'me'}\n" + CSV, 1),
        ("PAR1 = 3\n" + CSV, 1),
    ],
    ids=range(13),
)
def test_forms_of_json_and_of_text_that_looks_like_it(text, size):
    assert is_the_scan(read(text, **NAMES), size)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps({"t": [*T], "p": [*P]}, indent=1)[:-5], "not valid JSON.*line 14"),
        ('{"t": [1, 2], "t": [3, 4], "p": [5, 6]}', "'t' appears twice"),
        ('{"t": [1, 2], "p": [5, Infinity]}', "element 1 has 'Infinity'"),
        ('{"t": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(4),
)
def test_flawed_json(text, words):
    with pytest.raises(ValueError, match=words):
        read(text, **NAMES)


def test_complex_values_as_two_parts_in_json():
    parts = [{"re": 0.6 * p, "im": 0.8 * p} for p in P]
    close(read(json.dumps({"t": [*T], "p": parts}), **NAMES).y, P, 1e-15)
    close(read(as_json(t=T, real=0.6 * P, imag=0.8 * P), x="t", y="real+imag").y, P, 1e-15)


def test_optical_frequencies_keep_their_digits_in_json_and_warn_as_floats():
    text = '{"t": [429228066418007.0012, 429228066418007.0034], "p": [2, 3]}'
    scan = read(text, over="frequency_hz", **NAMES)
    assert scan.reference_hz + Decimal(str(scan.x[1])) == Decimal("429228066418007.0034")
    for frequencies in (429228066418007 + T, (1e9 + 1e4 * T).astype("f4")):
        with pytest.warns(hc.ModelWarning, match="floats, which resolve only (0.062|64) Hz"):
            read(hdf5(t=frequencies, p=P), over="frequency_hz", **NAMES)


def test_a_workbook_as_people_lay_it_out():
    table = [[None, *row] for row in rows_of(**{"time (ms)": T, "excited (%)": P})]
    rows = [["Flop of run #3"], ["Ion", 2], [], *table, [], ["checked"]]
    scan = read(xlsx({"C": "0.0%"}, Notes=[["All went well"]], Flop=rows, Sheet3=[]))
    assert is_the_scan(scan, 1e-3)
    assert "Opened the sheet 'Flop'.\nTook 5 rows from rows 5 to 9, with 2 columns." in str(scan)


def test_a_sheet_is_chosen_by_name(capsys):
    twice = [*rows_of(t=T, p=1 - P), [], *rows_of(t=T, p=P)]
    data = xlsx(First=twice, Second=rows_of(t=T, p=P))
    with pytest.raises(ValueError, match="2 sheets: 'First', 'Second'.*block='First'"):
        read(data)
    assert is_the_scan(read(data, block="second"))
    assert is_the_scan(read(data, block="First:1"))
    command = "fit 180 file --over pulse_time --tau 1 --free contrast --block Second"
    assert main(command.split()) == 0
    assert "Opened the sheet 'Second'" in capsys.readouterr().out


def test_a_formula_counts_only_with_its_value():
    data = xlsx(Scan=[*rows_of(t=T[:4], p=P[:4]), [4, "=1/5"]])
    with pytest.raises(ValueError, match="the cell B6 has a formula, but.*save it again"):
        read(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = (
        members["xl/worksheets/sheet1.xml"].replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
    )
    members["xl/worksheets/sheet1.xml"] = sheet.replace("<v></v>", "<v>0.2</v>")
    assert is_the_scan(read(zipped(members)))


def test_dates_as_the_times_of_a_log():
    y = np.random.default_rng(0).normal(0, 1e-15, 128)
    dates = np.array([datetime(2026, 1, 1) + timedelta(seconds=2 * k) for k in range(128)])
    for data in (xlsx(Log=rows_of(t=dates, p=y)), ARRAYS["npz"](t=dates.astype("M8[ns]"), p=y)):
        Path("log").write_bytes(data)
        found = hc.measured.read_laser_noise("log", unit="fractional", **NAMES).deviations
        close(found[0, :2], [2, np.sqrt(np.mean(np.diff(y) ** 2) / 2)], rtol=1e-12)


def test_a_zips_member_is_chosen_by_name():
    members = {"run/": "", "run/a.csv": CSV, "__MACOSX/run/._a.csv": "\0", "README.md": "1 2\n3 4"}
    assert is_the_scan(read(zipped(members | {"run/.DS_Store": "\0"})))
    data = zipped(members | {"run/b.csv": "1,2\n3,4\n"})
    with pytest.raises(ValueError, match="2 files: 'run/a.csv', 'run/b.csv'"):
        read(data)
    assert is_the_scan(read(data, block="a.csv"))
    with pytest.raises(ValueError, match="block='c.csv' names no single file"):
        read(data, block="c.csv")


def test_formats_that_are_not_read_are_named():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    for data, words in (
        (buffer.getvalue(), "tar archive"),
        (b"\xd0\xcf\x11\xe0", "old workbook"),
        (zipped({"mimetype": "", "content.xml": ""}), "not in the xlsx format"),
        (gzip.compress(gzip.compress(gzip.compress(CSV.encode()))), "packed more than 2 times"),
    ):
        with pytest.raises(ValueError, match=words):
            read(data)


def chunked(**arrays):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip")
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["gz", "zip", "xlsx", "compressed npz", "mat 7", "hdf5"])
def test_the_limit_holds_before_a_file_is_unpacked(kind, monkeypatch):
    size = 40_000_000
    if kind == "gz":
        data = gzip.compress(bytes(size), 1)
    elif kind in ("zip", "xlsx"):
        data = zipped({"xl/workbook.xml" if kind == "xlsx" else "a.csv": bytes(size)})
    else:
        data = (ARRAYS | {"hdf5": chunked})[kind](t=T, p=np.zeros(size // 8))
    monkeypatch.setattr(limits, "TABLE_BYTES", 1_000_000)
    assert len(data) < limits.TABLE_BYTES
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="exceeds the limit of.* 1000000 bytes"):
            read(data, **NAMES)
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", WRITERS)
def test_the_limit_on_rows(kind, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 4)
    with pytest.raises(ValueError, match="limit of 4 rows"):
        read(WRITERS[kind](t=T, p=P), **NAMES)


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=10)
@given(floats(0, 0.999))
def test_a_file_that_is_cut_short_is_refused_in_our_own_words(kind, share):
    data = WRITERS[kind](t=T, p=P)
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", hc.ModelWarning)
        assert is_the_scan(read(data[: int(share * len(data))], **NAMES))


@pytest.mark.parametrize(("extra", "module"), [("hdf5", "h5py"), ("xlsx", "openpyxl")])
def test_a_format_names_its_extra(extra, module, monkeypatch):
    data = WRITERS[extra](t=T, p=P)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        read(data, **NAMES)
