"""The settings of real input: logs, and the user's own sensors."""

import dataclasses

from uav_tracking.config.schema import parameter

OTHER_ANGLES = {
    "enu": ("clockwise from north", "compass"),
    "compass": ("counter-clockwise from east", "enu"),
}
"""For advice, by the value of `angles`: how angles run under the other value, and that value."""


@dataclasses.dataclass(frozen=True)
class LogSettings:
    """How a log's readings are corrected, and whether to find that out."""

    fit: bool = parameter(
        True, "Work out a log's settings that were not given, and sensors' merge_distance."
    )
    angles: str = parameter(
        "enu",
        "How a log's yaw and bearing run: counter-clockwise from east, or clockwise from north.",
        choices=("enu", "compass"),
    )
    cameras: str = parameter("", "A folder with each camera's lens, as SENSOR.yaml.")
    range_scale: tuple[str, ...] = parameter(
        (),
        "A log's ranges read this many times the distance: VALUE for every sensor, and "
        "SENSOR=VALUE for one.",
        0.01,
        100,
        by_sensor=True,
    )
    range_offset: tuple[str, ...] = parameter(
        (),
        "A log's ranges read this much too long, in m. Written like range_scale.",
        -1e6,
        1e6,
        by_sensor=True,
    )
    range_depth: tuple[str, ...] = parameter(
        (),
        "1 for ranges that are a camera's depth along its yaw, else 0. Written like range_scale.",
        -100,
        100,
        by_sensor=True,
    )
    bearing_offset: tuple[str, ...] = parameter(
        (),
        "A log's bearings read this far counter-clockwise, in rad. Written like range_scale.",
        -7,
        7,
        by_sensor=True,
    )
    sensor_range_std: tuple[str, ...] = parameter(
        (),
        "SENSOR=VALUE for a log's sensors whose noise is not range_std.",
        1e-9,
        1e6,
        by_sensor=True,
    )
    sensor_bearing_std: tuple[str, ...] = parameter(
        (), "SENSOR=VALUE for sensors whose noise is not bearing_std.", 1e-9, 10, by_sensor=True
    )
    sensor_elevation_std: tuple[str, ...] = parameter(
        (), "SENSOR=VALUE for sensors whose noise is not elevation_std.", 1e-9, 10, by_sensor=True
    )
    sensor_range_rate_std: tuple[str, ...] = parameter(
        (), "SENSOR=VALUE for sensors whose noise is not range_rate_std.", 1e-9, 1e6, by_sensor=True
    )


@dataclasses.dataclass(frozen=True)
class SensorSettings:
    """The user's own sensors."""

    sensors: tuple[str, ...] = parameter(
        (), "Names of outside sensors, comma-separated. They replace the world and the UAVs."
    )
    merge_distance: float = parameter(
        0.5,
        "Returns are one object when this close together, in m; 0 merges none. The default grows "
        "for sensors' sparse returns, and is fitted for a log.",
        0,
        1e4,
    )
