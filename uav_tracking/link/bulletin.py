"""Bulletins: packets of version 2 that need no shared config. docs/packets.md gives the format."""

import dataclasses
import functools
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.config.settings import MAX_LEADERS
from uav_tracking.link.bits import Reader, fixed, number, point, unary, within
from uav_tracking.link.tiles import Tile, read_tile
from uav_tracking.link.track_report import FINE, Report, read_brief, read_class, read_whole

WITH_PROFILE, PLAIN = "01100101", "0111"
"""What a bulletin begins with. A receiver of version 1 takes WITH_PROFILE for a sync of version 2,
and PLAIN for damage."""
STATUS, ENDED, LAST_SEEN, TILE, CLASS_NAME = range(1, 6)
"""The tags of the notes that come before the reports."""
SERIAL_BITS, YAW_BITS, PLACE_CELL = 10, 5, 0.125
MAX_STEP, MAX_TRACK = 2**40, 2**32
MAX_NAME = 30
"""In bytes. A class's name then fits the smallest packet."""
DEGREE = 10**7
"""An origin is counted in this many parts of a degree."""


@dataclasses.dataclass(frozen=True)
class Profile:
    """What stays the same for one boot of one drone. Its numbers are as the bits have them."""

    drone: int
    epoch: int  # When it booted, in Unix s.
    start_time: float  # Of step 0, in s on its sensors' clock.
    period: float
    memory: float
    dimensions: int = 2
    has_names: bool = False  # Whether ids say which tracks are of named targets: see `on_link`.
    origin: tuple[float, float] | None = None
    height: float | None = None  # Over the ellipsoid: of z = 0, or in the plane of the targets.

    @functools.cached_property
    def bits(self) -> str:
        bits = [fixed(self.epoch, 32), _decimal(self.start_time, 3), _decimal(self.period, 9)]
        bits += [_decimal(self.memory, 0), fixed(self.dimensions - 2, 1), fixed(self.has_names, 1)]
        bits.append(fixed(self.origin is not None, 1))
        for angle, half in zip(self.origin or (), (90, 180), strict=False):
            bits.append(fixed(round((angle + half) * DEGREE), 32))
        return "".join(bits) + ("0" if self.height is None else "1" + _decimal(self.height, 1))

    @functools.cached_property
    def step_bits(self) -> int:
        """A plain bulletin has this many low bits of its step, which span 3 s or more."""
        return max(math.ceil(3 / self.period - 1).bit_length(), 4)

    def rounded(self) -> "Profile":
        return _read_profile(Reader(self.bits), self.drone)

    def context(self, step: int) -> tuple[int, ...]:
        """For a plain bulletin's check, which thereby ties it to its boot and its whole step."""
        return self.epoch, zlib.crc32(self.bits.encode()), step


class Status(NamedTuple):
    """What a drone says of its own state."""

    serial: int  # The low bits of the number of packets that it has sent before this step.
    cycle: int  # It reports every track within this many steps.
    gnss_std: tuple[float, float] = (0.0, 0.0)  # Per horizontal axis, and vertical.
    pose: Sequence[float] | None = None  # x, y, z and yaw.
    is_blind: bool = False  # Whether its sensors have stopped giving scans.


class Sighting(NamedTuple):
    """Where a last-seen target was."""

    age: int  # In steps.
    position: Sequence[float]  # x and y.
    class_id: int


@dataclasses.dataclass
class Bulletin:
    """What one packet says. Tracks go by the ids on the link."""

    status: Status | None = None
    ended: list[int] = dataclasses.field(default_factory=list)
    last_seen: dict[int, Sighting] = dataclasses.field(default_factory=dict)
    tiles: dict[Tile, np.ndarray] = dataclasses.field(default_factory=dict)
    class_names: dict[int, str] = dataclasses.field(default_factory=dict)
    reports: dict[int, Report] = dataclasses.field(default_factory=dict)


class Head(NamedTuple):
    """What a bulletin begins with."""

    drone: int
    step: int  # 0 without a profile.
    profile: Profile | None


def is_bulletin(bits: str) -> bool:
    return bits.startswith((WITH_PROFILE, PLAIN))


def frames_in(data: bytes) -> list[bytes]:
    return [frame + b"\0" for frame in data.split(b"\0") if frame]


def head(profile: Profile, step: int, with_profile: bool) -> str:
    drone = number(profile.drone - 1, 3)
    if with_profile:
        return WITH_PROFILE + drone + number(step, 7) + profile.bits
    return PLAIN + drone + fixed(step, profile.step_bits)


def status_note(status: Status) -> str:
    bits = [unary(STATUS), fixed(status.serial, SERIAL_BITS)]
    bits.append(number((status.cycle - 1).bit_length(), 2))
    bits += [number(gnss_code(std)) for std in status.gnss_std]
    bits.append(fixed(status.is_blind, 1))
    if status.pose is None:
        return "".join(bits) + "0"
    *place, yaw = status.pose
    bits += ["1", point([round(each / PLACE_CELL) for each in place])]
    return "".join(bits) + fixed(round(yaw / math.tau * 2**YAW_BITS), YAW_BITS)


def gnss_code(std: float) -> int:
    """0 for none, and otherwise n for 2^(n/4)/64 m."""
    return round(min(max(4 * math.log2(64 * std), 1), 127)) if std > 0 else 0


def ended_note(track: int, step: int) -> str:
    return unary(ENDED) + _track(track, step)


def last_seen_note(track: int, step: int, seen: Sighting) -> str:
    bits = [unary(LAST_SEEN), _track(track, step), number(seen.age, 5)]
    bits.append(point([round(each / PLACE_CELL) for each in seen.position]))
    return "".join(bits) + number(seen.class_id + 1)


def class_note(index: int, name: str) -> str:
    text = name.encode(errors="replace")
    if len(text) > MAX_NAME:  # A mark of the whole name keeps two long ones apart.
        mark = f"~{zlib.crc32(text) & 0xFFFF:04x}"
        text = (text[: MAX_NAME - len(mark)].decode(errors="ignore") + mark).encode()
    bits = unary(CLASS_NAME), number(index, 1), fixed(len(text), 5)
    return "".join((*bits, *(fixed(byte, 8) for byte in text)))


def packed(
    profile: Profile,
    step: int,
    capacity: int,
    with_profile: bool,
    notes: Iterable[str],
    reports: Iterable[tuple[int, str]],
    form: tuple[bool, bool],
) -> list[str]:
    """The bits of as few packets as hold these, with at most `capacity` each.

    The `form` of the reports is whether they are fine, and whether they give classes.
    """
    packets, plain = [head(profile, step, with_profile)], head(profile, step, False)
    for note in notes:
        if len(packets[-1]) + len(note) >= capacity:
            packets.append(plain)
        packets[-1] += note
    packets, last = [each + "1" for each in packets], -1
    opening = "01" + "".join(fixed(flag, 1) for flag in form) if any(form) else "1"
    for track, said in sorted(reports):
        first = opening + _track(track, step) + said
        bits = number(track - last - 1, 1) + said if last >= 0 else first
        if len(packets[-1]) + len(bits) <= capacity:
            packets[-1], last = packets[-1] + bits, track
        elif len(plain) + len(first) < capacity:  # Only an absurd track fits no packet at all.
            packets, last = [*packets, plain + "1" + first], track
    return [each for each in packets if len(plain) + 1 < len(each) <= capacity]


def read_head(read: Reader) -> Head:
    """For a plain bulletin it stops before the step. Raises ValueError for any other packet."""
    first = read.fixed(len(PLAIN))
    if (is_plain := first == int(PLAIN, 2)) or first << 4 | read.fixed(4) == int(WITH_PROFILE, 2):
        drone = within(read.number(3), 0, MAX_LEADERS) + 1
        if is_plain:
            return Head(drone, 0, None)
        return Head(drone, within(read.number(7), 0, MAX_STEP), _read_profile(read, drone))
    raise ValueError("it is not a bulletin")


def read_body(
    read: Reader, profile: Profile, step: int, bases: Mapping[int, Mapping[int, Report]]
) -> Bulletin:
    """`bases` holds recent reports, by track and step."""
    said = Bulletin()

    def track() -> int:
        return within(read.number(_track_order(step)), 0, MAX_TRACK)

    while tag := read.unary(CLASS_NAME):
        if tag == STATUS:
            said.status = _read_status(read)
        elif tag == ENDED:
            said.ended.append(track())
        elif tag == LAST_SEEN:
            own, age = track(), within(read.number(5), 0, MAX_STEP)
            position = [count * PLACE_CELL for count in read.point(2)]
            said.last_seen[own] = Sighting(age, position, read_class(read, 0))
        elif tag == TILE:
            said.tiles.update([read_tile(read)])
        else:
            index = read.number(1)
            text = bytes(read.fixed(8) for _ in range(read.fixed(5)))
            said.class_names[index] = text.decode(errors="replace")
    if read.at_end():
        return said
    is_fine, has_classes = (read.fixed(1), read.fixed(1)) if read.unary(1) else (0, 0)
    own, size = track(), profile.dimensions
    while True:
        if not read.fixed(1):
            said.reports[own] = read_whole(
                read, step, size, FINE if is_fine else 1, bool(has_classes)
            )
        elif moved := read_brief(read, step, size, bases.get(own, {})):
            said.reports[own] = moved
        if read.at_end():
            return said
        own = within(own + 1 + read.number(1), 0, MAX_TRACK)


def _read_profile(read: Reader, drone: int) -> Profile:
    epoch, start_time, period, memory = read.fixed(32), *(_read_decimal(read) for _ in range(3))
    if not (1e-3 <= period <= 3600 and memory >= 0):
        raise ValueError("a number in it is out of range")
    dimensions, has_names, origin = 2 + read.fixed(1), bool(read.fixed(1)), None
    if read.fixed(1):
        latitude, longitude = (
            (within(read.fixed(32), 0, 2 * half * DEGREE + 1) - half * DEGREE) / DEGREE
            for half in (90, 180)
        )
        origin = latitude, longitude
    height = _read_decimal(read) if read.fixed(1) else None
    return Profile(drone, epoch, start_time, period, memory, dimensions, has_names, origin, height)


def _read_status(read: Reader) -> Status:
    serial, cycle = read.fixed(SERIAL_BITS), 1 << within(read.number(2), 0, 32)
    across, up = (
        2 ** (n / 4) / 64 * bool(n) for n in (within(read.number(), 0, 128) for _ in "xz")
    )
    is_blind = bool(read.fixed(1))
    if not read.fixed(1):
        return Status(serial, cycle, (across, up), None, is_blind)
    place = [count * PLACE_CELL for count in read.point(3)]
    yaw = math.remainder(read.fixed(YAW_BITS) * math.tau / 2**YAW_BITS, math.tau)
    return Status(serial, cycle, (across, up), (*place, yaw), is_blind)


def _track(track: int, step: int) -> str:
    return number(track, _track_order(step))


def _track_order(step: int) -> int:
    """Ids are never used again, so they grow with the flight."""
    return max(step.bit_length() - 3, 2)


def _decimal(value: float, places: int) -> str:
    """With no more than so many decimal `places`, and as few as it needs."""
    digits = round(value * 10**places)
    while places and not digits % 10:
        digits, places = digits // 10, places - 1
    return number(places) + point([digits])


def _read_decimal(read: Reader) -> float:
    places = within(read.number(), 0, 10)
    return within(read.point(1)[0], -(2**52), 2**52) / 10**places
