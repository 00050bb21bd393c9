"""The swarm's messages, on topics and in bags. Readers raise ValueError."""

import json
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain, as_text, updated
from uav_tracking.config.settings import LiveSettings
from uav_tracking.messages.clouds import nanoseconds_of, pack, unpack
from uav_tracking.messages.memory import last_seen_text, read_last_seen_text
from uav_tracking.messages.stamps import stamp, step_of, step_of_header
from uav_tracking.models.kinds import usable
from uav_tracking.models.measurements import LARGEST, MEASUREMENT, SCAN, UNNAMED
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import NONE_SEEN, Estimates, Tracks, Uplink

FORMAT = 3
"""A run in which leaders do not associate is still of format 1."""

_LEVEL = np.dtype(MEASUREMENT.descr[:-1])
"""Where every height is 0, a cloud has no such field."""
_HEIGHT_FIELD = b"\7\0\0\0height\0"
_TRUTH = np.dtype(
    [("target", "<u4"), ("in_view", "<u4"), ("position_x", "<f8"), ("position_y", "<f8")]
)
_ESTIMATE = (
    *("position_x", "position_y", "velocity_x", "velocity_y"),
    *("covariance_xx", "covariance_xy", "covariance_yy"),
)
_TRACK = np.dtype(
    [("target", "<u4"), ("started", "<u4")]
    + [(prefix + name, "<f8") for prefix in ("", "forecast_") for name in _ESTIMATE]
)


class SensorScan(NamedTuple):
    step: int
    measurements: np.ndarray


def read_step(data: bytes, config: Config) -> int:
    """The step of any message, without decoding the rest."""
    return step_of(nanoseconds_of(data), config)


def run_info_to_text(run_info: RunInfo) -> str:
    return json.dumps(
        {
            **vars(run_info),
            "format": FORMAT if run_info.config.associates else 1,
            "config": as_plain(run_info.config),
        }
    )


def read_run_info(text: str) -> RunInfo:
    try:
        plain = json.loads(text)
        if plain["format"] not in range(1, FORMAT + 1):
            raise ValueError(f"its format is {plain['format']}; this release reads up to {FORMAT}")
        config = updated(Config(), plain["config"])
        sensors, targets = (tuple(map(str, plain[key])) for key in ("sensors", "targets"))
        left, bottom, right, top = map(float, plain["bounds"])
        start_time, never_seen = float(plain.get("start_time", 0)), plain.get("never_seen", ())
        origin = (float(at[0]), float(at[1])) if (at := plain.get("origin")) else None
        classes = tuple(map(str, plain.get("classes", ())))
        more = start_time, origin, tuple(map(str, never_seen)), classes, plain["format"]
    except (LookupError, TypeError, AttributeError, RecursionError, json.JSONDecodeError):
        raise ValueError("it is not the config of a swarm") from None
    sized = (len(sensors), len(targets) or config.associates) == (
        config.num_uavs,
        config.num_targets,
    )
    if not (sized and 0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise ValueError("its names or bounds do not fit its parameters")
    return RunInfo(config, sensors, targets, (left, bottom, right, top), *more)


def truth_cloud(truth: Truth, config: Config) -> bytes:
    rows = np.zeros(len(truth.position), _TRUTH)
    rows["target"], rows["in_view"] = truth.target, truth.in_view
    rows["position_x"], rows["position_y"] = x, y = truth.position.T
    return pack(stamp(truth.step, config), rows, x, y, {})


def read_truth(data: bytes, config: Config) -> Truth:
    nanoseconds, rows, _ = unpack(data, _TRUTH)
    _require_ordered_ids(rows, config)
    position = np.column_stack((rows["position_x"], rows["position_y"]))
    unknown = np.isnan(position) if not config.simulated else False
    if not ((np.abs(position) < LARGEST) | unknown).all():
        raise ValueError("a position is not finite")
    return Truth(
        step_of(nanoseconds, config),
        rows["target"].astype(np.intp),
        position,
        rows["in_view"] > 0,
        config.cutoff,
    )


def read_pose(message: Any, config: Config) -> tuple[int, Pose]:
    at, turn = message.pose.position, message.pose.orientation
    if not abs(at.x) + abs(at.y) + abs(turn.z) + abs(turn.w) < LARGEST:
        raise ValueError("the pose is not finite")
    pose = Pose(at.x, at.y, 2 * math.atan2(turn.z, turn.w))
    return step_of_header(message, config), pose


def scan_cloud(step: int, rows: np.ndarray, config: Config, **constants: Any) -> bytes:
    dtype = MEASUREMENT if np.count_nonzero(rows["height"]) else _LEVEL
    return pack(stamp(step, config), rows, rows["sensor_x"], rows["sensor_y"], constants, dtype)


def read_scan(data: bytes, uav: int, config: Config) -> tuple[SensorScan, int]:
    """The scan with its usable measurements, and how many others it had."""
    nanoseconds, rows, _ = _unpack_measurements(data)
    good = _screened(rows, rows["sensor"] == uav, config)
    return SensorScan(step_of(nanoseconds, config), good), len(rows) - len(good)


def uplink_cloud(uplink: Uplink, config: Config) -> bytes:
    live = {name: value for name, value in vars(uplink.live).items() if name != "link_rate"}
    if rate := uplink.live.link_rate:
        live |= {"link_rate": rate, "packet_size": uplink.packet_size}
    return scan_cloud(
        uplink.step,
        uplink.measurements,
        config,
        **live,
        budget=uplink.budget,
        gathered=uplink.gathered,
        restart=as_text(uplink.restart),
        **({"ended": as_text(uplink.ended), "shed": uplink.shed} if config.associates else {}),
        **({"last_seen": last_seen_text(uplink.last_seen)} if uplink.last_seen else {}),
    )


def read_uplink(data: bytes, leader: int, config: Config) -> tuple[Uplink, int]:
    """The uplink with its usable measurements, and how many others it had."""
    nanoseconds, rows, said = _unpack_measurements(data)
    said = {"link_rate": "0", "packet_size": "0", **said}
    _require(said, (*LiveSettings.__annotations__, "budget", "gathered", "restart"))
    rate, size = int(said["link_rate"]), int(said["packet_size"])
    fraction, cap = float(said["budget_fraction"]), int(said["max_per_leader"])
    named = (rows["kind"] != SCAN) & (rows["target"] != UNNAMED)
    good = _screened(rows, named & (rows["sensor"] < config.num_uavs), config)
    tracks = UNNAMED if config.associates else config.num_targets
    step, seen = step_of(nanoseconds, config), said.get("last_seen")
    uplink = Uplink(
        step,
        leader,
        good,
        LiveSettings(said["policy"], said["criterion"], fraction, cap, rate),
        int(said["budget"]),
        int(said["gathered"]),
        _indices(said["restart"], tracks),
        _indices(said.get("ended", ""), tracks if config.associates else 0),
        int(said.get("shed", 0)),
        packet_size=size,
        last_seen=read_last_seen_text(seen, step) if seen else NONE_SEEN,
    )
    if seen and not set(uplink.last_seen.track.tolist()) <= set(uplink.ended):
        raise ValueError("a last-seen target is not among the tracks that it ends")
    counts = cap, rate, size, uplink.budget, uplink.gathered, uplink.shed
    if not (0 <= fraction <= 1 and all(0 <= count < 2**31 for count in counts)):
        raise ValueError("the budget is out of range")
    return uplink, len(rows) - len(good)


def tracks_cloud(tracks: Tracks, config: Config) -> bytes:
    estimate = tracks.estimate
    rows = np.zeros(len(estimate.started), _TRACK)
    rows["target"], rows["started"] = estimate.track, estimate.started
    for prefix, estimates in (("", estimate), ("forecast_", tracks.forecast)):
        entries = estimates.covariance.reshape(-1, 4).T[[0, 1, 3]]
        columns = (*estimates.mean.T, *estimates.velocity.T, *entries)
        for name, column in zip(_ESTIMATE, columns, strict=True):
            rows[prefix + name] = column
    x, y = np.where(estimate.started, estimate.mean.T, np.nan)
    return pack(stamp(tracks.step, config), rows, x, y, {"leaders": as_text(tracks.leaders)})


def read_tracks(data: bytes, config: Config) -> Tracks:
    nanoseconds, rows, said = unpack(data, _TRACK)
    _require(said, ("leaders",))
    _require_ordered_ids(rows, config)
    both = []
    for prefix in ("", "forecast_"):
        table = np.column_stack([rows[prefix + name] for name in _ESTIMATE])
        xx, xy, yy = table[:, 4:].T
        if not ((np.abs(table) < 1e100).all() and ((xx > 0) & (xx * yy > xy * xy)).all()):
            raise ValueError("a track is not finite, or its covariance is not positive")
        covariance = table[:, [4, 5, 5, 6]].reshape(-1, 2, 2)
        both.append(
            Estimates(
                rows["target"].astype(np.intp),
                rows["started"] > 0,
                table[:, :2],
                covariance,
                table[:, 2:4],
            )
        )
    leaders = _indices(said["leaders"], config.num_leaders)
    return Tracks(step_of(nanoseconds, config), both[0], both[1], leaders)


def _unpack_measurements(data: bytes) -> tuple[int, np.ndarray, dict[str, str]]:
    has_height = data.find(_HEIGHT_FIELD, 0, 512) >= 0
    return unpack(data, MEASUREMENT if has_height else _LEVEL, MEASUREMENT)


def _screened(rows: np.ndarray, expected: np.ndarray, config: Config) -> np.ndarray:
    """A message with nothing good in it is refused, lest it take the place of the real one."""
    good = usable(rows, None if config.associates else config.num_targets, expected)
    if len(rows) and not len(good):
        raise ValueError("no measurement in it is usable")
    return good


def _require(constants: dict[str, str], names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in constants]:
        raise ValueError(f"the field {missing[0]}=… is missing")


def _require_ordered_ids(rows: np.ndarray, config: Config) -> None:
    if config.associates:
        if (rows["target"][1:] <= rows["target"][:-1]).any():
            raise ValueError("its ids do not ascend")
    elif not np.array_equal(rows["target"], np.arange(config.num_targets)):
        raise ValueError(f"it does not hold the {config.num_targets} targets in order")


def _indices(text: str, count: int) -> tuple[int, ...]:
    indices = tuple(sorted({int(word) for word in text.split(",") if word}))
    if not all(0 <= index < count for index in indices):
        raise ValueError("it names an unknown target or leader")
    return indices
