"""Two sensors that watch four targets, as messages and as a bag. None of it uses our code."""

import functools
import math

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

EPOCH = 1_800_000_000
RATES = {"front": 13, "rear": 20}
CODES = dict(zip(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), range(1, 9), strict=True))
XYZ = np.dtype([("x", "<f4"), ("y", "<f4"), ("z", "<f4")])


def targets(t):
    circle = (4 + 2 * math.cos(0.5 * t), -4 + 2 * math.sin(0.5 * t))
    swings = (6 + 3 * math.sin(0.3 * t), 3.0), (-5.0, 4 * math.sin(0.25 * t))
    return np.array((circle, *swings, (0.0, 7.0)))


def pose(sensor, t):
    """x, y, z and yaw. The rear sensor drives in a circle and spins."""
    if sensor == "front":
        return 1.0, -0.5, 0.5, 0.4
    return -1 + 1.5 * math.cos(0.6 * t), 1 + 1.5 * math.sin(0.6 * t), 1.0, 0.9 * t


def returns(sensor, t, rng, clutter=2.0):
    """In the sensor's frame: up to three returns from each target that it sees, and clutter."""
    x, y, z, yaw = pose(sensor, t)
    seen = targets(t)[rng.random(4) < 0.9]
    seen = seen.repeat(rng.integers(1, 4, len(seen)), axis=0)
    seen = seen + rng.normal(0, 0.05, seen.shape)
    points = np.vstack((seen, rng.uniform(-10, 10, (rng.poisson(clutter), 2))))
    local = (points @ (1, 1j) - complex(x, y)) * np.exp(-1j * yaw)
    return rng.permutation(np.column_stack((local.real, local.imag, np.full(len(local), -z))))


def errors(positions, t):
    """Each target's distance from its track; None unless there is exactly one near each."""
    distance = np.linalg.norm(targets(t)[:, None] - positions, axis=2)
    return distance.min(axis=1) if len(positions) == 4 and distance.min(axis=1).max() < 1 else None


@functools.cache
def store():
    return get_typestore(Stores.ROS2_JAZZY)


def make(kind, *values):
    return store().types[kind.replace("/", "/msg/")](*values)


def header(time, frame):
    whole = math.floor(time)
    stamp = make("builtin_interfaces/Time", whole, min(round((time - whole) * 1e9), 10**9 - 1))
    return make("std_msgs/Header", stamp, frame)


def cloud(time, frame, points, dtype=XYZ, height=1, row_padding=0):
    """`points` has a column for each field of `dtype`."""
    rows = np.zeros(len(points), dtype)
    for name, column in zip(dtype.names, np.transpose(points), strict=False):
        rows[name] = column
    fields = [
        make("sensor_msgs/PointField", name, offset, CODES[kind.str[1:]], 1)
        for name, (kind, offset) in dtype.fields.items()
    ]
    data = np.pad(rows.view(np.uint8).reshape(height, -1), ((0, 0), (0, row_padding)))
    shape, big = (height, len(rows) // height), any(dtype[n].str[0] == ">" for n in dtype.names)
    layout = (fields, big, dtype.itemsize, data.shape[1])
    return make("sensor_msgs/PointCloud2", header(time, frame), *shape, *layout, data.ravel(), True)


def _turn(yaw, quaternion):
    level = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return make("geometry_msgs/Quaternion", *(quaternion or level))


def pose_stamped(time, x, y, z=0.0, yaw=0.0, quaternion=None, frame="map"):
    place = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, z), _turn(yaw, quaternion))
    return make("geometry_msgs/PoseStamped", header(time, frame), place)


def odometry(time, child, *place):
    still = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    return make(
        "nav_msgs/Odometry",
        header(time, "odom"),
        child,
        make("geometry_msgs/PoseWithCovariance", pose_stamped(time, *place).pose, np.zeros(36)),
        make(
            "geometry_msgs/TwistWithCovariance",
            make("geometry_msgs/Twist", still, still),
            np.zeros(36),
        ),
    )


def tf(time, parent, child, x, y, z=0.0, yaw=0.0):
    move = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", x, y, z), _turn(yaw, None))
    link = make("geometry_msgs/TransformStamped", header(time, parent), child, move)
    return make("tf2_msgs/TFMessage", [link])


def messages(duration, start=EPOCH, seed=0, placed_by="pose"):
    """(seconds into the scene, topic, message), in order of arrival. Poses come at 30 Hz."""
    rng, said = np.random.default_rng(seed), []
    for name, rate in RATES.items():
        for t in np.arange(0, duration, 1 / 30):
            place = pose(name, t)
            said.append(
                {
                    "pose": (t, f"/{name}/pose", pose_stamped(start + t, *place)),
                    "odom": (t, f"/{name}/odom", odometry(start + t, name, *place)),
                    "tf": (t, "/tf", tf(start + t, "map", name, *place)),
                }[placed_by]
            )
        for t in np.arange(0.02, duration - 0.05, 1 / rate):
            t += rng.uniform(0, 0.01)
            scan = cloud(start + t, name, returns(name, t, rng))
            said.append((t + rng.uniform(0.002, 0.03), f"/{name}/points", scan))
    return sorted(said, key=lambda each: each[0])


def write_bag(path, said, storage=StoragePlugin.SQLITE3, types=None):
    types = types or store()
    with Writer(path, version=8, storage_plugin=storage) as bag:
        connections = {}
        for t, topic, message in said:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=types)
            data = types.serialize_cdr(message, kind)
            bag.write(connections[topic], EPOCH * 10**9 + round(t * 1e9), data)
    return path
