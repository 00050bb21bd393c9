import copy
import functools

import numpy as np
import pytest
import sensor_scene as scene
from sensor_run import Run
from sensor_scene import EPOCH

FRONT, REAR = 0, 1
messages = functools.cache(scene.messages)


def error(run, sensor, start=EPOCH):
    """The median distance from a target to the nearest detection, at the scan's own time."""
    misses = [
        np.abs((scene.targets(time - start) @ (1, 1j))[:, None] - seen).min(axis=1, initial=9)
        for time, _, seen in run.scans(sensor)
    ]
    return np.median(misses)


def of(sensor, said):
    return [each for each in said if each[1].startswith(f"/{sensor}/")]


def sent(sensor, said):
    return sum(topic == f"/{sensor}/points" for _, topic, _ in said)


def later(said, delay, pace=1):
    return [(delay + pace * t, topic, message) for t, topic, message in said]


@pytest.mark.parametrize("placed_by", ["pose", "odom", "tf"])
def test_every_scan_is_placed_at_its_own_time_within_a_step(placed_by):
    run = Run(said := messages(3, placed_by=placed_by))
    assert [scans.step for *_, scans in run.steps] == list(range(len(run.steps)))
    for sensor, name in enumerate(scene.RATES):
        stamps = [
            (m.header.stamp.sec + m.header.stamp.nanosec / 1e9, EPOCH + t)
            for t, topic, m in said
            if topic == f"/{name}/points"
        ]
        got = np.array([(time, now) for time, now, _ in run.scans(sensor)])
        assert np.abs(got - stamps)[:, 0].max() < 2e-6 and (got - stamps)[:, 1].max() < 0.15
        assert error(run, sensor) < 0.06 and run.complaints[sensor] == {""}


@pytest.mark.parametrize("pace", [0.1, 1, 4])
def test_simulated_time_may_run_at_any_speed_and_pause(pace):
    said = messages(3, start=0)
    run = Run([(pace * t + 5 * (t > 1.5), topic, message) for t, topic, message in said])
    assert not run.resets and 2.9 < run.steps[-1][0] < 3.15
    assert run.counts[REAR]["used"] >= sent("rear", said) - 2 and error(run, REAR, 0) < 0.06


def test_a_slow_sensor_has_a_step_every_period_and_may_be_played_fast():
    said = [(t, "/a/points", scene.cloud(50 + t, "map", [(1, 2, 0)])) for t in range(12)]
    run = Run(said, sensors="a")
    assert all(now - EPOCH - (time - 50) < 0.07 for time, now, _ in run.scans(0))
    assert len(run.steps) >= 111 and run.counts[0] == {"used": 12}
    fast = Run(later(said, 0, 0.1), sensors="a")
    assert not fast.resets and fast.counts[0]["used"] >= 11


@pytest.mark.parametrize(("off", "said"), [(3600, "ahead of"), (-3600, "behind"), (2, "ahead of")])
@pytest.mark.parametrize("head_start", [0, 0.2, 1.5])
def test_a_sensor_on_another_clock_is_named_and_changes_nothing(off, said, head_start):
    good = later(of("front", messages(3, EPOCH + head_start)), head_start)
    run, alone = Run(good + of("rear", messages(3 + head_start, EPOCH + off))), Run(good)
    assert f"its clock is {abs(off):.1f} s {said} the run's" in run.complaints[REAR]
    assert run.resets == (head_start > 1)
    ours, theirs = ([time for time, *_ in each.scans(FRONT)] for each in (run, alone))
    assert ours == pytest.approx(theirs[run.resets :], abs=1e-5, rel=0)


def test_a_wild_stamp_costs_one_scan():
    said = messages(2)
    wild = [(1, "/rear/points", scene.cloud(EPOCH + off, "rear", [])) for off in (-500, 7000)]
    run = Run(said + wild)
    assert not run.resets
    assert run.counts[REAR] == {"used": sent("rear", said), "dropped_off_clock": 2}


def test_a_sensor_may_start_late_stop_and_come_back():
    said = [e for e in messages(6) if "front" in e[1] or 1 < e[0] < 2 or e[0] > 4.5]
    run = Run(said)
    assert {"no scan has come yet", "no scan has come for 2 s"} < run.complaints[REAR]
    assert run.counts == [{"used": sent(name, said)} for name in scene.RATES]
    assert not run.resets and not run.feed.complaint(REAR, run.now)


def test_a_stalled_network_is_no_reset_and_late_scans_keep_their_times():
    run = Run([(4 if 1 < t < 4 else t, topic, message) for t, topic, message in messages(5)])
    assert not run.resets and run.counts[REAR]["dropped_late"] and error(run, REAR) < 0.06
    slow = Run(of("front", messages(3)) + later(of("rear", messages(3)), 0.4))
    assert slow.counts[REAR] == {"used": sent("rear", messages(3))} and error(slow, REAR) < 0.06


@pytest.mark.parametrize("start", [EPOCH, 100])
def test_each_loop_of_a_bag_is_one_reset(start):
    said = messages(2, start)
    run = Run(said + later(said, 2) + later(said, 4))
    assert run.resets == 2 and error(run, REAR, start) < 0.06
    assert run.counts[REAR]["used"] > 3 * sent("rear", said) - 10


def test_a_driver_that_sets_no_stamp_is_timed_by_arrival():
    said = copy.deepcopy(messages(2))
    for _, topic, message in said:
        if topic == "/front/points":
            message.header = scene.header(0, "front")
    run = Run(said)
    assert run.counts[FRONT] == {"used": sent("front", said) - 1} and error(run, FRONT) < 0.07


def test_a_scan_waits_for_a_slow_pose_but_not_for_ever():
    poses = [(t, "/rear/pose", scene.pose_stamped(EPOCH + t, t, 0)) for t in (0, 0.01, 0.8, 1.6)]
    times = np.arange(0.05, 8.2, 0.1)
    clouds = [(t, "/rear/points", scene.cloud(EPOCH + t, "r", [(9 - t, 0, 0)])) for t in times]
    run = Run(poses + clouds)
    assert [seen[0] for *_, seen in run.scans(REAR)] == pytest.approx([9] * 17, abs=1e-3)
    assert run.counts[REAR]["dropped_unplaced"] > 10
    assert "the poses of rear are" in run.feed.complaint(REAR, run.now)


def test_points_in_map_need_no_pose_however_far_from_the_origin():
    wide = np.dtype([("x", "f8"), ("y", "f8")])
    run = Run([(0, "/rear/points", scene.cloud(EPOCH, "/map", [(5e5, 6e6)], wide))])
    assert next(run.scans(REAR))[2] == pytest.approx([5e5 + 6e6j], abs=1e-6, rel=0)
    assert run.steps[0][2].measurements["value"].max() == 10


def test_floods_are_refused_or_thinned_and_the_other_sensor_goes_on():
    rng, still = np.random.default_rng(0), (0, "/rear/pose", scene.pose_stamped(EPOCH, 0, 0))
    fast = [(t, scene.cloud(EPOCH + t, "r", [(1, 1, 0)])) for t in np.arange(0, 1, 0.001)]
    huge = [(1.2, scene.cloud(EPOCH + 1.2, "r", np.ones((10**6, 3))))]
    dense = [(1.4, scene.cloud(EPOCH + 1.4, "r", rng.uniform(-500, 500, (50_000, 3))))]
    good = of("front", messages(2))
    run = Run([*good, still, *((t, "/rear/points", m) for t, m in fast + huge + dense)])
    assert run.counts[FRONT] == {"used": sent("front", good)}
    assert run.counts[REAR]["used"] == pytest.approx(53, abs=1)
    assert len(list(run.scans(REAR))[-1][2]) == 500
    said = run.feed.complaint(REAR, run.now)
    assert "thinned to 50 a second" in said and "1,000,000 points is past the limit" in said


def test_scans_that_bunch_up_are_kept_but_a_repeated_one_is_not():
    times = (0, 0.05, 0.19, 0.192, 0.194, 0.25, 0.25, 0.3)
    said = [(t, "/a/points", scene.cloud(EPOCH + t, "map", [(1, 2, 0)])) for t in times]
    assert Run(said, sensors="a").counts == [{"used": 7, "dropped_too_fast": 1}]


def detections(returns, **parameters):
    """How many each of 20 scans gives, of a sensor at the origin."""
    said = [(t, "/a/points", scene.cloud(EPOCH + t, "a", returns())) for t in np.r_[:2:0.1]]
    run = Run([(0, "/a/pose", scene.pose_stamped(EPOCH, 0, 0)), *said], sensors="a", **parameters)
    return np.array([len(seen) for *_, seen in run.scans(0)])


@pytest.mark.parametrize("count", [1, 4])
def test_the_sparse_returns_of_a_wide_object_are_one_detection_unless_told_otherwise(count):
    rng, centres = np.random.default_rng(0), np.c_[np.full(count, 12), 6 * np.arange(count)]

    def returns():
        return centres.repeat(15, axis=0) + rng.uniform(-1, 1, (15 * count, 2))

    assert detections(returns).mean() == pytest.approx(count, rel=0.1)
    for fixed in ({"fit": False}, {"merge_distance": 0.4}):
        assert detections(returns, **fixed).mean() > 3 * count


def test_dense_clutter_is_not_taken_for_a_wide_object():
    rng = np.random.default_rng(0)
    assert detections(lambda: rng.uniform(-2, 2, (25, 2))).min() > 5
