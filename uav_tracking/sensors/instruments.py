"""What each kind of sensor makes of a scan, once it is known where the scan was taken."""

from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import usual_std
from uav_tracking.logs.cameras import lens_of
from uav_tracking.logs.rows import MAX_CLASSES
from uav_tracking.models.lens import camera_lens
from uav_tracking.models.measurements import BEARING, CLASS, ELEVATION, SCORE
from uav_tracking.models.places import HORIZON
from uav_tracking.sensors.boxes import Boxes, read_boxes, sight_readings
from uav_tracking.sensors.earth import Earth
from uav_tracking.sensors.frames import FIXED_FRAMES, frame_of
from uav_tracking.sensors.health import SensorHealth
from uav_tracking.sensors.history import Transform, Unplaced, When
from uav_tracking.sensors.points import (
    ReturnSpacing,
    cloud_readings,
    merged,
    rates_over_ground,
    read_points,
)
from uav_tracking.sensors.rows import MAX_DETECTIONS, blur, scan_rows
from uav_tracking.sensors.steps import Placed

MAX_RETURNS = 5000
"""A cloud with more finite points is thinned evenly to this many."""


class OutsideSensor:
    """One sensor. `read` takes what is needed from a message, and `measure` places that."""

    def __init__(self, sensor: int, config: Config, earth: Earth, health: SensorHealth) -> None:
        self._sensor, self._config, self._earth, self._health = sensor, config, earth, health
        names = "range_std", "bearing_std", "elevation_std", "range_rate_std"
        self._stds = np.array([usual_std(config, config.sensors, name)[sensor] for name in names])

    def _placed(self, rows: np.ndarray, when: When, at: Transform, known: bool = True) -> Placed:
        pose = at.on_the_ground()
        if std := self._earth.unshared_std(self._sensor):
            blur(rows, std)
        rows["sensor_x"], rows["sensor_y"] = pose.x, pose.y
        if self._config.dimensions > 2:
            pose = pose._replace(z=float(at.translation[2]))
        return Placed(self._sensor, when.time, rows, pose if known else None)


class Ranger(OutsideSensor):
    """A radar or a lidar, whose scans are clouds."""

    def __init__(self, sensor: int, config: Config, earth: Earth, health: SensorHealth) -> None:
        super().__init__(sensor, config, earth, health)
        self._spacing, self._has_doppler = ReturnSpacing(config.merge_distance), False
        self._viewpoint: Transform | None = None

    def read(self, cloud: Any, now: float) -> tuple[np.ndarray, np.ndarray]:
        points, names = read_points(cloud)
        # A lidar writes its own origin for a ray with no return. One object may be at `map`'s.
        is_zero = ~points[:, :3].any(axis=1)
        if frame_of(cloud) not in FIXED_FRAMES or is_zero.sum() > 1:
            points, names = points[~is_zero], names[~is_zero]
        if not self._config.labelled:
            names[:] = -1
        if len(points) > MAX_RETURNS:
            self._health.fault("thinned", f"its clouds are thinned to {MAX_RETURNS:,} points", now)
            kept = np.arange(MAX_RETURNS) * len(points) // MAX_RETURNS
            points, names = points[kept], names[kept]
        # Some drivers have the field and never fill it.
        self._has_doppler |= bool(np.nan_to_num(points[:, 3:]).any())
        return points if self._has_doppler else points[:, :3], names

    def measure(self, returns: tuple[np.ndarray, np.ndarray], frame: str, when: When) -> Placed:
        (points, names), config, size = returns, self._config, self._config.dimensions
        to_map, mount, velocity = self._earth.place(
            self._sensor, frame, when, camera=False, rate=points.shape[1] > 3
        )
        points, rates = to_map.apply(points[:, :3]), points[:, 3:]
        if mount and velocity is not None:
            seen = np.hstack((points - mount.translation, rates))
            points = np.column_stack((points, rates_over_ground(seen, self._stds, velocity)[0]))
        hop = config.merge_distance
        if config.fit and hop == Config.merge_distance:
            place = mount.translation[None, :2] if mount else np.zeros((0, 2))
            hop = self._spacing.hop(points[names < 0, :2], place)
        points, names = merged(points, names, hop, size, self._stds[3])
        if not mount and not self._viewpoint and len(points):
            # Ranges need a place to be taken from. From this far, noise is the same every way.
            aside = np.array((self._stds[0] / self._stds[1], 0, 0))
            self._viewpoint = Transform(translation=points.min(axis=0) - aside)
        if not (seen_from := mount or self._viewpoint):
            return Placed(self._sensor, when.time, scan_rows((), {}, names), None)
        points[:, :3] -= seen_from.translation
        if len(points) > MAX_DETECTIONS:
            reason = f"only the nearest {MAX_DETECTIONS} objects of a scan are kept"
            self._health.fault("thinned", reason, when.heard)
            kept = np.linalg.norm(points[:, :3], axis=1).argsort(kind="stable")[:MAX_DETECTIONS]
            points, names = points[kept], names[kept]
        readings = cloud_readings(points, self._stds, size, velocity)
        rows = scan_rows((seen_from.on_the_ground().yaw,), readings, names)
        rows["height"] = seen_from.translation[2] if size > 2 else 0
        return self._placed(rows, when, seen_from, mount is not None)


class Camera(OutsideSensor):
    """A detector on a camera, whose scans are boxes. All of a run's cameras share `classes`."""

    def __init__(
        self,
        sensor: int,
        config: Config,
        earth: Earth,
        health: SensorHealth,
        classes: dict[str, int],
    ) -> None:
        super().__init__(sensor, config, earth, health)
        self._classes, self._frame = classes, ""
        self._lens = lens_of(config.cameras, config.sensors[sensor]) if config.cameras else None
        self._no_lens = "no camera_info has come"

    def hear_info(self, info: Any) -> None:
        """A driver with no calibration sends zeros, which leave the lens of `cameras` in place."""
        self._frame = frame_of(info)
        try:
            lens = camera_lens(info)
        except ValueError as error:
            self._no_lens = f"its camera_info is unfit ({error})"
        else:
            self._lens = self._lens if lens == self._lens else lens  # Keep its cached profile.

    def read(self, message: Any, now: float) -> Boxes:
        boxes = read_boxes(message)
        if len(boxes.score) > MAX_DETECTIONS:
            reason = f"only the surest {MAX_DETECTIONS} boxes of a picture are kept"
            self._health.fault("thinned", reason, now)
            boxes = boxes.take((-boxes.score).argsort(kind="stable")[:MAX_DETECTIONS])
        if (odd := (boxes.score < 0) | (boxes.score > 1)).any():
            said = f"a score of {boxes.score[odd][0]:g} is not from 0 to 1, so such are ignored"
            self._health.notes["score"], boxes.score[odd] = said, np.nan
        return boxes

    def measure(self, boxes: Boxes, frame: str, when: When) -> Placed:
        config, now = self._config, when.heard
        if not (lens := self._lens):
            name = config.sensors[self._sensor].lstrip("/")
            raise Unplaced(f"it has no lens: {self._no_lens}, and cameras:= gives no {name}.yaml")
        at = self._earth.place(self._sensor, self._frame or frame, when, camera=True, rate=False)[0]
        readings = sight_readings(boxes, lens, at.rotation, self._stds[1:3], config.dimensions == 2)
        height = at.translation[2] - config.plane_height
        if not lens.holds(boxes.centre).all():
            said = f"a box is outside its lens's picture of {lens.size[0]:g} by {lens.size[1]:g}"
            self._health.doubt("picture", f"{said}: is that the size that the detector saw?", now)
        elevation, std = readings[ELEVATION]
        meets = (-elevation * np.sign(height) > HORIZON * std) & (abs(height) > 0.1)
        if config.dimensions == 2 and len(meets) and not meets.any():
            said = f"its lines of sight, from {height:.1f} m over target_height, do not meet that"
            self._health.doubt("horizon", f"{said} plane: check its height and its mount", now)
        lost = np.isnan(readings[BEARING][0])
        indices = np.array([self._index(label) for label in boxes.label], float)
        for kind, values in ((CLASS, indices), (SCORE, boxes.score)):
            readings[kind] = np.where(lost, np.nan, values), 1
        rows = scan_rows(lens.view(at.rotation).tolist(), readings, np.full(len(lost), -1))
        rows["height"] = height
        return self._placed(rows, when, at)

    def _index(self, label: str) -> int | None:
        if label and len(self._classes) < MAX_CLASSES:
            return self._classes.setdefault(label, len(self._classes))
        return self._classes.get(label)
