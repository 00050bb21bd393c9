"""Quality of service, and the messages that are not clouds or markers."""

import array
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from uav_tracking.messages.clouds import FRAME
from uav_tracking.simulation.flight import Pose
from uav_tracking.tracking.tracks import Leg, Searched

QUEUE = 50
"""Steps that a topic's queue holds. The world stays well within this of its listeners."""
STREAM = QoSProfile(depth=QUEUE)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def status_message(name: str, complaint: str, values: Mapping[str, Any]) -> DiagnosticStatus:
    """A warning if there is a `complaint`."""
    return DiagnosticStatus(
        name=name,
        level=DiagnosticStatus.WARN if complaint else DiagnosticStatus.OK,
        message=complaint or "ok",
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def pose_message(nanoseconds: int, pose: Pose) -> PoseStamped:
    message = PoseStamped(header=_header(nanoseconds))
    at, turn = message.pose.position, message.pose.orientation
    at.x, at.y, at.z = pose.x, pose.y, float(pose.z)
    turn.z, turn.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    return message


def goal_message(nanoseconds: int, leg: Leg) -> PoseStamped:
    yaw = math.atan2(leg.y - leg.start_y, leg.x - leg.start_x)
    return pose_message(nanoseconds, Pose(leg.x, leg.y, yaw, leg.z))


def searched_message(nanoseconds: int, searched: Searched, height: float) -> OccupancyGrid:
    percent = np.rint(100 * searched.probability).astype(np.int8)
    message = OccupancyGrid(header=_header(nanoseconds), data=array.array("b", percent.tobytes()))
    info, at = message.info, message.info.origin.position
    info.resolution, (info.height, info.width) = float(searched.cell), percent.shape
    at.x, at.y, at.z = map(float, (*searched.corner, height))
    return message


@functools.lru_cache(maxsize=1)
def _header(nanoseconds: int) -> Header:
    seconds, rest = divmod(nanoseconds, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=FRAME)
