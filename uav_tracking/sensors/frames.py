"""The way from a scan's frame to `map`, through a sensor's poses and TF."""

import collections
import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy.spatial.transform import Rotation

from uav_tracking.sensors.clock import seconds
from uav_tracking.sensors.history import (
    MAX_GAP,
    NO_ROTATION,
    PoseHistory,
    Transform,
    Unplaced,
    When,
)
from uav_tracking.sensors.points import MAX_COORDINATE
from uav_tracking.sensors.topics import namespaces

FIXED_FRAMES = ("map", "odom", "world")
"""Frames that stand still. `odom` and `world` are taken to be `map`, unless TF says where they
are."""
BODY = "base_link"
MAX_FRAMES, MAX_DEPTH = 1000, 32

_GROUND = re.compile(r"(.*[/_])?(map|odom|world|earth|utm)(_\d+)?")
_OPTICAL = re.compile(r".*optical(_frame|_link)?")
_OPTICAL_MOUNT = PoseHistory("", "").add(0, (0, 0, 0, -0.5, 0.5, -0.5, 0.5))
"""REP 103: an optical frame has z ahead, x to the right and y down."""

Tree = Mapping[str, PoseHistory]
"""TF, by child frame."""
Hops = list[tuple[PoseHistory, bool]]
"""Transforms in the order in which they apply, each with whether it leads from child to parent."""


class Route(NamedTuple):
    hops: Hops
    assumed: str = ""  # What was taken for granted, in the user's words.

    def at(self, when: When, smooth: bool = False) -> Transform:
        whole = Transform()
        for history, upwards in self.hops:
            hop = history.at(when, smooth)
            whole = whole.then(hop if upwards else hop.inverse())
        return whole

    @property
    def histories(self) -> list[PoseHistory]:
        return [history for history, _ in self.hops]


class Frames:
    """What has been heard of poses, attitudes and TF, and the routes through them."""

    def __init__(self) -> None:
        self.on_vehicle: set[str] = set()
        """Sensors with a fix. Their poses are their vehicles', and may count from any origin."""
        self.posed: set[str] = set()
        """Sensors with a topic of poses. Their `Imu` is not read."""
        self._tf: dict[str, dict[str, PoseHistory]] = collections.defaultdict(dict)  # By namespace.
        self._own: dict[str, PoseHistory] = {}
        self._attitudes: dict[str, PoseHistory] = {}
        self._is_optical: dict[str, bool] = {}

    def hear_pose(self, sensor: str, message: Any, now: float) -> None:
        """A `PoseStamped` or an `Odometry`. One whose stamp is 0 is of the time `now`."""
        pose = getattr(message.pose, "pose", message.pose)
        values = _checked(pose.position, pose.orientation)
        child = getattr(message, "child_frame_id", "").lstrip("/") or sensor
        parent, known = frame_of(message) or "map", self._own.get(sensor)
        # Of a pose and an odometry in different frames, the first is followed until it stops.
        is_other = known and (known.parent, known.child) != (parent, child)
        if is_other and known and abs(now - known.heard) < MAX_GAP:
            return
        _history(self._own, sensor, parent, child).add(seconds(message) or now, values, now)
        self.posed.add(sensor)

    def hear_imu(self, sensor: str, message: Any, now: float) -> None:
        turn = message.orientation
        if message.orientation_covariance[0] >= 0 and any((turn.x, turn.y, turn.z, turn.w)):
            history = _history(self._attitudes, sensor, "map", frame_of(message) or BODY)
            history.add(seconds(message) or now, _checked(None, turn), now)

    def hear_tf(
        self, message: Any, static: bool, now: float = math.nan, namespace: str = ""
    ) -> None:
        """The transforms of a `namespace` are only for the sensors in it."""
        tree = self._tf[namespace]
        for each in message.transforms:
            parent, child = frame_of(each), each.child_frame_id.lstrip("/")
            with contextlib.suppress(ValueError):  # It may be about some other part of the robot.
                values = _checked(each.transform.translation, each.transform.rotation)
                if child in tree or len(tree) < MAX_FRAMES:
                    time = 0.0 if static else seconds(each)
                    history = _history(tree, child, parent, child, bool(time))
                    if not time and history.poses:  # Each takes the place of the last.
                        differs = math.dist(history.poses[0], values) > 0.01
                        rival = parent if static and differs else history.rival
                        history = tree[child] = PoseHistory(parent, child)
                        history.rival = rival
                    history.add(time, values, now)

    def routes(self, sensor: str, frame: str, camera: bool = False) -> tuple[Route, Route | None]:
        """To `map`: from a scan's `frame`, and from the sensor's own if that is known."""
        tree = collections.ChainMap(*(self._tf[each] for each in (*namespaces(sensor), "")))
        frame = frame or sensor
        own, on_vehicle = self._own.get(sensor), sensor in self.on_vehicle
        is_fixed = frame in FIXED_FRAMES or frame in _frames_over(tree, "map")
        if not (is_fixed or (own and frame == own.parent)):
            return (route := self._of_sensor(sensor, tree, frame, camera)), route
        route = Route(_to_map(tree, frame, on_vehicle))
        if not (own or on_vehicle or sensor in tree):
            return route, None
        frame = BODY if on_vehicle and sensor not in tree else sensor
        return route, self._of_sensor(sensor, tree, frame, False)

    def _of_sensor(self, sensor: str, tree: Tree, frame: str, camera: bool) -> Route:
        own, on_vehicle = self._own.get(sensor), sensor in self.on_vehicle
        if own is None:
            try:
                return Route(_to_map(tree, frame, on_vehicle))
            except Unplaced:
                if not on_vehicle:
                    raise
            if sensor in self.posed or (own := self._attitudes.get(sensor)) is None:
                raise Unplaced("it has a fix, but no pose, TF or imu with an orientation")
        over = _frames_over(tree, frame)
        body, assumed = (
            self._body(sensor, tree, over, camera) if own.child == sensor else (own.child, "")
        )
        body = next((each for each in over if each.endswith(f"/{body}")), body)
        mount = None if camera and frame == BODY else _between(tree, frame, body)
        if mount is None and (camera or _OPTICAL.fullmatch(frame)):
            if camera and self._is_optical.setdefault(sensor, _looks_optical(own)):
                assumed = f"its pose is taken to be that of the optical frame {frame}"
            else:
                mount = [(_OPTICAL_MOUNT, True)]
                assumed = f"no TF mounts {frame} on {body}, so it is taken to look along x"
        elif mount is None and body != sensor:
            assumed = f"no TF mounts {frame} on {body}, so they are taken to be the same"
        onwards = _to_map(tree, own.parent, on_vehicle, own.parent)
        return Route([*(mount or ()), (own, True), *onwards], assumed)

    def _body(self, sensor: str, tree: Tree, over: list[str], camera: bool) -> tuple[str, str]:
        """The frame that a `PoseStamped` is of, which it does not name, and what that assumes.

        `over` is the scan's frame and those that TF mounts it on.
        """
        parts = [each for each in over[1:] if not _GROUND.fullmatch(each)]
        on_vehicle = sensor in self.on_vehicle
        if on_vehicle or (camera and sensor not in over):  # An autopilot's is of the whole vehicle.
            bodies = [each for each in over if each.rpartition("/")[2] == BODY]
            return (bodies or parts or [BODY if on_vehicle else sensor])[-1], ""
        if sensor in over or not parts or parts != over[1:]:
            return sensor, ""
        if tree[over[0]] is not self._tf[""].get(over[0]):  # It is of the sensor's namespace.
            return over[-1], ""
        return sensor, f"its pose is taken to be that of {over[0]}, which TF mounts on {over[1]}"


def frame_of(message: Any) -> str:
    return message.header.frame_id.lstrip("/")


def _checked(at: Any, turn: Any) -> tuple[float, ...]:
    """A quaternion that was left at zero turns nothing."""
    place, quaternion = (at.x, at.y, at.z) if at else (0, 0, 0), (turn.x, turn.y, turn.z, turn.w)
    if not math.hypot(*place, *quaternion) < MAX_COORDINATE:
        raise ValueError("its pose is not finite")
    return (*place, *(quaternion if math.hypot(*quaternion) > 1e-6 else NO_ROTATION))


def _history(
    histories: dict[str, PoseHistory], key: str, parent: str, child: str, expires: bool = False
) -> PoseHistory:
    known = histories.get(key)
    if known and (known.parent, known.child, known.expires) == (parent, child, expires):
        return known
    drifts = expires and bool(_GROUND.fullmatch(child))
    new = histories[key] = PoseHistory(parent, child, expires, drifts)
    if known and known.parent != parent:
        new.rival = known.parent
        if known.rival == parent and expires:
            new.symptoms.contest()
    return new


def _frames_over(tree: Tree, frame: str) -> list[str]:
    """`frame`, its parent, and so on up to the root."""
    frames = [frame]
    while frames[-1] in tree and len(frames) <= MAX_DEPTH:
        frames.append(tree[frames[-1]].parent)
    return frames


def _between(tree: Tree, frame: str, goal: str) -> Hops | None:
    """Through the nearest common ancestor, as tf2 goes."""
    up, down = _frames_over(tree, frame), _frames_over(tree, goal)
    for index, ancestor in enumerate(up):
        if ancestor in down:
            back = [(tree[each], False) for each in down[: down.index(ancestor)]]
            return [(tree[each], True) for each in up[:index]] + back[::-1]
    return None


def _to_map(tree: Tree, frame: str, any_origin: bool, posed_in: str = "") -> Hops:
    """With `any_origin` a fix will place the frame, so any frame on the ground serves as `map`."""
    if (hops := _between(tree, frame, "map")) is not None:
        return hops
    *below, root = _frames_over(tree, frame)
    if root in FIXED_FRAMES or (any_origin and (posed_in or _GROUND.fullmatch(root))):
        return [(tree[each], True) for each in below]
    raise Unplaced(f"no pose, odometry or TF leads from the frame {root[:100]!r} to map")


def _looks_optical(own: PoseHistory) -> bool:
    """Whether the pose would put a body, with z up, on its side or on its back."""
    _, y_up, z_up = Rotation.from_quat(own.poses[-1][3:]).as_matrix()[2]
    return bool(y_up < -0.75 or z_up < -0.6)
