"""Detections that give a position by themselves, each with its covariance."""

import dataclasses
from typing import Any

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.models.kinds import Linearized
from uav_tracking.models.measurements import (
    BEARING,
    EAST,
    ELEVATION,
    NORTH,
    RANGE,
    SCAN,
    opens_detection,
    reading_keys,
    sensor_positions,
)

HORIZON = 4.0
"""A line of sight has a place in the plane if it dips by so many of its standard deviations."""


@dataclasses.dataclass(frozen=True)
class Places(Columns):
    position: np.ndarray  # (n, dimensions)
    distance: np.ndarray  # From the sensor. In the plane it is along the ground.
    direction: np.ndarray  # (n, dimensions) of the line of sight.
    variance: np.ndarray  # (n, dimensions) of the position, on each of `axes`.

    def axes(self) -> np.ndarray:
        """(n, axes, dimensions): along the line of sight, to its left, and in space over it."""
        return sight_axes(self.direction)

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """(n, dimensions, dimensions) with `values` (n, dimensions) on each of `axes`."""
        if values.shape[1] > 2:
            return np.einsum("nai,naj,na->nij", axes := self.axes(), axes, values)
        along = np.einsum("ni,nj,n->nij", self.direction, self.direction, values @ (1, -1))
        return along + values[:, 1, None, None] * np.eye(2)


def sight_axes(direction: np.ndarray) -> np.ndarray:
    """(n, d, d): each unit `direction`, the one to its left, and in space the one over it."""
    if direction.shape[1] == 2:
        return np.stack((direction, direction[:, ::-1] * (-1, 1)), axis=1)
    bearing = np.arctan2(direction[:, 1], direction[:, 0])
    left = np.column_stack((-np.sin(bearing), np.cos(bearing), np.zeros(len(bearing))))
    return np.stack((direction, left, np.cross(direction, left)), axis=1)


def unit_vectors(bearing: np.ndarray, elevation: np.ndarray | None = None) -> np.ndarray:
    """(…, 2), or (…, 3) given an `elevation`."""
    if elevation is None:
        return np.stack((np.cos(bearing), np.sin(bearing)), axis=-1)
    level = np.cos(elevation)
    return np.stack((level * np.cos(bearing), level * np.sin(bearing), np.sin(elevation)), axis=-1)


def angles_of(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    """The bearing and the elevation of a direction: the inverse of `unit_vectors`."""
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def rows_by_kind(rows: np.ndarray, *codes: int) -> np.ndarray:
    """(detections, codes): among canonical `rows`, each detection's row of each kind, or −1."""
    detection = opens_detection(rows).cumsum() - 1
    table = np.full((int(detection.max(initial=-1)) + 1, len(codes)), -1)
    for column, code in enumerate(codes):
        own = (rows["kind"] == code).nonzero()[0]
        table[detection[own], column] = own
    return table


def placing_rows(rows: np.ndarray, dimensions: int = 2) -> np.ndarray:
    """(n, dimensions): among canonical `rows`, those that place each detection which has a place.

    In space they are a range, a bearing and an elevation. In the plane they are a range and a
    bearing, or else an elevation that meets the ground and a bearing, or else east and north.
    """
    if dimensions == 2 and rows["kind"].max(initial=0) <= SCAN:
        keys = reading_keys(rows)
        first = ((keys[:-1] == keys[1:]) & (rows["kind"][1:] == BEARING)).nonzero()[0]
        return first[:, None] + np.arange(2)
    table = rows_by_kind(rows, RANGE, BEARING, ELEVATION, EAST, NORTH)
    placing = table[:, :dimensions]
    if dimensions == 2:
        sight = rows.take(table[:, 2])
        dips = -sight["value"] * np.sign(sight["height"]) > HORIZON * sight["std"]
        placing[:, 0] = np.where((placing[:, 0] < 0) & dips, table[:, 2], placing[:, 0])
        placing = np.where((placing < 0).any(axis=1, keepdims=True), table[:, 3:], placing)
    return placing[(placing >= 0).all(axis=1)]


def ground_distance(rows: np.ndarray, range_model: str, deviations: float = 0) -> np.ndarray:
    """How far along the ground each range or elevation puts a target in the plane, once it is
    moved by so many of its standard `deviations`: √(r² − h²), or −h/tan e."""
    value = rows["value"] + deviations * rows["std"] if deviations else rows["value"]
    squared = _squared_range(np.maximum(value, 0) if deviations else value, range_model)
    distance = np.sqrt(np.maximum(squared - rows["height"] ** 2, 0))
    if (sights := rows["kind"] == ELEVATION).any():
        distance[sights] = -rows["height"][sights] / np.tan(value[sights])
    return distance


def places(rows: np.ndarray, placing: np.ndarray, range_model: str) -> Places:
    """The detections that `placing` indexes, as `placing_rows` gives it."""
    parts = [rows.take(each) for each in placing.T]
    in_space = len(parts) > 2
    distance, direction, variance = (_in_space if in_space else _in_plane)(range_model, *parts)
    # No axis may be so much thinner than another that rounding could flip it.
    variance += 1e-9 * variance.sum(axis=1, keepdims=True)
    position = sensor_positions(parts[0], len(parts)) + distance[:, None] * direction
    return Places(position, distance, direction, variance)


def _in_plane(range_model: str, *parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along the line of sight, the deviation is how far the ground distance d moves when the range
    or the elevation moves by its σ, which stays finite right under the sensor. Across it the
    variance is d²σ_b², and the curve of that arc adds d²σ_b⁴/2 along."""
    first, bearings = parts
    near, distance, far = (ground_distance(first, range_model, each) for each in (-1, 0, 1))
    along = np.maximum(np.abs(far - distance), np.abs(distance - near)) ** 2
    along = np.where(along > 0, along, first["std"] * (first["std"] + np.abs(first["height"])))
    turn = np.minimum(bearings["std"], np.where(first["kind"] == ELEVATION, 1, np.inf)) ** 2
    across = (distance**2 + along) * turn
    # The target of a short range may be behind the sensor.
    behind = along * np.maximum(1 - distance**2 / (9 * along), 0)
    across = np.where(first["kind"] == RANGE, across + behind, np.maximum(across, behind))
    along += across * turn / 2
    variance, angle = np.column_stack((along, across)), bearings["value"].copy()
    if (placed := first["kind"] == EAST).any():
        x, y = first[placed], bearings[placed]
        distance[placed] = np.hypot(y["value"], x["value"])
        angle[placed] = np.arctan2(y["value"], x["value"])
        variance[placed] = np.maximum(x["std"], y["std"])[:, None] ** 2
    return distance, unit_vectors(angle), variance


def _in_space(range_model: str, *parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ranges, bearings, elevations = parts
    distance, far = (
        np.sqrt(_squared_range(np.abs(ranges["value"]) + each, range_model))
        for each in (0, ranges["std"])
    )
    along, angles = (far - distance) ** 2, sight_variance(bearings, elevations)
    across = (distance**2 + along)[:, None] * angles
    variance = np.column_stack((along + (across * angles).sum(axis=1) / 2, across))
    return distance, unit_vectors(bearings["value"], elevations["value"]), variance


def sight_variance(bearings: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """(n, 2) of a line of sight's angle to its left and upwards, which holds straight down too."""
    over, level = elevations["std"] ** 2, np.cos(elevations["value"]) ** 2
    left = (level + over) * np.minimum(bearings["std"], 1) ** 2
    return np.column_stack((np.maximum(left, over - level / 9), over))


def _squared_range(value: np.ndarray, range_model: str) -> np.ndarray:
    return value * value if range_model == "distance" else 2 * np.abs(value)


def across_sight(
    rows: np.ndarray, position: np.ndarray, model: Linearized, covariance: np.ndarray | None = None
) -> Linearized:
    """`model`, with each bearing and the elevation that follows it as two angles about the line
    of sight to their `position`. These say the same, and stay linear straight under the sensor."""
    second = (rows["kind"][1:] == ELEVATION).nonzero()[0] + 1
    keys = reading_keys(rows)
    second = second[(rows["kind"][second - 1] == BEARING) & (keys[second - 1] == keys[second])]
    if not len(second):
        return model
    bearings, elevations, size = rows.take(second - 1), rows.take(second), position.shape[1]
    offset = -sensor_positions(bearings, 3)
    offset[:, :size] += position[second]
    distance = np.linalg.norm(offset, axis=1) + 1e-9
    axes = sight_axes(offset / distance[:, None])
    read = np.einsum("nai,ni->na", axes, unit_vectors(bearings["value"], elevations["value"]))
    both = np.column_stack((second - 1, second))
    innovation, gradient, variance = (each.copy() for each in model[:3])
    innovation[both] = np.arctan2(read[:, 1:], read[:, :1])
    gradient[:, both] = np.moveaxis(axes[:, 1:, :size] / distance[:, None, None], -1, 0)
    variance[both] = sight_variance(bearings, elevations)
    if covariance is not None:
        curved = curving(axes[..., :size], covariance[second], distance)
        variance[both] += curved / distance[:, None] ** 2
    return model._replace(innovation=innovation, gradient=gradient, variance=variance)


def curving(axes: np.ndarray, covariance: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """(n, axes − 1): the variance in m² that linearizing adds across each line of sight.

    An angle is the offset across over the distance r, so errors along and across give their
    product over r. `axes` (n, axes, d) are the line's, and `covariance` is the track's.
    """
    spread = np.einsum("nai,nij,naj->na", axes, covariance, axes)
    return spread[:, 1:] * spread[:, :1] / distance[:, None] ** 2
