"""One sentence of a verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.text import listed

MIN_READINGS = 30
"""Nothing is concluded from fewer readings or scans."""
MAX_NAMED = 3
"""The most sensors that a finding names."""


class Finding(NamedTuple):
    topic: str
    sentence: str
    grave: bool = True


def of_sensors(which: np.ndarray, sensors: Sequence[str]) -> str:
    """Names those in the mask, unless that is all of them."""
    names = [sensors[index] for index in which.nonzero()[0].tolist()]
    return "" if which.all() else f" of {listed(names, MAX_NAMED)}"
