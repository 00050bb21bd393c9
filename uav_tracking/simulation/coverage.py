"""What a simulated sensor covers: the targets in its reach and view, and where its clutter is."""

import math
from typing import Any

import numpy as np

from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.views import margin, view_rows
from uav_tracking.simulation.targets import height_band

Offset = tuple[np.ndarray, np.ndarray, Any]
"""The x, y and z of things from their sensors. In the plane, z is one number."""


class Coverage:
    """A sensor sees radar_range along the ground, within its field_of_view if it has one.

    A camera over the targets looks straight down, and its picture is square. Any other sensor
    looks ahead, at all elevations. `sensors` are SCAN rows, whose value is the yaw.
    """

    def __init__(self, settings: WorldSettings, is_camera: bool) -> None:
        self._reach, self._in_space = settings.radar_range, settings.dimensions > 2
        self._opening = settings.field_of_view if settings.field_of_view < 2 * math.pi else 0.0
        self._height = settings.uav_altitude - settings.target_height
        self._depth = height_band(settings)[1]
        self._looks_down = is_camera and self._height > 0 and 0 < self._opening < math.pi

    def targets(
        self, sensors: np.ndarray, position: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Offset]:
        """For each target that a sensor covers: the sensor's row, the target's, and its offset.

        Sorting by x spares looking at them all.
        """
        order, reach = position[:, 0].argsort(kind="stable"), self._reach
        (xs, ys, *zs), x, y = position[order].T.copy(), sensors["sensor_x"], sensors["sensor_y"]
        first, last = xs.searchsorted((x - reach, x + reach))
        boxes = [
            (np.abs(ys[start:end] - middle) <= reach).nonzero()[0]
            for start, end, middle in zip(first.tolist(), last.tolist(), y.tolist(), strict=True)
        ]
        owner = np.arange(len(boxes)).repeat(list(map(len, boxes)))
        near = np.concatenate(boxes) + first[owner]
        dx, dy = xs[near] - x[owner], ys[near] - y[owner]
        inside = dx * dx + dy * dy <= reach * reach
        flies = bool(zs) and self._in_space
        dz: Any = zs[0][near] - sensors["height"][owner] if flies else -self._height
        if self._opening:
            offset = np.stack(np.broadcast_arrays(dx, dy, dz), axis=-1)
            inside &= margin(self._views(sensors)[owner], offset) >= 0
        seen = inside.nonzero()[0]
        return owner[seen], order[near[seen]], (dx[seen], dy[seen], dz[seen] if flies else dz)

    def notes(self, sensors: np.ndarray) -> np.ndarray:
        """(sensors, notes) that say where each looked."""
        return view_rows(sensors, self._views(sensors)) if self._opening else sensors[:, None]

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(2 or 3, count) for `scattered`. Straight down, they are the offsets ahead and left."""
        if not self._looks_down:
            return rng.random((2 + self._in_space, count))
        half, kept = min(self._reach, self._height * math.tan(self._opening / 2)), np.zeros((2, 0))
        while kept.shape[1] < count:  # The reach may cut off the picture's corners.
            drawn = rng.uniform(-half, half, (2, count))
            kept = np.hstack((kept, drawn[:, np.hypot(*drawn) <= self._reach]))
        return kept[:, :count]

    def scattered(self, draws: np.ndarray, yaw: np.ndarray) -> Offset:
        """Places that are even over what is covered, at the heights that targets have."""
        z = -self._height
        if self._looks_down:
            place = (draws[0] + 1j * draws[1]) * np.exp(1j * yaw)
        else:
            turn = yaw + self._opening * (draws[1] - 0.5) if self._opening else 2 * np.pi * draws[1]
            place = self._reach * np.sqrt(draws[0]) * np.exp(1j * turn)
            z = z + self._depth * (draws[2] - 0.5) if self._in_space else z
        return place.real, place.imag, z

    def _views(self, sensors: np.ndarray) -> np.ndarray:
        pitch, height = (-np.pi / 2, self._opening) if self._looks_down else (0, np.pi)
        return np.stack(np.broadcast_arrays(sensors["value"], pitch, 0, self._opening, height), -1)
