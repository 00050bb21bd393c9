"""Read a delimited text file into columns, in seconds, metres and radians.

The `csv` module splits the rows, and NumPy converts the cells. The rest is ours, because a
reader such as pandas' must be told the decimal mark and the header's line, fills a short row
in silence, and does not keep the line that a value came from, which every refusal here names.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.table import Table, checked, in_natural_order, label, sparing, warn_of_twins
from uav_tracking.logs.table_cells import CellError, CellParser
from uav_tracking.logs.table_header import COMMENT_MARKS, Header, find_header
from uav_tracking.logs.table_titles import Column, unused
from uav_tracking.text import read_text

MAX_BYTES = 100_000_000
# Cells are Python strings for one block at a time, and take little memory that way.
BLOCK_ROWS = 500
BLOCK_CHARACTERS = 1 << 18
NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[-+.,\deE]*\s*$")
# These start like a comment, but stand in a row that must not vanish.
SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|DIV/0!|[A-Z]+!|#{3,}[,;\t])")


def read_table(path: Path, columns: tuple[Column, ...]) -> Table:
    """Read `columns`. A required one has a value in every row, and no value is infinite."""
    text = read_text(path, MAX_BYTES)

    def read(columns: tuple[Column, ...]) -> Table:
        header = find_header(path, _lines(text), columns)
        try:
            return checked(_parse(path, header, _rows(text, header)))
        except CellError as error:
            raise error.of(path) from None

    table = sparing(read, columns)
    for name in table.names:
        warn_of_twins(table, name)
    return table


def _parse(path: Path, header: Header, rows: Iterator[tuple[int, list[str]]]) -> Table:
    parser = CellParser(header.delimiter)
    blocks: dict[str, list[np.ndarray]] = {name: [] for name in header.found}
    codes: dict[str, dict[str, int]] = {}
    row_numbers, widths, can_slide = [], [], False
    while block := list(islice(rows, BLOCK_ROWS)):
        numbers, records = zip(*block, strict=True)
        row_numbers.append(np.array(numbers, dtype=np.int32))
        counts, slides = _widths(records, header)
        widths.append(np.array(counts, dtype=np.int32))
        can_slide |= slides
        for name, found in header.found.items():
            cells = [record[found.index] for record in records]
            if found.column.kind == "name":
                seen = codes.setdefault(name, {})
                values = np.array([seen.setdefault(label(cell), len(seen)) for cell in cells])
            elif found.column.kind == "time":
                values = parser.times(found, cells, numbers)
                values /= 1 if parser.has_dates else found.per_base_unit
            else:
                with np.errstate(over="ignore"):
                    values = parser.numbers(found, cells, numbers) / found.per_base_unit
            blocks[name].append(values + 0)  # Adding zero turns −0.0 into 0.0.
    if not row_numbers:
        raise InputError(f"{path}: no rows below the header")
    parser.require_unambiguous()

    columns = {name: np.concatenate(blocks.pop(name)) for name in header.found}
    names = {}
    for name, seen in codes.items():
        names[name], columns[name] = in_natural_order(seen, columns[name])
    lines, ignored = np.concatenate(row_numbers), unused(header.titles, header.found)
    table = Table(str(path), header.found, columns, names, lines, ignored, is_file=True)
    width = np.concatenate(widths)
    full = min(width.max(), header.width)
    cause = f"there are fewer than {full} cells, and the gap could be in any column"
    return table.skip(can_slide & (width < full), cause)


def _widths(records: Sequence[list[str]], header: Header) -> tuple[list[int], bool]:
    """How many cells each row has, and whether a gap in one would pass unnoticed.

    A row that lacks a cell has the later ones slide to the left. Text that slides into a column
    of numbers is refused there, so it is only a number that can do harm.
    """
    after = max(found.index for found in header.found.values()) + 1
    slides = any(NUMBER.match(record[after]) for record in records if len(record) > after)
    if header.delimiter == " ":  # A space at the end of a line is no cell.
        at_end = after == header.width
        return [len(record) - (not record[-1]) for record in records], slides or at_end
    return list(map(len, records)), slides


def _rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each data row with its line number. All have a cell for every wanted column."""
    reader = csv.reader(
        _data_lines(text, header), delimiter=header.delimiter, skipinitialspace=True
    )
    width = header.width
    last_wanted = max(found.index for found in header.found.values())
    probe = header.found["time"].index
    end = header.line
    try:
        for cells in reader:
            start, end = end + 1, header.line + reader.line_num
            if end > start and any(_holds_rows(cell, header) for cell in cells):
                raise CellError(start, "a quote is left open, and takes in the rows below")
            if len(cells) != width or not cells[probe][:1].isdigit():
                stripped = [cell.strip() for cell in cells]
                # Blank rows, rules of dashes, and the header again where files were joined.
                if not "".join(stripped).strip("-–—= ") or stripped == header.titles:
                    continue
                if len(cells) <= last_wanted or any(stripped[len(header.titles) :]):
                    raise CellError(start, _width_fault(len(cells), width, header.delimiter))
            yield start, cells
    except csv.Error:
        raise CellError(end + 1, "a cell is far too long: is a quote left open?") from None


def _holds_rows(cell: str, header: Header) -> bool:
    enough = max(found.index for found in header.found.values())
    return any(line.count(header.delimiter) >= enough for line in cell.split("\n")[1:])


def _width_fault(count: int, width: int, delimiter: str) -> str:
    cause = f"{count} cell{'s' * (count != 1)} where the header has {width}"
    if count > width:
        return cause + (": with decimal commas, separate cells by ;" if delimiter == "," else "")
    return cause + ": keep the delimiter of an empty cell, and start a comment with #"


def _data_lines(text: str, header: Header) -> Iterator[str]:
    """The lines below the header, with comments blanked so that the count stays right."""
    name_first = any(f.index == 0 and f.column.kind == "name" for f in header.found.values())
    for line in islice(_lines(text), header.line, None):
        if (start := line.lstrip(" ")).startswith(COMMENT_MARKS):
            if SPREADSHEET_ERROR.match(start) and header.delimiter in start:
                yield line
                continue
            # In a first column of names, `#7` is a name and `# 7` a comment.
            is_row = name_first and line.count(header.delimiter) >= len(header.found) - 1
            if not is_row or start.lstrip("#/%").startswith(" "):
                line = "\n"
        yield line


def _lines(text: str) -> Iterator[str]:
    """Split piece by piece, and at newlines only: `splitlines` also splits inside names."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield from [line + "\n" for line in text[start:end].split("\n")]
        start = end + 1
