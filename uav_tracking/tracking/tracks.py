"""What leaders hear, what they send, and what the control unit broadcasts."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.config.settings import FilterSettings, LiveSettings
from uav_tracking.models.columns import Columns
from uav_tracking.models.gaussians import Mixture, widened

TableT = TypeVar("TableT", bound="TrackTable")
EstimatesT = TypeVar("EstimatesT", bound="Estimates")
Classes = Mapping[int, int]
"""For the ids of tracks and last-seen targets that have a class, its index in `RunInfo.classes`."""
GROWTH_STEPS = 3
"""Over how many steps without a detection a drone works out how fast a track's variance grows."""
MAX_CELLS = 512
"""The most cells along a side of a grid that joins the searched areas of several leaders."""


@dataclasses.dataclass(frozen=True)
class Scans:
    """What the sensors gathered in one step."""

    step: int
    measurements: np.ndarray
    complete: bool = True  # Whether every sensor's scan is in it.
    lapse: float | None = None  # Step periods since the last step, where steps are uneven.

    def of(self, sensors: np.ndarray) -> "Scans":
        """Only those of the sensors that this mask names."""
        rows = self.measurements
        return Scans(self.step, rows.compress(sensors[rows["sensor"]]), False, self.lapse)


@dataclasses.dataclass(frozen=True)
class TrackTable(Columns):
    """A row for each track. A subclass adds the columns that its owner keeps."""

    track: np.ndarray  # Ids, ascending. A measurement's `target` is one of these.

    def aligned(self: TableT, track: np.ndarray, blank: TableT) -> TableT:
        """A row for each of the ids `track`. Those that it lacks get the one row of `blank`."""
        if track is self.track or np.array_equal(track, self.track):
            return self
        rows = rows_of(track, self.track)
        table = self[rows] if rows.min(initial=0) >= 0 else self.joined(blank)[rows]
        return dataclasses.replace(table, track=track)

    def sorted(self: TableT) -> TableT:
        """With its ids ascending again, after a join or a change of ids."""
        return self[self.track.argsort(kind="stable")]


@dataclasses.dataclass(frozen=True)
class Estimates(TrackTable):
    """A Gaussian for each track's position. Where `started` is false the rest means nothing."""

    started: np.ndarray  # (tracks,)
    mean: np.ndarray  # (tracks, dimensions)
    covariance: np.ndarray  # (tracks, dimensions, dimensions)
    velocity: np.ndarray  # (tracks, dimensions)

    @classmethod
    def unstarted(cls, count: int, variance: float = 1.0, dimensions: int = 2) -> "Estimates":
        """Rows for the ids from 0 to `count` − 1."""
        covariance = np.tile(variance * np.eye(dimensions), (count, 1, 1))
        zeros = np.zeros((count, dimensions))
        return cls(np.arange(count), np.zeros(count, bool), zeros, covariance, zeros)

    @classmethod
    def none(cls, dimensions: int) -> "Estimates":
        return cls.unstarted(0, dimensions=dimensions)

    @classmethod
    def merging(cls, track: np.ndarray, started: np.ndarray, state: Mixture) -> "Estimates":
        """Over all the modes of `state`."""
        mean, covariance = state.merged()
        d = state.dimensions
        velocity = mean[:, d:] if mean.shape[1] > d else np.zeros(mean.shape)
        return cls(track, started, mean[:, :d], covariance[:, :d, :d], velocity)

    @property
    def dimensions(self) -> int:
        return self.mean.shape[1]

    @property
    def variance(self) -> np.ndarray:
        """The trace of each covariance."""
        return self.covariance.trace(axis1=1, axis2=2)

    def of(self, track: np.ndarray) -> "Estimates":
        """The rows of these ids. Those that it lacks are not started."""
        return self.aligned(track, _UNSTARTED[self.dimensions])

    def positions_at(self, time: np.ndarray) -> np.ndarray:
        """Where each track's velocity takes it in its own `time` (tracks,), in s."""
        return self.mean + self.velocity * time[:, None]

    def widened(self: EstimatesT, variance: np.ndarray) -> EstimatesT:
        """With each track's `variance` (tracks,) added on every axis."""
        return dataclasses.replace(self, covariance=widened(self.covariance, variance))

    def aged(self, steps: int, settings: FilterSettings) -> "Estimates":
        """Δt = `steps` periods later, for a leader that has heard nothing newer.

        The mean gains v·Δt, and the covariance q·Δt·I, with q the process noise.
        """
        if steps <= 0:
            return self
        lapse = steps * settings.step_period
        wider = self.covariance + settings.process_noise * lapse * np.eye(self.dimensions)
        return dataclasses.replace(self, mean=self.mean + self.velocity * lapse, covariance=wider)


_UNSTARTED = {size: Estimates.unstarted(1, dimensions=size) for size in (2, 3)}


@dataclasses.dataclass(frozen=True)
class LastSeen(TrackTable):
    """Targets that have no track now, because nobody could have seen where they went."""

    position: np.ndarray  # (targets, 2) where each was when it was last detected, with no height.
    step: np.ndarray  # (targets,) when that was.

    def __len__(self) -> int:
        return len(self.track)

    def among(self, ids: Collection[int]) -> "LastSeen":
        return self[np.isin(self.track, list(ids))] if self and ids else NONE_SEEN


NONE_SEEN = LastSeen(np.zeros(0, np.intp), np.zeros((0, 2)), np.zeros(0, np.intp))


@dataclasses.dataclass(frozen=True)
class Searched:
    """How likely a target at each place is to have been detected by now. Outside the grid, 0."""

    corner: tuple[float, float]  # The least x and y of the grid, in m.
    cell: float  # The side of a cell, in m.
    probability: np.ndarray  # (cells along y, cells along x)

    def at(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The probability at these places. `x` and `y` are broadcast together."""
        row, column = (
            np.clip(np.floor((np.asarray(at) - least) / self.cell), -1, count).astype(np.intp)
            for at, least, count in zip(
                (y, x), self.corner[::-1], self.probability.shape, strict=True
            )
        )
        return np.pad(self.probability, 1)[row + 1, column + 1]


def best_searched(grids: Sequence[Searched]) -> Searched | None:
    """The greatest of several leaders' probabilities at each place, in a new, read-only grid.

    Leaders may have heard the same scans, so their searches do not add up.
    """
    if not grids:
        return None
    low = np.min([each.corner for each in grids], axis=0)
    sizes = [np.multiply(each.probability.shape[::-1], each.cell) for each in grids]
    size = np.max([own + each.corner for own, each in zip(sizes, grids, strict=True)], axis=0) - low
    cell = float(max(min(each.cell for each in grids), size.max() / MAX_CELLS))
    x, y = (
        np.arange(least + cell / 2, least + side, cell)
        for least, side in zip(low, size, strict=True)
    )
    probability = np.max([each.at(x, y[:, None]) for each in grids], axis=0)
    probability.flags.writeable = False
    return Searched((float(low[0]), float(low[1])), cell, probability)


class Assigned(NamedTuple):
    """Whose each of a step's detections is, with tentative tracks too, for a later report."""

    rows: np.ndarray  # As in Tracked.
    key: np.ndarray | None = None  # (rows,) the associator's track that has each, or −1.
    # Pairs of keys. The first one's detections so far are now the second's too.
    heirs: Sequence[tuple[int, int]] = ()


@dataclasses.dataclass(frozen=True)
class Tracked:
    """What a leader's tracker makes of one step."""

    rows: np.ndarray  # All that were heard, in canonical order. Those of a track have its id.
    estimates: Estimates  # Its confirmed tracks.
    astray: np.ndarray | None = None  # Where it associates: ids that the control unit misplaces.
    ended: tuple[int, ...] = ()
    shed: int = 0
    last_seen: LastSeen = NONE_SEEN  # All that it remembers.
    searched: Searched | None = None  # Where it associates.
    classes: Classes = dataclasses.field(default_factory=dict)
    assigned: Assigned | None = None
    # Under `radio`, for each of `estimates`: as `growth` gives it, and whether it is out of view.
    growth: np.ndarray | None = None
    coasting: np.ndarray | None = None


@dataclasses.dataclass(frozen=True)
class Tracks:
    """What the control unit knows after a step."""

    step: int
    estimate: Estimates
    forecast: Estimates  # For the next step.
    leaders: tuple[int, ...]  # Those that the control unit hears.
    last_seen: LastSeen = NONE_SEEN  # None of them is a started track.
    classes: Classes = dataclasses.field(default_factory=dict)


class Leg(NamedTuple):
    """From where a UAV is to its goal, at the height that it has."""

    start_x: float
    start_y: float
    x: float
    y: float
    z: float


@dataclasses.dataclass(frozen=True)
class Uplink:
    """What one leader tells the control unit in one step."""

    step: int
    leader: int
    measurements: np.ndarray
    live: LiveSettings
    budget: int
    gathered: int  # By the UAVs that this leader speaks for.
    restart: tuple[int, ...] = ()  # Tracks that these measurements should start anew.
    ended: tuple[int, ...] = ()  # Tracks that are no more.
    shed: int = 0  # Detections and tracks that the leader gave up, being past its limits.
    reports: Estimates | None = None  # Tracks as the leader has them. Only a packet holds any.
    packet_size: int = 0  # The bytes that it took, under a link_rate.
    last_seen: LastSeen = NONE_SEEN  # Those of `ended` that the leader remembers.
    searched: Searched | None = None  # For observers. No link carries it.
    classes: Classes = dataclasses.field(default_factory=dict)  # Of the ids that it speaks of.
    # For observers too.
    assigned: Assigned | None = dataclasses.field(default=None, repr=False, compare=False)
    # By UAV, for the leader's own and for observers. No link carries them.
    legs: Mapping[int, Leg] = dataclasses.field(default_factory=dict)

    @property
    def fed(self) -> np.ndarray:
        """The ids that its measurements and reports are of, with repeats."""
        measured = self.measurements["target"]
        return np.concatenate((measured, self.reports.track)) if self.reports else measured


def growth(now: Estimates, later: Mixture) -> np.ndarray:
    """The variance on each axis that tracks gain by the state `later`, GROWTH_STEPS unseen on."""
    gained = Estimates.merging(now.track, now.started, later).variance - now.variance
    return np.maximum(gained, 0) / now.dimensions


def rows_of(wanted: np.ndarray, track: np.ndarray) -> np.ndarray:
    """The row of each `wanted` id among the ascending ids `track`, or −1."""
    if not len(track):
        return np.full(len(wanted), -1)
    rows = np.minimum(track.searchsorted(wanted), len(track) - 1)
    return np.where(track[rows] == wanted, rows, -1)


def among(ids: np.ndarray, others: Any) -> np.ndarray:
    """As np.isin, which takes several times as long for the few ids of a small scene."""
    return rows_of(ids, np.sort(np.asarray(others, np.int64))) >= 0


def by_row(rows: np.ndarray, track: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measurements with each `target` made a row number, and the ids of those rows.

    The ids are `track` and any more that the measurements name.
    """
    if not len(rows) or (len(track) and rows["target"].max() <= track[-1] == len(track) - 1):
        return rows, track
    track, rows = np.union1d(track, rows["target"]), rows.copy()
    rows["target"] = track.searchsorted(rows["target"])
    return rows, track
