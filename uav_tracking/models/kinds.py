"""The kinds of measurement, and what each says about a position to first and second order.

The filters, the policies, association, the fit and the simulator all read the table KINDS.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.measurements import BEARING, LARGEST, RANGE, SCAN

_NEAREST_SQUARED = 1e-12  # Directly under a sensor a bearing has no gradient.
_REALS = np.dtype([("others", "V16"), ("reals", "<f8", 5)])


class Kind(NamedTuple):
    """A scalar function of a target's offset x, y, z from the sensor.

    Its functions get arrays, or single numbers where Numba compiles them.
    """

    name: str  # As the parameter `measures` has it.
    expand: Callable[..., Any]  # (x, y, z) -> the value, and the gradient's three entries
    hessian: Callable[..., Any]  # (value, *gradient) -> the entries xx, xy, yy, xz, yz and zz
    std: Callable[[WorldSettings], tuple[float, ...]]  # A simulated reading draws one of these.
    angular: bool = False


def _distance(x: Any, y: Any, z: Any) -> Any:
    distance = np.sqrt(np.maximum(x * x + y * y, _NEAREST_SQUARED) + z * z)
    slope = 1 / distance
    return distance, x * slope, y * slope, z * slope


def _distance_hessian(distance: Any, gx: Any, gy: Any, gz: Any) -> Any:
    """(I − ggᵀ)/r. The diagonal uses 1 − gx² = gy² + gz², which does not cancel."""
    xx, yy, zz, slope = gx * gx, gy * gy, gz * gz, 1 / distance
    planar = (yy + zz) * slope, -gx * gy * slope, (xx + zz) * slope
    return (*planar, -gx * gz * slope, -gy * gz * slope, (xx + yy) * slope)


def _half_squared(x: Any, y: Any, z: Any) -> Any:
    return (x * x + y * y + z * z) / 2, x, y, z


def _half_squared_hessian(value: Any, gx: Any, gy: Any, gz: Any) -> Any:
    return 1.0, 0.0, 1.0, 0.0, 0.0, 1.0


def _bearing(x: Any, y: Any, z: Any) -> Any:
    squared = np.maximum(x * x + y * y, _NEAREST_SQUARED)
    return np.arctan2(y, x), -y / squared, x / squared, 0.0


def _bearing_hessian(bearing: Any, gx: Any, gy: Any, gz: Any) -> Any:
    twist = 2 * gx * gy
    return -twist, gx * gx - gy * gy, twist, 0.0, 0.0, 0.0


KINDS = {
    RANGE: Kind("range", _distance, _distance_hessian, lambda world: world.range_std),
    BEARING: Kind("bearing", _bearing, _bearing_hessian, lambda world: world.bearing_std, True),
}
"""By the code that a measurement's row has in `kind`."""
_PAPERS_RANGE = KINDS[RANGE]._replace(expand=_half_squared, hessian=_half_squared_hessian)


def kinds(range_model: str) -> dict[int, Kind]:
    """KINDS, with the paper's ½d² as the range if `range_model` says so."""
    return KINDS if range_model == "distance" else KINDS | {RANGE: _PAPERS_RANGE}


def usable(
    rows: np.ndarray, num_targets: int | None, among: np.ndarray | bool = True
) -> np.ndarray:
    """The rows in the mask `among` that a filter can take: finite, and with positive noise.

    With no `num_targets`, leaders associate: any target will do, and so will a SCAN.
    """
    good = among & _known(num_targets is None, *KINDS).take(rows["kind"])
    good &= (rows["std"] > 1 / LARGEST) & (np.abs(rows["time_offset"]) < LARGEST)
    if num_targets is not None:
        good &= rows["target"] < num_targets
    bounded = np.abs(rows.view(_REALS)["reals"].copy()) < LARGEST
    # A leader does this for every scan, and counting is quicker than `all`.
    if np.count_nonzero(good) == len(rows) and np.count_nonzero(bounded) == bounded.size:
        return rows
    return rows.compress(good & bounded.all(axis=1))


@functools.cache
def _known(scans: bool, *codes: int) -> np.ndarray:
    return np.isin(np.arange(2**16), (*codes, SCAN) if scans else codes)


class Linearized(NamedTuple):
    """For each measurement, innovation ≈ gradient · (the position's error) + noise."""

    innovation: np.ndarray
    gradient: np.ndarray  # (dimensions, m)
    variance: np.ndarray  # Of the noise.

    def information(self) -> tuple[np.ndarray, np.ndarray]:
        """ggᵀ/σ² (dimensions, dimensions, m) and g·innovation/σ² (dimensions, m)."""
        weighted = self.gradient / self.variance
        return weighted[:, None] * self.gradient, weighted * self.innovation

    def width(self, covariance: np.ndarray) -> np.ndarray:
        """√(gᵀPg + σ²): the innovation's deviation, if the position has the `covariance` P."""
        of_track = np.einsum("im,mij,jm->m", self.gradient, covariance, self.gradient)
        return np.sqrt(self.variance + of_track)


def linearize(
    rows: np.ndarray, position: np.ndarray, range_model: str, covariance: np.ndarray | None = None
) -> Linearized:
    """Expand each measurement about its own `position` (m, dimensions).

    Given each position's `covariance` P, the expansion is of second order: with H the Hessian,
    the prediction gains ½tr(HP) and the variance ½tr(HPHP).
    """
    size = position.shape[-1]
    x, y = position[..., 0] - rows["sensor_x"], position[..., 1] - rows["sensor_y"]
    z = (position[..., 2] if size > 2 else 0.0) - rows["height"]
    parts: list[Any] = []
    angular, codes = [], rows["kind"].copy()
    masks = [(codes == code, kind) for code, kind in kinds(range_model).items()]
    for own, kind in [each for each in masks if np.count_nonzero(each[0])] or masks:
        expanded = kind.expand(x, y, z)
        found = list(expanded[: 1 + size])
        if covariance is not None:
            found += kind.hessian(*expanded)[: size * (size + 1) // 2]
        parts = list(map(np.where, [own] * len(parts), found, parts)) or found
        angular += [own] * kind.angular
    innovation, variance = rows["value"] - parts[0], rows["std"] ** 2
    if covariance is not None:
        bias, spread = _curvature(parts[1 + size :], covariance)
        innovation, variance = innovation - bias, variance + spread
    for own in angular:
        innovation = np.where(own, wrap(innovation), innovation)
    gradient = np.empty((size, *innovation.shape))
    for axis in range(size):
        gradient[axis] = parts[1 + axis]
    return Linearized(innovation, gradient, variance)


def normalized_innovation(
    rows: np.ndarray, position: np.ndarray, covariance: np.ndarray, range_model: str
) -> tuple[np.ndarray, np.ndarray]:
    """How many standard deviations each measurement is off its track, and that deviation s.

    To second order these are (ν − ½tr(HP))/s and s = √(σ² + gᵀPg + ½tr(HPHP)).
    """
    model = linearize(rows, position, range_model, covariance)
    width = model.width(covariance)
    return model.innovation / width, width


def wrap(angle: Any) -> Any:
    """The same angle within ±π."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def _curvature(entries: list[Any], covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """½tr(HP) and ½tr(HPHP), from the `entries` of H."""
    axes = range(covariance.shape[-1])
    product = {
        (i, j): _total([entries[_SYMMETRIC[i][k]] * covariance[:, k, j] for k in axes])
        for i in axes
        for j in axes
    }
    squared = _total([entry * product[j, i] for (i, j), entry in product.items()])
    return _total([product[i, i] for i in axes]) / 2, np.maximum(squared, 0) / 2


_SYMMETRIC = (0, 1, 3), (1, 2, 4), (3, 4, 5)
_total = functools.partial(functools.reduce, operator.iadd)
