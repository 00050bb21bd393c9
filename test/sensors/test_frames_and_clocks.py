"""Faults of frames and clocks that real robots have, each on a moving drone."""

import numpy as np
import pytest
import sensor_flight as flight
import sensor_scene as scene
from scipy.spatial.transform import Rotation
from sensor_flight import PEOPLE, attitude, place, pose, radar, stream, transform
from sensor_run import Run
from sensor_scene import EPOCH

from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import RANGE_RATE
from uav_tracking.sensors.bag import SensorBag

LEVEL, NOWHERE = Rotation.identity(), np.zeros(3)


def flown(said, recorded=True, **parameters):
    return Run(said, recorded, 0.05, **{"sensors": "a", **parameters})


def scans(end=2, name="a", rate=5, message_at=radar):
    return stream(f"/{name}/points", message_at, end - 0.1, rate, 0.03)


def poses(end=2, name="a"):
    return stream(f"/{name}/pose", pose, end)


def body(parent, end=2, at=NOWHERE, turn=LEVEL, topic="/tf", rate=10, start=0):
    """`base_link` in a `parent` frame in which `map` lies `at` a place."""

    def message_at(t):
        return transform(t, parent, "base_link", at + turn.apply(place(t)), turn * attitude(t))

    return stream(topic, message_at, end, rate, start)


def static(parent, child, at=NOWHERE, turn=LEVEL, topic="/tf_static"):
    return 0, topic, transform(0, parent, child, at, turn)


def odometry(name="a"):
    def message_at(t):
        return scene.odometry(EPOCH + t, "base_link", *place(t), 0, tuple(attitude(t).as_quat()))

    return stream(f"/{name}/odom", message_at, 2)


def mounted(turn, frame="radar"):
    return lambda t: scene.cloud(
        EPOCH + t, frame, (attitude(t) * turn).inv().apply(PEOPLE - place(t))
    )


def test_frames_meet_at_their_common_ancestor():
    at, turn = np.array((50.0, -9, 2)), Rotation.from_euler("z", 1)
    assert (
        flown([static("world", "map", at, turn), *body("world", 2, at, turn), *scans()]).miss(
            PEOPLE
        )
        < 0.02
    )
    ecef, tilt = np.array((4.3e6, 6.4e5, 4.7e6)), Rotation.from_euler("zx", (1.7, 0.7))
    second = tilt * turn.inv()
    earth = (
        static("earth", "map", ecef, tilt),
        static("earth", "map_2", ecef - second.apply(at), second),
    )
    assert flown([*earth, *body("map_2", 2, at, turn), *scans()]).miss(PEOPLE) < 0.02


@pytest.mark.parametrize(
    ("parent", "rate", "start"),
    [("map", 10, 0), ("map", 10, 0.04), ("map", 3, 0.01), ("odom", 10, 0)],
)
def test_two_publishers_of_one_frame_are_named_and_place_nothing(parent, rate, start):
    other = body(parent, 2, np.array((9.0, 4, 0)), rate=rate, start=start)
    run = flown(body("map") + other + scans())
    assert "two publishers give" in run.said() and "→ base_link" in run.said()
    assert run.steps and not run.counts[0]["used"]


def test_noisy_poses_and_a_sharp_turn_are_no_fault():
    rng = np.random.default_rng(0)
    noisy = stream("/a/pose", lambda t: pose(t, place(t) + rng.normal(0, 0.5, 3)), 4, 30)
    back = stream("/a/pose", lambda t: pose(t, (25 * abs(t - 2), 0, 9)), 4)
    for said in (noisy, back):
        run = flown(said + scans(4))
        assert run.counts == [{"used": 20}] and not run.said()


@pytest.mark.parametrize("names", [("a", "b"), ("one/radar", "two/radar")])
@pytest.mark.parametrize("placed_by", ["odom", "pose", "tf"])
def test_a_mount_in_a_sensors_namespace_is_its_own(names, placed_by):
    said = []
    for name, yaw in zip(names, (1, -2), strict=True):
        turn, own = Rotation.from_euler("z", yaw), f"/{name.partition('/')[0]}/tf"
        said += {"odom": odometry(name), "pose": poses(2, name), "tf": body("map", topic=own)}[
            placed_by
        ]
        said += [static("base_link", "radar", NOWHERE, turn, f"{own}_static")]
        said += scans(1, name, message_at=mounted(turn))
    run = flown(said, sensors=names)
    assert max(run.miss(PEOPLE, 0), run.miss(PEOPLE, 1)) < 0.02 and run.notes == [[], []]


def test_a_mount_that_is_given_twice_or_not_at_all_is_said():
    said = odometry() + scans(1, message_at=mounted(LEVEL))
    assert flown(said).notes == [
        ["no TF mounts radar on base_link, so they are taken to be the same"]
    ]
    mounts = [static("base_link", "radar", at) for at in (NOWHERE, (1, 0, 0))]
    assert "TF mounts radar in two ways" in flown(mounts + said).said()
    assert not flown(mounts[:1] * 2 + said).said()
    by_pose = flown(mounts[:1] + poses() + scans(1, message_at=mounted(LEVEL)))
    assert by_pose.notes == [
        ["its pose is taken to be that of radar, which TF mounts on base_link"]
    ]


@pytest.mark.parametrize("frame", ["cam_optical", "camera_depth_optical_frame"])
def test_an_optical_frame_without_tf_has_z_forward(frame):
    optical = Rotation.from_matrix([(0, 0, 1), (-1, 0, 0), (0, -1, 0)])
    for placed in (poses(), odometry()):
        assert flown(placed + scans(1, message_at=mounted(optical, frame))).miss(PEOPLE) < 0.02


def test_a_slow_correction_of_odom_is_interpolated_in_a_bag_and_held_live():
    def drifted(t):
        return transform(t, "odom", "base_link", place(t) - (0.1 * t, 0, 0), attitude(t))

    said = stream("/tf", lambda t: transform(t, "map", "odom", (0.1 * t, 0, 0), LEVEL), 11, 0.2)
    said += stream("/tf", drifted, 10.1) + scans(10, rate=1)
    bag, live = flown(said), flown(said, recorded=False)
    assert bag.counts == live.counts == [{"used": 10}]
    assert bag.miss(PEOPLE) < 0.02 and live.miss(PEOPLE) < 0.5
    assert max(now - time for time, now, _ in live.scans()) < 0.2


@pytest.mark.parametrize("link", [("map", "odom"), ("odom", "base_link")])
def test_a_transform_on_tf_expires(link):
    old = 0, "/tf", transform(-3600, *link, NOWHERE, LEVEL)
    run = flown([old, *body("odom") * (link[1] == "odom"), *scans()])
    assert not run.steps and f"{' → '.join(link)} is 3,602 s from its scan" in run.said()


@pytest.mark.parametrize(
    ("off", "said"), [(-37, "37.0 s behind"), (-7, "7.0 s behind"), (18, "18.0 s ahead of")]
)
def test_scans_on_another_clock_than_their_poses_are_never_placed(off, said):
    clouds = stream("/a/points", lambda t: scene.cloud(EPOCH + t + off, "a", []), 45, 1, 1.03)
    run = Run(stream("/a/pose", pose, 46, 2) + clouds, True, 1, sensors="a")
    assert not run.steps and f"its scans are stamped {said} the poses of a" in run.said()


@pytest.mark.parametrize(
    ("delay", "late"), [(0.8, "/b/points"), (4.5, "/b/points"), (2, "/b/"), (2, "/b/pose")]
)
def test_late_scans_or_poses_join_their_own_step(delay, late):
    said = poses(7) + scans(7, rate=2) + poses(7, "b") + scans(7, "b", 2)
    said = [(t + delay * topic.startswith(late), topic, message) for t, topic, message in said]
    bag, live = (flown(said, recorded, sensors="a,b") for recorded in (True, False))
    assert bag.counts == [{"used": 14}] * 2 and bag.miss(PEOPLE, 1) < 0.02
    assert (
        max(np.abs(each.measurements["time_offset"]).max(initial=0) for *_, each in bag.steps)
        < 0.051
    )
    # Live, only the scans of steps that were over before the delay showed are lost or out of step.
    offsets = [rows["time_offset"][0] for time, _, rows in live.rows(1) if time > EPOCH + 4.6]
    assert len(offsets) == 4 and np.abs(offsets).max() < 0.16
    assert not live.resets and "clock" not in live.said(1)


def test_steps_catch_up_when_scans_are_no_longer_late():
    slow = [(t + 2, *rest) for t, *rest in scans(3, "b", 1)]
    run = flown(poses(22) + scans(22, rate=1) + poses(3, "b") + slow, False, sensors="a,b")
    waits = [now - time for time, now, _ in run.steps]
    assert max(waits) > 2 and waits[-1] < 0.15 and run.counts[0] == {"used": 22}
    assert [scans.step for *_, scans in run.steps] == list(range(len(waits)))


def test_a_replay_loses_no_scan_to_a_stall_a_gap_or_a_late_tf_static(tmp_path):
    turn = Rotation.from_euler("z", 1)
    said = body("map", 5) + scans(5, message_at=mounted(turn))
    said = [(4 if 1 < t < 4 else t, *rest) for t, *rest in said]
    said += [(0.5, *static("base_link", "radar", NOWHERE, turn)[1:])]
    said += [(t, "/a/points", scene.cloud(EPOCH + t, "map", PEOPLE)) for t in (500, 500.2)]
    path = scene.write_bag(tmp_path / "bag", sorted(said, key=lambda each: each[0]))
    bag = SensorBag(path, make_config({"sensors": "a"}), "", {})
    assert len(list(bag.steps())) < 200 and bag.feed.health[0].counts == {"used": 27}


def test_zeros_are_not_returns_but_an_object_may_be_at_the_origin_of_map():
    def count(frame, points):
        run = flown([*poses(), (0.1, "/a/points", scene.cloud(EPOCH + 0.1, frame, points))])
        return len(next(run.scans())[2])

    one, two = [(5, 0, 0), (0, 0, 0)], [(5, 0, 0), (0, 0, 0), (-0.0, 0, 0)]
    assert [count("a", one), count("a", two), count("map", two), count("map", one)] == [1, 1, 1, 2]


@pytest.mark.parametrize(
    ("pose_at", "said"),
    [
        (
            lambda t: pose(t, turn=Rotation.from_euler("z", 0.2 * int(t))),
            "heading changes only every 1.0 s, by 11°",
        ),
        (lambda t: pose(t, (5.0 * int(t), 0, 9)), "position changes only every 1.0 s, by 5.0 m"),
    ],
)
def test_a_value_that_is_repeated_between_updates_is_named(pose_at, said):
    assert said in flown(stream("/a/pose", pose_at, 5, 20) + scans(5, rate=1)).said()


@pytest.mark.parametrize("field", ["doppler", "velocity", "range_rate"])
@pytest.mark.parametrize(("dimensions", "fixed"), [(2, False), (3, False), (2, True)])
def test_doppler_from_a_moving_radar_is_the_targets_own(field, dimensions, fixed):
    """A walker passes a post, within a hop of it."""
    speeds = np.array([(0, 0, 0), (2.0, -1, 0)])

    def offsets(t):
        return (20, 5, 0) + speeds * (t - 0.4) - place(t)

    def cloud(t):
        rate = (
            np.diff(np.linalg.norm([offsets(t - 1e-4), offsets(t + 1e-4)], axis=2), axis=0) / 2e-4
        )
        layout = np.dtype([(name, "f4") for name in ("x", "y", "z", field)])
        return scene.cloud(
            EPOCH + t, "a", np.c_[attitude(t).inv().apply(offsets(t)), rate[0]], layout
        )

    said = [*poses(), (0.5, "/a/points", cloud(0.5))]
    said += stream("/a/fix", lambda t: flight.fix(t, place(t)), 2 * fixed, 1)
    ((*_, rows),) = (run := flown(said, dimensions=dimensions)).rows()
    sight = offsets(0.5)[1, :dimensions]
    expected = 0, sight @ speeds[1, :dimensions] / np.linalg.norm(sight)
    assert np.sort(rows["value"][rows["kind"] == RANGE_RATE]) == pytest.approx(expected, abs=0.01)
    assert run.miss(offsets(0.5) + place(0.5)) < 0.01


def test_a_doppler_field_that_is_never_filled_is_ignored():
    layout = np.dtype([(name, "f4") for name in ("x", "y", "z", "velocity")])
    clouds = scans(1, message_at=lambda t: scene.cloud(EPOCH + t, "a", [(9, 0, 0, 0)], layout))
    assert [len(rows) for *_, rows in flown(poses() + clouds).rows()] == [3] * 5


def test_of_a_pose_and_an_odometry_one_is_followed():
    run = flown(poses() + odometry() + scans())
    assert run.counts == [{"used": 10}] and run.miss(PEOPLE) < 0.02 and not run.said()
