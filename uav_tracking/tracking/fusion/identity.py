"""Which id each group of drones' tracks takes over from the step before."""

from typing import NamedTuple

import numpy as np

from uav_tracking.tracking.classes import may_be_one
from uav_tracking.tracking.fusion.grouping import SETTLED_TIME, Traits
from uav_tracking.tracking.fusion.sources import ENDED, FRESH
from uav_tracking.tracking.tracks import among, rows_of


class Inheritance(NamedTuple):
    ids: np.ndarray  # (groups,) or −1 for one that has no claim to any.
    olds: np.ndarray  # The former ids, ascending.
    heirs: np.ndarray  # The group that each former id has gone to.
    is_left: np.ndarray  # (sources,) whether another drone has seen its target go elsewhere.


def inherited(group: np.ndarray, traits: Traits, shown: np.ndarray) -> Inheritance:
    """`shown` is the ids that were tracks.

    An id goes with those of its holders that see the target, and then with the most and the eldest.
    Of a group's ids it keeps the oldest that has been seen for long, or else that was a track.
    """
    former, age, count = traits.former, traits.age, int(group.max()) + 1
    state, classes = np.full(count, ENDED), np.full(count, -1)
    np.minimum.at(state, group, traits.state)
    np.maximum.at(classes, group, traits.class_id)
    claims = (former * count + group) * (ENDED + 1) + traits.state
    _, claim, holders = np.unique(claims, return_inverse=True, return_counts=True)
    order = np.lexsort((-age, -holders[claim], traits.state, former))
    winners = order[np.diff(former[order], prepend=-1) != 0]
    olds, heirs = former[winners], group[winners]
    is_settled = (traits.state[winners] == FRESH) & (age[winners] > SETTLED_TIME)
    order = np.lexsort((olds, ~among(olds, shown), ~is_settled))
    taken, first = np.unique(heirs[order], return_index=True)
    ids = np.full(count, -1)
    ids[taken] = olds[order[first]]

    heir = np.append(heirs, 0)[rows_of(former, olds)]
    is_left = (ids[group] < 0) & (former >= 0) & (state[group] > state[heir])
    return Inheritance(ids, olds, heirs, is_left & may_be_one(classes[group], classes[heir]))
