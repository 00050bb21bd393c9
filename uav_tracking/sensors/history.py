"""The recent poses of one frame in its parent, and the pose at any time among them."""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from uav_tracking.sensors.clock import LATE_MARGIN, MAX_DELAY
from uav_tracking.sensors.symptoms import Symptoms
from uav_tracking.simulation.flight import Pose

MAX_EXTRAPOLATION = 0.1
"""Seconds for which a moving frame is followed beyond its first or last pose."""
MAX_GAP = 2.5
"""The most seconds between two poses that a moving frame is interpolated over."""
TF_CACHE = 10.0
"""Seconds for which a transform on /tf holds, which is as long as tf2 keeps one."""
MAX_POSES = 8000
NO_ROTATION = (0.0, 0.0, 0.0, 1.0)


class Unplaced(ValueError):
    """A scan cannot be put into `map`."""


class Early(Unplaced):
    """What a scan needs may yet come."""


class Contested(Unplaced):
    """Two publishers give one frame, so nobody can tell where it is."""


class Skewed(Unplaced):
    """Scans or fixes are stamped by another clock than the poses."""

    def __init__(self, skew: float, frame: str) -> None:
        side = "behind" if skew < 0 else "ahead of"
        self.how = f"{abs(skew):.1f} s {side} the poses of {frame}: put both on one clock"
        super().__init__(f"its scans are stamped {self.how}")


class When(NamedTuple):
    time: float  # A scan's stamp.
    heard: float = math.nan  # The receiver's time when it came.
    waited: float = math.inf  # Seconds of the timeline since its stamp.
    patient: bool = False  # Whether it may wait for a pose that would only be better.


class Transform(NamedTuple):
    """A point p of the child frame is R p + t in the parent."""

    rotation: np.ndarray = np.eye(3)
    translation: np.ndarray = np.zeros(3)

    def apply(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.translation

    def then(self, outer: "Transform") -> "Transform":
        return Transform(outer.rotation @ self.rotation, outer.apply(self.translation))

    def inverse(self) -> "Transform":
        return Transform(self.rotation.T, -self.translation @ self.rotation)

    def on_the_ground(self) -> Pose:
        """The yaw is taken from the y axis where x points up or down."""
        x_axis, y_axis = self.rotation[:2, :2].T
        ahead = x_axis if np.hypot(*x_axis) > 0.5 else (y_axis[1], -y_axis[0])
        x, y, _ = self.translation.tolist()
        return Pose(x, y, math.atan2(ahead[1], ahead[0]))


class PoseHistory:
    """A pose is x, y and z, and then a quaternion's x, y, z and w.

    A frame with one pose, or two equal ones, stands still: for ever, unless it `expires`. One that
    `drifts`, as `odom` does in `map`, changes so slowly that its last pose will do.
    """

    def __init__(self, parent: str, child: str, expires: bool = False, drifts: bool = False):
        self.parent, self.child, self.expires, self._drifts = parent, child, expires, drifts
        self.symptoms = Symptoms()
        self.travels = False
        """Whether it has ever moved along the ground."""
        self.since = -math.inf
        """When its poses began again after a gap, perhaps from a new origin."""
        self.rival = ""
        """The parent that another transform gave its child, before this one took its place."""
        self.times: list[float] = []
        self.poses: list[tuple[float, ...]] = []
        self._jumped: list[np.ndarray] = []  # The sum of all jumps up to each pose.
        self.heard, self._moves = math.nan, False

    def add(self, time: float, pose: tuple[float, ...], now: float = math.nan) -> "PoseHistory":
        times, poses = self.times, self.poses
        jump = self.symptoms.examine(time, pose)
        if times:
            self._moves |= pose != poses[-1]
            self.travels |= pose[:2] != poses[-1][:2]
            has_looped = time < times[-1] - LATE_MARGIN
            if has_looped or (time > times[-1] + MAX_GAP and not self._drifts):
                self.since = time
            if has_looped:
                del times[:], poses[:], self._jumped[:]
        at = slice(bisect.bisect_left(times, time), bisect.bisect_right(times, time))
        jumped = self._jumped[at.start - 1] if at.start else np.zeros(3)
        times[at], poses[at] = [time], [pose]
        self._jumped[at] = [jumped if jump is None else jumped + jump]
        old = max(bisect.bisect(times, time - TF_CACHE - MAX_DELAY) - 2, len(times) - MAX_POSES, 0)
        del times[:old], poses[:old], self._jumped[:old]
        self.heard = now
        return self

    def at(self, when: When, smooth: bool = False) -> Transform:
        """Between poses a and b, a share s of the way: t = tₐ + s (t_b − tₐ), R = Rₐ (RₐᵀR_b)ˢ.

        A `smooth` pose leaves out every jump, as if the frame's origin had never changed.
        """
        a, b, share = self._around(when)
        one, other = self.poses[a], self.poses[b]
        start, end = one[:3] - self._jumped[a], other[:3] - self._jumped[b]
        place = start + share * (end - start)
        if not smooth:
            place += self._jumped[b if share > 0.5 else a]
        return Transform(_turned(one[3:], other[3:], share), place)

    def _around(self, when: When) -> tuple[int, int, float]:
        time, times, child = when.time, self.times, self.child
        self._check_stream(when)
        b = min(max(bisect.bisect_left(times, time), 1), len(times) - 1)
        a, beyond = max(b - 1, 0), max(time - times[-1], times[0] - time)
        nearest = a if abs(time - times[a]) < abs(time - times[b]) else b
        age, gap = abs(time - times[nearest]), times[b] - times[a]
        fault, side = (Early, "older") if time > times[-1] else (Unplaced, "newer")
        if self.expires and age > TF_CACHE:
            raise fault(
                f"the transform {self.parent} → {child} is {age:,.0f} s from its scan: if it "
                "never changes, publish it on /tf_static"
            )
        if self._drifts and beyond > 0:
            if when.patient and beyond > MAX_EXTRAPOLATION and time > times[-1]:
                raise Early(f"the next transform {self.parent} → {child} has not come")
            return nearest, nearest, 0.0
        if (
            a == b
            and times[0]
            and beyond > 0
            and (when.patient or (self.travels and beyond > MAX_EXTRAPOLATION))
        ):
            raise Early(f"only one pose of {child} has come")
        if self.poses[a] == self.poses[b]:
            return a, a, 0.0
        if beyond > MAX_EXTRAPOLATION:
            raise fault(f"the poses of {child} are {beyond:.3g} s {side} than its scan")
        if gap > MAX_GAP and age > MAX_EXTRAPOLATION and not self._drifts:
            raise Unplaced(f"the poses of {child} are {gap:.3g} s apart")
        if time > times[-1]:  # Poses closer together than the way ahead would magnify their noise.
            a = max(bisect.bisect_right(times, times[-1] - beyond) - 1, 0)
        return a, b, (time - times[a]) / (times[b] - times[a])

    def _check_stream(self, when: When) -> None:
        if self.symptoms.is_contested:
            raise Contested(
                f"two publishers give {self.parent} → {self.child}: give each vehicle's frames "
                "their own names, or its TF its own namespace"
            )
        # How the stamps of a scan and of a pose differ, had they come at the same moment.
        lead, elapsed = when.time - self.times[-1], when.heard - self.heard
        skew, limit = lead - elapsed, MAX_DELAY + LATE_MARGIN / 2
        behind, ahead = lead < 0 and skew < -limit, lead > limit and abs(elapsed) < MAX_GAP
        if self._moves and not self._drifts and (behind or ahead):
            raise Skewed(skew, self.child)


@functools.lru_cache(maxsize=256)
def _turned(start: tuple[float, ...], end: tuple[float, ...], share: float) -> np.ndarray:
    turn = Rotation.from_quat(start)
    if share and start != end:
        way = (turn.inv() * Rotation.from_quat(end)).as_rotvec()
        turn = turn * Rotation.from_rotvec(share * way)
    return turn.as_matrix()
