"""How densely each sensor returns false detections, learned from those that nothing explains."""

import numpy as np
from scipy.spatial import KDTree

from uav_tracking.models.measurements import join
from uav_tracking.tracking.association.coverage import grown

NEIGHBOURS = 8
MEMORY_SCANS = 200
MAX_RETURNS = 20_000
RECENT_SCANS = 3
_APART = 1e12
"""A third coordinate that keeps the sensors, or the scans, apart in one k-d tree."""

_RETURN = np.dtype([("place", float, 3), ("sensor", np.intp), ("scan", float), ("key", np.int64)])


class Clutter:
    """Remembers where detections fell that no trusted track took, and which track took them."""

    def __init__(self, dimensions: int) -> None:
        self._dimensions = dimensions
        self._tallies = np.zeros((0, 3))  # For each sensor: scans; fading scans and false ones.
        self._returns = np.zeros(0, _RETURN)
        self._tree: KDTree | None = None

    def resize(self, sensors: int) -> None:
        self._tallies = grown(self._tallies, sensors)

    def rate(self, sensor: np.ndarray, surplus: np.ndarray | float) -> np.ndarray:
        """False detections a scan. This scan has `surplus` more than its tracks would give."""
        _, scans, false = self._tallies[sensor].T
        return (false + surplus / 2 + 0.1) / (scans + 1)

    def density(
        self,
        sensor: np.ndarray,
        place: np.ndarray,
        variance: np.ndarray,
        detection: np.ndarray,
        key: np.ndarray,
    ) -> np.ndarray:
        """The density at each `detection`'s place, but for what the track `key` took itself.

        k returns within a ball of size V, over the last n scans, give (k − 1)/(V·n). The largest
        over k finds small spots, and a short n sudden bursts. The noise `variance` widens the ball.
        """
        if self._tree is None:
            return np.zeros(len(detection))
        points = np.column_stack((place, sensor * _APART))
        distance, index = self._tree.query(points, NEIGHBOURS, distance_upper_bound=_APART / 2)
        squared = distance**2 + 2 * variance[:, None]
        size = (np.pi * squared if self._dimensions == 2 else 2 * np.sqrt(squared))[detection]
        age = self._tallies[sensor, :1] + 1 - self._returns["scan"].take(index, mode="clip")
        age = np.maximum(age, 1)  # A neighbour that is lacking is infinitely far, and of any age.
        foreign = self._returns["key"].take(index, mode="clip")[detection] != key[:, None]
        lasting = (foreign.cumsum(axis=1) - 1) / np.maximum.accumulate(age, axis=1)[detection]
        sudden = ((foreign & (age <= RECENT_SCANS)[detection]).cumsum(axis=1) - 1) / RECENT_SCANS
        return (np.maximum(lasting, sudden) / size).max(axis=1)

    def learn(
        self,
        scanned: np.ndarray,
        sensor: np.ndarray,
        place: np.ndarray,
        key: np.ndarray,
        false: np.ndarray,
        trusted: np.ndarray,
    ) -> None:
        """Add a step's detections. Those of the `trusted` tracks, earlier ones too, are dropped."""
        scans = np.bincount(scanned, minlength=len(self._tallies))
        self._tallies[:, 1:] *= 0.9 ** scans[:, None]
        self._tallies += np.column_stack((scans, scans, np.bincount(sensor, false, len(scans))))
        new = np.zeros(len(sensor), _RETURN)
        new["place"][:, :2], new["place"][:, 2] = place, sensor * _APART
        new["sensor"], new["scan"], new["key"] = sensor, self._tallies[sensor, 0], key
        returns = join((self._returns, new), _RETURN)
        kept = self._tallies[returns["sensor"], 0] - returns["scan"] < MEMORY_SCANS
        self._returns = returns.compress(kept & ~np.isin(returns["key"], trusted))[-MAX_RETURNS:]
        places = self._returns["place"]
        self._tree = KDTree(places, balanced_tree=False) if len(places) else None


def crowding(position: np.ndarray, scan: np.ndarray) -> np.ndarray:
    """The density of the other detections of its own scan, around each: rain, wakes and echoes."""
    if len(position) < 3:
        return np.zeros(len(position))
    points = np.column_stack((position, scan * _APART))
    distance = KDTree(points).query(points, [3, 4, 5, 6], distance_upper_bound=_APART / 2)[0]
    return (np.arange(1, 5) / (np.pi * distance**2 + 1e-30)).max(axis=1)
