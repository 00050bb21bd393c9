"""Sweeps of any parameter, their grid, and what is printed and drawn of them."""

import pytest
from cli_tools import run, table

from uav_tracking import compare
from uav_tracking.errors import InputError
from uav_tracking.scoring.metrics import describe
from uav_tracking.studies.sweeps import Sweep

SMALL = {"instances": 2, "steps": 5, "num_uavs": 2, "num_targets": 3, "jobs": 1}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range_std=[0.1, 1e-1 0.2]", (0.1, 0.2)),
        ("Estimator:=EKF,second_order", ("ekf", "second_order")),
        ("policy=Random,random,mine:Pick", ("random", "mine:Pick")),
        ("labelled=yes,off", (True, False)),
        ("measures=[range, bearing],range", ("range,bearing", "range")),
    ],
)
def test_values_are_read_as_their_parameter_reads_them(text, values):
    assert Sweep.parse(text).values == values


def test_each_point_of_a_grid_is_the_study_that_its_values_give_alone():
    rows = compare("all", sweep={"labelled": [True, False], "link_loss": [0, 0.5]}, **SMALL)
    points = [
        {"labelled": named, "link_loss": loss} for named in (True, False) for loss in (0, 0.5)
    ]
    for row, point in zip(rows, points, strict=True):
        (alone,) = compare("all", **point, **SMALL)  # Without names, other defaults apply.
        assert point.items() <= row.items() and ("held" in alone) != point["labelled"]
        for name in ("mse", "sent", "gospa", "held", "time_to_find"):
            assert row[name] == alone.get(name)


def test_with_one_policy_a_choice_is_paired_with_the_first_at_the_same_numbers():
    sweep = {"policy": ["random", lambda request: []], "process_noise": [0.1, 1]}
    rows = compare(sweep=sweep, **SMALL)
    for first, second in zip(rows[:2], rows[2:], strict=True):
        assert (first["ratio"], second["sent"]) == (1, 0)
        assert second["difference"] == pytest.approx(second["mse"] - first["mse"])


def test_a_grid_prints_its_ratios_and_saves_every_column_and_truetype_figures(tmp_path):
    sweeps = ("--sweep", "labelled=true,false", "--sweep", "estimator=ekf,second_order")
    small = ("--instances", 2, "--jobs", 1, "steps:=5", "num_uavs:=2", "policy:=all")
    printed = run("compare", *sweeps, *small, "--out", tmp_path).stdout
    assert {"held", "time_to_find", "ratio", "ratio_low", "wins"} <= {*printed.split()}
    assert [bool(row["held"]) for row in table(tmp_path / "results.csv")] == [0, 0, 1, 1]
    assert table(tmp_path / "instances.csv")[-1]["held"]
    figure = (tmp_path / "sweep.pdf").read_bytes()
    assert b"/FontFile2" in figure and b"/Type3" not in figure


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ({"seed": [1], "SEED": [2]}, "seed twice"),
        ({"seed": range(40), "steps": range(40)}, "1,600 combinations"),
        ({"estimator": ["ekf", "ukf"]}, "unknown estimator"),
        ({"criterion": ["A", "D"]}, "criterion is swept"),
        ({"zzz": [1]}, r"the nearest are \w+, \w+, \w+$"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, cause):
    with pytest.raises(InputError, match=cause):
        compare("quadratic:A", sweep=sweep)


def test_a_users_policy_is_named_with_a_criterion_only_if_they_chose_another():
    assert [describe("mine:pick", each) for each in "AD"] == ["mine:pick", "mine:pick D"]
