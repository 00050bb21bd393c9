"""The topics that outside sensors are heard on, and what to say when they are silent."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from uav_tracking.messages import clouds
from uav_tracking.text import listed

POINTS, POSE, ODOMETRY, TF, TF_STATIC = "points", "pose", "odom", "/tf", "/tf_static"
DETECTIONS, CAMERA_INFO, FIX, IMU = "detections", "camera_info", "fix", "imu"
SCANS = POINTS, DETECTIONS
BOXES = "vision_msgs/msg/Detection2DArray"
_POSES = ("geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry")
_OWN_TYPES = {
    POINTS: (clouds.TYPE,),
    POSE: _POSES,
    ODOMETRY: _POSES[::-1],
    DETECTIONS: (BOXES,),
    CAMERA_INFO: ("sensor_msgs/msg/CameraInfo",),
    FIX: ("sensor_msgs/msg/NavSatFix",),
    IMU: ("sensor_msgs/msg/Imu",),
}
_SIMILAR = (
    *("PointCloud", "Detection2D", "Radar", "LaserScan"),
    *("PoseStamped", "Odometry", "NavSatFix", "CameraInfo"),
)
_OURS = re.compile(r".*/(world/\w+|control_unit/\w+|leader_\d+/\w+|uav_\d+/(radar|scan_pose|goal))")
MAX_LISTED = 12


class InputTopic(NamedTuple):
    kind: str
    sensor: int = 0
    namespace: str = ""  # Of TF that is only for the sensors in it.

    @property
    def types(self) -> tuple[str, ...]:
        """Those that its messages may have, the usual one first."""
        return _OWN_TYPES.get(self.kind, ("tf2_msgs/msg/TFMessage",))

    @property
    def is_optional(self) -> bool:
        """Whether a topic of this name may well be something else, and is then passed over."""
        return self.kind in (DETECTIONS, CAMERA_INFO, FIX, IMU) or bool(self.namespace)


def namespaces(sensor: str) -> list[str]:
    """The sensor's own, and each one around it."""
    parts = sensor.split("/")
    return ["/".join(parts[:end]) for end in range(len(parts), 0, -1) if parts[end - 1]]


def inputs(sensors: Sequence[str]) -> dict[str, InputTopic]:
    """By topic, before any namespace or remapping."""
    found = {TF: InputTopic(TF), TF_STATIC: InputTopic(TF_STATIC)}
    for index, name in enumerate(sensors):
        found |= {f"{name}/{kind}": InputTopic(kind, index) for kind in _OWN_TYPES}
        for each in namespaces(name):
            found |= {each + kind: InputTopic(kind, index, each) for kind in (TF, TF_STATIC)}
    return found


def candidates(present: Mapping[str, str], heard: Collection[str] = ()) -> str:
    """A sentence on those of the topics, given with their types, that may be a sensor's."""
    kinds = {t: present[t].rpartition("/")[2] for t in sorted(present) if not _OURS.fullmatch(t)}
    known = {each for types in _OWN_TYPES.values() for each in types}
    similar = [
        topic
        for word in _SIMILAR
        for topic, kind in kinds.items()
        if word in kind and not (topic in heard and present[topic] in known)
    ]
    if not similar:
        return "There is no other topic of clouds, boxes or poses"
    text = f"There is {listed([f'{topic} ({kinds[topic]})' for topic in similar], MAX_LISTED)}"
    kind_of = {clouds.TYPE: POINTS, BOXES: DETECTIONS}
    usable = {t: kind_of[present[t]] for t in similar[:MAX_LISTED] if present[t] in kind_of}
    named = [t[1 : -len(kind) - 1] for t, kind in usable.items() if t[1:].endswith(f"/{kind}")]
    if named:
        return f"{text}. Try sensors:={','.join(dict.fromkeys(named))}"
    for topic, kind in usable.items():
        name = "radar" if kind == POINTS else "camera"
        return f"{text}. Try sensors:={name} {name}/{kind}:={topic}"
    return f"{text}. Detections must come as a PointCloud2 or a Detection2DArray"
