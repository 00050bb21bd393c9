"""Policies: which readings to keep.

A policy is `function(readings, k, criterion, rng)`. It returns k distinct indices, best first,
since every smaller budget takes a prefix of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uav_tracking.config.plugins import load_function
from uav_tracking.errors import RunError
from uav_tracking.phase_retrieval.config import policy_parts
from uav_tracking.phase_retrieval.ensembles import Readings, complex_normal
from uav_tracking.selection import Prior, greedy, linear_model, rank_one_model
from uav_tracking.selection.checks import distinct_indices


def random(readings: Readings, k: int, criterion: str, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(len(readings.values))[:k]


def linearized(readings: Readings, k: int, criterion: str, rng: np.random.Generator) -> np.ndarray:
    """The gradient aaᴴθ is zero at the prior mean, so it is taken at a draw from the prior."""
    guess = complex_normal(rng, readings.vectors.shape[1])
    gradients = readings.vectors * (readings.vectors.conj() @ guess)[:, None]
    return greedy(linear_model(gradients, *_noise_and_prior(readings)), k, criterion)


def quadratic(readings: Readings, k: int, criterion: str, rng: np.random.Generator) -> np.ndarray:
    """The paper's rule: greedy on the information (aᴴPa)·aaᴴ/σ², with P the prior's covariance."""
    problem = rank_one_model(readings.vectors, *_noise_and_prior(readings))
    return greedy(problem, k, criterion)


def brightest(readings: Readings, k: int, criterion: str, rng: np.random.Generator) -> np.ndarray:
    """The largest intensities. It needs them all, so it saves transmission, not acquisition."""
    return (-readings.values).argsort(kind="stable")[:k]


POLICIES: dict[str, Callable[[Readings, int, str, np.random.Generator], np.ndarray]] = {
    "random": random,
    "linearized": linearized,
    "quadratic": quadratic,
    "brightest": brightest,
}


@dataclass(frozen=True)
class NamedPolicy:
    name: str
    criterion: str | None

    def select(self, readings: Readings, k: int, rng: np.random.Generator) -> np.ndarray:
        criterion = self.criterion or "A"
        if self.name in POLICIES:
            return POLICIES[self.name](readings, k, criterion, rng)
        function = load_function(self.name)
        copy = readings.take(np.arange(len(readings.values)))
        try:
            picks = distinct_indices(
                "its result", function(copy, k, criterion, rng), len(copy.values)
            )
        except Exception as error:
            raise RunError(f"policy {self.name} failed: {type(error).__name__}: {error}") from error
        if len(picks) != k:
            raise RunError(f"policy {self.name} returned {len(picks)} indices, not {k}")
        return picks


def parse_policy(text: str) -> NamedPolicy:
    """From `name` or `name:criterion`, where a name may be `package.module:function`."""
    name, criterion = policy_parts(text)
    if name not in POLICIES:
        load_function(name)
    return NamedPolicy(name, criterion)


def _noise_and_prior(readings: Readings) -> tuple[np.ndarray, Prior]:
    """Both in units of the signal, and the same to the last bit whatever its scale.

    Fourier vectors tie exactly, so a difference in the last bit would change the picks.
    """
    noise_std = (readings.noise_std / readings.signal_std**2).astype(np.float32)
    return noise_std, Prior(np.eye(readings.vectors.shape[1]))
