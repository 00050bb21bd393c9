"""What is re-estimated between passes of the smoother, by the fit of settings and by the report.

A reading's leverage h is the share of it that the path follows, and 1 − h is its freedom. A path's
agility is the variance of its velocity on each axis.
"""

from typing import NamedTuple

import numpy as np


class Outliers(NamedTuple):
    """Gives a reading that is z standard deviations off the trust 1 / (1 + (z / `threshold`)⁶)."""

    threshold: float  # The z at which a reading has half its weight.
    most: float  # The greatest (z / `threshold`)² that counts, which keeps the trust above 0.

    def trust(self, squared_error: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.minimum(squared_error / self.threshold**2, self.most) ** 3)

    def reweighed(
        self,
        trust: np.ndarray,
        squared_residual: np.ndarray,
        variance: np.ndarray,
        path_variance: np.ndarray,
        freedom: np.ndarray,
    ) -> np.ndarray:
        """`trust`, moved half way to what each reading earns against a path fitted without it."""
        earned = self.trust(squared_residual / (freedom * (freedom * variance + path_variance)))
        return np.sqrt(np.maximum(trust, 1e-3 * earned) * earned)


def freedom_of(trust: np.ndarray, variance: np.ndarray, path_variance: np.ndarray) -> np.ndarray:
    """1 − h of readings with this `variance`, where the path leaves them `path_variance` gᵀPg."""
    return np.clip(1 - trust * path_variance / variance, 1e-6, 1)


def agility_factor(energy: np.ndarray, leverage: np.ndarray, dimensions: int) -> np.ndarray:
    """What to multiply each path's agility by.

    The likelihood is greatest where the `energy` of a path's motion equals the summed `leverage`
    of its readings, less the `dimensions` that its starting place takes.
    """
    return np.clip(energy / np.maximum(leverage - dimensions, 1e-3), 0.03, 30)


def agility_under(agility: np.ndarray, memory: float, new_memory: float, step: float) -> np.ndarray:
    """For another memory τ, keep what readings fix best: s²/τ, or for a random walk s²τ."""
    old, new = (time / step + step / time for time in (memory, new_memory))
    return agility * new / old
