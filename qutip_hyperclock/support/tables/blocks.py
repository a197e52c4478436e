"""Where a file's tables lie, among its comments, titles and empty rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from .. import checks, limits
from ..errors import InputError
from . import cells

# A spreadsheet's #N/A is a cell, and so is what follows a semicolon unless it is a word.
_COMMENT = re.compile(rf"""\s*["']?(?:(?!{cells.FAULT})#|%|//|!|\*|;\s*[A-Za-z])""")
_REMARK = re.compile(rf"\s(?:(?!{cells.FAULT})#|//).*")
_EMPTY = re.compile(r"""[\s,;|"]*""")
_NUMERIC = re.compile(r"[+-]?[.,]?[0-9]")

# The rows that bear out a block's first row, and the lines among which they are looked for.
_ROWS_AHEAD = 2
_LINES_AHEAD = 7
# Between separators that do equally well, one that cuts the line goes before one that does not.
_MERIT_OF_CUTTING = 1e-3
# A first column that has run one way for this many steps is a sweep, and one step back ends it.
_STEPS_OF_A_SWEEP = 4
_ROWS_BEHIND = 1000  # a file with many gaps must not be read through again at each


@dataclass
class Block:
    """Rows that belong together, each with its line's number.

    ``heading`` holds the lines since the block before, and ``skipped`` the numbers of the lines
    of text between its rows. ``has_sequel`` says that the next block has the same form.
    """

    separator: str
    heading: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    has_sequel: bool = False

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return max(map(len, self.rows))


def find_blocks(lines: list[str], decimal: str | None) -> Iterator[Block]:
    """Yield the blocks of a file in order. Only a row that fits no block is refused."""
    separators = [s for s in cells.SEPARATORS if s != decimal]
    # Rows that begin with a label look like an instrument's settings, so they come second.
    labelled = not any(_start(lines, k, separators, labelled=False) for k in range(len(lines)))
    first = k = 0
    while k < len(lines):
        separator = _start(lines, k, separators, labelled)
        if separator is None:
            k += 1
            continue
        damaged = _damaged_above(lines, first, k, separator)
        block = Block(separator, lines[first : k - len(damaged)], damaged)
        block.lines += range(k + 1 - len(damaged), k + 1)
        _fill(block, lines, k, labelled)
        first = k = block.lines[-1]
        yield block


def _content(line: str) -> str | None:
    """Return a line without a remark at its end; "" if it is empty, and None for a comment."""
    if _COMMENT.match(line) or len(line) > limits.LINE_CHARACTERS:
        return None
    if ("#" in line or "//" in line) and '"' not in line:
        line = _REMARK.sub("", line)
    return "" if _EMPTY.fullmatch(line) else line


def _contents(lines: list[str]) -> list[str]:
    """Return the content of those lines that are neither empty nor comments."""
    return [content for content in map(_content, lines) if content]


def _score(row: list[str], labelled: bool) -> int:
    """Return how many values a row of data holds, or 0 if the cells are not such a row."""
    filled = [cell for cell in row if not cells.is_missing(cell)]
    numbers = sum(map(cells.is_number, filled))
    values = numbers + sum(map(cells.is_stamp, filled))
    if labelled:
        return values if numbers >= 2 else 0
    begins = bool(filled) and (cells.is_number(filled[0]) or cells.is_stamp(filled[0]))
    if begins and numbers > 0 and (values >= 2 or values == len(filled)):
        return values
    return 0


def _start(lines: list[str], k: int, separators: list[str], labelled: bool) -> str | None:
    """Return the separator if line k begins a block, and is no stray number in a heading."""
    line = _content(lines[k])
    if not line or not re.search("[0-9]", line):
        return None
    following = _contents(lines[k + 1 : k + 1 + _LINES_AHEAD])[:_ROWS_AHEAD]
    best = None
    best_merit = 0.0
    for separator in separators:
        if separator != cells.SPACES and separator not in line + "".join(following):
            continue
        rows = [cells.split(text, separator) for text in (line, *following)]
        scores = [_score(row, labelled) for row in rows]
        if not scores[0] or (following and not any(scores[1:])):
            continue
        if len(rows) > 1 and len(rows[0]) != len(rows[1]) and separator not in line.strip():
            continue
        # The right separator leaves the least text behind, and then the most values.
        merit = sum(scores) / sum(len([c for c in row if c]) for row in rows)
        if len(rows[0]) > 1:
            merit += _MERIT_OF_CUTTING
        if merit > best_merit + checks.ROUNDING:
            best, best_merit = separator, merit
    return best


def _damaged_above(lines: list[str], first: int, k: int, separator: str) -> list[list[str]]:
    """Return the rows just above line k that would be data, but for a flaw in a cell.

    They must be refused or skipped in the open, and not taken for part of the heading.
    """
    width = len(cells.split(_content(lines[k]) or "", separator))
    found: list[list[str]] = []
    for line in reversed(lines[first:k]):
        row = cells.split(_content(line) or "", separator)
        # A date with no reading beside it is a row too, unlike a date in a title.
        dated = bool(row) and cells.is_stamp(row[0])
        unread = dated and all(cells.is_stamp(c) or cells.is_missing(c) for c in row)
        begun = dated or (bool(row) and cells.is_number(row[0]))
        if begun and separator != cells.SPACES and line.count(separator) == width - 1:
            row += [""] * (width - len(row))  # its last cells are empty
        if not ((unread or any(map(cells.is_number, row))) and len(row) == width):
            break
        if not (cells.is_missing(row[0]) or re.search(r"[0-9∞]|^[+-]?inf", row[0], re.I)):
            return []  # an instrument's settings, as in "Points;500"
        found.insert(0, row)
    return found


@dataclass
class _Gap:
    """What lies between two rows: any line at all, the blank ones, and where there is text."""

    present: bool = False
    blanks: int = 0
    text_lines: list[int] = field(default_factory=list)


def _fill(block: Block, lines: list[str], start: int, labelled: bool) -> None:
    """Add rows to a block until it ends, at rows of another form or where a sweep starts over."""
    width = max(map(len, block.rows), default=0)
    gap = _Gap()
    double_spaced = False
    for k in range(start, len(lines)):
        line = _content(lines[k])
        if not line:
            gap.present = True
            if line == "" and not lines[k].strip():
                gap.blanks += 1
            continue
        row = cells.split(line, block.separator)
        begins_as_number = bool(row) and _NUMERIC.match(row[0]) is not None
        if not (begins_as_number or _is_row(row, width, labelled)):
            gap.present = True
            gap.text_lines.append(k + 1)
            continue
        if len(block.rows) == 1 and gap.blanks == 1:
            double_spaced = True
        if double_spaced and gap.blanks == 1 and k == block.lines[-1] + 1:
            gap = _Gap()  # an empty line after every row parts nothing
        if block.rows and (gap.present or len(row) != width):
            after = lines[k + 1 : k + 1 + _ROWS_AHEAD]
            if not _same_form(block, row, after, gap.present, width):
                return
            if gap.present and _restarts(block, row, gap.blanks > 1 or bool(gap.text_lines)):
                block.has_sequel = True
                return
            block.skipped += gap.text_lines
        if len(block.rows) == limits.TABLE_ROWS:
            raise InputError(f"the table exceeds the limit of {limits.TABLE_ROWS} rows.")
        block.rows.append(row)
        block.lines.append(k + 1)
        width = max(width, len(row))
        if gap.present:
            gap = _Gap()


def _is_row(row: list[str], width: int, labelled: bool) -> bool:
    """Return whether cells that do not begin with a number are a row of data, and not text."""
    if row and len(row) == width and (cells.is_missing(row[0]) or row[0].startswith("(")):
        return all(map(cells.is_missing, row)) or any(map(cells.is_number, row))
    return bool(_score(row, labelled))


def _same_form(block: Block, row: list[str], after: list[str], parted: bool, width: int) -> bool:
    """Return whether a row of another length is still one of the block's."""
    if len(row) == width:
        return True
    later = [cells.split(content, block.separator) for content in _contents(after)]
    if parted and (not later or len(later[0]) != width):
        return False
    if block.separator != cells.SPACES:  # it shows which cells are empty
        return True
    if not later or (len(block.rows) > 1 and all(len(other) == len(row) for other in later)):
        return False
    raise InputError(
        f"the row {checks.shown(' '.join(row))} after line {block.lines[-1]} has {len(row)} "
        f"cells, but the table has {width}. With spaces between the cells, it cannot be told "
        "which is missing or extra. Write nan for a missing value, and no spaces within a number."
    )


def _restarts(block: Block, row: list[str], wide_gap: bool) -> bool:
    """Return whether the rows after a gap are another table, though they have the same form."""
    firsts = [other[0] for other in block.rows[-_ROWS_BEHIND:]]
    try:
        values = [float(cell.replace(",", ".")) for cell in (*firsts, row[0])]
    except ValueError:  # dates or labels
        return False
    rises = [later > earlier for earlier, later in pairwise(values) if later != earlier]
    if len(set(rises)) <= 1:  # the new row carries the sweep on
        return False
    before = rises[:-1]
    if len(before) >= _STEPS_OF_A_SWEEP and len(set(before)) == 1:
        return True
    returns_to_start = row[0] == block.rows[0][0] and firsts.count(row[0]) == 1
    return wide_gap or returns_to_start
