"""The streaming form of the pipeline, for a program that has its own loop and no ROS."""

import collections
import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.config.schema import Parameter
from uav_tracking.errors import InputError
from uav_tracking.logs.detection_log import from_columns
from uav_tracking.logs.paths import refuse_past_limits
from uav_tracking.logs.readings import to_measurements
from uav_tracking.logs.rows import NOT_NAMED, DetectionLog
from uav_tracking.logs.source import without_names
from uav_tracking.logs.tracks_file import (
    ByTitle,
    class_column,
    place_columns,
    structured,
    track_columns,
)
from uav_tracking.models.plane import origin_of
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.offline import Swarm
from uav_tracking.simulation.source import track_names
from uav_tracking.studies.interface import PathLike
from uav_tracking.studies.variants import Policies, layers
from uav_tracking.text import natural_key
from uav_tracking.tracking.tracks import NONE_SEEN, Estimates, Scans, Searched

_TIME = Parameter(0.0, "", -1e11, 1e11)


class Tracker:
    """Leaders and a control unit, with the defaults for logs. Each `update` is one step.

    Sensors are shared out among the leaders as they appear. Naming them all in `sensors` shares
    them out from the first step as `replay` does.
    """

    def __init__(
        self, *, config: PathLike | None = None, sensors: Iterable[Any] = (), **parameters: Any
    ) -> None:
        self._policies = policies = Policies()
        self._given = *layers(config, policies.named(parameters)), {"detections": "detections"}
        self._config = make_config(*self._given)
        policies(self._config.policy)
        self._swarm = self._new_swarm(self._config)
        self._sensors = set(map(str, sensors.split(",") if isinstance(sensors, str) else sensors))
        self._ids: dict[str, int] = {}
        self._integers = True
        self._log = from_columns((), 0.0, config=self._config)
        """The last input, with the plane, the classes, the lenses and the sensors' places."""
        self._heard = False
        self._start, self._time, self._step = 0.0, -np.inf, -1
        self._outcome: Outcome | None = None
        self._times: collections.deque[tuple[int, float]] = collections.deque()
        """Of the steps within `memory`."""

    @property
    def last_seen(self) -> np.ndarray:
        """A row for each target that is remembered but has no track: time, track, x, y."""
        seen = self._outcome.tracks.last_seen if self._outcome else NONE_SEEN
        times = np.interp(seen.step, *np.transpose(self._times)) if seen else np.zeros(0)
        origin = origin_of(self._log.plane)
        columns = place_columns(times, "track", self._names(seen.track), seen.position, origin)
        return self._with_classes(columns, seen.track)

    @property
    def searched(self) -> Searched | None:
        """How likely a target at each place is to have been detected by now."""
        return self._outcome.searched if self._outcome else None

    def update(self, time: float, detections: Any = ()) -> np.ndarray:
        """Take the detections made at `time`, in s, and return the tracks at that time.

        `detections` has the columns of a log, as a dict of sequences, a structured array or a data
        frame. It needs no `time`; with one, each row is fused at its own moment. Bad input raises
        InputError and changes nothing.
        """
        time = _TIME.parse("time", time)
        if time < self._time:
            raise InputError(f"time must not go back, but {time} follows {self._time}")
        detections = () if detections is None else detections
        log = from_columns(detections, time, config=self._config, earlier=self._log)
        log = log if self._config.labelled else without_names(log)
        sensors = sorted({*self._sensors, *log.sensors}, key=natural_key)
        new = [name for name in log.targets if name not in self._ids]
        refuse_past_limits("detections", len(sensors), len(self._ids) + len(new), 0, len(log.rows))
        ids = self._ids | {name: len(self._ids) + place for place, name in enumerate(new)}
        rows = log.rows[log.rows["sensor"].argsort(kind="stable")]
        rows["sensor"] = np.array([*map(sensors.index, log.sensors)], int)[rows["sensor"]]
        rows["target"] = np.array([*map(ids.get, log.targets), NOT_NAMED])[rows["target"]]
        config = self._config_for(log, sensors, bool(ids))
        known = dataclasses.replace(log, sensors=tuple(sensors), rows=rows)
        measurements, _ = to_measurements(known, rows["sensor"], rows["time"] - time, config)
        # Nothing has changed so far, and the input is good.
        if config is not self._config and not self._ids:  # No track is lost by starting over.
            self._swarm = self._new_swarm(config)
        self._config, self._sensors, self._ids, self._log = config, set(sensors), ids, log
        self._heard |= bool(log.detected.any())
        self._integers &= not new or _names_are_integers(detections)
        fleet = max(len(sensors), 1)
        leaders = min(self._config.num_leaders, fleet)
        self._swarm.resize(dataclasses.replace(self._config, num_uavs=fleet, num_leaders=leaders))
        self._outcome = self._swarm.step(self._scans(time, measurements))
        self._times.append((self._step, time))
        oldest = time - config.memory * config.ends_tracks - config.step_period
        while self._times[0][1] < oldest:
            self._times.popleft()
        estimate = self._outcome.tracks.estimate
        own, names = estimate[estimate.started], self._names(estimate.track)[estimate.started]
        return self._with_classes(track_columns(time, own, names, origin_of(log.plane)), own.track)

    def _config_for(self, log: DetectionLog, sensors: list[str], has_names: bool) -> Config:
        """The present one, unless `log` shows what a replay would have known from the start."""
        config, shown = self._config, dict[str, Any]()
        if not config.associates and not (log.labelled and (has_names or not len(log.rows))):
            shown["partly_labelled"] = True
        is_given = any("dimensions" in each for each in self._given)
        if not (self._heard or is_given) and log.in_space:
            shown["dimensions"] = 3
        if config.coordination == "radio":
            if self._heard and (late := set(sensors) - self._sensors):
                raise InputError(
                    f"sensor {min(late)} is new, and coordination radio needs all from the "
                    "start: name them in sensors"
                )
            if not self._heard and sensors:
                shown["num_uavs"] = len(sensors)
        kept = {
            name: getattr(config, name) for name in ("partly_labelled", "dimensions", "num_uavs")
        }
        return make_config(*self._given, kept, shown) if shown else config

    def _new_swarm(self, config: Config) -> Swarm:
        return Swarm(config, 0, Estimates.none(config.dimensions), self._policies)

    def _with_classes(self, columns: ByTitle, ids: np.ndarray) -> np.ndarray:
        classes = self._outcome.tracks.classes if self._outcome else {}
        return structured(columns | class_column(ids, classes, self._log.classes))

    def _names(self, ids: np.ndarray) -> np.ndarray:
        names = track_names(ids, tuple(self._ids), self._config.first_track)
        return names if self._integers else names.astype(str)

    def _scans(self, time: float, measurements: np.ndarray) -> Scans:
        period = self._config.step_period
        if self._step < 0:
            self._start, lapse = time, 1.0
        else:
            lapse = (time - self._time) / period
        # Times that lie on the grid of steps, to rounding, give exactly what `replay` gives.
        if abs(lapse - round(lapse)) < 1e-4:
            lapse = round(lapse)
        self._time, self._step = time, max(self._step + 1, round((time - self._start) / period))
        return Scans(self._step, measurements, lapse=lapse)


def _names_are_integers(detections: Any) -> bool:
    try:
        return all(isinstance(name, numbers.Integral) for name in np.ravel(detections["target"]))
    except (KeyError, ValueError):  # The column has another of its titles.
        return False
