"""A run whose topics were remapped is read whole, or what is missing is named."""

from pathlib import Path

import pytest
from cli_tools import refusal, report
from rosbags import rosbag2

from uav_tracking.bags.reader import BagReader
from uav_tracking.bags.writer import BagWriter

BAG = Path(__file__).parents[1] / "data/format_1"


def remapped(folder, names, knows_the_names):
    """`ros2 bag record` sees only the new names."""
    writer = BagWriter(folder)
    for topic, kind, time, data, _ in BagReader(BAG).messages(bool):
        name = names.get(topic, topic)
        writer.add_topic(name, kind, unremapped=topic if knows_the_names else "")
        writer.write(name, time, data)
    writer.close()
    return folder


def test_our_recorders_bag_is_read_whole(tmp_path):
    names = {"/uav_1/radar": "/front", "/control_unit/tracks": "/tracks", "/world/config": "/setup"}
    bag = remapped(tmp_path, names, knows_the_names=True)
    with rosbag2.Reader(bag) as reader:
        assert set(names.values()) <= set(reader.topics)
    assert report("analyze", bag) == report("analyze", BAG)
    replayed, expected = report("replay", bag), report("replay", BAG)
    assert replayed["results"][0]["mse"] == expected["results"][0]["mse"]
    assert not replayed["partial"]


@pytest.mark.parametrize("words", [(), ("steps:=10",)])
def test_a_lost_uav_is_named(tmp_path, words):
    bag = remapped(tmp_path, {"/uav_1/radar": "/front"}, knows_the_names=False)
    replayed = report("replay", bag, *words)
    assert replayed["partial"] and "nothing is on /uav_1/radar: remap" in replayed["problems"][0]


@pytest.mark.parametrize("topic", ["/control_unit/tracks", "/world/config"])
def test_a_topic_that_is_needed_is_named(tmp_path, topic):
    assert topic in refusal("analyze", remapped(tmp_path, {topic: "/other"}, False))
