"""The order in which a step's scans are weighed."""

from collections.abc import Iterator

import numpy as np

from uav_tracking.models.groups import best_of_each
from uav_tracking.tracking.association.detections import Detections, ScanTable

ROUNDS, FEW_SCANS = 4, 8
"""A step's scans are weighed in batches, each against what the ones before have left. Scans whose
times differ take ROUNDS batches. Up to FEW_SCANS that share one time go one by one, so that a new
target which several see is confirmed at once. More of them take two, as does a `hurried` run."""


def rounds(
    scans: ScanTable, found: Detections, hurried: bool
) -> Iterator[tuple[ScanTable, Detections]]:
    """Batches of scans with their detections, whose `owner` and `doubt` go back into `found`.

    They are in order of time; or, where all are at once, with neighbours in different batches.
    """
    every, timed = np.arange(len(scans.sensor)), scans.time.any()
    most = ROUNDS if timed else 2 if hurried or len(every) > FEW_SCANS else FEW_SCANS
    count = min(most, len(every))
    batch = every * count // max(len(every), 1) if timed else every % max(count, 1)
    for index in range(count):
        chosen = batch == index
        part = found[own := chosen[found.scan].nonzero()[0]]
        part.scan[:] = (chosen.cumsum() - 1)[part.scan]
        if timed:
            # Were all of a fast sensor's scans to start tracks, their twins would pass for clutter.
            own_scans = chosen.nonzero()[0]
            last = best_of_each(scans.sensor[own_scans], own_scans)
            scans.is_last[np.delete(own_scans, last)] = False
            part.free[:] = scans.is_last[found.scan[own]]
        yield scans[chosen], part
        found.owner[own], found.doubt[own] = part.owner, part.doubt
