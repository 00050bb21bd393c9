"""The kinds of measurement, and what each says about a position to first and second order.

The filters, the policies, association, the fit and the simulator all read the table KINDS.
"""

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
    good = among & (rows["std"] > 1 / LARGEST) & (np.abs(rows["time_offset"]) < LARGEST)
    known = rows["kind"] == SCAN if num_targets is None else False
    for code in KINDS:
        known = known | (rows["kind"] == code)
    good &= known if num_targets is None else known & (rows["target"] < num_targets)
    bounded = np.abs(rows.view(_REALS)["reals"]) < LARGEST
    # A leader does this for every scan, and counting is quicker than `all`.
    if np.count_nonzero(good) == len(rows) and np.count_nonzero(bounded) == bounded.size:
        return rows
    return rows.compress(good & bounded.all(axis=1))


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
    angular: np.ndarray | bool = False
    for code, kind in kinds(range_model).items():
        own = rows["kind"] == code
        if parts and not np.count_nonzero(own):
            continue
        expanded = kind.expand(x, y, z)
        found = list(expanded[: 1 + size])
        if covariance is not None:
            found += kind.hessian(*expanded)[: size * (size + 1) // 2]
        parts = list(map(np.where, [own] * len(parts), found, parts)) or found
        angular = angular | own if kind.angular else angular
    innovation, variance = rows["value"] - parts[0], rows["std"] ** 2
    if covariance is not None:
        bias, spread = _curvature(parts[1 + size :], covariance)
        innovation, variance = innovation - bias, variance + spread
    innovation = np.where(angular, wrap(innovation), innovation)
    return Linearized(innovation, np.array(parts[1 : 1 + size]), variance)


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
    size = covariance.shape[-1]
    hessian = np.empty((len(entries), len(covariance)))
    for row, entry in zip(hessian, entries, strict=True):
        row[:] = entry
    whole = hessian[_SYMMETRIC[:size, :size]]
    product = np.einsum("ijm,jkm->ikm", whole, covariance.transpose(1, 2, 0).copy())
    return product.trace() / 2, np.maximum(np.einsum("ijm,jim->m", product, product), 0) / 2


_SYMMETRIC = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])
