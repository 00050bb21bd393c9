"""A drone with GNSS, a radar and a camera over three people. None of it uses our code."""

import functools
import math

import numpy as np
import sensor_scene as scene
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation
from sensor_scene import EPOCH, header, make

HOME, GROUND = (47.4, 8.55), 480.0
"""The latitude and longitude of x = y = 0, and the ground's height over the ellipsoid."""
PEOPLE = np.array([(22.0, 3, 0), (27, -4, 0), (31, 5, 0)])
SIZE, FOCAL, K1 = (1280, 960), 700.0, -0.1
MOUNT = Rotation.from_euler("y", 50, True) * Rotation.from_matrix(
    [(0, 0, 1), (-1, 0, 0), (0, -1, 0)]
)
"""An optical frame on the body, looking ahead and 50° down."""


def place(t):
    return np.array((3 * t, 4 * math.sin(0.5 * t), 20 + 0.5 * t))


def attitude(t):
    return Rotation.from_euler("ZYX", (0.2 * math.cos(0.5 * t), 0.05, 0.1 * math.sin(t)))


def degrees(x, y):
    """By WGS 84's radii of curvature at HOME."""
    squeeze = 1 - 0.00669438 * math.sin(math.radians(HOME[0])) ** 2
    across = 6378137 / math.sqrt(squeeze)
    north, east = across * (1 - 0.00669438) / squeeze, across * math.cos(math.radians(HOME[0]))
    return HOME[0] + math.degrees(y / north), HOME[1] + math.degrees(x / east)


def fix(t, at, status=0, std=None, frame="base_link"):
    """As MAVROS fills it, which marks an unknown covariance with −1."""
    variance = (std**2, std**2, 4 * std**2) if std else (-1.0, 0, 0)
    return make(
        "sensor_msgs/NavSatFix",
        header(EPOCH + t, frame),
        make("sensor_msgs/NavSatStatus", status, 1),
        *degrees(*at[:2]),
        GROUND + at[2],
        np.diag(variance).ravel(),
        2 * bool(std),
    )


def pose(t, at=None, turn=None):
    at, turn = place(t) if at is None else at, attitude(t) if turn is None else turn
    return scene.pose_stamped(EPOCH + t, *at, quaternion=tuple(turn.as_quat()))


def imu(t):
    rest = (make("geometry_msgs/Vector3", 0.0, 0.0, 0.0), np.zeros(9)) * 2
    turn = pose(t).pose.orientation
    return make("sensor_msgs/Imu", header(EPOCH + t, "base_link"), turn, np.zeros(9), *rest)


def transform(t, parent, child, at, turn):
    message = scene.tf(EPOCH + t, parent, child, *map(float, at))
    message.transforms[0].transform.rotation = make("geometry_msgs/Quaternion", *turn.as_quat())
    return message


def radar(t, frame="base_link"):
    return scene.cloud(EPOCH + t, frame, attitude(t).inv().apply(PEOPLE - place(t)))


def stream(topic, message_at, end, rate=10, start=0.0):
    """(seconds into the scene, topic, message), without those that `message_at` leaves out."""
    said = ((t, topic, message_at(t)) for t in np.arange(start, end, 1 / rate).tolist())
    return [each for each in said if each[2]]


def camera_info(t=0, binning=0, crop=(0, 0, 0, 0), focal=FOCAL, model="plumb_bob"):
    matrix = np.array((focal, 0, SIZE[0] / 2, 0, focal, SIZE[1] / 2, 0, 0, 1.0))
    lens = (model, np.array((K1, 0, 0, 0, 0)), matrix, np.eye(3).ravel(), np.zeros(12))
    roi = make("sensor_msgs/RegionOfInterest", *crop, False)
    more = (*SIZE[::-1], *lens, binning, binning, roi)
    return make("sensor_msgs/CameraInfo", header(EPOCH + t, "cam_optical"), *more)


def outline(foot, at, turn):
    """The least and the greatest pixel of a person, who is a cylinder of 1.7 m by 0.5 m."""
    ring = 0.25 * np.exp(1j * np.arange(12) * np.pi / 6)
    body = np.array([(each.real, each.imag, z) for each in ring for z in (0, 1.7)])
    seen = turn.inv().apply(foot + body - at)
    flat = seen[:, :2] / seen[:, 2:]
    pixels = flat * (1 + K1 * (flat**2).sum(axis=1, keepdims=True)) * FOCAL + np.divide(SIZE, 2)
    return np.array((pixels.min(axis=0), pixels.max(axis=0)))


_GUESS = "geometry_msgs/PoseWithCovariance pose"
_BOX = "std_msgs/Header header, ObjectHypothesisWithPose[] results, BoundingBox2D bbox"
LAYOUTS = {
    "jazzy": {
        "Detection2D": f"{_BOX}, string id",
        "ObjectHypothesisWithPose": f"ObjectHypothesis hypothesis, {_GUESS}",
        "ObjectHypothesis": "string class_id, float64 score",
        "BoundingBox2D": "Pose2D center, float64 size_x, float64 size_y",
        "Pose2D": "Point2D position, float64 theta",
        "Point2D": "float64 x, float64 y",
    },
    "foxy": {
        "Detection2D": f"{_BOX}, sensor_msgs/Image source_img, bool is_tracking, string id",
        "ObjectHypothesisWithPose": f"string id, float64 score, {_GUESS}",
        "BoundingBox2D": "geometry_msgs/Pose2D center, float64 size_x, float64 size_y",
    },
    "noetic": {
        "Detection2D": f"{_BOX}, sensor_msgs/Image source_img",
        "ObjectHypothesisWithPose": f"int64 id, float64 score, {_GUESS}",
        "BoundingBox2D": "geometry_msgs/Pose2D center, float64 size_x, float64 size_y",
    },
}


@functools.cache
def store(layout="jazzy"):
    types = get_typestore(Stores.ROS2_JAZZY)
    array = {"Detection2DArray": "std_msgs/Header header, Detection2D[] detections"}
    for name, fields in (LAYOUTS[layout] | array).items():
        types.register(get_types_from_msg(fields.replace(", ", "\n"), f"vision_msgs/msg/{name}"))
    return types


def boxes(t, corners, labels=("person", "person", "dog"), score=0.9, layout="jazzy"):
    """Each box has a second and less likely hypothesis first."""

    def new(name, *values):
        return store(layout).types[f"vision_msgs/msg/{name}"](*values)

    head, found = header(EPOCH + t, "cam_optical"), []
    nowhere = scene.odometry(0, "", 0.0, 0.0).pose
    image = make("sensor_msgs/Image", head, 0, 0, "", 0, 0, np.zeros(0, np.uint8))
    rest = {"jazzy": ("",), "foxy": (image, False, ""), "noetic": (image,)}[layout]
    for (low, high), label in zip(corners, labels, strict=False):
        guesses = [(0 if layout == "noetic" else "bush", score / 9), (label, score)]
        centre = make("geometry_msgs/Pose2D", *(low + high) / 2, 0.0)
        if layout == "jazzy":
            guesses = [(new("ObjectHypothesis", *each),) for each in guesses]
            centre = new("Pose2D", new("Point2D", centre.x, centre.y), 0.0)
        results = [new("ObjectHypothesisWithPose", *each, nowhere) for each in guesses]
        box = new("BoundingBox2D", centre, *(high - low))
        found.append(new("Detection2D", head, results, box, *rest))
    return new("Detection2DArray", head, found)


def outlines(t, mount=MOUNT):
    return np.array([outline(each, place(t), attitude(t) * mount) for each in PEOPLE])


def camera_flight(end, **options):
    """Boxes, a lens and TF."""
    return [
        (0, "/tf_static", transform(0, "base_link", "cam_optical", (0, 0, 0), MOUNT)),
        *stream("/tf", lambda t: transform(t, "map", "base_link", place(t), attitude(t)), end, 20),
        *stream("/cam/camera_info", camera_info, end, 1),
        *stream("/cam/detections", lambda t: boxes(t, outlines(t), **options), end - 0.1, 10, 0.02),
    ]
