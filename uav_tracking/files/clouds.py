"""Structured arrays as `sensor_msgs/PointCloud2`, without importing ROS.

A cloud has no place for what is said once for the whole message, and may have no points. Such a
constant is a field named `key=value`, which points at a byte of padding.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Field = tuple[str, int, int]  # Name, offset, and PointField's code for the type.
_CODES = {"|u1": 2, "<u2": 4, "<u4": 6, "<f4": 7, "<f8": 8}
_PADDING, _ROW_START = 12, 16  # After x, y and z.


class Cloud(NamedTuple):
    nanoseconds: int
    fields: tuple[Field, ...]
    point_step: int
    data: bytes


def pack(
    nanoseconds: int, rows: np.ndarray, x: np.ndarray, y: np.ndarray, constants: Mapping[str, Any]
) -> Cloud:
    """A cloud that RViz draws at (x, y, 0), with `rows` in its further fields."""
    size = _ROW_START + rows.itemsize
    points = np.zeros((len(rows), size // 4), "<f4")
    points[:, 0], points[:, 1] = x, y
    raw = np.frombuffer(rows.tobytes(), np.uint8).reshape(-1, rows.itemsize)
    points.view(np.uint8)[:, _ROW_START:] = raw
    named = tuple((f"{key}={value}", _PADDING, _CODES["|u1"]) for key, value in constants.items())
    return Cloud(nanoseconds, _fields(rows.dtype) + named, size, points.tobytes())


def unpack(message: Any, dtype: np.dtype) -> tuple[int, np.ndarray, dict[str, str]]:
    """The time, rows and constants of an rclpy or `rosbags` message; ValueError if it is unfit."""
    fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
    layout = _layout(
        tuple(field for field in fields if "=" not in field[0]), message.point_step, dtype
    )
    if (
        message.is_bigendian
        or len(message.data) != message.height * message.width * layout.itemsize
    ):
        raise ValueError("the size or byte order of the data is wrong")
    constants = dict(name.split("=", 1) for name, _, _ in fields if "=" in name)
    return nanoseconds_of(message), np.frombuffer(message.data, layout).astype(dtype), constants


def nanoseconds_of(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


@functools.cache
def _fields(dtype: np.dtype) -> tuple[Field, ...]:
    position = tuple((name, 4 * place, _CODES["<f4"]) for place, name in enumerate("xyz"))
    return position + tuple(
        (name, _ROW_START + field[1], _CODES[field[0].str])
        for name, field in (dtype.fields or {}).items()
    )


@functools.lru_cache(maxsize=32)
def _layout(fields: tuple[Field, ...], point_step: int, dtype: np.dtype) -> np.dtype:
    """Where the fields of `dtype` lie in a point. Others may be there too, in any order."""
    offsets = {(name, code): offset for name, offset, code in fields}
    wanted = [(name, code) for name, _, code in _fields(dtype)[3:]]
    if missing := [name for name, code in wanted if (name, code) not in offsets]:
        raise ValueError(f"the field {missing[0]} is missing or of the wrong type")
    return np.dtype(
        {
            "names": [name for name, _ in wanted],
            "formats": [dtype[name] for name, _ in wanted],
            "offsets": [offsets[field] for field in wanted],
            "itemsize": point_step,
        }
    )
