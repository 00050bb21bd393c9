"""Greedy on 2×2 blocks, against plain greedy on the joint matrix."""

import numpy as np
import pytest

from uav_tracking.selection import CRITERIA, Prior, greedy, linear_model, utility
from uav_tracking.selection.dense import greedy_dense
from uav_tracking.selection.rounds import by_block, greedy_blocks, place_in_group


def blocks(seed, count, size):
    """Elongated priors, and information of rank one or two."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(count, 2, 2)) * [1, 0.1]
    roots = rng.normal(size=(size, 2, 2)) * 10 ** rng.uniform(-1, 1, (size, 1, 1))
    roots[::2, 1] = 0
    prior = factor @ factor.swapaxes(1, 2) + 0.01 * np.eye(2)
    return prior, roots.swapaxes(1, 2) @ roots, rng.integers(count, size=size)


def plain_greedy(prior, information, block, criterion, caps, group):
    """The picks, and each one's gain under A."""
    state, room, picks, gains = prior.copy(), list(caps), [], []
    while options := [j for j in range(len(block)) if j not in picks and room[group[j]]]:
        trials = np.repeat(state[None], len(options), axis=0)
        trials[np.arange(len(options)), block[options]] += information[options]
        spectra = np.linalg.eigvalsh(trials).reshape(len(options), -1)
        a, e = -(1 / spectra).sum(axis=1), spectra.min(axis=1)
        e = np.where(e >= e.max() * (1 - 1e-9), a, -np.inf)
        best = {"A": a, "D": np.log(spectra).sum(axis=1), "E": e, "T": spectra.sum(axis=1)}
        best = best[criterion].argmax()
        picks.append(options[best])
        gains.append(a[best] + (1 / np.linalg.eigvalsh(state)).sum())
        state = trials[best]
        room[group[picks[-1]]] -= 1
    return picks, gains


def test_a_pick_whose_gain_rises_still_waits_for_the_pick_before_it():
    """Two precise readings, both nearly of the known axis, reveal the unknown one only together."""
    for count, seed in ((3, 0), (3, 1), (40, 2)):
        rng = np.random.default_rng(seed)
        prior = np.array([np.diag([level, 0.01]) for level in rng.uniform(0.5, 2, count)])
        g = rng.normal(size=(3 * count, 2)) * [300, 1] + [1000, 0]
        problem = prior, g[:, :, None] * g[:, None], np.arange(3 * count) % count
        picks, gains = plain_greedy(*problem, "A", [3 * count], [0] * 3 * count)
        assert gains[1] > 10 * gains[0]
        for k in (1, 2, 3, 2 * count, 3 * count):
            assert greedy_blocks(*problem, "A", [k]).tolist() == picks[:k]


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("count", "size", "caps"),
    [
        (1, 9, [2, 3]),
        (4, 30, [1, 0, 9]),
        (4, 12, [2, 20]),
        (3, 40, [3, 8, 14]),
        (40, 120, [15, 45]),
    ],
)
def test_caps_are_those_of_plain_greedy(criterion, count, size, caps):
    for seed in range(3):
        problem = blocks(seed, count, size)
        group = np.random.default_rng(seed).integers(len(caps), size=size)
        picks, _ = plain_greedy(*problem, criterion, caps, group)
        assert greedy_blocks(*problem, criterion, caps, group).tolist() == picks


def test_a_criterion_in_lower_case_is_the_same_criterion():
    problem = blocks(0, 3, 12)
    picks = {name: greedy_blocks(*problem, name, [6]).tolist() for name in "aAT"}
    assert picks["a"] == picks["A"] != picks["T"]


def test_a_precise_reading_of_one_direction_says_nothing_of_the_other():
    """Rounding leaves ggᵀ a determinant, which must not pass for information across g."""
    rng = np.random.default_rng(0)
    for g in rng.normal(size=(20, 2)):
        information = np.array([1e18 * np.outer(g, g), 1.1 * np.eye(2), 0.9 * np.eye(2)])
        picks = greedy_blocks(np.array([np.eye(2)] * 3), information, np.arange(3), "A", [3])
        assert picks.tolist() == [1, 0, 2]  # They gain 1, 2.2/2.1 and 1.8/1.9.


@pytest.mark.parametrize("criterion", "ADE")
@pytest.mark.parametrize("noise", [1e-4, 1e-7, 1e-9])
@pytest.mark.parametrize("is_parallel", [False, True])
def test_precise_measurements_reach_the_utility_of_dense_greedy(criterion, noise, is_parallel):
    rng = np.random.default_rng(0)
    block, gradients = rng.integers(3, size=18), rng.normal(size=(18, 2))
    if is_parallel:
        gradients = gradients[block] * rng.uniform(0.5, 2, (18, 1))
    prior = Prior([np.diag(variances) for variances in rng.uniform(0.5, 2, (3, 2))])
    problem = linear_model(gradients, noise, prior, block)
    # Only the ratio to the prior counts, so other units must not bring back the closed forms.
    rescaled = linear_model(
        gradients, noise * 2**12, Prior(2**24 * np.array(prior.covariance)), block
    )
    assert greedy(rescaled, 12, criterion).tolist() == greedy(problem, 12, criterion).tolist()
    fast, dense = greedy(problem, 12, criterion), greedy_dense(problem, 12, criterion)
    for k in range(1, 13):
        reached = utility(problem, dense[:k], criterion)
        assert utility(problem, fast[:k], criterion) == pytest.approx(reached, rel=1e-8, abs=1e-9)


def test_members_are_tabled_by_block_even_past_the_short_integers():
    present, table = by_block(np.array([70_000, 5000, 3, 70_000, 9]), np.arange(4))
    assert present.tolist() == [3, 5000, 70_000] and table.tolist() == [[2, -1], [1, -1], [0, 3]]
    assert place_in_group(np.array([4, 1, 4, 4, 1])).tolist() == [0, 0, 1, 2, 1]
