"""What can be wrong with a sensor, and how much evidence it takes to say so."""

from typing import NamedTuple

X, Y, TURN, LENGTH, SCALE, Z, LIFT, BANK, TILT, PAN, PLANE = range(11)
"""A correction moves a sensor by X, Y and Z, turns it about the vertical, makes a distance
d·exp(SCALE) + LENGTH, and adds LIFT to an elevation. About the sensor's own axes, BANK lifts its
left side, TILT turns it up and PAN to the left. PLANE raises the targets' plane."""
LEAST_SCANS, LEAST_SHARE = 12, 0.15
"""The scans, and the share of the sensor's detections, that must bear an offset out."""
HARMFUL = 1.5
"""An offset counts from this many deviations of the difference between two detections."""
INDEPENDENT, TERM_COST = 100, 8.0
"""Errors last, so more pairs count as this many. Each term of a fault must save this much χ²."""
SCALES = (0.2, 8.0)
"""How many times the stated noise the true one may be."""


class Correction(NamedTuple):
    sensor: int
    terms: dict[int, float]


class Disagreement(NamedTuple):
    corrections: list[Correction]  # One, or either of two where the geometry cannot tell.
    distance: float  # By which the detections are usually off, in m.
    evidence: float  # The log-likelihood that the correction gains.
    deviations: float  # The distance, in those of the noise that the sensors stated.
    harmful: bool = True  # If not, it only serves to explain another sensor's disagreement.
