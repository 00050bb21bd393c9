import signal
import sqlite3
import subprocess
import sys
import tracemalloc
from contextlib import closing

import pytest
import yaml
import zstandard
from bag_samples import (
    FLOAT,
    MESSAGES,
    STORAGES,
    TOPICS,
    compress,
    read,
    sample,
    snapshot,
    write_mcap,
    write_ours,
    write_sqlite,
)
from mcap.reader import make_reader
from mcap.writer import CompressionType
from rosbags import rosbag2

from uav_tracking.bags.reader import BagReader, deserialize
from uav_tracking.bags.types import typestore
from uav_tracking.bags.writer import BagWriter
from uav_tracking.errors import InputError

PLAIN = [each[:4] for each in MESSAGES]  # With no definitions.


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_our_bag_opens_in_all_three_readers(tmp_path):
    file = write_ours(tmp_path)
    assert sorted(snapshot(tmp_path)) == [file.name, "metadata.yaml"]
    for path in (tmp_path, tmp_path / "metadata.yaml", file):
        assert read(path) == (MESSAGES, [])
    with file.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        found = [(c.topic, s.name, m.log_time, m.data) for s, c, m in reader.iter_messages()]
        assert found == PLAIN
        assert reader.get_summary().statistics.message_count == len(MESSAGES)
    with rosbag2.Reader(tmp_path) as bag:
        assert [(c.topic, c.msgtype, time, data) for c, time, data in bag.messages()] == PLAIN
        assert (bag.message_count, bag.start_time) == (len(MESSAGES), MESSAGES[0].nanoseconds)
        offers = [connection.ext.offered_qos_profiles[0] for connection in bag.connections]
    assert [(qos.reliability.name, qos.durability.name, qos.depth) for qos in offers] == [
        ("RELIABLE", "VOLATILE", 50),
        ("RELIABLE", "TRANSIENT_LOCAL", 1),
    ]
    (metadata,) = yaml.safe_load((tmp_path / "metadata.yaml").read_text()).values()
    assert metadata["version"] == 8


def test_a_bag_with_no_messages_is_whole(tmp_path):
    write_ours(tmp_path, [])
    assert read(tmp_path) == ([], [])
    with rosbag2.Reader(tmp_path) as bag:
        assert bag.message_count == 0


def test_a_used_folder_is_never_overwritten(tmp_path):
    write_ours(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path)
    assert snapshot(tmp_path) == before


def test_a_long_bag_goes_on_in_new_files(tmp_path, monkeypatch):
    monkeypatch.setattr("uav_tracking.bags.writer.MAX_INDEX_ENTRIES", 18)
    write_ours(tmp_path)
    assert read(tmp_path) == (MESSAGES, [])
    assert read(tmp_path / "bag_1.mcap")[0][-1] == MESSAGES[34]
    with rosbag2.Reader(tmp_path) as bag:
        assert [(c.topic, c.msgtype, time, data) for c, time, data in bag.messages()] == PLAIN
        assert (bag.message_count, bag.start_time) == (len(MESSAGES), MESSAGES[0].nanoseconds)


def test_memory_does_not_grow_with_the_bag(tmp_path, monkeypatch):
    monkeypatch.setattr("uav_tracking.bags.writer.MAX_INDEX_ENTRIES", 600)

    def peak(count):
        folder, messages = tmp_path / str(count), sample(count)
        tracemalloc.start()
        try:
            write_ours(folder, messages)
            assert sum(1 for _ in BagReader(folder).messages(bool)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # Loads the message types.
    assert peak(7000) < peak(70) + 200_000


RECORDER = f"""
import os, pathlib, resource, signal, sys
from uav_tracking.errors import RunError
from uav_tracking.bags.writer import BagWriter
writer = BagWriter(pathlib.Path(sys.argv[1]))
writer.add_topic("/mse", "{FLOAT}")
def record(steps):
    for step in range(steps):
        writer.write("/mse", step, bytes(4) + os.urandom(100))
        if step % 10 == 9:
            writer.flush()
"""


def test_all_that_was_flushed_survives_sigkill(tmp_path):
    process = run_python(RECORDER + "record(105); os.kill(os.getpid(), signal.SIGKILL)", tmp_path)
    assert process.returncode == -signal.SIGKILL
    messages, problems = read(tmp_path)
    assert [message.nanoseconds for message in messages] == list(range(100))
    assert "metadata.yaml is missing" in problems[0] and "cut short" in problems[1]


def test_a_failed_write_is_one_error_and_leaves_a_readable_bag(tmp_path):
    code = """
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    record(1000)
except RunError as error:
    print(error)
record(20)
writer.close()
"""
    process = run_python(RECORDER + code, tmp_path)
    assert (process.returncode, process.stderr) == (0, "")
    assert process.stdout.startswith("cannot write to") and process.stdout.count("\n") == 1
    messages, problems = read(tmp_path)
    assert len(messages) > 100 and problems


def test_a_killed_sqlite_recorder_keeps_what_is_in_its_journal(tmp_path):
    code = """
import os, signal, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.execute("PRAGMA journal_mode = WAL")
db.execute("INSERT INTO messages VALUES (NULL, 1, 7, x'0001')")
db.commit()
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert run_python(code, write_sqlite(tmp_path / "run_0.db3")).returncode == -signal.SIGKILL
    before = snapshot(tmp_path)
    messages, problems = read(tmp_path / "run_0.db3")
    assert messages == [*MESSAGES, ("/mse", FLOAT, 7, b"\0\1", "")]
    assert problems == ["run_0.db3 was never closed by its recorder"]
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
def test_other_recorders_bags_with_and_without_metadata(tmp_path, storage, compression):
    folder = tmp_path / "run #1? 100% [é]"
    writer = rosbag2.Writer(
        tmp_path / "run", version=9, storage_plugin=rosbag2.StoragePlugin[storage]
    )
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        topics = {
            name: writer.add_connection(name, FLOAT, typestore=typestore()) for name in TOPICS
        }
        for message in MESSAGES:
            writer.write(topics[message.topic], message.nanoseconds, message.data)
    (tmp_path / "run").rename(folder)
    before = snapshot(folder)
    folder.chmod(0o555)
    reader = BagReader(folder)
    assert next(reader.messages(bool))[:4] == PLAIN[0]
    assert [each[:4] for each in reader.messages(TOPICS[1].__eq__)] == PLAIN[1::2]
    assert list(reader.messages(lambda topic: False)) == reader.problems == []
    assert snapshot(folder) == before

    folder.chmod(0o755)
    for broken in ("", "{", "rosbag2_bagfile_information: 3"):
        (folder / "metadata.yaml").write_text(broken)
        messages, (problem,) = read(folder)
        assert messages == MESSAGES and "metadata.yaml cannot be read" in problem
    (folder / "metadata.yaml").unlink()
    assert read(next(folder.iterdir())) == (MESSAGES, [])


def test_split_bags(tmp_path):
    files = [write_mcap(tmp_path / f"run_{i}.mcap", MESSAGES[5 * i : 5 * i + 5]) for i in range(12)]
    information = {"relative_file_paths": [f"run/{file.name}" for file in files]}
    metadata = tmp_path / "metadata.yaml"
    metadata.write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))
    stray = write_mcap(tmp_path / "run_0 (copy).mcap")
    assert read(tmp_path) == (MESSAGES, [])
    assert "one of 12 files" in read(files[1])[1][0]

    files[3].unlink()
    rest = MESSAGES[:15] + MESSAGES[20:]
    assert read(tmp_path) == (rest, ["run_3.mcap is missing"])
    metadata.unlink()
    with pytest.raises(InputError, match="different bags"):
        BagReader(tmp_path)
    stray.unlink()
    # A recorder killed while compressing leaves the whole file and part of its twin.
    (tmp_path / "run_5.mcap.zstd").write_bytes(zstandard.compress(files[5].read_bytes())[:50])
    messages, problems = read(tmp_path)
    assert (messages, problems[1:]) == (rest, ["the file before run_4 is missing"])


@pytest.mark.parametrize("storage", STORAGES)
def test_a_file_cut_anywhere_gives_its_intact_messages(tmp_path, storage):
    file = STORAGES[storage](tmp_path, MESSAGES)
    (tmp_path / "metadata.yaml").unlink(missing_ok=True)
    whole = file.read_bytes()
    counts = []
    for size in sorted({*range(20), *range(0, len(whole), 101), len(whole) - 1}):
        file.write_bytes(whole[:size])
        messages, (problem,) = read(file)
        assert "cut short" in problem
        assert messages == [message for message in MESSAGES if message in set(messages)]
        if storage in ("plain chunks", "no chunks"):
            assert messages == [message for message in MESSAGES if message.data in whole[:size]]
        counts.append(len(messages))
    assert counts == sorted(counts) and counts[-1] >= len(MESSAGES) - 1


def test_sqlite_rows_are_found_when_the_pages_that_lead_to_them_are_cut_off(tmp_path):
    written = sample(1500, sizes=(40, 100))
    file = write_sqlite(tmp_path / "a.db3", written)
    whole = file.read_bytes()
    for pages in (10, 40, 100, 300):
        file.write_bytes(kept := whole[: 512 * pages])
        assert read(file)[0] == [message for message in written if message.data in kept]


@pytest.mark.parametrize("storage", ["plain chunks", "sqlite"])
def test_a_compressed_file_cut_short_gives_its_first_messages(tmp_path, storage):
    written = sample(100, sizes=(9000,))
    file = compress(STORAGES[storage](tmp_path, written))
    file.write_bytes(file.read_bytes()[:500_000])
    messages, problems = read(file)
    assert len(messages) > 30 and messages == written[: len(messages)]
    assert "cut short" in problems[0]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", compression=CompressionType.NONE)
    # The first chunk is also the one that declares the topics.
    file.write_bytes(file.read_bytes().replace(MESSAGES[0].data, bytes(len(MESSAGES[0].data)), 1))
    messages, problems = read(file)
    assert 40 < len(messages) < 60 and messages == MESSAGES[-len(messages) :]
    assert problems == ["a.mcap has damaged chunks, which were left out"]


def test_a_chunk_damaged_past_recognition_is_missed_by_its_count(tmp_path):
    file = write_ours(tmp_path)
    with file.open("r+b") as stream:
        stream.seek(make_reader(stream).get_summary().chunk_indexes[0].chunk_start_offset)
        stream.write(b"\x86")
    assert read(file) == (MESSAGES[7:], ["bag_0.mcap holds 53 messages, but its index counts 60"])


def test_a_damaged_sqlite_page_costs_only_its_own_messages(tmp_path):
    written = sample(60, sizes=(100,))
    file = write_sqlite(tmp_path / "a.db3", written)
    data = bytearray(file.read_bytes())
    start = data.index(written[30].data) // 512 * 512
    data[start : start + 512] = bytes(512)
    file.write_bytes(data)
    messages, (problem,) = read(file)
    assert messages == [message for message in written if message.data in data]
    assert "damaged" in problem


def test_a_broken_sqlite_row_does_not_end_the_salvage(tmp_path):
    written = sample(30, sizes=(700,))
    file = write_sqlite(tmp_path / "a.db3", written)
    data = bytearray(file.read_bytes())
    link = data.index(written[10].data[-100:]) // 512 * 512
    # The leaf names the page on which the long row goes on.
    start = data.index((link // 512 + 1).to_bytes(4, "big"), data.index(written[10].data[:40]))
    data[start : start + 4] = b"\xff" * 4
    file.write_bytes(data)
    assert read(file)[0] == written[:10] + written[11:]


def test_what_is_no_bag_is_refused(tmp_path):
    write_ours(tmp_path / "runs/first")
    (tmp_path / "text.mcap").write_text("time,sensor")
    (tmp_path / "old.bag").write_text("#ROSBAG V2.0\n")
    with closing(sqlite3.connect(tmp_path / "other.db3")) as db:
        db.execute("CREATE TABLE notes(text)")
    for name, cause in {
        "absent": "no such file",
        "runs": "did you mean .*first",
        "text.mcap": "neither MCAP nor SQLite",
        "old.bag": "ROS 1",
        "other.db3": "not a bag",
    }.items():
        with pytest.raises(InputError, match=cause):
            BagReader(tmp_path / name)


def test_deserialize():
    message = sample(4, sizes=(0,))[3]
    assert deserialize(message).data == 3.0
    for change in ({"data": b""}, {"data": message.data[:-1]}, {"message_type": "my/msg/Own"}):
        with pytest.raises(ValueError, match=message.topic):
            deserialize(message._replace(**change))
