"""The fit finds the noise of every kind of reading, with and without names."""

import numpy as np
import pytest
from known_noise import MASTS, PERIOD, STD, observed, paths, saved

from uav_tracking.logs.prepare import prepare

DRONE = {"sensors": np.array([[-30.0, 0, 40]]), "drift": (4, 0, 0)}
CAR = {"sensors": MASTS[:1], "drift": (8, 0, 0)}
SCENES = {
    "cameras on masts": ("bearing,elevation", 2, {}),
    "a camera on a drone": ("bearing,elevation", 2, DRONE),
    "cameras on aircraft": ("bearing,elevation", 3, {}),
    "bearings alone": ("bearing", 2, {}),
    "radars in space": ("range,bearing,elevation,range_rate", 3, {}),
    "a radar on a car": ("range,bearing,range_rate", 2, CAR),
    "placed": ("place", 2, {}),
}


@pytest.mark.parametrize(
    ("scene", "without"),
    [("cameras on aircraft", ()), ("radars in space", ()), *((s, ("target",)) for s in SCENES)],
)
def test_noise_and_speed_are_found(tmp_path, scene, without):
    measures, dimensions, sensors = SCENES[scene]
    rows = observed(*paths(3, dimensions > 2), measures.split(","), **sensors)
    log = saved(tmp_path / "log.csv", rows, without)
    fitted = prepare({"detections": str(log), "dimensions": dimensions})[1]
    wanted = {f"{name.replace('place', 'range')}_std": STD[name] for name in measures.split(",")}
    found = {name: value for name, value in fitted.items() if name.endswith("_std")}
    assert found == pytest.approx(wanted, rel=0.2)
    assert fitted["step_period"] == PERIOD and "merge_distance" not in fitted
    # At 2 m/s, twice the velocity's variance on each axis, times a step.
    assert fitted["process_noise"] == pytest.approx(2 * 4 / dimensions * PERIOD, rel=0.3)


def test_cameras_show_the_height_of_what_they_point_at(tmp_path):
    position, velocity = paths(3, False)
    rows = observed(np.add(position, (0, 0, 0.9)), velocity, ["bearing", "elevation"])
    fitted = prepare({"detections": str(saved(tmp_path / "log.csv", rows))})[1]
    assert fitted["target_height"] == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("sensors", "without"), [({}, ()), (CAR, ("target",))])
def test_a_compass_is_named_and_not_taken_for_a_bias(tmp_path, sensors, without):
    position, velocity = paths(3, False, 0.5)
    rows = observed(position[:24], velocity, ["range", "bearing"], **sensors)
    rows = [row | {"bearing": np.pi / 2 - row["bearing"]} for row in rows]
    given, doubts = {"detections": str(saved(tmp_path / "log.csv", rows, without))}, []
    assert "bearing_offset" not in prepare(given, doubt=doubts.append)[1]
    assert "angles:=compass" in doubts[0]
    fitted = prepare(given, {"angles": "compass"}, doubt=pytest.fail)[1]
    assert fitted["range_std"] == pytest.approx(STD["range"], rel=0.3)
