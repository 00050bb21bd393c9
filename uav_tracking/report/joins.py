"""Which pieces of track are plainly one object."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from uav_tracking.models.gaussians import mahalanobis_squared, times
from uav_tracking.models.motion import Mode, discretized
from uav_tracking.report.flight import FlightRecord
from uav_tracking.report.paths import ObjectPath
from uav_tracking.tracking.classes import NO_CLASS
from uav_tracking.tracking.matching import SAME_TARGET

MIN_ODDS = 20.0
"""The odds that a join needs, against a stranger and against all rival joins together."""
MAX_FOLLOWERS, MAX_CANDIDATES = 200, 12
"""When a piece ends, this many pieces that begin next are looked at, and this many of the nearest
are weighed as its sequel."""

Pair = tuple[float, int, int]
"""The odds that two pieces are one object, and the two."""


def joined(flight: FlightRecord, paths: Sequence[ObjectPath]) -> list[list[int]]:
    """For each object, its pieces. Two classes, two names or two detections of one scan are never
    one object."""
    if not paths:
        return []
    found, scan, named = flight.detections, flight.scan, flight.is_named
    group = [
        _Group(
            [index],
            {found.label_of(own)} - {NO_CLASS},
            set(found.track[own[named[own]]].tolist()),
            set(scan[own].tolist()),
        )
        for index, own in enumerate(path.detections for path in paths)
    ]
    table = _Pieces(flight, paths)
    for _, first, second in sorted((*table.doubles(), *table.sequels()), reverse=True):
        if group[first].admits(other := group[second]):
            group[first].take(other)
            for member in other.members:
                group[member] = group[first]
    return list({id(each): sorted(each.members) for each in group}.values())


@dataclasses.dataclass
class _Group:
    members: list[int]
    labels: set[int]
    names: set[int]
    scans: set[int]

    def admits(self, other: "_Group") -> bool:
        alike = len(self.labels | other.labels) < 2 and len(self.names | other.names) < 2
        return alike and self.scans.isdisjoint(other.scans)

    def take(self, other: "_Group") -> None:
        self.members += other.members
        self.labels |= other.labels
        self.names |= other.names
        self.scans |= other.scans


class _Pieces:
    """All their states in one table. A position is taken to be no surer than one reading."""

    def __init__(self, flight: FlightRecord, paths: Sequence[ObjectPath]) -> None:
        self._config, self._paths = flight.run_info.config, paths
        self._size = size = self._config.dimensions
        self._first, self._last = np.array([each.steps[[0, -1]] for each in paths]).T
        self._moves = np.array([each.motion is not None for each in paths])
        self._keys = np.concatenate([i + 1j * p.steps[: len(p.mean)] for i, p in enumerate(paths)])
        self._ends = np.cumsum([len(each.mean) for each in paths]) - 1
        self._mean = np.concatenate([each.mean for each in paths])
        position = np.diag(np.arange(2 * size) < size)
        self._covariance = np.concatenate([p.covariance + p.noise**2 * position for p in paths])
        # Strangers are spread evenly over all that the objects covered.
        sides = np.ptp(self._mean[:, :size], axis=0)
        area = np.ptp(np.reshape(flight.run_info.bounds, (2, 2)), axis=0)
        sides[:2] = np.maximum(sides[:2], area)
        least = 100 * np.median([path.noise for path in paths])
        self._density = len(paths) / np.maximum(sides, least).prod()
        self._duration = flight.steps[-1] - flight.steps[0] + 1

    def doubles(self) -> Iterator[Pair]:
        """Pieces that are in one place for as long as both last. A still one lasts for ever."""
        size = self._size
        for second, path in enumerate(self._paths):
            begin = path.steps[0]
            others = self._first < begin
            others[:second] |= self._first[:second] == begin
            others &= (self._last >= begin) | ~(self._moves | self._moves[second])
            rows, own = self._row(others.nonzero()[0], begin), self._row(second, begin)
            gap = self._mean[rows, :size] - self._mean[own, :size]
            spread = self._covariance[rows, :size, :size] + self._covariance[own, :size, :size]
            near = (gap**2).sum(axis=1) < SAME_TARGET * spread.trace(axis1=1, axis2=2)
            for first in others.nonzero()[0][near].tolist():
                steps = path.steps[: max(path.steps.searchsorted(self._last[first], "right"), 1)]
                a, b = self._row(first, steps), self._row(second, steps)
                gap = self._mean[a] - self._mean[b]
                spread = self._covariance[a] + self._covariance[b]
                fit = log_density(gap[:, :size], spread[:, :size, :size]).mean()
                odds = np.exp(fit) / self._density
                if odds > MIN_ODDS and mahalanobis_squared(gap, spread).mean() < SAME_TARGET:
                    yield float(odds), first, second

    def sequels(self) -> Iterator[Pair]:
        """A piece that begins where an earlier one was heading, and has no rival for that.

        The odds are the density of its first state as the earlier piece predicts it, over that of
        strangers which appear during the gap.
        """
        first, second = self._candidates()
        size, steps = self._size, self._first[second] - self._last[first]
        a, b = self._ends[first], self._row(second, self._first[second])
        # The longer of two moving pieces knows better how the object moves.
        length = (self._last - self._first + 1) * self._moves
        teller = np.where(length[first] >= length[second], first, second)
        modes = np.array([(p.motion or Mode())[:2] for p in self._paths])[teller]
        transition, noise = np.zeros((2, len(a), 2 * size, 2 * size))
        for memory in np.unique(modes[:, 1]).tolist():
            own = modes[:, 1] == memory
            lapse = steps[own] * self._config.step_period
            transition[own], noise[own] = discretized(Mode(modes[own, 0], memory), lapse, size)
        gap = self._mean[b] - times(transition, self._mean[a])
        spread = transition @ self._covariance[a] @ transition.swapaxes(1, 2)
        spread += noise + self._covariance[b]
        # A stranger's velocity is of about this size, in any direction.
        velocity = self._mean[b, size:]
        speeds = (velocity**2).mean(axis=1) + spread[:, size:, size:].trace(axis1=1, axis2=2) / size
        stranger = np.exp(log_density(velocity, speeds[:, None, None] * np.eye(size)))
        stranger *= self._density * (steps + 1) / self._duration
        odds = np.exp(log_density(gap, spread)) / stranger
        in_gate = mahalanobis_squared(gap, spread) < SAME_TARGET
        for pair in np.flatnonzero((odds > MIN_ODDS) & in_gate):
            # A piece that comes wholly before or after these two may be of the same object.
            before, after = int(first[pair]), int(second[pair])
            rivals = (first == before) & (self._first[second] <= self._last[after])
            rivals ^= (second == after) & (self._last[first] >= self._first[before])
            if odds[pair] > MIN_ODDS * (1 + odds[rivals].sum()):
                yield float(odds[pair]), before, after

    def _candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a piece and a later one, of which at least one moves."""
        order, size = self._first.argsort(kind="stable"), self._size
        begins, places = self._first[order], self._mean[self._row(order, self._first[order]), :size]
        longest, pairs = self._config.memory / self._config.step_period, []
        for first, end in enumerate(self._last.tolist()):
            low, high = begins.searchsorted((end, end + longest), "right")
            later = np.arange(low, min(high, low + MAX_FOLLOWERS))
            later = later[self._moves[order[later]] | self._moves[first]]
            distance = ((places[later] - self._mean[self._ends[first], :size]) ** 2).sum(axis=1)
            nearest = order[later[distance.argsort()[:MAX_CANDIDATES]]]
            pairs += [(first, each) for each in nearest.tolist()]
        first_pieces, second_pieces = np.array(pairs, np.intp).reshape(-1, 2).T
        return first_pieces, second_pieces

    def _row(self, piece: np.ndarray | int, step: np.ndarray | int) -> np.ndarray:
        return np.minimum(self._keys.searchsorted(piece + 1j * step), self._ends[piece])


def log_density(offset: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
    return -(np.abs(mahalanobis_squared(offset, covariance)) + volume) / 2
