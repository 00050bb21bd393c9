"""Whether a log has many returns of each object, and the hop that holds those together."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from uav_tracking.config.parameters import Config
from uav_tracking.logs.merging import returns_of
from uav_tracking.logs.rows import NOT_NAMED, DetectionLog, by_sensor
from uav_tracking.models.returns import RATE_GAP, alike

MAX_SCANS, MAX_RETURNS = 400, 50_000
"""About so many scans and returns of a log are looked at."""
VEHICLE_GAP = 2.5
"""In m. Vehicles keep further apart than this, and most of one's returns are nearer together."""
CAR_LENGTH = 4.5
"""In m."""
VEHICLE_SPEED = 3.0
"""In m/s. A faster return is taken for a vehicle. Walkers, who do go side by side, are slower."""
MIN_SEPARATION = 0.25
"""In m. The centres of separate things are not this near."""
MIN_GAP_CHANGE = 0.45
"""Returns are of one object if the logarithm of their gap usually changes by more than this from
scan to scan. That is 0.6 for points that are strewn anew, and far less in a group of targets."""


def merge_distance(log: DetectionLog, config: Config) -> float:
    """0 unless returns lie together as separate targets do not, far more often than by chance.

    One sign is that fast returns have a neighbour with their range rate within VEHICLE_GAP. The
    other is that many come in clumps of three or more, whose gaps are tiny or keep changing. With
    Doppler, only returns that move count.
    """
    first, second, later, density, speed = _gaps(log, config).T
    moves = ~(speed < 2 * RATE_GAP)
    moves |= moves.mean() < 0.05 if len(moves) else False
    fast, near = speed > VEHICLE_SPEED, first < VEHICLE_GAP
    by_chance = -np.expm1(-np.pi * density * VEHICLE_GAP**2)
    clumped = moves & (np.pi * density * np.minimum(second, 1e9) ** 2 < 0.3)
    if clumped.sum() > max(20, 0.4 * moves.sum()):
        change = np.abs(np.log(np.minimum(later[clumped], 1e9) / first[clumped]))
        if np.median(first[clumped]) < MIN_SEPARATION or np.median(change) > MIN_GAP_CHANGE:
            longest = max(VEHICLE_GAP, np.quantile(second[clumped], 0.9))
            return min(4 * first[clumped].mean(), longest)
    if (near - 2 * by_chance)[fast].sum() > max(20, fast.sum() / 10):
        # Where most vehicles give only one or two returns, nothing bridges their two ends.
        is_sparse = np.median(second[fast]) > VEHICLE_GAP
        return CAR_LENGTH if is_sparse else min(4 * first[fast & near].mean(), VEHICLE_GAP)
    return 0.0


def _gaps(log: DetectionLog, config: Config) -> np.ndarray:
    """(n, 5) for the unnamed returns of some scans.

    They are the gaps to the two nearest returns of like range rate, the first gap at that place in
    the sensor's next scan, the scan's other returns for each m², and the size of the range rate.
    """
    points, rate, scan = returns_of(log, config)
    free = np.flatnonzero(~np.isnan(points[:, 0]) & (log.rows["target"] == NOT_NAMED))
    every = 1 + max(len(np.unique(scan[free])) // MAX_SCANS, len(free) // MAX_RETURNS)
    parts = [np.zeros((0, 5))]
    for own in (free[each] for each in by_sensor(log.rows[free])):
        scans = np.split(own, np.flatnonzero(np.diff(scan[own])) + 1)
        # The area that the sensor sees, from how its returns spread about it, on their own axes.
        offset = points[own, :2] - np.column_stack([log.rows[f"sensor_{a}"][own] for a in "xy"])
        offset = (offset - offset.mean(axis=0)) @ np.linalg.eigh(np.cov(offset.T, ddof=0))[1]
        area = np.ptp(np.quantile(offset, (0.05, 0.95), axis=0), axis=0).prod() + 1e-9
        for now, after in itertools.islice(itertools.pairwise(scans), 0, None, every):
            gaps, later = (_nearest_two(points[each], rate[each]) for each in (now, after))
            later = later[KDTree(points[after]).query(points[now])[1], 0]
            density = np.full(len(now), max(len(now) - 1, 1) / area)
            parts.append(np.column_stack((gaps, later, density, np.abs(rate[now]))))
    return np.vstack(parts)


def _nearest_two(points: np.ndarray, rate: np.ndarray) -> np.ndarray:
    gaps, others = KDTree(points).query(points, range(2, 10))
    gaps[~alike(rate[:, None], np.append(rate, np.nan)[others])] = np.inf
    return np.sort(gaps, axis=1)[:, :2].clip(1e-6)
