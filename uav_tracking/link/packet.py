"""What a packet says, in whole numbers, and its bits. docs/packets.md describes the format."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from uav_tracking.link.bits import Reader, fixed, fixed_all, number, signed, unary, within
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import UNNAMED

VERSION = 1
STEP_BITS, AGE_BITS = 4, 4
MAX_HORIZON, MAX_WIDTH = 6, 60
POLICIES = ("other", "fused", "quadratic", "linearized", "random", "curvature", "innovation", "all")


class MismatchError(ValueError):
    """The packet is of another version, or its sender has another config."""


class Sync(NamedTuple):
    """What lets a receiver join. It comes with the whole step number."""

    policy: str
    epoch: int = 0  # When the sender started, in s. Only signed packets carry it.


class Value(NamedTuple):
    std: int
    value: int


class Reading(NamedTuple):
    track: int
    values: tuple[Value | None, Value | None]  # The range and the bearing.


class Scan(NamedTuple):
    sensor: int
    age: int  # Steps since the packet that holds the sensor's fix.
    fix: tuple[int, ...]  # At age 0: x, y, height, and the change of x and y in a step.
    time_offset: int
    readings: tuple[Reading, ...]


class Grid(NamedTuple):
    """How a packet's reports are quantized."""

    horizon: int  # Any of a track's last so many reports resolves a brief one.
    width: int  # Bits of each coordinate in a brief report.
    exponent: int  # Of the size of a cell.


Shape = tuple[int, int, int]
"""The size, stretch and angle of a covariance."""


@dataclasses.dataclass(frozen=True, eq=False)
class Reports:
    """Estimates of tracks. Of a brief report, only the low bits of the `cells` are sent."""

    grid: Grid
    track: np.ndarray  # (reports,)
    cells: np.ndarray  # (reports, 2 or 4) whole numbers, as floats.
    shapes: dict[int, Shape]  # By row, for the reports that are whole.


@dataclasses.dataclass(frozen=True)
class Packet:
    step: int  # Without a sync, `decode` gives only its low bits.
    leader: int
    quiet: int = 0  # Steps just before this one in which the leader sent nothing.
    sync: Sync | None = None
    ended: tuple[int, ...] = ()
    restart: tuple[int, ...] = ()
    scans: tuple[Scan, ...] = ()
    reports: Reports | None = None


def angle_bits(stretch: int) -> int:
    return 2 + stretch // 2 if stretch else 0


def encode(packet: Packet, units: Units) -> str:
    if packet.sync:
        bits = ["011", fixed(VERSION, 4), fixed(units.digest, 12), number(packet.step, 7)]
        bits += [fixed(POLICIES.index(packet.sync.policy), 3), number(packet.quiet)]
        bits.append(fixed(packet.sync.epoch, 32 * units.signed))
    else:
        bits = ["010" + number(packet.quiet - 1) if packet.quiet else "1"]
        bits.append(fixed(packet.step, STEP_BITS))
    bits.append(fixed(packet.leader, units.leader_bits))
    has_lists = bool(packet.ended or packet.restart or packet.scans)
    bits.append(fixed(has_lists, 1))
    if has_lists:
        bits += _lists(packet, units)
    if packet.reports:
        bits.append(_reports(packet.reports, packet.leader, units))
    return "".join(bits)


def _lists(packet: Packet, units: Units) -> list[str]:
    bits, last = [], units.first_track(packet.leader)

    def add_track(track: int) -> None:
        nonlocal last
        bits.append(signed(track - last, units.track_order))
        last = track

    for tracks in (packet.ended, packet.restart):
        bits.append(number(len(tracks)))
        for track in tracks:
            add_track(track)
    bits.append(number(len(packet.scans), 1))
    for scan in packet.scans:
        bits += [number(scan.sensor, units.sensor_order), fixed(scan.age, AGE_BITS)]
        bits += map(signed, scan.fix, units.fix_orders)
        bits += [signed(scan.time_offset), number(len(scan.readings) - 1)]
        for reading in scan.readings:
            add_track(reading.track)
            bits.append(("10", "0", "11")[bool(reading.values[1]) * (1 + bool(reading.values[0]))])
            for kind, value in enumerate(reading.values):
                if value:
                    order = units.value_order(kind, value.std)
                    bits += [signed(value.std), signed(value.value, order)]
    return bits


@functools.lru_cache(1)  # A packet is encoded to see whether it fits, and again to be sent.
def _reports(reports: Reports, leader: int, units: Units) -> str:
    # The window, which is the cell times 2^width, changes less than either does.
    horizon, width, exponent = reports.grid
    bits = [unary(horizon - 1), number(width, 2), signed(exponent + 4 * width - 7, 1)]
    orders, low = units.cell_orders(exponent), fixed_all(reports.cells, width)
    span = width * len(orders)
    said = ["1" + low[row * span : (row + 1) * span] for row in range(len(reports.track))]
    for row, (size, stretch, angle) in reports.shapes.items():
        cells = map(signed, map(int, reports.cells[row].tolist()), orders)
        shape = signed(size, 1), number(stretch, 1), fixed(angle, angle_bits(stretch))
        said[row] = "".join(("01", *cells, *shape))
    tracks = reports.track.tolist()
    for row, before in enumerate([units.first_track(leader) - 1, *tracks[:-1]]):
        if skip := tracks[row] - before - 1:
            said[row] = "001" + signed(skip, 2) + said[row]
    return "".join(bits + said)


def decode(bits: str, units: Units, tracks: int = UNNAMED) -> Packet:
    """Raises ValueError unless the bits are a packet and no more, with ids below `tracks`."""
    read, sync = Reader(bits), None
    is_plain = not read.unary(1)
    if not is_plain and read.fixed(1):
        if (version := read.fixed(4)) != VERSION:
            raise MismatchError(f"its packets are of version {version}, and ours of {VERSION}")
        if read.fixed(12) != units.digest:
            raise MismatchError("its config does not match ours")
        step, policy, quiet = read.number(7), POLICIES[read.fixed(3)], read.number()
        sync = Sync(policy, read.fixed(32 * units.signed))
    else:
        quiet, step = 0 if is_plain else read.number() + 1, read.fixed(STEP_BITS)
    leader = within(read.fixed(units.leader_bits), 0, units.num_leaders)
    packet = Packet(within(step, 0, 2**40), leader, quiet, sync)
    if read.fixed(1):
        packet = _read_lists(read, packet, units, tracks)
    return packet if read.at_end() else _read_reports(read, packet, units, tracks)


def _read_lists(read: Reader, packet: Packet, units: Units, tracks: int) -> Packet:
    last = units.first_track(packet.leader)

    def track() -> int:
        nonlocal last
        last = within(last + read.signed(units.track_order), 0, tracks)
        return last

    def value(kind: int) -> Value:
        std = within(read.signed(), -400, 400)
        return Value(std, read.signed(units.value_order(kind, std)))

    def reading() -> Reading:
        named, kinds = track(), ((0,), (0, 1))[read.fixed(1)] if read.fixed(1) else (1,)
        return Reading(named, (value(0) if 0 in kinds else None, value(1) if 1 in kinds else None))

    def scan() -> Scan:
        sensor, age = within(read.number(units.sensor_order), 0, 2**16), read.fixed(AGE_BITS)
        fix, offset = () if age else tuple(map(read.signed, units.fix_orders)), read.signed()
        return Scan(sensor, age, fix, offset, tuple(reading() for _ in range(read.number() + 1)))

    ended, restart = (tuple(track() for _ in range(read.number())) for _ in range(2))
    scans = tuple(scan() for _ in range(read.number(1)))
    return dataclasses.replace(packet, ended=ended, restart=restart, scans=scans)


def _read_reports(read: Reader, packet: Packet, units: Units, tracks: int) -> Packet:
    horizon, width = read.unary(MAX_HORIZON - 1) + 1, within(read.number(2), 0, MAX_WIDTH + 1)
    grid = Grid(horizon, width, within(read.signed(1) + 7 - 4 * width, -400, 400))
    track, orders = units.first_track(packet.leader), units.cell_orders(grid.exponent)
    named, starts, cells, shapes = list[int](), list[int](), [], dict[int, Shape]()
    while not (named and read.at_end()):
        if (tag := read.unary(2)) == 2:
            track, tag = track + read.signed(2), read.unary(1)
        if tag:
            cells.append(list(map(read.signed, orders)))
            size, stretch = within(read.signed(1), -200, 200), within(read.number(1), 0, 33)
            shapes[len(named)] = size, stretch, read.fixed(angle_bits(stretch))
            count = 1
        else:  # Brief reports of consecutive tracks are passed over here, and read together below.
            count = len(run := read.passed(width * len(orders)))
            starts += run
        named += range(within(track, 0, tracks - count + 1), track + count)
        track += count
    table, brief = np.empty((len(named), len(orders))), np.ones(len(named), bool)
    if shapes:
        table[list(shapes)], brief[list(shapes)] = np.array(cells, float), False
    if starts:
        table[brief] = read.fixed_at(np.add.outer(starts, width * np.arange(len(orders))), width)
    return dataclasses.replace(packet, reports=Reports(grid, np.array(named), table, shapes))
