"""Find the header of a table, its delimiter, and a row of units below it."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from uav_tracking.errors import InputError
from uav_tracking.logs.table_titles import (
    UNITS,
    Column,
    ColumnError,
    FoundColumn,
    fault,
    key_of,
    match,
    missing,
)

MAX_LINES_ABOVE = 1000
MAX_HEADER_LENGTH = 20_000
DELIMITERS = ",;\t| "
COMMENT_MARKS = ("#", "//", "%")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    titles: list[str]
    found: dict[str, FoundColumn]

    @property
    def width(self) -> int:
        """A delimiter at the end of the header makes no column."""
        return max(index for index, title in enumerate(self.titles) if title) + 1


def find_header(path: Path, lines: Iterable[str], columns: tuple[Column, ...]) -> Header:
    """The first line that names every required column; one in a comment only if no other does."""
    required = [column.name for column in columns if column.required]
    best: Header | None = None
    best_score = (0, False)
    empty = True
    top = [line.strip(" \n")[:MAX_HEADER_LENGTH] for line in islice(lines, MAX_LINES_ABOVE)]
    for number, line in enumerate(top, 1):
        empty = empty and not line.strip()
        plain = not line.startswith(COMMENT_MARKS)
        for delimiter in filter(line.__contains__, DELIMITERS):
            titles = _split(line, delimiter)
            header = Header(number, delimiter, titles, match(titles, columns))
            absent = sum(column.required for column in missing(header.found, columns))
            score = (len(required) - absent, plain)
            # A title or a row of data can hold one such word by chance.
            if score[0] < 2:
                continue
            # Of two comments, the one nearer to the rows is the header.
            if score > best_score or (score == best_score and best and not plain):
                best, best_score = header, score
        if best_score == (len(required), True):
            break
    if empty:
        raise InputError(f"{path}: the file is empty")
    if best is None:
        raise InputError(f"{path}: no header row with the columns {', '.join(required)}")
    if cause := fault(best.titles, best.found, columns):
        raise InputError(f"{path}, row {best.line}: {cause}")
    return _with_units_row(path, best, "".join(top[best.line : best.line + 1]))


def _with_units_row(path: Path, header: Header, line: str) -> Header:
    """Loggers may give the units in a row of their own. Such a row has no digits."""
    cells = _split(line, header.delimiter)
    if len(cells) != len(header.titles) or re.search(r"\d", line):
        return header
    units = {
        name: key_of(cells[found.index])
        for name, found in header.found.items()
        if found.column.kind != "name" and key_of(cells[found.index])
    }
    if not any(unit in UNITS[header.found[name].column.kind] for name, unit in units.items()):
        return header
    labelled = dict(header.found)
    for name, unit in units.items():
        found = header.found[name]
        scale = UNITS[found.column.kind].get(unit)
        if scale is None or (found.unit and scale != found.per_base_unit):
            cause = f"{cells[found.index]!r} is not understood as the unit of {found.title}"
            raise ColumnError(found, f"{path}, row {header.line + 1}: {cause}")
        labelled[name] = replace(found, unit=unit)
    return replace(header, line=header.line + 1, found=labelled)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.lstrip("#/% ")  # Else the comment mark would count as a column.
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]
