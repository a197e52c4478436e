"""From text to a table, with an account of what was taken."""

import re
from dataclasses import replace
from itertools import islice, pairwise

from .. import checks, files, limits, model_warnings
from ..errors import InputError
from . import cells
from .blocks import Block, find_blocks
from .headings import Heading, counted_names, lacks_one_name, read_heading
from .row_numbers import counts_rows, is_swept
from .table import Table, counted

_ROW_NAMES = "row.names"  # R's own name for the column that its heading leaves out
_LINES_IN_A_CELL = 20  # a quotation mark that stays open for longer is a stray one
# What word processors and web pages put in place of plain characters.
_TYPESET = {
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " "),
    **dict.fromkeys(map(ord, "−–"), "-"),
    **dict.fromkeys(map(ord, "“”„"), '"'),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), None),
}


def text_table(data: bytes, wanted: int, decimal: str | None) -> Table:
    """Return the block of rows in a text file that has the number ``wanted``, counted from 0."""
    lines, notes = _lines(data)
    table = table_in_lines(lines, wanted, decimal, "line")
    return replace(table, notes=(*notes, *table.notes))


def table_in_lines(lines: list[str], wanted: int, decimal: str | None, line_word: str) -> Table:
    """Return a block of rows from lines of text, which the user knows as ``line_word``."""
    found = _block(lines, wanted, decimal)
    if decimal is None and found.separator == "," and _is_one_column(found):
        found, decimal = _block(lines, wanted, ","), ","
    heading = _heading(found, lines)
    if wanted == 0 and not any(heading.names):
        heading = _numbered_heading(found) or heading
    if decimal is None and found.separator == "," and heading.names[0] != _ROW_NAMES:
        _refuse_split_numbers(found, lines)
    _warn_of_what_is_left_out(found, wanted)
    return Table(
        rows=found.rows,
        lines=found.lines,
        names=heading.names,
        units=heading.units,
        heading=found.heading,
        decimal=decimal,
        notes=tuple(_account(found, len(lines), line_word)),
        aliases=heading.aliases,
        unfilled=heading.unfilled,
        line_word=line_word,
    )


def _account(block: Block, line_count: int, word: str) -> list[str]:
    """Return notes on which of a file's lines were taken, and how many were skipped."""
    first, last = block.lines[0], block.lines[-1]
    form = "one column"
    if block.width > 1:
        form = f"{block.width} columns"
        if word == "line":
            form += f" between {cells.SEPARATORS[block.separator]}"
    notes = [f"Took {len(block.rows)} rows from {word}s {first} to {last}, with {form}."]
    outside = {
        "above them": first - 1,
        "among them that hold no data": last - first + 1 - len(block.rows),
        "after them": line_count - last,
    }
    parts = [f"{n} {word}{'' if n == 1 else 's'} {where}" for where, n in outside.items() if n]
    if parts:
        notes.append(f"Skipped {', and '.join(parts)}.")
    return notes


def _warn_of_what_is_left_out(block: Block, number: int) -> None:
    """Warn of text among a block's rows, and of rows after it that may belong to it."""
    if block.skipped:
        model_warnings.warn(
            f"Skipped {counted(block.skipped, 'line')} of text in the middle of the table."
        )
    if block.has_sequel:
        model_warnings.warn(
            f"The rows after line {block.lines[-1]} have the same form, but seem to begin another "
            f"table, so they are left out. Read them with block={number + 1}, or join them by "
            "removing the lines between."
        )


def _heading(block: Block, lines: list[str]) -> Heading:
    """Return the names of a block's columns, of which pandas and R leave the first unnamed."""
    width, rows = block.width, block.rows
    if len(rows) > 1 and width > 1 and rows[0] == ["", *map(str, range(width - 1))]:
        del block.lines[0]  # pandas numbers the columns that have no names
        return Heading(rows.pop(0), [""] * width, [""] * width)
    unnamed = 0
    if width > 1 and lacks_one_name(block.heading, block.separator, width):
        # R puts the row's number in quotes, and not the numbers that follow it.
        line = lines[block.lines[0] - 1]
        quoted = re.match(r'\s*"[0-9]+"[^"]', line) and any(f'"{c}"' not in line for c in rows[0])
        counting = width > 2 and min(map(len, rows)) == width and counts_rows(rows, 0)
        if quoted or (counting and is_swept(rows, 1)):
            unnamed = 1
        elif counting and block.separator != cells.SPACES:
            model_warnings.warn(
                f"The heading names {width - 1} of the {width} columns, and is read as leaving "
                "out the last. If column 0 only numbers the rows, give it a name in the file."
            )
    heading = read_heading(block.heading, block.separator, width, unnamed)
    if unnamed:
        heading.names[0] = _ROW_NAMES
    return heading


def _numbered_heading(block: Block) -> Heading | None:
    """Take a first row of 0, 1, … out of a block, if it is pandas' heading of unnamed columns.

    A scan may begin with x = 0 and y = 1 as well, so either reading gives a warning. pandas writes
    every float with a decimal mark or an exponent, which shows a bare 0 or 1 above them to be
    no member of their column. A single row below is too little to show that.
    """
    first, *rest = block.rows
    if not rest or first != [str(k) for k in range(block.width)]:
        return None
    doubt = f"Line {block.lines[0]} may be the numbers that pandas gives to unnamed columns."
    if len(rest) == 1 or not any(_are_floats(rest, k) for k in range(block.width)):
        model_warnings.warn(
            f"{doubt} It is read as data. Delete it if it is none, or confirm it with a line of "
            "names above it."
        )
        return None
    model_warnings.warn(f"{doubt} It is left out. If it is data, put a line of names above it.")
    del block.rows[0], block.lines[0]
    return Heading(first, [""] * len(first), [""] * len(first))


def _are_floats(rows: list[list[str]], k: int) -> bool:
    """Return whether a column has values, each written with a decimal mark or an exponent."""
    filled = [row[k] for row in rows if len(row) > k and not cells.is_missing(row[k])]
    return bool(filled) and all(re.search("[.,eE][0-9+-]", cell) for cell in filled)


def _lines(data: bytes) -> tuple[list[str], list[str]]:
    """Return a file's lines, and a note if its encoding is a guess."""
    notes = []
    try:
        text = files.decoded(data)
    except InputError:
        # Digits are the same in every legacy code page, and a misread unit is refused.
        text = files.decoded(data, "latin-1").replace("\x96", "-")
        notes.append("The file is not Unicode, so its text was read as Latin-1.")
    text = text.rstrip("\0")  # a logger that stops short may leave its file padded
    if "\0" in text:
        raise InputError("the file holds zero bytes, so it is not text. Save the table as CSV.")
    if text.count("\n") > 2 * limits.TABLE_ROWS:  # an empty line may follow every row
        raise InputError(f"the table exceeds the limit of {limits.TABLE_ROWS} rows.")
    if not text.isascii():
        text = text.translate(_TYPESET)
    lines = text.rstrip().split("\n")
    if '"' in text:
        lines = _rejoined(lines)
    return lines, notes


def _rejoined(lines: list[str]) -> list[str]:
    """Join the lines that a break within a quoted cell has parted. The rest keep their places."""
    for k, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line) and line[0] != "#":
            reach = range(k + 1, min(k + _LINES_IN_A_CELL, len(lines)))
            end = next((j for j in reach if '"' in lines[j]), None)
            if end is not None and lines[end].count('"') % 2:
                empty_comments = ["#"] * (end - k)
                lines[k : end + 1] = [" ".join(lines[k : end + 1]), *empty_comments]
    return lines


def _block(lines: list[str], wanted: int, decimal: str | None) -> Block:
    """Return the block of that number, counted from 0, and read no further."""
    blocks = list(islice(find_blocks(lines, decimal), wanted + 1))
    if len(blocks) > wanted:
        return blocks[-1]
    if blocks:
        raise InputError(f"block={wanted}, but the file has {len(blocks)}, counted from 0.")
    last = next((line for line in reversed(lines) if line.strip()), "")
    if not last:
        raise InputError("the file is empty.")
    raise InputError(
        f"the file has no rows of plain numbers. Its last line is {checks.shown(last)}."
    )


def _is_digits(block: Block) -> bool:
    """Return whether every cell could be half of a number that a decimal comma has cut."""
    half = re.compile(r"[+-]?[0-9]+(?:[eE][+-]?[0-9]+)?")
    return all(half.fullmatch(cell) for row in block.rows for cell in row)


def _is_one_column(block: Block) -> bool:
    """Return whether two columns of digits are plainly one column with decimal commas."""
    if block.width != 2 or not _is_digits(block):
        return False
    pairs = [row for row in block.rows if len(row) == 2]
    if counted_names(block.heading, ",") == 2 or not all(_may_be_halves(*row) for row in pairs):
        return False
    if any(re.match("0[0-9]", fraction) for _, fraction in pairs):
        return True
    # As in 1,1e-15 and 4,5e-16: times or frequencies run one way, and readings do not.
    steps = [float(b[0]) - float(a[0]) for a, b in pairwise(pairs)]
    ordered = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    return not ordered and any("e" in fraction.lower() for _, fraction in pairs)


def _may_be_halves(whole: str, fraction: str) -> bool:
    """Return whether a decimal comma could stand between two cells of digits."""
    return "e" not in whole.lower() and fraction[0].isdigit()


def _refuse_split_numbers(block: Block, lines: list[str]) -> None:
    """Refuse a table in which commas both part the cells and stand within numbers."""
    named = counted_names(block.heading, ",")
    width = block.width
    if named >= width:
        return
    short = (line for row, line in zip(block.rows, block.lines, strict=True) if len(row) < width)
    ragged = any(lines[line - 1].count(",") < width - 1 for line in short)
    halves = width > 2 and _is_digits(block)
    if halves and named <= 1:  # with no heading to go by, every number would be cut in two
        halves = width % 2 == 0 and all(
            _may_be_halves(*row[k : k + 2]) for row in block.rows for k in range(0, len(row) - 1, 2)
        )
    if ragged or halves:
        k = next(k for k, row in enumerate(block.rows) if len(row) == width)
        raise InputError(
            f"line {block.lines[k]} has {width} cells between commas, which other rows or the "
            "heading do not bear out, so some commas may lie within numbers. If each comma parts "
            "two cells, pass decimal='.'. If not, save the table with semicolons or tabs."
        )
