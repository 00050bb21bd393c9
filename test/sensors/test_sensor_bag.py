import numpy as np
import pytest
import sensor_scene as scene
from cli_tools import report, table
from rosbags.rosbag2 import StoragePlugin
from sensor_scene import EPOCH, write_bag

import uav_tracking
from uav_tracking.errors import InputError
from uav_tracking.sensors.topics import candidates

BOTH = "front,rear"


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """A bag, and its tracks."""
    bag = write_bag(tmp_path_factory.mktemp("bags") / "bag", scene.messages(2))
    tracks = uav_tracking.replay(bag, sensors=BOTH).tracks
    assert len(tracks)
    return bag, tracks


def renamed(said, names):
    return [(t, names.get(topic, topic), message) for t, topic, message in said]


def same(tracks, others):
    return len(tracks) == len(others) and all(
        np.allclose(tracks[name], others[name], 0, 1e-5) for name in ("time", "track", "x", "y")
    )


def test_a_foreign_bag_gives_exactly_the_true_targets_within_three_seconds(tmp_path):
    bag = write_bag(tmp_path / "bag", scene.messages(10), StoragePlugin.MCAP)
    tracks = uav_tracking.replay(bag, sensors=BOTH).tracks
    times = [time for time in np.unique(tracks["time"]) if time > EPOCH + 3]
    found = [tracks[tracks["time"] == time] for time in times]
    errors = [scene.errors(np.c_[at["x"], at["y"]], at["time"][0] - EPOCH) for at in found]
    assert len(times) >= 69 and all(each is not None for each in errors)
    assert np.mean(errors) < 0.15 and len(set(np.concatenate(found)["track"])) == 4


@pytest.mark.parametrize("placed_by", ["odom", "tf"])
def test_odometry_and_tf_give_the_tracks_of_poses(short, tmp_path, placed_by):
    bag = write_bag(tmp_path / "bag", scene.messages(2, placed_by=placed_by))
    assert same(uav_tracking.replay(bag, sensors=BOTH).tracks, short[1])


def test_a_bag_may_be_written_one_topic_after_another(short, tmp_path):
    bag = write_bag(tmp_path / "bag", sorted(scene.messages(2), key=lambda each: each[1]))
    assert same(uav_tracking.replay(bag, sensors=BOTH).tracks, short[1])


def test_the_command_remaps_topics_and_tries_several_policies(short, tmp_path):
    said = renamed(scene.messages(2), {"/front/points": "/ti/scan"})
    said.append((2, "/rear/points", scene.cloud(EPOCH + 9000, "rear", [])))
    words = ("sensors:=front,rear", "--policies", "quadratic,all", "--out", tmp_path / "out")
    bag = write_bag(tmp_path / "bag", said)
    result = report("replay", bag, *words, "--ros-args", "-r", "front/points:=/ti/scan", "--")
    assert result["problems"] == [
        "/rear/points: 1 dropped, as its clock is 8998.0 s ahead of the run's"
    ]
    rows = [row for row in table(tmp_path / "out/tracks.csv") if row["policy"] == "quadratic"]
    assert [float(row["x"]) for row in rows[:20]] == pytest.approx(short[1]["x"][:20], abs=1e-4)
    assert {row["policy"] for row in table(tmp_path / "out/tracks.csv")} == {"quadratic", "all"}


def test_named_points_give_tracks_of_those_names(tmp_path):
    named = np.dtype([("x", "f4"), ("y", "f4"), ("target", "u4")])
    points = [(3, 1, 42), (3, 1.2, 7)]
    said = [(t, "/a/points", scene.cloud(EPOCH + t, "map", points, named)) for t in np.r_[:2:0.1]]
    bag = write_bag(tmp_path / "bag", said)
    last = uav_tracking.replay(bag, sensors="a", policy="all").tracks[-2:]
    assert last["track"].tolist() == [7, 42] and last["y"] == pytest.approx([1.2, 1], abs=0.01)
    assert 42 not in uav_tracking.replay(bag, sensors="a", labelled=False).tracks["track"]


def test_a_bag_that_gives_nothing_says_what_it_has(short, tmp_path):
    clouds = [each for each in scene.messages(1) if each[1] == "/front/points"]
    other = write_bag(tmp_path / "other", renamed(clouds, {"/front/points": "/ti/scan"}))
    for bag, parameters, said in (
        (short[0], {}, r"/front/points \(PointCloud2\).*Try sensors:=front,rear$"),
        (short[0], {"sensors": "frnot"}, "no scan is on /frnot/points.*Try sensors:=front,rear"),
        (short[0], {"sensors": BOTH, "remap": {"b/points": "x"}}, "cannot remap /b/points"),
        (other, {}, "Try sensors:=radar radar/points:=/ti/scan"),
        (
            other,
            {"sensors": "a", "remap": {"a/points": "ti/scan"}},
            "dropped, as no pose, .* 'front' to map",
        ),
    ):
        with pytest.raises(InputError, match=said):
            uav_tracking.replay(bag, **parameters)


@pytest.mark.parametrize("sensors", ["a,a", "a b", "1a", ",".join(f"s{i}" for i in range(65))])
def test_unfit_names_are_refused(short, sensors):
    with pytest.raises(InputError, match=r"^sensors"):
        uav_tracking.replay(short[0], sensors=sensors)


def test_our_own_topics_are_not_offered_as_a_sensors():
    pose = "geometry_msgs/msg/PoseStamped"
    said = candidates({"/uav_3/goal": pose, "/uav_3/scan_pose": pose, "/drone/pose": pose})
    assert "/drone/pose" in said and "uav_3" not in said
