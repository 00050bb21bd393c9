"""Sensors that stamp each detection or each sector, as a rotating radar does.

One stamp of such a sensor covers only a part of its footprint, so it must not count as a scan that
missed every other target. Its stamps are joined into sweeps, and each detection keeps its own time.
"""

import collections
from dataclasses import replace

import numpy as np

from uav_tracking.tracking.association.detections import Detections, ScanTable

RECENT, HISTORY = 64, 2000
"""The sweep time comes from the latest so many detections, compared with so many before them."""


def sweep_time(time: np.ndarray, position: np.ndarray, noise: np.ndarray) -> float:
    """How long a sensor takes to see the same place again; 0 if every stamp sees every place.

    Each detection recurs at the latest earlier one that is nearly as close as the closest. A sensor
    sweeps if many recur after about the same time, and that spans more than one stamp.
    """
    time, position, noise = time[-HISTORY:], position[-HISTORY:] @ (1, 1j), noise[-RECENT:]
    lag = time[-RECENT:, None] - time
    gap = np.where(lag > 0, np.abs(position[-RECENT:, None] - position), np.inf)
    near = gap < np.maximum(2 * gap.min(axis=1), 3 * noise)[:, None]
    lags = np.where(near, lag, np.inf).min(axis=1)[near.any(axis=1)]
    if len(lags) < 4:
        return 0.0
    alike = np.abs(np.log(lags / lags[:, None])) < 0.1
    usual = alike[alike.sum(axis=1).argmax()]
    sweep, stamps = float(np.median(lags[usual])), np.unique(time)
    within = np.diff(stamps) < 0.75 * sweep
    return sweep if usual.sum() >= max(4, len(lags) / 3) and within.mean() > 0.45 else 0.0


class Sweeps:
    def __init__(self) -> None:
        self._seen: dict[int, list[np.ndarray]] = collections.defaultdict(list)
        self._count: collections.Counter[int] = collections.Counter()
        self._sweep: dict[int, float] = {}
        self._last: dict[int, float] = {}

    def joined(
        self, scans: ScanTable, found: Detections, now: float
    ) -> tuple[ScanTable, np.ndarray]:
        """The scans with each sweep as one, and the new index of every old scan."""
        self._learn(found, now)
        if not any(self._sweep.values()):
            return scans, np.arange(len(scans.sensor))
        group, exposure = np.arange(len(scans.sensor)), scans.exposure.copy()
        opened: dict[int, tuple[int, float]] = {}
        stamps = zip(scans.sensor.tolist(), (now + scans.time).tolist(), strict=True)
        for index, (sensor, time) in enumerate(stamps):
            if sweep := self._sweep.get(sensor):
                if sensor not in opened or time - opened[sensor][1] >= sweep:
                    opened[sensor] = index, time
                group[index] = opened[sensor][0]
                exposure[index] = (time - self._last.get(sensor, time - sweep)) / sweep
                self._last[sensor] = time
        first, new = np.unique(group, return_inverse=True)
        return replace(scans[first], exposure=np.bincount(new, exposure).clip(1e-3, 1)), new

    def _learn(self, found: Detections, now: float) -> None:
        noise = np.sqrt(found.variance.sum(axis=1))
        rows = np.column_stack((now + found.time, found.position[:, :2], noise))
        for sensor in set(found.sensor[~found.ray].tolist()):
            self._seen[sensor].append(own := rows[found.sensor == sensor])
            before = self._count[sensor]
            self._count[sensor] = count = before + len(own)
            # Often at first, and then whenever most of the history is new.
            has_grown = count > 1.5 ** np.ceil(np.log(before + 1) / np.log(1.5))
            if has_grown or count % HISTORY < len(own):
                self._seen[sensor] = [seen := np.vstack(self._seen[sensor])[-HISTORY:]]
                self._sweep[sensor] = sweep_time(seen[:, 0], seen[:, 1:3], seen[:, 3])
