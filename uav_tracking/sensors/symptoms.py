"""What a stream of poses shows of its own faults: jumps, a second publisher and stale values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from uav_tracking.models.kinds import wrap

MIN_JUMP = 1.0
"""In m. A shorter step is never taken for a fault."""
MAX_ACCELERATION = 10.0
"""The most that a vehicle's velocity changes, in m/s²."""
STALE_TIMES = 0.15, 3.0
"""A value that is repeated for between so many seconds before each change is stale. A longer wait
is that of a vehicle which keeps its course."""


class Repeats:
    """Notices a value that changes only in large steps, and is repeated between them."""

    def __init__(self, distance: Callable[[Any, Any], float], large: float) -> None:
        self.period = self.step = 0.0
        self._distance, self._large = distance, large
        self._value: Any = None
        self._since = self._latest = math.nan
        self._streak = 0

    @property
    def is_stale(self) -> bool:
        return self._streak >= 3 and self._latest - self._since <= 2 * self.period

    def hear(self, time: float, value: Any) -> None:
        step = math.inf if self._value is None else self._distance(value, self._value)
        if step > self._large / 1000:
            was_held = STALE_TIMES[0] <= self._latest - self._since <= STALE_TIMES[1]
            self._streak = self._streak + 1 if was_held and step > self._large else 0
            self.period, self.step = time - self._since, step
            self._value, self._since = value, time
        self._latest = time


class Symptoms:
    """Watches the poses of one frame as they come."""

    def __init__(self) -> None:
        self.jump = (-math.inf, 0.0)
        """The time and the length of the latest jump."""
        self._heading = Repeats(lambda one, other: abs(wrap(one - other)), math.radians(1))
        self._position = Repeats(math.dist, MIN_JUMP)
        self._time, self._at = math.nan, np.full(3, math.nan)
        self._velocity = self._apparent = self._left = self._at
        self._interval = self._noise = self._leap = self._returns = 0.0

    @property
    def is_contested(self) -> bool:
        """Whether most of its leaps go back to where the leap before began."""
        return self._returns > 0.6

    def contest(self) -> None:
        """Note that two publishers are known to give this frame."""
        self._returns = 1.0

    @property
    def staleness(self) -> str:
        if (heading := self._heading).is_stale:
            size = f"{math.degrees(heading.step):.0f}°"
            return f"heading changes only every {heading.period:.1f} s, by {size}"
        if (position := self._position).is_stale:
            return f"position changes only every {position.period:.1f} s, by {position.step:.1f} m"
        return ""

    def examine(self, time: float, pose: tuple[float, ...]) -> np.ndarray | None:
        """Take the poses in the order in which they come. Returns the jump, if this is one."""
        at, jump = np.array(pose[:3], float), None
        step, lapse = at - self._at, time - self._time
        self._count_returns(at, math.hypot(*step))
        if not lapse <= 0:
            x, y, z, w = pose[3:]
            self._heading.hear(time, math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))
            self._position.hear(time, pose[:2])
        if lapse > 0 and (jump := self._jump(step, lapse)) is not None:
            self.jump = time, math.hypot(*jump)
        self._time, self._at = time, at
        return jump

    def _count_returns(self, at: np.ndarray, length: float) -> None:
        if length > max(MIN_JUMP, self._leap / 4):
            miss = math.dist(at, self._left) / length  # Noise seldom returns closely.
            self._returns += (0.5 if miss < 0.1 else 0.2) * ((miss < 0.25) - self._returns)
            self._leap, self._left = length, self._at
        else:
            self._returns *= 0.98
            self._leap *= 0.98

    def _jump(self, step: np.ndarray, lapse: float) -> np.ndarray | None:
        """A step that no turn, acceleration or noise explains. One like the last is no jump."""
        surprise, span = step - self._velocity * lapse, max(lapse, self._interval)
        size = min(math.hypot(*surprise), math.dist(step, self._apparent * lapse))
        reach = (2 * math.hypot(*self._velocity) + MAX_ACCELERATION * span) * span
        limit = MIN_JUMP + reach + 4 * self._noise
        self._apparent = step / lapse
        self._interval += 0.2 * (min(lapse, 1.0) - self._interval)
        if not math.isnan(size):
            self._noise += 0.1 * (min(size, MIN_JUMP + self._noise) - self._noise)
        if size > limit:
            return surprise
        self._velocity = self._apparent
        return None
