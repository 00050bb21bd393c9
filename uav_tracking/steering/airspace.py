"""Where each UAV may fly, and what it sees from there. Places are complex numbers, x + iy."""

import math

import numpy as np

from uav_tracking.config.settings import RadioSettings, WorldSettings
from uav_tracking.tracking.budget import home_leaders

TURN_RATE = 1.0
"""In rad/s. A UAV that cannot face its goal within a step stops to turn."""
SPACING = 0.2
"""The least distance between two UAVs that search, as a share of a footprint's reach."""


def lanes(settings: WorldSettings) -> np.ndarray:
    """The x of each UAV's lane."""
    return (np.arange(settings.num_uavs) + 0.5) * settings.area_width / settings.num_uavs


def tiles(count: int, box: np.ndarray) -> np.ndarray:
    """(count, 2) the least and greatest corners of equal parts of a `box`, as square as may be."""
    size = box[1] - box[0]
    columns = min(max(round(math.sqrt(count * size.real / size.imag)), 1), count)
    column = np.arange(count) * columns // count
    first, rows = column.searchsorted(column), np.bincount(column)[column]
    x, y = np.array((first, first + rows)) / count, (np.arange(count) - first + [[0], [1]]) / rows
    return (box[0] + size.real * x + 1j * size.imag * y).T


def clipped(places: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The nearest places in a `box` (…, 2)."""
    low, high = box[..., 0], box[..., 1]
    return places.real.clip(low.real, high.real) + 1j * places.imag.clip(low.imag, high.imag)


class Airspace:
    """Leaders that do not hear each other's UAVs share out the area beforehand."""

    def __init__(self, settings: RadioSettings, corner: complex) -> None:
        self.area = corner + np.array((0, complex(settings.area_width, settings.area_length)))
        group = home_leaders(settings) * (settings.coordination != "joint")
        parts = tiles(int(group.max()) + 1, self.area)
        self.shares = parts[group]
        """(UAVs, 2) the box that each searches."""
        self.posts = np.vstack(list(map(tiles, np.bincount(group), parts))).mean(axis=1)
        """(UAVs,) an even grid."""
        self._range, height = settings.radar_range, settings.uav_altitude - settings.target_height
        self._opening = settings.field_of_view if settings.field_of_view < 2 * math.pi else 0.0
        is_camera = "elevation" in settings.measures and "range" not in settings.measures
        self._looks_down = is_camera and height > 0 and 0 < self._opening < math.pi
        half_picture = height * math.tan(self._opening / 2) if self._looks_down else math.inf
        self.reach = min(self._range, half_picture)
        """How far ahead a footprint extends."""

    def sees(self, offset: np.ndarray, heading: np.ndarray) -> np.ndarray:
        """Whether a UAV with this unit `heading` covers the ground at each `offset` from it."""
        distance = np.abs(offset)
        inside = distance <= self._range
        if not self._opening:
            return inside
        own = offset * heading.conj()
        if self._looks_down:
            return inside & (np.maximum(np.abs(own.real), np.abs(own.imag)) <= self.reach)
        return inside & (own.real >= distance * math.cos(self._opening / 2))
