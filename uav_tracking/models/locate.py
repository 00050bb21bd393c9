"""Where measurements put a target that has no track yet."""

import dataclasses

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.models.gaussians import inverse
from uav_tracking.models.kinds import Linearized, linearize
from uav_tracking.models.measurements import BEARING, RANGE, reading_keys, sensor_positions


@dataclasses.dataclass(frozen=True)
class Places(Columns):
    """Detections that each give a position by themselves."""

    position: np.ndarray  # (n, 2)
    distance: np.ndarray  # From the sensor, along the ground.
    direction: np.ndarray  # (n, 2) of the line of sight.
    variance: np.ndarray  # (n, 2) of the position, along that line and across it.

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """(n, 2, 2) with `values` (n, 2) along the line of sight and across it."""
        along = np.einsum("ni,nj,n->nij", self.direction, self.direction, values @ (1, -1))
        return along + values[:, 1, None, None] * np.eye(2)


def placing_rows(rows: np.ndarray) -> np.ndarray:
    """(n, 2): among canonical `rows`, the range and the bearing of each detection with both."""
    keys = reading_keys(rows)
    first = ((keys[:-1] == keys[1:]) & (rows["kind"][1:] == BEARING)).nonzero()[0]
    return first[:, None] + np.arange(2)


def ground_distance(rows: np.ndarray, range_model: str, deviations: float = 0) -> np.ndarray:
    """√(r² − h²) for each measured range r, moved by so many of its standard `deviations`."""
    value = np.maximum(rows["value"] + deviations * rows["std"], 0) if deviations else rows["value"]
    squared = value * value if range_model == "distance" else 2 * np.abs(value)
    return np.sqrt(np.maximum(squared - rows["height"] ** 2, 0))


def places(rows: np.ndarray, placing: np.ndarray, range_model: str) -> Places:
    """The detections that `placing` indexes, as `placing_rows` gives it.

    Along the line of sight, the deviation is how far the ground distance d moves when the range
    moves by its σ, which stays finite right under the sensor. Across it the variance is d²σ_b²,
    and the curve of that arc adds d²σ_b⁴/2 along.
    """
    ranges, bearings = rows.take(placing[:, 0]), rows.take(placing[:, 1])
    near, distance, far = (ground_distance(ranges, range_model, each) for each in (-1, 0, 1))
    along = np.maximum(far - distance, distance - near) ** 2
    along = np.where(along > 0, along, ranges["std"] * (ranges["std"] + np.abs(ranges["height"])))
    across = (distance**2 + along) * bearings["std"] ** 2
    across += along * np.maximum(1 - distance**2 / (9 * along), 0)  # It may be behind the sensor.
    along += across * bearings["std"] ** 2 / 2
    # No axis may be so much thinner than the other that rounding could flip it.
    variance = np.column_stack((along, across)) + 1e-9 * (along + across)[:, None]
    direction = unit_vectors(bearings["value"])
    position = sensor_positions(ranges) + distance[:, None] * direction
    return Places(position, distance, direction, variance)


def unit_vectors(angle: np.ndarray) -> np.ndarray:
    return np.stack((np.cos(angle), np.sin(angle)), axis=-1)


def locate(
    rows: np.ndarray, range_model: str, drift: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray] | None:
    """The position and covariance that one target's measurements imply; None while ambiguous.

    Gauss-Newton runs from every plausible start. The fits, weighted by their likelihood, must
    cluster: two ranges alone leave a mirror image, and one bearing a whole ray. `drift` is the
    variance of the target's move since each measurement, on each axis.
    """
    if len(rows) < 2:
        return None
    points = _starts(rows, range_model)
    for iteration in range(12):
        model = drifted(rows, points[:, None], range_model, drift)
        matrix, vector = (each.sum(axis=-1).T for each in model.information())
        ridge = 1e-12 * matrix.trace(axis1=1, axis2=2) + 1e-30
        covariance = inverse(matrix + ridge[:, None, None] * np.eye(2))
        shift = np.einsum("nij,nj->ni", covariance, vector)
        reach = np.linalg.norm(points[:, None] - sensor_positions(rows), axis=2).min(axis=1)
        length = np.linalg.norm(shift, axis=1)
        if iteration == 11 or (length <= 1e-6 * reach).all():
            break
        points = points + shift * np.minimum(1, 0.5 * reach / (length + 1e-30))[:, None]
    misfit = (model.innovation**2 / model.variance).sum(axis=1)
    best = misfit.argmin()
    weight = np.exp((misfit[best] - misfit) / 2)
    offset = points - points[best]
    total = covariance[best] + (weight * offset.T) @ offset / weight.sum()
    polar = len(points) == 1  # A range and a bearing from one sensor cannot be ambiguous.
    if np.isfinite(total).all() and (polar or np.trace(total) < (0.3 * reach[best]) ** 2):
        return points[best], (total + total.T) / 2
    return None


def drifted(
    rows: np.ndarray, position: np.ndarray, range_model: str, drift: np.ndarray | float
) -> Linearized:
    """`linearize`, with the `drift` of the target since each measurement counted as noise."""
    model = linearize(rows, position, range_model)
    return model._replace(variance=model.variance + drift * (model.gradient**2).sum(axis=0))


def _starts(rows: np.ndarray, range_model: str) -> np.ndarray:
    """(n, 2) points on the circle or the ray that the latest measurement allows."""
    own = rows[rows["sensor"] == rows[-1]["sensor"]]
    distances = ground_distance(own[own["kind"] == RANGE][-1:], range_model)
    angles = own["value"][own["kind"] == BEARING][-1:]
    sensors = sensor_positions(rows)
    if not len(distances):
        distances = np.ptp(sensors, axis=0).max() * np.geomspace(0.03, 100, 16)
    if not len(angles):
        angles = np.linspace(-np.pi, np.pi, 16, endpoint=False)
    return sensors[-1] + np.maximum(distances, 1e-3)[:, None] * unit_vectors(angles)
