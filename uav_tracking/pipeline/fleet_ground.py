"""The ground for drones that share nothing: it brings their bulletins into one plane and clock."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from uav_tracking.config.settings import LiveSettings
from uav_tracking.link.agenda import CYCLE_TIME
from uav_tracking.link.bulletin import Profile
from uav_tracking.link.fleet import HeardBulletin
from uav_tracking.link.shapes import Vector, trace
from uav_tracking.link.tiles import Tile, searched_of
from uav_tracking.models.gaussians import times
from uav_tracking.models.measurements import LARGEST, join
from uav_tracking.models.plane import Plane
from uav_tracking.tracking.fusion.picture import SILENT_CYCLES, FusedPicture, SenderTraits
from uav_tracking.tracking.fusion.sources import COASTING, ENDED, FRESH, REMEMBERED, Sources
from uav_tracking.tracking.tracks import LastSeen, Searched, Tracks, Uplink, rows_of

FLAT_VARIANCE = 4.0
"""In m²: how far a target may be from the plane in which a drone tracks it."""
_AT_REST = (0.0, 0.0, 0.0), np.diag((1.0, 1.0, 1e6)), 1e6, 1.0
"""The velocity, covariance, pace and variance of a target that was never heard of as a track."""
_FUSED = LiveSettings("fused")


@dataclasses.dataclass(eq=False)
class _BootView:
    """What one boot of one drone has told of itself."""

    profile: Profile
    number: int
    projection: Polynomial  # From its plane to the ground's, with points as x + iy.
    rise: float  # Of its z = 0.
    heard: float = -math.inf
    contact: float = 0.0
    cycle: float = CYCLE_TIME
    gnss_std: tuple[float, float] = (0.0, 0.0)
    classes: dict[int, int] = dataclasses.field(default_factory=dict)
    tiles: dict[Tile, np.ndarray] = dataclasses.field(default_factory=dict)
    searched: Searched | None = None

    def placed(self, x: float, y: float) -> tuple[float, float, float]:
        """In the ground's plane: x, y, and the angle by which directions turn."""
        point = complex(x, y)
        there, slope = self.projection(point), self.slope(point)
        return float(there.real), float(there.imag), float(np.angle(slope))

    @functools.cached_property
    def slope(self) -> Polynomial:
        return self.projection.deriv()


class FleetGround:
    """Step k is at `start_time` + k·`period`, on the clock of `HeardBulletin.time`."""

    def __init__(
        self,
        period: float,
        start_time: float = 0.0,
        origin: tuple[float, float] | None = None,
        dimensions: int = 0,
        first_track: int = 0,
        shares_classes: bool = False,
    ) -> None:
        """By default `origin` is the first that a drone tells of, and tracks have a height once
        any drone gives one. `first_track` is as for FusedPicture. If it `shares_classes` with the
        drones, their indices stand, and otherwise tracks have those of `classes`."""
        self._shares_classes = shares_classes
        self.period, self.start_time, self.origin = period, start_time, origin
        self._given, self.dimensions = dimensions, dimensions or 2
        self.height: float | None = None
        """Of z = 0 over the ellipsoid, from the first drone that knows it."""
        self.classes: tuple[str, ...] = ()
        self.poses: dict[int, tuple[float, float, float]] = {}
        """By drone less one: x, y and yaw."""
        self._picture, self._now = FusedPicture(first_track), 0.0
        self._boots: dict[Profile, _BootView] = {}

    @property
    def grids(self) -> list[Searched]:
        """What each boot has searched, for as long as it would remember a target."""
        return [boot.searched for boot in self._boots.values() if boot.searched]

    def time_of(self, step: int, lapse: float | None = None) -> float:
        """In s after `start_time`. Where steps are uneven, `lapse` periods follow the last one."""
        return step * self.period if lapse is None else self._now + lapse * self.period

    def step(
        self,
        step: int,
        arrived: Sequence[HeardBulletin],
        alive: Iterable[int] = (),
        lapse: float | None = None,
    ) -> tuple[Tracks, list[Uplink]]:
        """The tracks at `step`, and an uplink for each drone that was heard. Its `reports` are
        the fused tracks of the targets that the drone has just said that it sees."""
        self._now, sizes = self.time_of(step, lapse), collections.Counter[int]()
        for heard in arrived:
            sizes[heard.profile.drone - 1] += heard.size
        news = self._hear(sorted(arrived, key=lambda each: each.time))
        estimate, growth, kept, classes = self._picture.at(self._now, self.dimensions, self.period)
        ahead = estimate.mean + estimate.velocity * self.period
        forecast = dataclasses.replace(estimate, mean=ahead).widened(growth)
        seen = step - np.rint((self._now - kept.seen) / self.period).astype(np.intp).clip(0)
        leaders = tuple(alive) or tuple(self._heard_lately())
        tracks = Tracks(
            step, estimate, forecast, leaders, LastSeen(kept.track, kept.place, seen), classes
        )
        detected, uplinks = news[news.state == FRESH], []
        drone = np.array([each.drone - 1 for each in self._boots], np.intp)[detected.sender]
        rows = rows_of(self._picture.targets_of(detected.track), estimate.track)
        for leader, size in sorted(sizes.items()):
            own = np.unique(rows[(drone == leader) & (rows >= 0)])
            reports, said = estimate[own] if len(own) else None, (join(()), _FUSED, 0, 0)
            uplinks.append(Uplink(step, leader, *said, reports=reports, packet_size=size))
        return tracks, uplinks

    def _hear(self, arrived: Sequence[HeardBulletin]) -> Sources:
        """Take in all that they say, and return their news of tracks."""
        rows, searchers, places = list[tuple](), set[_BootView](), {}
        for heard in arrived:
            boot, time = self._boot(heard.profile), heard.time - self.start_time
            self._note(boot, heard, time)
            rows += _rows(boot, heard, time, self._shares_classes)
            if heard.said.tiles:
                searchers.add(boot)
            # A late bulletin gives no pose, so the drone may still have none.
            status, pose = heard.said.status, self.poses.get(heard.profile.drone - 1)
            if pose and status and status.pose and not status.is_blind:
                places[boot] = time, pose[:2]
        news = self._sources(rows) if rows else Sources.none()
        self._picture.hear(news)
        for boot in self._boots.values():
            if boot in searchers:
                boot.searched = _searched(boot)
            elif self._now - boot.heard > boot.profile.memory + SILENT_CYCLES * boot.cycle:
                boot.tiles, boot.searched = {}, None
            if boot.searched and boot in places:
                self._picture.search(boot.number, *places[boot], boot.searched)
        return news

    def _heard_lately(self) -> list[int]:
        boots = self._boots.values()
        lately = (each for each in boots if self._now - each.heard <= SILENT_CYCLES * each.cycle)
        return sorted({each.profile.drone - 1 for each in lately})

    def _boot(self, profile: Profile) -> _BootView:
        if profile not in self._boots:
            self.origin = self.origin or profile.origin
            self.dimensions = self._given or max(self.dimensions, profile.dimensions)
            rise = 0.0
            if profile.height is not None:
                self.height = profile.height if self.height is None else self.height
                rise = profile.height - self.height
            projection = _projection(profile.origin, self.origin)
            self._boots[profile] = _BootView(profile, len(self._boots), projection, rise)
            self._picture.senders.append(SenderTraits((0, 0, 0), 0, 0, 0, 0))
        return self._boots[profile]

    def _note(self, boot: _BootView, heard: HeardBulletin, time: float) -> None:
        """All but its tracks."""
        said, profile, is_latest = heard.said, boot.profile, time >= boot.heard
        for index, name in said.class_names.items():
            self.classes += (name,) * (name not in self.classes)
            boot.classes[index] = self.classes.index(name)
        for tile, levels in said.tiles.items():
            if is_latest or tile not in boot.tiles:
                boot.tiles.pop(tile, None)  # The latest goes last.
                boot.tiles[tile] = levels
        if not is_latest:
            return
        if status := said.status:
            boot.cycle = max(status.cycle * profile.period, CYCLE_TIME)
            boot.gnss_std = status.gnss_std
            if status.pose:
                x, y, turn = boot.placed(*status.pose[:2])
                self.poses[profile.drone - 1] = x, y, status.pose[3] + turn
        boot.contact += min(time - boot.heard, boot.cycle / 2)
        boot.heard, (across, up) = time, (std**2 for std in boot.gnss_std)
        lag, gnss = max(self._now - time, 0), (across, across, up)
        traits = SenderTraits(gnss, boot.cycle, lag, profile.memory, boot.contact)
        self._picture.senders[boot.number] = traits

    def _sources(self, rows: list[tuple]) -> Sources:
        """The rows of `_rows`, moved into the ground's plane."""
        news = Sources(*map(np.array, zip(*rows, strict=True)))
        for boot in self._boots.values():
            own = (news.sender == boot.number).nonzero()[0]
            if len(own) and boot.projection.degree() > 1:
                point = news.mean[own, 0] + 1j * news.mean[own, 1]
                there, slope = boot.projection(point), boot.slope(point)
                turn = np.tile(np.eye(3), (len(own), 1, 1))
                turn[:, 0, 0], turn[:, 1, 1] = slope.real, slope.real
                turn[:, 1, 0], turn[:, 0, 1] = slope.imag, -slope.imag
                news.mean[own, :2] = news.place[own] = np.column_stack((there.real, there.imag))
                news.velocity[own] = times(turn, news.velocity[own])
                news.covariance[own] = turn @ news.covariance[own] @ turn.swapaxes(1, 2)
        spread = news.covariance.trace(axis1=1, axis2=2)
        return news[np.abs(np.hstack((news.mean, news.velocity))).max(axis=1) + spread < LARGEST]


def _rows(
    boot: _BootView, heard: HeardBulletin, time: float, shares_classes: bool
) -> Iterable[tuple]:
    """The columns of Sources for each track that it speaks of, in the drone's own plane."""
    profile, said = boot.profile, heard.said

    def row(track: int, state: int, mean: Vector, motion: tuple, age: int, class_id: int) -> tuple:
        name = track >> 1 if profile.has_names and track & 1 else -1
        z = boot.rise + (mean[2] if len(mean) > 2 else 0.0)
        class_id = class_id if shares_classes else boot.classes.get(class_id, -1)
        rest = state, time - age * profile.period, mean[:2], class_id, name
        return boot.number << 32 | track, time, (*mean[:2], z), *motion, *rest

    for track, (_, report, *_) in said.reports.items():
        velocity, covariance = [v / profile.period for v in report.velocity], report.covariance
        variance = trace(covariance) / len(covariance)
        if profile.dimensions == 2:
            velocity = [*velocity, 0.0]
            covariance = *((*each, 0.0) for each in covariance), (0.0, 0.0, FLAT_VARIANCE)
        motion = velocity, covariance, report.pace * profile.period, variance
        state = COASTING if report.coasting else FRESH
        yield row(track, state, report.mean, motion, 0, report.class_id)
    for track, (age, position, class_id) in said.last_seen.items():
        yield row(track, REMEMBERED, position, _AT_REST, age, class_id)
    for track in said.ended:
        yield row(track, ENDED, (0.0, 0.0), _AT_REST, 0, -1)


def _searched(boot: _BootView) -> Searched:
    grid = searched_of(boot.tiles, next(reversed(boot.tiles)))
    half = np.multiply(grid.probability.shape[::-1], grid.cell / 2)
    x, y = boot.placed(*(grid.corner + half))[:2] - half
    return dataclasses.replace(grid, corner=(float(x), float(y)))


def _projection(own: tuple[float, float] | None, ground: tuple[float, float] | None) -> Polynomial:
    """Both planes keep angles, so the map between them is analytic, and a cubic through
    points on a circle fits it. A drone without an origin is taken to share the ground's."""
    if not own or not ground or own == ground:
        return Polynomial((0, 1))
    reach = 50e3
    points = reach * np.exp(2j * np.pi * np.arange(8) / 8)
    x, y = Plane(*ground).to_metres(*Plane(*own).to_degrees(points.real, points.imag))
    return Polynomial(np.fft.fft(np.nan_to_num(x + 1j * y))[:4] / 8 / reach ** np.arange(4))
