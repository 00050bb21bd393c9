"""The simulated sensor: each kind of measurement of each target in reach, and clutter."""

import itertools
from collections.abc import Mapping

import numpy as np

from uav_tracking.config.schema import choose
from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.kinds import kinds, wrap
from uav_tracking.models.measurements import MEASUREMENT, SCAN, UNNAMED, join
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose
from uav_tracking.tracking.streams import Purpose, Streams, stream


class Radar:
    def __init__(self, settings: WorldSettings) -> None:
        self._settings, self._noise = settings, Streams(settings.seed, Purpose.NOISE)
        self._clutter = Streams(settings.seed, Purpose.CLUTTER)
        known = kinds(settings.range_model)
        names = [kind.name for kind in known.values()]
        wanted = {choose("kind of measurement", each, names) for each in settings.measures}
        self._kinds = {code: known[code] for code in sorted(known) if known[code].name in wanted}
        self._stds = [np.array(kind.std(settings)) for kind in self._kinds.values()]
        self._height = settings.uav_altitude - settings.target_height

    def scans(self, poses: Mapping[int, Pose], truth: Truth) -> list[np.ndarray]:
        """A scan for each UAV in `poses`. Many at once take little longer than a few."""
        settings, step, uavs = self._settings, truth.step, list(poses)
        made = [(i, SCAN, 0, UNNAMED, 0, *at, 1, self._height) for i, at in poses.items()]
        blank = np.array(made, MEASUREMENT)
        owner, target, x, y = self._within_reach(blank, truth)
        counts = np.bincount(owner, minlength=len(uavs))
        draws = [
            self._draws(count, self._noise.at(uav, step))
            for uav, count in zip(uavs, counts.tolist(), strict=True)
        ]
        rows = self._measure(blank, counts, target, x, y, draws)
        seen = [
            without_misses(own, settings, uav, step)
            for uav, own in zip(uavs, _split(rows, len(self._kinds) * counts), strict=True)
        ]
        return self._cluttered(blank, seen, step) if settings.associates else seen

    def _within_reach(self, sensors: np.ndarray, truth: Truth) -> tuple[np.ndarray, ...]:
        """For each target in a sensor's range: the sensor's row, the target, and its offset.

        Sorting by x spares looking at them all.
        """
        order, reach = truth.position[:, 0].argsort(kind="stable"), self._settings.radar_range
        (xs, ys), x, y = truth.position[order].T.copy(), sensors["sensor_x"], sensors["sensor_y"]
        first, last = xs.searchsorted((x - reach, x + reach))
        boxes = [
            (np.abs(ys[start:end] - middle) <= reach).nonzero()[0]
            for start, end, middle in zip(first.tolist(), last.tolist(), y.tolist(), strict=True)
        ]
        owner = np.arange(len(boxes)).repeat(list(map(len, boxes)))
        near = np.concatenate(boxes) + first[owner]
        dx, dy = xs[near] - x[owner], ys[near] - y[owner]
        seen = (dx * dx + dy * dy <= reach * reach).nonzero()[0]
        return owner[seen], truth.target[order[near[seen]]], dx[seen], dy[seen]

    def _draws(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The noise (kinds, count) in standard deviations, and then the index of the deviations
        of each kind that has several."""
        noise = rng.standard_normal((len(self._stds), count))
        return [noise, *(rng.integers(len(own), size=count) for own in self._stds if len(own) > 1)]

    def _measure(
        self,
        sensors: np.ndarray,
        counts: np.ndarray,
        target: np.ndarray | int,
        x: np.ndarray,
        y: np.ndarray,
        draws: list[list[np.ndarray]],
    ) -> np.ndarray:
        """The rows of things at the offsets x and y, of which each sensor has `counts`."""
        width, rows = len(self._kinds), sensors.repeat(len(self._kinds) * counts)
        noise, *choices = (np.concatenate(each, axis=-1) for each in zip(*draws, strict=True))
        reading = _numbered(counts)
        for place, (code, kind) in enumerate(self._kinds.items()):
            own, stds = rows[place::width], self._stds[place]
            std = stds[choices.pop(0) if len(stds) > 1 else 0]
            value = kind.expand(x, y, -self._height)[0] + std * noise[place]
            own["kind"], own["reading"], own["target"] = code, reading, target
            own["value"], own["std"] = wrap(value) if kind.angular else value, std
        return rows

    def _cluttered(
        self, sensors: np.ndarray, seen: list[np.ndarray], step: int
    ) -> list[np.ndarray]:
        """The scans with clutter, which is even over the disc in reach, and with their SCAN row."""
        settings, width, places, draws = self._settings, len(self._kinds), [], []
        for uav in sensors["sensor"].tolist():
            rng = self._clutter.at(uav, step)
            places.append(rng.random((2, count := rng.poisson(settings.clutter_rate))))
            draws.append(self._draws(count, rng))
        (area, turn), counts = np.hstack(places), np.array([each.shape[1] for each in places])
        false = settings.radar_range * np.sqrt(area) * np.exp(2j * np.pi * turn)
        clutter = self._measure(sensors, counts, UNNAMED, false.real, false.imag, draws)
        found = join((*seen, clutter)).reshape(-1, width)
        both = [len(each) // width for each in seen], counts
        owner = np.tile(np.arange(len(seen), dtype=np.uint16), 2).repeat(np.hstack(both))
        # In order of measured value, so that a detection's place says nothing of its target.
        order, counts = found["value"][:, -1].argsort(), np.add(*both)
        found = found.take(order[owner[order].argsort(kind="stable")], axis=0)
        found["reading"], sensors["reading"] = _numbered(counts)[:, None], counts
        if not settings.labelled:
            found["target"] = UNNAMED
        return [join((own, sensors[i : i + 1])) for i, own in enumerate(_split(found, counts))]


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
