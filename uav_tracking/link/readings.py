"""Measurements in a packet: quantized to their noise, beside the place of their sensor.

A sensor's place and velocity, its fix, is sent only when the last one no longer predicts it.
A last-seen target goes as the scan of a sensor that has no fix, which any decoder of version 1
passes over. So do tracks' classes.
"""

import dataclasses
import itertools
import math

import numpy as np

from uav_tracking.link.packet import AGE_BITS, PackedScan, Packet, Reading, Value
from uav_tracking.link.units import DRIFT_PARTS, TICKS, Units
from uav_tracking.models.kinds import usable
from uav_tracking.models.measurements import BEARING, LARGEST, MEASUREMENT
from uav_tracking.tracking.tracks import NONE_SEEN, Classes, LastSeen

MAX_AGE = (1 << AGE_BITS) - 1


class Fixes:
    """The recent fixes in one leader's packets."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._fixes: dict[int, dict[int, tuple[int, ...]]] = {}  # By step, then by sensor.

    def read(self, packet: Packet) -> np.ndarray:
        """The packet's measurements, less those whose fix was lost."""
        units, rows, numbers = self._units, [], itertools.count()
        self._fixes = {
            at: own for at, own in self._fixes.items() if at >= packet.step - 2 * MAX_AGE
        }
        for scan in packet.scans:
            if scan.fix:
                self._fixes.setdefault(packet.step, {})[scan.sensor] = scan.fix
            if not (fix := self._fixes.get(packet.step - scan.age, {}).get(scan.sensor)):
                continue
            x, y, height = self._place(fix, scan.age)
            offset = scan.time_offset * units.period / TICKS
            for reading, number in zip(scan.readings, numbers, strict=False):
                for kind, value in enumerate(reading.values):
                    if value:
                        std, middle = units.std(kind, value.std), units.scales[kind].middle
                        # Rounding to a cell of one std adds a twelfth to the variance.
                        said = middle + value.value * std, std * math.sqrt(13 / 12)
                        where = scan.sensor, kind, number, reading.track, offset, x, y
                        rows.append((*where, *said, height))
        with np.errstate(over="ignore"):
            return usable(np.array(rows, MEASUREMENT), None)

    def scans(
        self, step: int, rows: np.ndarray, drift: dict[int, np.ndarray]
    ) -> tuple[PackedScan, ...]:
        """`rows` as the next packet says them. `drift` is each sensor's motion in a step, in m."""
        units, scans = self._units, dict[tuple, dict[tuple[int, int], list]]()
        for sensor, kind, reading, track, offset, x, y, value, std, height in rows.tolist():
            code = round(4 * math.log2(std / units.scales[kind].std))
            if kind == BEARING:
                value = math.remainder(value, 2 * math.pi)
            cell = round((value - units.scales[kind].middle) / units.std(kind, code))
            scan = scans.setdefault(
                (sensor, round(offset / units.period * TICKS), x, y, height), {}
            )
            values = scan.setdefault((reading, track), [None, None])
            values += [None] * (kind + 1 - len(values))
            values[kind] = Value(code, cell)
        return tuple(
            PackedScan(
                sensor,
                *self._fix(step, sensor, place, drift),
                offset,
                tuple(Reading(track, tuple(values)) for (_, track), values in readings.items()),
            )
            for (sensor, offset, *place), readings in scans.items()
        )

    def _fix(
        self, step: int, sensor: int, place: list[float], drift: dict[int, np.ndarray]
    ) -> tuple[int, tuple[int, ...]]:
        """The age of a fix that predicts `place` to a cell, or else 0 and a new fix."""
        cell = self._units.fix_cell
        for age in range(1, MAX_AGE + 1):
            fix = self._fixes.get(step - age, {}).get(sensor)
            if fix and math.dist(self._place(fix, age), place) <= 1.5 * cell:
                return age, ()
        offsets = (at - centre for at, centre in zip(place, self._units.centre, strict=True))
        velocity = DRIFT_PARTS * drift.get(sensor, np.zeros(2))
        return 0, tuple(round(part / cell) for part in (*offsets, *velocity.tolist()))

    def _place(self, fix: tuple[int, ...], age: int) -> list[float]:
        cells = fix[0] + fix[3] * age / DRIFT_PARTS, fix[1] + fix[4] * age / DRIFT_PARTS, fix[2]
        return [
            centre + count * self._units.fix_cell
            for centre, count in zip(self._units.centre, cells, strict=True)
        ]


def last_seen_scans(seen: LastSeen, step: int, units: Units) -> tuple[PackedScan, ...]:
    """For a packet of `step` that ends these tracks."""
    cells = np.rint((seen.position - units.centre[:2]) / units.range_cell).tolist()
    return tuple(
        PackedScan(units.num_sensors, 1, (), then - step, (Reading(i, (_cell(x), _cell(y))),))
        for i, (x, y), then in zip(seen.track.tolist(), cells, seen.step.tolist(), strict=True)
    )


def split_last_seen(packet: Packet, units: Units) -> tuple[Packet, LastSeen]:
    """The packet with only its sensors' scans, and the last-seen targets that it tells of."""
    scans, found = [], {}
    for scan in packet.scans:
        track, (x, y, *_) = scan.readings[0]
        if not (scan.sensor == units.num_sensors and track in packet.ended and x and y):
            scans.append(scan)
            continue
        place = np.array((x.value, y.value), float) * units.range_cell + units.centre[:2]
        if (np.abs(place) < LARGEST).all() and -(2**40) < scan.time_offset <= 0:
            found[track] = track, place, packet.step + scan.time_offset
    if not found:
        return packet, NONE_SEEN
    seen = LastSeen(*map(np.array, zip(*map(found.get, sorted(found)), strict=True)))
    return dataclasses.replace(packet, scans=tuple(scans)), seen


def class_scans(classes: Classes, units: Units) -> tuple[PackedScan, ...]:
    readings = tuple(Reading(i, (None, _cell(classes[i]))) for i in sorted(classes))
    return (PackedScan(units.num_sensors + 1, 1, (), 0, readings),) if readings else ()


def classes_in(packet: Packet, units: Units) -> Classes:
    return {
        track: value.value
        for scan in packet.scans
        if scan.sensor == units.num_sensors + 1
        for track, values in scan.readings
        if (value := values[BEARING]) and 0 <= value.value < 2**31
    }


def _cell(count: float) -> Value:
    return Value(0, int(count))
