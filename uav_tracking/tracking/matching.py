"""Whether two tracks are of the same target."""

from typing import NamedTuple

import numpy as np

from uav_tracking.models.gaussians import mahalanobis_squared
from uav_tracking.tracking.tracks import Estimates

NEIGHBOURS = 4
"""How many of the nearest tracks each one is compared with."""
SAME_TARGET = 16.0
"""The usual limit on `separation`. Two tracks of one target exceed it once in 3,000 times."""


class Candidates(NamedTuple):
    """Pairs of a row of one table and a row of another."""

    first: np.ndarray
    second: np.ndarray
    separation: np.ndarray


def separation(first: Estimates, second: Estimates) -> np.ndarray:
    """Row by row, the squared Mahalanobis distance between the two positions."""
    return mahalanobis_squared(first.mean - second.mean, first.covariance + second.covariance)


def neighbours(first: Estimates, second: Estimates) -> Candidates:
    """Each row of `first` with the rows of `second` that lie nearest to it."""
    # SciPy costs a process 25 MB, and a leader of named targets never comes here.
    from scipy.spatial import cKDTree

    count = min(NEIGHBOURS, len(second.track))
    if not count or not len(first.track):
        return Candidates(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
    tree = cKDTree(np.nan_to_num(second.mean), balanced_tree=False)
    own = np.arange(len(first.track)).repeat(count)
    other = np.minimum(tree.query(np.nan_to_num(first.mean), count)[1].ravel(), tree.n - 1)
    return Candidates(own, other, separation(first[own], second[other]))


def match(pairs: Candidates, allowed: np.ndarray) -> dict[int, int]:
    """The `allowed` pairs, the closest first, in which neither row is taken yet."""
    order = allowed.nonzero()[0]
    order = order[pairs.separation[order].argsort(kind="stable")]
    matched, taken = {}, set()
    for first, second in zip(
        pairs.first[order].tolist(), pairs.second[order].tolist(), strict=True
    ):
        if first not in matched and second not in taken:
            matched[first] = second
            taken.add(second)
    return matched
