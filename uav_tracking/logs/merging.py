"""Make one detection of the many returns that a vehicle gives in one scan of a log."""

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import calibrated
from uav_tracking.logs.readings import logged_places, readings
from uav_tracking.logs.rows import NOT_NAMED, DetectionLog, field, has
from uav_tracking.models.kinds import wrap
from uav_tracking.models.measurements import RANGE_RATE

_AVERAGED = "range", "elevation", "range_rate", "east", "north", "score"


def merged(log: DetectionLog, config: Config) -> tuple[np.ndarray, np.ndarray]:
    """The rows with each object's first return made the mean of all, and without the others.

    Also, for each of the log's rows, its row among those. Returns of different classes stay apart,
    and those of one name are one object however far apart.
    """
    rows, distance = log.rows, config.merge_distance
    if not distance or not len(rows):
        return rows, np.arange(len(rows))
    from uav_tracking.models.returns import means, objects  # SciPy is slow to import.

    points, rate, scan = returns_of(log, config)
    placed, named = ~np.isnan(points[:, 0]), (rows["target"] != NOT_NAMED) & config.labelled
    free, group = placed & ~named, np.where(placed, rows["target"], -2 - np.arange(len(rows)))
    apart = np.column_stack((scan, np.nan_to_num(field(rows, "class"), nan=-1), rows["slant"]))
    spread = np.column_stack((points, 2 * distance * apart))[free]
    group[free] = len(rows) + objects(spread, distance, rate[free], min(config.range_rate_std))
    _, first, group = np.unique(scan + 1j * group, return_index=True, return_inverse=True)
    # In the order of each object's first return, which is that of time.
    first, group = np.sort(first), first.argsort().argsort()[group]
    kept, many = rows[first], np.bincount(group) > 1
    names = [name for name in _AVERAGED if name in (rows.dtype.names or ())]
    turn = wrap(rows["bearing"] - kept["bearing"][group])
    average = means(np.column_stack([*(rows[name] for name in names), turn]), group)[many]
    for name, column in zip(names, average.T, strict=False):
        kept[name][many] = column
    kept["bearing"][many] += average[:, -1]
    return kept, group


def returns_of(log: DetectionLog, config: Config) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's place, its range rate over the ground, and the number of its scan.

    The first two are NaN where the row has none.
    """
    rows = log.rows
    points, rate = logged_places(rows), field(rows, "range_rate")
    if config.dimensions > 2:
        lift = np.nan_to_num(rows["range"] * np.sin(field(rows, "elevation")))
        points = np.column_stack((points, lift))
    if has(rows, "range_rate").any():
        rate = readings(calibrated(rows, log.sensors, config), config)[RANGE_RATE][0]
    return points, rate, np.unique(rows["sensor"] + 1j * rows["time"], return_inverse=True)[1]
