"""Fixes place a drone whatever its own origin."""

import math

import numpy as np
import pytest
import sensor_flight as flight
import sensor_scene as scene
from scipy.spatial.transform import Rotation
from sensor_flight import GROUND, HOME, PEOPLE, fix, place, pose, radar, stream
from sensor_run import Run
from sensor_scene import EPOCH

import uav_tracking
from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import measures
from uav_tracking.sensors.bag import SensorBag

AWAY = np.array((120.0, -45, 0))
LEVEL = Rotation.identity()


def drone(name="a", end=4, pose_at=None, fix_at=None, fix_rate=1, rate=5):
    return [
        *stream(f"/{name}/pose", pose_at or (lambda t: pose(t, place(t) + AWAY)), end + 0.01),
        *stream(f"/{name}/fix", fix_at or (lambda t: fix(t, place(t))), end + 0.01, fix_rate),
        *stream(f"/{name}/points", radar, end - 0.1, rate, 0.1),
    ]


def flown(said, **parameters):
    return Run(said, tick=0.1, **{"sensors": "a", "origin": HOME, "dimensions": 3} | parameters)


def without(kind, said):
    return [each for each in said if not each[1].endswith(kind)]


def test_a_slow_fix_between_fast_poses_places_every_scan_at_once():
    run = flown(drone())
    assert run.counts == [{"used": 19}] and run.miss(PEOPLE) < 0.03 and not run.said()
    assert max(now - time for time, now, _ in run.scans()) < 0.21
    assert run.feed.ground_height == pytest.approx(GROUND)


def test_the_first_fix_is_the_origin_of_a_bags_tracks_in_unix_time(tmp_path):
    other = drone("b", 2, lambda t: pose(t, place(t) - AWAY), rate=10)
    bag = scene.write_bag(tmp_path / "bag", sorted(drone(end=2) + other, key=lambda each: each[0]))
    tracks = uav_tracking.replay(bag, sensors="a,b", policy="all").tracks
    last = np.sort(tracks[tracks["time"] == tracks["time"].max()], order="x")
    assert last["time"] == pytest.approx([EPOCH + 2] * 3, abs=0.2, rel=0)
    assert np.c_[last["x"], last["y"]] == pytest.approx(PEOPLE[:, :2], abs=0.1)
    expected = np.array([flight.degrees(x, y) for x, y, _ in PEOPLE])
    assert np.c_[last["latitude"], last["longitude"]] == pytest.approx(expected, abs=1e-6, rel=0)


def test_far_from_the_origin_north_is_not_y():
    from pyproj import Proj

    origin = HOME[0], HOME[1] - 3
    plane = Proj(proj="stere", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
    expected = [(*plane(*flight.degrees(x, y)[::-1]), 0) for x, y, _ in PEOPLE]
    assert flown(drone(end=2), origin=origin).miss(expected) < 0.05


@pytest.mark.parametrize("kind", ["imu", "pose"])
def test_an_attitude_alone_will_do_and_scans_wait_for_the_next_fix(kind):
    turned = flight.imu if kind == "imu" else lambda t: pose(t, (0, 0, 0))
    said = without("pose", drone()) + stream(f"/a/{kind}", turned, 4.5)
    run = flown(said, origin=(*HOME, GROUND), recorded=True)
    assert run.counts == [{"used": 19}] and run.miss(PEOPLE) < 0.15
    live = flown(said)  # The ground is where the first fix was, which is 20 m up here.
    assert live.counts[0]["used"] >= 15 and live.miss(PEOPLE - (0, 0, 20)) < 0.5
    assert ("ground is taken to be 500.0 m" in str(live.notes)) == (kind == "imu")


def test_tf_gives_the_attitude_and_the_antennas_place_on_the_body():
    arm = np.array((-1.0, 0, 0.5))
    said = drone(
        end=2, fix_at=lambda t: fix(t, place(t) + flight.attitude(t).apply(arm), 0, 0, "gps")
    )
    said = without("pose", said) + stream(
        "/tf",
        lambda t: flight.transform(t, "a/odom", "base_link", place(t) + AWAY, flight.attitude(t)),
        2.01,
    )
    mast = 0, "/tf_static", flight.transform(0, "base_link", "gps", arm, LEVEL)
    assert flown([mast, *said]).miss(PEOPLE) < 0.03


def test_points_in_the_drones_own_map_are_moved_with_it():
    clouds = stream("/a/points", lambda t: scene.cloud(EPOCH + t, "map", PEOPLE + AWAY), 2, 5, 0.03)
    assert flown(without("points", drone(end=2)) + clouds).miss(PEOPLE) < 0.03


@pytest.mark.parametrize("jump", [(40, -7, 0), (0, 3, 0), (0, 0, -12)])
def test_a_pose_that_jumps_between_fixes_moves_nothing(jump):
    said = drone(pose_at=lambda t: pose(t, place(t) + np.multiply(jump, t > 2.25)))
    run = flown(said)
    assert run.counts == [{"used": 19}] and run.miss(PEOPLE) < 0.05 and not run.said()
    assert f"jumped by {math.hypot(*jump):.1f} m" in flown(without("fix", said)).said()


def test_poses_that_come_back_from_a_new_origin_wait_for_a_fix():
    def rebooted(t):
        return None if 1 < t < 4.2 else pose(t, place(t) + AWAY * (t > 2))

    run = flown(drone(end=6, pose_at=rebooted), recorded=True)
    assert run.miss(PEOPLE) < 0.05 and max(run.scans())[0] > EPOCH + 5.5


def test_one_wild_fix_is_outvoted_and_a_fast_receivers_noise_is_averaged():
    wild = flown(drone(end=5, fix_at=lambda t: fix(t, place(t) + 80 * (t == 3))))
    assert wild.miss(PEOPLE) < 0.03
    rng = np.random.default_rng(0)
    said = drone(fix_at=lambda t: fix(t, place(t) + rng.normal(0, 1, 3) * (t > 0)), fix_rate=10)
    errors = [np.abs(seen - (22 + 3j)).min() for *_, seen in flown(said, dimensions=2).scans()]
    assert np.sqrt(np.mean(np.square(errors[5:]))) < 0.8 < math.sqrt(2)


@pytest.mark.parametrize("lost", ["status", "nan", "zero", "silent"])
def test_poses_bridge_a_lost_fix_while_its_error_grows(lost):
    def fix_at(t):
        message = fix(t, place(t) * (t < 2), -(lost == "status" and t >= 2), std=1.5)
        if t >= 2 and lost in ("nan", "zero"):
            message.latitude = message.longitude = math.nan if lost == "nan" else 0.0
        return None if t >= 2 and lost == "silent" else message

    run = flown(drone(end=6, fix_at=fix_at, rate=2))
    assert run.counts == [{"used": 12}] and run.miss(PEOPLE) < 0.03
    assert "no fix for 5 s" in run.said()
    position, std = run.feed.vehicles(EPOCH + 6)[0]
    assert position == pytest.approx(place(6), abs=0.01)
    assert std == pytest.approx((math.hypot(1.5, 1), math.hypot(3, 1)))
    assert not run.feed.vehicles(EPOCH + 32)


def test_a_long_outage_or_one_without_poses_drops_scans():
    said = stream("/a/pose", pose, 33, 1) + stream("/a/points", radar, 32, 1, 0.5)
    run = Run([(0, "/a/fix", fix(0, place(0))), *said], True, 1, sensors="a")
    assert run.counts == [{"used": 30, "dropped_unplaced": 2}] and "last fix is 32 s" in run.said()
    said = drone(end=6, fix_at=lambda t: fix(t, place(t), -(t > 1.5)), rate=2)
    run = flown(without("pose", said) + stream("/a/imu", flight.imu, 6), recorded=True)
    assert run.counts[0]["used"] == 3 and "its fix is lost" in run.said()


def test_a_vehicle_is_known_before_any_scan():
    feed = flown([(0, "/a/fix", fix(0, (30, 40, 0), std=0.5))], origin=()).feed
    assert feed.run_info.origin == pytest.approx(flight.degrees(30, 40), abs=1e-9, rel=0)
    ((position, std),) = feed.vehicles(EPOCH).values()
    assert position == pytest.approx((0, 0, 0), abs=1e-6) and std == (0.5, 1)


@pytest.mark.parametrize(("std", "height"), [(None, 0), (0.2, 0), (2, -4)])
def test_a_second_takeoff_point_is_level_with_the_first_unless_fixes_tell_them_apart(std, height):
    roof = drone(
        "b", 2, lambda t: pose(t, place(t) - (0, 0, 4)), lambda t: fix(t, place(t), 0, std)
    )
    assert flown(drone(end=2) + roof, sensors="a,b").miss(np.add(PEOPLE, (0, 0, height)), 1) < 0.03


def test_poses_that_are_not_east_north_up_are_named():
    turn = Rotation.from_euler("z", -90, True)
    said = drone(end=8, pose_at=lambda t: pose(t, turn.apply(place(t))), rate=1)
    assert "90° apart: poses must have x east" in flown(said).said()


def test_a_sensor_with_no_fix_shares_the_first_vehicles_map():
    run = flown(drone(end=2) + without("fix", drone("b", 2)), sensors="a,b", origin=())
    assert run.miss(PEOPLE, 1) < 0.03
    assert run.notes[1] == ["it has no fix, so it is taken to share the map of a"]


def test_poses_alone_serve_until_the_first_fix_but_not_on_a_radio():
    said = drone(fix_at=lambda t: fix(t, place(t), -(t < 2)))
    run = flown(said, origin=())
    assert run.resets == 1 and any("poses alone place it" in each for each in run.complaints[0])
    alone = flown(said, origin=(), uav_id=3)
    assert not alone.resets and alone.miss(PEOPLE - place(2) * (1, 1, 0)) < 0.03


@pytest.mark.parametrize(("latitude", "said"), [(474e6, "not in degrees"), (-40, "over 500 km")])
def test_an_unfit_fix_is_named(latitude, said):
    (message := fix(0, place(0))).latitude = latitude
    assert said in flown([(0, "/a/fix", message)]).said()


def test_fixes_on_another_clock_or_of_two_receivers_place_nothing():
    ahead = flown(drone(end=2, fix_at=lambda t: fix(t + 18, place(t))), recorded=True)
    assert not ahead.steps and "its fixes are stamped 18.0 s ahead of the poses" in ahead.said()
    other = stream("/a/fix", lambda t: fix(t, place(t) + AWAY), 2, 5, 0.05)
    both = flown(drone(end=2, fix_rate=5) + other, recorded=True)
    assert not both.counts[0]["used"] and "two receivers publish its fix" in both.said()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_stated_error_is_noise_only_between_vehicles_that_share_a_tracker(dimensions):
    def first_rows(bias, **parameters):
        said = drone("a", 0.4, None, lambda t: fix(t, place(t), std=1.5))
        said += drone("b", 0.4, None, lambda t: fix(t, place(t) + bias, std=1.5))
        rows = next(flown(said, sensors="a,b", dimensions=dimensions, **parameters).rows())[2]
        return rows[measures(rows)]["std"].reshape(3, -1)

    own = first_rows(0)
    assert first_rows(1, coordination="radio", link_rate=1200) == pytest.approx(own)
    x, y, z = np.moveaxis(
        PEOPLE[::-1] - place(0.1) + np.random.default_rng(0).normal(0, (1.5, 1.5, 0), (4000, 1, 3)),
        -1,
        0,
    )
    level, slant = np.hypot(x, y), np.hypot(np.hypot(x, y), z)
    moved = np.std((level if dimensions == 2 else slant, np.arctan2(y, x), np.arctan2(z, level)), 1)
    added = np.sqrt(first_rows(1) ** 2 - own**2)
    assert added == pytest.approx(moved.T[:, :dimensions], rel=0.05)


def test_a_replay_under_radio_tells_the_ground_what_the_fixes_state(tmp_path):
    said = drone(end=1, fix_at=lambda t: fix(t, place(t), std=0.7))
    config = make_config({"sensors": "a", "coordination": "radio", "link_rate": 1200})
    bag = SensorBag(scene.write_bag(tmp_path / "bag", said), config, "", {})
    assert bag.feed.run_info.config.gnss_std == pytest.approx(0.7)
