"""The columns of a table of detections and of a truth, and the titles that they go by."""

import functools
from dataclasses import replace

from uav_tracking.logs.rows import VELOCITY
from uav_tracking.logs.table_titles import Column

TIME = Column(
    "time",
    "time",
    aliases=("t", "stamp", "timestamp", "datetime"),
    last_resorts=("header.stamp", "field.header.stamp", "sec", "seconds", "tv_sec"),
)
LATITUDE, LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
QUATERNION = "sensor_qx", "sensor_qy", "sensor_qz", "sensor_qw"


def _std(quantity: str, kind: str) -> Column:
    aliases = tuple(f"{quantity}_{ending}" for ending in ("sd", "sigma", "stdev", "stddev"))
    doubtful = (f"{quantity}_var", f"std_{quantity}", f"sigma_{quantity}", *aliases)
    return Column(f"{quantity}_std", kind, False, aliases, doubtful)


def _degrees(owner: str, words: tuple[str, ...], stands_for: str) -> Column:
    """`target_lat`, or else a bare `lat`, where the table gives no metres."""
    name, *aliases = (f"{owner}_{word}" for word in words)
    return Column(name, "degrees", False, tuple(aliases), None, words, stands_for)


def _spare(name: str, kind: str, *aliases: str) -> Column:
    """A column whose title other programs use for other things."""
    return Column(name, kind, False, aliases, None, spare=True)


DETECTIONS = (
    TIME,
    Column("sensor", "name"),
    Column("target", "name", False),
    Column("sensor_x", "length", unless="longitude"),
    Column("sensor_y", "length", unless="latitude"),
    replace(_degrees("sensor", LONGITUDE, "sensor_x"), last_resorts=(), unless="longitude"),
    replace(_degrees("sensor", LATITUDE, "sensor_y"), last_resorts=(), unless="latitude"),
    Column("sensor_z", "length", False, ("sensor_height", "sensor_altitude", "sensor_alt"), None),
    Column("altitude", "length", False, ("alt",), None),
    # A heading or an azimuth is often clockwise from north, so `angles` must say so.
    Column(
        "sensor_yaw",
        "angle",
        False,
        ("yaw",),
        ("yaw", "heading", "sensor_heading"),
        last_resorts=("sensor_theta",),
    ),
    Column("range", "length", False, ("distance",), ("dist",)),
    Column("bearing", "angle", False, doubtful=("azimuth", "angle")),
    Column("x", "length", False, doubtful=None),
    Column("y", "length", False, doubtful=None),
    _std("range", "length"),
    _std("bearing", "angle"),
    *(_spare(words[0], "degrees", *words[1:]) for words in (LONGITUDE, LATITUDE)),
    _spare("elevation", "angle"),
    _spare("elevation_std", "angle", *_std("elevation", "angle").aliases),
    _spare("range_rate_std", "speed", *_std("range_rate", "speed").aliases),
    *(_spare(name, "speed") for name in ("range_rate", *VELOCITY)),
    *(_spare(name, "number") for name in ("u", "v", *QUATERNION, "score")),
    _spare("class", "name"),
)
_COMPASS_TITLES = {"bearing": ("azimuth",), "sensor_yaw": ("sensor_heading", "heading")}


@functools.cache
def detection_columns(oriented: bool, timed: bool) -> tuple[Column, ...]:
    """DETECTIONS, with a compass's titles if the user has said how angles are `oriented`."""
    more = _COMPASS_TITLES if oriented else {}
    others = (
        replace(column, last_resorts=column.last_resorts + more.get(column.name, ()))
        for column in DETECTIONS[1:]
    )
    return (replace(TIME, required=timed), *others)


TRUTH = (
    TIME,
    Column("target", "name"),
    Column("x", "length", aliases=("target_x",)),
    Column("y", "length", aliases=("target_y",)),
    _degrees("target", LONGITUDE, "x"),
    _degrees("target", LATITUDE, "y"),
)
# As TRUTH, but of a table that gives both metres and degrees, the degrees are read.
TRUTH_IN_DEGREES = (
    *TRUTH[:2],
    replace(TRUTH[2], required=False, doubtful=None, stands_for="target_longitude"),
    replace(TRUTH[3], required=False, doubtful=None, stands_for="target_latitude"),
    *(replace(column, required=True, stands_for="") for column in TRUTH[4:]),
)
TRUE_HEIGHT = Column(
    "z", "length", False, ("target_z",), None, ("altitude", "alt", "target_altitude")
)
