"""The simulated sensor: each kind of measurement of each target in reach, and clutter."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uav_tracking.config.schema import choose
from uav_tracking.config.settings import WorldSettings
from uav_tracking.models.kinds import kinds, wrap
from uav_tracking.models.measurements import MEASUREMENT, SCAN, UNNAMED, join
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose
from uav_tracking.tracking.streams import Purpose, Streams, stream


class _Echoes(NamedTuple):
    """The things that one UAV detects."""

    target: np.ndarray
    x: np.ndarray  # The offset from the UAV.
    y: np.ndarray
    noise: np.ndarray  # (kinds, things), in standard deviations.
    std: np.ndarray  # (kinds, things)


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
        self._sorted: tuple[Truth, np.ndarray, np.ndarray] | None = None

    def scans(self, poses: Mapping[int, Pose], truth: Truth) -> list[np.ndarray]:
        """A scan for each UAV in `poses`. Many at once take little longer than a few."""
        settings, step = self._settings, truth.step
        echoes = [
            self._echoes(*self._within_reach(pose, truth), self._noise.at(uav, step))
            for uav, pose in poses.items()
        ]
        seen = [
            without_misses(rows, settings, uav, step)
            for uav, rows in zip(poses, self._measure(poses, echoes), strict=True)
        ]
        if not settings.associates:
            return seen
        clutter = self._measure(poses, [self._false(self._clutter.at(uav, step)) for uav in poses])
        return list(map(self._mixed, poses, poses.values(), seen, clutter))

    def _false(self, rng: np.random.Generator) -> _Echoes:
        """Clutter, spread evenly over the disc in reach."""
        count, reach = rng.poisson(self._settings.clutter_rate), self._settings.radar_range
        false = reach * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
        return self._echoes(np.full(count, UNNAMED), false.real, false.imag, rng)

    def _mixed(self, uav: int, pose: Pose, seen: np.ndarray, clutter: np.ndarray) -> np.ndarray:
        found = join((seen, clutter)).reshape(-1, len(self._kinds))
        # In order of measured value, so that a detection's place says nothing of its target.
        found = found.take(found["value"][:, -1].argsort(), axis=0)
        found["reading"] = np.arange(len(found))[:, None]
        if not self._settings.labelled:
            found["target"] = UNNAMED
        made = (uav, SCAN, len(found), UNNAMED, 0, pose.x, pose.y, pose.yaw, 1, self._height)
        return join((found, np.array(made, MEASUREMENT)))

    def _echoes(
        self, targets: np.ndarray, x: np.ndarray, y: np.ndarray, rng: np.random.Generator
    ) -> _Echoes:
        noise = rng.standard_normal((len(self._stds), len(targets)))
        std = np.empty(noise.shape)
        for row, stds in enumerate(self._stds):
            std[row] = stds if len(stds) == 1 else stds[rng.integers(len(stds), size=len(targets))]
        return _Echoes(targets, x, y, noise, std)

    def _measure(self, poses: Mapping[int, Pose], echoes: list[_Echoes]) -> list[np.ndarray]:
        counts, width = np.array([len(each.target) for each in echoes]), len(self._kinds)
        ends = counts.cumsum()
        every = _Echoes(*(np.concatenate(column, axis=-1) for column in zip(*echoes, strict=True)))
        first = [(uav, 0, 0, 0, 0, at.x, at.y, 0, 0, self._height) for uav, at in poses.items()]
        rows = np.array(first, MEASUREMENT).repeat(width * counts)
        reading = np.arange(ends[-1]) - (ends - counts).repeat(counts)
        for place, (code, kind) in enumerate(self._kinds.items()):
            own, std = rows[place::width], every.std[place]
            value = kind.expand(every.x, every.y, -self._height)[0] + std * every.noise[place]
            own["kind"], own["reading"], own["target"] = code, reading, every.target
            own["value"], own["std"] = wrap(value) if kind.angular else value, std
        return [rows[start:end] for start, end in itertools.pairwise([0, *(width * ends).tolist()])]

    def _within_reach(self, pose: Pose, truth: Truth) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The targets in range, and their offsets. Sorting by x spares looking at them all."""
        if self._sorted is None or self._sorted[0] is not truth:
            order = truth.position[:, 0].argsort(kind="stable")
            self._sorted = truth, order, truth.position[order].T.copy()
        _, order, (xs, ys) = self._sorted
        reach = self._settings.radar_range
        strip = slice(*xs.searchsorted((pose.x - reach, pose.x + reach)))
        dx, dy = xs[strip] - pose.x, ys[strip] - pose.y
        seen = (dx * dx + dy * dy <= reach * reach).nonzero()[0]
        return truth.target[order[strip][seen]], dx[seen], dy[seen]


def without_misses(rows: np.ndarray, settings: WorldSettings, uav: int, step: int) -> np.ndarray:
    """A scan less its missed detections, each of which loses all its rows."""
    if not settings.miss_probability or not len(rows):
        return rows
    draws = stream(settings.seed, Purpose.MISS, uav, step).random(int(rows["reading"].max()) + 1)
    return rows.compress(
        (draws[rows["reading"]] >= settings.miss_probability) | (rows["kind"] == SCAN)
    )
