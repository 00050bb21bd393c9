"""Search each target's measurements for the one, two and three that give a wanted update.

An update is additive in the entries of the information matrix and vector, so a whole table of
subsets is scored at once. Arrays of such `terms` are (5, …) in the plane and (9, …) in space.
With range rates they cover the velocity too, and are (14, …) and (27, …).
"""

from collections.abc import Callable

import numpy as np

from uav_tracking.selection.blocks import factored, inverse_trace, marginal
from uav_tracking.selection.rounds import by_block

VARIANCE_WEIGHT = 0.005
"""What the filter's own variance counts for, beside its squared distance from the reference."""
SHORTLIST = 20
"""Every pair is tried among this many of a target's measurements: those that are best alone."""
BEAM = 3
"""This many of a target's best pairs are tried with every third measurement."""
CHUNK = 128
"""Targets searched at a time, so that their tables stay in the processor's cache."""

_PAIRS = np.array(np.tril_indices(SHORTLIST, -1))


def solve(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The update's shift δ = J⁻¹b in x and y, and 1/det J.

    J = P⁻¹ + Σ ggᵀ/σ² is the information matrix, and b = Σ g·ν/σ² the vector, over the
    measurements with gradient g, innovation ν and noise variance σ².
    """
    xx, xy, yy, x, y = terms
    diagonal = xx * yy
    scale = 1 / (diagonal * (1 + 1e-14) - xy * xy)
    return (yy * x - xy * y) * scale, (xx * y - xy * x) * scale, scale


def planar_cost(terms: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """|δ − goal|² + VARIANCE_WEIGHT·tr J⁻¹, with δ and J as in `solve`."""
    x, y, scale = solve(terms)
    return (x - goal[0]) ** 2 + (y - goal[1]) ** 2 + VARIANCE_WEIGHT * (terms[0] + terms[2]) * scale


def cost(terms: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """`planar_cost`, or the same in space, where J⁻¹ = L⁻ᵀD⁻¹L⁻¹."""
    if len(terms) > 9:
        terms = np.array(marginal(terms, len(goal)))
    if len(goal) == 2:
        return planar_cost(terms, goal)
    pivots, lower = factored(terms)
    (yx, zx, zy), (x, y, z) = lower, terms[6:]
    x, y, z = x / pivots[0], (y + yx * x) / pivots[1], (z + zx * x + zy * y) / pivots[2]
    miss = (x + yx * y + zx * z - goal[0]) ** 2 + (y + zy * z - goal[1]) ** 2 + (z - goal[2]) ** 2
    return miss + VARIANCE_WEIGHT * inverse_trace(pivots, lower)


def search(
    state: np.ndarray,
    goal: np.ndarray,
    terms: np.ndarray,
    target: np.ndarray,
    leader: np.ndarray,
    offered: np.ndarray,
    room: np.ndarray,
    compiled: Callable[..., None] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each target, the cheapest way to add 0, 1, 2 and 3 of its `offered` measurements.

    `state` (terms, targets) is the update so far, and `goal` (d, targets) the shift it should make.
    Returns the costs (targets, 4), and the measurements (targets, 4, 3) padded with -1. A
    `compiled` loop may fill these in, in place of NumPy.
    """
    costs, bundles = np.full((state.shape[1], 4), np.inf), np.full((state.shape[1], 4, 3), -1)
    costs[:, 0] = cost(state, goal)
    if not offered.any():
        return costs, bundles
    present, table = by_block(target, offered.nonzero()[0])
    if compiled:
        compiled(state, goal, terms, present, table, leader.copy(), room, costs, bundles)
        return costs, bundles
    widths = (table >= 0).sum(axis=1)
    order = widths.argsort(kind="stable")  # Like with like, so that little is padding.
    for first in range(0, len(present), CHUNK):
        chunk = order[first : first + CHUNK]
        some, rows = present[chunk], table[chunk, : widths[chunk[-1]]]
        costs[some], bundles[some] = _best_bundles(
            state[:, some, None], goal[:, some, None], terms, rows, leader, room
        )
    return costs, bundles


def _best_bundles(
    state: np.ndarray,
    goal: np.ndarray,
    terms: np.ndarray,
    table: np.ndarray,
    leader: np.ndarray,
    room: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`search` for the targets that are the rows of `table`."""
    rows = np.arange(len(table))
    costs, bundles = np.full((len(table), 4), np.inf), np.full((len(table), 4, 3), -1)
    costs[:, 0] = cost(state, goal)[:, 0]

    alone = np.where(table < 0, np.inf, cost(state + terms.take(table, axis=1), goal))
    shortlist = alone.argsort(axis=1)[:, :SHORTLIST]
    table = table[rows[:, None], shortlist]
    costs[:, 1], bundles[:, 1, 0] = alone[rows, shortlist[:, 0]], table[:, 0]
    if table.shape[1] < 2 or room.sum() < 2:
        return costs, bundles

    terms, owner = terms.take(table, axis=1), leader[table]
    space = np.where(table < 0, 0, room[owner])  # Padding sorts last, and fits nowhere.
    second, first = _PAIRS[:, : table.shape[1] * (table.shape[1] - 1) // 2]
    # Each measurement is the `second` of as many pairs as there are before it.
    sums = terms.repeat(np.arange(table.shape[1]), axis=2)
    sums += (state + terms).take(first, axis=2)
    fits = space[:, second] > (owner[:, first] == owner[:, second])
    paired = np.where(fits, cost(sums, goal), np.inf)
    beam = paired.argpartition(range(min(BEAM, len(first))), axis=1)[:, :BEAM]
    paired, one, two = paired[rows[:, None], beam], first[beam], second[beam]
    costs[:, 2] = paired[:, 0]
    bundles[:, 2, 0], bundles[:, 2, 1] = table[rows, one[:, 0]], table[rows, two[:, 0]]
    if table.shape[1] < 3 or room.sum() < 3:
        return costs, bundles

    # From here on the axes are target, pair in the beam, and third measurement.
    sums = sums[:, rows[:, None], beam, None] + terms[:, :, None]
    third = np.arange(table.shape[1])
    used = sum(owner[rows[:, None], slot, None] == owner[:, None] for slot in (one, two))
    fits = (space[:, None] > used) & (third != one[..., None]) & (third != two[..., None])
    fits &= np.isfinite(paired)[..., None]
    tripled = np.where(fits, cost(sums, goal[..., None]), np.inf).reshape(len(table), -1)
    best = tripled.argmin(axis=1)
    pair, last = np.divmod(best, len(third))
    costs[:, 3] = tripled[rows, best]
    bundles[:, 3] = table[rows, (one[rows, pair], two[rows, pair], last)].T
    return costs, bundles
