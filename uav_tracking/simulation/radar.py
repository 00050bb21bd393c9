"""The simulated sensor: each kind of measurement of each target in view, and clutter."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.measurements import MEASUREMENT, SCAN, UNNAMED, join
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.coverage import Coverage, Offset
from uav_tracking.simulation.flight import Pose, gnss_errors
from uav_tracking.simulation.instrument import SensorModel
from uav_tracking.tracking.streams import Purpose, Streams, stream


class Radar:
    def __init__(self, settings: WorldSettings) -> None:
        self._settings, self._noise = settings, Streams(settings.seed, Purpose.NOISE)
        self._clutter = Streams(settings.seed, Purpose.CLUTTER)
        self._instrument = SensorModel(settings)
        self._coverage = Coverage(settings, self._instrument.is_camera)
        self._width = len(self._instrument.kinds)

    def scans(
        self, poses: Mapping[int, Pose], truth: Truth, steered: Collection[int] = ()
    ) -> list[np.ndarray]:
        """A scan for each UAV in `poses`. Many at once take little longer than a few.

        One that is `steered` has a SCAN row even where targets are named, to say where it is.
        """
        settings, step, uavs = self._settings, truth.step, list(poses)
        height = settings.uav_altitude - settings.plane_height
        made = [(i, SCAN, 0, UNNAMED, 0, at.x, at.y, at.yaw, 1, height) for i, at in poses.items()]
        blank = np.array(made, MEASUREMENT)
        owner, found, offset = self._coverage.targets(blank, truth.position)
        counts = np.bincount(owner, minlength=len(uavs))
        if settings.gnss_std:  # A UAV sees from where it is, and reports where it believes it is.
            east, north = gnss_errors(settings, step)[uavs].T
            blank["sensor_x"] += east
            blank["sensor_y"] += north
        draws = [
            self._instrument.draws(count, self._noise.at(uav, step))
            for uav, count in zip(uavs, counts.tolist(), strict=True)
        ]
        velocity = None if truth.velocity is None else truth.velocity[found]
        rows = self._measure(blank, counts, truth.target[found], offset, velocity, draws)
        seen = [
            without_misses(own, settings, uav, step)
            for uav, own in zip(uavs, _split(rows, self._width * counts), strict=True)
        ]
        if settings.associates:
            return self._cluttered(blank, seen, step)
        if steered:
            blank["reading"] = counts
            seen = [
                join((own, blank[[i]])) if uavs[i] in steered else own for i, own in enumerate(seen)
            ]
        return seen

    def _measure(
        self,
        sensors: np.ndarray,
        counts: np.ndarray,
        target: np.ndarray | int,
        offset: Offset,
        velocity: np.ndarray | None,
        draws: list[list[np.ndarray]],
    ) -> np.ndarray:
        """The rows of things at each `offset`, of which each sensor has `counts`."""
        rows, reading = sensors.repeat(self._width * counts), _numbered(counts)
        joined = [np.concatenate(each, axis=-1) for each in zip(*draws, strict=True)]
        read = self._instrument.read(offset, velocity, rows["value"][:: self._width], joined)
        for place, (code, (value, std)) in enumerate(read.items()):
            own = rows[place :: self._width]
            own["kind"], own["reading"], own["target"] = code, reading, target
            own["value"], own["std"] = value, std
        return rows

    def _cluttered(
        self, sensors: np.ndarray, seen: list[np.ndarray], step: int
    ) -> list[np.ndarray]:
        """The scans with clutter, which stands still, and with their notes."""
        settings, width, places, draws = self._settings, self._width, [], []
        for uav in sensors["sensor"].tolist():
            rng = self._clutter.at(uav, step)
            places.append(self._coverage.draws(count := rng.poisson(settings.clutter_rate), rng))
            draws.append(self._instrument.draws(count, rng))
        counts = np.array([each.shape[1] for each in places])
        false = self._coverage.scattered(np.hstack(places), sensors["value"].repeat(counts))
        clutter = self._measure(sensors, counts, UNNAMED, false, np.zeros((1, 3)), draws)
        found = join((*seen, clutter)).reshape(-1, width)
        both = [len(each) // width for each in seen], counts
        owner = np.tile(np.arange(len(seen), dtype=np.uint16), 2).repeat(np.hstack(both))
        # In order of measured value, so that a detection's place says nothing of its target.
        order, counts = found["value"][:, -1].argsort(), np.add(*both)
        found = found.take(order[owner[order].argsort(kind="stable")], axis=0)
        found["reading"], sensors["reading"] = _numbered(counts)[:, None], counts
        if not settings.labelled:
            found["target"] = UNNAMED
        notes = self._coverage.notes(sensors)
        return [join(both) for both in zip(_split(found, counts), notes, strict=True)]


def _numbered(counts: np.ndarray) -> np.ndarray:
    """From 0 up to each of the `counts` in turn."""
    ends = counts.cumsum()
    return np.arange(ends[-1]) - (ends - counts).repeat(counts)


def _split(rows: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    return [rows[start:end] for start, end in itertools.pairwise([0, *counts.cumsum().tolist()])]


def without_misses(rows: np.ndarray, settings: WorldSettings, uav: int, step: int) -> np.ndarray:
    """A scan less its missed detections, each of which loses all its rows."""
    if not settings.miss_probability or not len(rows):
        return rows
    draws = stream(settings.seed, Purpose.MISS, uav, step).random(int(rows["reading"].max()) + 1)
    return rows.compress(
        (draws[rows["reading"]] >= settings.miss_probability) | (rows["kind"] == SCAN)
    )
