"""The intervals that the studies report, against SciPy's tests and against their coverage."""

import numpy as np
import pytest
from cli_tools import report, table
from scipy import stats

from uav_tracking.studies.compare import half_width
from uav_tracking.studies.phase_retrieval import statistics


def test_compare_reports_the_interval_of_a_paired_t_test(tmp_path):
    words = ("--instances", 4, "steps:=24", "--policies", "random,curvature", "--jobs", 1)
    _, row = report("compare", *words, "--out", tmp_path)["results"]
    mse = np.reshape([float(trial["mse"]) for trial in table(tmp_path / "instances.csv")], (2, 4))
    difference = mse[1] - mse[0]
    expected = stats.t.interval(0.95, 3, difference.mean(), stats.sem(difference))
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(expected)
    assert row["wins"] == (difference < 0).mean()
    logs = np.log(mse[1]) - np.log(mse[0])
    interval = np.exp(stats.t.interval(0.95, 3, logs.mean(), stats.sem(logs)))
    assert row["ratio"] == pytest.approx(stats.gmean(mse[1]) / stats.gmean(mse[0]))
    assert (row["ratio_low"], row["ratio_high"]) == pytest.approx(interval)
    quartiles = row["mse_lower_quartile"], row["mse_median"], row["mse_upper_quartile"]
    assert quartiles == pytest.approx(np.percentile(mse[1], [25, 50, 75]))


@pytest.mark.parametrize("count", [2, 5, 50])
def test_the_interval_holds_the_true_mean_19_times_in_20(count):
    samples = np.random.default_rng(count).normal(3, 2, (40_000, count))
    covered = np.abs(samples.mean(axis=1) - 3) < half_width(samples)
    assert covered.mean() == pytest.approx(0.95, abs=0.004)


@pytest.mark.parametrize("count", [6, 17, 50])
def test_a_ratios_interval_is_the_narrowest_that_the_sign_test_allows(count):
    row = statistics(np.arange(1.0, count + 1), np.ones(count))
    below = int(row["ratio_low"]) - 1
    assert stats.binomtest(below, count).pvalue <= 0.05 < stats.binomtest(below + 1, count).pvalue
    assert row["ratio_high"] == count - below
