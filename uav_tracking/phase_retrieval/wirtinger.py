"""Wirtinger flow (Candès, Li and Soltanolkotabi), the estimator that the paper uses."""

import numpy as np

from uav_tracking.phase_retrieval.ensembles import Readings

RAMP_STEPS = 330
MAX_STEP = 0.2


def normalised(readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """A and b with b ≈ |Aθ|², where A's entries have the unit power that step sizes assume."""
    power = np.mean(np.abs(readings.vectors) ** 2)
    return readings.vectors.conj() / np.sqrt(power), 2 * readings.values / power


def leading_direction(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The top eigenvector of Σ weightᵢ·aᵢaᵢᴴ."""
    return np.linalg.eigh((matrix.conj().T * weights) @ matrix)[1][:, -1]


def wirtinger_flow(readings: Readings, start: np.ndarray | None, iterations: int) -> np.ndarray:
    """The estimate from `start`, or else from the spectral start. Not finite if it diverged.

    z ← z − μₜ/|z₀|² · mean((|aᴴz|² − b)·aaᴴz), with μₜ = min(1 − e^(−t/330), 0.2).
    """
    matrix, intensities = normalised(readings)
    if start is None:
        start = np.sqrt(max(intensities.mean(), 0)) * leading_direction(matrix, intensities)
    length = np.linalg.norm(start)
    if not length:  # Noise has swamped the readings, and the gradient at zero is zero.
        return start
    # Gradients take half the time in single precision, used if its rounding is far under the noise.
    rounding = np.finfo(np.float32).eps * np.abs(readings.values).mean()
    precision = np.complex64 if readings.noise_std.min() > 30 * rounding else np.complex128
    matrix, estimate = np.asfortranarray(matrix, precision), start.astype(complex) / length
    steps = np.minimum(-np.expm1(-np.arange(1, iterations + 1) / RAMP_STEPS), MAX_STEP)
    with np.errstate(over="ignore", invalid="ignore"):
        intensities = (intensities / length**2).astype(precision)
        for step in (steps / len(matrix)).tolist():
            fields = matrix.dot(estimate.astype(precision))
            mirrored = fields.conj()
            mirrored *= (fields * mirrored - intensities).real
            estimate -= step * mirrored.dot(matrix).conj()
        return length * estimate
