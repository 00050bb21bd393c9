"""Build ROS messages from the project's own types."""

import array
import functools
import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from uav_tracking.files.clouds import Cloud, Field
from uav_tracking.tracking.scenario import Pose

FRAME = "map"
QUEUE = 50
"""Steps that a topic's queue holds. The world stays well within this of its listeners."""
STREAM = QoSProfile(depth=QUEUE)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def cloud_message(cloud: Cloud) -> PointCloud2:
    message = PointCloud2(header=_header(cloud.nanoseconds))
    message.height, message.width = 1, len(cloud.data) // cloud.point_step
    message.fields = [_point_field(field) for field in cloud.fields]
    message.point_step, message.row_step = cloud.point_step, len(cloud.data)
    message.data = array.array("B", cloud.data)
    return message


def pose_message(nanoseconds: int, pose: Pose) -> PoseStamped:
    message = PoseStamped(header=_header(nanoseconds))
    at, turn = message.pose.position, message.pose.orientation
    at.x, at.y = pose.x, pose.y
    turn.z, turn.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    return message


@functools.lru_cache(maxsize=1)
def _header(nanoseconds: int) -> Header:
    seconds, rest = divmod(nanoseconds, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=FRAME)


@functools.lru_cache(maxsize=256)
def _point_field(field: Field) -> PointField:
    return PointField(name=field[0], offset=field[1], datatype=field[2], count=1)
