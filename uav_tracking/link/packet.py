"""What a packet says, in whole numbers, and its bits. docs/packets.md describes the format."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from uav_tracking.link.bits import Reader, fixed, fixed_all, number, signed, unary, within
from uav_tracking.link.shapes import Ellipsoid, code_count
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import BEARING, RANGE, UNNAMED

VERSION = 1
EXTENDED = "01100100"
"""What a packet begins with if it has heights, or other kinds than range and bearing. To a
receiver that knows only version 1, that is a sync of version 2."""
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
    """One measurement: the code of its noise, and its value in cells of that size."""

    std: int
    value: int


class Reading(NamedTuple):
    """One detection of a track."""

    track: int
    values: tuple[Value | None, ...]  # By kind: the range, the bearing, and up to the last other.


class PackedScan(NamedTuple):
    """The chosen detections of one sensor's scan."""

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


Codes = tuple[int, ...]
"""A covariance: in the plane its size, stretch and angle, and in space an Ellipsoid's codes."""


@dataclasses.dataclass(frozen=True, eq=False)
class Reports:
    """Estimates of tracks. Of a brief report, only the low bits of the `cells` are sent."""

    grid: Grid
    track: np.ndarray  # (reports,)
    cells: np.ndarray  # (reports, numbers of the state) whole numbers, as floats.
    shapes: dict[int, Codes]  # By row, for the reports that are whole.


@dataclasses.dataclass(frozen=True)
class Packet:
    step: int  # Without a sync, `decode` gives only its low bits.
    leader: int
    quiet: int = 0  # Steps just before this one in which the leader sent nothing.
    sync: Sync | None = None
    ended: tuple[int, ...] = ()
    restart: tuple[int, ...] = ()
    scans: tuple[PackedScan, ...] = ()
    reports: Reports | None = None

    @property
    def previous(self) -> int:
        """The step of the packet that its leader sent before it."""
        return self.step - self.quiet - 1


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
    readings = (each for scan in packet.scans for each in scan.readings)
    is_extended = units.dimensions == 3 or any(len(each.values) > 2 for each in readings)
    if has_lists:
        bits += _lists(packet, units, is_extended)
    if packet.reports:
        bits.append(_reports(packet.reports, packet.leader, units))
    return EXTENDED * is_extended + "".join(bits)


def _lists(packet: Packet, units: Units, is_extended: bool) -> list[str]:
    bits, last, kinds = [], units.first_track(packet.leader), 0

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
            values = [(kind, value) for kind, value in enumerate(reading.values) if value]
            before, kinds = kinds, sum(1 << kind for kind, _ in values)
            if is_extended:
                bits.append("1" if kinds == before else "0" + number(kinds - 1, 3))
            else:
                bits.append(("10", "0", "11")[kinds - 1])
            for kind, value in values:
                bits += [signed(value.std), signed(value.value, units.value_order(kind, value.std))]
    return bits


@functools.lru_cache(1)  # A packet is encoded to see whether it fits, and again to be sent.
def _reports(reports: Reports, leader: int, units: Units) -> str:
    # The window, which is the cell times 2^width, changes less than either does.
    horizon, width, exponent = reports.grid
    bits = [unary(horizon - 1), number(width, 2), signed(exponent + 4 * width - 7, 1)]
    orders, low = units.cell_orders(exponent), fixed_all(reports.cells, width)
    span = width * len(orders)
    said = ["1" + low[row * span : (row + 1) * span] for row in range(len(reports.track))]
    for row, codes in reports.shapes.items():
        cells = map(signed, map(int, reports.cells[row].tolist()), orders)
        said[row] = "".join(("01", *cells, _shape(codes)))
    tracks = reports.track.tolist()
    for row, before in enumerate([units.first_track(leader) - 1, *tracks[:-1]]):
        if skip := tracks[row] - before - 1:
            said[row] = "001" + signed(skip, 2) + said[row]
    return "".join(bits + said)


def _shape(codes: Codes) -> str:
    if len(codes) > 3:
        return "".join(signed(each, 1) for each in codes)
    size, stretch, angle = codes
    return signed(size, 1) + number(stretch, 1) + fixed(angle, angle_bits(stretch))


def _read_shape(read: Reader, dimensions: int) -> Codes:
    if dimensions == 3:
        Ellipsoid.of(codes := tuple(read.signed(1) for _ in range(code_count(dimensions))), 1)
        return codes
    size, stretch = within(read.signed(1), -200, 200), within(read.number(1), 0, 33)
    return size, stretch, read.fixed(angle_bits(stretch))


def decode(bits: str, units: Units, tracks: int = UNNAMED) -> Packet:
    """Raises ValueError unless the bits are a packet and no more, with ids below `tracks`."""
    read, sync, is_extended = Reader(bits), None, bits.startswith(EXTENDED)
    read.fixed(len(EXTENDED) * is_extended)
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
        packet = _read_lists(read, packet, units, tracks, is_extended)
    return packet if read.at_end() else _read_reports(read, packet, units, tracks)


def _read_lists(
    read: Reader, packet: Packet, units: Units, tracks: int, is_extended: bool
) -> Packet:
    last, kinds = units.first_track(packet.leader), list[int]()

    def track() -> int:
        nonlocal last
        last = within(last + read.signed(units.track_order), 0, tracks)
        return last

    def value(kind: int) -> Value:
        std = within(read.signed(), -400, 400)
        return Value(std, read.signed(units.value_order(kind, std)))

    def reading() -> Reading:
        named = track()
        if not is_extended:
            kinds[:] = ((RANGE,), (RANGE, BEARING))[read.fixed(1)] if read.fixed(1) else (BEARING,)
        elif not read.fixed(1):
            mask = read.number(3) + 1
            kinds[:] = (kind for kind in range(mask.bit_length()) if mask >> kind & 1)
        if not kinds or not units.scales.keys() >= set(kinds):
            raise ValueError("it has an unknown kind of measurement")
        every = range(max(kinds[-1], BEARING) + 1)
        return Reading(named, tuple(value(kind) if kind in kinds else None for kind in every))

    def scan() -> PackedScan:
        sensor, age = within(read.number(units.sensor_order), 0, 2**16), read.fixed(AGE_BITS)
        fix, offset = () if age else tuple(map(read.signed, units.fix_orders)), read.signed()
        readings = tuple(reading() for _ in range(read.number() + 1))
        return PackedScan(sensor, age, fix, offset, readings)

    ended, restart = (tuple(track() for _ in range(read.number())) for _ in range(2))
    scans = tuple(scan() for _ in range(read.number(1)))
    return dataclasses.replace(packet, ended=ended, restart=restart, scans=scans)


def _read_reports(read: Reader, packet: Packet, units: Units, tracks: int) -> Packet:
    horizon, width = read.unary(MAX_HORIZON - 1) + 1, within(read.number(2), 0, MAX_WIDTH + 1)
    grid = Grid(horizon, width, within(read.signed(1) + 7 - 4 * width, -400, 400))
    track, orders = units.first_track(packet.leader), units.cell_orders(grid.exponent)
    named, starts, cells, shapes = list[int](), list[int](), [], dict[int, Codes]()
    while not (named and read.at_end()):
        if (tag := read.unary(2)) == 2:
            track, tag = track + read.signed(2), read.unary(1)
        if tag:
            cells.append(list(map(read.signed, orders)))
            shapes[len(named)] = _read_shape(read, units.dimensions)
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
