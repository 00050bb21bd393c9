"""Bags with heights and classes. The files of format 4 must open in every release."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from cli_tools import table

from uav_tracking import replay
from uav_tracking.bags.recording import Recording
from uav_tracking.bags.types import typestore
from uav_tracking.bags.writer import BagWriter
from uav_tracking.config.parameters import make_config
from uav_tracking.messages import clouds, wire
from uav_tracking.messages.assembler import SCAN, TRACKS, TRUTH, UPLINK
from uav_tracking.messages.run_info import run_info_to_text
from uav_tracking.simulation.source import outside_run
from uav_tracking.studies.analysis import analyze
from uav_tracking.tracking.tracks import Estimates, Tracks

BAG = Path(__file__).parents[1] / "data" / "format_4"
"""A live run of a log, in which a Doppler radar and a camera watch three targets that fly."""


def test_it_opens_whole_and_gives_the_recorded_results():
    recording, saved = Recording(BAG), json.loads((BAG / "summary.json").read_text("utf-8"))
    analysis, info = analyze(recording, None, False), recording.run_info
    assert (info.format, info.origin, analysis["problems"]) == (4, (47.4, 8.55), [])
    for figure in ("mse", "gospa"):
        assert analysis["results"][0][figure] == pytest.approx(saved["results"][0][figure])
    *_, last = recording.steps((TRUTH, SCAN, UPLINK, TRACKS))
    tracks, rows = last.outcome.tracks, table(BAG / "tracks.csv")[-3:]
    assert tracks.estimate.mean[:, 2].tolist() == [float(row["z"]) for row in rows]
    classes = [info.classes[tracks.classes[i]] if i in tracks.classes else "" for i in range(3)]
    assert classes == [row["class"] for row in rows] == ["", "bird", "drone"]
    assert set(last.each(SCAN)[0].measurements["kind"].tolist()) == {0, 1, 2, 3, 4, 20}
    assert last.outcome.truth.position[:, 2].tolist() == [25] * 3


def test_it_replays_as_its_log_does():
    of_bag = replay(BAG).tracks
    of_log = replay(BAG / "detections.csv", config=BAG / "config.yaml").tracks
    assert of_bag.tolist() == of_log.tolist() and {*of_bag["class"]} == {"", "bird", "drone"}
    assert of_bag["z"][-3:] == pytest.approx([25] * 3, abs=0.5)


def test_a_new_class_starts_no_timeline(tmp_path):
    config, store = make_config({"sensors": "cam"}), typestore()
    bag, none = BagWriter(tmp_path / "bag"), Estimates.unstarted(0)
    bag.add_topic("/world/config", text := "std_msgs/msg/String")
    bag.add_topic("/control_unit/tracks", clouds.TYPE)
    for start_time, classes, steps in (
        (100, (), (0, 1, 2)),
        (100, ("a",), (3, 4)),
        (50, ("a", "b"), (0, 1)),
    ):
        info = dataclasses.replace(outside_run(config), start_time=start_time, classes=classes)
        said = store.types[text](run_info_to_text(info))
        bag.write("/world/config", 0, bytes(store.serialize_cdr(said, text)))
        for step in steps:
            tracks = Tracks(step, none, none, ())
            bag.write("/control_unit/tracks", 0, wire.tracks_cloud(tracks, config))
    bag.close()
    recording = Recording(tmp_path / "bag")
    times = [recording.run_info.time_of(step.number) for step in recording.steps((TRACKS,))]
    np.testing.assert_allclose(times, [100, 100.1, 100.2, 100.3, 100.4, 50, 50.1])
    assert recording.run_info.classes == ("a", "b")
