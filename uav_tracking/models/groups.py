"""Rows that each belong to a numbered group, such as the readings of one track."""

import numpy as np


def summed(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """(count, …): the sums of `values` (…, m) over each group."""
    sums = [np.bincount(group, row, count) for row in values.reshape(-1, len(group))]
    return np.array(sums).T.reshape(count, *values.shape[:-1])


def best_of_each(group: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """The index of the first greatest `merit` in each group, in the order of the groups."""
    order = np.lexsort((-merit, group))
    ranked, leads = group[order], np.ones(len(order), bool)
    leads[1:] = ranked[1:] != ranked[:-1]
    return order[leads]


def within_groups(group: np.ndarray, asks: np.ndarray | bool = True) -> tuple[np.ndarray, ...]:
    """Each row that `asks`, paired in turn with every row of its `group`, and so with itself."""
    order, size = group.argsort(kind="stable"), np.bincount(group)
    count, start = size[group] * asks, (size.cumsum() - size)[group]
    first = np.arange(len(group)).repeat(count)
    return first, order[np.arange(len(first)) + (start - count.cumsum() + count)[first]]
