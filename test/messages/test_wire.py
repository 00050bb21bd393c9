"""The bytes of our messages, against those of rclpy and of rosbags."""

import dataclasses
import random
from itertools import starmap

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from uav_tracking.config.parameters import Config
from uav_tracking.messages import clouds, wire
from uav_tracking.messages.run_info import read_run_info, run_info_to_text
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation

CONFIG = Config(steps=14)
OUTCOME = list(starmap(Swarm(CONFIG).step, steps_of(Simulation(CONFIG))))[-1]
UPLINK = OUTCOME.uplinks[0]
CLOUDS = {
    "truth": (wire.truth_cloud(OUTCOME.truth, CONFIG), wire.read_truth),
    "tracks": (wire.tracks_cloud(OUTCOME.tracks, CONFIG), wire.read_tracks),
    "uplink": (wire.uplink_cloud(UPLINK, CONFIG), lambda d, c: wire.read_uplink(d, 0, c)[0]),
    "empty": (
        wire.scan_cloud(13, UPLINK.measurements[:0], CONFIG),
        lambda d, c: wire.read_scan(d, 0, c)[0],
    ),
}
STORE = get_typestore(Stores.ROS2_JAZZY)


@pytest.mark.parametrize("name", CLOUDS)
def test_rosbags_writes_the_same_bytes(name):
    data, _ = CLOUDS[name]
    message = STORE.deserialize_cdr(data, clouds.TYPE)
    assert [field.name for field in message.fields[:3]] == ["x", "y", "z"]
    assert (message.header.frame_id, message.header.stamp.nanosec) == ("map", 300_000_000)
    assert bytes(STORE.serialize_cdr(message, clouds.TYPE)) == data


@pytest.mark.parametrize("name", CLOUDS)
def test_rclpy_reads_ours_and_we_read_its(name):
    pytest.importorskip("rclpy", reason="needs rclpy")
    from rclpy.serialization import deserialize_message, serialize_message
    from sensor_msgs.msg import PointCloud2

    data, read = CLOUDS[name]
    theirs = serialize_message(deserialize_message(data, PointCloud2))
    assert (
        bytes(STORE.serialize_cdr(STORE.deserialize_cdr(theirs, clouds.TYPE), clouds.TYPE)) == data
    )
    assert repr(read(theirs, CONFIG)) == repr(read(data, CONFIG))


def test_what_is_read_is_what_was_written():
    for name, written in (("truth", OUTCOME.truth), ("tracks", OUTCOME.tracks), ("uplink", UPLINK)):
        data, read = CLOUDS[name]
        assert repr(read(data, CONFIG)) == repr(written)


def test_fields_are_found_by_name():
    message = STORE.deserialize_cdr(CLOUDS["uplink"][0], clouds.TYPE)
    message.fields.reverse()
    uplink, _ = wire.read_uplink(bytes(STORE.serialize_cdr(message, clouds.TYPE)), 0, CONFIG)
    assert np.array_equal(uplink.measurements, UPLINK.measurements)
    message.fields = [field for field in message.fields if field.name != "std"]
    with pytest.raises(ValueError, match="std is missing"):
        wire.read_uplink(bytes(STORE.serialize_cdr(message, clouds.TYPE)), 0, CONFIG)


@pytest.mark.parametrize(
    ("field", "value"),
    [("value", np.nan), ("sensor_y", np.inf), ("std", -1), ("std", 0), ("target", 10), ("kind", 2)],
)
def test_a_bad_measurement_is_dropped_and_counted(field, value):
    rows = UPLINK.measurements.copy()
    rows[field][0] = value
    data = wire.uplink_cloud(dataclasses.replace(UPLINK, measurements=rows), CONFIG)
    uplink, dropped = wire.read_uplink(data, 0, CONFIG)
    assert dropped == 1 and np.array_equal(uplink.measurements, rows[1:])


@pytest.mark.parametrize("name", CLOUDS)
def test_damage_is_refused_as_a_value_error(name):
    (data, read), rng, refused = CLOUDS[name], random.Random(0), 0
    for _ in range(1000):
        damaged = bytearray(data[: rng.choice((len(data), rng.randrange(1, len(data))))])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        try:
            read(bytes(damaged), CONFIG)
        except ValueError:
            refused += 1
    assert refused > 450


def test_a_later_format_is_refused_by_its_number():
    run_info = Simulation(CONFIG).run_info
    text = run_info_to_text(run_info)
    assert read_run_info(text) == run_info
    with pytest.raises(ValueError, match="its format is 5"):
        read_run_info(text.replace('"format": 1', '"format": 5'))
