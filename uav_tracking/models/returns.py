"""Which of a scan's returns are of one object."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

RATE_GAP, RATE_SHARE = 0.5, 0.25
"""The range rates of one vehicle differ by up to so many m/s, and this share of their size."""


def objects(
    points: np.ndarray, distance: float, rate: np.ndarray | None = None, rate_std: float = 0.0
) -> np.ndarray:
    """For each of the returns `points` (n, 2 or more), its object's number, from 0.

    Returns are one object if a chain of hops, each at most `distance`, joins them. With each one's
    range `rate` over the ground, hops join only like rates, which keeps a mover apart from the
    kerb. The hops are between the means of cells a quarter of `distance` wide, so that a dense
    object does not cost the square of its returns.
    """
    if not distance or len(points) < 2:
        return np.arange(len(points))
    cell, *others = np.floor(points * 4 / distance).T
    for axis in others if rate is None else (*others, np.rint(np.nan_to_num(rate) / RATE_GAP)):
        cell = np.unique(cell + 1j * axis, return_inverse=True)[1]
    centres = means(points, cell)
    pairs = KDTree(centres).query_pairs(distance, output_type="ndarray")
    if rate is not None:
        first, second = means(rate[:, None], cell)[pairs.T, 0]
        pairs = pairs[alike(first, second, rate_std)]
    if not len(pairs):  # The graph would take most of a small scan's time.
        return cell
    hops = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(centres),) * 2)
    return connected_components(hops, directed=False)[1][cell]


def alike(first: np.ndarray, second: np.ndarray, std: float = 0.0) -> np.ndarray:
    """Whether two range rates, each with this noise, may be one object's. A NaN is like any."""
    allowed = max(RATE_GAP, 3 * std) + RATE_SHARE * np.minimum(np.abs(first), np.abs(second))
    return ~(np.abs(first - second) > allowed)


def means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(groups, columns) of `values` (n, columns). NaN counts for nothing, unless all are."""
    known = ~np.isnan(values)
    sums, counts = (
        np.column_stack([np.bincount(group, column) for column in each.T])
        for each in (np.where(known, values, 0), known)
    )
    return sums / np.where(counts, counts, np.nan)
