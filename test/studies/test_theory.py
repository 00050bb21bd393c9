"""The small exhaustive study."""

import json

import numpy as np
import pytest
from cli_tools import report
from scipy.optimize import least_squares

from uav_tracking.config.schema import updated
from uav_tracking.errors import InputError
from uav_tracking.studies import theory
from uav_tracking.studies.theory_config import TheoryConfig
from uav_tracking.studies.theory_estimator import estimate, squared_error


def test_the_estimator_finds_the_posterior_mode():
    rng = np.random.default_rng(0)
    vectors, signals = rng.normal(size=(12, 3)), rng.normal(size=(100, 3))
    values = (signals @ vectors.T) ** 2 / 2 + rng.normal(0, 0.1, (100, 12))

    def residuals(theta, readings):
        return np.concatenate([((vectors @ theta) ** 2 / 2 - readings) / 0.1, theta])

    modes = [least_squares(residuals, x, args=(y,)).x for x, y in zip(signals, values, strict=True)]
    assert squared_error(estimate(vectors, values, 0.1), np.array(modes)) < 1e-4
    assert squared_error(-signals, signals) == 0


def test_the_best_subset_is_scored_on_draws_that_did_not_choose_it(monkeypatch):
    seen = {}

    def spy(estimates, truths):
        seen.setdefault(truths[0, 0], []).append(len(truths))
        return squared_error(estimates, truths)

    monkeypatch.setattr(theory, "squared_error", spy)
    config = TheoryConfig(candidates=4, choice_draws=30, score_draws=50, snr_db=(0.0,))
    theory.run_instance(config, 0)
    # Five subsets of three or four are tried, and three are scored for each of the two budgets.
    assert list(seen.values()) == [[30] * 5, [50] * 6]


def test_the_command_reports_errors_and_constants(tmp_path):
    words = ("--quick", "candidates:=7", "snr_db:=30,-30", "--jobs", 1, "--out", tmp_path)
    printed = report("theory", *words)
    assert json.loads((tmp_path / "summary.json").read_text()) == printed
    rows, (low, high) = printed["results"], printed["constants"]
    assert [row["k"] for row in rows] == [3, 4, 5, 6, 7]
    for row in rows:
        assert row["guaranteed_ratio"] <= row["least_utility_ratio"] <= 1
        assert row["bound"] < min(row["greedy_a"], row["exhaustive_a"], row["best_mse"])
    assert rows[-1]["greedy_a"] == rows[-1]["exhaustive_a"] == rows[-1]["best_mse"]
    assert 1 <= low["multiplicative"] <= low["multiplicative_theorem_6"] < 1.1
    assert high["multiplicative_theorem_6"] > 1000 * high["multiplicative"]
    assert {"summary.json", "results.csv", "constants.csv", "theory.png", "theory.pdf"} == {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"candidates": 30}, "2 to 14"),
        ({"candidates": 2}, "dimension must be at most"),
        ({"prior_std": "1,2"}, "one value or dimension"),
        ({"prior_std": 0.001}, "rounding decides"),
    ],
)
def test_impossible_settings_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        updated(TheoryConfig(), values)
    with pytest.raises(InputError, match=message):
        TheoryConfig(**values)
