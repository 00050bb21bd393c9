"""The kinds of measurement, and what each says about a position to first and second order.

The filters, the policies, association, the fit and the simulator all read the table KINDS.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.groups import summed
from uav_tracking.models.measurements import (
    BEARING,
    CLASS,
    EAST,
    ELEVATION,
    LARGEST,
    NORTH,
    NOTES,
    RANGE,
    RANGE_RATE,
)

_NEAREST_SQUARED = 1e-12  # Directly under a sensor a bearing has no gradient.
# A view of a MEASUREMENT in which its five doubles are one array.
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
    rate: bool = False  # Whether it reads how fast the target's own motion changes that function.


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


def _elevation(x: Any, y: Any, z: Any) -> Any:
    level = np.sqrt(np.maximum(x * x + y * y, _NEAREST_SQUARED))
    # In the sensor's own plane the gradient would lose its direction, which the Hessian needs.
    z = z + 1e-30
    slope = 1 / (level * level + z * z)
    return np.arctan2(z, level), -x * z * slope / level, -y * z * slope / level, level * slope


def _elevation_hessian(elevation: Any, gx: Any, gy: Any, gz: Any) -> Any:
    """With e the elevation and r the distance, r²H has sin 2e outwards, −tan e sideways, −sin 2e
    upwards, and −cos 2e between outwards and upwards."""
    level, sine, cosine = gx * gx + gy * gy + 1e-300, np.sin(elevation), np.cos(elevation)
    inverse_square, outwards = level + gz * gz, -np.sign(elevation) / np.sqrt(level)
    c, s, out = gx * outwards, gy * outwards, 2 * sine * cosine * inverse_square
    side, mixed = -sine / cosine * inverse_square, (2 * sine * sine - 1) * inverse_square
    planar = out * c * c + side * s * s, (out - side) * c * s, out * s * s + side * c * c
    return (*planar, mixed * c, mixed * s, -out)


def _east(x: Any, y: Any, z: Any) -> Any:
    return x, 1.0, 0.0, 0.0


def _north(x: Any, y: Any, z: Any) -> Any:
    return y, 0.0, 1.0, 0.0


def _flat(value: Any, gx: Any, gy: Any, gz: Any) -> Any:
    return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


KINDS = {
    RANGE: Kind("range", _distance, _distance_hessian, lambda world: world.range_std),
    BEARING: Kind("bearing", _bearing, _bearing_hessian, lambda world: world.bearing_std, True),
    ELEVATION: Kind(
        "elevation", _elevation, _elevation_hessian, lambda world: world.elevation_std, True
    ),
    RANGE_RATE: Kind(
        "range_rate", _distance, _distance_hessian, lambda world: world.range_rate_std, rate=True
    ),
    EAST: Kind("east", _east, _flat, lambda world: world.range_std),
    NORTH: Kind("north", _north, _flat, lambda world: world.range_std),
}
"""By the code that a measurement's row has in `kind`. A RANGE_RATE is as a sensor at rest would
read it: see `over_ground`. EAST and NORTH are the offset of a detection that is already placed."""
_PAPERS_RANGE = KINDS[RANGE]._replace(expand=_half_squared, hessian=_half_squared_hessian)


def kinds(range_model: str) -> dict[int, Kind]:
    """KINDS, with the paper's ½d² as the range if `range_model` says so."""
    return KINDS if range_model == "distance" else KINDS | {RANGE: _PAPERS_RANGE}


def usable(
    rows: np.ndarray, num_targets: int | None, among: np.ndarray | bool = True
) -> np.ndarray:
    """The rows in the mask `among` that a filter can take: finite, and with positive noise.

    With no `num_targets`, leaders associate: any target will do, and so will all NOTES.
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
    return np.isin(np.arange(2**16), (*codes, *NOTES) if scans else (*codes, CLASS))


class Linearized(NamedTuple):
    """For each measurement, innovation ≈ gradient · (the position's error) + noise."""

    innovation: np.ndarray
    gradient: np.ndarray  # (dimensions, m)
    variance: np.ndarray  # Of the noise.
    velocity_gradient: np.ndarray | None = None  # By the velocity, where any of them is a rate.

    def information(self) -> tuple[np.ndarray, np.ndarray]:
        """ggᵀ/σ² (dimensions, dimensions, m) and g·innovation/σ² (dimensions, m)."""
        weighted = self.gradient / self.variance
        return weighted[:, None] * self.gradient, weighted * self.innovation

    def totals(self, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The `information` summed over each `group`: (count, d, d) and (count, d)."""
        matrix, vector = self.information()
        return summed(matrix, group, count), summed(vector, group, count)

    def by_state(self, offset: np.ndarray | float = 0.0) -> np.ndarray:
        """(2·dimensions, m) the gradient by the position and then the velocity of a state that is
        `offset` s before each measurement."""
        of_rates = 0.0 if self.velocity_gradient is None else self.velocity_gradient
        return np.vstack((self.gradient, self.gradient * offset + of_rates))

    def drifted(self, drift: np.ndarray | float) -> "Linearized":
        """With more noise, for a target that has moved by the variance `drift` on each axis since
        it was measured."""
        return self._replace(variance=self.variance + drift * (self.gradient**2).sum(axis=0))

    def width(self, covariance: np.ndarray) -> np.ndarray:
        """√(gᵀPg + σ²): the innovation's deviation, if the position has the `covariance` P."""
        of_track = np.einsum("im,mij,jm->m", self.gradient, covariance, self.gradient)
        return np.sqrt(self.variance + of_track)


def linearize(
    rows: np.ndarray,
    position: np.ndarray,
    range_model: str,
    covariance: np.ndarray | None = None,
    velocity: np.ndarray | None = None,
) -> Linearized:
    """Expand each measurement about its own `position` (m, dimensions).

    Given each position's `covariance` P, the expansion is of second order: with H the Hessian,
    the prediction gains ½tr(HP) and the variance ½tr(HPHP).

    A rate is gᵀv, so its gradient is Hv, and g for the `velocity` v. It stays of first order.
    Without a velocity it says nothing: its innovation and its gradient are 0.
    """
    size = position.shape[-1]
    x, y = position[..., 0] - rows["sensor_x"], position[..., 1] - rows["sensor_y"]
    z = (position[..., 2] if size > 2 else 0.0) - rows["height"]
    parts: list[Any] = []
    angular, codes, of_velocity = [], rows["kind"].copy(), None
    table, present = kinds(range_model), np.bincount(codes.ravel()).nonzero()[0].tolist()
    for code in [each for each in present if each in table] or [RANGE]:
        own, kind = codes == code, table[code]
        expanded = kind.expand(x, y, z)
        found = list(expanded[: 1 + size])
        if kind.rate:
            found = [rows["value"] + 0 * x, *[0.0] * size]
            if velocity is not None:
                of_velocity = np.array(expanded[1 : 1 + size]) * own
                found = _rate(expanded[1:], kind.hessian(*expanded), np.moveaxis(velocity, -1, 0))
        if covariance is not None:
            found += (_flat if kind.rate else kind.hessian)(*expanded)[: size * (size + 1) // 2]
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
    return Linearized(innovation, gradient, variance, of_velocity)


def over_ground(
    range_rate: Any, std: Any, sight: np.ndarray, angle_std: Any, sensor_velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value and std of a RANGE_RATE row, from a `range_rate` relative to a moving sensor.

    The sensor's velocity (…, d) along the measured unit line of `sight` is added. An error of
    `angle_std` in that line lets in as much of its velocity across the line, which is noise.
    """
    along = (sight * sensor_velocity).sum(axis=-1)
    across = np.maximum((sensor_velocity**2).sum(axis=-1) - along**2, 0)
    return range_rate + along, np.sqrt(std**2 + across * angle_std**2)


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


def _rate(gradient: Any, entries: Any, velocity: np.ndarray) -> list[Any]:
    """gᵀv and then Hv, from the `entries` of H."""
    rows = gradient, *([entries[k] for k in _SYMMETRIC[i]] for i in range(len(velocity)))
    return [sum(each * own for each, own in zip(row, velocity, strict=False)) for row in rows]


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


_SYMMETRIC = (0, 1, 3), (1, 2, 4), (3, 4, 5)  # Where Hᵢⱼ is among the entries of `Kind.hessian`.
_total = functools.partial(functools.reduce, operator.iadd)
