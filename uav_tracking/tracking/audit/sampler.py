"""A bounded sample of each sensor's raw detections, beside what was seen at about the same time.

Places are complex numbers x + iy.
"""

import collections
import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from uav_tracking.config.settings import LeaderSettings
from uav_tracking.models.columns import Columns
from uav_tracking.models.measurements import (
    BEARING,
    RANGE_RATE,
    UNNAMED,
    canonical,
    join,
    measures,
    reading_keys,
)
from uav_tracking.models.places import places, placing_rows
from uav_tracking.tracking.audit.doppler import votes
from uav_tracking.tracking.audit.references import SWERVE_SHARE, References, crossings, references
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.tracks import Estimates, Tracked

KEPT_SCANS, KEPT_DETECTIONS, CANDIDATES, NEIGHBOURS = 64, 8, 8, 8
"""The most scans that are kept of a sensor, detections of a scan, candidates for a detection, and
other sensors that offer them."""
MAX_EXTRAPOLATION = 1.5
"""A detection is moved in time by at most this many of the intervals that gave its velocity."""
STALE_STEPS = 5
"""A scan that is more steps old is no reference for another sensor."""
MAX_UNASSIGNED = 40
"""The most unassigned detections of a scan that are tried for lying on a line."""


@dataclasses.dataclass(frozen=True)
class Plots(Columns):
    """Detections that each give a place, with the noise that their sensor stated."""

    sensor: np.ndarray
    kind: np.ndarray  # Of the row that gives its distance.
    track: np.ndarray  # Its name, or else the id of its track, or else UNNAMED.
    named: np.ndarray
    stands: np.ndarray  # Whether it has a range rate, and that is the ground's.
    time: np.ndarray
    origin: np.ndarray  # Where the sensor was.
    ray: np.ndarray  # From there to the detection.
    along: np.ndarray  # The variance along the ray.
    across: np.ndarray  # The variance across the ray.

    @property
    def place(self) -> np.ndarray:
        return self.origin + self.ray


@dataclasses.dataclass(frozen=True)
class Counterparts(Columns):
    """A row for each detection of one sensor, and a column for each that may be of its target."""

    own: Plots  # Both sides are at one time.
    other: Plots
    valid: np.ndarray
    crowd: np.ndarray  # (rows,) how many detections another sensor has in a scan.
    step: np.ndarray  # (rows,)


class SampledScan(NamedTuple):
    """What is kept of one scan."""

    pairs: Counterparts | None
    references: References | None
    rates: tuple[int, int]  # How many range rates agree with the change of range, and disagree.
    assigned: int
    lined_up: float  # Unassigned detections on a line with the scans around, less those by chance.
    speed: float  # Of the detections that line up, in m/s.


@dataclasses.dataclass
class _RawStep:
    """Its places are worked out only if asked for, as most steps are in no sample."""

    time: float
    raw: np.ndarray
    tracked: np.ndarray  # The same rows in canonical order, with the ids of their tracks.
    settings: LeaderSettings

    def of(self, sensor: int) -> Plots:
        return self._placed[slice(*self._placed.sensor.searchsorted((sensor, sensor + 1)))]

    def rows(self, sensor: int, tracked: bool = False) -> np.ndarray:
        rows = self.tracked if tracked else self._canonical
        return rows[slice(*rows["sensor"].searchsorted((sensor, sensor + 1)))]

    @functools.cached_property
    def _canonical(self) -> np.ndarray:
        return canonical(self.raw)

    @functools.cached_property
    def _placed(self) -> Plots:
        """In three dimensions, as seen from above."""
        placing = placing_rows(raw := self._canonical, self.settings.dimensions)
        found, rows = places(raw, placing, self.settings.range_model), raw.take(placing[:, 0])
        level, (along, across, *over) = found.direction[:, :2] @ (1, 1j), found.variance.T
        stands = (raw["kind"] == RANGE_RATE) & (np.abs(raw["value"]) < 3 * raw["std"])
        return Plots(
            rows["sensor"],
            rows["kind"],
            self.tracked["target"][placing[:, 0]],
            rows["target"] != UNNAMED,
            np.isin(reading_keys(rows), reading_keys(raw.compress(stands))),
            self.time + rows["time_offset"].astype(float),
            rows["sensor_x"] + 1j * rows["sensor_y"],
            np.maximum(found.distance, 1e-9) * level,
            along + (over[0] - along) * (1 - np.abs(level) ** 2) if over else along,
            across,
        )


@dataclasses.dataclass
class _SensorSample:
    steps: collections.deque[_RawStep]  # Its last three that had detections.
    samples: list[SampledScan]
    count: int = 0
    stride: int = 1


class Sampler:
    """It keeps every scan at first, then every second one, and so on, to span the whole run.

    Once they span about `horizon` scans, the oldest give way.
    """

    def __init__(self, settings: LeaderSettings, horizon: float = math.inf) -> None:
        self._settings, self._horizon = settings, horizon
        self._sensors: dict[int, _SensorSample] = {}
        self.counts: collections.Counter[int] = collections.Counter()
        """How many scans of each sensor have been sampled so far."""

    def add(self, step: int, raw: np.ndarray, tracked: Tracked, sights: bool) -> None:
        """`sights` says that some sensor gives an elevation, or a bearing without a range."""
        now = _RawStep(step * self._settings.step_period, raw, tracked.rows, self._settings)
        heard = np.bincount(raw["sensor"][measures(raw)]).nonzero()[0].tolist()
        for index in heard:
            if index not in self._sensors:
                self._sensors[index] = _SensorSample(collections.deque(maxlen=3), [])
            self._sensors[index].steps.append(now)
        # Sensors take turns, so that no step pays for all of them.
        due = []
        for index in heard:
            sensor = self._sensors[index]
            sensor.count += 1
            due += [(-sensor.count / sensor.stride, index)] * (sensor.count >= sensor.stride)
        for _, index in sorted(due)[:2]:
            sensor = self._sensors[index]
            sensor.count = 0
            self.counts[index] += 1
            seen = self._references(index, step, tracked.estimates) if sights else None
            pairs, rates = self._pairs(index, step), self._rates(index)
            sensor.samples.append(SampledScan(pairs, seen, rates, *self._lined_up(index)))
            if len(sensor.samples) > KEPT_SCANS and sensor.stride * KEPT_SCANS < self._horizon:
                sensor.samples, sensor.stride = sensor.samples[::2], 2 * sensor.stride
            del sensor.samples[:-KEPT_SCANS]

    @property
    def samples(self) -> dict[int, list[SampledScan]]:
        return {index: sensor.samples for index, sensor in sorted(self._sensors.items())}

    def _moving(self, index: int) -> tuple[Plots, np.ndarray, np.ndarray]:
        """A sensor's last detections, their velocities, and the intervals that gave those, or 0.

        A track's own velocity will not do: sensors that disagree pull it to and fro.
        """
        steps = self._sensors[index].steps
        now, before = steps[-1].of(index), steps[max(len(steps) - 2, 0)].of(index)
        if not len(before.track):
            return now, np.zeros_like(now.ray), np.zeros_like(now.time)
        order = before.track.argsort(kind="stable")
        before = before[order[before.track[order].searchsorted(now.track, "right") - 1]]
        same = (before.track == now.track) & (now.track != UNNAMED)
        interval = np.maximum(now.time - before.time, 0) * same
        return now, (now.place - before.place) / np.where(interval, interval, np.inf), interval

    def _pairs(self, index: int, step: int) -> Counterparts | None:
        rng, others = np.random.default_rng(step), [i for i in self._sensors if i != index]
        if not others:
            return None
        own, velocity, interval = self._moving(index)
        others.sort(key=lambda i: (-self._sensors[i].steps[-1].time, rng.random()))
        parts, *motion = zip(*map(self._moving, others[:NEIGHBOURS]), strict=True)
        other, (its_velocity, its_interval) = Plots.joined(*parts), map(np.hstack, motion)
        if not len(own.track) or not len(other.track):
            return None
        shuffled = ((own.track == UNNAMED) + rng.random(len(interval))).argsort()  # Tracks first.
        rows = shuffled[:KEPT_DETECTIONS, None]
        lag = other.time - own.time[rows]
        # One side must be on a track, so that clutter is not compared with clutter.
        valid = (own.track[rows] != UNNAMED) | (other.track != UNNAMED)
        valid &= ~(own.named[rows] & other.named) | (own.track[rows] == other.track)
        valid &= np.abs(lag) <= MAX_EXTRAPOLATION * np.maximum(interval[rows], its_interval) + 1e-3
        moves_own = interval[rows] >= np.where(interval[rows] >= np.abs(lag), 0, its_interval)
        move = np.where(moves_own, velocity[rows], its_velocity) * lag
        apart = np.abs(own.place[rows] + move - other.place) * (1 + 2 * (other.track == UNNAMED))
        nearest = np.where(valid, apart, np.inf).argsort(axis=1, kind="stable")
        columns = nearest[:, np.minimum(np.arange(CANDIDATES), nearest.shape[1] - 1)]
        valid, move, moves_own = (
            np.take_along_axis(each, columns, 1) for each in (valid, move, moves_own)
        )
        valid[:, nearest.shape[1] :] = False
        pairs = Counterparts(
            _moved(own[rows.repeat(CANDIDATES, 1)], move * moves_own),
            _moved(other[columns], -move * ~moves_own),
            valid,
            np.full(len(rows), max(len(other.track) / len(parts), 1)),
            np.full(len(rows), step),
        )
        return pairs[valid[:, 0]] if valid.any() else None

    def _references(self, index: int, step: int, tracks: Estimates) -> References | None:
        settings, now, others = self._settings, self._sensors[index].steps[-1], []
        # Offline, leaders that hear different scans share this sample, but not their tracks' ids.
        leader = home_leaders(settings) * (settings.coordination != "joint")
        for other, sensor in self._sensors.items():
            age = now.time - sensor.steps[-1].time
            is_fresh = 0 <= age <= STALE_STEPS * settings.step_period
            if other != index and leader[other] == leader[index] and is_fresh:
                others.append(rows := sensor.steps[-1].rows(other, tracked=True).copy())
                rows["time_offset"] -= age
        rows, own, moves = join(others), now.rows(index), settings.motion_model != "random_walk"
        only_bearings = np.unique(rows["kind"][measures(rows)]).tolist() == [BEARING]
        if only_bearings and settings.dimensions == 2 and (own["target"] == UNNAMED).all():
            (rows, tracks), moves = crossings(step, rows), False
        return references(step, own, rows, tracks, 0.0 if moves else settings.process_noise)

    def _rates(self, index: int) -> tuple[int, int]:
        first, last = (self._sensors[index].steps[each] for each in (0, -1))
        if first is last or not (last.rows(index)["kind"] == RANGE_RATE).any():
            return 0, 0
        lapse = last.time - first.time
        return votes(first.rows(index), last.rows(index), lapse, self._settings.dimensions)

    def _lined_up(self, index: int) -> tuple[int, float, float]:
        """A target that has no track still moves straight through three scans, as clutter does not.

        Chance puts as many into the gate as into each equal area of the ring around it. The
        ground's returns line up too, and rightly have no track.
        """
        scans = [step.of(index) for step in self._sensors[index].steps]
        assigned = int((scans[len(scans) // 2].track != UNNAMED).sum())
        loose = [((scan.track == UNNAMED) & ~scan.stands).nonzero()[0] for scan in scans]
        if len(loose) < 3 or not all(0 < len(each) <= MAX_UNASSIGNED for each in loose):
            return assigned, 0.0, 0.0
        first, middle, last = (scan[rows] for scan, rows in zip(scans, np.ix_(*loose), strict=True))
        velocity = (last.place - first.place) / np.maximum(last.time - first.time, 1e-6)
        off = first.place + velocity * (middle.time - first.time) - middle.place
        off *= np.abs(middle.ray) / middle.ray
        squared = (off.real**2 / middle.along + off.imag**2 / middle.across) / 1.5
        inside, ring = squared < 9, (squared >= 9) & (squared < 27)
        speeds = np.abs(np.broadcast_to(velocity, inside.shape)[inside])
        excess = inside.any(axis=(0, 2)).sum() - np.minimum(ring.sum(axis=(0, 2)) / 2, 1).sum()
        return assigned, float(excess), float(np.median(speeds)) if len(speeds) else 0.0


def _moved(seen: Plots, move: np.ndarray) -> Plots:
    doubt = np.abs(SWERVE_SHARE * move) ** 2
    return dataclasses.replace(
        seen, ray=seen.ray + move, along=seen.along + doubt, across=seen.across + doubt
    )
