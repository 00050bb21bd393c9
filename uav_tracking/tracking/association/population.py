"""How many targets there are, and how often they come, go and hide."""

import numpy as np

from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.sensors import grown


class Population:
    """Each rate is a count over the looks at confirmed tracks, which starts from its prior."""

    def __init__(self, step_period: float) -> None:
        self._looks, self._seconds = 1.0, step_period
        self._endings = self._occlusions = self._idle = 0.0
        self._in_view = np.zeros(
            (0, 2)
        )  # By sensor: detected targets in all, and in a scan lately.

    @property
    def ending(self) -> float:
        """The chance, in a look, that a target ceases to exist. As many new ones appear."""
        return self._rate(max(self._endings, 0), priors.ENDINGS)

    @property
    def occlusion(self) -> float:
        return self._rate(self._occlusions, priors.OCCLUSIONS)

    @property
    def revisit(self) -> float:
        """The usual time from one look at a target to the next, in s."""
        return self._seconds / self._looks

    @property
    def occlusion_time(self) -> float:
        return priors.OCCLUSION_TIME + self.revisit

    def turnover(self, memory: float) -> float:
        """The share of targets replaced in a second, as if `memory` more seconds had seen none."""
        return max(self._endings, 0) / (self._seconds + memory)

    def in_view(self, sensor: np.ndarray, scans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets that a scan of each sensor has lately detected, and those that new ground
        should hold. The second starts at one, and fades while the `scans` so far find none."""
        self._in_view = grown(self._in_view, int(sensor.max(initial=-1)) + 1)
        total, lately = self._in_view[sensor].T
        usual = (total + priors.PRIOR_WEIGHT) / (scans + priors.PRIOR_WEIGHT)
        return lately, np.maximum(lately, usual)

    def count_looks(self, looks: float, dt: float, endings: float, occlusions: float) -> None:
        """Add a step of `dt` s. One that looked at no target lends its time to the next."""
        self._idle += dt
        seconds, self._idle = looks * min(self._idle, 10 * self.revisit), self._idle * (looks < 0.1)
        keep = min(30 * priors.PRIOR_LOOKS / self._looks, 1)
        self._looks, self._seconds = keep * self._looks + looks, keep * self._seconds + seconds
        self._endings = keep * self._endings + endings
        self._occlusions = keep * self._occlusions + occlusions

    def count_detections(self, targets: np.ndarray, scans: np.ndarray) -> None:
        """By sensor, for one step."""
        self._in_view = own = grown(self._in_view, len(scans))
        own[:, 0] += targets
        own[:, 1] += (targets - scans * own[:, 1]) / np.maximum(scans, 2)

    def _rate(self, count: float, prior: float) -> float:
        return min((count + prior * priors.PRIOR_LOOKS) / (self._looks + priors.PRIOR_LOOKS), 0.5)
