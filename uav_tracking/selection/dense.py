"""Greedy for information of any rank: all of a block's candidates are scored in one batch."""

import numpy as np

from uav_tracking.selection.criteria import (
    gains,
    raising_the_worst,
    smallest_eigenvalue,
)
from uav_tracking.selection.problem import Problem, eigenvalues, fuse


def greedy_dense(problem: Problem, k: int, criterion: str) -> np.ndarray:
    """Greedy under A, D or E. After a pick, only its own block is scored again."""
    state, block = problem.prior_roots.copy(), problem.block
    is_open = np.ones(problem.candidates, dtype=bool)
    gain, raised = np.empty(problem.candidates), np.empty(problem.candidates)
    floor = eigenvalues(state)[:, -1]
    stale = np.arange(problem.candidates)
    current = state[0] if len(state) == 1 else state[block]
    picks = np.empty(k, dtype=np.intp)
    for step in range(k):
        gain[stale] = gains(current, problem.roots[stale], "D" if criterion == "D" else "A")
        eligible = is_open
        if criterion == "E":
            raised[stale] = smallest_eigenvalue(current, problem.roots[stale])
            eligible = raising_the_worst(floor, raised, block, is_open)
        picks[step] = pick = np.where(eligible, gain, -np.inf).argmax()
        is_open[pick] = False
        state[block[pick]] = current = fuse(state[block[pick]], problem.roots[pick])
        if criterion == "E":
            floor[block[pick]] = raised[pick]
        stale = np.flatnonzero(is_open & (block == block[pick]))
    return picks
