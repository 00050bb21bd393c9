"""From any `sensor_msgs/PointCloud2` to returns, from those to objects, and on to measurements.

A message may be rclpy's or `rosbags`': both have the same attributes.
"""

from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uav_tracking.config.settings import MAX_NAMES
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE, SCAN, UNNAMED

FARTHEST = 1e9
"""In m. A greater coordinate is a driver's way to say that there was no return."""
MEMORY = 200
"""The number of scans over which the spacing of a sensor's returns is averaged."""

_FORMATS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


def read_points(cloud: Any) -> tuple[np.ndarray, np.ndarray]:
    """The returns (n, 3), and the target that each names or −1. ValueError if it is unfit."""
    if not cloud.height * cloud.width:
        return np.zeros((0, 3)), np.zeros(0, np.int64)
    fields = {field.name.lower(): field for field in cloud.fields}
    if not {"x", "y"} <= fields.keys():
        raise ValueError(f"its cloud has no fields x and y, only {', '.join(fields)[:200]!r}")
    points = np.zeros((cloud.height * cloud.width, 3))
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        for axis, name in enumerate("xyz"):
            if name in fields:
                points[:, axis] = _column(cloud, fields[name])
    names = np.full(len(points), -1)
    if "target" in fields and (column := _column(cloud, fields["target"])).dtype.kind != "f":
        names = np.where(column < MAX_NAMES, column.astype(np.int64), -1).clip(-1)
    finite = (np.abs(points) < FARTHEST).all(axis=1)
    return points[finite], names[finite]


def merged(points: np.ndarray, names: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean (n, 3) and the name of each object, from its returns in `map`.

    Returns are one object if they have one name, or if they have none and a chain of hops along
    the ground, each at most `distance`, joins them. The hops are between the means of cells a
    quarter of that wide, so that a dense object does not cost the square of its returns.
    """
    unnamed, group = names < 0, names.copy()
    ground = points[unnamed, :2]
    group[unnamed] = -1 - _joined(ground, distance)
    labels, group = np.unique(group, return_inverse=True)
    return _means(points, group), labels.clip(-1)


class Grain:
    """Learns the hop that holds one sensor's objects together, where its returns are sparse.

    Of n returns strewn evenly over a square of side a, a share 1 − exp(−π n d² / a²) would have a
    neighbour within d. If over half of a sensor's returns have one beyond that share, they come
    in clumps. Hops of four times their mean spacing then seldom leave a piece of a clump out.
    """

    def __init__(self, distance: float) -> None:
        self._least, self._sums = distance, np.zeros(4)

    def hop(self, ground: np.ndarray, sensor: np.ndarray) -> float:
        """Take a scan's unnamed returns (n, 2), and the sensor's place (1, 2) or none (0, 2)."""
        if len(ground):
            gaps = KDTree(ground).query(ground, [2])[0]
            gaps = gaps[gaps <= self._least]
            side = max(np.ptp(np.vstack((ground, sensor)), axis=0).max(), self._least)
            chance = -np.expm1(-np.pi * (len(ground) - 1) * (self._least / side) ** 2)
            scan = len(ground), len(gaps), chance * len(ground), gaps.sum()
            self._sums = (1 - 1 / MEMORY) * self._sums + scan
        returns, close, by_chance, spacing = self._sums.tolist()
        is_clumped = close - by_chance > returns / 2
        return max(self._least, 4 * spacing / close) if is_clumped else self._least


def measurements_of(
    seen: np.ndarray, names: np.ndarray, yaw: float, range_std: float, bearing_std: float
) -> np.ndarray:
    """A scan's own row, then a range and a bearing for each object at `seen` from the sensor.

    A point has its height, so the range d is along the ground. With h the difference in height
    and s² = d² + h², the sensor's noise along and across its ray becomes

        σ_d² = (σ_range d / s)² + (σ_bearing h)²   and   σ_b = σ_bearing s / d.
    """
    ground = np.maximum(np.hypot(seen[:, 0], seen[:, 1]), 1e-6)
    slant = np.hypot(ground, seen[:, 2])
    rows = np.zeros(1 + 2 * len(seen), MEASUREMENT)
    rows["reading"] = (np.arange(len(rows)) + 1) // 2
    rows["kind"][0], rows["target"][0], rows["value"][0], rows["std"][0] = SCAN, UNNAMED, yaw, 1
    ranges, bearings = rows[1::2], rows[2::2]
    ranges["target"] = bearings["target"] = np.where(names < 0, UNNAMED, names)
    ranges["kind"], ranges["value"] = RANGE, ground
    ranges["std"] = np.hypot(range_std * ground / slant, bearing_std * seen[:, 2])
    bearings["kind"], bearings["value"] = BEARING, np.arctan2(seen[:, 1], seen[:, 0])
    bearings["std"] = np.minimum(bearing_std * slant / ground, np.pi)
    return rows


def _joined(ground: np.ndarray, distance: float) -> np.ndarray:
    if not distance or len(ground) < 2:
        return np.arange(len(ground))
    cell = np.unique(np.floor(ground * 4 / distance) @ (1, 1j), return_inverse=True)[1]
    centres = _means(ground, cell)
    first, second = KDTree(centres).query_pairs(distance, output_type="ndarray").T
    if not len(first):  # The graph would take most of a small scan's time.
        return cell
    hops = coo_matrix((np.ones(len(first)), (first, second)), (len(centres),) * 2)
    return connected_components(hops, directed=False)[1][cell]


def _column(cloud: Any, field: Any) -> np.ndarray:
    if field.datatype not in _FORMATS:
        raise ValueError(f"the field {field.name} of its cloud has an unknown type")
    kind = np.dtype("<>"[bool(cloud.is_bigendian)] + _FORMATS[field.datatype])
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)  # Some leave it at 0.
    size = (cloud.height - 1) * row_step + cloud.width * cloud.point_step
    if field.offset + kind.itemsize > cloud.point_step or size > len(cloud.data):
        raise ValueError("its cloud has fewer bytes than its layout says")
    shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
    return np.ndarray(shape, kind, cloud.data, field.offset, strides).ravel()


def _means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    sums = np.column_stack([np.bincount(group, column) for column in values.T])
    return sums / np.bincount(group)[:, None]
