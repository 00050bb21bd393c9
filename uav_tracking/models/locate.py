"""Where measurements put a target that has no track yet."""

import numpy as np

from uav_tracking.models.gaussians import inverse, times, widened
from uav_tracking.models.kinds import linearize
from uav_tracking.models.measurements import BEARING, ELEVATION, RANGE, sensor_positions
from uav_tracking.models.places import ground_distance, places, placing_rows, unit_vectors


def locate(
    rows: np.ndarray, range_model: str, drift: np.ndarray | float = 0.0, dimensions: int = 2
) -> tuple[np.ndarray, np.ndarray] | None:
    """The position and covariance that one target's measurements imply; None while ambiguous.

    Gauss-Newton runs from every plausible start. The fits, weighted by their likelihood, must
    cluster: two ranges alone leave a mirror image, and one bearing a whole ray. `drift` is the
    variance of the target's move since each measurement, on each axis.
    """
    if len(rows) < dimensions:
        return None
    # Angles are far from linear under their sensor, so a detection with a place is taken as that.
    if len(placing := placing_rows(rows, dimensions)):
        own = places(rows, placing[-1:], range_model)
        if rows["kind"].max() > BEARING or own.distance[0] == 0:
            return own.position[0], own.matrices(own.variance)[0]
    points, sensors = _starts(rows, range_model, dimensions), sensor_positions(rows, dimensions)
    for iteration in range(12):
        model = linearize(rows, points[:, None], range_model).drifted(drift)
        matrix, vector = (each.sum(axis=-1).T for each in model.information())
        ridge = 1e-12 * matrix.trace(axis1=1, axis2=2) + 1e-30
        covariance = inverse(widened(matrix, ridge))
        shift = times(covariance, vector)
        reach = np.linalg.norm(points[:, None] - sensors, axis=2).min(axis=1)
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


def _starts(rows: np.ndarray, range_model: str, dimensions: int) -> np.ndarray:
    """(n, dimensions) points on the circle, the sphere or the ray that the latest sensor allows."""
    own, sensors = rows[rows["sensor"] == rows[-1]["sensor"]], sensor_positions(rows, dimensions)
    ranges, angles, ups = (own[own["kind"] == each][-1:] for each in (RANGE, BEARING, ELEVATION))
    ranges["height"] *= dimensions == 2
    distances, bearing = ground_distance(ranges, range_model), angles["value"]
    if not len(distances):
        distances = np.ptp(sensors, axis=0).max() * np.geomspace(0.03, 100, 16)
    if not len(bearing):
        bearing = np.linspace(-np.pi, np.pi, 16, endpoint=False)
    sight = unit_vectors(bearing)
    if dimensions > 2:
        elevation = ups["value"] if len(ups) else np.linspace(-1.2, 1.2, 4)
        sight = unit_vectors(*(each.ravel() for each in np.meshgrid(bearing, elevation)))
    points = np.maximum(distances, 1e-3)[:, None, None] * sight
    return sensors[-1] + points.reshape(-1, dimensions)
