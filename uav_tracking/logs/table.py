"""A table as columns of numbers and names, and the checks that every table must pass."""

import functools
import itertools
import logging
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.table_cells import shown
from uav_tracking.logs.table_header import COMMENT_MARKS
from uav_tracking.logs.table_titles import FRACTION, UNITS, Column, ColumnError, FoundColumn, key_of
from uav_tracking.text import natural_key

LOGGER = logging.getLogger("uav_tracking.logs")
warn = LOGGER.warning


@dataclass(frozen=True)
class Table:
    """The wanted columns that are there. A column of names holds indices into `names`."""

    source: str  # what an error calls the table
    found: dict[str, FoundColumn]
    values: dict[str, np.ndarray]
    names: dict[str, tuple[str, ...]]
    rows: np.ndarray  # where each entry is: in a file, counting lines from 1
    ignored: tuple[str, ...] = ()  # the other titles
    is_file: bool = False
    faults: dict[str, str] = field(default_factory=dict)  # why a column was given up

    def has(self, *names: str) -> np.ndarray:
        """Which rows have a value in any of these columns of numbers."""
        has = np.zeros(len(self.rows), bool)
        for name in self.values.keys() & names:
            has |= ~np.isnan(self.values[name])
        return has

    def stacked(self, *names: str) -> np.ndarray:
        return np.column_stack([self.values[name] for name in names])

    def fault(self, bad: np.ndarray, name: str, cause: str) -> str:
        """Of the first entry that is `bad`, if any is. `{}` in the cause stands for its value."""
        if not bad.any():
            return ""
        first, found = int(bad.argmax()), self.found[name]
        cause = cause.replace("{}", f"{self.values[name][first] * found.per_base_unit:.13g}")
        return f"{self.source}, row {self.rows[first]}: {found.title} {cause}"

    def refuse(self, bad: np.ndarray, name: str, cause: str) -> None:
        if fault := self.fault(bad, name, cause):
            raise ColumnError(self.found[name], fault)

    def warn(self, subject: object, message: str) -> None:
        """Arrays come scan after scan, so of those each `subject` is mentioned once."""
        if self.is_file or not next(_mentions(self.source, subject)):
            warn("%s", message)

    def skip(self, bad: np.ndarray, cause: str) -> "Table":
        """Leave out a file's `bad` rows with a warning.

        If most rows are bad the table is misread, and a caller with arrays can mend them.
        """
        if not (count := int(bad.sum())):
            return self
        fault = f"{self.source}, row {self.rows[bad.argmax()]}: {cause}"
        if not self.is_file or 2 * count > len(bad):
            raise InputError(fault + f", as in {count:,} of {len(bad):,} rows" * (count > 1))
        warn("%s; skipped %s", fault, f"{count:,} such rows" if count > 1 else "that row")
        values, names = {name: column[~bad] for name, column in self.values.items()}, {}
        for name, labels in self.names.items():
            names[name], values[name] = in_use(labels, values[name])
        return replace(self, values=values, names=names, rows=self.rows[~bad])

    def ignoring(self, *names: str) -> "Table":
        """The table without these columns."""
        if not self.found.keys() & names:
            return self
        return replace(
            self,
            found={name: found for name, found in self.found.items() if name not in names},
            values={name: column for name, column in self.values.items() if name not in names},
            names={name: labels for name, labels in self.names.items() if name not in names},
            ignored=self.ignored + tuple(self.found[n].title for n in names if n in self.found),
        )

    def giving_up(self, fault: str, *names: str) -> "Table":
        """The table without these columns, and with the reason."""
        faults = self.faults | {names[0]: fault}
        return replace(self.ignoring(*names), ignored=self.ignored, faults=faults)

    def renamed(self, old: str, new: str) -> "Table":
        found, values = dict(self.found), dict(self.values)
        found[new], values[new] = found.pop(old), values.pop(old)
        return replace(self, found=found, values=values)


def sparing(read: Callable[[tuple[Column, ...]], Table], columns: tuple[Column, ...]) -> Table:
    """`read` the columns, less any spare one whose cells are at fault."""
    try:
        return read(columns)
    except ColumnError as error:
        column, title = error.found.column, error.found.title
        if not column.spare:
            raise
        try:
            table = sparing(read, tuple(other for other in columns if other != column))
        except InputError:
            raise error from None
        ignored = tuple(other for other in table.ignored if other != title)
        return replace(table, ignored=ignored, faults={column.name: str(error)} | table.faults)


@functools.lru_cache(maxsize=256)
def _mentions(source: str, subject: object) -> Iterator[int]:
    return itertools.count()


def checked(table: Table) -> Table:
    """The table with sound names, one time a row, no infinite value and no required one missing."""
    for name in table.found:
        if name in table.names:
            _check_names(table, name)
        else:
            table.refuse(np.isinf(table.values[name]), name, "is infinite")
    table = _with_fraction_added(table)
    for name, found in table.found.items():
        needed = found.column.required or found.column.stands_for
        if needed and found.column.unless not in table.found:
            values, labels = table.values[name], table.names.get(name)
            # An empty name is sorted first.
            empty = (values == 0) & (labels[0] == "") if labels else np.isnan(values)
            table = table.skip(empty, f"{found.title} is missing")
    return table


def label(cell: str) -> str:
    """The name in a cell. macOS may store an accent apart from its letter."""
    return unicodedata.normalize("NFC", cell.strip())


def in_natural_order(seen: dict[str, int], codes: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The names sorted, and `codes`, which are values of `seen`, as indices into them."""
    names = tuple(sorted(seen, key=natural_key))
    return names, np.argsort([seen[name] for name in names]).astype(np.int32)[codes]


def in_use(names: tuple[str, ...], codes: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """Only the names that `codes` refer to, and the codes for those. A code of −1 stays."""
    used = np.flatnonzero(np.bincount(codes + 1, minlength=1)[1:])
    return tuple(names[i] for i in used), np.where(codes < 0, -1, used.searchsorted(codes))


def _with_fraction_added(table: Table) -> Table:
    """Whole seconds and, say, nanoseconds make one time."""
    if FRACTION.name not in table.found:
        return table
    seconds, fraction = table.values["time"], table.values[FRACTION.name]
    outside = (fraction < 0) | (fraction >= 1)
    # A bare `millis` may be a clock of its own.
    is_bare = key_of(table.found[FRACTION.name].title) in UNITS["fraction"]
    if (seconds % 1 > 0).any() or (is_bare and outside.mean() > 0.5):
        return table.ignoring(FRACTION.name)
    title = table.found["time"].title
    table.refuse(outside, FRACTION.name, f"{{}} is not a part of a second, to add to {title}")
    table = table.skip(np.isnan(fraction), f"{table.found[FRACTION.name].title} is missing")
    time = table.values["time"] + table.values[FRACTION.name]
    return replace(table, values=table.values | {"time": time})


def _check_names(table: Table, column: str) -> None:
    names = table.names[column]
    known = set(names)
    for index, name in enumerate(names):
        if "\n" in name:
            cause = "runs over several lines: is a quote left open?"
        elif re.search("[\0-\x08\x0b-\x1f]", name):
            cause = f"{shown(name)} holds a control character"
        elif name.startswith(COMMENT_MARKS) and name.lstrip("#/%") in known:
            cause = f"{shown(name)} could be a name or start a comment: put a space after the mark"
        else:
            continue
        raise ColumnError(table.found[column], f"{first_use(table, column, index)} {cause}")


def warn_of_twins(table: Table, column: str) -> None:
    """`Boat` beside `boat` is probably a slip. It may be meant, so the two are not merged."""
    spellings: dict[str, str] = {}
    for index, name in enumerate(table.names[column]):
        key = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (twin := spellings.setdefault(key, name)) != name:
            warn(
                "%s %s is kept apart from %s: spell them alike if they are the same",
                first_use(table, column, index),
                shown(name),
                shown(twin),
            )
            return


def first_use(table: Table, column: str, index: int) -> str:
    row = table.rows[np.argmax(table.values[column] == index)]
    return f"{table.source}, row {row}: {table.found[column].title}"
