"""One pass of the iterated update, for Numba. A test holds it to the NumPy version.

It is compiled from the table of kinds on first use, or loaded from Numba's cache.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from uav_tracking.models.kinds import Kind, kinds, wrap
from uav_tracking.models.measurements import MEASUREMENT

register_jitable(wrap)

_ROWS, _PLANE, _BLOCKS = (
    numba.types.Array(kind, size, "A", readonly=True)
    for kind, size in ((numba.from_dtype(MEASUREMENT), 1), (numba.f8, 2), (numba.f8, 3))
)


def kernel(signature: Any) -> Any:
    def compile_(function: Any) -> Any:
        try:
            return numba.njit(signature, error_model="numpy", cache=True)(function)
        except RuntimeError:  # There is no folder that the cache could be written to.
            return numba.njit(signature, error_model="numpy")(function)

    return compile_


@functools.cache
def _pass_for(code: int, kind: Kind) -> Any:
    """A loop that adds the measurements of one kind to `total`, or None if it does not compile."""
    expand, hessian, angular = *map(register_jitable, (kind.expand, kind.hessian)), kind.angular

    def add(rows: Any, mean: Any, shift: Any, covariance: Any, total: Any) -> None:
        for row in rows:
            if row.kind != code:
                continue
            at, (pxx, pxy), pyy = (
                row.target,
                covariance[row.target, 0],
                covariance[row.target, 1, 1],
            )
            x, y = mean[at, 0] + shift[at, 0], mean[at, 1] + shift[at, 1]
            value, gx, gy, gz = expand(x - row.sensor_x, y - row.sensor_y, -row.height)
            hxx, hxy, hyy = hessian(value, gx, gy, gz)[:3]
            first, last = hxx * pxx + hxy * pxy, hxy * pxy + hyy * pyy  # The diagonal of HP.
            across = (hxx * pxy + hxy * pyy) * (hxy * pxx + hyy * pxy)
            innovation = row.value - value - (first + last) / 2
            innovation = wrap(innovation) if angular else innovation
            innovation += gx * shift[at, 0] + gy * shift[at, 1]
            variance = row.std**2 + max((first * first + last * last) / 2 + across, 0)
            wx, wy = gx / variance, gy / variance
            each = wx * gx, wx * gy, wx * gy, wy * gy, wx * innovation, wy * innovation
            for term in range(6):
                total[at, term] += each[term]

    try:
        return kernel((_ROWS, _PLANE, _PLANE, _BLOCKS, numba.f8[:, ::1]))(add)
    except numba.TypingError:
        return None


def planar_pass(range_model: str) -> Callable[..., tuple[np.ndarray, np.ndarray]] | None:
    """`iterated.one_pass` in the plane, or None if a kind has functions that Numba cannot take."""
    loops = [_pass_for(*each) for each in kinds(range_model).items()]

    def one_pass(rows: np.ndarray, mean: np.ndarray, *about: np.ndarray) -> Any:
        total = np.zeros((len(mean), 6))
        for add in loops:
            add(rows, mean, *about, total)
        return total[:, :4].reshape(-1, 2, 2), total[:, 4:]

    return one_pass if all(loops) else None
