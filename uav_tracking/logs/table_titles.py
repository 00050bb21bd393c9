"""Match the titles of a table to the columns that a reader wants, and find their units."""

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from uav_tracking.errors import InputError


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: count for names, count in groups for name in names.split()}


FRACTIONS = (
    ("ms msec msecs millis millisec milliseconds", 1e3),
    ("us usec usecs micros microsec microseconds", 1e6),
    ("ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds", 1e9),
)
# How many of each unit make a second, a metre, a radian or, of latitude and longitude, a degree.
UNITS = {
    "name": _units(("id name", 1)),
    "time": _units(
        ("s sec secs second seconds utc iso iso8601 epoch unix epochs unixs", 1),
        *FRACTIONS,
        ("epochms unixms", 1e3),
        ("min minutes", 1 / 60),
        ("days", 1 / 86400),
    ),
    "fraction": _units(*FRACTIONS),
    "degrees": _units(("deg degs degree degrees dd", 1), ("rad", math.pi / 180), ("e7 dege7", 1e7)),
    "length": _units(
        ("m meter meters metre metres", 1),
        ("cm", 100),
        ("mm", 1000),
        ("km", 1e-3),
        ("ft feet", 1 / 0.3048),
    ),
    "angle": _units(
        ("rad rads radian radians", 1), ("mrad", 1e3), ("deg degs degree degrees", 180 / math.pi)
    ),
    "speed": _units(
        ("mps ms ms1", 1), ("cms", 100), ("kmh kph", 3.6), ("kn kt kts knots", 3600 / 1852)
    ),
    "number": _units(("px pixel pixels", 1), ("pct percent", 100)),
}


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. `kind` is a key of UNITS."""

    name: str
    kind: str
    required: bool = True
    aliases: tuple[str, ...] = ()
    # Titles that may or may not mean this column, and so are neither read nor passed over.
    # None casts no doubt on any title, however like the name it is.
    doubtful: tuple[str, ...] | None = ()
    last_resorts: tuple[str, ...] = ()  # Titles that count only where no alias is there.
    stands_for: str = ""  # It is read only in place of that column.
    unless: str = ""  # With that column in the table, the reader sees to this one's gaps.
    spare: bool = False  # If its cells cannot be read, the rest of the table is read without it.


@dataclass(frozen=True)
class FoundColumn:
    """Where a wanted column is in the file, and the unit that its title gives."""

    column: Column
    index: int
    title: str
    unit: str

    @property
    def per_base_unit(self) -> float:
        return UNITS[self.column.kind].get(self.unit, 1)


class ColumnError(InputError):
    """A fault in the cells of one column."""

    def __init__(self, found: FoundColumn, message: str) -> None:
        super().__init__(message)
        self.found = found


FRACTION = Column("fraction", "fraction", False)
"""The part of a second in a time that takes two columns, as ROS stamps do."""
# After a column's name, these make it another quantity, and no misspelling: `range_rate`.
OTHER_QUANTITY = re.compile(
    "rate|dot|vel|speed|acc|min|max|limit|res|bin|gate|cell|index|idx|count|valid|status|quality"
    "|type|class|kind|score|conf|size|width|length|height|alt|lat|lon|rcs|snr|v?[xyz]m?$"
)


def key_of(title: str) -> str:
    """A title without its case, spacing and punctuation: `Sensor X (m)` is `sensorxm`."""
    title = re.sub("[°º˚]", "deg", title)
    title = unicodedata.normalize("NFKC", title).casefold().replace("μ", "u")
    return re.sub(r"[\W_]", "", title)


def match(titles: Sequence[str], columns: tuple[Column, ...]) -> dict[str, FoundColumn]:
    """The first column under each wanted name; an alias counts only where the name is absent."""
    spellings, keys = _spellings(columns), [key_of(title) for title in titles]
    hits = [(index, *spellings[key]) for index, key in enumerate(keys) if key in spellings]
    # `sensor` also comes before `sensor_id`, and `stamp.sec` before `stamp.nanosec`.
    hits.sort(key=lambda hit: (hit[3], hit[2] in UNITS["fraction"], bool(hit[2])))
    found: dict[str, FoundColumn] = {}
    for index, column, unit, _ in hits:
        found.setdefault(column.name, FoundColumn(column, index, titles[index], unit))
    if (time := found.get("time")) and time.per_base_unit == 1:
        stem = re.sub("(seconds?|secs?|s)$", "", keys[time.index])
        for index, key in enumerate(keys):
            if (unit := key.removeprefix(stem)) in UNITS["fraction"]:
                found.setdefault(FRACTION.name, FoundColumn(FRACTION, index, titles[index], unit))
    return {name: place for name, place in found.items() if place.column.stands_for not in found}


def missing(found: dict[str, FoundColumn], columns: Sequence[Column]) -> list[Column]:
    """The columns that are neither there nor stood in for."""
    there = {*found, *(place.column.stands_for for place in found.values())}
    return [column for column in columns if column.name not in there and column.unless not in found]


def unused(titles: Sequence[str], found: dict[str, FoundColumn]) -> tuple[str, ...]:
    taken = {place.index for place in found.values()}
    return tuple(title for index, title in enumerate(titles) if title and index not in taken)


def fault(titles: Sequence[str], found: dict[str, FoundColumn], columns: tuple[Column, ...]) -> str:
    """Why the titles cannot be trusted. An optional column must never be lost to a misspelling."""
    spellings, unknown = _spellings(columns), []
    for title in unused(titles, found):
        if key_of(title) not in spellings:
            unknown.append(title)
            continue
        column, unit, rank = spellings[key_of(title)]
        if (chosen := found.get(column.name)) and not column.spare:
            second_label = column.kind == "name" and unit != chosen.unit
            if rank == spellings[key_of(chosen.title)][2] and not second_label:
                return f"{chosen.title!r} and {title!r} both give {column.name}: remove one"
    absent = missing(found, columns)
    for column in absent:
        if near := [title for title in unknown if _resembles(title, column)]:
            return not_understood(near[0], column)
    required = [column.name for column in absent if column.required]
    return f"the header has no column {', '.join(required)}" if required else ""


def not_understood(title: str, column: Column) -> str:
    # The first spelling of each unit is its symbol.
    symbols = {scale: unit for unit, scale in reversed(UNITS[column.kind].items())}
    units = "" if column.kind == "name" else f" (units: {', '.join(reversed(symbols.values()))})"
    return (
        f"no column {column.name}, and {title!r} is not understood:"
        f" name it {column.name}{units} if it is that, else remove it"
    )


@functools.cache
def _spellings(columns: tuple[Column, ...]) -> dict[str, tuple[Column, str, int]]:
    """Each key's column, unit and rank: 0 for the name, 1 for an alias, 2 for a last resort."""
    return {
        key_of(name) + joint + unit: (column, unit, rank)
        for column in columns
        for rank, names in ((2, column.last_resorts), (1, column.aliases), (0, (column.name,)))
        for name in names
        for unit in ("", *UNITS[column.kind])
        for joint in (("", "in") if unit else ("",))
    }


def _resembles(title: str, column: Column) -> bool:
    if column.doubtful is None:
        return False
    key, name = key_of(title), key_of(column.name)
    for start in (name, *map(key_of, column.doubtful)):
        if key.startswith(start):
            return not OTHER_QUANTITY.match(key.removeprefix(start))
    # Only what follows a shared stem counts: `sensor_z` is no misspelling of `sensor_yaw`.
    stem = column.name.rpartition("_")[0]
    if key.startswith(stem):
        key, name = key.removeprefix(stem), name.removeprefix(stem)
    return difflib.SequenceMatcher(None, key, name).ratio() >= 0.8
