"""The figures of a run whose tracks are matched to targets by distance."""

import numpy as np
import pytest

from uav_tracking.config.parameters import Config
from uav_tracking.scoring.metrics import Outcome, Tally, score
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.tracks import Estimates, Tracks


def outcome(step, tracks):
    ids, at = np.array(list(tracks)), np.array(list(tracks.values()), float)
    known = Estimates(ids, ids >= 0, at, np.tile(0.25 * np.eye(2), (len(at), 1, 1)), 0 * at)
    position = np.array([[0, 0], [np.nan, np.nan], [10, 0]])
    truth = Truth(step, np.arange(3), position, np.zeros(3, bool), cutoff=2.0)
    return Outcome(Tracks(step, known, known, ()), truth, [])


def test_a_run_worked_by_hand():
    tally = Tally(3, warmup_steps=1)
    tally.add(outcome(0, {5: (0, 0), 6: (10, 0)}))
    tally.add(outcome(1, {5: (10, 1), 6: (0, 0)}))  # Two switches, and GOSPA 1.
    tally.add(outcome(2, {6: (0, 1), 8: (50, 0), 9: (60, 0)}))  # √(1 + 3·2²/2)
    row = tally.row(Config(labelled=False))
    expected = {"gospa": (1 + 7**0.5) / 2, "missed": 0.5, "false": 1, "switches": 2}
    expected |= {"mse": (0.5 + 1) / 2, "nees": (2 + 4) / 2, "held": 3 / 4}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert tally.mse_by_target() == pytest.approx([0.5, np.nan, 1], nan_ok=True)


def test_the_time_to_find_counts_the_wait_of_a_target_that_is_never_found():
    tally, config = Tally(3, warmup_steps=2), Config(labelled=False, step_period=0.5)
    times = []
    for step, at in enumerate([(50, 0), (0, 0), (50, 0), (0, 0), (10, 0)]):
        tally.add(outcome(step, {5: at}))
        times.append(tally.row(config)["time_to_find"])
    # The first target waits one step, and is not new when it is found again. The other waits four.
    assert times == pytest.approx([np.nan, 1.5, 2, 2.5, 1.25], nan_ok=True)
    assert not {"held", "time_to_find"} & tally.row(Config()).keys()


@pytest.mark.parametrize("cutoff", [0, 20])
@pytest.mark.parametrize(
    ("heights", "mse", "nees"), [([12], 169, 61), ([np.nan], 25, 25), ([], 25, 25)]
)
def test_a_height_counts_where_the_truth_has_one(heights, mse, nees, cutoff):
    estimate = Estimates.unstarted(1, dimensions=3)
    estimate.started[:], estimate.covariance[0, 2, 2] = True, 4
    position = np.array([[3.0, 4, *heights], [np.nan] * (2 + len(heights))])
    found = score(estimate, Truth(0, np.arange(2), position, np.zeros(2, bool), cutoff))
    assert (found.mse, found.nees, found.covariance_trace) == (mse, nees, 6)
    assert not cutoff or found.gospa == mse**0.5
