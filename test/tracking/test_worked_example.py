"""The worked example of docs/method.md holds the numbers that the code gives."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from leader_tools import Leader

from uav_tracking.config.parameters import Config
from uav_tracking.models.gaussians import inverse
from uav_tracking.models.measurements import MEASUREMENT, RANGE
from uav_tracking.tracking.control_unit import ControlUnit
from uav_tracking.tracking.policies import bundles
from uav_tracking.tracking.tracks import Estimates, Scans, Uplink

PAGE = (Path(__file__).parents[2] / "docs" / "method.md").read_text("utf-8")
CONFIG = Config(num_uavs=4, num_leaders=1, num_targets=1, range_model="distance", gate=5)
FORECAST = dataclasses.replace(
    Estimates.unstarted(1), started=np.array([True]), covariance=np.diag([0.09, 0.04])[None]
)


def table(title):
    """The first cell and the numbers of each row, in the table whose first title is this."""
    lines = PAGE.split(f"| {title} |")[1].split("\n\n")[0].replace("−", "-").splitlines()[2:]
    cells = [line.split("|", 2)[1:] for line in lines]
    return {name.strip(): [*map(float, re.findall(r"-?[\d.]+", rest))] for name, rest in cells}


def ranges():
    rows = np.zeros(4, MEASUREMENT)
    rows["sensor"], rows["kind"], rows["std"] = range(4), RANGE, 0.1
    rows["sensor_x"], rows["sensor_y"], rows["value"] = np.transpose([*table("sensor").values()])[
        :3
    ]
    return rows


def sent(policy, cap, gate=5):
    config = dataclasses.replace(
        CONFIG, policy=policy, budget_fraction=1, max_per_leader=cap, gate=gate
    )
    (uplink,) = Leader(config).choose(Scans(0, ranges()), FORECAST, {0: config.live}, (0,))
    return "".join("abcd"[sensor] for sensor in uplink.measurements["sensor"])


def test_each_reading_is_as_far_off_as_the_page_says():
    for name, (*_, innovation, deviation, distance) in table("sensor").items():
        assert abs(innovation) / deviation == pytest.approx(distance, abs=0.02)
        assert name in sent("all", 0, distance + 0.01)
        assert name not in sent("all", 0, distance - 0.01)


def test_each_subset_has_the_cost_that_the_page_gives():
    reference = np.array(re.search(r"reference is \((.*?), (.*?)\)", PAGE).groups(), float)
    for names, (x, y, variance, cost) in table("readings sent").items():
        rows = ranges()[[letter in names for letter in "abcd"]]
        uplink = Uplink(0, 0, rows, CONFIG.live, 0, 0)
        after = ControlUnit(CONFIG, FORECAST).advance(0, [uplink], (0,)).estimate
        assert [*after.mean[0], after.covariance[0].trace()] == pytest.approx(
            [x, y, variance], abs=5e-4
        )
        information = inverse(after.covariance[0])
        terms = [*information.ravel()[[0, 1, 3]], *information @ after.mean[0]]
        assert bundles.cost(np.array(terms), reference) == pytest.approx(cost, abs=2e-4)


def test_the_policies_choose_as_the_page_says():
    assert [sent(policy, 1) for policy in ("quadratic", "linearized", "curvature")] == ["a"] * 3
    assert [sent("innovation", cap) for cap in (1, 2)] == ["b", "ab"]
