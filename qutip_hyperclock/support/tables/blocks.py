"""Where a file's tables lie, among its comments, titles and empty rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .. import checks, limits
from ..errors import InputError
from . import cells

_COMMENT = re.compile(rf"""\s*["']?(?:(?!{cells.FAULT})#|%|//|!|\*|;\s*[A-Za-z])""")
_REMARK = re.compile(rf"\s(?:(?!{cells.FAULT})#|//).*")
_EMPTY = re.compile(r"""[\s,;|"]*""")
_NUMERIC = re.compile(r"[+-]?[.,]?[0-9]")


@dataclass
class Block:
    """Rows that belong together, each with its line's number.

    ``heading`` holds the lines since the block before, and ``skipped`` the numbers of the lines
    of text between its rows. ``doubtful`` says that the next block has the same form.
    """

    separator: str
    heading: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    doubtful: bool = False

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return max(map(len, self.rows))


def find_blocks(lines: list[str], decimal: str | None) -> Iterator[Block]:
    """Yield the blocks of a file in order. Only a row that fits no block is refused."""
    separators = [s for s in cells.SEPARATORS if s != decimal]
    # Rows that begin with a label look like an instrument's settings, so they come second.
    labelled = not any(_start(lines, k, separators, False) for k in range(len(lines)))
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
    if "#" in line or "//" in line:
        line = _REMARK.sub("", line) if '"' not in line else line
    return "" if _EMPTY.fullmatch(line) else line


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
    if not (line := _content(lines[k])) or not re.search("[0-9]", line):
        return None
    following = [text for other in lines[k + 1 : k + 8] if (text := _content(other))][:2]
    best, most = None, 0.0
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
        merit += 1e-3 * (len(rows[0]) > 1)
        if merit > most + 1e-9:
            best, most = separator, merit
    return best


def _damaged_above(lines: list[str], first: int, k: int, separator: str) -> list[list[str]]:
    """Return the rows just above line k that would be data, but for a flaw in a cell.

    They must be refused or skipped in the open, and not taken for part of the heading.
    """
    model, found = cells.split(_content(lines[k]) or "", separator), list[list[str]]()
    for line in reversed(lines[first:k]):
        row = cells.split(_content(line) or "", separator)
        # A date with no reading beside it is a row too, unlike a date in a title.
        dated = bool(row) and cells.is_stamp(row[0])
        unread = dated and all(cells.is_stamp(c) or cells.is_missing(c) for c in row)
        begun = dated or (bool(row) and cells.is_number(row[0]))
        if begun and separator != cells.SPACES and line.count(separator) == len(model) - 1:
            row += [""] * (len(model) - len(row))  # its last cells are empty
        if not ((unread or any(map(cells.is_number, row))) and len(row) == len(model)):
            break
        if not (cells.is_missing(row[0]) or re.search(r"[0-9∞]|^[+-]?inf", row[0], re.I)):
            return []  # an instrument's settings, as in "Points;500"
        found.insert(0, row)
    return found


def _fill(block: Block, lines: list[str], start: int, labelled: bool) -> None:
    """Add rows to a block until it ends."""
    separator, blanks, text = block.separator, 0, list[int]()
    parted, spaced, width = False, False, max(map(len, block.rows), default=0)
    for k in range(start, len(lines)):
        line = _content(lines[k])
        if not line:
            blanks, parted = blanks + (line == "" and not lines[k].strip()), True
            continue
        row = cells.split(line, separator)
        if not (_NUMERIC.match(row[0] if row else "") or _is_row(row, width, labelled)):
            text.append(k + 1)
            parted = True
            continue
        if len(block.rows) == 1 and blanks == 1:
            spaced = True  # an empty line after every row parts nothing
        if spaced and blanks == 1 and k == block.lines[-1] + 1:
            blanks, parted = 0, False
        if block.rows and (parted or len(row) != width):
            if not _same_form(block, row, lines[k + 1 : k + 3], parted, width):
                return
            if parted and _restarts(block, row, blanks > 1 or bool(text)):
                block.doubtful = True
                return
            block.skipped += text
        if len(block.rows) == limits.TABLE_ROWS:
            raise InputError(f"the table exceeds the limit of {limits.TABLE_ROWS} rows.")
        block.rows.append(row)
        block.lines.append(k + 1)
        width = max(width, len(row))
        if parted:
            blanks, text, parted = 0, [], False


def _is_row(row: list[str], width: int, labelled: bool) -> bool:
    if bool(row) and len(row) == width and (cells.is_missing(row[0]) or row[0][0] == "("):
        return all(map(cells.is_missing, row)) or any(map(cells.is_number, row))
    return bool(_score(row, labelled))


def _same_form(block: Block, row: list[str], after: list[str], parted: bool, width: int) -> bool:
    """Return whether a row of another length is still one of the block's."""
    if len(row) == width:
        return True
    later = [cells.split(text, block.separator) for line in after if (text := _content(line))]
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
    firsts = [other[0] for other in block.rows[-1000:]]
    try:
        values = [float(cell.replace(",", ".")) for cell in (*firsts, row[0])]
    except ValueError:  # dates or labels
        return False
    steps = [b - a for a, b in zip(values, values[1:], strict=False) if b != a]  # noqa: RUF007
    if len({step > 0 for step in steps}) <= 1:
        return False
    if len(steps) > 4 and len({step > 0 for step in steps[:-1]}) == 1:
        return True
    return wide_gap or (row[0] == block.rows[0][0] and firsts.count(row[0]) == 1)
