"""Ranges without a bearing, and bearings without a range.

Far more things lie on a ray or a circle than at a point, and a camera repeats its error in every
frame. So these readings start no track and keep none alive. A track takes one from each sensor in
a step, and only where there is little doubt.
"""

import numpy as np

from uav_tracking.models.kinds import linearize
from uav_tracking.models.measurements import BEARING
from uav_tracking.tracking.association.assignment import unclaimed
from uav_tracking.tracking.association.candidates import Candidates, mixture_of
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.coverage import Coverage

SURE = 0.8
MAX_PAIRS = 1_000_000
"""Of a lone reading and a shown track, in a step. Past it, the earliest readings are shed."""


class LoneReadings:
    def __init__(self, range_model: str) -> None:
        self._range_model = range_model
        # A sensor's ranges and its bearings count as two sensors here.
        self._coverage, self._clutter = Coverage(), Clutter(1)

    def weigh(
        self, candidates: Candidates, scans: np.ndarray, scan: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """The key of the track that takes each of `rows`, or −1; and how many were shed."""
        tracks, angle = candidates.tracks, rows["kind"] == BEARING
        shown, trusted = tracks["shown"].nonzero()[0], tracks["key"][candidates.trusted()]
        sensor = 2 * rows["sensor"].astype(np.intp) + angle
        scanned = (2 * scans["sensor"].astype(np.intp)[:, None] + (0, 1)).ravel()
        self._coverage.resize(scanned.max() + 1)
        self._clutter.resize(scanned.max() + 1)
        value = rows["value"]
        place = np.column_stack((np.where(angle, np.cos(value), value), angle * np.sin(value)))
        every, anyone = np.arange(len(rows)), np.full(len(rows), -2)
        even = self._clutter.rate(sensor, 1) / np.where(angle, 2 * np.pi, abs(value) + rows["std"])
        local = self._clutter.density(sensor, place, rows["std"] ** 2, every, anyone)
        shed = max(len(rows) - MAX_PAIRS // max(len(shown), 1), 0)
        key, sure = np.full(len(rows), -1), np.full(len(rows), -1)
        if len(shown):
            mean, covariance = mixture_of(tracks).merged()
            reading, track = every[shed:].repeat(len(shown)), np.tile(shown, len(rows) - shed)
            paired, covariance = rows.take(reading), covariance[track, :2, :2]
            position = mean[track, :2] + mean[track, 2:] * paired["time_offset"][:, None]
            model = linearize(paired, position, self._range_model, covariance)
            variance = model.width(covariance) ** 2
            fit = np.exp(-(model.innovation**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
            looks = (2 * scan + angle)[reading] * len(tracks) + track
            _, first, look = np.unique(looks, return_index=True, return_inverse=True)
            dx, dy = position[first].T - (paired["sensor_x"][first], paired["sensor_y"][first])
            turn = np.arctan2(dy, dx) - scans["value"][scan[reading[first]]]
            chances, seen = self._coverage.chances(sensor[reading[first]], np.hypot(dx, dy), turn)
            weight = (seen / (1 - seen))[look] * fit / np.maximum(even, local)[reading]
            support = weight * unclaimed(weight, look, reading)
            share = support / (1 + np.bincount(look, support))[look]
            chances["key"], chances["hit"] = tracks["key"][track[first]], np.bincount(look, share)
            self._coverage.note(chances)
            key[reading[share > 0.5]] = tracks["key"][track[share > 0.5]]
            taken = (share > SURE).nonzero()[0]
            taken = taken[np.abs(paired["time_offset"][taken]).argsort(kind="stable")]
            once = sensor[reading[taken]] * len(tracks) + track[taken]
            taken = taken[np.unique(once, return_index=True)[1]]
            sure[reading[taken]] = tracks["key"][track[taken]]
            matrix, vector = model.information()
            time = paired["time_offset"][taken]
            candidates.correct(
                track[taken],
                time,
                np.vstack((matrix.reshape(4, -1)[[0, 1, 3]], vector))[:, taken],
                mean,
            )
        self._coverage.learn(tracks["key"][tracks["new_hits"] > 0], trusted)
        self._clutter.learn(scanned, sensor, place, key, key < 0, trusted)
        return sure, shed
