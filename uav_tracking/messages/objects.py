"""`control_unit/objects`: the confirmed tracks as a plain cloud, for other people's nodes."""

import numpy as np

from uav_tracking.messages.clouds import pack_points
from uav_tracking.messages.states import CLASS_ID, class_column, state_columns, state_names
from uav_tracking.tracking.tracks import Classes, Estimates

_PLANAR = (*"xyz", "track", *state_names(2, "")[2:])
"""These come first in three dimensions too, so that a reader by offset goes on working."""


def objects_cloud(
    nanoseconds: int, estimate: Estimates, height: float, classes: Classes | None = None
) -> bytes:
    """One point a started track. In two dimensions it is at the `height` of the targets' plane."""
    shown = estimate[estimate.started]
    columns = {**dict.fromkeys(_PLANAR), "z": height, "track": shown.track}
    columns |= state_columns(shown, "")
    if classes is not None:
        columns[CLASS_ID] = class_column(shown.track, classes)
    fields = [(name, "<u4" if name in ("track", CLASS_ID) else "<f4") for name in columns]
    points = np.zeros(len(shown.track), fields)
    for name, column in columns.items():
        points[name] = column
    return pack_points(nanoseconds, points)
