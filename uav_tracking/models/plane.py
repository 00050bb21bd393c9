"""A local plane in metres, for places that are given in latitude and longitude."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.models.places import angles_of, unit_vectors

MAX_REACH = 500e3
"""Metres from the origin. Lengths there are too long by (reach / 2R)², which is 0.15%."""


@dataclass(frozen=True)
class Plane:
    """The stereographic projection of WGS 84 about an origin in degrees: x is east, y north.

    It keeps angles, so a bearing needs only the turn that `east` gives.
    """

    latitude: float
    longitude: float

    @classmethod
    def around(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Plane":
        """About the median direction, which neither a stray fix nor the 180th meridian moves."""
        x, y, z = np.median(unit_vectors(np.radians(longitude), np.radians(latitude)), axis=0)
        origin = np.degrees(angles_of(x, y, z)[::-1])
        return cls(*origin.round(6).tolist())

    def to_metres(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        x, y = _projection(self)(_doubles(longitude), _doubles(latitude))
        return np.asarray(x), np.asarray(y)

    def to_degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude."""
        longitude, latitude = _projection(self)(_doubles(x), _doubles(y), inverse=True)
        return np.asarray(latitude), np.asarray(longitude)

    def east(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Where east points at these places, in radians counter-clockwise from +x."""
        factors = _projection(self).get_factors(_doubles(longitude), _doubles(latitude))
        return np.radians(factors.meridian_convergence)


def plane_at(origin: tuple[float, float] | None) -> Plane | None:
    return Plane(*origin) if origin else None


def origin_of(plane: Plane | None) -> tuple[float, float] | None:
    return (plane.latitude, plane.longitude) if plane else None


def _doubles(values: ArrayLike) -> Any:
    """pyproj takes an array of one for a scalar, which NumPy deprecates; a list is safe."""
    array = np.asarray(values, float)
    return array.tolist() if array.size == 1 else array


@functools.lru_cache(maxsize=16)
def _projection(plane: Plane) -> Any:
    import pyproj  # Slow to load, and most logs are in metres.

    return pyproj.Proj(proj="stere", lat_0=plane.latitude, lon_0=plane.longitude, ellps="WGS84")
