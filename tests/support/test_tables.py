"""Scans from files as instruments and people save them."""

import contextlib
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pytest
from helpers import close, floats
from hypothesis import given, settings
from hypothesis import strategies as st

import qutip_hyperclock as hc
from qutip_hyperclock.support import limits
from qutip_hyperclock.support.errors import InputError

Scan = hc.measured.Scan
X, Y = [0.5, 1.25, 2.0, 3.5], [0.1, 0.45, 0.9, 0.3]
PLAIN = "0.5,0.1\n1.25,0.45\n2,0.9\n3.5,0.3\n"
COMMAS = "0,5;0,1\n1,25;0,45\n2;0,9\n3,5;0,3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "scan.txt"

    def reader(content, over="frequency_hz", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hc.measured.read_scan(path, over=over, **options)

    return reader


FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "  " + PLAIN.replace(",", "   "),
    "comma and space": PLAIN.replace(",", ", "),
    "decimal commas": COMMAS,
    "decimal commas between spaces": COMMAS.replace(";", " "),
    "quoted decimal commas": '"0,5","0,1"\n"1,25","0,45"\n2,"0,9"\n"3,5","0,3"\n',
    "trailing separator": COMMAS.replace("\n", ";\r\n"),
    "title": "Scan 7 of 2026-03-14\n2026-03-14 12:00\n4\n\nf,p\n" + PLAIN,
    "settings": "Start;0,5;Hz\nStop;3,5;Hz\nValues;4;\n" + COMMAS,
    "comments": "# 1,2\n" * 5000 + PLAIN,
    "empty rows": PLAIN.replace("\n2,", "\n\n,\n\n2,"),
    "remarks": PLAIN.replace("\n2,", "  # odd\n# 7,7\n2,"),
    "footer": PLAIN + "Mean,0.44\n",
    "histogram after": PLAIN.replace(",", "\t").replace("\n", "\t9\n") + "\n\n0\t1\n1\t7\n",
    "dates beside": PLAIN.replace("\n", ",2026-03-14 12:00:01,ok\n"),
    "exponents": "5E-01 1D-1\n+1.25 .45\n2. 90%\n3.5e0 3e-1\n",
    "old Mac": PLAIN.replace("\n", "\r"),
    "UTF-16": ("f\tp\n" + PLAIN.replace(",", "\t")).encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "legacy": ("# Größe\n" + PLAIN).encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_scan(read, form):
    scan = read(FORMS[form])
    assert (scan.x.tolist(), scan.y.tolist()) == (X, Y)


@pytest.mark.parametrize(
    ("heading", "over", "size"),
    [
        ("time (µs),p", "pulse_time", 1e-6),
        ("# time [ms]  excited fraction", "dark_time", 1e-3),
        ("# t (ns) p", "dark_time", 1e-9),
        ("t/us,p", "dark_time", 1e-6),
        ("time_ms,p", "dark_time", 1e-3),
        ("time,p\nms,1", "dark_time", 1e-3),
        ("f in kHz,p", "frequency_hz", 1e3),
        ("f (MHz),p", "frequency_hz", 1e6),
        ("f (mHz),p", "frequency_hz", 1e-3),
        ("x-Unit;kHz;\ny-Unit;V;\nValues;4;", "frequency_hz", 1e3),
        ("phase (°),P(e)", "phase", np.pi / 180),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "iso8859-15"])
def test_the_unit_comes_from_the_heading(read, heading, over, size, encoding):
    close(read(f"{heading}\n{PLAIN}".encode(encoding), over).x, np.multiply(X, size), rtol=1e-15)


def test_columns_by_name_and_what_was_skipped(read):
    text = (
        "# note\n#  Run  Pulse Time (ms)  Good Shots  Shots\n1 0.5 3 10\n2 0.1 7 20\n\n\n0 1\n1 2"
    )
    scan = read(text, "pulse_time", x="pulse time", y="Good Shots", trials=-1)
    assert (scan.x.tolist(), scan.y.tolist()) == ([5e-4, 1e-4], [0.3, 0.35])
    assert "Took 2 rows from lines 3 to 4" in str(scan)
    assert "Skipped 2 lines above them, and 4 lines after them" in str(scan)
    assert read(text, block=1).y.tolist() == [1, 2]
    assert read("a,1.5,2\nb,2.5,4\n", x=1, y=2, trials=50).y.tolist() == [0.04, 0.08]


def test_single_shots_unsorted_and_repeated(read):
    scan = read("f,shot\n2,1\n1,0\n2,0\n1,TRUE\n")
    assert (scan.x.tolist(), scan.y.tolist()) == ([2, 1, 2, 1], [1, 0, 0, 1])
    assert scan.trials.tolist() == [1] * 4


def test_an_optical_frequency_keeps_its_millihertz(read):
    text = "f (THz) p\n642.121496772645121 0.1\n642.121496772645123 0.2\n642.121496772646 0.3\n"
    with localcontext(prec=3):  # the user's own setting must not matter
        scan = read(text)
    assert (scan.reference_hz, scan.x.tolist()) == (642121496772645, [0.121, 0.123, 1.0])
    typed = Scan("frequency_hz", [Decimal("429228004229873.001"), 429228004229873], [0.1, 0.2])
    assert (typed.reference_hz, typed.x.tolist()) == (429228004229873, [0.001, 0])
    with pytest.warns(hc.ModelWarning, match="resolve only 0.12 Hz"):
        Scan("frequency_hz", 6.42e14 + np.arange(4.0), Y)


@pytest.mark.parametrize(
    ("text", "options", "words", "count"),
    [
        (PLAIN + "4,nan\n5,\n#DIV/0!,1\n", {}, r"3 rows \(lines 5, 6, 7\) for a missing", 4),
        ("n/a,0.2\n" + PLAIN, {}, r"1 row \(line 1\)", 4),
        (PLAIN + "lost lock\n4,0.2\n", {}, r"1 line \(line 5\) of text", 5),
        (PLAIN + "\n" + PLAIN, {}, "another table.*block=1", 4),
        (f"f,p\n{PLAIN}f,p\n{PLAIN}", {}, "another table", 4),
        ("f (Hz),p\n" + PLAIN, {"unit": "kHz"}, "overrules", 4),
        ("0,0.1\n90,0.5\n180,0.9\n", {"over": "phase"}, "look like degrees", 3),
    ],
)
def test_what_is_doubtful_warns(read, text, options, words, count):
    with pytest.warns(hc.ModelWarning, match=words):
        assert len(read(text, **options)) == count


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "empty"),
        ("f,p\n", {}, "no rows"),
        (b"PK\x03\x04", {}, "workbook"),
        ("1,250\t3\n2,500\t4\n", {}, "line 1 has 1,250.*decimal=','"),
        ("0,5,0,1\n1,25,0,45\n", {}, "commas may lie within numbers"),
        ("f,p\n0,5,0,1\n2,0,9\n", {}, "commas may lie within numbers"),
        ("0.5;1\n1,5;2\n", {}, "point on line 1.*comma on line 2"),
        ("1 2 3\n2 3 4\n4 5\n5 6 7\n", {}, "'4 5' after line 2 has 2 cells"),
        (PLAIN + "4,0.3x\n", {}, "line 5 has '0.3x'"),
        ("about 1,0.2\n" + PLAIN, {}, "line 1 has 'about 1'"),
        (PLAIN + "4,1e999\n", {}, "line 5"),
        ("f_mhz,p\n" + PLAIN, {}, "mHz or MHz"),
        ("t (ms),p\n" + PLAIN, {}, "measures a time"),
        ("f (steps),p\n" + PLAIN, {}, "'steps' is unknown.*unit="),
        ("freq,p\n" + PLAIN, {"x": "frq"}, "Did you mean 'freq'"),
        (PLAIN, {"x": "f"}, "no line above the table names"),
        (PLAIN, {"y": 2}, "y=2, but the table has 2 columns"),
        (PLAIN, {"errors": 1}, "two roles have one column"),
        (PLAIN, {"block": 1}, "the file has 1"),
        ("1,0.5,0\n2,0.5,0.1\n", {"errors": 2}, "errors is 0 at x = 1"),
        ("1,12,10\n2,3,10\n", {"trials": 2}, "y holds 12 where trials is 10"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(read, text, options, words):
    with pytest.raises(ValueError, match=rf"scan\.txt: .*{words}"):
        read(text, **options)


def test_the_decimal_mark_can_be_given(read):
    assert read("1,250\t3\n2,500\t4\n", decimal=",").x.tolist() == [1.25, 2.5]
    assert read("1,250\t3\n2,500\t4\n", decimal=".").x.tolist() == [1250, 2500]
    assert read("1.250,5;3\n2.500;4\n").x.tolist() == [1250.5, 2500]


def test_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(ValueError, match="limit of 3 rows"):
        read(PLAIN)
    monkeypatch.setattr(limits, "TABLE_BYTES", 10)
    with pytest.raises(ValueError, match="limit of 10 bytes"):
        read(PLAIN)


def test_a_scan_keeps_its_own_copy():
    x = np.array(X)
    scan = Scan("phase", x, Y)
    x[0] = 9
    assert scan.x[0] == 0.5
    with pytest.raises(ValueError, match=r"x has shape \(4,\) and y has shape \(3,\)"):
        Scan("phase", X, Y[:3])
    with pytest.raises(ValueError, match="Did you mean 'frequency_hz'"):
        Scan("frequency", X, Y)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(floats(-1e6, 1e6), floats(2, 1e3)), min_size=2, max_size=12),
    st.sampled_from([",", ";", "\t", " ", " ; ", "   ", ", "]),
    st.booleans(),
    st.sampled_from(["{:.6f}", "{:.17e}", "{:+.4f}"]),
    st.sampled_from(["", "Title\n", "# a b\n" * 3, "x{0}y\n", "Run 12, day 3\n\n#x{0}y\n"]),
    st.sampled_from(["\n", "\r\n", "{0}\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_any_mix_of_forms_round_trips(read, rows, gap, commas, style, heading, end, encoding):
    cells = [[style.format(value) for value in row] for row in rows]
    mark = "," if commas and "," not in gap else "."
    body = "".join(gap.join(row).replace(".", mark) + end.format(gap) for row in cells)
    scan = read((heading.format(gap) + body).encode(encoding))
    assert np.column_stack([scan.x, scan.y]).tolist() == np.array(cells, float).tolist()


PIECES = [*'0123456789.,;-e"#%()\t \n\n\n|:/', "1.5,2\n", "2026-01-01", "nan", "Hz", "µs", "1 2\n"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=60).map("".join) | st.binary(max_size=40))
def test_any_file_is_read_or_refused_in_our_own_words(read, content):
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", hc.ModelWarning)
        scan = read(content)
        assert np.isfinite([scan.x, scan.y]).all()
        assert "Took" in str(scan)


def numbered(heading, row, numbers=range(4)):
    return heading + "".join(f"\n{row.format(*cells)}" for cells in zip(numbers, X, Y, strict=True))


NUMBERED = {
    "pandas": numbered(",t (us),p", "{},{},{}"),
    "pandas with tabs": numbered("\tt\tp", "{}\t{}\t{}"),
    "pandas with semicolons": numbered(";t;p", "{};{};{}").replace(".", ","),
    "pandas, filtered": numbered(",t,p", "{},{},{}", [7, 2, 3, 11]),
    "pandas, as floats": numbered(",t,p", "{}.0,{},{}"),
    "pandas, saved twice": numbered(",Unnamed: 0,t,p", "{0},{0},{1},{2}"),
    "pandas, printed": numbered("     t     p", "{}  {}  {}"),
    "index": numbered("index,t,p", "{},{},{}", [5, 6, 7, 9]),
    "a counted column": numbered("Point,t,p", "{},{},{}", range(1, 5)),
    "a number sign": numbered("#,t,p", "{},{},{}"),
    "R's CSV": numbered('"","t","p"', '"{}",{},{}', range(1, 5)),
    "R's table": numbered('"t" "p"', '"{}" {} {}', [4, 2, 9, 1]),
    "R's table with commas": numbered('"t","p"', '"{}",{},{}', range(1, 5)),
    "R's table with no quotes": numbered("t\tp", "{}\t{}\t{}", range(1, 5)),
}


@pytest.mark.parametrize("form", NUMBERED)
@pytest.mark.parametrize("columns", [{}, {"y": "p"}, {"x": "t"}, {"x": "t", "y": "p"}])
def test_row_numbers_are_not_x(read, form, columns):
    scan = read(NUMBERED[form], "pulse_time", unit="us", **columns)
    close(scan.x, np.multiply(X, 1e-6), rtol=1e-15)
    assert scan.y.tolist() == Y


FLOATS = PLAIN.replace("\n2,", "\n2.0,")  # as pandas writes them


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n" + FLOATS,
        "0,1,2\n" + FLOATS.replace("\n", ",100\n"),
        ("0,1\n" + FLOATS).replace(",", "\t"),
        "0;1\n" + COMMAS,
    ],
)
def test_the_numbers_that_pandas_gives_to_columns_are_no_row(read, text):
    with pytest.warns(hc.ModelWarning, match="Line 1 may be .* pandas .* It is left out"):
        scan = read(text)
    assert (scan.x.tolist(), scan.y.tolist()) == (X, Y)
    assert "Took 4 rows from lines 2 to 5" in str(scan)


def test_a_scan_may_begin_with_0_and_1(read):
    assert read("t,p\n0,1\n" + FLOATS).y.tolist() == [1, *Y]
    assert read("0.0,1.0\n" + FLOATS).y.tolist() == [1, *Y]
    with pytest.warns(hc.ModelWarning, match="Line 1 may be .* It is read as data"):
        assert read("0,1\n0.5,0.5\n1,0\n").y.tolist() == [1, 0.5, 0]
    with pytest.warns(hc.ModelWarning, match="It is read as data"):
        assert read("0,1\n0.5,0.5\n").y.tolist() == [1, 0.5]


def test_positions_count_the_row_numbers(read):
    assert read(NUMBERED["pandas"], x=0, y="p").x.tolist() == [0, 1, 2, 3]
    assert read(NUMBERED["R's table"], x=0, y=2).x.tolist() == [4, 2, 9, 1]
    assert read(numbered(",0,1", "{},{},{}")).x.tolist() == X
    assert read(numbered("t,p,q", "{},{},{}")).x.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (numbered("", "{},{},{}"), "may only number the rows"),
        (numbered(",p", "{0},{2}"), "may only number the rows"),
        (numbered("t,p", "{0},{2},{1}"), "names 2 of the 3 columns"),
        (numbered("p,f (Hz)", "{0},{1}"), "has the unit that x needs"),
        (numbered("f,set,p", "{0},7,{2}"), "same in every row"),
    ],
)
def test_a_doubtful_default_column_warns(read, text, words):
    with pytest.warns(hc.ModelWarning, match=words):
        assert read(text).x.tolist() == [0, 1, 2, 3]


def marked(name, good, bad):
    return f"f,p,{name}\n9,overflow,{bad}\n" + PLAIN.replace("\n", f",{good}\n")


@pytest.mark.parametrize(
    "marks",
    [
        ("valid", 1, 0),
        ("is_good", "True", "False"),
        ("isLocked", "yes", "no"),
        ("Valid flag", "2.0", ""),
        ("flag", 1, 0),
        ("status", "OK", "bad"),
        ("outlier", 0, 1),
    ],
)
def test_rows_that_are_marked_as_bad_are_left_out(read, marks):
    with pytest.warns(hc.ModelWarning, match=rf"1 row \(line 2\) that column 2 \('{marks[0]}"):
        scan = read(marked(*marks))
    assert (scan.x.tolist(), scan.y.tolist()) == (X, Y)
    assert "marks as bad" in str(scan)


def test_the_user_names_or_ignores_the_marks(read):
    with pytest.raises(ValueError, match="is 0 in 4 of 5 rows.*invalid='flag'"):
        read(marked("flag", 0, 1))
    assert read(marked("flag", 0, 4), invalid="flag").y.tolist() == Y
    assert read(marked("ion there", 1, 0), valid=2).y.tolist() == Y
    assert len(read(marked("valid", 1, 0).replace("overflow", "0.5"), valid=False)) == 5
    assert read("f,good\n1,0\n2,1\n3,1\n").y.tolist() == [0, 1, 1]
    assert read("f,valid,p\n1,1,0.2\n2,1,0.4\n").y.tolist() == [0.2, 0.4]
    with pytest.raises(ValueError, match="line 2 has '0.3' in column 2"):
        read(marked("q", 1, 0.3), valid="q")
    with pytest.warns(hc.ModelWarning, match="All rows are used"):
        assert len(read("f,p,flag\n" + PLAIN.replace("\n", ",0\n"))) == 4


@pytest.mark.parametrize("gap", [",", ";", "\t", " "])
@pytest.mark.parametrize("end", [",\n", "\n"])
def test_a_column_of_marks_that_is_empty_is_not_ignored(read, gap, end):
    text = ("f,p,valid\n" + PLAIN.replace("\n", end)).replace(",", gap)
    with pytest.warns(hc.ModelWarning, match="'valid' is empty in every row"):
        assert read(text).y.tolist() == Y
    assert read(text, valid=False).y.tolist() == Y
    assert read(text.replace("valid", "outlier")).y.tolist() == Y  # none is one
    with pytest.raises(ValueError, match="valid='valid' is empty in every row"):
        read(text, valid="valid")


def test_empty_marks_above_units_and_between_columns(read):
    with pytest.warns(hc.ModelWarning, match="'is_good' is empty in every row"):
        read("f,p,is_good\nHz,1,\n" + PLAIN)
    with pytest.raises(ValueError, match="marks every row as bad"):
        read("f,valid,p\n" + PLAIN.replace(",", ",,"))
    assert read("The laser was locked\n" + PLAIN.replace(",", " ")).y.tolist() == Y


@pytest.mark.parametrize("name", ["wait_set", "Wait"])
def test_the_heading_of_qcodes(read, name):
    text = '# wait_set\tp\n# "Wait (us)"\t"Excited fraction"\n# 4\n' + PLAIN.replace(",", "\t")
    scan = read(text, "dark_time", x=name, y="Excited fraction")
    close(scan.x, np.multiply(X, 1e-6), rtol=1e-15)
    assert scan.y.tolist() == Y
