"""The planar search of `innovation` again, for Numba. A test holds it to the NumPy version.

NumPy writes out every intermediate table of the search, and is limited by that. These loops keep
a target's numbers in registers. Importing this compiles them, or loads them from a cache.
"""

import functools
from typing import Any

import numpy as np
from numba.extending import register_jitable

from uav_tracking.tracking.compiled import kernel
from uav_tracking.tracking.policies import bundles as numpy_loops
from uav_tracking.tracking.policies.bundles import BEAM, SHORTLIST, planar_cost, solve

# These serve for single numbers too.
register_jitable(error_model="numpy")(solve)
_cost: Any = register_jitable(error_model="numpy")(planar_cost)


@register_jitable
def _plus(one: Any, other: Any, at: int) -> Any:
    """Five terms, plus those in column `at` of `other`."""
    return (
        *(one[0] + other[0, at], one[1] + other[1, at], one[2] + other[2, at]),
        *(one[3] + other[3, at], one[4] + other[4, at]),
    )


@register_jitable
def _rank(costs: Any, items: Any, count: int, value: float, item: int) -> int:
    """Put `item` among the `count` cheapest so far, if it is. Returns how many are now held."""
    place = count
    while place and value < costs[place - 1]:
        if place < len(costs):
            costs[place], items[place] = costs[place - 1], items[place - 1]
        place -= 1
    if place < len(costs):
        costs[place], items[place] = value, item
    return min(count + 1, len(costs))


@kernel("void(f8[:,:], f8[:,:], f8[:,:], i8[:], i8[:,:], i8[:], i8[:], f8[:,:], i8[:,:,:])", solve)
def _search(
    state: Any, goal: Any, terms: Any, present: Any, table: Any, leader: Any, room: Any,
    costs: Any, bundles: Any,
) -> None:  # fmt: skip
    alone, short = np.empty(SHORTLIST), np.empty(SHORTLIST, np.int64)
    paired, beam = np.empty(BEAM), np.empty(BEAM, np.int64)
    own, owner = np.empty((5, SHORTLIST)), np.empty(SHORTLIST, np.int64)
    for row, target in enumerate(present):
        start, aim = _plus((0.0,) * 5, state, target), (goal[0, target], goal[1, target])
        count = pairs = 0
        for index in table[row]:
            if index >= 0:
                count = _rank(alone, short, count, _cost(_plus(start, terms, index), aim), index)
        costs[target, 1], bundles[target, 1, 0] = alone[0], short[0]
        for slot in range(count):
            owner[slot] = leader[short[slot]]
            for term in range(5):
                own[term, slot] = terms[term, short[slot]]
        for two in range(1, count):
            for one in range(two):
                if room[owner[two]] > (owner[one] == owner[two]):
                    value = _cost(_plus(_plus(start, own, one), own, two), aim)
                    if pairs < BEAM or value < paired[BEAM - 1]:
                        pairs = _rank(paired, beam, pairs, value, two * SHORTLIST + one)
        for place in range(pairs):
            two, one = divmod(beam[place], SHORTLIST)
            if not place:
                costs[target, 2] = paired[0]
                bundles[target, 2, 0], bundles[target, 2, 1] = short[one], short[two]
            both = _plus(_plus(start, own, one), own, two)
            for third in range(count):
                used = int(owner[one] == owner[third]) + int(owner[two] == owner[third])
                if third != one and third != two and room[owner[third]] > used:
                    value = _cost(_plus(both, own, third), aim)
                    if value < costs[target, 3]:
                        costs[target, 3] = value
                        for slot, chosen in enumerate((one, two, third)):
                            bundles[target, 3, slot] = short[chosen]


search = functools.partial(numpy_loops.search, compiled=_search)
