"""What each sensor could have seen: its footprint, its detection probability and its noise."""

import numpy as np

from uav_tracking.models.places import unit_vectors
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections, ScanTable

RINGS, SECTORS = 96, 24
"""Cells of distance and of direction. Three rings double the distance, from 4 mm up."""
_DIRECTIONS = unit_vectors(2 * np.pi * np.arange(SECTORS) / SECTORS).T
_NEARNESS = 0.5 ** np.abs(np.arange(RINGS) - np.arange(RINGS)[:, None])


def grown(table: np.ndarray, count: int, blank: float = 0.0) -> np.ndarray:
    """`table` with at least `count` rows."""
    if count <= len(table):
        return table
    return np.concatenate(
        (table, np.full((count - len(table), *table.shape[1:]), blank, table.dtype))
    )


def ring_of(distance: np.ndarray) -> np.ndarray:
    return np.minimum(3 * np.log2(distance + 2.0**-8) + 24, RINGS - 1).astype(np.intp)


class Footprints:
    """Where each sensor sees, in its own frame, so that it carries that along as it moves.

    A footprint that is not known is the convex hull of the sensor's detections. Inside it, the
    detection probability is the sensor's own, times a factor for the distance and one for the
    direction. Each is the hits over the hits that were due.
    """

    def __init__(self, known_reach: float) -> None:
        self._known = known_reach
        self.reach = np.zeros(0)
        self._support = np.zeros((0, SECTORS))  # How far the hull extends in each direction.
        self._counts = np.zeros((0, 2, 1 + (0 if known_reach else RINGS + SECTORS)))  # Hits, due.
        self._factor = np.zeros(0)

    def meet(self, scans: ScanTable, found: Detections) -> None:
        """Make room for new sensors, and widen each footprint to hold its detections."""
        if (count := int(scans.sensor.max(initial=-1)) + 1) > len(self.reach):
            self.reach = grown(self.reach, count, self._known)
            self._support = grown(self._support, count, -np.inf)
            self._counts = grown(self._counts, count)
            self._refit()
        if not self._known and len(found.scan):
            offset = found.position - scans.position[found.scan]
            margin = np.sqrt(found.variance.sum(axis=1))
            extents = _turned(offset, scans.yaw[found.scan]) @ _DIRECTIONS + margin[:, None]
            for sensor in set(found.sensor.tolist()):
                own = extents[found.sensor == sensor].max(axis=0)
                np.maximum(self._support[sensor], own, out=self._support[sensor])
            self.reach = self._support.max(axis=1).clip(0)

    def look(
        self, sensor: np.ndarray, yaw: np.ndarray, offset: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each `offset` (…, 2) from a sensor: how far that is inside the footprint, the
        detection probability if it is inside, and the cells (…, factors) that give this."""
        distance, first = np.hypot(offset[..., 0], offset[..., 1]), sensor * self._counts.shape[2]
        if self._known:
            return self._known - distance, self._factor[first], first[..., None]
        offset = _turned(offset, yaw)
        depth = (self._support[sensor] - offset @ _DIRECTIONS).min(axis=-1)
        turn = np.arctan2(offset[..., 1], offset[..., 0]) * (SECTORS / (2 * np.pi))
        ring, sector = first + 1 + ring_of(distance), np.floor(turn).astype(np.intp) % SECTORS
        cells = np.stack(np.broadcast_arrays(first, ring, first + 1 + RINGS + sector), axis=-1)
        return depth, self._factor[cells].prod(axis=-1).clip(*priors.DETECTION_LIMITS), cells

    def learn(self, cells: np.ndarray, hit: np.ndarray, present: np.ndarray) -> None:
        """Count looks at targets that were `present` with these probabilities."""
        shape, factor = self._counts[:, 0].shape, self._factor[cells]
        due = present[:, None] * (factor.cumprod(axis=1) / factor).clip(0, 1)
        for column, values in enumerate((hit.repeat(cells.shape[1]), due.ravel())):
            added = np.bincount(cells.ravel(), values, len(self._factor))
            self._counts[:, column] += added.reshape(shape)
        self._counts /= np.maximum(self._counts[:, 1:] / priors.LEARNING_WINDOW, 1)
        self._refit()

    def _refit(self) -> None:
        hits, due = self._counts[:, 0], self._counts[:, 1] + priors.PRIOR_WEIGHT
        factor = (hits + priors.PRIOR_WEIGHT) / due
        own = (hits[:, 0] + priors.PRIOR_WEIGHT * priors.DETECTION_PROBABILITY) / due[:, 0]
        factor[:, 0] = own.clip(*priors.DETECTION_LIMITS)
        self._factor = factor.ravel()


class Intervals:
    """The usual time between each sensor's scans, in s."""

    def __init__(self) -> None:
        self._table = np.zeros((0, 2))  # That time, or 0 after one scan; and since the last one.

    def learn(self, scanned: np.ndarray, dt: float) -> np.ndarray:
        """Add `dt` s with so many scans of each sensor. Where a sensor has made only one, the time
        since then stands in for its interval."""
        self._table = grown(self._table, len(scanned), np.nan)
        usual, idle = self._table.T
        idle += dt
        gap, did = idle / np.maximum(scanned, 1e-3), scanned > 0
        # A long silence says little of the usual interval.
        later = usual + (np.minimum(gap, 4 * usual) - usual) / priors.PRIOR_WEIGHT
        np.copyto(usual, np.where(usual > 0, later, np.fmax(gap, 0)), where=did)
        idle[did] = 0
        return np.where(usual > 0, usual, np.fmax(idle, dt))


class Noise:
    """How many times its stated variance a sensor's noise is, along and across, in each ring.

    That is the mean of (residual² + the track's variance) / stated variance, which is one step of
    expectation-maximization. It is never below 1: errors that persist look small and are not.
    """

    def __init__(self) -> None:
        self._sums = np.zeros((0, 3, RINGS))  # Along, across, and the count.

    def scale(self, found: Detections) -> np.ndarray:
        """(detections, 2). A ring with few detections borrows from the rings nearest to it."""
        self._sums = grown(self._sums, int(found.sensor.max(initial=-1)) + 1)
        smooth = (self._sums.reshape(-1, RINGS) @ _NEARNESS).reshape(self._sums.shape)
        own = smooth[found.sensor, :, ring_of(found.distance)]
        count = self._sums[:, 2].sum(axis=1)[found.sensor, None]
        prior = 2 * priors.PRIOR_WEIGHT * (own[:, 2:] + 1e-100) / (count + 1e-100) + 0.5
        return np.maximum((own[:, :2] + prior) / (own[:, 2:] + prior), 1)

    def learn(self, found: Detections, position: np.ndarray, covariance: np.ndarray) -> None:
        """These detections have left their tracks at `position`, with that `covariance`."""
        axes = np.stack((found.direction, found.direction[:, ::-1] * (-1, 1)), axis=1)
        squared = np.einsum("nai,ni->na", axes, found.position - position) ** 2
        squared += np.einsum("nai,nai->na", axes @ covariance, axes)
        ratio = found.noisier * np.minimum(
            squared / found.variance, 9
        )  # One outlier must not decide it.
        cell, shape = found.sensor * RINGS + ring_of(found.distance), self._sums[:, 0].shape
        for column, values in enumerate((ratio[:, 0], ratio[:, 1], None)):
            self._sums[:, column] += np.bincount(cell, values, shape[0] * RINGS).reshape(shape)
        self._sums /= np.maximum(self._sums[:, 2:] / priors.LEARNING_WINDOW, 1)


def _turned(offset: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """Offsets (…, 2) in the frame of a sensor with this `yaw`."""
    turned = (offset[..., 0] + 1j * offset[..., 1]) * np.exp(-1j * yaw)
    return np.stack((turned.real, turned.imag), axis=-1)
