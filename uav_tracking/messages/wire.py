"""The swarm's messages, on topics and in bags. Readers raise ValueError."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_text
from uav_tracking.config.settings import LiveSettings
from uav_tracking.messages.clouds import nanoseconds_of, pack, unpack
from uav_tracking.messages.memory import last_seen_text, read_last_seen_text
from uav_tracking.messages.stamps import stamp, step_of, step_of_header
from uav_tracking.messages.states import (
    MAX_CLASSES,
    classes_key,
    read_classes,
    read_state,
    state_columns,
    state_names,
)
from uav_tracking.models.kinds import usable
from uav_tracking.models.measurements import CLASS, LARGEST, MEASUREMENT, SCAN, SCORE, UNNAMED, join
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import Pose
from uav_tracking.tracking.tracks import NONE_SEEN, Leg, Tracks, Uplink

_LEVEL = np.dtype(MEASUREMENT.descr[:-1])
"""Where every height is 0, a cloud has no such field."""
_HEIGHT_FIELD, _VELOCITY_FIELD = b"\7\0\0\0height\0", b"\13\0\0\0velocity_x\0"
_PREFIXES = "", "forecast_"


@functools.cache
def _truth_type(dimensions: int, moves: bool) -> np.dtype:
    names = state_names(dimensions, "position_")[: dimensions * (1 + moves)]
    return np.dtype([("target", "<u4"), ("in_view", "<u4"), *((name, "<f8") for name in names)])


@functools.cache
def _track_type(dimensions: int) -> np.dtype:
    names = (prefix + name for prefix in _PREFIXES for name in state_names(dimensions, "position_"))
    reals = [(name, "<f8") for name in names]
    return np.dtype([("target", "<u4"), ("started", "<u4"), *reals])


class SensorScan(NamedTuple):
    step: int
    measurements: np.ndarray


def read_step(data: bytes, config: Config) -> int:
    """The step of any message, without decoding the rest."""
    return step_of(nanoseconds_of(data), config)


def truth_cloud(truth: Truth, config: Config) -> bytes:
    size, velocity = config.dimensions, truth.velocity
    rows = np.zeros(len(truth.position), _truth_type(size, velocity is not None))
    rows["target"], rows["in_view"] = truth.target, truth.in_view
    for name, vectors in (("position", truth.position), ("velocity", velocity)):
        if vectors is not None:  # A log's truth may lack heights.
            for axis, column in zip("xyz"[:size], (*vectors.T, np.nan), strict=False):
                rows[f"{name}_{axis}"] = column
    return pack(stamp(truth.step, config), rows, truth.position.T, {})


def read_truth(data: bytes, config: Config) -> Truth:
    size, moves = config.dimensions, data.find(_VELOCITY_FIELD, 0, 512) >= 0
    nanoseconds, rows, _ = unpack(data, _truth_type(size, moves))
    _require_ordered_ids(rows, config, not config.associates)
    table = np.column_stack([rows[name] for name in (rows.dtype.names or ())[2:]])
    unknown = np.isnan(table) if not config.simulated else False
    if not ((np.abs(table) < LARGEST) | unknown).all():
        raise ValueError("a position is not finite")
    return Truth(
        step_of(nanoseconds, config),
        rows["target"].astype(np.intp),
        table[:, :size],
        rows["in_view"] > 0,
        config.cutoff,
        table[:, size:] if moves else None,
    )


def read_pose(message: Any, config: Config) -> tuple[int, Pose]:
    at, turn = message.pose.position, message.pose.orientation
    if not abs(at.x) + abs(at.y) + abs(at.z) + abs(turn.z) + abs(turn.w) < LARGEST:
        raise ValueError("the pose is not finite")
    pose = Pose(at.x, at.y, 2 * math.atan2(turn.z, turn.w), at.z)
    return step_of_header(message, config), pose


def scan_cloud(step: int, rows: np.ndarray, config: Config, **constants: Any) -> bytes:
    dtype = MEASUREMENT if np.count_nonzero(rows["height"]) else _LEVEL
    drawn = [rows[name] for name in ("sensor_x", "sensor_y", "height")[: config.dimensions]]
    return pack(stamp(step, config), rows, drawn, constants, dtype)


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
        **classes_key(uplink.classes),
        **({"legs": _legs_text(uplink.legs)} if uplink.legs else {}),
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
        classes=read_classes(said),
        legs=_read_legs(said.get("legs", ""), config),
    )
    if seen and not set(uplink.last_seen.track.tolist()) <= set(uplink.ended):
        raise ValueError("a last-seen target is not among the tracks that it ends")
    counts = cap, rate, size, uplink.budget, uplink.gathered, uplink.shed
    if not (0 <= fraction <= 1 and all(0 <= count < 2**31 for count in counts)):
        raise ValueError("the budget is out of range")
    return uplink, len(rows) - len(good)


def tracks_cloud(tracks: Tracks, config: Config) -> bytes:
    estimate, size = tracks.estimate, config.dimensions
    rows = np.zeros(len(estimate.started), _track_type(size))
    rows["target"], rows["started"] = estimate.track, estimate.started
    for prefix, estimates in zip(_PREFIXES, (estimate, tracks.forecast), strict=True):
        for name, column in state_columns(estimates, "position_").items():
            rows[prefix + name] = column
    said = {"leaders": as_text(tracks.leaders), **classes_key(tracks.classes)}
    drawn = np.where(estimate.started, estimate.mean.T, np.nan)
    return pack(stamp(tracks.step, config), rows, drawn, said)


def read_tracks(data: bytes, config: Config) -> Tracks:
    size = config.dimensions
    nanoseconds, rows, said = unpack(data, _track_type(size))
    _require(said, ("leaders",))
    _require_ordered_ids(rows, config, not config.ends_tracks)
    track, started = rows["target"].astype(np.intp), rows["started"] > 0
    names = state_names(size, "position_")
    estimate, forecast = (
        read_state(track, started, np.column_stack([rows[prefix + name] for name in names]), size)
        for prefix in _PREFIXES
    )
    leaders = _indices(said["leaders"], config.num_leaders)
    classes = read_classes(said)
    return Tracks(step_of(nanoseconds, config), estimate, forecast, leaders, classes=classes)


def _legs_text(legs: Mapping[int, Leg]) -> str:
    return ",".join(":".join(map(str, (uav, *leg))) for uav, leg in legs.items())


def _read_legs(text: str, config: Config) -> dict[int, Leg]:
    legs = {}
    for uav, *words in (each.split(":") for each in text.split(",") if each):
        numbers = [number for number in map(float, words) if abs(number) < LARGEST]
        if not (len(numbers) == len(words) == len(Leg._fields) and 0 <= int(uav) < config.num_uavs):
            raise ValueError("a leg is not a UAV's number and five finite coordinates")
        legs[int(uav)] = Leg(*numbers)
    return legs


def _unpack_measurements(data: bytes) -> tuple[int, np.ndarray, dict[str, str]]:
    has_height = data.find(_HEIGHT_FIELD, 0, 512) >= 0
    return unpack(data, MEASUREMENT if has_height else _LEVEL, MEASUREMENT)


def _screened(rows: np.ndarray, expected: np.ndarray, config: Config) -> np.ndarray:
    """A message with nothing good in it is refused, lest it take the place of the real one."""
    if np.count_nonzero(rows["kind"] >= CLASS):
        most = np.select((rows["kind"] == CLASS, rows["kind"] == SCORE), (MAX_CLASSES - 1, 1), -1)
        expected = expected & ((most < 0) | ((rows["value"] >= 0) & (rows["value"] <= most)))
    good = usable(rows, None if config.associates else config.num_targets, expected)
    if len(good) < len(rows) and not config.associates:  # A steered UAV says where it is.
        good = join((good, usable(rows, None, expected & (rows["kind"] == SCAN))))
    if len(rows) and not len(good):
        raise ValueError("no measurement in it is usable")
    return good


def _require(constants: dict[str, str], names: Iterable[str]) -> None:
    if missing := [name for name in names if name not in constants]:
        raise ValueError(f"the field {missing[0]}=… is missing")


def _require_ordered_ids(rows: np.ndarray, config: Config, has_all: bool) -> None:
    if not has_all:
        if (rows["target"][1:] <= rows["target"][:-1]).any():
            raise ValueError("its ids do not ascend")
        if not config.associates and rows["target"].max(initial=0) >= config.num_targets:
            raise ValueError("it names an unknown target")
    elif not np.array_equal(rows["target"], np.arange(config.num_targets)):
        raise ValueError(f"it does not hold the {config.num_targets} targets in order")


def _indices(text: str, count: int) -> tuple[int, ...]:
    indices = tuple(sorted({int(word) for word in text.split(",") if word}))
    if not all(0 <= index < count for index in indices):
        raise ValueError("it names an unknown target or leader")
    return indices
