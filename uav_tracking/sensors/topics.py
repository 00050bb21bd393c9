"""The topics that outside sensors are heard on, and what to say when they are silent."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from uav_tracking.messages import clouds
from uav_tracking.text import listed

POINTS, POSE, ODOMETRY, TF, TF_STATIC = "points", "pose", "odom", "/tf", "/tf_static"
_POSES = ("geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry")
_TF = ("tf2_msgs/msg/TFMessage",)
_TYPES = {POINTS: (clouds.TYPE,), POSE: _POSES, ODOMETRY: _POSES[::-1], TF: _TF, TF_STATIC: _TF}
_SIMILAR = ("PointCloud", "Radar", "LaserScan", "PoseStamped", "Odometry")
_OURS = re.compile(r".*/(world/\w+|control_unit/\w+|leader_\d+/\w+|uav_\d+/(radar|scan_pose))")
MAX_LISTED = 12


class Input(NamedTuple):
    kind: str
    sensor: int = 0

    @property
    def types(self) -> tuple[str, ...]:
        """Those that its messages may have, the usual one first."""
        return _TYPES[self.kind]


def inputs(sensors: Sequence[str]) -> dict[str, Input]:
    """By topic, before any namespace or remapping."""
    return {TF: Input(TF), TF_STATIC: Input(TF_STATIC)} | {
        f"{name}/{kind}": Input(kind, index)
        for index, name in enumerate(sensors)
        for kind in (POINTS, POSE, ODOMETRY)
    }


def candidates(present: Mapping[str, str], heard: Collection[str] = ()) -> str:
    """A sentence on those of the topics, given with their types, that may be a sensor's."""
    kinds = {t: present[t].rpartition("/")[2] for t in sorted(present) if not _OURS.fullmatch(t)}
    similar = [
        topic
        for word in _SIMILAR
        for topic, kind in kinds.items()
        if word in kind and not (topic in heard and present[topic] in (clouds.TYPE, *_POSES))
    ]
    if not similar:
        return "There is no other topic of clouds or poses"
    text = f"There is {listed([f'{topic} ({kinds[topic]})' for topic in similar], MAX_LISTED)}"
    usable = [topic for topic in similar[:MAX_LISTED] if present[topic] == clouds.TYPE]
    named = [topic[1 : -len("/points")] for topic in usable if topic[1:].endswith("/points")]
    if named:
        return f"{text}. Try sensors:={','.join(named)}"
    if usable:
        return f"{text}. Try sensors:=radar radar/points:={usable[0]}"
    return f"{text}. Detections must come as a PointCloud2"
