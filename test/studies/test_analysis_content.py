"""`analyze` writes only what has content, and knows every kind of measurement."""

from pathlib import Path

from cli_tools import report, table

from uav_tracking.bags.reader import BagReader
from uav_tracking.bags.writer import BagWriter

DATA = Path(__file__).parents[1] / "data"


def test_a_bag_with_no_truth_and_no_measurements_sent_gives_no_blank_file(tmp_path):
    writer, out = BagWriter(tmp_path / "bag"), tmp_path / "out"
    for message in BagReader(DATA / "format_3").messages(lambda topic: topic != "/world/targets"):
        writer.add_topic(message.topic, message.message_type)
        writer.write(message.topic, message.nanoseconds, message.data)
    writer.close()
    report("analyze", tmp_path / "bag", "--out", out)
    assert {path.stem for path in out.glob("*.png")} == {"errors", "uplinks", "trajectories"}
    tables = {path.stem for path in out.glob("*.csv") if table(path)}
    assert tables == {path.stem for path in out.glob("*.csv")} and "targets" not in tables
    assert table(out / "last_seen.csv") == table(DATA / "format_3/last_seen.csv") != []


def test_a_bag_in_space_gives_heights_classes_and_each_kind_that_was_sent(tmp_path):
    report("analyze", DATA / "format_4", "--out", tmp_path)
    last, sent = table(tmp_path / "tracks.csv")[-1], table(tmp_path / "selected.csv")[0]
    assert abs(float(last["z"]) - 25) < 1 and last["class"] == "drone"
    assert int(sent["elevations_sent"]) == int(sent["bearings_sent"]) > 0
