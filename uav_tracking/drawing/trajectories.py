"""The paths of a whole run's tracks and true targets, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from uav_tracking.drawing.scene import shown_tracks
from uav_tracking.models.measurements import LARGEST
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import RunInfo

MAX_PATHS, MAX_SAMPLES = 40, 2000
"""The most paths at one time, and the most steps kept before every other one is dropped."""


class Trajectories:
    def __init__(self) -> None:
        self.is_partial = False
        """Whether more than MAX_PATHS ever existed at once. Those with the lowest ids are kept."""
        self.sensors: dict[int, Sequence[float]] = {}
        """Where each sensor was last heard."""
        self._samples: list[dict[str, np.ndarray]] = []
        self._latest: dict[str, np.ndarray] = {}
        self._count, self._stride = 0, 1

    def add(self, run_info: RunInfo, outcome: Outcome) -> None:
        estimate, truth = shown_tracks(outcome, run_info), outcome.truth
        self.sensors.update((sensor, at[:2]) for sensor, at in outcome.sensor_places().items())
        self._latest = {
            "tracks": self._rows(estimate.track, estimate.mean),
            "targets": self._rows(truth.target, truth.position) if truth else np.empty((0, 3)),
        }
        if self._count % self._stride == 0:
            self._samples.append(self._latest)
        if len(self._samples) > MAX_SAMPLES:
            self._samples, self._stride = self._samples[::2], 2 * self._stride
        self._count += 1

    def of(self, kind: str) -> dict[int, np.ndarray]:
        """For each id of the "tracks" or "targets", its path (n, 2), with NaN in its gaps."""
        samples = self._samples + ([self._latest] if (self._count - 1) % self._stride else [])
        paths: dict[int, list[tuple[float, float]]] = {}
        previous: set[int] = set()
        for sample in samples:
            for number, x, y in sample[kind].tolist():
                gap = [(np.nan, np.nan)] if number in paths and number not in previous else []
                paths.setdefault(int(number), []).extend([*gap, (x, y)])
            previous = set(sample[kind][:, 0].tolist())
        return {number: np.array(path) for number, path in paths.items()}

    def last_tracks(self) -> dict[int, np.ndarray]:
        """Where the tracks are that have not ended."""
        return {int(row[0]): row[1:] for row in self._latest.get("tracks", ())}

    def _rows(self, ids: np.ndarray, positions: np.ndarray) -> np.ndarray:
        known = (np.abs(positions) < LARGEST).all(axis=1).nonzero()[0]
        self.is_partial |= len(known) > MAX_PATHS
        return np.column_stack((ids[known[:MAX_PATHS]], positions[known[:MAX_PATHS], :2]))
