import math

import numpy as np
import pytest
from sensor_scene import odometry, pose_stamped, tf

from uav_tracking.sensors.frames import Frames
from uav_tracking.sensors.history import Early, Unplaced, When

AHEAD = np.array([2.0, 0, 0])


def heard(*messages):
    frames = Frames()
    for message in messages:
        if hasattr(message, "transforms"):
            frames.hear_tf(message, static=not message.transforms[0].header.stamp.sec)
        else:
            frames.hear_pose("s", message, 0.0)
    return frames


def place(frames, frame, time):
    return [route and route.at(When(time)) for route in frames.routes("s", frame)]


def placed(frames, time, frame="radar", point=AHEAD):
    return pytest.approx(place(frames, frame, time)[0].apply(point).tolist(), abs=1e-9)


def test_poses_are_interpolated_the_short_way_round_in_any_order():
    frames = heard(pose_stamped(11, 4, 0, 0, -3.0), pose_stamped(10.5, 0, 0, 0, 3.0))
    assert placed(frames, 10.75) == [0, 0, 0]
    yaw = 3 + (2 * math.pi - 6) / 4
    assert placed(frames, 10.625) == [1 + 2 * math.cos(yaw), 2 * math.sin(yaw), 0]


def test_a_radar_may_look_down():
    half = math.sqrt(0.5)
    frames = heard(pose_stamped(1, 5, 6, 10, quaternion=(0, half, 0, half)))
    assert placed(frames, 1, point=np.array([10, 1, 2])) == [7, 7, 0]
    assert place(frames, "radar", 1)[1].on_the_ground() == pytest.approx((5, 6, 0, 0))


def test_a_tilted_radar_turns_about_the_vertical():
    half, point = math.sqrt(0.5), np.array([10, 0, 2])
    down = pose_stamped(1, 0, 0, 10, quaternion=(0, half, 0, half), frame="odom")
    turned = pose_stamped(2, 0, 0, 10, quaternion=(-0.5, 0.5, 0.5, 0.5), frame="odom")
    assert placed(heard(down, turned), 1.5, point=point) == [2 * half, 2 * half, 0]
    assert placed(heard(down, tf(0, "map", "odom", 0, 0, 0, math.pi / 2)), 1, point=point) == [
        0,
        2,
        0,
    ]


def test_a_still_sensor_is_placed_at_any_time_and_a_moving_one_only_near_its_poses():
    assert placed(heard(pose_stamped(5, 1, 1), pose_stamped(6, 1, 1)), 9999) == [3, 1, 0]
    frames = heard(pose_stamped(5, 0, 0), pose_stamped(6, 1, 0), pose_stamped(10, 5, 0))
    assert placed(frames, 10.05) == [7.05, 0, 0]
    with pytest.raises(Early, match=r"poses of s are 0\.5 s older"):
        place(frames, "radar", 10.5)
    for time, said in ((4, "1 s newer"), (8, "4 s apart")):
        with pytest.raises(Unplaced, match=said):
            place(frames, "radar", time)


def test_odometry_takes_the_mount_and_the_way_to_map_from_tf():
    body = odometry(1, "base_link", 10, 0, 0, math.pi / 2)
    assert placed(heard(body), 1) == [10, 2, 0]
    mount, drift = tf(0, "base_link", "/radar", 1, 0, 0, math.pi / 2), tf(1, "map", "odom", 0, 100)
    assert placed(heard(body, mount, drift), 1) == [8, 101, 0]
    by_tf = tf(1, "odom", "base_link", 10, 0, 0, math.pi / 2)
    assert placed(heard(by_tf, mount, drift), 1) == [8, 101, 0]
    assert placed(heard(body, mount, drift, by_tf), 1) == [8, 101, 0]


def test_points_in_map_stay_where_they_are():
    frames = heard(pose_stamped(1, 5, 6, 0, 1.0))
    assert placed(frames, 1, "map") == [2, 0, 0]
    assert place(frames, "map", 1)[1].on_the_ground() == pytest.approx((5, 6, 1, 0))
    assert place(heard(), "map", 1)[1] is None


@pytest.mark.parametrize(
    ("messages", "root"),
    [
        ((), "radar"),
        ((tf(0, "mast", "radar", 0, 0),), "mast"),
        ((pose_stamped(1, 0, 0, frame="hull"),), "hull"),
        ((tf(0, "mast", "radar", 0, 0), tf(0, "radar", "mast", 0, 0)), "radar"),
        ((tf(0, "map", "radar", math.nan, 0),), "radar"),
    ],
)
def test_the_frame_that_leads_nowhere_is_named(messages, root):
    with pytest.raises(Unplaced, match=f"from the frame '{root}' to map"):
        place(heard(*messages), "radar", 1)
