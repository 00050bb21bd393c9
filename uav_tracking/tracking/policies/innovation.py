"""The `innovation` policy: send the raw measurements that move the estimate to the right place.

A leader holds the measured values before it chooses. It fuses all of them into a reference, and
looks for the few that would bring the control unit's own update nearest to that reference.
"""

import itertools
from types import ModuleType

import numpy as np

from uav_tracking.models.gaussians import inverse
from uav_tracking.models.groups import summed
from uav_tracking.models.measurements import RANGE_RATE
from uav_tracking.selection.blocks import UPPER
from uav_tracking.selection.rounds import place_in_group
from uav_tracking.tracking.iterated import compiled, iterate
from uav_tracking.tracking.policies import bundles as numpy_loops
from uav_tracking.tracking.policies.bundles import cost
from uav_tracking.tracking.policies.rates import by_state
from uav_tracking.tracking.request import Request

RIVALS = 6
"""About how many targets are searched for each free place on the uplinks."""
COVERED_WEIGHT = 0.02
"""What the error of another leader's target counts for. At 1, all would mend the same few."""

_AHEAD = np.triu(np.ones((3, 3), bool))[..., None]
_SPANS = np.where(_AHEAD, np.arange(1, 4)[:, None] - np.arange(3)[:, None, None], 1)


def loops(candidates: float, range_model: str) -> ModuleType:
    """The module with the faster planar `search`. A node asks before its first step, as
    Numba's loops take a second to load."""
    if passes := compiled("uav_tracking.tracking", candidates):
        passes.planar_pass(range_model)
    return compiled("uav_tracking.tracking.policies", candidates) or numpy_loops


def innovation(request: Request) -> np.ndarray:
    prior, terms, goal = _problem(request)
    is_planar = len(terms) == 5
    search = (loops(terms.shape[1], request.range_model) if is_planar else numpy_loops).search
    target, leader = request.target, request.leader
    state, room = prior, request.caps.copy()
    unsent, weight = np.ones(len(target), bool), np.ones(len(request.mean))
    if request.covered is not None:
        weight[request.covered] = COVERED_WEIGHT
    while (offered := unsent & (room > 0).take(leader)).any():
        offered &= _neediest(weight * cost(state, goal), target[offered], int(room.sum()))[target]
        costs, bundles = search(state, goal, terms, target, leader, offered, room)
        costs *= weight[:, None]
        size, price = _share_out(costs, int(room.sum()))
        chosen = bundles[np.arange(len(size)), size]
        over = np.bincount(leader[chosen[chosen >= 0]], minlength=len(room)) > room
        if over.any():
            # An overbooked uplink goes to the targets that the others would serve worst.
            booked = ((chosen >= 0) & over[leader[chosen]]).sum(axis=1)
            elsewhere = offered & ~over[leader] & (booked > 0)[target]
            others, _ = search(state, goal, terms, target, leader, elsewhere, room)
            regret = (weight[:, None] * others + price * np.arange(4)).min(axis=1)
            regret -= costs[np.arange(len(size)), size] + price * size
            chosen = chosen[(-regret / np.maximum(booked, 1)).argsort(kind="stable")]
        picks = _fill_uplinks(chosen, leader, room)
        if not len(picks):  # Anything more would move the estimate away.
            break
        unsent[picks] = False
        room -= np.bincount(leader[picks], minlength=len(room))
        state = state + summed(terms[:, picks], target[picks], state.shape[1]).T
    return (~unsent).nonzero()[0]


def _problem(request: Request) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of each track and of each measurement, and the shift that all of them call for."""
    rows, (count, d) = request.measurements, request.mean.shape
    matrix, vector, goal = iterate(rows, request.mean, request.covariance, request.range_model)
    motion, second_order = request.motion, request.estimator == "second_order"
    if not motion:
        prior = _terms(inverse(request.covariance), np.zeros((count, d)))
        return prior, request.linearized(second_order).terms(), goal.T
    prior, each = inverse(motion.covariance), by_state(request, motion, second_order).information()
    # The reference adds the range rates to what `iterate` made of the others.
    whole, pull = (
        summed(own * (rows["kind"] == RANGE_RATE), request.target, count) for own in each
    )
    whole[:, :d, :d] += matrix
    pull[:, :d] += vector
    goal = np.linalg.solve((prior + whole) * (1 + 1e-13 * np.eye(2 * d)), pull[..., None])[:, :d, 0]
    return _terms(prior, 0 * pull), _terms(each[0].T, each[1].T), goal.T


def _terms(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    size = vector.shape[1]
    return np.vstack((matrix.reshape(-1, size * size).T.take(UPPER[size], axis=0), vector.T))


def _neediest(present: np.ndarray, on_offer: np.ndarray, room: int) -> np.ndarray:
    """(targets,) those worth searching: no bundle gains more than its target's `present` cost."""
    count, worth = RIVALS * (room + 4), np.zeros(len(present), bool)
    worth[on_offer] = True
    if worth.sum() > count:
        worth[np.where(worth, present, -np.inf).argsort(kind="stable")[:-count]] = False
    return worth


def _share_out(costs: np.ndarray, budget: int) -> tuple[np.ndarray, float]:
    """How many measurements each target gets from one budget, and what the last is worth.

    With c(n) a target's cost given n, its k-th is worth min over i < k of max over j ≥ k of
    (c(i) − c(j))/(j − i). The `budget` that are worth most are bought.
    """
    costs = np.array(list(itertools.accumulate(costs.T, np.minimum)))
    # A measurement is worth the slope of the costs' lower convex hull, so that a pair can be
    # bought when neither half is any good alone.
    steepest = (costs[:3, None] - costs[1:]) / _SPANS
    for last in (1, 0):
        steepest[:, last] = np.maximum(steepest[:, last], steepest[:, last + 1])
    worth = np.where(_AHEAD, steepest, np.inf).min(axis=0).T.ravel()
    bought = (-worth).argsort(kind="stable")[:budget]
    counts = np.bincount(bought[worth[bought] > 0] // 3, minlength=costs.shape[1])
    size = (costs > costs[counts, np.arange(len(counts))]).sum(axis=0)
    return size, max(float(worth[bought[-1]]), 0.0)


def _fill_uplinks(bundles: np.ndarray, leader: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The measurements of the bundles that fit whole. The others' targets are searched again."""
    real = bundles >= 0
    owner = leader[bundles[real]]
    over = np.zeros(bundles.shape, bool)
    over[real] = place_in_group(owner) >= room[owner]
    return bundles[real & ~over.any(axis=1, keepdims=True)]
