"""Whole numbers as strings of bits, the most significant first."""

from collections.abc import Sequence

import numpy as np

MAX_ZEROS = 96
"""No number in a packet is this much longer than its order."""
USUAL_WIDTH = 9
"""The width of a `point` that is cheapest to name."""


def fixed(value: int, width: int) -> str:
    """`value` modulo 2^width."""
    return bin(value % (1 << width) | 1 << width)[3:]


def fixed_all(values: np.ndarray, width: int) -> str:
    """`fixed` of each of the whole floats `values`, for a `width` below 64."""
    low = np.fmod(values, 2.0**width).astype(np.int64).reshape(-1, 1)
    return (low >> np.arange(width)[::-1] & 1 | ord("0")).astype(np.uint8).tobytes().decode()


def number(value: int, order: int = 0) -> str:
    """The exponential Golomb code: order + 1 bits below 2^order, and two more for each doubling."""
    digits = bin(value + (1 << order))[2:]
    return digits.zfill(2 * len(digits) - order - 1)


def signed(value: int, order: int = 0) -> str:
    """0, −1, 1, −2, … as the numbers 0, 1, 2, 3, …"""
    return number(2 * value if value >= 0 else -2 * value - 1, order)


def point(values: Sequence[int]) -> str:
    """Coordinates of any size: their common width, then each in two's complement."""
    width = max((value if value >= 0 else ~value).bit_length() for value in values) + 1
    return signed(width - USUAL_WIDTH, 1) + "".join(fixed(value, width) for value in values)


def unary(value: int) -> str:
    return "0" * value + "1"


def within(value: int, low: int, high: int) -> int:
    if not low <= value < high:
        raise ValueError("a number in it is out of range")
    return value


class Reader:
    """Takes those codes off a string of bits. Running out raises ValueError."""

    def __init__(self, bits: str) -> None:
        self._bits, self._place = bits, 0
        self._end = max(bits.rfind("1") + 1, len(bits) - 7)

    def fixed(self, width: int) -> int:
        start, self._place = self._place, self._place + width
        if self._place > len(self._bits):
            raise ValueError("it ends too soon")
        return int(self._bits[start : self._place] or "0", 2)

    def unary(self, most: int) -> int:
        zeros = self._bits.find("1", self._place, self._place + most + 1) - self._place
        if zeros < 0:
            raise ValueError("it has too many zeros in a row")
        self._place += zeros + 1
        return zeros

    def number(self, order: int = 0) -> int:
        one = self._bits.find("1", self._place, self._place + MAX_ZEROS + 1)
        self._place = 2 * one - self._place + order + 1
        if one < 0 or self._place > len(self._bits):
            raise ValueError("it ends too soon, or has too many zeros in a row")
        return int(self._bits[one : self._place], 2) - (1 << order)

    def signed(self, order: int = 0) -> int:
        value = self.number(order)
        return ~(value >> 1) if value & 1 else value >> 1

    def point(self, count: int) -> list[int]:
        width = within(self.signed(1) + USUAL_WIDTH, 1, MAX_ZEROS)
        sign = 1 << width - 1
        return [(self.fixed(width) ^ sign) - sign for _ in range(count)]

    def passed(self, width: int) -> range:
        """Pass over `width` bits, and over as many more as long as a 1 leads them. Returns where
        each of these blocks starts."""
        start, bits = self._place, self._bits
        end = start + width
        while end < len(bits) and bits[end] == "1":
            end += width + 1
        if end > len(bits):
            raise ValueError("it ends too soon")
        self._place = end
        return range(start, end + 1, width + 1)

    def fixed_at(self, starts: np.ndarray, width: int) -> np.ndarray:
        """The numbers of a `width` below 64 at all of `starts`."""
        digits, places = np.frombuffer(self._bits.encode(), np.uint8) & 1, np.arange(width)
        return digits[starts[..., None] + places] @ (1 << places[::-1])

    def at_end(self) -> bool:
        """Whether only the zeros that fill the last byte are left."""
        return self._place >= self._end
