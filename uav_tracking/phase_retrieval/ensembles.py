"""Draw a signal, its measurement vectors and their noisy intensities."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from uav_tracking.phase_retrieval.config import PhaseRetrievalConfig

FOURIER = ("dft", "dft_random_noise")
"""Ensembles whose intensities do not determine the signal."""


class Stream(IntEnum):
    """Each purpose has its own random numbers, so that no setting shifts another's draws."""

    SIGNAL = 0
    VECTORS = 1
    NOISE_LEVELS = 2
    NOISE = 3
    POLICY = 4
    START = 5


@dataclass(frozen=True, eq=False)
class Readings:
    """Intensities yᵢ = ½|aᵢᴴθ|² + noise, and what is known about them."""

    vectors: np.ndarray
    """(m, n), complex: the aᵢ."""
    values: np.ndarray
    """(m,)"""
    noise_std: np.ndarray
    """(m,)"""
    signal_std: float
    """The prior: θ is circular complex Gaussian with covariance signal_std² · I."""

    def take(self, picks: np.ndarray | slice) -> "Readings":
        return Readings(
            self.vectors[picks], self.values[picks], self.noise_std[picks], self.signal_std
        )


def stream(seed: int, purpose: Stream) -> np.random.Generator:
    return np.random.default_rng([seed, int(purpose)])


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular, with entries of variance 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def draw(config: PhaseRetrievalConfig, ensemble: str, seed: int) -> tuple[np.ndarray, Readings]:
    """The true signal and every candidate's reading of it."""
    count, size = config.candidates, config.dimension
    signal = config.signal_std * complex_normal(stream(seed, Stream.SIGNAL), size)
    vectors = _vectors(ensemble, count, size, stream(seed, Stream.VECTORS))
    noise_std = np.full(count, config.noise_std)
    if ensemble == "dft_random_noise":
        noise_std *= stream(seed, Stream.NOISE_LEVELS).choice(np.logspace(0, 1, 10), count)
    noise = noise_std * stream(seed, Stream.NOISE).standard_normal(count)
    values = np.abs(vectors.conj() @ signal) ** 2 / 2 + noise
    return signal, Readings(vectors, values, noise_std, config.signal_std)


def _vectors(ensemble: str, count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    if ensemble == "gaussian":
        # The paper gives the real and the imaginary part a variance of 1 each.
        return np.sqrt(2) * complex_normal(rng, count, size)
    if ensemble in FOURIER:
        return _fourier(count, size)
    # Coded diffraction: all n frequencies behind each of several random eight-valued masks.
    shape = (-(-count // size), 1, size)
    masks = rng.choice([1, 1j, -1, -1j], shape) * rng.choice([0.5, 3.0], shape, p=[0.8, 0.2]) ** 0.5
    return (masks * _fourier(size, size)).reshape(-1, size)[:count]


def _fourier(count: int, size: int) -> np.ndarray:
    """The first `size` columns of the DFT matrix of order `count`."""
    roots_of_unity = np.exp(-2j * np.pi * np.arange(count) / count)
    return roots_of_unity[np.outer(np.arange(count), np.arange(size)) % count]
