"""What a picture of the swarm shows, as points, lines and rectangles for any renderer."""

import collections
import copy
import dataclasses
import math
import time
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from uav_tracking.drawing import readings
from uav_tracking.drawing.geometry import ELLIPSE_SCALE, circle, ellipses, segments
from uav_tracking.drawing.labels import MAX_LENGTH, Label
from uav_tracking.drawing.layers import Found, Scene, Sensor
from uav_tracking.drawing.search import MAX_SEGMENTS, SensorPaths, shading
from uav_tracking.models.measurements import LARGEST, canonical, join, measures
from uav_tracking.scoring.metrics import Outcome, policies_of, score
from uav_tracking.simulation.source import RunInfo
from uav_tracking.steering.airspace import lanes
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.tracks import Estimates

TRAIL_STEPS = 20
MAX_LABELS, MAX_LANES, CROWD = 50, 30, 200
"""Past these counts, the names of tracks, the UAVs' lanes and full-size symbols hide the scene."""
MARGIN = 0.04
"""Ellipses and detections are drawn up to this share of the area's longer side outside it."""
SHADING_ROWS = 100
STALE_AFTER = 3.0
"""Seconds by which news may be overdue before a live picture says that it is old."""
Poses = Mapping[int, Sequence[float]]
"""By sensor: x, y and, where it is known, the yaw."""


def caption(outcome: Outcome) -> str:
    sent = sum(measures(uplink.measurements).sum() for uplink in outcome.uplinks)
    gathered = sum(uplink.gathered for uplink in outcome.uplinks)
    result = score(outcome.tracks.estimate, outcome.truth)
    error = "" if math.isnan(result.mse) else f" | MSE {result.mse:.3g}"
    if not math.isnan(result.gospa):
        error = f" | GOSPA {result.gospa:.3g} m, {result.missed:g} missed, {result.false:g} false"
    # A ground station does not know how many were gathered, and `fused` sends none of them.
    load = [f"sent {sent}/{gathered}"] * bool(gathered and outcome.policy != "fused")
    if size := sum(uplink.packet_size for uplink in outcome.uplinks):
        load = [f"{load[0]} in {size} bytes" if load else f"sent {size} bytes"]
    return " | ".join((f"step {outcome.tracks.step}", policies_of(outcome), *load)) + error


class SceneBuilder:
    """Follows a run, and composes the scene of its latest step on request."""

    def __init__(self, run_info: RunInfo) -> None:
        self.run_info = run_info
        self.latest: Outcome | None = None
        self._recent: collections.deque[Estimates] = collections.deque(maxlen=TRAIL_STEPS)
        self.paths = SensorPaths()
        self._earlier_paths = self.paths.segments()  # From before time last went back.
        self._poses: Poses = {}
        """Where each sensor was last heard."""
        self._given = run_info.bounds
        self._bounds = self._given
        """The view: the run's given bounds, widened to hold outside sensors and their targets."""
        self._heard = math.nan

    def add(self, outcome: Outcome) -> None:
        is_anew = self.latest and outcome.tracks.step <= self.latest.tracks.step
        if is_anew:
            self._recent.clear()
            self._earlier_paths, self.paths = self.all_paths()[-MAX_SEGMENTS:], SensorPaths()
            self._poses = {}
        if is_anew or self.run_info.bounds != self._given:
            self._bounds = self._given = self.run_info.bounds
        # Nothing says beforehand where outside sensors, or drones heard by radio, will go.
        is_unbounded = self.run_info.config.sensors or outcome.links
        if is_unbounded or SensorPaths.shown_in(self.run_info):
            sensors = outcome.sensor_places()
            if sensors and not self._poses and outcome.links and self.run_info.config.sensors:
                self._centre_on(next(iter(sensors.values())))
            self._poses = {**self._poses, **sensors}
            self.paths.add(sensors, extent(self._view) / 500)
            if is_unbounded:
                tracks, seen = shown_tracks(outcome, self._view), outcome.tracks.last_seen
                places = (at[:2] for at in sensors.values())
                self._hold([*places, *tracks.mean[:, :2], *seen.position])
        if outcome.links:
            self._heard = time.monotonic() - min(link.silence for link in outcome.links.values())
        elif outcome.uplinks and (not self.run_info.config.sensors or outcome.poses):
            self._heard = time.monotonic()  # Leaders go on when their outside sensors are silent.
        self._recent.append(outcome.tracks.estimate)
        self.latest = outcome

    def snapshot(self) -> "SceneBuilder":
        """A quick copy, from which another thread can compose scenes while this one goes on."""
        other = copy.copy(self)
        other._recent, other.paths = self._recent.copy(), self.paths.copy()
        return other

    def scene(self, poses: Poses, scans: Iterable[np.ndarray] = ()) -> Scene:
        """The latest step. Where `poses` or `scans` is empty, those of the outcomes are used.

        Detections are drawn only if they are unnamed, as named ones would just cover the truth.
        """
        outcome, config = self.latest, self.run_info.config
        if outcome is None:
            return Scene({}, [], "waiting for the first step")
        estimate, size = shown_tracks(outcome, self._view), extent(self._view)
        crowded, sensors = len(estimate.track) > CROWD, self.sensors(poses)
        present = [sensor for sensor in sensors if not poses or sensor.number in poses]
        rims = ellipses(estimate.mean, estimate.covariance, 6 if crowded else 36)
        shapes = {
            **self._fleet(present, outcome),
            "trails": self._trails(estimate.track, crowded),
            "ellipses": self._near_area(rims, MARGIN),
            "estimates": estimate.mean[:, :2],
        }
        if (outcome.policy or config.policy) != "fused":  # It sends tracks, and no readings.
            rows = join(uplink.measurements for uplink in outcome.uplinks)
            shapes |= readings.sent(rows, outcome.tracks.estimate, config, size, crowded)
        rows = canonical(join(list(scans) or ([] if outcome.heard is None else [outcome.heard])))
        if config.associates:
            shapes |= readings.detected(rows, config, size / 6)
            shapes["detections"] = self._near_area(shapes["detections"][:, None], MARGIN)[:, 0]
        shapes |= readings.footprints(rows, config, config.radar_range if self._flies else size / 2)
        shapes |= self.search(self.paths.segments(), self._bounds, SHADING_ROWS)
        if outcome.truth and len(outcome.truth.target):
            shapes["targets"] = outcome.truth.position[:, :2]
        tracks, last_seen = found(outcome, self.run_info)
        labels = []
        is_named = config.associates or not config.simulated or config.dimensions == 3
        if (is_named or outcome.tracks.classes) and len(estimate.track) <= MAX_LABELS:
            labels = _labels(tracks[np.isin(tracks.name, self.run_info.names_of(estimate.track))])
        labels += last_seen_labels(outcome, self.run_info, MAX_LABELS - len(estimate.track))
        drawable = {name: shape[_is_finite(shape)] for name, shape in shapes.items()}
        return Scene(
            drawable,
            labels,
            caption(outcome),
            crowded,
            self._bounds,
            tracks,
            last_seen,
            sensors,
            self._heard,
        )

    def sensors(self, poses: Poses | None = None) -> list[Sensor]:
        """Every sensor, at its place among `poses` or else where it was last heard."""
        names = dict(enumerate(self.run_info.sensors))
        links = self.latest.links if self.latest and self.latest.poses else {}
        names |= {number: link.name for number, link in links.items()}
        return [
            Sensor(number, names.get(number, str(number)), pose[:2], (*pose, math.nan)[2])
            for number, pose in sorted({**self._poses, **(poses or {})}.items())
            if math.hypot(*pose[:2]) < LARGEST
        ]

    @property
    def _view(self) -> RunInfo:
        return dataclasses.replace(self.run_info, bounds=self._bounds)

    @property
    def _flies(self) -> bool:
        """Whether the sensors are simulated, so that their lanes and their reach are known."""
        config, outcome = self.run_info.config, self.latest
        return not (config.detections or config.sensors or (outcome and outcome.links))

    def all_paths(self) -> np.ndarray:
        """The sensors' paths over the whole run. A scene shows them only since time went back."""
        return np.concatenate((self._earlier_paths, self.paths.segments()))

    def search(
        self, paths: np.ndarray, bounds: Sequence[float], rows: int
    ) -> dict[str, np.ndarray]:
        """The layers of the `shading`, the sensors' paths and the last-seen targets."""
        outcome = self.latest
        shapes = shading(outcome.searched, bounds, rows) if outcome and outcome.searched else {}
        if len(paths):
            shapes["sensor_paths"] = paths
        if outcome and (seen := outcome.tracks.last_seen):
            shapes["last_seen"] = seen.position
        return shapes

    def _centre_on(self, pose: Sequence[float]) -> None:
        """Move the view onto a drone, as those heard by radio may fly far from their origin."""
        (x, y, *_), half = pose, extent(self.run_info) / 2
        if math.hypot(x, y) < LARGEST:
            self._bounds = x - half, y - half, x + half, y + half

    def _hold(self, points: list) -> None:
        """Widen the view to these points and some way beyond, so that it seldom changes."""
        (low, high), at = np.reshape(self._bounds, (2, 2)), np.reshape(points, (-1, 2))
        at = at[(np.abs(at) < LARGEST).all(axis=1)]
        if ((at < low) | (at > high)).any():
            least, most = np.minimum(low, at.min(axis=0)), np.maximum(high, at.max(axis=0))
            margin = (most - least).max() / 8
            bounds = np.append(least - margin * (least < low), most + margin * (most > high))
            self._bounds = tuple(bounds.tolist())

    def _near_area(self, lines: np.ndarray, margin: float) -> np.ndarray:
        """The lines within `margin` extents of the area. Others would cross RViz's key."""
        low, high = np.reshape(self._bounds, (2, 2))
        margin *= extent(self._view)
        return lines[((lines >= low - margin) & (lines <= high + margin)).all(axis=(1, 2))]

    def _trails(self, track: np.ndarray, crowded: bool) -> np.ndarray:
        """Where these tracks have lately been. In a crowd, a trail is one straight line."""
        recent = (self._recent[0], self._recent[-1]) if crowded else self._recent
        past = [estimate.of(track) for estimate in recent]
        places = [np.where(each.started[:, None], each.mean[:, :2], np.nan) for each in past]
        return segments(np.stack(places, axis=1))

    def _fleet(self, sensors: Sequence[Sensor], outcome: Outcome) -> dict[str, np.ndarray]:
        config, (left, bottom, right, top) = self.run_info.config, self._bounds
        # A leader is drawn on the middle UAV of its group.
        home = home_leaders(config)
        groups = [(home == leader).nonzero()[0] for leader in outcome.tracks.leaders]
        carriers = {int(np.median(group)) for group in groups if len(group) and not outcome.links}
        at = np.reshape([sensor.position for sensor in sensors], (-1, 2))
        leads = np.array([sensor.number in carriers for sensor in sensors], bool)
        corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
        shapes = {"area": segments(np.array([corners])), "uavs": at[~leads], "leaders": at[leads]}
        if legs := [leg[:4] for uplink in outcome.uplinks for leg in uplink.legs.values()]:
            shapes["next_legs"] = np.reshape(legs, (-1, 2, 2))
        if self._flies and config.num_uavs <= MAX_LANES:
            if not config.field_of_view:
                reach = segments(at[:, None] + config.radar_range * circle(96))
                shapes["radar_reach"] = self._near_area(reach, 0)
            if not legs and config.flight == "lanes":
                shapes["lanes"] = np.array([[(x, bottom), (x, top)] for x in left + lanes(config)])
        return shapes


def shown_tracks(outcome: Outcome, run_info: RunInfo) -> Estimates:
    """The tracks to draw: those that have started, and are not lost.

    A named track never ends. It is lost when its ellipse is wider than the area, or when the swarm
    flies over a file of paths and its own path is over.
    """
    estimate, truth, config = outcome.tracks.estimate, outcome.truth, run_info.config
    shown = estimate.started.copy()
    if not config.associates:
        variance = estimate.covariance[:, (0, 1), (0, 1)].max(axis=1)
        shown &= variance * (2 * ELLIPSE_SCALE) ** 2 <= extent(run_info) ** 2
        if truth and config.truth and not config.detections:
            shown &= np.isin(estimate.track, truth.target[~np.isnan(truth.position[:, 0])])
    return estimate.of(estimate.track[shown])


def found(outcome: Outcome, run_info: RunInfo) -> tuple[Found, Found]:
    """Every track, and every target that was last seen, the latest first."""
    tracks, seen = outcome.tracks, outcome.tracks.last_seen
    classes = dict(enumerate(run_info.classes))

    def named(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = [classes.get(tracks.classes.get(each, -1), "") for each in ids.tolist()]
        return run_info.names_of(ids), np.array(labels, object)

    held = tracks.estimate[tracks.estimate.started & _is_finite(tracks.estimate.mean)]
    seen = seen[(-seen.step).argsort(kind="stable")]
    ago = (tracks.step - seen.step) * run_info.config.step_period
    never, unknown = np.full(len(held.track), np.nan), np.full((len(seen), 2, 2), np.nan)
    return (
        Found(*named(held.track), held.mean, held.velocity, held.covariance, never),
        Found(*named(seen.track), seen.position, unknown[:, 0], unknown, ago),
    )


def last_seen_labels(outcome: Outcome, run_info: RunInfo, most: int) -> list[Label]:
    """Labels for up to `most` last-seen targets, the latest first."""
    return _labels(found(outcome, run_info)[1][: max(most, 0)]) if outcome.tracks.last_seen else []


def _labels(targets: Found) -> list[Label]:
    """Each target's name and class, and then its height or how long ago it was seen."""
    labels = []
    for name, label, at, ago in zip(
        targets.name, targets.label, targets.position, targets.ago, strict=True
    ):
        more = f" ({duration(ago)} ago)" if ago >= 0 else ""
        if len(at) > 2:
            more = f" (z {at[2]:.{1 if abs(at[2]) < 10 else 0}f} m)"
        labels.append(Label(f"{name} {label}".strip()[: MAX_LENGTH - len(more)] + more, at[:2]))
    return labels


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def extent(run_info: RunInfo) -> float:
    """The longer side of the area, which sets the size of symbols."""
    left, bottom, right, top = run_info.bounds
    return max(right - left, top - bottom)


def _is_finite(shape: np.ndarray) -> np.ndarray:
    return (np.abs(shape) < LARGEST).all(axis=tuple(range(1, shape.ndim)))
