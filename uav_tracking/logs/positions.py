"""Bring the positions in a table to metres."""

from dataclasses import replace

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.table import Table
from uav_tracking.models.plane import MAX_REACH, Plane


def in_metres(
    table: Table, prefix: str, axes: tuple[str, str], plane: Plane | None
) -> tuple[Table, Plane | None]:
    """The table with values under `axes`, and their plane if it has a latitude with this `prefix`.

    Receivers without a fix report 0, 91 or noise, so a place far from the rest is left out.
    """
    north, east = f"{prefix}latitude", f"{prefix}longitude"
    if (north in table.found) != (east in table.found):
        raise InputError(f"{table.source}: one coordinate is in degrees and the other in metres")
    if north not in table.found:
        return table, plane
    for name, limit in (north, 90), (east, 360):
        cause = f"{table.found[name].title} is beyond ±{limit} degrees"
        table = table.skip(np.abs(table.values[name]) > limit, cause)
    given = table.has(north) & table.has(east)
    degrees, metres = table.stacked(north, east)[given].T, np.full((2, len(given)), np.nan)
    table = replace(table, values=table.values | dict(zip(axes, metres, strict=True)))
    if not given.any():
        return table, plane
    plane = plane or Plane.around(*degrees)
    metres[:, given] = plane.to_metres(*degrees)
    cause = (
        f"the place is beyond the limit of {MAX_REACH / 1e3:g} km from the middle of the log"
        f" (latitude {plane.latitude:g}, longitude {plane.longitude:g})"
    )
    return table.skip(given & ~(np.hypot(*metres) <= MAX_REACH), cause), plane
