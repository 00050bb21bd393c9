"""Short stretches of public camera and radar data, with no settings but the step."""

from pathlib import Path

import numpy as np
import pytest

import uav_tracking
from uav_tracking.config.parameters import make_config
from uav_tracking.logs.fit.clumps import merge_distance
from uav_tracking.logs.source import open_log

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def replayed(tmp_path, name, seconds, **given):
    header, *lines = (DATA / name / "pixels.csv").read_text().splitlines()
    early = [line for line in lines if float(line.partition(",")[0]) < seconds]
    (tmp_path / "log.csv").write_text("\n".join([header, *early]))
    given |= {"cameras": str(DATA / name / "cameras"), "policy": "all", "warmup_steps": 5}
    return uav_tracking.replay(tmp_path / "log.csv", DATA / name / "truth.csv", **given)


@pytest.mark.parametrize("name", ["drone3", "wildtrack"])
def test_pixels_point_where_the_published_angles_do(name):
    sights = []
    for file in ("detections.csv", "pixels.csv"):
        given = {"detections": str(DATA / name / file), "cameras": str(DATA / name / "cameras")}
        log = open_log(make_config(given))
        rows = log.rows[log.detected]
        sight = np.column_stack((np.sin(rows["bearing"] + rows["sensor_yaw"]), rows["elevation"]))
        sights.append(np.sort(sight, axis=0))
    assert np.abs(sights[0] - sights[1]).max() < 1e-4


def test_a_drone_is_one_track_in_space(tmp_path):
    run = replayed(tmp_path, "drone3", 3, step_period=0.1, dimensions=3)
    assert len(set(run.tracks["track"])) == 1 and run.summary["gospa"] < 0.4


def test_walkers_are_tracked_on_the_ground(tmp_path):
    summary = replayed(tmp_path, "wildtrack", 5, step_period=0.5).summary
    assert summary["missed"] + summary["false"] < 2 and summary["mse"] < 0.02


@pytest.mark.parametrize("name", ["radar0103", "pets_first", "autoferry2", "autoferry16"])
def test_only_the_radars_on_a_car_give_many_returns_of_a_target(name):
    config = make_config({"detections": str(DATA / name / "detections.csv")})
    assert bool(merge_distance(open_log(config), config)) == (name == "radar0103")
