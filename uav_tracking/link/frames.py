"""A packet's bits as the bytes that a radio gets: checked or signed, and framed."""

import binascii
import hmac
import os
import struct
from collections.abc import Iterable
from pathlib import Path

from cobs import cobsr

from uav_tracking.config.links import Carrier
from uav_tracking.errors import InputError

KEY_VARIABLE = "UAV_TRACKING_KEY_FILE"
MIN_KEY, MAX_KEY = 16, 4096


def read_key(signed: bool) -> bytes | None:
    """The shared key. Its file is named by the environment, so that no config or bag holds it."""
    name = os.environ.get(KEY_VARIABLE, "")
    if signed != bool(name):
        raise InputError(f"link_signed:=true and the variable {KEY_VARIABLE} need each other")
    if not name:
        return None
    try:
        with Path(name).expanduser().open("rb") as file:
            key = file.read(MAX_KEY + 1).removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise InputError(f"cannot read the file in {KEY_VARIABLE}: {error.strerror}") from None
    if not MIN_KEY <= len(key) < MAX_KEY:
        raise InputError(f"the key in {KEY_VARIABLE} must be {MIN_KEY} to {MAX_KEY - 1} bytes long")
    return key


class Framing:
    """With a `key`, the check is a signature. Otherwise it is a CRC.

    Sizes include what the `carrier` adds to a frame.
    """

    def __init__(self, key: bytes | None, carrier: Carrier | None = None) -> None:
        self._key, self._check_size = key, 6 if key else 2
        self.is_signed = bool(key)
        most, self._overhead = carrier or Carrier()
        self.largest = most + self._overhead
        """The greatest size that the link takes."""

    def size(self, bits: int) -> int:
        """The most bytes that a frame of this many bits takes."""
        size = -(-bits // 8) + self._check_size
        # COBS/R adds nothing if the last byte exceeds the length, and ours is at least 64.
        return size + 1 + (1 + size // 254 if size > 63 else 0) + self._overhead

    def bound(self, frame: bytes) -> int:
        """The `size` of a frame's bits. Its own length may be less, by the luck of its check."""
        return self.size(8 * (len(self._unframed(frame)) - self._check_size))

    def capacity(self, size: int) -> int:
        """The bits that surely fit a frame of `size` bytes."""
        size = min(size, self.largest) - self._overhead - 1
        return 8 * (size - (1 + size // 254 if size > 63 else 0) - self._check_size)

    def frame(self, bits: str, context: tuple[int, ...]) -> bytes:
        """The check covers the bits and the `context`: numbers that the receiver has to know."""
        body = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8), "little")
        return cobsr.encode(self._check(body, context) + body) + b"\0"

    def bits(self, frame: bytes) -> str:
        """They are not yet checked."""
        body = self._unframed(frame)[self._check_size :]
        return f"{int.from_bytes(body, 'little'):0{8 * len(body)}b}"

    def is_sound(self, frame: bytes, context: tuple[int, ...]) -> bool:
        data, size = self._unframed(frame), self._check_size
        return hmac.compare_digest(data[:size], self._check(data[size:], context))

    def fits_any(self, frame: bytes, contexts: Iterable[tuple[int, ...]]) -> bool:
        """Whether some bytes are a frame that is sound in one of these contexts."""
        try:
            return any(self.is_sound(frame, context) for context in contexts)
        except ValueError:
            return False

    def _unframed(self, frame: bytes) -> bytes:
        try:
            return bytes(cobsr.decode(frame.removesuffix(b"\0")))
        except cobsr.DecodeError as error:
            raise ValueError(str(error)) from None

    def _check(self, body: bytes, context: tuple[int, ...]) -> bytes:
        data = struct.pack(f">{len(context)}Q", *context) + body
        if self._key:
            return hmac.digest(self._key, data, "sha256")[: self._check_size]
        return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big")
