"""Take a table that is held in memory, under the titles and units that a file may have."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.table import Table, checked, in_natural_order, label, sparing
from uav_tracking.logs.table_cells import CellError, CellParser
from uav_tracking.logs.table_titles import Column, FoundColumn, fault, match, unused


def table_from_arrays(source: str, data: Any, columns: tuple[Column, ...]) -> Table:
    """Read a dict of sequences, a structured array or a data frame. Rows count from 0.

    A single value stands for a whole column. With no rows, no column is needed.
    """
    if isinstance(data, Mapping):
        titles = list(data)
    elif isinstance(data, list | tuple) and not data:
        titles = []
    elif hasattr(data, "columns") or getattr(getattr(data, "dtype", None), "names", None):
        titles = list(data.columns if hasattr(data, "columns") else data.dtype.names)
    else:
        raise InputError(
            f"{source}: a {type(data).__name__} has no named columns:"
            " give a dict of sequences, a structured array or a data frame"
        )
    if all(hasattr(data[t], "__len__") and _array(source, t, data).size == 0 for t in titles):
        return Table(source, {}, {}, {}, np.arange(0))
    return sparing(functools.partial(_table, source, data, titles), columns)


def _table(source: str, data: Any, titles: list[Any], columns: tuple[Column, ...]) -> Table:
    found, ignored = _match(source, tuple(map(str, titles)), columns)
    arrays = {name: _array(source, titles[place.index], data) for name, place in found.items()}
    lengths = {len(array): found[name].title for name, array in arrays.items() if array.ndim}
    if len(lengths) > 1:
        sizes = ", ".join(f"{title} has {length}" for length, title in lengths.items())
        raise InputError(f"{source}: the columns differ in length: {sizes}")
    rows = np.arange(max(lengths, default=1))
    values, names = {}, {}
    for name, array in arrays.items():
        array = array if array.ndim else array.repeat(len(rows))
        if found[name].column.kind == "name":
            seen: dict[str, int] = {}
            codes = [seen.setdefault(label(_text(cell)), len(seen)) for cell in array.tolist()]
            names[name], values[name] = in_natural_order(seen, np.array(codes, np.int32))
        else:
            values[name] = _numbers(source, found[name], array)
    return checked(Table(source, found, values, names, rows, ignored))


@functools.lru_cache(maxsize=64)
def _match(
    source: str, titles: tuple[str, ...], columns: tuple[Column, ...]
) -> tuple[dict[str, FoundColumn], tuple[str, ...]]:
    found = match(titles, columns)
    if cause := fault(titles, found, columns):
        raise InputError(f"{source}: {cause}")
    return found, unused(titles, found)


def _array(source: str, title: Any, data: Any) -> np.ndarray:
    column = data[title]
    if np.ma.isMaskedArray(column):
        column = column.tolist()
    # As objects, so that NumPy does not turn the numbers of a mixed list into text.
    array = np.asarray(column, object if isinstance(column, list | tuple) else None)
    if array.ndim > 1 or (array.dtype == object and not all(map(_is_single, array.flat))):
        raise InputError(f"{source}: {title} must be a sequence with one value for each row")
    return array


def _is_single(cell: Any) -> bool:
    return isinstance(cell, str | bytes | float | int) or not hasattr(cell, "__iter__")


def _text(cell: Any) -> str:
    """A value as a file would hold it. A data frame turns whole numbers with gaps into floats."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral):
        value = float(cell)
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return str(cell)


def _numbers(source: str, found: FoundColumn, array: np.ndarray) -> np.ndarray:
    is_time = found.column.kind == "time"
    if is_time and array.dtype.kind in "Mm":
        origin = np.datetime64(0, "s") if array.dtype.kind == "M" else np.timedelta64(0, "s")
        return (array - origin) / np.timedelta64(1, "s")
    if array.dtype.kind in "fiu" or all(isinstance(cell, float) for cell in array.flat):
        values = array.astype(float)
    else:
        parser = CellParser(",")
        cells = [_text(cell) for cell in array]
        try:
            parse = parser.times if is_time else parser.numbers
            values = parse(found, cells, range(len(cells)))
            parser.require_unambiguous()
        except CellError as error:
            raise error.of(source) from None
        if parser.has_dates:
            return values
    with np.errstate(over="ignore"):
        return values / found.per_base_unit + 0
