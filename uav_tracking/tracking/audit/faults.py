"""What can be wrong with a sensor, and how much evidence it takes to say so."""

from typing import NamedTuple

import numpy as np

X, Y, TURN, LENGTH, SCALE, Z, LIFT, BANK, TILT, PAN, PLANE = range(11)
"""A correction moves a sensor by X, Y and Z, turns it about the vertical, makes a distance
d·exp(SCALE) + LENGTH, and adds LIFT to an elevation. About the sensor's own axes, BANK lifts its
left side, TILT turns it up and PAN to the left. PLANE raises the targets' plane."""
LEAST_SCANS, LEAST_SHARE = 12, 0.15
"""The scans, and the share of the sensor's detections, that must bear an offset out."""
HARMFUL_STDS = 1.5
"""An offset counts from this many deviations of the difference between two detections."""
INDEPENDENT_PAIRS, TERM_COST = 100, 8.0
"""A sensor's errors last, so its pairs of detections count as INDEPENDENT_PAIRS at most. Each term
of a fault must lower χ² by TERM_COST."""
NOISE_SCALES = (0.2, 8.0)
"""The least and the greatest ratio of a sensor's true noise to its stated one."""


class Correction(NamedTuple):
    """What would mend one sensor: a value for each term of its fault."""

    sensor: int
    terms: dict[int, float]


class Disagreement(NamedTuple):
    """The finding that a sensor is steadily off from the others."""

    corrections: list[Correction]  # One, or either of two where the geometry cannot tell.
    distance: float  # By which the detections are usually off, in m.
    evidence: float  # The log-likelihood that the correction gains.
    deviations: float  # The distance, in those of the noise that the sensors stated.
    harmful: bool = True  # If not, it only serves to explain another sensor's disagreement.


def is_enough(step: np.ndarray) -> bool:
    """Whether detections with these steps come from LEAST_SCANS scans."""
    return len(np.unique(step)) >= LEAST_SCANS


def of_late(step: np.ndarray) -> np.ndarray:
    """Which detections are among the latest three tenths, where a new fault shows first."""
    return step >= np.quantile(step, 0.7)
