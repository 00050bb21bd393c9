"""Where the targets really are."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True)
class Truth:
    step: int
    target: np.ndarray  # (targets,) ids, ascending
    position: np.ndarray  # (targets, dimensions), NaN where unknown
    in_view: np.ndarray  # (targets,): whether a log has a detection of it in this step
    cutoff: float = 0.0  # Tracks are matched to targets within this distance; if 0, by id.
    velocity: np.ndarray | None = None  # As `position`, where simulated sensors read range rates.
