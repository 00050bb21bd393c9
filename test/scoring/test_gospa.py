"""GOSPA against Stone Soup and against its definition, and switches on small scenes."""

import datetime
import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_tracking.errors import InputError
from uav_tracking.scoring.gospa import MEMORY_STEPS, Switches, gospa


def scene(seed, tracks, targets, side):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, side, (tracks, 2)), rng.uniform(0, side, (targets, 2))


@pytest.mark.parametrize(("tracks", "targets"), [(0, 3), (3, 0), (1, 1), (9, 6), (6, 9), (95, 110)])
@pytest.mark.parametrize("cutoff", [0.7, 30])
def test_gospa_is_stone_soups(tracks, targets, cutoff):
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.types.state import State

    sides = scene(0, tracks, targets, math.sqrt(tracks + targets))
    states = [[State(point, datetime.datetime.min) for point in side] for side in sides]
    metric, assignment = metrics.GOSPAMetric(p=2, c=cutoff).compute_gospa_metric(*states)
    ours, theirs, unpaired = gospa(*sides, cutoff), metric.value, cutoff**2 / 2
    assert ours.distance == pytest.approx(theirs["distance"])
    assert (ours.missed, ours.false) == pytest.approx(
        (theirs["missed"] / unpaired, theirs["false"] / unpaired)
    )
    expected = [[row, column] for column, row in enumerate(assignment) if row >= 0]
    assert sorted(ours.pairs.tolist()) == sorted(expected)


def test_gospa_is_the_least_over_every_pairing():
    for seed in range(20):
        estimates, truths = scene(seed, 4, 3, 3)
        least = min(
            sum(
                math.dist(estimates[row], truths[column]) ** 2
                for row, column in zip(rows, columns, strict=True)
            )
            + 1.5**2 / 2 * (7 - 2 * count)
            for count in range(4)
            for rows in itertools.permutations(range(4), count)
            for columns in itertools.combinations(range(3), count)
        )
        assert gospa(estimates, truths, 1.5).distance == pytest.approx(math.sqrt(least))


@pytest.mark.parametrize("cutoff", [1e-6, 0.3, 1, 3])
def test_clusters_give_the_result_of_one_assignment(cutoff):
    estimates, truths = scene(1, 500, 600, 30)
    cost = np.minimum(cdist(estimates, truths), cutoff) ** 2
    least = cost[linear_sum_assignment(cost)].sum() + 100 * cutoff**2 / 2
    assert gospa(estimates, truths, cutoff).distance == pytest.approx(math.sqrt(least))


@pytest.mark.parametrize("count", [5, 200])
def test_a_track_at_the_cutoff_or_diverged_is_false_and_its_target_missed(count):
    truths = np.column_stack([10.0 * np.arange(count), np.zeros(count)])
    estimates = truths.copy()
    estimates[:4, 1] = 2, np.nan, np.inf, 1e300
    assert gospa(estimates, truths, 2)[:3] == (4, 4, 4)
    assert gospa(estimates[:0], truths[:0], 2)[:3] == (0, 0, 0)


def test_a_cutoff_that_joins_too_many_is_refused():
    with pytest.raises(InputError, match="gospa_cutoff of 100 m puts 36,000,000 pairs"):
        gospa(*scene(0, 6000, 6000, 1), 100)


def switches(steps):
    """Each step is {track: x} and {target: x}, on one line, with a cut-off of 1."""
    counter, counts = Switches(1), []
    for step in steps:
        arrays = [
            array
            for side in step
            for array in (np.array(list(side), int), np.outer(list(side.values()), [1.0, 0.0]))
        ]
        counts.append(counter.add(*arrays))
    assert counter.count == sum(counts)
    return counts


def test_tracks_that_change_places_switch_once_they_part():
    apart, close = {1: 0, 2: 5}, {1: 2.4, 2: 2.6}
    start, crossed = ({7: 0, 8: 5}, apart), ({7: 2.6, 8: 2.4}, close)
    assert switches([start, crossed, start]) == [0, 0, 0]
    assert switches([start, crossed, *[({7: 5, 8: 0}, apart)] * 2]) == [0, 0, 2, 0]


def test_a_gap_is_a_switch_only_if_another_track_ends_it():
    target = {1: 0}
    assert switches([({7: 0}, target), ({}, target), ({}, {}), ({7: 0}, target)]) == [0] * 4
    assert switches([({7: 0}, target), ({7: 3}, target), ({7: 3, 8: 0}, target)]) == [0, 0, 1]
    assert switches([({7: 0}, target), *[({}, target)] * 1500, ({8: 0}, target)])[-1] == 1


def test_a_track_that_two_targets_have_had_stays_with_the_later():
    steps = [({7: 0}, {1: 0, 2: 5}), ({7: 5}, {1: 0, 2: 5}), ({7: 2, 8: 2.2}, {1: 2, 2: 2.2})]
    assert switches([*steps, ({7: 5, 8: 0}, {1: 0, 2: 5})]) == [0, 0, 1, 0]


def test_memory_stays_flat_as_targets_come_and_go():
    counter, sizes = Switches(1), []
    for first in (1000, 3000):
        for name in range(first, first + MEMORY_STEPS + 10):
            counter.add(np.array([name]), np.zeros((1, 2)), np.array([name]), np.zeros((1, 2)))
        sizes.append(len(pickle.dumps(counter)))
    assert sizes[1] < 1.05 * sizes[0] and counter.count == 0
