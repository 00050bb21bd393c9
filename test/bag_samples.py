"""Small bags in each storage format, for the tests that read them."""

import random
import sqlite3
import struct
from contextlib import closing

import zstandard
from mcap.writer import CompressionType, Writer

from uav_tracking.bags.reader import BagMessage, BagReader
from uav_tracking.bags.writer import BagWriter

FLOAT = "std_msgs/msg/Float64"
TOPICS = ("/mse", "/swarm/config")


def sample(count, sizes=(0, 40, 700)):
    """Float64 messages, padded with noise to sizes that matter to a storage format."""
    rng = random.Random(0)
    return [
        BagMessage(
            TOPICS[index % 2],
            FLOAT,
            10**18 + index,
            struct.pack("<4sd", b"\0\1\0\0", index) + rng.randbytes(rng.choice(sizes)),
        )
        for index in range(count)
    ]


MESSAGES = sample(60)


def read(path, wanted=lambda topic: True):
    reader = BagReader(path)
    # Each writer words a type's definition in its own way.
    return [each._replace(definition="") for each in reader.messages(wanted)], reader.problems


def snapshot(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def write_ours(folder, messages=MESSAGES):
    writer = BagWriter(folder)
    for index, message in enumerate(messages):
        writer.add_topic(
            message.topic, FLOAT, *{TOPICS[0]: (False, 50), TOPICS[1]: (True, 1)}[message.topic]
        )
        writer.write(message.topic, message.nanoseconds, message.data)
        if index % 7 == 6:
            writer.flush()
    writer.close()
    writer.close()
    return folder / "bag_0.mcap"


def write_mcap(path, messages=MESSAGES, **options):
    with path.open("wb") as file:
        writer = Writer(file, **{"chunk_size": 3000, **options})
        writer.start("ros2")
        schema = writer.register_schema(FLOAT, "ros2msg", b"float64 data")
        channels = {topic: writer.register_channel(topic, "cdr", schema) for topic in TOPICS}
        for message in messages:
            writer.add_message(channels[message.topic], message.nanoseconds, message.data, 0)
        writer.finish()
    return path


def write_sqlite(path, messages=MESSAGES):
    """Humble's tables, on pages so small that a few rows make a deep tree."""
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            "PRAGMA page_size = 512; PRAGMA synchronous = OFF;"
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format, qos);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);"
            "CREATE INDEX timestamp_idx ON messages (timestamp);"
        )
        db.executemany(
            "INSERT INTO topics VALUES (NULL, ?, ?, 'cdr', '')", [(name, FLOAT) for name in TOPICS]
        )
        rows = [(TOPICS.index(m.topic) + 1, m.nanoseconds, m.data) for m in messages]
        db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)
        db.commit()
    return path


def compress(path):
    packed = path.with_name(path.name + ".zstd")
    packed.write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()
    return packed


STORAGES = {
    "ours": lambda folder, messages: write_ours(folder, messages),
    "plain chunks": lambda folder, messages: write_mcap(
        folder / "a.mcap", messages, compression=CompressionType.NONE
    ),
    "lz4 chunks": lambda folder, messages: write_mcap(
        folder / "a.mcap", messages, compression=CompressionType.LZ4
    ),
    "no chunks": lambda folder, messages: write_mcap(
        folder / "a.mcap", messages, use_chunking=False
    ),
    "sqlite": lambda folder, messages: write_sqlite(folder / "a.db3", messages),
}
