"""`replay` on logs: a real one, and made-up ones of other shapes and scales."""

import csv

import numpy as np
import pytest
from cli_tools import LOG_SETTINGS, report, table

SENSORS = np.array([[-10.0, -10.0], [10.0, -12.0], [12.0, 9.0], [-9.0, 11.0]])


def write_log(folder, columns=("range", "bearing"), scale=1.0, speed=0.5, origin=0.0, name="boat"):
    """Four masts watch a buoy and a circling boat at uneven times, and misname 2% of readings."""
    rng = np.random.default_rng(0)

    def positions(time):
        angle = speed * time / 5
        return {"buoy": np.array([1.0, -2.0]), name: 5 * np.array([np.cos(angle), np.sin(angle)])}

    detections = [("time", "sensor", "sensor_x", "sensor_y", "target", *columns)]
    for time in np.sort(rng.uniform(0, 12, 1200)):
        sensor, targets = rng.integers(4), positions(time)
        seen, other = rng.permutation(list(targets))
        offset = targets[other if rng.random() < 0.02 else seen] - SENSORS[sensor]
        values = {
            "range": scale * (np.hypot(*offset) + 0.1 * rng.normal()),
            "bearing": np.arctan2(*offset[::-1]) + 0.01 * rng.normal(),
        }
        place = origin + scale * SENSORS[sensor]
        detections.append((time, sensor, *place, seen, *(values[column] for column in columns)))
    truth = [("time", "target", "x", "y")] + [
        (time, target, *(origin + scale * position))
        for time in np.arange(0, 13, 0.05)
        for target, position in positions(time).items()
    ]
    for file_name, rows in (("detections.csv", detections), ("truth.csv", truth)):
        with (folder / file_name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return (
        *(folder / "detections.csv", "--truth", folder / "truth.csv", "budget_fraction:=0.5"),
        *(f"range_std:={0.1 * scale}", f"process_noise:={0.1 * (scale * speed) ** 2}"),
    )


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"columns": ("range",)},
        {"columns": ("bearing",)},
        {"speed": 8.0},
        {"scale": 1000.0, "origin": 5e6},
    ],
    ids=["both", "ranges only", "bearings only", "fast", "kilometres on a map grid"],
)
def test_logs_of_any_shape_are_tracked(tmp_path, shape):
    words = write_log(tmp_path, **shape)
    for row in report("replay", *words, "--policies", "quadratic,innovation,all")["results"]:
        assert row["mse_in_view"] < (0.4 * shape.get("scale", 1)) ** 2, row
        assert row["tracked_in_view"] > 0.99


def test_names_stay_text_in_tables_and_figures(tmp_path):
    words = write_log(tmp_path, name="=1+$x_{$")
    report("replay", *words, "fit:=false", "steps:=25", "--out", tmp_path / "out")
    assert {row["target"] for row in table(tmp_path / "out" / "targets.csv")} == {
        *("'=1+$x_{$", "buoy")
    }


def test_mrclam6(mrclam6):
    files = (mrclam6 / "detections.csv", "--truth", mrclam6 / "truth.csv", "steps:=600")
    rows = report("replay", *files, *LOG_SETTINGS, "--policies", "random,innovation,all")["results"]
    random, innovation, everything = (row["mse_in_view"] for row in rows)
    assert innovation <= 0.04 and everything <= random
    assert rows[1]["sent"] <= rows[1]["gathered"] / 4
