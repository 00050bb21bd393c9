"""All that a report keeps of a flight, gathered while the pipeline runs over it."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.errors import InputError
from uav_tracking.models.columns import Columns
from uav_tracking.models.kinds import kinds
from uav_tracking.models.measurements import (
    CLASS,
    MEASUREMENT,
    RANGE,
    UNNAMED,
    canonical,
    measures,
    opens_detection,
    reading_keys,
)
from uav_tracking.models.places import places, placing_rows
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.classes import NO_CLASS
from uav_tracking.tracking.tracks import Classes, Estimates, Searched, best_searched

MAX_ROWS = 10_000_000
"""The most measurements and steps of tracks, together, that are kept of a flight."""
FAR_DEVIATIONS = 1e7
"""From so many standard deviations away, a range is as good as a coordinate."""
SEARCH_STEPS = 10
"""Steps between two notes of the searched area, which fades as targets could have moved in."""
LAST_SEEN_STD = 10.0
"""In m: the error assumed of a target that a ground station hears of only as last seen."""
_NOTED = np.dtype(
    [("step", "i8"), ("key", "i8"), ("label", "i4"), ("opens", "?"), ("reported", "?")]
)
_LIVE = np.dtype([("step", "i8"), ("track", "i8"), ("mean", "f8", 3), ("covariance", "f8", (3, 3))])


@dataclasses.dataclass(frozen=True)
class States(Estimates):
    """Tracks at many steps, in order of step and then of id."""

    step: np.ndarray

    def at(self, step: int) -> Estimates:
        own = self[slice(*self.step.searchsorted((step, step + 1)))]
        return Estimates(own.track, own.started, own.mean, own.covariance, own.velocity)


@dataclasses.dataclass(frozen=True)
class FlightDetections(Columns):
    step: np.ndarray
    time: np.ndarray  # On the input's clock.
    sensor: np.ndarray  # Of one that is `reported`, the sender.
    reading: np.ndarray  # Its number in its sensor's scans of that step.
    reported: np.ndarray  # Whether it is a track that a ground station was sent.
    track: np.ndarray  # The id that it had live, or −1.
    key: np.ndarray  # The associator's track that had it, tentative or not; or −1.
    label: np.ndarray  # The index of its class, or NO_CLASS.
    place: np.ndarray  # (n, dimensions) where it alone puts its target, or NaN.
    spread: np.ndarray  # The covariance of that place.

    def label_of(self, own: np.ndarray) -> int:
        """The class that most of the detections `own` have given, or else NO_CLASS."""
        labels = self.label[own]
        return int(np.bincount(labels[labels >= 0]).argmax()) if (labels >= 0).any() else NO_CLASS


class FlightRecord:
    """One timeline of the input. Its tables are read once its last step has been added."""

    def __init__(self, run_info: RunInfo) -> None:
        self.run_info, self._scenes = run_info, SceneBuilder(run_info)
        self.policy = run_info.config.policy
        self.steps: list[int] = []
        self.truths: list[Truth] = []
        self.heirs: list[tuple[int, int, int]] = []
        """(step, old, new): the detections of the key `old` up to that step belong to `new`."""
        self._rows, self._noted, self._live, self._reports = (bytearray() for _ in range(4))
        self._size = 0
        self._searched: Searched | None = None
        self._heard: dict[int, int] = {}  # By sensor, its latest step.
        self._silences: collections.Counter[int] = collections.Counter()
        self._senders: dict[int, str] = {}
        self._told: dict[int, int] = {}  # By id, the latest step that packets have spoken of.
        self._spreads: dict[int, np.ndarray] = {}  # By id, the latest covariance reported.

    def add(self, run_info: RunInfo, outcome: Outcome) -> None:
        """A leader tells of all that it heard. A ground station has only what was sent."""
        self.run_info = self._scenes.run_info = run_info
        step, live = outcome.tracks.step, outcome.tracks.estimate
        self.steps.append(step)
        self.policy = outcome.policy or self.policy
        self._scenes.add(outcome)
        if len(self.steps) % SEARCH_STEPS == 0:
            self._searched = best_searched([*filter(None, (self._searched, *outcome.grids))])
        if outcome.truth and not np.isnan(outcome.truth.position).all():
            self.truths.append(outcome.truth)
        self._live += _packed(step, live[live.started])
        self._size += int(live.started.sum())
        if assigned := next((each.assigned for each in outcome.uplinks if each.assigned), None):
            self._keep(step, assigned.rows, assigned.key)
            self._hear(np.unique(assigned.rows["sensor"]).tolist(), step)
            self.heirs += [(step, old, new) for old, new in assigned.heirs]
        else:
            self._keep_sent(outcome)
        if self._size > MAX_ROWS:
            raise InputError(
                f"a report holds at most {MAX_ROWS:,} measurements and steps of tracks, and this "
                f"input has that many by step {step:,}: give a part of it"
            )

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """Every measurement. Its `reading` is its row in `detections`."""
        rows = np.frombuffer(self._rows, MEASUREMENT).copy()
        rows["reading"] = np.frombuffer(self._noted, _NOTED)["opens"].cumsum() - 1
        return rows

    @functools.cached_property
    def detections(self) -> FlightDetections:
        config, noted = self.run_info.config, np.frombuffer(self._noted, _NOTED)
        first, noted = np.frombuffer(self._rows, MEASUREMENT)[noted["opens"]], noted[noted["opens"]]
        place = np.full((len(first), size := config.dimensions), np.nan)
        spread = np.zeros((len(first), size, size))
        if len(placing := placing_rows(self.rows, config.dimensions)):
            own = self.rows["reading"][placing[:, 0]]
            placed = places(self.rows, placing, config.range_model)
            place[own], spread[own] = placed.position, placed.matrices(placed.variance)
        reports = np.frombuffer(self._reports, _LIVE)
        place[noted["reported"]] = reports["mean"][:, :size]
        spread[noted["reported"]] = reports["covariance"][:, :size, :size]
        elapsed = noted["step"] * config.step_period + first["time_offset"]
        return FlightDetections(
            step=noted["step"],
            time=(self.run_info.start_time + elapsed).round(6),
            sensor=first["sensor"].astype(np.intp),
            reading=first["reading"],
            reported=noted["reported"],
            track=np.where(first["target"] == UNNAMED, -1, first["target"].astype(np.int64)),
            key=noted["key"],
            label=np.where(noted["label"] < len(self.run_info.classes), noted["label"], NO_CLASS),
            place=place,
            spread=spread,
        )

    @functools.cached_property
    def is_named(self) -> np.ndarray:
        """Which detections are of a target that has a name."""
        track = self.detections.track
        return (track >= 0) & (track < self.run_info.config.first_track)

    @functools.cached_property
    def scan(self) -> np.ndarray:
        """A number for each detection, which those of one sensor and time share."""
        return np.unique(self.detections.time + 1j * self.detections.sensor, return_inverse=True)[1]

    @functools.cached_property
    def live(self) -> States:
        """The control unit's tracks, without their velocities."""
        size, rows = self.run_info.config.dimensions, np.frombuffer(self._live, _LIVE)
        mean, covariance = rows["mean"][:, :size], rows["covariance"][:, :size, :size]
        at_rest = np.broadcast_to(0.0, mean.shape)
        return States(rows["track"], rows["track"] >= 0, mean, covariance, at_rest, rows["step"])

    @functools.cached_property
    def sensor_names(self) -> np.ndarray:
        """For each detection, the name of its sensor or its sender."""
        found, sensors = self.detections, self.run_info.sensors
        codes, own = np.unique(2 * found.sensor + found.reported, return_inverse=True)
        names = [
            self._senders[code // 2] if code % 2 else sensors[code // 2] for code in codes.tolist()
        ]
        return np.array(names, object)[own]

    def whole_search(self) -> SceneBuilder:
        """The flight's scenes, the latest of which has all that was searched at any time."""
        if (latest := self._scenes.latest) and self._searched:
            self._scenes.latest = dataclasses.replace(latest, grids=[self._searched, *latest.grids])
        return self._scenes

    def silences(self) -> dict[str, float]:
        """By sensor, the longest time in s for which nothing came from it."""
        self._hear(range(len(self.run_info.sensors)), self.steps[-1] + 1)
        period, sensors = self.run_info.config.step_period, self.run_info.sensors
        return {name: self._silences[index] * period for index, name in enumerate(sensors)}

    def _hear(self, sensors: Iterable[int], step: int) -> None:
        for sensor in sensors:
            missed = step - self._heard.get(sensor, self.steps[0] - 1) - 1
            self._heard[sensor], self._silences[sensor] = step, max(self._silences[sensor], missed)

    def _keep_sent(self, outcome: Outcome) -> None:
        """A track that was reported counts as a detection, at the place that the ground fused."""
        tracks, sender = outcome.tracks, -1
        self._senders |= {leader: link.name for leader, link in outcome.links.items()}
        for uplink in outcome.uplinks:
            self._keep(uplink.step, canonical(uplink.measurements), None, tracks.classes)
            self._told |= dict.fromkeys(uplink.fed.tolist(), tracks.step)
            if uplink.reports:
                fused = tracks.estimate.of(uplink.reports.track)
                self._keep_reported(
                    tracks.step, fused[fused.started], uplink.leader, tracks.classes
                )
            sender = uplink.leader if len(outcome.uplinks) == 1 else -1
        # A drone that was out of range says afterwards where it last saw a target.
        seen, size = tracks.last_seen, tracks.estimate.dimensions
        for track, step, place in zip(
            seen.track.tolist(), seen.step.tolist(), seen.position, strict=True
        ):
            if step > self._told.get(track, step - 1):
                untold = Estimates.unstarted(1, LAST_SEEN_STD**2, size)
                untold.track[0], untold.mean[0, :2] = track, place
                if track in self._spreads:
                    untold.covariance[0, :2, :2] = self._spreads[track][:2, :2]
                untold.covariance[0, 2:, 2:] *= 1e4  # It does not say how high.
                self._keep_reported(step, untold, sender, tracks.classes)
                self._told[track] = step

    def _keep_reported(self, step: int, tracks: Estimates, sender: int, classes: Classes) -> None:
        rows = _as_ranges(tracks, self.run_info.config.range_model)
        rows["sensor"] = sender = sender % 2**16
        self._senders.setdefault(sender, "")
        self._keep(step, rows, None, classes, reported=True)
        self._reports += _packed(step, tracks)
        self._spreads.update(zip(tracks.track.tolist(), tracks.covariance, strict=True))

    def _keep(
        self,
        step: int,
        rows: np.ndarray,
        key: np.ndarray | None,
        classes: Classes | None = None,
        reported: bool = False,
    ) -> None:
        """Canonical `rows`, whose class is in their notes or else among the tracks' `classes`."""
        measured, noted = measures(rows), np.zeros(len(rows), _NOTED)
        noted["step"], noted["reported"], noted["key"] = step, reported, -1 if key is None else key
        noted["label"] = _labels(rows, classes or {})
        rows, noted = rows.compress(measured), noted.compress(measured)
        noted["opens"] = opens_detection(rows)
        self._rows += rows.tobytes()
        self._noted += noted.tobytes()
        self._size += len(rows)


def _packed(step: int, tracks: Estimates) -> bytes:
    """Always with a height, as a ground station's tracks may gain one in mid-flight."""
    rows, size = np.zeros(len(tracks.track), _LIVE), tracks.dimensions
    rows["step"], rows["track"], rows["mean"][:, :size] = step, tracks.track, tracks.mean
    rows["covariance"][:, 2, 2] = LAST_SEEN_STD**2
    rows["covariance"][:, :size, :size] = tracks.covariance
    return rows.tobytes()


def _labels(rows: np.ndarray, classes: Classes) -> Sequence[int] | int:
    if len(notes := rows.compress(rows["kind"] == CLASS)):
        told = dict(zip(reading_keys(notes).tolist(), notes["value"].tolist(), strict=True))
        return [int(told.get(each, NO_CLASS)) for each in reading_keys(rows).tolist()]
    if not classes:
        return NO_CLASS
    return [classes.get(each, NO_CLASS) for each in rows["target"].tolist()]


def _as_ranges(tracks: Estimates, range_model: str) -> np.ndarray:
    """Each position as its components along its covariance's axes: a far range for each axis."""
    variance, axes = np.linalg.eigh(tracks.covariance)
    std = np.sqrt(np.maximum(variance, 1e-12))
    sensor = tracks.mean[..., None] - axes * FAR_DEVIATIONS * std[:, None]
    value, slope, *_ = kinds(range_model)[RANGE].expand(FAR_DEVIATIONS * std, 0.0, 0.0)
    rows = np.zeros(std.shape, MEASUREMENT)
    rows["kind"], rows["value"], rows["std"] = RANGE, value, slope * std
    rows["target"], rows["reading"] = tracks.track[:, None], np.arange(len(rows))[:, None]
    for name, along in zip(("sensor_x", "sensor_y", "height"), sensor.swapaxes(0, 1), strict=False):
        rows[name] = along
    return rows.ravel()
