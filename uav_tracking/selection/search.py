"""Choose k measurements: greedily (Algorithm 1), or by trying every subset."""

import itertools
import math

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.selection import checks
from uav_tracking.selection.criteria import criterion_named, score, tied_for_best
from uav_tracking.selection.dense import greedy_dense
from uav_tracking.selection.problem import (
    Problem,
    adjoint,
    as_one_block,
    eigenvalues,
    squared_norm,
    stack,
)
from uav_tracking.selection.rank_one import greedy_rank_one
from uav_tracking.selection.rounds import greedy_blocks

MAX_SUBSETS = 1_000_000
MAX_OPERATIONS = 1e10
_BATCH_ENTRIES = 1_000_000
_MAX_2X2_RATIO = 1e10
"""Of a measurement's information to a prior's. Past it the closed forms keep under six digits."""


def greedy(problem: Problem, k: int, criterion: str = "A") -> np.ndarray:
    """The indices of k measurements, in the order picked: a prefix answers any smaller k.

    Each pick is the j outside the subset S so far with the largest gain f(S ∪ {j}) − f(S).
    E gains nothing while several directions tie for worst, so its ties go to the larger A gain.
    """
    criterion, k = criterion_named(criterion), checks.subset_size(k, problem.candidates)
    prior, roots = problem.prior_roots, problem.roots
    if criterion == "T" or k == 0:
        return (-squared_norm(roots, (1, 2))).argsort(kind="stable")[:k]
    if len(prior) == 1 and roots.shape[1] == 1:
        return greedy_rank_one(problem, k, criterion)
    is_2x2 = len(prior) > 1 and roots.shape[2] == 2 and not np.iscomplexobj(roots)
    if is_2x2 and (np.abs(roots).max() * np.abs(np.linalg.inv(prior)).max()) ** 2 < _MAX_2X2_RATIO:
        information = adjoint(prior) @ prior, adjoint(roots) @ roots
        return greedy_blocks(*information, problem.block, criterion, np.array([k]))
    return greedy_dense(problem, k, criterion)


def exhaustive(problem: Problem, k: int, criterion: str = "A") -> np.ndarray:
    """The best subset of k measurements, as ascending indices. Ties under E go to the better A."""
    criterion, k = criterion_named(criterion), checks.subset_size(k, problem.candidates)
    height = k * problem.roots.shape[1]
    entries = (problem.unknowns + height) * problem.unknowns
    limit = min(MAX_SUBSETS, int(MAX_OPERATIONS / (entries * problem.unknowns)))
    _refuse_more_subsets(problem.candidates, k, limit)
    whole = as_one_block(problem)
    subsets = itertools.combinations(range(problem.candidates), k)
    scores = []
    while batch := list(itertools.islice(subsets, 1 + _BATCH_ENTRIES // entries)):
        rows = whole.roots[np.array(batch, dtype=np.intp)]
        rows = rows.reshape(len(batch), height, problem.unknowns)
        spectrum = eigenvalues(stack(whole.prior_roots[0], rows))
        scores.append([score(spectrum, criterion), score(spectrum, "A")])
    value, tie_break = np.concatenate(scores, axis=1)
    if criterion == "E":
        value = np.where(tied_for_best(value), tie_break, -np.inf)
    subsets = itertools.combinations(range(problem.candidates), k)
    return np.array(next(itertools.islice(subsets, int(value.argmax()), None)), dtype=np.intp)


def _refuse_more_subsets(m: int, k: int, limit: int) -> None:
    # The count itself can have a million digits.
    digits = (math.lgamma(m + 1) - math.lgamma(k + 1) - math.lgamma(m - k + 1)) / math.log(10)
    if digits < 15 and math.comb(m, k) <= limit:
        return
    count = f"{math.comb(m, k):,}" if digits < 15 else f"{10 ** (digits % 1):.1f}e{int(digits)}"
    raise InputError(
        f"choosing {k} of {m} means trying {count} subsets, "
        f"and the limit for a problem of this size is {limit:,}: use greedy"
    )
