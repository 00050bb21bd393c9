"""The messages of last-seen targets and of the searched area."""

import dataclasses

import numpy as np
import pytest

from uav_tracking.bags.types import typestore
from uav_tracking.config.parameters import make_config
from uav_tracking.messages import clouds, memory, wire
from uav_tracking.messages.assembler import LAST_SEEN, SEARCHED, TRACKS, TRUTH, Assembler
from uav_tracking.models.measurements import join
from uav_tracking.tracking.tracks import Estimates, LastSeen, Searched, Tracks, Uplink

CONFIG = make_config({"labelled": False, "target_height": 2})
SEEN = LastSeen(np.array([4, 9]), np.array([(0.1, 2.0), (-5e6 - 0.1, 0.0)]), np.array([18, 3]))
TRACKED = Tracks(20, Estimates.unstarted(0), Estimates.unstarted(0), (), SEEN)
UPLINK = Uplink(20, 0, join(()), CONFIG.live, 0, 0, ended=(4, 7, 9), last_seen=SEEN)


def test_the_cloud_is_plain_and_both_messages_give_the_targets_back():
    data = memory.last_seen_cloud(TRACKED, CONFIG)
    cloud = typestore().deserialize_cdr(data, clouds.TYPE)
    assert [field.name for field in cloud.fields][:6] == [*"xyz", "age", "track", "step"]
    assert cloud.data.view("<f4")[:4] == pytest.approx((0.1, 2, 2, 0.2))
    step, plain = memory.read_last_seen(data, CONFIG)
    told = wire.read_uplink(wire.uplink_cloud(UPLINK, CONFIG), 0, CONFIG)[0].last_seen
    np.testing.assert_equal((step, vars(plain), vars(told)), (20, vars(SEEN), vars(SEEN)))


@pytest.mark.parametrize(
    "change",
    [
        {"ended": (4,)},
        {"step": 17},
        {"last_seen": SEEN[[1, 0]]},
        {"last_seen": dataclasses.replace(SEEN, position=SEEN.position + np.nan)},
    ],
)
def test_an_uplink_with_an_impossible_last_seen_target_is_refused(change):
    with pytest.raises(ValueError, match="last-seen"):
        wire.read_uplink(
            wire.uplink_cloud(dataclasses.replace(UPLINK, **change), CONFIG), 0, CONFIG
        )


def test_a_grid_keeps_its_rows_along_y_and_one_that_is_cut_is_refused():
    serialization = pytest.importorskip("rclpy.serialization", reason="it needs rclpy")
    from uav_tracking.ros.nodes.messages import searched_message

    grid = Searched((-3.0, 7.0), 0.5, np.array([[0, 0.25, 1], [0.904, 0, 0]]))
    data = serialization.serialize_message(searched_message(2 * 10**9, grid, 0))
    message = typestore().deserialize_cdr(data, memory.GRID_TYPE)
    assert (message.info.width, message.data.tolist()) == (3, [0, 25, 100, 90, 0, 0])
    step, read = memory.read_searched(message, CONFIG)
    assert (step, read.at([-1.9, -2.9], [7.1, 7.6]).tolist()) == (20, [1, 0.9])
    with pytest.raises(ValueError, match="its size"):
        memory.read_searched(dataclasses.replace(message, data=message.data[1:]), CONFIG)


def test_a_step_waits_for_its_last_seen_targets_and_keeps_a_grid_that_came_late():
    assembler, grid = Assembler(eager=True, remembers=True), Searched((0, 0), 1, np.ones((1, 1)))
    tracks, done = dataclasses.replace(TRACKED, last_seen=SEEN[:0]), []
    for step in (0, 1):
        assert not [
            *assembler.add((TRUTH, 0), step, None),
            *assembler.add((TRACKS, 0), step, tracks),
        ]
        done += assembler.add((LAST_SEEN, 0), step, SEEN)
        done += assembler.add((SEARCHED, 1), 0, grid) if not step else ()
    assert [(len(s.outcome.tracks.last_seen), len(s.grids)) for s in done] == [(2, 0), (2, 1)]
