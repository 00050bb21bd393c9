"""How densely each sensor returns false detections, learned from those that no track kept."""

import dataclasses

import numpy as np
from scipy.spatial import cKDTree

from uav_tracking.models.columns import Columns
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections
from uav_tracking.tracking.association.sensors import grown
from uav_tracking.tracking.tracks import among

NEIGHBOURS, MAX_RETURNS = 8, 5000
"""How many of the nearest false detections give a density, and how many are kept in all."""
_APART = 1e12
"""A third coordinate that keeps the sensors apart in one k-d tree."""


@dataclasses.dataclass(frozen=True)
class _Returns(Columns):
    """Detections that no target took."""

    place: np.ndarray  # (n, 3)
    sensor: np.ndarray
    scan: np.ndarray  # How many its sensor had made by then.
    key: np.ndarray  # Of the tentative track that has it.


class Clutter:
    def __init__(self) -> None:
        self._scans = np.zeros(0)
        self._recent = np.zeros((0, 2))  # Fading counts of scans, and of false detections.
        none = np.zeros(0, np.intp)
        self._false = self._kept = _Returns(np.zeros((0, 3)), none, np.zeros(0), none)
        self._tree: cKDTree | None = None
        self._fresh = 0

    def scans(self, sensor: np.ndarray) -> np.ndarray:
        """How many each of these sensors has made."""
        self._grow(int(sensor.max(initial=-1)) + 1)
        return self._scans[sensor]

    def rate(self, sensor: np.ndarray, surplus: np.ndarray | float) -> np.ndarray:
        """False detections a scan. This scan has `surplus` more than its tracks would give."""
        scans, false = self._recent[sensor].T
        return (false + surplus / 2 + 0.1) / (scans + 1)

    def density(self, found: Detections) -> np.ndarray:
        """Of a scan's false detections at each detection, where they have gathered; else near 0.

        k returns within the area A, over the last n scans, give k/(A·n). The largest over k finds
        small spots and sudden bursts. The noise widens the area. The nearest return's
        track is not counted, as it may have been a false start on the same target.
        """
        sensor, variance = found.sensor, np.sqrt(found.variance[:, 0] * found.variance[:, 1])
        if self._tree is None:
            return np.zeros(len(sensor))
        points = np.column_stack((found.position[:, :2], sensor * _APART))
        distance, index = self._tree.query(points, NEIGHBOURS, distance_upper_bound=_APART / 2)
        age = self._scans[sensor, None] + 1 - self._false.scan.take(index, mode="clip")
        span = np.maximum.accumulate(np.maximum(age, 1), axis=1)
        area = np.pi * (distance**2 + 2 * variance[:, None])
        key = self._false.key.take(index, mode="clip")
        return ((key != key[:, :1]).cumsum(axis=1) / (area * span)).max(axis=1) * ~found.ray

    def learn(
        self,
        scanned: np.ndarray,
        loose: Detections,
        key: np.ndarray,
        proved: np.ndarray,
        undecided: np.ndarray,
    ) -> None:
        """Add the `loose` detections, which no target took, from so many scans of each sensor.

        `key` is the track that has each for now. The tracks with the keys `proved` are targets,
        and the `undecided` ones may still prove to be. The detections of the rest are false.
        """
        self._grow(len(scanned))
        self._scans += scanned
        self._recent *= (1 - 0.5 / priors.PRIOR_WEIGHT) ** scanned[:, None]
        self._recent += np.column_stack(
            (scanned, np.bincount(loose.sensor, minlength=len(scanned)))
        )
        place = np.column_stack((loose.position[:, :2], loose.sensor * _APART))
        new = _Returns(place, loose.sensor, self._scans[loose.sensor], key)
        self._kept, self._fresh = self._kept.joined(new), self._fresh + len(key) + 1
        if self._fresh < len(self._false.key) / 20:  # So few more would hardly change the map.
            return
        every, self._fresh = self._kept[-MAX_RETURNS:], 0
        is_recent = self._scans[every.sensor] - every.scan < priors.LEARNING_WINDOW / 3
        kept = is_recent & ~among(every.key, proved)
        self._kept, self._false = every[kept], every[kept & ~among(every.key, undecided)]
        self._tree = None
        if len(self._false.key):
            self._tree = cKDTree(self._false.place, balanced_tree=False, compact_nodes=False)

    def _grow(self, sensors: int) -> None:
        self._scans, self._recent = grown(self._scans, sensors), grown(self._recent, sensors)
