"""Greedy selection when every measurement informs one independent 2×2 or 3×3 block.

Under A, D and T a pick changes only its own block's gains, so each block has a greedy sequence
of its own, with gains g₁, g₂, …, and plain greedy merely merges those. Under A the gains can rise
along a sequence, but pick r cannot be made before the picks ahead of it. So it is ranked by

    keyᵣ = min(g₁, …, gᵣ),

and plain greedy's order is that of falling keys, with a block's equal keys kept in sequence.
All sequences advance together, one whole-array round at a time, until no later key can reach
the top k.

Matrices are added here, not their square roots, so a measurement with 10ⁿ times the prior's
information costs n of a gain's 16 digits.
"""

import numpy as np

from uav_tracking.selection.blocks import added, completed, gains, packed, smallest_eigenvalue
from uav_tracking.selection.criteria import criterion_named, raising_the_worst


def greedy_blocks(
    prior: np.ndarray,
    information: np.ndarray,
    block: np.ndarray,
    criterion: str,
    caps: np.ndarray,
    group: np.ndarray | None = None,
) -> np.ndarray:
    """Greedy's picks, in the order picked.

    `prior` (blocks, d, d) and `information` (m, d, d) are information matrices; measurement i
    adds to `block[i]`. At most `caps[g]` picks come from `group == g`; without `group` there is
    one cap. Of 4×4 and 6×6 blocks, the criterion judges the first half of the unknowns.

    Ties under E go to the larger A gain; other exact ties are broken the same way
    on every run.
    """
    state, terms = packed(prior), packed(information)
    room, criterion = np.array(caps, dtype=np.intp), criterion_named(criterion)
    if group is None:
        group = np.zeros(len(block), dtype=np.intp)
    if criterion == "E":
        return _greedy_e(state, terms, block, room, group)
    picks = [np.empty(0, dtype=np.intp)]
    remaining = (room > 0).take(group).nonzero()[0]
    while len(remaining):
        count = min(int(room.sum()), len(remaining))
        order = _merge(state, terms, block, remaining, criterion, count)
        # The order holds until a group that is full is asked for one more.
        order = order[: _fitting(group[order], room)]
        picks.append(order)
        if len(order) == count:
            break
        room -= np.bincount(group[order], minlength=len(room))
        sums = np.array([np.bincount(block[order], row[order], len(prior)) for row in terms], float)
        state = added(state, completed(sums))
        still_open = (room > 0).take(group)
        still_open[np.concatenate(picks)] = False
        remaining = np.flatnonzero(still_open)
    return np.concatenate(picks)


def by_block(block: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The blocks that `members` touch, and a table of each one's members, padded with -1."""
    labels = block[members]
    counts = np.bincount(labels)
    if len(counts) <= 1 << 16:
        labels = labels.astype(np.uint16)  # NumPy sorts short integers in linear time.
    present = counts.nonzero()[0]
    counts = counts[present]
    table = np.full((len(present), counts.max()), -1, dtype=np.intp)
    table[np.arange(table.shape[1]) < counts[:, None]] = members[labels.argsort(kind="stable")]
    return present, table


def place_in_group(group: np.ndarray) -> np.ndarray:
    """For each item, how many earlier items share its group."""
    order = group.argsort(kind="stable")
    ordered = group[order]
    place = np.empty(len(group), dtype=np.intp)
    place[order] = np.arange(len(group)) - ordered.searchsorted(ordered)
    return place


def _fitting(group: np.ndarray, room: np.ndarray) -> int:
    """The length of the longest prefix that overfills no group."""
    if len(room) == 1:
        return len(group)
    over = (place_in_group(group) >= room[group]).nonzero()[0]
    return int(over[0]) if len(over) else len(group)


def _merge(
    state: np.ndarray,
    terms: np.ndarray,
    block: np.ndarray,
    members: np.ndarray,
    criterion: str,
    count: int,
) -> np.ndarray:
    """The first `count` picks of greedy among `members`, under no other cap."""
    present, table = by_block(block, members)
    state, terms = state.take(present, axis=1)[:, :, None], terms.take(table, axis=1)
    closed = table < 0
    key = np.full(len(present), np.inf)
    picks, keys = np.empty(0, dtype=np.intp), np.empty(0)
    rows = np.arange(len(table))
    while True:
        after = added(state, terms)
        gain = gains(state, after, terms, criterion)
        np.putmask(gain, closed, -np.inf)
        best = gain.argmax(axis=1)
        best += rows * table.shape[1]  # A flat index is quicker than a pair.
        key = np.minimum(key, gain.take(best))
        picks, keys = np.concatenate((picks, table.take(best))), np.concatenate((keys, key))
        going = key > (np.partition(keys, -count)[-count] if len(keys) >= count else -np.inf)
        alive = going.nonzero()[0]
        if not len(alive):
            return picks[(-keys).argsort(kind="stable")[:count]]
        closed.put(best, True)
        state = after.reshape(len(after), -1, 1).take(best, axis=1)
        del after, gain  # The next round can then use the same memory.
        if len(table) > 32:  # For fewer, dropping finished blocks costs more than it saves.
            state, terms = state.take(alive, axis=1), terms.take(alive, axis=1)
            table, closed, key = table.take(alive, 0), closed.take(alive, 0), key[alive]
            rows = rows[: len(alive)]


def _greedy_e(
    state: np.ndarray, terms: np.ndarray, block: np.ndarray, room: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """E looks at the worst block of all, so its picks are made one at a time."""
    after = added(state[:, block], terms)
    floor, raised = smallest_eigenvalue(state), smallest_eigenvalue(after)
    tie_break = gains(state[:, block], after, terms, "A")
    is_open = room[group] > 0
    picks = []
    while is_open.any():
        tied = raising_the_worst(floor, raised, block, is_open)
        pick = np.where(tied, tie_break, -np.inf).argmax()
        picks.append(pick)
        is_open[pick] = False
        room[group[pick]] -= 1
        if not room[group[pick]]:
            is_open &= group != group[pick]
        state[:, block[pick]], floor[block[pick]] = after[:, pick], raised[pick]
        peers, current = (block == block[pick]).nonzero()[0], state[:, block[pick], None]
        after[:, peers] = added(current, terms[:, peers])
        raised[peers] = smallest_eigenvalue(after[:, peers])
        tie_break[peers] = gains(current, after[:, peers], terms[:, peers], "A")
    return np.array(picks, dtype=np.intp)
