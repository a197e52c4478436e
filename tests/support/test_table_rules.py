"""The rules of thumb by which tables are read, each on a file that it alone decides."""

import pytest

import qutip_hyperclock as hc
from qutip_hyperclock.support import model_warnings
from qutip_hyperclock.support.tables import read_table
from qutip_hyperclock.support.tables.row_numbers import count_row_numbers
from qutip_hyperclock.support.tables.validity import valid_rows


@pytest.fixture
def file(tmp_path):
    def written(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return written


def said(raised):
    return " ".join(warning.message for warning in raised)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("7\nRun\nNotes\n1 5\n2 6\n", [4, 5]),  # a stray number that no row follows
        ("7\n# a\n# b\nRun\nNotes\n1\n2\n", [6, 7]),
        ("7\n1,0.5\n2,0.6\n", [2, 3]),  # a count of the rows
        ("1 5\nlost lock\n2 6\n3 7\n", [1, 3, 4]),
        ("Points;500\n1;5\n2;6\n", [2, 3]),  # a setting
        ("1,\n2,5.0\n3,6.0\n", [1, 2, 3]),
        ("1,5.0\n(2),6.0\n3,7.0\n", [1, 2, 3]),  # kept, so that it is refused by its line
        ("1,5.0\n2,6.0\n\n3,7.0,1\n4,8.0,1\n", [1, 2]),  # rows of another width
        ("1 5\n2 6\n3 7 1\n4 8 1\n", [1, 2]),
        ("1 5\n2 6\n\n\n3 7\n", [1, 2, 5]),  # the sweep goes on
        ("1 5\n2 5\n3 5\n4 5\n5 5\n\n2 6\n", [1, 2, 3, 4, 5]),  # the sweep turns back
        ("1 5\n3 5\n\n2 6\n", [1, 2, 4]),  # too short to be a sweep
        ("1 5\n3 5\n\n\n2 6\n", [1, 2]),
        ("1 5\n3 5\n\n1 6\n", [1, 2]),  # it starts over
        ("1 5\n3 5\n1 5\n2 5\n\n1 6\n", [1, 2, 3, 4, 6]),  # it repeats its points anyway
        ("1 5\n\n3 5\n\n1 6\n", [1, 3, 5]),  # an empty line after every row
    ],
)
def test_which_lines_are_the_table(file, text, lines):
    with model_warnings.held():
        assert read_table(file(text)).lines == lines


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("−1.5\u00a0２\n3 4\n", ["-1.5", "2"]),
        (b"\x961.5 2\n3 4\n", ["-1.5", "2"]),  # a dash in a Windows code page
        ("1 2\n3 4\0\0\0", ["1", "2"]),
        ('1,2,"a\nb"\n3,4,c\n', ["1", "2", "a b"]),
        ('1,2,"no #3",5\n3,4,c,6\n', ["1", "2", "no #3", "5"]),
        ("1,05\n2,5\n", ["1,05"]),  # no whole number begins with 0
        ("1,5e-15\n3,1e-15\n2,2e-15\n", ["1,5e-15"]),
        ("t,y\n1,05\n2,5\n", ["1", "05"]),
        ("1 500\t\n2 600\t\n", ["1", "500"]),  # a tab that parts nothing is no separator
        ("1,2,3\n4,5,6\n", ["1", "2", "3"]),
    ],
)
def test_the_cells_of_the_first_row(file, content, row):
    assert read_table(file(content)).rows[0] == row


def test_rows_of_unequal_length_may_hide_decimal_commas(file):
    with pytest.raises(ValueError, match="commas may lie within numbers"):
        read_table(file("1,0.5,3\n2,0.5\n"))


def test_another_column_settles_the_decimal_mark(file):
    assert read_table(file("1,250;0,5\n2,500;0,7\n")).floats(0).tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    ("heading", "names", "units"),
    [
        ("t,P(e)", ["t", "P(e)"], ["", ""]),
        ("t,y\n(steps),(V)", ["t", "y"], ["steps", "V"]),
        ("Run,one\nMJD,f (Hz)", ["MJD", "f (Hz)"], ["MJD", "Hz"]),
        ("Maser,link\nMJD,y", ["MJD", "y"], ["MJD", ""]),
        ("Run,one\ns,f (Hz)", ["s", "f (Hz)"], ["", "Hz"]),
        ("ms,Hz\ns,y", ["s", "y"], ["", ""]),
        ("t_d,y_h", ["t_d", "y_h"], ["", ""]),
        ("f,psd Hz^2/Hz", ["f", "psd Hz^2/Hz"], ["", "Hz^2/Hz"]),
        ("t (s),y\n-----,-----", ["t (s)", "y"], ["s", ""]),
        ("t (s),", ["t (s)", ""], ["s", ""]),
    ],
)
def test_names_and_units(file, heading, names, units):
    table = read_table(file(f"{heading}\n1.5,2\n2.5,3\n"))
    assert (table.names, table.units) == (names, units)


@pytest.mark.parametrize(
    ("names", "first", "second", "count"),
    [
        (",t,p", "7 2 9 4", "1 2 4 8", 1),  # an unnamed column before a sweep
        (",t,p", "7 2 9 4", "1 1 2 4", 1),
        (",t,p", "7 2 9 4", "8 6 4 2", 1),
        (",t,p", "7 2 9 4", "12:00 12:01 12:02 12:03", 1),
        (",t (s),p", "7 2 9 4", "3 1 4 2", 1),
        (",index,p", "7 2 9 4", "3 1 4 2", 2),
        (",p,q", "7 2 9 4", "8 4 2 1", 0),  # a decay is a signal
        (",p,q", "7 2", "1 2", 0),
        (",p (%),q", "7 2 9 4", "3 1 4 2", 0),
        ("n,p,q", "1 2 3 4", "3 1 4 2", 1),
        ("n,p,q", "5 6 7 8", "3 1 4 2", 0),  # n may be a setting
    ],
)
def test_how_many_columns_number_the_rows(file, names, first, second, count):
    rows = [f"{a},{b},0.5" for a, b in zip(first.split(), second.split(), strict=True)]
    assert count_row_numbers(read_table(file("\n".join([names, *rows])))) == count


@pytest.mark.parametrize(
    ("name", "marks", "kept", "words"),
    [
        ("good", "2 1 0 2 1", 4, "Skipped 1 row"),
        ("good", "3 1 0 2 1", 5, ""),  # counts
        ("valid", "3 1 0 2 1", 5, "may mark some as bad"),
        ("", "1 1 0 1 1", 5, "may mark some as bad"),
        ("flag", "1 0 0 1 1", 3, "0 is the rarer mark"),
        ("status", "7 7 0 7 7", 4, "0 is the rarer mark"),
        ("status", "1 2 1 2 1", 5, "it is not known what"),
        ("status", "ok bad bad bad ok", 2, "Skipped 3 rows"),
    ],
)
def test_what_a_column_of_marks_leaves(file, name, marks, kept, words):
    rows = [f"{k}.5,0.5,{mark}" for k, mark in enumerate(marks.split())]
    table = read_table(file("\n".join([f"t,p,{name}", *rows])))
    with model_warnings.held() as raised:
        assert len(valid_rows(table, [0, 1], None, None).rows) == kept
    assert words in said(raised)
    assert bool(raised) == bool(words)


def test_an_empty_column_of_flags_flags_nothing(file):
    assert len(hc.measured.read_scan(file("t,flag,p\n1,,0.5\n2,,0.7\n"), over="dark_time")) == 2
