"""`uav-tracking compare`, and the claims that rest on it."""

import json

import pytest
from cli_tools import refusal, report, run, table

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config

PAPER = "random,linearized:A,linearized:D,quadratic:A,quadratic:D"
SMALL = ("--instances", 2, "steps:=25")


@pytest.mark.parametrize("config", ["default", "paper_identical", "paper_random"])
def test_the_papers_ranking_holds_or_reverses_and_ours_beat_it(config):
    policies = "random,linearized,quadratic,curvature,innovation"
    words = ("compare", "--config", config, "--jobs", 1, "steps:=70")
    rows = report(*words, "--instances", 4, "--policies", policies)["results"]
    mse = {row["policy"]: row["mse_median"] for row in rows}
    best = min(mse["linearized"], mse["quadratic"])
    assert (mse["quadratic"] < mse["linearized"]) == (config == "default")
    assert mse["linearized"] < mse["random"]
    assert mse["curvature"] < best and 15 * mse["innovation"] < best
    assert all(130 < row["gathered"] < 170 and row["sent"] <= row["gathered"] / 10 for row in rows)

    honest = ("estimator:=second_order", "policy:=curvature")
    (row,) = report(*words, "--instances", 2, *honest)["results"]
    assert 1 < row["nees"] < 3


def test_innovation_also_wins_where_leaders_cannot_confer():
    words = ("coordination:=independent", "--instances", 3, "--policies", "curvature,innovation")
    curvature, innovation = report("compare", "--jobs", 1, *words)["results"]
    assert 5 * innovation["mse_median"] < curvature["mse_median"]


def test_out_holds_the_report_and_workers_do_not_change_it(tmp_path):
    printed = report("compare", *SMALL, "--jobs", 2, "--out", tmp_path / "out")
    assert printed == report("compare", *SMALL, "--jobs", 1, "--policies", PAPER)
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == printed
    assert (tmp_path / "out" / "mse.png").stat().st_size > 10_000
    assert "never overwritten" in refusal("compare", "--out", tmp_path / "out")

    trials = [float(row["mse"]) for row in table(tmp_path / "out" / "instances.csv")]
    last = printed["results"][-1]
    assert last["difference"] == pytest.approx((sum(trials[-2:]) - sum(trials[:2])) / 2)
    assert last["difference_low"] < last["difference"] < last["difference_high"]
    alone = report("compare", "--instances", 1, "steps:=25", "seed:=1", "criterion:=D")
    assert alone["results"][0]["mse"] == pytest.approx(trials[-1])


def test_a_sweep_has_a_row_for_each_value_and_a_figure(tmp_path):
    words = ("--sweep", "link_loss=0,0.8", "--policies", "curvature", "--out", tmp_path / "out")
    sound, lossy = report("compare", *SMALL, "--jobs", 1, *words)["results"]
    assert (sound["link_loss"], lossy["link_loss"]) == (0, 0.8) and sound["mse"] < lossy["mse"]
    assert (tmp_path / "out" / "sweep.png").stat().st_size > 10_000


def test_names_and_numbers_read_the_same_however_they_are_typed():
    config = make_config({"policy": "Quadratic", "criterion": "a", "radar_range": "5"})
    assert (config.policy, config.criterion, repr(config.radar_range)) == ("quadratic", "A", "5.0")
    assert make_config({"range_std": "1e-3"}) == make_config({"range_std": [0.001]})
    assert make_config(read_config("default", Config)) == Config()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--policies", "gredy"], "unknown policy"),
        (["--policies", "quadratic:Z"], "unknown criterion"),
        (["--policies", "no_such_module:pick"], "cannot load policy"),
        (["--sweep", "policy=all", "--policies", "random"], "not as both"),
        (["--sweep", "budget_fraction=0.1,2"], "from 0 to 1"),
        (["--config", "nowhere"], "nowhere"),
        (["num_uavs:=1000", "num_targets:=10000"], "past the limit"),
        (["steps:=10000000"], "times the limit"),
    ],
)
def test_bad_input_gets_one_line(words, cause):
    assert cause in refusal("compare", *words)


def test_the_table_names_each_policy():
    lines = run("compare", *SMALL, "--jobs", 1, "--policies", "random,all").stdout.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["policy", "random", "all"]


@pytest.mark.parametrize("flight", ["lanes", "hover"])
def test_a_warning_about_the_paths_is_given_once_and_not_for_each_instance(tmp_path, flight):
    (tmp_path / "paths.csv").write_text("time,target,x,y,colour\n0,a,0,0,red\n5,a,5,5,red\n")
    words = ("truth:=paths.csv", "fit:=false", "--instances", 3, "--policies", "all", "--jobs", 1)
    done = run("compare", *words, f"flight:={flight}", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("colour")) == (0, 1)
