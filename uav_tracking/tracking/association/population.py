"""How many targets there are, and how often they come, go and hide."""

import numpy as np

from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.sensors import grown


class Population:
    """Each rate is a count over the looks at confirmed tracks, which starts from its prior."""

    def __init__(self) -> None:
        self._looks = self._endings = self._occlusions = 0.0
        self._in_view = np.zeros((0, 2))  # By sensor: detected targets in all, and lately a scan.

    @property
    def ending(self) -> float:
        """The chance, in a look, that a target ceases to exist. As many new ones appear."""
        return self._rate(max(self._endings, 0), priors.ENDING_CHANCE)

    @property
    def occlusion(self) -> float:
        return self._rate(self._occlusions, priors.OCCLUSION_CHANCE)

    def turnover(self, revisit: float, memory: float) -> float:
        """The share of targets replaced in a second, if looks are `revisit` s apart, and as if
        `memory` more seconds had seen none end."""
        return max(self._endings, 0) / ((self._looks + 1) * revisit + memory)

    def in_view(self, sensor: np.ndarray, scans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets that a scan of each sensor has lately detected, and those that new ground
        should hold. The second starts at one, and fades while the `scans` so far find none."""
        self._in_view = grown(self._in_view, int(sensor.max(initial=-1)) + 1)
        total, lately = self._in_view[sensor].T
        usual = (total + priors.PRIOR_WEIGHT) / (scans + priors.PRIOR_WEIGHT)
        return lately, np.maximum(lately, usual)

    def count_looks(self, looks: float, endings: float, occlusions: float) -> None:
        keep = min(30 * priors.PRIOR_LOOKS / (self._looks + 1), 1)
        self._looks = keep * self._looks + looks
        self._endings = keep * self._endings + endings
        self._occlusions = keep * self._occlusions + occlusions

    def count_detections(self, targets: np.ndarray, scans: np.ndarray) -> None:
        """By sensor, for one step."""
        self._in_view = own = grown(self._in_view, len(scans))
        own[:, 0] += targets
        own[:, 1] += (targets - scans * own[:, 1]) / np.maximum(scans, 2)

    def _rate(self, count: float, prior: float) -> float:
        return min((count + prior * priors.PRIOR_LOOKS) / (self._looks + priors.PRIOR_LOOKS), 0.5)
