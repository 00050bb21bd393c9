"""What each sensor could have seen, and how probably it would have detected a target there."""

import numpy as np

from uav_tracking.models.kinds import wrap
from uav_tracking.models.places import unit_vectors
from uav_tracking.models.views import margin
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections, ScanTable
from uav_tracking.tracking.association.sensors import RINGS, grown, ring_of

SECTORS = 24
"""Into how many directions a footprint is divided."""
_DIRECTIONS = unit_vectors(2 * np.pi * np.arange(SECTORS) / SECTORS).T
_RADII, _TURNS = 1.25 ** -np.arange(0.5, 20), unit_vectors(2 * np.pi * np.arange(48) / 48)
_PROBES = (_RADII[:, None, None] * _TURNS).reshape(-1, 2)
"""Points of a unit disc, at which a view is tried against the ground."""
_PATCHES = np.pi * _RADII.repeat(len(_TURNS)) ** 2 / (_RADII @ _RADII * len(_TURNS))
"""The area of the unit disc that each of the _PROBES stands for."""


class Footprints:
    """Where each sensor sees, in its own frame, so that it carries that along as it moves.

    A scan may state its view. Otherwise, and unless the reach is known, a footprint is the convex
    hull of the sensor's detections, or for one that gives only rays the box of their angles.
    Inside it, the detection probability is the sensor's own, times a factor for the distance and
    one for the direction. Each is the hits over the hits that were due.
    """

    def __init__(self, known_reach: float, ground: float = 0.0) -> None:
        """`ground` is the z of a place that is given without one."""
        self._known, self._ground = known_reach, ground
        self.reach = np.zeros(0)
        """How far along the ground each sensor is known to see."""
        self.sights = np.zeros(0, bool)
        """Whether it gives only rays. Such a sensor may see much farther than its `reach`."""
        self._limit = np.zeros(0)  # Where a stated view ends.
        self._filled = np.zeros(0)  # The share of the disc in reach that it holds.
        self._support = np.zeros((0, SECTORS))  # How far the hull extends in each direction.
        self._first = np.zeros(0)  # The bearing of its first ray, from which the box is counted.
        self._box = np.zeros((0, 2, 2))  # The greatest of both angles, and of their negatives.
        self._counts = np.zeros((0, 2, 1 + (0 if known_reach else RINGS + SECTORS)))  # Hits, due.
        self._factor = np.zeros(0)

    def meet(self, scans: ScanTable, found: Detections) -> None:
        """Make room for new sensors, and widen each footprint to hold its detections."""
        if (count := int(scans.sensor.max(initial=-1)) + 1) > len(self.reach):
            self._grow(count)
        if len(found.scan) and (rays := found.ray).any():
            self._hold_rays(found[rays], scans.view[found.scan[rays], 0])
            found = found[~rays]
        if not self._known and len(found.scan):
            offset = (found.position - found.origin)[:, :2]
            extents = _turned(offset, scans.view[found.scan, 0]) @ _DIRECTIONS
            extents += np.sqrt(found.variance.sum(axis=1))[:, None]
            for sensor in set(found.sensor.tolist()):
                own = extents[found.sensor == sensor].max(axis=0)
                np.maximum(self._support[sensor], own, out=self._support[sensor])
                self.reach[sensor] = self._limit[sensor] = max(self._limit[sensor], own.max())
        if (stated := scans.view[:, 3] > 0).any():
            self._try_views(scans[stated])

    def area(self, scans: ScanTable) -> np.ndarray:
        """Of the ground that each scan covers."""
        return np.pi * self.reach[scans.sensor] ** 2 * self._filled[scans.sensor]

    def extend(self, found: Detections) -> None:
        """These rays have been found to come from targets so far away."""
        if not self._known:
            for table in self.reach, self._limit:
                np.maximum.at(table, found.sensor, found.distance)

    def opening(self, scans: ScanTable, dimensions: int) -> np.ndarray:
        """The angle, or in space the solid angle, within which each scan gives rays."""
        box = self._box[scans.sensor]
        learned = np.maximum(box.sum(axis=1), priors.LEAST_OPENING)
        stated = np.minimum(scans.view[:, 3:], (2 * np.pi, 2))
        width, height = np.where(stated[:, :1] > 0, stated, learned).T
        return width * height if dimensions > 2 else width

    def within_reach(self, scans: ScanTable, offset: np.ndarray) -> np.ndarray:
        """(scans, n): a quick test of the `offset` (scans, n, 2 or more) from each sensor."""
        reach = self.reach[scans.sensor]
        if offset.shape[2] > 2 and not self._known:  # A view reaches farther above the ground.
            reach = self._limit[scans.sensor]
        reach = reach if self._known else np.where(self.sights[scans.sensor], np.inf, reach)
        return np.einsum("sni,sni->sn", offset[..., :2], offset[..., :2]) < reach[:, None] ** 2

    def look(
        self, scans: ScanTable, scan: np.ndarray, offset: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each `offset` (…, 2 or 3) from the sensor of a `scan`: how far that is inside the
        footprint, the detection probability if it is, and the cells (…, factors) that give this."""
        sensor, distance = scans.sensor[scan], np.hypot(offset[..., 0], offset[..., 1])
        first = sensor * self._counts.shape[2]
        if self._known:
            depth, seen, cells = self._known - distance, self._factor[first], first[..., None]
        else:
            own = _turned(offset, scans.view[scan, 0])
            depth = (self._support[sensor] - own @ _DIRECTIONS).min(axis=-1)
            turn = np.arctan2(own[..., 1], own[..., 0])
            sector = np.floor(turn * (SECTORS / (2 * np.pi))).astype(np.intp) % SECTORS
            ring, sector = first + 1 + ring_of(distance), first + 1 + RINGS + sector
            cells = np.stack(np.broadcast_arrays(first, ring, sector), axis=-1)
            seen = self._factor[cells].prod(axis=-1).clip(*priors.DETECTION_LIMITS)
        learns_box, stated = self.sights.any() and not self._known, scans.view[:, 3] > 0
        if not learns_box and not stated.any():
            return depth, seen, cells
        if is_level := offset.shape[-1] == 2:
            below = np.broadcast_to(self._ground - scans.position[scan, 2], distance.shape)
            offset = np.concatenate((offset, below[..., None]), axis=-1)
        slant, limit = np.hypot(distance, offset[..., 2]), self._limit[sensor] - distance
        if learns_box:
            bearing = wrap(turn - np.nan_to_num(self._first[sensor]))
            angles = bearing, np.arctan2(offset[..., 2], distance)
            inside = self._box[sensor] - np.stack(angles, axis=-1)[..., None, :] * ((1,), (-1,))
            depth = np.where(self.sights[sensor], inside.min(axis=(-2, -1)) * slant, depth)
            limit = np.where(self.sights[sensor] & (not is_level), np.inf, limit)
        if stated.any():
            inside = np.minimum(margin(scans.view[scan], offset) * slant, limit)
            depth = np.where(stated[scan], inside, depth)
        return depth, seen, cells

    def learn(self, cells: np.ndarray, hit: np.ndarray, present: np.ndarray) -> None:
        """Count looks at targets that were `present` with these probabilities."""
        shape, factor = self._counts[:, 0].shape, self._factor[cells]
        due = present[:, None] * (factor.cumprod(axis=1) / factor).clip(0, 1)
        for column, values in enumerate((hit.repeat(cells.shape[1]), due.ravel())):
            added = np.bincount(cells.ravel(), values, len(self._factor))
            self._counts[:, column] += added.reshape(shape)
        self._counts /= np.maximum(self._counts[:, 1:] / priors.LEARNING_WINDOW, 1)
        self._refit()

    def _grow(self, count: int) -> None:
        self.reach = grown(self.reach, count, self._known)
        self._limit = grown(self._limit, count, self._known)
        self._support = grown(self._support, count, -np.inf)
        self._box = grown(self._box, count, -np.inf)
        self.sights, self._first = grown(self.sights, count), grown(self._first, count, np.nan)
        self._counts, self._filled = grown(self._counts, count), grown(self._filled, count, 1)
        self._refit()

    def _hold_rays(self, rays: Detections, yaw: np.ndarray) -> None:
        sensor, (x, y, *z) = rays.sensor, rays.direction.T
        bearing, new = np.arctan2(y, x) - yaw, np.isnan(self._first[rays.sensor])
        self._first[sensor[new]] = bearing[new]
        up = np.arcsin(z[0]) if z else np.zeros(len(x))
        angles = np.column_stack((wrap(bearing - self._first[sensor]), up))
        # In the plane a ray says nothing of elevation, so any will do.
        edge = np.where((True, bool(z)), np.sqrt(rays.variance.sum(axis=1))[:, None], np.pi)
        np.maximum.at(self._box, sensor, np.stack((edge + angles, edge - angles), axis=1))

    def _try_views(self, scans: ScanTable) -> None:
        """Find how far these stated views reach along the ground, and how much of it they hold."""
        sensor, height = scans.sensor, scans.position[:, 2] - self._ground
        if not self._known:
            np.maximum.at(self._limit, sensor, priors.REACH_IN_HEIGHTS * np.abs(height))
        offset = np.empty((len(sensor), len(_PROBES), 3))
        offset[..., :2] = self._limit[sensor, None, None] * _PROBES
        offset[..., 2] = -height[:, None]
        inside = margin(scans.view[:, None], offset) > 0
        share = np.where(inside.any(axis=1), 1.25 * np.hypot(*_PROBES[inside.argmax(axis=1)].T), 1)
        self.reach[sensor] = 0
        np.maximum.at(self.reach, sensor, self._limit[sensor] * np.minimum(1.25 * share, 1))
        area = self._limit[sensor] ** 2 * np.maximum(inside @ _PATCHES, _PATCHES[0] * share**2)
        self._filled[sensor] = area / (np.pi * self.reach[sensor] ** 2 + 1e-300)

    def _refit(self) -> None:
        hits, due = self._counts[:, 0], self._counts[:, 1] + priors.PRIOR_WEIGHT
        factor = (hits + priors.PRIOR_WEIGHT) / due
        own = (hits[:, 0] + priors.PRIOR_WEIGHT * priors.DETECTION_PROBABILITY) / due[:, 0]
        factor[:, 0] = own.clip(*priors.DETECTION_LIMITS)
        self._factor = factor.ravel()


def _turned(offset: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """The level part (…, 2) of offsets, in the frame of a sensor with this `yaw`."""
    turned = (offset[..., 0] + 1j * offset[..., 1]) * np.exp(-1j * yaw)
    return np.stack((turned.real, turned.imag), axis=-1)
