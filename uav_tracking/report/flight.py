"""All that a report keeps of a flight, gathered while the pipeline runs over it."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence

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
from uav_tracking.report.links import Links
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Estimates

MAX_ROWS = 10_000_000
"""Of a flight's measurements and of its tracks' steps, together."""
FAR = 1e5
"""From so many standard deviations away, a range is as good as a coordinate."""
_NOTED = np.dtype(
    [("step", "i8"), ("key", "i8"), ("label", "i4"), ("opens", "?"), ("reported", "?")]
)


@dataclasses.dataclass(frozen=True)
class States(Estimates):
    """Tracks at many steps, in order of step and then of id."""

    step: np.ndarray

    def at(self, step: int) -> Estimates:
        own = self[slice(*self.step.searchsorted((step, step + 1)))]
        return Estimates(own.track, own.started, own.mean, own.covariance, own.velocity)


@dataclasses.dataclass(frozen=True)
class Detections(Columns):
    step: np.ndarray
    time: np.ndarray  # On the input's clock.
    sensor: np.ndarray  # Of one that is `reported`, the sender.
    reading: np.ndarray  # Its number in its sensor's scans of that step.
    reported: np.ndarray  # Whether it is a track that a ground station was sent.
    track: np.ndarray  # The id that it had live, or −1.
    key: np.ndarray  # The associator's track that had it, tentative or not; or −1.
    label: np.ndarray  # The index of its class, or −1.
    place: np.ndarray  # (n, dimensions) where it alone puts its target, or NaN.


class Flight:
    """One timeline of the input. Its tables are read once its last step has been added."""

    def __init__(self, run_info: RunInfo) -> None:
        self.run_info, self.scenes, self.links = run_info, SceneBuilder(run_info), Links()
        self.policy = run_info.config.policy
        self.steps: list[int] = []
        self._heard: dict[int, int] = {}
        self._silences: collections.Counter[int] = collections.Counter()
        self.truths: list[Truth] = []
        self.heirs: list[tuple[int, int, int]] = []
        """A step, and two keys: the first one's detections until then are the second's too."""
        self._rows, self._noted, self._live, self._size = bytearray(), bytearray(), bytearray(), 0

    def add(self, run_info: RunInfo, outcome: Outcome) -> None:
        """A leader tells of all that it heard. A ground station has only what was sent."""
        self.run_info = self.scenes.run_info = run_info
        step, live = outcome.tracks.step, outcome.tracks.estimate
        live = live[live.started]
        self.steps.append(step)
        self.policy = outcome.policy or self.policy
        self.scenes.add(outcome)
        self.links.add(outcome.links)
        if outcome.truth and not np.isnan(outcome.truth.position).all():
            self.truths.append(outcome.truth)
        if assigned := next((each.assigned for each in outcome.uplinks if each.assigned), None):
            self._keep(step, assigned.rows, assigned.key)
            self._hear(np.unique(assigned.rows["sensor"]).tolist(), step)
            self.heirs += [(step, old, new) for old, new in assigned.heirs]
        else:
            for uplink in outcome.uplinks:
                classes = outcome.tracks.classes
                self._keep(uplink.step, canonical(uplink.measurements), None, classes)
                if uplink.reports:
                    fused = live.of(uplink.reports.track)
                    rows = _as_ranges(fused[fused.started], run_info.config.range_model)
                    rows["sensor"] = uplink.leader
                    self._keep(step, rows, None, classes, reported=True)
        flat = live.covariance.reshape(-1, live.dimensions**2)
        self._live += np.column_stack(
            (live.track * 0 + step, live.track, live.mean, flat)
        ).tobytes()
        self._size += len(live.track)
        if self._size > MAX_ROWS:
            raise InputError(
                f"a report holds at most {MAX_ROWS:,} measurements and steps of tracks: "
                f"cut the input, or give steps:={step}"
            )

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """Every measurement. Its `reading` is its row in `detections`."""
        rows = np.frombuffer(self._rows, MEASUREMENT).copy()
        rows["reading"] = np.frombuffer(self._noted, _NOTED)["opens"].cumsum() - 1
        return rows

    @functools.cached_property
    def detections(self) -> Detections:
        config, noted = self.run_info.config, np.frombuffer(self._noted, _NOTED)
        first, noted = np.frombuffer(self._rows, MEASUREMENT)[noted["opens"]], noted[noted["opens"]]
        place = np.full((len(first), config.dimensions), np.nan)
        if len(placing := placing_rows(self.rows, config.dimensions)):
            own = self.rows["reading"][placing[:, 0]]
            place[own] = places(self.rows, placing, config.range_model).position
        elapsed = noted["step"] * config.step_period + first["time_offset"]
        return Detections(
            step=noted["step"],
            time=(self.run_info.start_time + elapsed).round(6),
            sensor=first["sensor"].astype(np.intp),
            reading=first["reading"],
            reported=noted["reported"],
            track=np.where(first["target"] == UNNAMED, -1, first["target"].astype(np.int64)),
            key=noted["key"],
            label=np.where(noted["label"] < len(self.run_info.classes), noted["label"], -1),
            place=place,
        )

    @functools.cached_property
    def live(self) -> States:
        """The control unit's tracks, without their velocities."""
        size = self.run_info.config.dimensions
        table = np.frombuffer(self._live).reshape(-1, 2 + size + size * size)
        (step, track), mean = table[:, :2].T.astype(np.int64), table[:, 2 : 2 + size]
        covariance = table[:, 2 + size :].reshape(-1, size, size)
        return States(track, track >= 0, mean, covariance, np.broadcast_to(0.0, mean.shape), step)

    @functools.cached_property
    def sensor_names(self) -> np.ndarray:
        """For each detection, the name of its sensor or its sender."""
        found, sensors = self.detections, self.run_info.sensors
        codes, own = np.unique(2 * found.sensor + found.reported, return_inverse=True)
        names = [
            self.links.name(code // 2) if code % 2 else sensors[code // 2]
            for code in codes.tolist()
        ]
        return np.array(names, object)[own]

    def silences(self) -> dict[str, float]:
        """By sensor, the longest time in s for which nothing came from it."""
        self._hear(range(len(self.run_info.sensors)), self.steps[-1] + 1)
        period, sensors = self.run_info.config.step_period, self.run_info.sensors
        return {name: self._silences[index] * period for index, name in enumerate(sensors)}

    def _hear(self, sensors: Iterable[int], step: int) -> None:
        for sensor in sensors:
            missed = step - self._heard.get(sensor, self.steps[0] - 1) - 1
            self._heard[sensor], self._silences[sensor] = step, max(self._silences[sensor], missed)

    def _keep(
        self,
        step: int,
        rows: np.ndarray,
        key: np.ndarray | None,
        classes: Mapping[int, int] | None = None,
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


def _labels(rows: np.ndarray, classes: Mapping[int, int]) -> Sequence[int] | int:
    if len(notes := rows.compress(rows["kind"] == CLASS)):
        told = dict(zip(reading_keys(notes).tolist(), notes["value"].tolist(), strict=True))
        return [int(told.get(each, -1)) for each in reading_keys(rows).tolist()]
    return [classes.get(each, -1) for each in rows["target"].tolist()] if classes else -1


def _as_ranges(tracks: Estimates, range_model: str) -> np.ndarray:
    """Each position as its components along its covariance's axes: a far range for each axis."""
    variance, axes = np.linalg.eigh(tracks.covariance)
    std = np.sqrt(np.maximum(variance, 1e-12))
    sensor = tracks.mean[..., None] - axes * FAR * std[:, None]
    value, slope, *_ = kinds(range_model)[RANGE].expand(FAR * std, 0.0, 0.0)
    rows = np.zeros(std.shape, MEASUREMENT)
    rows["kind"], rows["value"], rows["std"] = RANGE, value, slope * std
    rows["target"], rows["reading"] = tracks.track[:, None], np.arange(len(rows))[:, None]
    for name, along in zip(("sensor_x", "sensor_y", "height"), sensor.swapaxes(0, 1), strict=False):
        rows[name] = along
    return rows.ravel()
