"""What a flight is given."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.tracking.tracks import Estimates, LastSeen, Searched


@dataclasses.dataclass(frozen=True)
class Situation:
    """All that a leader knows in a step, with a row for each UAV that it has lately heard."""

    time: float  # In s since step 0.
    uavs: np.ndarray  # (n,) their numbers.
    position: np.ndarray  # (n, 2)
    yaw: np.ndarray  # (n,)
    bounds: np.ndarray  # (n, 4) each one's share of the area: least x and y, then greatest.
    tracks: Estimates
    detected: np.ndarray  # The ids of the tracks that were detected in this step.
    last_seen: LastSeen
    searched: Searched | None  # Where leaders associate.


UserFlight = Callable[[Situation], ArrayLike]
"""Returns (n, 2): where each UAV should go."""


def as_complex(points: np.ndarray) -> np.ndarray:
    """x + iy of (…, 2 or more)."""
    return points[..., 0] + 1j * points[..., 1]


def as_points(places: np.ndarray) -> np.ndarray:
    return np.stack((places.real, places.imag), axis=-1)
