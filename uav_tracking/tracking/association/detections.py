"""A step's rows as scans and detections, in an order that depends only on what they say."""

import dataclasses

import numpy as np

from uav_tracking.models.columns import Columns
from uav_tracking.models.measurements import SCAN, sensor_positions
from uav_tracking.models.places import Places, places, placing_rows


@dataclasses.dataclass(frozen=True)
class ScanTable(Columns):
    sensor: np.ndarray
    time: np.ndarray  # In s after the step's time.
    position: np.ndarray  # (scans, 2) of the sensor.
    yaw: np.ndarray
    exposure: np.ndarray  # The share of the sensor's footprint that it covered.
    leads: np.ndarray  # Whether it is its sensor's last in its round.


@dataclasses.dataclass(frozen=True)
class Detections(Places):
    """Those that give a position by themselves."""

    scan: np.ndarray
    sensor: np.ndarray
    row: np.ndarray  # The first of its rows.
    name: np.ndarray  # Of its target, or UNNAMED.
    time: np.ndarray
    # The associator fills in the rest.
    noisier: np.ndarray  # (n, 2) how many times the stated variances its own are.
    clutter: np.ndarray  # The densities there of false detections, and of new targets' first ones.
    births: np.ndarray
    fastest: np.ndarray  # The greatest speed that its sensor could follow.
    owner: np.ndarray  # The row of the track that has it, or −1.
    free: np.ndarray  # The probability that no track gave it.
    doubt: np.ndarray  # The factor on its variances, for being a stray or another target's.


def read(rows: np.ndarray, range_model: str) -> tuple[ScanTable, Detections, np.ndarray]:
    """Of canonical `rows`: the scans by time and sensor, their detections, and each row's scan.

    A scan is all that one sensor reports with one time. One with no SCAN row gets a yaw of 0.
    """
    time, sensor = rows["time_offset"].astype(float), rows["sensor"].astype(np.intp)
    opens = np.ones(len(rows), bool)
    opens[1:] = (time[1:] != time[:-1]) | (sensor[1:] != sensor[:-1])
    first = opens.nonzero()[0]
    # Complex numbers sort by their real part first.
    _, index, run = np.unique(time[first] + 1j * sensor[first], True, True)
    scan, first, told = run[opens.cumsum() - 1], first[index], (rows["kind"] == SCAN).nonzero()[0]
    yaw = np.zeros(len(first))
    yaw[scan[told]] = rows["value"][told]
    where = sensor_positions(rows.take(first))
    scans = ScanTable(
        sensor[first], time[first], where, yaw, np.ones(len(first)), np.ones(len(first), bool)
    )
    placing = placing_rows(rows)
    order = (scan[placing[:, 0]] + 1j * rows["value"][placing[:, 0]]).argsort(kind="stable")
    placing = placing.take(order, axis=0)
    row = placing[:, 0]
    name = rows["target"][row].astype(np.int64)
    found = Detections(
        **vars(places(rows, placing, range_model)),
        **{
            column: np.ones(len(row))
            for column in ("clutter", "births", "fastest", "free", "doubt")
        },
        scan=scan[row],
        sensor=sensor[row],
        row=row,
        name=name,
        time=time[row],
        noisier=np.ones((len(row), 2)),
        owner=np.full(len(row), -1),
    )
    return scans, found, scan
