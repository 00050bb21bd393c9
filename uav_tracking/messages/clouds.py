"""Structured arrays as serialized `sensor_msgs/PointCloud2` messages, without importing ROS.

A cloud has no place for what is said once for the whole message, and may have no points. Such a
constant is a field named `key=value`, which points at a byte of padding.

The CDR is written and read here, as rclpy and `rosbags` both build an object for every field,
which took longer than the selection and the filter together. Tests hold it to their bytes.
"""

import functools
import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

TYPE, FRAME = "sensor_msgs/msg/PointCloud2", "map"

Field = tuple[str, int, int]  # Name, offset, and PointField's code for the type.
_CODES = {"|u1": 2, "<u2": 4, "<u4": 6, "<f4": 7, "<f8": 8}
_PADDING, _ROW_START = 12, 16  # After x, y and z.
_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP = struct.Struct("<4siII")  # With the encoding before it, and the frame's length after.
_THREE, _FIELD, _SIZES = map(struct.Struct, ("<III", "<IBxxxI", "<?xxxIII"))


def pack(
    nanoseconds: int,
    rows: np.ndarray,
    drawn: Iterable[np.ndarray],
    constants: Mapping[str, Any],
    dtype: np.dtype | None = None,
) -> bytes:
    """A cloud that RViz draws at the x, y and any z of `drawn`, with `rows` in further fields.

    With a `dtype`, only those of its fields are kept. They must be the first of `rows`.
    """
    dtype = rows.dtype if dtype is None else dtype
    size = _ROW_START + dtype.itemsize
    points = np.zeros((len(rows), size // 4), "<f4")
    for axis, column in enumerate(drawn):
        points[:, axis] = column
    words = np.frombuffer(rows.tobytes(), "<u4").reshape(-1, rows.itemsize // 4)
    points.view("<u4")[:, _ROW_START // 4 :] = words[:, : dtype.itemsize // 4]
    keys = tuple(((f"{k}={v}", _PADDING, _CODES["|u1"]),) for k, v in constants.items())
    return _cloud(nanoseconds, points, size, (_fields(dtype), *keys), is_dense=False)


def pack_points(nanoseconds: int, points: np.ndarray) -> bytes:
    """An ordinary cloud of finite points, with the fields of the array and no others."""
    fields = tuple((n, f[1], _CODES[f[0].str]) for n, f in (points.dtype.fields or {}).items())
    return _cloud(nanoseconds, points, points.itemsize, (fields,), is_dense=True)


def _cloud(
    nanoseconds: int,
    points: np.ndarray,
    point_step: int,
    groups: tuple[tuple[Field, ...], ...],
    is_dense: bool,
) -> bytes:
    return b"".join(
        (
            _STAMP.pack(_LITTLE_ENDIAN, *divmod(nanoseconds, 10**9), len(FRAME) + 1),
            _padded(FRAME.encode()),
            _THREE.pack(1, len(points), sum(map(len, groups))),
            *map(_field_bytes, groups),
            _SIZES.pack(False, point_step, points.nbytes, points.nbytes),
            points.tobytes(),
            bytes([is_dense]),
        )
    )


def unpack(
    data: bytes, dtype: np.dtype, wider: np.dtype | None = None
) -> tuple[int, np.ndarray, dict[str, str]]:
    """The time, rows and constants of a message; ValueError if it is unfit.

    The rows can be of a `wider` type, which begins as `dtype` does. Its other fields are 0.
    """
    nanoseconds = nanoseconds_of(data)
    try:
        at = _aligned(_STAMP.size + _STAMP.unpack_from(data)[3])
        height, width, count = _THREE.unpack_from(data, at)
        at, (known, usual), constants = at + _THREE.size, _usual(dtype), {}
        fields = known if count >= len(known) and data.startswith(usual, at) else ()
        at, count = at + len(usual) * bool(fields), count - len(fields)
        if count > 1000:
            raise ValueError("it has more than 1,000 fields")
        for _ in range(count):
            end = at + 4 + int.from_bytes(data[at : at + 4], "little")
            name, at = data[at + 4 : end - 1].decode(), _aligned(end) + _FIELD.size
            key, is_constant, value = name.partition("=")
            if is_constant:
                constants[key] = value
            else:
                offset, code, _ = _FIELD.unpack_from(data, _aligned(end))
                fields += ((name, offset, code),)
        is_bigendian, point_step, _, size = _SIZES.unpack_from(data, at)
    except struct.error:
        raise ValueError("it is cut short") from None
    if is_bigendian or size != height * width * point_step or point_step > 2**16:
        raise ValueError("the size or byte order of its points is wrong")
    at += _SIZES.size
    if fields == known and point_step == _ROW_START + dtype.itemsize:  # As `pack` puts them.
        own = np.frombuffer(data, np.uint8, size, at).reshape(-1, point_step)[:, _ROW_START:]
    else:
        layout = _layout(fields, point_step, dtype)
        own = np.frombuffer(data, layout, height * width, at).astype(dtype)[:, None].view(np.uint8)
    # As bytes, rows are copied much faster than field by field.
    rows = np.zeros((len(own), (wider or dtype).itemsize), np.uint8)
    rows[:, : dtype.itemsize] = own
    return nanoseconds, np.frombuffer(rows, wider or dtype), constants


def nanoseconds_of(data: bytes) -> int:
    """The stamp of any message that starts with a header."""
    if len(data) < _STAMP.size or not data.startswith(_LITTLE_ENDIAN[:2]):
        raise ValueError("it is not little-endian CDR")
    _, seconds, rest, _ = _STAMP.unpack_from(data)
    return seconds * 10**9 + rest


def _aligned(position: int) -> int:
    return (position + 3) & ~3


def _padded(text: bytes) -> bytes:
    return text.ljust(_aligned(len(text) + 1), b"\0")


@functools.lru_cache(maxsize=256)
def _field_bytes(fields: tuple[Field, ...]) -> bytes:
    return b"".join(
        struct.pack("<I", len(text := name.encode()) + 1) + _padded(text) + _FIELD.pack(at, code, 1)
        for name, at, code in fields
    )


@functools.cache
def _fields(dtype: np.dtype) -> tuple[Field, ...]:
    position = tuple((name, 4 * place, _CODES["<f4"]) for place, name in enumerate("xyz"))
    return position + tuple(
        (name, _ROW_START + field[1], _CODES[field[0].str])
        for name, field in (dtype.fields or {}).items()
    )


@functools.cache
def _usual(dtype: np.dtype) -> tuple[tuple[Field, ...], bytes]:
    return _fields(dtype), _field_bytes(_fields(dtype))


@functools.lru_cache(maxsize=32)
def _layout(fields: tuple[Field, ...], point_step: int, dtype: np.dtype) -> np.dtype:
    """Where the fields of `dtype` lie in a point."""
    offsets = {(name, code): offset for name, offset, code in fields if offset < point_step}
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
