"""Circles, ellipses and paths, as the segments that a scene is made of."""

import math

import numpy as np

from uav_tracking.models.places import unit_vectors

ELLIPSE_SCALE = math.sqrt(5.991)
"""Standard deviations that hold 95% of a Gaussian in the plane."""


def ellipse_axes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each 95% ellipse on the ground: its longer and shorter half-axis, and the longer one's
    angle, counter-clockwise from +x."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    major, minor = ELLIPSE_SCALE * np.sqrt(np.maximum((mean + spread, mean - spread), 0))
    return major, minor, np.arctan2(2 * xy, xx - yy) / 2


def ellipses(mean: np.ndarray, covariance: np.ndarray, sides: int) -> np.ndarray:
    """The segments of those ellipses, each about its `mean`."""
    major, minor, angle = ellipse_axes(covariance)
    axes = major[:, None] * unit_vectors(angle), minor[:, None] * unit_vectors(angle + np.pi / 2)
    return segments(mean[:, None, :2] + circle(sides) @ np.stack(axes, axis=1))


def circle(sides: int) -> np.ndarray:
    return unit_vectors(np.linspace(0, 2 * np.pi, sides + 1))


def segments(paths: np.ndarray) -> np.ndarray:
    """Paths (n, points, 2) as one list of segments."""
    return np.stack((paths[:, :-1], paths[:, 1:]), axis=2).reshape(-1, 2, 2)
