"""One pass of the iterated update, for Numba. A test holds it to the NumPy version.

It is compiled from the table of kinds on first use, or loaded from Numba's cache.
"""

import functools
import inspect
import zlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from uav_tracking.models.kinds import Kind, kinds, wrap
from uav_tracking.models.measurements import MAX_KINDS, MEASUREMENT

register_jitable(wrap)

_ROWS, _PLANE, _BLOCKS = (
    numba.types.Array(kind, size, "A", readonly=True)
    for kind, size in ((numba.from_dtype(MEASUREMENT), 1), (numba.f8, 2), (numba.f8, 3))
)


def kernel(signature: Any, *called: Any) -> Any:
    """Numba's cache notices an edit only to the loop's own file. So the name that it is stored
    under gets a digest of the modules of the functions that are `called`."""

    def compile_(function: Any) -> Any:
        try:
            text = "".join(
                each.__name__ + inspect.getsource(inspect.getmodule(each) or each)
                for each in called
            )
            function.__qualname__ += f"_{zlib.crc32(text.encode()):x}"
            return numba.njit(signature, error_model="numpy", cache=True)(function)
        except (RuntimeError, OSError, TypeError):  # There is no folder for it, or no source.
            return numba.njit(signature, error_model="numpy")(function)

    return compile_


@functools.cache
def _pass_for(code: int, kind: Kind) -> Any:
    """A loop that adds the measurements of one kind to `total`, or None if it does not compile."""
    expand, hessian, angular = kind.expand, kind.hessian, kind.angular

    def add(rows: Any, mean: Any, shift: Any, covariance: Any, total: Any) -> None:
        for row in rows:
            if row.kind != code:
                continue
            at = row.target
            pxx, pxy, pyy = covariance[at, 0, 0], covariance[at, 0, 1], covariance[at, 1, 1]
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
        called = wrap, *map(register_jitable, (expand, hessian))
        return kernel((_ROWS, _PLANE, _PLANE, _BLOCKS, numba.f8[:, ::1]), *called)(add)
    except Exception:  # Numba's refusals have no common class.
        return None


def planar_pass(
    range_model: str, rows: np.ndarray | None = None
) -> Callable[..., tuple[np.ndarray, np.ndarray]] | None:
    """`iterated.one_pass` in the plane for the kinds in `rows` or for all; None if one of them has
    functions that Numba cannot take. A rate says nothing there, as it is given no velocity."""
    counts = np.ones(MAX_KINDS) if rows is None else np.bincount(rows["kind"], None, MAX_KINDS)
    present = [(code, kind) for code, kind in kinds(range_model).items() if counts[code]]
    loops = [_pass_for(code, kind) for code, kind in present if not kind.rate]

    def one_pass(rows: np.ndarray, mean: np.ndarray, *about: np.ndarray) -> Any:
        total = np.zeros((len(mean), 6))
        for add in loops:
            add(rows, mean, *about, total)
        return total[:, :4].reshape(-1, 2, 2), total[:, 4:]

    return one_pass if all(loops) else None
