"""Choose each UAV's next leg greedily, to lower the expected GOSPA².

A target costs c²/2 for as long as it is missed, and next to nothing while it is in view. So legs
gain the expected number of targets that they keep in view, and some more for each undetected or
lost one that they sweep, as later legs can return to it. Both terms are weighted coverage.
"""

import heapq

import numpy as np

from uav_tracking.config.settings import RadioSettings
from uav_tracking.steering.airspace import SPACING, TURN_RATE, Airspace, clipped
from uav_tracking.steering.belief import Belief, tree_of
from uav_tracking.steering.situation import Situation, as_complex, as_points

PERIOD, HORIZON = 1 / 3, 4.0
"""Between plans, and how far they look ahead, in the time that a UAV takes to fly its reach."""
MOMENTS = (np.arange(6) + 0.5) / 6
"""The shares of the horizon at which a leg is tried."""
LEGS = np.append(0, np.outer((1 / 3, 1, 2, 4), np.exp(2j * np.pi * np.arange(12) / 12)))
"""In reaches, from a UAV that faces along +x. It waits at the end of its leg."""
FINDING = 0.2
"""What finding a target is worth, against keeping one in view for the whole horizon."""


class Search:
    """The flight `search`. It gathers what the UAVs see, and plans anew in each `period`."""

    def __init__(self, settings: RadioSettings, space: Airspace, box: np.ndarray) -> None:
        """`box` holds the shares of all the UAVs that it may come to plan for."""
        self._space, self._belief = space, Belief(settings, space, box)
        self._speed, step = settings.uav_speed, settings.step_period
        self.period = step * max(round(PERIOD * space.reach / self._speed / step), 1)
        """The time between plans, in s."""
        self._times = MOMENTS * max(HORIZON * space.reach / self._speed, self.period)
        self._planned, self._early = -np.inf, step / 2
        self._looks: list[np.ndarray] = []
        self._detected: list[np.ndarray] = []
        self._uavs = self._goals = np.zeros(0)

    def __call__(self, now: Situation) -> np.ndarray:
        at, heading = as_complex(now.position), np.exp(1j * now.yaw)
        self._looks.append(np.column_stack((at, heading)))
        self._detected.append(now.detected)
        lapse = now.time - self._planned
        if lapse > self.period - self._early or not np.array_equal(now.uavs, self._uavs):
            looks, detected = np.vstack(self._looks), np.concatenate(self._detected)
            self._belief.advance(min(lapse, self._times[-1]), looks, now.tracks, detected)
            self._looks, self._detected, self._planned, self._uavs = [], [], now.time, now.uavs
            self._goals = self._plan(at, heading, as_complex(now.bounds.reshape(-1, 2, 2)))
        return as_points(self._goals)

    def _plan(self, at: np.ndarray, heading: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        space, (place, velocity, weight, lost) = self._space, self._belief.spots(self._times[-1])
        ends, allowed = self._legs(at, heading, boxes)
        # Later plans will follow a target, so a leg need not lead it by more than a short way.
        lead = np.minimum(self._times, self._times[-1] / HORIZON)
        later = clipped(place + velocity * lead[:, None], space.area)
        worth = np.vstack((np.tile(weight / len(later), (len(later), 1)), FINDING * weight * lost))
        nearby = tree_of(place).query_ball_point(as_points(at), (HORIZON + 1) * space.reach)
        spots, covers = [], []
        for uav, found in enumerate(nearby):
            near = np.array(found, np.intp)
            near = near[clipped(place[near], boxes[uav]) == clipped(place[near], space.area)]
            legs = ends[uav, allowed[uav]] - at[uav]
            spots.append(near)
            covers.append(self._cover(legs, heading[uav], later[:, near] - at[uav]))
        picks = greedy_cover(covers, spots, worth.astype(np.float32))
        return np.array(
            [own[able][pick] for own, able, pick in zip(ends, allowed, picks, strict=True)]
        )

    def _legs(
        self, at: np.ndarray, heading: np.ndarray, boxes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(UAVs, legs) where each ends, and whether it is allowed. Staying always is.

        Until the next plan a UAV keeps half the spacing from the line midway to each neighbour,
        and from the edge of its share. So no two come nearer, whatever each of them chooses.
        """
        gap, stride = SPACING * self._space.reach, self._speed * self.period
        inset = clipped(np.array(gap / 2 * (1 + 1j)), (boxes - boxes[:, :1]) / 2)
        inner = boxes + inset[:, None] * (1, -1)
        ends = clipped(at[:, None] + self._space.reach * heading[:, None] * LEGS, inner[:, None])
        legs = ends - at[:, None]
        moves = legs * stride / np.maximum(np.abs(legs), stride)
        pairs = tree_of(at).query_pairs(gap + 2 * stride, output_type="ndarray")
        own, other = np.vstack((pairs, pairs[:, ::-1])).T
        apart, allowed = (at[other] - at[own])[:, None], np.ones(ends.shape, bool)
        room = np.abs(apart) * np.maximum(np.abs(apart) - gap, 0) / 2
        np.logical_and.at(allowed, own, (moves[own] * apart.conj()).real <= room)
        ends[:, 0], allowed[:, 0] = np.where(allowed[:, 0], ends[:, 0], at), True
        return ends, allowed

    def _cover(self, legs: np.ndarray, heading: complex, offsets: np.ndarray) -> np.ndarray:
        """(legs, moments + 1, spots) whether each is in view at each moment, and then at any."""
        length = np.abs(legs)[:, None]
        course = np.where(length > 0, legs[:, None], heading) / np.where(length > 0, length, 1)
        turning = np.abs(np.angle(course / heading)) / TURN_RATE
        path = course * (self._speed * (self._times - turning)).clip(0, length)
        offset = offsets.astype(np.complex64) - path.astype(np.complex64)[..., None]
        seen = self._space.sees(offset, course.astype(np.complex64)[..., None])
        return np.concatenate((seen, seen.any(axis=1, keepdims=True)), axis=1)


def greedy_cover(covers: list[np.ndarray], spots: list[np.ndarray], worth: np.ndarray) -> list[int]:
    """A leg for each UAV, whose `covers` (legs, rows, n) are of its own `spots` (n,) of `worth`.

    The UAV and leg that add most go first. That gains at least half of what the best legs would
    (Fisher, Nemhauser and Wolsey, 1978). Gains only fall, so few are worked out twice.
    """
    worth, picks = worth.copy(), [0] * len(covers)
    queue = [(-np.inf, uav) for uav in range(len(covers))]
    while queue:
        uav = heapq.heappop(queue)[1]
        cover, own = covers[uav], worth[:, spots[uav]]
        gains = np.einsum("lrn,rn->l", cover, own)
        picks[uav] = best = int(gains.argmax())
        if queue and -gains[best] > queue[0][0]:
            heapq.heappush(queue, (-float(gains[best]), uav))
        else:
            worth[:, spots[uav]] = own * ~cover[best]
    return picks
