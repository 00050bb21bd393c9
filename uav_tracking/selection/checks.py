"""Turn a caller's arguments into arrays, or refuse them in one line."""

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking.errors import InputError
from uav_tracking.selection.problem import adjoint

# Squares and determinants of products of such numbers still fit in a double.
LARGEST = 1e50


def numbers(name: str, value: ArrayLike, shape: tuple[int | str, ...] | None = None) -> np.ndarray:
    """A real or complex array of doubles. A letter in `shape` stands for any length."""
    array = _array(name, value)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers")
    if shape is not None and (
        array.ndim != len(shape)
        or any(a != b for a, b in zip(shape, array.shape, strict=True) if isinstance(a, int))
    ):
        wanted = str(shape).replace("'", "")
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if not (np.abs(array) <= LARGEST).all():
        raise InputError(f"{name} must be finite, and at most {LARGEST:g} in size")
    return array


def noise_levels(noise_std: ArrayLike, count: int) -> np.ndarray:
    noise = numbers("noise_std", noise_std)
    if noise.shape not in ((), (count,)):
        raise InputError(f"noise_std must be one number or {count}, not of shape {noise.shape}")
    if np.iscomplexobj(noise) or (noise < 1 / LARGEST).any():
        raise InputError(f"noise_std must be positive (at least {1 / LARGEST:g})")
    return np.broadcast_to(noise, (count,))


def indices(name: str, value: ArrayLike, limit: int) -> np.ndarray:
    """A list of whole numbers, each from 0 to `limit` − 1."""
    array = _array(name, sorted(value) if isinstance(value, set | frozenset) else value)
    if array.ndim != 1 or (
        len(array) and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= limit)
    ):
        raise InputError(f"{name} must be a list of whole numbers from 0 to {limit - 1}")
    return array.astype(np.intp)


def distinct_indices(name: str, value: ArrayLike, limit: int) -> np.ndarray:
    array = indices(name, value, limit)
    if len(np.unique(array)) < len(array):
        raise InputError(f"{name} names a measurement twice")
    return array


def subset_size(k: int, candidates: int) -> int:
    if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 0 <= k <= candidates:
        raise InputError(f"k must be a whole number from 0 to {candidates}, not {k!r}")
    return int(k)


def cholesky(name: str, matrices: np.ndarray) -> np.ndarray:
    """L with LLᴴ = each matrix, which must be Hermitian and positive definite."""
    diagonal = matrices.diagonal(axis1=-2, axis2=-1).real
    if (diagonal < 1 / LARGEST).any():
        raise InputError(f"{name} must be positive definite (diagonal at least {1 / LARGEST:g})")
    scale = np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    if (np.abs(matrices - adjoint(matrices)) > 1e-8 * scale).any():
        raise InputError(f"{name} must be symmetric (Hermitian, if complex)")
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite") from None


def _array(name: str, value: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array with rows of equal length") from None
