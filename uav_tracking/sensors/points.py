"""From any `sensor_msgs/PointCloud2` to returns, from those to objects, and on to measurements.

A message may be rclpy's or `rosbags`': both have the same attributes.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from uav_tracking.config.settings import MAX_NAMES
from uav_tracking.logs.readings import ValuesByKind
from uav_tracking.models.kinds import over_ground
from uav_tracking.models.measurements import BEARING, ELEVATION, RANGE, RANGE_RATE
from uav_tracking.models.returns import means, objects

MAX_COORDINATE = 1e9
"""In m. A greater coordinate is a driver's way to say that there was no return."""
SPACING_SCANS = 200
"""The number of scans over which the spacing of a sensor's returns is averaged."""
DOPPLER = "range_rate", "doppler", "velocity"
"""Names of the field that holds a return's range rate, positive when it recedes."""

_FORMATS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


def read_points(cloud: Any) -> tuple[np.ndarray, np.ndarray]:
    """The returns, and the target that each names or −1. ValueError if the cloud is unfit.

    A return is x, y and z, and then its range rate if the cloud has those.
    """
    if not cloud.height * cloud.width:
        return np.zeros((0, 3)), np.zeros(0, np.int64)
    fields = {field.name.lower(): field for field in cloud.fields}
    if not {"x", "y"} <= fields.keys():
        raise ValueError(f"its cloud has no fields x and y, only {', '.join(fields)[:200]!r}")
    columns = ["x", "y", "z", *[name for name in DOPPLER if name in fields][:1]]
    points = np.zeros((cloud.height * cloud.width, len(columns)))
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        for axis, name in enumerate(columns):
            if name in fields:
                points[:, axis] = _column(cloud, fields[name])
    names = np.full(len(points), -1)
    if "target" in fields and (column := _column(cloud, fields["target"])).dtype.kind != "f":
        names = np.where(column < MAX_NAMES, column.astype(np.int64), -1).clip(-1)
    points[~(np.abs(points) < MAX_COORDINATE)] = np.nan
    finite = ~np.isnan(points[:, :3]).any(axis=1)
    return points[finite], names[finite]


def merged(
    points: np.ndarray, names: np.ndarray, distance: float, dimensions: int = 2, rate_std: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the name of each object, from its returns in `map`.

    Returns are one object if they have one name, or if they have none and hops join them.
    """
    unnamed, group = names < 0, names.copy()
    rate = points[unnamed, 3] if points.shape[1] > 3 else None
    group[unnamed] = -1 - objects(points[unnamed, :dimensions], distance, rate, rate_std)
    labels, group = np.unique(group, return_inverse=True)
    return means(points, group), labels.clip(-1)


class ReturnSpacing:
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
            self._sums = (1 - 1 / SPACING_SCANS) * self._sums + scan
        returns, close, by_chance, spacing = self._sums.tolist()
        is_clumped = close - by_chance > returns / 2
        return max(self._least, 4 * spacing / close) if is_clumped else self._least


def rates_over_ground(
    seen: np.ndarray, stds: np.ndarray, velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The range rates of the returns `seen` from a sensor with this `velocity`, had it stood."""
    sight = seen[:, :3] / np.maximum(np.linalg.norm(seen[:, :3], axis=1, keepdims=True), 1e-6)
    return over_ground(seen[:, 3], stds[3], sight, stds[1], velocity)


def cloud_readings(
    seen: np.ndarray, stds: np.ndarray, dimensions: int, velocity: np.ndarray | None = None
) -> ValuesByKind:
    """Of the objects at `seen` from the sensor. With its `velocity`, their rates over the ground.

    The `stds` are of a range, a bearing, an elevation and a range rate. A point has its height, so
    in the plane the range d is along the ground. With h the difference in height and s² = d² + h²,
    the sensor's noise along and across its ray becomes

        σ_d² = (σ_range d / s)² + (σ_bearing h)²   and   σ_b = σ_bearing s / d,

    and d changes s / d times as fast as s does.
    """
    (x, y, z), (range_std, bearing_std, elevation_std, _) = seen.T[:3], stds
    ground = np.maximum(np.hypot(x, y), 1e-6)
    slant = np.hypot(ground, z)
    readings: ValuesByKind = {
        BEARING: (np.arctan2(y, x), np.minimum(bearing_std * slant / ground, np.pi))
    }
    if dimensions > 2:
        readings |= {RANGE: (slant, range_std), ELEVATION: (np.arctan2(z, ground), elevation_std)}
    else:
        readings[RANGE] = ground, np.hypot(range_std * ground / slant, bearing_std * z)
    if velocity is not None:
        gain = slant / ground if dimensions == 2 else 1
        readings[RANGE_RATE] = gain * seen[:, 3], gain * rates_over_ground(seen, stds, velocity)[1]
    return readings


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
