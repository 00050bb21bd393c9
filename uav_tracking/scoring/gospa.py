"""Score tracks that name no target: GOSPA at each step, and identity switches over a run.

GOSPA is the generalized optimal sub-pattern assignment metric. Switches are those of CLEAR MOT.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.models.groups import best_of_each
from uav_tracking.tracking.tracks import TrackTable, rows_of

MAX_PAIRS = 25_000_000
"""The most pairs of a track and a target in one assignment."""
MEMORY_STEPS = 1000
"""A target that is out of the truth for longer comes back as a new one, so memory stays flat."""
_FEW_PAIRS = 10_000


class Gospa(NamedTuple):
    distance: float
    """In m."""
    missed: int
    """Targets without a track."""
    false: int
    """Tracks without a target."""
    pairs: np.ndarray
    """(matched, 2): the row of an estimate, and the row of its truth."""


def gospa(estimates: np.ndarray, truths: np.ndarray, cutoff: float) -> Gospa:
    """GOSPA with p = 2 and α = 2, between positions (n, d) and (m, d).

    It is the least √(Σd² + ½c²(missed + false)) over all ways to pair them, where d is a pair's
    distance and c the cut-off. A pair at c or beyond is one missed and one false.
    """
    pairs = _match(estimates, truths, cutoff)
    squared_errors = _squared_distance(estimates[pairs[:, 0]], truths[pairs[:, 1]])
    missed, false = len(truths) - len(pairs), len(estimates) - len(pairs)
    distance = math.sqrt(squared_errors.sum() + cutoff**2 / 2 * (missed + false))
    return Gospa(distance, missed, false, pairs)


@dataclasses.dataclass(frozen=True)
class _Matches(TrackTable):
    """A row for each target, by its id in the truth."""

    partner: np.ndarray  # The track of its last match.
    matched: np.ndarray  # The step of that match, or 0.
    present: np.ndarray  # The last step at which it was in the truth.


_UNMATCHED = _Matches(*np.zeros((4, 1), np.intp))


class Switches:
    """Counts the times that a target is matched to another track than at its last match.

    A pair stays matched while it is within the cut-off, even if another track comes nearer. So two
    targets that pass each other count no switch unless their tracks do change places.
    """

    def __init__(self, cutoff: float) -> None:
        self.count = self._found = self._waited = 0
        self._cutoff, self._step = cutoff, 0
        self._table = _UNMATCHED[:0]

    def add(
        self, tracks: np.ndarray, estimates: np.ndarray, targets: np.ndarray, truths: np.ndarray
    ) -> int:
        """Take one step's ids and positions, and return that step's switches."""
        self._step += 1
        known = self._table[self._table.present >= self._step - MEMORY_STEPS - 1]
        new = targets[rows_of(targets, known.track) < 0].astype(np.intp)
        self._table = table = known.aligned(np.sort(np.append(known.track, new)), _UNMATCHED)
        rows = table.track.searchsorted(targets)
        own, other = self._kept(tracks, estimates, table[rows], truths)
        free_tracks = np.delete(np.arange(len(tracks)), own)
        free_targets = np.delete(np.arange(len(targets)), other)
        pairs = _match(estimates[free_tracks], truths[free_targets], self._cutoff)
        fresh, partner = rows[free_targets[pairs[:, 1]]], tracks[free_tracks[pairs[:, 0]]]
        switches = int(((table.matched[fresh] > 0) & (table.partner[fresh] != partner)).sum())
        self._found += int((table.matched[fresh] == 0).sum())
        table.partner[fresh] = partner
        table.matched[fresh] = table.matched[rows[other]] = table.present[rows] = self._step
        self._waited += int((table.matched[rows] == 0).sum())
        self.count += switches
        return switches

    @property
    def steps_to_find(self) -> float:
        """The steps that all targets have waited for a first match, for each one that got it.

        The waits of those never found count too, or finding only the easy ones would look quick.
        """
        return self._waited / self._found if self._found else math.nan

    def _kept(
        self, tracks: np.ndarray, estimates: np.ndarray, last: _Matches, truths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The earlier pairs that still hold. A track stays with the last target that had it."""
        order = tracks.argsort(kind="stable")
        place = rows_of(last.partner, tracks[order])
        other = ((place >= 0) & (last.matched > 0)).nonzero()[0]
        other = other[best_of_each(place[other], last.matched[other])]
        own = order[place[other]]
        near = _squared_distance(estimates[own], truths[other]) < self._cutoff**2
        return own[near], other[near]


def _squared_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        x, *others = ((first[..., i] - second[..., i]) ** 2 for i in range(first.shape[-1]))
        return sum(others, x)


def _match(estimates: np.ndarray, truths: np.ndarray, cutoff: float) -> np.ndarray:
    """The best pairs. Only neighbours can pair, so each cluster of them is solved alone."""
    if len(estimates) * len(truths) <= _FEW_PAIRS:
        return _assign(estimates, truths, cutoff)
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    # A track that has diverged is near nothing, and a k-d tree would refuse it.
    usable = [np.flatnonzero((np.abs(side) < 1e100).all(axis=1)) for side in (estimates, truths)]
    first, second = (
        cKDTree(side[own], balanced_tree=False)
        for side, own in zip((estimates, truths), usable, strict=True)
    )
    if first.n * second.n > MAX_PAIRS:
        _refuse_more(first.count_neighbors(second, cutoff), cutoff)
    near = first.sparse_distance_matrix(second, cutoff, output_type="ndarray")
    rows, columns = usable[0][near["i"]], usable[1][near["j"]]
    size = len(estimates) + len(truths)
    graph = coo_matrix((np.ones(len(rows)), (rows, len(estimates) + columns)), (size, size))
    cluster = connected_components(graph, directed=False)[1][rows]
    is_alone = np.bincount(cluster)[cluster] == 1
    pairs = [np.column_stack([rows, columns])[is_alone & (near["v"] < cutoff)]]
    crowded = np.flatnonzero(~is_alone)
    crowded = crowded[cluster[crowded].argsort()]
    # Small clusters share an assignment, whose cost would otherwise be that of the call.
    starts = np.flatnonzero(np.diff(cluster[crowded], prepend=-1))
    for edges in np.split(crowded, starts[np.unique(starts // 100, return_index=True)[1]][1:]):
        own_rows, own_columns = np.unique(rows[edges]), np.unique(columns[edges])
        own = _assign(estimates[own_rows], truths[own_columns], cutoff)
        pairs.append(np.column_stack([own_rows[own[:, 0]], own_columns[own[:, 1]]]))
    return np.concatenate(pairs)


def _assign(estimates: np.ndarray, truths: np.ndarray, cutoff: float) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    _refuse_more(len(estimates) * len(truths), cutoff)
    cost = np.fmin(_squared_distance(estimates[:, None], truths[None]), cutoff**2)
    rows, columns = linear_sum_assignment(cost)
    return np.column_stack([rows, columns])[cost[rows, columns] < cutoff**2]


def _refuse_more(pairs: int, cutoff: float) -> None:
    if pairs > MAX_PAIRS:
        raise InputError(
            f"a gospa_cutoff of {cutoff:g} m puts {pairs:,} pairs of a track and a target in one "
            f"assignment, and the limit is {MAX_PAIRS:,}: lower it"
        )
