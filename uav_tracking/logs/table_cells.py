"""Turn the cells of a table into numbers and times, never guessing what is ambiguous."""

import functools
import math
import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.table_titles import ColumnError, FoundColumn

MISSING = frozenset(("", "-", "--", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"))
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
# One cell a line. The mark in 1,234 may set off thousands; that in 0,234 or 1,23 cannot.
_MAY_BE_GROUPED = r" *[+\-−]?[1-9]\d{{0,2}}[{0}]\d{{3}} *$"
AMBIGUOUS = {mark: re.compile("^" + _MAY_BE_GROUPED.format(mark), re.M) for mark in ".,"}
DECIMAL = {
    mark: re.compile(rf"^(?!{_MAY_BE_GROUPED.format(mark)})[^\n{mark}]*[{mark}][^\n.,]*$", re.M)
    for mark in ".,"
}
MILLIONS = {mark: re.compile(rf"\d[{mark}]\d{{3}}[{mark}]\d{{3}}") for mark in ".,"}
ISO_TIME = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:T| +)(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?"
    r" ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.I,
)


class CellError(Exception):
    """A fault in the table's row `row`."""

    def __init__(self, row: int, cause: str, found: FoundColumn | None = None) -> None:
        super().__init__(cause)
        self.row, self.found = row, found

    def of(self, source: object) -> InputError:
        message = f"{source}, row {self.row}: {self}"
        return ColumnError(self.found, message) if self.found else InputError(message)


class CellParser:
    """Parses a table block by block, and remembers how it spells numbers and times."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons are what spreadsheets use where the comma is the decimal mark.
        self._comma_expected = delimiter == ";"
        self._decimal_marks: set[str] = set()
        self._ambiguous: dict[str, CellError] = {}
        self._open: CellError | None = None  # Ambiguous, unless a cell shows the decimal mark.
        self._time_form = ""

    def numbers(self, found: FoundColumn, cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
        """The cells as floats, NaN where a value is missing."""
        joined = "\n".join(cells)
        self._note_marks(found, joined, cells, rows)
        try:
            if "_" not in joined:  # Python would read 1_0 as ten.
                plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
                return np.array([cell or "nan" for cell in plain], dtype=float)
        except ValueError:
            pass
        return np.array([_number(found, cell, row) for cell, row in zip(cells, rows, strict=True)])

    def times(self, found: FoundColumn, cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
        """Numbers as they are, or ISO 8601 times as seconds since 1970."""
        title = found.title
        given = (cell.strip() for cell in cells if cell.strip().lower() not in MISSING)
        if not self._time_form and (first := next(given, None)):
            self._time_form = _time_form(ISO_TIME.fullmatch(first))
        if not self.has_dates:
            try:
                return self.numbers(found, cells, rows)
            except CellError as error:
                raise self._time_error(title, cells[rows.index(error.row)], error.row) from None
        times = np.full(len(cells), math.nan)
        for index, cell in enumerate(cells):
            match = ISO_TIME.fullmatch(cell.strip())
            if match is None and cell.strip().lower() in MISSING:
                continue
            if match is None or _time_form(match) != self._time_form:
                raise self._time_error(title, cell, rows[index])
            try:
                whole = _minute(*match.group(1, 2, 3, 4, 5, 8)) + int(match[6] or 0)
            except ValueError:
                raise CellError(rows[index], f"{title} {shown(cell)} is no real date") from None
            times[index] = whole + float(f"0.{match[7] or 0}")
        return times

    @property
    def has_dates(self) -> bool:
        return self._time_form.startswith("a date")

    def require_unambiguous(self) -> None:
        """Once all is read: refuse a number like 1,234 unless the rest shows what it means."""
        marks = self._decimal_marks or {"," if self._comma_expected else "."}
        if not self._decimal_marks and self._open:
            raise self._open
        if not self._decimal_marks and "," not in self._ambiguous:
            return
        for mark, error in self._ambiguous.items():
            if marks != {mark}:
                raise error

    def _note_marks(
        self, found: FoundColumn, joined: str, cells: Sequence[str], rows: Sequence[int]
    ) -> None:
        # Millimetres and the like are mostly whole numbers, and large ones.
        small_unit = found.per_base_unit >= 100
        for mark in filter(joined.__contains__, ".,"):
            if mark not in self._decimal_marks and DECIMAL[mark].search(joined):
                self._decimal_marks.add(mark)
            if not self._decimal_marks and MILLIONS[mark].search(joined):
                self._decimal_marks.add(".,".replace(mark, ""))
            is_open = not self._open and (small_unit or (mark == "." and self._comma_expected))
            if (is_open or mark not in self._ambiguous) and (hit := AMBIGUOUS[mark].search(joined)):
                error = CellError(
                    rows[min(joined.count("\n", 0, hit.start()), len(cells) - 1)],
                    f"{found.title} {shown(hit[0])} could be thousands or a decimal:"
                    " use one decimal mark throughout, and no thousands separator",
                    found,
                )
                self._ambiguous.setdefault(mark, error)
                self._open = error if is_open else self._open

    def _time_error(self, title: str, cell: str, row: int) -> CellError:
        match = ISO_TIME.fullmatch(cell.strip())
        if match or (re.fullmatch(r"[\d.]+", cell.strip()) and self.has_dates):
            cause = f"is {_time_form(match)}, but the first row has {self._time_form}"
        else:
            cause = "is neither a number nor an ISO 8601 time such as 2024-05-31T14:00:02.5Z"
        return CellError(row, f"{title} {shown(cell)} {cause}")


def shown(cell: str) -> str:
    """A cell as an error quotes it: short, and on one line."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


def _number(found: FoundColumn, cell: str, row: int) -> float:
    text = cell.strip().replace("−", "-")
    if text.lower() in MISSING:
        return math.nan
    grouped = GROUPED.fullmatch(text)
    if grouped and not any(pattern.match(text) for pattern in AMBIGUOUS.values()):
        text = text.replace(grouped[1], "")
    try:
        if "_" not in text:
            return float(text.replace(",", "."))
    except ValueError:
        pass
    raise CellError(row, f"{found.title} {shown(cell)} is not a number", found)


def _time_form(match: re.Match[str] | None) -> str:
    if match is None:
        return "a number"
    return "a date with a time zone" if match[8] else "a date without a time zone"


@functools.lru_cache(maxsize=4096)
def _minute(year: str, month: str, day: str, hour: str, minute: str, zone: str | None) -> float:
    """Seconds since 1970, spelled out for Python 3.10, whose parser takes only this form."""
    offset = zone.replace(":", "").ljust(5, "0") if zone and zone[0] in "+-" else "+0000"
    text = f"{year}-{month}-{day}T{hour:0>2}:{minute}{offset[:3]}:{offset[3:]}"
    return datetime.fromisoformat(text).timestamp()
