"""Tables held as one array for each column."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

TableT = TypeVar("TableT", bound="Columns")


@dataclasses.dataclass(frozen=True)
class Columns:
    """Every field of a subclass is an array, or such a table, with a row for the same things."""

    def __getitem__(self: TableT, rows: Any) -> TableT:
        if isinstance(rows, slice):
            return self._mapped(lambda own: own[rows])
        rows = np.asarray(rows)
        index = rows.nonzero()[0] if rows.dtype == bool else rows.astype(np.intp, copy=False)
        return self.take(index, 0)

    def take(self: TableT, index: np.ndarray, axis: int) -> TableT:
        """As an array's, so that a column may be either."""
        return type(self)(**{name: own.take(index, axis) for name, own in vars(self).items()})

    def __setitem__(self: TableT, rows: Any, new: TableT) -> None:
        for name, own in vars(self).items():
            own[rows] = getattr(new, name)

    def joined(self: TableT, *others: TableT) -> TableT:
        return self._mapped(lambda *parts: np.concatenate(parts), *others)

    def replaced(self: TableT, rows: Any, new: TableT) -> TableT:
        """A copy in which `rows` are those of `new`."""
        result = self._mapped(np.copy)
        result[rows] = new
        return result

    def _mapped(self: TableT, function: Callable[..., np.ndarray], *others: TableT) -> TableT:
        columns = {}
        for name, own in vars(self).items():
            rest = [getattr(other, name) for other in others]
            is_table = isinstance(own, Columns)
            columns[name] = own._mapped(function, *rest) if is_table else function(own, *rest)
        return type(self)(**columns)
