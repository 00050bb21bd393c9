"""`analyze` and `replay` on a bag. The files of formats 1 to 3 must open in every release."""

import collections
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cli_tools import refusal, report, run, table
from mcap.reader import make_reader
from PIL import Image
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from uav_tracking import replay, simulate
from uav_tracking.bags.recording import Recording
from uav_tracking.link.channel import Frame
from uav_tracking.link.receiver import Receiver
from uav_tracking.messages.assembler import LAST_SEEN, POSE, SCAN, SEARCHED, TRACKS, UPLINK
from uav_tracking.models.measurements import UNNAMED
from uav_tracking.pipeline.ground import Ground

BAG = Path(__file__).parents[1] / "data" / "format_1"
RECORDED_MSE = 0.015905631248755478
"""What the swarm reported as it recorded the bag. Its policy changed at step 19."""
FORMAT_2 = BAG.with_name("format_2")
"""A run of unnamed detections under a link rate: its config, its bag and its results."""
FORMAT_3 = BAG.with_name("format_3")
"""The same of a survey that leaves targets behind, with last_seen.csv."""
STORE = get_typestore(Stores.ROS2_JAZZY)


def rewrite(folder, storage=StoragePlugin.MCAP, prefix="", keep=lambda topic, number: True):
    """The same run as another recorder writes it."""
    with Reader(BAG) as reader, Writer(folder, version=8, storage_plugin=storage) as writer:
        copies = {
            old.topic: writer.add_connection(prefix + old.topic, old.msgtype, typestore=STORE)
            for old in reader.connections
        }
        for number, (connection, time, data) in enumerate(reader.messages()):
            if keep(connection.topic, number):
                writer.write(copies[connection.topic], time, data)
    return folder


def test_format_1_opens_in_mcap_and_in_rosbags():
    with (BAG / "bag_0.mcap").open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file).iter_messages()]
    with Reader(BAG) as reader:
        messages = [(c.topic, STORE.deserialize_cdr(d, c.msgtype)) for c, _, d in reader.messages()]
    assert topics == [topic for topic, _ in messages]
    mse = [message.data for topic, message in messages if topic == "/control_unit/mse"]
    assert len(mse) == 40 and sum(mse[5:]) / 35 == pytest.approx(RECORDED_MSE)


def test_analyze_writes_tables_figures_and_an_animation(tmp_path):
    analysis = report("analyze", BAG, "--animate", "--out", out := tmp_path / "out")
    assert analysis["results"][0]["mse"] == pytest.approx(RECORDED_MSE, abs=1e-12)
    assert (analysis["steps"], analysis["partial"]) == (40, False)
    assert [change["step"] for change in analysis["policy_changes"]] == [0, 19]
    assert [int(row["step"]) for row in table(out / "steps.csv")] == list(range(40))
    uplinks = table(out / "uplinks.csv")
    with Reader(BAG) as reader:
        sizes = [len(data) for c, _, data in reader.messages() if c.topic.endswith("uplink")]
    assert sorted(int(row["bytes"]) for row in uplinks) == sorted(sizes)
    selected = table(out / "selected.csv")
    assert sum(int(row["sent"]) for row in uplinks) == sum(
        int(row["ranges_sent"]) + int(row["bearings_sent"]) for row in selected
    )
    assert {path.stem for path in out.glob("*.png")} == {
        *("errors", "targets", "trajectories", "uplinks")
    }
    with Image.open(out / "run.gif") as animation:
        assert animation.n_frames == 40


def test_replay_gives_the_recorded_mse_and_tries_other_policies(tmp_path):
    labels = ("quadratic:A", "recorded", "random", "all", "quadratic:D")
    words = ("--policies", ",".join(labels), "--out", tmp_path / "out")
    _, recorded, random, everything, _ = report("replay", BAG, *words)["results"]
    for name in ("tracks.csv", "sensors.csv"):
        assert {row["policy"] for row in table(tmp_path / "out" / name)} == set(labels)
    assert recorded["mse"] == pytest.approx(RECORDED_MSE, abs=1e-9)
    assert everything["sent"] == everything["gathered"] and everything["mse"] < random["mse"]
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {"mse", "trajectories"}
    assert "shaped the measurements" in refusal("replay", BAG, "range_std:=1")


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_another_recorders_bag_under_a_namespace_gives_the_same_analysis(tmp_path, storage):
    bag, expected = rewrite(tmp_path / "bag", storage, "/fleet/a"), report("analyze", BAG)
    (bare,) = (path for path in bag.iterdir() if path.suffix != ".yaml")
    assert report("analyze", bag) == report("analyze", bare, "--namespace", "fleet/a") == expected


def test_a_bag_that_began_in_mid_run_replays(tmp_path):
    bag = rewrite(tmp_path / "bag", keep=lambda topic, n: n > 207 or topic == "/world/config")
    analysis, replayed = report("analyze", bag), report("replay", bag)
    assert 20 < replayed["steps"] <= analysis["steps"] < 30
    assert replayed["results"][0]["mse"] == pytest.approx(analysis["results"][0]["mse"], rel=0.2)


def test_a_bag_cut_short_is_analyzed_and_called_partial(tmp_path):
    bag = Path(shutil.copytree(BAG, tmp_path / "bag"))
    (bag / "metadata.yaml").unlink()
    (bag / "bag_0.mcap").write_bytes((BAG / "bag_0.mcap").read_bytes()[:50_000])
    done = run("replay", bag)
    assert done.returncode == 0 and "the bag is partial" in done.stderr
    analysis = report("analyze", bag)
    assert analysis["partial"] and 10 < analysis["steps"] < 40


def test_a_bag_without_the_config_is_refused(tmp_path):
    bag = rewrite(tmp_path / "bag", keep=lambda topic, _: topic != "/world/config")
    assert "has no /world/config" in refusal("analyze", bag)


@pytest.mark.parametrize(("bag", "steps"), [(FORMAT_2, 30), (FORMAT_3, 40)])
def test_a_bag_opens_whole_and_gives_the_recorded_results(bag, steps):
    saved = json.loads((bag / "summary.json").read_text("utf-8"))
    analysis = report("analyze", bag)
    assert (analysis["steps"], analysis["problems"]) == (steps, [])
    assert analysis["config"].items() >= saved["config"].items()
    (then,), (now,) = saved["results"], analysis["results"]
    assert {key: now[key] for key in then} == pytest.approx(then)
    estimates = [step.parts[TRACKS, 0].estimate for step in Recording(bag).steps((TRACKS,))]
    assert np.vstack([each.mean[each.started] for each in estimates]).tolist() == [
        [float(row["x"]), float(row["y"])] for row in table(bag / "tracks.csv")
    ]


def test_format_2_replays_and_its_config_still_runs():
    """Association may change, so the tracks need not be those that were recorded."""
    for again in (replay(FORMAT_2), simulate(config=FORMAT_2 / "config.yaml")):
        assert len(again.mse) == 30 and again.summary["missed"] < 1.5
        assert 0 < again.summary["bits_per_second"] <= 2400


def test_format_2_holds_unnamed_detections_and_packets_that_decode():
    recording, frames = Recording(FORMAT_2), []
    with Reader(FORMAT_2) as reader:
        for connection, _, data in reader.messages():
            message = STORE.deserialize_cdr(data, connection.msgtype)
            if connection.topic == "/world/config":
                assert json.loads(message.data)["format"] == 2
            elif connection.topic.endswith("/packet"):
                step = int(message.layout.dim[0].label.removeprefix("step="))
                leader = int(connection.topic.split("/")[1].removeprefix("leader_"))
                frames.append(Frame(step, leader, message.data.tobytes()))
    assert len(frames) == 60
    receiver = Receiver(recording.run_info.config, None)
    for step in recording.steps((SCAN, UPLINK)):
        rows = np.concatenate([scan.measurements for scan in step.each(SCAN).values()])
        assert (rows["target"] == UNNAMED).all() and (rows["height"] == 2.5).all()
        assert (rows["kind"] == 2).sum() == 3
        decoded = receiver.unpack(step.number, [f for f in frames if f.step == step.number])
        values = [
            np.sort(np.concatenate([uplink.measurements["value"] for uplink in uplinks]))
            for uplinks in (decoded, step.each(UPLINK).values())
        ]
        assert values[0] == pytest.approx(values[1], abs=0.1)


def test_format_3_holds_last_seen_targets_and_a_searched_area():
    recording, frames = Recording(FORMAT_3), collections.defaultdict(list)
    with Reader(FORMAT_3) as reader:
        packets = [each for each in reader.connections if each.topic.endswith("/packet")]
        for connection, _, data in reader.messages(packets):
            message = STORE.deserialize_cdr(data, connection.msgtype)
            step = int(message.layout.dim[0].label.removeprefix("step="))
            frames[step].append(Frame(step, packets.index(connection), message.data.tobytes()))
    ground = Ground(recording.run_info.config.air)
    for step in recording.steps((TRACKS, LAST_SEEN, SEARCHED, POSE)):
        end, decoded = step.outcome, ground.step(step.number, frames[step.number], (0, 1))[0]
        np.testing.assert_equal(vars(decoded.last_seen), vars(end.tracks.last_seen))
    assert (recording.run_info.format, len(end.grids), len(end.poses)) == (3, 2, 2)
    assert all(end.searched.at(pose.x, pose.y) > 0.5 for pose in end.poses.values())


def test_format_3_replays_with_its_memory():
    again = replay(FORMAT_3)
    assert len(again.mse) == 40 and again.searched.probability.max() > 0.9
    live = again.tracks["track"][again.tracks["time"] == 39]
    assert len(again.last_seen) and not {*again.last_seen["track"]} & {*live}
