"""What a picture of the swarm shows, as points, lines and rectangles for any renderer."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from uav_tracking.drawing.labels import Label
from uav_tracking.drawing.layers import Scene
from uav_tracking.drawing.search import MAX_LEGS, SensorPaths, shading
from uav_tracking.models.measurements import (
    BEARING,
    LARGEST,
    RANGE,
    canonical,
    join,
    sensor_positions,
)
from uav_tracking.models.places import ground_distance, places, placing_rows, unit_vectors
from uav_tracking.scoring.metrics import Outcome, policies_of, score
from uav_tracking.simulation.flight import Pose, lanes
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.tracks import Estimates

TRAIL_STEPS = 20
MAX_LABELS, MAX_LANES, CROWD = 50, 30, 200
"""Past these counts, the names of tracks, the UAVs' lanes and full-size symbols hide the scene."""
MARGIN = 0.04
"""Ellipses and detections are drawn up to this share of the area's longer side outside it."""
ELLIPSE_SCALE = math.sqrt(5.991)
"""Standard deviations that hold 95% of a Gaussian in the plane."""
SHADING_ROWS = 100


def caption(outcome: Outcome) -> str:
    sent = sum(len(uplink.measurements) for uplink in outcome.uplinks)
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
        self._earlier_legs = self.paths.segments()  # From before time last went back.
        self._view = self._given = run_info
        """The run, with bounds that have grown to hold what outside sensors have come to."""

    def add(self, outcome: Outcome) -> None:
        is_anew = self.latest and outcome.tracks.step <= self.latest.tracks.step
        if is_anew:
            self._recent.clear()
            self._earlier_legs, self.paths = self.all_legs()[-MAX_LEGS:], SensorPaths()
        if is_anew or self.run_info != self._given:
            self._view = self._given = self.run_info
        if SensorPaths.shown_in(self.run_info):
            sensors = outcome.sensor_places()
            self.paths.add(sensors, extent(self._view) / 500)
            if self.run_info.config.sensors:
                tracks, seen = shown_tracks(outcome, self._view), outcome.tracks.last_seen
                self._hold([*(at[:2] for at in sensors.values()), *tracks.mean, *seen.position])
        self._recent.append(outcome.tracks.estimate)
        self.latest = outcome

    def scene(self, poses: Mapping[int, Pose], scans: Iterable[np.ndarray] = ()) -> Scene:
        """`scans` are drawn where leaders associate. Elsewhere they would only repeat the truth."""
        outcome, config = self.latest, self.run_info.config
        if outcome is None:
            return Scene({}, [], "waiting for the first step")
        estimate = shown_tracks(outcome, self._view)
        crowded = len(estimate.track) > CROWD
        shapes = {
            **self._fleet(poses, outcome),
            **self._sent(outcome, crowded),
            "trails": self._trails(estimate.track, crowded),
            "ellipses": self._near_area(_ellipses(estimate, 6 if crowded else 36), MARGIN),
            "estimates": estimate.mean,
        }
        if config.associates:
            shapes |= self._detections(canonical(join(scans)))
        shapes |= self.search(self.paths.segments(), self._view.bounds, SHADING_ROWS)
        if outcome.truth and len(outcome.truth.target):
            shapes["targets"] = outcome.truth.position
        drawable = {
            name: shape[(np.abs(shape) < LARGEST).all(axis=tuple(range(1, shape.ndim)))]
            for name, shape in shapes.items()
        }
        labels = []
        if (config.associates or not config.simulated) and len(estimate.track) <= MAX_LABELS:
            names = map(str, self.run_info.names_of(estimate.track))
            labels = [
                Label(name, at)
                for name, at in zip(names, estimate.mean, strict=True)
                if (np.abs(at) < LARGEST).all()
            ]
        labels += last_seen_labels(outcome, self.run_info, MAX_LABELS - len(estimate.track))
        return Scene(drawable, labels, caption(outcome), crowded, self._view.bounds)

    def all_legs(self) -> np.ndarray:
        """The sensors' paths over the whole run. A scene shows only those of its own timeline."""
        return np.concatenate((self._earlier_legs, self.paths.segments()))

    def search(self, legs: np.ndarray, bounds: Sequence[float], rows: int) -> dict[str, np.ndarray]:
        """The layers of the `shading`, the sensors' paths and the last-seen targets."""
        outcome = self.latest
        shapes = shading(outcome.searched, bounds, rows) if outcome and outcome.searched else {}
        if len(legs):
            shapes["sensor_paths"] = legs
        if outcome and (seen := outcome.tracks.last_seen):
            shapes["last_seen"] = seen.position
        return shapes

    def _hold(self, points: list) -> None:
        """Widen the view to these points and some way beyond, so that it seldom changes."""
        (low, high), at = np.reshape(self._view.bounds, (2, 2)), np.reshape(points, (-1, 2))
        at = at[(np.abs(at) < LARGEST).all(axis=1)]
        if ((at < low) | (at > high)).any():
            least, most = np.minimum(low, at.min(axis=0)), np.maximum(high, at.max(axis=0))
            margin = (most - least).max() / 8
            bounds = np.append(least - margin * (least < low), most + margin * (most > high))
            self._view = dataclasses.replace(self._view, bounds=tuple(bounds.tolist()))

    def _near_area(self, lines: np.ndarray, margin: float) -> np.ndarray:
        """The lines within `margin` extents of the area. Others would cross RViz's key."""
        low, high = np.reshape(self._view.bounds, (2, 2))
        margin *= extent(self._view)
        return lines[((lines >= low - margin) & (lines <= high + margin)).all(axis=(1, 2))]

    def _trails(self, track: np.ndarray, crowded: bool) -> np.ndarray:
        """Where these tracks have lately been. In a crowd, a trail is one straight line."""
        recent = (self._recent[0], self._recent[-1]) if crowded else self._recent
        past = [estimate.of(track) for estimate in recent]
        return segments(np.stack([np.where(e.started[:, None], e.mean, np.nan) for e in past], 1))

    def _fleet(self, poses: Mapping[int, Pose], outcome: Outcome) -> dict[str, np.ndarray]:
        config, (left, bottom, right, top) = self.run_info.config, self._view.bounds
        # A leader is drawn on the middle UAV of its group.
        home = home_leaders(config)
        carriers = {int(np.median((home == leader).nonzero())) for leader in outcome.tracks.leaders}
        at = np.array([pose[:2] for pose in poses.values()]).reshape(-1, 2)
        leads = np.array([index in carriers for index in poses], bool)
        corners = [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
        shapes = {"area": segments(np.array([corners])), "uavs": at[~leads], "leaders": at[leads]}
        if not (config.detections or config.sensors) and config.num_uavs <= MAX_LANES:
            reach = segments(at[:, None] + config.radar_range * _circle(96))
            shapes["radar_reach"] = self._near_area(reach, 0)
            shapes["lanes"] = np.array([[(x, bottom), (x, top)] for x in left + lanes(config)])
        return shapes

    def _detections(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A range with its bearing is a point. A bearing alone is a short ray from its sensor."""
        placing, alone = placing_rows(rows), rows["kind"] == BEARING
        alone[placing] = False
        points = places(rows, placing, self.run_info.config.range_model).position
        sensor, ray = sensor_positions(rows[alone]), unit_vectors(rows["value"][alone])
        return {
            "detections": self._near_area(points[:, None], MARGIN)[:, 0],
            "detected_bearings": np.stack((sensor, sensor + extent(self._view) / 6 * ray), 1),
        }

    def _sent(self, outcome: Outcome, crowded: bool) -> dict[str, np.ndarray]:
        """A bearing is a ray from its sensor. A range is an arc, with a dashed spoke to it."""
        if (outcome.policy or self.run_info.config.policy) == "fused":
            return {}  # It sends tracks, so the key explains no readings.
        rows = join(uplink.measurements for uplink in outcome.uplinks)
        sensor, is_range = sensor_positions(rows), rows["kind"] == RANGE
        named = outcome.tracks.estimate.of(rows["target"])
        dx, dy = (np.where(named.started[:, None], named.mean, np.nan) - sensor).T
        measured = ground_distance(rows, self.run_info.config.range_model)
        radius = np.where(is_range, measured, np.hypot(dx, dy))
        angle = np.where(is_range, np.arctan2(dy, dx), rows["value"])
        tip = sensor + radius[:, None] * unit_vectors(angle)
        half = np.minimum(extent(self._view) / (100 if crowded else 25) / (radius + 1e-9), 0.6)
        sweep = angle[:, None] + half[:, None] * np.linspace(-1, 1, 2 if crowded else 7)
        arcs = sensor[:, None] + radius[:, None, None] * unit_vectors(sweep)
        dashes = np.linspace(sensor, tip, 0 if crowded else 24, axis=1)
        return {
            "bearings": np.stack((sensor, tip), axis=1)[~is_range],
            "ranges": segments(arcs[is_range]),
            "range_spokes": dashes[is_range].reshape(-1, 2, 2),
        }


def shown_tracks(outcome: Outcome, run_info: RunInfo) -> Estimates:
    """Those that have started, less those that are lost.

    A named track never ends. It is lost when its ellipse is wider than the area, or when the swarm
    flies over a file of paths and its own path is over.
    """
    estimate, truth, config = outcome.tracks.estimate, outcome.truth, run_info.config
    variance = estimate.covariance[:, (0, 1), (0, 1)].max(axis=1)
    shown = estimate.started & (variance * (2 * ELLIPSE_SCALE) ** 2 <= extent(run_info) ** 2)
    if truth and config.truth and not (config.detections or config.associates):
        shown &= np.isin(estimate.track, truth.target[~np.isnan(truth.position[:, 0])])
    return estimate.of(estimate.track[shown])


def last_seen_labels(outcome: Outcome, run_info: RunInfo, most: int) -> list[Label]:
    """The names of the `most` that were seen latest, with how long ago that was."""
    seen, labels = outcome.tracks.last_seen, []
    seen = seen[(-seen.step).argsort(kind="stable")[: max(most, 0)]]
    ages = (outcome.tracks.step - seen.step) * run_info.config.step_period
    for name, age, at in zip(run_info.names_of(seen.track), ages, seen.position, strict=True):
        ago = f"{age:.0f} s" if age < 100 else f"{age / 60:.0f} min"
        labels.append(Label(f"{str(name)[:10]} ({ago} ago)", at))
    return labels


def extent(run_info: RunInfo) -> float:
    """The longer side of the area, which sets the size of symbols."""
    left, bottom, right, top = run_info.bounds
    return max(right - left, top - bottom)


def _ellipses(estimate: Estimates, sides: int) -> np.ndarray:
    """With P = V Λ Vᵀ, the points m + s V Λ^½ u for unit vectors u, where s is ELLIPSE_SCALE."""
    variances, axes = np.linalg.eigh(estimate.covariance)
    root = axes * ELLIPSE_SCALE * np.sqrt(np.maximum(variances, 0))[:, None]
    return segments(estimate.mean[:, None] + _circle(sides) @ root.swapaxes(1, 2))


def _circle(sides: int) -> np.ndarray:
    return unit_vectors(np.linspace(0, 2 * np.pi, sides + 1))


def segments(paths: np.ndarray) -> np.ndarray:
    """Paths (n, points, 2) as one list of segments."""
    return np.stack((paths[:, :-1], paths[:, 1:]), axis=2).reshape(-1, 2, 2)
