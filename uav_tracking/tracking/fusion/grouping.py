"""Which drones' tracks are of the same target. It is decided anew in each step."""

import dataclasses

import numpy as np
from scipy.spatial import cKDTree

from uav_tracking.models.columns import Columns
from uav_tracking.models.gaussians import inverse, mahalanobis_squared, times, widened
from uav_tracking.models.groups import best_of_each, within_groups
from uav_tracking.selection.rounds import place_in_group
from uav_tracking.tracking.classes import may_be_one
from uav_tracking.tracking.fusion.sources import COASTING, ENDED, FRESH, Predicted
from uav_tracking.tracking.matching import SAME_TARGET

LOYALTY_BONUS = 20.0
"""What is taken off the separation of two tracks that were one target a step ago."""
STALE_PENALTY = 8.0
"""What is added to the separation of two tracks of which one has gone unseen, as any other target
may have come there."""
SETTLED_TIME = 3.0
"""In s. A track that has had its id for so long does not take that of one that it passes."""
MAX_NEIGHBOURS, MAX_SHIFTS = 64, 16
"""How many tracks one is compared with, and how many offsets are tried between two drones."""


@dataclasses.dataclass(frozen=True)
class Traits(Columns):
    """A row for each source. −1 stands for none."""

    former: np.ndarray  # The id of its target a step ago.
    age: np.ndarray  # For how many seconds it has had that id.
    class_id: np.ndarray
    name: np.ndarray
    state: np.ndarray

    @property
    def active(self) -> np.ndarray:
        """Whether it is a track, and not a memory."""
        return self.state <= COASTING


def grouped(sources: Predicted, traits: Traits) -> np.ndarray:
    """For each source, the row of the one that leads its group.

    Links are taken in the order of their likelihood. A group holds one class, one name, and one
    track of each drone. Its tightest track leads it, and two groups join only if their leaders
    are linked too, so that a vague track is no bridge between two targets.
    """
    first, second = _links(sources, traits)
    linked = {*zip(first, second, strict=True), *zip(second, first, strict=True)}
    width = sources.width.tolist()
    active, class_id, name = traits.active.tolist(), traits.class_id.tolist(), traits.name.tolist()
    senders = [on << each for on, each in zip(active, sources.sender.tolist(), strict=True)]
    leader, named = list(range(len(width))), dict[int, int]()

    def lead(row: int) -> int:
        while leader[row] != row:
            leader[row] = row = leader[leader[row]]
        return row

    def join(a: int, b: int) -> None:
        if (not active[a], width[a]) > (not active[b], width[b]):
            a, b = b, a
        leader[b], senders[a] = a, senders[a] | senders[b]
        class_id[a], name[a] = max(class_id[a], class_id[b]), max(name[a], name[b])

    for row in (traits.name >= 0).nonzero()[0].tolist():
        join(lead(named.setdefault(name[row], row)), row)
    for a, b in zip(map(lead, first), map(lead, second), strict=True):
        is_free = (a, b) in linked and not senders[a] & senders[b]
        if is_free and may_be_one(class_id[a], class_id[b]) and may_be_one(name[a], name[b]):
            join(a, b)
    return np.array([lead(row) for row in range(len(leader))], np.intp)


def _links(sources: Predicted, traits: Traits) -> tuple[list[int], list[int]]:
    """The pairs of rows that may be of one target: tracks before memories, the likeliest first."""
    first, second = _neighbours(sources)
    a, b = traits[first], traits[second]
    loyal, is_new = (a.former == b.former) & (a.former >= 0), (a.former < 0) | (b.former < 0)
    loyal &= a.state == b.state
    allowed = (sources.sender[first] != sources.sender[second]) | ~(a.active & b.active)
    allowed &= may_be_one(a.class_id, b.class_id)
    # An ended track has only its id to hand on.
    allowed &= (np.maximum(a.state, b.state) < ENDED) | is_new
    # A target that is out of view is found again by a new track, and not by one that passes by.
    is_fresh = np.minimum(a.state, b.state) == FRESH
    is_stale = is_fresh & (a.state != b.state) & (a.former != b.former)
    is_memory = ~(a.active & b.active)
    allowed &= ~(is_stale & is_memory & (np.minimum(a.age, b.age) > SETTLED_TIME))
    bias = (STALE_PENALTY * is_stale - LOYALTY_BONUS * loyal)[allowed]
    first, second, is_memory = first[allowed], second[allowed], is_memory[allowed]
    one, two = sources[first], sources[second]
    offset = one.mean - two.mean
    covariance = widened(one.covariance, one.growth) + widened(two.covariance, two.growth)
    # Tracks differ in velocity for a while when a target sets off, so that alone parts none.
    speed = ((one.velocity - two.velocity) ** 2).sum(axis=1)
    speed = np.minimum(speed / (one.velocity_variance + two.velocity_variance), SAME_TARGET)
    excess = speed + bias
    if (gnss := (one.gnss + two.gnss) * (one.sender != two.sender)[:, None]).any():
        _, senders = np.unique(one.sender << 32 | two.sender, return_inverse=True)
        offset, covariance = _aligned(offset, covariance, gnss, senders, excess, first)
    separation = mahalanobis_squared(offset, covariance) + excess
    order = np.lexsort((separation + np.linalg.slogdet(covariance)[1], is_memory))
    order = order[separation[order] < SAME_TARGET]
    return first[order].tolist(), second[order].tolist()


def _neighbours(sources: Predicted) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of rows that is near enough to be linked. Rows ascend with their senders."""
    count = len(sources.mean)
    variance = sources.width + sources.gnss.max(axis=1)
    tree = cKDTree(sources.mean, balanced_tree=False)
    # Of two tracks, the vaguer one finds the other.
    reach = np.sqrt(2 * (SAME_TARGET + LOYALTY_BONUS) * variance)
    most = min(tree.query_ball_point(sources.mean, reach, return_length=True).max(), MAX_NEIGHBOURS)
    gap, near = (each.reshape(count, -1) for each in tree.query(sources.mean, most))
    own, column = (gap <= reach[:, None]).nonzero()
    other = near[own, column]
    bound = (SAME_TARGET + LOYALTY_BONUS) * (variance[own] + variance[other])
    keys = np.minimum(own, other) * count + np.maximum(own, other)
    return np.divmod(np.unique(keys[(own != other) & (gap[own, column] ** 2 < bound)]), count)


def _aligned(
    offset: np.ndarray,
    covariance: np.ndarray,
    gnss: np.ndarray,
    senders: np.ndarray,
    excess: np.ndarray,
    source: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The offset of each pair and its covariance, less the GNSS offset of its two `senders`.

    Each pair suggests such an offset: with C its covariance and B that of the GNSS errors, the
    share K = B(B + C)⁻¹ of its own, to within KC. The one that best explains the two drones' other
    pairs too is taken, so targets that are closer than the GNSS error are told apart by their
    pattern. A `source` counts for one pair only.
    """
    prior = gnss[..., None] * np.eye(offset.shape[1])
    gain = prior @ inverse(prior + covariance)
    shift, doubt = times(gain, offset), gain @ covariance
    alone = mahalanobis_squared(offset, prior + covariance)
    order = np.lexsort((alone + excess, senders))
    tried = np.zeros(len(order), bool)
    tried[order] = place_in_group(senders[order]) < MAX_SHIFTS
    guess, pair = within_groups(senders, tried & (alone + excess < SAME_TARGET))
    if not len(guess):
        return offset, prior + covariance
    wider = covariance[pair] + doubt[guess]
    merit = SAME_TARGET - excess[pair] - mahalanobis_squared(offset[pair] - shift[guess], wider)
    merit -= np.linalg.slogdet(wider)[1] - np.linalg.slogdet(covariance)[1][pair]
    starts = np.diff(guess << 32 | source[pair], prepend=-1).nonzero()[0]
    merit = np.maximum(np.maximum.reduceat(merit, starts), 0)
    score = np.full(len(order), -np.inf)
    score[guess] = (np.bincount(guess[starts], merit, len(order)) - alone)[guess]
    best = best_of_each(senders, score)[senders]
    is_found = np.isfinite(score[best])
    left = np.where(is_found[:, None, None], doubt[best], prior)
    return offset - shift[best] * is_found[:, None], covariance + left
