"""What is learned of each sensor besides its footprint: its interval, its noise and its spread."""

import numpy as np

from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.detections import Detections

RINGS = 96
"""Into how many distances a sensor's reach is divided. Three rings double it, from 4 mm up."""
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
    """How many times its stated variance a sensor's noise is, on each axis, in each ring.

    That is the mean of (residual² + the track's variance) / stated variance, which is one step of
    expectation-maximization. It is never below 1: errors that persist look small and are not.
    """

    def __init__(self, dimensions: int = 2) -> None:
        self._sums = np.zeros((0, dimensions + 1, RINGS))  # For each axis, and then the count.

    def scale(self, found: Detections) -> np.ndarray:
        """(detections, axes). A ring with few detections borrows from the rings nearest to it."""
        self._sums = grown(self._sums, int(found.sensor.max(initial=-1)) + 1)
        smooth = (self._sums.reshape(-1, RINGS) @ _NEARNESS).reshape(self._sums.shape)
        own = smooth[found.sensor, :, ring_of(found.distance)]
        count = self._sums[:, -1].sum(axis=1)[found.sensor, None]
        prior = 2 * priors.PRIOR_WEIGHT * (own[:, -1:] + 1e-100) / (count + 1e-100) + 0.5
        return np.maximum((own[:, :-1] + prior) / (own[:, -1:] + prior), 1)

    def learn(self, found: Detections, position: np.ndarray, covariance: np.ndarray) -> None:
        """These detections have left their tracks at `position`, with that `covariance`."""
        axes = found.axes()
        squared = np.einsum("nai,ni->na", axes, found.position - position) ** 2
        squared += np.einsum("nai,nai->na", axes @ covariance, axes)
        # One outlier must not decide it.
        ratio = found.noisier * np.minimum(squared / found.variance, 9)
        ratio[found.ray, 0] = 1
        ring = ring_of(np.where(found.ray, 1, found.distance))
        cell, shape = found.sensor * RINGS + ring, self._sums[:, 0].shape
        for column, values in enumerate((*ratio.T, None)):
            self._sums[:, column] += np.bincount(cell, values, shape[0] * RINGS).reshape(shape)
        self._sums /= np.maximum(self._sums[:, -1:] / priors.LEARNING_WINDOW, 1)


class Spreads:
    """How each sensor's detections are spread in height and in range rate.

    Heights are even between the least and the greatest so far. A Doppler radar's false returns
    are partly the ground's, which stand still, and that share is learned.
    """

    def __init__(self) -> None:
        self._heights = np.zeros((0, 2))  # The greatest z, and the greatest −z.
        self._still = np.zeros((0, 3))  # Fading counts of still returns, of all, and of scans.
        self._sees_ground = False

    def weigh(self, found: Detections, speed_squared: float) -> None:
        """Multiply the detections' `factors` by these densities, and fill in `on_ground`."""
        count = int(found.sensor.max(initial=-1)) + 1
        if found.position.shape[1] > 2 and len(own := (~found.ray).nonzero()[0]):
            self._heights, sensor = grown(self._heights, count, -np.inf), found.sensor[own]
            edge = 3 * np.sqrt(found.variance[own].sum(axis=1, keepdims=True))
            np.maximum.at(self._heights, sensor, found.position[own, 2:] * (1, -1) + edge)
            found.factors[own] /= self._heights[sensor].sum(axis=1, keepdims=True)
        if len(own := found.has_rate.nonzero()[0]):
            self._still, sensor = grown(self._still, count), found.sensor[own]
            ground, mover = rate_densities(found.rate[own], speed_squared)
            share = (self._still[sensor, 0] + 1) / (self._still[sensor, 1] + 2)
            either = share * ground + (1 - share) * mover
            found.factors[own] *= np.column_stack((either, mover))
            scans = 1 / np.bincount(found.scan[own])[found.scan[own]]
            counts = share * ground / either, np.ones(len(own)), scans
            np.add.at(self._still, sensor, np.column_stack(counts))
            self._still /= np.maximum(self._still[:, 1:2] / priors.LEARNING_WINDOW, 1)
            still, _, made = self._still.T
            self._sees_ground |= bool((still > priors.GROUND_RETURNS * made).any())
            found.on_ground[own] = self._sees_ground


def rate_densities(rate: np.ndarray, speed_squared: float) -> tuple[np.ndarray, np.ndarray]:
    """Of range rates (n, 2) with their variance, for the ground and for an unknown mover.

    The first is Student's t with two degrees of freedom, and the second Cauchy's.
    """
    squared, noise = rate[:, 0] ** 2, rate[:, 1]
    wide = speed_squared + 9 * noise
    return noise * (2 * noise + squared) ** -1.5, np.sqrt(wide) / (np.pi * (wide + squared))
